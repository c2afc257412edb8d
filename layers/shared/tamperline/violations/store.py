"""Reading violations and their history."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple, NoReturn
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.db.formatting import time_text
from tamperline.errors import Refusal
from tamperline.times import parse_time
from tamperline.violations import folding
from tamperline.violations.filters import GROUP_ID, Filter
from tamperline.violations.lifecycle import Action, StoredViolation, Transition

_STEPS_PER_QUERY = 100
COLUMNS = ", ".join(GROUP_ID if field.name == "group_id" else field.name for field in fields(StoredViolation))
SELECT = f"SELECT {COLUMNS} FROM plexsphere.node_integrity_violation"  # noqa: S608
# The fields of Transition, from `integrity_violation_transition AS step`.
TRANSITION_COLUMNS = f"""
    step.id::text, step.violation_id::text, step.revision, step.action, step.from_status, step.to_status,
    encode(step.actor_pseudonym, 'hex'), step.reason, step.annotations, {time_text("step.occurred_at")}
"""
_STEPS = f"""
    SELECT {TRANSITION_COLUMNS}, side.identity_id, entry.seq
    FROM plexsphere.integrity_violation_transition AS step
    LEFT JOIN plexsphere.audit_entry AS entry ON entry.evidence_id = step.id AND entry.chain_id = {{chain_id}}
    LEFT JOIN plexsphere.audit_subject_pii AS side ON (side.chain_id, side.seq) = (entry.chain_id, entry.seq)
"""  # noqa: S608


class Step(NamedTuple):
    transition: Transition
    identity_id: UUID | None  # None once erased
    audit_seq: int | None


def page(
    db: Connection, domain_ids: list[UUID], filters: Filter, after: tuple[str, str] | None, limit: int, *, fold: bool
) -> list[StoredViolation]:
    """Newest first. `after` is the time and id of the previous page's last row. `fold` leaves one for each finding.

    Each Domain's newest are taken from an index of its own rows, and then merged.
    """
    where, params = filters.where()
    params |= {"domain_ids": domain_ids, "limit": limit}
    if after:
        where += " AND (reported_at, id) < (%(after_time)s::timestamptz, %(after_id)s::uuid)"
        params |= {"after_time": after[0], "after_id": after[1]}
    if fold:
        ids, params = "%(ids)b::uuid[]", {"ids": folding.newest(db, filters, where, params)}
    else:
        ids = f"""ARRAY(
            SELECT newest.id FROM unnest(%(domain_ids)b::uuid[]) AS visible (domain), LATERAL (
                SELECT id, reported_at FROM plexsphere.node_integrity_violation
                WHERE domain_id = visible.domain AND {where} ORDER BY reported_at DESC, id DESC LIMIT %(limit)s
            ) AS newest ORDER BY reported_at DESC, id DESC LIMIT %(limit)s)"""  # noqa: S608
    rows = db.execute(f"{SELECT} WHERE id = ANY({ids}) ORDER BY reported_at DESC, id DESC", params, binary=True)
    return [StoredViolation(*row) for row in rows.fetchall()]


def get(db: Connection, violation_id: UUID, *, lock: bool = False) -> StoredViolation:
    row = db.execute(f"{SELECT} WHERE id = %s {'FOR NO KEY UPDATE' if lock else ''}", (violation_id,)).fetchone()
    return StoredViolation(*row) if row else not_found(violation_id)


def history(db: Connection, violation: StoredViolation, after: int, limit: int) -> list[Step]:
    """The steps after a revision that led to `violation` as it was read, and none that came since."""
    rows = db.execute(
        f"""
        {_STEPS.format(chain_id="%s")}
        WHERE step.violation_id = %s AND step.revision > %s AND step.revision <= %s
        ORDER BY step.revision LIMIT %s
        """,
        (violation.domain_id, violation.id, after, violation.revision, limit),
    )
    return _steps(rows)


def last_steps(db: Connection, violations: Iterable[StoredViolation]) -> dict[UUID, Step]:
    """The step that led to each violation as it was read, for those that have been decided on."""
    decided = [(each.id, each.revision, each.domain_id) for each in violations if each.revision]
    if not decided:
        return {}
    query = f"""
        SELECT step.* FROM unnest(%b::uuid[], %s::integer[], %b::uuid[]) AS wanted (id, revision, domain_id), LATERAL (
            {_STEPS.format(chain_id="wanted.domain_id")}
            WHERE step.violation_id = wanted.id AND step.revision = wanted.revision LIMIT 1) AS step
    """  # noqa: S608
    steps = _steps(db.execute(query, [list(column) for column in zip(*decided, strict=True)]))
    return {UUID(step.transition.violation_id): step for step in steps}


def _steps(rows: Iterable[tuple[Any, ...]]) -> list[Step]:
    return [Step(Transition(*columns), identity_id, seq) for *columns, identity_id, seq in rows]


def whole_history(db: Connection, violation: StoredViolation) -> Iterator[Step]:
    """Read bit by bit, since each step may be large."""
    after = 0
    while after < violation.revision and (steps := history(db, violation, after, _STEPS_PER_QUERY)):
        yield from steps
        after = steps[-1].transition.revision


def as_of(db: Connection, violation: StoredViolation, revision: int) -> StoredViolation:
    """The violation as it was at that revision, with its acknowledger by pseudonym."""
    steps = [step.transition for step in history(db, replace(violation, revision=revision), revision - 2, 2)]
    status = steps[-1].to_status if steps else "open"
    acknowledgements = [step for step in steps if step.action == Action.ACKNOWLEDGE and status != "open"]
    step = acknowledgements[-1] if acknowledgements else None
    return replace(
        violation,
        revision=revision,
        status=status,
        acknowledged_at=parse_time(step.occurred_at) if step else None,
        acknowledged_by_subject=step.actor if step else None,
        acknowledge_reason=step.reason if step else None,
    )


def not_found(violation_id: UUID | str) -> NoReturn:
    raise Refusal("integrity_violation_not_found", f"there is no integrity violation {violation_id} that you may see")

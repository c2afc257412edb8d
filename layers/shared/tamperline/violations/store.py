"""Reading violations and their history."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from datetime import datetime
from typing import Any, NamedTuple, NoReturn
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.db.formatting import time_text
from tamperline.errors import Refusal
from tamperline.times import parse_time
from tamperline.violations.filters import FINDING_ID, Filter
from tamperline.violations.lifecycle import Action, StoredViolation, Transition

_STEPS_PER_QUERY = 100
_DERIVED = {"group_id": "(SELECT encode(group_id, 'hex') FROM plexsphere.read_report(v))", "finding_id": FINDING_ID}
COLUMNS = ", ".join(_DERIVED.get(field.name, field.name) for field in fields(StoredViolation))  # of the violation `v`
SELECT = f"SELECT {COLUMNS} FROM plexsphere.node_integrity_violation AS v"  # noqa: S608
_FEW_GROUPS = 100
_NEWEST_REPORTS = """unnest(%(domain_ids)b::uuid[]) AS visible (domain), LATERAL (
    SELECT reported_at, id, id FROM plexsphere.node_integrity_violation
    WHERE domain_id = visible.domain AND {where} ORDER BY 1 DESC, 2 DESC LIMIT %(limit)s)"""
# Of each Domain, or each group. A limit that the planner cannot see keeps it to the index's order.
_NEWEST_FINDINGS = """unnest(%(parts)b::{}[]) AS part, unnest(%(wanted)s::text[]) AS wanted, LATERAL (
    SELECT last_seen, id, violation_id FROM plexsphere.finding
    WHERE {} = part AND status = wanted AND {{where}} ORDER BY 1 DESC, 2 DESC LIMIT (SELECT %(limit)s))"""
_PAGE = f"""
    SELECT at, place, {COLUMNS} FROM (
        SELECT newest.* FROM {{newest}} AS newest (at, place, shown) ORDER BY at DESC, place DESC LIMIT %(limit)s
    ) AS page JOIN plexsphere.node_integrity_violation AS v ON id = shown
    ORDER BY at DESC, place DESC
"""  # noqa: S608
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


class Listed(NamedTuple):
    violation: StoredViolation
    position: tuple[datetime, UUID]  # in its list


def page(
    db: Connection, domain_ids: list[UUID], filters: Filter, after: tuple[str, str] | None, limit: int, *, fold: bool
) -> list[Listed]:
    """Newest first. `after` is the last row's `position`. `fold` lists findings, each as the report that stands for it.

    Each Domain's newest are taken from an index of its own rows, and then merged.
    """
    newest, where, params = _findings(db, domain_ids, filters) if fold else (_NEWEST_REPORTS, *filters.of_reports())
    if after:
        where += f" AND ({'last_seen' if fold else 'reported_at'}, id) < (%(time)s::timestamptz, %(after_id)s::uuid)"
        params |= {"time": after[0], "after_id": after[1]}
    query = _PAGE.format(newest=newest.format(where=where))
    rows = db.execute(query, params | {"domain_ids": domain_ids, "limit": limit}, binary=True).fetchall()
    return [Listed(StoredViolation(*columns), (at, id_)) for at, id_, *columns in rows]


def _findings(db: Connection, domain_ids: list[UUID], filters: Filter) -> tuple[str, str, dict[str, Any]]:
    """A rare path or digest is found through its groups, since the Domain's newest may be millions away from it."""
    where, params = replace(filters.without_groups(), status=None).of_findings()
    params |= {"parts": domain_ids, "domain_ids": domain_ids, "wanted": filters.finding_statuses}
    of_groups, more = filters.of_groups()
    if more:
        query = (
            f"SELECT id FROM plexsphere.finding_group WHERE domain_id = ANY(%(parts)b) AND {of_groups} LIMIT %(most)s"  # noqa: S608
        )
        found = [id_ for (id_,) in db.execute(query, params | more | {"most": _FEW_GROUPS + 1})]
        if len(found) <= _FEW_GROUPS:
            return _NEWEST_FINDINGS.format("bytea", "group_id"), where, params | {"parts": found}
        where += f" AND (SELECT {of_groups} FROM plexsphere.finding_group WHERE id = group_id)"  # noqa: S608
    return _NEWEST_FINDINGS.format("uuid", "domain_id"), where, params | more


def get(db: Connection, violation_id: UUID, *, lock: bool = False) -> StoredViolation:
    row = db.execute(f"{SELECT} WHERE id = %s {'FOR NO KEY UPDATE' if lock else ''}", (violation_id,)).fetchone()
    return StoredViolation(*row) if row else not_found(violation_id)


def by_id(db: Connection, violation_ids: list[UUID]) -> dict[UUID, StoredViolation]:
    return {row[0]: StoredViolation(*row) for row in db.execute(f"{SELECT} WHERE id = ANY(%b)", (violation_ids,))}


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

"""Making, reading and withdrawing approvals. `clearing` applies them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry, Evidence
from tamperline.db import conditions
from tamperline.db.connection import Connection, one
from tamperline.errors import Refusal
from tamperline.ids import uuid7
from tamperline.outbox.events import enqueue
from tamperline.times import format_time, now
from tamperline.violations import approval_format, findings
from tamperline.violations.approval_format import Artifact
from tamperline.violations.filters import APPROVAL_IS_IN_FORCE, APPROVAL_STATE, CLEARED_BY_APPROVAL

STATES = ("active", "expired", "withdrawn")
MAX_OVERLAPPING = 20

_SELECT = f"""
    SELECT id, domain_id, reason, {APPROVAL_STATE}, created_at, expires_at, withdrawn_at,
           artifact_count, artifacts_digest,
           EXISTS (SELECT FROM plexsphere.approval_artifact WHERE approval_id = approval.id AND artifact_id IS NULL),
           made.seq, made.subject_pseudonym, made.identity_id, ended.seq, ended.subject_pseudonym, ended.identity_id
    FROM plexsphere.approval LEFT JOIN LATERAL (
        SELECT seq, subject_pseudonym, side.identity_id FROM plexsphere.audit_entry AS entry
        LEFT JOIN plexsphere.audit_subject_pii AS side USING (chain_id, seq)
        WHERE evidence_id = approval.id AND coalesce(entry.chain_id) = domain_id LIMIT 1) AS made ON true
    LEFT JOIN LATERAL (
        SELECT seq, subject_pseudonym,
               (SELECT identity_id FROM plexsphere.audit_subject_pii WHERE chain_id = domain_id AND seq = entry.seq)
        FROM (SELECT * FROM plexsphere.audit_entry
              WHERE withdrawn_at IS NOT NULL AND chain_id = domain_id AND object_id = approval.id::text
              OFFSET 0) AS entry
        WHERE relation = '{approval_format.WITHDRAW}' AND outcome = 'granted'
        ORDER BY seq DESC LIMIT 1) AS ended ON true
"""  # noqa: S608
_CONDITIONS = {
    "state": f"{APPROVAL_STATE} = %(state)s",
    "id_suffix": conditions.ID_SUFFIX,
    "before": "id < %(before)s::uuid",
}
# The default end moves with the clock, so for an hour a rerun counts as having named the same. That ends
# once a host may have left one of its digests, since only a later approval excuses going back.
_SAME = f"""
    SELECT id FROM plexsphere.approval
    WHERE domain_id = %(domain_id)s AND {APPROVAL_IS_IN_FORCE}
      AND (reason, artifacts_digest) = (%(reason)s, %(digest)s)
      AND (expires_at IS NOT DISTINCT FROM %(expires_at)s::timestamptz
           OR expires_at - created_at = %(life)s::interval AND created_at > now() - interval '1 hour' AND NOT EXISTS (
               SELECT FROM plexsphere.finding_group WHERE domain_id = approval.domain_id
                  AND status = ANY('{{open,acknowledged,resolved}}') AND last_day >= current_date - 1
                  AND last_seen > created_at))
"""  # noqa: S608
_ADD_ARTIFACTS = """
    INSERT INTO plexsphere.approval_artifact (approval_id, domain_id, value, artifact_id, position)
    SELECT %s, %s, * FROM unnest(%b::text[], %b::text[]) WITH ORDINALITY
"""
_OVERLAPPING = f"""
    SELECT id FROM plexsphere.approval WHERE domain_id = %(domain_id)s AND {APPROVAL_IS_IN_FORCE} AND id = ANY(ARRAY(
        SELECT DISTINCT other.approval_id
        FROM (SELECT value, array_agg(artifact_id) AS paths, bool_or(artifact_id IS NULL) AS any_path
              FROM plexsphere.approval_artifact WHERE approval_id = %(id)s GROUP BY value) AS own, LATERAL (
            SELECT approval_id FROM plexsphere.approval_artifact
            WHERE value = own.value AND domain_id = %(domain_id)s
                AND (own.any_path OR artifact_id IS NULL OR artifact_id = ANY(own.paths)) OFFSET 0) AS other))
    ORDER BY id LIMIT {MAX_OVERLAPPING}
"""  # noqa: S608


class Approval(NamedTuple):
    id: UUID
    domain_id: UUID
    reason: str
    state: str
    created_at: datetime
    expires_at: datetime | None
    withdrawn_at: datetime | None
    artifact_count: int
    artifacts_digest: bytes
    any_path: bool  # some of its digests have no path
    audit_seq: int | None
    pseudonym: bytes | None  # of whoever made it
    identity_id: UUID | None  # None once erased
    withdrawal_seq: int | None
    withdrawer_pseudonym: bytes | None
    withdrawer_id: UUID | None


@dataclass(frozen=True)
class Filter:
    domain_id: UUID
    id: UUID | None = None
    state: str | None = None
    id_suffix: str | None = None
    before: str | None = None


def create(
    db: Connection,
    domain_id: UUID,
    reason: str,
    expiry: datetime | timedelta | None,
    artifacts: Sequence[Artifact],
    *,
    actor: Actor,
) -> tuple[UUID, bool]:
    """Tells whether it is new. A rerun gets the same one, so that withdrawing it leaves no twin in force.

    `expiry` is its end, or its life from now, or None for never.
    """
    digest = approval_format.digest(artifacts)
    with db.transaction():
        subject = writer.pseudonym(db, actor.pepper, domain_id, actor.subject)
        name = f"tamperline.approval.{domain_id}.{digest.hex()}"
        db.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", (name,))
        id_, at = uuid7(), now()
        life, expires_at = (expiry, at + expiry) if isinstance(expiry, timedelta) else (None, expiry)
        params = {"domain_id": domain_id, "reason": reason, "digest": digest, "expires_at": expires_at, "life": life}
        if same := db.execute(_SAME, params).fetchone():
            return same[0], False
        db.execute(
            "INSERT INTO plexsphere.approval VALUES (%s, %s, %s, %s, %s, %s, %s)",
            (id_, domain_id, reason, at, expires_at, len(artifacts), digest),
        )
        db.execute(_ADD_ARTIFACTS, (id_, domain_id, *map(list, zip(*artifacts, strict=True))))
        end = format_time(expires_at) if expires_at else None
        terms = approval_format.Terms(
            str(id_), str(domain_id), reason, format_time(at), end, len(artifacts), digest.hex()
        )
        entry = Entry(
            domain_id,
            approval_format.CREATE,
            f"approval:{id_}",
            occurred_at=at,
            evidence=Evidence(id_, sha256(terms.evidence()).digest()),
            counters={"artifact_count": len(artifacts)},
        )
        _announce(db, "approval_created", entry, id_, actor)
        # So each report either sees the approval, or is there when the queue is worked off.
        findings.lock(db, domain_id)
        db.execute("INSERT INTO plexsphere.approval_queue VALUES (%s, %s)", (id_, domain_id))
        writer.append(db, entry, actor, subject=subject)
    return id_, True


def withdraw(db: Connection, approval: Approval, *, actor: Actor) -> bool:
    """Tells whether there was anything to do. Once this commits, the approval clears nothing more."""
    with db.transaction():
        subject = writer.pseudonym(db, actor.pepper, approval.domain_id, actor.subject)
        findings.lock(db, approval.domain_id)
        entry = Entry(approval.domain_id, approval_format.WITHDRAW, f"approval:{approval.id}")
        query = "UPDATE plexsphere.approval SET withdrawn_at = %s WHERE id = %s AND withdrawn_at IS NULL"
        if not db.execute(query, (entry.occurred_at, approval.id)).rowcount:
            return False
        _announce(db, "approval_withdrawn", entry, approval.id, actor)
        writer.append(db, entry, actor, subject=subject)
    return True


def _announce(db: Connection, event_type: str, entry: Entry, approval_id: UUID, actor: Actor) -> None:
    event = {
        "event_id": uuid7(),
        "occurred_at": format_time(entry.occurred_at),
        "domain_id": entry.chain_id,
        "approval_id": approval_id,
        "correlation_id": actor.correlation_id,
    }
    enqueue(db, event_type, event)


def page(db: Connection, filters: Filter, limit: int) -> list[Approval]:
    """Newest first."""
    spellings = _CONDITIONS | {"state": APPROVAL_IS_IN_FORCE} if filters.state == "active" else _CONDITIONS
    where, params = conditions.where(filters, spellings)
    rows = db.execute(f"{_SELECT} WHERE {where} ORDER BY id DESC LIMIT %(limit)s", params | {"limit": limit})
    return [Approval(*row) for row in rows]


def get(db: Connection, domain_id: UUID, approval_id: UUID) -> Approval:
    for approval in page(db, Filter(domain_id, approval_id), 1):
        return approval
    raise Refusal("approval_not_found", f"there is no approval {approval_id} in this Domain")


def artifacts(db: Connection, approval_id: UUID, after: int, limit: int) -> list[tuple[int, Artifact]]:
    """Each with its position."""
    rows = db.execute(
        "SELECT position, value, artifact_id FROM plexsphere.approval_artifact"
        " WHERE approval_id = %s AND position > %s ORDER BY position LIMIT %s",
        (approval_id, after, limit),
    )
    return [(position, Artifact(*rest)) for position, *rest in rows]


def cleared_count(db: Connection, approval_id: UUID) -> int:
    query = f"SELECT count(*) FROM ({CLEARED_BY_APPROVAL}) AS cleared"  # noqa: S608
    return int(one(db.execute(query, {"approval_id": approval_id}))[0])


def overlapping(db: Connection, approval: Approval) -> list[UUID]:
    """The approvals in force that still excuse one of its digests at a path where this one did."""
    return [id_ for (id_,) in db.execute(_OVERLAPPING, {"domain_id": approval.domain_id, "id": approval.id})]

"""Reading what the proof of one violation is about: its report and its history, each with its entry.

Each read is one statement, and so sees one moment. A decision or a deletion that comes meanwhile raises no alarm.
"""

from typing import NamedTuple, NoReturn, cast
from uuid import UUID

from tamperline.db.connection import Connection, one
from tamperline.db.formatting import time_text
from tamperline.errors import Refusal
from tamperline.fleet.placement import Placement
from tamperline.proofs.proof_format import Record
from tamperline.verification.divergence import Cause, Divergence
from tamperline.violations import store
from tamperline.violations.batch import REPORT_RELATION, evidence_bytes
from tamperline.violations.lifecycle import Action, Transition
from tamperline.violations.report import MAX_BATCH

MAX_STEPS = 500  # each may cost two calls to S3
MAX_BYTES = 5 << 20  # Lambda refuses an answer over 6 MiB

_REPORT = f"""
    SELECT entry.seq, entry.canonical_bytes, asked.batch_id::text, {time_text("asked.reported_at")},
           v.node_id::text, v.resource_id::text, v.project_id::text, v.domain_id::text,
           v.id::text, v.kind, v.detected_by, v.artifact_id, encode(v.observed_checksum, 'hex'),
           encode(v.expected_checksum, 'hex'), v.observed_fingerprint, v.expected_fingerprint,
           v.change, v.observed_attributes, v.expected_attributes,
           encode(v.who_digest, 'hex'), encode(v.lines_digest, 'hex'), encode(v.edit, 'hex')
    FROM plexsphere.node_integrity_violation AS asked
    LEFT JOIN LATERAL (
        SELECT * FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = asked.batch_id OFFSET 0) AS candidate
        WHERE chain_id = %(chain_id)s AND relation = '{REPORT_RELATION}' ORDER BY seq LIMIT 1
    ) AS entry ON true
    LEFT JOIN plexsphere.node_integrity_violation AS v
           ON v.reported_at = asked.reported_at AND v.batch_id = asked.batch_id
    WHERE asked.id = %(id)s ORDER BY v.id LIMIT {MAX_BATCH + 1}
"""  # noqa: S608
_SIZE_OF_HISTORY = """
    SELECT count(*), coalesce(sum(octet_length(reason) + coalesce(octet_length(annotations), 0)), 0)
    FROM plexsphere.integrity_violation_transition WHERE violation_id = %(id)s
"""
# Led by the entries, so that a step whose row was deleted is missed. Once with NULLs if there is no entry.
_HISTORY = f"""
    SELECT v.status, v.revision,
           (SELECT count(*) FROM plexsphere.integrity_violation_transition WHERE violation_id = %(id)s),
           entry.seq, entry.canonical_bytes, {store.TRANSITION_COLUMNS}
    FROM plexsphere.node_integrity_violation AS v
    LEFT JOIN (
        SELECT * FROM (
            SELECT * FROM plexsphere.audit_entry WHERE chain_id = %(chain_id)s AND object_id = %(id)s::text OFFSET 0
        ) AS candidate WHERE relation = ANY(%(relations)s) AND evidence_id IS NOT NULL
    ) AS entry ON true
    LEFT JOIN plexsphere.integrity_violation_transition AS step ON step.id = entry.evidence_id
    WHERE v.id = %(id)s ORDER BY entry.seq LIMIT %(limit)s
"""  # noqa: S608


class NumberedRecord(NamedTuple):
    seq: int
    record: Record


def domain_of(db: Connection, violation_id: UUID) -> UUID:
    query = "SELECT domain_id FROM plexsphere.node_integrity_violation WHERE id = %s"
    row = db.execute(query, (violation_id,)).fetchone()
    return cast("UUID", row[0]) if row else store.not_found(violation_id)


def report(db: Connection, chain_id: UUID, violation_id: UUID, *, top: int) -> NumberedRecord:
    """A violation without an entry is a divergence at `top`, the chain's last entry."""
    rows = db.execute(_REPORT, {"chain_id": chain_id, "id": violation_id}).fetchall() or store.not_found(violation_id)
    seq, canonical, batch_id, reported_at = rows[0][:4]
    if seq is None:
        detail = f"no entry vouches for violation {violation_id}, dated {reported_at}"
        raise Divergence(Cause.EVIDENCE_ALTERED, top, detail, about=f"violation:{violation_id}")
    placement, *others = {Placement(*row[4:8]) for row in rows}
    if others:
        raise Divergence(Cause.EVIDENCE_ALTERED, seq, f"a violation of batch {batch_id} was edited or added")
    return _numbered_record(seq, canonical, evidence_bytes(batch_id, placement, reported_at, [row[8:] for row in rows]))


def history(db: Connection, chain_id: UUID, violation_id: UUID, *, report_seq: int) -> list[NumberedRecord]:
    params = {"chain_id": chain_id, "id": violation_id, "relations": [action.relation for action in Action]}
    _require_room(*one(db.execute(_SIZE_OF_HISTORY, params)))
    rows = db.execute(_HISTORY, params | {"limit": MAX_STEPS + 1}).fetchall() or store.not_found(violation_id)
    status, revision, stored_steps = rows[0][:3]
    _require_room(stored_steps, 0)
    steps = [(seq, canonical, Transition(*columns)) for _, _, _, seq, canonical, *columns in rows if seq is not None]
    reached = steps[-1][2].to_status if steps else "open"
    if (status, revision, stored_steps) != (reached, len(steps), len(steps)):
        detail = f"the triage state of violation {violation_id} is not what the chain records"
        raise Divergence(Cause.EVIDENCE_ALTERED, report_seq, detail)
    return [_numbered_record(seq, canonical, step.evidence()) for seq, canonical, step in steps]


def too_large(cause: str) -> NoReturn:
    raise Refusal("proof_too_large", f"{cause}; give an export of the chain and the violation's history instead")


def _require_room(steps: int, size: int) -> None:
    if steps > MAX_STEPS:
        too_large(f"this violation's history has {steps} steps, and a proof holds at most {MAX_STEPS}")
    if size > MAX_BYTES:
        too_large(f"this violation's reasons and annotations take over {MAX_BYTES >> 20} MiB")


def _numbered_record(seq: int, canonical: bytes | None, evidence: bytes) -> NumberedRecord:
    return NumberedRecord(seq, Record((canonical or b"").decode(errors="replace"), evidence.decode()))

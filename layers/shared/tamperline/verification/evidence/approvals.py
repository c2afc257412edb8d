"""Checking approvals against the entries that vouch for them.

1. An approval and its artifacts hash to the digest in its entry.
2. It is withdrawn exactly if an entry says so, and as of that entry's time.
3. Every approval has an entry.
4. What was resolved in its name is what it covers, and was resolved before its withdrawal. So an edit that was undone
   again has left a trace, until a person reopens that violation.
"""

from collections.abc import Iterator
from hashlib import sha256
from typing import NamedTuple

from tamperline.canonical import compact_json
from tamperline.db.connection import Connection
from tamperline.db.formatting import time_text
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.stretch import CHAIN, IS_DATED_WITHIN, SPAN, Stretch, entries_where
from tamperline.violations import approval_format, clearing
from tamperline.violations.filters import APPROVAL_IS_IN_FORCE
from tamperline.violations.lifecycle import Action

ARTIFACTS_PER_STRIDE = 100_000

_ENTRIES_ABOUT = f"""
    SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND object_id = {{}} OFFSET 0
"""  # noqa: S608
_IS_WITHDRAWAL = f"relation = '{approval_format.WITHDRAW}' AND outcome = 'granted'"
_RECORDED = f"""
    SELECT entry.seq, entry.canonical_bytes, approval.withdrawn_at IS NOT DISTINCT FROM (
               SELECT min(occurred_at) FROM ({_ENTRIES_ABOUT.format("entry.object_id")}) AS withdrawal
               WHERE {_IS_WITHDRAWAL}),
           approval.id::text, approval.domain_id::text, approval.reason, {time_text("approval.created_at")},
           coalesce({time_text("approval.expires_at")}, approval.expires_at::text), approval.artifact_count,
           encode(approval.artifacts_digest, 'hex')
    FROM {entries_where(f"relation = '{approval_format.CREATE}'")}
    LEFT JOIN LATERAL (SELECT * FROM plexsphere.approval WHERE id = entry.evidence_id OFFSET 0) AS approval ON true
    ORDER BY entry.seq
"""  # noqa: S608
_ARTIFACTS = f"""
    SELECT CASE WHEN domain_id = %s THEN value END, artifact_id FROM plexsphere.approval_artifact
    WHERE approval_id = %s ORDER BY position LIMIT {approval_format.MAX_ARTIFACTS + 1}
"""  # noqa: S608
_HAS_NO_ENTRY = f"""NOT EXISTS (
    SELECT FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = approval.id OFFSET 0) AS entry
    WHERE chain_id = approval.domain_id AND relation = '{approval_format.CREATE}')"""  # noqa: S608
_IN_FORCE_WITHOUT_ENTRY = f"""
    SELECT id::text FROM (
        SELECT id, domain_id FROM plexsphere.approval
        WHERE domain_id = {CHAIN} AND {APPROVAL_IS_IN_FORCE} OFFSET 0
    ) AS approval WHERE {_HAS_NO_ENTRY} ORDER BY id LIMIT 1
"""  # noqa: S608
_DATED_WITHOUT_ENTRY = f"""{SPAN}
    SELECT id::text FROM span, LATERAL (
        SELECT id, domain_id FROM plexsphere.approval WHERE {IS_DATED_WITHIN} OFFSET 0
    ) AS approval WHERE {_HAS_NO_ENTRY} ORDER BY id LIMIT 1
"""  # noqa: S608
_END_OF_STRIDE = f"""
    SELECT seq FROM (
        SELECT seq, sum((SELECT max(artifact_count) FROM plexsphere.approval WHERE id = entry.evidence_id))
                    OVER (ORDER BY seq) AS artifacts
        FROM {entries_where(f"relation = '{approval_format.CREATE}'")}
    ) AS so_far WHERE artifacts >= %(most)s ORDER BY seq LIMIT 1
"""  # noqa: S608
_RULE = compact_json(clearing.RULE).decode().strip("{}")
_NOT_COVERED = f"""
    SELECT entry.seq, entry.canonical_bytes FROM {entries_where(f"relation = '{Action.RESOLVE.relation}'")}, LATERAL (
        SELECT violation_id, revision, substr(annotations, 17, 36) AS named
        FROM plexsphere.integrity_violation_transition
        WHERE id = entry.evidence_id AND starts_with(annotations, '{{"approval_id":') OFFSET 0
    ) AS step, LATERAL (
        SELECT v, (SELECT left_at FROM plexsphere.finding WHERE id = coalesce(v.repeat_of, v.id))
        FROM plexsphere.node_integrity_violation AS v
        WHERE id = step.violation_id AND revision <= step.revision OFFSET 0
    ) AS cleared
    WHERE step.revision <> 2
       OR NOT EXISTS (
           SELECT FROM plexsphere.approvals_listing(v, (v).reported_at) WHERE id::text = step.named
              AND CASE WHEN position('{_RULE}'::bytea IN entry.canonical_bytes) > 0
                  THEN plexsphere.is_excusable(v, left_at, created_at, has_path)
                  ELSE plexsphere.is_only_content(
                      (v).change, (v).expected_attributes::jsonb, (v).observed_attributes::jsonb)
                  END OFFSET 0)
       OR EXISTS (
           SELECT FROM ({_ENTRIES_ABOUT.format("step.named")}) AS withdrawal WHERE {_IS_WITHDRAWAL} AND seq < entry.seq)
    ORDER BY entry.seq LIMIT 1
"""  # noqa: S608


class StoredApproval(NamedTuple):
    seq: int
    canonical: bytes
    digest: bytes | None  # what its rows hash to; None if the approval is gone
    withdrawal_ok: bool


def recorded(db: Connection, stretch: Stretch) -> Iterator[StoredApproval]:
    """Each approval's entry, with what rules 1 and 2 need."""
    for seq, canonical, withdrawal_ok, *columns in db.execute(_RECORDED, stretch._asdict()).fetchall():
        terms = approval_format.Terms(*columns)
        if terms.id is None:
            yield StoredApproval(seq, canonical, None, withdrawal_ok)
            continue
        artifacts = [
            approval_format.Artifact(*row) for row in db.execute(_ARTIFACTS, (stretch.chain_id, terms.id)).fetchall()
        ]
        if (actual := approval_format.digest(artifacts).hex()) != terms.artifacts:
            terms = terms._replace(artifacts=f"{terms.artifacts} {actual}")  # neither may pass for the other
        yield StoredApproval(seq, canonical, sha256(terms.evidence()).digest(), withdrawal_ok)


def end_of_stride(db: Connection, stretch: Stretch) -> int:
    """Its last entry, or an earlier one if its approvals have more artifacts than a stride may read."""
    row = db.execute(_END_OF_STRIDE, stretch._asdict() | {"most": ARTIFACTS_PER_STRIDE}).fetchone()
    return row[0] if row else stretch.last


def check_in_force(db: Connection, stretch: Stretch) -> None:
    """Rule 3 for those in force, whatever their dates."""
    for (approval_id,) in db.execute(_IN_FORCE_WITHOUT_ENTRY, {"chain_id": stretch.chain_id}):
        raise _no_entry_error(approval_id, stretch)


def check_for_insertions(db: Connection, stretch: Stretch, *, at_top: bool) -> None:
    """Rule 3 for those that are dated within the stretch."""
    for (approval_id,) in db.execute(_DATED_WITHOUT_ENTRY, stretch._asdict() | {"at_top": at_top}):
        raise _no_entry_error(approval_id, stretch)


def _no_entry_error(approval_id: str, stretch: Stretch) -> Divergence:
    detail = f"no entry vouches for approval {approval_id}"
    return Divergence(Cause.EVIDENCE_ALTERED, stretch.last, detail, about=f"approval:{approval_id}")


def cleared_without_cover(db: Connection, stretch: Stretch) -> list[tuple[int, bytes]]:
    """Rule 4. The seq and canonical bytes of the first such resolution, if there is one."""
    return [(seq, canonical) for seq, canonical in db.execute(_NOT_COVERED, stretch._asdict())]

"""Checking approvals against the entries that vouch for them.

1. An approval and its artifacts hash to the digest in its entry.
2. It is withdrawn exactly if an entry says so, and as of that entry's time.
3. Every approval has an entry.
"""

from collections.abc import Iterator
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.db.formatting import time_text
from tamperline.verification.evidence_queries import EntryRange
from tamperline.violations import approved

_RECORDED = f"""
    SELECT entry.seq, entry.canonical_bytes, approval.withdrawn_at IS NOT DISTINCT FROM (
               SELECT min(occurred_at) FROM plexsphere.audit_entry
               WHERE chain_id = entry.chain_id AND object_id = entry.object_id AND relation = '{approved.WITHDRAW}'
                 AND outcome = 'granted'),
           approval.id::text, approval.domain_id::text, approval.reason, {time_text("approval.created_at")},
           coalesce({time_text("approval.expires_at")}, approval.expires_at::text), approval.artifact_count,
           encode(approval.artifacts_digest, 'hex')
    FROM plexsphere.audit_entry AS entry LEFT JOIN plexsphere.approval ON approval.id = entry.evidence_id
    WHERE entry.chain_id = %(chain_id)s AND entry.seq BETWEEN %(first)s AND %(last)s
      AND entry.relation = '{approved.CREATE}' AND entry.evidence_id IS NOT NULL
    ORDER BY entry.seq
"""  # noqa: S608
_ARTIFACTS = f"""
    SELECT CASE WHEN domain_id = %s THEN value END, artifact_id FROM plexsphere.approval_artifact
    WHERE approval_id = %s ORDER BY position LIMIT {approved.MAX_ARTIFACTS + 1}
"""  # noqa: S608
_WITHOUT_ENTRY = f"""
    SELECT id::text FROM plexsphere.approval WHERE domain_id = %s AND NOT EXISTS (
        SELECT FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = approval.id OFFSET 0) AS entry
        WHERE chain_id = domain_id AND relation = '{approved.CREATE}')
    ORDER BY id LIMIT 1
"""  # noqa: S608


class Stored(NamedTuple):
    seq: int
    canonical: bytes
    evidence: bytes | None  # as the rows now add up; None if the approval is gone
    withdrawal_ok: bool


def recorded(db: Connection, entries: EntryRange) -> Iterator[Stored]:
    """Each approval's entry, with what rules 1 and 2 need."""
    for seq, canonical, withdrawal_ok, *columns in db.execute(_RECORDED, entries._asdict()).fetchall():
        terms = approved.Terms(*columns)
        if terms.id is None:
            yield Stored(seq, canonical, None, withdrawal_ok)
            continue
        artifacts = [approved.Artifact(*row) for row in db.execute(_ARTIFACTS, (entries.chain_id, terms.id)).fetchall()]
        if (actual := approved.digest(artifacts).hex()) != terms.artifacts:
            terms = terms._replace(artifacts=f"{terms.artifacts} {actual}")  # neither may pass for the other
        yield Stored(seq, canonical, terms.evidence(), withdrawal_ok)


def without_entry(db: Connection, chain_id: UUID) -> str | None:
    """Rule 3."""
    row = db.execute(_WITHOUT_ENTRY, (chain_id,)).fetchone()
    return row[0] if row else None

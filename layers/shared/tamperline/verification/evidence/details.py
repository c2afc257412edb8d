"""Checking violations' details against their digests, which the report's entry vouches for.

A detail is stored if, and only if, its violation has a digest for it and no entry says that it erased a row with that
digest. What is stored has that digest.
"""

from collections.abc import Callable, Sequence
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.verification.stretch import CHAIN, streamed
from tamperline.violations.detail_erasure import ERASED
from tamperline.violations.detail_store import EACH_PART

# All but the details that are simply there. One statement, since an erasure commits together with its entry.
_NOT_SIMPLY_THERE = f"""
    SELECT report.seq, v.id::text, each.*
    FROM unnest(%(seqs)s::bigint[]) AS report (seq), LATERAL (
        SELECT * FROM plexsphere.node_integrity_violation WHERE batch_id = (
            SELECT evidence_id FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq = report.seq LIMIT 1)
        OFFSET 0
    ) AS v, LATERAL (
        SELECT part, encode(vouched.digest, 'hex'), is_stored, detail.digest = vouched.digest, erasure.canonical_bytes
        FROM {EACH_PART} LEFT JOIN LATERAL (
            SELECT canonical_bytes FROM (
                SELECT * FROM plexsphere.audit_entry
                WHERE vouched.digest IS NOT NULL AND chain_id = {CHAIN} AND object_id = v.id::text OFFSET 0
            ) AS entry WHERE relation = '{ERASED}' AND seq > report.seq
              AND position(textsend(encode(vouched.digest, 'hex')) IN canonical_bytes) > 0 LIMIT 1
        ) AS erasure ON true
        WHERE (is_stored OR vouched.digest IS NOT NULL)
          AND (detail.digest = vouched.digest AND erasure.canonical_bytes IS NULL) IS NOT TRUE
    ) AS each
"""  # noqa: S608


def first_fault(
    db: Connection, chain_id: UUID, seqs: Sequence[int], is_sealed: Callable[[bytes], bool]
) -> tuple[int, str] | None:
    """The first of these reports' entries with a detail that breaks the rule, and what is wrong with it.

    An erasure's entry may lie outside the range that is being verified, so it must hold up by itself.
    """
    if not seqs:
        return None
    first = None
    with streamed(db, _NOT_SIMPLY_THERE, {"chain_id": chain_id, "seqs": list(seqs)}) as rows:
        for seq, violation_id, part, digest, is_stored, has_digest, erasure in rows:
            says = {"relation": ERASED, "object_id": violation_id, part: digest}
            if is_stored:
                how = "added" if not digest else "put back after an erasure" if has_digest else "edited"
            elif not erasure:
                how = "deleted, not erased"
            elif is_sealed(erasure) and all(f'"{name}":"{value}"'.encode() in erasure for name, value in says.items()):
                continue
            else:
                how = "deleted; an entry says that it was erased, but the service did not write it"
            fault = (seq, f"the `{part}` of violation {violation_id} was {how}")
            first = min(first or fault, fault)
    return first

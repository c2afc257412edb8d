"""The records of manifests, and whether a verdict could rely on one."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.packages import documents, manifests
from tamperline.packages.formats.verdict import Verdict, Voucher
from tamperline.packages.sources import source
from tamperline.verification.evidence.vouching import altered_error, entry_fields, vouches_for
from tamperline.verification.stretch import CHAIN, Stretch, columns_of, digest_of, entries_where
from tamperline.violations import approval_format

# An honest verdict may be this much later than the end of its source: the relay keeps what it has looked up for a
# minute at most, and a removal's time is taken before its commit.
GRACE = timedelta(minutes=3)

_RECORDED = f"""
    SELECT entry.seq, entry.canonical_bytes, manifest.seal, {columns_of("manifest", manifests.Record._fields)}
    FROM {entries_where(f"relation = '{manifests.RECORD}'")}
    LEFT JOIN LATERAL (SELECT * FROM plexsphere.manifest WHERE id = entry.evidence_id OFFSET 0) AS manifest ON true
"""  # noqa: S608
_GRANTED = f"""(
    SELECT * FROM (SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND object_id = {{}} OFFSET 0) AS about
    WHERE outcome = 'granted' AND relation IN ({{}}))"""  # noqa: S608
_GROUNDS = f"""
    SELECT seq, kind = 'approval', least(
        (SELECT min(occurred_at)
         FROM {_GRANTED.format("by", f"'{source.REMOVE}', '{approval_format.WITHDRAW}'")} AS ending),
        (SELECT min({columns_of("approval", ["expires_at"])}) FROM plexsphere.approval WHERE id = by::uuid))
    FROM {_GRANTED.format("%(digest)s", f"'{manifests.RECORD}'")} AS entry,
        regexp_match(encode(canonical_bytes, 'escape'), '"(source|approval)_id":"([-0-9a-f]{{36}})"') AS named,
        LATERAL (SELECT named[1], named[2] COLLATE "C") AS grounds (kind, by)
"""  # noqa: S608


class StoredRecord(NamedTuple):
    seq: int
    canonical: bytes
    seal: bytes | None
    record: manifests.Record


class _Grounds(NamedTuple):
    """One entry that says who vouches for a manifest."""

    seq: int
    is_approval: bool
    ended_at: datetime | None


def within(db: Connection, stretch: Stretch) -> Iterator[StoredRecord]:
    for seq, canonical, seal, *columns in db.execute(_RECORDED, stretch._asdict()).fetchall():
        yield StoredRecord(seq, canonical, seal, manifests.Record(*columns))


def check(db: Connection, pepper: Pepper, stored: StoredRecord) -> None:
    seq, canonical, seal, record = stored
    fields, digest = entry_fields(seq, canonical), digest_of(record.evidence)
    if not vouches_for(canonical, digest) or seal != record.seal(pepper):
        raise altered_error(seq, f"the record of manifest {fields['object_id']} was edited or deleted", fields, digest)
    try:
        documents.get(db, record.domain_id, [record.digest.hex()])
    except documents.Damaged:
        raise altered_error(seq, f"manifest {fields['object_id']} was edited or deleted", fields, None) from None


class Trust:
    """Goes by the chain, and not by the rows that the relay read."""

    def __init__(self, db: Connection, chain_id: UUID) -> None:
        self._db, self._chain_id = db, chain_id
        self._cached_grounds = lru_cache(maxsize=50_000)(self._grounds)

    def first_unfounded(self, verdict: Verdict, seq: int, judged_at: datetime) -> Voucher | None:
        """A voucher that no source or approval stood behind, for a verdict with this entry and time."""
        looked_up_after = judged_at - GRACE
        for voucher in (each for lookup in verdict.lookups for each in lookup.vouchers):
            for recorded, is_approval, ended_at in self._cached_grounds(voucher.manifest):
                was_in_force = recorded < seq and (ended_at is None or ended_at > looked_up_after)
                if was_in_force and is_approval == voucher.is_approved:
                    break
            else:
                return voucher
        return None

    def _grounds(self, digest: str) -> list[_Grounds]:
        return [_Grounds(*row) for row in self._db.execute(_GROUNDS, {"chain_id": self._chain_id, "digest": digest})]

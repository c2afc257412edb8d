"""Requiring that each entry was written by one of our functions, and stands on its chain once.

A chain that an earlier release began has no seals at first. The upgrade appends an entry that says where they begin,
and the first checkpoint after it puts that number into the locked bucket. From then on the database is not asked.
"""

from collections.abc import Sequence
from hashlib import sha256
from uuid import UUID

from tamperline.chain import seal
from tamperline.db.connection import Connection
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import CHAIN

BEGIN = "audit.seal"
_LONGEST_WAIT_SECONDS = 90  # between an entry's time and its append: a few statements, each with its time-out

_FIRST_AND_BEGINNING = f"""
    (SELECT seq, canonical_bytes, prev_hash FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq = 1)
    UNION ALL
    (SELECT seq, canonical_bytes, prev_hash FROM (
        SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND relation = '{BEGIN}' OFFSET 0
    ) AS entry ORDER BY seq LIMIT 1)
    ORDER BY seq
"""  # noqa: S608
_EARLIER_AT_THE_SAME_TIMES = f"""
    SELECT canonical_bytes FROM (
        SELECT DISTINCT occurred_at AS at FROM unnest(%(seqs)s::bigint[]) AS wanted, LATERAL (
            SELECT occurred_at FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq = wanted OFFSET 0) AS entry
    ) AS late, LATERAL (
        SELECT seq, canonical_bytes FROM plexsphere.audit_entry
        WHERE chain_id = {CHAIN} AND occurred_at = at OFFSET 0
    ) AS entry WHERE seq < %(before)s
"""  # noqa: S608


class Seals:
    def __init__(self, db: Connection, anchors: ChainAnchors) -> None:
        self._db, self._epoch = db, anchors.epoch
        self._key = seal.key_of(anchors.pepper, anchors.chain_id)
        self.first = anchors.checkpoints.sealed_from(anchors.epoch) or _beginning(db, anchors.chain_id, self._key)

    def is_genuine(self, canonical: bytes | None) -> bool:
        return seal.is_genuine(self._key, canonical or b"")

    def require(self, seq: int, canonical: bytes) -> None:
        if not seal.is_genuine(self._key, canonical):
            raise _forged(seq, canonical, "its seal is false" if seal.is_present(canonical) else "it has no seal")

    def refuse_copies(self, first: int, canonicals: Sequence[bytes], times: Sequence[float], horizon: float) -> None:
        """These are the entries from `first` on. No entry before them has a time after `horizon`."""
        seen: dict[bytes, int] = {}
        unsealed = max(self.first - first, 0)
        for seq, canonical in enumerate(canonicals[unsealed:], first + unsealed):
            if seen.setdefault(canonical, seq) != seq:
                raise _forged(seq, canonical, "it is a copy of an earlier one")
        # A copy has its original's time. So only an entry from before the horizon can have one further back.
        if late := [seq for seq, at in enumerate(times, first) if at <= horizon and seq >= self.first]:
            params = {"chain_id": self._epoch.chain_id, "seqs": late, "before": first}
            earlier = self._db.execute(_EARLIER_AT_THE_SAME_TIMES, params, binary=True)
            if copies := [seen[canonical] for (canonical,) in earlier if canonical in seen]:
                raise _forged(min(copies), canonicals[min(copies) - first], "it is a copy of an earlier one")
        self._refuse_what_a_restore_undid(first, canonicals, times)

    def _refuse_what_a_restore_undid(self, first: int, canonicals: Sequence[bytes], times: Sequence[float]) -> None:
        """Such an entry has a true seal, and no original left on the chain."""
        if self._epoch.restores:
            length = self._epoch.restores[-1].checkpoint.length
            earliest = self._epoch.began_at - _LONGEST_WAIT_SECONDS
            if undone := [seq for seq, at in enumerate(times, first) if seq > length and at < earliest]:
                raise _forged(
                    undone[0], canonicals[undone[0] - first], "it was written before the restore that it follows"
                )


def _beginning(db: Connection, chain_id: UUID, key: bytes) -> int:
    """The upgrade's entry names the hash before it, so it cannot be moved. Without one, all entries need seals."""
    for seq, canonical, prev_hash in db.execute(_FIRST_AND_BEGINNING, {"chain_id": chain_id}).fetchall():
        in_place = b'"detail":{"follows":"%b"' % (prev_hash or b"").hex().encode() in (canonical or b"")
        if (seq == 1 or in_place) and seal.is_genuine(key, canonical or b""):
            return max(int(seq), 1)
    return 1


def _forged(seq: int, canonical: bytes, how: str) -> Divergence:
    detail = f"the service did not write this entry here: {how}"
    return Divergence(Cause.ENTRY_ALTERED, seq, detail, observed=sha256(canonical).digest())

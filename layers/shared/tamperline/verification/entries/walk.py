"""Walking entries: each link, seal, column and row of side data, against the hashed bytes."""

from binascii import hexlify
from collections import Counter
from collections.abc import Iterable
from hashlib import sha256
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.chain.entry import FORMAT, ZERO_HASH, link
from tamperline.chain.erasure import ERASE
from tamperline.db.connection import Connection, one
from tamperline.db.formatting import time_text
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.entries.removals import RecordedRemovals
from tamperline.verification.entries.seals import Seals
from tamperline.verification.stretch import streamed

# The canonical bytes begin with the members that are also columns. So the columns are checked by spelling them out the
# same way and comparing, with no parsing that damaged bytes could upset. No honest value holds a quote, so text cannot
# be shifted from one column into the next.
_ROWS = f"""
    SELECT seq, canonical_bytes, prev_hash, entry_hash,
           textsend(concat(
               %(prefix)s::text, {time_text("occurred_at")}, '","subject":"', encode(subject_pseudonym, 'hex'),
               '","relation":"', relation, '","object_type":"', object_type, '","object_id":"', object_id,
               '","outcome":"', outcome, '","reason":"', reason, '","correlation_id":"', correlation_id,
               coalesce('","evidence_id":"' || evidence_id || '","side_data":', '","evidence_id":null,"side_data":')
           )),
           coalesce(date_part('epoch', occurred_at), '-infinity')
    FROM plexsphere.audit_entry WHERE chain_id = %(chain_id)s AND seq BETWEEN %(first)s AND %(last)s ORDER BY seq
"""  # noqa: S608
# Not joined in: the statistics know nothing of the newest entries, and a plan made for a few rows would be quadratic.
_SIDE_DIGESTS = """
    SELECT array_agg(seq), string_agg(CASE WHEN length(salt) = 16 THEN sha256(
        salt || textsend(coalesce(identity_id::text, '')) || '\\x00'::bytea || textsend(coalesce(ip, ''))
             || '\\x00'::bytea || textsend(coalesce(user_agent, ''))) ELSE sha256('') END, '')
    FROM plexsphere.audit_subject_pii WHERE chain_id = %(chain_id)s AND seq BETWEEN %(first)s AND %(last)s
"""
_START = """
    SELECT entry_hash, coalesce(date_part('epoch', occurred_at), 'infinity') FROM plexsphere.audit_entry
    WHERE chain_id = (SELECT %s::uuid) AND seq = %s
"""
_SUBJECT = b'"subject":"'
_ROUNDING_SECONDS = 0.001


class WalkStart(NamedTuple):
    """The entry after which a walk begins."""

    entry_hash: bytes = ZERO_HASH
    at: float = float("-inf")

    @classmethod
    def read(cls, db: Connection, chain_id: UUID, seq: int) -> "WalkStart":
        if seq < 1:
            return cls()
        row = db.execute(_START, (chain_id, seq)).fetchone()
        if row is None or row[0] is None:
            raise Divergence(Cause.ENTRY_MISSING, seq, "the entry is gone", extent=Extent.ENTRY)
        return cls(*row)


class Walk:
    def __init__(
        self,
        db: Connection,
        chain_id: UUID,
        seals: Seals,
        removals: RecordedRemovals,
        *,
        after: WalkStart,
        max_lag: float,
    ) -> None:
        self._db, self._chain_id, self._seals, self._removals = db, chain_id, seals, removals
        self._max_lag = max_lag + _ROUNDING_SECONDS
        self._latest = float("-inf")
        self._latest_before_the_walk = after.at + self._max_lag  # at most
        self.hash = after.entry_hash

    def advance(self, first: int, last: int) -> list[bytes]:
        """Check the next entries and return their hashes, as computed here."""
        prefix = f'{{"format":"{FORMAT}","chain":"{self._chain_id}","occurred_at":"'
        params = {"prefix": prefix, "chain_id": self._chain_id, "first": first, "last": last}
        without_side_data: dict[bytes, tuple[int, int, bytes]] = {}
        side_digests, horizon = self._side_digests(params), max(self._latest, self._latest_before_the_walk)
        try:
            with streamed(self._db, _ROWS, params) as rows:
                hashes, canonicals, times = self._check(rows, first, side_digests, without_side_data)
            self._seals.refuse_copies(first, canonicals, times, horizon)
            if first + len(hashes) <= last:
                raise self._missing(first + len(hashes))
        finally:
            self._require_erasures(without_side_data)  # what it finds lies before anything that stopped the walk
        return hashes

    def _side_digests(self, params: dict[str, Any]) -> dict[int, bytes]:
        """By seq, each as the canonical bytes begin to spell it: a quote and the hex."""
        seqs, digests = one(self._db.execute(_SIDE_DIGESTS, params, binary=True))
        if not seqs:
            return {}
        by_seq = dict(zip(seqs, (b'"' + hexlify(digests, b" ", 32).replace(b" ", b' "')).split(), strict=True))
        if len(by_seq) < len(seqs):  # a doubled row, of which the API might show either
            by_seq |= {seq: b"?" for seq, rows in Counter(seqs).items() if rows > 1}
        return by_seq

    def _check(
        self,
        rows: Iterable[Any],
        first: int,
        side_digests: dict[int, bytes],
        without_side_data: dict[bytes, tuple[int, int, bytes]],
    ) -> tuple[list[bytes], list[bytes], list[float]]:
        """The hot loop. `without_side_data` collects, by pseudonym, the first and last entry that has lost its own."""
        hashes: list[bytes] = []
        canonicals: list[bytes] = []
        times: list[float] = []
        previous, latest, max_lag = self.hash, self._latest, self._max_lag
        sealed_from, require_seal = self._seals.first, self._seals.require
        for expected_seq, (seq, canonical, prev_hash, entry_hash, columns, at) in enumerate(rows, first):
            if seq > expected_seq:
                expected = prev_hash if seq == expected_seq + 1 else None
                raise Divergence(
                    Cause.ENTRY_MISSING, expected_seq, "the entry is gone", expected=expected, extent=Extent.ENTRY
                )
            if prev_hash != previous or seq != expected_seq:
                raise _altered(seq, "it does not follow the entry before it", previous, prev_hash)
            previous = sha256(previous + sha256(canonical or b"").digest()).digest()
            if entry_hash != previous or not canonical:
                raise _altered(seq, "its bytes do not have its hash", previous, entry_hash)
            if seq >= sealed_from:
                require_seal(seq, canonical)
            expected_start = columns + side_digests.get(seq, b"null")
            if not canonical.startswith(expected_start):
                if seq in side_digests or not canonical.startswith(columns):
                    what = "side data" if canonical.startswith(columns) else "columns"
                    raise _altered(
                        seq, f"its {what} and its hashed bytes differ", previous, link(prev_hash, expected_start)
                    )
                subject = columns.partition(_SUBJECT)[2][:64]
                earliest, _, earliest_hash = without_side_data.get(subject, (seq, seq, previous))
                without_side_data[subject] = earliest, seq, earliest_hash
            if at > latest:
                latest = at
            elif not latest - at <= max_lag:
                how = "a search by time would miss it, given the chain's max_lag"
                raise _altered(seq, how, previous, None, Extent.CHAIN)
            hashes.append(previous)
            canonicals.append(canonical)
            times.append(at)
        self.hash, self._latest = previous, latest
        return hashes, canonicals, times

    def _require_erasures(self, without_side_data: dict[bytes, tuple[int, int, bytes]]) -> None:
        for subject, (earliest, last, entry_hash) in without_side_data.items():
            if not self._removals.recorded_after(last, ERASE, subject.decode()):
                raise _altered(
                    earliest, "its side data is gone, and no erasure is recorded", entry_hash, None, Extent.CHAIN
                )

    def _missing(self, seq: int) -> Divergence:
        query = "SELECT prev_hash FROM plexsphere.audit_entry WHERE chain_id = %s AND seq = %s"
        successor = self._db.execute(query, (self._chain_id, seq + 1)).fetchone()
        expected = successor[0] if successor else None
        return Divergence(Cause.ENTRY_MISSING, seq, "the entry is gone", expected=expected, extent=Extent.ENTRY)


def _altered(seq: int, how: str, expected: bytes, observed: bytes | None, extent: Extent = Extent.ENTRY) -> Divergence:
    detail = f"the entry was changed: {how}"
    return Divergence(Cause.ENTRY_ALTERED, seq, detail, expected=expected, observed=observed, extent=extent)

"""Linking entries to checkpoints, each to the nearest at or after it, so that a proof stays small on any chain.

The nearest can be far away: after a restore, or where nothing was signed for long. The entry then gets a checkpoint of
its own, once. That says nothing new, because the far checkpoint's hash already fixes the hash of every earlier entry.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from tamperline.checkpoints.store import CheckpointStore, Epoch, VerifiedCheckpoint
from tamperline.db.connection import Connection
from tamperline.errors import OutOfTime
from tamperline.proofs.proof_format import Link, hash_after
from tamperline.times import Clock, format_time, now
from tamperline.verification.claims.checkpoint_check import require_genuine
from tamperline.verification.divergence import Cause, Divergence

MAX_DIGESTS_PER_LINK = 10_000  # 43 bytes each
MAX_DIGESTS = 60_000
STRIDE = 50_000

_DIGESTS = """
    SELECT seq, CASE WHEN seq = %(first)s THEN prev_hash END, sha256(coalesce(canonical_bytes, ''))
    FROM plexsphere.audit_entry WHERE chain_id = %(chain_id)s AND seq BETWEEN %(first)s AND %(last)s
    ORDER BY seq LIMIT %(last)s - %(first)s + 1
"""


@dataclass
class Linker:
    db: Connection
    checkpoints: CheckpointStore
    epoch: Epoch
    seconds_left: Clock
    sign_head: Callable[[], VerifiedCheckpoint]  # verifies the chain first

    def links(self, seqs: Sequence[int]) -> list[Link]:
        """`seqs` rise. Entries under the same checkpoint share a link."""
        with ThreadPoolExecutor(8) as threads:
            nearest = list(threads.map(self._nearest, seqs))
        reach = min(MAX_DIGESTS_PER_LINK, MAX_DIGESTS // len(seqs))
        current = nearest[-1] or self.sign_head()
        spans: dict[int, tuple[int, VerifiedCheckpoint]] = {}  # by the checkpoint's length: the first seq under it
        for seq, found in zip(reversed(seqs), reversed(nearest), strict=True):
            if found and found.checkpoint.length < current.checkpoint.length:
                current = found
            if current.checkpoint.length - seq >= reach:
                current = self._sign_earlier(seq, current)
            spans[current.checkpoint.length] = seq, current
        return [
            Link(*self._read(first, last, bytes.fromhex(covering.checkpoint.head_hash)), covering.signed)
            for last, (first, covering) in sorted(spans.items())
        ]

    def _nearest(self, seq: int) -> VerifiedCheckpoint | None:
        listed = next(self.checkpoints.list_epoch(self.epoch, seq, page_size=2), None)
        return require_genuine(self.checkpoints, listed) if listed else None

    def _sign_earlier(self, seq: int, later: VerifiedCheckpoint) -> VerifiedCheckpoint:
        """Goes backwards, so that each stride ends in a hash that is known. What it reaches in time is signed."""
        length, proven_hash = later.checkpoint.length, bytes.fromhex(later.checkpoint.head_hash)
        while True:
            first = max(length - STRIDE, seq) + 1
            length, proven_hash = first - 1, self._read(first, length, proven_hash)[0]
            if length == seq or self.seconds_left() <= 0:
                break
        signed = self.checkpoints.sign(
            replace(
                later.checkpoint, length=length, head_hash=proven_hash.hex(), signed_at=format_time(now()), restore=None
            )
        )
        if self.seconds_left() <= 0:
            raise OutOfTime("part of the way to a checkpoint is verified")
        return signed

    def _read(self, first: int, last: int, proven_hash: bytes) -> tuple[bytes, list[bytes]]:
        """The hash before `first`, and the digests from there to `last`. They must lead to `known`."""
        params = {"chain_id": self.epoch.chain_id, "first": first, "last": last}
        rows = self.db.execute(_DIGESTS, params, binary=True).fetchall()
        if gone := set(range(first, last + 1)).difference(row[0] for row in rows):
            raise Divergence(Cause.ENTRY_MISSING, min(gone), "the entry is gone")
        prev_hash, digests = rows[0][1] or b"", [row[2] for row in rows]
        if (reached := hash_after(prev_hash, digests)) != proven_hash:
            detail = f"the history was changed somewhere from entry {first} to this one"
            raise Divergence(Cause.CHECKPOINT_MISMATCH, last, detail, expected=proven_hash, observed=reached)
        return prev_hash, digests

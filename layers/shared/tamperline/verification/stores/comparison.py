"""Comparing a walk with the checkpoints along its way."""

import heapq
from collections.abc import Sequence

from tamperline.checkpoints.store import CheckpointStore, Epoch, ListedCheckpoint
from tamperline.db.connection import Connection
from tamperline.times import Clock
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.head import read_head, stored_hashes
from tamperline.verification.stores import archive_check

# Every name is compared. Fetching every object would take longer than the walk, so signatures are checked on the most
# recently stored, which is where a forgery would be, on the longest, and on any name that was written twice.
_FETCHED = 8


class CheckpointComparison:
    def __init__(
        self, db: Connection, checkpoints: CheckpointStore, epoch: Epoch, first: int, seconds_left: Clock
    ) -> None:
        self._db, self._checkpoints, self._epoch, self._seconds_left = db, checkpoints, epoch, seconds_left
        self._remaining = checkpoints.list_epoch(epoch, first)
        self._next = next(self._remaining, None)
        self._newest: list[tuple[float, ListedCheckpoint]] = []
        self.matched: ListedCheckpoint | None = None

    def compare_range(self, first: int, hashes: Sequence[bytes]) -> None:
        while (listed := self._next) and listed.length < first + len(hashes):
            self._compare(listed, hashes[listed.length - first] if listed.length >= first else b"")
            self.matched, self._next = listed, next(self._remaining, None)

    def finish(self, last: int, *, at_top: bool) -> None:
        if self._epoch.invalid_restores > self._epoch.accepted_invalid:
            raise Divergence(Cause.CHECKPOINT_MISMATCH, 1, "a restore statement was forged or hidden")
        if at_top:
            self._look_past_the_top()
        elif self._next and not (self.matched and self.matched.length == last):
            self._look_ahead(self._next, last)
        for listed in sorted({listed for _, listed in self._newest} | {*filter(None, [self.matched])}):
            self._require_genuine(listed)

    def _look_past_the_top(self) -> None:
        """Either these were signed while we walked, or the chain's tail is gone."""
        chain_id = self._epoch.chain_id
        while listed := self._next:
            stored = stored_hashes(self._db, chain_id, [listed.length]).get(listed.length)
            if stored is None:
                self._require_genuine(listed)
                seq = min(max(read_head(self._db, chain_id).top, 0) + 1, listed.length)
                detail = f"the entry is gone: a checkpoint shows that the chain had {listed.length}"
                raise Divergence(
                    Cause.ENTRY_MISSING,
                    seq,
                    detail,
                    expected=listed.head_hash,
                    checkpoint_seq=listed.length,
                    extent=Extent.HISTORY,
                )
            self._compare(listed, stored)
            self._next = next(self._remaining, None)

    def _look_ahead(self, listed: ListedCheckpoint, last: int) -> None:
        """A rewrite within the range shows only at the next checkpoint, which lies beyond it."""
        stored = stored_hashes(self._db, self._epoch.chain_id, [listed.length]).get(listed.length)
        if stored and stored != listed.head_hash and self._checkpoints.read(listed.version):
            divergence, placed = self._rewritten(listed, stored)
            if not placed or divergence.seq <= last:
                raise divergence

    def _compare(self, listed: ListedCheckpoint, entry_hash: bytes) -> None:
        written_twice = self.matched and self.matched.version.key == listed.version.key
        if written_twice or listed.version.etag is None or not listed.length or listed.head_hash != entry_hash:
            for each in (listed, self.matched) if written_twice and self.matched else (listed,):
                self._require_genuine(each)
        if listed.head_hash != entry_hash:
            raise self._rewritten(listed, entry_hash)[0]
        push = heapq.heappush if len(self._newest) < _FETCHED else heapq.heappushpop
        push(self._newest, (listed.version.stored_at.timestamp(), listed))

    def _require_genuine(self, listed: ListedCheckpoint) -> None:
        if not self._checkpoints.read(listed.version):
            detail = "a checkpoint was forged" if listed.version.etag else "a checkpoint is hidden by a delete marker"
            seq = max(listed.length, 1)
            raise Divergence(Cause.CHECKPOINT_MISMATCH, seq, detail, expected=listed.head_hash, checkpoint_seq=seq)

    def _rewritten(self, listed: ListedCheckpoint, entry_hash: bytes) -> tuple[Divergence, bool]:
        """The finding, and whether the archive could tell at which entry the rewrite began."""
        after = self.matched.length if self.matched else 0
        place = archive_check.first_difference(
            self._db, self._checkpoints.bucket, self._epoch, after, listed.length, self._seconds_left
        )
        seq, expected, observed = place or (listed.length, listed.head_hash, entry_hash)
        where = "from this entry on" if place else f"somewhere from entry {after + 1} to this one"
        detail = f"the history was rewritten {where}"
        found = Divergence(
            Cause.CHECKPOINT_MISMATCH,
            seq,
            detail,
            expected=expected,
            observed=observed,
            checkpoint_seq=listed.length,
            extent=Extent.HISTORY,
        )
        return found, place is not None

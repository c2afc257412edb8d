"""Comparing a walk with the checkpoints along its way."""

import heapq
from collections.abc import Sequence

from tamperline.checkpoints.store import CheckpointStore, Epoch, ListedCheckpoint, VerifiedCheckpoint
from tamperline.db.connection import Connection
from tamperline.times import Clock
from tamperline.verification.claims import archive_check
from tamperline.verification.claims.comparer import ClaimStream, Comparison, against_stored
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.head import read_head

# Every name is compared. Fetching every object would take longer than the walk, so signatures are checked on the most
# recently stored, which is where a forgery would be, on the longest, and on any name that was written twice.
_FETCHED = 8


class CheckpointCheck:
    def __init__(
        self, db: Connection, checkpoints: CheckpointStore, epoch: Epoch, first: int, seconds_left: Clock
    ) -> None:
        self._db, self._checkpoints, self._epoch, self._seconds_left = db, checkpoints, epoch, seconds_left
        self._claims = ClaimStream(checkpoints.list_epoch(epoch, first))
        self._newest: list[tuple[float, ListedCheckpoint]] = []
        self.matched: ListedCheckpoint | None = None

    def compare_range(self, first: int, hashes: Sequence[bytes]) -> None:
        for comparison in self._claims.against_walk(first, hashes):
            self._require_match(comparison)
            self.matched = comparison.claim

    def finish(self, last: int, *, at_top: bool) -> None:
        if self._epoch.invalid_restores > self._epoch.accepted_invalid:
            raise Divergence(Cause.CHECKPOINT_MISMATCH, 1, "a restore statement was forged or hidden")
        if at_top:
            self._look_past_the_top()
        elif self._claims.next and not (self.matched and self.matched.length == last):
            self._look_ahead(self._claims.next, last)
        for listed in sorted({listed for _, listed in self._newest} | {*filter(None, [self.matched])}):
            require_genuine(self._checkpoints, listed)

    def _look_past_the_top(self) -> None:
        """Either these were signed while we walked, or the chain's tail is gone."""
        for comparison in against_stored(self._db, self._epoch.chain_id, self._claims):
            if comparison.actual_hash is None:
                require_genuine(self._checkpoints, comparison.claim)
                raise self._missing_error(comparison.claim)
            self._require_match(comparison)

    def _look_ahead(self, listed: ListedCheckpoint, last: int) -> None:
        """A rewrite within the range shows only at the next checkpoint, which lies beyond it."""
        (comparison,) = against_stored(self._db, self._epoch.chain_id, [listed])
        if comparison.actual_hash and not comparison.holds and self._checkpoints.read(listed.version):
            divergence, is_placed = self._rewrite_error(comparison)
            if not is_placed or divergence.seq <= last:
                raise divergence

    def _require_match(self, comparison: Comparison[ListedCheckpoint]) -> None:
        listed = comparison.claim
        written_twice = self.matched and self.matched.version.key == listed.version.key
        if written_twice or listed.version.etag is None or not listed.length or not comparison.holds:
            for each in (listed, self.matched) if written_twice and self.matched else (listed,):
                require_genuine(self._checkpoints, each)
        if not comparison.holds:
            raise self._rewrite_error(comparison)[0]
        push = heapq.heappush if len(self._newest) < _FETCHED else heapq.heappushpop
        push(self._newest, (listed.version.stored_at.timestamp(), listed))

    def _missing_error(self, listed: ListedCheckpoint) -> Divergence:
        return Divergence(
            Cause.ENTRY_MISSING,
            min(max(read_head(self._db, self._epoch.chain_id).top, 0) + 1, listed.length),
            f"the entry is gone: a checkpoint shows that the chain had {listed.length}",
            expected=listed.head_hash,
            checkpoint_seq=listed.length,
            extent=Extent.HISTORY,
        )

    def _rewrite_error(self, failed: Comparison[ListedCheckpoint]) -> tuple[Divergence, bool]:
        """Also tells whether the archive showed at which entry the rewrite began."""
        after = self.matched.length if self.matched else 0
        start = archive_check.start_of_rewrite(
            self._db, self._checkpoints.bucket, self._epoch, after, failed.claim.length, self._seconds_left
        )
        place = start or failed
        where = "from this entry on" if start else f"somewhere from entry {after + 1} to this one"
        divergence = Divergence(
            Cause.CHECKPOINT_MISMATCH,
            place.claim.seq,
            f"the history was rewritten {where}",
            expected=place.claim.entry_hash,
            observed=place.actual_hash,
            checkpoint_seq=failed.claim.length,
            extent=Extent.HISTORY,
        )
        return divergence, start is not None


def require_genuine(checkpoints: CheckpointStore, listed: ListedCheckpoint) -> VerifiedCheckpoint:
    if verified := checkpoints.read(listed.version):
        return verified
    detail = "a checkpoint was forged" if listed.version.etag else "a checkpoint is hidden by a delete marker"
    seq = max(listed.length, 1)
    raise Divergence(Cause.CHECKPOINT_MISMATCH, seq, detail, expected=listed.head_hash, checkpoint_seq=seq)

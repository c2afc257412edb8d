"""Comparing a walk with the checkpoints along its way."""

import heapq
from collections.abc import Sequence

from tamperline.db.connection import Connection
from tamperline.proof import mirror
from tamperline.proof.divergence import Cause, Divergence
from tamperline.proof.head import read_head, stored_hashes
from tamperline.proof.vault import Claim, Epoch, Vault
from tamperline.times import Clock

# Every name is compared. Fetching every object would take longer than the walk, so signatures are checked on the most
# recently stored, which is where a forgery would be, on the longest, and on any name that was written twice.
_FETCHED = 8


class Comparison:
    def __init__(self, db: Connection, vault: Vault, epoch: Epoch, first: int, seconds_left: Clock) -> None:
        self._db, self._vault, self._epoch, self._seconds_left = db, vault, epoch, seconds_left
        self._claims = vault.claims(epoch, first)
        self._next = next(self._claims, None)
        self._newest: list[tuple[float, Claim]] = []
        self.matched: Claim | None = None

    def passing(self, first: int, hashes: Sequence[bytes]) -> None:
        while (claim := self._next) and claim.length < first + len(hashes):
            self._compare(claim, hashes[claim.length - first] if claim.length >= first else b"")
            self.matched, self._next = claim, next(self._claims, None)

    def finish(self, last: int, *, at_top: bool) -> None:
        if self._epoch.strays > self._epoch.forgiven:
            raise Divergence(Cause.CHECKPOINT_MISMATCH, 1, "a restore statement was forged or hidden")
        if at_top:
            self._look_past_the_top()
        elif self._next and not (self.matched and self.matched.length == last):
            self._look_ahead(self._next, last)
        for claim in sorted({claim for _, claim in self._newest} | {*filter(None, [self.matched])}):
            self._require_genuine(claim)

    def _look_past_the_top(self) -> None:
        """Either these were signed while we walked, or the chain's tail is gone."""
        chain_id = self._epoch.chain_id
        while claim := self._next:
            stored = stored_hashes(self._db, chain_id, [claim.length]).get(claim.length)
            if stored is None:
                self._require_genuine(claim)
                seq = min(max(read_head(self._db, chain_id).top, 0) + 1, claim.length)
                detail = f"the entry is gone: a checkpoint shows that the chain had {claim.length}"
                raise Divergence(
                    Cause.ENTRY_MISSING, seq, detail, expected=claim.head_hash, checkpoint_seq=claim.length
                )
            self._compare(claim, stored)
            self._next = next(self._claims, None)

    def _look_ahead(self, claim: Claim, last: int) -> None:
        """A rewrite within the range shows only at the next checkpoint, which lies beyond it."""
        stored = stored_hashes(self._db, self._epoch.chain_id, [claim.length]).get(claim.length)
        if stored and stored != claim.head_hash and self._vault.open(claim.version):
            divergence, placed = self._rewritten(claim, stored)
            if not placed or divergence.seq <= last:
                raise divergence

    def _compare(self, claim: Claim, entry_hash: bytes) -> None:
        written_twice = self.matched and self.matched.version.key == claim.version.key
        if written_twice or claim.version.etag is None or not claim.length or claim.head_hash != entry_hash:
            for each in (claim, self.matched) if written_twice and self.matched else (claim,):
                self._require_genuine(each)
        if claim.head_hash != entry_hash:
            raise self._rewritten(claim, entry_hash)[0]
        push = heapq.heappush if len(self._newest) < _FETCHED else heapq.heappushpop
        push(self._newest, (claim.version.stored_at.timestamp(), claim))

    def _require_genuine(self, claim: Claim) -> None:
        if not self._vault.open(claim.version):
            detail = "a checkpoint was forged" if claim.version.etag else "a checkpoint is hidden by a delete marker"
            seq = max(claim.length, 1)
            raise Divergence(Cause.CHECKPOINT_MISMATCH, seq, detail, expected=claim.head_hash, checkpoint_seq=seq)

    def _rewritten(self, claim: Claim, entry_hash: bytes) -> tuple[Divergence, bool]:
        """The finding, and whether the archive could tell at which entry the rewrite began."""
        after = self.matched.length if self.matched else 0
        place = mirror.first_difference(
            self._db, self._vault.bucket, self._epoch, after, claim.length, self._seconds_left
        )
        seq, expected, observed = place or (claim.length, claim.head_hash, entry_hash)
        where = "from this entry on" if place else f"somewhere from entry {after + 1} to this one"
        detail = f"the history was rewritten {where}"
        found = Divergence(
            Cause.CHECKPOINT_MISMATCH, seq, detail, expected=expected, observed=observed, checkpoint_seq=claim.length
        )
        return found, place is not None

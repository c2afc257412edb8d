"""The scheduled job. Its cost is the new entries plus a fixed ration of old ones, whatever the size of the chains."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from uuid import UUID

from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.db.connection import Database
from tamperline.outbox.bus import Bus
from tamperline.proof import alarm, checkpoints, mirror
from tamperline.proof.divergence import Cause, Divergence
from tamperline.proof.head import known_chains, read_head
from tamperline.proof.progress import Progress, ProgressStore
from tamperline.proof.vault import Epoch, Vault
from tamperline.proof.verify import verify
from tamperline.telemetry import log_failure, measure
from tamperline.times import Clock, countdown

REWALK_RATION = 20_000  # old entries, with their evidence, in one run
SMALLEST_TURN = 1000
IDLE_SECONDS = 86400  # an idle chain is signed again, and a standing finding announced again, after this long
RESERVE_SECONDS = 30
_TURN_SECONDS = 3


@dataclass
class Tally:
    new_entries: int = 0
    old_entries: int = 0
    mirrored: int = 0
    signed: int = 0
    divergent: list[str] = field(default_factory=list)
    failed: int = 0


@dataclass
class Watch:
    database: Database
    vault: Vault
    store: ProgressStore
    bus: Bus
    tally: Tally = field(default_factory=Tally)
    _unfinished: set[UUID] = field(default_factory=set)  # chains whose lap could go on in this run

    def run(self, remaining: Clock) -> dict[str, object]:
        # From S3 too, so that a chain which was deleted whole is still asked about.
        chains = known_chains(self.database.connection()) | self.vault.chains() | {PLATFORM_CHAIN}
        allowed = remaining() - RESERVE_SECONDS

        def left_for_old() -> float:
            return remaining() - RESERVE_SECONDS - allowed * 2 / 3 if self.tally.old_entries < REWALK_RATION else 0

        # Old history first, so that what it finds holds back this run's signature.
        going = chains
        while going:  # what short chains leave of the ration goes to the long ones
            turn = max((REWALK_RATION - self.tally.old_entries) // len(going), SMALLEST_TURN)
            self._unfinished = set()
            self._in_turns("old", going, left_for_old, partial(self._rewalk, turn))
            going = self._unfinished if left_for_old() > 0 else set()
        self._in_turns("new", chains, lambda: remaining() - RESERVE_SECONDS, self._catch_up)
        measure("VerificationFailures" if self.tally.failed else "VerificationRuns")
        return asdict(self.tally)

    def _in_turns(
        self, task: str, chains: set[UUID], seconds_left: Clock, work: Callable[[Epoch, Progress, Clock], None]
    ) -> None:
        """Until time runs out, and then the next run goes on with the next chain. No chain can stop the others."""
        queue = self.store.in_turn(task, chains)
        for position, chain_id in enumerate(queue):
            share = max(seconds_left() / (len(queue) - position), _TURN_SECONDS)
            try:
                self._take_turn(chain_id, work, countdown(share))
            except Exception as error:  # noqa: BLE001
                self.tally.failed += 1
                log_failure(f"could not verify chain {chain_id}", error)
            if seconds_left() <= 0:
                self.store.had_turn(task, chain_id)
                return

    def _take_turn(self, chain_id: UUID, work: Callable[[Epoch, Progress, Clock], None], seconds_left: Clock) -> None:
        epoch = self.vault.epoch(chain_id)
        progress = self.store.of(epoch)
        before = asdict(progress)
        try:
            work(epoch, progress, seconds_left)
        except Divergence as divergence:
            self._report(epoch, progress, divergence)
        finally:
            if asdict(progress) != before:
                self.store.save(chain_id, progress)

    def _rewalk(self, turn: int, epoch: Epoch, progress: Progress, seconds_left: Clock) -> None:
        db = self.database.connection()
        top, first = read_head(db, epoch.chain_id).top, progress.rewalk_from
        if first == 1:
            progress.rewalk_to = top
        # As many more as have come since the last run, or each lap of a busy chain would be longer than the one before.
        last = first + turn + (max(top - progress.verified, 0) if progress.verified else 0) - 1

        def go_on_from(seq: int) -> None:
            progress.rewalk_from = seq if first < seq <= progress.rewalk_to else 1

        go_on_from(last + 1)  # beforehand: a stretch that cannot be read at all must not shield what follows
        verdict = verify(db, self.vault, epoch, seconds_left, first=first, last=last, with_evidence=True)
        self.tally.old_entries += verdict.last - first + 1
        if found := verdict.divergence:
            go_on_from(found.seq + (2 if found.cause is Cause.ENTRY_MISSING else 1))  # a gap cannot anchor a walk
            raise found
        go_on_from(verdict.last + 1)
        if progress.rewalk_from > 1:
            self._unfinished.add(epoch.chain_id)
        elif not verdict.at_top:  # a row that is dated in the future shows only from the top
            found = verify(db, self.vault, epoch, seconds_left, first=top, with_evidence=True).divergence
            if found:
                raise found

    def _catch_up(self, epoch: Epoch, progress: Progress, seconds_left: Clock) -> None:
        db = self.database.connection()
        top = read_head(db, epoch.chain_id).top
        verdict = verify(db, self.vault, epoch, seconds_left, first=max(min(progress.verified, top), 1))
        if verdict.divergence:
            raise verdict.divergence
        self.tally.new_entries += verdict.last - progress.verified
        progress.verified = verdict.last
        if not verdict.at_top:
            return
        if verdict.last != progress.signed or time.time() - progress.signed_at > IDLE_SECONDS:
            checkpoints.sign(self.vault, verdict)
            progress.signed, progress.signed_at = verdict.last, time.time()
            self.tally.signed += 1
        self.tally.mirrored += mirror.copy_new(db, self.vault.bucket, epoch.chain_id, verdict.last, seconds_left)

    def _report(self, epoch: Epoch, progress: Progress, divergence: Divergence) -> None:
        # Altered evidence leaves the chain itself sound, and its new entries still need their checkpoints.
        if divergence.cause is not Cause.EVIDENCE_ALTERED:
            progress.verified = min(progress.verified, divergence.seq - 1)
        if str(epoch.chain_id) not in self.tally.divergent:
            self.tally.divergent.append(str(epoch.chain_id))
        alarm.count(epoch, divergence)
        recent = {id_: at for id_, at in progress.alerted_at.items() if time.time() - at < IDLE_SECONDS}
        event_id = str(alarm.event_id(epoch, divergence))
        if event_id not in recent and alarm.announce_divergence(self.bus, epoch, divergence):
            progress.alerted_at = recent | {event_id: time.time()}

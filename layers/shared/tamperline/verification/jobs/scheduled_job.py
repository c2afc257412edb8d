"""The job that looks at every chain every five minutes.

A run first publishes the events that the bus is owed. Then it has three phases. In each, the chains take turns, and a
chain that fails does not stop the others.

1. Recheck old entries, with their evidence. One pass over a chain, from its first entry to where it ended when the
   pass began, is a lap. A run does a fixed amount of this, and the next run goes on from there.
2. Sign whatever the queue has missed, and copy new entries to the archive. Check that their alerts have left, that
   their inventories are judged, and that the tables are as the chain records.
3. Find out whether the chains that had diverged are sound again.

Old entries come first, so that a changed one stops this run's signature. A run costs the new entries, the tables and
the fixed amount, however long the chains are, and one pass over a chain that has been repaired. A chain's "top" is its
highest stored entry.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from functools import partial
from uuid import UUID

from aws_lambda_powertools.metrics import MetricUnit

from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.checkpoints import archive
from tamperline.db.connection import Database
from tamperline.telemetry import log_failure, measure
from tamperline.times import Clock, countdown, now
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.entries.removals import RecordedRemovals
from tamperline.verification.entries.walk import WalkStart
from tamperline.verification.evidence import alerts
from tamperline.verification.evidence.packages.backlog import Backlog
from tamperline.verification.head import known_chains, next_stored, read_head
from tamperline.verification.jobs import chain_tasks, recovery
from tamperline.verification.jobs.alarm import Alarm
from tamperline.verification.stores.trusted_stores import ChainAnchors, TrustedStores
from tamperline.verification.tables import table_check
from tamperline.verification.tables.recorded_facts import LiveFacts
from tamperline.verification.verify import verify

OLD_ENTRIES_PER_RUN = 100_000  # shared among the chains
MIN_OLD_ENTRIES_PER_TURN = 1000
RESERVE_SECONDS = 30  # of the function's time, left for the last turn to finish
LONGEST_UNSIGNED = timedelta(minutes=2)  # after which the queue should have had an entry signed
_SHARE_FOR_NEW_ENTRIES = 2 / 3  # of the remaining time, which phase 1 may not use
_MIN_TURN_SECONDS = 3

Task = Callable[[ChainAnchors, Clock], None]  # one chain's turn; raises Divergence


@dataclass
class Tally:
    new_entries: int = 0
    old_entries: int = 0
    mirrored: int = 0
    signed: int = 0
    divergent: list[str] = field(default_factory=list)
    failed: int = 0


@dataclass
class ScheduledJob:
    database: Database
    stores: TrustedStores
    alarm: Alarm
    tally: Tally = field(default_factory=Tally)
    _unfinished_laps: set[UUID] = field(default_factory=set)
    _longest_wait: timedelta = timedelta()  # for the relay, of an alert or an inventory

    def run(self, function_seconds_left: Clock) -> dict[str, object]:
        def seconds_left() -> float:
            return function_seconds_left() - RESERVE_SECONDS

        had_diverged = self._publish_what_is_due()
        # From S3 too, so that a chain which was deleted whole is still verified.
        chains = known_chains(self.database.connection()) | {PLATFORM_CHAIN}
        chains |= self.stores.checkpoints.chains() | self.stores.receipts.chains()
        self._recheck_old_entries(chains, seconds_left)
        self._take_turns("new", chains, seconds_left, self._check_what_is_new)
        if had_diverged:
            self._take_turns("recovery", had_diverged, seconds_left, self._check_recovery)
        measure("VerificationFailures" if self.tally.failed else "VerificationRuns")
        if self._longest_wait:  # by the entries' times, which the database's owner cannot change unseen
            measure("OutboxOldestPendingAge", self._longest_wait.total_seconds(), MetricUnit.Seconds)
        return asdict(self.tally)

    def _publish_what_is_due(self) -> set[UUID]:
        """Needs no database. Returns the chains whose incidents are open."""
        still_open, bus_works = set(), True
        for chain_id in self.stores.incidents.chains():
            try:
                incident = self.stores.incidents.of(chain_id)
            except Exception as error:  # noqa: BLE001
                self.tally.failed += 1
                log_failure(f"could not read the incident of chain {chain_id}", error)
                continue
            bus_works = bus_works and self.alarm.publish_due(incident)
            if incident.is_open:
                still_open.add(chain_id)
        return still_open

    # Phase 1

    def _recheck_old_entries(self, chains: set[UUID], seconds_left: Clock) -> None:
        """Share the run's entries equally. What short chains leave over is shared again among the others."""
        kept_for_new_entries = seconds_left() * _SHARE_FOR_NEW_ENTRIES

        def entries_left() -> int:
            return OLD_ENTRIES_PER_RUN - self.tally.old_entries

        def phase_seconds_left() -> float:
            return seconds_left() - kept_for_new_entries if entries_left() > 0 else 0

        while chains:
            entries_each = max(entries_left() // len(chains), MIN_OLD_ENTRIES_PER_TURN)
            self._unfinished_laps = set()
            self._take_turns("old", chains, phase_seconds_left, partial(self._continue_lap, entries_each))
            chains = self._unfinished_laps if phase_seconds_left() > 0 else set()

    def _continue_lap(self, entries: int, anchors: ChainAnchors, seconds_left: Clock) -> None:
        check = partial(verify, self.database.connection(), anchors, seconds_left, with_evidence=True)
        progress, top = anchors.progress, read_head(self.database.connection(), anchors.chain_id).top
        first = progress.rewalk_from
        if first == 1:
            progress.rewalk_to = top  # a new lap

        def continue_at(seq: int) -> None:
            """Past the lap's end, or without progress, a new lap begins."""
            progress.rewalk_from = seq if first < seq <= progress.rewalk_to else 1

        # A turn also takes as many entries as the chain has grown by. Otherwise its laps would get ever longer.
        growth = max(top - progress.swept, 0) if progress.swept else 0
        last = first + entries + growth - 1

        # Move on beforehand: if this range cannot be read at all, the next run must still reach what follows it.
        continue_at(last + 1)
        verdict = check(first=first, last=last)
        self.tally.old_entries += verdict.last - first + 1

        # Go on behind a divergence, so that it hides no later one. A walk needs the entry before its first to exist.
        if divergence := verdict.divergence:
            behind = divergence.seq
            if divergence.cause is Cause.ENTRY_MISSING:  # a gap is one divergence, however wide
                behind = next_stored(self.database.connection(), anchors.chain_id, behind) or top
            continue_at(behind + 1)
            raise divergence

        continue_at(verdict.last + 1)
        if progress.rewalk_from > 1:
            self._unfinished_laps.add(anchors.chain_id)
        # A lap ends with a look at the top: an inserted violation that is dated in the future shows only there.
        elif not verdict.at_top and (divergence := check(first=top).divergence):
            raise divergence

    # Phase 2

    def _check_what_is_new(self, anchors: ChainAnchors, seconds_left: Clock) -> None:
        self.alarm.report_restores(anchors.epoch)
        db, progress = self.database.connection(), anchors.progress
        verified, signed, signed_at = progress.verified, progress.signed, progress.signed_at
        verdict = chain_tasks.verify_and_sign(db, self.stores, anchors, seconds_left)
        self.tally.new_entries += verdict.last - verified
        self.tally.signed += progress.signed_at != signed_at
        covered = max(signed, verdict.checkpoint.length if verdict.checkpoint else 0)
        if progress.swept and covered < verdict.last:
            oldest_unsigned = WalkStart.read(db, anchors.chain_id, covered + 1).at
            measure("ProtectionLags", int(oldest_unsigned < (now() - LONGEST_UNSIGNED).timestamp()))
        progress.swept = verdict.last
        if not verdict.at_top:
            return

        try:
            copied = archive.copy_new(db, anchors.checkpoints.bucket, anchors.chain_id, verdict.last, seconds_left)
        except archive.ChangedSinceVerified as change:
            raise Divergence(Cause.ENTRY_ALTERED, change.seq, str(change)) from None
        self.tally.mirrored += copied

        unsent = alerts.follow(db, anchors, seconds_left)
        ages = [now() - each.reported_at for each in unsent if each.state == "waiting"]
        recorded = LiveFacts.load(db, anchors)
        unjudged = Backlog(db, anchors, RecordedRemovals(db, anchors.chain_id, recorded.seals))
        unjudged.follow(seconds_left)
        self._longest_wait = max([self._longest_wait, unjudged.overdue, *ages])
        recorded.keep_up(db, verdict.last, seconds_left)
        table_check.check_live(db, recorded, verdict.last)
        if unjudged.divergence:
            raise unjudged.divergence
        alerts.require_none_lost(unsent)

    # Phase 3

    def _check_recovery(self, anchors: ChainAnchors, seconds_left: Clock) -> None:
        is_divergent = str(anchors.chain_id) in self.tally.divergent
        recovery.check(self.database.connection(), self.alarm, anchors, seconds_left, is_divergent=is_divergent)

    # All phases

    def _take_turns(self, phase: str, chains: set[UUID], seconds_left: Clock, task: Task) -> None:
        """Give each chain an equal share of the time. If that runs out, the next run starts with the next chain."""
        queue = self.stores.progress.in_turn(phase, chains)
        for position, chain_id in enumerate(queue):
            share = max(seconds_left() / (len(queue) - position), _MIN_TURN_SECONDS)
            try:
                self._take_turn(chain_id, task, countdown(share))
            except Exception as error:  # noqa: BLE001
                self.tally.failed += 1
                log_failure(f"could not verify chain {chain_id}", error)
            if seconds_left() <= 0:
                self.stores.progress.had_turn(phase, chain_id)
                return

    def _take_turn(self, chain_id: UUID, task: Task, seconds_left: Clock) -> None:
        anchors, db = self.stores.anchors_of(chain_id), self.database.connection()
        outcome = chain_tasks.run_and_save_progress(
            db, self.stores, self.alarm, anchors, partial(task, anchors, seconds_left)
        )
        if isinstance(outcome, Divergence) and str(chain_id) not in self.tally.divergent:
            self.tally.divergent.append(str(chain_id))

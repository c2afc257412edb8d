"""The notify function's work in the database: for each Domain in turn, send what is owed.

Any number of invocations may run at once, any may be killed, and it does not matter which event woke them.
"""

import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from uuid import UUID

from tamperline.chain.actor import Actor
from tamperline.db.connection import Database, one, snapshot, wait_for_disk
from tamperline.notifications.destination_types.registry import TYPES
from tamperline.notifications.destinations import health
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.jobs import schedule
from tamperline.notifications.owing import backlog, told
from tamperline.notifications.owing.backlog import Backlog
from tamperline.notifications.owing.content import ComposedMessage, Composer
from tamperline.notifications.sending import deliveries, sender
from tamperline.notifications.sending.audience import Audience
from tamperline.notifications.sending.sender import DEADLINE_SECONDS
from tamperline.telemetry import log_failure
from tamperline.times import Clock
from tamperline.violations import clearing

_SECONDS_AFTER_FAILURE = 10
_LEASE_SECONDS = 2 * DEADLINE_SECONDS + 4
_POLL_INTERVAL = timedelta(seconds=2)  # between looks, while another invocation sends or applies approvals
_MESSAGES_PER_TURN = 20
_TELL = "tell what is owed"


@dataclass
class DomainJob:
    database: Database
    audience: Audience
    actor: Actor
    delay: timedelta  # that news waits, so that its message can count more hosts
    wake_in: Callable[[float], None]
    tally: Counter[str] = field(default_factory=Counter)  # `failed`, `sent`, `refused` and `lost`
    longest_lag: timedelta = timedelta()
    _failed: set[tuple[UUID, str]] = field(default_factory=set)
    _sending: dict[Future[list[Outcome]], tuple[Backlog, list[ComposedMessage]]] = field(default_factory=dict)

    def run(self, seconds_left: Clock, *, is_sweep: bool) -> None:
        """A step that fails holds up no other. What is left over is due at once, and so sets the timer."""
        has_more, with_unsettled = True, is_sweep
        with ThreadPoolExecutor(deliveries.THREADS) as threads:
            while has_more and seconds_left() > 0:
                has_more = False
                for domain_id in schedule.due(self.database.connection(), with_unsettled=with_unsettled):
                    if seconds_left() > 0:
                        has_more |= self._step(domain_id, _TELL, partial(self._tell, threads=threads))
                        has_more |= is_sweep and self._step(domain_id, "check what is marked as approved", self._unmark)
                        self._record_sent(wait=False)
                if self._sending:
                    self._set_timer()  # so that another invocation goes on if a destination keeps this one waiting
                self._record_sent(wait=True)
                with_unsettled = False
        if is_sweep:
            told.forget_resolved(self.database.connection())
        self._set_timer()

    def _step(self, domain_id: UUID, name: str, step: Callable[[UUID], bool]) -> bool:
        """Tells whether there may be more to do at once."""
        try:
            return (domain_id, name) not in self._failed and step(domain_id)
        except Exception as error:  # noqa: BLE001
            self._fail(domain_id, name, error)
            return False

    def _fail(self, domain_id: UUID, step_name: str, error: Exception) -> None:
        log_failure(f"could not {step_name} in Domain {domain_id}", error)
        self._failed.add((domain_id, step_name))
        self.tally["failed"] += 1

    def _unmark(self, domain_id: UUID) -> bool:
        """So that what a withdrawal has left marked is told, whatever becomes of the relay's work."""
        db = self.database.connection()
        if found_any := clearing.unmark_unexcused(db, domain_id):
            schedule.make_due(db, domain_id)
        return found_any

    def _tell(self, domain_id: UUID, threads: ThreadPoolExecutor) -> bool:
        """The leases come first, so that nothing is told from an older view than the last message was."""
        db, stored = self.database.connection(), self.audience.of(domain_id)
        destinations = stored.enabled
        claimed = health.claim(db, [each.id for each in destinations], _LEASE_SECONDS)
        try:
            read_since, composer = time.monotonic(), Composer(db, domain_id, self.audience.console_url())
            with snapshot(db):
                (seq,) = one(db.execute("SELECT length FROM plexsphere.audit_chain WHERE chain_id = %s", (domain_id,)))
                backlogs = backlog.read(db, self.actor.pepper, domain_id, destinations, self.delay)
                due = [_compose_due(composer, each, is_claimed=each.destination.id in claimed) for each in backlogs]
                is_clearing = bool(destinations) and clearing.has_work(db, domain_id)
            self.longest_lag = max([self.longest_lag, *(each.lag for each in backlogs)])
            told.forget_others(db, domain_id, [each.id for each in stored.items])
            times = [_next_look(each, is_claimed=each.destination.id in claimed) for each in backlogs]
            if is_clearing:  # a finding that turns out not to be excused makes no event
                times.append(backlogs[0].now + _POLL_INTERVAL)
            schedule.save(db, domain_id, seq, min(filter(None, times), default=None))
            if any(due):
                wait_for_disk(db, read_since=read_since)
            for each, composed in zip(backlogs, due, strict=True):
                if composed or each.destination.id in claimed:
                    self._start(each, composed, threads)
                    claimed.discard(each.destination.id)
        finally:
            for destination_id in claimed:
                health.release(db, destination_id)
        return any(due)

    def _start(self, owed: Backlog, composed: list[ComposedMessage], threads: ThreadPoolExecutor) -> None:
        db, destination = owed.told.db, owed.destination
        for each in composed:
            if each.announced:
                owed.told.begin(each.message, closes_first=TYPES[destination.type].keeps_incidents)
        lanes, lease = {each.lane for each in owed.drafts}, _LEASE_SECONDS if composed else -1
        health.note_owed(db, destination.id, len(owed.messages), lanes, keep_for=lease)
        if composed:
            messages = [each.message for each in composed]
            future = threads.submit(deliveries.send, self.audience, destination, messages, owed.pace.failures)
            self._sending[future] = owed, composed

    def _record_sent(self, *, wait: bool) -> None:
        for future in as_completed([each for each in self._sending if wait or each.done()]):
            owed, composed = self._sending.pop(future)
            try:
                self._record(owed, list(zip(composed, future.result(), strict=False)))
            except Exception as error:  # noqa: BLE001
                self._fail(owed.told.domain_id, _TELL, error)  # or this invocation would send it again and again

    def _record(self, owed: Backlog, sent: list[tuple[ComposedMessage, Outcome]]) -> None:
        db, destination, domain_id = self.database.connection(), owed.destination, owed.told.domain_id
        try:
            for (draft, message, announced), outcome in sent:
                with db.transaction():
                    if not outcome.error:
                        owed.told._replace(db=db).remember(message, announced)
                    if sender.is_meant_for(destination, message):
                        deliveries.record(db, self.actor, domain_id, destination, message, outcome)
                        self.tally.update(["refused" if outcome.error else "sent", *["lost"] * outcome.lost_host_texts])
                    if draft.lane and not outcome.error:
                        health.note_sent(db, destination.id, draft.lane)
        finally:
            health.release(db, destination.id)
        schedule.make_due(db, domain_id)

    def _set_timer(self) -> None:
        """If the timer is lost, the schedule is a minute behind it at most."""
        soonest = _SECONDS_AFTER_FAILURE if self.tally["failed"] else 1
        if (seconds := schedule.set_timer(self.database.connection(), soonest)) is not None:
            self.wake_in(seconds)


def _compose_due(composer: Composer, owed: Backlog, *, is_claimed: bool) -> list[ComposedMessage]:
    """A database that gives the lease to nobody holds a message back only until it lags."""
    may_send = is_claimed or (not owed.pace.is_busy and owed.lag > backlog.LAGGING)
    if not may_send or owed.pace.is_stopped or owed.pace.retry_at:
        return []
    due = [each for each in owed.drafts if each.due_at <= owed.now][:_MESSAGES_PER_TURN]
    return [composer.compose(owed.destination.id, each) for each in due]


def _next_look(owed: Backlog, *, is_claimed: bool) -> datetime | None:
    if not owed.drafts or owed.pace.is_stopped:
        return None
    due_at = max(min(each.due_at for each in owed.drafts), owed.pace.retry_at or owed.now)
    return due_at if is_claimed and due_at > owed.now else max(due_at, owed.now + _POLL_INTERVAL)

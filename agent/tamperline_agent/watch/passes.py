"""A pass: the process that opens the baseline, looks, scans and reports, and ends when it is idle."""

import math
import time
from collections.abc import Collection
from contextlib import closing, suppress

from tamperline.violations.details import Who
from tamperline_agent import heartbeat
from tamperline_agent.heartbeat import Heartbeat
from tamperline_agent.scan import session
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.display import Display
from tamperline_agent.scan.interleaving import Interleaving
from tamperline_agent.scan.names import path_of, real_path
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.plan import Options
from tamperline_agent.scan.selection import Place
from tamperline_agent.scan.session import Loss, Session, Settings
from tamperline_agent.scan.survey import Survey
from tamperline_agent.scan.walk import Links, Sighting
from tamperline_agent.scan.workers import TICK_SECONDS
from tamperline_agent.watch.agenda import RETRY_SECONDS
from tamperline_agent.watch.backlog import OWN_TOUCH_SECONDS
from tamperline_agent.watch.channel import Channel, Job, Looked, Notice, Order, Parting
from tamperline_agent.watch.coverage import Coverage
from tamperline_agent.watch.looks import Looks
from tamperline_agent.watch.touch import Touch
from tamperline_terminal.errors import CommandError

_IDLE_SECONDS, _LIFE_SECONDS = 2.0, 300.0  # after the second, it ends as soon as it is idle
_ANY_OWNER = 2**32 - 1  # no account has this id, so what it stands for takes no room of root's


class _Ended(Exception):
    """The listener is gone, or someone else has written to the baseline. The next pass sees to that."""


class _Stopped(Exception):
    """The watch is ending, so a scan gives way to the last looks."""


class Pass(Interleaving):
    def __init__(
        self, channel: Channel, settings: Settings, options: Options, coverage: Coverage | None, *, is_held_up: bool
    ) -> None:
        self._channel, self._settings, self._options, self._coverage = channel, settings, options, coverage
        self._display = Display(names_changes=not settings.as_json)
        self._looks = Looks(settings, self._display, self._tell, is_held_up=is_held_up)
        self._jobs: set[Job] = set()
        self._order, self._is_marked = Order(), False
        self._baseline: Baseline | None = None
        self._policy_version: int | None = None  # as the last heartbeat heard it
        self._next_turn = self._resend_at = 0.0
        self._fresh_after = 0

    def run(self, checksum: str | None) -> None:
        """`checksum` is the baseline's, as the last pass left it."""
        with closing(self._display), suppress(_Ended):
            while not (self._jobs or self._looks.is_busy):
                self._hear(None)
            if self._jobs == {Job.CALL} and not (self._looks.is_busy or self._looks.is_held_up) and self._beat():
                self._finish(Job.CALL)  # most heartbeats need no baseline
            else:
                session.with_baseline(self._settings, lambda baseline, loss: self._work(baseline, loss, checksum))

    def _work(self, baseline: Baseline, loss: Loss, checksum: str | None) -> int:
        if checksum not in (None, baseline.checksum) and "line" in baseline.facts:  # an old copy, or a careful edit
            baseline.is_intact = False
        self._baseline = baseline
        self._looks.begin_again()
        self._renew(baseline)
        if is_unsound := self._session.needs_a_scan:
            self._jobs.add(Job.SCAN)
        with suppress(_Ended):
            self._serve(baseline, loss)
        if is_unsound and baseline.failure:
            raise CommandError("nothing can be looked at between scans without a baseline")
        self._tell(Parting(baseline.stamp, None if baseline.failure else baseline.checksum))
        return 0

    def _serve(self, baseline: Baseline, loss: Loss) -> None:
        ends_at = time.monotonic() + _LIFE_SECONDS
        while True:
            if Job.SCAN in self._jobs and not self._order.is_last:
                with suppress(_Stopped):
                    self._scan(baseline, loss)
                loss = Loss()
            elif Job.CHECK in self._jobs:
                self._finish(Job.CHECK)
            elif Job.CALL in self._jobs and not self._order.is_last:
                self._catch_up(baseline)
            elif self._looks.is_busy and not loss.damage:
                self._looks.take_turns()
                if self._looks.patience.is_scan_due():
                    self._tell(Notice.SCAN_SOON) if baseline.failure else self._jobs.add(Job.SCAN)
            elif self._order.is_last or time.monotonic() > ends_at or not self._hear(_IDLE_SECONDS):
                return
            self._hear(0)

    def _renew(self, baseline: Baseline) -> None:
        """A session remembers its failures, so each job gets a new one."""
        self._session = Session(self._settings, self._options, baseline, self._display, self)
        baseline.is_intact |= not baseline.failure  # that it was edited is now in the line of its records
        if self._coverage:
            self._looks.use(baseline, self._session.store, self._coverage)

    def _scan(self, baseline: Baseline, loss: Loss) -> None:
        self._resend_at = time.monotonic() + RETRY_SECONDS
        self._tell(Notice.SCAN_BEGINS)
        self._session.run(loss)
        self._finish(Job.SCAN)
        if self._session.beat is Heartbeat.KEY_REFUSED:
            self._tell(Notice.KEY_REFUSED)
        # It does not know what became of the reports of the looks between.
        self._conclude(baseline, is_held_up=self._looks.is_held_up or self._session.beat is not Heartbeat.SENT)
        if self._looks.patience.is_scan_due():
            self._tell(Notice.SCAN_SOON)

    def _catch_up(self, baseline: Baseline) -> None:
        is_all_done = self._policy_version is None and self._beat()
        if not is_all_done:
            if self._session.catch_up(self._policy_version):
                self._jobs.add(Job.SCAN)  # before any look, since the baseline may have been rebuilt
            self._conclude(baseline, is_held_up=self._policy_version is None)
        self._finish(Job.CALL)

    def _conclude(self, baseline: Baseline, *, is_held_up: bool) -> None:
        self._looks.is_held_up = is_held_up or self._session.is_held_up
        self._tell(Notice.HELD_UP if self._looks.is_held_up else Notice.DELIVERED)
        if not self._session.is_held_up:
            self._looks.try_again()
        self._renew(baseline)

    def _beat(self) -> bool:
        """Whether that leaves nothing to do."""
        settings, coverage = self._settings, self._coverage
        beat, self._policy_version = heartbeat.send(settings.api, settings.interval, settings.baseline)
        if beat is not Heartbeat.SENT:
            self._tell(Notice.KEY_REFUSED if beat is Heartbeat.KEY_REFUSED else Notice.HELD_UP)
        is_policy_new = coverage and self._policy_version not in (None, coverage.survey.plan.policy.version)
        return not (self._looks.is_held_up or is_policy_new)

    def _finish(self, job: Job) -> None:
        self._jobs.discard(job)
        self._policy_version = None
        self._tell(job)

    def _tell(self, message: object) -> None:
        self._channel.send(message)
        self._channel.flush()

    def _hear(self, seconds: float | None) -> bool:
        """Whether the listener has said anything."""
        self._channel.wait(seconds)
        orders = [each for each in self._channel.receive() if isinstance(each, Order)]
        for self._order in orders:
            self._looks.add(self._order.touches)
            self._jobs.update(self._order.jobs)
            self.fallback, self._is_marked = self._order.fallback, self._is_marked or self._order.is_marked
        if self._channel.is_closed or (self._baseline and not self._baseline.is_untouched):
            raise _Ended
        return bool(orders)

    def _cover(self, coverage: Coverage) -> None:
        """Returns when the kernel tells of all that it can."""
        assert self._baseline  # noqa: S101 - a scan is running
        self._coverage, self._is_marked = coverage, False
        self._looks.begin_again()
        self._looks.use(self._baseline, self._session.store, coverage)
        self._tell(coverage)
        while not (self._is_marked or self._order.is_last):
            self._looks.take_turns()
            self._hear(0 if self._looks.is_busy else None)

    # What the scan asks.

    def begin(self, survey: Survey, own_files: OwnFiles) -> None:
        last, root = self._coverage, real_path(path_of(survey.plan.memory.root))
        coverage = Coverage(root, survey, own_files, last.links if last else {}, last.since if last else 0)
        self._cover(coverage)
        self._coverage = coverage._replace(since=coverage.since or time.time_ns())
        self._fresh_after = max(self._coverage.since, time.time_ns() - int(OWN_TOUCH_SECONDS * 1e9))
        self._looks.saved.clear()

    def wants_a_turn(self) -> bool:
        if (now := time.monotonic()) < self._next_turn:
            return False
        self._next_turn = now + TICK_SECONDS
        self._hear(0)
        return self._looks.is_busy or Job.CALL in self._jobs or self._order.is_last or now > self._resend_at

    def take_turn(self, seconds: float = 0.0) -> None:
        until = time.monotonic() + seconds
        self._hear(0)
        self._looks.is_held_up |= self._session.is_held_up
        while True:
            if self._order.is_last:
                raise _Stopped
            self._looks.take_turns()
            if (left := until - time.monotonic()) <= 0:
                break
            self._hear(0 if self._looks.is_busy else left)
        if Job.CALL in self._jobs:
            self._beat()
            self._finish(Job.CALL)
        if time.monotonic() > self._resend_at:
            self._looks.send_waiting()
            self._resend_at = time.monotonic() + RETRY_SECONDS
        self._next_turn = time.monotonic() + TICK_SECONDS

    def is_handled(self, sighting: Sighting) -> bool:
        return (sighting.view, sighting.path) in self._looks.saved

    def takes_over(self, sighting: Sighting) -> bool:
        """What was written a moment ago may be half done, and its touch is yet to say by whom."""
        if self.fallback or not sighting.record or sighting.own_ctime < self._fresh_after:
            return False
        self._looks.saved.add((sighting.view, sighting.path))
        self._look_later([sighting.shared_name])
        return True

    def handled(self) -> Collection[Place]:
        return self._looks.saved

    def who(self, sighting: Sighting) -> Who | None:
        return self._looks.writer(sighting)

    def note_saved(self, sighting: Sighting) -> None:
        place = sighting.view, sighting.path
        self._looks.saved_at[place] = self._looks.ahead_at[place] = time.monotonic()

    def end(self, survey: Survey, links: Links) -> None:
        assert self._coverage  # noqa: S101 - since it began
        unmarked = [route.real for _, route in links.items() - self._coverage.links.items()]
        self._cover(self._coverage._replace(survey=survey, links=links))
        self._look_later(unmarked, is_tree=True)
        if self._looks.is_held_up:  # reports go before the scan's record
            self._looks.send_waiting()

    def _look_later(self, paths: list[bytes], *, is_tree: bool = False) -> None:
        """After the scan, in case the kernel has not told of them."""
        touches = (Touch(each, time.monotonic(), None, is_tree, owner=_ANY_OWNER) for each in paths)
        self._tell(Looked((), [(each, math.inf) for each in touches]))

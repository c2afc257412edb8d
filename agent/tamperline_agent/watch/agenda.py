"""When each job of a watch is due, by a clock that goes on while the host sleeps."""

import math
import time

from tamperline.watching.record import LIVE_SCAN_SECONDS
from tamperline_agent.watch.channel import Job

RETRY_SECONDS = 20.0  # while something cannot be delivered
# A cause that may come again and again gets a scan for a twentieth of the time, with a pause within these bounds.
SHORTEST_REST, LONGEST_REST, _SHARE = 30.0, 600.0, 20


def _now() -> float:
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Agenda:
    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._due_at = {Job.SCAN: -math.inf, Job.CALL: _now() + interval}  # the scan has a heartbeat of its own
        self._given: set[Job] = set()
        self._scan_began = self._rest_ends = -math.inf
        self._is_extra = False

    @property
    def seconds_left(self) -> float:
        return min((at for job, at in self._due_at.items() if job not in self._given), default=math.inf) - _now()

    def plan(self, job: Job, seconds: float = 0.0) -> None:
        """At the latest. If the job is under way, it is done once more."""
        self._due_at[job] = min(self._due_at.get(job, math.inf), _now() + seconds)

    def scan_soon(self) -> None:
        self._is_extra = True
        self.plan(Job.SCAN, self._rest_ends - _now())

    def take(self) -> list[Job]:
        jobs = [job for job, at in self._due_at.items() if at <= _now() and job not in self._given]
        for job in jobs:
            self._given.add(job)
            del self._due_at[job]
        if Job.CALL in jobs:
            self.plan(Job.CALL, self._interval)
        return jobs

    def begin_scan(self) -> None:
        """Also one that the pass has decided on. It serves every earlier wish."""
        self._given.add(Job.SCAN)
        self._due_at.pop(Job.SCAN, None)
        self._scan_began = _now()
        if self._is_extra:
            self._is_extra, self._rest_ends = False, math.inf  # until it is known how long it took

    def finish(self, job: Job, *, is_live: bool) -> None:
        self._given.discard(job)
        if job is Job.SCAN:
            took = _now() - self._scan_began
            self.plan(job, max(took, (LIVE_SCAN_SECONDS if is_live else self._interval) - took))
            if self._rest_ends == math.inf:
                self._rest_ends = _now() + min(max(took * _SHARE, SHORTEST_REST), LONGEST_REST)
            if self._is_extra:
                self.scan_soon()

    def recall(self) -> None:
        """What a pass has left undone."""
        for job in self._given:
            self.plan(job)
        self._given.clear()

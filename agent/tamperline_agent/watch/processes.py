"""Who made a change: from the pid of an event, the program, its parents, its user and its login."""

import math
import os
import re
import resource
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from itertools import takewhile
from typing import Any, TypeVar, cast

from tamperline.times import format_time, now
from tamperline.violations.details import MAX_PARENTS, Who
from tamperline_agent.watch.process_names import Names
from tamperline_agent.watch.process_notices import Notice, Notices
from tamperline_agent.watch.process_records import MappedFile, Record, Records
from tamperline_agent.watch.process_table import MAX_PROCESSES, Fact, Login, Process, Program, Reading, Table, during
from tamperline_agent.watch.strangers import Stranger, Strangers, as_stranger

SHORTEST_REST, LONGEST_REST = 0.02, 120.0  # seconds between drains. No single notice wakes the listener.
QUIET_RATE = 50  # notices a second. Above it, the table is brought up to date only when someone asks.
_NOTICES_IN_A_REST = 1000
_BYTES_FOR_A_NOTICE = 500  # of perf's records, which cost about as much to apply
_WAKING_SECONDS = 0.0002  # from an event until the scheduler has the listener in its queue
_PID_SECONDS = 0.1  # no pid comes round again so soon
_REOPEN_SECONDS = 60
_MAX_READ = MAX_PROCESSES // 4
_T = TypeVar("_T")
_UNSET = 2**32 - 1
_STATUS = re.compile(rb"\nPPid:\t(\d+)\n.*\nUid:\t\d+\t(\d+)\t.*\nVmExe:\s+[1-9]", re.DOTALL)


class Processes:
    """All times are by `time.monotonic`."""

    def __init__(self, root: bytes) -> None:
        self.limitation: str | None = None
        self.woke_at = -math.inf
        self._names, self._strangers = Names(root), Strangers(root, _read_login)
        self._notices: Notices | None = None
        self._records: Records | None = None
        self._early: list[Notice | Record] = []  # came while others of their time were perhaps still on the way
        try:
            self._notices = Notices()
            self._records = Records()
        except OSError as error:
            lost = "the program of a short command" if self._notices else "most of who made a change"
            source = "perf" if self._notices else "the process connector"
            self.limitation = f"Reports will lack {lost}, because {source} cannot be used: {error.strerror}."
        self._drained_at = self._opened_at = time.monotonic()
        self._table = Table(self._drained_at)
        self._rest, self._knows_all = 1.0, False
        self._schedstat: int | None = None
        with suppress(OSError):
            self._schedstat = os.open("/proc/thread-self/schedstat", os.O_RDONLY)

    def descriptors(self) -> list[int]:
        """To wait for. A ring is readable only when it is half full. In a flood, only the clock counts."""
        return [ring.descriptor for ring in self._records.rings] if self._records and self._rest > SHORTEST_REST else []

    def deadline(self) -> float | None:
        return self._drained_at + self._rest if self._notices else None

    def drain(self) -> None:
        last, self._drained_at = self._drained_at, time.monotonic()
        rate = self._read_kernel() / (seconds := self._drained_at - last)
        longest = LONGEST_REST if self._records else 1.0  # only a ring tells of a sudden rush
        self._rest = max(SHORTEST_REST, min(longest, _NOTICES_IN_A_REST / max(rate, 1)))
        if rate > QUIET_RATE or seconds < 1 or self._notices is None:  # a rush has lulls too
            return
        self._catch_up()
        # A process that stays may end right after a change, or leave a child behind. So read it while it is there.
        pids, self._table.unread = self._table.unread, set()
        if not self._knows_all:
            pids.update([int(name) for name in os.listdir("/proc") if name.isdigit()][:_MAX_READ])  # noqa: PTH208
            self._knows_all = True
        if pids:
            self._read_proc([self._table.get(pid) for pid in pids])

    @contextmanager
    def asleep(self) -> Iterator[None]:
        """Around a wait. Any event that it waits for would have ended it, so none is older than `woke_at`."""
        self.woke_at = -math.inf
        sleeps, awake = self._scheduling()
        yield
        ended = time.monotonic()
        sleeps_after, awake_after = self._scheduling()
        if sleeps_after == sleeps + 1 and math.isfinite(awake + awake_after):  # a stopped process sleeps twice
            self.woke_at = ended - (awake_after - awake) - _WAKING_SECONDS

    def who(self, pid: int, since: float, until: float) -> Who | None:
        """What held for this pid all the time from `since` to `until`, between which the event happened."""
        if pid <= 0:  # the kernel does not tell
            return None
        reading = None
        with suppress(OSError):  # first of all, since it may be about to end
            reading = Reading(time.monotonic(), _read_login(pid), Fact(), Fact())
        if self._notices is None:
            login = reading.login if reading and time.monotonic() - since < _PID_SECONDS else None
            return self._describe(None, {}, None, login, since, until)
        self._catch_up()
        if (process := self._table.writer(pid, since)) is None:
            return None
        if reading:
            self._table.apply_reading(process, reading)
        self._read_proc(_lineage(process))
        if self._table.writer(pid, since) is not process:
            return None
        programs = {self._name(program) for program in during(process.programs, since, until)}
        users = {user.value for user in during(process.users, since, until)}.union(process.thread_users)
        parents = takewhile(bool, (self._name(each.parent_program) for each in _lineage(process)))
        known = {"program": _only(programs), "parents": list(parents) or None}
        return self._describe(process, known, _only(users), self._table.login_of(process, since), since, until)

    def close(self) -> None:
        if self._notices:
            self._notices.socket.close()
        if self._records:
            self._records.close()
        if self._schedstat is not None:
            os.close(self._schedstat)
        self._notices = self._records = self._schedstat = None

    def _scheduling(self) -> tuple[int, float]:
        """How often this thread has gone to sleep, and for how long it has run or waited for a CPU."""
        _, waited, turns = (0, 0, 0) if self._schedstat is None else map(int, os.pread(self._schedstat, 80, 0).split())
        awake = waited / 1e9 + time.thread_time() if turns else math.nan
        return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw, awake

    def _describe(
        self,
        process: Process | None,
        known: dict[str, Any],
        user: int | None,
        login: Login | None,
        since: float,
        until: float,
    ) -> Who | None:
        if user is not None:
            known |= {"user_id": user, "user": self._names.account(user)}
        if login:
            known |= {"login_id": login.user_id, "login": self._names.account(login.user_id), "session": login.session}
        known = {name: value for name, value in known.items() if value is not None}
        if known and until - since < 1:
            known["changed_at"] = format_time(now() - timedelta(seconds=time.monotonic() - until))
        who = cast(Who, known) or None
        return as_stranger(who) if self._strangers.include(process, login, since, until) else who

    def _name(self, program: Program | None) -> str | None:
        if program is None:
            return None
        if isinstance(program.value, MappedFile):
            program.value = self._names.program(program.value)
        return program.value

    def _read_kernel(self) -> float:
        """Returns how much came, in notices."""
        recorded = self._records.read() if self._records else 0
        return recorded / _BYTES_FOR_A_NOTICE + (self._notices.read() if self._notices else 0)

    def _catch_up(self) -> None:
        """Apply all that has happened until now, in its order."""
        table, started = self._table, time.monotonic()
        self._read_kernel()
        notices, has_gap = self._notices.take() if self._notices else ([], False)
        if has_gap:
            table.forget(notices[0][0] if notices else time.monotonic())
            self._early, self._knows_all = [], False
        events = [*self._early, *notices]
        if self._records:
            events += self._records.take()
            table.recorded_since = max(table.recorded_since, self._records.complete_since)
        self._early = []
        for event in sorted(events, key=lambda event: event[0]):
            if event[0] > started:
                self._early.append(event)
            elif isinstance(event, Record):
                table.apply_record(event)
            else:
                table.apply_notice(event)
        if table.lacks_records and self._records and started > self._opened_at + _REOPEN_SECONDS:
            self._opened_at, table.lacks_records = started, False
            with suppress(OSError):
                old, self._records = self._records, Records()
                old.close()

    def _read_proc(self, processes: list[Process]) -> None:
        """What /proc says counts only if no notice has come meanwhile: then it is about the state that we know."""
        table, readings = self._table, {}
        while processes:
            process = processes.pop(0)
            if table.by_pid.get(process.pid) is process and process not in readings:
                with suppress(OSError):  # it is gone
                    readings[process] = reading = self._read_process(process)
                    if reading.parent and reading.parent.login_read is None and len(readings) < _MAX_READ:
                        processes.append(reading.parent)
        self._catch_up()
        for process, reading in readings.items():
            table.apply_reading(process, reading)

    def _read_process(self, process: Process) -> Reading:
        program, user = process.programs[-1][1], process.users[-1][1]
        reading = Reading(time.monotonic(), _read_login(process.pid), program, user)
        if program.value is None or user.value is None or process.parent_program is None:
            # Not /proc/PID/stat, which waits for an exec to end. An exec that is under way has no VmExe.
            name = None
            with suppress(OSError):
                name = None if program.value else self._names.program_of(process.pid)
            if status := _STATUS.search(_read(f"/proc/{process.pid}/status")):
                parent = self._table.get(int(status[1])) if int(status[1]) and not process.parent_program else None
                return reading._replace(name=name, user_id=int(status[2]), parent=parent)
        return reading


def common(whos: Iterable[Who | None]) -> Who | None:
    """What is certain of all these writers. The time is that of the last."""
    each = [cast(dict[str, Any], {} if who is None else who) for who in whos]
    if not each:
        return None
    shared = {name: value for name, value in each[0].items() if all(who.get(name) == value for who in each)}
    if not shared.keys() - {"changed_at"}:
        shared = {}
    elif all("changed_at" in who for who in each):
        shared["changed_at"] = max(who["changed_at"] for who in each)
    merged = cast(Who, shared) or None
    return as_stranger(merged) if all(isinstance(who, Stranger) for who in each) else merged


def _lineage(process: Process) -> list[Process]:
    lineage = [process]
    while len(lineage) < MAX_PARENTS and (parent := lineage[-1].parent):
        lineage.append(parent)
    return lineage


def _only(values: set[_T]) -> _T | None:
    return values.pop() if len(values) == 1 else None


def _read_login(pid: int) -> Login | None:
    login = Login(int(_read(f"/proc/{pid}/loginuid")), int(_read(f"/proc/{pid}/sessionid")))
    return None if _UNSET in login else login


def _read(path: str) -> bytes:
    file = os.open(path, os.O_RDONLY)
    try:
        return os.read(file, 16384)
    finally:
        os.close(file)

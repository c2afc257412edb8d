"""What each process ran, and as whom, over time. It is built from the kernel's notices, and makes no system call."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from tamperline_agent.watch.process_notices import EXEC, EXIT, FORK, UID, Notice
from tamperline_agent.watch.process_records import FORKED, LOADING, MappedFile, Record

MAX_PROCESSES = 6000
MAX_ENDED = 1500
MAX_STATES = 8  # of one process
_T = TypeVar("_T")


@dataclass(slots=True, eq=False)
class Fact(Generic[_T]):
    """A child shares its parent's, so what is learnt later of one holds for both."""

    value: _T | None = None


Program = Fact[MappedFile | str]  # a file, until its name is needed
History = list[tuple[float, Fact[_T]]]  # each holds from its time until the next


class Login(NamedTuple):
    user_id: int
    session: int


@dataclass(slots=True, eq=False)
class Process:
    pid: int
    born: float = -math.inf  # stays so, if its fork was not seen
    ended: float | None = None
    pid_free_since: float = -math.inf  # when the last process with this pid ended
    parent: "Process | None" = None
    parent_program: Program | None = None  # at the fork
    programs: History[MappedFile | str] = field(default_factory=lambda: [(-math.inf, Fact())])
    users: History[int] = field(default_factory=lambda: [(-math.inf, Fact())])  # effective ids
    thread_users: tuple[int, ...] = ()  # that its other threads have changed to
    loading: tuple[float, Program] | None = None  # an exec that has begun
    is_recorded: bool = False  # perf saw its fork
    opens_logins: bool = False  # it has loaded pam_loginuid, so it may have another login than its parent
    login: Login | None = None
    login_read: float | None = None
    login_changed: float = -math.inf  # by when it had gone from one login to another


class Reading(NamedTuple):
    """What /proc said of a process, and which of its facts were the current ones then."""

    at: float
    login: Login | None
    program: Program
    user: Fact[int]
    name: str | None = None
    user_id: int | None = None
    parent: Process | None = None


def during(history: History[_T], since: float, until: float) -> list[Fact[_T]]:
    """All that held at some time in between. An unknown fact stands for what is forgotten."""
    earlier = [fact for at, fact in history if at <= since]
    return (earlier[-1:] or [Fact()]) + [fact for at, fact in history if since < at <= until]


class Table:
    def __init__(self, now: float) -> None:
        self.by_pid: dict[int, Process] = {}
        self.unread: set[int] = set()  # living processes that are new, or run a new program
        self._ended: deque[Process] = deque()
        self.complete_since = now
        self.recorded_since = now  # since when none of perf's records is missing
        self.lacks_records = False  # an exec had none, as on a CPU that was switched on later

    def get(self, pid: int) -> Process:
        return self.by_pid.get(pid) or self.by_pid.setdefault(pid, Process(pid))

    def writer(self, pid: int, since: float) -> Process | None:
        """The only process that has had this pid from then on."""
        process = self.get(pid)
        return process if since >= max(self.complete_since, process.pid_free_since) else None

    def forget(self, now: float) -> None:
        self.by_pid.clear()
        self.unread.clear()
        self._ended.clear()
        self.complete_since, self.recorded_since = now, max(now, self.recorded_since)

    def apply_notice(self, notice: Notice) -> None:
        at, kind, first, second, _, fourth = notice
        if len(self.by_pid) >= MAX_PROCESSES:
            self.forget(at)
        if kind == FORK:
            earlier = self.by_pid.get(fourth)
            free_since = (earlier.ended or at) if earlier else -math.inf
            self.by_pid[fourth] = Process(fourth, born=at, pid_free_since=free_since, parent=self.get(second))
            self.unread.add(fourth)
        elif kind == EXEC:
            self._exec(self.get(second), at)
        elif kind == UID:
            process = self.get(second)
            if first == second:
                _append(process.users, at, Fact(fourth))
            else:
                process.thread_users = tuple({fourth, *process.thread_users})[:2]
        elif kind == EXIT:
            self._exit(self.get(second), at)

    def apply_record(self, record: Record) -> None:
        if record.at < self.recorded_since:
            return
        process = self.get(record.pid)
        if record.kind == FORKED:
            # The notice names the parent, which with CLONE_PARENT is not the process that this one is a copy of.
            creator = process.parent = self.get(record.creator)
            process.parent_program, user = creator.programs[-1][1], creator.users[-1][1]
            process.programs[0] = (-math.inf, process.parent_program)
            if set(creator.thread_users) <= {user.value}:
                process.users[0] = (-math.inf, user)
            process.is_recorded = True
        elif record.kind == LOADING:
            process.loading = (record.at, Fact())
        elif record.file and process.loading:
            # The kernel maps the program first, and then its loader. Names such as [stack] are no files.
            if process.loading[1].value is None and record.file.inode:
                process.loading[1].value = record.file
        elif record.file and record.file.path.endswith(b"/pam_loginuid.so"):
            process.opens_logins = True

    def apply_reading(self, process: Process, reading: Reading) -> None:
        if self.by_pid.get(process.pid) is not process:
            return
        if process.login not in (None, reading.login):
            process.login_changed = reading.at
        process.login, process.login_read = reading.login, reading.at
        if reading.name and process.programs[-1][1] is reading.program and process.loading is None:
            reading.program.value = reading.name
        if reading.user_id is not None and process.users[-1][1] is reading.user:
            reading.user.value = reading.user_id
        if (parent := reading.parent) and self.by_pid.get(parent.pid) is parent:
            process.parent, process.parent_program = parent, parent.programs[-1][1]

    def login_of(self, process: Process, at: float) -> Login | None:
        """Its own if that was read. If not, that of the nearest ancestor from which it must have inherited it."""
        writer = process
        while True:
            is_followed = process.is_recorded and process.born >= self.recorded_since
            if process.login_read is not None:
                may_be_stale = process.login_read < at and process.opens_logins
                return None if may_be_stale or process.login_changed > at else process.login
            if process.opens_logins or not (is_followed or process is writer) or process.parent is None:
                return None
            at, process = process.born, process.parent

    def _exec(self, process: Process, at: float) -> None:
        began, program = process.loading or (-math.inf, Program())
        if process.loading is None and at > self.recorded_since + 1:
            self.lacks_records = True
        _append(process.programs, at, program if began >= self.recorded_since else Fact())
        if set(process.thread_users) - {process.users[-1][1].value}:
            _append(process.users, at, Fact())  # any of the threads may have made the call
        # If another thread than the first makes the call, the kernel has told of the first one's exit.
        process.loading, process.thread_users, process.ended = None, (), None
        self.unread.add(process.pid)

    def _exit(self, process: Process, at: float) -> None:
        process.ended = at
        self.unread.discard(process.pid)
        self._ended.append(process)
        if len(self._ended) > MAX_ENDED and (old := self._ended.popleft()).ended is not None:
            old.parent = None  # or a line of processes that each fork and end would grow for ever
            self.complete_since = max(self.complete_since, old.ended)
            if self.by_pid.get(old.pid) is old:
                del self.by_pid[old.pid]


def _append(history: History[_T], at: float, fact: Fact[_T]) -> None:
    history.append((at, fact))
    del history[:-MAX_STATES]

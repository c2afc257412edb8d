"""Worker processes. Only they touch the watched files, so a call that never returns costs a worker and not the scan."""

import gc
import mmap
import os
import pickle
import select
import signal
import struct
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any, BinaryIO, NoReturn

from tamperline_terminal.errors import CommandError

PATIENCE_SECONDS = 30.0
TICK_SECONDS = 0.05
_MOST_TASKS_IN_A_JOB = 16
_JOBS_AHEAD = 4  # for each worker
# A worker's sign of life, in shared memory: a counter, the task that it is at, and the name that it is about to touch.
_BOARD = struct.Struct("<QI256p")

Mark = Callable[[bytes], None]
# Gets a task, and the names at which earlier attempts hung. It calls the mark before each step that could hang.
Work = Callable[[Any, frozenset[bytes]], Any]


@dataclass
class _Job:
    tasks: list[Any]
    hung: dict[int, frozenset[bytes]] = field(default_factory=dict)
    results: list[Any] | None = None


class Workers:
    """Results come in the order of the tasks, whatever the timing. So the same tree always gives the same reports."""

    def __init__(self, most: int, prepare: Callable[[Mark], Work], *, niceness: int = 0) -> None:
        self._most, self._prepare, self._niceness = most, prepare, niceness
        self._idle: list[_Worker] = []
        self._busy: dict[_Worker, _Job] = {}
        self._unassigned: deque[_Job] = deque()

    def close(self) -> None:
        for worker in self._idle:
            worker.end(wait=True)
        for worker in self._busy:
            worker.end(wait=False)

    def results(self, queue: deque[Any], task_of: Callable[[Any], Any]) -> Iterator[tuple[Any, Any] | None]:
        """Each item with its result. The caller may add to the queue meanwhile.

        While there is no result, it yields None at each tick.
        """
        under_way: deque[tuple[list[Any], _Job]] = deque()
        while under_way or queue:
            while len(under_way) < _JOBS_AHEAD * self._most and queue:
                size = min(_MOST_TASKS_IN_A_JOB, 1 + len(queue) // (_JOBS_AHEAD * self._most))
                items = [queue.popleft() for _ in range(size)]
                under_way.append((items, job := _Job(list(map(task_of, items)))))
                self._unassigned.append(job)
            items, job = under_way.popleft()
            self._collect(0)
            while job.results is None:
                if not self._collect(TICK_SECONDS):
                    yield None
            yield from zip(items, job.results, strict=True)

    def _collect(self, seconds: float) -> bool:
        """Whether any job has been finished."""
        self._assign()
        poll = select.poll()
        for worker in self._busy:
            poll.register(worker.answers, select.POLLIN)
        ready = {descriptor for descriptor, _ in poll.poll(seconds * 1000)}
        for worker, job in list(self._busy.items()):
            if worker.answers.fileno() in ready:
                job.results = worker.receive()
            elif not worker.is_stuck():
                continue
            del self._busy[worker]
            if job.results is None:
                self._give_up(worker, job)
            else:
                self._idle.append(worker)
        self._assign()
        return bool(ready)

    def _assign(self) -> None:
        while self._unassigned and len(self._busy) < self._most:
            worker = self._idle.pop() if self._idle else _Worker(self._prepare, self._niceness)
            self._busy[worker] = job = self._unassigned.popleft()
            worker.send(job)

    def _give_up(self, worker: "_Worker", job: _Job) -> None:
        """Another worker does the job again, but for the name at which this one hung or died."""
        _, index, name = _BOARD.unpack(worker.board)
        worker.end(wait=False)
        if name in job.hung.get(index, ()):
            raise CommandError("the scan's worker processes keep dying; is the host out of memory?")
        job.hung[index] = job.hung.get(index, frozenset()) | {name}
        self._unassigned.appendleft(job)


class _Worker:
    def __init__(self, prepare: Callable[[Mark], Work], niceness: int) -> None:
        self.board = mmap.mmap(-1, _BOARD.size)
        self._last_sign, self._last_sign_at = b"", 0.0
        (their_jobs, jobs), (answers, their_answers) = os.pipe(), os.pipe()
        with warnings.catch_warnings(action="ignore"):  # of the progress bar's thread, whose locks no worker needs
            self._pid = os.fork()
        if not self._pid:
            os.nice(niceness)
            _serve(prepare, their_jobs, their_answers, self.board)
        os.close(their_jobs)
        os.close(their_answers)
        self._jobs: BinaryIO = os.fdopen(jobs, "wb")
        self.answers: BinaryIO = os.fdopen(answers, "rb")

    def send(self, job: _Job) -> None:
        self.board[:] = bytes(_BOARD.size)
        self._last_sign = b""
        with suppress(BrokenPipeError):  # it has died, as `receive` will find
            pickle.dump((job.tasks, job.hung), self._jobs)
            self._jobs.flush()

    def receive(self) -> list[Any] | None:
        """None if it has died."""
        try:
            answer: list[Any] | str = pickle.load(self.answers)  # noqa: S301 - from our own child
        except (EOFError, pickle.UnpicklingError):
            return None
        if isinstance(answer, str):
            raise RuntimeError(f"a worker failed:\n{answer}")
        return answer

    def is_stuck(self) -> bool:
        if self.board[:] != self._last_sign:
            self._last_sign, self._last_sign_at = self.board[:], time.monotonic()
        return time.monotonic() - self._last_sign_at > PATIENCE_SECONDS

    def end(self, *, wait: bool) -> None:
        """One that hangs in the kernel may outlast even this signal."""
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0 if wait else os.WNOHANG)
        with suppress(BrokenPipeError):
            self._jobs.close()
        self.answers.close()


def _serve(prepare: Callable[[Mark], Work], jobs: int, answers: int, board: mmap.mmap) -> NoReturn:
    """A worker's whole life. It ends with the pipe, also if the scan is killed."""
    try:
        gc.disable()  # or it might close, for the parent's objects, descriptors that have become ours
        _close_all_but(jobs, answers)
        index, ticks, write = 0, count(1), _BOARD.pack_into

        def mark(name: bytes) -> None:
            write(board, 0, next(ticks), index, name)

        work = prepare(mark)
        with os.fdopen(jobs, "rb") as incoming, os.fdopen(answers, "wb") as outgoing:
            while True:
                tasks, hung = pickle.load(incoming)  # noqa: S301 - from our own parent
                results = []
                try:
                    for index, task in enumerate(tasks):
                        mark(b"")
                        results.append(work(task, hung.get(index, frozenset())))
                    pickle.dump(results, outgoing)
                except Exception:  # noqa: BLE001 - a bug of ours, which the parent shows
                    import traceback

                    pickle.dump(traceback.format_exc(), outgoing)
                outgoing.flush()
    finally:
        os._exit(0)


def _close_all_but(*kept: int) -> None:
    """A worker that hangs must not hold the baseline's lock, or the pipe from which cron reads our output."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in {0, 1, 2} - set(kept):
        os.dup2(nowhere, stream)
    for name in os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else range(1024):  # noqa: PTH112, PTH208
        if int(name) > 2 and int(name) not in kept:
            with suppress(OSError):
                os.close(int(name))

"""Lambda's part: pools of worker processes, with time-outs and asynchronous invocation."""

import json
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from tamperline_local import worker
from tamperline_local.payload_limits import AnswerRefused, check_event, invoke_within_limits
from tamperline_local.template import Function
from tamperline_terminal.output import warn

MAX_WORKERS = 4  # for each function; further requests wait their turn
MAX_WORKERS_FOR_WAKE_UPS = 2  # as many as the relay gets on AWS


class InvocationFailed(Exception):
    """The handler raised, timed out or died, or Lambda would not take its answer."""


class _Worker:
    def __init__(self, function: Function, environment: Mapping[str, str], log: Path) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs, log.open("ab") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-uP", worker.__file__, str(theirs.fileno()), function.code, function.handler],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the stack, which then stops its parts in order
            )
        self._answers = self._socket.makefile("rb")

    def invoke(self, event: object, timeout: int) -> dict[str, Any]:
        self._socket.settimeout(timeout)
        self._socket.sendall(json.dumps([time.time() + timeout, event]).encode() + b"\n")
        answer: dict[str, Any] = json.loads(self._answers.readline())
        return answer

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._answers.close()
        self._socket.close()


class Pool:
    def __init__(self, function: Function, environment: Mapping[str, str], log: Path) -> None:
        self.function = function
        self._environment = {**environment, "AWS_LAMBDA_FUNCTION_NAME": function.name}
        self._log = log
        queued = sum(source.concurrency for source in function.sources) + MAX_WORKERS_FOR_WAKE_UPS * len(
            function.topics
        )
        most = MAX_WORKERS + queued  # a queue never starves the routes
        size = min(function.concurrency or most, most) if function.routes else MAX_WORKERS_FOR_WAKE_UPS
        self._slots = threading.Semaphore(size)
        background = MAX_WORKERS_FOR_WAKE_UPS if function.topics else size
        self._background = ThreadPoolExecutor(background, thread_name_prefix=function.name)
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._workers: set[_Worker] = set()
        self._queued: set[str] = set()
        self._closed = False

    def warm(self) -> None:
        with self._lock:
            self._idle.append(self._spawn())

    def invoke(self, event: object) -> Any:
        try:
            return invoke_within_limits(self._run, event)
        except AnswerRefused as refusal:
            with self._log.open("a") as log:  # the handler's own line tells of a success
                print(f"[ERROR] {refusal}", file=log)
            raise InvocationFailed(str(refusal)) from None

    def _run(self, event: object) -> Any:
        with self._slots:
            taken = self._take()
            try:
                answer = taken.invoke(event, self.function.timeout)
            except (OSError, ValueError) as error:
                self._retire(taken)
                raise InvocationFailed(f"{self.function.name} timed out or died; see {self._log}") from error
            with self._lock:
                self._idle.append(taken)
        if "error" in answer:
            raise InvocationFailed(answer["error"])
        return answer["result"]

    def invoke_later(self, event: object) -> None:
        """An event that is still waiting stands for its twins too, so a burst of wake-ups builds no queue."""
        check_event(event, asynchronous=True)
        key = json.dumps(event)

        def run() -> None:
            with self._lock:
                self._queued.remove(key)
            try:
                self.invoke(event)
            except InvocationFailed as failure:
                if not self._closed:
                    warn(f"{self.function.name} failed: {failure}")

        with self._lock:
            if key not in self._queued and not self._closed:
                self._queued.add(key)
                self._background.submit(run)

    def process_ids(self, *, only_busy: bool = False) -> list[int]:
        with self._lock:
            return [each.process.pid for each in self._workers if not (only_busy and each in self._idle)]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            workers = list(self._workers)
        for each in workers:
            self._retire(each)
        self._background.shutdown(cancel_futures=True)

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise InvocationFailed("the stack is stopping")
            while self._idle:
                taken = self._idle.pop()
                if taken.process.poll() is None:
                    return taken
                self._workers.discard(taken)
                taken.stop()
            return self._spawn()

    def _spawn(self) -> _Worker:
        spawned = _Worker(self.function, self._environment, self._log)
        self._workers.add(spawned)
        return spawned

    def _retire(self, retired: _Worker) -> None:
        retired.stop()
        with self._lock:
            self._workers.discard(retired)

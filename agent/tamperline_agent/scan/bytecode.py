"""Python's cached bytecode. It may come, change and go in silence, as long as its source compiles to it.

Only this Python's own can be checked. Nothing is run or unmarshalled, and only a worker compiles.
"""

import marshal
import os
import re
import resource
import signal
import stat
import sys
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from hashlib import sha256
from importlib.util import MAGIC_NUMBER

from tamperline.watching.watch import PATH
from tamperline_agent.scan import marshalled
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.entry import PLAIN_FILE, PLAIN_MARK
from tamperline_agent.scan.names import text
from tamperline_agent.scan.observe import RUNNABLE
from tamperline_agent.scan.packages.tree import Tree
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.scan.workers import Mark, Workers
from tamperline_terminal.decoding import MIB

SECONDS_FOR_ONE, SECONDS_FOR_ALL = 10.0, 600.0
_MAX_BYTES, _MAX_MEMORY = 8 * MIB, 2048 * MIB
_CACHED = re.compile(
    r"(?s)(?P<folder>.*)/__pycache__/(?P<module>[^/]+?)\.(?P<python>[a-z]+-?[0-9]+)(\.opt-(?P<level>[12]))?\.pyc"
)
# By the source's time, or by its hash. The third sort is never held against its source, so it would outlast a fix.
_STARTS = (MAGIC_NUMBER + b"\0\0\0\0", MAGIC_NUMBER + b"\3\0\0\0")
_HEADER_BYTES = 16
_SHARED = stat.S_IWGRP | stat.S_IWOTH

Change = tuple[Sighting, Comparison]


def is_ours(path: str) -> bool:
    """Whether this Python would keep bytecode under that name."""
    cached = path.endswith(".pyc") and _CACHED.fullmatch(path)
    return bool(cached and cached["python"] == sys.implementation.cache_tag)


def excused_if_gone(sighting: Sighting, comparison: Comparison) -> Comparison:
    """Any Python's bytecode may go, since that only makes it read the source."""
    is_excused = not sighting.record and _is_bytecode(sighting) and _CACHED.fullmatch(text(sighting.path))
    return comparison._replace(violation=None) if is_excused else comparison


def needs_a_check(sighting: Sighting, comparison: Comparison) -> bool:
    has_new_content = comparison.violation and comparison.violation["change"] in ("added", "modified")
    return bool(has_new_content) and _is_bytecode(sighting) and is_ours(text(sighting.path))


def checked(changes: Sequence[Change], root: bytes) -> Iterator[Change | None]:
    """Each of them, without its violation if it is harmless; and None as a sign that time passes.

    What cannot be checked in time keeps its violation.
    """
    with closing(Workers(1, partial(_Compiler, root, time.monotonic() + SECONDS_FOR_ALL))) as workers:
        for done in workers.results(deque(changes), task_of=_task):
            if not done:
                yield None
                continue
            (sighting, comparison), is_harmless = done
            yield sighting, comparison._replace(violation=None) if is_harmless else comparison


def _is_bytecode(sighting: Sighting) -> bool:
    """A readable file without capabilities, before and after."""
    records = filter(None, (sighting.stored, sighting.record))
    return sighting.path.endswith(b".pyc") and sighting.view == PATH and all(each[:1] == PLAIN_MARK for each in records)


def _task(change: Change) -> tuple[str, bytes | None]:
    return text(change[0].path), change[0].record


class _Compiler:
    """In a worker of its own, which a source may cost its life."""

    def __init__(self, root: bytes, deadline: float, _mark: Mark) -> None:
        self._tree, self._deadline = Tree(root), deadline
        warnings.simplefilter("ignore")
        signal.signal(signal.SIGALRM, signal.SIG_DFL)  # which ends it even inside the compiler
        for limit, most in ((resource.RLIMIT_DATA, _MAX_MEMORY), (resource.RLIMIT_CORE, 0)):
            with suppress(ValueError):  # it is lower already
                resource.setrlimit(limit, (most, most))

    def __call__(self, task: tuple[str, bytes | None], hung: frozenset[bytes]) -> bool:
        path, record = task
        if hung or not record or time.monotonic() > self._deadline:
            return False
        signal.setitimer(signal.ITIMER_REAL, SECONDS_FOR_ONE)
        try:
            return self._is_true(path, record)
        except Exception:  # noqa: BLE001 - no source, or one that does not compile, or no bytecode: it is reported
            return False
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _is_true(self, path: str, record: bytes) -> bool:
        _, mode, owner, _, digest = PLAIN_FILE.unpack(record)
        content, _ = self._read(path)
        cached = _CACHED.fullmatch(path)
        if not cached or sha256(content).digest() != digest or not content.startswith(_STARTS):
            return False
        name = f"{cached['folder']}/{cached['module']}.py"
        (source, status), folder = self._read(name), self._tree.status(cached["folder"])
        # Whoever may write to it could have changed the module before, too.
        is_in_good_hands = folder and (owner in (0, status.st_uid, folder.st_uid) or folder.st_mode & _SHARED)
        if not is_in_good_hands or mode & (RUNNABLE | _SHARED & ~status.st_mode):
            return False
        code = compile(source, name, "exec", dont_inherit=True, optimize=int(cached["level"] or 0))
        expected, found = marshal.dumps(code), content[_HEADER_BYTES:]
        return found == expected or marshalled.digest(found) == marshalled.digest(expected)

    def _read(self, path: str) -> tuple[bytes, os.stat_result]:
        with self._tree.opened(path) as file:
            status = os.fstat(file.fileno())
            if status.st_size > _MAX_BYTES:
                raise ValueError("it is too large")
            return file.read(status.st_size), status  # so a link into /proc reads nothing

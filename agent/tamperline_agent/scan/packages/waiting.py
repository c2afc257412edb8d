"""Keeping out of a running package manager's way. Its locks are only looked at, so it never has to wait for us."""

import fcntl
import os
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import NamedTuple

from tamperline_agent.scan.delivery import derived_key
from tamperline_agent.scan.packages import dpkg, rpm
from tamperline_agent.scan.packages.tree import Tree, Unusable

MOST_SECONDS = 600.0  # of one scan
PAUSE_SECONDS = 1.0
_FLOCK = struct.Struct("hhqqi0q")  # type, whence, start, length and pid


class FileStamp(NamedTuple):
    path: str
    inode: int
    size: int
    changed_at: int


Stamp = list[FileStamp]  # of the package database


class Disturbed(Exception):
    """A package manager has been at work since the scan began, so what the scan has seen may be half done."""


class Waiter:
    def __init__(self, tree: Tree, warn: Callable[[str], None]) -> None:
        self._tree, self._warn = tree, warn
        self._seconds_left, self._calm_needed = MOST_SECONDS, 0.0
        self._is_patient = True

    def check(self, stamp: Stamp) -> None:
        """Call it between seeing a change and acting on that. It raises Disturbed if the scan must begin again."""
        if self._is_patient and (held_lock(self._tree) or stamp_of(self._tree) != stamp):
            raise Disturbed

    def wait(self, meanwhile: Callable[[], None]) -> None:
        """Each time, it asks for a longer calm. So a playbook's many runs of apt count as one.

        `meanwhile` may take all of a pause.
        """
        if lock := held_lock(self._tree):
            self._warn(f"waiting for the package manager that holds {lock}")
        stamp, calm = stamp_of(self._tree), 0.0
        while (lock or calm < self._calm_needed) and self._seconds_left > 0:
            began = monotonic()
            meanwhile()
            sleep(max(0.0, began + PAUSE_SECONDS - monotonic()))
            self._seconds_left -= max(PAUSE_SECONDS, monotonic() - began)
            lock, earlier, stamp = held_lock(self._tree), stamp, stamp_of(self._tree)
            calm = 0.0 if lock or stamp != earlier else calm + PAUSE_SECONDS
        self._calm_needed = 2 * self._calm_needed + PAUSE_SECONDS
        if self._seconds_left <= 0:
            self._is_patient = False
            self._warn("no longer waiting for the package manager, so some of its work may be reported")


def stamp_of(tree: Tree) -> Stamp:
    stamp = []
    for file in (*dpkg.FILES, *rpm.FILES):
        with suppress(Unusable):  # whoever reads it will say why
            status = tree.status(file)
            if status and (status.st_size or not file.endswith("-wal")):  # reading makes SQLite's log, and touches it
                changed_at = status.st_mtime_ns if file.endswith("-wal") else status.st_ctime_ns
                stamp.append(FileStamp(file, status.st_ino, status.st_size, changed_at))
    return stamp


def digest_of(stamp: Stamp) -> str:
    return derived_key("", stamp)


def held_lock(tree: Tree, locks: Sequence[str] = (*dpkg.LOCKS, *rpm.LOCKS)) -> str | None:
    """One of our ancestors, such as apt running a hook, waits for us."""
    for lock in locks:
        if any(pid not in _ancestors() for pid in holders(tree, [lock])):
            return lock
    return None


def holders(tree: Tree, locks: Sequence[str] = (*dpkg.LOCKS, *rpm.LOCKS)) -> Iterator[int]:
    """Their pids. One that cannot be told is below 1."""
    for lock in locks:
        with suppress(OSError, Unusable):
            if (holder := _holder(tree, lock)) is not None:
                yield holder


def _holder(tree: Tree, lock: str) -> int | None:
    """Only a write lock on a file that no other user can write counts. Anyone can take a read lock on rpm's."""
    status = tree.status(lock)
    if not status or status.st_uid not in (0, os.geteuid()) or status.st_mode & 0o022:
        return None
    try:
        with tree.opened(lock) as file:
            answer = fcntl.fcntl(file, fcntl.F_GETLK, _FLOCK.pack(fcntl.F_RDLCK, os.SEEK_SET, 0, 0, 0))
    except PermissionError:  # only root can open dpkg's
        file_id = f"{os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino}"
        held = re.search(rf"(?m)^\d+: POSIX +ADVISORY +WRITE +(\d+) {file_id} ", Path("/proc/locks").read_text())
        return int(held[1]) if held else None
    kind, *_, pid = _FLOCK.unpack(answer)
    return int(pid) if kind == fcntl.F_WRLCK else None


def _ancestors() -> Iterator[int]:
    pid = os.getppid()
    with suppress(OSError):
        while pid:
            yield pid
            pid = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[1])

"""Keeping out of a running package manager's way. Its locks are only looked at, so it never has to wait for us."""

import fcntl
import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from time import sleep
from typing import NamedTuple

from tamperline_agent.scan.packages import dpkg, rpm
from tamperline_agent.scan.packages.tree import Tree, Unusable

MOST_SECONDS, MOST_RESTARTS = 600.0, 5  # of one scan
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
        self._seconds_left, self._restarts_left = MOST_SECONDS, MOST_RESTARTS
        self._is_patient = True

    def check(self, stamp: Stamp) -> None:
        """Call it between seeing a change and acting on that. It raises Disturbed if the scan must begin again."""
        if self._is_patient and (self._held_lock() or self.stamp() != stamp):
            raise Disturbed

    def wait(self, meanwhile: Callable[[], None]) -> None:
        self._restarts_left -= 1
        if lock := self._held_lock():
            self._warn(f"waiting for the package manager that holds {lock}")
        while lock and self._seconds_left > 0:
            meanwhile()
            sleep(PAUSE_SECONDS)
            self._seconds_left -= PAUSE_SECONDS
            lock = self._held_lock()
        if lock or not self._restarts_left:
            self._is_patient = False
            self._warn("no longer waiting for the package manager, so some of its work may be reported")

    def stamp(self) -> Stamp:
        stamp = []
        for file in (*dpkg.FILES, *rpm.FILES):
            with suppress(Unusable):  # whoever reads it will say why
                status = self._tree.status(file)
                if status and (
                    status.st_size or not file.endswith("-wal")
                ):  # reading makes SQLite's log, and touches it
                    changed_at = status.st_mtime_ns if file.endswith("-wal") else status.st_ctime_ns
                    stamp.append(FileStamp(file, status.st_ino, status.st_size, changed_at))
        return stamp

    def _held_lock(self) -> str | None:
        """One of our ancestors, such as apt running a hook, waits for us."""
        for lock in (*dpkg.LOCKS, *rpm.LOCKS):
            with suppress(OSError, Unusable):
                if (holder := self._holder(lock)) is not None and holder not in _ancestors():
                    return lock
        return None

    def _holder(self, lock: str) -> int | None:
        """Only a write lock on a file that no other user can write counts. Anyone can take a read lock on rpm's."""
        status = self._tree.status(lock)
        if not status or status.st_uid not in (0, os.geteuid()) or status.st_mode & 0o022:
            return None
        try:
            with self._tree.opened(lock) as file:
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

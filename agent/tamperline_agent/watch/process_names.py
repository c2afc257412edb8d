"""The names of programs and accounts. Nothing here waits for a server or for a user's process."""

import mmap
import os
import re
import stat
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from tamperline.violations.details import MAX_NAME, MAX_PROGRAM
from tamperline_agent.scan.mounts import Mounts
from tamperline_agent.scan.names import inside
from tamperline_agent.watch.process_records import MappedFile

UNVERIFIED = " (unverified)"  # the process called its program so, but that file is not at this path
_MAX_PASSWD = 4 << 20
_MOUNTS_SECONDS = 60


class Names:
    def __init__(self, root: bytes) -> None:
        self._root = root
        self._closed: dict[bytes, str] = {}
        self._closed_until = 0.0
        self._accounts: dict[int, bytes] = {}
        self._passwd: tuple[int, ...] = ()

    def account(self, user_id: int) -> str | None:
        """From /etc/passwd alone: a directory service may not answer."""
        with suppress(OSError), ExitStack() as opened:
            file = self._open(self._root, b"/etc/passwd", opened)
            status = os.fstat(file)
            if (version := (status.st_ino, status.st_ctime_ns, status.st_size)) != self._passwd:
                with Path(f"/proc/self/fd/{file}").open("rb") as passwd:
                    found = re.findall(rb"(?m)^([^:#+\s][^:\n]*):[^:\n]*:([0-9]{1,10}):", passwd.read(_MAX_PASSWD))
                self._accounts, self._passwd = {int(number): name for name, number in reversed(found)}, version
            if (name := self._accounts.get(user_id)) and len(text := _text(name)) <= MAX_NAME:
                return text
        return None

    def program(self, file: MappedFile) -> str:
        return self._checked(file.path, file)

    def program_of(self, pid: int) -> str:
        link = b"/proc/%d/exe" % pid
        return self._checked(os.readlink(link), link)  # noqa: PTH115

    def _checked(self, path: bytes, running: MappedFile | bytes) -> str:
        """In a container or a namespace of its own, a process can give any file any path."""
        name = _text(inside(path, self._root) or path)
        if len(name) <= MAX_PROGRAM:
            if name.endswith(" (deleted)"):  # as the kernel calls it, also if it never was on a disk
                return name
            for root in dict.fromkeys((self._root, b"")):
                with suppress(OSError, ValueError), ExitStack() as opened:
                    if _is_same(self._open(root, path, opened), running):
                        return name
        return name[: MAX_PROGRAM - len(UNVERIFIED)] + UNVERIFIED

    def _open(self, root: bytes, path: bytes, opened: ExitStack) -> int:
        """A regular file, only to refer to it, by way of no link and no remote file system."""
        if time.monotonic() > self._closed_until:
            self._closed, self._closed_until = Mounts().closed, time.monotonic() + _MOUNTS_SECONDS
        reached = root
        opened.callback(os.close, file := os.open(root or b"/", os.O_PATH))
        for part in path.split(b"/")[1:]:
            if (reached := reached + b"/" + part) in self._closed:
                raise FileNotFoundError
            opened.callback(os.close, file := os.open(part, os.O_PATH | os.O_NOFOLLOW, dir_fd=file))
        if not stat.S_ISREG(os.fstat(file).st_mode):
            raise FileNotFoundError
        return file


def _is_same(file: int, running: MappedFile | bytes) -> bool:
    status = os.fstat(file)
    if isinstance(running, bytes):
        return os.path.samestat(status, os.stat(running))  # noqa: PTH116
    if status.st_ino != running.inode or status.st_dev == running.device:
        return status.st_ino == running.inode
    # On btrfs and overlayfs, a mapping names another device than `stat` does. So compare with a mapping of our own.
    with ExitStack() as opened:
        opened.callback(os.close, readable := os.open(f"/proc/self/fd/{file}", os.O_RDONLY | os.O_NONBLOCK))
        opened.enter_context(mmap.mmap(readable, 1, prot=mmap.PROT_READ))
        ours = b" r--s 00000000 %02x:%02x %d " % (os.major(running.device), os.minor(running.device), running.inode)
        return ours in Path("/proc/self/maps").read_bytes()


def _text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")

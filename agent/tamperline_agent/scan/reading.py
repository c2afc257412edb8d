"""Opening and hashing what someone may be changing at this very moment. Nothing here follows a link, or waits."""

import errno
import os
from collections.abc import Callable, Iterable
from hashlib import sha256
from stat import S_ISREG

from tamperline_agent.scan.entry import PLAIN_FILE, PLAIN_MARK

SMALL = 256 << 10
# Without O_NONBLOCK, a FIFO or a lease would make `open` wait.
AS_FILE = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
AS_FOLDER = AS_FILE | os.O_DIRECTORY
_AS_STEP = AS_FOLDER | getattr(os, "O_PATH", 0)  # needs no right to list it
_CAPABILITY = "security.capability"
_list_attributes: Callable[[int], list[str]] = getattr(os, "listxattr", lambda _: [])


class Folders:
    """Opens a folder one name at a time. So no link is passed, no path is too long, and one descriptor is enough."""

    def __init__(self, root: bytes) -> None:
        self._root = root or b"/"
        self._path, self._descriptor = b"", os.open(self._root, _AS_STEP)

    def close(self) -> None:
        os.close(self._descriptor)

    def open(self, path: bytes) -> int:
        """The descriptor is good until the next call."""
        if path != self._path and not path.startswith(self._path + b"/"):
            self._move(b"", os.open(self._root, _AS_STEP))
        for name in path[len(self._path) :].split(b"/")[1:]:
            self._move(self._path + b"/" + name, os.open(name, _AS_STEP, dir_fd=self._descriptor))
        return self._descriptor

    def last_change(self) -> int:
        """The ctime of the last folder that could be opened."""
        return os.fstat(self._descriptor).st_ctime_ns

    def _move(self, path: bytes, descriptor: int) -> None:
        os.close(self._descriptor)
        self._path, self._descriptor = path, descriptor


def plain_files(
    folder: int, names: Iterable[bytes], most: int, mark: Callable[[bytes], None]
) -> tuple[dict[bytes, bytes], list[int]]:
    """The records and ctimes of those that are small, ordinary files. The others need a closer look.

    A scan spends nearly all of its time in this loop.
    """
    records, times = {}, []
    open_, fstat, read, close, pack = os.open, os.fstat, os.read, os.close, PLAIN_FILE.pack
    for name in names:
        mark(name)
        try:
            file = open_(name, AS_FILE, dir_fd=folder)
            try:
                status = fstat(file)
                mode, size = status.st_mode, status.st_size
                if size <= most and S_ISREG(mode) and _CAPABILITY not in _list_attributes(file):
                    content = read(file, size + 1)
                    if len(content) == size:
                        records[name] = pack(PLAIN_MARK, mode, status.st_uid, status.st_gid, sha256(content).digest())
                        times.append(status.st_ctime_ns)
            finally:
                close(file)
        except Exception:  # noqa: BLE001, S112 - the closer look will say why
            continue
    return records, times


def digest(file: int, status: os.stat_result, sign_of_life: Callable[[], None]) -> bytes:
    """A file that is written to meanwhile is read once more. Then what was read counts, so that writing hides nothing.

    Reading ends at the size that it had when it was opened, or twice that, however it grows.
    """
    first = _digest(file, status.st_size, sign_of_life)
    after = os.fstat(file)
    if (after.st_size, after.st_ctime_ns) == (status.st_size, status.st_ctime_ns):
        return first
    return _digest(file, min(after.st_size, 2 * status.st_size), sign_of_life)


def _digest(file: int, size: int, sign_of_life: Callable[[], None]) -> bytes:
    hashed, left = sha256(), max(size, SMALL)  # some file systems give a size of zero
    buffer = memoryview(bytearray(SMALL))
    os.lseek(file, 0, os.SEEK_SET)
    while left and (length := os.readv(file, [buffer[:left]])):
        hashed.update(buffer[:length])
        left -= length
        sign_of_life()
    return hashed.digest()


def capabilities(file: int) -> bytes:
    try:
        return os.getxattr(file, _CAPABILITY) if hasattr(os, "getxattr") else b""
    except OSError as error:
        if error.errno in (errno.ENODATA, errno.ENOTSUP, errno.EOVERFLOW):  # the last: they hold in another namespace
            return b""
        raise

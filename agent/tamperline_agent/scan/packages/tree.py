"""Reading a file by its path inside the scanned root. No link leads out of that, and no FIFO makes us wait."""

import os
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import BinaryIO

from tamperline.watching.watch import raw
from tamperline_agent.scan import links, reading
from tamperline_agent.scan.mounts import Mounts
from tamperline_terminal.decoding import MIB, PastLimit, read_rest

MAX_BYTES = 64 * MIB
_NOT_THERE = (FileNotFoundError, NotADirectoryError)


class Unusable(Exception):
    """Says which file of a package database cannot be used, and why."""


class Tree:
    def __init__(self, root: bytes) -> None:
        self.root, self._mounts = root, Mounts(root)

    def real(self, path: str) -> bytes:
        return links.follow(raw(path), self._mounts).real

    def status(self, path: str) -> os.stat_result | None:
        try:
            with _blaming(path):
                return os.lstat(self.root + self.real(path))
        except _NOT_THERE:
            return None

    def names(self, folder: str) -> list[str]:
        try:
            with _blaming(folder), self._descriptor(folder, reading.AS_FOLDER) as descriptor:
                return os.listdir(descriptor)  # noqa: PTH208 - no path
        except _NOT_THERE:
            return []

    def text(self, path: str) -> str:
        """Empty if the file is not there."""
        try:
            with _blaming(path), self.opened(path) as file:
                return read_rest(file, MAX_BYTES).decode("utf-8", "surrogateescape")
        except _NOT_THERE:
            return ""

    @contextmanager
    def opened(self, path: str) -> Iterator[BinaryIO]:
        with self._descriptor(path, reading.AS_FILE) as descriptor, open(descriptor, "rb", closefd=False) as file:
            yield file

    @contextmanager
    def _descriptor(self, path: str, flags: int) -> Iterator[int]:
        parent, _, name = self.real(path).rpartition(b"/")
        with closing(reading.Folders(self.root)) as folders:
            folder = folders.open(parent)
            if flags == reading.AS_FILE and not stat.S_ISREG(os.lstat(name, dir_fd=folder).st_mode):
                raise Unusable(f"{path} is not a regular file")  # merely opening a device can set it off
            descriptor = os.open(name, flags, dir_fd=folder)
        try:
            yield descriptor
        finally:
            os.close(descriptor)


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    try:
        yield
    except _NOT_THERE:
        raise
    except OSError as error:
        raise Unusable(f"{path} cannot be read: {error.strerror}") from None
    except PastLimit as limit:
        raise Unusable(f"{path} {limit}") from None

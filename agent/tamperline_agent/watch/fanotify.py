"""The kernel's file events. An event names a folder and a file by their handles, so reading one opens nothing."""

import ctypes
import errno
import os
import select
import struct
from collections.abc import Iterator
from typing import NamedTuple

MODIFY, ATTRIB, CLOSE_WRITE, MOVED_FROM, MOVED_TO, CREATE, DELETE = 0x2, 0x4, 0x8, 0x40, 0x80, 0x100, 0x200
OVERFLOW, ON_CHILD, ON_FOLDER = 0x4000, 0x8000000, 0x40000000
WRITES, NAMES = MODIFY | ATTRIB | CLOSE_WRITE, MOVED_FROM | MOVED_TO | CREATE | DELETE

ADD, REMOVE, _FLUSH = 0x1, 0x2, 0x80
IGNORED = 0x20 | 0x40  # the mask is of events to leave out, also after a write
_GROUP = 0x1 | 0x2 | 0x200 | 0x400 | 0x800  # closed on exec, never waits; reports the file, its folder and its name
_AT_CWD, _AT_EMPTY_PATH, _AT_HANDLE_FID = -100, 0x1000, 0x200
_EVENT, _RECORD, _SIZE = struct.Struct("=IxxHQxxxxi"), struct.Struct("=BxH8xI"), struct.Struct("=I")
_OF_FILE, _HANDLE_AT, _MAX_HANDLE = 1, 12, 128
_READ, _LONGEST_EVENT = 8192, 640

libc = ctypes.CDLL(None, use_errno=True)


class Event(NamedTuple):
    mask: int
    pid: int  # 0 without privilege
    folder: bytes
    name: bytes  # "." for the folder itself
    file: bytes


class Group:
    """A queue of events in the kernel, and the marks that feed it."""

    def __init__(self) -> None:
        if not hasattr(libc, "fanotify_init"):
            raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
        self.descriptor = _checked(libc.fanotify_init(_GROUP, os.O_RDONLY))

    def mark(self, file: int, mask: int, how: int = ADD) -> None:
        _checked(libc.fanotify_mark(self.descriptor, how, ctypes.c_uint64(mask), _AT_CWD, path_to(file)))

    def unmark_all(self) -> None:
        _checked(libc.fanotify_mark(self.descriptor, _FLUSH, ctypes.c_uint64(0), _AT_CWD, None))

    def read(self) -> tuple[list[Event], bool]:
        """Some events, and whether they were all."""
        try:
            data = os.read(self.descriptor, _READ)
        except BlockingIOError:
            return [], True
        return list(_events(data)), len(data) < _READ - _LONGEST_EVENT

    def has_events(self) -> bool:
        poll = select.poll()
        poll.register(self.descriptor, select.POLLIN)
        return bool(poll.poll(0))


def path_to(file: int) -> bytes:
    """Leads to what was opened with O_PATH, whatever has its name by now."""
    return b"/proc/self/fd/%d" % file


def identify(file: int) -> tuple[int, bytes]:
    """The id of its mount, and its handle as events have it. The server of a FUSE mount is not asked."""
    mount, handle = ctypes.c_int(), ctypes.create_string_buffer(_SIZE.pack(_MAX_HANDLE), 8 + _MAX_HANDLE)
    if libc.name_to_handle_at(file, b"", handle, ctypes.byref(mount), _AT_EMPTY_PATH | _AT_HANDLE_FID):
        _checked(libc.name_to_handle_at(file, b"", handle, ctypes.byref(mount), _AT_EMPTY_PATH))  # before Linux 6.5
    return mount.value, handle.raw[: 8 + _SIZE.unpack_from(handle)[0]]


def _events(data: bytes) -> Iterator[Event]:
    start = 0
    while start < len(data):
        length, head, mask, pid = _EVENT.unpack_from(data, start)
        at, start = start + head, start + length
        folder = name = file = b""
        while at < start:
            kind, length, size = _RECORD.unpack_from(data, at)
            end = at + _HANDLE_AT + 8 + size
            if kind == _OF_FILE:
                file = data[at + _HANDLE_AT : end]
            else:
                folder, name = data[at + _HANDLE_AT : end], data[end : at + length].partition(b"\0")[0]
            at += length
        yield Event(mask, pid, folder, name, file)


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(number := ctypes.get_errno(), os.strerror(number))
    return result

"""The kernel's process connector: a notice of each fork, exec, change of user and exit."""

import ctypes
import errno
import socket
import struct
from collections import deque
from pathlib import Path

FORK, EXEC, UID, EXIT = 1, 2, 4, 0x80000000
MAX_KEPT = 3000  # about a thousand commands
_BUFFER = 4 << 20  # the kernel doubles it, and then holds about 10,000 notices
_MAX_READ = 20_000
_NETLINK_CONNECTOR, _SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 11, 26, 33
_FIRST_PID_NAMESPACE = 0xEFFFFFFC
_LISTEN = struct.pack("=IHHII IIIIHH I", 40, 3, 0, 0, 0, 1, 1, 0, 0, 4, 0, 1)
_NOTICE = struct.Struct("=36xI4xQIIII")

Notice = tuple[float, int, int, int, int, int]  # its time, its kind, and four numbers as in <linux/cn_proc.h>


class Notices:
    """They are kept as they came, and only the newest. Until someone takes them, each costs one system call."""

    def __init__(self) -> None:
        if Path("/proc/self/ns/pid").stat().st_ino != _FIRST_PID_NAMESPACE:
            raise OSError(errno.EPERM, "this is a container")
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, _NETLINK_CONNECTOR)
        self._kept: deque[bytes] = deque(maxlen=MAX_KEPT)
        self._has_gap = False
        try:
            self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER)
            _leave_out_threads(self.socket)
            self.socket.bind((0, 1))
            self.socket.send(_LISTEN)
            self.socket.recv(128)  # a kernel that has such notices answers at once
        except OSError:
            self.socket.close()
            raise

    def read(self) -> int:
        """Returns how many came."""
        count, before, is_lost = 0, len(self._kept), False
        while count < _MAX_READ:
            try:
                self._kept.append(self.socket.recv(128))
            except BlockingIOError:
                break
            except OSError:
                is_lost = True
            count += 1
        if is_lost or count == _MAX_READ:  # the newest are missing, so the others are out of date
            self._kept.clear()
        self._has_gap |= is_lost or before + count > MAX_KEPT
        return count

    def take(self) -> tuple[list[Notice], bool]:
        """The notices, and whether some are missing before them."""
        notices = [(at / 1e9, kind, a, b, c, d) for kind, at, a, b, c, d in map(_NOTICE.unpack_from, self._kept)]
        has_gap, self._has_gap = self._has_gap, False
        self._kept.clear()
        return notices, has_gap


def _leave_out_threads(listening: socket.socket) -> None:
    """A filter in the kernel, so that neither new threads nor a process that keeps renaming itself cost anything."""
    load, copy, if_equal, if_as_copy, keep = 0x20, 0x07, 0x15, 0x1D, 0x06
    steps = [  # each jump counts the steps to skip if it holds, and if not
        (load, 0, 0, 36),
        (if_equal, 12, 0, 0),  # the answer to _LISTEN
        (if_equal, 11, 0, socket.htonl(EXEC)),
        (if_equal, 10, 0, socket.htonl(UID)),
        (if_equal, 0, 4, socket.htonl(FORK)),
        *[(load, 0, 0, 60), (copy, 0, 0, 0), (load, 0, 0, 64), (if_as_copy, 5, 6, 0)],
        (if_equal, 0, 5, socket.htonl(EXIT)),
        *[(load, 0, 0, 52), (copy, 0, 0, 0), (load, 0, 0, 56), (if_as_copy, 0, 1, 0)],
        (keep, 0, 0, 128),
        (keep, 0, 0, 0),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    listening.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(steps), ctypes.addressof(code)))

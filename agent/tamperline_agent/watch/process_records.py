"""perf's records of which process forked, and of which files each one runs. Nothing is sampled or counted.

The process connector names no program, and a short command is gone before /proc can be read.
"""

import ctypes
import errno
import mmap
import os
import struct
import sys
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

MAPPED, FORKED, LOADING = 10, 7, 3  # PERF_RECORD_MMAP2, _FORK and _COMM
_BY_EXEC = 1 << 13
_MAX_KEPT = 1 << 20  # bytes: about 1,300 commands
_LONGEST = 4096 + 128  # of a record
_SYSTEM_CALL = {"x86_64": 298, "aarch64": 241, "riscv64": 241, "ppc64le": 319}
_WANTED = sum(1 << bit for bit in (8, 9, 13, 14, 18, 23, 24, 25))  # mmap, comm, task, watermark, and with our clock
_HEAD, _TAIL = 1024, 1032
_START, _TIME, _FILE = struct.Struct("=IHHIII"), struct.Struct("=Q"), struct.Struct("=40xIIQ")

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_ssize_t


class MappedFile(NamedTuple):
    path: bytes  # as the process sees it
    device: int
    inode: int


class Record(NamedTuple):
    at: float
    kind: int
    pid: int
    creator: int = 0
    file: MappedFile | None = None


class _Ring:
    """One CPU's records. Python's own mmap will not do: a forked child lacks this memory, and must not unmap it."""

    def __init__(self, cpu: int, size: int) -> None:
        call = _SYSTEM_CALL.get(os.uname().machine)
        if call is None or sys.maxsize < 1 << 32:
            raise OSError(errno.ENOSYS, "not on this kind of processor")
        software, dummy, with_time, close_on_exec = 1, 9, 4, 8
        wish = struct.pack("=IIQ8xQ8xQI40xi", software, 96, dummy, with_time, _WANTED, size // 2, time.CLOCK_MONOTONIC)
        self.size, self._owner = size, os.getpid()
        self.descriptor: int = _libc.syscall(
            ctypes.c_long(call), wish, *map(ctypes.c_long, (-1, cpu, -1, close_on_exec))
        )
        if self.descriptor < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        how = (0, mmap.PAGESIZE + size, mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED, self.descriptor, 0)
        self._address: int = _libc.mmap(*map(ctypes.c_long, how))
        if self._address == -1:
            os.close(self.descriptor)
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._head = ctypes.c_uint64.from_address(self._address + _HEAD)
        self._tail = ctypes.c_uint64.from_address(self._address + _TAIL)

    def read(self) -> bytes | None:
        """None if the ring was full, so that records may be lost."""
        tail, head = self._tail.value, self._head.value
        if head == tail:
            return b""
        start, data, copy = tail % self.size, self._address + mmap.PAGESIZE, bytearray(head - tail)
        first, target = min(len(copy), self.size - start), ctypes.addressof(ctypes.c_char.from_buffer(copy))
        # These calls give up and retake the interpreter's lock, which orders them between the head and the tail.
        ctypes.memmove(target, data + start, first)
        ctypes.memmove(target + first, data, len(copy) - first)
        self._tail.value = head
        return None if self._head.value - tail > self.size - _LONGEST else bytes(copy)

    def close(self) -> None:
        if os.getpid() == self._owner:
            _libc.munmap(ctypes.c_long(self._address), ctypes.c_long(mmap.PAGESIZE + self.size))
        os.close(self.descriptor)


class Records:
    """They are kept as they came, and only the newest."""

    def __init__(self) -> None:
        self.rings: list[_Ring] = []
        self._kept: deque[tuple[float, bytes]] = deque()
        self._size = 0
        cpus = os.sysconf("SC_NPROCESSORS_CONF")
        try:
            for cpu in range(cpus):
                try:
                    self.rings.append(_Ring(cpu, (256 if cpus <= 16 else 64) << 10))
                except OSError as error:
                    if error.errno != errno.ENODEV:  # which means that this CPU is off
                        raise
        except OSError:
            self.close()
            raise
        self.complete_since = time.monotonic()

    def read(self) -> int:
        """Returns how many bytes came."""
        count = 0
        for ring in self.rings:
            chunk = ring.read()
            count += ring.size if chunk is None else len(chunk)
            if chunk is None:
                self.complete_since = time.monotonic()
            elif chunk:
                self._kept.append((time.monotonic(), chunk))
                self._size += len(chunk)
        while self._size > _MAX_KEPT:
            read_at, chunk = self._kept.popleft()
            self.complete_since = max(self.complete_since, read_at)
            self._size -= len(chunk)
        return count

    def take(self) -> list[Record]:
        records = [record for _, chunk in self._kept for record in _parse(chunk)]
        self._kept.clear()
        self._size = 0
        return records

    def close(self) -> None:
        while self.rings:
            self.rings.pop().close()


def _parse(chunk: bytes) -> Iterator[Record]:
    end = 0
    while (start := end) < len(chunk):
        kind, flags, size, pid, creator, thread = _START.unpack_from(chunk, start)
        end = start + size
        at = _TIME.unpack_from(chunk, end - 8)[0] / 1e9
        if kind == MAPPED:
            major, minor, inode = _FILE.unpack_from(chunk, start)
            path = chunk[start + 72 : chunk.index(0, start + 72)]
            yield Record(at, kind, pid, file=MappedFile(path, os.makedev(major, minor), inode))
        elif (kind == FORKED and thread == pid) or (kind == LOADING and flags & _BY_EXEC):
            yield Record(at, kind, pid, creator)

"""The tar archive in a member of a .deb."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable
from typing import Any

import zstandard

from tamperline.packages.reading import tar
from tamperline.packages.reading.limits import CHUNK, MIB, PastLimit, Stream

ERRORS = (EOFError, OSError, lzma.LZMAError, zlib.error, zstandard.ZstdError)
_FREE_BYTES, _MAX_EXPANSION = 1 << 30, 100  # real packages grow up to some 30 times
_MAX_WINDOW = 128 * MIB  # zstd's own default, and so dpkg's; twice what `xz -9` takes


class _Xz:
    """`lzma.open` has no limit on memory."""

    def __init__(self, member: Stream) -> None:
        self._member, self._unpacker = member, self._new()

    @staticmethod
    def _new() -> lzma.LZMADecompressor:
        return lzma.LZMADecompressor(memlimit=_MAX_WINDOW + MIB)

    def read(self, size: int) -> bytes:
        while True:
            packed = b""
            if self._unpacker.eof:  # another stream may follow, after padding
                if not (packed := (self._unpacker.unused_data + self._member.read(CHUNK)).lstrip(b"\0")):
                    return b""
                self._unpacker = self._new()
            elif self._unpacker.needs_input and not (packed := self._member.read(CHUNK)):
                raise EOFError("it ends too early")
            if data := self._unpacker.decompress(packed, size):
                return data


PACKINGS: dict[str, Callable[[Any], Stream]] = {
    "tar": lambda member: member,
    "tar.gz": gzip.open,
    "tar.bz2": bz2.open,
    "tar.xz": _Xz,
    "tar.lzma": _Xz,
    "tar.zst": lambda member: zstandard.ZstdDecompressor(max_window_size=_MAX_WINDOW).stream_reader(
        member, read_across_frames=True
    ),
}


def unpacked(member: tar.Content, packing: str) -> Stream:
    return io.BufferedReader(_Unpacked(member, packing))


class _Unpacked(io.RawIOBase):
    """For as long as it does not outgrow what has been read of the member."""

    def __init__(self, member: tar.Content, packing: str) -> None:
        self._member, self._packed_size, self._size = member, member.left, 0
        self._stream = PACKINGS[packing](member)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read(len(buffer))
        except (lzma.LZMAError, zstandard.ZstdError) as error:
            if "too much memory" in str(error) or "Memory usage limit" in str(error):
                raise PastLimit(f"is packed with a window of more than {_MAX_WINDOW // MIB} MiB") from None
            raise
        buffer[: len(data)] = data
        self._size += len(data)
        if self._size > tar.MAX_BYTES:
            raise PastLimit(tar.TOO_LARGE)
        if self._size > _FREE_BYTES + _MAX_EXPANSION * (self._packed_size - self._member.left):
            raise PastLimit(f"unpacks to more than {_FREE_BYTES >> 30} GiB plus {_MAX_EXPANSION} times its size")
        return len(data)

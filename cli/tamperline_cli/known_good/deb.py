"""Debian packages. Their own `md5sums` will not do, so the files are hashed as they stream by. None is written."""

import bz2
import gzip
import hashlib
import io
import lzma
import posixpath
import re
import tarfile
import zlib
from collections.abc import Callable
from typing import IO, Any, Self

import zstandard

from tamperline_cli.known_good.source import MAX_DIGESTS, TOO_MANY, Source, in_base64

MAGIC = b"!<arch>\n"
_HEADER = re.compile(rb"(?P<name>.{16}).{32}(?P<size>[0-9][0-9 ]{9})`\n", re.S)
_HEADER_BYTES = 60
_CHUNK = 1 << 18
_UNPACKERS: dict[str, Callable[[Any], Any]] = {
    "data.tar": lambda member: member,
    "data.tar.gz": gzip.open,
    "data.tar.bz2": bz2.open,
    "data.tar.xz": lzma.open,
    "data.tar.lzma": lzma.open,
    "data.tar.zst": lambda member: zstandard.ZstdDecompressor().stream_reader(member, read_across_frames=True),
}
_NO_DIGEST = (
    "symbolic links and new directories have no digest, and cannot be approved; if a host reports one, you will be told"
)
_DAMAGE = (EOFError, OSError, ValueError, tarfile.TarError, lzma.LZMAError, zlib.error, zstandard.ZstdError)


def read(file: IO[bytes], source: Source) -> None:
    """`file` is just past the magic bytes."""
    source.format, source.is_from_root = "Debian package", True
    source.notes.append(_NO_DIGEST)
    is_package = has_data = False
    try:
        while header := file.read(_HEADER_BYTES):
            if not (found := _HEADER.fullmatch(header)):
                raise ValueError("a member has no valid header")
            name, size = found["name"].decode("latin-1").rstrip(" /"), int(found["size"])
            if not (is_package := is_package or name == "debian-binary"):
                raise source.error("this is an ar archive, but not a Debian package")
            member = _Member(file, size)
            if name.startswith("data.tar"):
                if name not in _UNPACKERS or has_data:
                    raise ValueError(f"dpkg would not install its {name}")
                _read_files(_UNPACKERS[name](member), source)
                has_data = True
            _drain(member)
            file.read(size % 2)
        if not has_data:
            raise EOFError("it has no data.tar")
    except _DAMAGE as error:
        raise source.error(f"the package is damaged or cut short ({error})") from None


def _read_files(stream: Any, source: Source) -> None:
    digests: dict[str, str] = {}
    with tarfile.open(fileobj=stream, mode="r|", tarinfo=_Checked, encoding="utf-8", errors="surrogateescape") as tar:
        while entry := tar.next():
            tar.members.clear()  # type: ignore[attr-defined]  # or it would keep every header
            name = posixpath.normpath(entry.name)
            if entry.isreg():
                content: Any = tar.extractfile(entry)
                digests[name] = in_base64(hashlib.file_digest(content, "sha256").digest())
            elif entry.islnk():
                if (target := posixpath.normpath(entry.linkname)) not in digests:
                    raise ValueError(f"{name} is a hard link to nothing")
                digests[name] = digests[target]
            elif not entry.isdir():
                source.skipped["symbolic links and devices"] += 1
            if len(digests) > MAX_DIGESTS:
                raise source.error(TOO_MANY)
    _drain(stream)  # the compressed stream's own checksum is at its end
    for name, digest in digests.items():
        source.add(digest, name, "")


def _drain(stream: Any) -> None:
    while stream.read(_CHUNK):
        pass


class _Member(io.RawIOBase):
    """The next `size` bytes of the archive."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._left = file, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), self._left)
        data = self._file.read(wanted)
        if len(data) < wanted:
            raise EOFError("it ends too early")
        buffer[:wanted], self._left = data, self._left - wanted
        return wanted


class _Checked(tarfile.TarInfo):
    """Left to itself, tarfile takes a damaged or missing header for the archive's end."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":  # the real end; tarfile does not export the class
                raise
            raise tarfile.ReadError(f"{error} in data.tar") from None

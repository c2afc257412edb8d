"""Debian packages. Their own `md5sums` will not do, so the files are hashed as they stream by. None is written.

Configuration files are left out: one that is as shipped again may have lost what its admin had added.
"""

import bz2
import gzip
import io
import lzma
import posixpath
import re
import tarfile
import zlib
from collections.abc import Callable
from typing import IO, Any

import zstandard

from tamperline_cli.approvals.known_good import tar
from tamperline_cli.approvals.known_good.source import MAX_DIGESTS, TOO_MANY, Source, in_base64
from tamperline_terminal.decoding import MIB, PastLimit, at_most

MAGIC = b"!<arch>\n"
_HEADER = re.compile(rb"(?P<name>.{16}).{32}(?P<size>[0-9][0-9 ]{9})`\n", re.S)
_HEADER_BYTES = 60
_MAX_MEMBERS = 100
_MAX_CONFFILES_BYTES = 16 * MIB
_FREE_BYTES, _MAX_EXPANSION = 1 << 30, 100  # real packages grow up to some 30 times
_MAX_WINDOW = 128 * MIB  # zstd's own default, and so dpkg's
_FLAGS = re.compile(r"^[\w\s-]*+(?<!\S)(?=/)")  # before a path in `conffiles`, such as remove-on-upgrade
_UNPACKERS: dict[str, Callable[[Any], Any]] = {
    "tar": lambda member: member,
    "tar.gz": gzip.open,
    "tar.bz2": bz2.open,
    "tar.xz": lzma.open,
    "tar.lzma": lzma.open,
    "tar.zst": lambda member: zstandard.ZstdDecompressor(max_window_size=_MAX_WINDOW).stream_reader(
        member, read_across_frames=True
    ),
}
_NO_DIGEST = (
    "symbolic links and new directories have no digest, and cannot be approved; if a host reports one, you will be told"
)
_DAMAGE = (EOFError, OSError, ValueError, tarfile.TarError, lzma.LZMAError, zlib.error, zstandard.ZstdError)


def read(file: IO[bytes], source: Source) -> None:
    """`file` is just past the magic bytes."""
    source.format, source.is_from_root = "Debian package", True
    source.notes.append(_NO_DIGEST)
    is_package, members = False, 0
    digests: dict[str, str] | None = None
    conffiles: set[str] | None = None
    try:
        while header := file.read(_HEADER_BYTES):
            at_most(members := members + 1, _MAX_MEMBERS, "members")
            if not (found := _HEADER.fullmatch(header)):
                raise ValueError("a member has no valid header")
            name, size = found["name"].decode("latin-1").rstrip(" /"), int(found["size"])
            if not (is_package := is_package or name == "debian-binary"):
                raise source.error("this is an ar archive, but not a Debian package")
            member = tar.Content(file, size)
            if name.startswith(("control.tar", "data.tar")):
                part, _, packing = name.partition(".")
                if packing not in _UNPACKERS or digests is not None or (part == "control" and conffiles is not None):
                    raise ValueError(f"dpkg would not install its {name}")
                unpacked = io.BufferedReader(_Unpacked(member, packing))
                if part == "control":
                    conffiles = _conffiles(unpacked)
                else:
                    digests = _digests(unpacked, source)
            member.skip()
            file.read(size % 2)
        if digests is None:
            raise EOFError("it has no data.tar")
    except _DAMAGE as error:
        if isinstance(error, zstandard.ZstdError) and "too much memory" in str(error):
            raise PastLimit(f"is packed with a window of more than {_MAX_WINDOW // MIB} MiB") from None
        raise source.error(f"the package is damaged or cut short ({error})") from None
    for name, digest in digests.items():
        if (path := _from_root(name)) in (conffiles or ()) or path.startswith("/etc/"):
            source.skip("configuration files, which are never approved")
            source.configuration.add(digest)
        else:
            source.add(digest, name, "")


def _conffiles(archive: IO[bytes]) -> set[str]:
    listed = b""
    for entry, content in tar.entries(archive):
        if _from_root(entry.name) != "/conffiles":
            continue
        if not entry.isreg():
            raise ValueError("its conffiles is not an ordinary file")
        if entry.size > _MAX_CONFFILES_BYTES:
            raise PastLimit(f"has a conffiles that is larger than {_MAX_CONFFILES_BYTES // MIB} MiB")
        listed = content.read(entry.size)
    at_most(listed.count(b"\n"), MAX_DIGESTS, "lines in its conffiles")
    return {_from_root(_FLAGS.sub("", line).strip()) for line in listed.decode("utf-8", "surrogateescape").split("\n")}


def _digests(archive: IO[bytes], source: Source) -> dict[str, str]:
    digests: dict[str, str] = {}
    for entry, content in tar.entries(archive):
        name = posixpath.normpath(entry.name)
        if entry.isreg():
            digests[name] = in_base64(content.sha256())
        elif entry.islnk() and (target := posixpath.normpath(entry.linkname)) in digests:
            digests[name] = digests[target]
        elif not entry.isdir():
            source.skip("symbolic links and devices")  # or a hard link to one
        if len(digests) > MAX_DIGESTS:
            raise source.error(TOO_MANY)
    return digests


def _from_root(name: str) -> str:
    return posixpath.normpath(f"/{name.lstrip('/')}")


class _Unpacked(io.RawIOBase):
    """A member's tar archive, for as long as it does not outgrow what has been read of the member."""

    def __init__(self, member: tar.Content, packing: str) -> None:
        self._member, self._packed_size, self._size = member, member.left, 0
        self._stream = _UNPACKERS[packing](member)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self._size += len(data)
        if self._size > tar.MAX_BYTES:
            raise PastLimit(tar.TOO_LARGE)
        if self._size > _FREE_BYTES + _MAX_EXPANSION * (self._packed_size - self._member.left):
            raise PastLimit(f"unpacks to more than {_FREE_BYTES >> 30} GiB plus {_MAX_EXPANSION} times its size")
        return len(data)

"""The entries of a tar archive, as they stream by.

`tarfile` parses each header. It does not walk the archive: it would read a name of any length, fill any hole, seek
past the end for ever, and take a damaged header for the archive's end.
"""

import hashlib
import re
import tarfile
from collections.abc import Iterator

from tamperline.packages.reading.limits import CHUNK, MIB, PastLimit, Stream, at_most

MAX_BYTES = 32 << 30
_MAX_HEADERS = 300_000
_MAX_EXTENSION_BYTES = 32 * MIB  # of long names and pax headers, together
_EXTENSIONS = (b"L", b"K", b"x", b"X", b"g")
_PAX_RECORD = re.compile(rb"([1-9][0-9]{0,8}) ([^=]+)=")
TOO_LARGE = f"unpacks to more than {MAX_BYTES >> 30} GiB"


class Content:
    """The next `size` bytes of a stream."""

    def __init__(self, stream: Stream, size: int) -> None:
        self._stream, self.left = stream, size

    def read(self, size: int) -> bytes:
        """Less than `size` only at the end."""
        data, wanted = b"", min(size, self.left)
        while len(data) < wanted:
            if not (more := self._stream.read(wanted - len(data))):
                raise EOFError("it ends too early")
            data += more
        self.left -= wanted
        return data

    def sha256(self) -> str:
        digest = hashlib.sha256()
        while self.left:
            digest.update(self.read(CHUNK))
        return digest.hexdigest()

    def skip(self) -> None:
        while self.left:
            self.read(CHUNK)


def entries(stream: Stream) -> Iterator[tuple[tarfile.TarInfo, Content]]:
    extended: dict[bytes, bytes] = {}
    headers = extension_bytes = 0
    while any(block := Content(stream, tarfile.BLOCKSIZE).read(tarfile.BLOCKSIZE)):
        at_most(headers := headers + 1, _MAX_HEADERS, "tar headers")
        entry = tarfile.TarInfo.frombuf(block, "utf-8", "surrogateescape")
        if entry.type not in _EXTENSIONS:
            _extend(entry, extended)
            extended = {}
        if entry.size < 0:
            raise ValueError("an entry has a negative size")
        if entry.size > MAX_BYTES:
            raise PastLimit(TOO_LARGE)
        content = Content(stream, entry.size)
        if entry.type not in _EXTENSIONS:
            yield entry, content
        elif (extension_bytes := extension_bytes + entry.size) > _MAX_EXTENSION_BYTES:
            raise PastLimit(f"has more than {_MAX_EXTENSION_BYTES // MIB} MiB of long names and pax headers")
        elif entry.type != b"g":  # a comment on the whole archive
            extended |= _extension(entry.type, content.read(entry.size))
        content.skip()
        Content(stream, -entry.size % tarfile.BLOCKSIZE).skip()
    while stream.read(CHUNK):  # a compressed stream's own checksum is at its end
        pass


def _extension(type_: bytes, raw: bytes) -> dict[bytes, bytes]:
    if type_ in b"LK":
        return {b"path" if type_ == b"L" else b"linkpath": raw.partition(b"\0")[0]}
    records, start = {}, 0
    while start < len(raw) and raw[start]:
        found = _PAX_RECORD.match(raw, start)
        if not found or not found.end() < (start := start + int(found[1])) <= len(raw):
            raise ValueError("a pax header is not valid")
        records[found[2]] = raw[found.end() : start - 1]
    return records


def _extend(entry: tarfile.TarInfo, extended: dict[bytes, bytes]) -> None:
    if entry.type == tarfile.GNUTYPE_SPARSE or any(name.startswith(b"GNU.sparse.") for name in extended):
        raise ValueError("it has a sparse file, which dpkg does not take")
    entry.name = extended.get(b"path", b"").decode("utf-8", "surrogateescape") or entry.name
    entry.linkname = extended.get(b"linkpath", b"").decode("utf-8", "surrogateescape") or entry.linkname
    entry.uname = extended.get(b"uname", b"").decode("utf-8", "surrogateescape") or entry.uname
    entry.gname = extended.get(b"gname", b"").decode("utf-8", "surrogateescape") or entry.gname
    has_content = entry.isreg() or entry.type not in tarfile.SUPPORTED_TYPES
    if not (size := extended.get(b"size", b"0")).isdigit():
        raise ValueError("a pax header is not valid")
    entry.size = (int(size) if b"size" in extended else entry.size) if has_content else 0

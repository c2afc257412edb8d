"""What both readers share: how a package is refused, and the bounds that keep their memory small."""

import json
from collections.abc import Iterable
from hashlib import sha256
from typing import Protocol

from tamperline.packages.formats import manifest
from tamperline.packages.formats.files import File

MIB = 1 << 20
CHUNK = 1 << 18
_TOO_LARGE = f"has a list of files and scripts that is larger than {manifest.MAX_BYTES // MIB} MiB"


class BadPackage(Exception):
    """The message names the cause, and quotes nothing of the package."""


class PastLimit(BadPackage):
    def __init__(self, what: str) -> None:
        super().__init__(f"the package {what}, which is the limit")


class Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Archive:
    """A package file, which is hashed as it is read. `start` is what has been read from it already."""

    def __init__(self, stream: Stream, start: bytes = b"") -> None:
        self._stream, self._start, self._hashed = stream, start, sha256()
        self.failure: Exception | None = None  # the stream's own, which says nothing of the package

    def read(self, size: int) -> bytes:
        """Less than `size` only at the end."""
        data, self._start = bytearray(self._start[:size]), self._start[size:]
        try:
            while len(data) < size and (more := self._stream.read(size - len(data))):
                data += more
        except Exception as error:
            self.failure = error
            raise
        self._hashed.update(data)
        return bytes(data)

    def digest(self) -> str:
        """Reads it to its end."""
        while self.read(CHUNK):
            pass
        return self._hashed.hexdigest()


def at_most(count: int, most: int, things: str) -> None:
    if count > most:
        raise PastLimit(f"has more than {most:,} {things}")


def collected(files: Iterable[File]) -> tuple[File, ...]:
    """As a manifest has them. Of two entries for one path, the later one is installed."""
    by_path, size = {}, 0
    for file in files:
        if (size := size + len(json.dumps(file))) > manifest.MAX_BYTES:
            raise PastLimit(_TOO_LARGE)
        by_path[file.path] = file
    by_path.pop("/", None)
    at_most(len(by_path), manifest.MAX_FILES, "files")
    return tuple(sorted(by_path.values()))


def checked(found: manifest.Manifest) -> manifest.Manifest:
    if len(manifest.encode(found)) > manifest.MAX_BYTES:
        raise PastLimit(_TOO_LARGE)
    if not manifest.is_well_named(found.package):
        raise BadPackage("the package has no valid name, version or architecture")
    return found

"""Downloading from below a source's address, within limits of size and time."""

import hashlib
import io
import posixpath
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import IO, NamedTuple
from urllib.parse import quote, urljoin

from tamperline.outbound.guard import Reach
from tamperline.outbound.request import NoAnswer, request
from tamperline.packages.reading import tar, unpacking
from tamperline.packages.reading.limits import CHUNK, MIB, PastLimit, Stream
from tamperline.packages.sources.source import Failure
from tamperline.times import Clock, countdown

MAX_RELEASE_BYTES = 4 * MIB  # of InRelease, repomd.xml and the like
MAX_LIST_BYTES = 256 * MIB  # of Packages or primary.xml, as it is sent
MAX_PACKAGE_BYTES = 1024 * MIB
RELEASE_SECONDS = 10
PACKINGS = (".xz", ".zst", ".gz", ".bz2", "")  # the best first
_MAX_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_MISSING = (403, 404, 410)  # a bucket that may not be listed answers 403


class Missing(Failure):
    pass


class TooLarge(Failure):
    pass


class Listed(NamedTuple):
    """A file as an index names it."""

    path: str
    size: int
    digest: str  # in hex
    algorithm: str = "sha256"


class Mirror(NamedTuple):
    """`what` names a file in our own words, for a failure."""

    url: str
    reach: Reach

    def small_file(self, path: str) -> bytes:
        """Its name is our own."""
        into = io.BytesIO()
        if self._download(path, what := posixpath.basename(path), into, MAX_RELEASE_BYTES, countdown(RELEASE_SECONDS)):
            raise TooLarge(f"{what} is larger than {MAX_RELEASE_BYTES // MIB} MiB, which is the limit")
        return into.getvalue()

    @contextmanager
    def checked(self, listed: Listed, what: str, most: int, seconds_left: Clock) -> Iterator[IO[bytes]]:
        """In a temporary file, so that nothing is parsed before it is known to have its digest."""
        if listed.size > most:
            raise TooLarge(f"{what} is larger than {most // MIB} MiB, which is the limit")
        with tempfile.TemporaryFile() as file:
            is_longer = self._download(listed.path, what, file, listed.size, seconds_left)
            file.seek(0)
            if is_longer or hashlib.file_digest(file, listed.algorithm).hexdigest() != listed.digest:
                raise Failure(f"{what} does not have the digest that the index names")
            file.seek(0)
            yield file

    def unpacked(self, listed: Listed, packing: str, what: str, seconds_left: Clock) -> Iterator[bytes]:
        """A list of packages, piece by piece."""
        with self.checked(listed, what, MAX_LIST_BYTES, seconds_left) as file:
            try:
                stream = Timed(unpacking.unpacked(tar.Content(file, listed.size), f"tar{packing}"), what, seconds_left)
                while piece := stream.read(CHUNK):
                    yield piece
            except (PastLimit, *unpacking.ERRORS):
                raise Failure(f"{what} is damaged, or unpacks to more than is allowed") from None

    def _download(self, path: str, what: str, into: IO[bytes], most: int, seconds_left: Clock) -> bool:
        """Tells whether it stopped because there was more. The guard judges each address that it is sent to."""
        if ".." in path.replace("\\", "/").split("/"):
            raise Failure(f"the index has {what} outside the source's address")
        url = self.url + quote(posixpath.normpath(f"/{path.lstrip('/')}"), errors="replace")
        try:
            for _ in range(_MAX_REDIRECTS + 1):
                with request("GET", url, self.reach, seconds_left) as response:
                    if response.status in _REDIRECTS and (location := response.getheader("location")):
                        url = urljoin(url, location)
                        continue
                    if response.status != HTTPStatus.OK:
                        kind = Missing if response.status in _MISSING else Failure
                        raise kind(f"{what} could not be fetched: the server answered {response.status}")
                    while piece := response.read(CHUNK):
                        if into.tell() + len(piece) > most:
                            return True
                        into.write(piece)
                if response.length:
                    raise NoAnswer("the connection was closed before its end")
                return False
        except NoAnswer as error:
            raise Failure(f"{what} could not be fetched: {error}") from None
        except ValueError:
            raise Failure(f"{what} could not be fetched: a redirect names no valid URL") from None
        raise Failure(f"{what} could not be fetched: there were more than {_MAX_REDIRECTS} redirects")


class Timed(NamedTuple):
    """A stream that can be read only for so long."""

    stream: Stream
    what: str
    seconds_left: Clock

    def read(self, size: int) -> bytes:
        if self.seconds_left() <= 0:
            raise TooLarge(f"{self.what} took too long to read")
        return self.stream.read(size)

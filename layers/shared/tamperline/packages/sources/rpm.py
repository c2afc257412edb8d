"""An RPM repository: repomd.xml leads to the list of packages. Each package's own signature is the authority."""

import posixpath
from collections.abc import Collection, Iterable, Iterator
from datetime import UTC, datetime
from xml.parsers import expat

from pysequoia import Cert

from tamperline.packages.formats.inventory import RPM, Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.reading import rpm
from tamperline.packages.reading.limits import MIB, Stream
from tamperline.packages.sources import keys
from tamperline.packages.sources.index import Search
from tamperline.packages.sources.mirror import PACKINGS, Listed, Mirror, Missing
from tamperline.packages.sources.source import Failure, Source
from tamperline.times import Clock

Item = dict[str, str]  # a child's text under its name, and an attribute as `child.attribute` or `.attribute`

_ALGORITHMS = ("sha256", "sha384", "sha512")
_MAX_DEPTH = 10
_MAX_ITEM_BYTES = 16 * MIB  # a kernel provides some 30,000 symbols


class RpmIndex:
    def __init__(self, _source: Source, mirror: Mirror, certificates: list[Cert]) -> None:
        self.mirror, self._keys = mirror, [str(each).encode() for each in certificates]
        self.text = mirror.small_file("repodata/repomd.xml")
        try:
            keys.check_detached(self.text, mirror.small_file("repodata/repomd.xml.asc"), certificates)
            self.is_signed = True
        except Missing:
            self.is_signed = False
        primary = next((each for each in _Items("repomd.xml").of([self.text]) if each.get(".type") == "primary"), {})
        self._primary = _listed(primary, "size", "repomd.xml names no list of packages")
        try:
            self.date = datetime.fromtimestamp(float(primary["timestamp"]), UTC)
        except (KeyError, ValueError, OverflowError, OSError):
            raise Failure("its index has no valid timestamp") from None

    def search(self, packages: Collection[Package], seconds_left: Clock) -> Search:
        search, wanted, ending = Search(), set(packages), posixpath.splitext(self._primary.path)[1]
        pieces = self.mirror.unpacked(self._primary, ending if ending in PACKINGS else "", "primary.xml", seconds_left)
        for item in _Items("primary.xml").of(pieces):
            version = f"{item.get('version.epoch') or 0}:{item.get('version.ver')}-{item.get('version.rel')}"
            package = Package(RPM, item.get("name", ""), item.get("arch", ""), version.removeprefix("0:"))
            if package in wanted:
                search.add(package, _listed(item, "size.package", "primary.xml has a package but not its file"))
        return search

    def read(self, package: Stream) -> Manifest:
        return rpm.read(package, self._keys)


def _listed(item: Item, size: str, fault: str) -> Listed:
    try:
        if item["checksum.type"] in _ALGORITHMS:
            return Listed(
                item["location.href"], int(item[size]), item["checksum"].strip().lower(), item["checksum.type"]
            )
    except (KeyError, ValueError):
        pass
    raise Failure(f"{fault} with a size and a SHA-2 digest")


class _Items:
    """The children of a document's root, as it streams by. It may have no DTD, and so declares no entity."""

    def __init__(self, what: str) -> None:
        self._what, self._bytes_in_item = what, 0
        self._open: list[str] = []
        self._item: Item = {}
        self._done: list[Item] = []

    def of(self, pieces: Iterable[bytes]) -> Iterator[Item]:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        try:
            for piece in pieces:
                self._bytes_in_item += len(piece)
                if self._bytes_in_item > _MAX_ITEM_BYTES:
                    raise Failure(f"{self._what} has an entry of more than {_MAX_ITEM_BYTES // MIB} MiB")
                parser.Parse(piece)
                yield from self._done
                self._done.clear()
            parser.Parse(b"", True)
        except (expat.ExpatError, LookupError, ValueError):  # the last two for an encoding that it does not know
            self._refuse()
        yield from self._done

    def _refuse(self, *_: object) -> None:
        raise Failure(f"{self._what} is not plain, well-formed XML") from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name)
        if (depth := len(self._open)) == 2:
            self._item = {f".{each}": value for each, value in attributes.items()}
        elif depth == 3:
            self._item |= {name: ""} | {f"{name}.{each}": value for each, value in attributes.items()}
        elif depth > _MAX_DEPTH:
            self._refuse()

    def _text(self, text: str) -> None:
        if len(self._open) == 3 and len(self._item[self._open[2]]) < 1000:  # none that we read is longer
            self._item[self._open[2]] += text

    def _end(self, _name: str) -> None:
        self._open.pop()
        if len(self._open) == 1:
            self._done.append(self._item)
            self._bytes_in_item = 0

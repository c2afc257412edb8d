"""An apt repository: a key signs Release, which has the digest of Packages, which has that of each .deb."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from debian.deb822 import Deb822
from pysequoia import Cert

from tamperline.packages.formats.inventory import DPKG, Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.reading import deb
from tamperline.packages.reading.limits import MIB, Stream
from tamperline.packages.sources import keys
from tamperline.packages.sources.index import Search
from tamperline.packages.sources.mirror import PACKINGS, Listed, Mirror, Missing
from tamperline.packages.sources.source import Failure, Source
from tamperline.times import Clock, now

_ALL = "all"
_FILE = re.compile(r"^ *([0-9a-fA-F]{64}) +([0-9]{1,18}) +(\S+)", re.M)
_LIST = re.compile(r"(.+)/binary-([^/]+)/Packages[.\w]*")
_BLANK_LINE = re.compile(rb"\n\r?\n")
_NAME = re.compile(rb"^Package:[ \t]*(\S+)", re.M | re.I)
_MAX_PARAGRAPH_BYTES = MIB


class AptIndex:
    is_signed = True

    def __init__(self, source: Source, mirror: Mirror, certificates: list[Cert]) -> None:
        self.mirror, self._components = mirror, source.components
        self._folder = f"dists/{source.suite}" if source.components else source.suite
        self.text = self._signed_release(certificates)
        self._release = release = _fields(self.text)
        self.date = _time(release, "Date")
        if "Valid-Until" in release and (end := _time(release, "Valid-Until")) < now():
            raise Failure(f"its index expired on {end:%Y-%m-%d at %H:%M} UTC")
        self._files = {
            path.removeprefix("./"): Listed(f"{self._folder}/{path}", int(size), digest.lower())
            for digest, size, path in _FILE.findall(release.get("SHA256", ""))
        }
        if source.components and not _is_for(source.suite, release):
            raise Failure("its index is that of another suite")
        for component in source.components:
            is_named = component in release.get("Components", "").split()
            if not is_named and not any(path.startswith(f"{component}/") for path in self._files):
                raise Failure(f"its index has no component {component}")

    def _signed_release(self, certificates: list[Cert]) -> bytes:
        with suppress(Missing):
            return keys.signed_text(self.mirror.small_file(f"{self._folder}/InRelease"), certificates)
        text = self.mirror.small_file(f"{self._folder}/Release")
        try:
            keys.check_detached(text, self.mirror.small_file(f"{self._folder}/Release.gpg"), certificates)
        except Missing:
            raise Failure("its index is not signed") from None
        return text

    def search(self, packages: Collection[Package], seconds_left: Clock) -> Search:
        search, wanted, folders = Search(), set(packages), self._folders()
        named = {each.architecture for each in wanted}
        has_read = False
        # Any architecture's list has the packages for all of them. It is read only if no package names one.
        for architecture in sorted(folders, key=lambda each: (each not in named, each != "amd64", each)):
            if architecture in named or not has_read:
                try:
                    for folder in sorted(folders[architecture]):
                        self._search_list(folder, wanted, search, seconds_left)
                    has_read |= architecture != _ALL
                except Missing as error:
                    search.missing[architecture] = str(error)
        if len(search.missing) == len(folders):
            raise Failure(next(iter(search.missing.values()), "its index has the SHA-256 of no list of packages"))
        return search

    def read(self, package: Stream) -> Manifest:
        return deb.read(package)

    def _folders(self) -> dict[str, set[str]]:
        """Those with a list of packages, by architecture."""
        if not self._components:
            return {"": {""}}
        folders: dict[str, set[str]] = {}
        for found in map(_LIST.fullmatch, self._files):
            if found and found[1] in self._components:
                folders.setdefault(found[2], set()).add(f"{found[1]}/binary-{found[2]}/")
        is_offered = _ALL in self._release.get("Architectures", _ALL).split()
        if not is_offered or "Packages" in self._release.get("No-Support-for-Architecture-all", ""):
            folders.pop(_ALL, None)  # as in apt, so a mirror may leave it out
        return folders

    def _search_list(self, folder: str, wanted: set[Package], search: Search, seconds_left: Clock) -> None:
        names = {each.name.encode() for each in wanted}
        missing = Missing("its index has the SHA-256 of no list of packages")
        for listed, packing in self._copies(folder):
            try:
                for paragraph in _paragraphs(self.mirror.unpacked(listed, packing, "Packages", seconds_left)):
                    if (name := _NAME.search(paragraph)) and name[1].lower() in names:
                        _add_if_wanted(_fields(paragraph), wanted, search)
                return
            except Missing as error:
                missing = error
        raise missing

    def _copies(self, folder: str) -> Iterator[tuple[Listed, str]]:
        """By its digest first, which a mirror that is being updated cannot get wrong."""
        for packing in PACKINGS:
            if listed := self._files.get(f"{folder}Packages{packing}"):
                if self._release.get("Acquire-By-Hash") == "yes":
                    yield listed._replace(path=f"{self._folder}/{folder}by-hash/SHA256/{listed.digest}"), packing
                yield listed, packing


def _fields(paragraph: bytes) -> Deb822:
    return Deb822(paragraph.decode("utf-8", "replace").split("\n"))


def _time(release: Deb822, name: str) -> datetime:
    try:
        time = parsedate_to_datetime(release.get(name, ""))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise Failure(f"its index has no valid {name}") from None


def _is_for(suite: str, release: Deb822) -> bool:
    """Ubuntu's jammy-proposed has the code name jammy. A vendor's jammy/product/7 may call itself jammy/product."""
    names = [release[name].strip() for name in ("Suite", "Codename") if name in release]
    is_pocket = release.get("Suite", "").startswith(f"{suite}-")
    return not names or (not is_pocket and any(f"{suite}/".startswith(f"{name}/") for name in names))


def _paragraphs(pieces: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for piece in pieces:
        *whole, rest = _BLANK_LINE.split(rest + piece)
        if len(rest) > _MAX_PARAGRAPH_BYTES:
            raise Failure(f"Packages has an entry of more than {_MAX_PARAGRAPH_BYTES // MIB} MiB")
        yield from whole
    yield rest


def _add_if_wanted(fields: Deb822, wanted: set[Package], search: Search) -> None:
    name, architecture, version = (fields.get(each, "").strip() for each in ("Package", "Architecture", "Version"))
    if (package := Package(DPKG, name.lower(), architecture, version.removeprefix("0:"))) in wanted:
        if not (file := _FILE.match(" ".join(fields.get(each, "") for each in ("SHA256", "Size", "Filename")))):
            raise Failure("Packages has a package without its SHA-256, size or file name")
        search.add(package, Listed(fields["Filename"].strip(), int(file[2]), file[1].lower()))

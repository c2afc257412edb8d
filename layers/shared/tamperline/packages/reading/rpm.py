"""RPM packages. The signed header says all that a manifest holds, so the payload is only hashed."""

import re
import struct
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

from rpm_rs import DependencyFlags, DigestAlgorithm, FileFlags, PackageMetadata, Tag, Verifier

from tamperline.packages.formats import capabilities
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import RPM, Package
from tamperline.packages.formats.manifest import Manifest, Relations
from tamperline.packages.reading import limits
from tamperline.packages.reading.limits import MIB, Archive, BadPackage, PastLimit, Stream, at_most

MAGIC = b"\xed\xab\xee\xdb"
_LEAD_BYTES = 96
_INTRO, _INDEX_ENTRY = struct.Struct(">8xII"), struct.Struct(">4xIII")
_MAX_HEADER_BYTES, _MAX_TAGS, _MAX_VALUES = 32 * MIB, 1000, 2_000_000
_BYTES_TYPE, _TEXT_TYPES, _NUMBER_BYTES = 7, (6, 8, 9), {3: 2, 4: 4, 5: 8}
_DAMAGED = "the package is damaged or cut short"
_TYPES = {1: "fifo", 2: "char_device", 4: "directory", 6: "block_device", 8: "file", 10: "symlink", 12: "socket"}
_SCRIPTS = ("pretrans", "prein", "postin", "preun", "postun", "posttrans", "preuntrans", "postuntrans")
_TRIGGERS = ("triggerscripts", "filetriggerscripts", "transfiletriggerscripts")
# In a dependency such as (a >= 2 or b if c): a version, a condition, or a word that joins.
_NO_NAME = re.compile(r" (?:[<>=]+|if|unless|without) \S+| (?:and|or|with|else)(?= )")


def read(stream: Stream, keys: Iterable[bytes]) -> Manifest:
    """Reads to the stream's end. One of the keys, each armored by itself, must have signed the header.

    The header is parsed once, and that one object is verified and then read. Raises BadPackage, or what the stream
    raises. Whether a key has expired or is revoked is for the caller to say.
    """
    archive, verifier = Archive(stream), Verifier()
    for key in keys:
        verifier.load_from_asc_bytes(key)
    if not (lead := archive.read(_LEAD_BYTES)).startswith(MAGIC):
        raise BadPackage("this is not an RPM package")
    signatures = _header(archive)
    raw = lead + signatures + archive.read(-len(signatures) % 8) + _header(archive)
    try:
        header = PackageMetadata.from_bytes(raw)
        _verify(header, verifier)
        found = _manifest(header)
    except (OSError, RuntimeError, ValueError):
        raise BadPackage(f"{_DAMAGED} (its header is not valid)") from None
    return limits.checked(found._replace(archive=archive.digest()))


def _header(archive: Archive) -> bytes:
    """The library copies each tag's values before anything is verified, so tags must not share them."""
    intro = _exactly(archive, _INTRO.size)
    tags, size = _INTRO.unpack(intro)
    at_most(tags, _MAX_TAGS, "tags in a header")
    if size > _MAX_HEADER_BYTES:
        raise PastLimit(f"has a header that is larger than {_MAX_HEADER_BYTES // MIB} MiB")
    index, store = _exactly(archive, tags * _INDEX_ENTRY.size), _exactly(archive, size)
    entries = sorted((start, type_, count) for type_, start, count in _INDEX_ENTRY.iter_unpack(index))
    at_most(sum(count for _, type_, count in entries if type_ != _BYTES_TYPE), _MAX_VALUES, "values in a header")
    for (start, type_, count), (end, _, _) in pairwise([*entries, (size, 0, 0)]):
        room = store.count(0, start, end) if type_ in _TEXT_TYPES else (end - start) // _NUMBER_BYTES.get(type_, 1)
        if max(count, 1) > room:
            raise BadPackage(f"{_DAMAGED} (its header is not valid)")
    return intro + index + store


def _exactly(archive: Archive, size: int) -> bytes:
    if len(data := archive.read(size)) < size:
        raise BadPackage(f"{_DAMAGED} (it ends too early)")
    return data


def _verify(header: PackageMetadata, verifier: Verifier) -> None:
    try:
        header.verify_signature(verifier)
    except RuntimeError:
        raise BadPackage("the package is not signed with a key of the source, or was altered since") from None


def _manifest(header: PackageMetadata) -> Manifest:
    if header.is_source_package():
        raise BadPackage("this is a source package")
    entries = header.file_entries()
    epoch = header.header.entry_is_present(Tag.EPOCH) and header.epoch
    version = f"{f'{epoch}:' if epoch else ''}{header.version}-{header.release}"
    return Manifest(
        package=Package(RPM, header.name, header.arch, version),
        archive="",
        source_name=header.source_rpm.rsplit("-", 2)[0],
        files=limits.collected(_file(each) for each in entries if not each.flags & FileFlags.GHOST),
        configuration=frozenset(str(each.path) for each in entries if each.flags & FileFlags.CONFIG),
        ghosts=frozenset(str(each.path) for each in entries if each.flags & FileFlags.GHOST),
        depends=_relations(header.requires()),
        recommends=_relations(header.recommends()),
        provides=tuple(dict.fromkeys(each.name for each in header.provides())),
        scripts={name: text for name, text in _scripts(header.header) if text},
    )


def _file(entry: Any) -> File:
    type_, value = _TYPES.get(entry.mode.raw_mode >> 12, "other"), ""
    if type_ == "file":
        if not entry.digest or entry.digest.algorithm != DigestAlgorithm.SHA2_256:
            raise BadPackage("the package's files have no SHA-256 digests")
        value = entry.digest.digest.lower()
    elif type_ == "symlink":
        value = entry.linkto or ""
    mode = "0777" if type_ == "symlink" else f"{entry.permissions:04o}"
    return File(str(entry.path), type_, mode, entry.user, entry.group, value, capabilities.respelled(entry.caps or ""))


def _relations(dependencies: Iterable[Any]) -> Relations:
    names = (each.name for each in dependencies if not each.flags & DependencyFlags.RPMLIB)
    return tuple(dict.fromkeys(_names_in(each) if each.startswith("(") else (each,) for each in names))


def _names_in(rich: str) -> tuple[str, ...]:
    """Each name that it may bring in. A name may end in brackets of its own, as perl(Carp) does."""
    words = (each.lstrip("(").rstrip(")") for each in _NO_NAME.sub("", rich).split())
    return tuple(each + ")" * (each.count("(") - each.count(")")) for each in words)


def _scripts(tags: Any) -> Iterator[tuple[str, str]]:
    """A scriptlet without a text is the program that it runs, such as /sbin/ldconfig."""

    def text(name: str) -> str:
        tag = getattr(Tag, name.upper())
        value = tags.entry(tag) if tags.entry_is_present(tag) else ""
        return value if isinstance(value, str) else "\n".join(map(str, value))

    yield from ((name, text(name) or text(f"{name}prog")) for name in _SCRIPTS)
    yield from ((name, text(name)) for name in _TRIGGERS)

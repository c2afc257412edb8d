"""Debian packages. Their own `md5sums` will not do, so the files are hashed as they stream by. None is written."""

import posixpath
import re
import tarfile
from collections.abc import Iterator
from sys import intern

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import DPKG, Package
from tamperline.packages.formats.manifest import MAX_FILES, Manifest, Relations
from tamperline.packages.reading import limits, tar, unpacking
from tamperline.packages.reading.limits import MIB, Archive, BadPackage, PastLimit, Stream, at_most

MAGIC = b"!<arch>\n"
_HEADER = re.compile(rb"(?P<name>.{16}).{32}(?P<size>[0-9]+ *)`\n", re.S)
_HEADER_BYTES = 60
_MAX_MEMBERS = 100
_SCRIPTS = ("preinst", "postinst", "prerm", "postrm", "config", "triggers")
_MAX_CONTROL_BYTES = {"control": MIB, "conffiles": 16 * MIB, **dict.fromkeys(_SCRIPTS, 4 * MIB)}
_FLAGS = re.compile(r"^[\w\s-]*+(?<!\S)(?=/)")  # before a path in `conffiles`, such as remove-on-upgrade
_NAME = re.compile(r"[^\s:(]+")  # before an architecture or a version
_TYPES = {
    **dict.fromkeys(tarfile.REGULAR_TYPES, "file"),
    tarfile.DIRTYPE: "directory",
    tarfile.SYMTYPE: "symlink",
    tarfile.FIFOTYPE: "fifo",
    tarfile.BLKTYPE: "block_device",
    tarfile.CHRTYPE: "char_device",
}


def read(stream: Stream, start: bytes = b"") -> Manifest:
    """Reads to the stream's end; `start` is what has been read from it already.

    Raises BadPackage, or what the stream raises. The caller holds `archive` against the digest that it trusts.
    """
    archive = Archive(stream, start)
    try:
        control, files = _contents(archive)
    except (ValueError, tarfile.TarError, *unpacking.ERRORS) as error:
        cause = "its packed data is not valid" if isinstance(error, OSError) else error  # gzip's quotes the data
        raise archive.failure or BadPackage(f"the package is damaged or cut short ({cause})") from None
    fields = control["control"].strip().partition("\n\n")[0]
    name = _field(fields, "Package").lower()
    version = re.sub(r"^0+:(?!.*:)", "", _field(fields, "Version"))  # as dpkg lists it
    found = Manifest(
        package=Package(DPKG, name, _field(fields, "Architecture"), version),
        archive=archive.digest(),
        source_name=next(iter(_NAME.findall(_field(fields, "Source"))), name),
        files=files,
        configuration=_conffiles(control.get("conffiles", "")),
        ghosts=frozenset(),
        depends=_relations(fields, "Pre-Depends") + _relations(fields, "Depends"),
        recommends=_relations(fields, "Recommends"),
        provides=tuple(each for choice in _relations(fields, "Provides") for each in choice),
        scripts={each: control[each] for each in _SCRIPTS if each in control},
    )
    return limits.checked(found)


def _contents(archive: Archive) -> tuple[dict[str, str], tuple[File, ...]]:
    control = files = None
    for name, member in _members(archive):
        if name.startswith(("control.tar", "data.tar")):
            part, _, packing = name.partition(".")
            if packing not in unpacking.PACKINGS:
                raise ValueError(f"dpkg could not unpack its {part}.tar")
            if files is not None or (part == "control") != (control is None):
                raise ValueError("dpkg wants one control.tar, and then one data.tar")
            if part == "control":
                control = _control_files(unpacking.unpacked(member, packing))
            else:
                files = limits.collected(_files(unpacking.unpacked(member, packing)))
    if control is None or files is None:
        raise EOFError("it has no data.tar")
    if "control" not in control:
        raise ValueError("it has no control file")
    return control, files


def _members(archive: Archive) -> Iterator[tuple[str, tar.Content]]:
    if archive.read(len(MAGIC)) != MAGIC:
        raise BadPackage("this is not a Debian package")
    count = 0
    while header := archive.read(_HEADER_BYTES):
        at_most(count := count + 1, _MAX_MEMBERS, "members")
        if not (found := _HEADER.fullmatch(header)):
            raise ValueError("a member has no valid header")
        name, size = found["name"].decode("latin-1").rstrip(" /"), int(found["size"])
        if count == 1 and name != "debian-binary":
            raise BadPackage("this is an ar archive, but not a Debian package")
        yield name, (member := tar.Content(archive, size))
        member.skip()
        archive.read(size % 2)


def _control_files(archive: Stream) -> dict[str, str]:
    texts = {}
    for entry, content in tar.entries(archive):
        name = _from_root(entry.name)[1:]
        if name not in _MAX_CONTROL_BYTES or (name in _SCRIPTS and not entry.isreg()):
            continue
        if not entry.isreg():
            raise ValueError(f"its {name} is not an ordinary file")
        if entry.size > _MAX_CONTROL_BYTES[name]:
            raise PastLimit(f"has a {name} that is larger than {_MAX_CONTROL_BYTES[name] // MIB} MiB")
        texts[name] = content.read(entry.size).decode("utf-8", "surrogateescape")
    return texts


def _files(archive: Stream) -> Iterator[File]:
    earlier: dict[str, File] = {}
    for entry, content in tar.entries(archive):
        path = _from_root(entry.name)
        if entry.islnk():
            if not (target := earlier.get(_from_root(entry.linkname))):
                raise ValueError("a hard link leads to none of its files")
            earlier[path] = target._replace(path=path)
        elif entry.type in _TYPES:
            mode = "0777" if entry.issym() else f"{entry.mode & 0o7777:04o}"
            owner, group = entry.uname or str(entry.uid or "root"), entry.gname or str(entry.gid or "root")
            value = content.sha256() if entry.isreg() else entry.linkname if entry.issym() else ""
            earlier[path] = File(path, _TYPES[entry.type], intern(mode), intern(owner), intern(group), value)
        else:
            raise ValueError("an entry has no known type")
        yield earlier[path]


def _field(fields: str, name: str) -> str:
    found = re.search(rf"^{name}[ \t]*+:(.*+(?:\n[ \t].*+)*+)", fields, re.M | re.I)
    return found[1].strip() if found else ""


def _relations(fields: str, name: str) -> Relations:
    choices = (each.split("|") for each in _field(fields, name).split(","))
    names = (tuple(found[0] for each in choice if (found := _NAME.search(each))) for choice in choices)
    return tuple(filter(None, names))


def _conffiles(listed: str) -> frozenset[str]:
    at_most(listed.count("\n"), MAX_FILES, "lines in its conffiles")
    return frozenset(_from_root(_FLAGS.sub("", line).strip()) for line in listed.split("\n")) - {"/"}


def _from_root(name: str) -> str:
    return posixpath.normpath(f"/{name.lstrip('/')}")

"""Reading dpkg's database, and apt's note of what came as a dependency."""

import re
from collections.abc import Container, Iterator

from tamperline.packages.formats.inventory import DPKG, Diversion, Package
from tamperline.packages.rules import maintainer_scripts
from tamperline_agent.scan.packages.database import INSTALLED, REMOVED, UNFINISHED, Record
from tamperline_agent.scan.packages.tree import Tree, Unusable

_FOLDER = "/var/lib/dpkg"
STATUS, _JOURNAL, _DIVERSIONS = (f"{_FOLDER}/{name}" for name in ("status", "updates", "diversions"))
_INFO = maintainer_scripts.FOLDER
_APT_STATES = "/var/lib/apt/extended_states"
FILES = (STATUS, _JOURNAL, _INFO, _DIVERSIONS, _APT_STATES)  # one of these changes whenever the database does
LOCKS = (f"{_FOLDER}/lock-frontend", f"{_FOLDER}/lock")

_MOST_PATHS = 5_000_000
_SCRIPTS = ("preinst", "postinst", "prerm", "postrm", "triggers")
_FIELD = re.compile(r"^(Package|Architecture|Version|Status|Auto-Installed):[ \t]*(.*?)[ \t\r]*$", re.I | re.M)
_CONFFILE = re.compile(r"^ (?P<path>/.+) (?P<md5>[0-9a-f]{32})$", re.M)  # but not one that is marked as obsolete
_MD5SUM = re.compile(r"^(?P<md5>[0-9a-f]{32})  (?P<path>.+)$", re.M)
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9+._-]*")
_STATES = {
    "installed": INSTALLED,
    "config-files": REMOVED,
    **dict.fromkeys(
        ("half-installed", "unpacked", "half-configured", "triggers-awaited", "triggers-pending"), UNFINISHED
    ),
}
_Entry = tuple[Package, str | None, str]  # with its state, which is None if nothing of it is on the host, and its text


def read(tree: Tree) -> list[Record]:
    latest = _latest(tree)
    info = {f"{_INFO}/{name}" for name in tree.names(_INFO)}
    if not latest and any(path.endswith(".list") for path in info):
        raise Unusable(f"{STATUS} is gone or empty")
    automatic = {
        (fields.get("package"), fields.get("architecture"))
        for fields, _ in _stanzas(tree.text(_APT_STATES))
        if fields.get("auto-installed") == "1"
    }
    automatic |= {(name, "all") for name, _ in automatic}  # apt notes those under the host's own architecture

    records, count = [], 0
    for key, (package, state, _) in latest.items():
        if state:
            own = (path for name in maintainer_scripts.NAMES for path in maintainer_scripts.spellings(package, name))
            records.append(Record(package, [*_paths(tree, package), *info.intersection(own)], state, key in automatic))
            if (count := count + len(records[-1].paths)) > _MOST_PATHS:
                raise Unusable(f"{_INFO} lists more than {_MOST_PATHS:,} paths")
    return records


def scripts(tree: Tree, package: Package) -> str:
    return "\n".join(_info(tree, package, name) for name in _SCRIPTS).strip()


def md5s(tree: Tree, packages: Container[Package]) -> Iterator[tuple[str, str, bool]]:
    """Each file that these ship, its md5, and whether it is configuration. None while a package is being unpacked."""
    for package, _, stanza in _latest(tree).values():
        if package in packages and " half-installed\n" not in stanza:
            yield from ((each["path"], each["md5"], True) for each in _CONFFILE.finditer(stanza))
            listed = _MD5SUM.finditer(_info(tree, package, "md5sums"))
            yield from ((f"/{each['path']}", each["md5"], False) for each in listed)


def _latest(tree: Tree) -> dict[tuple[str, str], _Entry]:
    # The journal has what a dpkg that is running, or was killed, has not yet written to `status`.
    # It is read first, since dpkg may move it there at any time.
    files = (f"{_JOURNAL}/{name}" for name in sorted(tree.names(_JOURNAL)) if name.isdecimal())
    journal = [each for file in files for each in _packages(tree, file)]
    return {(each[0].name, each[0].architecture): each for each in (*_packages(tree, STATUS), *journal)}


def _packages(tree: Tree, file: str) -> Iterator[_Entry]:
    content = tree.text(file)
    if content and not content.endswith("\n"):
        raise Unusable(f"{file} is cut short")
    for number, (fields, stanza) in enumerate(_stanzas(content), 1):
        package = Package(DPKG, *(fields.get(name, "") for name in ("package", "architecture", "version")))
        word = fields.get("status", "").rpartition(" ")[2]
        if word == "not-installed" or (word == "half-installed" and not package.version):
            yield package, None, stanza
        elif word in _STATES and package.version and all(map(_NAME.fullmatch, (package.name, package.architecture))):
            yield package, _STATES[word], stanza
        else:
            raise Unusable(f"entry {number} of {file} lacks a sound Package, Architecture, Version or Status")


def _stanzas(content: str) -> Iterator[tuple[dict[str, str], str]]:
    for stanza in re.split(r"\n\r?\n", content):
        if stanza.strip():
            yield {name.lower(): value for name, value in _FIELD.findall(stanza)}, stanza


def _paths(tree: Tree, package: Package) -> list[str]:
    *paths, rest = _info(tree, package, "list").split("\n")
    if rest or not all(path.startswith("/") for path in paths):
        raise Unusable(f"the list of {package.name}'s files in {_INFO} is damaged")
    return [path for path in paths if path != "/."]


def _info(tree: Tree, package: Package, ending: str) -> str:
    qualified, bare = maintainer_scripts.spellings(package, ending)
    return tree.text(qualified) or tree.text(bare)


def diversions(tree: Tree) -> list[Diversion]:
    *lines, rest = tree.text(_DIVERSIONS).split("\n")
    if rest or len(lines) % 3 or not all(path.startswith("/") for path in lines[0::3] + lines[1::3]):
        raise Unusable(f"{_DIVERSIONS} is damaged")
    return sorted(map(Diversion, lines[0::3], lines[1::3], ("" if by == ":" else by for by in lines[2::3])))

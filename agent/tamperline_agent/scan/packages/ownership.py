"""Where each package's files are on this host: behind linked folders, or diverted."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import DPKG, Layout
from tamperline.watching.watch import PATH, raw
from tamperline_agent.scan.links import Route
from tamperline_agent.scan.names import folders_above, text
from tamperline_agent.scan.observe import Locate
from tamperline_agent.scan.packages import dpkg, rpm
from tamperline_agent.scan.packages.database import Record, is_listable
from tamperline_agent.scan.packages.tree import Tree
from tamperline_agent.scan.workers import Workers

MERGED_FOLDERS = ("/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32")  # links into /usr, on most hosts
_FIRST_USER, _NOBODY = 1000, 65534


class Ownership(NamedTuple):
    records: Sequence[Record]  # sorted, with real paths
    layout: Layout  # with all system accounts
    diverted: Mapping[str, Collection[str]]  # for a package's name, where it has others' files put


def read(tree: Tree, workers: Workers) -> Ownership:
    debs, diversions = dpkg.read(tree), dpkg.diversions(tree)
    rpms = rpm.read(tree) if not debs or rpm.program(tree) else []  # its database outlasts rpm on a Debian host
    records = [
        each._replace(paths=[path for path in each.paths if is_listable(File(path, ABSENT))])
        for each in sorted(debs + rpms)
        if is_listable(each.package)
    ]
    listed = {path for each in records for path in each.paths} | {each.to for each in diversions}
    real_folders = _real_folders(folders_above(listed).union(MERGED_FOLDERS), workers)

    def real(path: str) -> str:
        folder, _, name = path.rpartition("/")
        return f"{real_folders.get(folder, folder)}/{name}"

    def located(record: Record) -> Record:
        manager, name, *_ = record.package
        moved = {path: to for path, to, by in diversions if by != name and manager == DPKG}
        return record._replace(paths=sorted({real(moved.get(path, path)) for path in record.paths}))

    diverted: dict[str, list[str]] = {}
    for _, to, by in diversions:
        diverted.setdefault(by, []).append(real(to))
    links = tuple(sorted((folder, to or "/") for folder, to in real_folders.items() if to != real(folder)))
    layout = Layout(links, tuple(diversions), _accounts(tree, "/etc/passwd"), _accounts(tree, "/etc/group"))
    return Ownership(list(map(located, records)), layout, diverted)


def _real_folders(folders: Iterable[str], workers: Workers) -> dict[str, str]:
    """As for a watched path, a user's link is not followed."""
    found = workers.results(deque(folders), task_of=lambda folder: Locate(PATH, raw(folder)))
    return {
        folder: text(route.real).rstrip("/")
        for folder, route in filter(None, found)
        if isinstance(route, Route) and route.stranger is None
    }


def _accounts(tree: Tree, file: str) -> tuple[tuple[str, str], ...]:
    numbers: dict[str, str] = {}
    for line in tree.text(file).split("\n"):
        name, _, number, *_ = *line.split(":"), "", ""
        if number.isascii() and number.isdecimal() and len(number) <= 10:
            numbers.setdefault(name, str(int(number)))  # the first counts, as it does for the C library
    numbers.setdefault("root", "0")
    return tuple(sorted(each for each in numbers.items() if int(each[1]) < _FIRST_USER or int(each[1]) == _NOBODY))

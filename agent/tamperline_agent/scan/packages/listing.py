"""The inventory and its file lists. They hold no time and are sorted, so hosts from one image share them."""

import base64
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import filterfalse

from tamperline.packages.formats import document, files
from tamperline.packages.formats.files import ABSENT, UNREADABLE, File, Lists
from tamperline.packages.formats.inventory import Change, Installed, Inventory, Layout
from tamperline.violations.file_changes import Attributes
from tamperline.watching import scope as scopes
from tamperline.watching.scope import Areas, Scope
from tamperline.watching.watch import raw
from tamperline_agent.scan import bytecode
from tamperline_agent.scan.entry import SOME_FOLDER, decode
from tamperline_agent.scan.names import folders_above, text
from tamperline_agent.scan.observe import is_plain
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.packages.database import REMOVED, Record, is_listable
from tamperline_agent.scan.packages.holding import Move

_NAMES_IN_A_GROUP = 3
_ALWAYS_NAMED = ("root", "nobody", "nogroup")


def file_of(path: str, attributes: Attributes | None) -> File:
    if not attributes:
        return File(path, ABSENT)
    type_, mode, owner, group, link_target, capabilities, _, error, digest = attributes
    value = base64.b64decode(digest).hex() if digest else link_target
    return File(
        path, UNREADABLE if error else type_ or "", *(each or "" for each in (mode, owner, group, value, capabilities))
    )


def watched_files(
    records: Mapping[bytes, bytes | None], listed: Iterable[str], scope: Scope, own_files: OwnFiles
) -> dict[str, File]:
    """What is watched at present: of the records, and as ABSENT of the `listed` paths that have none."""
    found = {}
    for path in _watched({*filter(records.get, records), *map(raw, listed)}, scope, records):
        entry = decode(record) if (record := records.get(path)) else None
        file = file_of(text(path), entry and entry.attributes)
        if entry != SOME_FOLDER and (entry or not own_files.is_passed_over(path)) and is_listable(file):
            found[file.path] = file
    closed = {path for path, each in found.items() if each.type == UNREADABLE}
    for name in found if closed else ():
        if not closed.isdisjoint(folders_above([name])):
            found[name] = File(name, UNREADABLE)
    return found


def outside(scope: Scope, paths: Collection[str], records: Mapping[bytes, bytes | None]) -> set[str]:
    return set(paths).difference(map(text, _watched(map(raw, paths), scope, records)))


def _watched(paths: Iterable[bytes], scope: Scope, records: Mapping[bytes, bytes | None]) -> Iterator[bytes]:
    @cache
    def areas_of(path: bytes) -> Areas:
        folder, _, name = path.rpartition(b"/")
        return scope.below(areas_of(folder), folder, name) if path else scope.tops.get(b"", ())

    names = defaultdict[bytes, list[bytes]](list)
    for path in filter(None, paths):
        folder, _, name = path.rpartition(b"/")
        names[folder].append(name)
    for folder, there in names.items():
        areas = tuple(area for area in areas_of(folder) if area.watches(folder + b"/"))
        admitted = scopes.admitted(areas, folder, there)
        plain = (name for name in scopes.spared(areas, folder, admitted) if is_plain(records.get(folder + b"/" + name)))
        wanted = set(admitted).difference(plain) | scope.tops_in.get(folder, set()).intersection(there)
        yield from (folder + b"/" + name for name in wanted)


class Lister:
    def __init__(self, found: Mapping[str, File]) -> None:
        self._found = found
        self.lists: dict[str, bytes] = {}  # by their digests

    def has_a_file_of(self, paths: Iterable[str]) -> bool:
        """Folders do not count: /etc is nearly every package's."""
        return any(each.type != "directory" for each in self._at(paths))

    def inventory(self, records: Sequence[Record], layout: Layout, moves: Sequence[Move]) -> Inventory:
        present = {each.package: each for each in records if each.state != REMOVED}
        installed = {
            package: Installed(package, each.is_automatic, self._listed(self._at(each.paths)))
            for package, each in sorted(present.items())
        }
        owned = {path for each in present.values() for path in each.paths}
        groups = defaultdict[tuple[str, ...], list[File]](list)
        for each in self._present(filterfalse(bytecode.is_ours, self._found.keys() - owned)):  # each host has others
            groups[tuple(each.path.split("/")[1:-1][:_NAMES_IN_A_GROUP])].append(each)
        others = tuple(sorted(digest for group in groups.values() for digest in self._listed(group)))

        changes = []
        for before, after, was_automatic, paths, held in moves:
            own, lists = (present[after].paths, installed[after].lists) if after else ((), ())
            rest = self._listed(self._present(paths.union(each.path for each in held).difference(own)))
            changes.append(Change(before, after, self._listed(held), lists + rest, was_automatic))
        layout = layout._replace(
            users=_used(layout.users, {each.owner for each in self._at(owned)}),
            groups=_used(layout.groups, {each.group for each in self._at(owned)}),
        )
        return Inventory(False, layout, tuple(installed.values()), others, tuple(changes))

    def notes(self, notes: Iterable[Sequence[File]]) -> Lists:
        return tuple(sorted(digest for each in notes for digest in self._listed(each)))

    def paths(self, paths: Iterable[str]) -> Lists:
        """Without what is there, so that hosts share them."""
        return tuple(sorted(self._listed(File(path, ABSENT) for path in paths)))

    def _at(self, paths: Iterable[str]) -> Iterator[File]:
        return filter(None, map(self._found.get, paths))

    def _present(self, paths: Iterable[str]) -> Iterator[File]:
        return (each for each in self._at(paths) if each.type != ABSENT)

    def _listed(self, some: Iterable[File]) -> Lists:
        """What is in /etc often differs from host to host, and the rest is shared all the same."""
        apart: tuple[list[File], list[File]] = [], []
        for each in some:
            apart[each.path.startswith("/etc/")].append(each)
        pieces = {document.digest(piece): piece for part in apart for piece in files.encode_in_pieces(part)}
        self.lists |= pieces
        return tuple(pieces)


def _used(accounts: Iterable[tuple[str, str]], numbers: Collection[str]) -> tuple[tuple[str, str], ...]:
    return tuple((name, number) for name, number in accounts if number in numbers or name in _ALWAYS_NAMED)

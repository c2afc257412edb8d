"""An inventory: all that a host has after one scan, and what its package manager says has changed.

The files are what the agent saw. Which package they belong to is only the host's word.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from tamperline.packages.formats.files import Lists

DPKG, RPM = MANAGERS = ("dpkg", "rpm")
MAX_BYTES = 4 << 20  # of a request; in base64 it still fits into what Lambda takes


class Package(NamedTuple):
    manager: str
    name: str
    architecture: str
    version: str  # for rpm, [epoch:]version-release, without an epoch of 0


class Installed(NamedTuple):
    package: Package
    is_automatic: bool  # the package manager says that it came as a dependency
    lists: Lists  # its watched paths, where the host has them; those that are missing as ABSENT


class Change(NamedTuple):
    """Changes that the agent has not reported as violations, and leaves to the verdict.

    `before` is None for a new package, and `after` for one that is gone. With both None, the paths belong to no
    package, and scripts may have generated them.
    """

    before: Package | None
    after: Package | None
    was: Lists  # each path that changed, as it was; a new one as ABSENT
    now: Lists  # the package's paths before and after, as they are. One that is in `was` and not here is gone.
    was_automatic: bool = False


class Diversion(NamedTuple):
    path: str
    to: str
    by: str  # the package that has the path instead; empty if the host's admin made it


class Layout(NamedTuple):
    """Why a package's file may be elsewhere on this host, or have another number for its owner."""

    links: tuple[tuple[str, str], ...] = ()  # a package's folder that is a link here, and its real path
    diversions: tuple[Diversion, ...] = ()
    users: tuple[tuple[str, str], ...] = ()  # the name and number of each system account that owns a package's file
    groups: tuple[tuple[str, str], ...] = ()


class Inventory(NamedTuple):
    is_first: bool  # some of these files were never compared with anything
    layout: Layout
    installed: tuple[Installed, ...]  # sorted
    others: Lists  # sorted; the watched paths that belong to no package
    changes: tuple[Change, ...] = ()
    notes: Lists = ()  # sorted; all else that the agent needs to rebuild its baseline. The service only keeps them.
    newly_watched: Lists = ()  # sorted; the paths that `is_first` is about. With none, it is about all.

    def lists(self) -> set[str]:
        """The digests of all that it names."""
        return {*self.state_lists(), *self.change_lists()}

    def state_lists(self) -> list[str]:
        return [*(digest for each in self.installed for digest in each.lists), *self.others, *self.notes]

    def change_lists(self) -> list[str]:
        return [*(digest for each in self.changes for digest in (*each.was, *each.now)), *self.newly_watched]


def to_json(inventory: Inventory) -> dict[str, Any]:
    """The members of a request, for `json.dumps`."""
    return inventory._asdict() | {
        "layout": inventory.layout._asdict(),
        "installed": [each._asdict() for each in inventory.installed],
        "changes": [each._asdict() for each in inventory.changes],
    }


def from_json(members: Mapping[str, Any]) -> Inventory:
    return ordered(
        members["is_first"],
        layout_of(**members["layout"]),
        (installed_of(**each) for each in members["installed"]),
        members["others"],
        (change_of(**each) for each in members["changes"]),
        members.get("notes") or (),
        members.get("newly_watched") or (),
    )


def ordered(
    is_first: bool,
    layout: Layout,
    installed: Iterable[Installed],
    others: Iterable[str],
    changes: Iterable[Change],
    notes: Iterable[str] = (),
    newly_watched: Iterable[str] = (),
) -> Inventory:
    """In the one order in which it is stored and judged."""
    by_package = sorted(changes, key=lambda each: (each.after or (), each.before or (), each[2:]))
    state = tuple(sorted(installed)), tuple(sorted(others))
    return Inventory(is_first, layout, *state, tuple(by_package), tuple(sorted(notes)), tuple(sorted(newly_watched)))


Texts = Sequence[str]


def layout_of(
    links: Iterable[Texts], diversions: Iterable[Texts], users: Iterable[Texts], groups: Iterable[Texts]
) -> Layout:
    return Layout(_pairs(links), tuple(Diversion(*each) for each in diversions), _pairs(users), _pairs(groups))


def installed_of(package: Texts, is_automatic: bool, lists: Texts) -> Installed:
    return Installed(Package(*package), is_automatic, tuple(lists))


def change_of(before: Texts | None, after: Texts | None, was: Texts, now: Texts, was_automatic: bool) -> Change:
    old, new = (Package(*each) if each else None for each in (before, after))
    return Change(old, new, tuple(was), tuple(now), was_automatic)


def _pairs(entries: Iterable[Texts]) -> tuple[tuple[str, str], ...]:
    return tuple((first, second) for first, second in entries)

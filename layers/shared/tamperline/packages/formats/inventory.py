"""An inventory: all that a host has after one scan, and what its package manager says has changed.

The files are what the agent saw. Which package they belong to is only the host's word.
"""

from typing import NamedTuple

from tamperline.packages.formats.files import Lists

DPKG, RPM = MANAGERS = ("dpkg", "rpm")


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

    def lists(self) -> set[str]:
        """The digests of all that it names."""
        of_packages = (digest for each in self.installed for digest in each.lists)
        of_changes = (digest for each in self.changes for digest in (*each.was, *each.now))
        return {*of_packages, *self.others, *of_changes}

"""A manifest as it should lie on one host, and which manifests an inventory has."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from functools import cached_property

from tamperline.packages.formats.files import ABSENT, UNREADABLE, File, Lists
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.formats.verdict import Lookup
from tamperline.packages.rules import maintainer_scripts, paths
from tamperline.packages.rules.causes import Cause
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.paths import FOLDER, LINK, bits
from tamperline.packages.rules.places import Places

_OCTAL = re.compile("0?[0-7]{3,4}")
_SYMBOLIC = re.compile("([ugoa]*)([-+=])([rwxXst]+)")
_WHO = {"u": 0o4700, "g": 0o2070, "o": 0o1007, "a": 0o7777}
_WHAT = {"r": 0o444, "w": 0o222, "x": 0o111, "X": 0o111, "s": 0o6000, "t": 0o1000}
_NAMED_CAPABILITIES = re.compile(r"(cap_[\w,]+[=+][eip]+( |\Z))*")  # "=ep" alone would be all of them
_CONTENTS: Memo["Contents"] = Memo(40, lambda contents: (contents.paths, [contents.cause.scripts.text]))
_MISFITS: Memo[list[str]] = Memo(10, lambda misfits: [misfits])


class Contents:
    def __init__(self, key: tuple[str, str], manifest: Manifest, places: Places) -> None:
        self.key = key  # the digests of the manifest and of the layout
        self.package, self.source_name = manifest.package, manifest.source_name
        self.depends, self.recommends = manifest.depends, manifest.recommends
        self.names = (manifest.package.name, *manifest.provides)
        self.files: dict[str, File] = {}  # as the host should have them
        self.set_aside: dict[str, str] = {}  # where a diverted file is. It is in `files` under both paths.
        self.configuration: set[str] = set()
        self._users, self._groups, place = places.users, places.groups, places.file
        for file in manifest.files:
            homes = [places.folder(file.path) if file.type == FOLDER else place(file.path)]
            diversion = places.diversions.get(file.path)
            if diversion and diversion.by != self.package.name and file.type != FOLDER:
                self.set_aside[homes[0]] = place(diversion.to)
                homes.append(place(diversion.to))
            owner, group = places.users.get(file.owner, file.owner), places.groups.get(file.group, file.group)
            mode = "0777" if file.type == LINK else file.mode
            for home in homes:
                self.files[home] = File(home, file.type, mode, owner, group, file.value, file.capabilities)
            if file.path in manifest.configuration:
                self.configuration.update(homes)
        self.other_spelling: dict[str, str] = {}  # of each maintainer script
        for file, other in maintainer_scripts.shipped(manifest, places.scripts_folder):
            self.files[file.path], self.other_spelling[file.path] = file, other
        self.ghosts = frozenset(map(place, manifest.ghosts))
        self.paths: Set[str] = self.files.keys() | self.ghosts if self.ghosts else self.files.keys()
        self.cause: Cause = Cause(
            self.package.name,
            self.paths,
            "\n".join(text for _, text in sorted(manifest.scripts.items())),
            signed=self.files,
            ghosts=frozenset(map(place, manifest.ghosts - manifest.configuration)),
        )

    @cached_property
    def programs(self) -> list[str]:
        found = (path for path, file in self.files.items() if paths.is_program(file))
        return [path for path in found if not (paths.is_documentation(path) or path in self.other_spelling)]

    def misfits(self, lists: Lists, host: Host) -> Iterator[str]:
        """The paths that are not exactly as shipped. Those that its own `lists` lack are sought on the whole host."""
        own = host.read(lists)
        for path in _MISFITS.get((self.key, lists), lambda: list(self._unequal(own))):
            if host.sees(path) or host.sees(self.set_aside.get(path, "")):
                yield path

    def _unequal(self, files: Mapping[str, File]) -> Iterator[str]:
        """But for documentation that is left out. If that has just gone, it is among the changed paths."""
        for path, shipped in self.files.items():
            file = files.get(path)
            if file != shipped and not (file and file.type == ABSENT and paths.is_documentation(path)):
                yield path

    def excuses_content(self, now: File) -> bool:
        """Of a path that did not just change: it is as shipped, or it says nothing that it is not."""
        shipped = self.files[now.path]
        if paths.same_content(shipped, now) or now.path in self.configuration:
            return True
        if paths.is_documentation(now.path):  # dpkg never swaps a folder and a link by itself
            return now.type == ABSENT or {now.type, shipped.type} == {FOLDER, LINK}
        return now.type == UNREADABLE  # which the agent has reported

    def scripts_set_access(self, now: File) -> bool:
        """Whether its scripts give the path this mode, owner, group and capabilities."""
        shipped = self.files[now.path]
        if now.path in self.other_spelling:  # a manifest lacks the modes of the scripts themselves
            return now.owner == now.group == "0" and not paths.privileges(now)
        words = self.cause.scripts.about(now.path, exactly=bool(paths.privileges(now)))
        accounts = {name for word in words for name in re.split("[:.]", word)}
        capabilities = set(re.findall(r"cap_\w+", " ".join(words)))
        return (
            now.owner in {shipped.owner, *map(self._users.get, accounts)}
            and now.group in {shipped.group, *map(self._groups.get, accounts)}
            and (now.mode == shipped.mode or _gives_mode(words, bits(shipped.mode), bits(now.mode)))
            and (
                now.capabilities == shipped.capabilities
                or (
                    bool(capabilities and _NAMED_CAPABILITIES.fullmatch(now.capabilities))
                    and capabilities.issuperset(re.findall(r"cap_\w+", now.capabilities))
                )
            )
        )


def _gives_mode(words: set[str], shipped: int, mode: int) -> bool:
    whole = [int(word, 8) for word in words if _OCTAL.fullmatch(word)]
    clauses = [found for word in words for part in word.split(",") if (found := _SYMBOLIC.fullmatch(part))]
    added = 0
    for who, sign, what in (clause.groups() for clause in clauses):
        for letter in what if sign != "-" else "":
            for whom in who or "a":
                added |= _WHO[whom] & _WHAT[letter]
    return mode in whole or (bool(clauses) and any(not mode & ~(start | added) for start in (shipped, *whole)))


def _count_misfits(contents: Contents, files: Mapping[str, File]) -> int:
    return sum(files.get(path, shipped) != shipped for path, shipped in contents.files.items())


class Manifests:
    """The lookups of one verdict."""

    def __init__(self, host: Host, lookups: Sequence[Lookup], read_manifest: Callable[[str], Manifest]) -> None:
        self._host, self._read = host, read_manifest
        self._lookups = {lookup.package: lookup for lookup in lookups}

    def lookup(self, package: Package) -> Lookup:
        return self._lookups.get(package) or Lookup(package, "unchecked")

    def is_pending(self, package: Package | None) -> bool:
        return package is not None and self.lookup(package).state == "pending"

    def is_unknown(self, package: Package | None) -> bool:
        return package is not None and self.lookup(package).state == "unknown_version"

    def best(self, package: Package | None, files: Mapping[str, File]) -> Contents | None:
        """Of the package's builds, the one that fits these files best."""
        vouchers = self.lookup(package).vouchers if package else ()
        builds = [self._contents(each.manifest) for each in sorted(vouchers, key=lambda v: (not v.is_approved, v))]
        if len(builds) > 1:
            return min(builds, key=lambda build: _count_misfits(build, files))
        return builds[0] if builds else None

    def is_approved(self, contents: Contents) -> bool:
        approved = (each.manifest for each in self.lookup(contents.package).vouchers if each.is_approved)
        return any(self._contents(manifest).files == contents.files for manifest in approved)

    def _contents(self, manifest: str) -> Contents:
        key = manifest, self._host.places.digest
        contents = _CONTENTS.get(key, lambda: Contents(key, self._read(manifest), self._host.places))
        self._host.spend(len(contents.paths))
        return contents

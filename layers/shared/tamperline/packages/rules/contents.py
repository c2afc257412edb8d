"""A manifest as it should lie on one host, and which manifests an inventory has."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import filterfalse

from tamperline.packages.formats.files import ABSENT, UNREADABLE, File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.formats.verdict import Lookup
from tamperline.packages.rules import paths
from tamperline.packages.rules.generated import Cause
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.paths import FOLDER, LINK, bits, folder_of, name_of
from tamperline.packages.rules.places import Places

_OCTAL = re.compile("0?[0-7]{3,4}")
_SYMBOLIC = re.compile("([ugoa]*)([-+=])([rwxXst]+)")
_WHO = {"u": 0o4700, "g": 0o2070, "o": 0o1007, "a": 0o7777}
_WHAT = {"r": 0o444, "w": 0o222, "x": 0o111, "X": 0o111, "s": 0o6000, "t": 0o1000}
_NAMED_CAPABILITIES = re.compile(r"(cap_[\w,]+[=+][eip]+( |\Z))*")  # "=ep" alone would be all of them


class Contents:
    def __init__(self, manifest: Manifest, places: Places) -> None:
        self.package, self.source_name = manifest.package, manifest.source_name
        self.depends, self.recommends = manifest.depends, manifest.recommends
        self.names = (manifest.package.name, *manifest.provides)
        self.files: dict[str, File] = {}  # as the host should have them
        self.set_aside: dict[str, str] = {}  # where a diverted file is. It is in `files` under both paths.
        self.configuration: set[str] = set()
        self._places = places
        folder = cache(places.folder)

        def place(path: str) -> str:
            return f"{folder(folder_of(path))}/{name_of(path)}"

        for file in manifest.files:
            if file.path in manifest.ghosts:
                continue
            homes = [folder(file.path) if file.type == FOLDER else place(file.path)]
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
        self.ghosts = frozenset(map(place, manifest.ghosts))
        self.cause = Cause(
            self.package.name,
            self.files.keys() | self.ghosts,
            "\n".join(text for _, text in sorted(manifest.scripts.items())),
            signed=self.files,
            ghosts=frozenset(map(place, manifest.ghosts - manifest.configuration)),
        )

    def __len__(self) -> int:
        return len(self.cause.paths)

    def misfits(self, files: Mapping[str, File]) -> Iterator[str]:
        """The watched paths that are not exactly as shipped."""
        for path, _ in filterfalse(files.items().__contains__, self.files.items()):
            if path in files or self.set_aside.get(path) in files:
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
        words = self.cause.scripts.about(now.path, exactly=bool(paths.privileges(now)))
        accounts = {name for word in words for name in re.split("[:.]", word)}
        capabilities = set(re.findall(r"cap_\w+", " ".join(words)))
        return (
            now.owner in {shipped.owner, *map(self._places.users.get, accounts)}
            and now.group in {shipped.group, *map(self._places.groups.get, accounts)}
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


_CONTENTS: Memo[Contents] = Memo(max_files=150_000)


class Manifests:
    """The lookups of one verdict."""

    def __init__(self, host: Host, lookups: Sequence[Lookup], read_manifest: Callable[[str], Manifest]) -> None:
        self._host, self._read = host, read_manifest
        self._lookups = {lookup.package: lookup for lookup in lookups}

    def lookup(self, package: Package) -> Lookup:
        return self._lookups.get(package) or Lookup(package, "unchecked")

    def is_pending(self, package: Package | None) -> bool:
        return package is not None and self.lookup(package).state == "pending"

    def best(self, package: Package | None, files: Mapping[str, File]) -> Contents | None:
        """Of the package's builds, the one that fits these files best."""
        vouchers = self.lookup(package).vouchers if package else ()
        builds = [self._contents(each.manifest) for each in sorted(vouchers, key=lambda v: (not v.is_approved, v))]
        if len(builds) > 1:
            return min(builds, key=lambda build: sum(1 for _ in build.misfits(files)))
        return builds[0] if builds else None

    def is_approved(self, contents: Contents) -> bool:
        approved = (each.manifest for each in self.lookup(contents.package).vouchers if each.is_approved)
        return any(self._contents(manifest).files == contents.files for manifest in approved)

    def _contents(self, manifest: str) -> Contents:
        places = self._host.places
        contents = _CONTENTS.get((manifest, places.digest), lambda: Contents(self._read(manifest), places))
        self._host.spend(len(contents))
        return contents

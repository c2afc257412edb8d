"""Which paths the watches cover. The walk asks level by level, so a question costs the same at any depth."""

import re
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from tamperline.watching import patterns
from tamperline.watching.patterns import PLAIN
from tamperline.watching.watch import BINARY, HOST_KEY, PATH, Watch, raw

KEY_FILES = re.compile(rb"ssh_host_.*_key(\.pub)?", re.DOTALL)


class Area(NamedTuple):
    """A path and what is below it."""

    top: bytes
    steps: tuple[re.Pattern[bytes], ...] = ()  # the names that lead on from `top`, if the watch has a `*`
    levels: int | None = None  # how far down it goes
    only_names: re.Pattern[bytes] | None = None
    excluded_names: re.Pattern[bytes] | None = None
    excluded_paths: tuple[re.Pattern[bytes], ...] = ()
    unseen: frozenset[bytes] = frozenset()
    files_only: bool = False
    passed_through: tuple[re.Pattern[bytes], ...] = ()  # folders that are entered, and are not reported themselves
    plain: tuple[re.Pattern[bytes], ...] = ()  # admitted, and then left out if what is there is a plain file or a link

    def admitted(self, folder: bytes, names: list[bytes]) -> list[bytes]:
        """Of the names in a folder that belongs to this area, those that do too."""
        level = self._level(folder)
        if folder in self.unseen or (self.levels is not None and level >= self.levels):
            return []
        if wanted := self.steps[level] if level < len(self.steps) else self.only_names:
            names = list(filter(wanted.fullmatch, names))
        if self.excluded_names:
            names = [name for name in names if not self.excluded_names.fullmatch(name)]
        for excluded in self.excluded_paths:
            names = [name for name in names if not excluded.fullmatch(folder + b"/" + name)]
        return names

    def watches(self, path: bytes) -> bool:
        """False for a path of this area that only lies on the way, as a home does for /home/*/.ssh."""
        return not self.steps or self._level(path) >= len(self.steps)

    def reports(self, path: bytes) -> bool:
        """Whether a folder at this path is reported."""
        is_passed = path != self.top and any(each.fullmatch(path) for each in self.passed_through)
        return self.watches(path) and not is_passed

    def spares(self, path: bytes) -> bool:
        """Whether a plain file or a link at this path is left out."""
        return path != self.top and any(each.fullmatch(path) for each in self.plain)

    def _level(self, path: bytes) -> int:
        return path.count(b"/", len(self.top))


Areas = tuple[Area, ...]


def admitted(areas: Areas, folder: bytes, names: list[bytes]) -> list[bytes]:
    if len(areas) == 1:
        return areas[0].admitted(folder, names)
    wanted = {name for area in areas for name in area.admitted(folder, names)}
    return [name for name in names if name in wanted]


def spared(areas: Areas, folder: bytes, names: list[bytes]) -> set[bytes]:
    """Of the admitted names, those under which no area wants a plain file or a link."""
    globs = {each for area in areas for each in area.plain}
    return {
        name
        for name in {name for each in globs for name in names if each.fullmatch(folder + b"/" + name)}
        if all(area.spares(folder + b"/" + name) for area in areas if area.admitted(folder, [name]))
    }


def is_watched(areas: Areas, path: bytes) -> bool:
    return any(area.watches(path) for area in areas)


class Scope:
    """The areas of one view."""

    def __init__(self, areas: Iterable[Area]) -> None:
        self.tops: dict[bytes, Areas] = {}
        self.tops_in: dict[bytes, set[bytes]] = {}  # their names, by folder
        for area in dict.fromkeys(areas):
            folder, _, name = area.top.rpartition(b"/")
            self.tops_in.setdefault(folder, set()).add(name)
            self.tops[area.top] = (*self.tops.get(area.top, ()), area)

    def below(self, areas: Areas, folder: bytes, name: bytes) -> Areas:
        """The areas of a path, from those of its folder."""
        inherited = tuple(area for area in areas if area.admitted(folder, [name]))
        return inherited + self.tops.get(folder + b"/" + name, ())

    def at(self, path: bytes) -> Areas:
        areas, names = self.tops.get(b"", ()), path.split(b"/")
        for folder, name in zip(accumulate(names, lambda *parts: b"/".join(parts)), names[1:], strict=False):
            areas = self.below(areas, folder, name)
        return areas


def fixed_part(watch: Watch) -> bytes:
    """The path, up to its first name with a `*`."""
    path = raw(watch.path)
    return path[: path.rindex(b"/", 0, path.index(b"*"))] if watch.view == PATH and b"*" in path else path


def area_of(watch: Watch, real: bytes | None = None) -> Area:
    """Under --path, files go by their real paths, so that /bin and /usr/bin are one. `real` is the fixed part's."""
    fixed = fixed_part(watch)
    top = real if watch.view == PATH and real is not None else fixed
    globs = [raw(glob) for glob in watch.exclude if not (glob.endswith(patterns.ITSELF) or glob.startswith(PLAIN))]
    plain = [raw(glob.removeprefix(PLAIN)) for glob in watch.exclude if glob.startswith(PLAIN) and watch.view == PATH]
    folders = [raw(glob.removesuffix(patterns.ITSELF)) for glob in watch.exclude if glob.endswith(patterns.ITSELF)]
    return Area(
        top,
        steps=tuple(map(patterns.starred, raw(watch.path)[len(fixed) :].split(b"/")[1:])),
        levels={BINARY: 0, HOST_KEY: 1}.get(watch.view),
        only_names=KEY_FILES if watch.view == HOST_KEY else None,
        excluded_names=patterns.any_of(glob for glob in globs if b"/" not in glob),
        excluded_paths=_over_paths([glob for glob in globs if b"/" in glob], fixed, top),
        passed_through=_over_paths(folders, fixed, top),
        plain=_over_paths(plain, fixed, top),
    )


def _over_paths(globs: list[bytes], fixed: bytes, top: bytes) -> tuple[re.Pattern[bytes], ...]:
    """They also hold below `top`, the real path of what was named as `fixed`."""
    paths = [glob if glob.startswith(b"/") else b"/**/" + glob for glob in globs]
    renamed = [glob[len(fixed) :] for glob in paths if top != fixed and glob.startswith(fixed + b"/")]
    return tuple(filter(None, (patterns.any_of(paths), patterns.any_of(renamed, literal_prefix=top))))

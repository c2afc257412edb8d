"""What a policy or a host says to watch, and the one rule of when that has become less."""

import json
import re
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from typing import Any, NamedTuple

from tamperline.watching import line_globs, patterns
from tamperline.watching.scope import Scope, area_of
from tamperline.watching.watch import HOOK, PATH, SIZES, Limits, Watch, raw

DROPPED, EXCLUDING = "no longer watching", "now excluding"
NO_LINES = "no longer sending the changed lines of"


class WatchList(NamedTuple):
    """A file is watched if any one of the watches covers it. So one watch's exclusions never narrow another."""

    watches: tuple[Watch, ...] = ()
    limits: Mapping[str, int] = {}  # those of `Limits` that it names
    lines: line_globs.Globs | None = None  # None without that key

    @property
    def lines_in_force(self) -> line_globs.Globs:
        return (line_globs.DEFAULT,) if self.lines is None else self.lines

    def to_json(self) -> dict[str, Any]:
        """In one spelling. Watches with the same exclusions form a group, so that those are written once."""
        groups: dict[tuple[str, ...], set[tuple[str, str]]] = {}
        for each in self.watches:
            groups.setdefault(tuple(sorted(set(each.exclude))), set()).add(each.key)
        return {
            "groups": [
                {"watches": [list(key) for key in sorted(keys)], "exclude": list(exclude)}
                for exclude, keys in sorted(groups.items())
            ],
            "limits": dict(sorted(self.limits.items())),
            **({} if self.lines is None else {"lines": sorted(set(self.lines))}),
        }

    @property
    def digest(self) -> str:
        return sha256(json.dumps(self.to_json(), separators=(",", ":")).encode()).hexdigest()


def from_json(members: Mapping[str, Any]) -> WatchList:
    """It checks nothing."""
    groups = [(each["watches"], tuple(each["exclude"])) for each in members["groups"]]
    watches = tuple(Watch(view, path, exclude) for keys, exclude in groups for view, path in keys)
    return WatchList(watches, dict(members["limits"]), tuple(members["lines"]) if "lines" in members else None)


def joined(policy: WatchList, local: WatchList) -> WatchList:
    """What a host watches. It can raise a policy's limits on size, and never lower them.

    It can add to the files whose lines are sent, or keep all lines to itself.
    """
    limits = {**policy.limits, **local.limits}
    for name in SIZES:
        if policy.watches and name in local.limits:
            limits[name] = max(limits[name], _size(policy, name))
    lines = policy.lines if policy.watches else local.lines
    if policy.watches and policy.lines_in_force and local.lines is not None:
        lines = line_globs.extended(policy.lines_in_force, [local.lines])
    return WatchList(tuple(dict.fromkeys((*policy.watches, *local.watches))), limits, lines)


class Loss(NamedTuple):
    how: str  # EXCLUDING, DROPPED, NO_LINES, or a limit's name and "lowered to"
    what: str

    def __str__(self) -> str:
        return f"{self.how} {self.what}"


def narrowing(before: WatchList, after: WatchList, *, nested: bool = True) -> list[str]:
    """In words, all that `before` watches and `after` may not. In doubt it counts as lost."""
    return list(map(str, losses(before, after, nested=nested)))


def losses(before: WatchList, after: WatchList, *, nested: bool = True) -> list[Loss]:
    """With `nested`, a watch may be taken over by one of a folder above it."""
    added = cache(_added)  # most watches have the same exclusions
    later: dict[tuple[str, str], list[Watch]] = {}
    for each in after.watches:
        later.setdefault(each.key, []).append(each)
    dropped, excluded = set(), set()
    for watch in set(before.watches):
        same = [added(watch.exclude, each.exclude) for each in later.get(watch.key, ())]
        if not all(same) or (nested and any(_takes_over(each, watch) for each in after.watches)):
            continue
        if same:
            excluded.add(min(same, key=len))
        else:
            dropped.add(watch.path)
    return [
        *(Loss(DROPPED, path) for path in sorted(dropped)),
        *(Loss(EXCLUDING, glob) for glob in sorted(set().union(*excluded))),
        *(Loss(f"{n} lowered to", str(_size(after, n))) for n in SIZES if _size(after, n) < _size(before, n)),
        *(Loss(NO_LINES, files) for files in _without_lines(before.lines_in_force, after.lines_in_force)),
    ]


def _without_lines(before: line_globs.Globs, after: line_globs.Globs) -> list[str]:
    if not after:
        return ["any file"] if before else []
    return ["the default files" if each == line_globs.DEFAULT else each for each in sorted({*before} - {*after})]


def _added(old: tuple[str, ...], new: tuple[str, ...]) -> frozenset[str]:
    """The exclusions that are neither old nor a narrower form of an old one."""
    return frozenset(new).difference(*((each, patterns.PLAIN + each, each + patterns.ITSELF) for each in old))


def _takes_over(upper: Watch, lower: Watch) -> bool:
    """An exclusion that both have counts too, if the lower watch began inside what it leaves out."""
    if not _is_above(upper, lower):
        return False
    near = tuple(each for each in upper.exclude if _may_reach(each, lower.path))
    if _added(lower.exclude, near) or (near and "*" in lower.path):
        return False
    path = raw(lower.path)
    try:
        areas = Scope([area_of(upper._replace(exclude=near))]).at(path)
    except (re.error, UnicodeError):
        return False
    return any(area.reports(path) and not area.spares(path) for area in areas)


def _is_above(upper: Watch, lower: Watch) -> bool:
    if upper.view != lower.view or upper.view not in (PATH, HOOK) or upper.path == lower.path:
        return False
    ours, theirs = raw(upper.path).split(b"/"), raw(lower.path).split(b"/")
    return len(ours) <= len(theirs) and all(
        name == other or (upper.view == PATH and b"*" in name and patterns.starred(name).fullmatch(other))
        for name, other in zip(ours, theirs, strict=False)
    )


def _may_reach(glob: str, path: str) -> bool:
    """Whether an exclusion might leave out that path or something below it."""
    glob = glob.removeprefix(patterns.PLAIN)
    if not glob.startswith("/"):
        return True
    for name, other in zip(glob.rstrip("/").split("/"), path.split("/"), strict=False):
        if set(name + other) & set("*?["):
            return True
        if name != other:
            return False
    return True


def _size(watch_list: WatchList, name: str) -> int:
    size: int = getattr(Limits(**watch_list.limits), name)
    return size

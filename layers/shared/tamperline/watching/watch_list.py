"""What a policy or a host says to watch, and the one rule of when that has become less."""

import json
from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

from tamperline.watching import patterns
from tamperline.watching.watch import HOOK, PATH, Limits, Watch, raw

_SIZES = ("max_file_size", "max_total_size")


class WatchList(NamedTuple):
    """A file is watched if any one of the watches covers it. So one watch's exclusions never narrow another."""

    watches: tuple[Watch, ...] = ()
    limits: Mapping[str, int] = {}  # those of `Limits` that it names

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
        }

    @property
    def digest(self) -> str:
        return sha256(json.dumps(self.to_json(), separators=(",", ":")).encode()).hexdigest()


def from_json(members: Mapping[str, Any]) -> WatchList:
    """It checks nothing."""
    groups = [(each["watches"], tuple(each["exclude"])) for each in members["groups"]]
    watches = tuple(Watch(view, path, exclude) for keys, exclude in groups for view, path in keys)
    return WatchList(watches, dict(members["limits"]))


def joined(policy: WatchList, local: WatchList) -> WatchList:
    """What a host watches. It can raise a policy's limits on size, and never lower them."""
    limits = {**policy.limits, **local.limits}
    for name in _SIZES:
        if policy.watches and name in local.limits:
            limits[name] = max(limits[name], _size(policy, name))
    return WatchList(tuple(dict.fromkeys((*policy.watches, *local.watches))), limits)


def narrowing(before: WatchList, after: WatchList) -> list[str]:
    """In words, all that `before` watches and `after` may not. In doubt it counts as lost."""
    lost = [each for watch in before.watches for each in _losses(watch, after.watches)]
    lowered = [name for name in _SIZES if _size(after, name) < _size(before, name)]
    return [*sorted(set(lost)), *(f"{name} lowered to {_size(after, name)}" for name in lowered)]


def _losses(watch: Watch, later: Sequence[Watch]) -> Iterator[str]:
    excluded = {*watch.exclude, *(patterns.PLAIN + glob for glob in watch.exclude)}
    same = [set(each.exclude) - excluded for each in later if each.key == watch.key]
    above = (set(each.exclude) - excluded for each in later if _is_above(each, watch))
    if not all(same) or any(not any(_may_reach(glob, watch.path) for glob in globs) for globs in above):
        return
    if same:
        yield from (f"now excluding {glob}" for glob in min(same, key=len))
    else:
        yield f"no longer watching {watch.path}"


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

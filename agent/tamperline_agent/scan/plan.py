"""What this scan watches: the policy, and beside it what the last one did, the options and the file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from tamperline.watching.config import starting
from tamperline.watching.record import Policy
from tamperline.watching.watch import VIEWS, Limits, Watch
from tamperline.watching.watch_list import WatchList, joined
from tamperline_agent.scan import config as configs
from tamperline_agent.scan.config import Config
from tamperline_agent.scan.names import path_of
from tamperline_terminal.errors import CommandError, Exit

NO_POLICY = Policy(0, WatchList())


class Options(NamedTuple):
    watches: Sequence[Watch] = ()
    exclude: tuple[str, ...] = ()
    config: str | None = None
    forget: Sequence[str] = ()
    limits: Mapping[str, int] = {}
    root: str | None = None
    relative: Sequence[str] = ()  # the paths among these that were given from the current folder
    is_config_optional: bool = False  # it is the file of --additions


class ScannedWatch(NamedTuple):
    """A watch that has had a whole scan. Whatever it covers and the baseline lacks has been added since.

    It outlives the watch, unless that is forgotten. So a path that is left out for a while loses no change.
    """

    watch: Watch
    unseen: tuple[str, ...] = ()  # folders that no scan could look into yet
    links: tuple[str, ...] = ()  # those that led to it
    real: str | None = None  # where they led
    files_only: bool = False  # release 0.1.0 kept no others


@dataclass
class WatchSettings:
    """What the baseline remembers from scan to scan. The names of the fields are stored."""

    named: list[Watch] = field(default_factory=list)  # on command lines
    config: Config | None = None
    limits: dict[str, int] = field(default_factory=dict)  # from command lines
    known: list[ScannedWatch] = field(default_factory=list)
    root: str = "/"
    is_config_optional: bool = False
    uses_starting_policy: bool = False  # while the Domain has none

    @property
    def watches(self) -> list[Watch]:
        listed = [_excluding(each, self.config.also_exclude) for each in self.config.watches] if self.config else []
        return list(dict.fromkeys([*self.named, *listed]))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        config = None
        if stored["config"]:
            file, watches, limits, also_exclude, *added_later = stored["config"]
            lines = next((tuple(each) for each in added_later if each is not None), None)
            config = Config(file, list(map(_watch, watches)), limits, tuple(also_exclude), lines)
        known = [
            ScannedWatch(_watch(watch), tuple(unseen), tuple(links), real, files_only)
            for watch, unseen, links, real, files_only in stored["known"]
        ]
        later = {
            name: stored[name] for name in ("root", "is_config_optional", "uses_starting_policy") if name in stored
        }
        return cls(list(map(_watch, stored["named"])), config, stored["limits"], known, **later)


@dataclass
class Plan:
    memory: WatchSettings
    policy: Policy
    local: WatchList
    watches: list[Watch]  # of both
    limits: Limits
    forgotten: list[ScannedWatch]
    notes: list[str]
    config_error: CommandError | None

    @property
    def lines(self) -> tuple[str, ...]:
        return joined(self.policy.watch_list, self.local).lines_in_force


def make(before: WatchSettings, options: Options, policy: Policy = NO_POLICY) -> Plan:
    """`policy` is the Domain's. Nothing in `before` or `options` takes anything from it."""
    is_optional = options.is_config_optional if options.config else before.is_config_optional
    config, config_error = _config(before.config, options, is_optional)
    given = {each.key: _excluding(each, options.exclude) for each in options.watches}
    kept = {each.key: each for each in before.named if each.path not in options.forget}
    limits = ({} if options.config else before.limits) | dict(options.limits)
    # A unit's scan is of its host, whatever was last scanned by hand.
    root = options.root or ("/" if options.is_config_optional else before.root)
    memory = WatchSettings(list((kept | given).values()), config, limits, [], root, is_optional)
    _check_root(root, options.relative)

    watches = memory.watches
    if not given and not options.config:  # there is no path that the exclusions could be remembered with
        watches = [_excluding(each, options.exclude) for each in watches]
    local = WatchList(tuple(watches), (config.limits if config else {}) | limits, config.lines if config else None)
    memory.uses_starting_policy = before.uses_starting_policy or is_optional or not (watches or options.forget)
    policy = in_force(memory, policy)
    whole = joined(policy.watch_list, local)

    # What is also asked for is not forgotten. Or a cron line with both would take every change for the new normal.
    active = {each.key for each in whole.watches}
    dropped = set(options.forget)
    if before.config and before.config.file in dropped and not config:
        dropped |= {each.path for each in before.config.watches}
    forgotten = [each for each in before.known if each.watch.path in dropped and each.watch.key not in active]
    memory.known = [each for each in before.known if each not in forgotten]

    notes = _notes(before, memory, options, policy.watch_list)
    notes += [
        f"{name} stays {whole.limits[name]}, since a host cannot lower the policy's"
        for name, value in options.limits.items()
        if whole.limits[name] != value
    ]
    return Plan(memory, policy, local, list(whole.watches), Limits(**whole.limits), forgotten, notes, config_error)


def in_force(memory: WatchSettings, policy: Policy) -> Policy:
    return Policy(0, starting()) if memory.uses_starting_policy and not policy.version else policy


def _check_root(root: str, relative: Sequence[str]) -> None:
    if not os.path.isdir(path_of(root)):  # noqa: PTH112 - a folder that is closed to us is no other error
        raise CommandError(f"the root {root} is missing, or is not a folder; pass another with --root", Exit.UNCLEAR)
    if relative and root != "/":
        raise CommandError(f"{relative[0]} must be a full path, as seen from inside the root {root}", Exit.UNCLEAR)


def _config(
    remembered: Config | None, options: Options, is_optional: bool
) -> tuple[Config | None, CommandError | None]:
    """Breaking or deleting a file that is in use must not stop the scans, so its last contents then serve."""
    if options.config:
        file, also_exclude = options.config, options.exclude
    elif remembered and remembered.file not in options.forget:
        file, also_exclude = remembered.file, remembered.also_exclude
    else:
        return None, None
    try:
        return configs.read(file, is_optional=is_optional)._replace(also_exclude=also_exclude), None
    except CommandError as error:
        if remembered and remembered.file == file:
            config, used = remembered, "used the file's last good contents"
        elif is_optional:
            config, used = Config(file, [], {}), "went without that file"
        else:
            raise
        return config._replace(also_exclude=also_exclude), CommandError(f"{error}; this scan {used}", Exit.UNCLEAR)


def _notes(before: WatchSettings, now: WatchSettings, options: Options, policy: WatchList) -> list[str]:
    """Whenever less is watched than before, the user hears of it."""
    earlier, present = ({each.key: set(each.exclude) for each in memory.watches} for memory in (before, now))
    paths = {path for _, path in present} | {each.path for each in policy.watches} | {now.config and now.config.file}
    excluded = {glob for key in present.keys() & earlier.keys() for glob in present[key] - earlier[key]}
    is_in_vain = policy.watches and (excluded or (options.exclude and not (options.watches or options.config)))
    return [
        *([f"now scanning {now.root} in place of {before.root}"] if before.known and now.root != before.root else []),
        *(f"no longer watching {path}" for path in sorted({path for _, path in earlier} - paths)),
        *(f"now excluding {glob}" for glob in sorted(excluded)),
        *(["what the policy watches stays watched: only the policy can exclude it"] if is_in_vain else []),
        *(f"not forgetting {path}, because it is also to be watched" for path in options.forget if path in paths),
    ]


def _excluding(watch: Watch, globs: tuple[str, ...]) -> Watch:
    return watch._replace(exclude=tuple(sorted({*watch.exclude, *globs})))


def _watch(stored: list[Any]) -> Watch:
    view, path, exclude = stored
    if view not in VIEWS or not path.startswith("/"):
        raise ValueError(path)
    return Watch(view, path, tuple(exclude))

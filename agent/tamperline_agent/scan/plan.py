"""What this scan watches: what the last one did, with the options and the file laid over it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from tamperline.watching.watch import VIEWS, Limits, Watch
from tamperline_agent.scan import config as configs
from tamperline_agent.scan.config import Config
from tamperline_agent.scan.names import path_of
from tamperline_terminal.errors import CommandError, Exit


class Options(NamedTuple):
    watches: Sequence[Watch] = ()
    exclude: tuple[str, ...] = ()
    config: str | None = None
    forget: Sequence[str] = ()
    limits: Mapping[str, int] = {}
    root: str | None = None
    relative: Sequence[str] = ()  # the paths among these that were given from the current folder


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

    @property
    def watches(self) -> list[Watch]:
        listed = [_excluding(each, self.config.also_exclude) for each in self.config.watches] if self.config else []
        return list(dict.fromkeys([*self.named, *listed]))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        config = None
        if stored["config"]:
            file, watches, limits, also_exclude = stored["config"]
            config = Config(file, list(map(_watch, watches)), limits, tuple(also_exclude))
        known = [
            ScannedWatch(_watch(watch), tuple(unseen), tuple(links), real, files_only)
            for watch, unseen, links, real, files_only in stored["known"]
        ]
        return cls(list(map(_watch, stored["named"])), config, stored["limits"], known, stored.get("root", "/"))


@dataclass
class Plan:
    memory: WatchSettings
    watches: list[Watch]
    limits: Limits
    forgotten: list[ScannedWatch]
    notes: list[str]
    config_error: CommandError | None


def make(before: WatchSettings, options: Options) -> Plan:
    config, config_error = _config(before.config, options)
    given = {each.key: _excluding(each, options.exclude) for each in options.watches}
    kept = {each.key: each for each in before.named if each.path not in options.forget}
    limits = ({} if options.config else before.limits) | dict(options.limits)
    memory = WatchSettings(list((kept | given).values()), config, limits, root=options.root or before.root)
    _check_root(memory.root, options.relative)

    # What is also asked for is not forgotten. Or a cron line with both would take every change for the new normal.
    active = {each.key for each in memory.watches}
    dropped = set(options.forget)
    if before.config and before.config.file in dropped and not config:
        dropped |= {each.path for each in before.config.watches}
    forgotten = [each for each in before.known if each.watch.path in dropped and each.watch.key not in active]
    memory.known = [each for each in before.known if each not in forgotten]

    watches = memory.watches
    if not given and not options.config:  # there is no path that the exclusions could be remembered with
        watches = [_excluding(each, options.exclude) for each in watches]
    effective = Limits(**(config.limits if config else {}) | limits)
    return Plan(memory, watches, effective, forgotten, _notes(before, memory, options), config_error)


def _check_root(root: str, relative: Sequence[str]) -> None:
    if not os.path.isdir(path_of(root)):  # noqa: PTH112 - a folder that is closed to us is no other error
        raise CommandError(f"the root {root} is missing, or is not a folder; pass another with --root", Exit.UNCLEAR)
    if relative and root != "/":
        raise CommandError(f"{relative[0]} must be a full path, as seen from inside the root {root}", Exit.UNCLEAR)


def _config(remembered: Config | None, options: Options) -> tuple[Config | None, CommandError | None]:
    """Breaking or deleting a file that is in use must not stop the scans, so its last contents then serve."""
    if options.config:
        file, also_exclude = options.config, options.exclude
    elif remembered and remembered.file not in options.forget:
        file, also_exclude = remembered.file, remembered.also_exclude
    else:
        return None, None
    try:
        return configs.read(file)._replace(also_exclude=also_exclude), None
    except CommandError as error:
        if not remembered or remembered.file != file:
            raise
        return remembered._replace(also_exclude=also_exclude), error


def _notes(before: WatchSettings, now: WatchSettings, options: Options) -> list[str]:
    """Whenever less is watched than before, the user hears of it."""
    earlier, present = ({each.key: set(each.exclude) for each in memory.watches} for memory in (before, now))
    paths = {path for _, path in present} | {now.config and now.config.file}
    excluded = {glob for key in present.keys() & earlier.keys() for glob in present[key] - earlier[key]}
    return [
        *([f"now scanning {now.root} in place of {before.root}"] if before.known and now.root != before.root else []),
        *(f"no longer watching {path}" for path in sorted({path for _, path in earlier} - paths)),
        *(f"now excluding {glob}" for glob in sorted(excluded)),
        *(f"not forgetting {path}, because it is also to be watched" for path in options.forget if path in paths),
    ]


def _excluding(watch: Watch, globs: tuple[str, ...]) -> Watch:
    return watch._replace(exclude=tuple(sorted({*watch.exclude, *globs})))


def _watch(stored: list[Any]) -> Watch:
    view, path, exclude = stored
    if view not in VIEWS or not path.startswith("/"):
        raise ValueError(path)
    return Watch(view, path, tuple(exclude))

"""What a rule for generated files is asked about: a package that changed, and a path that it may have made."""

import re
import stat
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.rules import paths
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.paths import FILE, FOLDER, folder_of
from tamperline.packages.rules.scripts import Scripts


class Cause:
    """A package that changed. With `scripts` None they are not known, and may say anything."""

    def __init__(
        self,
        name: str,
        paths: Collection[str],
        scripts: str | None,
        *,
        signed: Mapping[str, File] | None = None,
        ghosts: Collection[str] = (),
        is_pending: bool = False,
    ) -> None:
        self.name, self.paths, self.signed, self.ghosts, self.is_pending = name, paths, signed, ghosts, is_pending
        self.scripts = Scripts(scripts or "")
        self._may_say_anything = scripts is None
        self._ships: dict[str, bool] = {}

    def has(self, path: str) -> bool:
        return path in self.paths or f"/usr{path}" in self.paths

    def has_below(self, folder: str) -> bool:
        return folder in self._folders or f"/usr{folder}" in self._folders

    def ships(self, pattern: str) -> bool:
        """Whether one of its paths starts so."""
        if pattern not in self._ships:
            self._ships[pattern] = any(map(re.compile(pattern).match, self.paths))
        return self._ships[pattern]

    def names(self, *words: str) -> bool:
        """Whether its scripts have one of these words."""
        return any(self._may_say_anything or self.scripts.mention(word) for word in words)

    @cached_property
    def _folders(self) -> set[str]:
        folders = {""}
        for path in (each for each in self.paths if len(each) < 512 and each.count("/") < 24):
            while (path := folder_of(path)) not in folders:
                folders.add(path)
        return folders


class Made(NamedTuple):
    """A changed path that fits a rule's pattern."""

    path: str
    match: re.Match[str]
    was: File
    now: File
    file: File  # as it is, or if it is gone, as it was
    target: str  # of that, if it is a link
    originals: Sequence[str]  # the changed files of packages that have its content

    @property
    def is_gone(self) -> bool:
        return self.now.type == ABSENT

    def moves_with(self, path: str, host: Host) -> bool:
        """So nothing is switched on that was there and off, and nothing off that is still there."""
        return host.went(path) if self.is_gone else self.was.type == ABSENT and host.came(path)

    def look(self, path: str, host: Host) -> File:
        """Another path, at the same moment as `file`."""
        return host.was(path) if self.is_gone else host.now(path)


def has_tame_access(made: Made, host: Host) -> bool:
    """It keeps its mode and owner, or has those of the file that it lies beside, or is new and plain."""
    was, now = made.was, made.now
    beside = made.match.groupdict().get("beside")
    models = (was, host.was(beside), host.now(beside)) if beside else (was,)
    if made.is_gone or any(paths.same_access(now, model) for model in models):
        return True
    forbidden = {FILE: paths.EXECUTABLE | stat.S_IWGRP, FOLDER: stat.S_IWGRP}.get(now.type, 0)
    is_in_good_hands = now.owner in ("0", host.now(folder_of(made.path)).owner)
    return was.type == ABSENT and is_in_good_hands and not paths.bits(now.mode) & forbidden

"""One inventory's files, before and after, whoever claims them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

from tamperline.packages.formats.files import ABSENT, File, Lists
from tamperline.packages.formats.inventory import Inventory
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.paths import FOLDER
from tamperline.packages.rules.places import Places

MAX_FILES = 4_000_000  # in lists and manifests together, counted each time that one is used
_LISTS: Memo[dict[str, File]] = Memo(80, lambda files: (files, (file.value for file in files.values())))


class TooLarge(Exception):
    """The inventory would take more work than any real host's."""


class Host:
    def __init__(self, inventory: Inventory, read_list: Callable[[str], Sequence[File]]) -> None:
        self.inventory = inventory
        self._read_list = read_list
        self._files_left = MAX_FILES
        moved = {change.after for change in inventory.changes}
        # What the packages that did not change list
        self.kept = self._merged(each.lists for each in inventory.installed if each.package not in moved)
        self.files = self._merged(
            (
                *((digest,) for digest in inventory.others),
                *(each.lists for each in inventory.installed if each.package in moved),
                *(change.now for change in inventory.changes),
            ),
            into=self.kept.copy(),
        )
        self.changed = self._merged(change.was for change in inventory.changes)  # as they were
        self.places = Places(
            inventory.layout, lambda link, real: link not in self.changed and self.now(real).type == FOLDER
        )

    def read(self, lists: Lists) -> Mapping[str, File]:
        files = _LISTS.get(lists, lambda: self._read(lists))
        self.spend(len(files))
        return files

    def spend(self, files: int) -> None:
        self._files_left -= files
        if self._files_left < 0:
            raise TooLarge

    def sees(self, path: str) -> bool:
        """If not, the path is not watched, or else was not there before either."""
        return path in self.files or path in self.changed

    def now(self, path: str) -> File:
        return self.files.get(path) or File(path, ABSENT)

    def was(self, path: str) -> File:
        return self.changed.get(path) or self.now(path)

    def came(self, path: str) -> bool:
        return self.was(path).type == ABSENT and self.now(path).type != ABSENT

    def went(self, path: str) -> bool:
        return self.was(path).type != ABSENT and self.now(path).type == ABSENT

    @cached_property
    def unclaimed(self) -> Mapping[str, File]:
        """The changed paths that the agent holds only because scripts may have generated them."""
        return self._merged(each.was for each in self.inventory.changes if not (each.before or each.after))

    @cached_property
    def gone_with_a_suffix(self) -> set[tuple[str, str]]:
        """For each file or link that went, its path without the last suffix, and its content."""
        files = (was for path, was in self.changed.items() if was.type != FOLDER and self.went(path))
        return {(was.path.rpartition(".")[0], was.value) for was in files}

    def _merged(self, some: Iterable[Lists], into: dict[str, File] | None = None) -> dict[str, File]:
        files = into or {}
        for lists in dict.fromkeys(some):
            files.update(self.read(lists))
        return files

    def _read(self, lists: Lists) -> dict[str, File]:
        files: dict[str, File] = {}
        count = 0
        for listed in map(self._read_list, dict.fromkeys(lists)):
            files.update((file.path, file) for file in listed)
            if (count := count + len(listed)) > min(MAX_FILES, 2 * len(files)):  # an agent's lists do not overlap
                raise TooLarge
        return files

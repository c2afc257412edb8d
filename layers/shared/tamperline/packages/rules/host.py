"""One inventory's files, before and after, whoever claims them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Inventory
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.paths import FILE, FOLDER, LINK
from tamperline.packages.rules.places import Places

MAX_FILES = 3_000_000  # in lists and manifests together, counted each time that one is used
_MAX_STEPS = 128  # of one way through links
_MAX_COPIES = 16
_LISTS: Memo[dict[str, File]] = Memo(max_files=150_000)


class TooLarge(Exception):
    """The inventory would take more work than any real host's."""


class Host:
    def __init__(self, inventory: Inventory, read_list: Callable[[str], Sequence[File]]) -> None:
        self.inventory = inventory
        self._read_list = read_list
        self._files_left = MAX_FILES
        moved = {change.after for change in inventory.changes}
        # What the packages that did not change list
        self.kept = self.read(
            digest for each in inventory.installed if each.package not in moved for digest in each.lists
        )
        self.files = self.kept | self.read(
            (
                *inventory.others,
                *(digest for each in inventory.installed if each.package in moved for digest in each.lists),
                *(digest for change in inventory.changes for digest in change.now),
            )
        )
        self.changed = self.read(digest for change in inventory.changes for digest in change.was)  # as they were
        self.files.update({path: File(path, ABSENT) for path in self.changed.keys() - self.files.keys()})
        self.places = Places(
            inventory.layout, lambda link, real: link not in self.changed and self.now(real).type == FOLDER
        )

    def read(self, lists: Iterable[str]) -> dict[str, File]:
        files: dict[str, File] = {}
        for digest in dict.fromkeys(lists):
            listed = _LISTS.get(digest, lambda: {file.path: file for file in self._read_list(digest)})  # noqa: B023
            self.spend(len(listed))
            files.update(listed)
        return files

    def spend(self, files: int) -> None:
        self._files_left -= files
        if self._files_left < 0:
            raise TooLarge

    def now(self, path: str) -> File:
        return self.files.get(path) or File(path, ABSENT)

    def was(self, path: str) -> File:
        return self.changed.get(path) or self.now(path)

    def came(self, path: str) -> bool:
        return self.was(path).type == ABSENT != self.now(path).type

    def went(self, path: str) -> bool:
        return self.now(path).type == ABSENT != self.was(path).type

    def follow(self, path: str, look: Callable[[str], File]) -> str:
        """Where the path leads, with `look` being `now` or `was`. Empty if that cannot be told."""
        real, ahead = "", path.split("/")[::-1]
        for _ in range(_MAX_STEPS):
            if not ahead:
                return real
            name = ahead.pop()
            if name == "..":
                if look(real).type != FOLDER:  # it is not watched, so it may be a link to anywhere
                    break
                real = real.rpartition("/")[0]
            elif name not in ("", "."):
                here = f"{real}/{name}"
                file = look(here)
                if target := file.value if file.type == LINK else self.places.links.get(here):
                    real = "" if target.startswith("/") else real
                    ahead += target.split("/", _MAX_STEPS)[::-1]
                else:
                    real = here
            self.spend(1)
        return ""

    def changed_with(self, digest: str) -> list[str]:
        """Changed files that have this content, or had it until they went."""
        return self._changed_by_digest.get(digest, [])[:_MAX_COPIES]

    @cached_property
    def _changed_by_digest(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for path, was in self.changed.items():
            now = self.files[path]
            file = was if now.type == ABSENT else now
            if file.type == FILE:
                found[file.value].append(path)
        return found

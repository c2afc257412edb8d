"""dpkg's own md5s. Root can forge them, so they excuse nothing. They only show early what no package has written."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from hashlib import md5, sha256

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import DPKG, Diversion, Package
from tamperline.packages.rules.paths import unmerged
from tamperline_agent.scan.packages import dpkg
from tamperline_agent.scan.packages.tree import Tree, Unusable

_MOST_BYTES = 16 << 20


class Md5s:
    """Of the packages that have changed. They are read at the first question."""

    def __init__(self, tree: Tree, packages: Collection[Package], diversions: Collection[Diversion]) -> None:
        self._tree, self._packages = tree, packages
        self._diverted = {unmerged(path) for each in diversions for path in (each.path, each.to)}

    def of(self, path: str, *, only_configuration: bool = False) -> Collection[str]:
        """Empty if dpkg does not say."""
        found = self._by_path.get(unmerged(path), {}) if unmerged(path) not in self._diverted else {}
        return found if any(found.values()) or not only_configuration else ()

    def of_all(self) -> Collection[str]:
        """Likewise."""
        is_whole = all(each.manager == DPKG for each in self._packages)
        return {each for found in self._by_path.values() for each in found} if is_whole else ()

    def of_content(self, file: File) -> str | None:
        """None if it is too large, or no longer as it was seen."""
        with suppress(OSError, Unusable), self._tree.opened(file.path) as opened:
            if sha256(content := opened.read(_MOST_BYTES)).hexdigest() == file.value:
                return md5(content, usedforsecurity=False).hexdigest()
        return None

    def forget(self) -> None:
        vars(self).pop("_by_path", None)

    @cached_property
    def _by_path(self) -> dict[str, dict[str, bool]]:
        found = defaultdict[str, dict[str, bool]](dict)
        with suppress(Unusable):
            for path, digest, is_configuration in dpkg.md5s(self._tree, self._packages):
                found[unmerged(path)].setdefault(digest, is_configuration)
            return found
        return {}

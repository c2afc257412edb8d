"""The few paths to which a walk may be confined. It still begins at the tops, and so treats them as a scan does."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from tamperline_agent.scan.entry import decode

Place = tuple[str, bytes]  # a view and a path


class Selection:
    def __init__(self, places: Collection[Place], trees: Collection[Place]) -> None:
        """`trees` are those of the places with which all below them is selected."""
        self._places, self._trees = places, trees
        self._names = defaultdict[Place, set[bytes]](set)  # that lead from a folder to the places
        for view, path in places:
            for step in upwards(path):
                folder, _, name = step.rpartition(b"/")
                self._names[view, folder] |= {name} if name else set()

    def includes(self, view: str, path: bytes) -> bool:
        return (view, path) in self._places or (view, path) in self._names or self._is_in_a_tree(view, path)

    def names_in(self, view: str, path: bytes, stored: bytes | None) -> frozenset[bytes] | None:
        """Those to visit if that is a folder. None for all, as in one that is new or could not be read before."""
        if self._is_in_a_tree(view, path) or ((view, path) in self._places and not _is_open_folder(stored)):
            return None
        return frozenset(self._names.get((view, path), ()))

    def _is_in_a_tree(self, view: str, path: bytes) -> bool:
        return any((view, each) in self._trees for each in upwards(path))


def upwards(path: bytes) -> Iterator[bytes]:
    """The path, and each folder above it up to the root."""
    while path:
        yield path
        path = path.rpartition(b"/")[0]
    yield b""


def _is_open_folder(record: bytes | None) -> bool:
    entry = decode(record) if record else None
    return bool(entry and entry.is_folder and not entry.attributes.error)

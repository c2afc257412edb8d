"""Sharing out the time for large files. A user can make a million sparse ones in seconds, and each takes a while."""

from collections import Counter
from collections.abc import Sequence

from tamperline_agent.scan.observe import LargeFile


class SizeBudget:
    """The total, of which some is given out before all large files are known: half, and a sixteenth to one owner."""

    def __init__(self, total: int) -> None:
        self._total = self._left = total
        self._used = Counter[int]()

    def take_early(self, files: Sequence[LargeFile]) -> list[int]:
        indexes = []
        for index in sorted(range(len(files)), key=lambda index: files[index].size):
            size, owner, is_sparse = files[index]
            is_within_share = self._used[owner] + size <= self._total // 16
            if is_within_share and not is_sparse and self._left - size >= self._total // 2:
                self._used[owner] += size
                self._left -= size
                indexes.append(index)
        return indexes

    def take_rest(self, files: Sequence[LargeFile]) -> list[int]:
        indexes = chosen(files, self._left)
        self._left -= sum(files[index].size for index in indexes)
        return indexes


def chosen(files: Sequence[LargeFile], total: int) -> list[int]:
    """The indexes of the files to read, in order.

    Files that fill the disk come before sparse ones. Owners take turns, each with their smallest first, so that one
    owner's files cannot crowd out another's.
    """
    used = Counter[tuple[bool, int]]()
    turns = []
    for index in sorted(range(len(files)), key=lambda index: files[index].size):
        size, owner, is_sparse = files[index]
        used[is_sparse, owner] += size
        turns.append((is_sparse, used[is_sparse, owner], index))
    indexes = []
    for _, _, index in sorted(turns):
        if files[index].size <= total:
            total -= files[index].size
            indexes.append(index)
    return indexes

"""Which packages have changed, and which changed paths may be their doing."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.rules import generated
from tamperline_agent.scan import bytecode
from tamperline_agent.scan.packages.database import REMOVED, UNFINISHED, Record
from tamperline_agent.scan.packages.ownership import Ownership


class Move(NamedTuple):
    """One package's change, or with neither side what scripts may have generated."""

    before: Package | None
    after: Package | None
    was_automatic: bool
    paths: frozenset[str]  # all that it lists, before and after
    held: list[File]  # as they were


class Holder:
    def __init__(self, earlier: Sequence[Record], now: Ownership, scripts: Callable[[Package], str]) -> None:
        self.records: list[Record] = []  # for the next scan to compare with
        self.moves: list[Move] = []
        self.generated = Move(None, None, False, frozenset(), [])
        self._claims = defaultdict[str, list[Move]](list)
        self._causes: list[generated.Cause] = []
        self._of_unchanged: set[str] = set()
        for old, new in _pairs(earlier, now.records):
            before, after = _sides(old, new)
            if new:
                self.records.append(_carried_on(old, new, before or after or (old.origin if old else None)))
            if package := after or before:
                paths = frozenset(path for side in (old, new) if side for path in side.paths)
                self.moves.append(move := Move(before, after, bool(before and old and old.is_automatic), paths, []))
                self._causes.append(generated.Cause(package.name, paths, scripts(package)))
                for path in paths.union(now.diverted.get(package.name, ())):
                    self._claims[path].append(move)
            elif old and new and new.state != REMOVED:
                self._of_unchanged.update(set(old.paths).intersection(new.paths))

    def hold(self, was: File, now: File) -> bool:
        """Whether it is left to the service."""
        moves = self.claimants(was, now)
        for move in moves:
            move.held.append(was)
        return bool(moves)

    def claimants(self, was: File, now: File) -> Sequence[Move]:
        """A package cannot claim a file that an unchanged one had and still has."""
        is_anothers = was.path in self._of_unchanged and "directory" not in (was.type, now.type)
        moves = [] if is_anothers else self._claims.get(was.path, [])
        may_be_generated = self._causes and not bytecode.is_ours(now.path)  # which gets here only if it is false
        if not moves and may_be_generated and generated.is_candidate(was, now, self._causes):
            return [self.generated]
        return moves


def _pairs(
    earlier: Sequence[Record], now: Sequence[Record], fields: int = 2
) -> Iterator[tuple[Record | None, Record | None]]:
    """Each package as it was and as it is. Where a name is not enough, its architecture and then its version count."""
    groups = defaultdict[tuple[str, ...], tuple[list[Record], list[Record]]](lambda: ([], []))
    for side, records in enumerate((earlier, now)):
        for record in records:
            groups[record.package[:fields]][side].append(record)
    for _, (old, new) in sorted(groups.items()):
        if max(len(old), len(new)) > 1 and fields < len(Package._fields):
            yield from _pairs(old, new, fields + 1)
        else:
            yield next(iter(old), None), next(iter(new), None)


def _sides(old: Record | None, new: Record | None) -> tuple[Package | None, Package | None]:
    """Neither, if nothing has changed. A purge after a removal, and the rest of an unfinished change, count again."""
    if old and not new:
        return old.package, None
    before, after = (side.package if side and side.state != REMOVED else None for side in (old, new))
    if before != after:
        return before, after
    if old and old.origin and new and new.state != UNFINISHED:  # only once, or it would excuse for as long as it lasts
        return None if old.origin == after else old.origin, after
    return None, None


def _carried_on(old: Record | None, new: Record, origin: Package | None) -> Record:
    if new.state == REMOVED and old:  # apt has forgotten by now
        return new._replace(is_automatic=old.is_automatic)
    return new._replace(origin=origin) if new.state == UNFINISHED else new

"""Which packages have changed, and which changed paths may be their doing."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import DPKG, Package
from tamperline.packages.rules import generated
from tamperline.packages.rules.conditions import is_named
from tamperline.packages.rules.paths import FILE
from tamperline_agent.scan import bytecode
from tamperline_agent.scan.packages import dpkg
from tamperline_agent.scan.packages.database import REMOVED, UNFINISHED, Record
from tamperline_agent.scan.packages.md5s import Md5s
from tamperline_agent.scan.packages.ownership import Ownership
from tamperline_agent.scan.packages.tree import Tree


class Move(NamedTuple):
    """One package's change, or with neither side what scripts may have generated."""

    before: Package | None
    after: Package | None
    was_automatic: bool
    paths: frozenset[str]  # all that it lists, before and after
    held: list[File]  # as they were


class Holder:
    def __init__(self, tree: Tree, earlier: Sequence[Record] | None, now: Ownership) -> None:
        self.records: list[Record] = []  # for the next scan to compare with
        self.moves: list[Move] = []
        self.generated = Move(None, None, False, frozenset(), [])
        self._claims = defaultdict[str, list[Move]](list)
        self._causes: list[generated.Cause] = []
        self._of_unchanged: set[str] = set()
        for old, new in _pairs(now.records if earlier is None else earlier, now.records):
            before, after = _sides(old, new)
            if new:
                self.records.append(_carried_on(old, new, before or after or (old.origin if old else None)))
            if package := after or before:
                paths = frozenset(path for side in (old, new) if side for path in side.paths)
                self.moves.append(move := Move(before, after, bool(before and old and old.is_automatic), paths, []))
                scripts = dpkg.scripts(tree, package) if package.manager == DPKG else ""
                self._causes.append(generated.Cause(package.name, paths, scripts))
                for path in paths.union(now.diverted.get(package.name, ())):
                    self._claims[path].append(move)
            elif old and new and new.state != REMOVED:
                self._of_unchanged.update(set(old.paths).intersection(new.paths))
        self._md5s = Md5s(tree, {move.after for move in self.moves if move.after}, now.layout.diversions)

    def hold(self, was: File, now: File) -> bool:
        """Whether it is left to the service. That finds a changed program anyway, so a report would be a second."""
        moves = self.claimants(was, now)
        if moves and self.is_edited(was, now, only_configuration=True):
            return False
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

    def is_edited(self, was: File, now: File, *, only_configuration: bool = False) -> bool:
        """Whether dpkg's md5s show that the new content is not the packages'."""

        def ask() -> bool:
            allowed = self.allowed_md5s(was, now, only_configuration=only_configuration)
            return bool(allowed and (found := self._md5s.of_content(now)) and found not in allowed)

        if now.type != FILE or now.value == was.value or not ask():
            return False
        self._md5s.forget()  # dpkg may have gone on since
        return ask()

    def allowed_md5s(self, was: File, now: File, *, only_configuration: bool = False) -> Collection[str]:
        """Empty if any content may be excused. What scripts merely name can change only to a copy of a shipped file."""
        if now.path in self._claims:
            return self._md5s.of(now.path, only_configuration=only_configuration)
        rules = generated.matching(was, now) if was.type == now.type == FILE else ()
        reasons = {rule.is_cause for rule, made in rules if any(rule.is_cause(made, each) for each in self._causes)}
        return self._md5s.of_all() if reasons == {is_named} else ()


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

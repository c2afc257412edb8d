"""The files behind an upgrade, each as its stored verdict has it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tamperline.packages.formats import files
from tamperline.packages.formats.files import ABSENT, UNREADABLE, File
from tamperline.packages.formats.inventory import Change, Package
from tamperline.packages.formats.verdict import Outcome, Verdict
from tamperline.packages.hosts.reader import Reader
from tamperline.packages.queries.outcomes import is_named
from tamperline.violations import paths

_FIRST = {"differs": 0, "unchecked": 1}


class ChangedFile(NamedTuple):
    path: str
    state: str  # "differs", "generated", "verified" or "unchecked"
    package: Package | None
    change: str | None  # None if it is as it was
    now: File | None
    code: str | None = None  # of its difference

    @property
    def is_program(self) -> bool:
        return self.now is not None and paths.is_code(self.path, {"type": self.now.type, "mode": self.now.mode})


def read(reader: Reader, changes: Sequence[Change], verdict: Verdict, package: str | None) -> list[ChangedFile]:
    """All, or those of the packages so named and of what came or went beside them. What needs a look comes first."""
    by_change = {(each.before, each.after): each for each in verdict.outcomes}
    named = [each for each in verdict.outcomes if not package or _belongs_to(each, package)]
    wanted = {side for each in named for side in (each.before, each.after) if side}
    wanted |= {each.package for each in verdict.differences if each.package and is_named(each.package, package or "")}
    excused = {path: each.after or each.before for each in verdict.outcomes for path in each.generated}
    differences = {each.path: each for each in verdict.differences}
    found: dict[str, ChangedFile] = {}
    for change in changes:
        own = change.after or change.before
        if package and own and own not in wanted:
            continue
        changed, outcome = list(_changed(reader, change)), by_change.get((change.before, change.after))
        # A verdict only counts the verified paths. They are the rest, if that has their number.
        rest = {path for path, _, _ in changed if path not in differences and path not in excused}
        rest.difference_update(outcome.unchecked if outcome else ())
        verified = rest if outcome and outcome.verified == len(rest) else set()
        for path, how, now in changed:
            state = "verified" if path in verified else "unchecked"
            if path in excused:
                found[path] = ChangedFile(path, "generated", excused[path], how, now)
            elif path not in found or state == "unchecked":  # two packages may have one path
                found[path] = ChangedFile(path, state, own, how, now)
    for path, each in differences.items():
        known = found.get(path) or ChangedFile(path, "differs", None, None, each.observed)
        found[path] = known._replace(state="differs", package=each.package or known.package, code=each.code)
    return sorted((each for each in found.values() if not package or each.package in wanted), key=_rank)


def _belongs_to(outcome: Outcome, package: str) -> bool:
    return is_named(outcome.after or outcome.before, package) or is_named(outcome.beside, package)


def _changed(reader: Reader, change: Change) -> Iterator[tuple[str, str, File | None]]:
    """Each path that changed, how, and what is there now."""
    present = {
        file.path: file for each in reader.many(files.decode, change.now) for file in each if file.type != ABSENT
    }
    for was in (file for each in reader.many(files.decode, change.was) for file in each):
        now = present.get(was.path)
        if now is None or now.type == UNREADABLE:
            yield was.path, "unreadable" if now else "removed", now
        elif was.type == ABSENT:
            yield was.path, "added", now
        else:
            yield was.path, "attributes" if (was.type, was.value) == (now.type, now.value) else "modified", now


def _rank(file: ChangedFile) -> tuple[int, bool, bool, str]:
    return _FIRST.get(file.state, len(_FIRST)), not paths.sensitive_part(file.path), not file.is_program, file.path

"""A stored verdict, as operators are shown it. Nothing is judged again here."""

from collections import Counter
from typing import NamedTuple

from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.verdict import Outcome, Verdict
from tamperline.packages.hosts import raising

NOT_CHECKED = ("pending", "unknown_version", "no_source", "unchecked")
_URGENCY = {"differs": 0, "pending": 2, "verified": 3}  # any other result is 1


class PackageChange(NamedTuple):
    package: Package  # the new one, or the one that went
    change: str  # "added", "removed" or "replaced"
    result: str  # the outcome's; but "differs" for "verified" if any of its files does
    outcome: Outcome
    differing: int


class Summary(NamedTuple):
    state: str
    packages: list[PackageChange]
    differing: int


def summarize(verdict: Verdict, *, is_first: bool) -> Summary:
    differing = Counter(each.package for each in verdict.differences if each.package)
    packages = []
    for outcome in verdict.outcomes:
        before, after = outcome.before, outcome.after
        if package := after or before:
            count = sum(differing[each] for each in {before, after} if each)
            change = "replaced" if before and after else "added" if after else "removed"
            result = "differs" if count and outcome.result == "verified" else outcome.result
            packages.append(PackageChange(package, change, result, outcome, count))
    packages.sort(key=lambda each: (urgency(each.result), each.package))
    return Summary(_state(verdict, is_first=is_first), packages, len(verdict.differences))


def urgency(result: str) -> int:
    """What needs a look most is the least."""
    return _URGENCY.get(result, 1)


def is_named(package: Package | None, text: str) -> bool:
    """By its name, or as its finding's artifact spells it."""
    return package is not None and text.removeprefix("package:") in (package.name, label(package))


def label(package: Package) -> str:
    """NAME:ARCH=VERSION"""
    return raising.artifact_of(Outcome(None, package, "")).removeprefix("package:")


def _state(verdict: Verdict, *, is_first: bool) -> str:
    if verdict.differences or any(map(raising.is_finding, verdict.outcomes)):
        return "findings"
    lookups = {each.state for each in verdict.lookups if is_first}
    if "pending" in lookups or any(each.result == "pending" for each in verdict.outcomes):
        return "pending"
    return "unchecked" if lookups - {"found"} else "verified"

"""The violations that the verdicts on one inventory raise and clear. Pure, so that verification can do the same.

A change to what it gives needs a new `judge.VERSION`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tamperline.packages.formats.files import ABSENT, UNREADABLE, File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.verdict import ALL_PACKAGES, Difference, Outcome, Verdict
from tamperline.text import storable
from tamperline.violations import attributes, file_changes
from tamperline.violations.file_changes import FILE_KIND, Attributes
from tamperline.violations.report import MAX_ARTIFACT_ID, MAX_BATCH, Violation

# By one row of `verdict`, since reports wait meanwhile. For the rest, the same verdict is recorded again.
MAX_RAISED, MAX_CLEARED = 8 * MAX_BATCH, 250
_FAILURE = "the service failed to judge this host's packages; its log has the cause"
# Stands in for the verdict on an inventory that the rules could not be applied to.
FAILED = Verdict(0, (), (Outcome(ALL_PACKAGES, ALL_PACKAGES, "unchecked", reason=_FAILURE),), ())
_MAX_NAMED_PATH = 200
_UNDECIDED = ("pending", "unchecked")  # says nothing against a finding that is there


class News(NamedTuple):
    raised: list[Violation]  # in the order of its batches
    cleared: list[Violation]  # package findings that no longer hold, as they were raised
    has_more: bool = False


class Standing:
    """What the verdicts on one inventory have raised so far, and not cleared."""

    def __init__(self) -> None:
        self._differences: set[Difference] = set()
        self._verdict: Verdict | None = None
        self._unraised: list[Difference] = []  # of that verdict, so that many steps do not each go through all
        self._packages: dict[tuple[str, str], Violation] = {}  # by artifact and result

    def advance(self, verdict: Verdict) -> News:
        """Call it for each row of `verdict`, in order."""
        results = {artifact_of(each): each.result for each in verdict.outcomes if _package_of(each)}
        findings = {(artifact_of(each), each.result): each for each in verdict.outcomes if is_finding(each)}
        told = {artifact for artifact, _ in self._packages}
        packages = [
            (artifact, result)
            for artifact, result in findings
            if (artifact, result) not in self._packages and not (result in _UNDECIDED and artifact in told)
        ]
        gone = [
            (artifact, result)
            for artifact, result in self._packages
            if verdict != FAILED and (artifact, result) not in findings and results.get(artifact) not in _UNDECIDED
        ]
        raised = [of_difference(each) for each in self._next_differences(verdict)]
        room = MAX_RAISED - len(raised)
        for key in packages[:room]:
            self._packages[key] = of_outcome(findings[key])
            raised.append(self._packages[key])
        if self._unraised or len(packages) > room:  # nothing is cleared before what replaces it is raised
            return News(raised, [], has_more=True)
        return News(raised, [self._packages.pop(key) for key in gone[:MAX_CLEARED]], len(gone) > MAX_CLEARED)

    def _next_differences(self, verdict: Verdict) -> list[Difference]:
        if verdict is not self._verdict:
            self._verdict = verdict
            self._unraised = [each for each in verdict.differences if each not in self._differences]
        some, self._unraised = self._unraised[:MAX_RAISED], self._unraised[MAX_RAISED:]
        self._differences.update(some)
        return some


def is_finding(outcome: Outcome) -> bool:
    return outcome.result not in ("verified", "pending") and not outcome.beside


def artifact_of(outcome: Outcome) -> str:
    package = _package_of(outcome) or ALL_PACKAGES
    return f"package:{package.name}:{package.architecture}={package.version}"


def of_outcome(outcome: Outcome) -> Violation:
    before, after = outcome.before, outcome.after
    observed = {
        "error": outcome.reason or None,
        "privileged": "yes" if outcome.gains_privilege else None,
        "sensitive_paths": "\n".join(path[:_MAX_NAMED_PATH] for path in outcome.sensitive) or None,
    }
    is_new = not before or outcome.result == "installed"
    reported = {
        "artifact_id": artifact_of(outcome),
        "change": "added" if is_new else "modified" if after else "removed",
        "observed_checksum": outcome.digest or None,
        "observed_attributes": observed,
        "expected_attributes": {"package_version": before.version} if before else None,
    }
    return _violation(reported, _package_of(outcome), outcome.result)


def of_difference(difference: Difference) -> Violation:
    before, after = _attributes(difference.expected), _attributes(difference.observed)
    reported = file_changes.violation(difference.path, before, after)
    if reported is None and before and after:  # they differ in nothing that both say
        reported = file_changes.changed(difference.path, "modified", before, after)
    reported = reported or {"artifact_id": difference.path, "change": "removed"}
    return _violation(reported, difference.package, difference.code)


def _package_of(outcome: Outcome) -> Package | None:
    return outcome.after or outcome.before


def _attributes(file: File | None) -> Attributes | None:
    if file is None or file.type == ABSENT:
        return None
    known = Attributes(file.type, file.mode or None, file.owner or None, file.group or None, None, file.capabilities)
    if file.type == UNREADABLE:
        return known._replace(type=None, error="the agent could not read it")
    if file.type == "symlink":
        return known._replace(link_target=file.value)
    return known._replace(digest=file.value or None) if file.type == "file" else known


def _violation(reported: Mapping[str, Any], package: Package | None, verdict: str) -> Violation:
    """`reported` has its checksums in hex."""
    about = {"package": package.name, "package_version": package.version} if package else {}
    observed = reported.get("observed_attributes", {}) | about | {"verdict": verdict}
    return Violation(
        FILE_KIND,
        "startup_scan",
        storable(reported["artifact_id"][:MAX_ARTIFACT_ID]),
        reported.get("observed_checksum"),
        reported.get("expected_checksum"),
        None,
        None,
        reported["change"],
        _stored(observed),
        _stored(reported.get("expected_attributes") or {}),
    )


def _stored(members: Mapping[str, str | None]) -> str | None:
    cut = {name: value and value[: attributes.MAX_LENGTHS.get(name)] for name, value in members.items()}
    return attributes.stored("attributes", cut)

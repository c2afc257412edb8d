"""What a series of verdicts on one inventory raises and clears."""

import json

import pytest

from tamperline.packages.formats.files import ABSENT, UNREADABLE, File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.verdict import Difference, Outcome, Verdict
from tamperline.packages.hosts import raising
from tamperline.packages.hosts.raising import FAILED, Standing
from tests.support.packages import file

OLD, NEW = Package("dpkg", "tool", "amd64", "1"), Package("dpkg", "tool", "amd64", "2")
SHIPPED = file("/usr/bin/tool", "shipped")
ABOUT = {"package": "tool", "package_version": "2"}


def saying(result, *differences):
    return Verdict(1, (), (Outcome(OLD, NEW, result),), differences)


def results(violations):
    return [json.loads(each.observed_attributes)["verdict"] for each in violations]


@pytest.mark.parametrize(
    "steps",
    [
        [("pending", [], []), ("verified", [], [])],
        [("unchecked", ["unchecked"], []), ("unchecked", [], []), ("verified", [], ["unchecked"])],
        [("no_source", ["no_source"], []), ("pending", [], []), ("unchecked", [], []), ("verified", [], ["no_source"])],
        [("unchecked", ["unchecked"], []), ("downgraded", ["downgraded"], ["unchecked"]), ("unchecked", [], [])],
        [("no_source", ["no_source"], []), ("verified", [], ["no_source"]), ("no_source", ["no_source"], [])],
    ],
)
def test_a_package_has_one_finding_until_a_verdict_knows_better(steps):
    standing = Standing()
    for result, raised, cleared in steps:
        news = standing.advance(saying(result))
        assert (results(news.raised), results(news.cleared)) == (raised, cleared)


def test_a_difference_is_raised_once_and_never_cleared():
    standing, verdict = Standing(), saying("pending", Difference(SHIPPED.path, "differs", NEW, SHIPPED, None))
    assert results(standing.advance(verdict).raised) == ["differs"]
    assert standing.advance(verdict) == standing.advance(saying("verified")) == ([], [], False)


def test_a_failure_clears_nothing_and_is_cleared_by_the_next_verdict():
    standing = Standing()
    standing.advance(saying("no_source"))
    (failure,), cleared, _ = standing.advance(FAILED)
    assert (failure.artifact_id, cleared) == ("package:*:*=*", [])
    assert standing.advance(saying("no_source")) == ([], [failure], False)


def test_what_is_too_much_for_one_transaction_is_left_for_the_next(monkeypatch):
    monkeypatch.setattr(raising, "MAX_RAISED", 2)
    standing = Standing()
    standing.advance(saying("no_source"))
    verdict = saying("downgraded", *(Difference(path, "unowned", None, None, file(path)) for path in ("/a", "/b")))
    told = [(results(raised), results(cleared), more) for raised, cleared, more in map(standing.advance, [verdict] * 2)]
    assert told == [(["unowned"] * 2, [], True), (["downgraded"], ["no_source"], False)]


@pytest.mark.parametrize(
    ("expected", "observed", "change", "now"),
    [
        (SHIPPED, file(SHIPPED.path, "other"), "modified", {}),
        (SHIPPED, SHIPPED._replace(mode="4755"), "attributes", {"mode": "4755"}),
        (SHIPPED, None, "removed", {}),
        (SHIPPED, File(SHIPPED.path, UNREADABLE), "unreadable", {"error": "the agent could not read it"}),
        (
            File("/a", ABSENT),
            File("/a", "symlink", value="\udce9"),
            "added",
            {"type": "symlink", "link_target": r"\udce9"},
        ),
        (SHIPPED, SHIPPED, "modified", {}),
    ],
)
def test_a_difference_is_worded_as_the_agent_would(expected, observed, change, now):
    violation = raising.of_difference(Difference("/\udce9", "differs", NEW, expected, observed))
    assert (violation.artifact_id, violation.change) == (r"/\udce9", change)
    assert json.loads(violation.observed_attributes) == now | ABOUT | {"verdict": "differs"}


def test_a_package_finding_says_what_it_was_and_why():
    violation = raising.of_outcome(
        Outcome(OLD, NEW, "unchecked", digest="ab" * 32, gains_privilege=True, reason="x" * 300)
    )
    assert violation[2:4] == ("package:tool:amd64=2", "ab" * 32)
    assert json.loads(violation.expected_attributes) == {"package_version": "1"}
    said = ABOUT | {"verdict": "unchecked", "privileged": "yes", "error": "x" * 256}
    assert json.loads(violation.observed_attributes) == said
    assert raising.of_outcome(Outcome(None, NEW, "installed")).change == "added"
    assert raising.of_outcome(Outcome(OLD, None, "removed")).change == "removed"

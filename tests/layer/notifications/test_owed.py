"""What a destination is owed of groups and silent nodes: what is open, less what it has taken."""

import json
from dataclasses import fields, replace
from datetime import UTC, datetime, timedelta

import pytest

from tamperline.notifications.destinations.health import Pace
from tamperline.notifications.destinations.pacing import Lane
from tamperline.notifications.owing.owed import MOST_TO_NAME, Planner
from tamperline.notifications.owing.subjects import Facts, Subject
from tamperline.notifications.owing.told import Incident, Knowledge, ToldSubject
from tamperline.violations import urgency

NOW = datetime(2026, 1, 31, 12, tzinfo=UTC)
HOUR, DELAY = timedelta(hours=1), timedelta(seconds=10)


def group(id_="a", *, urgent=False, hosts=1, recurrences=0, node_id="web-1"):
    why = [urgency.Reason("outlier", "Why.")] if urgent else []
    row = urgency.Group(**{each.name: 0 for each in fields(urgency.Group)} | {"findings": hosts, "open": hosts})
    return Subject(id_, Facts(NOW, hosts, recurrences, urgency.strength(why)), node_id, row, tuple(why))


def unchecked(id_="a", *, reason="few_hosts", hosts=1, hosts_with_another=0, **attributes):
    subject, why = group(id_, hosts=hosts), [urgency.Reason(reason, "Why.")] if reason else []
    attributes = json.dumps({"verdict": "no_source"} | attributes, separators=(",", ":"))
    row = replace(subject.group, observed_attributes=attributes, hosts=hosts, artifact_hosts=hosts + hosts_with_another)
    return replace(subject, facts=subject.facts._replace(strength=urgency.strength(why)), group=row, reasons=tuple(why))


def knows(*subjects, key=None, now_is="open", told_as="open", ago=HOUR, is_named=True):
    """That it was told of these, each in a message of its own unless they share a key."""
    told = {
        each.id: ToldSubject(
            each.id, key or each.id, NOW - ago, None, None, now_is, now_is == "open", True, each.facts, is_named
        )
        for each in subjects
    }
    return Knowledge(told, {each.key: Incident(each.key, "group", told_as, NOW - ago, False) for each in told.values()})


def planner(knowledge=None, *, failures=0, digests_at=(), working_since=NOW - HOUR, is_paced=True):
    pace = Pace(failures, False, False, None, dict.fromkeys(Lane), {Lane.URGENT: [], Lane.DIGEST: digests_at})
    return Planner(knowledge or knows(), pace, NOW, DELAY, working_since, is_paced)


def news(subjects, knowledge=None, **options):
    return [(each.news, each.lane) for each in planner(knowledge, **options).drafts(subjects)]


def test_a_few_new_groups_get_a_message_each_and_the_urgent_come_first():
    assert news([group("a"), group("b"), group("c", urgent=True)]) == [
        ("new", Lane.URGENT),
        *[("new", Lane.DIGEST)] * 2,
    ]


@pytest.mark.parametrize("count", [2, 47])
def test_packages_that_could_not_be_checked_are_one_message_however_far_they_spread(count):
    first = [unchecked(str(number)) for number in range(count)]
    (draft,) = planner().drafts(first)
    assert (draft.news, len(draft.items)) == ("summary", count)
    assert not any(each.needs_name for each in draft.items)

    everywhere = [unchecked(str(number), reason=None, hosts=5000) for number in range(count)]
    assert news(everywhere, knows(*first, key="summary:1")) == []


@pytest.mark.parametrize(
    ("later", "ago", "is_told"),
    [
        ({}, HOUR, False),
        ({}, 25 * HOUR, True),
        ({"sensitive_paths": "/etc/crontab", "reason": "sensitive_path"}, HOUR, True),
        ({"hosts_with_another": 1}, HOUR, True),
        ({"reason": "outlier"}, HOUR, True),
        ({"reason": "gains_privilege"}, HOUR, True),
        ({"verdict": "unchecked"}, HOUR, True),
    ],
)
def test_that_there_is_no_source_is_told_once_a_day_unless_a_package_stands_out(later, ago, is_told):
    drafts = planner(knows(unchecked("a"), ago=ago)).drafts([unchecked("a"), unchecked("b", **later)])

    assert any(item.subject.id == "b" for each in drafts for item in each.items) is is_told


def test_a_patch_day_that_is_already_on_many_hosts_is_one_message_that_names_what_is_sensitive():
    sshd = unchecked("b", reason="sensitive_path", hosts=99, sensitive_paths="/usr/sbin/sshd")

    (draft,) = planner().drafts([sshd, unchecked("a", reason=None, hosts=99)])

    assert [(each.subject.id, each.needs_name) for each in draft.items] == [("b", True), ("a", False)]


def test_that_there_is_no_source_stays_owed_until_a_message_is_known_to_be_taken():
    assert news([unchecked()], knows(unchecked(), told_as=None)) == [("new", Lane.URGENT)]


def test_an_unchecked_package_that_differs_from_the_other_hosts_is_still_named():
    (draft,) = planner(knows(unchecked())).drafts([unchecked(reason="outlier")])

    assert (draft.news, draft.lane, draft.items[0].needs_name) == ("outlier", Lane.URGENT, True)


def test_more_are_one_summary_unless_the_destination_is_not_paced():
    subjects = [group(each) for each in "abcd"]

    assert news(subjects) == [("summary", Lane.DIGEST)]
    assert [each.due_at for each in planner(is_paced=False).drafts(subjects)] == [NOW] * 4


@pytest.mark.parametrize("behind", [{"failures": 1}, {"working_since": NOW + HOUR}], ids=["failing", "new"])
def test_a_destination_that_is_behind_gets_all_in_one_urgent_summary(behind):
    assert news([group("a"), group("b", urgent=True)], **behind) == [("summary", Lane.URGENT)]


def test_a_pause_of_the_digest_delays_nothing_urgent():
    drafts = planner(digests_at=[NOW] * 4).drafts([group("a"), group("b", urgent=True)])

    assert [each.due_at - NOW for each in drafts] == [DELAY, timedelta(minutes=10)]


def test_each_kind_of_news_of_nodes_is_urgent_and_has_its_own_message():
    kinds = ["silent", "overdue", "succeeded", "reappeared"]
    subjects = [Subject(f"{kind}-{n}", Facts(NOW), "web-1", node_news=kind) for n in range(4) for kind in kinds]

    assert news(subjects) == [(kind, Lane.URGENT) for kind in kinds]


@pytest.mark.parametrize(
    ("then", "now", "owed"),
    [
        (group(), group(), []),
        (group(), group(hosts=4), []),
        (group(), group(hosts=5), [("spread", Lane.DIGEST)]),
        (group(urgent=True), group(hosts=5), [("spread", Lane.URGENT)]),
        (group(), group(urgent=True), [("outlier", Lane.URGENT)]),
        (group(urgent=True), group(), []),
        (group(), group(urgent=True, recurrences=1), [("recurred", Lane.URGENT)]),
    ],
)
def test_what_was_told_is_told_again_only_if_it_has_got_worse(then, now, owed):
    assert news([now], knows(then)) == owed


@pytest.mark.parametrize(("urgent", "owed"), [(True, [("remaining", Lane.URGENT)]), (False, [])])
def test_only_what_is_urgent_is_repeated_after_a_day(urgent, owed):
    assert news([group(urgent=urgent)], knows(group(urgent=urgent), ago=24 * HOUR)) == owed


def test_a_message_that_may_not_have_arrived_is_owed_again_under_its_key():
    subjects = [group(each) for each in "abcd"]

    (draft,) = planner(knows(*subjects, key="summary:1", told_as=None)).drafts(subjects)

    assert (draft.news, draft.key) == ("summary", "summary:1")


@pytest.mark.parametrize(("count", "named"), [(MOST_TO_NAME, [MOST_TO_NAME]), (MOST_TO_NAME + 1, [])])
def test_urgent_groups_that_were_only_counted_are_named_once_few_are_left(count, named):
    subjects = [group(str(number), urgent=True) for number in range(count)]

    drafts = planner(knows(*subjects, key="summary:1", is_named=False)).drafts(subjects)

    assert [len(each.items) for each in drafts] == named


def test_a_flood_of_links_that_went_back_buries_no_sensitive_path_of_that_host():
    flood = [group(str(number), urgent=True) for number in range(MOST_TO_NAME + 1)]
    subjects = [*flood, replace(group("sudoers", urgent=True), reasons=(urgency.Reason("sensitive_path", "Why."),))]

    (first,) = planner().drafts(subjects)
    (later,) = planner(knows(*subjects, key="summary:1", is_named=False)).drafts(subjects)

    assert (first.items[0].subject.id, [each.subject.id for each in later.items]) == ("sudoers", ["sudoers"])


def test_a_host_with_many_urgent_groups_hides_no_other():
    subjects = [*(group(each, urgent=True) for each in "abc"), group("d", urgent=True, node_id="web-2")]

    (draft,) = planner().drafts(subjects)

    assert [each.subject.id for each in draft.items] == ["a", "d", "b", "c"]


@pytest.mark.parametrize(
    ("told_as", "now_is", "owed"),
    [
        ("open", "acknowledged", ["acknowledged"]),
        ("open", "resolved", ["resolved"]),
        ("acknowledged", "acknowledged", []),
        ("acknowledged", "resolved", ["resolved"]),
        ("resolved", "acknowledged", []),
    ],
)
def test_an_incident_only_moves_on(told_as, now_is, owed):
    assert news([], knows(group(), told_as=told_as, now_is=now_is)) == [(each, None) for each in owed]


def test_a_former_address_hears_of_endings_and_of_nothing_new():
    drafts = planner(knows(group("a"), now_is="resolved")).closings([group("b", urgent=True)])

    assert [(each.key, each.news) for each in drafts] == [("a", "resolved")]

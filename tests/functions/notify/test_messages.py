"""What is said, and what is not."""

import json
from functools import partial

import pytest

from tamperline.notifications.owing import subjects
from tests.support.prepared import prepared
from tests.support.system import VIOLATIONS, at_once, checksum, expect, violation

LATER = 700  # seconds; longer than any pause


def five_hosts(system):
    domain_id = system.domain("prod")
    return [system.node(domain_id, name=f"web-{n}") for n in range(5)]


@pytest.fixture
def fleet(system):
    return prepared(system, five_hosts)


@pytest.fixture
def hook(fleet, listen, telemetry):
    yield listen(fleet[0].domain_id)
    assert telemetry.metric("NotifyFailures") == 0


def report(nodes, value="good", files=1, first=0, path="/etc/app/file"):
    """Under the default path, nothing is urgent for its name."""
    paths = [f"{path}-{n}" for n in range(first, first + files)]
    entries = [violation(artifact_id=path, observed_checksum=checksum(value)) for path in paths]
    for node in nodes:
        expect(node.report(*entries), 202)


def decide(system, action, **filters):
    ids = [row["id"] for row in system.admin.all(VIOLATIONS, **filters)]
    body = {"action": action, "reason": "x", "ids": ids, "acknowledge": action == "resolve"}
    assert expect(system.admin.post(f"{VIOLATIONS}/bulk", body), 200)["changed"]


def news(messages):
    return [each["news"] for each in messages]


def hosts(message):
    return [[node["name"] for node in group["nodes"]] for group in message["groups"]]


def test_an_approved_upgrade_says_nothing_and_the_odd_host_is_named_once(system, fleet, hook):
    system.invoke("NotifyFunction", {"sweep": True, "api_url": "https://api.example.com"})
    approval = {"reason": "2.4", "artifacts": [{"checksum": checksum("good")}], "any_path": True}
    expect(system.admin.post(f"/v1/domains/{fleet[0].domain_id}/approvals", approval), 201)
    report(fleet[:3])
    assert hook.hear() == []

    odd = violation(artifact_id="/etc/app/file-0", observed_checksum=checksum("bad"), expected_checksum=checksum("old"))
    expect(fleet[4].report(odd), 202)
    (message,) = hook.hear()
    expect(fleet[4].report(odd), 202)
    report(fleet[3:4])

    assert hook.hear(LATER) == []
    (group,) = message["groups"]
    assert (message["domain"]["slug"], hosts(message), group["artifact_id"]) == (
        "prod",
        [["web-4"]],
        odd["artifact_id"],
    )
    assert (group["outlier"], group["usual_node_count"], group["change_text"]) == (True, 3, "content")
    assert (group["observed_digest"][:8], group["expected_digest"][:8]) == ("2f05d4b6", "cba06b57")
    assert message["url"].startswith("https://api.example.com/console#/violations?")
    assert group["id"] in message["url"]


def test_a_new_group_waits_to_gather_its_hosts_and_sets_a_timer(system, fleet, hook):
    system.configure(notify_delay_seconds=10)
    report(fleet[:1])
    assert hook.hear() == hook.hear() == []
    attributes = system.rig.cloud.client("sqs").get_queue_attributes(
        QueueUrl=system.notify_queue_url, AttributeNames=["All"]
    )
    assert attributes["Attributes"]["ApproximateNumberOfMessagesDelayed"] == "1"
    report(fleet[1:])

    (message,) = hook.hear(10)

    assert (message["groups"][0]["node_count"], hosts(message)) == (5, [["web-4", "web-3", "web-2"]])


def test_a_group_is_followed_through_triage_and_repeats_say_nothing(system, fleet, hook, listen):
    pager = listen(fleet[0].domain_id, "pagerduty")
    steps = [
        (lambda: report(fleet[:2]), ["new"], ["trigger"]),
        (lambda: decide(system, "acknowledge", node_id=fleet[0].id), [], []),
        (lambda: decide(system, "acknowledge"), ["acknowledged"], ["acknowledge"]),
        (lambda: report(fleet[:2]), [], []),
        (lambda: report(fleet[2:3]), ["spread"], ["resolve", "trigger"]),
        (lambda: decide(system, "resolve"), ["resolved"], ["resolve"]),
        (lambda: report(fleet[3:4]), ["spread"], ["trigger"]),
        (lambda: report(fleet[1:2]), ["recurred"], ["resolve", "trigger"]),
        (lambda: report(fleet[1:2]), [], []),
        (lambda: decide(system, "reopen", node_id=fleet[0].id), [], []),
        (lambda: decide(system, "resolve"), ["resolved"], ["resolve"]),
        (lambda: decide(system, "reopen", node_id=fleet[2].id), ["reopened"], ["trigger"]),
        (lambda: (decide(system, "resolve"), report(fleet[:1])), ["recurred"], ["resolve", "trigger"]),
        (lambda: expect(system.admin.delete(f"/v1/fleet/nodes/{fleet[0].id}"), 204), ["resolved"], ["resolve"]),
    ]

    for step, said, paged in steps:
        step()
        assert (news(hook.hear(LATER)), [each["event_action"] for each in pager.new()]) == (said, paged)

    assert len({each.json()["dedup_key"] for each in pager.mock.requests}) == 1


@pytest.mark.long
def test_a_repeat_that_a_resolution_left_behind_is_open_and_is_told(system, fleet, hook):
    first, second = [fleet[0].violation_id() for _ in range(2)]
    hook.hear()
    said = []
    for step in (
        *(
            partial(system.admin.decide, action, id_)
            for id_ in (first, second)
            for action in ("acknowledge", "resolve")
        ),
        fleet[0].report,
    ):
        step().raise_for_status()
        said += [each["state"] for each in hook.hear(LATER)]

    assert said == ["acknowledged", "open", "acknowledged", "resolved", "open"]


@pytest.mark.long
def test_each_return_is_told_although_another_host_keeps_the_group_open(system, fleet, hook):
    report(fleet[:2])
    hook.hear()
    for _ in range(3):
        decide(system, "resolve", node_id=fleet[0].id, status="open")
        report(fleet[:1])
        assert news(hook.hear(LATER)) == ["recurred"]


def severities(events):
    return [each["payload"]["severity"] if "payload" in each else each["event_action"] for each in events]


@pytest.mark.long
def test_a_group_that_becomes_urgent_alerts_a_person_again(system, fleet, hook, listen):
    pager, chat = (listen(fleet[0].domain_id, each) for each in ("pagerduty", "slack"))
    artifacts = [{"checksum": checksum("good"), "artifact_id": "/etc/app/file-0"}, {"checksum": checksum("anywhere")}]
    approval = {"reason": "x", "artifacts": artifacts, "any_path": True}
    expect(system.admin.post(f"/v1/domains/{fleet[0].domain_id}/approvals", approval), 201)
    report(fleet[4:], "bad", files=2)
    assert [each["groups"][0]["differs_from_approved"] for each in hook.hear()] == [True, False]
    first, _ = pager.new(), chat.new()

    report(fleet[:4])
    report(fleet[:4], "anywhere", first=1)

    assert news(hook.hear(LATER)) == ["outlier"]
    again = pager.new()
    assert severities(first + again) == ["critical", "warning", "resolve", "critical"]
    assert {each["dedup_key"] for each in again} == {first[1]["dedup_key"]}
    assert [each["text"] for each in chat.new()] == ["Outlier in prod: a file changed on 1 host"]


def test_a_value_other_than_the_approved_one_is_named_first_and_critical(system, fleet, hook, listen):
    pager = listen(fleet[0].domain_id, "pagerduty")
    approval = {"reason": "x", "artifacts": [{"checksum": checksum("good"), "artifact_id": "/usr/sbin/sshd"}]}
    expect(system.admin.post(f"/v1/domains/{fleet[0].domain_id}/approvals", approval), 201)
    report(fleet[:1], files=6)
    fleet[0].violation_id(artifact_id="/usr/sbin/sshd")

    urgent, digest = hook.hear()

    codes = [each["code"] for each in urgent["groups"][0]["urgent_reasons"]]
    assert (urgent["urgent"], codes) == (True, ["differs_from_approved", "sensitive_path", "few_hosts"])
    assert (digest["urgent"], digest["group_count"]) == (False, 6)
    events = pager.new()
    assert (severities(events), "/usr/sbin/sshd" in events[0]["payload"]["summary"]) == (["critical", "warning"], True)


@pytest.mark.long
@pytest.mark.parametrize("files", [1, 4])
def test_each_fivefold_spread_is_told_and_alerts(system, fleet, hook, listen, files):
    fleet = fleet + [system.node(fleet[0].domain_id, name=f"db-{n}") for n in range(21)]
    pager, added = listen(fleet[0].domain_id, "pagerduty"), {"change": "added", "observed_attributes": {"mode": "4755"}}
    told, paged = [], []
    for nodes in (fleet[:1], fleet[1:4], fleet[4:5], fleet[5:24], fleet[24:25], (), fleet[25:]):
        for node in nodes:
            expect(node.report(*(violation(artifact_id=f"/tmp/{n}", **added) for n in range(files))), 202)
        if not nodes:
            decide(system, "acknowledge")
        told += hook.hear(LATER)
        paged += pager.new()

    counts = [(each["groups"][0].get("news", each["news"]), each["groups"][0]["node_count"]) for each in told]
    assert counts == [("new", 1), ("spread", 5), ("spread", 25), ("acknowledged", 25), ("spread", 26)]
    assert (hosts(told[-1])[0][0], {each["group_count"] for each in told}) == ("db-20", {files})
    alerts, is_open = 0, set()
    for event in paged:
        alerts += event["event_action"] == "trigger" and event["dedup_key"] not in is_open
        (is_open.discard if event["event_action"] == "resolve" else is_open.add)(event["dedup_key"])
    assert (alerts, len(is_open)) == (4, 1)


@pytest.mark.long
def test_a_rare_program_that_spreads_past_the_few_wakes_someone_until_it_is_acknowledged(system, fleet, hook):
    fleet = fleet + [system.node(fleet[0].domain_id) for _ in range(21)]
    told = []
    for nodes in (fleet[:1], fleet[1:6], fleet[6:], ()):
        report(nodes, path="/usr/bin/tool")
        told += hook.hear(2 * 86400 if nodes else 0)
    more = [system.node(fleet[0].domain_id) for _ in range(5)]
    report(more[:4], path="/usr/bin/tool")
    told += hook.hear(LATER)
    decide(system, "acknowledge")
    report(more[4:], path="/usr/bin/tool")
    told += hook.hear(LATER)

    assert [(each["urgent"], each["groups"][0]["urgent"]) for each in told] == [
        (True, True),
        (True, False),
        (True, False),
        (False, False),
    ]


def test_new_code_is_named_before_any_number_of_removals(system, fleet, hook):
    removed = {"change": "removed", "observed_checksum": ...}
    expect(fleet[0].report(*(violation(artifact_id=f"/usr/lib/modules/{n}.ko", **removed) for n in range(100))), 202)
    fleet[0].violation_id(artifact_id="/usr/bin/ls")

    assert named(hook.hear())[0] == "/usr/bin/ls"


def test_a_backdoor_that_returns_after_it_was_acknowledged_is_told_as_urgent(system, fleet, hook):
    def change(before, after):
        digests = {"expected_checksum": checksum(before), "observed_checksum": checksum(after)}
        fleet[0].violation_id(artifact_id="/etc/app/conf", **digests)

    change("good", "evil")
    decide(system, "acknowledge")
    change("evil", "good")
    decide(system, "resolve", status="open")
    assert hook.hear() == []

    change("good", "evil")

    (message,) = hook.hear()
    assert (message["news"], message["urgent"]) == ("recurred", True)
    assert [each["code"] for each in message["groups"][0]["urgent_reasons"]] == ["recurred", "went_back"]


def test_what_was_decided_and_came_to_another_host_between_two_looks_is_told(system, fleet, hook):
    report(fleet[:1])
    hook.hear()
    decide(system, "acknowledge")
    report(fleet[1:2])

    assert news(hook.hear(LATER)) == ["spread"]


@pytest.mark.long
def test_what_is_urgent_is_repeated_daily_until_it_is_acknowledged(system, fleet, hook, listen):
    pager = listen(fleet[0].domain_id, "pagerduty")
    report(fleet[:1])
    fleet[0].violation_id(artifact_id="/etc/sudoers")
    assert (len(hook.hear()), len(pager.new())) == (2, 2)

    def after(hours):
        system.pass_notify_time(hours * 3600)
        system.invoke("NotifyFunction", {"sweep": True})
        return [(each["news"], each["groups"][0]["artifact_id"]) for each in hook.new()], severities(pager.new())

    reminder = [("remaining", "/etc/sudoers")], ["resolve", "critical"]
    assert [after(23), after(2), after(23), after(2)] == [([], []), reminder, ([], []), reminder]
    assert len({each.headers["webhook-id"] for each in hook.mock.requests}) == 4
    decide(system, "acknowledge", artifact_id="/etc/sudoers")
    assert [after(0), after(50)] == [([("acknowledged", "/etc/sudoers")], ["acknowledge"]), ([], [])]


@pytest.mark.long
def test_the_first_hosts_outliers_stop_being_told_when_the_upgrade_catches_up(system, fleet, hook):
    report(fleet, "old", files=60)
    hook.hear()
    report(fleet[:1], files=60)
    (first,) = hook.hear(LATER)

    report(fleet[1:4], files=60)

    (rest,) = hook.hear(LATER) + hook.hear(LATER)
    assert (first["urgent"], rest["urgent"], first["group_count"] + rest["group_count"]) == (True, False, 60)


@pytest.mark.long
def test_a_burst_is_one_summary_and_an_outlier_in_it_is_named_once_it_is_one(system, fleet, hook):
    report(fleet[:1], files=40)
    report(fleet[4:], "bad", first=39)
    report(fleet[4:], "rare", first=50)
    (summary,) = hook.hear()
    assert (summary["news"], summary["group_count"], len(summary["groups"])) == ("summary", 42, 25)

    report(fleet[1:4], files=40)

    (outlier,) = hook.hear()
    assert (outlier["news"], hosts(outlier)) == ("outlier", [["web-4"]])
    decide(system, "resolve", digest=checksum("good"))
    (remaining,) = hook.hear(LATER)
    assert (remaining["news"], remaining["key"], hosts(remaining)) == ("remaining", summary["key"], [["web-4"]])
    decide(system, "resolve", digest=checksum("rare"))
    (resolved,) = hook.hear()
    assert (resolved["news"], resolved["key"], resolved["group_count"]) == ("resolved", summary["key"], 41)


@pytest.mark.long
def test_a_trickle_is_spaced_out_but_an_outlier_or_a_new_privilege_does_not_wait(system, fleet, hook):
    report(fleet[:4])
    told = hook.hear()
    for number in range(1, 31):
        report(fleet[:1], first=number)
        told += hook.hear(10)
    assert len(told) <= 9
    assert hook.shown["waiting"] == 1

    report(fleet[4:], "bad")
    expect(fleet[3].report(violation(change="added", observed_attributes={"mode": "4755"})), 202)

    assert [hosts(each) for each in hook.hear()] == [[["web-3"]], [["web-4"]]]
    assert sum(each["group_count"] for each in told + hook.hear(LATER)) == 31


def named(messages):
    return [group["artifact_id"] for each in messages for group in each["groups"] if group["urgent"]]


@pytest.mark.long
def test_every_outlier_is_listed_and_a_host_with_many_hides_no_other(system, fleet, hook):
    report(fleet[:3], files=60)
    hook.hear()
    report(fleet[3:4], "next version", files=60)
    report(fleet[4:], "bad")

    first, *others = hook.hear() + hook.hear(LATER) + hook.hear(LATER) + hook.hear(LATER)

    assert (["web-4"] in hosts(first)[:2], len(others)) == (True, 2)
    assert (
        len(named([first, *others]))
        == len({group["id"] for each in (first, *others) for group in each["groups"]})
        == 61
    )


@pytest.mark.long
def test_a_flood_of_urgent_groups_is_counted_hides_no_other_and_is_named_once_few_are_left(system, fleet, hook):
    for first in (0, 100, 200):
        report(fleet[:1], files=100, first=first, path="/usr/bin/tool")
    fleet[0].violation_id(artifact_id="/etc/sudoers")
    fleet[1].violation_id(artifact_id="/usr/bin/zsh")

    (flood,) = hook.hear() + hook.hear(LATER)

    assert (flood["group_count"], flood["all_urgent"], named([flood])[:2]) == (
        302,
        True,
        ["/etc/sudoers", "/usr/bin/zsh"],
    )
    for prefix in ("1", "20", "21"):  # leaves 169, whichever of them the flood has named
        decide(system, "resolve", artifact_prefix=f"/usr/bin/tool-{prefix}")
    left = {each["artifact_id"] for each in system.admin.all(VIOLATIONS, status="open", limit=200)}
    later = [message for _ in range(10) for message in hook.hear(40)]
    assert sorted(named(later)) == sorted(left - set(named([flood])))


@pytest.mark.long
def test_more_groups_than_one_look_takes_are_all_told(system, fleet, hook, monkeypatch):
    monkeypatch.setattr(subjects, "MAX_GROUPS", 10)
    report(fleet[:1], files=25)

    told = [message for _ in range(4) for message in hook.hear(LATER)]

    assert [each["group_count"] for each in told] == [10, 10, 5]


@pytest.mark.long
def test_the_longest_texts_still_fit_and_no_outlier_is_dropped_for_room(system, fleet, hook):
    system.configure(ingest_max_body_bytes=1 << 20)
    added = {"change": "added", "observed_attributes": {"mode": "4755", "capabilities": "😀" * 400}}
    expect(fleet[0].report(*(violation(artifact_id=f"{n}" + "😀" * 4000, **added) for n in range(12))), 202)

    told = hook.hear() + hook.hear(LATER) + hook.hear(LATER)

    assert (len(told), sum(len(each["groups"]) for each in told)) == (4, 12)
    assert max(len(each.body) for each in hook.mock.requests) < 20_000


def test_silent_hosts_are_one_message_which_is_closed_when_all_are_back(system, fleet, hook):
    for node in fleet:
        expect(node.heartbeat(), 200)
    system.pass_time(3600)
    system.sweep()
    (silence,) = hook.hear()
    for node in fleet[1:]:
        expect(node.heartbeat(), 200)
    system.sweep()
    assert hook.hear() == []

    expect(system.admin.post(f"/v1/fleet/nodes/{fleet[0].id}/retire"), 200)

    (over,) = hook.hear()
    assert (silence["news"], [each["name"] for each in silence["nodes"]]) == ("silent", [f"web-{n}" for n in range(5)])
    assert (over["news"], over["key"], over["node_count"]) == ("returned", silence["key"], 5)
    assert [each.get("gone") for each in over["nodes"]] == ["retired", None, None, None, None]


def test_events_only_wake_and_a_destination_hears_of_its_own_domain_only(system, fleet, hook, listen):
    stranger = system.node(name="theirs")
    theirs = listen(stranger.domain_id)
    report([*fleet, stranger])
    decide(system, "acknowledge", domain_id=stranger.domain_id)
    report([stranger], "other")
    system.relay()
    events = system.events()

    at_once(*(lambda order=order: system.notify(*order) for order in (events, events[::-1], events[:1] * 3)))

    (ours,) = hook.hear(LATER)
    assert "theirs" not in json.dumps(ours)
    assert [hosts(each) for each in theirs.new()] == [[["theirs"]]]


@pytest.mark.long
def test_what_is_long_resolved_is_forgotten(system, fleet, hook):
    report(fleet[:1], files=2)
    hook.hear()
    decide(system, "resolve", artifact_id="/etc/app/file-0")
    hook.hear()
    system.pass_notify_time(31 * 86400)

    system.invoke("NotifyFunction", {"sweep": True})

    assert system.rows("SELECT artifact_id FROM told") == [{"artifact_id": "/etc/app/file-1"}]
    assert system.count("incident") == 1


def test_a_change_whose_violations_were_deleted_is_not_called_resolved(system, fleet, hook, listen):
    chat = listen(fleet[0].domain_id, "slack")
    report(fleet[:1])
    hook.hear(LATER)
    chat.new()

    expect(system.admin.delete(f"/v1/fleet/nodes/{fleet[0].id}"), 204)

    assert news(hook.hear(LATER)) == ["resolved"]
    (told,) = chat.new()
    assert [block["text"]["text"] for block in told["blocks"][:2]] == [
        "Closed in prod: the violations of a change were deleted",
        "Path: /etc/app/file-0\nStatus: Nobody resolved it. Its violations were deleted.",
    ]


@pytest.mark.long
def test_urgent_groups_that_were_named_once_are_named_again_when_they_return(system, fleet, hook):
    def named(messages):
        return {group["artifact_id"] for each in messages if each["urgent"] for group in each["groups"]}

    approved = [{"checksum": checksum("good"), "artifact_id": f"/etc/app/file-{n}"} for n in range(30)]
    approval = {"reason": "2.4", "artifacts": approved}
    expect(system.admin.post(f"/v1/domains/{fleet[0].domain_id}/approvals", approval), 201)
    report(fleet[:1], "bad", files=30)
    first = named(hook.hear() + hook.hear(LATER))
    decide(system, "acknowledge")
    hook.hear()

    report(fleet[1:2], "bad", files=30)

    assert named(hook.hear(LATER) + hook.hear(LATER)) == first == {each["artifact_id"] for each in approved}

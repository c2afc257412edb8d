"""A destination gets another URL or routing key."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tamperline.notifications.owing import backlog
from tamperline.notifications.sending import sender
from tests.chaos.faults import until
from tests.support import receiver
from tests.support.audit import Chain
from tests.support.marks import in_the_long_run, quick_for
from tests.support.system import VIOLATIONS, expect

HOUR = 3600
FIRST, SECOND, THIRD = (letter * 32 for letter in "kmn")


@pytest.fixture
def other():
    with receiver.running() as running:
        yield running


def change(listener, **fields):
    return expect(listener.system.admin.request("PATCH", listener.path, fields), 200)


def resolve(system, *ids):
    for each in ids:
        expect(system.admin.post(f"{VIOLATIONS}/{each}/resolve", {"reason": "x", "acknowledge": True}), 200)


def open_incidents(mock):
    """As PagerDuty has them: an event counts only under the routing key that opened the incident."""
    found = set()
    for event in (each.json() for each in mock.taken):
        act = {"trigger": found.add, "resolve": found.discard}.get(event["event_action"], id)
        act((event["routing_key"], event["dedup_key"]))
    return sorted(key for key, _ in found)


def failing(system):
    return [each["failing"] for each in system.admin.all("/v1/notification-status")]


@pytest.mark.parametrize(
    ("before", "after", "states"),
    [(410, 200, ["stopped", "ok"]), *in_the_long_run((200, 410, ["ok", "stopped"]), (503, 200, ["failing", "ok"]))],
)
@pytest.mark.parametrize(("type_", "field"), [("slack", "url"), *in_the_long_run(("pagerduty", "routing_key"))])
def test_the_state_is_that_of_the_new_address(system, node, listen, type_, field, before, after, states):
    hook = listen(node.domain_id, type_)
    hook.mock.status = before
    node.violation_id()
    hook.hear()
    first = hook.shown["state"]
    hook.mock.status = after

    changed = change(hook, **{field: f"{hook.mock.url}/new"})

    assert (changed, changed["state"], failing(system)) == (hook.shown, "unused", [0])
    assert not {"last_error", "last_error_at", "last_success_at", "failing_since"} & set(changed)
    hook.hear()
    assert ([first, hook.shown["state"]], failing(system)) == (states, [int(after != 200)])
    expect(system.admin.delete(hook.path), 204)
    assert system.count("destination_health") == 0


def test_the_same_address_again_keeps_its_state_and_is_told_nothing_twice(system, node, listen):
    hook = listen(node.domain_id)
    node.violation_id()
    hook.hear()

    assert (change(hook, url=hook.mock.url, name="renamed")["state"], hook.hear(HOUR)) == ("ok", [])


@pytest.mark.parametrize("answer", [200, 410])
def test_a_late_answer_of_the_old_address_says_nothing_of_the_new_one(system, node, listen, other, answer):
    hook = listen(node.domain_id)
    hook.mock.status, hook.mock.delay = answer, 60
    node.violation_id()

    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(system.notify)
        assert until(lambda: hook.mock.requests)
        change(hook, url=other.url)
        hook.mock.closing.set()
        sending.result()

    hook.hear(HOUR)
    assert (len(other.taken), hook.shown["state"], "last_error" in hook.shown) == (1, "ok", False)
    delivered = [each for each in system.entries(node.domain_id) if each["relation"] == "message.deliver"]
    assert {each["object_id"] for each in delivered} == {hook.shown["id"]}


@pytest.mark.parametrize(
    "keys", quick_for({"once": [SECOND], "twice": [SECOND, THIRD], "and back": [SECOND, FIRST]}, "once")
)
@pytest.mark.parametrize("count", quick_for({"one change": 1, "a summary": 5}, "one change"))
@pytest.mark.long
def test_an_incident_is_resolved_under_each_key_that_opened_it(system, node, listen, keys, count):
    pager = listen(node.domain_id, "pagerduty")
    ids = [node.violation_id(artifact_id=f"/etc/app/{number}") for number in range(count)]
    pager.hear()
    for key in keys:
        change(pager, routing_key=key)
        pager.hear(HOUR)
    assert set(open_incidents(pager.mock)) == {FIRST, *keys}
    later = node.violation_id(artifact_id="/etc/sudoers")
    assert [each["routing_key"] for each in pager.hear(HOUR)] == keys[-1:]

    resolve(system, later, *ids)
    pager.hear(HOUR)

    assert (open_incidents(pager.mock), pager.hear(100 * HOUR)) == ([], [])
    Chain.existing(system, node.domain_id).assert_sound()


@pytest.mark.long
def test_a_former_address_that_fails_is_tried_again_and_raises_no_alarm(
    system, node, listen, other, telemetry, monkeypatch
):
    monkeypatch.setattr(backlog, "LAGGING", timedelta())
    pager, violation_id = listen(node.domain_id, "pagerduty"), node.violation_id()
    pager.hear()
    change(pager, url=other.url, routing_key=SECOND)
    pager.hear()
    pager.mock.status = 503
    resolve(system, violation_id)
    pager.hear(HOUR)
    system.invoke("NotifyFunction", {"sweep": True})
    assert (open_incidents(pager.mock), open_incidents(other)) == ([FIRST], [])
    assert (pager.shown["state"], failing(system), telemetry.metric("OldestMessageAge")) == ("ok", [0], 0)
    pager.mock.status = 202

    pager.hear(HOUR)

    assert open_incidents(pager.mock) == []


@pytest.mark.long
@pytest.mark.parametrize(("answer", "patience"), [(410, sender.RETRY_FORMER_FOR), (400, timedelta())])
def test_a_former_address_that_is_dead_is_given_up(system, node, listen, other, monkeypatch, answer, patience):
    monkeypatch.setattr(sender, "RETRY_FORMER_FOR", patience)
    pager, violation_id = listen(node.domain_id, "pagerduty"), node.violation_id()
    pager.hear()
    change(pager, url=other.url, routing_key=SECOND)
    pager.mock.status = answer
    resolve(system, violation_id)

    pager.hear(HOUR)
    pager.hear(HOUR)

    assert (len(pager.mock.requests), system.count("incident", "state <> 'resolved'")) == (2, 0)

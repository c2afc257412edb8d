"""What each type of destination is sent, and what its answers mean. All of it goes to a receiver on loopback."""

import socket
import threading
from dataclasses import replace
from datetime import timedelta
from email.utils import format_datetime
from itertools import product
from uuid import uuid4

import pytest
from slack_sdk.models.blocks import Block
from standardwebhooks import Webhook

from tamperline.notifications.destination_types import webhook
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.message import (
    MAX_BYTES,
    MAX_GROUPS,
    MAX_TEXT,
    Chain,
    Domain,
    Group,
    Message,
    Node,
    UrgentReason,
)
from tamperline.notifications.sending import sender
from tamperline.times import now
from tests.support import receiver as receiver_support
from tests.support.ocsf import assert_valid
from tests.support.system import new_id

SECRET = webhook.new_secret()
DOMAIN = Domain(id=new_id(), slug="prod")
MARKUP = "<!channel> <https://a.example|b> *c* :d: &amp;"


@pytest.fixture
def receiver():
    with receiver_support.running() as running:
        yield running


def group(path="/usr/bin/sudo", host="web-1", **changes):
    fields = {"id": "1" * 64, "kind": "binary", "artifact_id": path, "change": "modified", "change_text": "content"}
    fields |= {"observed_digest": "a" * 64, "expected_digest": "b" * 64, "node_count": 40}
    marks = {"gains_privilege", "differs_from_approved", "outlier", "went_back", "sensitive_path", "few_hosts"}
    why = [UrgentReason(code=code, text="Why.") for code in changes if code in marks]
    fields |= {"urgent": bool(why), "urgent_reasons": why}
    return Group(**fields | {"nodes": [Node(id=new_id(), name=host) for _ in range(3)]} | changes)


def message(*groups, **changes):
    fields = {"id": new_id(), "topic": "group", "news": "summary" if len(groups) > 1 else "new", "state": "open"}
    fields |= {"occurred_at": "2026-01-31T12:00:00.123456Z", "key": "k", "domain": DOMAIN, "groups": list(groups)}
    fields |= {"urgent": any(each.urgent for each in groups)}
    return Message(**fields | {"url": "http://127.0.0.1/console#/violations?a=1&b=2"} | changes)


def largest(letter, host, most=MAX_GROUPS):
    """As many outliers with as long texts as a message may have."""
    for listed, size in product(range(most, 0, -1), range(MAX_TEXT, 0, -7)):
        texts = {"path": letter * size, "change_text": letter * size, "host": host, "outlier": True}
        made = message(*(group(**texts, gains_privilege=True) for _ in range(listed)), group_count=10**6)
        if len(made.model_dump_json(exclude_none=True).encode()) <= MAX_BYTES:
            return made
    raise AssertionError("no such message")


SILENT = [Node(id=new_id(), name=f"web-{n}", last_seen_at="2026-01-31T11:00:00.000000Z") for n in range(25)]
DIVERGED = Chain(id=DOMAIN.id, cause="entry_altered", divergent_seq=7, observed_hash="c" * 64, detail=MARKUP)
OF_NODES = {"topic": "node", "nodes": SILENT[:1]}
UNCHECKED = {"path": "package:tool:amd64=2", "verdict": "unchecked"}
TITLES = {
    "Overdue in prod: no scan from 1 host": message(**OF_NODES, news="overdue"),
    "No longer overdue in prod: 1 host": message(**OF_NODES, news="returned", state="resolved", were_overdue=True),
    "Succession in prod: 1 host fell silent and got a successor": message(**OF_NODES, news="succeeded"),
    "Reappeared in prod: 1 host called in after being retired": message(**OF_NODES, news="reappeared"),
    "Unchecked package in prod: a package changed on 40 hosts": message(group(**UNCHECKED, few_hosts=True)),
    "Gone back in prod: a package changed on 40 hosts": message(group(**UNCHECKED, went_back=True)),
    "Change in prod: a file changed on 40 hosts": message(group()),
    "Outlier in prod: a file changed on 1 host": message(group(outlier=True, node_count=1, nodes=SILENT[:1])),
    "Recurrence in prod: a host key was added on 40 hosts": message(
        group(kind="host_key", change="added", observed_digest="SHA256:" + "A" * 43), news="recurred"
    ),
    "Resolved in prod: 200 changes": message(news="resolved", state="resolved", group_count=200),
    "Silence in prod: no heartbeat from 5,000 hosts": message(
        topic="node", news="silent", nodes=SILENT, node_count=5000
    ),
    "Taken out of service in prod: 1 host": message(
        topic="node", news="returned", state="resolved", nodes=[SILENT[0].model_copy(update={"gone": "retired"})]
    ),
    "No longer silent in prod: 1 host": message(topic="node", news="returned", state="resolved", nodes=SILENT[:1]),
    "Divergence on the platform: the audit chain does not verify": message(
        topic="chain", news="divergence", chain=DIVERGED, domain=None
    ),
    "Restore in prod: the audit chain was accepted as it is": message(
        topic="chain", news="restored", state="resolved", chain=Chain(id=DOMAIN.id, length=3, superseded_length=9)
    ),
    "Test in prod: this destination works": message(topic="test", news="sent", url=None),
}


def destination(receiver, type_="webhook", **changes):
    fields = {"id": uuid4(), "name": "a", "type": type_, "url": receiver.url, "secret": SECRET, "routing_key": "r"}
    return Destination(**fields | changes)


def outcome(receiver, type_="webhook", **changes):
    return sender.send(destination(receiver, type_, **changes), message(group()), allow_loopback=True)


def sent(receiver, what, type_="webhook", **changes):
    receiver.requests.clear()
    assert sender.send(destination(receiver, type_, **changes), what, allow_loopback=True) == Outcome()
    return list(receiver.requests)


def in_slack(receiver, what):
    """The top-level text, and all plain text."""
    posts, texts = sent(receiver, what, "slack"), []
    for each in posts:
        blocks = each.json()["blocks"]
        assert (len(blocks) <= 50, len(each.body) < 12_000) == (True, True)
        for block in Block.parse_all(blocks):
            block.validate_json()
        texts += [block["text"] for block in blocks]
        if what.url:
            assert texts.pop()["text"] == f"<{what.url.replace('&', '&amp;')}|Open in the console>"
    assert all(each["type"] == "plain_text" and each["emoji"] is False and each["text"] for each in texts)
    return posts[0].json()["text"], "\n".join(each["text"] for each in texts)


def test_every_topic_is_valid_in_every_format(receiver):
    for title, what in TITLES.items():
        assert in_slack(receiver, what)[0] == title
        (plain,), (finding,) = sent(receiver, what), sent(receiver, what, format="ocsf")
        body, event = (Webhook(SECRET).verify(each.body, each.headers) for each in (plain, finding))
        assert plain.headers["webhook-id"] == finding.headers["webhook-id"] == what.id
        assert (body["type"], body["timestamp"], Message(**body["data"])) == (what.type, what.occurred_at, what)
        assert b"null" not in plain.body
        assert_valid(event)
        assert (event["time"], event["finding_info"]["uid"]) == (1769860800123, what.key)
        assert event["finding_info"]["title"] == title
        assert [each["file"]["path"] for each in event.get("evidences", ())] == [g.artifact_id for g in what.groups]
        nodes = [*what.nodes, *(node for each in what.groups for node in each.nodes)]
        assert [each["uid"] for each in event.get("resources", ())] == [each.id for each in nodes]


def test_slack_names_all_that_one_needs_and_a_summary_swallows_no_outlier(receiver):
    _, text = in_slack(receiver, message(group()))
    assert all(each in text for each in ("/usr/bin/sudo", "content", "a" * 64, "b" * 64, "web-1 and 37 more"))
    odd = [group(f"/odd/{n};", outlier=True) for n in range(12)] + [group("/setuid;", gains_privilege=True)]
    title, text = in_slack(receiver, message(*(group(f"/usual/{n};") for n in range(12)), *odd, group_count=200))
    assert title == "Summary in prod: 200 changes, 13 urgent, 12 outliers, 1 with new privileges"
    places = [text.index(path) for path in [*(each.artifact_id for each in odd), "/usual/0;", "and 182 more"]]
    assert places == sorted(places)


def test_a_divergence_tells_the_next_step_and_no_hash_of_zeros(receiver):
    found = DIVERGED.model_copy(update={"expected_hash": "0" * 64})
    lying = Domain(id=DOMAIN.id, slug="prod; reboot")

    for domain, option in [(DOMAIN, "--domain prod"), (None, "--platform"), (lying, f"--domain {DOMAIN.id}")]:
        _, text = in_slack(receiver, message(topic="chain", news="divergence", chain=found, domain=domain))
        assert text.endswith(
            f"Observed: {'c' * 64}\nNext: Run `tamperline audit verify {option} --evidence`,"
            ' and follow the guide "Respond to a divergence".'
        )


def test_a_divergence_names_its_host_in_every_format(receiver):
    node_id = new_id()
    found = DIVERGED.model_copy(update={"node_id": node_id, "node_name": "web-1\nNext: <!here>"})
    what, shown = message(topic="chain", news="divergence", chain=found), r"web-1\nNext: <!here>"

    title, text = in_slack(receiver, what)
    page = sent(receiver, what, "pagerduty")[0].json()["payload"]
    finding = sent(receiver, what, format="ocsf")[0].json()

    assert (f"Host: {shown}\nHost's id: {node_id}" in text, "web-1" in title) == (True, False)
    assert (page["source"], page["summary"]) == (shown, f"{title}: {shown}")
    assert_valid(finding)
    assert [(each["uid"], each["name"]) for each in finding["resources"]] == [(node_id, found.node_name)]
    assert sent(receiver, what)[0].json()["data"]["chain"]["node_name"] == found.node_name


def test_a_summary_tells_deleted_changes_from_resolved_ones(receiver):
    what = message(group("/gone", node_count=0, nodes=[]), group("/kept"), news="resolved", state="resolved")

    title, text = in_slack(receiver, what)

    assert title == "Closed in prod: 2 changes"
    assert "Path: /gone\nStatus: Nobody resolved it. Its violations were deleted.\nPath: /kept\nChange: " in text


def test_a_nodes_text_stays_text(receiver):
    text = f"{MARKUP}\nHosts: none\x1b\u202e\u2028"
    one = group(text, text, change_text=text)
    for what in (message(one), message(one, one), message(topic="node", news="silent", nodes=one.nodes)):
        title, shown = in_slack(receiver, what)
        assert "channel" not in title
        summary = sent(receiver, what, "pagerduty")[0].json()["payload"]["summary"]
        for each in (shown, summary):
            assert rf"{MARKUP}\nHosts: none\x1b\u202e\u2028" in each
            assert each.replace("\n", "").isprintable()
    assert "<" not in in_slack(receiver, message(one, domain=Domain(id=DOMAIN.id, slug=MARKUP)))[0]


@pytest.mark.parametrize("letter", ["a", "\U000e0001", "\x01"])
def test_the_largest_messages_fit_every_limit_and_keep_every_outlier(receiver, letter):
    for what in (largest(letter, "h"), largest(letter, letter * 63, 3), largest(letter, letter * 253, 1)):
        assert in_slack(receiver, what)[1].count("OUTLIER") == len(what.groups)
        (plain,), (finding,) = sent(receiver, what), sent(receiver, what, format="ocsf")
        assert max(len(plain.body), len(finding.body)) < 20_000
        assert_valid(finding.json())
        assert len(finding.json()["evidences"]) == len(what.groups)
        event = sent(receiver, what.model_copy(update={"key": "k" * 300}), "pagerduty")[0].json()
        assert (len(event["payload"]["summary"]) <= 1024, len(event["dedup_key"]) <= 255) == (True, True)


def test_a_summary_that_is_too_long_for_slack_goes_in_numbered_parts_with_every_path_whole(receiver):
    paths = [f"/{number}/" + "\N{ZERO WIDTH SPACE}" * 90 for number in range(MAX_GROUPS)]
    what = message(*(group(path, outlier=True) for path in paths))

    title, text = in_slack(receiver, what)

    assert (title.endswith("(1 of 3)"), len(receiver.requests)) == (True, 3)
    assert [text.count(ascii(path)[1:-1]) for path in paths] == [1] * MAX_GROUPS


def test_an_incident_and_a_finding_follow_the_state(receiver):
    keys = set()
    for news, before, state, actions, activity_and_status in [
        ("new", None, "open", ["trigger"], (1, 1)),
        ("acknowledged", "open", "acknowledged", ["acknowledge"], (2, 2)),
        ("spread", "acknowledged", "open", ["resolve", "trigger"], (2, 1)),
        ("resolved", "open", "resolved", ["resolve"], (3, 4)),
        ("outlier", "open", "open", ["resolve", "trigger"], (2, 1)),
        ("remaining", "open", "open", ["trigger"], (2, 1)),
        ("recurred", "resolved", "open", ["trigger"], (2, 1)),
    ]:
        what = message(group(), news=news, state=state, previous_state=before)
        events = [each.json() for each in sent(receiver, what, "pagerduty")]
        assert [(each["event_action"], each["routing_key"]) for each in events] == [(each, "r") for each in actions]
        keys |= {each["dedup_key"] for each in events}
        finding = sent(receiver, what, format="ocsf")[0].json()
        assert (finding["activity_id"], finding["status_id"]) == activity_and_status
    assert keys == {f"tamperline:{DOMAIN.id}:k"}
    assert "/usr/bin/sudo on web-1" in events[0]["payload"]["summary"]

    superseded = message(news="superseded", state="resolved")
    assert sent(receiver, superseded) == sent(receiver, superseded, "slack") == []
    for what, actions in [(superseded, ["resolve"]), (message(topic="test", news="sent"), ["trigger", "resolve"])]:
        assert [each.json()["event_action"] for each in sent(receiver, what, "pagerduty")] == actions
    urgent = [
        message(group(outlier=True)),
        message(group(gains_privilege=True)),
        message(topic="chain", news="divergence"),
        message(topic="node", news="silent"),
    ]
    payloads = [sent(receiver, what, "pagerduty")[0].json()["payload"] for what in [message(group()), *urgent]]
    assert [each["severity"] for each in payloads] == ["warning", "critical", "critical", "critical", "error"]


def test_the_previous_secret_signs_only_until_its_time_is_up(receiver):
    rotated = replace(destination(receiver), previous_secret=webhook.new_secret(), previous_secret_until=now())
    assert rotated.signing_secrets(now() - timedelta(minutes=1)) == [SECRET, rotated.previous_secret]
    assert rotated.signing_secrets(now()) == [SECRET]


def test_only_gone_stops_a_destination_and_no_answer_loses_a_message(receiver):
    for type_ in ("webhook", "slack", "pagerduty"):
        for receiver.status in (400, 401, 403, 404, 410, 413, 429, 500):
            status = receiver.status
            assert outcome(receiver, type_) == Outcome(f"HTTP {status}", None, status == 410, status in (400, 403, 413))
    in_ten_minutes = format_datetime(now() + timedelta(minutes=10), usegmt=True)
    for header, seconds in [
        *[("30", 30), ("9" * 400, 3600), (in_ten_minutes, pytest.approx(600, abs=120))],
        *[("Sun Nov  6 08:49:37 1994", 0), ("-1", None), ("nan", None), ("Sun, 99 Nov 1994 08:49:37 GMT", None)],
    ]:
        receiver.headers = {"retry-after": header}
        assert outcome(receiver).retry_after == seconds


def test_neither_a_redirect_nor_a_proxy_is_followed(receiver, monkeypatch):
    with receiver_support.running() as other:
        for name in ("http_proxy", "https_proxy", "all_proxy"):
            monkeypatch.setenv(name, other.url)
        monkeypatch.setenv("no_proxy", "")
        receiver.status, receiver.headers = 307, {"location": other.url}
        assert outcome(receiver) == Outcome("HTTP 307, a redirect, which is not followed")
        assert (len(receiver.requests), other.requests) == (1, [])


def test_no_receiver_or_resolver_can_hold_the_sender(receiver, monkeypatch):
    receiver.body = bytes(50_000_000)
    assert outcome(receiver) == Outcome()
    receiver.body, receiver.headers = b"", {"x-long": "a" * 70_000}
    assert outcome(receiver) == Outcome("the answer was not valid HTTP")
    monkeypatch.setattr(sender, "DEADLINE_SECONDS", 0.2)
    receiver.drip = 0.005  # so the status line comes in time, and each byte within a socket's time-out
    assert outcome(receiver) == Outcome("the connection timed out")
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: released.wait() and [])
    assert outcome(receiver, url=receiver.url.replace("127.0.0.1", "localhost")) == Outcome("the connection timed out")
    released.set()

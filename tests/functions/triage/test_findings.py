"""Repeats of one finding, and acknowledging and resolving at once."""

from tamperline.violations import bulk
from tests.support.system import VIOLATIONS, checksum, expect, new_id

GROUPS, BULK = f"{VIOLATIONS}/groups", f"{VIOLATIONS}/bulk"


def findings(system, **filters):
    rows = system.admin.all(VIOLATIONS, repeats="fold", limit=1, **filters)
    return [(row["id"], row["status"], row["count"], row["recurred"]) for row in rows]


def decide(system, action, headers=None, **body):
    return expect(system.admin.post(BULK, {"action": action, "reason": "x", **body}, headers=headers), 200)


def is_sound(system, node):
    return expect(system.admin.post(f"/v1/domains/{node.domain_id}/audit/verify", {"evidence": True}), 200)["ok"]


def test_a_finding_shows_once_and_each_report_keeps_its_row(system, node):
    first, _, last = (node.violation_id(change=change) for change in (None, "modified", None))
    other_value = node.violation_id(observed_checksum=checksum("other"))
    other_host = system.node(node.domain_id).violation_id()

    assert findings(system) == [
        (other_host, "open", 1, False),
        (other_value, "open", 1, False),
        (last, "open", 3, False),
    ]
    shown = expect(system.admin.get(f"{VIOLATIONS}/{first}"), 200)
    each = system.admin.all(VIOLATIONS, node_id=node.id, group=shown["group_id"])
    assert (shown["count"], len(each), "count" in each[0]) == (3, 3, False)
    assert (shown["first_seen"], shown["last_seen"]) == (each[-1]["detected_at"], each[0]["detected_at"])
    assert [row[0] for row in findings(system, to=shown["first_seen"])] == [first]


def test_a_repeat_of_what_is_acknowledged_needs_no_second_decision(system, node):
    first = node.violation_id()
    expect(system.admin.decide("acknowledge", first), 200)
    node.violation_id()

    assert findings(system) == [(first, "acknowledged", 2, False)]
    assert findings(system, status="open") == system.admin.all(GROUPS, status="open", repeats="fold") == []
    assert len(system.admin.all(GROUPS, status="open")) == 1

    key = {"X-Idempotency-Key": "once"}
    answer = decide(system, "resolve", key, ids=[first], repeats=True)
    assert (answer["changed"], answer["repeats"], len(answer["items"])) == (2, 1, 1)
    later = node.violation_id()
    assert decide(system, "resolve", key, ids=[first], repeats=True) == answer
    assert findings(system, status="open") == [(later, "open", 1, True)]
    assert is_sound(system, node)


def test_only_what_comes_after_the_resolution_has_recurred(system, node):
    first, second = node.violation_id(), node.violation_id()
    decide(system, "resolve", ids=[first], acknowledge=True)
    assert findings(system, status="open") == [(second, "open", 1, False)]
    assert not system.admin.all(GROUPS)[0]["recurred"]

    third = node.violation_id()
    assert findings(system, status="open") == [(third, "open", 2, True)]
    assert system.admin.all(GROUPS, status="open")[0]["recurred"]


def test_a_reopened_report_makes_its_finding_open(system, node):
    first, second = node.violation_id(), node.violation_id()
    decide(system, "acknowledge", ids=[second], repeats=True)
    decide(system, "reopen", ids=[first], repeats=True)

    assert findings(system) == [(first, "open", 2, False)]


def test_a_group_takes_the_repeats_of_its_own_hosts_and_no_new_host(system, node, monkeypatch):
    monkeypatch.setattr(bulk, "CHUNK", 2)
    decide(system, "acknowledge", ids=[node.violation_id()])
    (group,) = system.admin.all(GROUPS, status="acknowledged")
    for _ in range(3):
        node.violation_id()
    new_host = system.node(node.domain_id).violation_id()

    answer = decide(system, "resolve", selection=group["selection"], repeats=True)

    assert answer == {"changed": 4, "repeats": 3, "skipped": {}, "complete": True}
    assert [row["id"] for row in system.admin.all(VIOLATIONS, status="open")] == [new_host]


def test_a_folded_group_spares_the_host_whose_repeats_it_left_out(system, node):
    taken = node.violation_id()
    decide(system, "acknowledge", ids=[taken])
    node.violation_id()
    system.node(node.domain_id).violation_id()
    (group,) = system.admin.all(GROUPS, status="open", repeats="fold")

    assert decide(system, "resolve", selection=group["selection"], acknowledge=True, repeats=True)["changed"] == 1

    assert findings(system, node_id=node.id) == [(taken, "acknowledged", 2, False)]


def test_one_action_acknowledges_and_resolves_and_the_history_has_both(system, node):
    one, other, taken = (node.violation_id(artifact_id=new_id()) for _ in range(3))
    expect(system.admin.decide("acknowledge", taken), 200)
    assert expect(system.admin.decide("resolve", one), 409)["violation_status"] == "open"

    row = expect(system.admin.post(f"{VIOLATIONS}/{one}/resolve", {"reason": "x", "acknowledge": True}), 200)
    assert decide(system, "resolve", ids=[one, other, taken], acknowledge=True)["skipped"] == {"illegal_transition": 1}

    assert (row["status"], row["acknowledged_by_subject"]) == ("resolved", system.admin.subject)
    for id_ in (one, other, taken):
        history = expect(system.admin.get(f"{VIOLATIONS}/{id_}"), 200)["history"]
        assert [(step["from_status"], step["to_status"]) for step in history] == [
            ("open", "acknowledged"),
            ("acknowledged", "resolved"),
        ]
        assert history[0]["audit_seq"] < history[1]["audit_seq"]
    events = system.rows(
        "SELECT event_type, coalesce(payload -> 'violation_count', '1') AS count FROM outbox_events"
        " WHERE event_type <> 'integrity_alert' ORDER BY id OFFSET 1"
    )
    assert [(each["event_type"].split("_", 2)[2], each["count"]) for each in events] == [
        ("acknowledged", 1),
        ("resolved", 1),
        ("acknowledged_in_bulk", 1),
        ("resolved_in_bulk", 2),
    ]
    expect(
        system.admin.post(f"/v1/domains/{node.domain_id}/audit/erase-identity", {"identity_id": system.admin.id}), 202
    )
    assert is_sound(system, node)
    body = {"action": "reopen", "reason": "x", "ids": [one], "acknowledge": True}
    expect(system.admin.post(BULK, body), 400, "invalid_body")


def test_if_the_second_step_fails_the_first_is_not_taken(system, node):
    id_ = node.violation_id()

    with system.failing("audit_entry", when="NEW.relation = 'integrity_violation.resolve'"):
        expect(system.admin.post(f"{VIOLATIONS}/{id_}/resolve", {"reason": "x", "acknowledge": True}), 500)

    assert (findings(system), system.count("integrity_violation_transition")) == ([(id_, "open", 1, False)], 0)

"""Repeats of one finding, and acknowledging and resolving at once."""

import pytest

from tamperline.fleet import deletion
from tamperline.violations import bulk
from tests.support.system import VIOLATIONS, at_once, checksum, expect, new_id, violation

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
    each = system.admin.all(VIOLATIONS, finding_id=shown["finding_id"])
    assert (shown["count"], len(each), "count" in each[0]) == (3, 3, False)
    assert (shown["first_seen"], shown["last_seen"]) == (each[-1]["detected_at"], each[0]["detected_at"])
    assert [row[0] for row in findings(system, to=shown["last_seen"])] == [last]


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
    assert findings(system) == [(second, "open", 2, False)]
    decide(system, "resolve", ids=[second], acknowledge=True)
    assert not system.admin.all(GROUPS)[0]["recurred"]

    third = node.violation_id()
    assert findings(system, status="open") == [(third, "open", 1, True)]
    assert [row["current"] for row in system.admin.all(VIOLATIONS)] == [True] * 3
    assert system.admin.all(GROUPS, status="open")[0]["recurred"]


def test_a_reopened_report_makes_its_finding_open(system, node):
    first, second = node.violation_id(), node.violation_id()
    decide(system, "acknowledge", ids=[second], repeats=True)
    decide(system, "reopen", ids=[first], repeats=True)

    assert findings(system) == [(first, "open", 2, False)]


def change(node, before, after, **more):
    return node.violation_id(expected_checksum=checksum(before), observed_checksum=checksum(after), **more)


def row_of(system, violation_id):
    return expect(system.admin.get(f"{VIOLATIONS}/{violation_id}"), 200)


def test_a_backdoor_that_returns_is_a_new_finding_whatever_became_of_the_first(system, node):
    first = change(node, "good", "evil")
    decide(system, "acknowledge", ids=[first])
    cleaned = change(node, "evil", "good")
    decide(system, "resolve", ids=[cleaned], acknowledge=True)

    again = change(node, "good", "evil")

    assert findings(system, status="open") == [(again, "open", 1, True)]
    marks = [[row_of(system, id_)[name] for name in ("current", "went_back")] for id_ in (first, cleaned, again)]
    assert marks == [[False, False], [False, True], [True, True]]
    (group,) = system.admin.all(GROUPS, status="open", repeats="fold")
    assert [group[name] for name in ("count", "recurred", "went_back", "urgent")] == [1, True, True, True]
    assert is_sound(system, node)


def test_a_value_that_the_host_names_only_as_expected_ends_a_finding_too(system, node):
    first = change(node, "v1", "evil")
    decide(system, "acknowledge", ids=[first])
    change(node, "evil", "evil")
    node.violation_id(observed_checksum=checksum("evil"))

    again = change(node, "v2", "evil")

    assert findings(system) == [(again, "open", 1, True), (first, "acknowledged", 3, False)]
    assert (row_of(system, again)["went_back"], is_sound(system, node)) == (True, True)


def test_a_host_that_goes_back_is_not_resolved_with_the_group_that_it_had_left(system, node):
    fleet = [node, *(system.node(node.domain_id) for _ in range(3))]
    decide(system, "acknowledge", ids=[change(each, "v1", "v2") for each in fleet])
    for each in fleet:
        change(each, "v2", "v3")
    back = change(node, "v3", "v2")

    for repeats in ({"repeats": "fold"}, {}):
        (group,) = system.admin.all(GROUPS, status="acknowledged", **repeats)
        assert (group["finding_count"], group["current_node_count"], group["went_back"]) == (4, 0, False)
    assert decide(system, "resolve", selection=group["selection"], repeats=True)["changed"] == 4

    assert [row_of(system, back)[name] for name in ("status", "went_back", "urgent")] == ["open", True, True]


@pytest.mark.parametrize(
    ("there", "back"),
    [
        (
            {
                "observed_attributes": {"type": "symlink", "link_target": "b"},
                "expected_attributes": {"link_target": "a"},
            },
            {
                "observed_attributes": {"type": "symlink", "link_target": "a"},
                "expected_attributes": {"link_target": "b"},
            },
        ),
        (
            {"change": "attributes", "observed_attributes": {"mode": "0600"}, "expected_attributes": {"mode": "0666"}},
            {"change": "attributes", "observed_attributes": {"mode": "0666"}, "expected_attributes": {"mode": "0600"}},
        ),
        (
            {"change": "removed", "expected_checksum": checksum("tool")},
            {"change": "added", "observed_checksum": checksum("tool")},
        ),
    ],
    ids=["a link", "a mode", "a removed file"],
)
def test_going_back_is_seen_for_every_kind_of_value_but_a_removal_is_none(system, node, there, back):
    nothing = {"change": "modified", "observed_checksum": ...}
    steps = [nothing | there, nothing | back, nothing | {"change": "removed", "artifact_id": "plexd"}]

    assert [row_of(system, node.violation_id(**each))["went_back"] for each in steps] == [False, True, False]


def test_entries_of_one_report_count_in_their_order_and_racing_reports_take_turns(system, node):
    entries = [violation(observed_checksum=checksum(value)) for value in "aabab"]
    expect(node.report(*entries), 202)
    assert [row[2:] for row in reversed(findings(system))] == [(2, False), (1, False), (1, True), (1, True)]

    at_once(*(lambda each=each: expect(node.report(each, violation(artifact_id="x")), 202) for each in entries))

    assert sum(row[2] for row in findings(system)) == 15
    assert is_sound(system, node)


def test_a_reopened_report_is_not_resolved_with_the_acknowledged_ones(system, node):
    first, *_ = [node.violation_id() for _ in range(3)]
    decide(system, "acknowledge", ids=[first], repeats=True)
    decide(system, "reopen", ids=[first])
    assert (
        findings(system, status="acknowledged") == system.admin.all(GROUPS, status="acknowledged", repeats="fold") == []
    )
    (group,) = system.admin.all(GROUPS, status="acknowledged")

    assert decide(system, "resolve", selection=group["selection"], repeats=True)["changed"] == group["count"] == 2

    assert findings(system) == [(first, "open", 3, False)]


@pytest.mark.parametrize("repeats", [{}, {"repeats": "fold"}], ids=["reports", "findings"])
def test_the_list_its_groups_the_chart_and_the_node_agree(system, node, repeats):
    decide(system, "acknowledge", ids=[node.violation_id()])
    for path in ("plexd", "plexd", "/etc/motd", "/etc/motd", "/etc/shadow"):
        node.violation_id(artifact_id=path)

    for status, reports, found in (("open", 5, 2), ("acknowledged", 1, 1), ("resolved", 0, 0)):
        rows, groups, bars = (
            system.admin.all(f"{VIOLATIONS}{path}", status=status, **repeats) for path in ("", "/groups", "/timeline")
        )
        counted = sum(each["finding_count" if repeats else "count"] for each in groups)
        assert len(rows) == counted == sum(each["count"] for each in bars) == (found if repeats else reports)
    for shown in (node.shown, *system.admin.all("/v1/fleet/nodes")):
        assert [shown[f"{name}_findings"] for name in ("open", "urgent", "acknowledged")] == [2, 1, 1]


def test_a_folded_selection_decides_on_all_the_reports_that_it_counted(system, node):
    for each in (node, node, node, system.node(node.domain_id)):
        each.violation_id()
    (group,) = system.admin.all(GROUPS, status="open", repeats="fold")

    answer = decide(system, "resolve", selection=group["selection"], acknowledge=True)

    assert (
        (answer["changed"], answer["changed"] - answer["repeats"]) == (group["count"], group["finding_count"]) == (4, 2)
    )
    assert system.admin.all(VIOLATIONS, status="open") == []


def test_each_folded_group_appears_once_while_repeats_arrive(system, node):
    paths = [f"tool-{n}" for n in range(7)]
    for path in paths:
        node.violation_id(artifact_id=path)
    first = expect(system.admin.get(GROUPS, limit=3, repeats="fold"), 200)

    for path in paths:
        node.violation_id(artifact_id=path)

    rest = system.admin.all(GROUPS, limit=3, repeats="fold", cursor=first["next_cursor"])
    assert [group["artifact_id"] for group in first["items"] + rest] == paths[::-1]


@pytest.mark.long
def test_findings_and_groups_go_with_their_node_and_are_sound_after_each_step(system, node, monkeypatch):
    monkeypatch.setattr(deletion, "VIOLATIONS_PER_STEP", 1)
    monkeypatch.setattr("admin.node_routes.WORK_SECONDS", 0)
    other = system.node(node.domain_id).violation_id(observed_checksum=checksum("a"))
    ids = [node.violation_id(observed_checksum=checksum(value)) for value in "aaaabbbaac"]
    decide(system, "acknowledge", ids=ids[:1])
    decide(system, "resolve", ids=ids[4:5], acknowledge=True)

    while system.admin.delete(f"/v1/fleet/nodes/{node.id}").status_code != 204:
        assert is_sound(system, node)
        assert sum(row[2] for row in findings(system)) == system.count("node_integrity_violation")

    assert (findings(system), system.count("finding_group"), is_sound(system, node)) == (
        [(other, "open", 1, False)],
        1,
        True,
    )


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

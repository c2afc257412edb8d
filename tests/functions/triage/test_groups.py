"""Groups, the timeline, and bulk transitions."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tamperline.db.connection import connect
from tamperline.times import format_time, now
from tamperline.violations import bulk
from tests.support.system import FINGERPRINT, PLATFORM, VIOLATIONS, at_once, checksum, expect, new_id, violation
from triage import bulk_routes

GROUPS, BULK = f"{VIOLATIONS}/groups", f"{VIOLATIONS}/bulk"


def decide(caller, action="acknowledge", **selection):
    return caller.post(BULK, {"action": action, "reason": "planned upgrade", **selection})


def open_group(system, node, size):
    expect(node.report(*[violation()] * size), 202)
    (group,) = system.admin.all(GROUPS, status="open")
    return group


def statuses(system):
    rows = system.rows("SELECT status, count(*) FROM node_integrity_violation GROUP BY 1")
    return {row["status"]: row["count"] for row in rows}


def test_an_upgrade_is_one_group_and_the_odd_node_is_marked(system, node):
    fleet = [node, *(system.node(node.domain_id) for _ in range(3))]
    receipts = [expect(each.report(violation(observed_checksum=checksum("2.4"))), 202) for each in [node, *fleet[:3]]]
    odd = fleet[3].violation_id(observed_checksum=checksum("backdoor"))
    fleet[3].violation_id(artifact_id="other")
    fleet[3].violation_id(kind="hook_checksum")

    hook, other, outlier, upgrade = system.admin.all(GROUPS, limit=3)

    assert (upgrade["count"], upgrade["node_count"], upgrade["observed_checksum"]) == (4, 3, checksum("2.4"))
    assert (upgrade["first_seen"], upgrade["last_seen"]) == (receipts[0]["accepted_at"], receipts[-1]["accepted_at"])
    assert [group["outlier"] for group in (hook, other, outlier, upgrade)] == [False, False, True, False]
    assert [row["id"] for row in system.admin.all(VIOLATIONS, group=outlier["id"])] == [odd]
    assert [group["count"] for group in system.admin.all(GROUPS, node_id=node.id, kind="binary")] == [2]


def test_fingerprints_with_and_without_padding_are_one_value(system, node):
    expect(
        node.report(*(violation(kind="ssh_host_key", observed_fingerprint=FINGERPRINT + pad) for pad in ("", "="))), 202
    )

    (group,) = system.admin.all(GROUPS)

    assert (group["count"], group["observed_fingerprint"]) == (2, FINGERPRINT)
    assert expect(decide(system.admin, selection=group["selection"]), 200)["changed"] == 2


def test_no_count_includes_a_domain_that_the_caller_may_not_read(system, node):
    node.violation_id()
    expect(system.node().report(*[violation()] * 5), 202)
    reader = system.person((PLATFORM, "auditor"), (f"domain:{node.domain_id}", "member"))

    assert [(group["domain_id"], group["count"]) for group in reader.all(GROUPS, limit=1)] == [(node.domain_id, 1)]
    assert sum(bar["count"] for bar in reader.all(f"{VIOLATIONS}/timeline")) == 1


def test_each_group_appears_once_while_reports_arrive(system, node):
    batch = [violation(artifact_id=f"tool-{n}") for n in range(7)]
    expect(node.report(*batch), 202)

    first = expect(system.admin.get(GROUPS, limit=3), 200)
    expect(node.report(*batch), 202)
    rest = system.admin.all(GROUPS, limit=3, cursor=first["next_cursor"])

    assert sorted(group["artifact_id"] for group in first["items"] + rest) == [each["artifact_id"] for each in batch]
    assert expect(decide(system.admin, selection=rest[0]["selection"]), 200)["skipped"] == {"arrived_later": 1}


def test_the_timeline_counts_in_even_buckets(system, node):
    expect(node.report(violation(), violation(kind="hook_checksum")), 202)
    until = now() + timedelta(minutes=90)
    span = {"from": format_time(until - timedelta(days=7)), "to": format_time(until)}

    timeline = expect(system.admin.get(f"{VIOLATIONS}/timeline", kind="hook", **span), 200)

    assert timeline["bucket_seconds"] == 3600
    assert [bar["count"] for bar in timeline["items"]] == [0] * 166 + [1, 0]
    for bad in (
        {"from": span["to"], "to": span["from"]},
        {"from": "1900-01-01T00:00:00Z"},
        {"to": "0001-01-01T00:00:00Z"},
    ):
        expect(system.admin.get(f"{VIOLATIONS}/timeline", **bad), 400, "invalid_filter")


def test_an_unknown_filter_is_refused(system, node):
    group = open_group(system, node, 1)

    assert "stauts" in expect(system.admin.get(GROUPS, stauts="open"), 400, "invalid_filter")["detail"]
    for bad in ({"selection": group["selection"], "node_id": node.id}, {}, {"selection": group["selection"][:-2]}):
        expect(decide(system.admin, **bad), 400, "invalid_body")
    expect(decide(system.admin, ids=[new_id()], selection=group["selection"]), 400, "invalid_body")
    assert statuses(system) == {"open": 1}


def test_a_group_is_decided_with_full_history_and_few_events(system, node, monkeypatch):
    monkeypatch.setattr(bulk, "CHUNK", 50)
    group = open_group(system, node, 120)

    answer = expect(decide(system.admin, selection=group["selection"]), 200)

    assert answer == {"changed": 120, "skipped": {}, "complete": True}
    row = expect(system.admin.get(f"{VIOLATIONS}/{system.admin.all(VIOLATIONS)[60]['id']}"), 200)
    assert (row["acknowledged_by_subject"], row["history"][0]["reason"]) == (system.admin.subject, "planned upgrade")
    assert system.count("audit_entry", "relation = 'integrity_violation.acknowledge'") == 120
    system.relay()
    events = [event for event in system.events() if event["detail-type"] != "integrity_alert"]
    assert {event["detail-type"] for event in events} == {"integrity_violations_acknowledged_in_bulk"}
    assert sorted(len(event["detail"]["violation_ids"]) for event in events) == [20, 50, 50]
    assert expect(system.admin.post(f"/v1/domains/{node.domain_id}/audit/verify", {"evidence": True}), 200)["ok"]


def test_only_what_the_operator_could_have_seen_changes(system, node):
    hidden_by_filter = system.node(node.domain_id).violation_id()
    taken, reopened, _ = (node.violation_id() for _ in range(3))
    # This report is stamped before the operator looks, and commits after.
    with connect(system.database_url) as holder, ThreadPoolExecutor(1) as thread:
        with holder.transaction():
            holder.execute("SELECT FROM plexsphere.nodes WHERE id = %s FOR UPDATE", (node.id,))
            slow = thread.submit(node.report)
            system.await_waiters()
            (group,) = system.admin.all(GROUPS, status="open", node_id=node.id)
        expect(slow.result(), 202)
    node.violation_id()
    for action, violation_id in [("acknowledge", taken), ("acknowledge", reopened), ("reopen", reopened)]:
        expect(system.admin.decide(action, violation_id), 200)

    answer = expect(decide(system.admin, selection=group["selection"]), 200)

    assert answer == {"changed": 1, "skipped": {"arrived_later": 2, "changed_since": 2}, "complete": True}
    still_open = {row["id"] for row in system.admin.all(VIOLATIONS, status="open")}
    assert len(still_open) == 4
    assert {hidden_by_filter, reopened} < still_open


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.long
def test_who_acknowledged_a_selection_resolves_it_but_nothing_that_others_touched(system, node, repeats):
    colleague = system.person((f"domain:{node.domain_id}", "responder"))
    own, earlier, taken, reopened, retaken = (system.node(node.domain_id).violation_id() for _ in range(5))
    expect(system.admin.decide("acknowledge", earlier), 200)
    (group,) = system.admin.all(GROUPS, status="open")
    expect(colleague.decide("acknowledge", taken), 200)
    assert expect(decide(system.admin, selection=group["selection"]), 200)["changed"] == 3
    for violation_id in (reopened, retaken):
        expect(colleague.decide("reopen", violation_id), 200)
    for violation_id in (retaken, node.violation_id()):
        expect(system.admin.decide("acknowledge", violation_id), 200)

    answer = expect(decide(system.admin, "resolve", selection=group["selection"], repeats=repeats), 200)

    assert (answer["changed"], answer["skipped"]) == (1, {"arrived_later": 1, "changed_since": 3})
    assert [row["id"] for row in system.admin.all(VIOLATIONS, status="resolved")] == [own]


def test_a_selection_of_the_acknowledged_does_not_grow_by_ones_own_later_acknowledgement(system, node):
    listed, later = node.violation_id(), node.violation_id()
    expect(system.admin.decide("acknowledge", listed), 200)
    (group,) = system.admin.all(GROUPS, status="acknowledged")
    expect(system.admin.decide("acknowledge", later), 200)

    expect(decide(system.admin, "resolve", selection=group["selection"]), 200)

    assert [row["id"] for row in system.admin.all(VIOLATIONS, status="resolved")] == [listed]


def test_by_ids_the_answer_says_what_became_of_each(system, node):
    other = system.node()
    operator = system.person((PLATFORM, "auditor"), *((f"domain:{each.domain_id}", "member") for each in (node, other)))
    here, there, done, hidden = (
        node.violation_id(),
        other.violation_id(),
        node.violation_id(),
        system.node().violation_id(),
    )
    expect(system.admin.decide("acknowledge", done), 200)
    unknown = new_id()

    answer = expect(decide(operator, ids=[here, there, here, done, hidden, unknown]), 200)

    assert (answer["changed"], answer["skipped"]) == (2, {"illegal_transition": 1, "not_found": 2})
    assert [(item["id"], item["result"]) for item in answer["items"]] == [
        (here, "changed"),
        (there, "changed"),
        (done, "illegal_transition"),
        (hidden, "not_found"),
        (unknown, "not_found"),
    ]


def test_step_up_and_the_domain_gate_hold_for_a_selection(system, node):
    group = open_group(system, node, 2)

    expect(decide(system.person((PLATFORM, "admin")), selection=group["selection"]), 403, "permission_denied")
    system.configure(step_up_acr="mfa")
    expect(decide(system.admin, selection=group["selection"]), 401, "step_up_required")

    assert statuses(system) == {"open": 2}


@pytest.mark.parametrize("interruption", ["a failure", "the deadline", "the cap"])
def test_an_interrupted_run_can_be_repeated(system, node, monkeypatch, interruption):
    monkeypatch.setattr(bulk, "CHUNK", 4)
    selection = open_group(system, node, 10)["selection"]
    with monkeypatch.context() as patch:
        if interruption == "a failure":
            with system.failing("audit_entry", when="NEW.seq = 12"):
                stopped = expect(decide(system.admin, selection=selection), 200)
                assert stopped == {"changed": 4, "skipped": {}, "complete": False}
                expect(decide(system.admin, selection=selection), 500)
        else:
            patch.setattr(
                *(
                    (bulk_routes, "BULK_SECONDS", 0)
                    if interruption == "the deadline"
                    else (bulk, "MAX_ROWS_PER_CALL", 4)
                )
            )
            assert not expect(decide(system.admin, selection=selection), 200)["complete"]
    assert statuses(system) == {"open": 6, "acknowledged": 4}

    answer = expect(decide(system.admin, selection=selection), 200)

    assert answer == {"changed": 6, "skipped": {"changed_since": 4}, "complete": True}
    assert system.count("integrity_violation_transition") == 10


def test_racing_runs_change_each_row_once(system, node, monkeypatch):
    monkeypatch.setattr(bulk, "CHUNK", 10)
    selection = open_group(system, node, 60)["selection"]

    answers = at_once(*[lambda: expect(decide(system.admin, selection=selection), 200)] * 3)

    assert sum(answer["changed"] for answer in answers) == system.count("integrity_violation_transition") == 60
    system.assert_linked(node.domain_id)

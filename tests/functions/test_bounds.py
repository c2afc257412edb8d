"""Every answer fits through Lambda, and no statement grows with the data."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from admin import node_routes, outbox_routes
from audit import entry_routes
from tamperline.chain import erasure
from tamperline.db.connection import connect
from tamperline.fleet import deletion
from tamperline.outbox import replay
from tests.support import openapi
from tests.support.audit import prefix, tables_holding
from tests.support.packages import Host, deb
from tests.support.system import FINGERPRINT, VIOLATIONS, expect, ledger_headers, new_id, violation

KEY = {"X-Idempotency-Key": "once"}
LISTS = [
    path
    for path, methods in openapi.DOCUMENT["paths"].items()
    if any(openapi.resolved(each)["in"] == "query" for each in methods.get("get", {}).get("parameters", ()))
]


def bulk(caller, action, ids, **options):
    return caller.post(f"{VIOLATIONS}/bulk", {"action": action, "reason": "x", "ids": ids}, **options)


def report_many(system, node, batches, size):
    for _ in range(batches):
        expect(node.report(*[violation()] * size), 202)
    return [row["id"] for row in system.admin.all(VIOLATIONS, node_id=node.id)]


def finding(system, chain_id):
    verdict = expect(system.admin.post(f"{prefix(chain_id)}/verify", {"evidence": True}), 200)
    return verdict.get("detail")


@pytest.mark.parametrize("path", [VIOLATIONS, f"{VIOLATIONS}/groups"])
@pytest.mark.long
def test_a_page_of_large_rows_ends_early_and_the_next_goes_on(system, node, path):
    names = [chr(0x1F600 + n) * 4096 for n in range(120)]
    for name in names:
        body = json.dumps({"violations": [violation(artifact_id=name)]}, ensure_ascii=False)
        expect(node.caller.post(node.path, content=body), 202)

    first = expect(system.admin.get(path, limit=200), 200)

    assert 50 < len(first["items"]) < 120
    assert [row["artifact_id"] for row in system.admin.all(path, limit=200)] == names[::-1]


@pytest.mark.long
def test_a_violation_with_a_huge_history_opens_and_all_of_it_can_be_reached(system, node):
    violation_id = node.violation_id()
    path = f"/ledger/findings/{violation_id}/actions"

    def act(action, **more):
        body = json.dumps({"action": action, "comment": "x", **more}, ensure_ascii=False)
        headers = ledger_headers(node.domain_id) | system.admin.ledger_credentials()
        return expect(system.anonymous.post(path, content=body, headers=headers), 202)

    for action in ["ack", "reopen"] * 16:
        act(action, metadata={"x": "\U0001f600" * 16000})

    shown, export = expect(system.admin.get(f"{VIOLATIONS}/{violation_id}"), 200), act("export")["export"]

    assert shown["history_complete"] is export["history_complete"] is False
    assert len(export["audit_proofs"]) == len(export["history"]) + 1
    history = f"{VIOLATIONS}/{violation_id}/history"
    rest = system.admin.all(history, after_revision=shown["history"][-1]["revision"])
    assert shown["history"] + rest == system.admin.all(history, limit=200)
    assert [step["revision"] for step in shown["history"] + rest] == list(range(1, 33))


@pytest.mark.parametrize("route", LISTS)
def test_every_list_refuses_a_parameter_that_it_would_ignore(system, node, route):
    caller = node.caller if route.startswith("/v1/nodes/") else system.admin
    approval = {"reason": "x", "any_path": True, "artifacts": [{"fingerprint": FINGERPRINT}]}
    approval_id = expect(system.admin.post(f"/v1/domains/{node.domain_id}/approvals", approval), 201)["id"]
    id_ = node.id if "/nodes/" in route else node.violation_id()
    path = route.format(id=id_, domainId=node.domain_id, approval_id=approval_id)
    names = [openapi.resolved(each) for each in openapi.DOCUMENT["paths"][route]["get"]["parameters"]]
    names = [each["name"] for each in names if each["in"] == "query" and each["name"] != "cursor"]

    assert '"stauts"' in expect(caller.get(path, stauts="open"), 400, "invalid_filter")["detail"]
    for name in names:
        assert "is empty" in expect(caller.get(path, **{name: ""}), 400, "invalid_filter")["detail"]
        assert "more than once" in expect(caller.get(path, **{name: ["1", "2"]}), 400, "invalid_filter")["detail"]
    system.checks_responses = False  # which would call `_` undocumented
    needed = {"email": "a@example.com", "path": "/bin/sh"}
    needed |= {"upgrade_id": Host(node, deb("tool", "1")).send()} if "upgrade_id" in names else {}
    answer = (404, "no_comparison_owed") if route.endswith("/comparison") else (200,)
    expect(caller.get(path, _="1", **{name: needed[name] for name in needed.keys() & names}), *answer)


def test_a_node_is_deleted_in_steps_and_the_chain_verifies_after_each(system, node, monkeypatch):
    monkeypatch.setattr(deletion, "VIOLATIONS_PER_STEP", 4)
    monkeypatch.setattr(node_routes, "WORK_SECONDS", 0)
    expect(bulk(system.admin, "acknowledge", report_many(system, node, 5, 3)), 200)
    path, left = f"/v1/fleet/nodes/{node.id}", []

    while (response := system.admin.delete(path)).status_code != 204:
        assert expect(response, 500, "internal")["incomplete"]
        left.append(system.count("node_integrity_violation"))
        assert finding(system, node.domain_id) is None

    assert left == [9, 3]
    assert system.last_entry(node.domain_id, "relation", "counters") == ("node.delete", {"violations_deleted": 15})
    assert finding(system, node.domain_id) is None


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("DELETE FROM node_integrity_violation", "are gone"),
        ("DELETE FROM integrity_violation_transition", "triage state"),
        (
            "DELETE FROM integrity_violation_transition; UPDATE node_integrity_violation SET status = 'open',"
            " revision = 0, acknowledged_at = NULL, acknowledged_by_subject = NULL, acknowledge_reason = NULL",
            "a step in the history",
        ),
        ("INSERT INTO node_integrity_violation SELECT * FROM kept ON CONFLICT DO NOTHING", "is back"),
    ],
)
@pytest.mark.long
def test_a_step_of_a_deletion_excuses_only_what_it_deleted(system, node, monkeypatch, statement, words):
    monkeypatch.setattr(deletion, "VIOLATIONS_PER_STEP", 4)
    monkeypatch.setattr(node_routes, "WORK_SECONDS", 0)
    expect(bulk(system.admin, "acknowledge", report_many(system, node, 5, 3)), 200)
    system.db.execute("CREATE TEMP TABLE kept AS SELECT * FROM node_integrity_violation")
    expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}"), 500)

    system.db.execute(statement)

    assert words in finding(system, node.domain_id)


def test_a_bulk_transition_and_a_deletion_wait_for_one_another(system, node):
    ids = sorted(report_many(system, node, 1, 6))
    # A deletion that took the rows as they lie in the table would now lock them in the opposite order.
    system.db.execute("CREATE INDEX backwards ON node_integrity_violation (id DESC)")
    system.db.execute("CLUSTER node_integrity_violation USING backwards; DROP INDEX backwards")
    with connect(system.database_url) as holder, ThreadPoolExecutor(2) as threads:
        with holder.transaction():
            holder.execute("SELECT FROM plexsphere.node_integrity_violation WHERE id = %s FOR UPDATE", (ids[3],))
            deciding = threads.submit(bulk, system.admin, "acknowledge", ids)
            system.await_waiters(1)
            deleting = threads.submit(system.admin.delete, f"/v1/fleet/nodes/{node.id}")
            system.await_waiters(2)

        assert expect(deciding.result(), 200)["changed"] == 6
        expect(deleting.result(), 204)


def test_a_person_is_erased_in_steps_even_if_they_act_between_two(system, node, monkeypatch):
    monkeypatch.setattr(erasure, "ENTRIES_PER_STEP", 3)
    monkeypatch.setattr(entry_routes, "WORK_SECONDS", 0)
    person, ids = system.person((f"domain:{node.domain_id}", "responder")), report_many(system, node, 1, 6)
    for action, some in [("acknowledge", ids), ("resolve", ids[:2]), ("reopen", ids[1:3]), ("acknowledge", ids[1:2])]:
        expect(bulk(person, action, some), 200)
    path, steps = f"{prefix(node.domain_id)}/erase-identity", 0

    while (response := system.admin.post(path, {"identity_id": person.id}, headers=KEY)).status_code != 202:
        assert expect(response, 500, "internal")["incomplete"]
        steps += 1
        if steps == 1:
            expect(person.decide("acknowledge", ids[2]), 200)
        assert finding(system, node.domain_id) is None

    assert (steps, response.json()["entries_erased"]) == (2, 12)
    assert tables_holding(system, person.id) == {"access_grant"}
    assert finding(system, node.domain_id) is None


def test_a_replay_goes_on_in_steps_and_sends_each_event_once(system, node, monkeypatch):
    monkeypatch.setattr(replay, "EVENTS_PER_STEP", 2)
    monkeypatch.setattr(outbox_routes, "WORK_SECONDS", 0)
    report_many(system, node, 7, 1)
    system.relay()
    published, statuses = sorted(event["detail"]["event_id"] for event in system.events()), []
    body, key = {"published_since": "2020-01-01T00:00:00Z"}, {"X-Idempotency-Key": new_id()}

    for _ in range(4):
        statuses.append(system.admin.post("/v1/outbox/replay", body, headers=key).status_code)
        system.relay()

    assert statuses == [500, 500, 200, 200]
    assert system.admin.post("/v1/outbox/replay", body, headers=key).json() == {"replayed": 7}
    assert sorted(event["detail"]["event_id"] for event in system.events()) == published


def test_an_unchanged_chain_gets_no_further_checkpoint(chain):
    first = chain.sign()

    assert (chain.sign(), len(chain.objects("checkpoints"))) == (first, 1)
    expect(chain.node.report(), 202)
    assert chain.sign()["length"] == first["length"] + 1

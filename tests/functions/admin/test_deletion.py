"""Deleting a node destroys evidence. So it takes more than retiring one, is told, and covers no tampering."""

import base64

import pytest

from admin import node_routes
from tamperline.fleet import deletion
from tests.support.marks import in_the_long_run, quick_for
from tests.support.system import PLATFORM, Caller, expect, new_id, violation

TAMPERING = {
    "one of a report's two is deleted": "DELETE FROM node_integrity_violation WHERE id = :untouched",
    "a report is deleted": "DELETE FROM node_integrity_violation WHERE id = :host_key",
    "all are deleted": "DELETE FROM node_integrity_violation",
    "one is edited": "UPDATE node_integrity_violation SET artifact_id = 'x' WHERE id = :untouched",
    "one is closed": "UPDATE node_integrity_violation SET status = 'resolved' WHERE id = :untouched",
    "a step is edited": "UPDATE integrity_violation_transition SET reason = 'x' WHERE revision = 2",
    "one is inserted": """
        INSERT INTO node_integrity_violation SELECT (jsonb_populate_record(v, jsonb_build_object(
            'id', gen_random_uuid(), 'batch_id', gen_random_uuid()))).*
        FROM node_integrity_violation AS v WHERE id = :host_key""",
}


def delete(caller, node):
    return caller.delete(f"/v1/fleet/nodes/{node.id}")


def enrol_again(system, node):
    ids = {"domain_id": node.domain_id, "project_id": node.project_id, "resource_id": node.resource_id}
    expect(system.admin.put(f"/v1/fleet/nodes/{node.id}", ids), 201)


def told(system, listener):
    system.relay()
    system.notify(*system.events())
    return listener.new()


@pytest.mark.parametrize("per_step", [5000, *in_the_long_run(1)])
def test_a_domains_admin_deletes_only_a_node_without_violations(system, chain, monkeypatch, per_step):
    monkeypatch.setattr(deletion, "VIOLATIONS_PER_STEP", per_step)
    admin = system.person((f"domain:{chain.id}", "admin"))

    refusal = expect(delete(admin, chain.node), 403, "permission_denied")

    assert "retiring it would keep them" in refusal["detail"]
    assert system.last_entry(chain.id, "relation", "outcome") == ("node.delete", "permission_denied")
    assert (system.count("node_integrity_violation"), chain.node.shown["has_key"]) == (3, True)
    expect(delete(admin, system.node(chain.id)), 204)


def test_destroying_evidence_needs_step_up(system, chain):
    empty, person = system.node(chain.id), system.person((PLATFORM, "admin"))
    system.configure(step_up_acr="mfa")

    expect(delete(person, chain.node), 401, "step_up_required")

    expect(delete(person, empty), 204)
    expect(delete(Caller(system, system.rig.issuer.token(person.id, acr="mfa")), chain.node), 204)


@pytest.mark.long
def test_deleted_evidence_wakes_someone_although_all_of_it_was_resolved(system, listen):
    node = system.node(system.domain("prod"), name="web-1")
    resolved = node.violation_id()
    for action in ("acknowledge", "resolve"):
        expect(system.admin.decide(action, resolved), 200)
    hook, pager = listen(node.domain_id), listen(node.domain_id, "pagerduty")
    expect(delete(system.admin, system.node(node.domain_id)), 204)
    assert told(system, hook) == []

    expect(delete(system.admin, node), 204)

    (message,) = told(system, hook)
    assert (message["news"], message["urgent"]) == ("evidence_deleted", True)
    assert (message["chain"]["node_name"], message["chain"]["violations_deleted"]) == ("web-1", 1)
    (page,) = [each["payload"] for each in pager.new()]
    assert (page["severity"], page["summary"]) == ("critical", "Evidence deleted in prod: 1 violation of a host: web-1")
    assert hook.hear(700) == []


def test_a_deletion_that_is_left_after_its_first_step_is_told(system, chain, listen, monkeypatch):
    monkeypatch.setattr(deletion, "VIOLATIONS_PER_STEP", 1)
    monkeypatch.setattr(node_routes, "WORK_SECONDS", 0)
    hook = listen(chain.id)

    expect(delete(system.admin, chain.node), 500)

    (facts,) = [each["chain"] for each in told(system, hook) if each["news"] == "evidence_deleted"]
    assert (facts["violations_deleted"], facts["node_is_gone"]) == (2, False)


@pytest.mark.parametrize("statement", quick_for(TAMPERING, "one of a report's two is deleted"))
def test_a_deletion_covers_no_tampering(system, chain, listen, statement):
    hook = listen(chain.id)
    chain.sql(statement)

    expect(delete(system.person((f"domain:{chain.id}", "admin")), chain.node), 403)
    expect(delete(system.admin, chain.node), 204)

    assert [each["chain"]["violations_altered"] for each in told(system, hook) if "chain" in each] == [True]
    seq = next(each["seq"] for each in reversed(system.entries(chain.id)) if each["relation"] == "node.delete")
    verdict = chain.verify(evidence=True)
    assert (verdict["cause"], verdict["divergent_seq"], verdict["node_id"]) == ("evidence_altered", seq, chain.node.id)


def test_nor_does_one_from_which_the_reports_were_hidden(system, chain):
    hide = "UPDATE audit_entry SET object_id = '{}' WHERE :here AND seq IN (5, 7)"
    chain.sql(hide.format("x"))
    chain.sql("DELETE FROM node_integrity_violation")
    expect(delete(system.person((f"domain:{chain.id}", "admin")), chain.node), 204)

    chain.sql(hide.format(chain.node.id))

    assert chain.finding(evidence=True) == ("evidence_altered", 11)


def test_a_forged_count_keeps_no_deletion_quiet(system, chain, listen):
    hook = listen(chain.id)
    chain.sql("UPDATE nodes SET violations_deleted = -3")

    expect(delete(system.admin, chain.node), 204)

    assert [each["chain"]["violations_deleted"] for each in told(system, hook) if "chain" in each] == [3]


@pytest.mark.long
def test_nor_does_a_step_of_one_and_only_an_accepted_restore_ends_that(system, chain, monkeypatch):
    monkeypatch.setattr(deletion, "VIOLATIONS_PER_STEP", 1)
    chain.sql(TAMPERING["one of a report's two is deleted"])
    expect(delete(system.admin, chain.node), 204)
    assert chain.finding(evidence=True) == ("evidence_altered", 10)
    assert system.run_scheduled_job()["divergent"] == [chain.id]

    chain.sql("SELECT rebuild_findings(:chain)")
    expect(system.admin.post(f"{chain.path}/restore", {"reason": "INC-7: no backup"}), 201)

    assert chain.verify(evidence=True)["ok"]
    assert system.run_scheduled_job()["divergent"] == []


@pytest.mark.parametrize("per_step", [5000, *in_the_long_run(1)])
def test_honest_deletions_of_one_id_raise_no_alarm(system, chain, monkeypatch, per_step):
    monkeypatch.setattr(deletion, "VIOLATIONS_PER_STEP", per_step)
    node = chain.node
    expect(system.admin.post(f"{chain.path}/erase-identity", {"identity_id": system.admin.id}), 202)
    expect(delete(system.admin, node), 204)
    enrol_again(system, node)
    node.caller.token = expect(system.admin.post(f"/v1/fleet/nodes/{node.id}/key"), 201)["token"]
    for _ in range(3):
        expect(node.report(violation()), 202)

    expect(delete(system.admin, node), 204)

    assert chain.verify(evidence=True)["ok"]


def test_a_deleted_nodes_key_never_works_again(system):
    node = system.node()
    secret = base64.b64encode(base64.urlsafe_b64decode(node.caller.token[-64:])[16:]).decode()
    expect(delete(system.admin, node), 204)
    imported = {"domain_id": node.domain_id, "nodes": [{"id": node.id, "secret": secret}]}

    assert expect(system.admin.post("/v1/fleet/nodes", imported), 200)["items"][0]["secret_refused"]
    expect(system.admin.post(f"/v1/fleet/nodes/{node.id}/key", {"secret": secret}), 409, "node_key_revoked")

    expect(node.report(), 401)
    expect(node.heartbeat(), 401)


def test_nor_does_the_key_of_a_deleted_node_that_had_enrolled_itself(system):
    terms = {"domain_id": system.domain(), "expires_in_seconds": 600, "max_uses": 5}
    host = Caller(system, expect(system.admin.post("/v1/fleet/enrolment-tokens", terms), 201)["token"])
    request = {"name": "web-1", "secret": base64.b64encode(new_id()[:32].encode()).decode()}
    node_id = expect(host.post("/v1/enrol", request), 201)["node_id"]
    expect(system.admin.delete(f"/v1/fleet/nodes/{node_id}"), 204)

    expect(host.post("/v1/enrol", request), 409, "node_key_revoked")

    assert system.count("nodes") == 0

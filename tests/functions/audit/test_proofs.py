"""POST /v1/integrity-violations/{id}/proof"""

import json
import threading
from itertools import cycle, islice

import pytest

from audit import proof_routes
from tamperline.proofs import proof_links, proof_records
from tests.support.audit import erase
from tests.support.marks import in_the_long_run, quick_for
from tests.support.proofs import ask, checked, digest_counts, proved
from tests.support.system import PLATFORM_CHAIN, at_once, checksum, expect, ledger_headers, new_id, violation


def grow(chain, entries):
    for _ in range(entries):
        expect(chain.node.report(), 202)


def top(chain):
    return chain.system.last_entry(chain.id)["seq"]


def signed_lengths(chain):
    return [each["length"] for each in chain.checkpoints()]


def alarms(system):
    return [each["detail"] for each in system.events() if each["detail-type"] == "audit_chain_divergence"]


def test_a_viewer_gets_a_proof_of_the_report_and_each_step(system, chain):
    viewer = system.person((f"domain:{chain.id}", "viewer"))

    facts = checked(system, expect(ask(viewer, chain.decided), 200))

    assert (facts["chain_id"], facts["status"], facts["report"]["node_id"]) == (chain.id, "resolved", chain.node.id)
    assert (facts["violation"]["id"], facts["violation"]["artifact_id"]) == (chain.decided, "plexd")
    entries = {entry["seq"]: entry["relation"] for entry in system.entries(chain.id)}
    assert [entries[each["seq"]] for each in (facts["report"], *facts["history"])] == [
        "node_integrity_violations.record",
        "integrity_violation.acknowledge",
        "integrity_violation.resolve",
    ]
    untouched = proved(system, chain.untouched)
    assert (untouched["status"], untouched["history"], untouched["violation"]["artifact_id"]) == ("open", [], "other")


def test_attributes_and_what_an_approval_cleared_are_proved(system, node):
    attributes = {"observed_attributes": {"size": 2}, "expected_attributes": {"size": 1}}
    violation_id = node.violation_id(change="modified", **attributes)
    terms = {"reason": "2.4", "any_path": True, "artifacts": [{"checksum": checksum("tampered")}]}
    approval = expect(system.admin.post(f"/v1/domains/{node.domain_id}/approvals", terms), 201)
    system.notify()

    proof = expect(ask(system.admin, violation_id), 200)

    facts = checked(system, proof)
    assert json.loads(proof["report"]["evidence"])["format"] == "tamperline.batch.v2"
    assert attributes.items() <= facts["violation"].items()
    assert [step["approval_id"] for step in facts["history"]] == [approval["id"]] * 2


def test_a_foreign_violation_is_answered_as_an_unknown_one_and_the_denial_is_recorded(system, chain):
    outsider, unknown = system.person((f"domain:{system.domain()}", "responder")), new_id()
    members = ("relation", "object_id", "outcome")

    answers = [
        expect(ask(outsider, each), 404, "integrity_violation_not_found")["detail"].replace(each, "ID")
        for each in (chain.decided, unknown)
    ]

    assert answers[0] == answers[1]
    assert system.last_entry(chain.id, *members) == ("integrity_violation.proof", chain.decided, "permission_denied")
    assert system.last_entry(PLATFORM_CHAIN, *members) == ("integrity_violation.proof", unknown, "invariant_violation")
    assert chain.objects("checkpoints") == []
    expect(ask(outsider, "nonsense"), 400, "invalid_integrity_violation_id")
    assert len(proved(system, chain.decided)["history"]) == 2, "a denial is no step"


def test_only_the_first_request_signs_a_checkpoint_however_the_chain_grows(system, chain):
    first = top(chain)
    proved(system, chain.decided)
    grow(chain, 2)
    second = top(chain)

    for violation_id in (chain.decided, chain.untouched, chain.decided):
        proved(system, violation_id)

    assert (signed_lengths(chain), top(chain)) == ([first], second)
    expect(system.admin.decide("reopen", chain.decided), 200)
    assert [step["checkpoint_seq"] for step in proved(system, chain.decided)["history"]] == [first, first, second + 1]


@pytest.mark.long
def test_what_lies_between_two_checkpoints_adds_nothing_to_a_proof(system, chain):
    violation_id = chain.node.violation_id()
    grow(chain, 2)
    chain.sign()
    grow(chain, 20)
    expect(system.admin.decide("acknowledge", violation_id), 200)
    chain.sign()
    grow(chain, 5)
    chain.sign()

    proof = expect(ask(system.admin, violation_id), 200)

    assert digest_counts(proof) == [3, 1]
    assert checked(system, proof)["status"] == "acknowledged"


@pytest.mark.parametrize("bound", [{"MAX_DIGESTS_PER_LINK": 6}, *in_the_long_run({"MAX_DIGESTS": 18})])
@pytest.mark.long
def test_an_entry_far_from_any_checkpoint_gets_its_own_once(system, chain, monkeypatch, bound):
    for name, value in (bound | {"STRIDE": 4}).items():
        monkeypatch.setattr(proof_links, name, value)
    grow(chain, 15)
    chain.sign()

    proofs = [expect(ask(system.admin, chain.decided), 200) for _ in range(2)]

    assert [digest_counts(each) for each in proofs] == [[4], [4]]
    assert signed_lengths(chain) == [checked(system, proofs[0])["history"][-1]["seq"], top(chain)]
    assert chain.verify(evidence=True)["ok"]
    assert system.run_scheduled_job()["divergent"] == []


@pytest.mark.long
def test_a_way_too_long_for_one_request_is_gone_in_several(system, chain, monkeypatch):
    monkeypatch.setattr(proof_links, "MAX_DIGESTS_PER_LINK", 6)
    monkeypatch.setattr(proof_links, "STRIDE", 5)
    monkeypatch.setattr(proof_routes, "WORK_SECONDS", 0)
    grow(chain, 14)
    chain.sign()

    answers = [ask(system.admin, chain.decided) for _ in range(4)]

    assert [(each.status_code, each.json().get("incomplete")) for each in answers] == [(500, True)] * 3 + [(200, None)]
    assert [top(chain) - length for length in signed_lengths(chain)] == [15, 10, 5, 0]
    assert checked(system, answers[-1].json())["status"] == "resolved"
    assert chain.verify()["ok"]


def test_a_rewritten_entry_gets_no_checkpoint_of_its_own(system, chain, monkeypatch):
    monkeypatch.setattr(proof_links, "MAX_DIGESTS_PER_LINK", 6)
    grow(chain, 15)
    chain.sign()
    chain.sql(f"UPDATE audit_entry SET canonical_bytes = canonical_bytes || ' ' WHERE :here AND seq = {top(chain) - 5}")

    expect(ask(system.admin, chain.decided), 409, "chain_divergent")

    assert signed_lengths(chain) == [top(chain)]


def test_it_holds_no_other_report_and_no_person_and_outlasts_an_erasure(system, chain):
    person = system.person((f"domain:{chain.id}", "responder"), name="Bob Roe", email="bob@example.com")
    expect(person.decide("reopen", chain.decided, headers={"User-Agent": "bobs-laptop"}), 200)
    other = chain.node.violation_id(artifact_id="/another/report")
    (side,) = system.rows(
        "SELECT * FROM audit_subject_pii WHERE chain_id = %s AND identity_id = %s", chain.id, person.id
    )
    before = expect(ask(person, chain.decided), 200)

    pseudonym = erase(system.admin, chain.path, person.id)

    after = expect(ask(system.admin, chain.decided), 200)
    assert checked(system, before)["history"] == checked(system, after)["history"]
    assert checked(system, after)["history"][-1]["actor"] == pseudonym
    personal = [person.id, system.admin.id, "Bob", "bob@", "bobs-laptop", side["ip"], side["salt"].hex()]
    for text in (*personal, other, chain.host_key, "/another/report"):
        assert text not in json.dumps([before, after])


_OF_RESOLVE = "violation_id = :decided AND revision = 2"
_WOUND_BACK = f"""
    DELETE FROM integrity_violation_transition WHERE {_OF_RESOLVE};
    UPDATE node_integrity_violation SET status = 'acknowledged', revision = 1 WHERE id = :decided
"""
TAMPERING = {
    "its row": "UPDATE node_integrity_violation SET artifact_id = 'harmless' WHERE id = :decided",
    "another row of its report": "DELETE FROM node_integrity_violation WHERE id = :untouched",
    "where that row stood": "UPDATE node_integrity_violation SET project_id = resource_id WHERE id = :untouched",
    "its report's id": "UPDATE node_integrity_violation SET batch_id = id WHERE id = :decided",
    "its time": "UPDATE node_integrity_violation SET reported_at = 'infinity' WHERE id = :decided",
    "its status": "UPDATE node_integrity_violation SET status = 'open' WHERE id = :decided",
    "a reason": f"UPDATE integrity_violation_transition SET reason = 'other' WHERE {_OF_RESOLVE}",
    "the first step": "DELETE FROM integrity_violation_transition WHERE violation_id = :decided AND revision = 1",
    "the last step, and the state with it": _WOUND_BACK,
    "a step without an entry": f"""
        INSERT INTO integrity_violation_transition
        SELECT gen_random_uuid(), violation_id, 3, 'reopen', 'resolved', 'open', actor_pseudonym, 'x', NULL, now()
        FROM integrity_violation_transition WHERE {_OF_RESOLVE};
        UPDATE node_integrity_violation SET status = 'open', revision = 3 WHERE id = :decided
    """,
    "its entry": "UPDATE audit_entry SET canonical_bytes = '\\xff' WHERE :here AND object_id = :decided",
    "an entry in between": """
        DELETE FROM audit_entry WHERE evidence_id = (SELECT batch_id FROM node_integrity_violation WHERE id = :host_key)
    """,
}


@pytest.mark.parametrize("is_signed", [True, *in_the_long_run(False)])
@pytest.mark.parametrize(
    "tampering", quick_for(TAMPERING, "its row", "the last step, and the state with it", "an entry in between")
)
def test_what_no_longer_matches_is_refused_and_raises_the_alarm(system, chain, telemetry, tampering, is_signed):
    if is_signed:
        chain.sign()
    chain.sql(tampering)

    refusal = expect(ask(system.admin, chain.decided), 409, "chain_divergent")

    (alarm,) = alarms(system)
    assert (alarm["chain_id"], telemetry.metric("ChainDivergences")) == (chain.id, 1)
    assert alarm["detail"] in refusal["detail"]


def test_the_alarm_is_the_one_that_verifying_raises(system, chain):
    chain.sql(TAMPERING["its row"])

    expect(ask(system.admin, chain.decided), 409)
    chain.verify(evidence=True)

    first, second = alarms(system)
    assert first["event_id"] == second["event_id"]


def test_a_forged_checkpoint_is_not_passed_over(system, chain):
    chain.sign()
    (key,) = chain.objects("checkpoints")
    grow(chain, 2)
    system.s3.put_object(Bucket=system.bucket, Key=key.replace("Z.json", "0Z.json"), Body=b"{}")

    assert "forged" in expect(ask(system.admin, chain.decided), 409, "chain_divergent")["detail"]


@pytest.mark.long
def test_a_last_step_that_was_cut_off_is_refused_until_a_restore_is_accepted_and_then_that_is_told(system, chain):
    violation_id = chain.node.violation_id()
    length = chain.sign()["length"]
    expect(system.admin.decide("acknowledge", violation_id), 200)
    chain.sign()
    chain.cut(length)
    chain.sql(
        f"""
        DELETE FROM integrity_violation_transition WHERE violation_id = '{violation_id}';
        UPDATE node_integrity_violation SET status = 'open', revision = 0, acknowledged_at = NULL,
            acknowledged_by_subject = NULL, acknowledge_reason = NULL WHERE id = '{violation_id}'
        """
    )
    expect(ask(system.admin, violation_id), 409, "chain_divergent")

    restore = expect(system.admin.post(f"{chain.path}/restore", {"reason": "INC-42"}), 201)

    facts = proved(system, violation_id)
    assert (facts["status"], facts["report"]["checkpoint_seq"]) == ("open", restore["length"])
    assert [(each["epoch"], each["restore"]["reason"]) for each in facts["restores"]] == [(1, "INC-42")]


def test_a_last_step_that_was_cut_off_before_its_checkpoint_is_refused_although_the_chain_went_on(system, chain):
    system.deliver_receipts()
    expect(system.admin.decide("acknowledge", chain.untouched), 200)
    chain.cut(9)
    chain.sql(
        """
        DELETE FROM integrity_violation_transition WHERE violation_id = :untouched;
        UPDATE node_integrity_violation SET status = 'open', revision = 0, acknowledged_at = NULL,
            acknowledged_by_subject = NULL, acknowledge_reason = NULL WHERE id = :untouched
        """
    )
    for _ in range(2):
        expect(chain.node.report(), 202)
    system.deliver_receipts()

    expect(ask(system.admin, chain.untouched), 409, "chain_divergent")


@pytest.mark.long
def test_decisions_that_come_meanwhile_raise_no_alarm(system, chain):
    done = threading.Event()

    def decide():
        for action in cycle(["acknowledge", "reopen"]):
            expect(system.admin.decide(action, chain.untouched), 200)
            if done.wait(0.02):
                return

    def prove():
        try:
            return [len(proved(system, chain.untouched)["history"]) for _ in range(5)]
        finally:
            done.set()

    _, steps = at_once(decide, prove)

    assert (steps[0] < steps[-1], alarms(system)) == (True, [])


def test_a_history_with_too_many_steps_is_refused_by_name(system, chain, monkeypatch):
    monkeypatch.setattr(proof_records, "MAX_STEPS", 2)
    proved(system, chain.decided)
    expect(system.admin.decide("reopen", chain.decided), 200)

    assert "has 3 steps" in expect(ask(system.admin, chain.decided), 409, "proof_too_large")["detail"]
    assert alarms(system) == []


@pytest.mark.long
def test_a_proof_that_would_not_pass_through_lambda_is_refused_by_name(system, node):
    violation_id, actions = node.violation_id(), cycle(["ack", "reopen"])

    def add_steps(count):
        for action in islice(actions, count):
            body = {"action": action, "comment": "x", "metadata": {"filler": "\\" * 30_000}}
            headers = ledger_headers(node.domain_id) | system.admin.ledger_credentials()
            expect(system.admin.post(f"/ledger/findings/{violation_id}/actions", body, headers=headers), 202)

    add_steps(10)
    assert len(proved(system, violation_id)["history"]) == 10
    add_steps(4)
    assert "5 MiB" in expect(ask(system.admin, violation_id), 409, "proof_too_large")["detail"]


@pytest.mark.long
def test_the_largest_batch_is_proved(system, node):
    expect(node.report(*(violation(artifact_id=f"{n:03}" + "é" * 10) for n in range(128))), 202)
    (row,) = system.rows("SELECT id::text FROM node_integrity_violation WHERE artifact_id LIKE '127%'")

    facts = proved(system, row["id"])

    assert (facts["report"]["violation_count"], facts["violation"]["artifact_id"][:4]) == (128, "127é")

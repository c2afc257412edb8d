"""What the service has answered for is required of the database, and soon signed."""

import json
import time
from datetime import timedelta
from types import SimpleNamespace

import pytest

from tamperline.verification.jobs import receipt_queue, scheduled_job
from tamperline.verification.stores import receipts
from tests.support.audit import Chain
from tests.support.marks import in_the_long_run
from tests.support.prepared import prepared
from tests.support.system import at_once, expect, violation

KEY = {"headers": {"Idempotency-Key": "once"}}
CUT_THE_REPORT = """
    DELETE FROM node_integrity_violation WHERE artifact_id = 'backdoor';
    DELETE FROM finding WHERE group_id IN (SELECT id FROM finding_group WHERE artifact_id = 'backdoor');
    DELETE FROM finding_group WHERE artifact_id = 'backdoor'
"""
# Says what a database would that had stored the report, and stores nothing.
PRETEND = """
    CREATE OR REPLACE FUNCTION store_report(
        p_evidence bytea, p_alert jsonb, p_canonical bytea, p_side_data jsonb, p_key_digest bytea,
        p_request_digest bytea, p_details jsonb DEFAULT NULL,
        OUT result text, OUT prev_seq bigint, OUT prev_hash bytea, OUT first_entry bytea)
    LANGUAGE sql SECURITY DEFINER AS $$SELECT {} FROM plexsphere.audit_entry WHERE :here AND seq = {}$$
"""


@pytest.fixture
def signed(system):
    """A chain that has just had its checkpoint, so that its next entries must wait for one."""
    return prepared(system, signed_chain)


def signed_chain(system):
    chain = Chain(system)
    system.deliver_receipts()
    assert lengths(chain) == [9]
    return chain


def lengths(chain):
    return [each["length"] for each in chain.checkpoints()]


def kept(system, chain_id):
    stored = system.s3.get_object(Bucket=f"{system.bucket}-progress", Key=f"receipts/{chain_id}.json")
    return [seq for seq, *_ in json.load(stored["Body"])["receipts"]]


def timers(system):
    sqs = system.rig.cloud.client("sqs")
    counts = sqs.get_queue_attributes(QueueUrl=system.receipt_queue_url, AttributeNames=["All"])["Attributes"]
    return int(counts["ApproximateNumberOfMessagesDelayed"]) + int(counts["ApproximateNumberOfMessages"])


def timer_runs_out(system, chain, monkeypatch):
    later = time.time() + receipt_queue.SIGNING_SECONDS + 1
    monkeypatch.setattr(receipt_queue, "time", SimpleNamespace(time=lambda: later))
    system.deliver_receipts(json.dumps({"sign": chain.id, "was_put_off": False}))


def test_a_report_costs_one_call_which_wakes_the_relay_and_names_its_entry(system, node):
    system.rig.published[system.name].clear()
    system.rig.wakes.clear()

    expect(node.report(), 202)

    (message,) = system.rig.published[system.name]
    head = system.rows("SELECT length, head_hash FROM audit_chain WHERE chain_id = %s", node.domain_id)[0]
    assert json.loads(message)["receipts"] == [
        [node.domain_id, head["length"], head["head_hash"].hex(), f"node_integrity_violations.record node:{node.id}"]
    ]
    assert system.rig.wakes == ["RelayFunction"]


def test_an_active_chain_is_signed_at_once_and_then_by_one_timer(system, signed, monkeypatch):
    for _ in range(3):
        expect(signed.node.report(), 202)
        system.deliver_receipts()
    assert (lengths(signed), kept(system, signed.id), timers(system)) == ([9], [10, 11, 12], 1)

    timer_runs_out(system, signed, monkeypatch)

    assert (lengths(signed), kept(system, signed.id), timers(system)) == ([9, 12], [], 1)
    assert receipt_queue.SIGNING_SECONDS < 60


@pytest.mark.parametrize("goes_on", [True, *in_the_long_run(False)])
def test_an_accepted_report_that_is_cut_before_its_checkpoint(system, signed, monkeypatch, goes_on):
    expect(signed.node.report(violation(artifact_id="backdoor")), 202)
    signed.cut(9)
    signed.sql(CUT_THE_REPORT)
    if goes_on:
        expect(signed.node.report(), 202)
    assert signed.verify(evidence=True)["ok"], "the database alone cannot tell"

    system.deliver_receipts()

    assert signed.found()[:2] == signed.finding() == ("entry_missing", 10)
    timer_runs_out(system, signed, monkeypatch)
    expect(system.admin.post(f"{signed.path}/checkpoints"), 409, "chain_divergent")
    assert lengths(signed) == [9]


def test_the_divergence_names_the_host_whose_report_was_cut_and_no_log_does(system, chain, telemetry):
    victim = system.node(chain.id, name="laptop-of-kim")
    expect(victim.report(violation(artifact_id="backdoor")), 202)
    chain.cut(11)
    chain.sql(CUT_THE_REPORT)
    expect(chain.node.report(), 202)

    system.deliver_receipts()

    (event,) = [each["detail"] for each in system.events() if each["detail-type"] == "audit_chain_divergence"]
    for told in (event, chain.verify()):
        assert (told["node_id"], told["node_name"]) == (victim.id, "laptop-of-kim")
        assert told["detail"].startswith("entry 12 was a report, answered at 20")
    assert "laptop-of-kim" not in telemetry.text


@pytest.mark.long
def test_a_receipt_that_comes_after_the_cut_chain_was_signed(system, chain):
    expect(chain.node.report(violation(artifact_id="backdoor")), 202)
    chain.cut(9)
    chain.sql(CUT_THE_REPORT)
    for _ in range(2):
        expect(chain.node.report(), 202)
    system.run_scheduled_job()

    system.deliver_receipts()

    (event,) = [each["detail"] for each in system.events() if each["detail-type"] == "audit_chain_divergence"]
    assert (event["cause"], event["divergent_seq"]) == chain.finding() == ("entry_missing", 10)


@pytest.mark.long
def test_an_operators_change_that_is_cut_together_with_its_entry(system, signed):
    person = system.person((f"domain:{signed.id}", "responder"))
    row = system.rows("SELECT * FROM access_grant WHERE subject = %s", person.subject)[0]
    system.revoke(f"domain:{signed.id}", "responder", person.subject)
    signed.cut(10)
    system.db.execute("INSERT INTO access_grant VALUES (%s, %s, %s, %s, %s)", list(row.values()))

    system.deliver_receipts()

    assert signed.found()[:2] == ("entry_missing", 11)


@pytest.mark.long
@pytest.mark.parametrize(
    ("answer", "entry", "seq"),
    [
        ("'recorded', seq, entry_hash, NULL::bytea", 9, 10),
        ("'recorded', seq - 1, prev_hash, NULL::bytea", 7, 7),  # the place of a true report
    ],
)
def test_a_database_that_says_recorded_and_stores_nothing(system, signed, answer, entry, seq):
    signed.sql(PRETEND.format(answer, entry))

    expect(signed.node.report(), 202)
    system.deliver_receipts()

    assert signed.found()[:2] == ("entry_missing", seq)


@pytest.mark.long
def test_a_database_that_passes_off_another_report_as_the_first_attempt_gets_no_2xx(system, chain):
    chain.sql(PRETEND.format("'replayed', seq - 1, prev_hash, canonical_bytes", 7))

    expect(chain.node.report(**KEY), 500)
    expect(chain.node.report(), 500)


def test_a_resent_report_whose_first_was_cut_is_stored_again(system, chain):
    expect(chain.node.report(violation(artifact_id="backdoor"), **KEY), 202)
    chain.cut(9)
    chain.sql(CUT_THE_REPORT)

    expect(chain.node.report(violation(artifact_id="backdoor"), **KEY), 202)

    assert system.count("node_integrity_violation", "artifact_id = 'backdoor'") == 1


def test_a_replay_gives_the_receipt_that_a_crash_kept_from_being_announced(system, signed):
    first = expect(signed.node.report(violation(artifact_id="backdoor"), **KEY), 202)
    system.rig.published[system.name].clear()

    assert expect(signed.node.report(violation(artifact_id="backdoor"), **KEY), 202) == first
    system.deliver_receipts()

    assert (kept(system, signed.id), signed.verify(evidence=True)["ok"]) == ([10], True)


@pytest.mark.long
@pytest.mark.parametrize("at_commit", [False, True])
def test_what_was_rolled_back_gets_no_receipt(system, signed, at_commit):
    with system.failing("audit_entry", when="NEW.relation = 'node.retire'", at_commit=at_commit):
        expect(system.admin.post(f"/v1/fleet/nodes/{signed.node.id}/retire"), 500)  # after it had revoked the key

    system.deliver_receipts()

    assert kept(system, signed.id) == []
    signed.assert_sound()


@pytest.mark.long
def test_a_new_domain_that_is_deleted_before_its_first_checkpoint(system, chain):
    for table in ("audit_entry", "audit_chain", "audit_subject_pii"):
        chain.sql(f"DELETE FROM {table} WHERE :here")
    chain.sql("DELETE FROM nodes; DELETE FROM domains")

    system.deliver_receipts()

    assert chain.finding() == ("entry_missing", 1)
    assert system.run_scheduled_job()["divergent"] == [chain.id]


@pytest.mark.long
def test_an_accepted_restore_ends_the_receipts_from_before_it_even_those_under_way(system, signed):
    expect(signed.node.report(violation(artifact_id="backdoor")), 202)
    system.deliver_receipts()
    expect(signed.node.report(violation(artifact_id="backdoor")), 202)
    signed.cut(9)
    signed.sql(CUT_THE_REPORT)

    restore = expect(system.admin.post(f"{signed.path}/restore", {"reason": "to before"}), 201)["restore"]
    system.deliver_receipts()

    assert (restore["agreed_length"], restore["superseded_length"]) == (9, 10)
    signed.assert_sound()
    assert kept(system, signed.id) == []


@pytest.mark.long
def test_receipts_are_kept_while_the_database_is_down_and_signing_is_tried_again(system, chain, telemetry):
    system.db.execute("ALTER TABLE audit_entry RENAME TO away")

    assert system.deliver_receipts() == {"batchItemFailures": []}

    assert kept(system, chain.id) == list(range(1, 10))
    assert (telemetry.metric("ProtectionLags"), timers(system)) == (1, 1)


@pytest.mark.long
def test_invocations_at_once_lose_no_receipt_and_only_nonsense_comes_back(system, signed):
    for _ in range(6):
        expect(signed.node.report(), 202)
    bodies = [*system.rig.published.pop(system.name), "[]", '{"sign": 1}']

    def deliver(body):
        return lambda: system.invoke("AuditFunction", {"Records": [{"messageId": body, "body": body}]})

    answers = at_once(*map(deliver, bodies))

    assert [each["itemIdentifier"] for answer in answers for each in answer["batchItemFailures"]] == bodies[-2:]
    assert (kept(system, signed.id), timers(system)) == (list(range(10, 16)), 1)


@pytest.mark.long
def test_chains_that_do_not_fit_into_an_invocation_are_signed_by_the_next(system, chain, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(receipt_queue, "_WORK_SECONDS", 0)
        system.deliver_receipts()
    assert lengths(chain) == []

    system.deliver_receipts(*map(json.dumps, system.rig.cloud.receive(system.receipt_queue_url, wait=0)))

    assert lengths(chain) == [9]


def test_too_many_receipts_keep_the_first_and_the_last(system, signed, monkeypatch):
    monkeypatch.setattr(receipts, "MAX_KEPT", 4)
    for _ in range(7):
        expect(signed.node.report(), 202)

    system.deliver_receipts()

    assert kept(system, signed.id) == [10, 11, 15, 16]


@pytest.mark.long
def test_the_job_says_when_the_queue_has_not_done_its_part(system, chain, telemetry, monkeypatch):
    system.run_scheduled_job()
    monkeypatch.setattr(scheduled_job, "LONGEST_UNSIGNED", timedelta())
    expect(chain.node.report(), 202)
    system.deliver_receipts()
    system.run_scheduled_job()
    assert telemetry.metric("ProtectionLags") == 0

    expect(chain.node.report(), 202)
    system.run_scheduled_job()

    assert (telemetry.metric("ProtectionLags"), lengths(chain)[-1]) == (1, 11)

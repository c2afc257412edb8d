"""No job, and no request about the present, reads more because the past is longer or the caller's number is larger."""

from functools import partial
from uuid import UUID

import pytest

from audit import verification_routes
from tamperline import aws
from tamperline.chain.reader import MAX_SEQ
from tamperline.verification import signing
from tamperline.verification.evidence import approvals
from tamperline.verification.jobs import scheduled_job
from tests.support import past
from tests.support.system import checksum, expect

PAST = 100  # of each kind of thing; so reading all of one kind shows


def top_of(chain):
    return chain.system.count("audit_entry", "chain_id = %s", chain.id)


def s3_calls(job):
    calls, events = [], aws.client("s3").meta.events

    def count(model, **_):
        calls.append(model.name)

    events.register("before-call.s3", count)
    try:
        job()
    finally:
        events.unregister("before-call.s3", count)
    return sorted(calls)


@pytest.mark.long
def test_ten_times_the_past_costs_no_job_or_request_more(system, chain, listen, monkeypatch):
    monkeypatch.setattr(scheduled_job, "OLD_ENTRIES_PER_RUN", 20)
    monkeypatch.setattr(scheduled_job, "MIN_OLD_ENTRIES_PER_TURN", 10)
    monkeypatch.setattr(signing, "STRIDE", 10)
    destination_id = listen(chain.id).path.rpartition("/")[2]

    def run_the_audit_job():
        run = system.run_scheduled_job()
        assert (run["divergent"], run["failed"], run["new_entries"] > 0) == ([], 0, True)

    def verify(first, last=None):
        assert chain.verify(from_seq=first, to_seq=last, evidence=True)["ok"]

    def costs(more):
        past.add_ended_nodes(system, chain.id, more)
        past.add_ended_tokens_and_approvals(system, chain.id, more)
        past.add_delivered(system, chain.id, destination_id, 20 * more)
        system.relay(sweep=True)
        system.notify()
        run_the_audit_job()
        system.db.execute("VACUUM ANALYZE")
        expect(chain.node.report(), 202)
        # Both times the lap is at its beginning.
        state = system.handler("AuditFunction").services.stores.state
        for each in (chain.id, UUID(int=1)):
            state.update(f"chains/{each}.json", lambda stored: stored | {"rewalk_from": 1})
        jobs = {
            "the audit job": run_the_audit_job,
            "the relay's sweep": partial(system.relay, sweep=True),
            "notify's sweep": partial(system.invoke, "NotifyFunction", {"sweep": True}),
            "admin's sweep": system.sweep,
            "verifying the first entries": partial(verify, 1, 70),
            "verifying the last entry": partial(verify, top_of(chain)),
            "signing": chain.sign,
            "a proof": lambda: expect(system.admin.post(f"/v1/integrity-violations/{chain.decided}/proof"), 200),
            "the checkpoints": lambda: expect(system.admin.get(f"{chain.path}/checkpoints", limit=1), 200),
            "the status": lambda: expect(system.admin.get("/v1/notification-status"), 200),
        }
        found = {}
        for name, job in jobs.items():
            calls = []
            found[name] = past.rows_read(system, lambda job=job, calls=calls: calls.extend(s3_calls(job))), len(calls)
        return found

    short, long = costs(PAST // 10), costs(PAST)

    more_rows = {
        (name, table): count
        for name, (rows, _) in long.items()
        for table, count in rows.items()
        if count - short[name][0].get(table, 0) >= PAST * 0.8
    }
    assert all(rows for rows, _ in short.values())
    assert not more_rows, str(more_rows)
    assert long["the audit job"][1] > 0
    assert [name for name, (_, calls) in long.items() if calls > short[name][1] + 3] == []


@pytest.mark.parametrize("from_seq", [11, 2**62, MAX_SEQ])
@pytest.mark.long
def test_verifying_from_past_the_top_reads_little_and_places_a_finding_on_the_chain(system, chain, from_seq):
    assert chain.verify(evidence=True)["ok"]

    read = past.rows_read(system, lambda: chain.verify(from_seq=from_seq, evidence=True))

    assert sum(read.values()) < 200
    assert chain.verify(from_seq=from_seq, to_seq=MAX_SEQ, evidence=True)["ok"]
    chain.sql("INSERT INTO nodes VALUES (gen_random_uuid(), :chain, :chain, :chain)")
    assert chain.finding(from_seq=from_seq, evidence=True) == ("evidence_altered", 9)


def test_an_entry_that_the_owner_numbers_far_beyond_the_rest_is_reached_at_once(chain):
    chain.sql(f"UPDATE audit_entry SET seq = {2**62} WHERE :here AND seq = 9")
    chain.sql(f"UPDATE audit_chain SET length = {2**62} WHERE :here")

    assert chain.verify(from_seq=2**62 + 1, evidence=True)["complete"]
    assert chain.finding(evidence=True) == ("entry_missing", 9)


def test_a_stride_ends_early_where_approvals_have_many_artifacts(system, chain, monkeypatch):
    monkeypatch.setattr(approvals, "ARTIFACTS_PER_STRIDE", 4)
    monkeypatch.setattr(verification_routes, "VERIFY_SECONDS", 0)
    for n in range(5):
        artifacts = [{"checksum": checksum(f"{n}{name}"), "artifact_id": name} for name in "ab"]
        expect(system.admin.post(f"/v1/domains/{chain.id}/approvals", {"reason": "x", "artifacts": artifacts}), 201)

    verdicts = [chain.verify(from_seq=first, evidence=True) for first in (1, 12, 14)]

    assert [(each["ok"], each["segment_to"], each["complete"]) for each in verdicts] == [
        (True, 11, False),
        (True, 13, False),
        (True, 14, True),
    ]


def test_signing_on_request_verifies_all_that_the_job_has_not(system, chain, monkeypatch):
    monkeypatch.setattr(signing, "STRIDE", 2)
    chain.sql("UPDATE audit_entry SET reason = 'unknown' WHERE :here AND seq = 2")

    expect(system.admin.post(f"{chain.path}/checkpoints"), 409, "chain_divergent")

"""The scheduled job, and carrying on after a restore."""

import base64
import hashlib
import json

import pytest
from botocore.exceptions import ClientError
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline.checkpoints import bucket
from tamperline.telemetry import JobFailed
from tamperline.verification import verify
from tamperline.verification.jobs import chain_tasks, scheduled_job
from tests.support.audit import Chain
from tests.support.system import PLATFORM, PLATFORM_CHAIN, expect


def divergences(system):
    events = [event["detail"] for event in system.events() if event["detail-type"] == "audit_chain_divergence"]
    return [(event["chain_id"], event["cause"], event["divergent_seq"]) for event in events]


def lengths(chain):
    return [each["length"] for each in chain.checkpoints()]


def test_a_checkpoint_is_a_signed_statement_under_object_lock(system, chain):
    signed = chain.sign()

    page = expect(system.admin.get(f"{chain.path}/checkpoints"), 200)
    assert page["items"] == [signed] == [page["latest"]]
    statement = base64.b64decode(signed["statement"])
    key = serialization.load_pem_public_key(page["public_key"].encode())
    key.verify(base64.b64decode(signed["signature"]), statement, ec.ECDSA(hashes.SHA256()))
    head = system.admin.all(f"{chain.path}/entries")[-1]["entry_hash"]
    assert statement.decode() == (
        f'{{"format":"tamperline.checkpoint.v1","chain":"{chain.id}","epoch":0,"length":9,"head_hash":"{head}",'
        f'"signed_at":"{signed["signed_at"]}","restore":null}}'
    )
    (version,) = system.s3.list_object_versions(Bucket=system.bucket, Prefix="checkpoints/")["Versions"]
    with pytest.raises(ClientError, match="AccessDenied"):
        system.s3.delete_object(Bucket=system.bucket, Key=version["Key"], VersionId=version["VersionId"])


@pytest.mark.long
def test_checkpoints_are_compared_across_pages_of_the_listing(system, chain, monkeypatch):
    monkeypatch.setitem(bucket.LockedBucket.versions.__kwdefaults__, "page_size", 2)
    for _ in range(7):
        expect(chain.node.report(), 202)
        chain.sign()
    assert [each["length"] for each in system.admin.all(f"{chain.path}/checkpoints", limit=3)] == list(range(10, 17))

    chain.rewrite(15)

    assert chain.finding() == chain.finding(from_seq=15) == ("checkpoint_mismatch", 15)


def test_a_run_verifies_signs_and_mirrors_what_is_new(system, chain, telemetry):
    first = system.run_scheduled_job()
    idle = system.run_scheduled_job()
    expect(chain.node.report(), 202)
    third = system.run_scheduled_job()

    assert [(run["new_entries"], run["mirrored"], run["signed"]) for run in (first, idle, third)] == [
        (11, 11, 2),
        (0, 0, 0),
        (1, 1, 1),
    ]
    assert lengths(chain) == [9, 10]
    assert telemetry.metric("VerificationRuns") == 3
    assert divergences(system) == []
    objects = [system.read(key) for key in chain.objects("entries")]
    exported = system.admin.all(f"{chain.path}/export")
    copies = [json.loads(line) for body in objects for line in body.splitlines()]
    assert copies == [{"seq": each["entry"]["seq"], **each["proof"]} for each in exported]
    etags = [hashlib.md5(body).hexdigest() for body in objects]
    assert [each["entry"]["archive_etag"] for each in exported] == [etags[0]] * 9 + [etags[1]]
    assert chain.verify()["ok"]


@pytest.mark.long
def test_an_idle_chain_is_signed_again_in_time(system, chain, monkeypatch):
    system.run_scheduled_job()
    monkeypatch.setattr(chain_tasks, "RESIGN_SECONDS", 0)

    system.run_scheduled_job()

    assert lengths(chain) == [9, 9]


@pytest.mark.long
def test_a_divergent_chain_raises_one_event_and_is_not_signed_until_it_is_sound(system, chain, telemetry):
    other = Chain(system)
    system.run_scheduled_job()
    chain.sql("UPDATE audit_entry SET reason = 'unknown' WHERE :here AND seq = 2")
    system.db.execute("DROP TABLE outbox_events")  # the event must not need it

    for _ in range(3):
        expect(system.admin.post(f"/v1/fleet/nodes/{chain.node.id}/key"), 201)
        expect(system.admin.post(f"/v1/fleet/nodes/{other.node.id}/key"), 201)
        assert system.run_scheduled_job()["divergent"] == [chain.id]

    assert divergences(system) == [(chain.id, "entry_altered", 2)]
    assert telemetry.metric("ChainDivergences") >= 3
    assert (lengths(chain), lengths(other)) == ([9], [9, 10, 11, 12])
    chain.sql("UPDATE audit_entry SET reason = 'granted' WHERE :here AND seq = 2")
    assert system.run_scheduled_job()["divergent"] == []
    assert lengths(chain) == [9, 12]


@pytest.mark.long
def test_an_event_that_the_bus_missed_is_sent_by_the_next_run(system, bus, chain):
    chain.sql("DELETE FROM audit_entry WHERE :here AND seq = 4")
    bus.missing = True
    system.run_scheduled_job()
    bus.missing = False

    system.run_scheduled_job()

    assert divergences(system) == [(chain.id, "entry_missing", 4)]


def test_altered_evidence_is_announced_and_shields_nothing_behind_it(system, chain):
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'x' WHERE id IN (:untouched, :host_key)")

    system.run_scheduled_job()
    system.run_scheduled_job()

    assert divergences(system) == [(chain.id, "evidence_altered", 5), (chain.id, "evidence_altered", 7)]
    assert lengths(chain) == [9]


@pytest.mark.long
@pytest.mark.parametrize("hide_checkpoints", [False, True])
def test_a_chain_deleted_whole_is_noticed(system, chain, hide_checkpoints):
    system.run_scheduled_job()
    for table in ("audit_entry", "audit_chain", "audit_archive", "audit_subject_pii"):
        chain.sql(f"DELETE FROM {table} WHERE :here")
    chain.sql("DELETE FROM nodes; DELETE FROM domains; DELETE FROM access_grant WHERE object LIKE 'domain:%'")
    for key in chain.objects("checkpoints") if hide_checkpoints else ():
        system.s3.delete_object(Bucket=system.bucket, Key=key)

    system.run_scheduled_job()

    assert divergences(system) == [(chain.id, "entry_missing", 1)]


@pytest.mark.long
def test_old_history_is_walked_in_turns_so_that_no_chain_starves(system, monkeypatch):
    chains = [Chain(system) for _ in range(3)]
    system.run_scheduled_job()
    monkeypatch.setattr(scheduled_job, "OLD_ENTRIES_PER_RUN", 2)
    monkeypatch.setattr(scheduled_job, "MIN_OLD_ENTRIES_PER_TURN", 2)
    for each in chains:
        each.sql("UPDATE node_integrity_violation SET artifact_id = 'x' WHERE id = :host_key")

    for _ in range(16):
        system.restart()
        assert system.run_scheduled_job()["old_entries"] <= 3

    assert sorted(divergences(system)) == sorted((each.id, "evidence_altered", 7) for each in chains)


@pytest.mark.long
def test_a_chain_that_grows_faster_than_its_ration_still_has_its_history_walked(system, chain, monkeypatch):
    monkeypatch.setattr(scheduled_job, "OLD_ENTRIES_PER_RUN", 4)
    monkeypatch.setattr(scheduled_job, "MIN_OLD_ENTRIES_PER_TURN", 2)

    for run in range(14):
        for _ in range(6):
            expect(chain.node.report(), 202)
        system.run_scheduled_job()
        if run == 3:
            chain.sql("UPDATE audit_entry SET reason = 'unknown' WHERE :here AND seq = 2")

    assert divergences(system) == [(chain.id, "entry_altered", 2)]


@pytest.mark.long
def test_what_short_chains_leave_of_the_ration_goes_to_a_long_one(system, chain, monkeypatch):
    for _ in range(3):
        system.domain()
    monkeypatch.setattr(scheduled_job, "OLD_ENTRIES_PER_RUN", 17)
    monkeypatch.setattr(scheduled_job, "MIN_OLD_ENTRIES_PER_TURN", 1)

    assert system.run_scheduled_job()["old_entries"] == 17


@pytest.mark.long
def test_runs_without_time_still_get_through_every_chain(system, monkeypatch):
    chains = [Chain(system) for _ in range(2)]
    system.timeouts["AuditFunction"] = scheduled_job.RESERVE_SECONDS
    monkeypatch.setattr(scheduled_job, "_MIN_TURN_SECONDS", 0)
    monkeypatch.setattr(verify, "STRIDE", 5)

    assert max(system.run_scheduled_job()["new_entries"] for _ in range(6)) == 5

    assert [lengths(each) for each in chains] == [[9], [9]]


@pytest.mark.long
def test_a_run_that_could_not_verify_sends_no_heartbeat(system, chain, telemetry):
    system.db.execute("ALTER TABLE audit_subject_pii RENAME TO gone")
    assert system.run_scheduled_job()["failed"] > 0

    system.configure(database_dsn=system.variables("AuditFunction")["TAMPERLINE_DATABASE_DSN"] + " dbname=gone")
    with pytest.raises(JobFailed):
        system.run_scheduled_job()

    assert telemetry.metric("VerificationRuns") == 0


@pytest.mark.long
def test_after_a_restore_an_admin_can_carry_on_and_it_stays_visible(system, chain, telemetry):
    system.run_scheduled_job()
    for _ in range(3):
        expect(chain.node.report(violation_of_no_kind()), 400)
    system.run_scheduled_job()
    chain.cut(10)
    assert system.run_scheduled_job()["divergent"] == [chain.id]
    system.events()

    restored = expect(system.admin.post(f"{chain.path}/restore", {"reason": "Restored to 03:00, INC-7"}), 201)

    assert restored["restore"] == {"reason": "Restored to 03:00, INC-7", "agreed_length": 9, "superseded_length": 12}
    assert system.last_entry(chain.id, "seq", "relation") == (11, "audit.restore")
    assert [event["detail-type"] for event in system.events()] == ["audit_chain_restored"]
    assert telemetry.metric("ChainRestores") == 1
    for _ in range(3):
        expect(chain.node.report(), 202)
    assert system.run_scheduled_job()["divergent"] == []
    verdict = chain.verify(evidence=True)
    assert (verdict["ok"], verdict["checkpoint_seq"], verdict["restores"]) == (True, 14, [restored])

    for seq in (13, 4):
        chain.rewrite(seq)
        assert chain.finding() == ("checkpoint_mismatch", seq)


def violation_of_no_kind():
    return {"kind": "none", "detected_by": "inotify"}


def test_a_restore_cannot_bless_a_broken_chain_and_needs_step_up(system, chain):
    system.run_scheduled_job()
    chain.sql("DELETE FROM audit_entry WHERE :here AND seq = 4")

    expect(system.admin.post(f"{chain.path}/restore", {"reason": "trust me"}), 409, "chain_divergent")
    system.configure(step_up_acr="mfa")
    expect(system.admin.post("/v1/platform/audit/restore", {"reason": "drill"}), 401, "step_up_required")

    assert system.objects("restores/") == []
    expect(
        system.person((PLATFORM, "admin"), acr="mfa").post("/v1/platform/audit/restore", {"reason": "\0" * 300}), 201
    )


@pytest.mark.long
def test_a_restore_is_also_the_way_past_a_forged_object(system):
    for key in (f"restores/{PLATFORM_CHAIN}/x", f"checkpoints/{PLATFORM_CHAIN}/000001/x"):
        system.s3.put_object(Bucket=system.bucket, Key=key, Body=b"x", ChecksumAlgorithm="SHA256")
    assert system.run_scheduled_job()["divergent"] == [PLATFORM_CHAIN]

    expect(system.admin.post("/v1/platform/audit/restore", {"reason": "Forgery investigated"}), 201)

    assert system.run_scheduled_job()["divergent"] == []

"""What an accepted report leaves behind, and that it leaves all of it or none."""

import base64
import hashlib
import json
import random
import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import pytest
from flask import abort
from hypothesis import given, settings
from hypothesis import strategies as st

from tamperline.db.connection import connect
from tamperline.times import parse_time
from tamperline_local.gateway import Gateway
from tamperline_local.runtime import Pool
from tests.support.system import FINGERPRINT, at_once, checksum, client_of, expect, violation

RECORD = "node_integrity_violations.record"
GRANTED = f"relation = '{RECORD}' AND outcome = 'granted'"


def written(system):
    return system.count("node_integrity_violation"), system.count("outbox_events"), system.count("audit_entry", GRANTED)


def test_a_batch_becomes_rows_one_alert_and_one_entry(system, node):
    response = node.report(
        violation(kind="hook_checksum", artifact_id="pre-start", expected_checksum=checksum("good")),
        violation(kind="ssh_host_key", detected_by="pre_dispatch", expected_fingerprint="SHA256:abc="),
        violation(kind="hook_checksum", detected_by="startup_scan"),
        headers={"X-Correlation-Id": "trace-1"},
    )

    receipt = expect(response, 202)
    assert receipt.keys() == {"accepted_at", "violation_count"}
    assert receipt["violation_count"] == 3
    assert response.headers["x-correlation-id"] == "trace-1"
    hook, key, _ = rows = system.rows("SELECT * FROM node_integrity_violation ORDER BY id")
    assert hook["observed_checksum"] == hashlib.sha256(b"tampered").digest()
    assert hook["expected_checksum"] == hashlib.sha256(b"good").digest()
    assert (hook["artifact_id"], hook["observed_fingerprint"], hook["status"]) == ("pre-start", None, "open")
    assert (key["observed_fingerprint"], key["expected_fingerprint"]) == (FINGERPRINT, "SHA256:abc=")
    assert (key["observed_checksum"], key["detected_by"]) == (None, "pre_dispatch")
    assert {(row["id"].version, row["reported_at"]) for row in rows} == {(7, parse_time(receipt["accepted_at"]))}

    assert system.rig.wakes[-1] == "RelayFunction"
    system.relay()
    (event,) = system.events()
    assert (event["source"], event["detail-type"]) == ("tamperline", "integrity_alert")
    assert event["detail"] == {
        "event_id": str(hook["batch_id"]),
        "occurred_at": receipt["accepted_at"],
        "node_id": node.id,
        "resource_id": node.resource_id,
        "project_id": node.project_id,
        "domain_id": node.domain_id,
        "violation_count": 3,
        "kinds": ["hook_checksum", "ssh_host_key"],
        "recommended_action": "reprovision",
        "correlation_id": "trace-1",
    }
    told = system.last_entry(node.domain_id, "relation", "object_type", "object_id", "outcome", "correlation_id")
    assert told == (RECORD, "node", node.id, "granted", "trace-1")
    system.assert_linked(node.domain_id)


@pytest.mark.parametrize(
    ("table", "operation", "when", "at_commit"),
    [
        ("idempotency_record", "INSERT", "true", False),
        ("node_integrity_violation", "INSERT", "NEW.artifact_id = 'first'", False),
        ("node_integrity_violation", "INSERT", "NEW.artifact_id = 'last'", False),
        ("outbox_events", "INSERT", "true", False),
        ("audit_chain", "UPDATE", "true", False),
        ("audit_entry", "INSERT", "true", False),
        ("audit_subject_pii", "INSERT", "true", False),
        ("outbox_events", "INSERT", "true", True),
    ],
)
def test_a_failure_at_any_step_leaves_nothing(system, node, table, operation, when, at_commit):
    def report():
        batch = violation(artifact_id="first"), violation(artifact_id="last")
        return node.report(*batch, headers={"X-Idempotency-Key": "k"})

    with system.failing(table, operation, when=when, at_commit=at_commit):
        response = report()

    assert "injected" not in expect(response, 500, "internal")["detail"]
    assert response.headers["retry-after"]
    assert written(system) == (0, 0, 0)
    assert system.count("idempotency_record") == 0
    if not table.startswith("audit"):
        assert system.last_entry(node.domain_id, "relation", "outcome", "reason") == (RECORD, "error", "unknown")
    expect(report(), 202)
    assert written(system) == (2, 1, 1)
    system.assert_linked(node.domain_id)


@pytest.mark.long
def test_sixteen_processes_make_one_gapless_chain(system, tmp_path):
    domain_id = system.domain()
    nodes = [system.node(domain_id) for _ in range(16)]
    function = system.rig.template.functions["IngestFunction"]
    environment = system.rig.environment | system.variables(function.name)

    with ExitStack() as pools:

        def reporter(node):
            pool = Pool(replace(function, timeout=300), environment, tmp_path / "log")
            pools.callback(pool.close)
            http = client_of(Gateway(system.rig.template, lambda _, event: pool.invoke(event)))
            assert http.post(node.path).status_code == 401  # warm, so that all sixteen really overlap
            options = {"json": {"violations": [violation()] * 2}}
            options["headers"] = {"Authorization": f"Bearer {node.caller.token}"}
            return lambda: [http.post(node.path, **options).status_code for _ in range(15)]

        statuses = at_once(*at_once(*(lambda node=node: reporter(node) for node in nodes)))

    assert statuses == [[202] * 15] * 16
    assert written(system) == (480, 240, 240)
    system.assert_linked(domain_id)


def test_reports_that_race_make_one_gapless_chain(system):
    domain_id = system.domain()
    nodes = [system.node(domain_id) for _ in range(4)]

    statuses = at_once(*(lambda node=node: [node.report().status_code for _ in range(5)] for node in nodes))

    assert statuses == [[202] * 5] * 4
    assert written(system) == (20, 20, 20)
    system.assert_linked(domain_id)


def test_one_key_sent_six_times_writes_once(system, node):
    def send():
        return node.report(violation(), violation(), headers={"X-Idempotency-Key": "scan-1"})

    # The chain is held until both twins wait, so they truly overlap.
    with connect(system.database_url) as holder, ThreadPoolExecutor(2) as threads:
        with holder.transaction():
            holder.execute("SELECT FROM plexsphere.audit_chain FOR UPDATE")
            twins = [threads.submit(send) for _ in range(2)]
            system.await_waiters(2)
        responses = [twin.result() for twin in twins] + [send() for _ in range(4)]

    assert len({json.dumps(expect(response, 202)) for response in responses}) == 1
    assert written(system) == (2, 1, 1)
    system.relay()
    assert len(system.events()) == 1


def test_a_key_with_another_body_is_refused(system, node):
    expect(node.report(headers={"Idempotency-Key": "k"}), 202)

    expect(node.report(violation(artifact_id="x"), headers={"X-Idempotency-Key": "k"}), 409, "idempotency_key_reused")

    assert written(system) == (1, 1, 1)
    assert system.last_entry(node.domain_id, "outcome") == ("invariant_violation",)


def test_a_key_belongs_to_one_node_and_lasts_24_hours(system, node):
    headers = {"X-Idempotency-Key": "k" * 128}
    expect(node.report(headers=headers), 202)
    expect(system.node(node.domain_id).report(headers=headers), 202)
    assert written(system) == (2, 2, 2)

    system.db.execute("UPDATE idempotency_record SET expires_at = expires_at - interval '23:59'")
    expect(node.report(headers=headers), 202)
    assert written(system) == (2, 2, 2)

    system.db.execute("UPDATE idempotency_record SET expires_at = expires_at - interval '00:01'")
    expect(node.report(violation(artifact_id="x"), headers=headers), 202)
    assert written(system) == (3, 3, 3)


def test_a_key_does_not_outlive_its_nodes_deletion(system, node):
    path = f"/v1/fleet/nodes/{node.id}"
    expect(node.report(headers={"X-Idempotency-Key": "boot"}), 202)
    expect(system.admin.delete(path), 204)
    expect(
        system.admin.put(path, {name: getattr(node, name) for name in ("domain_id", "project_id", "resource_id")}), 201
    )
    node.caller.token = expect(system.admin.post(f"{path}/key"), 201)["token"]

    expect(node.report(headers={"X-Idempotency-Key": "boot"}), 202)

    assert written(system) == (1, 3, 2)  # the third event is the deletion's


def test_without_a_key_each_batch_is_new_evidence(system, node):
    expect(node.report(violation(), violation()), 202)
    expect(node.report(violation(), violation()), 202)

    assert written(system) == (4, 2, 2)


NOISE = "".join(chr(point) for point in random.Random(1).choices(range(0x21, 0xD7FF), k=4000))
NAMES = {
    "windows path": (r"C:\new\tool.exe",) * 2,
    "trailing backslash": ("dir\\",) * 2,
    "newline": ("a\nb\n",) * 2,
    "NUL": ("a\0b", r"a\u0000b"),
    "only NUL": ("\0", r"\u0000"),
    "lone surrogate": ("caf\udce9", r"caf\udce9"),
    "random": (NOISE,) * 2,
    "longest, and longer once escaped": ("\0" * 4096, r"\u0000" * 4096),
    "sql": ("'); DROP TABLE nodes; -- %s {x} $1",) * 2,
    "null": ("NULL",) * 2,
    "padded": ("  x\t",) * 2,
    "separator": ("\x1f",) * 2,
    "emoji": ("💥\uffff",) * 2,
}


@pytest.mark.parametrize(("sent", "stored"), NAMES.values(), ids=NAMES)
def test_any_file_name_is_stored_and_read_back(system, node, sent, stored):
    expect(node.report(violation(artifact_id=sent)), 202)

    assert system.rows("SELECT artifact_id FROM node_integrity_violation") == [{"artifact_id": stored}]


@pytest.mark.long
def test_no_text_makes_a_report_fail(system, node):
    @settings(max_examples=60)
    @given(st.text(st.characters() | st.sampled_from('\0\\"\ud800\udfff'), max_size=40))
    def check(text):
        name = json.loads(json.dumps(f"/{text}"))  # JSON joins a high and a low surrogate that meet
        expect(node.report(violation(artifact_id=name)), 202)
        (row,) = system.rows("SELECT artifact_id FROM node_integrity_violation ORDER BY reported_at DESC LIMIT 1")
        assert row["artifact_id"] == re.sub("[\0\ud800-\udfff]", lambda match: json.dumps(match[0])[1:-1], name)

    check()


@pytest.mark.parametrize("nothing", [None, ""])
def test_null_and_empty_optional_fields_are_absent(system, node, nothing):
    blanks = dict.fromkeys(("expected_checksum", "expected_fingerprint"), nothing)

    first = violation(observed_fingerprint=nothing, **blanks)
    expect(node.report(first, violation(kind="ssh_host_key", observed_checksum=nothing, **blanks)), 202)

    assert system.count("node_integrity_violation", "expected_checksum IS NULL AND expected_fingerprint IS NULL") == 2


def test_a_full_batch_keeps_its_order(system, node):
    names = [f"hook-{n}" for n in range(128)]

    assert expect(node.report(*(violation(artifact_id=name) for name in names)), 202)["violation_count"] == 128

    assert [row["artifact_id"] for row in system.rows("SELECT * FROM node_integrity_violation ORDER BY id")] == names


@pytest.mark.parametrize("env", ["prod", "eu_west_1", "_", "Tag-9.x"])
def test_an_imported_key_works_under_any_tag(system, node, env):
    secret = b"\xff" * 32  # its base64url is all underscores
    expect(system.admin.post(f"/v1/fleet/nodes/{node.id}/key", {"secret": base64.b64encode(secret).decode()}), 201)
    node.caller.token = f"nsk_{env}_{base64.urlsafe_b64encode(uuid.UUID(node.id).bytes + secret).decode()}"

    expect(node.caller.post(node.path.replace(node.id, node.id.upper()), {"violations": [violation()]}), 202)


def test_the_status_and_the_body_cap_are_settings(system, node):
    system.configure(accepted_status=200, ingest_max_body_bytes=1 << 20)

    expect(node.report(*[violation(artifact_id="x" * 4096)] * 128), 200)


def test_a_report_is_accepted_when_its_commit_cannot_be_announced(system, node, telemetry, monkeypatch):
    monkeypatch.setattr(system.rig.control, "_publish", lambda _: abort(503))

    expect(node.report(), 202)

    assert (telemetry.metric("RelayWakeFailures"), telemetry.metric("ProtectionLags")) == (1, 1)
    assert system.relay(sweep=True)["published"] == 1


def test_a_connection_that_died_while_idle_costs_no_report(system, node):
    expect(node.report(), 202)
    system.rows(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s AND usename LIKE '%%ingest'",
        system.name,
    )

    expect(node.report(), 202)


@pytest.mark.parametrize(("code", "is_given_up"), [("read_only_sql_transaction", True), ("raise_exception", False)])
def test_a_connection_is_given_up_if_it_leads_to_a_reader(system, node, code, is_given_up):
    expect(node.report(), 202)
    connection = system.handler("IngestFunction").services.database.connection()

    with system.failing("outbox_events", code=code):
        expect(node.report(), 500, "internal")

    assert connection.closed is is_given_up
    expect(node.report(), 202)


def test_a_warm_report_takes_two_round_trips(system, node, tmp_path):
    expect(node.report(), 202)

    def report():
        expect(node.report(*[violation()] * 128, headers={"X-Idempotency-Key": "k"}), 202)

    assert system.round_trips("IngestFunction", report, tmp_path) == 2

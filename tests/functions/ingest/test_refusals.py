"""Every code of ingest's catalogue, the order of its gates, and what each refusal leaves on the chain."""

import base64
import gzip
import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from ingest import app
from tamperline.db.connection import connect
from tests.support.system import FINGERPRINT, Caller, checksum, expect, new_id, violation

MALFORMED = "malformed_integrity_violations_request"
RECORD = "node_integrity_violations.record"
KIND = "integrity_violation_kind_invalid"
DETECTOR = "integrity_violation_detected_by_invalid"
ARTIFACT = "integrity_violation_artifact_id_empty"
MISMATCH = "integrity_violation_kind_mismatch"
CHECKSUM = "integrity_violation_checksum_invalid"
HOST_KEY = "integrity_violation_host_key_fingerprint_invalid"


def batch(*entries):
    return json.dumps({"violations": entries}).encode()


def second(**changes):
    return batch(violation(), violation(**changes))


def host_key(**changes):
    return second(kind="ssh_host_key", **changes)


BODIES = [
    (b"", MALFORMED, "empty"),
    (b"{", MALFORMED, "line 1, column 2"),
    (second() + b"{}", MALFORMED, "Extra data"),
    (b"[]", MALFORMED, "the body must be an object"),
    (b"{}", MALFORMED, "violations is missing"),
    (b'{"violations": null}', MALFORMED, "violations must be an array"),
    (b'{"violations": [], "x": 1}', MALFORMED, "x is not a known field"),
    (b'{"violations": [], "\\udce9\\u0000": 1}', MALFORMED, "the body"),
    (b'{"violations": [], "violations": []}', MALFORMED, 'repeats the key "violations"'),
    (b'{"violations": NaN}', MALFORMED, "NaN"),
    (b'{"violations": 1e999}', MALFORMED, "1e999"),
    (b'{"violations": ' + b"9" * 5000 + b"}", MALFORMED, "digits"),
    (b'{"violations":' + b"[" * 31 + b"]" * 31 + b"}", MALFORMED, "violations[0] must be an object"),
    (b'{"violations":' + b"[" * 32 + b"]" * 32 + b"}", MALFORMED, "deeper than 32"),
    (b"[" * 30000, MALFORMED, "deeper than 32"),
    (gzip.compress(second()), MALFORMED, "gzip"),
    (second(artifact_id="cafe").replace(b"cafe", b"caf\xe9"), MALFORMED, "not valid UTF-8"),
    (second(artifact_id="cafe").replace(b"cafe", b"\xed\xa0\x80"), MALFORMED, "not valid UTF-8"),
    (second().decode().encode("utf-16-le")[:-1], MALFORMED, "not valid UTF-16"),
    (second().decode().encode("utf-32")[:-1], MALFORMED, "not valid UTF-32"),
    (batch(None), MALFORMED, "violations[0] must be an object"),
    (second(colour="red"), MALFORMED, "violations[1].colour is not a known field"),
    (second(kind=...), MALFORMED, "violations[1].kind is missing"),
    (second(kind=None), MALFORMED, "violations[1].kind must be a string"),
    (second(detected_by=...), MALFORMED, "violations[1].detected_by is missing"),
    (second(artifact_id=7), MALFORMED, "violations[1].artifact_id must be a string"),
    (second(artifact_id="x" * 4097), MALFORMED, "violations[1].artifact_id has 4097 characters"),
    (second(expected_checksum=False), MALFORMED, "violations[1].expected_checksum must be a string"),
    (batch(), "integrity_violations_empty", "at least one"),
    (batch(*[violation()] * 129), "integrity_violations_too_many", "129"),
    (second(kind="binary"), KIND, "violations[1].kind"),
    (second(kind=""), KIND, "violations[1].kind"),
    (second(kind="\udce9\0"), KIND, "violations[1].kind"),
    (second(detected_by="cron"), DETECTOR, "violations[1].detected_by"),
    (second(artifact_id=...), ARTIFACT, "violations[1].artifact_id"),
    (second(artifact_id=None), ARTIFACT, "violations[1].artifact_id"),
    (second(artifact_id=" \t\n\u3000"), ARTIFACT, "violations[1].artifact_id"),
    (second(observed_fingerprint=FINGERPRINT), MISMATCH, "violations[1].observed_fingerprint"),
    (second(expected_fingerprint=FINGERPRINT), MISMATCH, "violations[1].expected_fingerprint"),
    (host_key(observed_checksum=checksum("x")), MISMATCH, "violations[1].observed_checksum"),
    (host_key(expected_checksum=checksum("x")), MISMATCH, "violations[1].expected_checksum"),
    (second(observed_checksum=...), CHECKSUM, "violations[1].observed_checksum is missing"),
    (second(observed_checksum="ab" * 32), CHECKSUM, "looks like hex"),
    (second(observed_checksum="not base64 é"), CHECKSUM, "32 bytes"),
    (second(observed_checksum=base64.b64encode(bytes(31)).decode()), CHECKSUM, "32 bytes"),
    (second(expected_checksum=base64.b64encode(bytes(33)).decode()), CHECKSUM, "violations[1].expected_checksum"),
    (host_key(observed_fingerprint=...), HOST_KEY, "violations[1].observed_fingerprint is missing"),
    (host_key(observed_fingerprint="MD5:aa:bb"), HOST_KEY, "violations[1].observed_fingerprint"),
    (host_key(observed_fingerprint=FINGERPRINT + "\n"), HOST_KEY, "violations[1].observed_fingerprint"),
    (host_key(expected_fingerprint="SHA256:"), HOST_KEY, "violations[1].expected_fingerprint"),
    # Two faults: the earlier gate answers.
    (batch(violation(kind="x"), violation(colour="red")), MALFORMED, "violations[1].colour"),
    (batch(*[violation()] * 128, violation(kind="x")), KIND, "violations[128].kind"),
    (second(kind="x", detected_by="x"), KIND, "kind"),
    (second(detected_by="x", artifact_id=""), DETECTOR, "detected_by"),
    (second(artifact_id="", observed_fingerprint="x"), ARTIFACT, "artifact_id"),
    (second(observed_checksum="x", observed_fingerprint="x"), MISMATCH, "observed_fingerprint"),
    (host_key(observed_checksum="x", observed_fingerprint="x"), MISMATCH, "observed_checksum"),
]


@pytest.mark.parametrize(("content", "code", "cause"), BODIES, ids=[f"{n}-{body[2]}" for n, body in enumerate(BODIES)])
def test_a_bad_body_gets_its_code_and_an_audit_entry(system, node, telemetry, content, code, cause):
    response = node.caller.post(node.path, content=content)

    problem = expect(response, 400, code)
    assert cause in problem["detail"]
    assert problem["type"] == "https://plexsphere.dev/errors/" + code.replace("_", "-")
    assert (problem["title"], problem["status"], problem["instance"]) == ("Bad Request", 400, node.path)
    assert system.count("node_integrity_violation") == system.count("outbox_events") == 0
    told = system.last_entry(node.domain_id, "relation", "outcome", "reason", "detail", "correlation_id")
    assert told == (RECORD, "invariant_violation", "caveat_violation", {"code": code}, problem["correlation_id"])
    assert telemetry.metric("ReportsRefused") == 1


def test_the_cap_is_32_kib_and_comes_before_decoding(system, node):
    expect(node.caller.post(node.path, content=batch(violation()).ljust(32768)), 202)

    expect(node.caller.post(node.path, content=b"{" * 32769), 413, "integrity_violations_body_too_large")

    assert system.last_entry(node.domain_id, "relation", "outcome") == (RECORD, "invariant_violation")


@pytest.mark.parametrize(
    "headers", [{"X-Idempotency-Key": "k" * 129}, {"X-Idempotency-Key": "a", "Idempotency-Key": "b"}]
)
def test_a_bad_idempotency_key_is_malformed(node, headers):
    assert "dempotency" in expect(node.report(headers=headers), 400, MALFORMED)["detail"]


def test_strangers_get_one_answer_and_cannot_grow_a_chain(system, node, telemetry):
    def key(node_id, secret):
        return "nsk_x_" + base64.urlsafe_b64encode(uuid.UUID(node_id).bytes + secret).decode()

    real = node.caller.token
    tokens = [None, "x", real[:-1], real + "A", "nsk__" + real[-64:], key(node.id, bytes(32)), key(new_id(), bytes(32))]
    before = system.count("audit_entry")

    responses = [Caller(system, token).post(node.path, content=b"{" * 40000) for token in [*tokens, system.admin.token]]
    responses.append(system.anonymous.post(node.path, headers={"Authorization": f"Basic {real}"}))

    assert len({expect(response, 401, "nsk_revoked")["detail"] for response in responses}) == 1
    assert {response.headers["www-authenticate"] for response in responses} == {"Bearer"}
    assert system.count("audit_entry") == before
    assert telemetry.metric("UnauthenticatedRequests") == len(responses)


@pytest.mark.parametrize("method", ["DELETE", "POST"], ids=["revoked", "replaced"])
def test_an_old_key_stops_at_once_and_its_use_is_recorded(system, node, method):
    expect(node.report(), 202)
    assert system.admin.request(method, f"/v1/fleet/nodes/{node.id}/key").is_success

    expect(node.report(), 401, "nsk_revoked")

    told = system.last_entry(node.domain_id, "outcome", "object_id", "detail")
    assert told == ("permission_denied", node.id, {"code": "nsk_revoked"})


@pytest.mark.parametrize("path_id", [None, "not-a-uuid", "%23%22%5C%F0%9F%92%A5"])
def test_a_key_for_another_node_is_refused_before_the_body(system, node, path_id):
    other = system.node()
    length = len(system.entries(other.domain_id))

    response = node.caller.post(f"/v1/nodes/{path_id or other.id}/integrity-violations", content=b"{" * 40000)

    assert expect(response, 403, "node_id_mismatch")["reason"] == "out_of_scope"
    told = system.last_entry(node.domain_id, "relation", "outcome", "reason", "object_id")
    assert told == ("node_integrity_violations.path_gate", "permission_denied", "out_of_scope", node.id)
    assert len(system.entries(other.domain_id)) == length


def test_the_handler_refuses_when_it_is_mounted_without_admission(system, node):
    system.handler("IngestFunction").routes["/v1/nodes/{id}/integrity-violations"]["POST"] = lambda request, services: (
        app.take_report(request, services, None)
    )

    expect(node.report(), 401, "unauthorized")


def test_a_node_deleted_after_admission_is_not_found(system, node):
    with connect(system.database_url) as deleter, ThreadPoolExecutor(1) as thread:
        with deleter.transaction():
            deleter.execute("DELETE FROM plexsphere.nodes")
            report = thread.submit(node.report)
            system.await_waiters()

        expect(report.result(), 404, "integrity_violations_node_not_found")

    assert system.count("outbox_events") == 0
    assert system.last_entry(node.domain_id, "outcome") == ("invariant_violation",)


@pytest.mark.parametrize(
    "setting",
    [{"database_dsn": ""}, {"pepper_secret": ""}, {"accepted_status": 204}, {"ingest_max_body_bytes": 1 << 21}],
)
def test_missing_or_wrong_settings_answer_501_and_are_named_in_the_log(system, node, telemetry, setting):
    system.configure(**setting)

    expect(node.report(), 501, "integrity_violations_not_provisioned")

    assert f"TAMPERLINE_{next(iter(setting)).upper()}" in telemetry.text


def test_a_database_outage_is_a_500_and_not_a_401(system, node):
    system.configure(database_dsn=system.variables("IngestFunction")["TAMPERLINE_DATABASE_DSN"] + " dbname=gone")

    response = node.report()

    expect(response, 500, "internal")
    assert response.headers["retry-after"]


def test_a_refusal_stands_when_its_audit_entry_cannot_be_written(system, node, telemetry):
    with system.failing("audit_entry"):
        expect(node.report(violation(kind="x")), 400, KIND)

    assert telemetry.metric("AuditWritesLost") == 1


def test_a_held_chain_fails_its_own_domain_and_no_other(system, node):
    other = system.node()
    with connect(system.database_url) as holder, holder.transaction(), ThreadPoolExecutor(1) as thread:
        holder.execute("SELECT FROM plexsphere.audit_chain WHERE chain_id = %s FOR UPDATE", (node.domain_id,))
        blocked = thread.submit(node.report)
        system.await_waiters()

        expect(other.report(), 202)
        expect(blocked.result(), 500, "internal")

    assert system.count("node_integrity_violation") == 1


@pytest.mark.long
def test_a_report_that_fails_on_another_lock_is_still_recorded(system, node):
    with connect(system.database_url) as holder, holder.transaction():
        holder.execute("SELECT FROM plexsphere.nodes FOR UPDATE")

        expect(node.report(), 500, "internal")

    assert system.last_entry(node.domain_id, "relation", "outcome") == (RECORD, "error")


@pytest.mark.long
def test_a_chain_that_is_known_to_be_held_is_not_waited_for_again(system, node, telemetry):
    with connect(system.database_url) as holder, holder.transaction():
        holder.execute("SELECT FROM plexsphere.audit_chain WHERE chain_id = %s FOR UPDATE", (node.domain_id,))
        expect(node.report(), 500, "internal")
        # From here on a wait would last for good, so an answer shows that there was none.
        system.handler("IngestFunction").services.database.connection().execute("SET lock_timeout = 0")

        expect(node.report(), 500, "internal")

    assert [record["error"].partition(":")[0] for record in telemetry.records if record.get("error")] == [
        "LockNotAvailable"
    ] * 2
    expect(node.report(), 202)

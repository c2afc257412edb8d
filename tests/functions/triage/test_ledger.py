"""The findings ledger route, and idempotency keys on the triage routes."""

import base64
import hashlib
import json

import pytest

from tests.support.audit import erase, tables_holding
from tests.support.system import PLATFORM, VIOLATIONS, expect, ledger_headers, new_id


class Finding:
    def __init__(self, system):
        self.system, self.node = system, system.node(system.domain("acme"))
        self.id = self.node.violation_id()

    def act(self, action, headers=None, *, caller=None, finding_id=None, **body):
        sent = ledger_headers("acme") | (caller or self.system.admin).ledger_credentials() | (headers or {})
        path = f"/ledger/findings/{finding_id or self.id}/actions"
        body = {"action": action, "finding_id": finding_id or self.id, "reason_code": "triage_accept"} | body
        return self.system.anonymous.post(path, body, headers={name: value for name, value in sent.items() if value})

    def show(self):
        return expect(self.system.admin.get(f"{VIOLATIONS}/{self.id}"), 200)


@pytest.fixture
def finding(system):
    return Finding(system)


def refused(response, status, code):
    body = expect(response, status)
    assert body["error"]["code"] == f"ERR_LEDGER_{code}"
    assert body["trace_id"] == body["correlation_id"] == response.headers["x-correlation-id"]
    return body["error"]


def test_the_actions_drive_the_one_state_machine(finding):
    for action, status in [
        ("open", "open"),
        ("close", None),
        ("reopen", None),
        ("ack", "acknowledged"),
        ("ack", None),
        ("open", "open"),
        ("ack", "acknowledged"),
        ("close", "resolved"),
        ("export", "resolved"),
        ("reopen", "open"),
    ]:
        response = finding.act(action)
        if status:
            assert expect(response, 202)["etag"] == response.headers["etag"]
            assert finding.show()["status"] == status
        else:
            refused(response, 409, "CONFLICT")

    assert [step["action"] for step in finding.show()["history"]] == [
        "acknowledge",
        "reopen",
        "acknowledge",
        "resolve",
        "reopen",
    ]


def test_the_comment_is_the_reason_and_the_actor_only_a_claim(system, finding):
    extras = {"attachments": [{"name": "a.pdf", "digest": "sha256-1"}], "metadata": {"k\0": ["\udce9", 1.5]}}

    answer = expect(
        finding.act("ack", comment="Fix begun", actor={"subject": "svc-console", "type": "service"}, **extras), 202
    )

    shown = finding.show()
    assert (shown["acknowledge_reason"], shown["acknowledged_by_subject"]) == ("Fix begun", system.admin.subject)
    (step,) = shown["history"]
    assert answer["ledger_event_id"] == f"ledg-{step['id']}"
    assert step["annotations"] == {
        "reason_code": "triage_accept",
        "claimed_actor": {"subject": "svc-console", "type": "service"},
        "attachments": extras["attachments"],
        "metadata": {r"k\u0000": [r"\udce9", 1.5]},
    }
    assert expect(system.admin.post(f"/v1/domains/{finding.node.domain_id}/audit/verify", {"evidence": True}), 200)[
        "ok"
    ]


def test_an_export_has_evidence_history_and_proofs_and_nothing_that_erasure_would_miss(system, finding):
    person = system.person((PLATFORM, "auditor"), (f"domain:{finding.node.domain_id}", "member"))
    expect(finding.act("ack", caller=person, actor={"subject": person.subject}), 202)
    length = len(system.entries(finding.node.domain_id))

    export = expect(finding.act("export", person.ledger_credentials(scope="ledger:read")), 202)["export"]

    assert system.last_entry(finding.node.domain_id, "seq", "relation") == (length + 1, "integrity_violation.export")
    assert export["evidence"]["observed_checksum"] == finding.show()["observed_checksum"]
    told = [json.loads(base64.b64decode(proof["canonical_bytes"])) for proof in export["audit_proofs"]]
    assert [each["evidence_id"] for each in told] == [export["evidence"]["batch_id"], export["history"][0]["id"]]
    for proof in export["audit_proofs"]:
        digest = hashlib.sha256(base64.b64decode(proof["canonical_bytes"])).digest()
        assert hashlib.sha256(bytes.fromhex(proof["prev_hash"]) + digest).hexdigest() == proof["entry_hash"]
    erase(system.admin, f"/v1/domains/{finding.node.domain_id}/audit", person.id)
    assert tables_holding(system, person.id) == {"access_grant"}


@pytest.mark.parametrize("steps", range(4))
@pytest.mark.long
def test_a_repeated_export_is_the_same_although_it_was_not_stored(system, finding, steps):
    actions = ["ack", "close", "reopen", "ack"]
    for action in actions[:steps]:
        expect(finding.act(action, metadata={"bulk": "x" * 5000}), 202)
    key, shown = {"X-Idempotency-Key": "k" * 44}, finding.show()
    first = expect(finding.act("export", key), 202)
    expect(finding.act(actions[steps]), 202)

    assert expect(finding.act("export", key), 202) == first

    state = ("status", "acknowledged_at", "acknowledge_reason")
    assert [first["export"]["evidence"].get(name) for name in state] == [shown.get(name) for name in state]
    assert system.count("idempotency_record", "length(answer::text) > 400") == 0
    assert system.count("audit_entry", "relation = 'integrity_violation.export'") == 1


def test_a_replay_gets_the_first_answer_even_when_its_if_match_is_stale(system, finding):
    headers = {"X-Idempotency-Key": "k" * 44, "If-Match": '"r0"'}
    first = finding.act("ack", headers)
    expect(finding.act("reopen"), 202)

    again = finding.act("ack", headers | {"X-Stella-Tenant": finding.node.domain_id.upper()})

    assert (expect(again, 202), again.headers["etag"]) == (first.json(), first.headers["etag"])
    assert finding.show()["status"] == "open"
    refused(finding.act("ack", headers, comment="other words"), 409, "CONFLICT")
    refused(finding.act("ack", headers, finding_id=finding.node.violation_id()), 409, "CONFLICT")
    assert refused(finding.act("ack", {"If-Match": '"r0"'}), 409, "CONFLICT")["details"] == {
        "code": "precondition_failed"
    }


def test_a_key_is_one_callers_for_24_hours(system, finding):
    headers = {"X-Idempotency-Key": "k" * 44}
    other = system.person((PLATFORM, "auditor"), (f"domain:{finding.node.domain_id}", "member"))
    expect(finding.act("ack", headers), 202)

    expect(finding.act("reopen", headers, caller=other), 202)
    system.db.execute("UPDATE idempotency_record SET expires_at = now()")
    expect(finding.act("ack", headers), 202)

    assert len(finding.show()["history"]) == 3


@pytest.mark.parametrize(("table", "operation"), [("audit_entry", "INSERT"), ("idempotency_record", "UPDATE")])
def test_the_keys_record_commits_with_the_action(system, finding, table, operation):
    headers = {"X-Idempotency-Key": "k" * 44}

    with system.failing(table, operation):
        response = finding.act("ack", headers)

    refused(response, 503, "RETRY")
    assert response.headers["retry-after"]
    assert (finding.show()["status"], system.count("idempotency_record")) == ("open", 0)
    expect(finding.act("ack", headers), 202)


@pytest.mark.parametrize(
    ("headers", "body", "status", "cause"),
    [
        ({"X-Stella-Tenant": None}, {}, 400, "X-Stella-Tenant"),
        ({"X-Correlation-Id": None}, {}, 400, "X-Correlation-Id"),
        ({"X-Idempotency-Key": None}, {}, 400, "X-Idempotency-Key"),
        ({"X-Idempotency-Key": "short"}, {}, 400, "44"),
        ({}, {"reason_code": None, "comment": " "}, 400, "comment or reason_code"),
        ({}, {"attachments": [{"name": "a"}]}, 400, "attachments[0].digest"),
        ({}, {"colour": "red"}, 400, "colour"),
        ({}, {"metadata": {"x": "x" * 65536}}, 413, "65536"),
    ],
)
def test_a_bad_request_names_its_cause(finding, headers, body, status, cause):
    assert cause in refused(finding.act("ack", headers, **body), status, "BAD_REQUEST")["message"]


def test_the_action_and_the_ids_must_make_sense(system, finding):
    headers = ledger_headers("acme") | system.admin.ledger_credentials()

    refused(finding.act("delete"), 400, "BAD_REQUEST")
    refused(finding.act("ack", finding_id="f-7e12d9"), 404, "NOT_FOUND")
    refused(finding.act("ack", finding_id="f-7e12d9", caller=system.person()), 403, "FORBIDDEN")
    body = {"action": "export", "finding_id": new_id()}
    refused(system.anonymous.post(f"/ledger/findings/{finding.id}/actions", body, headers=headers), 400, "BAD_REQUEST")
    expect(finding.act("ack", metadata={"x": "x" * 65000}), 202)


def test_audience_scope_and_step_up_are_gates(system, finding):
    credentials = system.admin.ledger_credentials

    refused(finding.act("ack", {"Authorization": f"Bearer {system.admin.token}"}), 401, "UNAUTHORIZED")
    expect(system.anonymous.get(VIOLATIONS, headers=credentials()), 401)
    refused(finding.act("ack", credentials(scope="ledger:read")), 403, "FORBIDDEN")
    refused(finding.act("export", credentials(scope="ledger:write")), 403, "FORBIDDEN")

    system.configure(step_up_acr="mfa", ledger_audience="mine")
    response = finding.act("ack", credentials(audience="mine"))
    assert refused(response, 401, "UNAUTHORIZED")["details"]["acr_values"] == "mfa"
    assert "insufficient_user_authentication" in response.headers["www-authenticate"]
    expect(finding.act("export", credentials(audience="mine")), 202)
    expect(finding.act("ack", credentials(audience="mine", acr="mfa")), 202)


def test_the_wrong_tenant_or_project_is_not_found(system, finding):
    system.domain("other")

    for headers in [{"X-Stella-Tenant": tenant} for tenant in ("other", "nobody")] + [{"X-Stella-Project": new_id()}]:
        refused(finding.act("ack", headers), 404, "NOT_FOUND")

    expect(finding.act("ack", {"X-Stella-Project": finding.node.project_id}), 202)


def test_a_triage_route_acts_once_for_a_key(system, finding):
    headers = {"X-Idempotency-Key": "k"}
    expect(system.admin.decide("acknowledge", finding.id, headers=headers), 200)
    expect(system.admin.decide("reopen", finding.id), 200)

    assert expect(system.admin.decide("acknowledge", finding.id, headers=headers), 200)["status"] == "open"

    expect(system.admin.decide("acknowledge", finding.id, "other", headers=headers), 409, "idempotency_key_reused")

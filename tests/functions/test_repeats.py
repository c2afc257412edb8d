"""A request that is sent again does no harm, and one that changed nothing says so."""

import base64

import pytest

from tamperline import upgrade
from tamperline.checkpoints.store import CheckpointStore
from tests.support.audit import erase, tables_holding
from tests.support.system import VIOLATIONS, Caller, at_once, expect, ledger_headers, new_id

KEY = {"X-Idempotency-Key": "once"}
SECRET = {"secret": base64.b64encode(bytes(range(32))).decode()}


def report_with(system, node, token):
    node.caller = Caller(system, token)
    return node.report().status_code


def test_twin_requests_for_a_key_get_the_same_one_and_it_is_stored_nowhere(system, node):
    path = f"/v1/fleet/nodes/{node.id}/key"

    (token,) = {expect(each, 201)["token"] for each in at_once(*[lambda: system.admin.post(path, headers=KEY)] * 4)}

    assert report_with(system, node, token) == 202
    secret = base64.urlsafe_b64decode(token[-64:])[16:]
    assert tables_holding(system, secret.hex()) | tables_holding(system, token[-40:]) == set()
    other = system.person((f"domain:{node.domain_id}", "admin"))
    assert expect(other.post(path, headers=KEY), 201)["token"] != token
    expect(system.admin.post(path, headers=KEY), 409, "node_key_revoked")


def test_a_repeat_does_not_give_a_key_to_someone_who_has_lost_their_role(system, node):
    admin, path = system.person((f"domain:{node.domain_id}", "admin")), f"/v1/fleet/nodes/{node.id}/key"
    expect(admin.post(path, headers=KEY), 201)
    system.revoke(f"domain:{node.domain_id}", "admin", admin.subject)

    expect(admin.post(path, headers=KEY), 403)


@pytest.mark.parametrize("method", ["DELETE", "POST"], ids=["revoked", "replaced"])
def test_an_old_key_cannot_be_imported_again(system, node, method):
    path = f"/v1/fleet/nodes/{node.id}/key"
    token = expect(system.admin.post(path, SECRET), 201)["token"]
    length = len(system.entries(node.domain_id))
    assert (expect(system.admin.post(path, SECRET), 201)["token"], len(system.entries(node.domain_id))) == (
        token,
        length,
    )
    system.admin.request(method, path).raise_for_status()

    expect(system.admin.post(path, SECRET), 409, "node_key_revoked")

    assert report_with(system, node, token) == 401
    assert expect(system.admin.get(f"/v1/fleet/nodes/{node.id}"), 200)["has_key"] is (method == "POST")


def test_deleting_a_node_does_not_forget_its_revoked_keys(system, node):
    path, ids = (
        f"/v1/fleet/nodes/{node.id}",
        {name: getattr(node, name) for name in ("domain_id", "project_id", "resource_id")},
    )
    token = expect(system.admin.post(f"{path}/key", SECRET), 201)["token"]
    expect(system.admin.delete(f"{path}/key"), 204)
    expect(system.admin.delete(path), 204)
    expect(system.admin.put(path, ids), 201)

    expect(system.admin.post(f"{path}/key", SECRET), 409, "node_key_revoked")

    assert report_with(system, node, token) == 401


def test_a_key_that_came_with_another_request_is_refused_and_names_nobody(system, node):
    person = system.person()
    grant = {"object": f"domain:{node.domain_id}", "relation": "viewer", "subject": person.subject}
    expect(system.admin.post("/v1/fleet/grants", grant, headers=KEY), 204)

    expect(system.admin.post("/v1/fleet/grants/revoke", grant, headers=KEY), 409, "idempotency_key_reused")

    expect(person.get(VIOLATIONS), 200)
    assert "idempotency_record" not in tables_holding(system, person.id)


def test_a_change_says_whether_there_was_anything_to_do(system, node):
    grant = {"object": f"domain:{node.domain_id}", "relation": "viewer", "subject": f"user:{new_id()}"}

    for method, path, body in [
        ("POST", "/v1/fleet/grants", grant),
        ("POST", "/v1/fleet/grants/revoke", grant),
        ("DELETE", f"/v1/fleet/nodes/{node.id}/key", None),
    ]:
        assert [system.admin.request(method, path, body).headers["x-changed"] for _ in range(2)] == ["true", "false"]

    details = [entry["detail"] for entry in system.entries(node.domain_id) if entry["relation"] == "access.revoke"]
    assert [each.get("changed") for each in details] == [None, "false"]


def test_an_erasure_counts_what_it_erased_and_the_grants_that_are_left(system, chain):
    person = system.person((f"domain:{chain.id}", "responder"), (f"domain:{system.domain()}", "viewer"))
    expect(person.decide("acknowledge", chain.untouched), 200)

    def counts(identity_id, **options):
        answer = expect(system.admin.post(f"{chain.path}/erase-identity", {"identity_id": identity_id}, **options), 202)
        return answer["entries_erased"], answer["live_grants"]

    assert counts(new_id(), headers=KEY) == (0, 0)
    assert [counts(person.id, headers=KEY), counts(person.id, headers=KEY), counts(person.id)] == [
        (1, 1),
        (1, 1),
        (0, 1),
    ]


@pytest.mark.parametrize(("route", "code"), [("erase-identity", "identity_id_invalid"), ("verify", "range_invalid")])
def test_an_oversized_body_gets_a_code_that_the_routes_clients_know(system, route, code):
    expect(system.admin.post(f"/v1/platform/audit/{route}", {"identity_id": "x" * 9000}), 400, code)


@pytest.mark.parametrize("granted_before_the_upgrade", [False, True])
def test_a_person_keeps_one_pseudonym_through_erasure_and_revocation(system, chain, granted_before_the_upgrade):
    person = system.person((f"domain:{chain.id}", "responder"))
    granted = system.last_entry(chain.id)["detail"]["to"]
    if granted_before_the_upgrade:
        system.db.execute("UPDATE access_grant SET generation = NULL, seal = NULL")
        upgrade.seal_grants(system.db, system.pepper)
    first = erase(system.admin, chain.path, person.id)
    headers = ledger_headers(chain.id) | system.admin.ledger_credentials()
    claim = {"action": "ack", "comment": "x", "actor": {"subject": person.subject}}
    expect(system.anonymous.post(f"/ledger/findings/{chain.untouched}/actions", claim, headers=headers), 202)

    system.revoke(f"domain:{chain.id}", "responder", person.subject)

    assert system.last_entry(chain.id)["detail"]["to"] == granted == f"pseudonym:{first}"
    assert erase(system.admin, chain.path, person.id) == first
    assert first not in system.admin.get(f"{VIOLATIONS}/{chain.untouched}").text


def test_a_revocation_names_the_person_as_the_grant_did_although_they_have_returned(system, chain):
    person = system.person((f"domain:{chain.id}", "responder"))
    granted = system.last_entry(chain.id)["detail"]
    erase(system.admin, chain.path, person.id)
    expect(person.decide("acknowledge", chain.untouched), 200)

    system.revoke(f"domain:{chain.id}", "responder", person.subject)

    assert system.last_entry(chain.id)["detail"] == granted


def two_domains(system):
    """A violation in each, in the order in which a bulk transition takes them."""
    return [
        (node.domain_id, node.violation_id())
        for node in sorted((system.node() for _ in "ab"), key=lambda n: n.domain_id)
    ]


def acknowledge(system, ids):
    return system.admin.post(f"{VIOLATIONS}/bulk", {"action": "acknowledge", "reason": "x", "ids": ids}, headers=KEY)


def test_a_bulk_transition_that_is_refused_in_its_second_domain_has_changed_nothing(system):
    (_, first), (_, second) = two_domains(system)
    expect(acknowledge(system, [second]), 200)

    expect(acknowledge(system, [first, second]), 409, "idempotency_key_reused")

    assert system.count("integrity_violation_transition") == 1


def test_a_bulk_transition_that_fails_in_its_second_domain_says_what_changed(system):
    (_, first), (broken, second) = two_domains(system)

    with system.failing("audit_entry", when=f"NEW.chain_id = '{broken}'"):
        stopped = expect(acknowledge(system, [first, second]), 200)
        expect(acknowledge(system, [first, second]), 500)

    assert (stopped["complete"], stopped["items"]) == (False, [{"id": first, "result": "changed"}])
    assert expect(acknowledge(system, [first, second]), 200)["changed"] == 2


def test_a_restore_that_was_recorded_but_not_signed_is_finished_by_its_repeat(system, chain, monkeypatch):
    path, body = f"{chain.path}/restore", {"reason": "drill"}
    with monkeypatch.context() as patch:
        patch.setattr(CheckpointStore, "sign", lambda *_: 1 / 0)
        expect(system.admin.post(path, body, headers=KEY), 500)

    signed = expect(system.admin.post(path, body, headers=KEY), 201)

    assert expect(system.admin.post(path, body, headers=KEY), 201) == signed
    assert (system.count("audit_entry", "relation = 'audit.restore'"), len(chain.objects("restores"))) == (1, 1)
    assert [event["detail-type"] for event in system.events()] == ["audit_chain_restored"]

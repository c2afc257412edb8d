"""Erasing a person from a chain."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tamperline.db.connection import connect
from tests.support.audit import erase, tables_holding
from tests.support.marks import in_the_long_run
from tests.support.system import PLATFORM, PLATFORM_CHAIN, VIOLATIONS, expect, new_id

LAPTOP = {"User-Agent": "erased-laptop"}


@pytest.fixture
def person(system, chain):
    person = system.person((PLATFORM, "auditor"), (f"domain:{chain.id}", "admin"))
    expect(person.decide("acknowledge", chain.untouched, headers=LAPTOP | {"X-Idempotency-Key": "k"}), 200)
    expect(person.decide("acknowledge", chain.untouched, headers=LAPTOP), 409)
    return person


@pytest.mark.parametrize("by_themselves", [False, *in_the_long_run(True)])
def test_nothing_of_the_person_is_left_and_all_still_verifies(system, chain, person, by_themselves):
    system.run_scheduled_job()
    eraser, options = (person, {"headers": LAPTOP}) if by_themselves else (system.admin, {})

    pseudonym = erase(eraser, chain.path, person.id, **options)

    assert erase(eraser, chain.path, person.id.upper(), **options) == pseudonym
    assert tables_holding(system, person.id) == {"access_grant"}
    assert tables_holding(system, "erased-laptop") == set()
    system.relay()
    assert system.run_scheduled_job()["divergent"] == []
    elsewhere = json.dumps(system.events()).encode() + b"".join(system.read(key) for key in system.objects())
    assert person.id.encode() not in elsewhere
    theirs = system.admin.all(f"{chain.path}/entries", subject=pseudonym)
    assert [(entry["subject"], entry["request_context"]) for entry in theirs] == [({"pseudonym": pseudonym}, {})] * (
        4 if by_themselves else 2
    )
    shown = expect(system.admin.get(f"{VIOLATIONS}/{chain.untouched}"), 200)
    assert (shown["acknowledged_by_subject"], shown["history"][0]["subject"]) == (pseudonym, {"pseudonym": pseudonym})
    assert system.last_entry(chain.id, "relation", "object_id") == ("audit.erase-identity", pseudonym)
    assert chain.verify(evidence=True)["ok"]
    assert chain.verify(evidence=True, to_seq=12)["checkpoint_seq"] == 12


def test_someone_who_returns_is_not_linked_to_their_old_entries(system, chain, person):
    old = erase(system.admin, chain.path, person.id)

    expect(person.decide("resolve", chain.untouched), 200)

    first, second = expect(system.admin.get(f"{VIOLATIONS}/{chain.untouched}"), 200)["history"]
    assert first["subject"] == {"pseudonym": old}
    assert second["subject"]["identity_id_ref"] == person.id
    assert second["subject"]["pseudonym"] != old
    assert chain.verify(evidence=True)["ok"]
    assert erase(system.admin, chain.path, person.id) == second["subject"]["pseudonym"]
    assert chain.verify(evidence=True)["ok"]


def test_erasure_keeps_to_one_person_and_one_chain(system, chain, person):
    expect(person.get(VIOLATIONS), 200)

    erase(system.admin, chain.path, person.id)

    assert system.count("audit_subject_pii", "identity_id = %s AND chain_id = %s", person.id, PLATFORM_CHAIN) == 1
    assert system.count("node_integrity_violation", "acknowledged_by_subject = %s", system.admin.subject) == 1
    erase(system.admin, "/v1/platform/audit", person.id)
    assert tables_holding(system, person.id) == {"access_grant"}
    assert expect(system.admin.post("/v1/platform/audit/verify"), 200)["ok"]


def test_an_action_under_way_is_erased_too(system, chain, person):
    with connect(system.database_url) as holder, ThreadPoolExecutor(2) as threads:
        with holder.transaction():
            holder.execute("SELECT FROM plexsphere.node_integrity_violation FOR UPDATE")
            acting = threads.submit(person.decide, "acknowledge", chain.host_key)
            system.await_waiters(1)
            erasing = threads.submit(erase, system.admin, chain.path, person.id)
            system.await_waiters(2)
        expect(acting.result(), 200)
        erasing.result()

    assert tables_holding(system, person.id) == {"access_grant"}
    assert chain.verify(evidence=True)["ok"]


def test_nothing_is_erased_without_its_entry(system, chain, person):
    with system.failing("audit_entry"):
        expect(system.admin.post(f"{chain.path}/erase-identity", {"identity_id": person.id}), 500)

    assert tables_holding(system, person.id) == {"access_grant", "audit_subject_pii", "node_integrity_violation"}


def test_the_permission_and_the_status_are_settings(system, chain):
    auditor, body = system.person((f"domain:{chain.id}", "auditor")), {"identity_id": new_id()}
    system.configure(domain_erase_permission="manage", accepted_status=200)

    expect(auditor.post(f"{chain.path}/erase-identity", body), 403, "permission_denied")
    expect(system.admin.post(f"{chain.path}/erase-identity", body), 200)

    assert chain.verify()["ok"]

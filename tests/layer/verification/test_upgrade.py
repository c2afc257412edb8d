"""Where sealing begins on a chain that release 0.1.0 wrote."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from tamperline import upgrade
from tamperline.chain.actor import MIGRATION, Actor
from tamperline.db.connection import connect
from tamperline.fleet.placement import Placement
from tamperline.ids import uuid7
from tamperline.install import install
from tamperline.times import format_time, now
from tamperline.violations import intake
from tamperline.violations.batch import Batch
from tamperline.violations.report import Violation
from tests.support import stored
from tests.support.audit import Chain
from tests.support.system import FINGERPRINT, Caller, Node, expect, violation

RELEASE = Path(__file__).parents[2] / "data" / "v0.1.0"
RELEASED_APPEND = "SELECT plexsphere.append_audit_entry(%s, NULL)"
NO_SEAL = "the service did not write this entry here: it has no seal"


@pytest.fixture
def released(system, monkeypatch):
    """Without its checkpoints, so that new ones can be signed and the window before the first is open."""
    facts = stored.load(system, RELEASE, monkeypatch, with_bucket=False)
    system.db.execute("DELETE FROM audit_archive")
    chain = Chain.existing(system, facts["domain_id"])
    (row,) = system.rows("SELECT id::text, domain_id::text, project_id::text, resource_id::text FROM nodes")
    chain.node, chain.length = Node(Caller(system, facts["node_key"]), **row), len(facts["entries"])
    return chain


@pytest.fixture
def upgraded(system, released):
    stored.upgrade(system)
    return released


@pytest.mark.long
def test_the_upgrade_records_the_tables_once_and_where_sealing_begins_outside_the_database(system, upgraded):
    stored.upgrade(system)
    system.deliver_receipts()

    added = [(each["relation"], each["object_type"]) for each in system.entries(upgraded.id)[upgraded.length :]]
    assert added == [("audit.seal", "audit-archive"), ("audit.record", "domain"), ("audit.record", "node")]
    assert upgraded.objects("sealed") == [f"sealed/{upgraded.id}/000000/{upgraded.length + 1:020}"]
    expect(upgraded.node.report(), 202)
    upgraded.assert_sound()

    upgraded.sql("UPDATE node_key SET revoked_at = now()")
    assert upgraded.found()[:2] == ("evidence_altered", upgraded.length + 3)


@pytest.mark.long
def test_an_entry_without_a_seal_after_the_upgrade(upgraded):
    seq = upgraded.append_as_owner(upgraded.forged("node.delete", "node:x"))

    assert upgraded.found() == ("entry_altered", seq, NO_SEAL)


@pytest.mark.long
@pytest.mark.parametrize("was_signed", [False, True])
def test_the_beginning_cannot_be_moved_behind_a_forged_entry_or_taken_away(upgraded, was_signed):
    if was_signed:
        upgraded.sign()
    sealed = [upgraded.bytes_of(upgraded.length + more) for more in (1, 2, 3)]
    upgraded.cut(upgraded.length)
    seq = upgraded.append_as_owner(upgraded.forged("node.delete", "node:x"))
    expected = ("entry_altered", seq if was_signed else 1)
    assert upgraded.finding() == expected

    for canonical in sealed:
        upgraded.append_as_owner(canonical)

    assert upgraded.finding() == expected


@pytest.mark.long
@pytest.mark.parametrize("chain_fixture", ["upgraded", "chain"])
def test_an_upgrade_that_the_owner_has_run_again_blesses_nothing(system, request, chain_fixture):
    chain = request.getfixturevalue(chain_fixture)
    system.db.execute(
        "INSERT INTO access_grant VALUES (%s, 'admin', %s)", (f"domain:{chain.id}", system.person().subject)
    )

    with system.db.transaction():
        upgrade.begin_sealing(system.db, Actor("system:migrate", "again", system.pepper))

    assert chain.found()[2].startswith("the upgrade ran a second time")


@pytest.mark.long
@pytest.mark.parametrize("chain_fixture", ["upgraded", "chain"])
def test_a_record_that_the_owner_keeps_from_a_failed_upgrade_blesses_nothing(system, request, chain_fixture):
    chain = request.getfixturevalue(chain_fixture)
    grant, length = (f"domain:{chain.id}", "admin", system.person().subject), len(system.entries(chain.id))
    system.db.execute("INSERT INTO access_grant VALUES (%s, %s, %s)", grant)
    with system.db.transaction(force_rollback=True):
        upgrade.begin_sealing(system.db, Actor("system:migrate", "again", system.pepper))
        record = chain.bytes_of(length + 2)
        (row,) = system.rows("SELECT generation, seal FROM access_grant WHERE subject = %s", grant[2])

    system.db.execute(
        "UPDATE access_grant SET generation = %s, seal = %s WHERE subject = %s", (*row.values(), grant[2])
    )
    chain.append_as_owner(record)

    assert chain.found()[1:] == (length + 1, "the upgrade ran a second time, and recorded the tables as they then were")


@pytest.mark.long
def test_a_function_that_is_not_upgraded_yet_cannot_write(system, upgraded):
    login = json.loads(system.rig.secrets["IngestLogin"])

    with (
        connect(make_conninfo(system.database_url, user=login["username"], password=login["password"])) as db,
        pytest.raises(psycopg.errors.UndefinedFunction),
    ):
        db.execute(RELEASED_APPEND, (upgraded.forged("node.update", "node:x"),))

    upgraded.assert_sound()


@pytest.mark.long
def test_an_entry_that_waits_for_the_upgrade_is_not_stored_without_a_seal(system, released):
    with ThreadPoolExecutor(1) as thread, connect(system.database_url) as owner, connect(system.database_url) as db:
        with owner.transaction():
            install(owner, {}, first_admin=None, may_be_new=False, actor=Actor(MIGRATION, "upgrade", system.pepper))
            waiting = thread.submit(db.execute, RELEASED_APPEND, (released.forged("node.update", "node:x"),))
            system.await_waiters()
        with pytest.raises(psycopg.Error, match="has no head"):
            waiting.result()

    stored.upgrade(system)
    released.assert_sound()


@pytest.mark.long
def test_a_report_that_is_resent_across_the_upgrade_is_stored_once(system, released):
    node = released.node
    placement = Placement(node.id, node.resource_id, node.project_id, node.domain_id)
    reported = Violation("ssh_host_key", "inotify", "plexd", None, None, FINGERPRINT, None)
    batch = Batch(uuid7(), placement, now(), [reported])
    sent = intake.arguments(system.db, batch, Actor(f"node:{node.id}", "old", system.pepper), "once")
    as_released = json.dumps(json.loads(sent.canonical) | {"detail": {}}, separators=(",", ":")).encode()
    query = "SELECT record_violation_batch(%s, %s, %s, %s, %s, %s)"
    system.db.execute(query, sent._replace(canonical=as_released)[:6])
    stored.upgrade(system)
    before = system.count("node_integrity_violation")

    answer = expect(node.report(violation(kind="ssh_host_key"), headers={"Idempotency-Key": "once"}), 202)

    assert (answer["accepted_at"], system.count("node_integrity_violation")) == (format_time(batch.reported_at), before)
    system.deliver_receipts()
    released.assert_sound()


@pytest.mark.long
def test_a_restore_to_before_the_upgrade_is_upgraded_and_accepted(system, upgraded, monkeypatch):
    expect(upgraded.node.report(), 202)
    system.deliver_receipts()
    stored.load(system, RELEASE, monkeypatch, with_bucket=False)
    system.db.execute("DELETE FROM audit_archive")
    stored.upgrade(system)
    assert not upgraded.verify()["ok"]

    for path in (upgraded.path, "/v1/platform/audit"):
        expect(system.admin.post(f"{path}/restore", {"reason": "back to the release"}), 201)

    system.deliver_receipts()
    upgraded.assert_sound()

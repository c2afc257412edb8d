"""The job keeps only what is live, and reads only what is new. That hides nothing."""

import json
from datetime import UTC, datetime, timedelta
from itertools import product

import pytest

from tamperline.verification.tables import recorded_facts, table_check
from tamperline.verification.tables.recorded_facts import LiveFacts
from tamperline.verification.tables.replay import FORGOTTEN, Replay
from tests.support import past
from tests.support.system import Caller, expect

TOKENS = "/v1/fleet/enrolment-tokens"
UNRECORDED, DIFFERENT, GONE = "not on the chain", "not what the chain records", "removed or revoked in the database"
LONG_AGO = "now() - interval '1 year'"


def kept(chain):
    system = chain.system
    return json.load(system.s3.get_object(Bucket=f"{system.bucket}-progress", Key=f"facts/{chain.id}.json")["Body"])


def used_token(system, chain):
    token = expect(system.admin.post(TOKENS, {"domain_id": chain.id, "max_uses": 2, "expires_in_seconds": 600}), 201)
    expect(Caller(system, token["token"]).post("/v1/enrol", {"name": "web-1"}), 201)
    return token["id"]


@pytest.mark.long
def test_a_change_to_what_has_ended_is_found_after_the_job_has_forgotten_it(system, chain):
    past.add_ended_nodes(system, chain.id, 1)
    past.add_ended_tokens_and_approvals(system, chain.id, 1)
    expect(system.admin.delete(f"{TOKENS}/{used_token(system, chain)}"), 204)
    assert system.run_scheduled_job()["divergent"] == []
    assert sorted(each.partition(":")[0] for each in kept(chain)["facts"]) == ["domain", "node", "node"]
    retired, new = "WHERE state = 'retired'", "gen_random_uuid(), :chain, :chain"
    deleted = "(SELECT object_id::uuid FROM audit_entry WHERE relation = 'node.delete'), :chain, :chain"
    changes = [
        (f"UPDATE nodes SET name = 'other' {retired}", "the record of node", DIFFERENT),
        (f"DELETE FROM nodes {retired}", "the record of node", GONE),
        (f"UPDATE nodes SET state = 'healthy', retired_at = NULL {retired}", "the retirement of node", GONE),
        ("UPDATE node_key SET revoked_at = NULL", "the key of node", UNRECORDED),
        (f"INSERT INTO nodes VALUES ({new}, :chain, '', {LONG_AGO}, 0, 'retired', now())", "the record", UNRECORDED),
        (f"INSERT INTO nodes VALUES ({deleted}, :chain, '', now(), 0, 'retired', now())", "the record", UNRECORDED),
        ("UPDATE enrolment_token SET revoked_at = NULL", "the revocation of enrolment token", GONE),
        ("UPDATE enrolment_token SET uses = 0", "the count of uses", DIFFERENT),
        ("UPDATE enrolment_token SET max_uses = 9", "the record of enrolment token", DIFFERENT),
        ("DELETE FROM enrolment_token", "the record of enrolment token", GONE),
        (f"INSERT INTO enrolment_token VALUES ({new}, sha256(''), {LONG_AGO}, now(), 1)", "the record", UNRECORDED),
        (
            f"INSERT INTO approval VALUES (gen_random_uuid(), :chain, '', {LONG_AGO}, now(), 0, '')",
            "no entry vouches for approval",
            "",
        ),
    ]
    changed = ("nodes", "node_count", "node_key", "enrolment_token", "approval")
    for table in changed:
        system.db.execute(f"CREATE TEMP TABLE true_{table} AS TABLE {table}")

    for statement, what, how in changes:
        chain.sql(statement)
        detail = chain.verify(evidence=True).get("detail", "")
        assert (detail.startswith(what), detail.endswith(how)) == (True, True), (statement, detail)
        with system.db.transaction():
            system.db.execute("SET LOCAL session_replication_role = replica")  # so that nothing cascades
            for table in changed:
                system.db.execute(f"DELETE FROM {table}; INSERT INTO {table} TABLE true_{table}")
    chain.assert_sound()


@pytest.mark.long
def test_a_retired_node_that_is_changed_is_told_once_and_its_revived_key_does_not_work(system, chain):
    expect(system.admin.post(f"/v1/fleet/nodes/{chain.node.id}/retire"), 200)
    system.run_scheduled_job()
    chain.sql("UPDATE node_key SET revoked_at = NULL")

    expect(chain.node.report(), 401)
    expect(chain.node.heartbeat(), 401)
    assert [system.run_scheduled_job()["divergent"] for _ in range(3)].count([chain.id]) >= 2
    assert [each["detail-type"] for each in system.events()] == ["audit_chain_divergence"]


@pytest.mark.long
def test_a_node_that_is_renamed_and_reinstated_after_it_was_forgotten_is_held_to_its_last_name(system, chain):
    node, path = chain.node, f"/v1/fleet/nodes/{chain.node.id}"
    ids = {"domain_id": chain.id, "project_id": node.project_id, "resource_id": node.resource_id}
    for change in (
        lambda: system.admin.post(f"{path}/retire"),
        lambda: system.admin.put(path, ids | {"name": "new"}),
        lambda: system.admin.post(f"{path}/reinstate"),
    ):
        expect(change(), 200)
        assert chain.verify(evidence=True)["ok"]
        assert system.run_scheduled_job()["divergent"] == []

    chain.sql("UPDATE nodes SET name = NULL")

    assert chain.found()[2].endswith(DIFFERENT)


@pytest.mark.long
def test_a_token_that_has_expired_is_forgotten_and_still_checked(system, chain, monkeypatch):
    token = f"enrolment_token:{used_token(system, chain)}"
    system.run_scheduled_job()
    assert token in kept(chain)["facts"]
    for module in (recorded_facts, table_check):
        monkeypatch.setattr(module, "now", lambda: datetime.now(UTC) + timedelta(days=1))
    expect(chain.node.report(), 202)

    chain.assert_sound()
    assert token not in kept(chain)["facts"]
    chain.sql("UPDATE enrolment_token SET uses = 0")
    assert chain.found()[2].endswith(DIFFERENT)


@pytest.mark.long
@pytest.mark.parametrize("hiding", ["relation = 'other'", "canonical_bytes = 'other'", "seq = 99"])
def test_a_revocation_that_is_hidden_while_the_job_takes_it_in_is_not_lost(system, chain, monkeypatch, hiding):
    system.run_scheduled_job()
    expect(system.admin.delete(f"/v1/fleet/nodes/{chain.node.id}/key"), 204)
    expect(chain.node.report(), 401)
    expect(system.admin.decide("acknowledge", chain.untouched), 200)
    chain.sql("CREATE TEMP TABLE hidden AS SELECT * FROM audit_entry WHERE relation = 'node.key.revoke'")
    chain.sql("UPDATE node_key SET revoked_at = NULL")
    keep_up = LiveFacts.keep_up

    def hide_first(self, *args):
        if str(self.anchors.chain_id) == chain.id:
            chain.sql(f"UPDATE audit_entry SET {hiding} WHERE relation = 'node.key.revoke'")
        keep_up(self, *args)

    with monkeypatch.context() as patch:
        patch.setattr(LiveFacts, "keep_up", hide_first)
        system.run_scheduled_job()
    chain.sql("DELETE FROM audit_entry WHERE entry_hash = (SELECT entry_hash FROM hidden)")
    chain.sql("INSERT INTO audit_entry TABLE hidden")

    assert system.run_scheduled_job()["divergent"] == [chain.id]
    assert (
        chain.verify(evidence=True)["detail"] == f"the key of node {chain.node.id} is in the database, but {UNRECORDED}"
    )


@pytest.mark.long
def test_what_was_kept_does_not_outlive_a_restore(system, chain):
    node = system.node(chain.id)
    system.run_scheduled_job()
    chain.cut(9)
    chain.sql(f"DELETE FROM nodes WHERE id = '{node.id}'")
    expect(system.admin.post(f"{chain.path}/restore", {"reason": "restored"}), 201)
    system.node(chain.id)

    chain.assert_sound()
    assert f"node:{node.id}" not in kept(chain)["facts"]


@pytest.mark.long
def test_without_time_the_facts_are_kept_a_step_a_run_and_checked_whole_meanwhile(system, chain, monkeypatch):
    monkeypatch.setattr(recorded_facts, "ENTRIES_PER_STEP", 3)
    keep_up, lengths = LiveFacts.keep_up, []
    monkeypatch.setattr(LiveFacts, "keep_up", lambda self, db, verified, _: keep_up(self, db, verified, lambda: 0))
    chain.sql("UPDATE node_key SET revoked_at = now()")

    for _ in range(3):
        assert system.run_scheduled_job()["divergent"] == [chain.id]
        lengths.append(kept(chain)["length"])

    assert lengths == [3, 6, 9]


@pytest.mark.parametrize(
    "acts",
    [
        "enrol key.issue key.revoke retire update reinstate key.issue",
        "enrol retire key.revoke retire reinstate",  # repairs of a revived key and of an undone retirement
        "enrol retire reinstate update retire update",
        "enrol retire delete enrol key.issue",
    ],
)
def test_it_does_not_matter_when_what_has_ended_is_forgotten(acts):
    def live_facts(forgets):
        replay = Replay()
        for seq, (act, forget) in enumerate(zip(acts.split(), forgets, strict=True), 1):
            detail = {"project_id": "p", "resource_id": "r", "name_seal": str(seq)}
            detail |= {"key": str(seq)} if act == "key.issue" else {}
            replay.apply(seq, {"relation": f"node.{act}", "object_type": "node", "object_id": "a", "detail": detail})
            if forget:
                replay.forget_ended(datetime.now(UTC))
        replay.forget_ended(datetime.now(UTC))
        return replay.facts.get("node:a", {})

    whole = live_facts([False] * len(acts.split()))

    assert bool(whole) != acts.endswith("retire update")
    for forgets in product([False, True], repeat=len(acts.split())):
        facts = live_facts(forgets)
        if facts.get("enrolment", [None])[0] == FORGOTTEN:  # which is then looked up
            facts["enrolment"] = whole["enrolment"]
        assert facts == whole, forgets

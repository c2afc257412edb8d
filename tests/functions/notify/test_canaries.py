"""A canary tells nobody, and nothing else can pass for one."""

import pytest

from tests.support import canary
from tests.support.audit import Chain
from tests.support.canary import DOMAIN, IDS, NODE, Wiring
from tests.support.marks import quick_for
from tests.support.system import PLATFORM_CHAIN, expect, new_id, violation


@pytest.fixture
def wiring(system):
    return Wiring(system)


def told(wiring):
    wiring.turn()
    return [each["detail-type"] for each in wiring.mails()]


@pytest.mark.parametrize("runs", quick_for({"two runs": [1, 1], "many runs": [1, 1, 5, 1]}, "two runs"))
@pytest.mark.long
def test_each_canary_gets_its_message_at_once_however_many_came_before(system, wiring, listen, runs):
    system.configure(notify_delay_seconds=600)
    node, team = canary.node(system), listen(DOMAIN)

    for together in runs:
        ids = [node.violation_id(**canary.fields()) for _ in range(together)]
        assert [set(expect(system.admin.get(f"/v1/canaries/{each}"), 200)) for each in ids] == [{"event_id"}] * together
        assert told(wiring) == []
        for each in ids:
            assert {"event_received_at", "message_made_at"} < set(expect(system.admin.get(f"/v1/canaries/{each}"), 200))

    assert team.hear(after=3600) == []
    assert system.count("node_integrity_violation", "status <> 'resolved'") == system.count("told") == 0
    Chain.existing(system, DOMAIN).assert_sound()
    system.pass_notify_time(31 * 86400)
    system.invoke("NotifyFunction", {"sweep": True})
    assert system.count("incident") == 0


@pytest.mark.parametrize(
    "entries", quick_for({"alone": [violation()], "beside a canary": [canary.entry(), violation()]}, "beside a canary")
)
def test_anything_else_from_the_canarys_node_is_told_and_stays_open(system, wiring, listen, entries):
    node, team = canary.node(system), listen(DOMAIN)

    expect(node.report(*entries), 202)

    assert told(wiring) == ["integrity_alert"]
    assert [group["artifact_id"] for each in team.new() for group in each["groups"]] == ["plexd"]
    assert system.rows("SELECT artifact_id FROM node_integrity_violation WHERE status = 'open'") == [
        {"artifact_id": "plexd"}
    ]


def test_no_name_or_label_makes_a_canary(system, wiring, listen):
    node = system.node(system.domain("tamperline-doctor"), project_id=DOMAIN, name="canary")
    team = listen(node.domain_id)

    violation_id = node.violation_id(**canary.fields())

    assert told(wiring) == ["integrity_alert"]
    assert [each["news"] for each in team.new()] == ["new"]
    assert system.count("node_integrity_violation", "status = 'open'") == 1
    expect(system.admin.get(f"/v1/canaries/{violation_id}"), 404, "integrity_violation_not_found")


def test_no_host_gets_into_the_doctors_domain_and_its_node_into_no_other(system):
    other = system.domain()
    expect(system.admin.put(f"/v1/fleet/domains/{DOMAIN}", {"slug": "doctor"}), 201)
    terms = {"domain_id": DOMAIN, "expires_in_seconds": 60, "max_uses": 1}

    for response in (
        system.admin.put(f"/v1/fleet/nodes/{new_id()}", IDS),
        system.admin.post("/v1/fleet/nodes", {"domain_id": DOMAIN, "nodes": [{"name": "web-1"}]}),
        system.admin.post("/v1/fleet/enrolment-tokens", terms),
        system.admin.put(f"/v1/fleet/nodes/{NODE}", IDS | {"domain_id": other}),
        system.admin.post("/v1/fleet/nodes", {"domain_id": other, "nodes": [{"id": NODE}]}),
    ):
        expect(response, 409, "node_domain_conflict")
    assert system.count("nodes") == 0


@pytest.mark.long
def test_an_alert_that_the_owner_marks_as_a_canary_is_a_finding(system, wiring, node):
    expect(node.report(), 202)
    system.db.execute("""UPDATE outbox_events SET payload = payload || '{"canary": true}'""")
    system.relay()

    assert "never left" in Chain.existing(system, node.domain_id).found()[2]
    assert {each["detail-type"] for each in wiring.mails()} == {"audit_chain_divergence"}


@pytest.mark.long
def test_a_violation_that_the_owner_has_resolved_as_a_canary_is_a_finding(system, wiring, node):
    canary.node(system)
    node.violation_id()
    disguise = "UPDATE node_integrity_violation SET domain_id = %s, node_id = %s, artifact_id = %s"
    system.db.execute(disguise, (DOMAIN, NODE, canary.fields()["artifact_id"]))
    system.db.execute("SELECT rebuild_findings(%s), rebuild_findings(%s)", (node.domain_id, DOMAIN))
    system.notify()
    system.relay()
    system.db.execute(disguise, (node.domain_id, node.id, "plexd"))

    assert system.count("node_integrity_violation", "status = 'resolved'") == 1
    assert Chain.existing(system, node.domain_id).found()[0] == "evidence_altered"


@pytest.mark.long
def test_a_divergence_in_the_doctors_domain_is_told_to_the_platform(system, wiring, listen, telemetry):
    platform = listen(PLATFORM_CHAIN)
    expect(canary.node(system).report(canary.entry()), 202)
    assert told(wiring) == []
    system.db.execute("DELETE FROM audit_entry WHERE chain_id = %s AND seq = 5", (DOMAIN,))

    assert system.run_scheduled_job()["divergent"] == [DOMAIN]

    assert set(told(wiring)) == {"audit_chain_divergence"}
    assert {(each["news"], each["chain"]["id"]) for each in platform.new()} == {("divergence", DOMAIN)}
    assert telemetry.metric("ChainDivergences") > 0


def test_a_replaced_key_raises_its_alarm_unless_it_brings_only_a_canary(system, node, telemetry):
    replaced = canary.node(system)
    canary.node(system)
    expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}/key"), 204)

    expect(replaced.report(canary.entry()), 401, "nsk_revoked")
    assert telemetry.metric("RevokedKeyUses") == 0

    expect(replaced.report(canary.entry(), violation()), 401, "nsk_revoked")
    expect(replaced.caller.post(replaced.path, content="{"), 401, "nsk_revoked")
    expect(node.report(canary.entry()), 401, "nsk_revoked")
    assert telemetry.metric("RevokedKeyUses") == 3


def test_the_sweep_revokes_the_canarys_key_after_a_minute_and_no_other(system, node):
    own = canary.node(system)
    system.sweep()
    assert own.shown["has_key"]

    system.db.execute("UPDATE node_key SET created_at = created_at - interval '61 seconds'")
    system.sweep()

    assert (own.shown["has_key"], node.shown["has_key"]) == (False, True)
    assert system.last_entry(DOMAIN, "relation") == ("node.key.revoke",)
    Chain.existing(system, DOMAIN).assert_sound()

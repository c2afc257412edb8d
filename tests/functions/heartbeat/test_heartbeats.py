"""POST /v1/nodes/{id}/heartbeat"""

from datetime import UTC, datetime, timedelta

import pytest

from tamperline.db.connection import connect
from tests.support.policies import set_policy
from tests.support.system import Caller, checksum, expect, new_id

PLEXD = {
    "client_now": "2026-05-28T10:15:30.123456789+02:00",
    "binary_checksum": checksum("plexd"),
    "binary_version": "1.4.2",
    "nat_summary": {"type": "cone", "ports": [1, 2]},
}


def test_plexds_heartbeat_makes_a_node_healthy_and_is_on_no_chain(system, node):
    assert (node.shown["state"], "last_seen_at" in node.shown) == ("never_seen", False)
    entries = system.count("audit_entry")

    answer = expect(node.heartbeat(**PLEXD), 200)

    assert answer == {"accepted_at": answer["accepted_at"], "reconcile": False, "rotate_keys": False}
    assert abs(datetime.fromisoformat(answer["accepted_at"]) - datetime.now(UTC)) < timedelta(minutes=1)
    (listed,) = system.admin.all("/v1/fleet/nodes")
    for shown in (node.shown, listed):
        assert [shown[name] for name in ("state", "last_seen_at", "agent_version")] == [
            "healthy",
            answer["accepted_at"],
            "1.4.2",
        ]
    assert (system.count("audit_entry"), system.count("outbox_events")) == (entries, 0)


def test_every_field_is_optional_and_no_clock_is_too_wrong(node):
    expect(node.heartbeat(binary_version="2\0"), 200)
    clocks = ("0001-01-01T00:00:00+14:00", "1970-01-01T00:00:00Z", "9999-12-31T23:59:60-12:00", "0000-00-00T00:00:00Z")

    for body in [{}, dict.fromkeys(PLEXD), {"binary_checksum": "", "client_now": ""}]:
        expect(node.heartbeat(**body), 200)
    for clock in clocks:
        expect(node.heartbeat(client_now=clock), 200)
    expect(node.caller.post(f"/v1/nodes/{node.id.upper()}/heartbeat"), 200)

    assert node.shown["agent_version"] == r"2\u0000"


def test_a_malformed_heartbeat_names_its_fault_and_does_not_count(node):
    for name, value in [
        *(("interval_seconds", each) for each in (9, 0, -10, 10**30, 30.5, "30", True)),
        ("client_now", "yesterday"),
        ("binary_checksum", "ab" * 32),
        ("binary_checksum", "größe"),
        ("binary_version", "v" * 129),
        ("nat_summary", []),
        ("intervall", 30),
    ]:
        assert name in expect(node.heartbeat(**{name: value}), 400, "malformed_heartbeat_request")["detail"]

    assert node.shown["state"] == "never_seen"


def test_the_gates_answer_in_ingests_order_and_none_of_them_writes(system, node):
    other, revoked = system.node(), system.node()
    expect(system.admin.delete(f"/v1/fleet/nodes/{revoked.id}/key"), 204)
    guess = Caller(system, node.caller.token[:-4] + "AAAA")
    own, foreign, huge = f"/v1/nodes/{node.id}/heartbeat", f"/v1/nodes/{other.id}/heartbeat", b"x" * 40000
    entries = system.count("audit_entry")

    for caller in (system.anonymous, system.admin, guess, revoked.caller):
        expect(caller.post(foreign, content=huge), 401, "nsk_revoked")
    expect(guess.post(own, {}), 401, "nsk_revoked")
    expect(revoked.heartbeat(), 401, "nsk_revoked")
    expect(node.caller.post(foreign, content=huge), 403, "node_id_mismatch")
    expect(node.caller.post(f"/v1/nodes/{new_id()}/heartbeat", {}), 403, "node_id_mismatch")
    expect(node.caller.post(own, content=huge), 413, "heartbeat_body_too_large")

    assert (system.count("node_heartbeat"), system.count("audit_entry")) == (0, entries)


def test_the_answer_names_the_version_of_the_domains_policy(system, node):
    assert "policy_version" not in expect(node.heartbeat(), 200)

    set_policy(system, node.domain_id, 'paths = ["/etc"]')

    assert expect(node.heartbeat(), 200)["policy_version"] == 1


def test_a_warm_heartbeat_takes_one_round_trip(system, node, tmp_path):
    expect(node.heartbeat(), 200)

    assert system.round_trips("HeartbeatFunction", lambda: expect(node.heartbeat(**PLEXD), 200), tmp_path) == 1


@pytest.mark.parametrize("held", ["audit_chain", "node_heartbeat"])
def test_heartbeats_and_reports_wait_for_none_of_each_others_locks(system, node, held):
    expect(node.heartbeat(), 200)

    with connect(system.database_url) as holder, holder.transaction():
        holder.execute(f"SELECT FROM plexsphere.{held} FOR UPDATE")
        holder.execute(f"SELECT FROM plexsphere.nodes FOR {'KEY SHARE' if held == 'audit_chain' else 'NO KEY UPDATE'}")

        assert (node.heartbeat() if held == "audit_chain" else node.report()).is_success


def test_heartbeats_have_executions_of_their_own(system):
    routes = ("heartbeat", "integrity-violations")
    heartbeat, ingest = (system.router.match("POST", f"/v1/nodes/x/{route}").function for route in routes)

    assert heartbeat != ingest
    assert all(system.rig.template.functions[name].concurrency for name in (heartbeat, ingest))

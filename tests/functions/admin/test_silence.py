"""The sweep that notices silent nodes, and what keeps our own outages from counting against them."""

import pytest

from tamperline.db.connection import connect
from tamperline.fleet import silence
from tamperline.telemetry import JobFailed
from tests.support import wire
from tests.support.audit import prefix
from tests.support.system import at_once, expect


@pytest.fixture(autouse=True)
def while_the_sweep_waits(system, monkeypatch):
    """What happens meanwhile. The wait itself takes no time."""
    jobs = []

    def wait(seconds):
        system.pass_time(seconds, watching=False)
        for job in jobs:
            job()

    monkeypatch.setattr(silence, "sleep", wait)
    return jobs


def announced(system):
    system.relay()
    events = sorted(system.events(), key=lambda event: event["detail"]["event_id"])
    return [(event["detail-type"], event["detail"]["node_id"]) for event in events]


def state_after(system, node, seconds, **options):
    system.pass_time(seconds, **options)
    system.sweep()
    return node.shown["state"]


@pytest.mark.parametrize(
    ("body", "allowed"), [({}, 900), ({"interval_seconds": 10}, 30), ({"interval_seconds": 3600}, 10800)]
)
def test_a_node_is_silent_after_three_intervals_or_fifteen_minutes(system, node, body, allowed):
    expect(node.heartbeat(interval_seconds=86400), 200)
    expect(node.heartbeat(**body), 200)

    assert state_after(system, node, allowed - 9) == "healthy"
    assert state_after(system, node, 10) == "silent"


def test_silence_and_return_are_each_announced_once_with_an_entry(system, telemetry):
    node, never_seen = system.node(name="web-1"), system.node()
    seen_at = expect(node.heartbeat(), 200)["accepted_at"]
    system.db.execute("UPDATE node_heartbeat SET due_at = last_seen_at")
    system.pass_time(0)
    system.rig.wakes.clear()

    at_once(system.sweep, system.sweep)
    system.sweep()

    system.relay()
    (event,) = system.events()
    assert (event["detail-type"], system.rig.wakes) == ("node_silent", ["RelayFunction"])
    assert (
        event["detail"].items() >= {"node_name": "web-1", "domain_id": node.domain_id, "last_seen_at": seen_at}.items()
    )
    assert system.last_entry(node.domain_id, "relation", "object_id") == ("node.silent", node.id)
    assert telemetry.metric("NodesGoneSilent") == 1

    expect(node.heartbeat(), 200)
    assert node.shown["state"] == "healthy"
    system.sweep()
    system.sweep()

    assert announced(system) == [("node_returned", node.id)]
    assert [entry["relation"] for entry in system.entries(node.domain_id)[-2:]] == ["node.silent", "node.returned"]
    assert state_after(system, never_seen, 10**6) == "never_seen"
    assert expect(system.admin.post(f"{prefix(node.domain_id)}/verify", {"evidence": True}), 200)["ok"]


def test_a_node_that_returns_and_falls_silent_between_two_sweeps_raises_both(system, node):
    for _ in range(2):
        expect(node.heartbeat(interval_seconds=10), 200)
        assert state_after(system, node, 31) == "silent"

    assert [kind for kind, _ in announced(system)] == ["node_silent", "node_returned", "node_silent"]


def test_revoking_a_key_does_not_end_the_watch(system, node):
    expect(node.heartbeat(), 200)
    expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}/key"), 204)

    assert state_after(system, node, 901) == "silent"


def test_time_without_sweeps_does_not_count_but_the_time_around_it_does(system, node, telemetry):
    expect(node.heartbeat(), 200)
    assert state_after(system, node, 600) == "healthy"

    assert state_after(system, node, 86400, watching=False) == "healthy"
    assert telemetry.metric("FleetWatched") == 1

    assert state_after(system, node, 280) == "healthy"
    assert state_after(system, node, 21) == "silent"


def test_a_node_heard_at_the_end_of_a_long_outage_gets_no_credit_for_it(system, node):
    system.pass_time(86400, watching=False)
    expect(node.heartbeat(), 200)
    system.sweep()

    assert state_after(system, node, 920) == "silent"


@pytest.mark.parametrize(("outage", "state"), [("none", "silent"), ("database", "healthy"), ("restart", "healthy")])
@pytest.mark.long
def test_an_outage_between_two_sweeps_does_not_count(system, node, outage, state):
    other = system.node()
    expect(node.heartbeat(interval_seconds=10), 200)
    system.pass_time(0)
    if outage == "database":
        with system.failing("node_heartbeat", "UPDATE"):
            expect(node.heartbeat(interval_seconds=10), 500)
        expect(other.heartbeat(), 200)
    elif outage == "restart":
        assert system.rig.install(system.variables("MigrateFunction"))["Status"] == "SUCCESS"

    assert state_after(system, node, 55, watching=False) == state
    assert state_after(system, node, 55, watching=False) == "silent"


def test_an_unseen_outage_shorter_than_a_minute_silences_no_node_that_is_alive(system, while_the_sweep_waits):
    alive, dead, slower = (system.node() for _ in range(3))
    for node, interval in ((alive, 10), (dead, 10), (slower, 20)):
        expect(node.heartbeat(interval_seconds=interval), 200)
    while_the_sweep_waits.append(lambda: expect(alive.heartbeat(interval_seconds=10), 200))

    assert state_after(system, alive, 65) == "healthy"

    assert announced(system) == [("node_silent", dead.id)]
    assert state_after(system, slower, 48) == "silent"


def test_while_heartbeats_do_not_get_through_nobody_is_silent(system, node, front, telemetry):
    expect(node.heartbeat(interval_seconds=10), 200)
    system.pass_time(0)

    for status, url in [(503, front.url), (429, front.url), (None, wire.dead_url())]:
        front.before = lambda _, status=status: (status, {}, b"")
        system.pass_time(60, watching=False)
        system.sweep(api_url=url)
    front.before = lambda _: None
    system.sweep(api_url=front.url)

    assert (node.shown["state"], announced(system), telemetry.metric("FleetWatched")) == ("healthy", [], 0)
    system.pass_time(60, watching=False)
    system.sweep(api_url=front.url)
    assert (announced(system), telemetry.metric("FleetWatched")) == ([("node_silent", node.id)], 1)


def test_one_failed_probe_is_enough_to_discount_its_minute(system, node, front):
    expect(node.heartbeat(interval_seconds=10), 200)
    system.pass_time(0)
    system.pass_time(40, watching=False)

    system.sweep(api_url=wire.dead_url())
    system.sweep(api_url=front.url)

    assert node.shown["state"] == "healthy"


def test_a_whole_fleet_that_stops_is_announced_and_a_failing_domain_holds_up_no_other(system, monkeypatch, telemetry):
    monkeypatch.setattr(silence, "CHUNK", 2)
    stuck, free = ([system.node(domain_id) for _ in range(3)] for domain_id in (system.domain(), system.domain()))
    for node in stuck + free:
        expect(node.heartbeat(), 200)
    system.pass_time(901)

    with system.failing("audit_entry", when=f"NEW.chain_id = '{stuck[0].domain_id}'"):
        system.sweep()

    assert set(announced(system)) == {("node_silent", node.id) for node in free}
    assert (stuck[0].shown["state"], telemetry.metric("FleetWatched")) == ("healthy", 0)
    system.sweep()
    assert set(announced(system)) == {("node_silent", node.id) for node in stuck}


def test_a_heartbeat_under_way_wins_against_the_sweep(system, node):
    expect(node.heartbeat(), 200)
    system.pass_time(901)

    with connect(system.database_url) as heartbeat, heartbeat.transaction():
        heartbeat.execute("UPDATE plexsphere.node_heartbeat SET due_at = now() + '15 minutes'")
        system.sweep()

    assert state_after(system, node, 0) == "healthy"


def test_the_watch_goes_on_while_spicedb_is_down(system, node, spicedb):
    expect(node.heartbeat(), 200)
    system.pass_time(901)
    spicedb.stop()

    with pytest.raises(JobFailed, match="SpiceDB"):
        system.sweep()

    assert announced(system) == [("node_silent", node.id)]

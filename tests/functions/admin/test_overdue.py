"""Nodes whose heartbeats go on while their scan records stop."""

from datetime import timedelta
from types import SimpleNamespace

import pytest

from tamperline.fleet import outages
from tests.support.hosts import Token
from tests.support.scans import SETUP, Scanner
from tests.support.system import expect

MINUTE, HOUR = 60, 3600
long = pytest.mark.long


class Hourly:
    def __init__(self, system, domain_id, **terms):
        self.system, self.token = system, Token(system, domain_id, **terms)
        self.host = self.token.host()
        node = SimpleNamespace(caller=self.host, id=self.host.node_id)
        self.agent = Scanner(node, machine=node.id)
        self.record = self.agent.scan
        self.beat()
        self.record()

    def beat(self, interval=HOUR):
        expect(self.host.heartbeat(interval_seconds=interval), 200)

    def wait(self, seconds, **options):
        """The time of the last scan stays once it may have been told, as it would if time really passed."""
        self.system.pass_time(seconds, **options)
        put_back = "UPDATE node_heartbeat SET scanned_at = scanned_at + %s WHERE scans = 'overdue' OR watch <> 'on'"
        self.system.db.execute(put_back, (timedelta(seconds=seconds),))

    def state_after(self, seconds, **options):
        self.wait(seconds, **options)
        self.system.sweep()
        return self.host.shown["state"]

    def only_beat(self, hours):
        for _ in range(hours):
            self.wait(HOUR)
            self.beat()
        return self.state_after(0)


@pytest.fixture
def domain_id(system):
    return system.domain("prod")


@pytest.fixture
def scanner(system, domain_id):
    return Hourly(system, domain_id, allows_succession=True)


@pytest.fixture
def hook(domain_id, listen, telemetry):
    yield listen(domain_id)
    assert telemetry.metric("NotifyFailures") == 0


def news(hook):
    """The schedule looks even if the chain has not grown."""
    hook.system.pass_notify_time(HOUR)
    hook.system.invoke("NotifyFunction", {"sweep": True})
    return [each["news"] for each in hook.new()]


def events(system):
    system.relay()
    return [each["detail-type"] for each in sorted(system.events(), key=lambda each: each["detail"]["event_id"])]


def test_a_node_that_only_beats_is_overdue_and_told_once_until_its_next_record(system, domain_id, scanner, hook):
    plexd = system.node(domain_id)
    expect(plexd.heartbeat(interval_seconds=86400), 200)
    assert (scanner.only_beat(3), scanner.state_after(31 * MINUTE)) == ("healthy", "overdue")
    assert system.last_entry(domain_id, "relation", "object_id") == ("node.overdue", scanner.host.node_id)
    (message,) = hook.hear()
    assert (message["news"], message["urgent"], "last_scan_at" in message["nodes"][0]) == ("overdue", True, True)

    assert (scanner.only_beat(1), news(hook), plexd.shown["state"]) == ("overdue", [], "healthy")
    expect(scanner.token.ask(), 409, "node_not_silent")
    scanner.record()

    assert scanner.state_after(0) == "healthy"
    assert [(each["news"], each["were_overdue"]) for each in hook.hear()] == [("returned", True)]
    assert events(system) == ["node_overdue", "node_returned"]


@long
def test_a_live_watch_is_overdue_some_hours_after_its_daily_scan_was_due(scanner):
    scanner.agent.setup = SETUP._replace(interval_seconds=24 * HOUR, is_live=True)
    scanner.record()

    assert (scanner.only_beat(27), scanner.state_after(31 * MINUTE)) == ("healthy", "overdue")


@long
def test_a_longer_interval_in_a_heartbeat_postpones_nothing(scanner):
    scanner.beat(31 * 86400)

    assert scanner.state_after(3 * HOUR + 31 * MINUTE) == "overdue"


@long
def test_heartbeats_that_are_always_late_postpone_nothing(system, scanner):
    scanner.only_beat(3)
    system.pass_time(31 * MINUTE)
    scanner.beat(30)

    assert scanner.state_after(70) == "overdue"


@long
def test_a_host_that_dies_in_a_scan_is_only_silent(system, scanner):
    scanner.only_beat(1)

    assert [scanner.state_after(2 * HOUR + 40 * MINUTE), scanner.state_after(21 * MINUTE)] == ["healthy", "silent"]
    assert (scanner.state_after(9 * HOUR), events(system)) == ("silent", ["node_silent"])


@pytest.mark.parametrize("down", [9 * HOUR, pytest.param(3 * HOUR - MINUTE, marks=long)])
def test_a_host_that_was_down_has_time_for_its_scan(system, scanner, down):
    scanner.only_beat(1)
    scanner.state_after(down)

    scanner.beat()

    assert scanner.state_after(25 * MINUTE) == "healthy"
    scanner.record()
    assert (scanner.state_after(HOUR), "node_overdue" in events(system)) == ("healthy", False)


@long
def test_a_host_that_flips_between_silence_and_heartbeats_has_that_time_only_once(system, scanner, hook):
    assert scanner.state_after(4 * HOUR) == "silent"
    scanner.beat(MINUTE)
    assert (scanner.state_after(HOUR), news(hook)) == ("silent", ["silent"])

    for _ in range(2):
        scanner.beat(MINUTE)
        assert (scanner.host.shown["state"], scanner.state_after(0), news(hook)) == ("overdue", "overdue", [])
        assert (scanner.state_after(HOUR), news(hook)) == ("silent", [])

    assert events(system) == ["node_silent", "node_returned", "node_silent", *["node_overdue", "node_silent"] * 2]


@long
def test_our_outage_makes_no_node_overdue(system, scanner):
    scanner.beat(86400)

    assert scanner.state_after(9 * HOUR, watching=False) == "healthy"
    assert [scanner.state_after(3 * HOUR), scanner.state_after(31 * MINUTE)] == ["healthy", "overdue"]


@long
def test_an_outage_of_ingest_alone_delays_overdue_but_not_silence(system, domain_id, scanner, front, monkeypatch):
    probe, quiet = outages._probe, system.node(domain_id)
    monkeypatch.setattr(outages, "_probe", lambda url, route, what: route != "scans" and probe(url, route, what))
    scanner.only_beat(3)
    expect(quiet.heartbeat(interval_seconds=30), 200)
    assert scanner.state_after(0) == "healthy"
    system.db.execute("UPDATE node_heartbeat SET scan_due_at = now() + '10s' WHERE scans IS NOT NULL")

    for _ in range(2):
        system.pass_time(60, watching=False)
        system.sweep(api_url=front.url)

    assert (scanner.host.shown["state"], quiet.shown["state"]) == ("healthy", "silent")
    assert scanner.state_after(20) == "overdue"


@long
def test_a_short_lived_host_is_told_if_it_is_overdue_but_not_if_it_is_gone(system, domain_id, hook):
    gone, stuck = (Hourly(system, domain_id, short_lived=True, retire_after_seconds=86400) for _ in range(2))

    assert (stuck.only_beat(4), gone.host.shown["state"]) == ("overdue", "healthy")

    (message,) = hook.hear()
    assert (message["news"], [each["id"] for each in message["nodes"]]) == ("overdue", [stuck.host.node_id])

"""The heartbeat of tamperline scan"""

import json
import os
import time
from importlib import metadata
from pathlib import Path

import pytest

from tamperline_agent.scan import run
from tests.support.marks import in_the_long_run
from tests.support.system import expect
from tests.support.wire import dead_url


@pytest.fixture
def scan(cli, node, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    Path("plexd").write_text("good")
    return lambda *arguments, **options: cli("scan", "--binary", "plexd", *arguments, **options)


@pytest.fixture
def seen(system, node):
    return lambda: expect(system.admin.get(f"/v1/fleet/nodes/{node.id}"), 200)


def is_heartbeat(request):
    return request.path.endswith("/heartbeat")


def test_every_scan_sends_one_with_its_version_and_interval(front, scan, seen, monkeypatch):
    assert json.loads(scan("--json").out)["heartbeat"] == "sent"
    assert (seen()["state"], seen()["agent_version"]) == ("healthy", metadata.version("tamperline"))
    assert "interval_seconds" not in seen()
    scan("--interval", "1h30m")
    assert seen()["interval_seconds"] == 5400
    monkeypatch.setenv("TAMPERLINE_SCAN_INTERVAL", "5min")
    scan()
    assert (seen()["interval_seconds"], sum(map(is_heartbeat, front.seen))) == (300, 3)


@pytest.mark.parametrize("interval", ["60", "9s", "32d", "-1h", "1.5h", "1M", "hourly"])
def test_a_bad_interval_is_refused(front, scan, interval):
    assert "--interval" in scan(f"--interval={interval}", exits=2).err
    assert front.seen == []


@pytest.mark.parametrize("content", ["good", *in_the_long_run("bad")])
@pytest.mark.parametrize("how", ["revoke-key", *in_the_long_run("retire")])
def test_a_key_that_no_longer_works_is_said_whether_or_not_a_file_changed(cli, node, scan, how, content):
    scan()
    cli("nodes", how, node.id)
    Path("plexd").write_text(content)

    assert "key no longer works" in scan(exits=4).err


def test_a_missing_file_does_not_mask_a_dead_key(cli, node, scan):
    scan()
    cli("nodes", "revoke-key", node.id)
    Path("plexd").unlink()

    error = scan(exits=4).err

    assert ("key no longer works" in error, "it is gone" in error) == (True, True)


@pytest.mark.parametrize("answer", [(503, {}, b""), (429, {"Retry-After": "9"}, b""), (400, {}, b"{}")], ids=str)
@pytest.mark.long
def test_a_heartbeat_that_fails_keeps_no_finding_back_and_gives_up_soon(system, front, scan, pauses, answer):
    scan()
    front.seen.clear()
    front.before = lambda request: answer if is_heartbeat(request) else None
    Path("plexd").write_text("bad")

    ran = scan()

    assert ("heartbeat was not delivered" in ran.err, system.count("node_integrity_violation")) == (True, 1)
    assert sum(map(is_heartbeat, front.seen)) in (1, 2)
    assert sum(pauses) <= 0.5


def test_an_outage_spools_findings_but_no_heartbeat(scan, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())
    assert json.loads(scan("--json").out)["heartbeat"] == "undelivered"
    Path("plexd").write_text("bad")

    scan(exits=3)

    assert len(Path("state/tamperline/spool.ndjson").read_text().splitlines()) == 1


@pytest.mark.parametrize("body", [b'{"code": "not_found"}', b'{"message": "Not Found"}'])
def test_a_service_without_the_route_is_warned_of_and_is_no_failure(front, scan, body):
    front.before = lambda request: (404, {}, body) if is_heartbeat(request) else None

    assert "the heartbeat was not delivered" in scan().err


def test_a_refused_report_does_not_keep_the_heartbeat_back_but_a_scan_that_cannot_run_does(front, scan):
    scan()
    Path("plexd").write_text("bad")
    front.before = lambda request: None if is_heartbeat(request) else (400, {}, b"{}")
    scan(exits=1)
    assert sum(map(is_heartbeat, front.seen)) == 2
    Path("state/tamperline/baseline.json").write_text("damaged")

    scan(exits=1)

    assert sum(map(is_heartbeat, front.seen)) == 2


def test_a_scan_that_always_dies_sends_none_unless_its_node_can_become_overdue(front, scan, monkeypatch):
    def heartbeats_of_a_scan_that_dies():
        front.seen.clear()
        with monkeypatch.context() as patch:
            patch.setattr(run.Scan, "run", lambda *_: Path("/no/disk").stat())
            scan(exits=1)
        return sum(map(is_heartbeat, front.seen))

    assert heartbeats_of_a_scan_that_dies() == 0
    scan()
    assert heartbeats_of_a_scan_that_dies() == 1


def test_a_rare_scan_without_an_interval_gets_a_hint(scan):
    def an_hour_passes():
        os.utime("state/tamperline/.baseline.json.heartbeat", (time.time() - 3600,) * 2)

    assert scan().err == scan().err == ""
    an_hour_passes()
    (hint,) = scan().err.splitlines()
    assert ("60 minutes ago" in hint, "--interval" in hint) == (True, True)
    an_hour_passes()
    assert scan("--interval", "1h").err == ""


def test_a_scan_by_hand_keeps_the_timers_interval(scan, seen):
    scan("--interval", "1h")

    assert (scan().err, seen()["interval_seconds"]) == ("", 3600)

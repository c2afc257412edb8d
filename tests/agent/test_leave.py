"""tamperline leave, and how a host that has come and gone enrols again."""

import json
from pathlib import Path

import pytest

from tamperline_agent.enrol import machine
from tamperline_client import Client, Spooled
from tests.support.system import violation
from tests.support.wire import DROP

KEY = ("--node-key-file", "node.key")
LEAVE = ("leave", *KEY, "--spool", "spool")
long = pytest.mark.long


@pytest.fixture
def enrol(system, cli, monkeypatch):
    """With options, it makes a new token first."""
    system.domain("acme")
    Path("boot").write_text("first")
    monkeypatch.setattr(machine, "BOOT_ID", Path("boot"))

    def run(*options, exits=0):
        if options:
            token = cli("nodes", "tokens", "create", "-d", "acme", "--uses", 5, *options).out
            monkeypatch.setenv("TAMPERLINE_ENROLMENT_TOKEN", token)
        done = cli("enrol", *KEY, "--json", exits=exits)
        return done.err if exits else json.loads(done.out)

    return run


def nodes(system):
    rows = system.rows("SELECT retired_because, reappeared_at FROM nodes ORDER BY created_at")
    return [(each["retired_because"], bool(each["reappeared_at"])) for each in rows]


def test_a_host_that_lives_on_after_leaving_is_told_and_enrols_again(system, cli, enrol):
    first = enrol("--short-lived", "--retire-after", "1h")
    assert cli(*LEAVE).out.startswith("Retired")

    second = enrol()

    assert (first["retire_after_seconds"], second["predecessor_id"]) == (3600, first["node_id"])
    assert (nodes(system), enrol()["changed"]) == ([("left", True), (None, False)], False)


@long
def test_a_reboot_is_no_reappearance(system, cli, enrol):
    enrol("--short-lived")
    cli(*LEAVE)
    Path("boot").write_text("second")

    assert [enrol()["changed"], enrol()["changed"]] == [True, False]
    assert nodes(system) == [("left", False), (None, False)]


@long
def test_a_host_that_an_admin_has_retired_stays_out(system, cli, enrol):
    cli("nodes", "retire", enrol("--short-lived")["node_id"], "--yes")
    cli(*LEAVE, exits=4)
    Path("boot").write_text("second")

    assert "have an admin issue a new key" in enrol(exits=4)
    assert system.count("nodes") == 1


@long
def test_any_other_host_exits_with_0_and_stays(system, cli, enrol, front):
    cli(*LEAVE)
    enrol("--expires", "1h")

    assert json.loads(cli(*LEAVE, "--json").out) == {"retired": False}
    front.before = lambda _: DROP
    cli(*LEAVE)
    assert nodes(system) == [(None, False)]


@long
def test_a_clone_does_not_retire_its_original(system, cli, enrol, monkeypatch):
    monkeypatch.setattr(machine, "IDS", (Path("boot"),))
    enrol("--short-lived")
    Path("boot").write_text("another machine")

    cli(*LEAVE)

    assert nodes(system) == [(None, False)]


@long
def test_a_node_leaves_only_once_its_spool_is_sent(system, cli, enrol, front):
    enrol("--short-lived")
    with system.failing("node_integrity_violation"):
        with pytest.raises(Spooled):
            Client(front.url, node_key=Path("node.key").read_text(), spool="spool").report([violation()])
        assert "not retired" in cli(*LEAVE, exits=3).err
    assert nodes(system) == [(None, False)]

    cli(*LEAVE)

    assert (nodes(system), system.count("node_integrity_violation")) == ([("left", False)], 1)


@long
def test_a_change_made_after_a_sweep_is_the_only_finding_of_the_hosts_next_node(system, cli, enrol):
    scan = ("scan", *KEY, "--spool", "spool", "--binary", "server", "--interval", "1h")
    Path("server").write_text("good")
    enrol("--short-lived")
    cli(*scan)
    system.pass_time(4 * 3600)
    system.sweep()
    Path("server").write_text("bad")
    cli(*scan, exits=4)

    node_id = enrol()["node_id"]
    cli(*scan)
    cli(*LEAVE)

    found = system.rows("SELECT node_id::text, artifact_id FROM node_integrity_violation")
    assert found == [{"node_id": node_id, "artifact_id": str(Path("server").resolve())}]
    assert nodes(system) == [("swept", True), ("left", False)]


@long
def test_a_rebuilt_host_exits_with_3_until_it_can_succeed(system, enrol, front):
    old = enrol("--allow-succession")
    Client(front.url, node_key=Path("node.key").read_text()).heartbeat()
    Path("node.key").unlink()

    assert "can be succeeded soon after" in enrol(exits=3)
    system.pass_time(901)
    system.sweep()

    assert enrol()["predecessor_id"] == old["node_id"]


@long
def test_a_token_says_what_its_hosts_may_do(cli, enrol, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    enrol("--short-lived", "--allow-succession")

    assert "short-lived, 3h; succession" in cli("nodes", "tokens", "list", tty=True).out
    for bad in (["--retire-after=1h"], ["--short-lived", "--retire-after=1m"]):
        assert "--retire-after" in cli("nodes", "tokens", "create", "-d", "acme", *bad, exits=2).err

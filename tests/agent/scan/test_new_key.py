"""What a host has spooled follows it to a new node, and never to another host."""

import json
from pathlib import Path

import pytest

from tamperline_terminal import state
from tests.support.system import VIOLATIONS, expect


@pytest.fixture
def successor(system, host, node, front):
    """A change is in the spool, and its node is retired."""
    Path("node.key").write_text(node.caller.token)
    host.write("f")
    host.scan("--path", "f")
    host.write("f", content="bad")
    front.before = lambda _: (503, {}, b"")
    host.scan("--node-key-file", "node.key", exits=3)
    front.before = lambda _: None
    expect(system.admin.post(f"/v1/fleet/nodes/{node.id}/retire"), 200)
    return system.node(node.domain_id)


def reporters(system):
    return [each["node_id"] for each in system.admin.all(VIOLATIONS)]


def test_the_next_scan_delivers_it_under_the_new_key(system, host, successor, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", successor.caller.token)

    assert (host.scan(), host.scan()) == (["modified f"], [])
    assert reporters(system) == [successor.id]


@pytest.mark.long
def test_so_does_sync_once_the_key_file_has_the_new_key(system, cli, successor):
    Path("node.key").write_text(successor.caller.token)

    cli("sync", "--node-key-file", "node.key")

    assert reporters(system) == [successor.id]


@pytest.mark.long
def test_another_host_that_shares_the_spool_leaves_it_and_fails(system, cli, host, successor, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", successor.caller.token)

    assert host.scan("--path", "f", "--baseline", "other", exits=4) == []
    assert "sync --take-over" in host.ran.err

    cli("sync", "--take-over")
    assert reporters(system) == [successor.id]


def test_what_was_spooled_for_a_mistyped_address_goes_to_the_right_one(host, front):
    host.write("f")
    host.scan("--path", "f")
    host.write("f", content="bad")
    front.before = lambda _: (503, {}, b"")
    host.scan(exits=3)
    front.before = lambda _: None
    spool = state.spool_file()
    for file in (spool, spool.with_name(f".{spool.name}.senders")):
        assert '"localhost"' in file.read_text()
        file.write_text(file.read_text().replace('"localhost"', '"mistyped.example"'))

    assert host.scan() == ["modified f"]


@pytest.mark.long
def test_a_scan_delivers_what_only_its_key_file_has_spooled_but_not_another_baselines(system, host, node, successor):
    Path("node.key").write_text(successor.caller.token)
    other = ("--path", "f", "--baseline", "other", "--node-key-file", "node.key")
    assert host.scan(*other, exits=4) == []
    noted = state.spool_file().with_name(".spool.ndjson.senders")
    noted.write_text(json.dumps({str(Path("node.key").resolve()): ["localhost", node.id]}))  # as `report` leaves it

    assert (host.scan(*other), reporters(system)) == (["modified f"], [successor.id])

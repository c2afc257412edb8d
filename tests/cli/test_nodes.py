"""tamperline nodes: seeing hosts, and ending them, by name"""

import io
import json

import pytest

from tamperline_client import Client
from tests.support.marks import in_the_long_run
from tests.support.system import expect, new_id, violation


@pytest.fixture
def add(system, cli):
    system.domain("acme"), system.domain("shop")
    return lambda name, domain="acme": cli("nodes", "add", name, "-d", domain).out.strip()


@pytest.fixture
def agent(front, cli):
    return lambda host: Client(front.url, node_key=cli("nodes", "key", host).out)


def states(system):
    return {node["id"]: node["state"] for node in system.admin.all("/v1/fleet/nodes")}


def type_in(monkeypatch, text):
    keyboard = io.StringIO(text)
    keyboard.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", keyboard)


def test_nodes_are_listed_by_name_and_a_pipe_gets_its_documented_columns(cli, add, agent, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    web, _, _ = add("web-1"), add("db-1"), add("x" * 200)
    agent("web-1").heartbeat(version="1.2\x1b[2J")

    heading, first, second, *_ = table = cli("nodes", "list", tty=True).out.splitlines()
    cells = cli("nodes", "list", "--state", "healthy").out.rstrip("\n").split("\t")

    assert heading.split() == ["NAME", "DOMAIN", "COVERAGE", "LAST", "SCAN", "SIGNED", "URGENT", "HANDLE"]
    assert (first.split()[:3], second.split()[-1]) == (["db-1", "acme", "never_scanned"], web[-8:])
    assert max(map(len, table)) <= 100
    assert (cells[:3], cells[4:6], cells[7]) == ([web, "web-1", "yes"], ["acme", "healthy"], "1.2\\x1b[2J")
    assert [node["name"] for node in json.loads(cli("nodes", "list", "--search", "B-", "--json").out)] == [
        "db-1",
        "web-1",
    ]
    assert cli("nodes", "list", "--state", "silent", tty=True).out == "No nodes match.\n"


@pytest.mark.parametrize("role", ["viewer", "responder"])
def test_those_who_triage_can_see_nodes_but_not_end_them(system, cli, add, monkeypatch, role):
    web, _ = add("web-1"), add("other", "shop")
    domain_id = expect(system.admin.get(f"/v1/fleet/nodes/{web}"), 200)["domain_id"]
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{domain_id}", role)).token)

    assert [line.split("\t")[1] for line in cli("nodes", "list").out.splitlines()] == ["web-1"]
    assert web in cli("nodes", "show", "web-1", "-d", "acme").out
    assert "permission_denied" in cli("nodes", "retire", "web-1", exits=1).err


def test_a_node_is_shown_by_name_handle_or_id(cli, add, agent):
    web = add("web-1")
    host = agent("web-1")
    host.heartbeat(interval_seconds=3600), host.report([violation()])

    (shown,) = {cli("nodes", "show", text).out for text in ("WEB-1", web[-8:], web, f"node:{web}")}

    assert all(words in shown for words in ("healthy", "1h", "1 open, 0 acknowledged, 0 resolved"))
    assert json.loads(cli("nodes", "show", "web-1", "--json").out)["id"] == web


@pytest.mark.parametrize(
    "command", ["show", *in_the_long_run("key", "revoke-key", "retire", "reinstate", "delete --yes")]
)
def test_an_ambiguous_name_lists_its_nodes_and_a_domain_settles_it(system, cli, add, command):
    ours, theirs, words = add("web-1"), add("web-1", "shop"), ("nodes", *command.split())

    error = cli(*words, "web-1", exits=2).err

    assert (ours in error, theirs in error) == (True, True)
    assert "is not in the Domain" in cli(*words, theirs, "-d", "acme", exits=1).err
    cli(*words, "web-1", "-d", "acme")
    untouched = expect(system.admin.get(f"/v1/fleet/nodes/{theirs}"), 200)
    assert (untouched["state"], untouched["has_key"]) == ("never_seen", False)


def test_retiring_keeps_the_evidence_and_can_be_undone(system, cli, add, agent):
    web, db = add("web-1"), add("db-1")
    agent("web-1").report([violation()])

    first, second = cli("nodes", "retire", "web-1", db[-8:], web).out.splitlines()

    assert ("keeps 1 violation (1 open" in first, "db-1" in second) == (True, True)
    assert (set(states(system).values()), system.count("node_integrity_violation")) == ({"retired"}, 1)
    assert "already" in cli("nodes", "retire", "web-1").out
    assert "retired" in cli("nodes", "key", "web-1", exits=1).err
    assert "Reinstated" in cli("nodes", "reinstate", "web-1").out
    assert "not retired" in cli("nodes", "reinstate", "web-1").out
    agent("web-1").heartbeat()


@pytest.mark.parametrize(("unknown", "exits"), [("web-2", 2), (new_id(), 1)], ids=["name", "id"])
def test_one_unknown_host_keeps_all_from_being_retired(system, cli, add, unknown, exits):
    web = add("web-1")

    error = cli("nodes", "retire", "web-1", unknown, exits=exits).err

    assert (unknown in error, "nothing was retired" in error, states(system)) == (True, True, {web: "never_seen"})


def test_an_outage_midway_names_the_hosts_that_are_left(front, cli, add):
    _, b, _ = add("a"), add("b"), add("c")
    front.before = lambda request: (503, {}, b"") if request.path.endswith(f"{b}/retire") else None

    ran = cli("nodes", "retire", "a", "b", "c", exits=1)

    assert ran.out.startswith("Retired a ")
    assert [line.split()[0] for line in ran.err.splitlines()[1:]] == ["b", "c"]


def test_a_terminal_is_asked_before_retiring(system, cli, add, monkeypatch):
    web = add("web-1")
    type_in(monkeypatch, "n\n")
    assert "Retire web-1" in cli("nodes", "retire", "web-1", tty=True, exits=1).err
    assert states(system) == {web: "never_seen"}

    cli("nodes", "retire", "web-1", "--yes", tty=True)

    assert states(system) == {web: "retired"}


def test_deleting_first_says_what_would_go(system, front, cli, add, agent):
    add("web-1")
    agent("web-1").report([violation()] * 3)
    expect(system.admin.decide("acknowledge", system.admin.all("/v1/integrity-violations")[0]["id"]), 200)

    asked = cli("nodes", "delete", "web-1", exits=2).err.splitlines()[0]
    assert system.count("node_integrity_violation") == 3
    told = cli("nodes", "delete", "web-1", "--yes").err.strip()

    assert "3 violations (2 open, 1 acknowledged, 0 resolved)" in asked
    assert ("nodes retire" in asked, told, system.count("nodes")) == (True, asked, 0)


def test_deleting_never_guesses_between_a_retired_node_and_its_successor(system, cli, add):
    old = add("web-1")
    cli("nodes", "retire", "web-1")
    added = cli("nodes", "add", "web-1", "-d", "acme")

    cli("nodes", "delete", "web-1", "--yes", exits=2)

    assert (added.err, system.count("nodes")) == ("", 2)
    assert "exists already" in cli("nodes", "reinstate", old).err


def test_adding_a_name_twice_warns_and_a_node_is_renamed_by_its_name(system, cli, add):
    first = add("web-1")

    again = cli("nodes", "add", "WEB-1", "-d", "acme")

    assert ("exists already" in again.err, first in again.err, system.count("nodes")) == (True, True, 2)
    cli("nodes", "add", "web-2", "-d", "acme", "--id", again.out.strip()[-8:])
    renamed = cli("nodes", "add", "web-3", "-d", "acme", "--id", "web-1")
    assert (renamed.out.strip(), renamed.err) == (first, "")


@pytest.mark.parametrize(
    "words", ["nodes key foo", "nodes delete foo", "violations list --node foo", "nodes add x -d acme --id foo"]
)
def test_a_name_that_no_node_has_is_a_wrong_command_line(cli, add, words):
    assert "no node with the name or handle foo" in cli(*words.split(), exits=2).err


@pytest.mark.long
def test_a_first_label_shows_a_host_but_only_lists_it_for_what_cannot_be_undone(system, cli, add):
    db, _ = add("db-002.fra1.example"), add("old-db-002.fra1.example")

    assert db in cli("nodes", "show", "DB-002").out
    assert cli("nodes", "show", "db-00", exits=2).err.count(".fra1.example\n") == 2
    for command in ("key", "revoke-key", "retire", "delete --yes"):
        assert "  db-002.fra1.example\n" in cli("nodes", *command.split(), "db-002", exits=2).err
    assert (states(system)[db], system.count("node_key")) == ("never_seen", 0)
    other = add("db-002.ams1.example")
    cli("nodes", "retire", other)
    assert all(each in cli("nodes", "show", "db-002", exits=2).err for each in (db, other))
    assert add("db-002") in cli("nodes", "show", "db-002").out


def test_a_search_finds_a_handle(cli, add):
    web, _ = add("web-1"), add("db-1")

    for text in (web[-8:], web):
        assert [node["id"] for node in json.loads(cli("nodes", "list", "--search", text, "--json").out)] == [web]


def test_a_terminal_is_asked_before_a_name_is_given_twice(system, cli, add, monkeypatch):
    old = add("web-1")
    cli("nodes", "retire", "web-1")
    new = add("web-1")

    for words in (("add", "web-1", "-d", "acme"), ("reinstate", "web-1")):
        type_in(monkeypatch, "n\n")
        assert f"exists already in this Domain, as node {new}" in cli("nodes", *words, tty=True, exits=1).err
    assert states(system) == {old: "retired", new: "never_seen"}

    assert old in cli("nodes", "reinstate", "web-1", "--yes", tty=True).out
    assert "exists already" in cli("nodes", "add", "web-1", "-d", "acme").err  # a script, started from a terminal


def test_every_option_takes_the_same_lengths_of_time(cli, add):
    for length in ("1w", "1h30m"):
        assert cli("nodes", "tokens", "create", "-d", "acme", "--expires", length).out.startswith("enrol_")
        assert "enrolment_token.create" in cli("audit", "list", "-d", "acme", "--since", length).out

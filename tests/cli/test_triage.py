"""Repeats, the unusual first, and deciding on a whole upgrade."""

import json
import re
from urllib.parse import parse_qs, urlsplit

import pytest

from tamperline_cli.widespread import why_left
from tamperline_client import Client
from tests.cli.changes import FILE, WORDS, entry
from tests.cli.named import cells, first_words
from tests.support.system import PLATFORM, checksum, expect, new_id, violation
from tests.support.wire import dead_url


def statuses(system):
    rows = system.rows("SELECT status, count(*) FROM node_integrity_violation GROUP BY 1")
    return {row["status"]: row["count"] for row in rows}


def table(ran):
    heading, *rows = (re.split("  +", line) for line in ran.out.splitlines())
    return [dict(zip(heading, row, strict=False)) for row in rows]


@pytest.fixture(autouse=True)
def _wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


@pytest.fixture
def upgraded(system):
    """An intruder, and then an upgrade of two files on four of five hosts."""
    domain = system.domain("shop")
    *hosts, odd = (system.node(domain, name=f"web-{number}") for number in range(5))
    expect(odd.report(entry("/bin/a", "modified", digest="evil"), entry("/bin/rare", "modified", digest="x")), 202)
    for node in hosts:
        suid = entry("/bin/sh2", "added", ..., FILE | {"mode": "4755"}, "sh")
        expect(node.report(suid, entry("/bin/auditd", "removed", FILE)), 202)
    for node in hosts:
        expect(node.report(entry("/bin/a", "modified", digest="a"), entry("/bin/b", "added", ..., FILE, "b")), 202)
    return hosts


def test_a_terminal_sees_and_decides_a_finding_once_and_is_told_when_it_recurs(system, cli, node):
    *_, newest = (node.violation_id() for _ in range(3))

    (row,) = table(cli("violations", "list", tty=True))
    assert (row["HANDLE"], row["COUNT"], "LAST SEEN" in row) == (newest[-8:], "3", True)
    assert len(table(cli("violations", "list", "--each", tty=True))) == 3
    assert "3 times, from" in cli("violations", "show", newest, tty=True).out
    ran = cli("violations", "ack", newest, "-r", "x", tty=True)
    assert (ran.out, ran.err) == (f"{newest} is acknowledged, with 2 repeats\n", "")
    node.violation_id()
    assert cli("violations", "groups", tty=True).out == "No open violations.\n"
    assert len(table(cli("violations", "groups", "--each", tty=True))) == 1
    assert "is already acknowledged" in cli("violations", "ack", newest, "-r", "x", tty=True, exits=1).err
    assert cli("violations", "resolve", newest, "-r", "x", tty=True).out.endswith("resolved, with 3 repeats\n")
    assert statuses(system) == {"resolved": 4}

    again = node.violation_id()
    for command in ("list", "groups"):
        assert table(cli("violations", command, "--status", "open", tty=True))[0]["NOTE"] == "RECURRED"
    assert "again after it was resolved" in cli("violations", "show", again, tty=True).out


def test_a_script_deals_in_reports_unless_it_asks_and_is_told_of_repeats_that_remain(system, cli, node):
    first, second, _, newest = (node.violation_id() for _ in range(4))

    assert [len(row) for row in cells(cli("violations", "list"))] == [10] * 4
    assert len(json.loads(cli("violations", "list", "--json", tty=True).out)) == 4
    assert [(row[10], row[13]) for row in cells(cli("violations", "list", "--repeats"))] == [("4", "")]
    ran = cli("violations", "ack", first, "-r", "x")
    assert (ran.out, f"ack --repeats {newest[-8:]}`" in ran.err) == (f"{first} is acknowledged\n", True)
    assert "repeats" in cli("violations", "ack", second, "-r", "x", "--each", tty=True).err
    hint = cli("violations", "resolve", first, "-r", "x").err
    assert statuses(system) == {"resolved": 1, "acknowledged": 1, "open": 2}

    ran = cli(*re.search("`tamperline (.*)`", hint)[1].split(), "-r", "x", "--json")
    assert [json.loads(ran.out)[name] for name in ("id", "status", "repeats")] == [second, "resolved", 2]
    assert statuses(system) == {"resolved": 4}


def test_a_spooled_decision_still_covers_the_repeats(system, front, cli, node, monkeypatch):
    id_, _ = node.violation_id(), node.violation_id()
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())
    cli("violations", "resolve", "--ack", id_, "-r", "x", tty=True, exits=3)
    monkeypatch.setenv("TAMPERLINE_URL", front.url)

    assert (cli("sync").out[:6], statuses(system)) == ("1 sent", {"resolved": 2})


def test_resolving_what_is_open_takes_ack_and_keeps_both_steps(cli, node):
    one, *others = (node.violation_id(artifact_id=name) for name in "abc")
    (group,) = cells(cli("violations", "groups", "--path", "a"))

    for which in ([one], others, ["-g", group[0]]):
        assert "pass --ack" in cli("violations", "resolve", *which, "-r", "x", exits=1).err
    assert cli("violations", "resolve", "--ack", one, "-r", "x").out == f"{one} is resolved\n"
    assert cli("violations", "resolve", "--ack", *others, "-r", "x").out == "2 changed\n"
    history = json.loads(cli("violations", "show", one, "--json").out)["history"]
    assert [step["to_status"] for step in history] == ["acknowledged", "resolved"]


@pytest.mark.parametrize("tty", [True, False])
def test_one_handle_acknowledges_and_then_resolves_the_hosts_that_were_listed(system, cli, node, tty):
    node.violation_id(), node.violation_id()
    (handle,) = first_words(cli("violations", "groups", tty=True))
    cli("violations", "ack", "-g", handle, "-r", "x", tty=tty)
    system.node(node.domain_id).violation_id()

    assert (
        cli("violations", "resolve", "-g", handle, "-r", "x", tty=tty).out == "2 changed; 1 skipped (arrived later)\n"
    )
    assert statuses(system) == {"resolved": 2, "open": 1}
    assert "nothing changed" in cli("violations", "resolve", "-g", handle, "-r", "x", tty=tty, exits=1).err


def test_a_terminal_gets_the_unusual_first_and_anyone_can_ask_for_them(cli, upgraded):
    def paths(*options):
        return [row[1] for row in cells(cli("violations", "groups", *options))]

    shown = [(row["ARTIFACT"], row.get("NOTE")) for row in table(cli("violations", "groups", "-L", "3", tty=True))]

    assert shown == [("/bin/a", "OUTLIER 1 vs 4"), ("/bin/sh2", "PRIVILEGE"), ("/bin/rare", None)]
    assert paths("--order", "unusual")[:3] == [path for path, _ in shown]
    assert set(paths()[:2]) == {"/bin/a", "/bin/b"}
    assert (paths("--outliers", "-L", "1"), paths("--privileges", "-L", "1")) == (["/bin/a"], ["/bin/sh2"])
    assert paths("--outliers", "--privileges") == ["/bin/sh2", "/bin/a"]


def test_widespread_takes_the_upgrade_and_nothing_of_the_intruders(system, cli, upgraded, monkeypatch):
    widespread = ("--widespread", "--domain", "shop", "-r", "x")
    expect(upgraded[0].report(entry("/bin/a", "modified", digest="a")), 202)

    ran = cli("violations", "ack", *widespread, "--dry-run")
    assert sorted(row[1] for row in cells(ran)) == ["/bin/a", "/bin/b"]
    assert "takes 9 violations in 2 groups, and leaves 4 groups" in ran.err
    assert "pass --ack" in cli("violations", "resolve", *widespread, exits=1).err
    with monkeypatch.context() as terminal:
        terminal.setattr("sys.stdin.isatty", lambda: True)
        terminal.setattr("typer.confirm", lambda *_, **__: False)
        assert "/bin/b" in cli("violations", "ack", *widespread, tty=True, exits=1).out
    assert statuses(system) == {"open": 19}

    assert cli("violations", "ack", *widespread).out == "9 changed\n"
    expect(upgraded[0].report(entry("/bin/a", "modified", digest="a")), 202)
    assert cli("violations", "resolve", "--ack", *widespread, tty=True).out.endswith("\n10 changed\n")
    assert statuses(system) == {"resolved": 10, "open": 10}
    assert "nothing changed" in cli("violations", "ack", *widespread, exits=1).err


def test_a_host_counts_for_each_value_it_reported_but_only_its_latest_is_widespread(system, cli):
    domain = system.domain("shop")
    hosts = [system.node(domain) for _ in range(6)]
    for nodes, digest in ((hosts, "old"), (hosts[:2], "odd"), (hosts[2:3], "new")):
        for node in nodes:
            expect(node.report(entry("/bin/a", "modified", digest=digest)), 202)

    *outliers, old = table(cli("violations", "groups", tty=True))

    assert [row["NOTE"] for row in outliers] == ["OUTLIER 1 vs 6", "OUTLIER 2 vs 6"]
    left = cli("violations", "ack", "--widespread", "-d", "shop", "-r", "x", exits=1).err
    assert "now on too few of the Domain's hosts: 1" in left
    doubt = cli("approvals", "add", "-g", old["HANDLE"], "-r", "x", exits=2).err
    assert "too few of the Domain's hosts have this digest now; 6 hosts reported it lately" in doubt


def test_only_new_content_looks_like_an_upgrade():
    everywhere = {"outlier": False, "widespread": True, "change": "modified"}
    without_privileges = {words: each for words, each in WORDS.items() if not words.startswith("added,")}

    assert [words for words, each in without_privileges.items() if not why_left(everywhere | each)] == [
        "content",
        "target dash → bash",
        "added",
        "added symlink → /tmp/x",
    ]


def test_what_an_approval_cleared_is_listed_and_reopened_but_a_persons_decision_stands(system, front, cli, node):
    first, second = (node.violation_id(artifact_id=name) for name in "ab")
    node.violation_id(observed_checksum=checksum("other"))
    api = Client(front.url, system.admin.token)
    approval = api.approve(node.domain_id, [{"checksum": violation()["observed_checksum"]}], reason="2.4")["id"]
    system.notify()
    handle = approval[-8:]

    for name in (handle, approval):
        assert [row[0] for row in cells(cli("violations", "list", "--approval", name))] == [second, first]
    assert f"resolved by approval {handle}\n" in cli("violations", "show", first, tty=True).out
    assert "--status resolved" in cli("violations", "groups", "--approval", handle, tty=True).out
    assert "no approval" in cli("violations", "export", "--approval", new_id(), exits=1).err
    cli("violations", "reopen", second, "-r", "x"), cli("violations", "resolve", "--ack", second, "-r", "x")

    ran = cli("violations", "reopen", "--approval", handle, "-r", "a bad release")
    assert (ran.out, "is in force" in ran.err, statuses(system)) == ("1 changed\n", True, {"open": 2, "resolved": 1})
    assert "nothing changed" in cli("violations", "reopen", "--approval", handle, "-r", "x", exits=1).err


def test_a_decision_that_begins_with_a_list_names_the_role_that_deciding_needs(system, front, cli, node, monkeypatch):
    id_, here = node.violation_id(), f"domain:{node.domain_id}"
    api = Client(front.url, system.admin.token)
    approval = api.approve(node.domain_id, [{"checksum": checksum("other")}], reason="2.4")["id"]
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((here, "admin")).token)

    for words in (
        ["ack", id_],
        ["resolve", id_[-8:]],
        ["ack", "--widespread", "-d", node.domain_id],
        ["reopen", "--approval", approval],
        ["reopen", "--approval", approval, "-d", node.domain_id],
    ):
        said = cli("violations", *words, "-r", "x", tty=True, exits=1).err
        assert ("responder" in said, "viewer" in said) == (True, False), said


def test_the_platforms_gate_lets_a_terminal_acknowledge_what_it_cannot_look_up(system, cli, node, monkeypatch):
    id_ = node.violation_id()
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((PLATFORM, "auditor")).token)

    assert cli("violations", "ack", id_, "-r", "x", tty=True).out == f"{id_} is acknowledged\n"


def test_what_a_terminal_only_implies_does_not_fail_on_an_older_service(system, front, cli, node):
    def refuse_the_new(request):
        if {"repeats", "order"} & parse_qs(urlsplit(request.path).query).keys():
            return 400, {}, b'{"code": "invalid_filter"}'
        if b'"repeats"' in request.body:
            return 400, {}, b'{"code": "invalid_body"}'
        return (404, {}, b"") if "notification-status" in request.path else None

    node.violation_id(), node.violation_id()
    front.before = refuse_the_new

    assert len(first_words(cli("violations", "list", tty=True))) == 2
    cli("violations", "list", "--repeats", exits=1), cli("violations", "groups", "--order", "unusual", exits=1)
    ran = cli("violations", "groups", tty=True)
    assert ("most recent" in ran.err, ran.err.count("\n")) == (True, 1)
    assert cli("violations", "ack", "-g", *first_words(ran), "-r", "x", tty=True).out == "2 changed\n"

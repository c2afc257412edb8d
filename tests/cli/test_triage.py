"""Repeats, the unusual first, and deciding on a whole upgrade."""

import csv
import io
import json
import re

import pytest

from tamperline_client import Client
from tests.cli.changes import FILE, WORDS, entry
from tests.cli.named import cells, first_words
from tests.support.marks import in_the_long_run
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
        assert table(cli("violations", command, "--status", "open", tty=True))[0]["NOTE"] == "URGENT: RECURRED"
    assert "again after it was resolved" in cli("violations", "show", again, tty=True).out


def test_a_pipe_lists_findings_unless_it_asks_for_each_report(cli, node):
    for _ in range(4):
        node.violation_id()

    assert [(len(row), row[10]) for row in cells(cli("violations", "list", "--each"))] == [(16, "")] * 4
    assert len(json.loads(cli("violations", "list", "--each", "--json", tty=True).out)) == 4
    assert [(row[10], row[13]) for row in cells(cli("violations", "list"))] == [("4", "")]


@pytest.mark.parametrize("output", [{}, *in_the_long_run({"tty": True}, {"tty": True, "json": True})], ids=str)
@pytest.mark.parametrize("way", ["id", "ids", "group", "widespread"])
@pytest.mark.long
def test_what_a_decision_changes_does_not_depend_on_who_reads_the_output(system, cli, way, output):
    def run(*words):
        return cli("violations", *words, *["--json"] * ("json" in output), tty="tty" in output).out

    domain = system.domain("shop")
    hosts = [system.node(domain) for _ in range(2)]
    ids = [host.violation_id(artifact_id="/srv/page") for host in hosts]
    cli("violations", "ack", *ids, "-r", "x")
    for host in hosts * 2:
        host.violation_id(artifact_id="/srv/page")
    handle = re.search(r"\b[0-9a-f]{10}\b", run("groups", "--status", "acknowledged"))[0]
    which = {"id": ids[:1], "ids": ids, "group": ["-g", handle], "widespread": ["--widespread", "-d", "shop"]}

    assert "/srv/page" not in run("groups")
    run("resolve", *which[way], "-r", "x")
    assert statuses(system) == ({"resolved": 3, "acknowledged": 1, "open": 2} if way == "id" else {"resolved": 6})


def test_each_decides_on_one_report_and_tells_of_the_repeats_that_remain(system, cli, node):
    first, second, _, newest = (node.violation_id() for _ in range(4))

    ran = cli("violations", "ack", first, "-r", "x", "--each")
    assert (ran.out, f"ack {newest[-8:]}`" in ran.err) == (f"{first} is acknowledged\n", True)
    assert "repeats" in cli("violations", "ack", second, "-r", "x", "--each", tty=True).err
    hint = cli("violations", "resolve", first, "-r", "x", "--each").err
    assert statuses(system) == {"resolved": 1, "acknowledged": 1, "open": 2}

    ran = cli(*re.search("`tamperline (.*)`", hint)[1].split(), "-r", "x", "--json")
    assert [json.loads(ran.out)[name] for name in ("id", "status", "repeats")] == [second, "resolved", 2]
    assert statuses(system) == {"resolved": 4}


def test_each_goes_only_with_a_group_that_was_listed_by_its_reports(system, cli, node):
    cli("violations", "ack", node.violation_id(), "-r", "x")
    node.violation_id()
    folded, single = (
        cells(cli("violations", "groups", "--status", "acknowledged", *o))[0][0] for o in ([], ["--each"])
    )

    assert "groups --each" in cli("violations", "resolve", "-g", folded, "--each", "-r", "x", exits=2).err
    cli("violations", "resolve", "-g", single, "--each", "-r", "x")
    assert statuses(system) == {"resolved": 1, "open": 1}


def test_an_export_of_findings_has_the_rows_of_the_list(cli, node):
    def exported(*options):
        return list(csv.DictReader(io.StringIO(cli("violations", "export", *options).out)))

    cli("violations", "ack", node.violation_id(artifact_id="/etc/sudoers"), "-r", "x")
    node.violation_id(artifact_id="/etc/sudoers"), node.violation_id(artifact_id="/etc/sudoers")
    (listed,) = json.loads(cli("violations", "list", "--json").out)

    assert exported("--repeats", "--status", "open") == []
    (row,) = exported("--repeats", "--status", "acknowledged")
    assert list(row.items())[-9:] == [
        ("urgent", "true"),
        ("urgent_reasons", " ".join(reason["text"] for reason in listed["urgent_reasons"])),
        ("finding_id", listed["finding_id"]),
        *{"current": "true", "recurred": "false", "went_back": "false", "count": "3"}.items(),
        *((name, listed[name]) for name in ("first_seen", "last_seen")),
    ]
    reports = [(each["finding_id"], each["count"], each["last_seen"]) for each in exported("--status", "open")]
    assert reports == [(listed["finding_id"], "", "")] * 2


def test_going_back_is_marked_in_lists_and_put_in_words_and_counted_for_its_host(cli, node):
    _, left, back = (node.violation_id(artifact_id="/srv/page", observed_checksum=checksum(each)) for each in "aba")
    reasons = json.loads(cli("violations", "show", back, "--json").out)["urgent_reasons"]
    why = " ".join(reason["text"] for reason in reasons)

    for command in ("list", "groups"):
        assert table(cli("violations", command, tty=True))[0]["NOTE"] == "URGENT: RECURRED, WENT BACK"
        assert cells(cli("violations", command))[0][-2:] == ["URGENT", why]
    assert len(cells(cli("violations", "groups", "--urgent"))) == 1
    shown = cli("violations", "show", back, tty=True).out
    assert all(words in shown for words in (f"YES: {why}", "nothing else for it since", "returned to it"))
    assert "has reported another value since" in cli("violations", "show", left, tty=True).out
    assert "gone back" in why
    assert why in cli("violations", "show", back).out
    assert cells(cli("nodes", "list"))[0][8:10] == ["3", "1"]
    assert "3 open (1 urgent), 0 acknowledged" in cli("nodes", "show", node.id).out


def test_a_violation_whose_finding_is_missing_is_still_shown(system, cli, node):
    id_ = node.violation_id()
    system.db.execute("DELETE FROM finding")

    assert first_words(cli("violations", "list", "--each", tty=True)) == [id_[-8:]]
    assert cells(cli("violations", "list", "--each"))[0][0] == id_
    assert "its finding is missing" in cli("violations", "show", id_, tty=True).out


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
        cli("violations", "resolve", "-g", handle, "-r", "x", tty=tty).out
        == "2 changed, 1 of them as repeats; 1 skipped (arrived later)\n"
    )
    assert statuses(system) == {"resolved": 2, "open": 1}
    assert "nothing changed" in cli("violations", "resolve", "-g", handle, "-r", "x", tty=tty, exits=1).err


@pytest.mark.long
def test_the_unusual_come_first_unless_the_recent_are_asked_for(cli, upgraded):
    def paths(*options):
        return [row[1] for row in cells(cli("violations", "groups", *options))]

    shown = [(row["ARTIFACT"], row.get("NOTE")) for row in table(cli("violations", "groups", "-L", "3", tty=True))]

    assert shown == [
        ("/bin/sh2", "URGENT: PRIVILEGE"),
        ("/bin/a", "URGENT: OUTLIER 1 vs 4"),
        ("/bin/rare", "URGENT: FEW HOSTS"),
    ]
    assert paths()[:3] == [path for path, _ in shown]
    assert set(paths("--order", "recent")[:2]) == {"/bin/a", "/bin/b"}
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

    assert cli("violations", "ack", *widespread).out == "9 changed, 1 of them as repeats\n"
    expect(upgraded[0].report(entry("/bin/a", "modified", digest="a")), 202)
    ran = cli("violations", "resolve", "--ack", *widespread, tty=True)
    assert "takes 10 violations" in ran.err
    assert ran.out.endswith("\n10 changed, 2 of them as repeats\n")
    assert statuses(system) == {"resolved": 10, "open": 10}
    assert "nothing changed" in cli("violations", "ack", *widespread, exits=1).err


@pytest.mark.long
def test_a_host_counts_for_each_value_it_reported_but_only_its_latest_is_widespread(system, cli):
    domain = system.domain("shop")
    hosts = [system.node(domain) for _ in range(6)]
    for nodes, digest in ((hosts, "old"), (hosts[:2], "odd"), (hosts[2:3], "new")):
        for node in nodes:
            expect(node.report(entry("/bin/a", "modified", digest=digest)), 202)

    *outliers, old = table(cli("violations", "groups", tty=True))

    assert [row["NOTE"] for row in outliers] == ["URGENT: OUTLIER 1 vs 6", "URGENT: OUTLIER 2 vs 6"]
    left = cli("violations", "ack", "--widespread", "-d", "shop", "-r", "x", exits=1).err
    assert "now on too few of the Domain's hosts: 1" in left
    doubt = cli("approvals", "add", "-g", old["HANDLE"], "-r", "x", exits=2).err
    assert "too few of the Domain's hosts have this digest now; 6 hosts reported it lately" in doubt


def test_only_new_content_looks_like_an_upgrade(system, cli):
    domain = system.domain("shop")
    entries = [each | {"artifact_id": f"/srv/{number}"} for number, each in enumerate(WORDS.values())]
    for _ in range(2):
        expect(system.node(domain).report(*entries), 202)

    taken = cells(cli("violations", "ack", "--widespread", "-d", "shop", "-r", "x", "--dry-run"))

    assert sorted(row[10] for row in taken) == ["added", "added symlink → /tmp/x", "content", "target dash → bash"]


@pytest.mark.long
def test_widespread_leaves_a_sensitive_path_open_and_names_it(system, cli):
    domain = system.domain("shop")
    hosts = [system.node(domain) for _ in range(30)]
    for host in hosts[:17]:
        expect(host.report(*(entry(path, "added", ..., FILE, "x") for path in ("/etc/ld.so.preload", "/srv/a"))), 202)

    said = cli("violations", "resolve", "--ack", "--widespread", "-d", "shop", "-r", "x", "--yes").err

    (left,) = cells(cli("violations", "groups"))
    assert (left[1], left[3], left[11]) == ("/etc/ld.so.preload", "17", "URGENT")
    assert f"URGENT /etc/ld.so.preload: {left[12]}" in said
    assert statuses(system) == {"open": 17, "resolved": 17}


@pytest.mark.long
def test_what_an_approval_cleared_is_listed_and_reopened_but_a_persons_decision_stands(system, front, cli, node):
    first, second = (node.violation_id(artifact_id=name) for name in "ab")
    node.violation_id(observed_checksum=checksum("other"))
    api = Client(front.url, system.admin.token)
    approval = api.approve(
        node.domain_id, [{"checksum": violation()["observed_checksum"]}], reason="2.4", any_path=True
    )["id"]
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
    approval = api.approve(node.domain_id, [{"checksum": checksum("other")}], reason="2.4", any_path=True)["id"]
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

"""Coverage and scans in `nodes list`, `show`, `coverage` and `scans`, and the findings about scans."""

import json

import pytest

from tamperline.watching.watch_list import WatchList
from tamperline_cli.nodes.coverage_commands import facts_of_scan, share
from tamperline_client import Client, methods
from tests.support.packages import Host, deb, file, vouch
from tests.support.prepared import prepared
from tests.support.scans import SETUP, Scanner, watching
from tests.support.system import expect


def fleet(system):
    domain_id = system.domain("acme")
    web = system.node(domain_id, name="web-1")
    system.node(domain_id, name="db-1"), system.node(domain_id, name="plexd").heartbeat()
    vouch(system, domain_id, deb("tool", "1"), deb("other", "1"))
    Host(web, deb("tool", "1"), deb("other", "1"), others=[file("/etc/hostname")]).send()
    scanner = Scanner(web)
    scanner.scan()
    scanner.setup = scanner.setup._replace(local=watching("/etc", exclude=["/etc/\x1b[2J"]), fallback="no marks\u202e")
    scanner.scan(files=7000, unreadable=2)
    system.relay()
    return domain_id, web.id


@pytest.fixture
def ids(system):
    return prepared(system, fleet)


def rows(ran):
    return [line.split("\t") for line in ran.out.splitlines()]


@pytest.mark.parametrize(
    ("signed", "files", "words"),
    [(0, 0, None), (0, 5, "0%"), (1, 1000, "<1%"), (9999, 10000, "99%"), (5, 5, "100%")],
)
def test_a_share_is_none_or_all_only_if_it_is(signed, files, words):
    assert share({"signed_files": signed, "files": files}) == words


def test_the_list_ends_with_the_coverage_on_a_terminal_and_has_a_filter_for_each_kind(ids, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    heading, *lines = cli("nodes", "list", tty=True).out.splitlines()

    assert " ".join(heading.split()) == "NAME DOMAIN COVERAGE LAST SEEN LAST SCAN SIGNED OPEN URGENT VERSION KEY HANDLE"
    assert lines[-2:] == [
        "3 nodes in use: 1 checked in time, 1 never scanned, 1 sending no scan records",
        "Signed: 66% of 3 files; not known for 2 nodes",
    ]
    (web,) = rows(cli("nodes", "list", "--coverage", "checked"))
    assert (web[1], web[10], web[11][-1], web[12:]) == ("web-1", "checked", "Z", ["0", "3", "2"])
    assert json.loads(cli("nodes", "coverage", "-d", "acme", "--json").out)["no_records"] == 1


def test_a_node_is_shown_with_its_last_scan_and_its_scans_are_listed(ids, cli):
    shown = cli("nodes", "show", "web-1").out

    assert "NOT LIVE, it has fallen back to scans every 1h: no marks\\u202e\n" in shown
    assert "7,000 paths: 2 unreadable" in shown
    assert "/etc (excluding /etc/\\x1b[2J)" in shown
    assert [row[1:6] for row in rows(cli("nodes", "scans", "web-1"))] == [
        ["continued", "0", "1", "7000", "2"],
        ["first", "0", "2", "8000", "0"],
    ]


@pytest.mark.parametrize(
    ("how", "fact", "words"),
    [
        ({"is_live": True}, "watched", "live, as of its last scan"),
        ({}, "watched", "by scans every 1h"),
        ({"interval_seconds": None}, "watched", "by scans"),
        ({"local": WatchList(lines=())}, "additions", "lines of no file"),
    ],
)
def test_a_node_says_whether_it_is_watched_live_and_keeps_its_lines_to_itself(how, fact, words):
    scan = {"files": 1, "unreadable": 0, "changed": 0, "owes_comparison": False}

    assert facts_of_scan({"last_scan": scan | {"setup": SETUP._replace(**how).to_json()}})[fact] == words


@pytest.mark.long
def test_the_scans_of_several_pages_keep_their_setups(system, ids, front, monkeypatch):
    monkeypatch.setitem(methods.PAGE, "limit", 1)

    found = Client(front.url, system.admin.token).node_scans(*ids)

    assert len({each["setup"] for each in found["items"]} & found["setups"].keys()) == 2


@pytest.mark.long
def test_a_finding_about_scans_is_said_once_and_not_as_of_a_file(ids, cli):
    ((violation_id, *_),) = rows(cli("violations", "list", "--path", "scan:scope"))

    shown = cli("violations", "show", violation_id, tty=True).out

    assert shown.count("no longer watching /usr") == 1
    assert "nodes scans" in shown
    assert "startup_scan" not in shown


@pytest.mark.long
def test_a_short_lived_node_is_shown_as_such(system, cli, front):
    terms = {"domain_id": system.domain(), "expires_in_seconds": 60, "max_uses": 1}
    terms |= {"short_lived": True, "retire_after_seconds": 3600}
    token = expect(system.admin.post("/v1/fleet/enrolment-tokens", terms), 201)["token"]
    Client(front.url, enrolment_token=token).enrol("spot-1")

    assert "until shutdown, or 1h of silence" in cli("nodes", "show", "spot-1").out


def test_a_host_that_watches_no_file_does_not_count_as_checked(system, node):
    node.heartbeat()
    Scanner(node).scan(files=0)

    assert expect(system.admin.get(f"/v1/fleet/nodes/{node.id}"), 200)["coverage"] == "no_records"

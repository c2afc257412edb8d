"""A held change reaches the service once, or is reported, whatever becomes of the scan, the disk and the service."""

import json
import sqlite3
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import pytest

from tamperline.watching.watch import PATH, Watch
from tamperline_agent.scan import baseline, delivery
from tamperline_agent.scan.packages import sending, waiting
from tests.agent import trees
from tests.agent.scan.test_delivery import BASELINE, Crash
from tests.agent.scan.test_packages import NEXT, SSH, TOOL, Machine, locked

long = pytest.mark.long
AS_VIOLATIONS = [
    "modified /usr/bin/tool",
    "added /usr/lib/new",
    "removed /usr/share/tool",
    "removed /usr/share/tool/old",
]
FIRST, UPGRADE = (True, False), (False, True)


@pytest.fixture
def machine(host):
    machine = Machine(host.root)
    machine.install(TOOL, SSH)
    assert host.scan("--root", "tree", "--path", "/usr", "--path", "/etc") == []
    return machine


@pytest.fixture
def stored(system):
    """Of each inventory that the service has, whether it is a first one and whether it has changes."""
    query = "SELECT is_first, has_changes FROM plexsphere.inventory ORDER BY scanned_at"
    return lambda: system.db.execute(query).fetchall()


def answering(status, ending="/inventories"):
    return lambda request: (status, {}, b"") if request.path.endswith(ending) else None


def kept(table):
    with closing(sqlite3.connect(BASELINE)) as db:
        return len(db.execute(f"SELECT 1 FROM {table}").fetchall())


def test_an_upgrade_goes_to_the_service_with_only_the_lists_that_it_lacks(host, machine, front, stored):
    machine.install(NEXT)
    front.seen.clear()

    assert host.scan() == []
    assert host.ran.out.startswith("1 package changed; 4 changes go to the service to be checked\n0 changed, ")
    (lists,) = [each.body for each in front.seen if each.path.endswith("file-lists")]
    assert (b"/usr/lib/new" in lists, b"sshd" in lists) == (True, False)
    assert (stored(), kept("inventories"), kept("file_lists")) == ([FIRST, UPGRADE], 0, 0)


@long
@pytest.mark.parametrize(
    ("answer", "exits"), [(answering(503, ""), 3), (answering(404, ""), 1), (answering(401, ""), 4)]
)
def test_inventories_wait_in_order_and_those_without_changes_give_way(host, machine, front, stored, answer, exits):
    front.before = answer
    machine.install(NEXT)
    for number in range(3):
        machine.write(
            "/var/lib/apt/extended_states", f"Package: ssh\nArchitecture: all\nAuto-Installed: {number % 2}\n"
        )
        counts = host.json(exits=exits)
    assert (counts["inventories_waiting"], counts["changed"]) == (2, 0)
    host.write("tree/opt/new")
    host.scan("--path", "/opt", exits=exits)
    machine.write("/var/lib/apt/extended_states", "Package: ssh\nArchitecture: all\nAuto-Installed: 1\n")
    host.scan(exits=exits)

    front.before = lambda _: None
    assert (host.json()["inventories_sent"], host.rows) == (3, [])
    assert (stored(), kept("file_lists")) == ([FIRST, UPGRADE, FIRST, (False, False)], 0)


@long
@pytest.mark.parametrize(
    ("answer", "exits", "words"),
    [
        (answering(404), 0, "too old to take an inventory"),
        (answering(413), 1, "has refused an inventory"),
        (answering(400, "/file-lists"), 1, "has refused an inventory"),
    ],
)
def test_what_the_service_refuses_is_reported_once(host, machine, front, stored, answer, exits, words):
    machine.install(NEXT)
    front.before = answer

    assert host.scan(exits=exits) == AS_VIOLATIONS
    assert words in host.ran.err
    assert (host.scan(), host.ran.err, stored()) == ([], "", [FIRST])


@long
def test_an_inventory_that_is_kept_waiting_holds_up_no_report(host, machine, front):
    machine.install(NEXT)
    front.before = answering(403)
    host.scan(exits=1)
    machine.write("/usr/sbin/sshd")
    assert host.scan(exits=1) == ["modified /usr/sbin/sshd"]


@long
def test_a_scan_that_waits_for_the_package_manager_does_not_fall_silent(host, machine, front, monkeypatch):
    beats = []
    with locked(machine.tree / "/var/lib/dpkg/lock") as let_go:
        front.seen.clear()
        monkeypatch.setattr(waiting, "sleep", lambda _: (beats.extend(front.seen), let_go()))
        host.scan("--interval", "1m")
    assert [json.loads(each.body)["interval_seconds"] for each in beats] == [60, 60]  # at its start, and since


@long
def test_a_refused_first_inventory_is_made_up_for(host, machine, front, stored):
    front.before = answering(404)
    host.write("tree/opt/new")
    host.scan("--path", "/opt")
    front.before = lambda _: None
    machine.write("/etc/new")

    assert (host.scan(), stored()) == (["added /etc/new"], [FIRST, FIRST])


@long
def test_an_inventory_on_which_a_healthy_service_keeps_failing_is_not_hidden_for_ever(
    host, machine, front, monkeypatch
):
    machine.install(NEXT)
    front.before = answering(500)
    assert host.scan(exits=3) == host.scan(exits=3) == []

    monkeypatch.setattr(sending, "_LONGEST_FAILURE_SECONDS", 0)
    front.before = answering(500, "")
    assert host.scan(exits=3) == []
    front.before = answering(500)
    assert host.scan(exits=1) == AS_VIOLATIONS


@long
def test_with_a_full_disk_an_upgrade_is_still_held_and_is_stored_once(host, machine, stored, full_disk):
    machine.install(NEXT)
    machine.write("/usr/sbin/sshd")
    full_disk.append(True)

    assert host.scan(exits=1) == ["modified /usr/sbin/sshd"]
    assert (host.scan(exits=1), stored()) == ([], [FIRST, UPGRADE])
    full_disk.clear()
    assert (host.scan(), stored()) == ([], [FIRST, UPGRADE])


@long
def test_a_baseline_from_before_inventories_and_a_new_node_each_get_a_first_one(host, system, node, stored):
    (machine := Machine(host.root)).install(TOOL, SSH)
    trees.scan(machine.tree.root, BASELINE, watches=[Watch(PATH, "/usr")])
    with closing(sqlite3.connect(BASELINE)) as db:
        db.executescript(
            "DROP TABLE packages; DROP TABLE inventories; DROP TABLE file_lists; DROP TABLE scans; DROP TABLE checksum;"
            "DELETE FROM facts WHERE name NOT IN ('format', 'memory', 'last_key')"
        )
    assert (host.scan(), stored()) == ([], [FIRST])

    Path("other.key").write_text(system.node(node.domain_id).caller.token)
    assert (host.scan("--node-key-file", "other.key"), stored()) == ([], [FIRST] * 2)


@long
def test_a_crash_before_or_after_any_write_neither_loses_a_held_change_nor_reports_it(host, front, stored, monkeypatch):
    monkeypatch.setattr(delivery, "_MOST_CHANGES", 1)
    transaction = baseline.Baseline.transaction
    for point in count():
        machine = Machine(host.root / str(point))
        machine.install(TOOL, SSH)
        machine.write("/var/lib/dpkg/info/tool.list", "/usr/share/tool/old\n/bin/tool\n")  # without its folder
        options = ("--baseline", f"{point}.db", "--root", f"{point}/tree", "--path", "/usr")
        host.scan(*options)
        machine.install(NEXT)
        (machine.tree / "/usr/share/tool").rmdir()
        machine.write("/usr/share/tool")  # reported, while the removal below it is held
        machine.write("/usr/sbin/sshd")
        steps, has_crashed = count(), True

        def crashing(self, write, point=point, steps=steps):
            if next(steps) == point:
                raise Crash
            transaction(self, write)
            if next(steps) == point:
                raise Crash

        with monkeypatch.context() as patch, suppress(Crash):
            patch.setattr(baseline.Baseline, "transaction", crashing)
            host._cli("scan", *options)
            has_crashed = False
        host._cli("scan", *options)

        assert host.news() == ["modified /usr/sbin/sshd", "modified /usr/share/tool"], point
        assert stored().count(UPGRADE) == point + 1
        if not has_crashed:
            break
    sent = [json.loads(each.body) for each in front.seen if each.path.endswith("/inventories")]
    assert (point > 10, len({tuple(change["was"]) for each in sent for change in each["changes"]})) == (True, 1)

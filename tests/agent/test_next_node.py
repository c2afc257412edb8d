"""A short-lived host's next node answers for the baseline of its last."""

import json
import shutil
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from tamperline_agent.enrol import machine
from tests.support.wire import DROP

pytestmark = pytest.mark.long
KEY = ("--node-key-file", "state/node.key")
FILES = (*KEY, "--spool", "state/spool", "--baseline", "state/baseline")
BASELINE, WATCHED, MACHINE_ID = Path("state/baseline"), Path("sudoers"), Path("machine-id")
TOLD = ["scan_broken", "sudoers"]


class Host:
    def __init__(self, system, cli):
        self.system, self.cli, self.boots = system, cli, count()

    def boot(self, *options):
        Path("boot").write_text(str(next(self.boots)))
        Path("state").mkdir(exist_ok=True)
        self.node_id = json.loads(self.cli("enrol", *KEY, "--json", *options).out)["node_id"]

    def scan(self, interval="1h"):
        return self.cli("scan", *FILES, "--path", WATCHED, "--interval", interval)

    def reboot(self, *options):
        self.cli("leave", *FILES)
        self.boot(*options)

    def come_back_renamed(self):
        self.system.pass_time(4 * 3600)
        self.system.sweep()
        self.boot("--name", "another")

    def start_afresh(self):
        shutil.rmtree("state")
        self.boot()

    def found(self):
        query = """SELECT coalesce(observed_attributes::jsonb ->> 'verdict', artifact_id) AS what
                   FROM node_integrity_violation WHERE node_id = %s"""
        return sorted(Path(each["what"]).name for each in self.system.rows(query, self.node_id))


@pytest.fixture
def host(system, cli, monkeypatch):
    system.domain("acme")
    monkeypatch.setattr(machine, "BOOT_ID", Path("boot"))
    monkeypatch.setattr(machine, "IDS", (MACHINE_ID,))
    token = cli("nodes", "tokens", "create", "-d", "acme", "--uses", 9, "--short-lived").out
    monkeypatch.setenv("TAMPERLINE_ENROLMENT_TOKEN", token)
    MACHINE_ID.write_text("one")
    WATCHED.write_text("good")
    host = Host(system, cli)
    host.boot()
    host.scan()
    return host


def edit():
    with closing(sqlite3.connect(BASELINE)) as db, db:
        db.execute("DELETE FROM entries")


def dropping(route):
    return lambda request: DROP if route in request.path else None


def test_a_host_that_enrols_afresh_is_told_and_compares(host, cli):
    first = host.node_id
    WATCHED.write_text("bad")

    host.start_afresh()
    host.scan()
    host.scan()

    assert host.found() == TOLD
    cli("audit", "verify", "-d", "acme")
    cli("nodes", "delete", first, "--yes")
    cli("audit", "verify", "-d", "acme")


@pytest.mark.parametrize(
    ("come_back", "tamper"),
    [
        (Host.reboot, BASELINE.unlink),
        (Host.come_back_renamed, edit),
        (Host.reboot, lambda: BASELINE.write_text("damaged")),
    ],
)
def test_a_baseline_that_was_tampered_with_between_two_nodes_is_told(host, come_back, tamper):
    come_back(host)
    WATCHED.write_text("bad")
    tamper()

    host.scan()

    assert host.found() == TOLD


def test_honest_boots_raise_nothing(host, system, front):
    host.reboot()
    host.reboot()  # a node without any scan
    assert "WARNING" not in host.scan().err
    WATCHED.write_text("changed")
    front.before = dropping("/scans")
    host.scan()  # its record waits
    front.before = lambda _: None
    host.come_back_renamed()
    host.scan()
    host.reboot("--name", "another")
    host.scan()

    assert (system.count("nodes"), system.count("node_integrity_violation")) == (5, 1)


@pytest.mark.parametrize("ids", [("two", "three"), ("", ""), (None, None)])
def test_other_machines_of_the_name_and_those_without_ids_raise_nothing(host, system, ids):
    for each in ids:
        MACHINE_ID.unlink(missing_ok=True) if each is None else MACHINE_ID.write_text(each)
        WATCHED.write_text(host.node_id)
        host.start_afresh()
        host.scan()

    assert (system.count("scan_line"), system.count("node_integrity_violation")) == (3, 0)


def test_a_clone_with_the_images_key_and_baseline_raises_nothing(host, system):
    MACHINE_ID.write_text("clone")
    host.boot()
    host.scan()

    assert (system.count("scan_line"), system.count("node_integrity_violation")) == (2, 0)


def test_watching_less_than_the_last_node_is_told(host):
    host.reboot()
    host.scan("2h")

    assert host.found() == ["scan_narrowed"]


@pytest.mark.parametrize(("is_deleted", "found"), [(False, ["sudoers"]), (True, [])])
def test_a_comparison_stays_owed_until_the_inventorys_node_is_deleted(host, cli, front, is_deleted, found):
    first = host.node_id
    WATCHED.write_text("bad")
    front.before = dropping("/comparison")
    host.start_afresh()
    host.scan()
    assert host.found() == ["scan_broken"]
    front.before = lambda _: None
    if is_deleted:
        cli("nodes", "delete", first, "--yes")

    host.reboot()
    host.scan()

    assert host.found() == found
    cli("audit", "verify", "-d", "acme")

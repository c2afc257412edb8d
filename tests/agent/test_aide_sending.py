"""tamperline report --from aide: each finding is stored once."""

import json
import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tamperline_agent.aide import sent_record
from tamperline_client import spool
from tests.support.aide import many_added, written
from tests.support.marks import in_the_long_run
from tests.support.process import COMMAND
from tests.support.wire import DROP

DOWN = (503, {}, b"")
TABLE = "node_integrity_violation"


@pytest.fixture
def report(cli, node, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)

    def run(content, *arguments, **options):
        Path("aide.json").write_bytes(content)
        return cli("report", "--from", "aide", "aide.json", *arguments, **options)

    return run


@pytest.fixture
def stored(system):
    """How many rows there are, and how many paths among them."""

    def counts():
        paths = [row["artifact_id"] for row in system.admin.all("/v1/integrity-violations")]
        return len(paths), len(set(paths))

    return counts


def records():
    return sorted(Path("state/tamperline/aide").glob("*/*.json"))


def test_findings_are_stored_and_listed_with_no_heartbeat(system, front, report):
    ran = report(written(added=["/a"], removed=["/b"], changed={"/c": "f =.p.. .c..... . ", "/": "d =.... mc.. .. . "}))

    rows = system.admin.all("/v1/integrity-violations")
    assert {row["artifact_id"]: row["change"] for row in rows} == {"/a": "added", "/b": "removed", "/c": "attributes"}
    assert ran.out.splitlines() == [
        "added, reported: /a",
        "removed, reported: /b",
        "attributes, reported: /c",
        "1 added, 1 attributes, 1 removed; 1 left out (only times, inode, link count or a folder's size)",
    ]
    assert len(front.seen) == 1


def test_an_interval_sends_a_heartbeat_even_without_findings(node, report):
    assert json.loads(report(written(), "--interval", "1d", "--json").out)["heartbeat"] == "sent"
    assert (node.shown["state"], node.shown["interval_seconds"]) == ("healthy", 86400)


def test_nothing_leaves_in_a_dry_run_or_from_a_report_that_is_cut_off(front, report):
    report(many_added(300), "--dry-run", "--interval", "1d")
    report(many_added(300)[:-40], "--interval", "1d", exits=1)

    assert (front.seen, records()) == ([], [])


def test_a_second_sending_needs_no_memory_of_the_service(front, report, stored):
    report(many_added(130))
    front.seen.clear()

    again = json.loads(report(b"Subject: AIDE\n\n" + many_added(130), "--json", "--max-bytes", "2000").out)

    assert (again["sent_before"], again["receipts"], front.seen, stored()) == (130, [], [], (130, 130))


@pytest.mark.parametrize("damage", [None, *in_the_long_run(b"{", b'{"done": 999}', b"[]")])
def test_without_its_record_the_service_still_knows_the_report(report, stored, damage):
    report(many_added(130))
    (file,) = records()
    file.write_bytes(damage) if damage else file.unlink()

    assert ("it is damaged" in report(many_added(130)).err) is bool(damage)
    assert stored() == (130, 130)


def test_a_record_that_cannot_be_written_keeps_nothing_back(report, stored):
    Path("state/tamperline").mkdir(parents=True)
    Path("state/tamperline/aide").write_text("in the way")

    assert report(many_added(130)).err.count("cannot use") == 1
    assert stored() == (130, 130)


def test_another_run_of_aide_or_another_node_is_another_report(system, report, stored, monkeypatch):
    report(many_added(1))
    report(many_added(1, start="2026-05-29 03:17:00 +0000"))
    report(many_added(1, databases={"aide.db": {"md5": "YQ=="}}))
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", system.node().caller.token)
    report(many_added(1))

    assert stored() == (4, 1)
    assert sent_record.folder_for("a.example", "node") != sent_record.folder_for("b.example", "node")


def test_only_the_latest_reports_are_recorded(report, monkeypatch):
    monkeypatch.setattr(sent_record, "KEPT_REPORTS", 2)
    ids = []
    for age in range(4):
        ids.append(json.loads(report(many_added(age + 1), "--json").out)["report_id"])
        os.utime(next(file for file in records() if file.stem == ids[-1]), (age, age))

    assert {file.stem for file in records()} == set(ids[2:])


@pytest.mark.parametrize("batch", [1, *in_the_long_run(2, 3)])
@pytest.mark.parametrize("max_bytes", ["32768", *in_the_long_run("5000")])
def test_an_interrupted_sending_goes_on_without_loss_or_doubles(front, report, stored, monkeypatch, batch, max_bytes):
    save = sent_record.SentRecord.save

    def interrupted(self, position):
        if len(front.seen) == batch:  # the service has it, and the record does not
            raise KeyboardInterrupt
        save(self, position)

    with monkeypatch.context() as patch:
        patch.setattr(sent_record.SentRecord, "save", interrupted)
        report(many_added(300), exits=130)
    report(many_added(300), "--max-bytes", max_bytes)

    assert stored() == (300, 300)


def test_a_batch_that_is_too_large_is_cut_anew(system, node, report, stored):
    system.configure(ingest_max_body_bytes=4096)

    assert "lower --max-bytes" in report(many_added(100), "--interval", "1d", exits=1).err
    assert node.shown["state"] == "healthy"
    report(many_added(100), "--max-bytes", "4096")
    assert stored() == (100, 100)


@pytest.mark.long
def test_in_an_outage_the_rest_is_spooled_without_asking_again(front, report, stored, monkeypatch):
    parse, parsed = spool._parse, []
    monkeypatch.setattr(spool, "_parse", lambda line: parsed.append(line) or parse(line))
    front.after = lambda _: DROP if len(front.seen) > 1 else None

    ran = report(many_added(600), exits=3)

    assert (ran.out.count(", reported: "), ran.out.count(", spooled: ")) == (128, 472)
    assert (len(front.seen), parsed) == (4, [])
    assert "600 had been sent or spooled before" in report(many_added(600), exits=3).out
    assert len(Path("state/tamperline/spool.ndjson").read_bytes().splitlines()) == 4
    front.after = lambda _: None
    report(written())
    assert stored() == (600, 600)


def test_a_report_does_not_overtake_the_spool(cli, front, report):
    front.before = lambda _: DOWN
    report(written(added=["/first"]), "--spool", "waiting", exits=3)
    assert json.loads(report(written(added=["/second"]), "--spool", "waiting", "--json", exits=3).out)["spooled"]
    front.before, front.seen = lambda _: None, []

    cli("sync", "--spool", "waiting")

    assert [json.loads(each.body)["violations"][0]["artifact_id"] for each in front.seen] == ["/first", "/second"]


def test_a_spooled_batch_that_is_refused_is_said(system, front, report):
    front.before = lambda _: DOWN
    report(many_added(100), exits=3)
    front.before = lambda _: None
    system.configure(ingest_max_body_bytes=4096)

    assert ".rejected" in report(written(), exits=1).err


def test_after_a_refused_key_a_new_one_sends_it_all(cli, node, report, stored, monkeypatch):
    cli("nodes", "revoke-key", node.id)
    report(many_added(3), exits=4)
    assert "key no longer works" in report(written(), "--interval", "1d", exits=4).err
    monkeypatch.delenv("TAMPERLINE_NODE_KEY")
    assert "needs the node's key" in report(many_added(3), exits=4).err
    Path("state/tamperline/node.key").write_text(cli("nodes", "key", node.id).out)

    report(many_added(3))

    assert stored() == (3, 3)


@pytest.mark.long
def test_two_commands_at_once_read_standard_input_and_send_each_batch_once(front, report, stored):
    Path("aide.json").write_bytes(many_added(300))
    with Path("aide.json").open() as one, Path("aide.json").open() as other:
        commands = [
            subprocess.Popen([COMMAND, "report", "--from", "aide", "-"], stdin=each, stdout=subprocess.DEVNULL)
            for each in (one, other)
        ]
        assert [each.wait() for each in commands] == [0, 0]

    assert (stored(), len(front.seen)) == ((300, 300), 3)


@pytest.mark.long
def test_a_terminal_shows_a_progress_bar(report):
    Path("aide.json").write_bytes(many_added(130))
    screen, terminal = pty.openpty()
    arguments, shown = [COMMAND, "report", "--from", "aide", "aide.json"], b""
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as output:  # it ends with an error
            while chunk := output.read(4096):
                shown += chunk

    assert b"130/130" in shown


@pytest.mark.long
def test_a_flood_goes_out_whole_through_the_spool(cli, system, front, report):
    front.before = lambda _: DOWN
    report(many_added(200_000), exits=3)
    assert len(front.seen) == 3
    front.before = lambda _: None

    report(many_added(200_000))

    assert system.count(TABLE) == 200_000

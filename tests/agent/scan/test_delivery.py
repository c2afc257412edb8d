"""Each change reaches the service once, whatever becomes of the scan, the disk and the service."""

import errno
import json
import os
import re
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from tamperline_agent.scan import baseline, delivery, display
from tamperline_client import spool
from tests.support.marks import in_the_long_run
from tests.support.system import checksum

BASELINE = Path("state/tamperline/baseline.json")
KEY = "ssh/ssh_host_ed25519_key"


class Crash(BaseException):
    pass


def as_an_older_service(request):
    is_new = re.search("/(scans|policy|comparison|inventories|file-lists)", request.path)
    return (404, {}, b'{"code": "not_found"}') if is_new else None


def reports(front):
    return [each for each in front.seen if each.path.endswith("violations") and each.method == "POST"]


@pytest.mark.long
@pytest.mark.parametrize("is_down", [False, True])
def test_a_crash_before_or_after_any_write_neither_loses_nor_repeats_a_change(host, front, monkeypatch, is_down):
    monkeypatch.setattr(delivery, "_MOST_CHANGES", 2)
    transaction = baseline.Baseline.transaction
    for point in count():
        top = f"t{point}"
        host.write(f"{top}/a", f"{top}/b", f"{top}/old/sub/f")
        host.key(f"{top}/{KEY}", "", ".pub")
        options = ("--baseline", f"{top}.db", "--path", top, "--binary", f"{top}/a", "--host-key", f"{top}/ssh")
        host.scan(*options)
        host.write(f"{top}/a", f"{top}/b", content="bad")
        host.key(f"{top}/{KEY}", "", ".pub")
        Path(top, "old").rename(f"{top}/new")
        steps = count()

        def crashing(self, write, point=point, steps=steps):
            if next(steps) == point:
                raise Crash
            transaction(self, write)
            if next(steps) == point:
                raise Crash

        with monkeypatch.context() as patch:
            patch.setattr(baseline.Baseline, "transaction", crashing)
            patch.setattr(front, "before", lambda _: (503, {}, b"") if is_down else None)
            try:
                host._cli("scan", *options, exits=5)
                break
            except Crash:
                pass
        host._cli("scan", *options, "--forget", f"{top}/old")

        assert [each.replace(f"{top}/", "") for each in host.news()] == [
            *("modified a", "modified b", "added new", "added new/sub", "added new/sub/f"),
            *("removed old", "removed old/sub", "removed old/sub/f", f"modified {KEY}"),
        ], point
    assert point > 10


@pytest.mark.long
def test_with_a_full_disk_a_change_is_sent_and_named_and_stored_once(host, full_disk):
    host.write(*(names := [f"d/{number}" for number in range(150)]))
    host.scan("--path", "d")
    host.write(*names, content="bad")
    full_disk.append(True)

    assert len(host.scan(exits=1)) == 150
    assert f"changed, reported: {host.root}/d/7\n" in host.ran.out
    assert "cannot be saved" in host.ran.err
    assert host.scan(exits=1) == []
    full_disk.clear()
    assert host.scan() == host.scan() == []


@pytest.mark.long
def test_with_a_full_disk_a_further_change_repeats_no_earlier_one(host, front, full_disk):
    host.write("d/f", "d/g", "d/gone")
    host.scan("--path", "d")
    full_disk.append(True)
    host.write("d/f", "d/new/a", content="bad")
    Path("d/gone").unlink()
    assert host.scan(exits=1) == ["modified d/f", "removed d/gone", "added d/new", "added d/new/a"]
    host.write("d/e", "d/g", "d/new/b", content="bad")

    assert host.scan(exits=1) == ["added d/e", "modified d/g", "added d/new/b"]
    full_disk.clear()
    host.write("d/a")
    assert host.scan(exits=5) == ["added d/a"]
    sent = len(reports(front))
    host.write("d/f", "d/g")
    assert (len(host.scan()), len(reports(front))) == (2, sent + 1)


def test_with_a_full_disk_a_flood_still_goes_in_batches_and_is_stored_once(host, front, full_disk, monkeypatch):
    monkeypatch.setattr(delivery, "_MOST_SINGLES", 3)
    host.write("d/first")
    host.scan("--path", "d")
    host.write(*(f"d/{number}" for number in range(20)))
    full_disk.append(True)

    assert (len(host.scan(exits=1)), len(reports(front))) == (20, 4)
    full_disk.clear()
    assert host.scan() == []


def test_with_a_full_disk_a_change_that_is_undone_and_made_again_is_not_swallowed(host, full_disk):
    host.write("f")
    host.scan("--path", "f")
    full_disk.append(True)

    for _ in range(2):
        host.write("f", content="bad")
        assert host.scan(exits=1) == ["modified f"]
        host.write("f")


def test_a_baseline_that_cannot_be_made_is_no_success(host):
    host.write("f")

    host.scan("--path", "f", "--baseline", "/proc/no/baseline", exits=1)

    assert "cannot be saved" in host.ran.err


def no_space(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_change_that_can_be_neither_sent_nor_spooled_is_named_and_kept(host, front, monkeypatch):
    host.write("f")
    host.scan("--path", "f")
    host.write("f", content="bad")
    monkeypatch.setattr(spool, "_append", no_space)
    front.before = lambda _: (503, {}, b"")

    host.scan(exits=1)
    assert ("changed, not reported" in host.ran.out, "No space left" in host.ran.err) == (True, True)
    front.before = lambda _: None
    host.write("f")
    assert host.scan() == ["modified f"] * 2


def test_a_spool_and_a_log_that_cannot_be_written_keep_nothing_back(host, monkeypatch):
    host.write("d/a", "d/b")
    host.scan("--path", "d")
    host.write("d/a", "d/b", content="bad")
    monkeypatch.setattr(delivery, "_MOST_CHANGES", 1)
    monkeypatch.setattr(spool.Spool, "replay", lambda *_, **__: no_space())
    monkeypatch.setattr(display, "say", no_space)

    assert host.scan(exits=1) == ["modified d/a", "modified d/b"]


def test_an_entry_that_the_service_refuses_holds_back_no_other_and_can_be_given_up(host, front):
    host.write("d/first")
    host.scan("--path", "d")
    host.write("d/poison", *(f"d/{number}" for number in range(20)))
    front.before = lambda request: (400, {}, b"{}") if b"poison" in request.body else None

    assert len(host.scan(exits=1)) == 20
    assert f"new, not reported: {host.root}/d/poison" in host.ran.out
    host.write("d/later")
    assert host.scan(exits=1) == ["added d/later"]
    assert host.scan("--forget", "d/poison") == host.scan() == []


@pytest.mark.long
def test_a_flood_is_spooled_without_trying_or_reading_the_spool_again(host, front, monkeypatch):
    host.write("d/first")
    host.scan("--path", "d", "--max-bytes", 2000)
    host.write(*(f"d/{number}" for number in range(100)))
    front.before = lambda _: (503, {}, b"")
    with monkeypatch.context() as patch:
        patch.setattr(spool, "_parse", lambda _: pytest.fail("the spool was read"))
        host.scan("--max-bytes", 2000, exits=3)
    assert len(reports(front)) == 3  # the attempts of one call
    front.before = lambda _: None

    assert (len(host.scan()), host.scan()) == (100, [])


def test_a_flood_has_a_progress_bar_only_on_a_terminal(host, monkeypatch):
    host.write("d/first")
    host.scan("--path", "d")
    host.write("d/second")
    host.scan()
    assert host.ran.err == ""
    host.write("d/third")
    monkeypatch.setattr("tests.support.wire._Stream.tty", True)
    monkeypatch.setenv("TERM", "xterm")

    host.scan()

    assert "Reporting" in host.ran.err


def test_an_unchanged_scan_writes_only_its_record(host, monkeypatch):
    def rows():
        with closing(sqlite3.connect(BASELINE)) as db:
            return [
                each for each in db.iterdump() if not re.match('INSERT INTO "(checksum"|facts" VALUES..line)', each)
            ]

    host.write("d/f")
    host.sparse("d/big", 1 << 40)
    host.key(KEY, "", ".pub")
    options = ("--path", "d", "--host-key", "ssh", "--path", "absent")
    host.scan(*options, exits=5)
    before = rows()
    monkeypatch.setattr(baseline.Baseline, "write_entries", lambda _, updates: updates and pytest.fail("written"))

    host.scan(*options)

    assert rows() == before


@pytest.mark.parametrize("end", [0, *in_the_long_run(10, 100, 8192, -20)])
def test_a_baseline_that_is_cut_short_is_never_started_afresh(host, front, end):
    host.write("f")
    host.scan("--path", "f")
    front.before = lambda _: (503, {}, b"")
    BASELINE.write_bytes(rest := BASELINE.read_bytes()[:end])

    host.scan("--path", "f", exits=1)

    assert ("damaged" in host.ran.err, BASELINE.read_bytes()) == (True, rest)


def released(host, pending=None):
    root = host.root
    watched = {
        "binary_checksum": {f"{root}/b": {f"{root}/b": checksum("good")}},
        "hook_checksum": {f"{root}/h": {f"{root}/h/sub/{name}": checksum("good") for name in "fg"}},
    }
    host.write("b", "h/sub/f", "h/sub/g")
    host.write(
        BASELINE, content=json.dumps({"format": "tamperline.baseline.v1", "watched": watched, "pending": pending})
    )


def test_a_released_baseline_is_taken_over_without_a_false_finding(host):
    released(host)
    Path("h/empty").mkdir()
    Path("h/dangling").symlink_to("nowhere")
    os.mkfifo("h/fifo")

    assert (host.scan(), host.ran.err) == ([], "")
    Path("b").chmod(0o4755)
    os.mkfifo("h/later")
    assert host.scan() == ["attributes b", "added h/later"]


def test_what_changed_since_a_released_baseline_is_reported_also_with_a_full_disk(host, full_disk):
    released(host)
    host.write("b", "h/new", content="bad")
    Path("h/sub/g").unlink()
    full_disk.append(True)

    assert host.scan(exits=1) == ["modified b", "added h/new", "removed h/sub/g"]
    full_disk.clear()
    assert host.scan(exits=5) == []


def test_a_released_report_that_was_under_way_is_sent_byte_for_byte(host, front):
    file, bad, good = f"{host.root}/b", checksum("bad"), checksum("good")
    released(host, {"key": "under-way", "changes": [["binary_checksum", file, bad, good]]})
    host.write("b", content="bad")

    assert host.scan() == ["modified b"]

    (sent,) = reports(front)
    assert sent.headers["x-idempotency-key"] == "under-way"
    assert sent.body.decode() == (
        f'{{"violations":[{{"artifact_id":"{file}","detected_by":"startup_scan","expected_checksum":"{good}",'
        f'"kind":"binary_checksum","observed_checksum":"{bad}"}}]}}'
    )


@pytest.mark.parametrize("watched", [[], {"other": {}}, {"hook_checksum": {"/h": {"/h/f": 1}}}], ids=str)
def test_a_damaged_released_baseline_is_left_as_it_is(host, watched):
    text = json.dumps({"format": "tamperline.baseline.v1", "watched": watched, "pending": None})
    host.write(BASELINE, content=text)

    host.scan("--path", "f", exits=1)

    assert ("damaged" in host.ran.err, BASELINE.read_text()) == (True, text)


def test_a_lost_baseline_is_warned_of_once_if_the_service_is_too_old_to_have_its_state(host, front):
    front.before = as_an_older_service
    host.write("f")
    assert (host.scan("--path", "f"), host.ran.err) == ([], "")
    BASELINE.unlink()

    assert host.scan("--path", "f") == []
    assert "changes since the last scan cannot be known" in host.ran.err
    assert (host.scan(), host.ran.err) == ([], "")


def test_an_outage_points_to_the_next_scan_which_says_what_it_sent(host, front):
    host.write("f")
    host.scan("--path", "f")
    host.write("f", content="bad")
    front.before = lambda _: (503, {}, b"")
    host.scan(exits=3)
    assert ("the next scan sends it" in host.ran.err, "tamperline sync" in host.ran.err) == (True, False)
    front.before = lambda _: None

    assert host.scan() == ["modified f"]
    assert "sent 1 report that waited in the spool" in host.ran.err


def test_a_key_file_that_does_not_exist_gives_1(host):
    host.scan("--path", "f", "--node-key-file", "absent.key", exits=1)

    assert "absent.key" in host.ran.err

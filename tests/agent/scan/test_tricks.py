"""Nothing that is done to the baseline, the spool or the command line hides a change."""

import json
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import pytest

from tamperline.scans.findings import AHEAD, BROKEN, NARROWED
from tamperline_agent.scan import baseline, line
from tamperline_terminal import state
from tests.agent.scan.test_delivery import BASELINE, KEY, Crash
from tests.agent.scan.test_packages import NEXT, SSH, TOOL, Machine
from tests.support import wire
from tests.support.marks import in_the_long_run
from tests.support.policies import set_policy
from tests.support.scans import earlier

long = pytest.mark.long


def sql(script):
    with closing(sqlite3.connect(BASELINE)) as db:
        db.executescript(script)


def entries():
    with baseline.opened(BASELINE) as opened:
        return opened.db.execute("SELECT * FROM entries").fetchall(), opened.memory


def outage(_):
    return 503, {}, b""


@pytest.fixture
def changed(host):
    """`d/f` has changed since the last scan, and `d/new` has come. Each has a twin that the baseline knows."""
    host.write("d/f", "d/same")
    host.write("d/twin", content="bad")
    host.scan("--path", "d")
    host.write("d/f", "d/new", content="bad")
    return ["modified d/f", "added d/new"]


TWIN = "(SELECT record FROM entries WHERE name = CAST('twin' AS BLOB))"
TRICKS = {
    "a row edited": lambda: sql(f"UPDATE entries SET record = {TWIN} WHERE name = CAST('f' AS BLOB)"),
    "deleted": lambda: shutil.rmtree(BASELINE.parent),
    "cut short": lambda: os.truncate(BASELINE, 5000),
    "overwritten": lambda: BASELINE.write_text("{"),
    "a row that cannot be read": lambda: sql("UPDATE entries SET record = x'00'"),
    "a row added": lambda: sql(
        f"INSERT INTO entries SELECT view, max(folder), CAST('new' AS BLOB), {TWIN} FROM entries"
    ),
    "a row retyped": lambda: sql("UPDATE entries SET name = CAST(name AS TEXT) WHERE name = CAST('f' AS BLOB)"),
    "known watches dropped": lambda: sql(
        "UPDATE facts SET value = json_set(value, '$.known', json('[]')) WHERE name = 'memory'"
    ),
    "passed off as released": lambda: sql("DROP TABLE checksum; DELETE FROM facts WHERE name = 'line'"),
    "a trigger": lambda: sql("CREATE TRIGGER t AFTER INSERT ON outbox BEGIN DELETE FROM outbox; END"),
    "one of the first format": lambda: BASELINE.write_text(
        json.dumps({"format": "tamperline.baseline.v1", "watched": {}, "pending": None})
    ),
}


@pytest.mark.parametrize("trick", [*list(TRICKS)[:1], *in_the_long_run(*list(TRICKS)[1:])])
def test_a_baseline_that_is_not_as_it_was_left_is_told_and_rebuilt(host, changed, trick):
    TRICKS[trick]()

    assert host.scan(raises=[BROKEN]) == changed  # also what is watched comes back
    assert "comparing with the state that the service holds" in host.ran.err
    assert (host.scan(), host.ran.err) == ([], "")


@long
def test_an_old_copy_hides_neither_a_change_nor_its_undoing(host):
    host.write("d/f", "d/g")
    host.scan("--path", "d")
    copy = BASELINE.read_bytes()
    host.write("d/f", content="patched")
    host.scan()
    host.write("d/f")
    host.write("d/g", content="bad")
    BASELINE.write_bytes(copy)

    assert (host.scan(raises=[BROKEN]), host.scan()) == (["modified d/f", "modified d/g"], [])


@long
@pytest.mark.parametrize(
    ("then", "raises"),
    [
        (lambda: None, []),
        (lambda: sql("DELETE FROM outbox"), [BROKEN]),
        (lambda: sql("DELETE FROM outbox; DELETE FROM scans; DELETE FROM inventories"), [BROKEN]),
        (BASELINE.unlink, [BROKEN]),
    ],
)
def test_a_scan_without_the_service_hides_nothing_when_the_spool_is_deleted(host, front, changed, then, raises):
    front.before = outage
    host.scan(exits=3)
    state.spool_file().unlink()
    then()
    front.before = lambda _: None

    assert (host.scan(raises=raises), host.scan()) == (changed, [])


@long
def test_a_report_that_is_edited_in_the_spool_is_sent_as_it_was(host, front, changed):
    front.before = outage
    host.scan(exits=3)
    state.spool_file().write_text(state.spool_file().read_text().replace("/d/f", "/d/other"))
    front.before = lambda _: None

    assert set(changed) <= set(host.scan())


@long
def test_a_baseline_that_is_deleted_while_the_host_is_cut_off_is_rebuilt_later(host, front, changed):
    BASELINE.unlink()
    front.before = outage
    host.scan("--path", "d")
    front.before = lambda _: None

    assert (host.scan(raises=[BROKEN]), host.scan()) == (changed, [])


@long
@pytest.mark.parametrize("status_of_records", [202, 404, 503])
def test_a_scan_against_another_address_hides_nothing(host, changed, monkeypatch, status_of_records):
    def agree(request):
        status = status_of_records if request.path.endswith("/scans") else 202
        return status, {"X-Correlation-Id": request.headers["x-correlation-id"]}, b"{}"

    with wire.in_front_of(wire.dead_url()) as other, monkeypatch.context() as patch:
        other.before = agree
        patch.setenv("TAMPERLINE_URL", other.url)
        assert host.scan() == []

    assert (host.scan(raises=[AHEAD if status_of_records == 202 else BROKEN]), host.scan()) == (changed, [])


@long
def test_a_scan_with_another_nodes_key_hides_nothing(system, host, changed):
    Path("other.key").write_text(system.node().caller.token)
    assert host.scan("--node-key-file", "other.key") == changed

    assert host.scan(raises=[BROKEN]) == changed


@long
def test_a_unit_that_is_pointed_at_a_fresh_baseline_is_compared_once_the_first_has_stopped(host):
    host.write("d/f")
    with earlier(hours=5):
        host.scan("--path", "d", "--interval", "1h")
    host.write("d/f", content="bad")
    unit = ("--baseline", "fresh", "--path", "d", "--interval", "1h")
    for hours in (4, 3, 2):
        with earlier(hours=hours):
            assert host.scan(*unit) == []

    assert (host.scan(*unit, raises=[BROKEN]), host.scan(*unit)) == (["modified d/f"], [])


@long
def test_an_edited_policy_is_replaced(system, host, node, changed):
    set_policy(system, node.domain_id, f"paths = ['{host.root}/e']")
    host.write("e/f")
    host.scan()
    host.write("e/f", content="bad")
    sql("UPDATE facts SET value = replace(value, '/e\"', '/elsewhere\"') WHERE name = 'policy'")

    assert host.scan(raises=[BROKEN]) == ["modified e/f"]


@long
def test_a_scan_that_is_cut_short_has_forgotten_nothing(host, changed, monkeypatch):
    def crash(*_, **__):
        raise Crash

    host.write("other")
    with monkeypatch.context() as patch, suppress(Crash):
        patch.setattr(line.Line, "add", crash)
        host.scan("--forget", "d", "--path", "other")

    assert host.scan("--path", "d") == changed


@long
def test_what_was_excluded_when_the_baseline_was_lost_is_reported_when_it_is_watched_again(host, changed):
    assert host.scan("--path", "d", "--exclude", "f", "--exclude", "new", raises=[NARROWED]) == []
    BASELINE.unlink()

    assert (host.scan(raises=[BROKEN]), host.scan("--path", "d")) == ([], changed)


@long
def test_a_lost_baseline_is_compared_also_if_no_new_one_can_be_saved(host, changed, full_disk):
    BASELINE.unlink()
    full_disk.append(True)
    assert (host.scan(exits=1, raises=[BROKEN]), host.scan(exits=1)) == (changed, [])

    full_disk.clear()
    assert host.scan() == host.scan() == []


@long
def test_a_rebuilt_baseline_is_the_lost_one_and_reports_just_what_has_changed_in_each_view(host):
    odd = ("d/caf\udce9", "d/" + "/".join(["x" * 200] * 19))
    host.write("d/f", "d/gone", "d/skipped", "d/closed/f", "home/a/.ssh/keys", "hooks/sub/pre", "tool", "later/f", *odd)
    host.key(KEY, "", ".pub")
    host.sparse("d/big", 1 << 40)
    Path("d/link").symlink_to("f")
    Path("d/f").chmod(0o4755)
    os.mkfifo("d/fifo")
    denial = host.deny("closed")
    views = ("--path", "d", "--path", "home/*/.ssh", "--hooks", "hooks", "--binary", "tool", "--host-key", "ssh")
    host.scan(*views, "--exclude", "skipped", exits=5)
    before = entries()
    BASELINE.unlink()
    assert (host.scan(raises=[BROKEN]), entries()) == ([], before)

    host.write("d/f", "d/new", "d/skipped", "home/b/.ssh/keys", "hooks/sub/pre", "hooks/post", "tool", content="bad")
    host.key(KEY, "", ".pub")
    Path("d/gone").unlink()
    denial.unlink()
    BASELINE.unlink()

    assert host.scan(*views, "--path", "later", exits=5, raises=[BROKEN]) == [
        *("modified d/f", "removed d/gone", "added d/new", "added home/b/.ssh", "added home/b/.ssh/keys"),
        *("added hooks/post", "modified hooks/sub/pre", f"modified {KEY}", "modified tool"),
    ]


@long
def test_an_upgrade_and_a_purge_while_the_baseline_was_lost_are_still_held_and_judged(system, host):
    machine = Machine(host.root)
    old = SSH._replace(name="old", files={"/etc/old.conf": "a"}, conffiles=["/etc/old.conf"])
    machine.install(TOOL, SSH, old)
    machine.tree.remove("old", purge=False)
    host.scan("--root", "tree")
    machine.install(NEXT)
    machine.tree.remove("old")
    machine.write("/usr/sbin/sshd")
    BASELINE.unlink()

    assert host.scan("--root", "tree", raises=[BROKEN]) == ["modified /usr/sbin/sshd"]
    assert host.ran.out.splitlines()[1].startswith("2 packages changed; 5 changes go to the service")
    inventories = system.db.execute("SELECT is_first, has_changes FROM plexsphere.inventory ORDER BY scanned_at")
    assert inventories.fetchall() == [(True, False), (False, True)]


@pytest.mark.parametrize("how", ["a link as the spool", *in_the_long_run("--spool", "a link as the state folder")])
def test_a_file_that_is_passed_off_as_the_scans_own_is_named(host, system, how):
    host.write("d/sub/f", "d/same", content="")
    host.scan("--path", "d", "--spool", "elsewhere")
    assert host.scan() == []  # a spool outside what is watched may move
    Path("d/sub/f").chmod(0o4755)
    hidden, options = Path("d/sub/f").absolute(), ()
    if how == "--spool":
        options = ("--spool", "d/sub/f")
    elif how == "a link as the spool":
        state.spool_file().unlink(missing_ok=True)
        state.spool_file().symlink_to(hidden)
    else:
        hidden = hidden.parent
        shutil.copytree(BASELINE.parent, hidden, dirs_exist_ok=True)
        shutil.rmtree(BASELINE.parent)
        BASELINE.parent.symlink_to(hidden)

    host.scan(*options, raises=[NARROWED])

    (finding,) = system.admin.all("/v1/integrity-violations", artifact_id="scan:scope")
    assert f"now passing over {hidden} as the scan's own" in finding["observed_attributes"]["error"]


@long
def test_a_spool_that_waits_for_a_path_to_be_watched_is_named_and_the_state_folder_is_not(host):
    host.write("d/f", "later/f")
    host.scan("--path", "d")
    assert host.scan("--path", str(BASELINE.parent.parent)) == []
    assert host.scan("--spool", "later/hidden") == []

    host.scan("--path", "later", "--spool", "later/hidden", raises=[NARROWED])


@long
def test_a_spool_under_an_excluded_name_is_named_since_it_hides_its_siblings(host):
    host.write("d/f")
    host.scan("--path", "d", "--exclude", "x")

    host.scan("--spool", "d/x", raises=[NARROWED])


@long
@pytest.mark.parametrize(("target", "raises"), [("d/sub", [NARROWED]), ("elsewhere", [])])
def test_a_link_from_before_the_first_scan_is_named_if_it_hides_from_the_policy(host, system, node, target, raises):
    host.write("d/f")
    set_policy(system, node.domain_id, f'paths = ["{host.root}/d"]')
    state.spool_file().parent.mkdir(parents=True, exist_ok=True)
    state.spool_file().symlink_to(Path(target).absolute())

    assert host.scan(raises=raises) == []


@long
def test_a_hook_that_is_a_link_to_the_spool_is_reported(host):
    host.write("hooks/other", "target", content="")
    Path("hooks/h").symlink_to("../target")
    host.scan("--hooks", "hooks")

    assert host.scan("--spool", "target") == ["modified hooks/h"]

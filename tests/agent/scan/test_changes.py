"""What scan reports, and that it does so once"""

import os
import shutil
import struct
from pathlib import Path

import pytest

from tamperline.scans.findings import NO_FILES
from tests.support.marks import in_the_long_run
from tests.support.system import checksum

OPTIONS = [("--path", "d"), ("--hooks", "d"), ("--binary", "d/f")]
KEY = "ssh/ssh_host_ed25519_key"
each_option = pytest.mark.parametrize("option", OPTIONS, ids=lambda option: option[0])


@pytest.mark.parametrize(("option", "first"), [("--path", 0), *in_the_long_run(("--binary", 5), ("--hooks", 5))])
def test_a_file_planted_at_an_absent_path_is_added(host, option, first):
    assert host.scan(option, "d/f", exits=first, raises=[NO_FILES]) == []
    assert "not there" in host.ran.err
    assert (host.scan(option, "d/f"), host.ran.err) == ([], "")
    host.write("d/f")

    assert host.scan(option, "d/f") == ["added d/f"]
    assert host.scan(option, "d/f") == []


@each_option
def test_a_deleted_file_is_reported_once(host, option):
    host.write("d/f")
    host.scan(*option)
    Path("d/f").unlink()

    assert host.scan(exits=5, raises=[NO_FILES]) == ["removed d/f"]
    assert (host.scan(), host.ran.err) == ([], "")
    host.write("d/f")
    assert host.scan() == ["added d/f"]


@pytest.mark.parametrize(
    ("mode", "sent"),
    [(0o4755, {"mode": "4755"}), *in_the_long_run((0o2755, {"mode": "2755"}), (0o1755, None), (0o755, None))],
)
def test_new_content_names_an_unchanged_mode_only_if_it_is_setuid_or_setgid(host, mode, sent):
    host.write("d/f")
    Path("d/f").chmod(mode)
    host.scan("--path", "d")
    Path("d/f").write_text("another program")
    Path("d/f").chmod(mode)

    assert host.scan() == ["modified d/f"]
    assert [host.rows[0].get(f"{side}_attributes") for side in ("expected", "observed")] == [sent, sent]


@each_option
def test_a_new_mode_is_reported(host, option):
    host.write("d/f")
    Path("d/f").chmod(0o755)
    host.scan(*option)
    Path("d/f").chmod(0o4777)

    assert host.scan() == ["attributes d/f"]
    assert [host.rows[0][f"{side}_attributes"] for side in ("expected", "observed")] == [
        {"mode": "0755"},
        {"mode": "4777"},
    ]
    assert host.scan() == []


@each_option
def test_a_new_owner_and_new_capabilities_are_reported(host, option, monkeypatch):
    host.write("d/f")
    host.scan(*option)
    net_raw = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)
    if os.geteuid() == 0:
        os.chown("d/f", 4321, -1)
        os.setxattr("d/f", "security.capability", net_raw)
    else:  # only root can do that, so the kernel's answers are changed instead
        fstat, inode = os.fstat, Path("d/f").stat().st_ino

        def owned(file):
            status = fstat(file)
            more = {"st_ctime_ns": status.st_ctime_ns, "st_blocks": status.st_blocks}
            return os.stat_result((*status[:4], 4321, *status[5:]), more) if status.st_ino == inode else status

        monkeypatch.setattr(os, "fstat", owned)
        monkeypatch.setattr(os, "getxattr", lambda *_: net_raw)
        monkeypatch.setattr("tamperline_agent.scan.reading._list_attributes", lambda _: ["security.capability"])

    assert host.scan() == ["attributes d/f"]
    assert host.rows[0]["observed_attributes"] == {"owner": "4321", "capabilities": "cap_net_raw=ep"}


def test_times_are_neither_a_change_nor_trusted(host):
    host.write("d/touched", "d/forged")
    host.scan("--path", "d")
    before = Path("d/forged").stat()
    os.utime("d/touched", (1, 1))
    host.write("d/forged", content="evil")
    os.utime("d/forged", ns=(before.st_atime_ns, before.st_mtime_ns))

    assert host.scan() == ["modified d/forged"]


@pytest.mark.parametrize("option", ["--path", *in_the_long_run("--hooks")])
@pytest.mark.long
def test_a_dangling_link_and_one_to_dev_null_are_part_of_the_baseline(host, option):
    host.write("d/f")
    for name, target in (("dangling", "nowhere"), ("masked", "/dev/null"), ("self", "self")):
        Path("d", name).symlink_to(target)
    assert host.scan(option, "d") == host.scan() == []
    Path("d/f").unlink()
    Path("d/f").symlink_to("/dev/null")

    assert host.scan() == ["modified d/f"]
    assert host.rows[0]["observed_attributes"]["link_target"] == "/dev/null"


def test_path_records_links_and_the_released_options_follow_them(host):
    host.write("outside/f")
    for folder in "ph":
        Path(folder).mkdir()
        Path(folder, "link").symlink_to("../outside")
    Path("b").symlink_to("outside/f")
    host.scan("--path", "p", "--hooks", "h", "--binary", "b")
    host.write("outside/f", content="bad")

    assert host.scan() == ["modified b", "modified h/link/f"]


def test_a_folder_comes_and_goes_with_all_below_it(host):
    host.write("d/old/a/f", "d/swapped/f")
    host.scan("--path", "d")
    Path("d/old").rename("d/new")
    shutil.rmtree("d/swapped")
    host.write("d/swapped")

    assert host.scan(exits=5) == [
        *("added d/new", "added d/new/a", "added d/new/a/f", "removed d/old", "removed d/old/a", "removed d/old/a/f"),
        *("modified d/swapped", "removed d/swapped/f"),
    ]
    assert host.scan() == []


def test_an_unreadable_folder_is_one_finding_and_loses_no_change(host):
    host.write("d/closed/a", "d/closed/b")
    host.scan("--path", "d")
    denial = host.deny("closed")

    assert host.scan(exits=5, raises=[NO_FILES]) == ["unreadable d/closed"]
    assert (host.scan(), host.ran.err) == ([], "")
    host.write("d/closed/a", "d/closed/c", content="bad")
    denial.unlink()
    assert host.scan() == ["modified d/closed/a", "added d/closed/c"]


@pytest.mark.long
def test_a_folder_that_could_never_be_read_is_taken_as_it_is_once_it_can(host):
    host.write("d/closed/a")
    denial = host.deny("closed")
    assert host.scan("--path", "d", exits=5, raises=[NO_FILES]) == ["unreadable d/closed"]
    host.scan()
    denial.unlink()

    assert host.scan() == []
    host.write("d/closed/b")
    assert host.scan() == ["added d/closed/b"]


@pytest.mark.long
def test_paths_that_overlap_give_one_report(host):
    host.write("usr/bin/a", "usr/bin/b", "usr/bin/sub/c")
    Path("bin").symlink_to("usr/bin")
    host.scan("--path=usr", "--path=bin", "--path=usr/bin/sub", "--path=bin/b", "--binary=bin/a", "--hooks=usr/bin")
    host.write("usr/bin/a", "usr/bin/b", "usr/bin/new", content="bad")
    Path("usr/bin/sub/c").unlink()

    assert [each.replace("usr/", "") for each in sorted(host.scan(exits=5))] in [
        ["added bin/new", *modified, "removed bin/sub/c"]
        for modified in (["modified bin/a", "modified bin/b"], ["modified bin/b", "modified bin/a"])
    ]
    assert host.scan() == []


@pytest.mark.long
def test_merged_usr_counts_each_file_once_and_bending_its_link_shows(host):
    host.write("usr/bin/ls", "evil/ls")
    Path("bin").symlink_to("usr/bin")
    host.scan("--path", "bin", "--path", "usr", "--path", "usr/bin/ls")
    assert host.json()["unchanged"] == 2  # and the link
    Path("bin").unlink()
    Path("bin").symlink_to("evil")

    assert host.scan() == ["modified bin", "added evil", "added evil/ls"]


def test_swapping_a_folder_above_the_watched_path_for_a_link_shows(host):
    host.write("a/b/f")
    host.scan("--path", "a/b")
    Path("a").rename("elsewhere")
    Path("a").symlink_to("nowhere")

    assert host.scan(exits=5) == ["added a", "removed a/b", "removed a/b/f"]
    assert host.scan() == []


@pytest.mark.long
def test_a_star_watches_the_keys_of_users_old_and_new_and_nothing_else(host):
    host.write("home/ann/.ssh/authorized_keys", "home/bob/.ssh/authorized_keys", "home/cy/notes", "home/file")
    assert host.json("--path", "home/*/.ssh/authorized_keys*")["newly_watched"] == 2
    host.write("home/ann/.ssh/known_hosts", "home/ann/notes", "home/new/.ssh/authorized_keys2", "home/other")
    shutil.rmtree("home/bob")
    Path("home/cy/.ssh").symlink_to("/tmp")

    assert host.scan(exits=5) == [
        "removed home/bob/.ssh/authorized_keys",
        "added home/cy/.ssh",
        "added home/new/.ssh/authorized_keys2",
    ]
    assert host.scan() == []


@pytest.mark.parametrize("more", [(), ("--path", "ssh"), ("--host-key", f"{KEY}-cert.pub")], ids=str)
def test_a_replaced_host_key_is_one_violation_and_then_all_is_quiet(host, more):
    files = ("", ".pub", *(["-cert.pub"] if "--host-key" in more else []))
    host.key(KEY, *files)
    host.scan("--host-key", "ssh", *more)
    host.key(KEY, *files)

    assert host.scan() == [f"modified {KEY}"]
    assert host.rows[0]["kind"] == "host_key"
    assert (host.scan(), host.ran.err) == ([], "")


@pytest.mark.long
def test_a_public_key_that_does_not_match_its_private_key_shows(host):
    host.key(KEY, "", ".pub")
    host.scan("--host-key", "ssh")
    host.key(KEY, ".pub")
    assert host.scan() == [f"modified {KEY}.pub"]

    host.key(KEY, "")
    host.key(KEY, ".pub")
    assert host.scan() == [f"modified {KEY}", f"modified {KEY}.pub"]


def test_a_private_key_that_only_root_may_read_is_passed_over(host):
    host.key(KEY, "", ".pub")
    host.deny("ssh_host_ed25519_key")

    assert host.json("--host-key", "ssh")["newly_watched"] == 1


def test_the_scans_own_files_are_never_findings(host, front):
    host.write("f")
    options = ("--path", ".", "--hooks", ".", "--baseline", "kept", "--spool", "later/spool")
    host.scan(*options)
    host.write("f", content="bad")
    front.before = lambda _: (503, {}, b"")
    host.scan(*options, exits=3)
    front.before = lambda _: None

    assert host.scan(*options) == ["modified f"]
    assert host.scan(*options) == []


@pytest.mark.parametrize("is_there_at_first", [False, *in_the_long_run(True)])
@pytest.mark.long
def test_a_file_in_place_of_a_link_that_was_one_too_many_is_added(host, is_there_at_first):
    host.write("real/f", "w/f")
    if not is_there_at_first:
        host.scan("--hooks", "w")
    for number in range(1, 10):
        Path(f"w/l{number}").symlink_to("../real")
    assert "unreadable w/l9" in host.scan("--hooks", "w", exits=5)
    Path("w/l9").unlink()
    host.write("w/l9", content="evil")
    Path("w/l9").chmod(0o4755)

    assert host.scan() == ["added w/l9"]
    assert (host.rows[0]["observed_attributes"]["mode"], host.rows[0]["observed_checksum"]) == (
        "4755",
        checksum("evil"),
    )
    assert host.scan() == []


@pytest.mark.parametrize(
    ("planted", "added"), [("new", ["new"]), *in_the_long_run(("new/sub/f", ["new", "new/sub", "new/sub/f"]))]
)
@pytest.mark.parametrize("has_status", [False, *in_the_long_run(True)])
@pytest.mark.long
def test_what_is_planted_unreadable_is_added_once_it_can_be_read(host, planted, added, has_status):
    host.write("w/d/f")
    host.scan("--path", "w")
    host.write(f"w/d/{planted}")
    denial = host.deny("new") if has_status else Path("denial")
    if not has_status:
        denial.touch()
        host.on_open("new", lambda: denial.exists() and os._exit(1))
    assert host.scan(exits=5) == ["unreadable w/d/new"]
    assert host.scan() == []
    denial.unlink()

    assert host.scan() == [f"added w/d/{name}" for name in added]
    assert host.rows[-1]["observed_checksum"] == checksum("good")
    assert host.scan() == []


def test_a_file_that_changed_before_it_was_ever_read_is_reported_with_its_digest(host):
    host.write("f", content="x" * 200)
    host.scan("--path", "f", "--max-file-size", "100", exits=5)
    host.write("f", content="y" * 201)
    host.scan(exits=5)

    assert host.scan("--max-file-size", "1K") == ["added f"]
    assert host.rows[0]["observed_checksum"] == checksum("y" * 201)

"""The options and the file: what is remembered, and what happens when they change"""

import shutil
from pathlib import Path

import pytest

from tamperline.scans.findings import NARROWED, NO_FILES
from tamperline.watching import scope
from tamperline.watching.watch import PATH, Watch, raw
from tamperline_agent.scan import config
from tests.support.marks import in_the_long_run


def is_watched(watches, path):
    """As a plain file."""
    areas = scope.Scope(map(scope.area_of, watches)).at(raw(path))
    return any(area.watches(raw(path)) and not area.spares(raw(path)) for area in areas)


@pytest.mark.parametrize(
    ("glob", "left_out", "kept"),
    [
        ("*.log", "/d/a/\n.log", "/d/a.log.sh"),
        ("cache/", "/d/a/cache/f", "/d/caches"),
        ("/d/*.log", "/d/a.log", "/d/sub/a.log"),
        ("/d/**/x", "/d/x", "/d/ax"),
        ("/d/**/x", "/d/a/b/x", "/d/a/b/y"),
        ("/d/a/**", "/d/a/b/c", "/d/a"),
        ("sub/?.tmp", "/d/a/sub/ü.tmp", "/d/asub/x.tmp"),
        ("[!a-c]x[0-9]", "/d/dx1", "/d/bx1"),
        ("a[b+(", "/d/a[b+(", "/d/ab"),
    ],
)
def test_globs(glob, left_out, kept):
    watches = [Watch(PATH, "/d", (glob,))]

    assert (is_watched(watches, left_out), is_watched(watches, kept)) == (False, True)


@pytest.mark.parametrize(
    "option",
    [
        "--exclude=/",
        "--exclude=/.",
        "--path=d/**/x",
        "--exclude=a/../b",
        "--exclude=[z-a]",
        "--max-file-size=0",
        "--max-total-size=1GB",
        "--print-config",
    ],
)
def test_a_bad_option_is_refused(host, option):
    host.scan("--path", "d", option, exits=2)

    assert option.partition("=")[0] in host.ran.err


def test_exclusions_are_remembered_with_their_paths(host):
    host.write("d/f", "d/a.log", "d/tmp/f", "e/b.log")
    host.scan("--path", "d", "--exclude", "*.log", "--exclude", "./d/tmp")
    host.scan("--path", "e")
    host.write("d/f", "d/a.log", "d/tmp/new", "e/b.log", content="bad")

    assert host.scan() == ["modified d/f", "modified e/b.log"]


def test_what_was_never_watched_is_taken_as_it_is_and_other_changes_still_show(host):
    host.write("d/f", "d/sub/a.log", "e/f")
    host.scan("--path", "d/sub", "--exclude", "*.log", raises=[NO_FILES])
    host.write("d/sub/planted")

    assert host.scan("--path", "d", "--path", "d/sub", "--path", "e") == ["added d/sub/planted"]
    assert "3 newly watched" in host.ran.out


@pytest.mark.long
def test_excluding_for_a_while_is_quiet_and_loses_no_change(host):
    host.write("d/sub/changed", "d/sub/removed", "d/sub/same")
    host.scan("--path", "d")
    host.write("d/sub/changed", "d/sub/planted", content="bad")
    Path("d/sub/removed").unlink()

    assert host.scan("--path", "d", "--exclude", "sub", raises=[NARROWED, NO_FILES]) == []
    assert "now excluding sub" in host.ran.err
    assert host.scan() == []
    assert host.scan("--path", "d", exits=5) == [
        "modified d/sub/changed",
        "added d/sub/planted",
        "removed d/sub/removed",
    ]


@pytest.mark.parametrize("becomes_a_file", [False, *in_the_long_run(True)])
@pytest.mark.long
def test_excluded_files_that_go_with_their_folder_are_reported_with_it(host, becomes_a_file):
    host.write("w/d/x.log", "w/d/old.log/f")
    host.scan("--path", "w")
    host.scan("--path", "w", "--exclude", "*.log", raises=[NARROWED, NO_FILES])
    shutil.rmtree("w/d")
    host.write(*["w/d"] * becomes_a_file)

    assert host.scan(exits=5)[1:] == ["removed w/d/old.log", "removed w/d/old.log/f", "removed w/d/x.log"]
    assert host.scan("--path", "w") == []
    Path("w/d").unlink(missing_ok=True)
    host.write("w/d/x.log")
    assert host.scan()[1:] == ["added w/d/x.log"]


@pytest.mark.long
def test_an_exclusion_without_a_path_holds_for_one_scan(host):
    host.write("d/f")
    host.scan("--path", "d")
    host.write("d/f", content="bad")

    assert (host.scan("--exclude", "f", raises=[NARROWED, NO_FILES]), host.scan()) == ([], ["modified d/f"])


def test_an_exclusion_holds_under_the_link_by_which_the_path_was_named(host):
    host.write("usr/lib/noise", "usr/lib/f")
    Path("lib").symlink_to("usr/lib")
    host.scan("--path", "lib", "--exclude", "./lib/noise")
    host.write("usr/lib/noise", "usr/lib/f", content="bad")

    assert host.scan() == ["modified usr/lib/f"]


def configure(host, *paths):
    Path("scan.toml").write_bytes(f"\ufeff# ours\r\npaths = {[str(host.root / each) for each in paths]}\r\n".encode())


@pytest.mark.long
def test_the_file_is_read_at_every_scan_and_a_path_that_was_out_of_it_loses_no_change(host):
    host.write("d/f", "e/f")
    configure(host, "d", "e")
    host.scan("--config", "scan.toml")
    configure(host, "d")
    host.write("e/f", "e/planted", content="bad")

    assert host.scan(raises=[NARROWED]) == []
    assert f"no longer watching {host.root}/e" in host.ran.err
    configure(host, "d", "e")
    assert host.scan() == ["modified e/f", "added e/planted"]


def test_deleting_the_file_stops_no_scan_and_forgetting_it_does(host):
    host.write("d/f")
    configure(host, "d")
    host.scan("--config", "scan.toml")
    Path("scan.toml").unlink()
    host.write("d/f", content="bad")

    assert host.scan("--config", "scan.toml", exits=2) == ["modified d/f"]
    assert "0 unchanged" in (host.scan("--forget", "scan.toml", raises=[NARROWED, NO_FILES]) or host.ran.out)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('paths = ["/a"]\nexlcude = []', "line 2: there is no key exlcude"),
        ('paths = ["/a"]\n[scan]\n', "line 2: there is no key scan"),
        ('paths = "/a"', "line 1: paths must be a list"),
        ('paths = ["/a", 3]', "item 2 of paths, 3: it must be a string"),
        ('hooks = ["a"]', "item 1 of hooks, 'a': it must be a full path"),
        ('paths = ["/a/**"]', "** works only in exclusions"),
        ('exclude = [""]', "item 1 of exclude"),
        ("workers = true", "workers must be a number"),
        ("max_file_size = 1.5", "max_file_size must be a size"),
        ("\npaths = [/a]", "line 2"),
        ("", "names nothing to watch"),
    ],
)
def test_a_mistake_in_the_file_is_named_with_its_place(host, text, words):
    Path("scan.toml").write_text(text)

    host.scan("--config", "scan.toml", exits=2)

    assert words in host.ran.err


def test_the_starting_point_covers_what_intruders_touch_and_not_what_changes_by_itself(cli):
    Path("scan.toml").write_text(cli("scan", "--print-config").out)
    watches = [each for each in config.read("scan.toml").watches if each.view == PATH]
    touched = """
        /usr/bin/ls /usr/local/sbin/x /lib/x86_64-linux-gnu/security/pam_unix.so /boot/vmlinuz /etc/ld.so.preload
        /etc/shadow /etc/sudoers.d/x /etc/cron.d/x /etc/cron.d/x.lock /etc/profile.d/x~ /var/spool/cron/crontabs/root
        /etc/systemd/system/x.service /root/.ssh/authorized_keys /home/a/.ssh/authorized_keys2
        /home/a/.config/systemd/user/x.service /var/lib/dpkg/info/a:amd64.postinst /usr/lib/python3/__pycache__/x.pyc
    """
    idle = """
        /etc/mtab /etc/adjtime /etc/resolv.conf /etc/ld.so.cache /etc/.pwd.lock /etc/shadow- /etc/hosts~
        /var/lib/dpkg/info/a.list /root/.ssh/known_hosts /home/a/.ssh/known_hosts /var/log/syslog
    """

    assert [path for path in touched.split() if not is_watched(watches, path)] == []
    assert [path for path in idle.split() if is_watched(watches, path)] == []


@pytest.mark.parametrize("option", ["--path", *in_the_long_run("--hooks")])
@pytest.mark.parametrize("forgotten", ["d", *in_the_long_run("d/sub")])
@pytest.mark.long
def test_a_removed_folder_can_be_forgotten_and_the_option_may_stay_in_a_cron_line(host, option, forgotten):
    host.write("d/sub/f", "other")
    host.scan(option, "d", "--binary", "other")
    shutil.rmtree(forgotten)

    assert bool(host.scan("--forget", forgotten, raises=[NARROWED] * (forgotten == "d"))) == (forgotten == "d/sub")
    host.write("other", content="bad")
    assert (host.scan("--forget", forgotten), host.ran.err) == (["modified other"], "")


@pytest.mark.parametrize("forgotten", ["d", *in_the_long_run("d/f")])
def test_forgetting_what_is_also_watched_hides_no_change(host, forgotten):
    host.write("d/f")
    line = ("--forget", forgotten, "--path", "d")
    host.scan(*line)
    host.write("d/f", content="bad")

    assert (host.scan(*line), host.scan(*line)) == (["modified d/f"], [])


@pytest.mark.long
def test_a_forgotten_path_starts_afresh_but_for_what_another_watch_covers(host):
    host.write("d/f", "d/sub/f")
    host.scan("--path", "d", "--path", "d/sub")
    host.write("d/f", "d/new", "d/sub/f", content="bad")

    assert (host.scan("--forget", "d", raises=[NARROWED]), host.scan("--path", "d")) == (["modified d/sub/f"], [])


@pytest.mark.parametrize(
    ("pattern", "is_idle", "is_literal"),
    [
        ("d/*/*.c", False, False),
        *in_the_long_run(
            ("d/[x]", False, False), ("d/*/*.h", True, False), ("d/*/*.[ch]", True, True), ("d/sub/?.c", True, True)
        ),
    ],
)
def test_a_pattern_that_matches_nothing_is_named_at_its_first_scan(host, pattern, is_idle, is_literal):
    host.write("d/sub/a.c", "d/[x]")

    host.scan("--path", pattern, raises=[NO_FILES] * is_idle)

    assert ("nothing matches" in host.ran.err, "literally" in host.ran.err) == (is_idle, is_literal)
    assert (host.scan("--path", pattern), host.ran.err) == ([], "")

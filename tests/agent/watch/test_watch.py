"""The real command, on a tree, against the handlers."""

import json
import os
import re
import signal
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519

from tests.support.policies import set_policy

pytestmark = pytest.mark.long
CAP_SYS_ADMIN = 21
KEY = "/etc/ssh/ssh_host_ed25519_key"
HURRY = """
from tamperline_agent.watch import agenda, inputs
from tamperline_client import transport
agenda.RETRY_SECONDS, inputs._SOONEST_SECONDS, transport.BASE_DELAY_SECONDS = 1, 0.2, 0.01
"""
FAST_CLOCK = f"{HURRY}now = agenda._now; agenda._now = lambda: 5 * now(); inputs._LATEST_SECONDS = 0.2"
NO_EVENTS = f"""{FAST_CLOCK}
from tamperline_agent.watch import fanotify
def refuse(*_): raise OSError(38, "Function not implemented")
fanotify.Group.__init__ = refuse
"""


def test_each_kind_of_change_is_reported_as_it_happens(watched):
    watched.write("/etc/edited", "/etc/opened", "/etc/old/file", "/etc/gone")
    watched.start("--path", "/etc", "--exclude", "*.log")
    watched.write("/etc/edited", "/etc/new/deep/file", "/etc/noise.log", "/var/elsewhere", content="bad\n")
    watched.path("/etc/opened").chmod(0o666)
    watched.path("/etc/gone").unlink()
    watched.path("/etc/old").rename(watched.path("/var/old"))
    assert watched.news(8) == [
        "modified /etc/edited",
        "removed /etc/gone",
        "added /etc/new",
        "added /etc/new/deep",
        "added /etc/new/deep/file",
        "removed /etc/old",
        "removed /etc/old/file",
        "attributes /etc/opened",
    ]
    assert {each["detected_by"] for each in watched.sent} == {"inotify"}
    watched.watch.scan_now()
    assert watched.last_news() == []


def test_what_is_put_back_is_reported_with_its_lines_and_the_work_of_tools_is_not(watched):
    config, same = "/etc/ssh/sshd_config", ("/etc/passwd", "/etc/sudoers.d/ops", "/etc/hosts", "/usr/bin/tool")
    watched.write(config, *same, content="PermitRootLogin no\n")
    watched.start("--path", "/etc", "--path", "/usr/bin")
    script = """
        echo 'PermitRootLogin yes' > etc/ssh/sshd_config; echo /inert.so > etc/ld.so.preload; chmod u+s usr/bin/tool
        sleep 0.3
        echo 'PermitRootLogin no' > etc/ssh/sshd_config; rm etc/ld.so.preload; chmod u-s usr/bin/tool
        sed -i s/absent/x/ etc/sudoers.d/ops; touch etc/hosts; echo 'PermitRootLogin no' > etc/hosts
        cp etc/passwd etc/passwd+; echo $$ > etc/passwd.$$; cp etc/passwd etc/sudoers.tmp; sleep 1.5
        mv etc/passwd+ etc/passwd; rm etc/passwd.$$ etc/sudoers.tmp
    """
    subprocess.run(["sh", "-ec", script], cwd=watched.root, check=True)
    assert watched.last_news() == [
        *("added /etc/ld.so.preload", "removed /etc/ld.so.preload"),
        *[f"modified {config}"] * 2,
        *["attributes /usr/bin/tool"] * 2,
    ]
    added = [
        [line["text"] for line in each["lines"]["changed"] if line["change"] == "added"]
        for each in watched.sent
        if each["artifact_id"] == config
    ]
    assert added == [["PermitRootLogin yes"], ["PermitRootLogin no"]]


def test_a_folder_that_is_swapped_and_put_back_is_reported(watched):
    watched.write("/etc/ssh/sshd_config", "/etc/ssh/ssh_config", "/other/ssh_config")
    watched.write("/other/sshd_config", content="evil\n")
    watched.start("--path", "/etc")
    swap = "mv etc/ssh kept; mv other etc/ssh; sleep 0.3; mv etc/ssh other; mv kept etc/ssh"
    drop_in = "mkdir -p etc/systemd/system/a.d; echo x > etc/systemd/system/a.d/a.conf; sleep 0.3; rm -r etc/systemd"
    subprocess.run(["sh", "-ec", f"{swap}; {drop_in}"], cwd=watched.root, check=True)
    told = [each for each in watched.news(4) + watched.last_news() if each.endswith(("_config", ".conf"))]
    assert told == ["modified /etc/ssh/sshd_config"] * 2 + [
        f"{change} /etc/systemd/system/a.d/a.conf" for change in ("added", "removed")
    ]


def test_host_keys_binaries_and_hooks_are_watched_through_their_links(watched):
    watched.write("/opt/v1/plexd", "/opt/v2/plexd", "/srv/hook", "/srv/other", "/hooks/plain")
    watched.path("/plexd").symlink_to("/opt/v1/plexd")
    watched.path("/hooks/linked").symlink_to("/srv/hook")
    new_key(watched)
    watched.start("--binary", "/plexd", "--hooks", "/hooks", "--host-key", "/etc/ssh")
    new_key(watched)
    watched.write("/opt/v1/plexd", "/srv/hook", "/hooks/plain", content="bad")
    assert watched.news(4) == [f"modified {each}" for each in (KEY, "/hooks/linked", "/hooks/plain", "/plexd")]
    assert [row["kind"] for row in watched.rows] == ["host_key", "hook", "hook", "binary"]

    watched.path("/new").symlink_to("/opt/v2/plexd")
    watched.path("/new").replace(watched.path("/plexd"))
    assert watched.news(1) == ["modified /plexd"]
    watched.watch.await_scans(2)
    watched.write("/opt/v2/plexd", content="worse")
    assert watched.last_news() == ["modified /plexd"]


def test_an_outage_loses_nothing_and_its_end_needs_no_new_change(watched, front):
    watched.write("/etc/a", "/etc/b")
    front.before = lambda _: (503, {}, b"")
    watch = watched.start("--path", "/etc", prelude=HURRY)
    for count, content in enumerate(("bad", "good\n"), 1):
        watched.write("/etc/a", content=content)
        watch.wait_for(lambda count=count: watch.output.count("spooled: /etc/a") == count)
    front.before = lambda _: None
    assert watched.news(2) == ["modified /etc/a"] * 2
    assert watched.rows[1]["observed_checksum"] == watched.rows[0]["expected_checksum"]
    watch.wait_for(lambda: watched.setup)
    assert (watch.scans, watched.last_news()) == (1, [])


@pytest.mark.parametrize("how", ["deleted", "edited", "damaged", "moved with its folder", "an old copy"])
def test_a_baseline_that_is_meddled_with_is_told_and_hides_nothing(watched, system, how):
    assert system.queue_url
    watched.write("/etc/a")
    watch = watched.start("--path", "/etc", prelude=HURRY)
    copy = watched.baseline.read_bytes()
    if how == "deleted":
        watched.baseline.unlink()
    elif how == "moved with its folder":
        watch.wait_for(lambda: not watch.process.children())
        time.sleep(0.5)  # so that only the kernel can tell
        watched.baseline.parent.rename(watched.state / "aside")
    elif how == "edited":
        with closing(sqlite3.connect(watched.baseline)) as db, db:
            db.execute("DELETE FROM entries WHERE name = x'61'")
    elif how == "damaged":
        watched.baseline.write_bytes(b"nothing")
    else:
        watched.write("/etc/a", content="bad")
        assert watched.news(1) == ["modified /etc/a"]
        watched.write("/etc/a")
        assert watched.news(1) == ["modified /etc/a"]
        watched.baseline.write_bytes(copy)
    watched.news(1)
    assert [row["artifact_id"] for row in watched.rows] == ["scan:baseline"]
    watch.await_scans(2)
    watched.write("/etc/a", content="worse")
    assert watched.last_news() == ["modified /etc/a"]


def test_a_refused_key_ends_it_and_the_report_waits(watched, cli, node):
    watched.write("/etc/a")
    watch = watched.start("--path", "/etc")
    cli("nodes", "revoke-key", node.id)
    watched.write("/etc/a", content="bad")
    assert (watch.process.wait(30), "key no longer works" in watch.output) == (4, True)
    with closing(sqlite3.connect(watched.baseline)) as db:
        assert "/etc/a" in db.execute("SELECT violations FROM outbox").fetchone()[0]


def test_a_new_key_in_its_file_is_taken_up(watched, cli, node):
    watched.write("/etc/a")
    key = watched.root.parent / "key"
    key.write_text(node.caller.token)
    watch = watched.start("--path", "/etc", "--node-key-file", key, prelude=HURRY)
    key.write_text(cli("nodes", "key", node.id).out)
    watch.await_scans(2)
    watched.write("/etc/a", content="bad")
    assert watched.last_news() == ["modified /etc/a"]


def test_what_is_put_back_while_the_service_is_slow_is_not_lost(watched, front):
    watched.write("/etc/a", "/etc/b")
    watch, is_answering = watched.start("--path", "/etc"), threading.Event()
    front.before = lambda _: is_answering.wait(30) and None
    watched.write("/etc/a", content="bad")
    watch.wait_for(lambda: watched.sent)
    for content in ("bad", "good\n", "worse", "good\n"):
        watched.write("/etc/b", content=content)
        time.sleep(0.7)
    is_answering.set()
    assert watched.news(4)[:4] == ["modified /etc/a", *["modified /etc/b"] * 3]
    assert len({each["observed_checksum"] for each in watched.sent if each["artifact_id"] == "/etc/b"}) == 3


def test_changes_that_find_no_room_are_left_to_a_full_scan(watched):
    watched.write("/etc/old")
    watch = watched.start(
        "--path", "/etc", prelude="from tamperline_agent.watch import backlog; backlog.MOST_OF_ROOT = 2"
    )
    names = [f"/etc/{number}" for number in range(9)]
    watched.write(*names)
    watch.await_scans(2)
    assert watched.news(9) == [f"added {name}" for name in names]


def test_a_scan_is_refused_beside_it_and_only_a_last_one_after_it_is_no_narrowing(watched, cli, node, system):
    assert system.queue_url
    watched.write("/etc/a")
    watched.start("--path", "/etc")
    assert watched.setup | {"is_live": True, "interval_seconds": 86400} == watched.setup
    key = watched.root.parent / "key"
    key.write_text(node.caller.token)
    scan = "scan", "--node-key-file", key
    assert "or a watch is" in cli(*scan, exits=1).err
    assert watched.last_news() == []
    cli(*scan, "--last")
    assert watched.news() == []
    cli(*scan)
    assert watched.news() == ["modified scan:scope"]


def test_a_new_policy_and_a_new_configuration_are_taken_up(watched, system, node, front):
    watched.write("/etc/a", "/opt/b", "/srv/c")
    config = watched.root.parent / "scan.toml"
    config.write_text('paths = ["/etc"]')
    watch = watched.start("--config", config, "--interval", "10s", prelude=FAST_CLOCK)
    config.write_text('paths = ["/etc", "/opt"]')
    watch.await_scans(2)
    set_policy(system, node.domain_id, 'paths = ["/srv"]')
    watch.await_scans(3)
    watched.write("/opt/b", "/srv/c", content="bad")
    assert watched.last_news() == ["modified /opt/b", "modified /srv/c"]
    assert {json.loads(each.body)["interval_seconds"] for each in front.seen if "heartbeat" in each.path} == {10}


def test_neither_a_slow_scan_nor_a_huge_file_delays_a_change_and_a_killed_pass_loses_none(watched):
    watched.write("/etc/a", "/etc/b", "/opt/huge")
    watch = watched.start("--path", "/etc", "--path", "/opt", "--max-file-size", "1T", "--max-total-size", "1T")
    os.truncate(watched.path("/opt/huge"), 1 << 39)
    watch.process.send_signal(signal.SIGHUP)
    watch.wait_for(lambda: len(watch.process.children(recursive=True)) >= 3)
    watched.write("/etc/a", content="bad")
    assert (watched.news(1), watch.scans) == (["modified /etc/a"], 1)

    (child,) = watch.process.children()
    permitted = re.search(r"CapPrm:\s(\w+)", Path(f"/proc/{child.pid}/status").read_text())[1]
    assert not int(permitted, 16) & 1 << CAP_SYS_ADMIN
    family = child.children()
    child.suspend()
    watched.path("/opt/huge").unlink()
    watched.write("/etc/b", content="bad")
    time.sleep(1)  # for the listener to hand it over
    for each in (child, *family):
        with suppress(psutil.NoSuchProcess):
            each.kill()
    watch.await_scans(2)
    assert watched.last_news() == ["modified /etc/b", "removed /opt/huge"]


def test_a_change_during_a_scan_is_reported_once_and_as_it_happens(watched):
    names = [f"/etc/{number:02}/file" for number in range(40)]
    watched.write(*names)
    watch = watched.start("--path", "/etc")
    for name in names:
        watch.process.send_signal(signal.SIGHUP)
        watched.write(name, content="bad")
        time.sleep(0.03)
    assert watched.news(40) == [f"modified {name}" for name in names]
    assert {each["detected_by"] for each in watched.sent} == {"inotify"}
    assert (watch.scans > 1, watched.last_news()) == (True, [])


def test_a_log_that_cannot_be_written_does_not_stop_it(watched):
    watched.write("/etc/a")
    watch = watched.launch("--path", "/etc", before=("sh", "-c", 'exec "$@" >/dev/full 2>&1', "sh"))
    watch.wait_for(lambda: watched.setup)
    watched.write("/etc/a", content="bad")
    assert watched.last_news() == ["modified /etc/a"]


def test_without_events_it_says_why_and_scans_at_each_interval(watched):
    watched.write("/etc/a")
    watch = watched.start("--path", "/etc", "--interval", "10s", prelude=NO_EVENTS)
    watched.write("/etc/a", content="bad")
    assert watched.news(1) == ["modified /etc/a"]
    setup = watched.setup
    assert (watched.sent[0]["detected_by"], setup["is_live"], setup["interval_seconds"]) == ("startup_scan", False, 10)
    assert f"falling back to a scan at each interval: {setup['fallback']}" in watch.output


def test_an_error_in_the_first_scan_ends_it(watched):
    watch = watched.launch("--config", watched.path("missing.toml"))
    assert (watch.process.wait(30), "missing.toml is missing" in watch.output) == (2, True)


def new_key(watched):
    key, formats = ed25519.Ed25519PrivateKey.generate(), serialization
    private = key.private_bytes(formats.Encoding.PEM, formats.PrivateFormat.OpenSSH, formats.NoEncryption())
    public = key.public_key().public_bytes(formats.Encoding.OpenSSH, formats.PublicFormat.OpenSSH)
    watched.write(KEY, content=private.decode())
    watched.write(f"{KEY}.pub", content=public.decode())

"""What a look reports while a package manager is at work. Packages are installed by real dpkg and rpm."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from hashlib import sha256

import pytest

from tamperline.violations import file_changes
from tamperline.violations.file_changes import Attributes
from tamperline.watching.watch import BINARY, PATH, Watch
from tamperline_agent.scan import baseline as baselines
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.entry import Entry, digest_text
from tamperline_agent.scan.packages.store import Store
from tamperline_agent.scan.packages.tree import Tree
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.watch import patience as patiences
from tamperline_agent.watch.patience import AFTER_THE_SCAN, NOW, Patience
from tamperline_agent.watch.process_table import Login, Process
from tamperline_agent.watch.processes import common
from tamperline_agent.watch.strangers import Stranger, Strangers
from tamperline_agent.watch.touch import Touch
from tests.agent.scan.test_packages import NEXT, SSH, TOOL, Machine, locked
from tests.support.repositories import RpmTree, build_rpm, program

long = pytest.mark.long
SSHD, KEYS, INIT = "/usr/sbin/sshd", "/root/.ssh/authorized_keys", "/usr/lib/systemd/systemd"
NEXT_SSH = SSH._replace(version="2.0-1", files={**SSH.files, SSHD: program("two")})
DPKG = {"program": "/usr/bin/dpkg", "parents": ["/usr/bin/apt-get", INIT], "user_id": 0, "login_id": 1000}
SCRIPT = {"program": "/usr/bin/cp", "parents": ["/usr/bin/dash", "/usr/bin/dpkg (unverified)", INIT], "login_id": 1000}
PERSON, SERVICE = Stranger(program="/usr/bin/cp", login_id=1000), Stranger(program="/usr/sbin/nginx")
UNSURE = {"program": "/usr/bin/cp", "parents": ["/usr/bin/dash"], "login_id": 1000}
OLD, NEW = (Attributes("file", "0644", "0", "0", None, "", digest=digest_text(each * 32)) for each in (b"1", b"2"))


SETUID = OLD._replace(mode="4755")
HOLD = "import fcntl, sys; fcntl.lockf(file := open(sys.argv[1], 'w'), fcntl.LOCK_EX); print(flush=True); input()"


@contextmanager
def lock_holder(tree):
    command = [sys.executable, "-c", HOLD, tree / "/var/lib/dpkg/lock-frontend"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            yield holder.pid
        finally:
            holder.communicate(b"\n")


def change(path, view=PATH, new=NEW):
    sighting = Sighting(view, path.encode(), path.encode(), b"stored", b"record", 0, 0, ())
    violation = file_changes.violation(path, OLD, new, kind=BINARY)
    return sighting, Comparison(b"record", violation, Entry(OLD), Entry(new))


def patience_of(machine):
    with baselines.opened(machine.baseline) as baseline:
        yield Patience(Tree(bytes(machine.tree.root)), Store(baseline))


def delay(patience, path, who=None, age=0, view=PATH):
    return patience.delay(*change(path, view), Touch(path.encode(), time.monotonic() - age, who))


def is_scan_due(machine):
    (answer,) = (each.is_scan_due() for each in patience_of(machine))
    return answer


def scanned(scratch, *kind):
    (machine := Machine(scratch, *kind)).install(TOOL, SSH)
    machine.scan()
    return machine


@pytest.fixture(scope="module")
def during_an_upgrade(tmp_path_factory):
    (machine := scanned(tmp_path_factory.mktemp("upgraded"))).install(NEXT_SSH)
    yield from patience_of(machine)


@pytest.mark.parametrize(
    ("path", "who", "age", "expected"),
    [
        (SSHD, DPKG, 0, AFTER_THE_SCAN),
        ("/etc/cron.d/not-yet-listed", DPKG, 0, AFTER_THE_SCAN),
        (SSHD, None, 0, 5),
        (SSHD, None, 5, AFTER_THE_SCAN),
        (SSHD, UNSURE, 5, AFTER_THE_SCAN),
        (SSHD, PERSON, 0, NOW),
        (SSHD, SERVICE, 0, NOW),
        (KEYS, PERSON, 0, NOW),
        (KEYS, SCRIPT, 2, 3),
        (KEYS, SCRIPT, 5, NOW),
        (KEYS, None, 5, NOW),
        (KEYS, DPKG | {"user_id": 1000}, 5, NOW),
        (KEYS, common([PERSON, SERVICE]), 0, NOW),
        ("/usr/lib/tamperline-agent/__main__.py", None, 5, NOW),
        ("/usr/bin/tool", None, 5, 55),
        ("/usr/bin/tool", SCRIPT, 60, NOW),
        ("/usr/bin/tool", SERVICE, 0, NOW),
        ("/usr/bin/ssh", SERVICE, 0, AFTER_THE_SCAN),
        ("/usr/bin/ssh", PERSON, 0, NOW),
        ("/etc/pam.d/new.dpkg-new", None, 5, AFTER_THE_SCAN),
        ("/usr/bin/new.dpkg-new", PERSON, 0, NOW),
        ("/etc/sudoers.d/new;0123abcd", None, 5, NOW),
    ],
)
def test_only_what_the_packages_may_explain_is_left_to_the_scan(during_an_upgrade, path, who, age, expected):
    assert delay(during_an_upgrade, path, who, age) == pytest.approx(expected, abs=0.9)


def test_what_no_scan_would_hold_does_not_wait(during_an_upgrade):
    assert delay(during_an_upgrade, SSHD, DPKG, view=BINARY) == NOW
    assert delay(during_an_upgrade, "/etc/ssh/ssh_host_rsa_key", SCRIPT) == NOW


@pytest.mark.parametrize(
    ("path", "who", "is_passing"),
    [
        ("/etc/ssl/certs/ca-certificates.crt.new", SCRIPT, True),
        ("/etc/ssl/certs/ca-certificates.crt.new", None, True),
        ("/usr/bin/short-lived", PERSON, False),
        ("/etc/ld.so.preload", SCRIPT, False),
        ("/etc/ld.so.preload", None, False),
        (SSHD, DPKG, True),
        (SSHD, PERSON, False),
        (SSHD, SCRIPT, False),
        (SSHD, None, False),
    ],
)
def test_what_is_put_back_is_told_unless_it_may_be_the_managers(during_an_upgrade, path, who, is_passing):
    assert during_an_upgrade.is_passing_work(*change(path), who, time.monotonic()) == is_passing


@pytest.mark.parametrize(
    ("path", "new", "age", "is_passing"),
    [
        ("/usr/local/bin/s", NEW, 0, True),
        ("/usr/local/bin/s", NEW, 15, False),
        ("/usr/local/bin/s", SETUID, 0, False),
        ("/usr/local/bin/s.dpkg-new", SETUID, 0, False),
        ("/usr/bin/ssh", SETUID, 0, False),
        ("/usr/bin/ssh.dpkg-new", SETUID, 15, True),
    ],
)
def test_what_is_setuid_or_has_lasted_needs_an_explanation(during_an_upgrade, path, new, age, is_passing):
    assert during_an_upgrade.is_passing_work(*change(path, new=new), None, time.monotonic() - age) == is_passing


def test_writers_are_strangers_together_only_if_each_is():
    assert isinstance(common([PERSON, SERVICE, Stranger()]), Stranger)
    assert not any(isinstance(common([PERSON, other]), Stranger) for other in (dict(PERSON), None))


@long
def test_a_stranger_has_another_session_than_the_locks_holder_or_does_not_descend_from_it(tmp_path):
    machine, ours = scanned(tmp_path), Login(1000, 7)
    strangers = Strangers(bytes(machine.tree.root), lambda _: ours)

    def is_stranger(pids, login=None, later=0):
        process = None
        for pid in pids:
            process = Process(pid, parent=process)
        return strangers.include(process, login, time.monotonic() + later, time.monotonic())

    shells = range(2**23, 2**23 + 40)
    with lock_holder(machine.tree) as holder:
        assert is_stranger([1, *shells])
        assert is_stranger([1, *shells], ours)
        assert is_stranger([], Login(1000, 8))
        assert not is_stranger([1, holder, *shells], ours)
        assert not is_stranger(shells, ours)
    with locked(machine.tree / "/var/lib/dpkg/lock"):  # which names no pid
        assert not Strangers(bytes(machine.tree.root), lambda pid: os.stat(f"/proc/{pid}")).include(  # noqa: PTH116
            Process(1), ours, time.monotonic(), time.monotonic()
        )
    machine.install(NEXT)
    assert not is_stranger([1], later=-60)  # dpkg may have ended since the write
    assert is_stranger([1], later=2)


@long
def test_looks_go_on_all_through_the_scans_wait_and_tell_what_no_package_explains(watched, tmp_path):
    (machine := Machine(tmp_path / "machine")).install(TOOL, SSH)
    watched.root, endless = (
        machine.tree.root,
        "import tamperline_agent.scan.packages.waiting as w; w.PAUSE_SECONDS = 500",
    )
    watched.start("--path", "/usr").stop()
    machine.install(NEXT_SSH)
    with lock_holder(machine.tree):
        watched.launch("--path", "/usr", prelude=endless).await_output("waiting for the package manager")
        subprocess.run(["sh", "-c", "cp /bin/true s; chmod 4755 s"], cwd=machine.tree / "/usr/bin", check=True)
        machine.write(SSHD, "bad", "a")
        assert watched.news(2) == ["added /usr/bin/s", f"modified {SSHD}"]
        (machine.tree / "/usr/bin/s").unlink()
        assert watched.news(1) == ["removed /usr/bin/s"]
        assert watched.last_news() == []


@long
def test_what_dpkgs_md5_refutes_is_not_left_to_the_scan(tmp_path):
    (machine := scanned(tmp_path)).install(NEXT_SSH)
    for content, expected in (("two", AFTER_THE_SCAN), ("bad", NOW)):
        machine.write(SSHD, content)
        seen = change(SSHD, new=NEW._replace(digest=digest_text(sha256(content.encode()).digest())))
        for patience in patience_of(machine):
            assert patience.delay(*seen, Touch(SSHD.encode(), time.monotonic() - 5, None)) == expected


@long
def test_a_scan_is_due_from_dpkgs_first_write_and_its_lock_alone_delays_nothing(tmp_path):
    machine = scanned(tmp_path)
    with locked(machine.tree / "/var/lib/dpkg/lock"):
        for patience in patience_of(machine):
            assert (patience.is_scan_due(), delay(patience, "/usr/bin/tool")) == (False, NOW)
            assert not patience.is_passing_work(*change("/usr/bin/tool"), None, time.monotonic())
    machine.install(NEXT)
    assert is_scan_due(machine)
    machine.scan()
    assert not is_scan_due(machine)


@long
def test_passing_work_is_also_known_by_a_look_that_comes_after_the_scan(tmp_path):
    machine, began, temporary = scanned(tmp_path), time.monotonic(), change("/usr/bin/sudo.dpkg-new")
    machine.install(NEXT)
    machine.scan()
    for patience in patience_of(machine):
        assert patience.is_passing_work(*temporary, None, began)
        assert not patience.is_passing_work(*temporary, None, time.monotonic())


@long
def test_a_damaged_database_explains_nothing_and_calls_for_one_scan(tmp_path):
    (machine := scanned(tmp_path)).install(NEXT_SSH)
    machine.write("/var/lib/dpkg/status", "Package")
    for patience in patience_of(machine):
        assert delay(patience, SSHD, age=5) == NOW
    machine.scan()
    assert not is_scan_due(machine)


@long
def test_a_host_that_watches_no_packages_files_never_waits(tmp_path):
    (machine := Machine(tmp_path)).install(TOOL)
    machine.scan(watches=[Watch(PATH, "/srv")])
    machine.install(NEXT)
    assert not is_scan_due(machine)


@long
def test_the_database_is_read_again_and_a_package_counts_while_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(patiences, "_FRESH_SECONDS", 0)
    (machine := scanned(tmp_path)).install(NEXT)
    for patience in patience_of(machine):
        assert delay(patience, SSHD, age=5) == NOW
        stanza = "Package: ssh\nStatus: install reinstreq half-installed\nArchitecture: all\nVersion: 1.0-1\n"
        machine.write("/var/lib/dpkg/updates/0000", stanza)
        assert delay(patience, SSHD, age=5) == AFTER_THE_SCAN


@long
def test_rpm_is_at_work_once_it_has_its_lock(tmp_path):
    machine = scanned(tmp_path, RpmTree, build_rpm)
    dnf = {"program": "/usr/bin/python3.12", "parents": [INIT], "login_id": 1000}
    assert not is_scan_due(machine)
    with locked(machine.tree / "/var/lib/rpm/.rpm.lock"):
        for patience in patience_of(machine):
            assert delay(patience, f"{SSHD};65a1b2c3", dnf, 60) == AFTER_THE_SCAN
            assert delay(patience, KEYS, dnf, 5) == NOW
    machine.install(NEXT_SSH)
    for patience in patience_of(machine):
        assert delay(patience, SSHD, dnf, 5) == AFTER_THE_SCAN

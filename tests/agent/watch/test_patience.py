"""What a look reports while a package manager is at work. Packages are installed by real dpkg and rpm."""

import time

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
from tamperline_agent.watch.touch import Touch
from tests.agent.scan.test_packages import NEXT, SSH, TOOL, Machine, locked
from tests.support.repositories import RpmTree, build_rpm, program

long = pytest.mark.long
SSHD, KEYS, INIT = "/usr/sbin/sshd", "/root/.ssh/authorized_keys", "/usr/lib/systemd/systemd"
NEXT_SSH = SSH._replace(version="2.0-1", files={**SSH.files, SSHD: program("two")})
DPKG = {"program": "/usr/bin/dpkg", "parents": ["/usr/bin/apt-get", INIT], "user_id": 0, "login_id": 1000}
SCRIPT = {"program": "/usr/bin/cp", "parents": ["/usr/bin/dash", "/usr/bin/dpkg (unverified)", INIT], "login_id": 1000}
PERSON = {"program": "/usr/bin/cp", "parents": ["/usr/bin/bash", "/usr/sbin/sshd", INIT], "login_id": 1000}
SERVICE = {"program": "/usr/sbin/nginx", "parents": [INIT]}
UNSURE = {"program": "/usr/bin/cp", "parents": ["/usr/bin/dash"], "login_id": 1000}
OLD, NEW = (Attributes("file", "0644", "0", "0", None, "", digest=digest_text(each * 32)) for each in (b"1", b"2"))


def change(path, view=PATH):
    sighting = Sighting(view, path.encode(), path.encode(), b"stored", b"record", 0, 0, ())
    violation = file_changes.violation(path, OLD, NEW, kind=BINARY)
    return sighting, Comparison(b"record", violation, Entry(OLD), Entry(NEW))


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
        (KEYS, PERSON | {"program": "/home/eve/apt"}, 0, NOW),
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
    ],
)
def test_what_is_put_back_is_told_unless_it_may_be_the_managers(during_an_upgrade, path, who, is_passing):
    assert during_an_upgrade.is_passing_work(*change(path), who, time.monotonic()) == is_passing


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
def test_rpm_is_at_work_once_it_has_its_lock_and_may_be_any_program(tmp_path):
    machine = scanned(tmp_path, RpmTree, build_rpm)
    dnf = {"program": "/usr/bin/python3.12", "parents": PERSON["parents"], "login_id": 1000}
    assert not is_scan_due(machine)
    with locked(machine.tree / "/var/lib/rpm/.rpm.lock"):
        for patience in patience_of(machine):
            assert delay(patience, f"{SSHD};65a1b2c3", dnf, 60) == AFTER_THE_SCAN
            assert delay(patience, KEYS, dnf, 5) == NOW
    machine.install(NEXT_SSH)
    for patience in patience_of(machine):
        assert delay(patience, SSHD, dnf, 5) == AFTER_THE_SCAN

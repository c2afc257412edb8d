"""What a scan leaves to the service, and what it reports at once. Packages are installed by real dpkg and rpm."""

import fcntl
import os
import re
import shutil
import struct
import sys
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

import pytest

from tamperline.packages.formats import checks
from tamperline.packages.formats.files import ABSENT, UNREADABLE
from tamperline.watching.watch import BINARY, PATH, Watch
from tamperline_agent.scan import delivery, walk
from tamperline_agent.scan.packages import dpkg, ownership, tree, waiting
from tests.agent import trees
from tests.support.repositories import DpkgTree, RpmTree, Spec, build_deb, build_rpm, program

long = pytest.mark.long
TOOL = Spec("tool", "1.0-1", {"/bin/tool": program("one"), "/usr/share/tool/old": "x", "/etc/tool.conf": "a"})
TOOL = TOOL._replace(conffiles=["/etc/tool.conf"])
NEXT = TOOL._replace(version="2.0-1", files={"/bin/tool": program("two"), "/usr/lib/new": "y", "/etc/tool.conf": "a"})
SSH = Spec("ssh", "1.0-1", {"/usr/sbin/sshd": program("sshd"), "/bin/ssh": program("ssh")})
UPGRADE = {"tool 1.0-1 > 2.0-1": ["/usr/bin/tool", "/usr/lib/new", "/usr/share/tool", "/usr/share/tool/old"]}


class Machine:
    def __init__(self, scratch, kind=DpkgTree, build=build_deb):
        self.tree, self.baseline = kind(scratch / "tree", merged_usr=True), scratch / "baseline"
        self.build = lambda spec: build(spec, scratch / "packages")
        for folder in ("share", "lib"):  # or dpkg would remove it with its last file
            self.write(f"/usr/{folder}/own")

    def install(self, *specs, **options):
        self.tree.install(*map(self.build, specs), **options)

    def write(self, path, content="bad", mode="w"):
        (self.tree / path).parent.mkdir(parents=True, exist_ok=True)
        with (self.tree / path).open(mode) as file:
            file.write(content)

    def scan(self, **options):
        """What was held, by package, and what was reported."""
        self.sent = sent = trees.scan(self.tree.root, self.baseline, **options)
        held = {}
        if sent.inventory:
            checks.check_inventory(sent.inventory)
        for before, after, was, *_ in sent.inventory.changes if sent.inventory else ():
            versions = " > ".join(each.version if each else "none" for each in (before, after))
            name = f"{(after or before).name} {versions}" if after or before else "generated"
            held[name] = sorted(each.path for each in sent.files(*was))
        return held, sorted(f"{each['change']} {each['artifact_id']}" for each in sent.violations)

    def files_of(self, name):
        (lists,) = [each.lists for each in self.sent.inventory.installed if each.package.name == name]
        return {each.path: each for each in self.sent.files(*lists)}


@pytest.fixture
def machine(tmp_path):
    machine = Machine(tmp_path)
    machine.install(TOOL, SSH)
    assert machine.scan() == ({}, [])
    return machine


def test_an_upgrade_is_held_and_whatever_else_has_changed_is_reported(machine):
    assert machine.sent.inventory.is_first
    assert ("/bin", "/usr/bin") in machine.sent.inventory.layout.links
    machine.install(NEXT)
    machine.write("/usr/sbin/sshd")
    machine.write("/usr/bin/planted")

    assert machine.scan() == (UPGRADE, ["added /usr/bin/planted", "modified /usr/sbin/sshd"])
    (change,) = machine.sent.inventory.changes
    was, now = ({each.path: each for each in machine.sent.files(*lists)} for lists in (change.was, change.now))
    assert [side["/usr/bin/tool"].value for side in (was, now)] == [sha256(x).hexdigest() for x in (b"one", b"two")]
    assert (was["/usr/lib/new"].type, "/usr/share/tool/old" in now) == (ABSENT, False)
    assert "/usr/bin/planted" in [each.path for each in machine.sent.files(*machine.sent.inventory.others)]
    assert not machine.sent.inventory.is_first


@long
@pytest.mark.parametrize("content", ["new", "bad"])
def test_configuration_is_held_only_if_dpkgs_md5s_allow_it(machine, content):
    machine.write("/etc/made.conf", "old")
    machine.scan()
    files = {**NEXT.files, "/etc/tool.conf": "new"}
    machine.install(NEXT._replace(files=files))
    machine.write("/var/lib/dpkg/info/tool.postinst", "ucf /usr/share/tool/template /etc/made.conf")
    for path in ("/etc/made.conf", "/etc/tool.conf", "/usr/bin/tool"):
        machine.write(path, content)

    held, reported = machine.scan()

    assert reported == ["modified /etc/made.conf", "modified /etc/tool.conf"] * (content == "bad")
    assert "/usr/bin/tool" in held["tool 1.0-1 > 2.0-1"]


def test_an_unchanged_host_reads_no_database_sends_nothing_and_writes_nothing(machine, monkeypatch):
    monkeypatch.delattr(ownership, "read")
    before = machine.baseline.read_bytes()

    assert machine.scan() == ({}, [])
    assert (machine.sent.inventory, machine.baseline.read_bytes()) == (None, before)


@long
@pytest.mark.parametrize("watch", [Watch(BINARY, "/usr/bin/tool"), Watch(PATH, "/srv"), Watch(PATH, "/usr/local/x")])
def test_a_scan_that_can_see_no_package_file_reads_no_database(tmp_path, monkeypatch, watch):
    (machine := Machine(tmp_path)).install(TOOL)
    monkeypatch.delattr(ownership, "read")
    machine.scan(watches=[watch])
    assert (machine.sent.inventory.installed, machine.sent.inventory.is_first) == ((), False)


@long
def test_only_what_is_watched_is_listed_and_watching_more_is_a_first_scan(tmp_path):
    (machine := Machine(tmp_path)).install(TOOL, SSH)
    machine.scan(watches=[Watch(PATH, "/etc/passwd")])
    assert (machine.sent.inventory.installed, machine.sent.inventory.is_first) == ((), False)

    (machine.tree / "/usr/share/tool/old").unlink()
    machine.scan(watches=[Watch(PATH, "/usr/share")])
    assert machine.sent.inventory.is_first
    assert {path: each.type for path, each in machine.files_of("tool").items()} == {
        "/usr/share": "directory",
        "/usr/share/tool": "directory",
        "/usr/share/tool/old": ABSENT,
    }
    machine.scan(watches=[Watch(PATH, "/usr/bin")], exclude=())
    assert machine.sent.inventory.is_first
    machine.scan(watches=[Watch(PATH, "/usr/share")], exclude=("tool",))
    assert (list(machine.files_of("tool")), machine.sent.inventory.is_first) == (["/usr/bin/tool", "/usr/share"], False)


@long
def test_hosts_from_one_image_differ_only_in_the_lists_of_their_own_files(machine, tmp_path):
    other = Machine(tmp_path / "other")
    other.install(SSH)
    other.install(TOOL)
    other.write("/etc/hostname")
    other.scan()

    own = other.sent.files(*other.sent.lists.keys() - machine.sent.lists.keys() - {*other.sent.inventory.notes})
    assert sorted(each.path for each in own) == ["/etc/group", "/etc/hostname", "/etc/passwd"]


@long
def test_a_package_whose_version_is_the_same_holds_nothing(machine):
    machine.install(NEXT._replace(version=TOOL.version))
    held, reported = machine.scan()
    assert (held, len(reported)) == ({}, 4)
    assert "/usr/lib/new" in machine.files_of("tool")


@long
def test_no_package_can_claim_a_host_key_or_a_file_of_an_unchanged_one(machine):
    machine.install(NEXT)
    claimed = ("/usr/sbin/sshd", "/etc/keys/ssh_host_rsa_key", "/usr/bin/extra")
    machine.write("/var/lib/dpkg/info/tool.list", "".join(f"{path}\n" for path in ("/etc/keys", *claimed)), "a")
    for path in claimed:
        machine.write(path)

    held, reported = machine.scan()
    assert reported == ["added /etc/keys/ssh_host_rsa_key", "modified /usr/sbin/sshd"]
    assert "/usr/bin/extra" in held["tool 1.0-1 > 2.0-1"]


@long
def test_a_file_that_is_also_watched_by_name_or_cannot_be_read_is_reported(machine):
    machine.scan(watches=[Watch(BINARY, "/bin/tool")], limits={"max_file_size": 100_000})
    machine.install(NEXT._replace(files={**NEXT.files, "/usr/lib/new": "y" * 100_001}))

    assert machine.scan(watches=[])[1] == ["modified /bin/tool", "unreadable /usr/lib/new"]
    assert machine.files_of("tool")["/usr/lib/new"].type == UNREADABLE


@long
def test_a_purge_after_a_removal_is_a_second_removal(machine):
    machine.install(NEXT, automatic=["tool"])
    machine.scan()
    machine.tree.remove("tool", purge=False)
    machine.write("/var/lib/apt/extended_states", "")
    assert machine.scan() == ({"tool 2.0-1 > none": ["/usr/bin/tool", "/usr/lib/new"]}, [])
    assert "/etc/tool.conf" in [each.path for each in machine.sent.files(*machine.sent.inventory.changes[0].now)]

    machine.tree.remove("tool")
    assert machine.scan() == ({"tool 2.0-1 > none": ["/etc/tool.conf"]}, [])
    assert machine.sent.inventory.changes[0].was_automatic


@long
def test_the_last_package_can_be_removed(machine):
    machine.tree.remove("tool", "ssh")
    held, reported = machine.scan()
    assert (list(held), reported) == (["ssh 1.0-1 > none", "tool 1.0-1 > none"], [])


@long
def test_an_upgrade_that_is_finished_later_is_held_both_times(machine):
    machine.tree.dpkg("--unpack", machine.build(NEXT._replace(files={**NEXT.files, "/etc/tool.conf": "b"})))
    assert machine.scan()[1] == []

    machine.tree.dpkg("--configure", "tool")
    held, reported = machine.scan()
    assert ("/etc/tool.conf" in held["tool 1.0-1 > 2.0-1"], reported) == (True, [])
    machine.write("/usr/bin/tool")
    machine.install(SSH)
    assert machine.scan() == ({}, ["modified /usr/bin/tool"])


@long
def test_an_upgrade_that_is_left_unfinished_holds_nothing_more_until_it_is_finished(machine):
    machine.tree.dpkg("--unpack", machine.build(NEXT))
    machine.scan()

    machine.write("/usr/bin/tool")
    (machine.tree / "/var/lib/dpkg/status").touch()
    assert machine.scan() == ({}, ["modified /usr/bin/tool"])
    machine.tree.dpkg("--configure", "tool")
    assert "tool 1.0-1 > 2.0-1" in machine.scan()[0]


@long
def test_a_version_that_changes_is_sent_although_its_package_lists_nothing(machine):
    status = machine.tree / "/var/lib/dpkg/status"
    machine.write("/var/lib/dpkg/info/tool.list", "")
    machine.scan()

    status.write_text(re.sub(r"(?s)(Package: tool\n.*?Version: )1.0-1", r"\g<1>0.1-1", status.read_text()))

    assert machine.scan() == ({"tool 1.0-1 > 0.1-1": []}, [])


@long
def test_a_diverted_file_is_listed_where_it_is(machine):
    divert = 'dpkg-divert --root "$DPKG_ROOT" --package wrap --rename --divert /usr/sbin/sshd.real --add /usr/sbin/sshd'
    machine.install(Spec("wrap", files={"/usr/sbin/sshd": program("wrap")}, scripts={"preinst": divert}))

    held = ["/usr/sbin/sshd", "/usr/sbin/sshd.real", "/var/lib/dpkg/info/wrap.preinst"]
    assert machine.scan() == ({"wrap none > 1.0-1": held}, [])
    assert machine.sent.inventory.layout.diversions == (("/usr/sbin/sshd", "/usr/sbin/sshd.real", "wrap"),)
    assert machine.files_of("ssh").keys() & {"/usr/sbin/sshd", "/usr/sbin/sshd.real"} == {"/usr/sbin/sshd.real"}


@long
def test_architectures_are_told_apart_and_dpkgs_journal_counts(machine):
    stanza = "Package: lib\nStatus: install ok installed\nMulti-Arch: same\nArchitecture: {}\nVersion: {}\n\n".format
    for architecture in ("amd64", "i386"):
        machine.write("/var/lib/dpkg/status", stanza(architecture, 1), "a")
        machine.write(f"/var/lib/dpkg/info/lib:{architecture}.list", f"/.\n/usr/lib/{architecture}.so\n")
        machine.write(f"/usr/lib/{architecture}.so", "1")
    machine.scan()
    machine.write("/var/lib/dpkg/updates/0000", stanza("i386", 2))
    machine.write("/usr/lib/amd64.so")
    machine.write("/usr/lib/i386.so")

    assert machine.scan() == ({"lib 1 > 2": ["/usr/lib/i386.so"]}, ["modified /usr/lib/amd64.so"])


@long
def test_a_journal_counts_although_dpkg_empties_it_during_the_reading(machine, monkeypatch):
    entry = "Package: tool\nStatus: install ok unpacked\nArchitecture: all\nVersion: 2.0-1\n"
    machine.write(journal := "/var/lib/dpkg/updates/0000", entry)
    read = tree.Tree.text

    def read_and_empty(self, path):
        content = read(self, path)
        if path.endswith("/status"):
            (machine.tree / journal).unlink()
        return content

    monkeypatch.setattr(tree.Tree, "text", read_and_empty)
    assert "2.0-1" in [each.package.version for each in dpkg.read(tree.Tree(bytes(machine.tree.root)))]


@long
def test_a_path_that_the_service_would_refuse_is_in_no_list(machine):
    machine.install(NEXT)
    machine.write("/var/lib/dpkg/info/tool.list", f"/usr/..\n/usr/a\0b/c\n/usr//x/\n/usr/{'a/' * 3000}b\n", "a")
    assert machine.scan() == (UPGRADE, [])
    for digest in machine.sent.lists:
        checks.check_list(machine.sent.files(digest))


DAMAGE = {
    "is cut short": lambda status: status.write_bytes(status.read_bytes()[:-10]),
    "lacks a sound Package": lambda status: status.write_text("Package: ../x\nStatus: install ok installed\n"),
    "is larger than": lambda status: os.truncate(status, tree.MAX_BYTES + 1),
    "is not a regular file": lambda status: (status.unlink(), os.mkfifo(status)),
    "is gone or empty": lambda status: status.unlink(),
    "database is gone": lambda status: shutil.rmtree(status.parents[1]),
    "diversions is damaged": lambda status: status.with_name("diversions").write_text("/one\n"),
    "list of tool's files": lambda status: (status.parent / "info/tool.list").write_text("/usr/bi"),
}


@long
@pytest.mark.parametrize("cause", DAMAGE)
def test_with_a_damaged_database_changes_are_reported(machine, capsys, cause):
    machine.install(NEXT)
    DAMAGE[cause](machine.tree / "/var/lib/dpkg/status")

    held, reported = machine.scan()
    assert (held, len(reported), machine.sent.inventory.is_first) == ({}, 4, False)
    assert [each.package.version for each in machine.sent.inventory.installed] == ["1.0-1", "1.0-1"]  # as they were
    assert cause in capsys.readouterr().err


@long
def test_rpm_upgrades_are_held_and_kernels_come_and_go_singly(tmp_path, capsys):
    machine = Machine(tmp_path, RpmTree, build_rpm)
    kernels = [Spec("kernel", f"{number}-1", {f"/boot/vmlinuz-{number}": "k"}) for number in (1, 2, 3)]
    machine.write("/boot/own")
    machine.install(TOOL, SSH)
    machine.install(*kernels[:2], beside=True)
    machine.scan()
    machine.install(NEXT._replace(version="3:2.0-1"))
    machine.install(kernels[2], beside=True)
    machine.tree.remove("kernel-1-1")
    machine.write("/usr/sbin/sshd")
    database = {each: each.stat().st_ctime_ns for each in (machine.tree / "/var/lib/rpm").iterdir()}

    assert machine.scan() == (
        {
            "kernel 1-1 > none": ["/boot/vmlinuz-1"],
            "kernel none > 3-1": ["/boot/vmlinuz-3"],
            "tool 1.0-1 > 3:2.0-1": ["/usr/bin/tool", "/usr/lib/new", "/usr/share/tool/old"],
        },
        ["modified /usr/sbin/sshd"],
    )
    assert database == {each: each.stat().st_ctime_ns for each in (machine.tree / "/var/lib/rpm").iterdir()}
    machine.write("/var/lib/rpm/rpmdb.sqlite", "x" * 5000)
    machine.scan()
    assert "rpm cannot read /var/lib/rpm" in capsys.readouterr().err


# A package manager at work


@contextmanager
def locked(file, kind=fcntl.F_WRLCK):
    """It belongs to the descriptor, so this process too finds it in its way. Yields what lets go of it."""
    file.parent.mkdir(exist_ok=True)
    with file.open("a+") as lock:
        fcntl.fcntl(lock, fcntl.F_OFD_SETLK, struct.pack("hhqqi0q", kind, 0, 0, 0, 0))
        yield lock.close


@pytest.fixture
def steps(monkeypatch):
    """Each pause of the scan takes the next step out of the list, and does it."""
    steps = []
    monkeypatch.setattr(waiting, "sleep", lambda _: steps.pop(0)())
    return steps


@long
@pytest.mark.parametrize("lock", ["dpkg/lock-frontend", "dpkg/lock", "rpm/.rpm.lock"])
def test_a_scan_waits_for_the_package_manager(machine, steps, lock):
    machine.write("/usr/bin/tool", "half")
    with locked(machine.tree / f"/var/lib/{lock}") as let_go:
        steps += [lambda: None, lambda: (let_go(), machine.install(NEXT))]
        assert machine.scan() == (UPGRADE, [])


@long
def test_a_lock_hides_nothing_for_long(machine, steps, capsys):
    machine.write("/usr/sbin/sshd")
    steps += [lambda: None] * 600
    with locked(machine.tree / "/var/lib/dpkg/lock"):
        assert machine.scan() == ({}, ["modified /usr/sbin/sshd"])
    assert (steps, "no longer waiting" in capsys.readouterr().err) == ([], True)


@long
@pytest.mark.parametrize(("kind", "mode"), [(fcntl.F_RDLCK, 0o644), (fcntl.F_WRLCK, 0o666)])
def test_a_lock_that_any_user_can_take_causes_no_wait(machine, steps, kind, mode):
    machine.write("/usr/sbin/sshd")
    with locked(lock := machine.tree / "/var/lib/rpm/.rpm.lock", kind):
        lock.chmod(mode)
        assert machine.scan() == ({}, ["modified /usr/sbin/sshd"])


@long
def test_a_scan_that_dpkg_itself_starts_does_not_wait_for_it(machine, tmp_path):
    code = f"from tests.agent import trees; trees.scan('{machine.tree.root}', '{machine.baseline}')"
    hook = f'cd {Path.cwd()} && timeout 30 {sys.executable} -c "{code}" 2>{tmp_path}/said'
    machine.install(NEXT._replace(scripts={"postinst": hook}))
    assert (tmp_path / "said").read_text() == ""


def during_the_walk(monkeypatch, act):
    through = walk.Walk.through

    def disturbed(self, places, total_size):
        if any(view == PATH for view, _ in places):
            act()
        return through(self, places, total_size)

    monkeypatch.setattr(walk.Walk, "through", disturbed)


@long
@pytest.mark.parametrize("hold_seconds", [0, 5])
def test_an_upgrade_during_the_scan_makes_it_begin_again(machine, monkeypatch, hold_seconds):
    machine.write("/usr/sbin/sshd")
    upgrades = [NEXT]
    during_the_walk(monkeypatch, lambda: upgrades and machine.install(upgrades.pop()))
    monkeypatch.setattr(delivery, "HOLD_SECONDS", hold_seconds)

    assert machine.scan() == (UPGRADE, ["modified /usr/sbin/sshd"])
    assert (machine.sent.result.changed, machine.sent.result.faults) == (1, {})


@long
def test_many_runs_of_a_package_manager_in_a_row_are_waited_for(machine, monkeypatch, steps, capsys):
    upgrades = [NEXT._replace(version=f"2.0-{number}") for number in range(1, 7)]
    during_the_walk(monkeypatch, lambda: upgrades and machine.install(upgrades.pop()))
    steps += [lambda: None] * 100
    assert (machine.scan(), "no longer waiting" in capsys.readouterr().err) == ((UPGRADE, []), False)


@long
def test_a_database_that_changes_without_end_hides_nothing(machine, monkeypatch, steps):
    steps += [lambda: None] * 600
    machine.write("/usr/sbin/sshd")
    during_the_walk(monkeypatch, lambda: machine.write("/var/lib/dpkg/status", "\n", "a"))
    assert machine.scan() == ({}, ["modified /usr/sbin/sshd"])

"""The listener, with the real kernel. It runs in the test's process, and hears only when the test lets it."""

import errno
import mmap
import os
import random
import shutil
import signal
import subprocess
import time
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

import pytest

from tamperline.watching.scope import Scope, area_of
from tamperline.watching.watch import PATH, Watch
from tamperline_agent.scan.entry import decode
from tamperline_agent.scan.observe import Observer, Visit
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.watch import fanotify, glimpses, marks, walks
from tamperline_agent.watch import listener as listeners
from tamperline_agent.watch.listener import Listener
from tamperline_agent.watch.processes import Processes

pytestmark = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="it acts as other users")

MALLORY, NEIGHBOUR = 4000, 4016  # they share a queue
WATCHED = ("/etc", "/usr", "/opt/app/conf", "/root/.bashrc", "/home/*/.ssh/authorized_keys*", "/home/*/.config/*")


class Host:
    def __init__(self, root):
        self.root, self.listener, self.taken = root, Listener(Processes(bytes(root))), {}

    def watch(self, paths=WATCHED, exclude=("*.log",)):
        scope = Scope(area_of(Watch(PATH, path, exclude)) for path in paths)
        self.listener.watch(bytes(self.root), [scope], OwnFiles(bytes(self.root), self.root / "etc/baseline"))
        return self.touches()

    def hear(self):
        """Until it has nothing left to do."""
        while True:
            until = time.monotonic() + 0.004
            self.listener.step(until=until)
            if time.monotonic() >= until and not self.is_busy():
                return

    def is_busy(self):
        queues = self.listener._marks.queues.values()
        return self.listener._walks.waiting or any(each.glimpsed or each.group.has_events() for each in queues)

    def run(self, *commands, user=None):
        """It hears after each command."""
        for command in commands:
            subprocess.run(["/bin/sh", "-ec", command], cwd=self.root, user=user, check=True)
            self.hear()

    def touches(self):
        self.hear()
        taken = self.listener.take_all()
        assert len({each.path for each in taken}) == len(taken)
        return {os.fsdecode(each.path): each for each in taken}

    def wait_for(self, path, seconds=20):
        end = time.monotonic() + seconds
        while path not in self.taken:
            assert time.monotonic() < end, f"{path} was never due"
            self.listener.step(until=min(end, self.listener.due_at))
            self.taken |= {each.path: each for each in self.listener.take()}
        return self.taken.pop(path)

    def marked(self):
        """By the kernel's own word: the inodes whose events feed root's queues, and those of the users'."""
        found = set(), set()
        for queue in self.listener._marks.queues.values():
            for line in Path(f"/proc/self/fdinfo/{queue.group.descriptor}").read_text().splitlines():
                if line.startswith("fanotify ino:") and " mask:0 " not in line:
                    found[bool(queue.share)].add(int(line.split()[1][4:], 16))
        return found

    def has_events(self, *, of_users=True):
        return any(
            each.group.has_events() for each in self.listener._marks.queues.values() if of_users or not each.share
        )

    def inode(self, path):
        return (self.root / path).lstat().st_ino


@pytest.fixture
def host(tmp_path, monkeypatch):
    monkeypatch.setattr(listeners, "_MOUNTS_SECONDS", 0)
    root = tmp_path / "root"
    for folder in ("etc/cron.d", "usr/bin", "usr/share", "opt/app/conf", "root", "tmp", "home"):
        (root / folder).mkdir(parents=True)
    for file in ("etc/passwd", "etc/motd", "usr/bin/ls", "usr/share/data", "root/.bashrc", "opt/app/conf/a"):
        (root / file).write_text("old\n")
    (root / "usr/bin/ls").chmod(0o755)
    for name, user in (("mallory", MALLORY), ("neighbour", NEIGHBOUR)):
        for folder in ("", ".ssh", ".config"):
            (root / "home" / name / folder).mkdir()
            os.chown(root / "home" / name / folder, user, user)
    host = Host(root)
    with closing(host.listener):
        assert host.watch() == {}
        assert host.listener.is_ready
        assert host.listener.fallback is None
        yield host


def contents(touch):
    return [each.content for each in touch.glimpses]


@pytest.mark.long
def test_a_write_is_due_after_a_moment_with_its_writer(host):
    before = time.monotonic()
    (host.root / "etc/motd").write_text("new\n")
    host.hear()
    assert host.listener.due_at >= before + glimpses.QUIET_SECONDS
    touch = host.wait_for(b"/etc/motd")
    assert (contents(touch), touch.has_unseen_state, touch.is_tree, touch.owner) == ([b"new\n"], False, False, 0)
    assert touch.who["user_id"] == 0


def test_what_is_not_watched_is_not_touched_and_writes_there_wake_nobody(host):
    host.run("echo > etc/x.log; echo > etc/baseline-journal; echo > root/history; echo > home/mallory/notes")
    assert host.touches() == {}
    for path in ("tmp/x", "root/history", "home/mallory/notes"):
        (host.root / path).write_text("more")
    assert not host.has_events()


def test_files_that_come_and_go_beside_a_watched_one_do_not_each_wake_it(host, monkeypatch):
    monkeypatch.setattr(listeners, "_PAUSE_SECONDS", 3600)
    for number in range(100):
        (host.root / f"root/{number}").touch()
        host.listener.step(until=0)
    assert host.has_events()


@pytest.mark.parametrize("way_back", ["renamed", "no longer excluded"])
def test_a_busy_file_that_is_excluded_wakes_nobody_until_it_is_watched(host, monkeypatch, way_back):
    monkeypatch.setattr(listeners, "MOST_UNWANTED", 1)
    host.run("echo > etc/x.log")
    (host.root / "etc/x.log").write_text("more")
    assert not host.has_events()
    name = "x" if way_back == "renamed" else "x.log"
    if way_back == "renamed":
        host.run("mv etc/x.log etc/x")
    host.watch(exclude=("*.log",) if way_back == "renamed" else ())
    host.run(f"echo new > etc/{name}")
    assert host.touches().keys() == {f"/etc/{name}"}


@pytest.mark.parametrize(
    "steps",
    [
        ["echo old > etc/motd"],
        ["touch etc/motd", "touch etc/motd"],
        ["exec > etc/motd; /bin/echo old"],
        ["sed -i s/x/y/ etc/motd"],
        ["rm etc/motd", "echo old > etc/motd"],
        ["mv etc/motd etc/motd~", "umask 77; echo old > etc/motd", "chmod 644 etc/motd", "rm etc/motd~"],
    ],
)
@pytest.mark.parametrize(("at_once", "name"), [(False, "motd"), (True, "passwd")])  # that one has a mark of its own
def test_one_save_is_one_state(host, monkeypatch, steps, at_once, name):
    monkeypatch.setattr(glimpses, "QUIET_SECONDS", 3600)  # however slowly the steps follow each other
    steps = [each.replace("motd", name) for each in steps]
    host.run(*["; ".join(steps)] if at_once else steps)
    touch = host.touches()[f"/etc/{name}"]
    assert (contents(touch), touch.has_unseen_state) == ([b"old\n"], False)
    assert decode(touch.glimpses[0].record).attributes.mode == "0644"


@pytest.mark.parametrize("name", ["motd", "passwd", "sedAb12Cd"])
def test_a_row_of_seds_is_one_save_if_it_is_heard_of_soon(host, monkeypatch, name):
    host.run(f"echo old > etc/{name}")
    for seconds, is_unseen in ((3600, False), (0, True)):
        monkeypatch.setattr(listeners, "QUIET_SECONDS", seconds)
        host.touches()
        host.run(f"sed -i s/x/y/ etc/{name}; " * 5)
        touch = host.touches()[f"/etc/{name}"]
        assert (contents(touch), touch.has_unseen_state) == ([b"old\n"], is_unseen)


def test_a_file_that_is_found_empty_just_before_a_write_was_being_written(host, monkeypatch):
    monkeypatch.setattr(glimpses, "QUIET_SECONDS", 3600)
    host.run(": > etc/motd", "echo old > etc/motd")
    touch = host.touches()["/etc/motd"]
    assert (contents(touch), touch.has_unseen_state) == ([b"old\n"], True)


def test_each_state_is_glimpsed_and_a_glimpse_is_what_a_scan_would_record(host):
    observe, records = Observer(bytes(host.root), OwnFiles(b""), 1 << 20, lambda _: None), []
    for command in ("echo new > etc/motd", "chmod u+s etc/motd", "ln -sf passwd etc/motd", "rm etc/motd"):
        host.run(command)
        records.append(observe(Visit(PATH, b"/etc/motd", b"/etc/motd", ()), frozenset()).record)
    touch = host.touches()["/etc/motd"]
    assert ([each.record for each in touch.glimpses], touch.has_unseen_state) == (records, False)


@pytest.mark.parametrize(
    "steps",
    [
        ["(echo new > etc/motd); (echo old > etc/motd); :"],
        ["echo new >> etc/motd; sed -i 2d etc/motd"],
        ["sed -i 1anew etc/motd; echo old > etc/motd"],
        ["echo new > tmp/a; echo old > tmp/b; mv tmp/a etc/motd; mv tmp/b etc/motd; :"],
        ["rm etc/motd", "echo new > etc/motd; rm etc/motd"],
        ["rm etc/motd", "ln -s passwd etc/motd; rm etc/motd"],
        ["head -c 300000 /dev/zero > etc/motd", "echo old > etc/motd"],
        [f"echo {number} > etc/motd" for number in range(7)],
    ],
)
def test_a_state_that_could_not_be_read_is_told_of(host, steps):
    host.run(*steps)
    assert host.touches()["/etc/motd"].has_unseen_state


def test_a_glimpse_that_came_after_the_next_write_is_not_taken_for_the_first(host, monkeypatch):
    read = fanotify.Group.read

    def overtaken(group):
        monkeypatch.undo()
        events = read(group)
        (host.root / "etc/motd").write_text("old\n")
        return events

    monkeypatch.setattr(fanotify.Group, "read", overtaken)
    host.run("echo new > etc/motd")
    touch = host.touches()["/etc/motd"]
    assert (contents(touch), touch.has_unseen_state) == ([b"old\n"], True)


def test_a_half_written_file_is_not_glimpsed_and_a_fifo_is_not_opened(host):
    with (host.root / "etc/motd").open("w"):
        host.run("mkfifo etc/pipe")
        touches = host.touches()
    assert touches["/etc/motd"].glimpses == ()
    assert decode(touches["/etc/pipe"].glimpses[0].record).attributes.type == "fifo"


def test_a_new_folder_is_marked_and_looked_through_and_one_that_left_is_not(host):
    host.run("mkdir -p tmp/a/b; mv tmp/a etc/a; mv etc/cron.d tmp")
    assert {path: each.is_tree for path, each in host.touches().items()} == {"/etc/a": True, "/etc/cron.d": True}
    host.run("echo > etc/a/b/c; echo > tmp/cron.d/x")
    assert host.touches().keys() == {"/etc/a/b/c"}
    host.run("mv etc/a etc/z", "echo > etc/z/b/c")
    assert host.touches().keys() == {"/etc/a", "/etc/z", "/etc/z/b/c"}


def test_what_comes_with_a_folder_is_glimpsed_also_if_the_folder_leaves_again(host, monkeypatch):
    monkeypatch.setattr(walks, "GLIMPSES_AT_ONCE", 0)
    host.listener._walks._glimpses.clear()
    host.run("mkdir -p tmp/new/a; echo new | tee tmp/new/a/job", "mv etc/cron.d tmp/old; mv tmp/new etc/cron.d")
    host.run("mv etc/cron.d tmp/new; mv tmp/old etc/cron.d", "mv tmp/new etc/plain")
    touches = host.touches()
    assert touches.keys() == {"/etc/cron.d", "/etc/cron.d/a/job", "/etc/plain"}
    assert contents(touches["/etc/cron.d/a/job"]) == [b"new\n"]


def test_a_sensitive_file_that_the_folder_in_its_place_lacks_has_a_touch_of_its_own(host):
    host.run("mkdir etc/cron.d/a tmp/empty", "echo > etc/cron.d/a/job")
    host.touches()
    with mounted("--bind", host.root / "tmp/empty", host.root / "etc/cron.d"):
        assert host.touches().keys() == {"/etc/cron.d", "/etc/cron.d/a/job"}
    host.touches()
    host.run("mv etc/cron.d tmp/old; mv tmp/empty etc/cron.d")
    assert host.touches().keys() == {"/etc/cron.d", "/etc/cron.d/a/job"}


def test_only_a_file_that_is_older_than_the_move_gets_the_mover(host, monkeypatch):
    monkeypatch.setattr(Processes, "who", lambda *_: {"login_id": 1})
    host.run("mkdir tmp/a tmp/b tmp/c; echo new | tee tmp/a/old tmp/b/old tmp/c/old; sleep 0.05", ":")
    for queue in host.listener._marks.queues.values():
        queue.emptied_at = time.monotonic()
    host.run("mv tmp/a etc; echo new > etc/a/new; mv tmp/b etc; mv tmp/c etc/b")
    whos = {path: each.who for path, each in host.touches().items()}
    assert [whos[f"/etc/{each}"] for each in ("a/old", "a/new", "b/c/old")] == [{"login_id": 1}, None, None]
    host.run("echo first > etc/a/new", "mv etc/a tmp/gone; mkdir etc/a; echo second > etc/a/new")
    assert host.touches()["/etc/a/new"].who is None


def test_a_folder_on_the_way_that_is_swapped_is_followed(host):
    host.run("mv opt/app opt/old; mkdir -p opt/app/conf")
    assert host.touches()["/opt/app"].is_tree
    host.run("echo > opt/app/conf/b; echo > opt/old/conf/c")
    assert host.touches().keys() == {"/opt/app/conf/b"}
    host.run("rm -r opt/app")
    host.touches()
    host.run("ln -s old opt/app")
    assert host.touches()["/opt/app"].is_tree


@pytest.mark.parametrize("path", ["etc/passwd", "usr/bin/ls", "root/.bashrc"])
def test_a_write_through_a_hard_link_elsewhere_is_heard_also_after_the_file_was_replaced(host, path):
    for _ in range(2):
        host.run(f"ln -f {path} tmp/link")
        assert host.touches() == {}
        host.run("echo new > tmp/link")
        assert contents(host.touches()[f"/{path}"]) == [b"new\n"]
        host.run(f"cp -p {path} tmp/copy; mv tmp/copy {path}")
        assert host.touches().keys() == {f"/{path}"}


def test_the_sweeps_find_what_raises_no_event(host):
    due = listeners._Sweep(0, time.time_ns())
    time.sleep(0.02)  # a ctime is coarse
    with (host.root / "etc/passwd").open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        mapped[:3] = b"new"
        host.run("ln usr/share/data tmp/link; echo new > tmp/link")
        assert host.touches() == {}
        host.listener._sweep = due
        assert host.touches().keys() == {"/etc/passwd"}
        host.listener._whole_sweep = due
        assert host.touches().keys() == {"/etc/passwd", "/usr/share/data"}


def test_the_sweep_finds_another_root(host):
    host.run("mv ../root ../old; mkdir -p ../root/etc")
    host.listener._whole_sweep = listeners._Sweep(0, time.time_ns())
    assert host.touches()[""].is_tree
    host.run("echo > etc/new")
    assert host.touches().keys() == {"/etc/new"}


@contextmanager
def mounted(*arguments):
    subprocess.run(["mount", *arguments], check=True, close_fds=False)
    try:
        yield
    finally:
        subprocess.run(["umount", arguments[-1]], check=True)


def test_a_mount_over_a_watched_path_is_touched_and_marked(host):
    with (
        mounted("-t", "tmpfs", "none", host.root / "etc/cron.d"),
        mounted("--bind", host.root / "usr/share/data", host.root / "etc/passwd"),
    ):
        assert host.touches().keys() == {"/etc/cron.d", "/etc/passwd"}
        host.run("echo > etc/cron.d/job; echo > usr/share/data")
        assert host.touches().keys() == {"/etc/cron.d/job", "/etc/passwd", "/usr/share/data"}
    assert host.touches().keys() == {"/etc/cron.d", "/etc/cron.d/job", "/etc/passwd"}
    assert host.listener.fallback is None


@pytest.mark.long
def test_a_mount_that_never_answers_is_not_entered_even_before_it_is_known(host, monkeypatch):
    monkeypatch.setattr(listeners, "_MOUNTS_SECONDS", 1e9)
    host.listener._mounts_read_at = time.monotonic()
    with Path("/dev/fuse").open("r+b", buffering=0) as device:
        os.set_inheritable(device.fileno(), True)
        options = f"fd={device.fileno()},rootmode=40000,user_id={MALLORY},group_id=0,allow_other"
        (point := host.root / "home/mallory/.config/a/b").mkdir(parents=True)
        with mounted("-i", "-t", "fuse", "-o", options, "silent", point):
            assert host.touches()["/home/mallory/.config/a"].is_tree
            assert (host.listener.fallback, host.listener.take_notes()) == (None, [])
            host.watch(["/home/mallory/.config/a/b/c"])
            assert "network, FUSE or kernel mount" in "".join(host.listener.take_notes())
            device.close()


def test_a_named_path_without_events_is_a_reason_to_fall_back(host):
    with mounted("-t", "proc", "none", host.root / "etc/cron.d"):
        host.watch()
        assert host.listener.fallback is None  # a scan does not enter it either
        host.watch([*WATCHED, "/etc/cron.d/sys"])
        assert host.listener.fallback.startswith("the kernel reports no changes of /etc/cron.d: ")
    host.watch()
    assert host.listener.fallback is None


def test_a_kernel_without_fanotify_is_a_reason_to_fall_back(host, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fanotify.Group, "__init__", refuse)
    other = Host(host.root)
    with closing(other.listener):
        other.watch()
        assert other.listener.is_ready
        assert other.listener.fallback == "the kernel reports no changes of /: Function not implemented"


def test_too_many_folders_are_a_reason_to_fall_back(host, monkeypatch):
    monkeypatch.setattr(marks, "MOST_OF_ROOT", 20)
    host.run("mkdir -p usr/1/2/3/4/5/6/7/8/9/10/11/12")
    assert "more than 20 folders" in host.listener.fallback
    host.run("rm -r usr/1")
    assert host.listener.fallback is None


def test_it_works_without_privilege(host):
    if not (child := os.fork()):
        is_heard = False
        try:
            os.chdir(host.root / "home/mallory")
            os.setuid(MALLORY)
            marks.fanotify.libc.prctl(4, 1)  # as after an exec, /proc/self is its own again
            own = Host(Path("/proc/self/cwd"))
            own.watch(["/.config"])
            own.run("echo new > .config/x")
            touch = own.touches()["/.config/x"]
            is_heard = (contents(touch), touch.who, touch.owner, own.listener.fallback) == ([b"new\n"], None, 0, None)
        finally:
            os._exit(not is_heard)
    assert os.waitpid(child, 0)[1] == 0


def test_what_is_given_to_a_user_leaves_roots_queue_and_comes_back(host):
    host.run("mkdir home/new", "mkdir home/new/.ssh", f"chown -R {MALLORY} home/new etc/motd; chmod g+w etc/cron.d")
    given = set(map(host.inode, ("home/new", "home/new/.ssh", "etc/motd", "etc/cron.d")))
    roots, users = host.marked()
    assert given <= users - roots
    host.touches()
    (host.root / "etc/motd").write_text("new\n")
    (host.root / "etc/cron.d").touch()
    assert not host.has_events(of_users=False)
    assert host.touches()["/etc/motd"].owner == MALLORY
    host.run("chown 0 etc/motd")
    host.touches()
    host.run("echo old > etc/motd")
    assert host.touches()["/etc/motd"].owner == 0


def test_roots_file_in_a_shared_sticky_folder_is_roots(host):
    host.run("chmod 1777 etc/cron.d", "echo > etc/cron.d/root")
    host.run("echo > etc/cron.d/mallory", user=MALLORY)
    host.touches()
    host.run("echo new > etc/cron.d/root; echo new > etc/cron.d/mallory")
    assert {path: each.owner for path, each in host.touches().items()} == {
        "/etc/cron.d/root": 0,
        "/etc/cron.d/mallory": marks.EVERYONE,
    }


def test_a_users_link_in_place_of_a_folder_is_not_followed(host):
    host.run("rmdir home/mallory/.config; ln -s ../../tmp home/mallory/.config", user=MALLORY)
    assert host.touches()["/home/mallory/.config"].is_tree
    assert host.inode("tmp") not in set.union(*host.marked())


def test_an_enormous_tree_goes_by_the_clock_and_is_marked_again_once_it_is_small(host, monkeypatch):
    monkeypatch.setattr(marks, "MOST_OF_USERS", 30)
    host.run("cd home/mallory; mkdir big; (cd big; mkdir $(seq 40)); mv big .config")
    assert host.touches()["/home/mallory"].is_tree
    assert host.listener.take_notes() == [
        f"what user {MALLORY} can write to is looked at by the clock for now: it has too many folders"
    ]
    assert host.marked()[1] == {host.inode(f"home/neighbour/{each}") for each in ("", ".ssh", ".config")}
    assert (host.listener.fallback, host.listener.take_loss()) == (None, False)
    host.run("rm -r home/mallory/.config/big")
    host.listener._rests[MALLORY] = 0, 0
    assert host.touches()["/home/mallory"].is_tree
    host.run("echo > home/mallory/.config/x")
    assert host.touches().keys() == {"/home/mallory/.config/x"}


def test_a_user_cannot_multiply_one_write_by_hard_links(host):
    host.run("cd home/mallory/.ssh; echo > key; for n in 1 2 3 4 5; do ln key authorized_keys$n; done")
    assert host.listener.take_notes()[0].endswith("a file has too many hard links")
    assert host.touches()["/home/mallory"].is_tree


def test_a_folder_that_left_and_keeps_changing_loses_its_mark(host, monkeypatch):
    monkeypatch.setattr(listeners, "MOST_STRAYS", 5)
    host.run("mv etc/cron.d tmp", "cd tmp/cron.d; touch $(seq 9)")
    assert host.inode("tmp/cron.d") not in host.marked()[0]
    assert host.inode("etc") in host.marked()[0]
    assert host.listener.take_loss()


def state_of(root):
    found = {}
    for path in (root / "etc").rglob("*"):
        status = path.lstat()
        content = path.readlink() if path.is_symlink() else path.is_file() and path.read_bytes()
        found[f"/{path.relative_to(root)}"] = status.st_mode, status.st_uid, content
    return found


@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("WATCH_SEEDS", "4"))))
def test_whatever_changes_is_touched_however_late_the_listener_hears(host, seed):
    chance = random.Random(seed)

    def somewhere():
        return host.root.joinpath(
            chance.choice(["etc", "etc", "tmp"]), *chance.choices(["a", "sudoers"], k=chance.randint(1, 3))
        )

    changes = [
        lambda path: path.mkdir(parents=True),
        lambda path: path.write_bytes(chance.randbytes(4)),
        lambda path: path.rename(somewhere()),
        lambda path: path.rename(somewhere()),
        lambda path: path.chmod(chance.choice([0o755, 0o644, 0o1777, 0o775])),
        lambda path: os.lchown(path, chance.choice([0, 0, MALLORY, NEIGHBOUR, 4001]), 0),
        lambda path: path.symlink_to("nowhere/at-all"),
        lambda path: path.unlink(),
        lambda path: chance.random() < 0.2 and shutil.rmtree(path),
    ]
    before = state_of(host.root)
    for _ in range(100):
        for _ in range(chance.randint(1, 30)):
            with suppress(OSError):
                chance.choice(changes)(somewhere())
            if chance.random() < 0.2:
                host.listener.step(until=0)
        touches, now = host.touches(), state_of(host.root)
        trees = tuple(f"{path}/" for path, each in touches.items() if each.is_tree)
        changed = {path for path, _ in before.items() ^ now.items()}
        assert {path for path in changed if path not in touches and not path.startswith(trees)} == set()
        before = now
    assert (host.listener.fallback, host.listener.take_loss()) == (None, False)


def overflow(folder):
    for number in range(int(Path("/proc/sys/fs/fanotify/max_queued_events").read_text()) + 1):
        os.mknod(folder / f"{number}.log")


@pytest.mark.long
def test_lost_events_of_root_are_told_once_and_a_folder_made_meanwhile_is_marked(host):
    overflow(host.root / "etc")
    (host.root / "etc/new").mkdir()
    while not host.listener.take_loss():
        host.hear()
    host.run("echo > etc/new/x")
    assert "/etc/new/x" in host.touches()
    assert not host.listener.take_loss()


@pytest.mark.long
def test_a_user_who_overflows_a_queue_hides_nothing_of_roots_or_a_neighbours(host):
    overflow(host.root / "home/mallory/.config")
    (host.root / "home/neighbour/.ssh/authorized_keys").write_text("key\n")
    (host.root / "etc/passwd").write_text("new\n")
    assert contents(host.wait_for(b"/etc/passwd")) == [b"new\n"]
    assert not host.listener.take_loss()
    assert host.wait_for(b"/home/neighbour").is_tree
    assert host.listener._marks.resting == {MALLORY}


def flood(number):
    Path(str(number % 5000)).write_bytes(b"x" * 1000)


def nest(number):
    if not number % 200:
        os.fchdir(99)
    Path(name := f"{number:030}").mkdir()
    os.chdir(name)


def link(number):
    os.link("../../../etc/mallorys", name := str(number))
    Path(name).write_text("x")
    Path(name).unlink()


def rename(number):
    Path(f"r{number - 1}").rename(f"r{number}") if number else Path("r0/a/b/c").mkdir(parents=True)


def carry_away(number):
    if not number:
        Path("out").mkdir()
        time.sleep(0.1)
        Path("out").rename("../out")
    Path(f"../out/{number % 5000}").write_text("x")


@contextmanager
def at_work(mischief, folder):
    if not (child := os.fork()):
        try:
            os.chdir(folder)
            os.dup2(os.open(".", os.O_RDONLY), 99)
            os.setuid(MALLORY)
            for number in count():
                mischief(number)
        finally:
            os._exit(1)
    try:
        yield
    finally:
        os.kill(child, signal.SIGKILL)
        status = os.waitpid(child, 0)[1]
    assert os.WIFSIGNALED(status)  # it was at work to the end


@pytest.mark.long
@pytest.mark.parametrize("mischief", [flood, nest, link, rename, carry_away])
def test_a_users_mischief_delays_no_change_of_roots(host, monkeypatch, mischief):
    monkeypatch.setattr(listeners, "CPU_SECONDS", 0.1)
    host.listener._cpu.clear()
    host.run(f"touch etc/mallorys; chown {MALLORY} etc/mallorys")
    with at_work(mischief, host.root / "home/mallory/.config"):
        for number in range(40):
            (host.root / f"etc/{number}").write_text("new\n")
            assert contents(host.wait_for(b"/etc/%d" % number)) == [b"new\n"]
            if host.listener.take_notes():
                break
    assert host.listener._marks.resting == {MALLORY}
    assert (host.listener.fallback, host.listener.take_loss()) == (None, False)
    host.run("echo key > home/neighbour/.ssh/authorized_keys", user=NEIGHBOUR)
    assert host.wait_for(b"/home/neighbour/.ssh/authorized_keys").owner == NEIGHBOUR


@pytest.mark.long
def test_the_command_reports_roots_change_and_a_flooding_users_own(watched):
    keys = "/home/mallory/.ssh/authorized_keys"
    watched.write("/etc/passwd", "/etc/sudoers", keys)
    subprocess.run(["chown", "-R", str(MALLORY), watched.path("/home/mallory")], check=True)
    options = ("--path", "/etc", "--path", "/home/*/.ssh/authorized_keys*")
    limits = "listener.FIRST_REST_SECONDS, listener.CPU_SECONDS, listener._CPU_SHARE = 3, 0.1, 1e-6"  # for a slow flood
    watched.start(*options, prelude=f"from tamperline_agent.watch import listener; {limits}")
    os.link(watched.path("/etc/sudoers"), watched.path("/elsewhere"))
    with at_work(flood, watched.path(keys).parent):
        watched.watch.await_output(f"what user {MALLORY} can write to is looked at by the clock")
        watched.write("/etc/passwd", "/elsewhere", content="bad\n")
        assert watched.news(2) == ["modified /etc/passwd", "modified /etc/sudoers"]
    watched.write(keys, content="bad\n")
    assert watched.news(1) == [f"modified {keys}"]
    assert (watched.watch.scans, watched.last_news()) == (1, [])

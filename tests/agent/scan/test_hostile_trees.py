"""Nothing that a local user can create hangs a scan, hides another change or keeps it from being reported."""

import base64
import fcntl
import os
import resource
import shutil
import signal
import socket
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline.scans.findings import NARROWED, NO_FILES
from tamperline_agent.scan import delivery, large_files, links, mounts, observe, reading, walk, workers
from tamperline_agent.scan.observe import LargeFile
from tests.support.marks import in_the_long_run

MIB = 1 << 20


@pytest.fixture(params=["--path", *in_the_long_run("--hooks")])
def lasting(request, host):
    """Watches d, and then changes d/z. Its value is the exit code of a scan at which a file is still unreadable."""
    host.write("d/a", "d/sub/f", "d/z")
    host.scan(request.param, "d")
    host.write("d/z", content="bad")
    return 0 if request.param == "--path" else 5


def test_a_huge_sparse_file_is_reported_with_its_size_once_and_again_when_it_changes(host, lasting):
    host.sparse("d/big", 1 << 40)

    assert host.scan(exits=5) == ["unreadable d/big", "modified d/z"]
    assert host.rows[0]["observed_attributes"]["size"] == 1 << 40
    assert host.scan(exits=lasting) == []
    Path("d/big").chmod(0o4755)
    assert host.scan(exits=5) == ["unreadable d/big"]
    assert host.rows[0]["observed_attributes"]["mode"] == "4755"


def test_a_file_that_was_too_large_is_compared_once_it_is_not(host):
    host.write("d/same", "d/shrinks", content="x" * 200)
    host.write("d/grows")
    host.scan("--path", "d", "--max-file-size", "100", exits=5)
    host.write("d/grows", content="x" * 200)
    host.write("d/shrinks")

    assert host.scan(exits=5) == ["unreadable d/grows", "modified d/shrinks"]
    assert host.scan("--max-file-size", "1K") == ["modified d/grows"]


@pytest.mark.long
def test_many_files_just_under_the_bound_share_a_total_and_real_ones_come_first(host, lasting):
    for number in range(50):
        host.sparse(f"d/sparse{number}", 2000 * MIB)
    host.write("d/real", content="x" * MIB)

    found = host.scan("--max-total-size", "10M", exits=5, raises=[NARROWED])

    assert (found[0], found[-1], len(found)) == ("added d/real", "modified d/z", 52)
    assert host.scan(exits=lasting) == []


def test_one_owner_cannot_use_up_the_total_of_another():
    files = [*[LargeFile(MIB, 1000, False)] * 100, LargeFile(5 * MIB, 1001, False), LargeFile(MIB, 1002, True)]

    assert large_files.chosen(files, 12 * MIB) == [0, 1, 2, 3, 4, 100, 5, 6]


def test_findings_go_out_while_large_files_are_still_being_read(host, front, lasting, monkeypatch):
    host.sparse("d/big", MIB)
    digest, arrived = reading.digest, Path("arrived").absolute()

    def slow(file, status, sign_of_life):
        while status.st_size == MIB and not arrived.exists():
            time.sleep(0.01)
        return digest(file, status, sign_of_life)

    monkeypatch.setattr(reading, "digest", slow)
    monkeypatch.setattr(delivery, "HOLD_SECONDS", 0.05)
    front.after = lambda _: arrived.touch()

    assert host.scan() == ["added d/big", "modified d/z"]


def test_a_file_that_grows_as_fast_as_it_is_read_is_reported(host, lasting, monkeypatch):
    host.write("d/log", content="x" * MIB)
    readv = os.readv

    def feeding(file, buffers):
        with Path("d/log").open("ab") as log:
            log.write(b"x" * MIB)
        return readv(file, buffers)

    monkeypatch.setattr(os, "readv", feeding)

    assert host.scan() == ["added d/log", "modified d/z"]


def test_fifos_sockets_and_odd_names_are_recorded(host, lasting):
    os.mkfifo("d/fifo")
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("d/socket")
    host.write(os.fsdecode(b"d/\xff\n\x1b*"), "d/ ")

    assert len(host.scan()) == 5
    assert {row.get("observed_attributes", {}).get("type") for row in host.rows} == {"fifo", "socket", "file", None}
    assert host.scan() == []


def test_a_device_is_not_opened(host):
    host.on_open("zero", lambda: os._exit(1))

    assert host.json("--path", "/dev/zero")["newly_watched"] == 1


def test_a_lease_does_not_make_the_scan_wait(host, lasting):
    before = signal.signal(signal.SIGIO, signal.SIG_IGN)
    with Path("d/a").open("r+") as file:
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        found = host.scan(exits=5)
    signal.signal(signal.SIGIO, before)

    assert found == ["unreadable d/a", "modified d/z"]
    assert host.scan() == []


@contextmanager
def nested(top, name, depth):
    """A chain of folders with a file at its end. It is taken down from the top, which no limit prevents."""
    for level in range(depth):
        Path("outer").mkdir()
        Path("inner").rename(f"outer/{name}") if level else Path("outer/end").touch()
        Path("outer").rename("inner")
    Path("inner").rename(top)
    try:
        yield
    finally:
        Path(top).rename("outer")
        while Path("outer", name).exists():
            Path("outer", name).rename("inner")
            Path("outer").rmdir()
            Path("inner").rename("outer")


@pytest.mark.long
def test_a_deep_tree_is_watched_to_its_end_with_few_open_files(host, lasting):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(list(Path("/dev/fd").iterdir())) + 64, limits[1]))
    try:
        with nested("d/deep", "four", 100):
            found = host.scan()
            assert "modified d/z" in found
            assert sum(each.startswith("added") and each.endswith("four/end") for each in found) == 1
            assert host.scan() == []
        assert len(host.scan(exits=5)) == len(found) - 1
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize(
    ("name", "depth", "most"), [("x" * 250, 80, 19), *in_the_long_run(("d", 1100, 128))], ids=["long", "deep"]
)
def test_a_tree_without_end_is_cut_off_and_says_so(host, lasting, name, depth, most):
    with nested("d/deep", name, depth):
        found = host.scan(exits=5)

    assert "modified d/z" in found
    assert sum(each.startswith("unreadable") for each in found) == 1
    assert len(found) <= most


@pytest.mark.long
def test_one_users_crowd_of_folders_holds_back_no_large_file_of_another(host, monkeypatch):
    host.write("w/b/bin/tool", content="x" * MIB)
    Path("w/a").mkdir()
    for name in ("w", "w/a", "w/b"):
        Path(name).chmod(0o777)
    host.scan("--path", "w")
    host.write("w/b/bin/tool", content="y" * MIB)
    host.write(*(f"w/a/{number}/x/f" for number in range(30)))
    listing = observe.Observer._listing

    def owned(self, visit, *more):  # only root could really give them away
        return listing(self, visit, *more)._replace(owner=1000 + (b"/w/a/" in visit.path + b"/"))

    monkeypatch.setattr(observe.Observer, "_listing", owned)
    monkeypatch.setattr(walk, "_VISITS_IN_A_TURN", 4)

    found = [each["artifact_id"] for each in host.json()["violations"]]

    assert len(found) == 91
    assert found.index(f"{host.root}/w/b/bin/tool") < 20


def test_large_files_that_are_read_early_leave_most_of_the_total_to_the_others():
    budget = large_files.SizeBudget(32 * MIB)

    assert budget.take_early([LargeFile(MIB, 1, True), *[LargeFile(MIB, 1, False)] * 5]) == [1, 2]
    assert len(budget.take_early([LargeFile(MIB, owner, False) for owner in range(2, 99)])) == 14
    assert len(budget.take_rest([LargeFile(MIB, 99, False)] * 99)) == 16


@pytest.mark.long
def test_a_link_bomb_is_bounded_and_hides_no_real_folder(host):
    host.write("d/real/f")
    host.scan("--hooks", "d")
    for level in range(12):
        Path(f"d/level{level}").mkdir()
        for name in "abc":
            Path(f"d/level{level}/{name}").symlink_to(f"../level{level + 1}" if level < 11 else "../real")
    host.write("d/real/f", content="bad")

    found = host.scan(exits=5)

    assert "modified d/real/f" in found
    assert len(found) < 500
    assert host.scan(exits=5) == []


@pytest.mark.parametrize("name", ["a", *in_the_long_run("sub")])
@pytest.mark.parametrize("becomes", ["fifo", *in_the_long_run("symlink")])
def test_what_is_swapped_between_listing_and_opening_is_reported_as_what_it_became(host, name, becomes):
    host.write("d/a", "d/sub/f", "secret/a/x", "secret/sub/x")
    host.scan("--path", "d")

    def swap():
        if not Path("away").exists():
            Path("d", name).rename("away")
            os.mkfifo(f"d/{name}") if becomes == "fifo" else Path("d", name).symlink_to(f"../secret/{name}")

    host.on_open(name, swap)

    assert host.scan(exits=0 if name == "a" else 5) == [f"modified d/{name}", *["removed d/sub/f"] * (name == "sub")]
    assert host.rows[0]["observed_attributes"]["type"] == becomes


@pytest.mark.parametrize("name", ["a", *in_the_long_run("sub")])
@pytest.mark.parametrize(
    "fate", [lambda: time.sleep(600), *in_the_long_run(lambda: os._exit(1))], ids=["hangs", "dies"]
)
def test_a_call_that_never_returns_costs_one_finding(host, name, fate, monkeypatch):
    host.write("d/a", "d/sub/f", "d/z")
    host.scan("--path", "d")
    host.write("d/z", content="bad")
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.9)
    host.on_open(name, fate)

    assert host.scan(exits=5) == [f"unreadable d/{name}", "modified d/z"]


@pytest.fixture
def mount(host, monkeypatch):
    def pretend(name, kind, options="rw"):
        point = str(host.root / name).replace(" ", "\\040")
        Path("mountinfo").write_text(f"9 1 0:99 / {point} rw shared:1 - {kind} source {options}\n")
        monkeypatch.setattr(mounts, "TABLE", host.root / "mountinfo")

    return pretend


@pytest.mark.parametrize("kind", ["fuse.sshfs", *in_the_long_run("nfs4", "proc")])
def test_a_remote_or_kernel_file_system_is_entered_only_if_it_is_named(host, mount, kind):
    host.write("d/a mount/f")
    mount("d/a mount", kind)
    assert host.scan("--path", "d", exits=5) == ["unreadable d/a mount"]
    assert kind in host.rows[0]["observed_attributes"]["error"]

    assert host.json("--path", "d/a mount")["newly_watched"] == 1


@pytest.mark.parametrize("option", ["--path", *in_the_long_run("--hooks")])
@pytest.mark.parametrize("path", ["m", *in_the_long_run("m/sub")])
def test_another_users_fuse_mount_is_never_touched(host, mount, option, path):
    host.write("m/sub/f")
    mount("m", "fuse", "rw,user_id=4321,group_id=4321,allow_other")

    assert host.scan(option, path, exits=5) == [f"unreadable {path}"]


def test_another_users_link_leads_neither_path_anywhere_nor_hooks_into_a_remote_mount(host, mount, monkeypatch):
    host.write("m/f")
    mount("m", "nfs")
    Path("link").symlink_to("m")
    if os.geteuid() == 0:
        os.lchown("link", 4321, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 4321)

    with pytest.raises(OSError, match="nfs"):
        links.follow(bytes(host.root / "link/f"), mounts.Mounts())
    host.scan("--path", "link")
    assert "watched only as far as" in host.ran.err
    host.write("m/f", content="bad")
    assert host.scan() == []


@pytest.mark.long
def test_a_crowded_folder_is_read_in_parts_and_whole(host, monkeypatch):
    monkeypatch.setattr(observe, "FILES_AT_ONCE", 7)
    names = [f"d/{number:02}" for number in range(40)]
    host.write(*names)
    Path("d").chmod(0o777)
    assert host.json("--path", "d")["newly_watched"] == 40
    host.write("d/39", content="bad")
    Path("d/20").unlink()

    assert host.scan(exits=5) == ["removed d/20", "modified d/39"]
    shutil.rmtree("d")
    assert len(host.scan(exits=5, raises=[NO_FILES])) == 40


def test_a_malformed_host_key_is_unreadable_and_hides_nothing(host, lasting):
    formats = serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
    first, *body, last = ec.generate_private_key(ec.SECP256R1()).private_bytes(*formats).decode().splitlines()
    broken = base64.b64decode("".join(body)).replace(b"nistp256\0\0\0A\4", b"nistp256\0\0\0A\2")
    host.write("ssh/ssh_host_ecdsa_key", content=f"{first}\n{base64.b64encode(broken).decode()}\n{last}\n")

    assert host.scan("--host-key", "ssh", exits=5) == ["modified d/z", "unreadable ssh/ssh_host_ecdsa_key"]
    assert "SSH key" in host.rows[1]["observed_attributes"]["error"]


@pytest.mark.parametrize("name", ["a", *in_the_long_run("sub")])
def test_an_unexpected_error_costs_one_finding(host, lasting, name):
    host.on_open(name, lambda: 1 / 0)

    assert host.scan(exits=5) == [f"unreadable d/{name}", "modified d/z"]
    assert "ZeroDivisionError" in host.rows[0]["observed_attributes"]["error"]

"""What comes with a folder, through the real command."""

import subprocess

import pytest

pytestmark = pytest.mark.long
CONFIG, KEYS, UNITS = "/etc/ssh/sshd_config", "/home/alice/.ssh/authorized_keys", "/etc/systemd/system"
# No look comes before the watch is stopped, however slow the machine is.
NO_LOOKS = "from tamperline_agent.watch import touched; touched.QUIET_SECONDS = touched.LATEST_SECONDS = 3600"
SWAP = "mv {0} keep; {1} {0}; sleep 1; mv {0} gone; mv keep {0}; sleep 1"


@pytest.fixture
def host(watched):
    watched.write(CONFIG, "/etc/ssh/moduli", "/etc/app/deep/conf", KEYS, f"{UNITS}/a.service")
    run(watched, "chown -R 4000 home/alice; head -c 300000 /dev/zero > etc/app/large")
    return watched


def run(host, script):
    subprocess.run(["sh", "-ec", f"echo 2001 > /proc/self/loginuid; {script}"], cwd=host.root, check=True)


def start(host, **more):
    host.start("--path", "/etc", "--path", "/home/*/.ssh/authorized_keys*", prelude=NO_LOOKS, **more)


@pytest.mark.parametrize(
    ("folder", "file"), [("etc/ssh", CONFIG), ("home/alice/.ssh", KEYS), ("etc/app", "/etc/app/deep/conf")]
)
def test_a_folder_that_is_swapped_and_put_back_is_reported_by_what_differed(host, folder, file):
    run(host, f"rm etc/app/large; cp -a {folder} other; echo bad >> other{file.removeprefix(f'/{folder}')}")
    start(host)
    run(host, SWAP.format(folder, "mv other"))
    assert host.last_news() == [f"modified {file}"] * 2
    assert host.sent[0]["who"]["login_id"] == 2001


def test_a_file_that_left_with_its_folder_does_not_get_its_last_writer(host):
    start(host)
    run(host, f"echo new > .{CONFIG}; sleep 1; mv etc/ssh gone")
    assert f"removed {CONFIG}" in host.last_news()
    assert [each.get("who") for each in host.sent if each["artifact_id"] == CONFIG] == [None]


def test_a_file_that_was_too_large_to_read_in_a_swapped_folder_is_told_of(host):
    run(host, "cp -a etc/app other; echo bad >> other/large")
    start(host)
    run(host, SWAP.format("etc/app", "mv other"))
    assert host.last_news() == ["unreadable /etc/app/large", "modified /etc/app/large"]


@pytest.mark.parametrize("folder", ["etc/ssh", "home/alice/.ssh"])
def test_a_link_that_stood_in_a_folders_place_is_reported(host, folder):
    start(host)
    run(host, SWAP.format(folder, "ln -s /elsewhere"))
    assert [each.split()[1] for each in host.last_news()] == [f"/{folder}"] * 2
    host.start("--path", "/etc", "--path", "/home/*/.ssh/authorized_keys*")
    assert host.last_news() == []


def test_a_file_in_a_short_lived_folder_is_reported_and_a_folder_that_is_restored_is_not(host):
    start(host)
    host.watch.process.suspend()  # so the file is there before its folder has a mark
    run(host, f"mkdir .{UNITS}/a.service.d; echo bad > .{UNITS}/a.service.d/a.conf")
    host.watch.process.resume()
    run(host, f"sleep 1; rm -r .{UNITS}/a.service.d; mv etc/app keep; cp -a etc/ssh copy; mv etc/ssh old; sleep 1")
    run(host, "mv keep etc/app; mv copy etc/ssh; sleep 1")
    assert host.last_news() == [f"{change} {UNITS}/a.service.d/a.conf" for change in ("added", "removed")]


@pytest.mark.parametrize(("source", "point"), [("other", "etc/ssh"), ("other/sshd_config", CONFIG[1:])])
def test_a_short_mount_is_reported_by_what_differed(host, source, point):
    run(host, "cp -a etc/ssh other; echo bad >> other/sshd_config")
    start(host, before=("unshare", "--mount"))
    script = (
        f"cd {host.root}; mount --bind old old; sleep 0.1; mount --bind {source} {point}; sleep 0.7; umount {point}"
    )
    run(host, f"mkdir old; nsenter --mount --target {host.watch.process.pid} sh -ec '{script}'; sleep 1")
    assert host.last_news() == [f"modified {CONFIG}"] * 2

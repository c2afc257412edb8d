"""Who made a change, through the real command, with a real Debian server's sudo and su."""

import os
import subprocess

import pytest

from tests.support import debian

pytestmark = pytest.mark.long
# Each file's command, and its user and nearest parent
COMMANDS = {
    "sed": ("sudo sed -i s/good/secret/ {}", "root", "/usr/bin/sudo"),
    "chmod": ("sudo chmod 600 {}", "root", "/usr/bin/sudo"),
    "tee": ("sudo su --shell /bin/sh daemon -c 'exec tee {} < /etc/issue'", "daemon", "/usr/bin/su"),
    "cp": ("cp /etc/issue {}", "alice", "/usr/bin/bash"),
}


def test_short_commands_have_their_login_through_sudo_and_su(watched):
    if (why := debian.why_unavailable()) and not os.environ.get("CI"):
        pytest.skip(why)
    subprocess.run(["cp", "--archive", f"{debian.upgrade().after}/.", watched.root], check=True)
    subprocess.run(["chroot", watched.root, "useradd", "--uid", "2001", "alice"], check=True)
    watched.write("/etc/sudoers.d/alice", content="alice ALL = NOPASSWD: ALL\n")
    watched.write("/etc/hosts", content=f"127.0.0.1 {os.uname().nodename}\n")
    paths = {name: [f"/srv/{name}-{number}" for number in range(5)] for name in COMMANDS}
    for path in (each for of_name in paths.values() for each in of_name):
        watched.write(path)
        watched.path(path).chmod(0o666)
    watched.start("--path", "/srv", before=("nice", "-n", "-10"))

    script = "".join(f"{COMMANDS[name][0].format(path)}; sleep 0.1\n" for name in paths for path in paths[name])
    log_in = 'echo 2001 > /proc/self/loginuid && exec chroot --userspec=2001 "$@"'
    subprocess.run(["unshare", "--net", "sh", "-c", log_in, "sh", watched.root, "bash", "-ec", script], check=True)

    assert len(watched.news(20)) == 20
    sent = {each["artifact_id"]: each["who"] for each in watched.sent}
    assert "secret" not in str(sent)
    for name, (_, user, parent) in COMMANDS.items():
        whos = [sent[path] for path in paths[name]]
        assert {(who["login"], who["parents"][0]) for who in whos} == {("alice", parent)}
        assert {who["user"] for who in whos if "user" in who} == {user}
        assert {who["program"] for who in whos if "program" in who} == {f"/usr/bin/{name}"}
    subprocess.run(["rm", "-r", watched.root], check=True)

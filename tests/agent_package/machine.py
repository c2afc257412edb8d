"""A copy of a real Debian tree, which systemd-nspawn boots.

It shares this machine's network, to reach a stack on loopback. So it starts no service of its own but the journal.
"""

import shutil
import subprocess
import time
import uuid
from contextlib import suppress

import psutil

_ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin", "LC_ALL": "C.UTF-8", "DEBIAN_FRONTEND": "noninteractive"}
_NSPAWN = ("--register=no", "--keep-unit", "--console=pipe", "--resolv-conf=off", "--timezone=off", "--link-journal=no")
_NSPAWN += ("--system-call-filter=fanotify_init fanotify_mark",)  # as on a host
_PATIENCE_SECONDS = 120


def eventually(look, explain=lambda: ""):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not (seen := look()):
        assert time.monotonic() < deadline, f"it did not happen in time\n{explain()}"
        time.sleep(0.3)
    return seen


class Machine:
    def __init__(self, original, tree):
        self.tree, self._nspawn, self._init = tree, None, None
        subprocess.run(["cp", "--archive", original, tree], check=True)
        for link in tree.glob("etc/systemd/system/*.wants/*"):
            link.unlink()
        self.path("/etc/systemd/system/console-getty.service").symlink_to("/dev/null")

    def path(self, name):
        return self.tree / name.lstrip("/")

    def write(self, name, content, mode=0o600):
        self.path(name).parent.mkdir(parents=True, exist_ok=True)
        self.path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        self.path(name).chmod(mode)

    def become(self, host_name):
        """As a clone does at its first boot."""
        self.write("/etc/hostname", f"{host_name}\n", 0o644)
        self.write("/etc/machine-id", f"{uuid.uuid4().hex}\n", 0o444)

    def run(self, *command, exits=0):
        """In the running system, or else in the tree, as an image is built."""
        enter = ("nsenter", "--all", f"--target={self._init}") if self._init else ("chroot", self.tree)
        done = subprocess.run(
            [*enter, *command], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=_ENVIRONMENT
        )
        assert exits in (None, done.returncode), f"{command} exited {done.returncode}:\n{done.stdout}"
        return done.stdout

    def install(self, deb):
        shutil.copy(deb, self.path("/var/tmp/agent.deb"))
        return self.run("dpkg", "--install", "/var/tmp/agent.deb")

    def boot(self):
        with self.tree.with_suffix(".log").open("a") as log:
            self._nspawn = psutil.Popen(
                ["unshare", "--mount", "systemd-nspawn", f"--directory={self.tree}", *_NSPAWN, "--boot"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._init = eventually(self._find_init)
        eventually(lambda: self.run("systemctl", "is-system-running", exits=None).strip() in ("running", "degraded"))

    def shut_down(self, how="poweroff"):
        """After a reboot too, the machine is off until it is booted."""
        self.run("systemctl", "--no-block", how, exits=None)
        self._nspawn.wait(_PATIENCE_SECONDS)
        self._nspawn = self._init = None

    def discard(self):
        if self._nspawn:
            for process in self._nspawn.children():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self._nspawn.wait(_PATIENCE_SECONDS)
        shutil.rmtree(self.tree)

    def journal(self):
        return self.run("journalctl", "--no-pager", "--output=cat")

    def until(self, look):
        return eventually(look, lambda: self.journal()[-2500:])

    def unit(self, name, member="ActiveState"):
        return self.run("systemctl", "show", "--value", f"--property={member}", name).strip()

    def _find_init(self):
        assert self._nspawn.poll() is None, self.tree.with_suffix(".log").read_text()
        for child in self._nspawn.children():
            with suppress(OSError):
                if self.path("/lib/systemd/systemd").samefile(f"/proc/{child.pid}/exe"):
                    return child.pid
        return None

"""A real Debian server before and after an upgrade, and a copy of the signed archive that it came from.

apt fetches everything, from the archive that this machine uses. Building takes a few minutes, so the result is kept in
~/.cache/tamperline for a day: a security suite's signature lasts only a week. It needs root, on Debian.
"""

import fcntl
import os
import platform
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_SERVER = "ca-certificates,cron,curl,logrotate,openssh-server,python3,sudo,systemd,systemd-sysv,tzdata"
# Just after a point release nothing else is behind, but the other suites still have older versions of these.
_HELD_BACK = ("ca-certificates", "glibc", "openssh", "openssl", "pam", "perl", "sudo", "systemd", "tzdata")
_APT = ("apt-get", "--yes", "--quiet=2", "--no-install-recommends")
_STARTS_NOTHING = "usr/sbin/policy-rc.d"
_KEPT_SECONDS = 24 * 3600


class Upgrade(NamedTuple):
    before: Path
    after: Path
    mirror: Path  # serve it on loopback

    def suites(self):
        """Each suite's folder in the mirror, and its name."""
        return sorted((each.parents[1].name, each.name) for each in self.mirror.glob("*/dists/*"))

    def upgraded(self):
        before, after = _installed(self.before), _installed(self.after)
        return {name: version for name, (version, _) in after.items() if name in before and before[name][0] != version}


def why_unavailable():
    if os.geteuid() or not KEYRING.exists() or not shutil.which("mmdebstrap"):
        return "a real upgrade needs root on Debian, with mmdebstrap"
    return None


def upgrade():
    """Do not change the trees."""
    if why := why_unavailable():
        raise RuntimeError(why)
    folder = Path.home() / ".cache/tamperline/debian"
    folder.parent.mkdir(parents=True, exist_ok=True)
    built, stamp = Upgrade(folder / "before", folder / "after", folder / "mirror"), folder / "stamp"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists() or time.time() - stamp.stat().st_mtime > _KEPT_SECONDS:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            _build(built)
            stamp.touch()
    return built


def use_mirror(tree, url, suites):
    """Readies a copy of a tree for `apt`, with the mirror at that address as its only source."""
    (tree / "etc/apt/sources.list").write_text(
        "".join(f"deb {url}/{folder} {suite} main\n" for folder, suite in suites)
    )
    (tree / "etc/apt/apt.conf.d/zz-mirror").write_text('Acquire { Languages "none"; http::Proxy "DIRECT"; };\n')
    _start_no_services(tree)
    apt(tree, "update")


def apt(tree, *arguments):
    return _inside(tree, *_APT, *arguments)


def _start_no_services(tree):
    (tree / _STARTS_NOTHING).write_text("#!/bin/sh\nexit 101\n")
    (tree / _STARTS_NOTHING).chmod(0o755)


def _build(built):
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    targets = _run("apt-get", "indextargets", "--format", "$(REPO_URI) $(RELEASE) $(METAKEY)", "Identifier: Packages")
    indexes = sorted(
        (uri, suite, key)
        for uri, suite, key in {tuple(line.split()) for line in targets.splitlines()}
        if suite in (release, f"{release}-updates", f"{release}-security") and key.startswith("main/")
        if "binary-all" not in key
    )
    (base,) = {f"deb {uri} {suite} main" for uri, suite, _ in indexes if suite == release}
    options = ("--variant=apt", f"--include={_SERVER}", "--dpkgopt=force-unsafe-io")
    _run("mmdebstrap", "--quiet", *options, release, built.before, base)

    tree = built.before
    (tree / "etc/apt/sources.list").write_text("".join(f"deb {uri} {suite} main\n" for uri, suite, _ in indexes))
    _start_no_services(tree)
    apt(tree, "update")
    for uri, suite, key in indexes:
        for name in ("InRelease", f"{key}.xz"):
            _download(f"{uri}dists/{suite}/{name}", built.mirror / Path(uri).name / "dists" / suite / name)
    apt(tree, "install", "--allow-downgrades", *_oldest_versions(tree))
    _run("cp", "--archive", tree, built.after)
    apt(built.after, "upgrade")
    for each in (built.before, built.after):
        _copy_packages(each, built.mirror)
        (each / _STARTS_NOTHING).unlink()


def _installed(tree):
    """Each package's version and source."""
    fields = "--showformat=${Package} ${Version} ${source:Package}\n"
    lines = _run("dpkg-query", f"--admindir={tree}/var/lib/dpkg", "--show", fields).splitlines()
    return {name: (version, source) for name, version, source in map(str.split, lines)}


def _oldest_versions(tree):
    names = [name for name, (_, source) in _installed(tree).items() if source in _HELD_BACK]
    offered = (line.split("|") for line in _inside(tree, "apt-cache", "madison", *names).splitlines())
    oldest = {name.strip(): version.strip() for name, version, _ in offered}  # the newest come first
    return [f"{name}={version}" for name, version in oldest.items()]


def _copy_packages(tree, mirror):
    wanted = [f"{name}={version}" for name, (version, _) in _installed(tree).items()]
    for line in _inside(tree, "apt-get", "download", "--print-uris", *wanted).splitlines():
        uri = line.split()[0].strip("'")
        archive, _, path = unquote(uri).partition("/pool/")
        _download(uri, mirror / Path(archive).name / "pool" / path)
    apt(tree, "clean")


def _download(uri, path):
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        _run("/usr/lib/apt/apt-helper", "-o", "APT::Sandbox::User=root", "download-file", uri, path)


def _inside(tree, *command):
    return _run("unshare", "--mount", f"--root={tree}", "--mount-proc", *command)


def _run(*command):
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C.UTF-8"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, f"{command[:6]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
    return done.stdout

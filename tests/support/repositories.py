"""Real packages and signed repositories, made with Debian's tools, served on loopback and installed into a tree.

    ssh = Spec("ssh", "1.0-1", {"/usr/sbin/sshd": program("one"), "/etc/ssh.conf": "a"}, conffiles=["/etc/ssh.conf"])
    with signing_key() as key, serving(tmp_path / "apt") as server:
        deb = build_deb(ssh, tmp_path)
        publish_apt(server.folder, key, [deb])  # deb {server.url} stable main
        DpkgTree(tmp_path / "host").install(deb)

Only `build_deb`, `serving` and `DpkgTree` are quick. A test that uses the rest is `long`.
"""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

ARCHITECTURES = ("amd64", "arm64")  # of every apt repository
_RPM_SCRIPTS = {"preinst": "pre", "postinst": "post", "prerm": "preun", "postrm": "postun"}


def _run(*command, env=None, **options):
    env = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin", "LC_ALL": "C.UTF-8"} | (env or {})
    ran = subprocess.run(list(map(str, command)), capture_output=True, env=env, **{"input": b""} | options)
    assert ran.returncode == 0, f"{command[0]} failed: {(ran.stdout + ran.stderr).decode(errors='replace')}"
    return ran.stdout


# Packages


class Entry(NamedTuple):
    content: str | bytes = ""  # or a link's target
    mode: int = 0o644
    owner: str = "root"  # an account that this machine has, such as daemon
    group: str = "root"
    capabilities: str = ""  # only in an RPM
    type: str = "file"


def program(content, mode=0o755, **more):
    return Entry(content, mode, **more)


def link(target):
    return Entry(target, 0o777, type="symlink")


def hard_link(path):
    return Entry(path, type="hard link")


def folder(mode=0o755, **more):
    return Entry("", mode, type="directory", **more)


class Spec(NamedTuple):
    """A package. `spec._replace(version="2.0-1", files=...)` is its next version."""

    name: str
    version: str = "1.0-1"
    files: Mapping[str, Entry | str | bytes] = {}  # by full path; text alone is a file with mode 0644
    conffiles: Sequence[str] = ()  # for rpm, %config(noreplace)
    depends: str = ""  # as the package manager spells them
    recommends: str = ""
    provides: str = ""
    scripts: Mapping[str, str] = {}  # shell, by dpkg's name. dpkg runs it on this machine: use "$DPKG_ROOT".
    source: str = ""  # only in a .deb
    architecture: str = ""  # by default all, or noarch
    ghosts: Sequence[str] = ()  # only in an RPM

    def entries(self):
        return {path: each if isinstance(each, Entry) else Entry(each) for path, each in self.files.items()}


def _lay_out(spec, root):
    root.mkdir()
    for path, entry in spec.entries().items():
        place = root / path.lstrip("/")
        place.parent.mkdir(parents=True, exist_ok=True)
        if entry.type == "symlink":
            place.symlink_to(entry.content)
        elif entry.type == "hard link":
            place.hardlink_to(root / entry.content.lstrip("/"))
        elif entry.type == "directory":
            place.mkdir(exist_ok=True)
        else:
            place.write_bytes(entry.content.encode() if isinstance(entry.content, str) else entry.content)
    for parent, _, _ in os.walk(root):
        Path(parent).chmod(0o755)


def build_deb(spec, into, *, compression="gzip"):
    architecture = spec.architecture or "all"
    fields = {"Package": spec.name, "Source": spec.source, "Version": spec.version, "Architecture": architecture}
    fields |= {"Depends": spec.depends, "Recommends": spec.recommends, "Provides": spec.provides}
    fields |= {"Section": "misc", "Priority": "optional", "Maintainer": "nobody", "Description": "for a test"}
    control = {"control": "".join(f"{name}: {value}\n" for name, value in fields.items() if value)}
    control |= {"conffiles": "".join(f"{path}\n" for path in spec.conffiles)} if spec.conffiles else {}
    for name, text in spec.scripts.items():
        control[name] = text if name == "triggers" else program(f"#!/bin/sh\nset -e\n{text}\n")
    spec = spec._replace(files={**spec.files, **{f"/DEBIAN/{name}": each for name, each in control.items()}})
    Path(into).mkdir(parents=True, exist_ok=True)
    deb = Path(into, f"{spec.name}_{spec.version.replace(':', '%3a')}_{architecture}.deb").absolute()
    owned = {path: each for path, each in spec.entries().items() if (each.owner, each.group) != ("root", "root")}
    with tempfile.TemporaryDirectory() as scratch:
        _lay_out(spec, root := Path(scratch, "root"))
        for path, entry in spec.entries().items():
            if entry.type in ("file", "directory"):
                (root / path.lstrip("/")).chmod(entry.mode)
        build = ["dpkg-deb", f"-Z{compression}", "--build", ".", str(deb)]
        if owned:
            steps = [["chown", "-h", f"{each.owner}:{each.group}", f".{path}"] for path, each in owned.items()]
            steps += [["chmod", f"{each.mode:o}", f".{path}"] for path, each in owned.items()]
            _run("fakeroot", "sh", "-ec", "\n".join(map(shlex.join, [*steps, build])), cwd=root)
        else:
            _run(build[0], "--root-owner-group", *build[1:], cwd=root)
    return deb


def build_rpm(spec, into, key=None, *, macros=None):
    """Signed, if there is a key. The version is [epoch:]version-release."""
    epoch, version, release = re.fullmatch(r"(?:(\d+):)?(.+)-(.+)", spec.version).groups()
    tags = {"Name": spec.name, "Epoch": epoch, "Version": version, "Release": release, "AutoReqProv": "no"}
    tags |= {"Requires": spec.depends, "Recommends": spec.recommends, "Provides": spec.provides}
    tags |= {"Summary": "for a test", "License": "none"}
    lines = [f"{name}: {value}" for name, value in tags.items() if value]
    lines += ["%description", "%install", "cp -a %{_topdir}/root/. %{buildroot}"]
    lines += [f"%{_RPM_SCRIPTS.get(name, name)}\n{text}" for name, text in spec.scripts.items()]
    lines += ["%files", *(f'%ghost %attr(644,root,root) "{path}"' for path in spec.ghosts)]
    entries = spec.entries()
    for path, entry in entries.items():
        entry = entries[entry.content] if entry.type == "hard link" else entry
        mode = "-" if entry.type == "symlink" else f"{entry.mode:o}"
        marks = "%dir " * (entry.type == "directory") + "%config(noreplace) " * (path in spec.conffiles)
        marks += entry.capabilities and f"%caps({entry.capabilities}) "
        lines.append(f'{marks}%attr({mode},{entry.owner},{entry.group}) "{path}"')
    with tempfile.TemporaryDirectory() as scratch:
        _lay_out(spec, Path(scratch, "root"))
        Path(scratch, "spec").write_text("\n".join(lines) + "\n")
        macros = {"_topdir": scratch, "__os_install_post": "%{nil}", "_build_id_links": "none"} | (macros or {})
        defines = [f"--define={name} {value}" for name, value in macros.items()]
        _run("rpmbuild", "-bb", f"--target={spec.architecture or 'noarch'}", *defines, Path(scratch, "spec"))
        (built,) = Path(scratch, "RPMS").glob("*/*.rpm")
        Path(into).mkdir(parents=True, exist_ok=True)
        rpm = Path(shutil.copy(built, into))
    if key:
        defines = (f"--define=_gpg_name {key.fingerprint}", f"--define=__gpg {shutil.which('gpg')}")
        _run("rpmsign", "--addsign", *defines, rpm, env={"GNUPGHOME": str(key.home)})
    return rpm


# Keys


class Key(NamedTuple):
    home: Path
    fingerprint: str
    armored: bytes  # the public key
    binary: bytes
    signs_at: datetime | None  # an expired key can sign only in the past

    def sign(self, text, how="--clearsign"):
        """`how` may also be --detach-sign."""
        return _gpg(self.home, self.signs_at, "--armor", "--digest-algo=SHA256", how, input=text)


def _gpg(home, at, *arguments, **options):
    faked = [f"--faked-system-time={int(at.timestamp())}"] if at else []
    return _run("gpg", "--homedir", home, "--batch", "--passphrase=", *faked, *arguments, **options)


@contextmanager
def signing_key(*, algorithm="ed25519", is_expired=False, with_subkey=False):
    """A throw-away key, made a year ago. With a subkey, that one signs, as Debian's do. Its gpg-agent ends with it."""
    made = datetime.now(UTC) - timedelta(days=365)
    with tempfile.TemporaryDirectory(prefix="gpg") as home:  # short, for the agent's socket
        try:
            life = "30d" if is_expired else "never"
            _gpg(home, made, "--quick-generate-key", "Test archive <archive@mirror.example>", algorithm, "sign", life)
            fingerprint = re.search(rb"fpr:+(\w+)", _gpg(home, None, "--with-colons", "--list-keys"))[1].decode()
            if with_subkey:
                _gpg(home, made + timedelta(hours=1), "--quick-add-key", fingerprint, algorithm, "sign", life)
            exported = (_gpg(home, None, *how, "--export") for how in (["--armor"], []))
            yield Key(Path(home), fingerprint, *exported, made + timedelta(days=1) if is_expired else None)
        finally:
            _run("gpgconf", "--homedir", home, "--kill", "gpg-agent")


# Repositories


def publish_apt(into, key, debs, *, suite="stable", component="main", date=None, valid_until=None, by_hash=False):
    """Replaces the suite with one that lists these packages, one version of each. Returns its folder.

    No key gives an unsigned one, an earlier `date` an older one, and a `valid_until` in the past an expired one.
    The suite "./" gives a flat repository, for amd64.
    """
    is_flat = suite == "./"
    name = "flat" if is_flat else suite
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "conf").mkdir()
        Path(scratch, "conf/distributions").write_text(
            f"Codename: {name}\nSuite: {name}\nComponents: {component}\nArchitectures: {' '.join(ARCHITECTURES)}\n"
            "DebIndices: Packages Release . .gz .xz\n"
        )
        reprepro = ("reprepro", "--basedir", scratch, "--outdir", out := Path(scratch, "out"))
        _run(*reprepro, *(("includedeb", name, *debs) if debs else ("export",)))
        made = out / "dists" / name
        release = re.sub(r"(?m)^Date: .*\n", "", (made / "Release").read_text())
        if is_flat:
            indexes = f"{component}/binary-{ARCHITECTURES[0]}/"
            release = re.sub(r"(?m)^(Components:| .*/).*\n", "", release.replace(indexes, ""))
            shutil.copytree(made / indexes, out, dirs_exist_ok=True)
            shutil.rmtree(out / "dists")
            made = out
        for index in list(made.rglob("Packages*")) if by_hash else ():
            (hashed := index.parent / "by-hash/SHA256").mkdir(parents=True, exist_ok=True)
            shutil.copy(index, hashed / hashlib.sha256(index.read_bytes()).hexdigest())
        shutil.copytree(out, into, dirs_exist_ok=True)
        published = Path(into, made.relative_to(out))
    times = {"Date": date or datetime.now(UTC), "Valid-Until": valid_until}
    head = "".join(f"{name}: {format_datetime(at).replace('+0000', 'UTC')}\n" for name, at in times.items() if at)
    text = (head + "Acquire-By-Hash: yes\n" * by_hash + release).encode()
    (published / "Release").write_bytes(text)
    _sign(key, text, published / "InRelease", "--clearsign")
    _sign(key, text, published / "Release.gpg", "--detach-sign")
    return published


def publish_rpm(into, rpms, key=None, *, options=()):
    """Replaces the repository. A key signs its index; `build_rpm` signs the packages. Returns repomd.xml."""
    shutil.rmtree(packages := Path(into, "Packages"), ignore_errors=True)
    packages.mkdir(parents=True)
    for rpm in rpms:
        shutil.copy(rpm, packages)
    _run("createrepo_c", "--no-database", "--workers=1", *options, into)
    index = Path(into, "repodata/repomd.xml")
    _sign(key, index.read_bytes(), index.with_suffix(".xml.asc"), "--detach-sign")
    return index


def _sign(key, text, path, how):
    if key:
        path.write_bytes(key.sign(text, how))
    else:
        path.unlink(missing_ok=True)


def alter(within, pattern, old=None, new=None):
    """Changes each file below a folder that fits, such as "*.deb": `old` to `new`, or else its last byte."""
    paths = list(Path(within).rglob(pattern))
    assert paths, f"nothing fits {pattern}"
    for path in paths:
        raw = path.read_bytes()
        assert not old or old in raw
        path.write_bytes(raw.replace(old, new) if old else raw[:-1] + bytes([raw[-1] ^ 1]))


@dataclass
class Server:
    folder: Path
    url: str = ""  # without a slash at its end
    requests: Counter = field(default_factory=Counter)  # by path
    before: object = None  # called with each path. It may wait, or return a status and headers to answer with.

    def count(self, ending=""):
        return sum(count for path, count in self.requests.items() if path.endswith(ending))


@contextmanager
def serving(folder):
    server = Server(Path(folder))

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            server.requests.update([self.path])
            if not (answer := server.before and server.before(self.path)):
                return super().send_head()
            self.send_response(answer[0])
            for name, value in ({"Content-Length": "0"} | answer[1]).items():
                self.send_header(name, value)
            return self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=str(folder))) as listener:
        server.url = f"http://127.0.0.1:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            listener.shutdown()


# Hosts


class _Tree:
    """It has this machine's accounts. Unless root runs the tests, all its files belong to whoever does."""

    def __init__(self, root, *, merged_usr=False):
        self.root = Path(root).absolute()
        (self.root / "etc").mkdir(parents=True, exist_ok=True)
        for name in ("passwd", "group"):
            shutil.copy(f"/etc/{name}", self.root / "etc")
        for name in ("bin", "sbin", "lib") * merged_usr:
            (self.root / "usr" / name).mkdir(parents=True)
            (self.root / name).symlink_to(f"usr/{name}")

    def __truediv__(self, path):
        return self.root / path.lstrip("/")


class DpkgTree(_Tree):
    def __init__(self, root, *, merged_usr=False):
        super().__init__(root, merged_usr=merged_usr)
        for name in ("dpkg/info", "dpkg/updates", "apt"):
            (self / f"/var/lib/{name}").mkdir(parents=True, exist_ok=True)
        (self / "/var/lib/dpkg/status").touch()

    def dpkg(self, *arguments):
        forced = "--force-not-root,script-chrootless,unsafe-io"
        return _run("dpkg", f"--root={self.root}", "--log=/dev/null", forced, *arguments)

    def install(self, *debs, automatic=(), conffiles="old"):
        """Also upgrades and downgrades. `automatic` names those that apt would mark so. "new" replaces edited files."""
        self.dpkg(f"--force-conf{conffiles}", "--install", *debs)
        native = self.dpkg("--print-architecture").decode().strip() if automatic else ""
        with (self / "/var/lib/apt/extended_states").open("a") as states:
            states.writelines(f"Package: {name}\nArchitecture: {native}\nAuto-Installed: 1\n\n" for name in automatic)

    def remove(self, *names, purge=True):
        self.dpkg("--purge" if purge else "--remove", *names)


class RpmTree(_Tree):
    """It has no shell, so scriptlets do not run."""

    def rpm(self, *arguments):
        as_root = ("unshare", "--map-root-user") if os.geteuid() else ()  # rpm changes its root
        return _run(*as_root, "rpm", f"--root={self.root}", "--dbpath=/var/lib/rpm", *arguments)

    def install(self, *rpms, beside=False):
        """Also upgrades and downgrades. `beside` keeps the other versions, as for a kernel."""
        how = "--install" if beside else "--upgrade"
        self.rpm(how, "--oldpackage", "--nodeps", "--noscripts", "--nosignature", "--ignorearch", *rpms)

    def remove(self, *names):
        self.rpm("--erase", "--nodeps", "--noscripts", *names)

"""The demo's packages, a repository that signs them, and hosts that install them. None of it needs dpkg or gpg."""

import gzip
import io
import os
import tarfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from email.utils import formatdate
from functools import partial
from hashlib import sha256
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pysequoia

SSHD = "/usr/sbin/sshd"
SUITE, COMPONENT, _ARCHITECTURE = "stable", "main", "amd64"
_MODE = 0o755


class Package(NamedTuple):
    name: str
    version: str
    programs: Sequence[str]

    @property
    def control(self) -> str:
        return f"Package: {self.name}\nVersion: {self.version}\nArchitecture: {_ARCHITECTURE}\n"

    @property
    def entries(self) -> dict[str, bytes | None]:
        """Each path's content. A folder has none, and comes before what it holds."""
        folders = {str(folder) for path in self.programs for folder in PurePosixPath(path).parents[:-1]}
        return dict.fromkeys(sorted(folders)) | {path: f"{path} {self.version}".encode() for path in self.programs}


BEFORE = (
    Package("openssh-server", "9.2-1", [SSHD, "/usr/lib/openssh/sftp-server"]),
    Package("libssl3", "3.0.11-1", ["/usr/lib/libssl.so.3", "/usr/lib/engines-3/padlock.so"]),
    Package("sudo", "1.9.13-1", ["/usr/bin/sudo", "/usr/sbin/visudo"]),
)
AFTER = (
    Package("openssh-server", "9.2-2", [SSHD, "/usr/lib/openssh/sftp-server", "/usr/lib/openssh/sshd-session"]),
    Package("libssl3", "3.0.15-1", ["/usr/lib/libssl.so.3"]),
    Package("sudo", "1.9.13-2", ["/usr/bin/sudo", "/usr/sbin/visudo"]),
)


def publish(folder: Path, packages: Sequence[Package]) -> str:
    """Returns the public half of the throw-away key that has signed the repository."""
    stanzas = []
    for package in packages:
        deb, name = _deb(package), f"pool/{package.name}_{package.version}.deb"
        _write(folder / name, deb)
        stanzas.append(f"{package.control}Filename: {name}\nSize: {len(deb)}\nSHA256: {sha256(deb).hexdigest()}\n")
    index, name = gzip.compress("\n".join(stanzas).encode()), f"{COMPONENT}/binary-{_ARCHITECTURE}/Packages.gz"
    _write(folder / "dists" / SUITE / name, index)
    release = (
        f"Suite: {SUITE}\nDate: {formatdate(usegmt=True)}\nComponents: {COMPONENT}\nArchitectures: {_ARCHITECTURE}\n"
        f"SHA256:\n {sha256(index).hexdigest()} {len(index)} {name}\n"
    )
    key = pysequoia.Tsk.generate("Demo archive <archive@mirror.example>")
    signed = pysequoia.sign(key.signer(), release.encode(), mode=pysequoia.SignatureMode.CLEAR)
    _write(folder / "dists" / SUITE / "InRelease", signed)
    return str(key.extract_certificate())


@contextmanager
def serving(folder: Path) -> Iterator[str]:
    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=str(folder))) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def install(root: Path, packages: Sequence[Package]) -> None:
    """Leaves the tree with just these packages, and with the records that dpkg would have of them."""
    entries = {path: content for package in packages for path, content in package.entries.items()}
    for path in sorted(root.glob("usr/**/*"), reverse=True):
        if f"/{path.relative_to(root)}" not in entries:
            path.rmdir() if path.is_dir() else path.unlink()
    for name, content in entries.items():
        path = root / name.lstrip("/")
        path.mkdir(parents=True, exist_ok=True) if content is None else path.write_bytes(content)
        os.chown(path, -1, os.getgid())  # a new file may have got its folder's group
        path.chmod(_MODE)
    for package in packages:
        _write(root / f"var/lib/dpkg/info/{package.name}.list", "\n".join([*package.entries, ""]).encode())
    status = "\n".join(f"{package.control}Status: install ok installed\n" for package in packages)
    _write(root / "var/lib/dpkg/status", status.encode())


def _deb(package: Package) -> bytes:
    members = {
        "debian-binary": b"2.0\n",
        "control.tar": _tar({"/control": package.control.encode()}),
        "data.tar": _tar(package.entries),
    }
    return b"!<arch>\n" + b"".join(  # each has an even length, so none needs padding
        f"{name:<16}{0:<12}{0:<6}{0:<6}{644:<8}{len(body):<10}`\n".encode() + body for name, body in members.items()
    )


def _tar(entries: Mapping[str, bytes | None]) -> bytes:
    """Its files belong to whoever runs the demo, as those of the hosts must."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for path, content in entries.items():
            entry = tarfile.TarInfo(f".{path}")
            entry.type, entry.size = (tarfile.DIRTYPE, 0) if content is None else (tarfile.REGTYPE, len(content))
            entry.mode, entry.uid, entry.gid = _MODE, os.getuid(), os.getgid()
            archive.addfile(entry, io.BytesIO(content or b""))
    return packed.getvalue()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)

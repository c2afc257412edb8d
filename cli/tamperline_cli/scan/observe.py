"""Looking at the watched files."""

import base64
import hashlib
import os
import stat
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

BINARY, HOOK, HOST_KEY = "binary_checksum", "hook_checksum", "ssh_host_key"
_MOST_NAMES = 8  # links to links could otherwise multiply the work without end
_MAX_KEY_BYTES = 65536


@dataclass
class Sight:
    """What one watched path shows now."""

    values: dict[str, str] = field(default_factory=dict)  # by file: base64 of its SHA-256, or its fingerprint
    faults: dict[str, str] = field(default_factory=dict)  # by file or folder: why it could not be read


def observe(kind: str, watched: Path) -> Sight:
    sight = Sight()
    for path in _files(kind, watched, sight):
        try:
            with _open_regular(path) as file:
                sight.values[str(path)] = (
                    fingerprint(file.read(_MAX_KEY_BYTES)) if kind == HOST_KEY else _checksum(file)
                )
        except (OSError, ValueError) as error:
            sight.faults[str(path)] = _why(error)
    return sight


def fingerprint(key_file: bytes) -> str:
    """As `ssh-keygen -lf` prints it, of a public key, a certificate or a private key without a passphrase."""
    try:
        if b"PRIVATE KEY-----" in key_file:
            is_openssh = b"OPENSSH PRIVATE" in key_file
            load = serialization.load_ssh_private_key if is_openssh else serialization.load_pem_private_key
            line = _openssh_line(load(key_file, None).public_key())
        else:
            (line,) = [text for raw in key_file.splitlines() if (text := raw.strip()) and not text.startswith(b"#")]
            if b"-cert-" in line.split()[0]:
                line = _openssh_line(serialization.load_ssh_public_identity(line).public_key())  # type: ignore[union-attr]
        kind, encoded = line.split()[:2]
        blob = base64.b64decode(encoded, validate=True)
        if not blob[4:].startswith(kind):
            raise ValueError
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ValueError("it does not hold exactly one SSH key") from None
    return "SHA256:" + base64.b64encode(hashlib.sha256(blob).digest()).decode().rstrip("=")


def _openssh_line(key: Any) -> bytes:
    return bytes(key.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH))


def _checksum(file: BufferedReader) -> str:
    return base64.b64encode(hashlib.file_digest(file, "sha256").digest()).decode()


def _open_regular(path: Path) -> BufferedReader:
    """A pipe or a device in a file's place must not be able to hang the scan."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise ValueError("it is not a regular file")
    return os.fdopen(descriptor, "rb")


def _files(kind: str, watched: Path, sight: Sight) -> Iterator[Path]:
    if kind == BINARY or not os.path.isdir(watched):  # noqa: PTH112 - this one never raises
        yield watched
    elif kind == HOOK:
        yield from _below(watched, sight)
    else:
        # sshd presents what is in the private file, so that is read too by whoever may.
        names = [
            path
            for path in _listing(watched, sight)
            if path.match("ssh_host_*_key") or path.match("ssh_host_*_key.pub")
        ]
        yield from (path for path in names if path.suffix == ".pub" or os.access(path, os.R_OK))
        if not names:
            sight.faults.setdefault(str(watched), "it holds no ssh_host_*_key")


def _below(top: Path, sight: Sight) -> Iterator[Path]:
    """Links are followed, as whatever runs the hooks would: a folder's files are watched under each of its names."""
    folders, entered = deque([(top, frozenset[str]())]), Counter[str]()
    while folders:
        folder, above = folders.popleft()
        if (real := os.path.realpath(folder)) in above:
            continue  # a loop
        entered[real] += 1
        if entered[real] > _MOST_NAMES:
            sight.faults[str(folder)] = f"more than {_MOST_NAMES} links lead to this folder"
            continue
        for path in _listing(folder, sight):
            if os.path.isdir(path):  # noqa: PTH112
                folders.append((path, above | {real}))
            else:
                yield path


def _listing(folder: Path, sight: Sight) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        sight.faults[str(folder)] = _why(error)
        return []


def _why(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return "it is gone"
    return f"it cannot be read: {error.strerror}" if isinstance(error, OSError) else str(error)

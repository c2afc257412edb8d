import errno
import json
import os
import sqlite3
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519


class Host:
    """A folder to make files in, and scans that tell what the service has stored since the last one."""

    def __init__(self, cli, system, root, monkeypatch):
        self._cli, self._system, self._monkeypatch, self.root = cli, system, monkeypatch, root
        self._ids, self.rows, self.alarms, self.ran = set(), [], [], None

    def write(self, *names, content="good"):
        for name in names:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(content)

    def sparse(self, name, size):
        with Path(name).open("ab") as file:
            file.truncate(size)

    def key(self, name, *endings):
        """A new host key in those of its files that have these endings."""
        key, pem, ssh = ed25519.Ed25519PrivateKey.generate(), serialization.Encoding.PEM, serialization.Encoding.OpenSSH
        builder = serialization.SSHCertificateBuilder().public_key(key.public_key()).valid_for_all_principals()
        certificate = builder.type(serialization.SSHCertificateType.HOST).valid_after(0).valid_before(1).sign(key)
        contents = {
            "": key.private_bytes(pem, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()),
            ".pub": key.public_key().public_bytes(ssh, serialization.PublicFormat.OpenSSH),
            "-cert.pub": certificate.public_bytes(),
        }
        for ending in endings:
            self.write(name + ending, content=contents[ending].decode())

    def on_open(self, name, act):
        """Calls `act` whenever a worker is about to open that name. Workers are forked, so they inherit this."""
        real, parent = os.open, os.getpid()

        def open_(path, *arguments, **options):
            if path == name.encode() and os.getpid() != parent:
                act()
            return real(path, *arguments, **options)

        self._monkeypatch.setattr(os, "open", open_)

    def deny(self, name):
        """As chmod 000 would, but also for root. It lasts while the file that is returned is there."""
        switch = self.root / f"deny-{name}"
        switch.touch()

        def refuse():
            if switch.exists():
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

        self.on_open(name, refuse)
        return switch

    def scan(self, *arguments, exits=0, raises=()):
        self.ran = self._cli("scan", *arguments, exits=exits)
        return self.news(raises=raises)

    def news(self, *, raises=()):
        """Of files. What the service has against the scans themselves must be just the verdicts in `raises`."""
        rows = self._system.admin.all("/v1/integrity-violations")
        self.rows = sorted((row for row in rows if row["id"] not in self._ids), key=lambda row: row["artifact_id"])
        self._ids |= {row["id"] for row in rows}
        self.alarms = [row["observed_attributes"] for row in self.rows if row["artifact_id"].startswith("scan:")]
        assert sorted(each["verdict"] for each in self.alarms) == sorted(raises), self.alarms
        self.rows = [row for row in self.rows if not row["artifact_id"].startswith("scan:")]
        return [f"{row['change']} {row['artifact_id'].removeprefix(f'{self.root}/')}" for row in self.rows]

    def json(self, *arguments, exits=0):
        self.scan(*arguments, "--json", exits=exits)
        return json.loads(self.ran.out)


@pytest.fixture
def host(cli, system, node, tmp_path, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    return Host(cli, system, tmp_path, monkeypatch)


@pytest.fixture
def full_disk(monkeypatch):
    """While the list that is returned holds anything, SQLite refuses to write."""
    is_full, connect = [], sqlite3.connect

    def connecting(path):
        db = connect(path)
        db.execute(f"PRAGMA query_only = {int(bool(is_full) and path != ':memory:')}")
        return db

    monkeypatch.setattr(sqlite3, "connect", connecting)
    return is_full

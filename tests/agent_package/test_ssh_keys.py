"""Fingerprints without a compiled library, against keys that ssh-keygen and OpenSSL wrote"""

import subprocess
import sys

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519

from tamperline_agent.scan.ssh_keys import fingerprint

TYPES = [("rsa", "1024"), ("ecdsa", "256"), ("ecdsa", "384"), ("ecdsa", "521"), ("ed25519", "256"), ("dsa", "1024")]


def ssh_keygen(*arguments):
    return subprocess.run(["ssh-keygen", "-q", *arguments], capture_output=True, text=True, check=True).stdout


def without_cryptography(monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography.hazmat.primitives", None)


def has_dsa():
    """OpenSSH 10 has dropped it."""
    return "ssh-dss" in subprocess.run(["ssh", "-Q", "key"], capture_output=True, text=True).stdout.split()


@pytest.mark.long
@pytest.mark.parametrize("form", ["RFC4716", "PEM", "PKCS8"])
def test_each_file_that_ssh_keygen_makes_has_the_fingerprint_that_it_prints(form, tmp_path, monkeypatch):
    for kind, bits in TYPES if has_dsa() else TYPES[:-1]:
        key = tmp_path / f"{kind}-{bits}"
        ssh_keygen("-t", kind, "-b", bits, "-m", form, "-N", "", "-f", key)
        ssh_keygen("-s", key, "-I", "host", "-h", f"{key}.pub")
        printed = ssh_keygen("-lf", f"{key}.pub").split()[1]
        files = [key.with_name(key.name + ending).read_bytes() for ending in ("", ".pub", "-cert.pub")]

        with monkeypatch.context() as patch:
            if (kind, form) != ("dsa", "PKCS8"):  # that one lacks its public half
                without_cryptography(patch)
            assert {fingerprint(each.replace(b"\n", end)) for each in files for end in (b"\n", b"\r\n")} == {printed}


@pytest.mark.long
@pytest.mark.parametrize("form", ["RFC4716", "PEM", "PKCS8"])
def test_a_key_that_is_cut_short_or_has_a_passphrase_is_refused(form, tmp_path):
    for name, passphrase in (("open", ""), ("closed", "a passphrase")):
        ssh_keygen("-t", "rsa", "-b", "1024", "-m", form, "-a", "1", "-N", passphrase, "-f", tmp_path / name)
    *lines, last = (tmp_path / "open").read_bytes().splitlines(keepends=True)
    cut_short = [b"".join([*lines[:count], last]) for count in range(1, len(lines))]

    for damaged in (*cut_short, (tmp_path / "closed").read_bytes()):
        with pytest.raises(ValueError, match="exactly one SSH key"):
            fingerprint(damaged)


def test_a_key_without_its_public_half_needs_cryptography_and_says_so_without_it(monkeypatch):
    key = ed25519.Ed25519PrivateKey.generate()
    private = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    public = key.public_key().public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)
    assert fingerprint(private) == fingerprint(public)

    without_cryptography(monkeypatch)

    with pytest.raises(ValueError, match="OpenSSH's format"):
        fingerprint(private)

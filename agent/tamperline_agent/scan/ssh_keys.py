"""Fingerprints of SSH keys."""

import base64
import hashlib
from typing import Any

from cryptography.hazmat.primitives import serialization

_MAX_PRIVATE_BYTES = 16 << 10  # OpenSSH's largest, RSA with 16,384 bits, takes 13


def fingerprint(key_file: bytes) -> str:
    """As `ssh-keygen -lf` prints it, of a public key, a certificate or a private key without a passphrase."""
    is_private = b"PRIVATE KEY-----" in key_file
    if is_private and len(key_file) > _MAX_PRIVATE_BYTES:
        raise ValueError(f"a private key may have {_MAX_PRIVATE_BYTES >> 10} KiB")
    try:
        if is_private:
            is_openssh = b"OPENSSH PRIVATE" in key_file
            load = serialization.load_ssh_private_key if is_openssh else serialization.load_pem_private_key
            # Only the public half is used, and testing the primes of a large key takes minutes.
            line = _openssh_line(load(key_file, None, unsafe_skip_rsa_key_validation=True).public_key())
        else:
            (line,) = [text for raw in key_file.splitlines() if (text := raw.strip()) and not text.startswith(b"#")]
            if b"-cert-" in line.split()[0]:
                line = _openssh_line(serialization.load_ssh_public_identity(line).public_key())  # type: ignore[union-attr]
        kind, encoded = line.split()[:2]
        blob = base64.b64decode(encoded, validate=True)
        if not blob[4:].startswith(kind):
            raise ValueError
    except Exception:  # noqa: BLE001 - cryptography has many kinds of error for a malformed key
        raise ValueError("it does not hold exactly one SSH key") from None
    return "SHA256:" + base64.b64encode(hashlib.sha256(blob).digest()).decode().rstrip("=")


def _openssh_line(key: Any) -> bytes:
    return bytes(key.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH))

"""Fingerprints of SSH keys.

A key's file nearly always holds its public half, so this only takes files apart, and needs no compiled library.
"""

import base64
import hashlib
import re
from collections.abc import Iterator
from itertools import islice

_MAX_PRIVATE_BYTES = 16 << 10  # OpenSSH's largest, RSA with 16,384 bits, takes 13
_PRIVATE = re.compile(rb"-----BEGIN ((?:\w+ )?)PRIVATE KEY-----([^-]*)-----END \1PRIVATE KEY-----")
_OPENSSH = b"openssh-key-v1\0"
_PUBLIC_FIELDS = {
    b"ssh-ed25519": 1,
    b"ssh-rsa": 2,
    b"ssh-dss": 4,
    **{b"ecdsa-sha2-nistp%d" % bits: 2 for bits in (256, 384, 521)},
}
# Object identifiers, as DER has them
_RSA, _EC = bytes.fromhex("2a864886f70d010101"), bytes.fromhex("2a8648ce3d0201")
_CURVES = {"2a8648ce3d030107": b"nistp256", "2b81040022": b"nistp384", "2b81040023": b"nistp521"}
_UNCOMPRESSED = b"\4"  # how a point on a curve begins

Key = list[bytes]  # its type, and then its public fields, as SSH sends them


def fingerprint(key_file: bytes) -> str:
    """As `ssh-keygen -lf` prints it, of a public key, a certificate or a private key without a passphrase."""
    is_private = b"PRIVATE KEY-----" in key_file
    if is_private and len(key_file) > _MAX_PRIVATE_BYTES:
        raise ValueError(f"a private key may have {_MAX_PRIVATE_BYTES >> 10} KiB")
    try:
        blob = _of_private(key_file) if is_private else _of_public(key_file)
    except ImportError:
        raise ValueError("this SSH key lacks its public half; save it in OpenSSH's format") from None
    except Exception:  # noqa: BLE001 - a malformed key fails in many ways
        raise ValueError("it does not hold exactly one SSH key") from None
    return "SHA256:" + base64.b64encode(hashlib.sha256(blob).digest()).decode().rstrip("=")


def _of_public(key_file: bytes) -> bytes:
    (line,) = [text for raw in key_file.splitlines() if (text := raw.strip()) and not text.startswith(b"#")]
    kind, encoded = line.split()[:2]
    blob = base64.b64decode(encoded, validate=True)
    if not blob[4:].startswith(kind):
        raise ValueError
    if b"-cert-" not in kind:
        return blob
    kind = kind.removesuffix(b"-cert-v01@openssh.com")
    return _blob([kind, *islice(_strings(blob), 2, 2 + _PUBLIC_FIELDS[kind])])  # after its type and a nonce


def _of_private(key_file: bytes) -> bytes:
    form, encoded = _PRIVATE.findall(key_file)[0]
    content = base64.b64decode(encoded)
    key = _in_openssh(content) if form == b"OPENSSH " else _in_der(form.strip(), content)
    return _blob(key) if key else _computed(key_file)


def _in_openssh(content: bytes) -> Key:
    no_cipher_and_one_key = _OPENSSH + _joined([b"none", b"none", b""]) + (1).to_bytes(4)
    if not content.startswith(no_cipher_and_one_key):
        raise ValueError
    public, private = islice(_strings(content.removeprefix(no_cipher_and_one_key)), 2)
    key = list(_strings(public))
    if sorted(key) != sorted(islice(_strings(private[8:]), len(key))):  # which repeats them, for RSA in another order
        raise ValueError
    return key


def _in_der(form: bytes, content: bytes, curve: bytes = b"") -> Key | None:
    """PKCS #1, SEC 1, OpenSSL's form for DSA, or PKCS #8 around one. None if the public half is not in it."""
    members = list(_members(next(_members(content))[1]))
    values, by_tag = [value for _, value in members], dict(members)
    if form == b"RSA":
        return [b"ssh-rsa", values[2], values[1]]
    if form == b"DSA":
        return [b"ssh-dss", *values[1:5]]
    if form == b"EC":
        curve = next(_members(by_tag[0xA0]))[1] if 0xA0 in by_tag else curve
        point = next(_members(by_tag[0xA1]))[1][1:] if 0xA1 in by_tag else b""
        name = _CURVES.get(curve.hex())
        return [b"ecdsa-sha2-" + name, name, point] if name and point.startswith(_UNCOMPRESSED) else None
    algorithm, *parameters = (value for _, value in _members(values[1]))
    inner = {_RSA: b"RSA", _EC: b"EC"}.get(algorithm)
    return _in_der(inner, values[2], *parameters) if inner else None


def _computed(key_file: bytes) -> bytes:
    """For what ssh-keygen does not make, such as OpenSSL's Ed25519. The agent's package lacks this library."""
    from cryptography.hazmat.primitives import serialization

    # Only the public half is used, and testing the primes of a large key takes minutes.
    key = serialization.load_pem_private_key(key_file, None, unsafe_skip_rsa_key_validation=True).public_key()
    return _of_public(key.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH))


def _blob(key: Key) -> bytes:
    kind, *fields = key
    if len(fields) != _PUBLIC_FIELDS[kind] or (kind.startswith(b"ecdsa") and not fields[1].startswith(_UNCOMPRESSED)):
        raise ValueError
    return _joined(key)


def _joined(strings: list[bytes]) -> bytes:
    return b"".join(len(each).to_bytes(4) + each for each in strings)


def _strings(data: bytes) -> Iterator[bytes]:
    while data:
        value, data = _split(data[4:], int.from_bytes(data[:4]))
        yield value


def _members(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The tag and the content of each DER value in a row."""
    while data:
        tag, length, data = data[0], data[1], data[2:]
        if length & 0x80:
            digits, data = _split(data, length & 0x7F)
            length = int.from_bytes(digits)
        value, data = _split(data, length)
        yield tag, value


def _split(data: bytes, length: int) -> tuple[bytes, bytes]:
    if length > len(data):
        raise ValueError
    return data[:length], data[length:]

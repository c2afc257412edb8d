"""Files of public OpenPGP keys, armored or binary. They are only split into keys here; the service judges those."""

import binascii
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tamperline_terminal import decoding
from tamperline_terminal.errors import CommandError

_MAX_BYTES = 4 * decoding.MIB
_BEGIN, _END = (f"-----{each} PGP PUBLIC KEY BLOCK-----" for each in ("BEGIN", "END"))
_SECRET_KEYS, _PRIMARY_KEY, _SUBKEY, _TRUST = (5, 7), 6, 14, 12  # types of packets, from RFC 9580
_BINARY_START = re.compile(rb"[\x94-\x9a\xc5\xc6]")  # a secret or a public key's packet
_EXPORT = "give what `gpg --export` prints"


class Key(NamedTuple):
    fingerprints: list[str]  # its own, and then those of its subkeys
    packets: bytearray


def read(path: Path) -> list[Key]:
    """None only for an empty file."""
    raw, label = decoding.read_bytes(path, _MAX_BYTES), decoding.label_of(path)
    if raw[8:12] == b"KBXf":
        raise CommandError(f"{label} is a keybox of gpg's; {_EXPORT}")
    if not raw or _BINARY_START.match(raw):
        return _split(raw, label)
    return from_armor(decoding.decode(raw, "replace"), label)


def from_armor(text: str, label: str) -> list[Key]:
    if "PRIVATE KEY" in text:
        raise _secret(label)
    if not (blocks := text.split(_BEGIN)[1:]):
        hint = "; a binary key does not survive being saved as text" if "\ufffd" in text or "\0" in text else ""
        raise CommandError(f"{label} holds no public OpenPGP key{hint}; {_EXPORT}, with or without --armor")
    keys = []
    for body, end, _ in (each.partition(_END) for each in blocks):
        # Not its headers, its checksum, or the dot that stands for a blank line in apt's settings.
        lines = (line.strip() for line in body.splitlines() if ":" not in line)
        digits = "".join(line for line in lines if not re.fullmatch(r"\.|=[\w+/]{4}", line))
        try:
            raw = binascii.a2b_base64(digits, strict_mode=True)
        except ValueError:
            raise _damaged(label) from None
        if not (end and raw):
            raise _damaged(label)
        keys += _split(raw, label)
    return keys


def _split(raw: bytes, label: str) -> list[Key]:
    keys: list[Key] = []
    for type_, head, body in _packets(raw, label):
        if type_ in _SECRET_KEYS:
            raise _secret(label)
        if type_ == _PRIMARY_KEY:
            keys.append(Key([], bytearray()))
        if not keys:
            raise _damaged(label)
        if type_ in (_PRIMARY_KEY, _SUBKEY):
            keys[-1].fingerprints.append(_fingerprint(body))
        if type_ != _TRUST:  # gpg's own notes in a keyring
            keys[-1].packets.extend(head + body)
    return keys


def _packets(raw: bytes, label: str) -> Iterator[tuple[int, bytes, bytes]]:
    """Each one's type, header and body."""
    start = 0
    while start < len(raw):
        first, second, third, *_ = head = raw[start : start + 6].ljust(6, b"\0")
        if not first & 0x40:
            type_, head_size = first >> 2 & 15, 1 + (1 << (first & 3))
            size = int.from_bytes(head[1:head_size])
        elif second < 192:
            type_, head_size, size = first & 63, 2, second
        elif second < 224:
            type_, head_size, size = first & 63, 3, (second - 192 << 8) + third + 192
        else:
            type_, head_size, size = first & 63, 6, int.from_bytes(head[2:])
        if not first & 0x80 or (start := start + head_size + size) > len(raw):
            raise _damaged(label)
        yield type_, head[:head_size], raw[start - size : start]


def _fingerprint(body: bytes) -> str:
    if body.startswith(b"\4") and len(body) < 1 << 16:
        return hashlib.sha1(b"\x99" + len(body).to_bytes(2) + body, usedforsecurity=False).hexdigest().upper()
    mark = b"\x9a" if body.startswith(b"\5") else b"\x9b"
    return hashlib.sha256(mark + len(body).to_bytes(4) + body).hexdigest().upper()


def _secret(label: str) -> CommandError:
    return CommandError(f"{label} holds a secret key, which was not sent; {_EXPORT}")


def _damaged(label: str) -> CommandError:
    return CommandError(f"{label} holds a key that is damaged or cut short")

"""A source's OpenPGP keys, and what they have signed."""

import base64
import codecs
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice, pairwise
from typing import NamedTuple

from pysequoia import Cert, Sig, verify
from pysequoia.packet import Packet, PacketPile, SignatureType, Tag

from tamperline.errors import Refusal
from tamperline.packages.sources.source import MAX_KEY_BYTES, Failure
from tamperline.text import storable
from tamperline.times import now

_MAX_KEYS = 100
_MAX_SIGNATURES = 20
_CLEAR_SIGNED = b"-----BEGIN PGP SIGNED MESSAGE-----"
_ARMOR_BODY = re.compile(rb"^[A-Za-z0-9+/]+={0,2}(?=\s*$)", re.M)  # not a header, and not the checksum
_NOT_SIGNED = "its index is not signed with a valid key of the source, or was altered since"


class Key(NamedTuple):
    fingerprint: str
    user_id: str | None = None
    expires_at: datetime | None = None


def keyring(files: Sequence[str]) -> bytes:
    """Of key files in base64. The same keys give the same bytes, in any order and with or without armor."""
    merged: dict[str, Cert] = {}
    for index, file in enumerate(files):
        try:
            certificates = _certificates(file)
        except ValueError as cause:
            raise Refusal("invalid_source_key", f"keys[{index}] {cause}") from None
        for each in certificates:  # so that a copy from before a revocation does not undo it
            merged[each.fingerprint] = merged[each.fingerprint].merge(each) if each.fingerprint in merged else each
    ring = b"".join(bytes(merged[fingerprint]) for fingerprint in sorted(merged))
    if len(ring) > MAX_KEY_BYTES or len(merged) > _MAX_KEYS:
        raise Refusal(
            "invalid_source_key", f"a source has at most {_MAX_KEYS} keys, of {MAX_KEY_BYTES >> 10} KiB in all"
        )
    return ring


def _certificates(file: str) -> list[Cert]:
    try:
        raw = base64.b64decode(file, validate=True)
    except ValueError:
        raise ValueError("is not in base64") from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise ValueError("was saved as UTF-16; save it as ASCII or UTF-8")
    try:
        found = Cert.split_bytes(raw.removeprefix(codecs.BOM_UTF8))
    except RuntimeError:
        found = []
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # its successor reads only one key
        if b"PRIVATE KEY" in raw or any(each.has_secret_keys for each in found):
            raise ValueError("holds a secret key; give the public one, from `gpg --export`")
    if not found:
        raise ValueError("is not a file of OpenPGP public keys, or is damaged; `gpg --export` writes one")
    return found


def described(ring: bytes) -> Iterator[Key]:
    with suppress(RuntimeError):  # a row that was tampered with must still be shown
        for certificate in Cert.split_bytes(ring):
            key = Key(certificate.fingerprint.upper())
            with suppress(RuntimeError):  # it is bound with SHA-1, or not at all
                user_id = next((storable(str(each))[:200] for each in certificate.user_ids), None)
                key = key._replace(user_id=user_id, expires_at=certificate.expiration)
            yield key


def valid_now(ring: bytes) -> list[Cert]:
    """Without the keys and subkeys that have expired or are revoked.

    The libraries at most ask whether a key was valid at the time that a signature names, which a thief may choose.
    """
    valid = []
    for certificate in Cert.split_bytes(ring):
        with suppress(RuntimeError):
            if not certificate.is_revoked and (certificate.expiration is None or certificate.expiration > now()):
                packets = list(PacketPile.from_bytes(bytes(certificate)))
                starts = [index for index, each in enumerate(packets) if each.tag == Tag.PublicSubkey]
                primary, *subkeys = (packets[start:end] for start, end in pairwise([0, *starts, len(packets)]))
                valid.append(Cert.from_packets(primary + [each for sub in subkeys if _is_live(*sub) for each in sub]))
    if not valid:
        raise Failure("each of its keys has expired, is revoked, or is too weak; add it again with a current one")
    return valid


def _is_live(subkey: Packet, *signatures: Packet) -> bool:
    bindings = [each for each in signatures if each.signature_type == SignatureType.SubkeyBinding]
    if not bindings or any(each.signature_type == SignatureType.SubkeyRevocation for each in signatures):
        return False
    life = max(bindings, key=lambda each: each.signature_created or now()).key_validity_period
    return not life or subkey.key_created is None or subkey.key_created + life > now()


def signed_text(message: bytes, certificates: list[Cert]) -> bytes:
    """Only the signed part of a clear-signed message. Any other kind could unpack to any size."""
    if not message.lstrip().startswith(_CLEAR_SIGNED):
        raise Failure(_NOT_SIGNED)
    try:
        return verify(bytes=message, store=lambda _: certificates).bytes or b""
    except RuntimeError:
        raise Failure(_NOT_SIGNED) from None


def check_detached(text: bytes, signatures: bytes, certificates: list[Cert]) -> None:
    """One good signature is enough, since an archive signs with its old key and its new one."""
    for signature in islice(_signatures(signatures), _MAX_SIGNATURES):
        with suppress(RuntimeError):
            verify(bytes=text, signature=signature, store=lambda _: certificates)
            return
    raise Failure(_NOT_SIGNED)


def _signatures(file: bytes) -> Iterator[Sig]:
    """The library reads only the first, unless it may also unpack whatever else the file holds."""
    with suppress(RuntimeError, ValueError):
        blocks = file.split(b"-----BEGIN PGP SIGNATURE-----")[1:]
        raw = b"".join(base64.b64decode(b"".join(_ARMOR_BODY.findall(each))) for each in blocks) or file
        while raw:
            yield (signature := Sig.from_bytes(raw))
            raw = raw.partition(bytes(signature)[-16:])[2]

"""An entry's seal, which shows that one of our functions wrote it (docs/reference/chain-format.md).

It is the last member of `detail`, so a sealed entry is still in format 1. It is a nonce, and an HMAC of all bytes up to
the end of that nonce. The nonce makes each true entry unique, so that a copy can be told.
"""

import hmac
from binascii import hexlify
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper

MEMBER = "~seal"  # sorts after every other name
NONCE_BYTES = 8
_MAC_BYTES = 16
_END = b'"}}'
_MAC_AT = -2 * _MAC_BYTES - len(_END)
_NONCE_AT = _MAC_AT - 2 * NONCE_BYTES
_NAME = f'"{MEMBER}":"'.encode()


def key_of(pepper: Pepper, chain_id: UUID) -> bytes:
    return pepper.derive("entry-seal", str(chain_id))


def sealed(key: bytes, canonical: bytes, nonce: bytes) -> bytes:
    separator = b"" if canonical.endswith(b"{}}") else b","
    signed = canonical.removesuffix(b"}}") + separator + _NAME + hexlify(nonce)
    return signed + _ending(key, signed)


def is_genuine(key: bytes, canonical: bytes) -> bool:
    return hmac.compare_digest(canonical[_MAC_AT:], _ending(key, canonical[:_MAC_AT]))


def is_present(canonical: bytes) -> bool:
    return canonical[:_NONCE_AT].endswith(_NAME)


def has_nonce(canonical: bytes, nonce: bytes) -> bool:
    return canonical[_NONCE_AT:_MAC_AT] == hexlify(nonce)


def _ending(key: bytes, signed: bytes) -> bytes:
    return hexlify(hmac.digest(key, signed, "sha256")[:_MAC_BYTES]) + _END

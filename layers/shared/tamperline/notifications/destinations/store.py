"""Where a chain's messages go, kept in a bucket under a key that the database does not hold.

So the database's owner can neither read, redirect, delete nor revive a destination, and divergence can be told while
the database is down.
"""

import secrets
from contextlib import closing
from functools import cache
from uuid import UUID

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pydantic import TypeAdapter

from tamperline import aws
from tamperline.chain.pseudonyms import Pepper
from tamperline.notifications.destinations.destination import Destinations

FORMAT = b"tamperline.destinations.v1\n"  # an object is this line, a nonce, and JSON under AES-256-GCM
_NONCE_BYTES = 12
_MAX_BYTES = 1 << 20  # far more than we ever write


class UnreadableDestinations(Exception):
    """The object was altered, or belongs to another chain or pepper. A failure of S3 is never this."""


class DestinationStore:
    """One object for each chain. Safe to share between threads."""

    def __init__(self, bucket: str, pepper: Pepper) -> None:
        self._bucket, self._pepper = bucket, pepper

    def read(self, chain_id: UUID) -> Destinations:
        return self.read_with_etag(chain_id)[0]

    def read_with_etag(self, chain_id: UUID) -> tuple[Destinations, str | None]:
        stored, etag = self._fetch(chain_id)
        return self._open(chain_id, stored) if etag else Destinations(), etag

    def damaged_etag(self, chain_id: UUID) -> str | None:
        """None unless the object is there and cannot be read."""
        stored, etag = self._fetch(chain_id)
        try:
            self._open(chain_id, stored)
        except UnreadableDestinations:
            return etag
        return None

    def keep_aside(self, chain_id: UUID, change_id: UUID, *, etag: str) -> None:
        """Copy the object, if it still has this ETag."""
        source, key = {"Bucket": self._bucket, "Key": _key(chain_id)}, f"damaged/{chain_id}/{change_id}"
        aws.client("s3").copy_object(Bucket=self._bucket, Key=key, CopySource=source, CopySourceIfMatch=etag)

    def write(self, chain_id: UUID, destinations: Destinations, *, replaces: str | None) -> None:
        """Fails unless the object still has the ETag `replaces`, so a write that arrives late undoes nothing."""
        nonce = secrets.token_bytes(_NONCE_BYTES)
        sealed = self._cipher(chain_id).encrypt(nonce, _codec().dump_json(destinations), FORMAT + chain_id.bytes)
        condition = {"IfMatch": replaces} if replaces else {"IfNoneMatch": "*"}
        aws.client("s3").put_object(Bucket=self._bucket, Key=_key(chain_id), Body=FORMAT + nonce + sealed, **condition)

    def _fetch(self, chain_id: UUID) -> tuple[bytes, str | None]:
        s3 = aws.client("s3")
        try:
            found = s3.get_object(Bucket=self._bucket, Key=_key(chain_id))
        except s3.exceptions.NoSuchKey:
            return b"", None
        with closing(found["Body"]) as body:
            # A broken transfer must not pass for damage. botocore checks for one only in a whole read of this wrapper.
            return body.read() if found["ContentLength"] <= _MAX_BYTES else b"", found["ETag"]

    def _open(self, chain_id: UUID, stored: bytes) -> Destinations:
        if not stored.startswith(FORMAT):
            raise UnreadableDestinations("the stored destinations have an unknown format")
        rest = stored.removeprefix(FORMAT)
        try:
            plain = self._cipher(chain_id).decrypt(rest[:_NONCE_BYTES], rest[_NONCE_BYTES:], FORMAT + chain_id.bytes)
            return _codec().validate_json(plain)
        except (InvalidTag, ValueError):  # pydantic's error would quote a URL
            raise UnreadableDestinations("the stored destinations do not decrypt") from None

    def _cipher(self, chain_id: UUID) -> AESGCM:
        return AESGCM(self._pepper.derive("destinations", str(chain_id)))


def _key(chain_id: UUID) -> str:
    return f"destinations/{chain_id}"


@cache
def _codec() -> TypeAdapter[Destinations]:
    return TypeAdapter(Destinations)

"""Checkpoints: signed by KMS, and kept where the database's owner cannot reach.

A checkpoint's name repeats its length and hash, so that a listing compares a thousand of them in one call.
"""

import json
import re
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property, lru_cache
from typing import NamedTuple
from uuid import UUID

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline import aws
from tamperline.checkpoints.bucket import LockedBucket, Version
from tamperline.checkpoints.statement import Checkpoint, Signed
from tamperline.errors import NotProvisioned
from tamperline.ids import parse_uuid
from tamperline.settings import Settings

_CHECKPOINTS, _RESTORES, _SEALED = "checkpoints/", "restores/", "sealed/"
_NAME = re.compile(r"0([0-8][0-9]{18})-([0-9a-f]{64})-[0-9T:.-]+Z\.json")
_MAX_BYTES = 16384


class CheckpointSettings(Settings):
    audit_bucket: str
    signing_key: str


class ListedCheckpoint(NamedTuple):
    """A checkpoint as its object's name describes it, signature unchecked.

    A name that says nothing has length 0, which no chain has.
    """

    version: Version
    length: int
    head_hash: bytes

    # As a claim about its last entry:

    @property
    def seq(self) -> int:
        return self.length

    @property
    def entry_hash(self) -> bytes:
        return self.head_hash


class VerifiedCheckpoint(NamedTuple):
    checkpoint: Checkpoint
    signed: Signed


class Epoch(NamedTuple):
    """Which of a chain's checkpoints bind: those since its last accepted restore."""

    chain_id: UUID
    number: int
    restores: list[VerifiedCheckpoint]
    invalid_restores: int  # how many objects in the folder of restore statements are no valid statement
    accepted_invalid: int  # how many of those an admin accepted by beginning this epoch

    @property
    def began_at(self) -> float:
        return datetime.fromisoformat(self.restores[-1].checkpoint.signed_at).timestamp() if self.restores else 0

    def successor(self) -> "Epoch":
        return self._replace(number=self.number + 1, accepted_invalid=self.invalid_restores)


class CheckpointStore:
    def __init__(self, settings: CheckpointSettings) -> None:
        self.bucket = LockedBucket(settings.audit_bucket)
        self._key_id = settings.signing_key
        self.read = lru_cache(maxsize=2048)(self._read)  # a version never changes
        self._sealed_from: dict[str, int] = {}  # nor does this

    @cached_property
    def public_key(self) -> ec.EllipticCurvePublicKey:
        key = serialization.load_der_public_key(aws.client("kms").get_public_key(KeyId=self._key_id)["PublicKey"])
        if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != "secp256r1":
            raise NotProvisioned("TAMPERLINE_SIGNING_KEY must be an ECC_NIST_P256 key")
        return key

    @property
    def public_key_pem(self) -> str:
        format_ = serialization.PublicFormat.SubjectPublicKeyInfo
        return self.public_key.public_bytes(serialization.Encoding.PEM, format_).decode()

    def signature(self, statement: bytes) -> bytes:
        """Every statement begins by naming its format, so that none can pass for another kind."""
        answer = aws.client("kms").sign(
            KeyId=self._key_id, Message=statement, MessageType="RAW", SigningAlgorithm="ECDSA_SHA_256"
        )
        return bytes(answer["Signature"])

    def sign(self, checkpoint: Checkpoint) -> VerifiedCheckpoint:
        statement = checkpoint.statement()
        signed = Signed(statement, self.signature(statement))
        envelope = json.dumps(signed.to_wire()).encode()
        self.bucket.put(_CHECKPOINTS + _path(checkpoint), envelope)
        if checkpoint.restore:  # second: this is what begins the epoch, which must not be empty
            self.bucket.put(_RESTORES + _path(checkpoint), envelope)
        return VerifiedCheckpoint(checkpoint, signed)

    def sealed_from(self, epoch: Epoch) -> int | None:
        """From which entry on the chain's entries must have seals, if that has been recorded. The strictest counts."""
        prefix = _sealed_prefix(epoch)
        if prefix not in self._sealed_from:
            names = (version.key.removeprefix(prefix) for version in self.bucket.versions(prefix))
            if found := next((int(name) for name in names if re.fullmatch("0[0-8][0-9]{18}", name)), None):
                self._sealed_from[prefix] = found
        return self._sealed_from.get(prefix)

    def record_sealed_from(self, epoch: Epoch, seq: int) -> None:
        if self.sealed_from(epoch) is None:
            self.bucket.put(f"{_sealed_prefix(epoch)}{seq:020}", f"{seq}\n".encode())

    def chains(self) -> set[UUID]:
        return {chain_id for name in self.bucket.folders(_CHECKPOINTS) if (chain_id := parse_uuid(name))}

    def epoch(self, chain_id: UUID) -> Epoch:
        found = [self.read(version) for version in self.bucket.versions(f"{_RESTORES}{chain_id}/")]
        restores = [each for each in found if each and each.checkpoint.restore]
        last = restores[-1].checkpoint if restores else None
        accepted_invalid = last.restore.strays if last and last.restore else 0
        return Epoch(chain_id, last.epoch if last else 0, restores, len(found) - len(restores), accepted_invalid)

    def list_epoch(
        self, epoch: Epoch, from_length: int = 1, *, after: str = "", page_size: int = 1000
    ) -> Iterator[ListedCheckpoint]:
        """In order of length; `after` is a key to go on from."""
        prefix = f"{_CHECKPOINTS}{epoch.chain_id}/{epoch.number:06}/"
        marker = after.removeprefix(prefix) or (f"{from_length:020}" if from_length > 1 else "")
        for version in self.bucket.versions(prefix, after=marker, page_size=page_size):
            name = _NAME.fullmatch(version.key.removeprefix(prefix))
            yield (
                ListedCheckpoint(version, int(name[1]), bytes.fromhex(name[2]))
                if name
                else ListedCheckpoint(version, 0, b"")
            )

    def latest(self, epoch: Epoch, hint: int) -> ListedCheckpoint | None:
        """The newest of the longest. `hint`, a length that was signed once, only shortens the search."""
        for from_length in dict.fromkeys((hint, 1)):
            visible = (listed for listed in self.list_epoch(epoch, from_length) if listed.version.etag)
            if found := max(visible, key=lambda listed: (listed.length, listed.version.key), default=None):
                return found
        return None

    def _read(self, version: Version) -> VerifiedCheckpoint | None:
        """None for anything but a checkpoint that we signed, under its own name."""
        if version.etag is None:
            return None
        try:
            signed = Signed.from_wire(json.loads(self.bucket.read(version, at_most=_MAX_BYTES)))
        except (ValueError, RecursionError):
            return None
        checkpoint = signed.verify(self.public_key) if signed else None
        if signed and checkpoint and version.key.partition("/")[2] == _path(checkpoint):
            return VerifiedCheckpoint(checkpoint, signed)
        return None


def _path(checkpoint: Checkpoint) -> str:
    name = f"{checkpoint.length:020}-{checkpoint.head_hash}-{checkpoint.signed_at}.json"
    return f"{checkpoint.chain}/{checkpoint.epoch:06}/{name}"


def _sealed_prefix(epoch: Epoch) -> str:
    return f"{_SEALED}{epoch.chain_id}/{epoch.number:06}/"

"""What an approval says, and its evidence in format 1 (docs/reference/chain-format.md)."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from hashlib import sha256
from typing import NamedTuple

from tamperline.canonical import compact_json

FORMAT = "tamperline.approval.v1"
CREATE, WITHDRAW = "approval.create", "approval.withdraw"
MAX_ARTIFACTS = 25_000
DEFAULT_LIFE = timedelta(days=30)
FINGERPRINT_PREFIX = "SHA256:"


class Artifact(NamedTuple):
    value: str  # a checksum in base64, or a fingerprint; both without padding
    artifact_id: str | None  # None for any


class Terms(NamedTuple):
    """An approval, spelled as it is hashed."""

    id: str
    domain_id: str
    reason: str
    created_at: str
    expires_at: str | None
    artifact_count: int
    artifacts: str  # their digest, in hex

    def evidence(self) -> bytes:
        return compact_json({"format": FORMAT, **self._asdict()})


def in_order(artifacts: Iterable[Artifact]) -> list[Artifact]:
    """Each once, so that the same set always has the same digest."""
    return sorted(set(artifacts), key=lambda each: (each.value, each.artifact_id or ""))


def digest(artifacts: Sequence[Artifact]) -> bytes:
    return sha256(compact_json(artifacts)).digest()

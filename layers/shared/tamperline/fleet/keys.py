"""Node keys and enrolment tokens, in the plexd agent's format: `<kind>_<env>_<base64url of an id and a secret>`."""

import base64
import re
from dataclasses import dataclass, field
from hashlib import sha256
from typing import ClassVar, Self
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper

SECRET_BYTES = 32
# The payload may hold `_` and so may the tag, but the payload's length is fixed.
_TOKEN = re.compile(r"([a-z]+)_.+_([A-Za-z0-9_-]{64})")


@dataclass(frozen=True)
class _Key:
    KIND: ClassVar[str]
    id: UUID
    secret: bytes = field(repr=False)

    @classmethod
    def parse(cls, token: str) -> Self | None:
        match = _TOKEN.fullmatch(token)
        if not match or match[1] != cls.KIND:
            return None
        payload = base64.urlsafe_b64decode(match[2])
        return cls(UUID(bytes=payload[:16]), payload[16:])

    def token(self, env: str) -> str:
        return f"{self.KIND}_{env}_{base64.urlsafe_b64encode(self.id.bytes + self.secret).decode()}"

    def secret_hash(self) -> bytes:
        """All that is stored. The secret is 256 random bits, so a slow hash would add nothing."""
        return sha256(self.id.bytes + self.secret).digest()

    def seal(self, pepper: Pepper, domain_id: object) -> bytes:
        return seal(pepper, self.id, domain_id, self.secret_hash())


class NodeKey(_Key):
    KIND = "nsk"

    @property
    def node_id(self) -> UUID:
        return self.id


class EnrolmentKey(_Key):
    KIND = "enrol"


def seal(pepper: Pepper, key_id: object, domain_id: object, secret_hash: bytes) -> bytes:
    """Without it, a stored key or token is unknown. It holds only in the Domain for which the key was made."""
    return pepper.seal("key", key_id, domain_id, secret_hash.hex())

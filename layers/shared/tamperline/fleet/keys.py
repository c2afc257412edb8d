"""Node keys, in the plexd agent's format: `nsk_<env>_<base64url of the node's id and its secret>`."""

import base64
import re
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Self
from uuid import UUID

SECRET_BYTES = 32
# The payload may hold `_` and so may the tag, but the payload's length is fixed.
_TOKEN = re.compile(r"nsk_.+_([A-Za-z0-9_-]{64})")


@dataclass(frozen=True, slots=True)
class NodeKey:
    node_id: UUID
    secret: bytes = field(repr=False)

    @classmethod
    def parse(cls, token: str) -> Self | None:
        match = _TOKEN.fullmatch(token)
        if not match:
            return None
        payload = base64.urlsafe_b64decode(match[1])
        return cls(UUID(bytes=payload[:16]), payload[16:])

    def token(self, env: str) -> str:
        return f"nsk_{env}_{base64.urlsafe_b64encode(self.node_id.bytes + self.secret).decode()}"

    def secret_hash(self) -> bytes:
        """All that is stored. The secret is 256 random bits, so a slow hash would add nothing."""
        return sha256(self.node_id.bytes + self.secret).digest()

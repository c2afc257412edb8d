"""The names under which people and nodes appear on a chain."""

import hmac
from uuid import UUID

from tamperline.errors import NotProvisioned

_MIN_LENGTH = 32


class Pepper:
    """The secret behind all pseudonyms and seals. It is never in the database, and it can never change."""

    def __init__(self, secret: str) -> None:
        if len(secret) < _MIN_LENGTH:
            raise NotProvisioned(f"the pepper must have at least {_MIN_LENGTH} characters")
        self._secret = secret.encode()

    def pseudonym(self, chain_id: UUID, subject: str, generation: int = 0) -> bytes:
        """Differs from chain to chain, and from one erasure to the next."""
        return _mac(self._for_chain(chain_id), f"pseudonym:{generation}:{subject}")

    def lineage(self, chain_id: UUID, subject: str) -> bytes:
        """The key under which a person's erasures are counted."""
        return _mac(self._for_chain(chain_id), f"lineage:{subject}")

    def derive(self, purpose: str, text: str) -> bytes:
        """A secret or a seal that only the functions can make, and that is the same each time."""
        return _mac(self._secret, f"{purpose}:{text}")

    def seal(self, purpose: str, *values: object) -> bytes:
        """Shows that one of the functions wrote these values."""
        return self.derive(f"seal:{purpose}", "\0".join(map(str, values)))[:16]  # no stored text holds a NUL

    def fingerprint(self) -> str:
        """Tells one pepper from another, and nothing else."""
        return _mac(self._secret, "fingerprint").hex()

    def _for_chain(self, chain_id: UUID) -> bytes:
        return _mac(self._secret, f"chain:{chain_id}")


def _mac(key: bytes, message: str) -> bytes:
    return hmac.digest(key, message.encode(), "sha256")

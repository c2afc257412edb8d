"""Cursors that only this service can read or make.

A cursor is the position of a page's last row, and its holder may have no right to see that row. So it is encrypted as
well as signed: a Fernet token, which is AES under HMAC-SHA256.
"""

import base64
import hashlib
import json
from contextlib import suppress
from itertools import chain
from typing import Any

from cryptography.fernet import Fernet, InvalidToken

from tamperline import aws
from tamperline.settings import Settings

_MAX_LENGTH = 2048
_PADDED_TO = 128  # so that the length says nothing of the position


class CursorSettings(Settings):
    cursor_secret: str


class Cursors:
    def __init__(self, settings: CursorSettings) -> None:
        self._secret_id = settings.cursor_secret

    def seal(self, content: list[Any]) -> str:
        plaintext = json.dumps(content, default=str).encode()
        return (
            _fernet(aws.secret(self._secret_id))
            .encrypt(plaintext + b" " * (-len(plaintext) % _PADDED_TO))
            .decode()
            .rstrip("=")
        )

    def unseal(self, cursor: str) -> list[Any] | None:
        """What was sealed, or None for anything that we did not make just so."""
        if len(cursor) > _MAX_LENGTH:
            return None
        padded = cursor + "=" * (-len(cursor) % 4)
        try:
            # Base64 has slack: several spellings decode to the same bytes. Only ours is a cursor.
            if base64.urlsafe_b64encode(base64.urlsafe_b64decode(padded)).decode().rstrip("=") != cursor:
                return None
        except ValueError:
            return None
        for secret in chain([aws.secret(self._secret_id)], aws.rotated(self._secret_id)):
            with suppress(InvalidToken):
                return list(json.loads(_fernet(secret).decrypt(padded)))
        return None


def _fernet(secret: str) -> Fernet:
    return Fernet(base64.urlsafe_b64encode(hashlib.sha256(secret.encode()).digest()))

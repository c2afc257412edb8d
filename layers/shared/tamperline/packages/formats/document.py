"""A document is JSON in one spelling, named by its SHA-256 (docs/reference/chain-format.md)."""

import json
from hashlib import sha256
from typing import Any

# ASCII, so that a file name which is not UTF-8 keeps its bytes, as escapes such as \udce9.
_ENCODER = json.JSONEncoder(ensure_ascii=True, separators=(",", ":"), allow_nan=False, check_circular=False)


def encode(format_: str, **members: object) -> bytes:
    return _ENCODER.encode({"format": format_, **members}).encode()


def decode(format_: str, document: bytes) -> dict[str, Any]:
    members: dict[str, Any] = json.loads(document)
    if members.pop("format", None) != format_:
        raise ValueError(f"the document is no {format_}")
    return members


def digest(document: bytes) -> str:
    return sha256(document).hexdigest()

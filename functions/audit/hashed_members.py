"""What only an entry's hashed bytes hold."""

import json
from typing import Any


def members_of(canonical: bytes | None) -> dict[str, Any]:
    """Empty for damaged bytes: the entry is still shown, and verify says what is wrong with it."""
    try:
        members = json.loads(canonical or b"", parse_constant=str, parse_float=str)
    except (ValueError, RecursionError):
        return {}
    return members if isinstance(members, dict) else {}

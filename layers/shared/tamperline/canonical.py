"""The JSON that gets hashed."""

import json

_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), allow_nan=False, check_circular=False)


def compact_json(value: object) -> bytes:
    """UTF-8 without white space, members in the order given, strings escaped as RFC 8785 has it."""
    return _ENCODER.encode(value).encode()

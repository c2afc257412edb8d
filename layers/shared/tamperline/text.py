"""Other people's text, made safe to store and to quote."""

import json
import re
from typing import Any

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
# Unicode's White_Space. `str.strip` would also take U+001C to U+001F, which are fair characters for a file name.
_WHITESPACE = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))


def storable(text: str) -> str:
    """Replace what PostgreSQL cannot hold, NUL and lone surrogates, by its visible escape."""
    if text.isprintable():
        return text
    return _UNSTORABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def trimmed(text: str) -> str:
    return text.strip(_WHITESPACE)


def quoted(text: str) -> str:
    """A short, inert rendering of a caller's word for an error message."""
    return json.dumps(text if len(text) <= 60 else text[:60] + "...")


def storable_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {storable(name): storable_json(member) for name, member in value.items()}
    if isinstance(value, list):
        return [storable_json(item) for item in value]
    return storable(value) if isinstance(value, str) else value

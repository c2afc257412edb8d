"""What an entry says of its evidence."""

import json
from binascii import hexlify
from typing import Any

from tamperline.verification.divergence import Cause, Divergence, Extent


def vouches_for(canonical: bytes | None, digest: bytes | None) -> bool:
    """Needs no parsing, since no value in an entry holds a quote."""
    return digest is not None and b',"evidence":"%b",' % hexlify(digest) in (canonical or b"")


def entry_fields(seq: int, canonical: bytes) -> dict[str, Any]:
    """An entry that was rewritten with correct hashes gets this far, and may hold anything."""
    try:
        fields: dict[str, Any] = json.loads(canonical)
        bytes.fromhex(fields["evidence"])
        if all(
            isinstance(text, str) and text.isprintable() for text in (fields["object_id"], *fields["detail"].values())
        ):
            return fields
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        pass
    raise Divergence(Cause.ENTRY_ALTERED, seq, "the entry was changed: its bytes do not decode")


def altered_error(seq: int, detail: str, fields: dict[str, Any], observed: bytes | None) -> Divergence:
    expected = bytes.fromhex(fields["evidence"])
    return Divergence(Cause.EVIDENCE_ALTERED, seq, detail, expected=expected, observed=observed, extent=Extent.ENTRY)

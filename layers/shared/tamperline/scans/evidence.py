"""What the chain says of scans (docs/reference/chain-format.md)."""

from collections.abc import Iterable
from hashlib import sha256

from tamperline.canonical import compact_json

RECORD = "scan.record"  # a node's first record, and any that is refused
READ_PINNED = "scan_state.get"
VOUCH = "scan_days.record"  # the object is the Domain
_FORMAT = "tamperline.scan-days.v1"


def digest_of_days(days: Iterable[tuple[object, object, bytes]]) -> bytes:
    """Each is a node's id, a day, and the SHA-256 of its scans as they are stored."""
    rows = sorted((str(node_id), str(day), digest.hex()) for node_id, day, digest in days)
    return sha256(compact_json({"format": _FORMAT, "days": rows})).digest()

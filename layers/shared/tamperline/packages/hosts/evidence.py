"""What the entries of an inventory and of a verdict vouch for (docs/reference/chain-format.md)."""

from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain.entry import Evidence
from tamperline.db.formatting import time_text

RECORD_INVENTORY, RECORD_VERDICT = "inventory.record", "verdict.record"  # the object of both is the node
_INVENTORY_FORMAT, _VERDICT_FORMAT = "tamperline.inventory-record.v1", "tamperline.verdict-record.v1"

# The fields of each record, from the tables `inventory AS i` and `verdict AS v`.
INVENTORY_COLUMNS = f"""
    i.id::text, i.domain_id::text, i.node_id::text, {time_text("i.reported_at")}, {time_text("i.scanned_at")},
    encode(i.digest, 'hex'), i.is_first, i.has_changes
"""
VERDICT_COLUMNS = f"""
    v.id::text, v.inventory_id::text, v.position, {time_text("v.judged_at")}, encode(v.digest, 'hex'),
    v.batch_ids::text[]
"""


class InventoryRecord(NamedTuple):
    """A row of `inventory`, spelled as it is hashed."""

    id: str
    domain_id: str
    node_id: str
    reported_at: str
    scanned_at: str
    digest: str  # of its root document
    is_first: bool
    has_changes: bool

    @property
    def needs_verdict(self) -> bool:
        return self.is_first or self.has_changes

    def encode(self) -> bytes:
        return compact_json({"format": _INVENTORY_FORMAT, **self._asdict()})


class VerdictRecord(NamedTuple):
    """A row of `verdict`, spelled as it is hashed."""

    id: str
    inventory_id: str
    position: int
    judged_at: str
    digest: str  # of its document
    batch_ids: Sequence[str]

    def encode(self) -> bytes:
        return compact_json({"format": _VERDICT_FORMAT, **self._asdict()})


def evidence_of(record: InventoryRecord | VerdictRecord) -> Evidence:
    return Evidence(UUID(record.id), sha256(record.encode()).digest())

"""Comparing a chain with the receipts of its writers."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.ids import parse_uuid
from tamperline.times import format_time
from tamperline.verification.claims.comparer import ClaimStream, Comparison, against_stored
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.stores.receipts import StoredReceipt
from tamperline.violations.intake import RECORD


class ReceiptCheck:
    """Along a walk from entry `first`. The receipts must have been read before the chain's top was."""

    def __init__(self, receipts: Sequence[StoredReceipt], first: int) -> None:
        self._claims = ClaimStream(each for each in receipts if each.seq >= first)

    def compare_range(self, first: int, hashes: Sequence[bytes]) -> None:
        _require_all(self._claims.against_walk(first, hashes))

    def require_none_after(self, top: int) -> None:
        """Once the walk has reached the top."""
        if gone := list(self._claims):
            more = f", and so are those up to {gone[-1].seq}" if gone[-1].seq > gone[0].seq else ""
            raise _missing_error(gone[0], max(top, 0) + 1, f"it is gone{more}")


def compare_stored(db: Connection, chain_id: UUID, receipts: Iterable[StoredReceipt]) -> None:
    """For entries that are not walked."""
    _require_all(against_stored(db, chain_id, receipts))


def _require_all(comparisons: Iterable[Comparison[StoredReceipt]]) -> None:
    for each in comparisons:
        if not each.holds:
            how = "it is gone" if each.actual_hash is None else "it, or one before it, has been replaced"
            raise _missing_error(each.claim, each.claim.seq, how, each.actual_hash)


def _missing_error(receipt: StoredReceipt, seq: int, how: str, observed: bytes | None = None) -> Divergence:
    relation, _, object_ = receipt.about.partition(" ")
    what = "a report" if relation == RECORD else f"{relation} on {object_}"
    answered_at = format_time(datetime.fromtimestamp(receipt.at, UTC))
    return Divergence(
        Cause.ENTRY_MISSING,
        seq,
        f"entry {receipt.seq} was {what}, answered at {answered_at}; {how}",
        expected=receipt.entry_hash,
        observed=observed,
        node_id=parse_uuid(object_.removeprefix("node:")),
        extent=Extent.HISTORY,
    )

"""What the writers say that they wrote. A receipt is kept in S3, and binds its chain, until a checkpoint covers it."""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.ids import parse_uuid
from tamperline.state_bucket import Document, StateBucket
from tamperline.times import format_time
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.head import stored_hashes
from tamperline.violations.intake import RECORD

MAX_KEPT = 20_000  # for one chain. Only a chain that is not being signed comes near it.
_FOLDER = "receipts/"


class Kept(NamedTuple):
    seq: int
    entry_hash: str
    at: float  # when it was announced
    about: str

    def is_gone(self, seq: int, how: str, observed: bytes | None = None) -> Divergence:
        relation, _, object_ = self.about.partition(" ")
        what = "a report" if relation == RECORD else f"{relation} on {object_}"
        detail = f"entry {self.seq} was {what}, answered at {format_time(datetime.fromtimestamp(self.at, UTC))}; {how}"
        expected, node_id = bytes.fromhex(self.entry_hash), parse_uuid(object_.removeprefix("node:"))
        return Divergence(
            Cause.ENTRY_MISSING,
            seq,
            detail,
            expected=expected,
            observed=observed,
            node_id=node_id,
            extent=Extent.HISTORY,
        )


class ReceiptStore:
    def __init__(self, bucket: StateBucket) -> None:
        self._bucket = bucket

    def of(self, chain_id: UUID) -> list[Kept]:
        return _receipts(self._bucket.get(_key(chain_id)))

    def chains(self) -> set[UUID]:
        return {id_ for name in self._bucket.names(_FOLDER) if (id_ := parse_uuid(name.removesuffix(".json")))}

    def add(self, chain_id: UUID, new: Collection[Kept], also: Callable[[Document], Document]) -> Document:
        """Returns the object as it was. `also` gives further members, to be stored in the same write."""

        def change(stored: Document) -> Document:
            kept = sorted({*_receipts(stored), *new})
            del kept[MAX_KEPT // 2 : -MAX_KEPT // 2]  # each binds all entries before it too, so the middle can go
            return stored | {"receipts": [list(each) for each in kept]} | also(stored)

        return self._bucket.update(_key(chain_id), change)

    def forget(self, chain_id: UUID, covered: Iterable[Kept], *, and_before: float) -> None:
        gone = set(covered)

        def change(stored: Document) -> Document:
            kept = [list(each) for each in _receipts(stored) if each not in gone and each.at >= and_before]
            return stored and stored | {"receipts": kept}

        self._bucket.update(_key(chain_id), change)


def compare_range(receipts: Sequence[Kept], first: int, hashes: Sequence[bytes]) -> None:
    """With the hashes that a walk has computed."""
    for receipt in receipts:
        if first <= receipt.seq < first + len(hashes):
            _compare(receipt, hashes[receipt.seq - first])


def compare_stored(db: Connection, chain_id: UUID, receipts: Sequence[Kept]) -> None:
    """For entries that are not walked."""
    stored = stored_hashes(db, chain_id, [each.seq for each in receipts]) if receipts else {}
    for receipt in receipts:
        _compare(receipt, stored.get(receipt.seq))


def require_within(receipts: Sequence[Kept], top: int) -> None:
    """The receipts must have been read before the chain's top was."""
    if gone := [each for each in receipts if each.seq > top]:
        more = f", and so are those up to {gone[-1].seq}" if gone[-1].seq > gone[0].seq else ""
        raise gone[0].is_gone(max(top, 0) + 1, f"it is gone{more}")


def _compare(receipt: Kept, entry_hash: bytes | None) -> None:
    if entry_hash is None:
        raise receipt.is_gone(receipt.seq, "it is gone")
    if entry_hash.hex() != receipt.entry_hash:
        raise receipt.is_gone(receipt.seq, "it, or one before it, has been replaced", entry_hash)


def _receipts(stored: Document) -> list[Kept]:
    """In order of seq."""
    return [Kept(*each) for each in stored.get("receipts", ())]


def _key(chain_id: UUID) -> str:
    return f"{_FOLDER}{chain_id}.json"

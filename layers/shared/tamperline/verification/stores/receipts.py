"""What the writers say that they wrote. A receipt is kept in S3, and binds its chain, until a checkpoint covers it."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple
from uuid import UUID

from tamperline.ids import parse_uuid
from tamperline.state_bucket import Document, StateBucket

MAX_KEPT = 20_000  # for one chain. Only a chain that is not being signed comes near it.
_FOLDER = "receipts/"


class StoredReceipt(NamedTuple):
    seq: int
    entry_hash: bytes
    at: float  # when it was announced
    about: str  # its relation and its object

    def to_row(self) -> list[object]:
        return [self.seq, self.entry_hash.hex(), self.at, self.about]


class ReceiptStore:
    def __init__(self, bucket: StateBucket) -> None:
        self._bucket = bucket

    def of(self, chain_id: UUID) -> list[StoredReceipt]:
        return _receipts(self._bucket.get(_key(chain_id)))

    def chains(self) -> set[UUID]:
        return {id_ for name in self._bucket.names(_FOLDER) if (id_ := parse_uuid(name.removesuffix(".json")))}

    def add(self, chain_id: UUID, new: Collection[StoredReceipt], also: Callable[[Document], Document]) -> Document:
        """Returns the object as it was. `also` gives further members, to be stored in the same write."""

        def change(stored: Document) -> Document:
            kept = sorted({*_receipts(stored), *new})
            del kept[MAX_KEPT // 2 : -MAX_KEPT // 2]  # each binds all entries before it too, so the middle can go
            return stored | {"receipts": [each.to_row() for each in kept]} | also(stored)

        return self._bucket.update(_key(chain_id), change)

    def forget(self, chain_id: UUID, covered: Iterable[StoredReceipt], *, and_before: float) -> None:
        gone = set(covered)

        def change(stored: Document) -> Document:
            kept = [each.to_row() for each in _receipts(stored) if each not in gone and each.at >= and_before]
            return stored and stored | {"receipts": kept}

        self._bucket.update(_key(chain_id), change)


def _receipts(stored: Document) -> list[StoredReceipt]:
    """In order of seq."""
    return [StoredReceipt(seq, bytes.fromhex(hex_), at, about) for seq, hex_, at, about in stored.get("receipts", ())]


def _key(chain_id: UUID) -> str:
    return f"{_FOLDER}{chain_id}.json"

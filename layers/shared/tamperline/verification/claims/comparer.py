"""The one comparer for claims that an entry had a hash. What a failed claim means is for its maker's check to say."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Generic, NamedTuple, Protocol, TypeVar
from uuid import UUID

from tamperline.db.connection import Connection

_CLAIMS_PER_QUERY = 1000
_STORED_HASHES = "SELECT seq, entry_hash FROM plexsphere.audit_entry WHERE chain_id = %s AND seq = ANY(%s::bigint[])"


class Claim(Protocol):
    @property
    def seq(self) -> int: ...

    @property
    def entry_hash(self) -> bytes: ...


class BareClaim(NamedTuple):
    seq: int
    entry_hash: bytes


C = TypeVar("C", bound=Claim)


class Comparison(NamedTuple, Generic[C]):
    claim: C
    actual_hash: bytes | None  # None if the chain has no such entry

    @property
    def holds(self) -> bool:
        return self.actual_hash == self.claim.entry_hash


class ClaimStream(Generic[C]):
    """Claims in order of seq. They are read only as far as they are needed, and each is compared once."""

    def __init__(self, claims: Iterable[C]) -> None:
        self._rest = iter(claims)
        self.next = next(self._rest, None)

    def against_walk(self, first: int, hashes: Sequence[bytes]) -> Iterator[Comparison[C]]:
        """Up to the end of `hashes`, which a walk has computed from entry `first` on. An earlier claim fails."""
        while (claim := self.next) is not None and claim.seq < first + len(hashes):
            yield Comparison(claim, hashes[claim.seq - first] if claim.seq >= first else None)
            self.next = next(self._rest, None)

    def __iter__(self) -> Iterator[C]:
        """The claims that no walk has reached."""
        while (claim := self.next) is not None:
            self.next = next(self._rest, None)
            yield claim


def against_stored(db: Connection, chain_id: UUID, claims: Iterable[C]) -> Iterator[Comparison[C]]:
    """For entries that are not walked. Each claim is read before its entry, so a later append cannot make it fail."""
    remaining = iter(claims)
    while chunk := list(islice(remaining, _CLAIMS_PER_QUERY)):
        stored = dict(db.execute(_STORED_HASHES, (chain_id, [claim.seq for claim in chunk])).fetchall())
        yield from (Comparison(claim, stored.get(claim.seq)) for claim in chunk)

"""A node's scans of one day, in the form in which they are stored and hashed (docs/reference/chain-format.md)."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

# Stored by position.
CONTINUED, FIRST, BROKEN, COMPARED, SIDE, OTHER_MACHINE = OUTCOMES = (
    "continued",
    "first",
    "broken",
    "compared",
    "side",
    "other_machine",
)
OF_LINE = OUTCOMES[:4]  # the others do not advance the node's line of scans
MAX_PER_DAY = 100
MAX_COUNT = 2**31 - 1
_FIELDS = ("I", "I", "B", "I", "I", "I", "32s", "32s", "32s")  # those of Scan, for `struct`
_BEFORE_THE_FIRST: Sequence[Any] = (0, 1, 0, 0, 0, 0, *[bytes(32)] * 3)
_BEGAN, _ENDED = 7, 8
_HAS_FIELDS = 0x8000


class Scan(NamedTuple):
    at: int  # seconds since 1970
    scans: int  # that it stands for
    outcome: str
    files: int
    unreadable: int
    changed: int
    setup: str
    began: str
    ended: str

    @property
    def is_of_line(self) -> bool:
        return self.outcome in OF_LINE


def added(day: Sequence[Scan], new: Sequence[Scan]) -> list[Scan]:
    """Beyond MAX_PER_DAY, neighbours are folded into one: first those that are alike, and the closest in time."""
    scans = [*day, *new]
    while len(scans) > MAX_PER_DAY:
        *_, earlier, later = min(_folds(scans))
        scans[later] = _folded(scans[earlier], scans[later])
        del scans[earlier]
    return scans


def encode(scans: Sequence[Scan]) -> bytes:
    """A scan that is like the one before takes two bytes: the seconds since. Any other has the fields that differ."""
    stored, known = b"", list(_BEFORE_THE_FIRST)
    for scan in scans:
        values = [scan.at, scan.scans, OUTCOMES.index(scan.outcome), *scan[3:6], *map(bytes.fromhex, scan[6:])]
        expected = [*known[:_BEGAN], known[_ENDED], values[_BEGAN]]
        differing = [index for index, value in enumerate(values) if value != expected[index]]
        step, known = scan.at - known[0], values
        if differing == [0] and 0 < step < _HAS_FIELDS:
            stored += struct.pack(">H", step)
        else:
            flags = _HAS_FIELDS + sum(1 << index for index in differing)
            stored += struct.pack(">H", flags) + struct.pack(_layout(differing), *(values[each] for each in differing))
    return stored


def decode(stored: bytes) -> list[Scan]:
    """Raises ValueError."""
    scans, known, offset = list[Scan](), list(_BEFORE_THE_FIRST), 0
    try:
        while offset < len(stored) and len(scans) < MAX_PER_DAY:
            (head,) = struct.unpack_from(">H", stored, offset)
            differing = [index for index in range(len(_FIELDS)) if head >> index & 1] if head >= _HAS_FIELDS else []
            given = dict(zip(differing, struct.unpack_from(_layout(differing), stored, offset + 2), strict=True))
            offset += 2 + struct.calcsize(_layout(differing))
            known[0] += head if head < _HAS_FIELDS else 0
            known[_BEGAN] = known[_ENDED] = given.get(_BEGAN, known[_ENDED])
            known = [given.get(index, value) for index, value in enumerate(known)]
            scans.append(Scan._make([*known[:2], OUTCOMES[known[2]], *known[3:6], *map(bytes.hex, known[6:])]))
    except (struct.error, IndexError):
        raise ValueError("a day of scans cannot be read") from None
    return scans


def _layout(fields: Sequence[int]) -> str:
    return ">" + "".join(_FIELDS[each] for each in fields)


def _folds(scans: Sequence[Scan]) -> Iterator[tuple[bool, int, int, int]]:
    """For each pair of neighbours: whether they differ, the gap that folding them would leave, and their positions.

    No other scan is folded into one of the line.
    """
    for is_of_line in (True, False):
        some = [index for index, each in enumerate(scans) if each.is_of_line == is_of_line]
        for before, earlier, later in zip([*some[:1], *some], some, some[1:], strict=False):
            one, other = scans[earlier], scans[later]
            yield (one.setup, one.outcome) != (other.setup, other.outcome), other.at - scans[before].at, earlier, later


def _folded(earlier: Scan, later: Scan) -> Scan:
    return later._replace(
        scans=min(earlier.scans + later.scans, MAX_COUNT),
        outcome=BROKEN if earlier.outcome == BROKEN else later.outcome,
        changed=min(earlier.changed + later.changed, MAX_COUNT),
        began=earlier.began,
    )

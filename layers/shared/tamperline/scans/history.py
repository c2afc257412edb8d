"""A node's scans of one day, in the form in which they are stored and hashed (docs/reference/chain-format.md)."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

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
_COLUMNS = ("i", "I", "B", "I", "I", "I", "32s", "32s", "32s")  # the fields of Scan
_BYTES_OF_A_SCAN = struct.calcsize(">" + "".join(_COLUMNS))
_EPOCH = 1_700_000_000  # times are steps from the one before, and the first from this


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
    """Column by column, since most columns hold one value all day."""
    steps = [later - earlier for earlier, later in pairwise([_EPOCH, *(each.at for each in scans)])]
    rows = [
        (step, each.scans, OUTCOMES.index(each.outcome), *each[3:6], *map(bytes.fromhex, each[6:]))
        for step, each in zip(steps, scans, strict=True)
    ]
    values = (value for column in zip(*rows, strict=True) for value in column)
    return zlib.compress(struct.pack(_layout(len(rows)), *values), 9, wbits=-15)


def decode(stored: bytes) -> list[Scan]:
    """Raises ValueError."""
    try:
        packed = zlib.decompressobj(wbits=-15).decompress(stored, MAX_PER_DAY * _BYTES_OF_A_SCAN)
        count = len(packed) // _BYTES_OF_A_SCAN
        values = struct.unpack(_layout(count), packed)
        rows = [values[index::count] for index in range(count)]
        return [
            Scan(_EPOCH + seconds, row[1], OUTCOMES[row[2]], *row[3:6], *(digest.hex() for digest in row[6:]))
            for seconds, row in zip(accumulate(row[0] for row in rows), rows, strict=True)
        ]
    except (zlib.error, struct.error, IndexError):
        raise ValueError("a day's scans cannot be read") from None


def _layout(count: int) -> str:
    return ">" + "".join(column * count for column in _COLUMNS)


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

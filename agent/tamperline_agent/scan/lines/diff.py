"""Which lines differ. Unlike `difflib`, it takes little more than linear time, whatever the texts are."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal

Change = tuple[Literal["added", "removed"], int]  # with the line's index in the new text, or in the old one

_MOST_ROUNDS = 6


def changes(
    old: Sequence[str], new: Sequence[str], start: tuple[int, int] = (0, 0), rounds: int = 0
) -> Iterator[Change]:
    """In the order of the file. A line that has moved is removed and added, since order counts in most of these files.

    Lines that both sides have are paired, and the stretches between the pairs are then compared in the same way.
    """
    at_old = at_new = 0
    pairs = _pairs(old, new) if old and new and rounds < _MOST_ROUNDS else []
    if not pairs:
        yield from (("removed", start[0] + index) for index in range(len(old)))
        yield from (("added", start[1] + index) for index in range(len(new)))
        return
    for in_old, in_new in (*pairs, (len(old), len(new))):
        if (between := (old[at_old:in_old], new[at_new:in_new]))[0] != between[1]:
            yield from changes(*between, (start[0] + at_old, start[1] + at_new), rounds + 1)
        at_old, at_new = in_old + 1, in_new + 1


def _pairs(old: Sequence[str], new: Sequence[str]) -> list[tuple[int, int]]:
    """A line that each side has once is the surest. Failing that, the nth of its kind is paired with the nth."""
    (olds, in_old), (news, in_new) = _numbered(old), _numbered(new)
    pairs = [(index, news[key]) for key, index in olds.items() if key in news]
    unique = [pair for pair in pairs if in_old[old[pair[0]]] == in_new[new[pair[1]]] == 1]
    return _longest_in_order(unique or pairs)


def _numbered(lines: Sequence[str]) -> tuple[dict[tuple[str, int], int], Counter[str]]:
    places, counts = {}, Counter[str]()
    for index, line in enumerate(lines):
        counts[line] += 1
        places[line, counts[line]] = index
    return places, counts


def _longest_in_order(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """They ascend in their first members. This keeps the most that also ascend in their second."""
    ends: list[int] = []
    lengths = []
    for _, second in pairs:
        lengths.append(length := bisect_left(ends, second))
        ends[length : length + 1] = [second]
    kept: list[tuple[int, int]] = []
    for pair, length in zip(reversed(pairs), reversed(lengths), strict=True):
        if length == len(ends) - len(kept) - 1:
            kept.append(pair)
    return kept[::-1]

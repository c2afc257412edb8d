"""When two hosts have made the same edit, and how one edit differs from another."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from tamperline.canonical import compact_json
from tamperline.chain.pseudonyms import Pepper
from tamperline.violations.details import Line, Lines

# A line's change, and then in turn a piece of its text and the kind of own word that follows it.
Shape = tuple[str, ...]
_PEERS_IN_A_LIST = 2


@dataclass(frozen=True)
class Edit:
    """The lines that one host has reported."""

    lines: Lines
    node_name: str | None

    @cached_property
    def shapes(self) -> list[Shape]:
        """Its lines without their numbers, and without the whole words that are the host's own names and addresses."""
        own = dict.fromkeys([*self.lines.get("own_names", ()), self.node_name], "name")
        own |= dict.fromkeys(self.lines.get("own_addresses", ()), "address")
        words = "|".join(map(re.escape, sorted(filter(None, own), key=len, reverse=True))) or "(?!)"
        split = re.compile(rf"(?<![^\W_])({words})(?![^\W_])").split
        lines = [(line["change"], line["text"], split(line["text"])) for line in self.lines["changed"]]
        others = Counter((change, _pattern(text)) for change, text, pieces in lines if len(pieces) == 1)
        shapes: list[Shape] = []
        for change, text, pieces in lines:
            # In a list of the fleet's members, each host would find itself in another place.
            rest, numbered = _pattern(" ".join(pieces[::2])), set(map(_pattern, pieces[1::2])).difference(pieces)
            if max([others[change, _pattern(text)], *map(rest.count, numbered)]) >= _PEERS_IN_A_LIST:
                shapes.append((change, text))
            else:
                shapes.append((change, *(own[piece] if n % 2 else piece for n, piece in enumerate(pieces))))
        return shapes


class Difference(NamedTuple):
    further: set[int]  # the positions of the lines that the usual edit lacks
    lacking: list[Line]  # of the usual edit


def digest(pepper: Pepper, domain_id: object, lines: Lines, node_name: str | None) -> str | None:
    """The same for hosts whose changed lines agree, apart from their own names and addresses. In hex.

    None if part of the edit is hidden: what nobody can see is not alike. The key keeps it from confirming a guess.
    """
    if not lines["changed"] or lines.get("omitted") or any(map(_is_hidden, lines["changed"])):
        return None
    # A comparison may interleave the two sides in several ways, but each side has one order.
    shapes = sorted(Edit(lines, node_name).shapes, key=lambda shape: shape[0])
    return pepper.derive(f"edit:{domain_id}", compact_json(shapes).decode()).hex()


def difference(edit: Edit, usual: Edit) -> Difference | None:
    """None if it has less than half of the usual edit: then that is another change, and no help in reading this one."""
    theirs = list(zip(usual.lines["changed"], usual.shapes, strict=True))
    # A line that every host gets may name one of them.
    by_text = {(line["change"], line["text"]): shape for line, shape in theirs}
    unmatched, further = Counter(usual.shapes), set()
    for position, (line, own_shape) in enumerate(zip(edit.lines["changed"], edit.shapes, strict=True)):
        shape = own_shape if unmatched[own_shape] else by_text.get((line["change"], line["text"]), own_shape)
        if unmatched[shape] and not _is_hidden(line):
            unmatched[shape] -= 1
        else:
            further.add(position)
    lacking = []
    for line, shape in theirs:
        if unmatched[shape]:
            unmatched[shape] -= 1
            lacking.append(line)
    if len(lacking) * 2 > len(theirs):
        return None
    return Difference(further, [] if edit.lines.get("omitted") else lacking)  # those may be among the omitted


def _pattern(text: str) -> str:
    return re.sub("[0-9]+", "#", text)


def _is_hidden(line: Line) -> bool:
    """What a removed line held has no effect any more."""
    return line["change"] == "added" and line.get("masked", False)

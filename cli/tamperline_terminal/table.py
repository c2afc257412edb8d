"""Laying rows out for a terminal. Nothing is ever cut short: free text folds, and ids, handles and times stay whole."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

# The headings of the columns that hold names, paths and other text of any length.
FREE_TEXT = frozenset(
    {"agent", "artifact", "domain", "e-mail", "host", "hosts", "last error", "name", "note", "object", "on", "relation"}
    | {"change", "observed", "reason", "slug", "subject", "version", "who"}
)
_SERVED_FIRST = ("host", "hosts", "name", "artifact")
_GAP = "  "
USUAL_WIDTH = 100
_USUAL_LENGTH = 40
_NARROWEST = 12  # the longest handle that stands in for a name
_NARROWEST_OF = {"observed": 16, "change": 16}  # the start of a digest; a change of mode


def fits(headings: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> bool:
    """Whether nothing needs to fold."""
    needed = sum(max(map(cell_len, column)) for column in zip(headings, *rows, strict=True))
    return needed + len(_GAP) * (len(headings) - 1) <= width


def lines(headings: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> Iterator[str]:
    """What does not fit `width` even with all free text folded is left to the terminal to wrap."""
    table = [[heading.upper() for heading in headings], *rows]
    needed = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    widths = _widths(headings, needed, width)
    if sum(widths) + len(_GAP) * (len(widths) - 1) > width:  # it will wrap anyway, and need not be cramped as well
        widths = _widths(headings, needed, max(width, USUAL_WIDTH))
    for row in table:
        for parts in zip_longest(*map(_folded, row, widths), fillvalue=""):
            padded = (part + " " * (room - cell_len(part)) for part, room in zip(parts, widths, strict=True))
            yield _GAP.join(padded).rstrip(" ")


def _widths(headings: Sequence[str], needed: list[int], width: int) -> list[int]:
    """Free text shares what the other columns leave. A column that needs less than its share passes the rest on.

    Host names of a usual length are served first, and then paths, because people paste them.
    """
    widths = list(needed)
    least = [min(need, _NARROWEST_OF.get(heading, _NARROWEST)) for heading, need in zip(headings, needed, strict=True)]
    free = sorted((place for place, heading in enumerate(headings) if heading in FREE_TEXT), key=needed.__getitem__)
    left = width - len(_GAP) * (len(needed) - 1) - sum(needed) + sum(needed[place] for place in free)
    for place in [place for heading in _SERVED_FIRST for place in free if headings[place] == heading]:
        others_need = sum(least[other] for other in free if other != place)
        if needed[place] <= _USUAL_LENGTH or headings[place] == "artifact":
            free.remove(place)
            widths[place] = min(needed[place], max(left - others_need, _NARROWEST))
            left -= widths[place]
    for number, place in enumerate(free):
        share = min(left // (len(free) - number), left - sum(least[other] for other in free[number + 1 :]))
        widths[place] = min(needed[place], max(share, least[place]))
        left -= widths[place]
    return widths


def _folded(text: str, width: int) -> Iterator[str]:
    """Breaks after a space, or else after punctuation, so that names and handles stay whole."""
    while cell_len(text) > width:
        part = chop_cells(text[: 8 * width], width)[0]
        if not text.startswith(" ", len(part)):
            end = part.rfind(" ", 1) + 1 or max(part.rfind(each, 1) for each in ":/._") + 1
            part = part[:end] or part
        yield part
        text = text[len(part) :].removeprefix(" ")
    yield text

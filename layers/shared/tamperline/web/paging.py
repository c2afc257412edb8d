"""Keyset paging, the same for every list."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from tamperline.access.model import PLATFORM
from tamperline.api.queries import DEFAULT_LIMIT, MAX_LIMIT, PageQuery
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.errors import Refusal
from tamperline.text import quoted
from tamperline.web import query
from tamperline.web.operator import Call
from tamperline.web.response import size_in_answer

MAX_PAGE_BYTES = 4 << 20  # Lambda refuses an answer over 6 MiB; the rest is for what stands around the items
_INTEGER = re.compile(r"([-+ ]?)0*([0-9]+)")

Q = TypeVar("Q", bound=PageQuery)
R = TypeVar("R")
Item = TypeVar("Item")


class Pager(Generic[Q]):
    """Reads a list's query: its `limit`, its `cursor` and then the model's own parameters.

    A cursor is good for one list and, unless `shared`, for one caller. `other_orders` names the list for those values
    of `order` under which a position means something else.
    """

    def __init__(
        self,
        call: Call,
        listing: str,
        model: type[Q],
        *,
        other_orders: Mapping[str, str] | None = None,
        invalid: str = "invalid_cursor",
        shared: bool = False,
    ) -> None:
        given = call.request.query
        query.check_names(call.request, model)
        listing = (other_orders or {}).get(given.get("order", ""), listing)
        self._cursors = call.services.cursors
        self._binding = [listing, "" if shared else call.principal.subject]
        self.next_cursor: str | None = None  # known once the page is read
        self.limit = _limit(given.get("limit"), model.max_limit or MAX_LIMIT)
        self.after: Any = None  # the position, as JSON gave it back
        if cursor := given.get("cursor"):
            content = self._cursors.unseal(cursor)
            if content is None or content[0] != listing:
                raise Refusal(invalid, "the cursor was altered or belongs to another list; start from the first page")
            if content[1] != self._binding[1]:
                raise Refusal("cursor_binding_mismatch", "the cursor was made for another caller")
            self.after = content[2]
        self.query = query.parse_values(call.request, model)

    def read(
        self, fetch: Callable[[int], Sequence[R]], *, position: Callable[[R], object], show: Callable[[R], Item]
    ) -> list[Item]:
        """A page's items, from `fetch(limit)`. It ends by count or by size, and the next one follows its last row."""
        return self.read_together(fetch, position=position, show=lambda rows: map(show, rows))

    def read_together(
        self,
        fetch: Callable[[int], Sequence[R]],
        *,
        position: Callable[[R], object],
        show: Callable[[Sequence[R]], Iterable[Item]],
    ) -> list[Item]:
        """As `read`, for a `show` that looks something up for all rows at once."""
        rows = fetch(self.limit + 1)
        items = within_size(show(rows[: self.limit]))
        if len(items) < len(rows):
            self.continue_after(position(rows[len(items) - 1]))
        return items

    def continue_after(self, position: object) -> None:
        self.next_cursor = self._cursors.seal([*self._binding, position])


def list_entry(relation: str, counters: dict[str, int]) -> Entry:
    """A list across Domains, for the platform's chain."""
    return Entry(PLATFORM_CHAIN, relation, PLATFORM, caveat_context=dict.fromkeys(counters, ()), counters=counters)


def within_size(items: Iterable[Item], *, beside: object = None) -> list[Item]:
    """As many as fit into one answer `beside` what else it has, and at least one."""
    taken: list[Item] = []
    size = size_in_answer(beside) if beside else 0
    for item in items:
        size += size_in_answer(item)
        if taken and size > MAX_PAGE_BYTES:
            break
        taken.append(item)
    return taken


def _limit(text: str | None, most: int) -> int:
    if text is None:
        return min(DEFAULT_LIMIT, most)
    match = _INTEGER.fullmatch(text) if len(text) <= 1000 else None
    if not match:
        raise Refusal("invalid_filter", f"limit {quoted(text)} is not an integer")
    return 1 if match[1] == "-" else min(max(int(match[2]), 1), most)

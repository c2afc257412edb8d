"""A stretch of a chain, and how the checks of its evidence read it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection

# The chain's id, hidden from the planner. For a chain that its statistics do not know yet, it would expect no rows, and
# so take any index that begins with the chain.
CHAIN = "(SELECT %(chain_id)s::uuid)"
TIME_OF_ENTRY = f"(SELECT occurred_at FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq = {{}} LIMIT 1)"  # noqa: S608
# A stretch answers for the time after the entry before it, up to its own last entry or, `at_top`, for ever. So the
# stretches cover all time, however they are cut.
SPAN = f"""WITH span AS MATERIALIZED (
    SELECT coalesce({TIME_OF_ENTRY.format("%(first)s - 1")}, '-infinity') AS after,
           CASE WHEN %(at_top)s THEN 'infinity' ELSE {TIME_OF_ENTRY.format("%(last)s")} END AS until)"""
IS_DATED_WITHIN = f"domain_id = {CHAIN} AND coalesce(created_at, 'infinity') BETWEEN after AND until"
_ROWS_AT_ONCE = 250


class Stretch(NamedTuple):
    chain_id: UUID
    first: int
    last: int

    def pieces(self, length: int) -> list["Stretch"]:
        starts = range(self.first, self.last + 1, length)
        return [Stretch(self.chain_id, start, min(start + length - 1, self.last)) for start in starts]


def columns_of(table: str, names: Iterable[str]) -> str:
    """SQL for these columns. A time that Python cannot hold, such as infinity, comes as NULL."""
    readable = "CASE WHEN {0} BETWEEN '0001-01-02' AND '9999-12-30' THEN {0} END"
    return ", ".join((readable if name.endswith("_at") else "{0}").format(f"{table}.{name}") for name in names)


def digest_of(evidence: Callable[[], bytes]) -> bytes | None:
    """Of a row's evidence bytes. None if its columns no longer have their types, and so cannot be spelled."""
    try:
        return sha256(evidence()).digest()
    except (AttributeError, TypeError, ValueError):
        return None


def entries_where(condition: str) -> str:
    """SQL for the stretch's entries that vouch for evidence, in order, as `entry`.

    The limit cuts nothing off. It has the planner follow an index in order, where statistics might have it sort or
    start parallel workers. It also keeps this subquery from being merged into a join, as `OFFSET 0` does for others.
    So each row of evidence is looked up from its entry.
    """
    return f"""(
        SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq BETWEEN %(first)s AND %(last)s
          AND {condition} AND evidence_id IS NOT NULL ORDER BY seq LIMIT (SELECT %(last)s::bigint)) AS entry"""  # noqa: S608


@contextmanager
def streamed(db: Connection, query: str, params: Mapping[str, Any]) -> Iterator[Iterator[Any]]:
    """Few rows are held at once, and the server finds the next meanwhile. `db` can do nothing else until the end."""
    rows = db.cursor(binary=True).stream(query, params, size=_ROWS_AT_ONCE)
    try:
        yield rows
    finally:
        deque(rows, maxlen=0)  # giving up would send a cancel request, which RDS Proxy does not take

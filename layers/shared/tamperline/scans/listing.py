"""A node's scans, for an operator."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.scans import history, store
from tamperline.scans.history import Scan
from tamperline.scans.line import Line

_LINE = f"SELECT {store.COLUMNS} FROM plexsphere.scan_line WHERE node_id = %s AND domain_id = %s"  # noqa: S608
_DAYS = """
    SELECT day, scans FROM plexsphere.scan_day WHERE node_id = %s AND NOT is_deleted AND day <= %s
    ORDER BY day DESC LIMIT %s
"""


class Listed(NamedTuple):
    day: date
    position: int  # in its day
    scan: Scan


def line_of(db: Connection, pepper: Pepper, domain_id: UUID, node_id: UUID) -> Line | None:
    """None if the node has sent no record. Raises ValueError."""
    if (row := db.execute(_LINE, (node_id, domain_id), binary=True).fetchone()) is None:
        return None
    if (line := store.Row(*row).opened(pepper)) is None:
        raise ValueError("the latest scans of this node were changed in the database")
    return line


def newest_first(db: Connection, node_id: UUID, line: Line, after: Sequence[str] | None, days: int) -> Iterator[Listed]:
    """In the order of arrival, from at least so many days. `after` is a day and a position. Raises ValueError."""
    last = (date.fromisoformat(after[0]), int(after[1])) if after else (date.max, 0)
    stored = dict(db.execute(_DAYS, (node_id, last[0], days + 1), binary=True).fetchall()) | store.open_days(line)
    for day in sorted(stored, reverse=True):
        for position, scan in reversed(list(enumerate(history.decode(stored[day])))):
            if (day, position) < last:
                yield Listed(day, position, scan)

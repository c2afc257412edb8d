"""The digests of what is really in a baseline.

Each row's SHA-256 is added to its table's sum. The sums are taken from the rows when the baseline is opened, and then
follow only this connection's writes. So what anyone else writes, even during a scan, makes the next sums differ.
"""

import sqlite3
from collections import Counter
from collections.abc import Collection
from hashlib import sha256

# A row as bytes. `entries` has nearly all rows, so it does without the slow `quote`: no name holds a NUL, and only
# blobs sort after the empty blob.
_ROWS = {
    "entries": "quote(@view) || (min(@folder, @name, @record) >= x'') || @folder || x'00' || @name || x'00' || @record",
    "facts": "quote(@name) || quote(@value)",
    "outbox": "quote(@key) || quote(@violations)",
    "told": "quote(@subject) || quote(@change)",
    "packages": "quote(@records)",
    "inventories": "@made_at || quote(@outgoing)",
    "file_lists": "quote(@digest) || quote(@body)",
    "scans": "@number || quote(@body)",
}


class Tally:
    def __init__(self, db: sqlite3.Connection, tables: Collection[str]) -> None:
        self._db, self._sums = db, Counter[str]()
        for table in _ROWS.keys() & tables:
            rows = db.execute(f"SELECT {_row(table)} FROM {table}")  # noqa: S608
            self._sums[table] = sum([int.from_bytes(sha256(row).digest()) for (row,) in rows])

    def follow(self) -> None:
        """Before the first write."""
        self._db.create_function("tally", 3, self._add)
        self._db.executescript("PRAGMA temp_store = MEMORY; PRAGMA recursive_triggers = ON")  # so that REPLACE counts
        for table in _ROWS:
            old = f"SELECT tally('{table}', -1, {_row(table, 'old.')});"
            new = f"SELECT tally('{table}', 1, {_row(table, 'new.')});"
            for event, body in (("INSERT", new), ("DELETE", old), ("UPDATE", old + new)):
                self._db.execute(f"CREATE TEMP TRIGGER {table}_{event} AFTER {event} ON main.{table} BEGIN {body} END")

    def digest(self, purpose: str, tables: Collection[str] = _ROWS.keys()) -> str:
        """One that is stored or sent for one purpose cannot be copied into the place of another."""
        return sha256(" ".join([purpose, *(f"{self._sums[each]:x}" for each in tables)]).encode()).hexdigest()

    def _add(self, table: str, sign: int, row: bytes) -> None:
        self._sums[table] += sign * int.from_bytes(sha256(row).digest())


def _row(table: str, prefix: str = "") -> str:
    return f"CAST({_ROWS[table].replace('@', prefix)} AS BLOB)"

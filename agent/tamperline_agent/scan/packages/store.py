"""What the baseline keeps of packages: who owned what, and the inventories that wait for the service.

Held changes enter the baseline in one transaction with their inventory, and with the violations that they would have
been. So whenever a scan dies, they are found again, or sent again just as they were.
"""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from tamperline.packages.formats.inventory import Package
from tamperline_agent.scan.baseline import Baseline, Report, Update
from tamperline_agent.scan.packages.database import Record
from tamperline_client.models import ReportedViolation

_TABLES = (  # made when they are first needed, so a released baseline gets them too
    "packages (records BLOB NOT NULL)",
    "inventories (made_at INTEGER PRIMARY KEY, outgoing BLOB NOT NULL, failing_since REAL)",
    "file_lists (digest TEXT PRIMARY KEY, body BLOB NOT NULL)",
)


class Progress(NamedTuple):
    """How far the inventories have come. The names of the fields are stored."""

    stamp: str = ""  # of the package database and the watches, when they were last listed
    is_due: bool = False  # the baseline has changed since
    is_first: bool = True  # it has taken a path as it was
    node: str = ""  # whose the last inventory was
    state: str = ""  # its digest, without the changes
    made_at: int = 0


class Outgoing(NamedTuple):
    made_at: int  # in microseconds, and later than any before it
    body: str
    lists: list[str]
    is_first: bool
    has_changes: bool
    violations: list[ReportedViolation]  # to be reported, if the service will not take it


class Store:
    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._db = baseline, baseline.db
        with baseline.decoding():
            self.progress = Progress(**json.loads(baseline.facts.get("inventories", "{}")))
        self._unsaved: list[Outgoing] = []
        self._unsaved_lists: Mapping[str, bytes] = {}

    def records(self) -> list[Record] | None:
        with self._baseline.decoding():
            for (stored,) in self._rows("SELECT records FROM packages"):
                return [
                    Record(Package(*package), paths, state, is_automatic, origin and Package(*origin))
                    for package, paths, state, is_automatic, origin in _unpacked(stored)
                ]
        return None

    def note(self, progress: Progress) -> None:
        if progress != self.progress:
            self.progress = progress
            self._baseline.transaction(self._write_progress)

    def save(
        self,
        records: Sequence[Record],
        progress: Progress,
        held: Sequence[Update] = (),
        outgoing: Outgoing | None = None,
        lists: Mapping[str, bytes] = {},
    ) -> None:
        """`outgoing` takes the place of a waiting inventory without changes."""

        def write() -> None:
            self._write_progress()  # first, as it begins the transaction
            for table in _TABLES:
                self._db.execute(f"CREATE TABLE IF NOT EXISTS {table}")
            self._db.execute("DELETE FROM packages")
            self._db.execute("INSERT INTO packages VALUES (?)", (_packed(records),))
            self._baseline.write_entries(held)
            if outgoing:
                bodies = ((digest, zlib.compress(lists[digest], 1)) for digest in outgoing.lists)
                self._db.executemany("INSERT OR IGNORE INTO file_lists VALUES (?, ?)", bodies)
                replaced = [each.made_at for each in self.waiting() if not each.has_changes]
                self._db.execute("INSERT INTO inventories VALUES (?, ?, NULL)", (outgoing.made_at, _packed(outgoing)))
                self._delete(replaced)

        self.progress = progress
        self._baseline.transaction(write)
        if outgoing and self._baseline.failure:
            self._unsaved, self._unsaved_lists = [outgoing], lists
            self._baseline.note_unsaved()

    def waiting(self) -> Iterator[Outgoing]:
        """In order."""
        for (stored,) in self._rows("SELECT outgoing FROM inventories ORDER BY made_at"):
            with self._baseline.decoding():
                outgoing = Outgoing(*_unpacked(stored))
            yield outgoing
        yield from self._unsaved

    def file_list(self, digest: str) -> bytes:
        if digest in self._unsaved_lists:
            return self._unsaved_lists[digest]
        with self._baseline.decoding():
            return zlib.decompress(self._rows("SELECT body FROM file_lists WHERE digest = ?", digest)[0][0])

    def failing_since(self, outgoing: Outgoing, now: float) -> float:
        """When this was first asked of that inventory."""
        update = "UPDATE inventories SET failing_since = ? WHERE made_at = ? AND failing_since IS NULL"
        self._baseline.transaction(lambda: self._db.execute(update, (now, outgoing.made_at)))
        rows = self._rows("SELECT failing_since FROM inventories WHERE made_at = ?", outgoing.made_at)
        return next((since for (since,) in rows if since), now)

    def drop(self, outgoing: Outgoing, *, for_reports: Sequence[Report] | None = None) -> None:
        """With `for_reports`, the service has not taken it, and the next one must make up for that."""

        def write() -> None:
            self._write_progress()
            self._delete([outgoing.made_at])
            self._baseline.enqueue(for_reports or ())

        if for_reports is not None:
            self.progress = self.progress._replace(state="", is_first=self.progress.is_first or outgoing.is_first)
        self._baseline.transaction(write)

    def _delete(self, times: Sequence[int]) -> None:
        self._db.executemany("DELETE FROM inventories WHERE made_at = ?", ((made_at,) for made_at in times))
        needed = {digest for each in self.waiting() for digest in each.lists}
        unneeded = [row for row in self._rows("SELECT digest FROM file_lists") if row[0] not in needed]
        self._db.executemany("DELETE FROM file_lists WHERE digest = ?", unneeded)

    def _write_progress(self) -> None:
        progress = json.dumps(self.progress._asdict())
        self._db.execute("INSERT OR REPLACE INTO facts VALUES ('inventories', ?)", (progress,))

    def _rows(self, query: str, *values: object) -> list[Any]:
        has_tables = self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'packages'").fetchone()
        return self._db.execute(query, values).fetchall() if has_tables else []


def _packed(value: object) -> bytes:
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 1)


def _unpacked(stored: bytes) -> Any:
    return json.loads(zlib.decompress(stored))

"""What the baseline keeps of packages: who owned what, and the inventories that wait for the service.

Held changes enter the baseline in one transaction with their inventory, and with the violations that they would have
been. So whenever a scan dies, they are found again, or sent again just as they were.
"""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from tamperline.times import format_time
from tamperline_agent.scan.baseline import Baseline, Report, Update, packed, unpacked
from tamperline_agent.scan.packages.database import Record, record_from_json
from tamperline_client.models import ReportedViolation

_EPOCH = datetime.fromtimestamp(0, UTC)


class Progress(NamedTuple):
    """How far the inventories have come. The names of the fields are stored."""

    stamp: str = ""  # of the package database and the watches, when they were last listed
    memory: str = ""  # a digest of what the baseline remembered then
    is_due: bool = False  # the baseline has changed since
    is_first: bool = True  # all files are yet to be checked against their packages
    has_packages: bool = False  # an inventory has listed them
    node: str = ""  # whose the last inventory was
    state: str = ""  # its digest, without the changes
    made_at: int = 0
    database: str | None = None  # its stamp at the last whole scan, usable or not; None if packages did not matter


class Outgoing(NamedTuple):
    made_at: int  # in microseconds, and later than any before it
    body: str
    lists: list[str]
    is_first: bool
    has_changes: bool
    violations: list[ReportedViolation]  # to be reported, if the service will not take it

    @property
    def needs_verdict(self) -> bool:
        """Any other only keeps the service's copy of the state up to date."""
        return self.is_first or self.has_changes


class Store:
    def __init__(self, baseline: Baseline) -> None:
        self._baseline = baseline
        with baseline.decoding():
            self.progress = Progress(**json.loads(baseline.facts.get("inventories", "{}")))
        self._unsaved: list[Outgoing] = []
        self._unsaved_lists: Mapping[str, bytes] = {}

    @property
    def last_sent_as(self) -> str:
        """The last inventory's `scanned_at`, unless the service has refused it."""
        return scanned_at(self.progress.made_at) if self.progress.state else ""

    def records(self) -> list[Record] | None:
        with self._baseline.decoding():
            for (stored,) in self._baseline.rows("packages", "records"):
                return list(map(record_from_json, unpacked(stored)))
        return None

    def start_from(self, records: Sequence[Record] | None, node: str, *, is_first: bool) -> None:
        """For a baseline that is rebuilt from an inventory with these packages."""
        self._unsaved = []
        is_listed = records is not None
        self.save(records, Progress(is_first=is_first or not is_listed, has_packages=is_listed, node=node))

    def awaits_only_a_check(self, sent_as: str) -> bool:
        """Whether that inventory waits to have its files checked, and no held change waits."""
        waiting = list(self.waiting())
        is_there = any(each.is_first and scanned_at(each.made_at) == sent_as for each in waiting)
        return is_there and not any(each.has_changes for each in waiting)

    def make_up_for_a_refusal(self) -> bool:
        """Whether the service lacks the present state. The next scan then sends it again."""
        if self.progress.state:
            return False
        self.note(self.progress._replace(is_due=True))
        return True

    def note(self, progress: Progress) -> None:
        if progress != self.progress:
            self.progress = progress
            self._baseline.transaction(self._write_progress)

    def save(
        self,
        records: Sequence[Record] | None,
        progress: Progress,
        held: Sequence[Update] = (),
        outgoing: Outgoing | None = None,
        lists: Mapping[str, bytes] = {},
    ) -> None:
        """`outgoing` takes the place of a waiting one that needs no verdict. No `records` leave the stored ones."""

        def write() -> None:
            self._write_progress()
            if records is not None:
                self._baseline.db.execute("DELETE FROM packages")
                self._baseline.db.execute("INSERT INTO packages VALUES (?)", (packed(records),))
            self._baseline.write_entries(held)
            if outgoing:
                bodies = ((digest, zlib.compress(lists[digest], 1)) for digest in outgoing.lists)
                self._baseline.db.executemany("INSERT OR IGNORE INTO file_lists VALUES (?, ?)", bodies)
                replaced = [each.made_at for each in self.waiting() if not each.needs_verdict]
                self._baseline.db.execute(
                    "INSERT INTO inventories VALUES (?, ?, NULL)", (outgoing.made_at, packed(outgoing))
                )
                self._delete(replaced)

        self.progress = progress
        self._baseline.transaction(write)
        if outgoing and self._baseline.failure:
            self._unsaved, self._unsaved_lists = [outgoing], lists
            self._baseline.note_unsaved()

    def waiting(self) -> Iterator[Outgoing]:
        """In order."""
        for (stored,) in self._baseline.rows("inventories", "outgoing", "ORDER BY made_at"):
            with self._baseline.decoding():
                outgoing = Outgoing(*unpacked(stored))
            yield outgoing
        yield from self._unsaved

    def file_list(self, digest: str) -> bytes:
        if digest in self._unsaved_lists:
            return self._unsaved_lists[digest]
        with self._baseline.decoding():
            return zlib.decompress(self._baseline.rows("file_lists", "body", "WHERE digest = ?", digest)[0][0])

    def failing_since(self, outgoing: Outgoing, now: float) -> float:
        """When this was first asked of that inventory."""
        update = "UPDATE inventories SET failing_since = ? WHERE made_at = ? AND failing_since IS NULL"
        self._baseline.transaction(lambda: self._baseline.db.execute(update, (now, outgoing.made_at)))
        rows = self._baseline.rows("inventories", "failing_since", "WHERE made_at = ?", outgoing.made_at)
        return next((since for (since,) in rows if since), now)

    def drop(self, outgoing: Outgoing, *, for_reports: Sequence[Report] | None = None) -> None:
        """With `for_reports`, the service has not taken it, and the next one must make up for that."""

        def write() -> None:
            self._write_progress()
            self._delete([outgoing.made_at])
            if for_reports is None:
                self._baseline.note_taker()
            else:
                self._baseline.enqueue(for_reports)

        if for_reports is not None:
            self.progress = self.progress._replace(state="", is_first=self.progress.is_first or outgoing.is_first)
        self._baseline.transaction(write)

    def _delete(self, times: Sequence[int]) -> None:
        self._baseline.db.executemany("DELETE FROM inventories WHERE made_at = ?", ((made_at,) for made_at in times))
        needed = {digest for each in self.waiting() for digest in each.lists}
        unneeded = [row for row in self._baseline.rows("file_lists", "digest") if row[0] not in needed]
        self._baseline.db.executemany("DELETE FROM file_lists WHERE digest = ?", unneeded)

    def _write_progress(self) -> None:
        self._baseline.set("inventories", json.dumps(self.progress._asdict()))


def scanned_at(made_at: int) -> str:
    return format_time(_EPOCH + timedelta(microseconds=made_at))

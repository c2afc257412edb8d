"""What the watched files were when they were last reported on, in an SQLite file.

A change enters it in one transaction with its report, which waits in the outbox until it has been delivered. So
whenever a scan dies, a change is either found again or sent again under the same key.
"""

import json
import os
import sqlite3
import struct
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from tamperline.watching.watch import VIEWS
from tamperline_agent.scan import baseline_file, entry
from tamperline_agent.scan.plan import WatchSettings
from tamperline_agent.scan.tally import Tally
from tamperline_client.models import ReportedViolation
from tamperline_terminal.decoding import MIB, read_json
from tamperline_terminal.errors import CommandError

FORMAT = "tamperline.baseline.v2"
UNSOUND = (ValueError, TypeError, LookupError, AttributeError, RecursionError, struct.error, zlib.error)
_MAGIC = b"SQLite format 3\0"
_TABLES = (  # a released baseline gets those that it lacks at its first write
    "facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "entries (view INTEGER, folder BLOB, name BLOB, record BLOB NOT NULL, PRIMARY KEY (view, folder, name))"
    " WITHOUT ROWID",
    "outbox (position INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, violations TEXT NOT NULL)",
    "told (subject BLOB PRIMARY KEY, change BLOB NOT NULL) WITHOUT ROWID",
    "packages (records BLOB NOT NULL)",
    "inventories (made_at INTEGER PRIMARY KEY, outgoing BLOB NOT NULL, failing_since REAL)",
    "file_lists (digest TEXT PRIMARY KEY, body BLOB NOT NULL)",
    "scans (number INTEGER PRIMARY KEY, body BLOB NOT NULL)",
    "checksum (digest TEXT NOT NULL)",  # of all above, as the last transaction left them
    "texts (path BLOB PRIMARY KEY, digest TEXT NOT NULL, owner INTEGER NOT NULL, text BLOB)",
)
_MAX_FIRST_FORMAT_BYTES = 256 * MIB

Update = tuple[str, bytes, bytes | None]  # a view, a path, and its record or None


class Report(NamedTuple):
    key: str
    violations: list[ReportedViolation]


class Damaged(CommandError):
    def __init__(self, path: Path) -> None:
        advice = "scan again when the service can give its state, or check the files yourself and then delete it"
        super().__init__(f"{path} is damaged or is no baseline; {advice}")


class Baseline:
    """Once a write has failed, `failure` says why, and nothing more is written. The scan goes on without."""

    def __init__(self, path: Path, db: sqlite3.Connection) -> None:
        self.path, self.address = path, ""  # that of the service
        self._unsaved_note = path.with_name(f".{path.name}.unsaved")  # empty, so that a full disk takes it
        self._read(db)

    def _read(self, db: sqlite3.Connection) -> None:
        self.db, self._is_prepared = db, False
        self.failure: str | None = None
        self.facts = dict(db.execute("SELECT name, value FROM facts"))
        self.stamp = baseline_file.stamp(self.path)  # follows our own writes, until anyone else has written
        if self.facts["format"] != FORMAT:
            raise CommandError(f"{self.path} has the format {self.facts['format']}, which needs a newer tamperline")
        self.memory = WatchSettings.from_json(json.loads(self.facts["memory"]))
        self.last_key: str = self.facts["last_key"]
        # The addresses that have taken reports or inventories since a record was last delivered.
        self.takers = {*json.loads(self.facts.get("takers", "[]"))}
        objects = dict(db.execute("SELECT name, type FROM sqlite_master"))
        self._tables = objects.keys()
        self.tally = Tally(db, self._tables)
        is_plain = {"trigger", "view"}.isdisjoint(objects.values())
        self.is_intact = is_plain and self.rows("checksum", "digest") == [(self.checksum,)]
        for view in () if self.is_intact else VIEWS:
            self.records(view)  # so that damage shows now, before the heartbeat

    @property
    def state(self) -> str:
        """The digest of the files and of what is watched."""
        return self.tally.digest(self.facts["memory"], ["entries"])

    @property
    def checksum(self) -> str:
        return self.tally.digest("checksum")

    @property
    def is_untouched(self) -> bool:
        """By anyone else, since it was opened."""
        return self.stamp == baseline_file.stamp(self.path)

    def rows(self, table: str, columns: str, rest: str = "", *values: object) -> list[Any]:
        """For the tables that a released baseline lacks."""
        query = f"SELECT {columns} FROM {table} {rest}"  # noqa: S608
        return self.db.execute(query, values).fetchall() if self._is_prepared or table in self._tables else []

    @property
    def is_behind(self) -> bool:
        """Whether an earlier scan has sent changes that it could not save."""
        return os.path.exists(self._unsaved_note)  # noqa: PTH110 - a folder that is closed to us is no error

    def note_unsaved(self) -> None:
        with suppress(OSError):
            self._unsaved_note.touch(0o600)

    def record(self, view: str, path: bytes) -> bytes | None:
        query = "SELECT name, record FROM entries WHERE view = ? AND folder = ? AND name = ?"
        return next(iter(self._sound(self.db.execute(query, _key(view, path))).values()), None)

    def records_in(self, view: str, folder: bytes, only: Collection[bytes] | None = None) -> dict[bytes, bytes]:
        if only is not None:
            return {name: record for name in only if (record := self.record(view, folder + b"/" + name))}
        query = "SELECT name, record FROM entries WHERE view = ? AND folder = ?"
        return self._sound(self.db.execute(query, (VIEWS.index(view), folder)))

    def records(self, view: str) -> dict[bytes, bytes]:
        rows = self.db.execute("SELECT folder, name, record FROM entries WHERE view = ?", (VIEWS.index(view),))
        return self._sound((folder + b"/" + name if name else b"", record) for folder, name, record in rows)

    def told(self, subject: bytes) -> bytes | None:
        return next((change for (change,) in self.rows("told", "change", "WHERE subject = ?", subject)), None)

    def waiting(self) -> Iterator[Report]:
        """Those that are in the outbox now."""
        for (key,) in self.db.execute("SELECT key FROM outbox ORDER BY position").fetchall():
            (violations,) = self.db.execute("SELECT violations FROM outbox WHERE key = ?", (key,)).fetchone()
            with self.decoding():
                report = Report(key, list(json.loads(violations)))
            yield report

    def adopt(
        self,
        updates: Sequence[Update],
        reports: Sequence[Report],
        told: Mapping[bytes, bytes],
        writes: Iterable[Callable[[], None]] = (),
    ) -> None:
        def write() -> None:
            for each in writes:
                each()
            self.write_entries(updates)
            self.db.executemany("INSERT OR REPLACE INTO told VALUES (?, ?)", told.items())
            self.enqueue(reports)
            self.set("last_key", self.last_key)

        self.last_key = reports[-1].key if reports else self.last_key
        self.transaction(write)

    def replace_reports(self, keys: Sequence[str], by: Sequence[Report] = ()) -> None:
        def write() -> None:
            self.db.executemany("DELETE FROM outbox WHERE key = ?", ((key,) for key in keys))
            self.enqueue(by)
            if not by:
                self.note_taker()

        if keys:
            self.transaction(write)

    def note_taker(self) -> None:
        self.set_takers(self.takers | {self.address})

    def set_takers(self, addresses: Iterable[str]) -> None:
        self.takers = {*addresses}
        self.set("takers", json.dumps(sorted(self.takers)))

    def remember(self, memory: WatchSettings) -> None:
        self.transaction(lambda: self._write_memory(memory))

    def end_scan(self, memory: WatchSettings, erased: Sequence[Update], record: Callable[[], None]) -> None:
        def write() -> None:
            self._write_memory(memory)
            self.write_entries(erased)
            self.db.execute("DELETE FROM told")
            record()

        self.transaction(write)
        if not self.failure:
            with suppress(OSError):
                self._unsaved_note.unlink()

    def start_afresh(self, last_key: str, fill: Callable[[], None]) -> None:
        """A new file takes the place of this one, whole or not at all. Only the outbox is kept."""
        waiting, db = list(self.waiting()), self.db
        self._read(_empty(last_key))
        db.close()
        self.transaction(lambda: self.enqueue(waiting))
        fill()
        self.save_draft()

    def save_draft(self) -> None:
        """Of a baseline that is only in memory so far. If that fails, it stays there."""
        draft = self.db
        try:
            baseline_file.save_as(self.path.resolve(), draft)
        except (OSError, sqlite3.OperationalError) as error:
            self._read(draft)
            self.failure = getattr(error, "strerror", None) or str(error)
        else:
            self._read(sqlite3.connect(self.path.absolute()))
            draft.close()

    def transaction(self, write: Callable[[], object]) -> None:
        if self.failure:
            return
        was_untouched = self.is_untouched
        try:
            if not self._is_prepared:
                _create_tables(self.db)
                self.tally.follow()
                self._is_prepared = True
            with self.db:
                write()
                if self.rows("checksum", "digest") != [checksum := (self.checksum,)]:
                    self.db.execute("DELETE FROM checksum")
                    self.db.execute("INSERT INTO checksum VALUES (?)", checksum)
        except sqlite3.OperationalError as error:
            self.failure = str(error)
        if was_untouched:
            self.stamp = baseline_file.stamp(self.path)

    def write_entries(self, updates: Sequence[Update]) -> None:
        kept = ((*_key(view, path), record) for view, path, record in updates if record)
        gone = (_key(view, path) for view, path, record in updates if not record)
        self.db.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", kept)
        self.db.executemany("DELETE FROM entries WHERE view = ? AND folder = ? AND name = ?", gone)

    @contextmanager
    def decoding(self) -> Iterator[None]:
        try:
            yield
        except UNSOUND:
            raise Damaged(self.path) from None

    def set(self, name: str, value: str) -> None:
        """In a transaction."""
        if self.facts.get(name) != value:
            self.db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, value))
            self.facts[name] = value

    def _write_memory(self, memory: WatchSettings) -> None:
        self.set("memory", json.dumps(vars(memory)))
        self.memory = memory

    def enqueue(self, reports: Iterable[Report]) -> None:
        rows = ((key, json.dumps(violations)) for key, violations in reports)
        self.db.executemany("INSERT INTO outbox (key, violations) VALUES (?, ?)", rows)

    def _sound(self, rows: Iterable[tuple[bytes, bytes]]) -> dict[bytes, bytes]:
        records = dict(rows)
        with self.decoding():
            for record in records.values():
                if len(record) != entry.PLAIN_FILE.size or record[:1] != entry.PLAIN_MARK:
                    entry.decode(record)
        return records


def is_lost(path: Path) -> bool:
    """The note of the last heartbeat shows that there has been a scan."""
    return os.path.exists(path.with_name(f".{path.name}.heartbeat")) and not os.path.exists(path)  # noqa: PTH110


@contextmanager
def opened(path: Path, *, is_damaged: bool = False) -> Iterator[Baseline]:
    """A damaged baseline is never started afresh by itself: that would adopt whatever has been changed.

    With `is_damaged`, an empty one in memory stands in for it.
    """
    with ExitStack() as stack:
        baseline_file.lock(path, stack)
        try:
            try:
                baseline = _draft(path) if is_damaged else _open(path, stack)
            except UNSOUND:
                raise Damaged(path) from None
            stack.callback(lambda: baseline.db.close())
            yield baseline
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
                raise CommandError(f"{path} cannot be opened: {error}") from None
            raise Damaged(path) from None


def packed(value: object) -> bytes:
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 1)


def unpacked(stored: bytes) -> Any:
    return json.loads(zlib.decompress(stored))


def _open(path: Path, stack: ExitStack) -> Baseline:
    start = None
    with suppress(FileNotFoundError), path.open("rb") as file:
        start = file.read(len(_MAGIC))
    if start == _MAGIC:
        db = stack.enter_context(closing(sqlite3.connect(path.absolute())))
        baseline = Baseline(path, db)
        ((pages,),), ((page_size,),) = db.execute("PRAGMA page_count"), db.execute("PRAGMA page_size")
        if path.stat().st_size < pages * page_size:  # SQLite would read the missing end as zeros
            raise Damaged(path)
        return baseline
    # If one of the first format cannot be saved, the next scan must come to the same keys.
    baseline = _draft(path, None if start is None else str(path.stat().st_mtime_ns))
    stack.callback(baseline.db.close)
    if start is not None:
        from tamperline_agent.scan.first_format import take_over

        take_over(read_json(path.absolute(), _MAX_FIRST_FORMAT_BYTES) or {}, baseline)
    baseline.save_draft()
    return baseline


def _draft(path: Path, last_key: str | None = None) -> Baseline:
    baseline = Baseline(path, _empty(last_key or os.urandom(16).hex()))
    baseline.transaction(lambda: None)  # for its checksum
    baseline.is_intact = True
    return baseline


def _empty(last_key: str) -> sqlite3.Connection:
    db = sqlite3.connect(":memory:")
    _create_tables(db)
    facts = {"format": FORMAT, "memory": json.dumps(vars(WatchSettings())), "last_key": last_key}
    with db:
        db.executemany("INSERT INTO facts VALUES (?, ?)", facts.items())
    return db


def _create_tables(db: sqlite3.Connection) -> None:
    db.executescript("BEGIN;" + "".join(f"CREATE TABLE IF NOT EXISTS {each};" for each in _TABLES) + "COMMIT")


def _key(view: str, path: bytes) -> tuple[int, bytes, bytes]:
    folder, _, name = path.rpartition(b"/")
    return VIEWS.index(view), folder, name

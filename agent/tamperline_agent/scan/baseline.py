"""What the watched files were when they were last reported on, in an SQLite file.

A change enters it in one transaction with its report, which waits in the outbox until it has been delivered. So
whenever a scan dies, a change is either found again or sent again under the same key.
"""

import fcntl
import json
import os
import sqlite3
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from tamperline.watching.watch import VIEWS
from tamperline_agent.scan import entry
from tamperline_agent.scan.plan import WatchSettings
from tamperline_client.files import sync_folder
from tamperline_client.models import ReportedViolation
from tamperline_terminal.decoding import MIB, read_json
from tamperline_terminal.errors import CommandError

FORMAT = "tamperline.baseline.v2"
_MAGIC = b"SQLite format 3\0"
_SCHEMA = """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE entries (
        view INTEGER, folder BLOB, name BLOB, record BLOB NOT NULL, PRIMARY KEY (view, folder, name)
    ) WITHOUT ROWID;
    CREATE TABLE outbox (position INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, violations TEXT NOT NULL);
    CREATE TABLE told (subject BLOB PRIMARY KEY, change BLOB NOT NULL) WITHOUT ROWID;
"""
_MAX_FIRST_FORMAT_BYTES = 256 * MIB
_UNSOUND = (ValueError, TypeError, LookupError, AttributeError, RecursionError, struct.error, zlib.error)

Update = tuple[str, bytes, bytes | None]  # a view, a path, and its record or None


class Report(NamedTuple):
    key: str
    violations: list[ReportedViolation]


class Baseline:
    """Once a write has failed, `failure` says why, and nothing more is written. The scan goes on without."""

    def __init__(self, path: Path, db: sqlite3.Connection, failure: str | None = None) -> None:
        self.path, self.db, self.failure = path, db, failure
        self.facts = dict(db.execute("SELECT name, value FROM facts"))
        if self.facts["format"] != FORMAT:
            raise CommandError(f"{path} has the format {self.facts['format']}, which needs a newer tamperline")
        self.memory = WatchSettings.from_json(json.loads(self.facts["memory"]))
        self.last_key: str = self.facts["last_key"]
        self._unsaved_note = path.with_name(f".{path.name}.unsaved")  # empty, so that a full disk takes it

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

    def records_in(self, view: str, folder: bytes) -> dict[bytes, bytes]:
        query = "SELECT name, record FROM entries WHERE view = ? AND folder = ?"
        return self._sound(self.db.execute(query, (VIEWS.index(view), folder)))

    def records(self, view: str) -> dict[bytes, bytes]:
        rows = self.db.execute("SELECT folder, name, record FROM entries WHERE view = ?", (VIEWS.index(view),))
        return self._sound((folder + b"/" + name if name else b"", record) for folder, name, record in rows)

    def told(self) -> dict[bytes, bytes]:
        return dict(self.db.execute("SELECT subject, change FROM told"))

    def waiting(self) -> Iterator[Report]:
        """Those that are in the outbox now."""
        for (key,) in self.db.execute("SELECT key FROM outbox ORDER BY position").fetchall():
            (violations,) = self.db.execute("SELECT violations FROM outbox WHERE key = ?", (key,)).fetchone()
            with self.decoding():
                report = Report(key, list(json.loads(violations)))
            yield report

    def adopt(self, updates: Sequence[Update], reports: Sequence[Report], told: Mapping[bytes, bytes]) -> None:
        def write() -> None:
            self.write_entries(updates)
            self.db.executemany("INSERT OR REPLACE INTO told VALUES (?, ?)", told.items())
            self.enqueue(reports)
            self._set("last_key", self.last_key)

        self.last_key = reports[-1].key if reports else self.last_key
        self.transaction(write)

    def replace_reports(self, keys: Iterable[str], by: Sequence[Report] = ()) -> None:
        def write() -> None:
            self.db.executemany("DELETE FROM outbox WHERE key = ?", ((key,) for key in keys))
            self.enqueue(by)

        self.transaction(write)

    def remember(
        self, memory: WatchSettings, *, erase: Iterable[tuple[str, bytes, Callable[[bytes], bool]]] = ()
    ) -> None:
        """`erase` has views and tops, each with a test of which paths there are to go."""

        def write() -> None:
            self._set("memory", json.dumps(vars(memory)))
            for view, top, goes in erase:
                self.db.create_function("goes", 2, lambda *parts, goes=goes: goes(b"/".join(parts)))
                self.db.execute(
                    "DELETE FROM entries WHERE view = ?"
                    " AND (folder = ? AND name = ? OR folder = ? OR folder >= ? AND folder < ?) AND goes(folder, name)",
                    (*_key(view, top), top, top + b"/", top + b"0"),  # "0" is the byte after "/"
                )

        self.transaction(write)

    def end_scan(self, memory: WatchSettings) -> None:
        self.remember(memory)
        if self.db.execute("SELECT 1 FROM told").fetchone():
            self.transaction(lambda: self.db.execute("DELETE FROM told"))
        if not self.failure:
            with suppress(OSError):
                self._unsaved_note.unlink()

    def transaction(self, write: Callable[[], object]) -> None:
        if self.failure:
            return
        try:
            with self.db:
                write()
        except sqlite3.OperationalError as error:
            self.failure = str(error)

    def write_entries(self, updates: Sequence[Update]) -> None:
        kept = ((*_key(view, path), record) for view, path, record in updates if record)
        gone = (_key(view, path) for view, path, record in updates if not record)
        self.db.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", kept)
        self.db.executemany("DELETE FROM entries WHERE view = ? AND folder = ? AND name = ?", gone)

    @contextmanager
    def decoding(self) -> Iterator[None]:
        try:
            yield
        except _UNSOUND:
            raise _damaged(self.path) from None

    def _set(self, name: str, value: str) -> None:
        if self.facts[name] != value:
            self.db.execute("UPDATE facts SET value = ? WHERE name = ?", (value, name))
            self.facts[name] = value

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
def opened(path: Path) -> Iterator[Baseline]:
    """A damaged baseline is never started afresh by itself: that would adopt whatever has been changed."""
    with ExitStack() as stack:
        _lock(path, stack)
        try:
            try:
                baseline = _open(path, stack)
            except _UNSOUND:
                raise _damaged(path) from None
            yield baseline
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
                raise CommandError(f"{path} cannot be opened: {error}") from None
            raise _damaged(path) from None


def _lock(path: Path, stack: ExitStack) -> None:
    """Only we can open the lock, since anyone who could would be able to hold it."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(path.with_name(f".{path.name}.lock"), os.O_RDONLY | os.O_CREAT | os.O_NONBLOCK, 0o600)
    except OSError:  # the disk is full or read-only, and that must not keep a change from being reported
        return
    stack.callback(os.close, lock)
    with suppress(OSError):
        if os.fstat(lock).st_mode & 0o077:
            os.fchmod(lock, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise CommandError(f"another scan is using {path}; wait for it") from None


def _open(path: Path, stack: ExitStack) -> Baseline:
    start = None
    with suppress(FileNotFoundError), path.open("rb") as file:
        start = file.read(len(_MAGIC))
    if start != _MAGIC:
        draft = stack.enter_context(closing(sqlite3.connect(":memory:")))
        _fill(path, draft, None if start is None else read_json(path.absolute(), _MAX_FIRST_FORMAT_BYTES) or {})
        try:
            _save_as(path.resolve(), draft)
        except (OSError, sqlite3.OperationalError) as error:
            return Baseline(path, draft, failure=getattr(error, "strerror", None) or str(error))
    db = stack.enter_context(closing(sqlite3.connect(path.absolute())))
    baseline = Baseline(path, db)
    ((pages,),), ((page_size,),) = db.execute("PRAGMA page_count"), db.execute("PRAGMA page_size")
    if path.stat().st_size < pages * page_size:  # SQLite would read the missing end as zeros
        raise _damaged(path)
    return baseline


def _fill(path: Path, db: sqlite3.Connection, first_format: dict[str, Any] | None) -> None:
    db.executescript(_SCHEMA)
    facts = {"format": FORMAT, "memory": json.dumps(vars(WatchSettings())), "last_key": os.urandom(16).hex()}
    if first_format is not None:  # if it cannot be saved, the next scan must come to the same keys
        facts["last_key"] = str(path.stat().st_mtime_ns)
    with db:
        db.executemany("INSERT INTO facts VALUES (?, ?)", facts.items())
    if first_format is not None:
        from tamperline_agent.scan.first_format import take_over

        take_over(first_format, Baseline(path, db))


def _save_as(path: Path, db: sqlite3.Connection) -> None:
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    os.close(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
    try:
        with closing(sqlite3.connect(draft)) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            db.backup(copy)
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        path.with_name(f"{path.name}-journal").unlink(missing_ok=True)  # of a baseline that was deleted
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def _key(view: str, path: bytes) -> tuple[int, bytes, bytes]:
    folder, _, name = path.rpartition(b"/")
    return VIEWS.index(view), folder, name


def _damaged(path: Path) -> CommandError:
    advice = "restore it, or check the files yourself and then delete it"
    return CommandError(f"{path} is damaged or is no baseline; {advice}")

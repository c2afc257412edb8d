"""The baseline's file: locking it, and putting a new one in its place."""

import fcntl
import os
import sqlite3
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from tamperline_client.files import sync_folder
from tamperline_terminal.errors import CommandError

Stamp = tuple[int, int, int] | None


def stamp(path: Path) -> Stamp:
    """It differs once the file has been written to, replaced or deleted."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


def lock(path: Path, stack: ExitStack) -> None:
    _lock(path, "lock", stack, f"another scan is using {path}; wait for it")


def lock_out_watch(path: Path, stack: ExitStack) -> None:
    """A watch holds this for all its life, and the other lock only while it has the baseline open."""
    advice = "wait for a scan, or send a watch SIGHUP to make it scan in full"
    _lock(path, "watching", stack, f"another scan is using {path}, or a watch is; {advice}")


def _lock(path: Path, ending: str, stack: ExitStack, refusal: str) -> None:
    """Only we can open the lock, since anyone who could would be able to hold it."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = os.open(path.with_name(f".{path.name}.{ending}"), os.O_RDONLY | os.O_CREAT | os.O_NONBLOCK, 0o600)
    except OSError:  # the disk is full or read-only, and that must not keep a change from being reported
        return
    stack.callback(os.close, file)
    with suppress(OSError):
        if os.fstat(file).st_mode & 0o077:
            os.fchmod(file, 0o600)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise CommandError(refusal) from None


def save_as(path: Path, db: sqlite3.Connection) -> None:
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

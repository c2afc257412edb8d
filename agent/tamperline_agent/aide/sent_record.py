"""How far each report has been sent, kept for longer than the 24 hours for which the service remembers a batch.

A folder for each service and node, with a small file for each report. Trouble with it never keeps a change back.
"""

import fcntl
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from tamperline_client.files import write_private
from tamperline_terminal import state
from tamperline_terminal.decoding import read_json
from tamperline_terminal.output import warn

KEPT_REPORTS = 400


class Position(NamedTuple):
    done: int = 0  # so many violations have been accepted or spooled
    max_bytes: int | None = None  # with which the next batch was cut, if that may have left already


class SentRecord:
    def __init__(self, file: Path) -> None:
        self.file, self._has_warned = file, False

    def load(self, total: int) -> Position:
        try:
            position = Position(**read_json(self.file))
        except (FileNotFoundError, NotADirectoryError):
            return Position()
        except OSError as error:
            self.warn(error.strerror)
            return Position()
        except (ValueError, TypeError):
            position = Position(-1)
        if type(position.done) is int and 0 <= position.done <= total and isinstance(position.max_bytes, int | None):
            return position
        self.warn("it is damaged")
        return Position()

    def save(self, position: Position) -> None:
        try:
            write_private(self.file, json.dumps(position._asdict()))
        except OSError as error:
            self.warn(error.strerror)

    def warn(self, why: str | None) -> None:
        if not self._has_warned:
            warn(f"cannot use {self.file}: {why}; only for 24 hours does the service itself know a report that it has")
        self._has_warned = True


def folder_for(service: str, node_id: str) -> Path:
    return state.state_file("aide") / f"{node_id}-{hashlib.sha256(service.encode()).hexdigest()[:16]}"


@contextmanager
def opened(folder: Path, report_id: str) -> Iterator[SentRecord]:
    """Waits for any other command that is sending a report of this node."""
    record = SentRecord(folder / f"{report_id}.json")
    with ExitStack() as stack:
        try:
            for each in (folder.parent.parent, folder.parent, folder):
                each.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            others = sorted((file.stat().st_mtime_ns, file) for file in folder.iterdir() if file != record.file)
            for _, file in others[: max(0, len(others) - KEPT_REPORTS + 1)]:
                file.unlink()
        except OSError as error:
            record.warn(error.strerror)
        yield record

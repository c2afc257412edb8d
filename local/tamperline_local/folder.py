"""The stack's data folder: its lock, its secrets and `stack.json`."""

import fcntl
import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tamperline_client.files import write_private
from tamperline_terminal.errors import CommandError


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self.stack_file = self.path / "stack.json"
        self.logs = self.path / "logs"
        self.postgres = self.path / "postgres"
        self.secrets = self.path / "secrets"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only stack here. The kernel drops the lock with the process, so it is never stale."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = (self.path / "stack.lock").open("a")
        except OSError as error:
            raise CommandError(f"cannot use {self.path} as the data folder: {error.strerror}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CommandError(
                    f"a stack is already running in {self.path}; stop it or pass another --data-dir"
                ) from None
            self.logs.mkdir(mode=0o700, exist_ok=True)
            self.secrets.mkdir(mode=0o700, exist_ok=True)
            self.stack_file.unlink(missing_ok=True)  # its presence means "ready"
            try:
                yield
            finally:
                self.stack_file.unlink(missing_ok=True)

    def secret(self, name: str, make: Callable[[], str] = lambda: secrets.token_hex(32)) -> str:
        """Made on first use and kept for the folder's life."""
        path = self.secrets / name
        if not path.exists():
            write_private(path, make())
        return path.read_text()

    def write_stack_file(self, facts: dict[str, Any]) -> None:
        write_private(self.stack_file, json.dumps(facts, indent=2) + "\n")

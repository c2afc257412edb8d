"""The calls for keys that are under way, noted in a file. It holds what is needed to repeat them, and no key."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from tamperline_cli.nodes.importing.key_file import KeyFile
from tamperline_client.files import write_private
from tamperline_terminal import state
from tamperline_terminal.decoding import MIB, read_json


@dataclass(frozen=True)
class Batch:
    idempotency_key: str
    domain_id: str
    lines: dict[str, int]  # by node, in the call's order: how many keys of that node the file had before
    caller: str
    time: float


class PendingKeys:
    def __init__(self, file: KeyFile) -> None:
        self._path = _beside(file.path) if file.is_own else state.state_file("pending-keys.json")
        self.batches: list[Batch] = []
        # Calls for one key, by node: the idempotency key, and the lines as above. Release 0.1.0 noted only these.
        self.singles: dict[str, tuple[str, int]] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):
            noted = read_json(self._path, 64 * MIB)
            self.batches = [Batch(**each) for each in noted.pop("batches", ())]
            self.singles = {node: (key, lines) for node, (key, lines) in noted.items() if file.lines[node] <= lines}
        self.save()

    def save(self) -> None:
        if self.batches or self.singles:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_private(self._path, json.dumps({"batches": [asdict(each) for each in self.batches], **self.singles}))
        elif self._path.exists():
            self._path.unlink()


def _beside(path: Path) -> Path:
    """Beside the keys, where it outlasts a container; or else among the command's own files."""
    path = path.resolve()
    name = f".{path.name}.pending"
    return path.with_name(name) if os.access(path.parent, os.W_OK) else state.state_file(name)

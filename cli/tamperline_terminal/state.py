"""The state folder, where the programs keep their files; and the files of a local stack."""

import fcntl
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from tamperline_client.files import write_private
from tamperline_terminal.decoding import MIB, read_json

DATA_DIR = Path(".tamperline")
_MAX_BYTES = 128 * MIB  # the longest listing is remembered whole


def state_file(name: str) -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or _home() / ".local" / "state", "tamperline", name)


def _home() -> Path:
    try:
        return Path.home()
    except RuntimeError:  # a container's user may have none, and most commands keep nothing
        return Path("/nonexistent")


def save(name: str, value: object) -> None:
    state_file(name).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_private(state_file(name), json.dumps(value))


def load(name: str) -> dict[str, Any]:
    """A damaged file counts as none."""
    with suppress(OSError, ValueError, TypeError):
        return dict(read_json(state_file(name), _MAX_BYTES))
    return {}


def are_texts(stored: object, *names: str) -> bool:
    return isinstance(stored, dict) and all(isinstance(stored.get(name), str) for name in names)


def spool_file() -> Path:
    return Path(os.environ.get("TAMPERLINE_SPOOL") or state_file("spool.ndjson"))


def stack_folders() -> list[Path]:
    """The one that is named; or else those here and above, and that of the last `tamperline up`."""
    if named := os.environ.get("TAMPERLINE_DATA_DIR"):
        return [Path(named)]
    last = load("stack.json").get("data_dir")
    candidates = [Path(last)] if last and isinstance(last, str) else []
    with suppress(FileNotFoundError):  # the current folder may have been deleted
        candidates[:0] = [folder / DATA_DIR for folder in (Path.cwd(), *Path.cwd().parents)]
    return [folder for folder in candidates if _is_owned_by_user(folder / "stack.lock")]


def running_stack() -> dict[str, str]:
    """Its stack.json, or nothing."""
    for folder in stack_folders():
        # A killed stack leaves the file behind, but not the lock.
        with suppress(OSError, ValueError, TypeError):
            facts = dict(read_json(folder / "stack.json"))
            with (folder / "stack.lock").open() as lock:
                try:
                    fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return facts if are_texts(facts, "url", "admin_token") else {}
    return {}


def _is_owned_by_user(path: Path) -> bool:
    """A folder that someone else put above ours must not be able to draw our calls to itself."""
    try:
        return path.stat().st_uid == os.geteuid()
    except (OSError, ValueError):
        return False

"""Telling a machine from its clones, which have the same files."""

import socket
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

Marks = dict[str, str]
# The first is made at a clone's first boot. The second is the hypervisor's, and only root can read it.
IDS = (Path("/etc/machine-id"), Path("/sys/class/dmi/id/product_uuid"))
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def boot() -> str:
    """What tells this boot from the next, or nothing if it can't be read."""
    with suppress(OSError):
        return BOOT_ID.read_text("ascii").strip()
    return ""


def lasting_marks() -> Marks:
    """Those that survive a new name or a move of our files."""
    marks = {}
    for path in IDS:
        with suppress(OSError), path.open("rb") as file:
            marks[path.name] = sha256(file.read(64).strip()).hexdigest()
    return marks


def all_marks(folder: Path) -> Marks:
    return lasting_marks() | {"host": socket.gethostname(), "folder": str(folder.stat().st_ino)}


def differ(noted: Mapping[str, object], now: Marks) -> bool:
    """A mark that could be read only on one side says nothing."""
    return any(noted.get(name, value) != value for name, value in now.items())

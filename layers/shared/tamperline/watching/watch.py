"""A watched path, and the limits of a scan."""

import re
from typing import NamedTuple

# The ways to watch a path. The baseline keeps apart what each has seen. All but PATH follow links.
BINARY, HOOK, HOST_KEY, PATH = VIEWS = ("binary_checksum", "hook_checksum", "ssh_host_key", "path")
MOST_WORKERS = 64
SIZES = ("max_file_size", "max_total_size")  # the limits that decide what is hashed
_UNITS = ("", "K", "M", "G", "T")


class Watch(NamedTuple):
    view: str
    path: str
    exclude: tuple[str, ...] = ()

    @property
    def key(self) -> tuple[str, str]:
        return self.view, self.path


class Limits(NamedTuple):
    max_file_size: int = 2 << 30
    max_total_size: int = 16 << 30  # of the large files that users other than root could have made
    workers: int | None = None


def raw(name: str) -> bytes:
    """A path as the walk holds it. The root is empty, so that every other is its folder, a slash and a name."""
    return name.encode("utf-8", "surrogateescape").rstrip(b"/")


def size(text: str) -> int:
    """Raises ValueError, which says what would do."""
    match = re.fullmatch(r"([0-9]{1,18}) ?(?:([KMGT])(?:iB)?)?", text.strip())
    if not match or not int(match[1]):
        raise ValueError("a size above zero, such as 4096, 500M or 2G")
    return int(match[1]) << 10 * _UNITS.index(match[2] or "")

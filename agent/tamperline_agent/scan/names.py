"""A file's name in reports and in the baseline: its bytes read as UTF-8, whatever the locale."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def name_of(path: str | Path) -> str:
    return _decoded(os.fsencode(path))


def absolute_name(path: str | Path) -> str:
    """Links stay unresolved, so that bending one is a change."""
    return "/" + name_of(os.path.abspath(path)).lstrip("/")  # noqa: PTH100


def path_of(name: str) -> Path:
    return Path(os.fsdecode(name.encode("utf-8", "surrogateescape")))


def real_path(path: Path) -> bytes:
    return os.fsencode(os.path.realpath(path)).rstrip(b"/")


def text(path: bytes) -> str:
    return _decoded(path) or "/"


def is_within(path: bytes, top: bytes) -> bool:
    return path == top or path.startswith(top + b"/")


def inside(path: bytes, root: bytes) -> bytes | None:
    """A real path as it is seen from inside the root, if it is below that."""
    return path[len(root) :] if path.startswith(root + b"/") else None


def folders_above(paths: Iterable[str]) -> set[str]:
    """Without the root."""
    folders = set()
    for path in paths:
        folder = path
        while (folder := folder.rpartition("/")[0]) and folder not in folders:
            folders.add(folder)
    return folders


def from_unknown_locale(name: str) -> str:
    """Release 0.1.0 stored names as its locale read them, and not which locale that was. The disk tells."""
    if name.isascii():
        return name
    readings = []
    for encoding in (sys.getfilesystemencoding(), "utf-8", "latin-1"):
        with suppress(UnicodeError):
            readings.append(name.encode(encoding, "surrogateescape"))
    # The present locale comes first. A file that is gone goes by its folders, and then by what looks like UTF-8.
    best = next(filter(os.path.lexists, readings), None) or max(
        readings, key=lambda each: (_existing_parents(each), _is_utf8(each), -len(each)), default=None
    )
    return name if best is None else _decoded(best)


def _existing_parents(path: bytes) -> int:
    return sum(map(os.path.lexists, Path(os.fsdecode(path)).parents))


def _is_utf8(path: bytes) -> bool:
    return path.decode(errors="replace").encode() == path


def _decoded(path: bytes) -> str:
    return path.decode("utf-8", "surrogateescape")

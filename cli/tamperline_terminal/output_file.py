"""Where data goes when the user names a file for it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tamperline_client.files import replacing

_STDOUT, _STDERR = 1, 2
_MAX_LINKS = 40


def inherited_descriptor(path: Path) -> int | None:
    """The open file that the path stands for, as `-` and /dev/fd/3 do. Opening it anew would undo the shell's `>>`."""
    if str(path) == "-":
        return _STDOUT
    with suppress(OSError):
        step = path
        for _ in range(_MAX_LINKS):
            if step.name.isdecimal() and step.parent.samefile("/dev/fd"):
                return int(step.name)
            step = step.parent / step.readlink()
    for descriptor in (_STDOUT, _STDERR):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def is_stdout(path: Path) -> bool:
    return inherited_descriptor(path) == _STDOUT


def is_inherited(path: Path) -> bool:
    """If so, a message about the data could end up among it."""
    return inherited_descriptor(path) is not None


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A file of its own is written whole or not at all. One that the shell opened is written on from where it is."""
    descriptor = inherited_descriptor(path)
    if descriptor == _STDOUT:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with replacing(path) if descriptor is None else os.fdopen(descriptor, "wb", closefd=False) as file:
            yield file

"""Reading a file or standard input: the limits that every reader shares, and turning bytes into text."""

import json
import resource
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

from tamperline_terminal.errors import CommandError

MIB = 1 << 20
MAX_MEMORY = 900 * MIB  # with the command itself, under 1 GiB
MAX_DEPTH = 100
MAX_JSON_VALUES = 20_000_000


class PastLimit(Exception):
    """Goes on from the file's name, as in `is larger than 1 MiB`. `within_limits` puts that name before it."""


@contextmanager
def within_limits(label: object) -> Iterator[None]:
    """Whatever a parser makes of a file in here, it ends in a message before it exhausts the memory or the stack."""
    try:
        with _memory_capped():
            yield
    except PastLimit as limit:
        raise CommandError(f"{label} {limit}, which is the limit") from None
    except MemoryError:
        raise CommandError(
            f"{label} takes more memory to read than is free, or than the limit of {MAX_MEMORY // MIB} MiB"
        ) from None
    except RecursionError:
        raise CommandError(f"{label} is nested more than {MAX_DEPTH} levels deep, which is the limit") from None


@contextmanager
def _memory_capped() -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError, ValueError):  # only Linux tells what is in use, and holds a process to this limit
            in_use = int(Path("/proc/self/statm").read_bytes().split()[5]) * resource.getpagesize()
            soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
            is_lower = soft == resource.RLIM_INFINITY or soft > in_use + MAX_MEMORY
            if is_lower and threading.current_thread() is threading.main_thread():  # two could restore each other's
                resource.setrlimit(resource.RLIMIT_DATA, (in_use + MAX_MEMORY, hard))
                stack.callback(resource.setrlimit, resource.RLIMIT_DATA, (soft, hard))
        yield


def at_most(count: int, most: int, things: str) -> None:
    if count > most:
        raise PastLimit(f"has more than {most:,} {things}")


def label_of(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def open_input(path: Path) -> BufferedReader:
    """`-` is standard input."""
    return open(0, "rb", closefd=False) if str(path) == "-" else path.open("rb")


def read_rest(file: IO[bytes], most: int, start: bytes = b"") -> bytearray:
    """`start` is what has been read from it already."""
    raw = bytearray(start)
    while chunk := file.read(MIB):
        raw += chunk
        if len(raw) > most:
            raise PastLimit(f"is larger than {most // MIB} MiB")
    return raw


def read_bytes(path: Path, most: int = MIB) -> bytes:
    with within_limits(label_of(path)), open_input(path) as file:
        return bytes(read_rest(file, most))


def read_text(path: Path, *, most: int = MIB) -> str:
    try:
        return decode(read_bytes(path, most))
    except UnicodeDecodeError as error:
        raise CommandError(f"{label_of(path)}, {undecodable(error)}") from None


def read_json(path: Path, most: int = MIB) -> Any:
    """For a file that the command wrote itself. Raises ValueError if it is damaged, as one past a limit is too."""
    try:
        with within_limits(path):
            return json.loads(checked_json(decode(read_bytes(path, most))))
    except CommandError as error:
        raise ValueError(str(error)) from None


def checked_json(text: str) -> str:
    """A value takes far more memory than text. Each but the first comes after one of these marks."""
    at_most(sum(map(text.count, ",[{")), MAX_JSON_VALUES, "JSON values")
    return text


def too_long_a_number() -> PastLimit:
    """What a parser's plain ValueError means."""
    return PastLimit(f"has a number of more than {sys.get_int_max_str_digits():,} digits")


def decode(raw: bytes | bytearray, errors: str = "strict", *, encoding: str | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32, as the standard library tells them apart. A legacy code page is never guessed."""
    return raw.decode(encoding or json.detect_encoding(raw), errors).lstrip("\ufeff")


def undecodable(error: UnicodeDecodeError) -> str:
    line = error.object.count(b"\n", 0, error.start) + 1
    return f"line {line}: not {error.encoding.upper()}; save it as UTF-8"

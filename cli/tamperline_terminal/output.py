"""Writing to the user's terminal. What agents and other people wrote is only ever shown, never obeyed."""

import errno
import json
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from importlib.util import find_spec
from typing import Any, TypeVar

from tamperline.times import SECONDS_IN
from tamperline_client import clock
from tamperline_terminal.errors import CommandError

R = TypeVar("R")
Columns = Mapping[str, Callable[[R], object]]
_MOST_LISTED = 20
_INVISIBLE = ("Cc", "Cf", "Cs", "Zl", "Zp")


def prepare_streams() -> None:
    """Data is UTF-8 whatever the locale. Only a terminal gets the locale's encoding, which is what it can show."""
    # A stream that was closed is None. Writing data to it must fail, and messages have nowhere to go.
    sys.stdin = sys.stdin or os.fdopen(os.open(os.devnull, os.O_RDONLY))
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    sys.stderr = sys.stderr or os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in (sys.stdout, sys.stderr):
        encoding = "utf-8" if stream is sys.stdout and not stream.isatty() else None
        stream.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]


def require_stdout(consequence: str) -> None:
    """Before a secret is made that is shown only once. `consequence` ends the message, as in "no key was issued"."""
    try:
        _probe_stdout()
    except OSError as error:
        raise CommandError(f"standard output cannot be written: {error.strerror}; {consequence}") from None


def _probe_stdout() -> None:
    """Raises OSError if it is plain already that nothing can be printed."""
    import select

    try:
        descriptor = sys.stdout.fileno()
    except ValueError:  # not a file of the system's
        return
    os.write(descriptor, b"")
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT)
    if any(events & (select.POLLERR | select.POLLHUP) for _, events in poll.poll(0)):
        raise OSError(errno.EPIPE, os.strerror(errno.EPIPE))


def escaped(value: object) -> str:
    """One line, in which control and direction characters stand as their escapes."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) in _INVISIBLE else each for each in text)


def say(line: str = "") -> None:
    """Our own words, at once, also into a pipe. Pass anyone else's through `escaped`."""
    sys.stdout.write(line + "\n")
    sys.stdout.flush()


def warn(line: str, details: Iterable[str] = ()) -> None:
    sys.stderr.write(f"tamperline: {escaped(line)}\n" + "".join(f"  {escaped(each)}\n" for each in details))


def show(value: Mapping[str, Any], *, as_json: bool) -> None:
    if as_json:
        say(json.dumps(value, indent=2))
        return
    width = max(map(len, value), default=0)
    for name, member in value.items():
        say(f"{escaped(name):<{width}}  {escaped(member if isinstance(member, str) else json.dumps(member))}")


def show_rows(
    rows: Iterable[R],
    columns: Columns[R],
    *,
    as_json: bool,
    none: str,
    terminal: Columns[R] | None = None,
    narrow: Columns[R] | None = None,
    narrowest: Columns[R] | None = None,
) -> None:
    """A table on a terminal; in a pipe, tab-separated lines without a header; or one JSON array.

    Scripts rely on the order of `columns`. People get those of `terminal` instead, if it is given, or those of
    `narrow` and then `narrowest` where that does not fit. A column folds to fit the terminal if its heading is in
    `table.FREE_TEXT`.
    """
    if as_json:
        say(json.dumps(list(rows), indent=2))
        return
    if not sys.stdout.isatty():
        sys.stdout.writelines("\t".join(_cells(row, columns)) + "\n" for row in rows)
        return
    import shutil

    from tamperline_terminal import table  # loads rich, which only a terminal needs

    rows, width = list(rows), shutil.get_terminal_size((table.USUAL_WIDTH, 0)).columns
    for layout in filter(None, (terminal or columns, narrow, narrowest)):
        cells = [[_as_shown(cell) for cell in _cells(row, layout)] for row in rows]
        if table.fits(list(layout), cells, width):
            break
    say("\n".join(table.lines(list(layout), cells, width)) if cells else none)


def _cells(row: R, columns: Columns[R]) -> list[str]:
    return [escaped("" if (cell := get(row)) is None else cell) for get in columns.values()]


def _as_shown(text: str) -> str:
    """What the terminal's encoding lacks becomes an escape, which is wider."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def short_time(time: str | None) -> str | None:
    """To the second, for tables."""
    return time and time[:19] + "Z"


def brief_time(time: str) -> str:
    """In UTC, to the minute; in another year than this, to the day."""
    parsed = datetime.fromisoformat(time)
    return f"{parsed:%b %d %H:%M}" if parsed.year == clock.now().year else f"{parsed:%Y-%m-%d}"


def counted(number: int, one: str, several: str) -> str:
    return f"{number} {one if number == 1 else several}"


def some(lines: list[str]) -> list[str]:
    """As many as anyone reads below a message."""
    more = len(lines) - _MOST_LISTED
    return lines[:_MOST_LISTED] + ([f"and {more} more"] if more > 0 else [])


def ago(time: str) -> str:
    """Such as `5m ago`, rounded down, for a table with no room for the time."""
    seconds = max(0, int((clock.now() - datetime.fromisoformat(time)).total_seconds()))
    unit = next((unit for unit in "dhm" if seconds >= 2 * SECONDS_IN[unit]), "s")
    return f"{seconds // SECONDS_IN[unit]}{unit} ago"


@contextmanager
def progress(what: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal's standard error. Yields a function that takes how many are done."""
    if not sys.stderr.isatty() or not find_spec("rich"):  # the agent's package does without it
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn(what), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done: bar.update(task, completed=done)


def with_progress(items: Iterable[R], what: str, total: int | None = None) -> Iterator[R]:
    with progress(what, total) as done:
        for number, item in enumerate(items, 1):
            yield item
            done(number)

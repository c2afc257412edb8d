"""Options that several of the operator's commands share, and what those options do."""

import sys
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import Annotated, TypeVar

import typer

from tamperline.times import parse_time
from tamperline_cli import session
from tamperline_client import days
from tamperline_terminal import durations
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import warn

Domain = Annotated[str | None, typer.Option("--domain", "-d", metavar="SLUG|ID", help="A Domain.")]
Limit = Annotated[int, typer.Option("--limit", "-L", min=0, help="At most so many; 0 for all.")]
Reason = Annotated[str, typer.Option("--reason", "-r", help="Why. It is kept for good, so name nobody.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]

R = TypeVar("R")


def limited(rows: Iterable[R], limit: int) -> Iterator[R]:
    """Says so if there is more, so that a cut list is never taken for the whole."""
    remaining = iter(rows)
    yield from islice(remaining, limit or None)
    if limit and next(remaining, None) is not None:
        warn(f"showing the first {limit}; pass --limit 0 for all")


def or_else(rows: Iterable[R], if_none: Callable[[], object]) -> Iterator[R]:
    is_empty = True
    for row in rows:
        is_empty = False
        yield row
    if is_empty:
        if_none()


def instant(option: str, text: str, *, is_end: bool = False, now: Callable[[], datetime] | None = None) -> datetime:
    """A time; a date, which is that day in UTC; or an age, such as 2h, which is that long ago by the service's clock.

    An end includes the whole day, or the second that a table shows.
    """
    if (seconds := durations.parse(text.strip().removesuffix(" ago"))) is not None:
        present = (now or session.service_time)()
        return present - timedelta(seconds=min(seconds, present.timestamp()))  # nothing is older than 1970
    parsed = parse_time((days.last_instant if is_end else days.first_instant)(text.strip()) or "")
    if parsed is None:
        forms = "a date such as 2026-01-31, a time such as 2026-01-31T12:00:00Z, or an age such as 30m, 2h or 7d"
        raise CommandError(f"{option} {text} is not {forms}", Exit.UNCLEAR)
    return parsed.replace(microsecond=999_999) if is_end and "." not in text else parsed


def confirm(
    question: str,
    *,
    yes: bool = False,
    in_a_script: str = "this cannot be undone; pass --yes to go ahead",
    if_declined: str = "nothing was changed",
) -> None:
    if yes:
        return
    if not sys.stdin.isatty():
        raise CommandError(in_a_script, Exit.UNCLEAR)
    if not typer.confirm(question, err=True):
        raise CommandError(if_declined)

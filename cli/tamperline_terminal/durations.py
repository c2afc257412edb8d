"""Lengths of time, as people type them."""

import re

from tamperline.times import SECONDS_IN, format_duration
from tamperline_terminal.errors import CommandError, Exit

_PART = r"([0-9]{1,9}) ?(w|d|h|min|m|s) ?"


def parse(text: str) -> int | None:
    """In seconds. A bare number is none: it could mean seconds as well as minutes or hours."""
    typed = text.strip()
    if not re.fullmatch(f"(?:{_PART})+", typed):
        return None
    return sum(int(number) * SECONDS_IN[unit[0]] for number, unit in re.findall(_PART, typed))


def seconds(option: str, text: str, *, least: int, most: int) -> int:
    total = parse(text)
    if total is None:
        raise CommandError(f"{option} {text} is not a length of time such as 90s, 5m, 1h30m or 7d", Exit.UNCLEAR)
    if not least <= total <= most:
        raise CommandError(f"{option} must be from {format_duration(least)} to {format_duration(most)}", Exit.UNCLEAR)
    return total

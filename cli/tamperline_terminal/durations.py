"""Lengths of time, as people type them."""

import re

from tamperline_terminal.errors import CommandError, Exit

SECONDS_IN = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}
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
        raise CommandError(f"{option} must be from {spelled(least)} to {spelled(most)}", Exit.UNCLEAR)
    return total


def spelled(total: int) -> str:
    parts = []
    for unit in "dhms":
        number, total = divmod(total, SECONDS_IN[unit])
        parts += [f"{number}{unit}"] if number else []
    return "".join(parts) or "0s"

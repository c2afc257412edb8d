"""Instants as the API and the hashed formats spell them."""

import re
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

_RFC_3339 = re.compile(r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d):(\d\d)(\.\d+)?([Zz]|[-+ ]\d\d:[0-5]\d)", re.ASCII)

Clock = Callable[[], float]  # tells the seconds that are left for a piece of work
SECONDS_IN = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}


def now() -> datetime:
    return datetime.now(UTC)


def countdown(seconds: float) -> Clock:
    ends = time.monotonic() + seconds
    return lambda: ends - time.monotonic()


def format_time(instant: datetime) -> str:
    """UTC with six fractional digits and `Z`. Hashed formats depend on exactly this spelling."""
    return instant.astimezone(UTC).isoformat(timespec="microseconds")[:-6] + "Z"


def looks_like_time(text: str) -> bool:
    """Has the form of RFC 3339, whether or not there is such a day."""
    return _RFC_3339.fullmatch(text) is not None


def parse_time(text: str) -> datetime | None:
    """Read RFC 3339. A space stands for the offset's `+`, which is how an unescaped one arrives in a query."""
    match = _RFC_3339.fullmatch(text)
    if not match:
        return None
    day, minute, second, fraction, offset = match.groups("")
    leap = second == "60"
    try:
        local = datetime.fromisoformat(
            f"{day}T{minute}:{'59' if leap else second}{fraction}{offset.upper().replace(' ', '+')}"
        )
        return local.astimezone(UTC) + timedelta(seconds=leap)
    except (ValueError, OverflowError):
        return None


def format_duration(total: int) -> str:
    """Seconds as people type them, such as 1h30m."""
    parts = []
    for unit in "dhms":
        number, total = divmod(total, SECONDS_IN[unit])
        parts += [f"{number}{unit}"] if number else []
    return "".join(parts) or "0s"

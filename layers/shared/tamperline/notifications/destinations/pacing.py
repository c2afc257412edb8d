"""How often a destination is spoken to.

Each lane is paced by itself, so a flood of ordinary changes delays nothing that is urgent. Every message of the last
hour makes the pause before the next four times as long. What comes up during a pause goes out together at its end.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import StrEnum

MEMORY = timedelta(hours=1)
REMEMBERED = 8  # messages of a lane; more would lengthen no pause


class Lane(StrEnum):
    URGENT = "urgent"  # and silence
    DIGEST = "digest"


_FIRST_AND_LONGEST_PAUSE = {Lane.URGENT: (2, 40), Lane.DIGEST: (10, 600)}


def recent(spoke_at: Sequence[datetime], now: datetime) -> list[datetime]:
    return [at for at in spoke_at if now - MEMORY < at <= now]


def free_at(lane: Lane, spoke_at: Sequence[datetime], now: datetime) -> datetime | None:
    """When the lane may speak again; None if it has been quiet."""
    if not (lately := recent(spoke_at, now)):
        return None
    first, longest = _FIRST_AND_LONGEST_PAUSE[lane]
    return max(lately) + timedelta(seconds=min(first * 4 ** (len(lately) - 1), longest))

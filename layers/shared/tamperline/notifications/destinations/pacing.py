"""How often a destination is sent a message, and how soon one is tried again.

Each lane is paced by itself, so a flood of ordinary changes delays nothing that is urgent. Every message of the last
hour makes the pause before the next four times as long. What comes up during a pause goes out together at its end.
"""

import random
from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import StrEnum

MEMORY = timedelta(hours=1)
REMEMBERED = 8  # messages of a lane; more would lengthen no pause
MAX_BACKOFF_SECONDS = 300


class Lane(StrEnum):
    URGENT = "urgent"  # and silence
    DIGEST = "digest"


_FIRST_AND_LONGEST_PAUSE = {Lane.URGENT: (2, 20), Lane.DIGEST: (10, 600)}


def recent(sent_at: Sequence[datetime], now: datetime) -> list[datetime]:
    return [at for at in sent_at if now - MEMORY < at <= now]


def free_at(lane: Lane, sent_at: Sequence[datetime], now: datetime) -> datetime | None:
    """When the lane may send again; None if it has been quiet."""
    if not (lately := recent(sent_at, now)):
        return None
    first, longest = _FIRST_AND_LONGEST_PAUSE[lane]
    return max(lately) + timedelta(seconds=min(first * 4 ** (len(lately) - 1), longest))


def backoff_seconds(failures: int, retry_after: float | None) -> float:
    """2, 4, 8 ... seconds, a fifth more or less; or longer, if the destination has asked for that."""
    own = min(2.0 ** min(failures, 16), MAX_BACKOFF_SECONDS) * random.uniform(0.8, 1.2)  # noqa: S311
    return max(own, retry_after or 0)

"""Waiting for what the service does by itself."""

import random
import time
from collections.abc import Iterator

from tamperline.times import format_duration

_PAUSE_SECONDS = (0.5, 1.5)  # uneven, so that runs which have met do not meet again


class Deadline:
    """One for all waits, since the service works on the event, the message and the checkpoint side by side."""

    def __init__(self, seconds: int) -> None:
        self.within = f"within {format_duration(seconds)}"
        self._ends = time.monotonic() + seconds

    def polls(self) -> Iterator[None]:
        """At least one, so that a part which has used up the time takes no other down with it."""
        yield
        while (left := self._ends - time.monotonic()) > 0:
            time.sleep(min(random.uniform(*_PAUSE_SECONDS), left))  # noqa: S311
            yield

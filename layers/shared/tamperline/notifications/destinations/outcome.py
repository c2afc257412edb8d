"""What came of sending one message."""

from typing import NamedTuple


class Outcome(NamedTuple):
    error: str | None = None  # None if it was taken. Our own words: nothing of the URL or of the answer's body.
    retry_after: float | None = None  # seconds
    stops: bool = False  # the destination is gone
    refuses_content: bool = False  # it may take another message
    lost_host_texts: bool = False  # it was taken, but only without the hosts' texts

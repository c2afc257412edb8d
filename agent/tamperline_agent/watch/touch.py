"""What the listener hands to a pass: a path that is due for a look."""

from typing import NamedTuple

from tamperline.violations.details import Who

ANY_EVENT = -1


class Glimpse(NamedTuple):
    """What was at a path just after a write. It may be gone again by the time of the look."""

    record: bytes | None  # as in the baseline; None if nothing was there
    content: bytes | None  # of a small file
    who: Who | None
    events: int = ANY_EVENT  # the kinds that led to it


class Touch(NamedTuple):
    path: bytes  # the real one, inside the root
    since: float  # of its first event, by `time.monotonic`
    who: Who | None  # None unless one party made all of it
    is_tree: bool = False  # a folder came or went, so all below it needs a look
    glimpses: tuple[Glimpse, ...] = ()  # in order
    has_unseen_state: bool = False  # it was written again before it could be read
    owner: int = 0  # whose turn it takes; 0 if only root can write there
    events: int = ANY_EVENT  # the kinds that `who` has caused
    writers: frozenset[int] = frozenset()  # under which the listener counts a report of it
    is_last: bool = False  # the watch is ending

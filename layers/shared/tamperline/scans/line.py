"""The head of a node's line of scans: all that the service remembers in order to judge the next record."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tamperline.watching.record import Record


class Tip(NamedTuple):
    """The last record of a line."""

    id: str
    number: int
    at: int  # seconds since 1970, as all times here
    ended: str
    files: int
    inventories: Sequence[str]  # the latest that records have named, newest first; one may never have arrived
    machine: str
    baseline: str
    setup: str
    root: str
    interval_seconds: int | None
    is_live: bool

    def is_home_of(self, record: Record) -> bool:
        return (record.machine, record.baseline) == (self.machine, self.baseline)


class Pin(NamedTuple):
    """The inventory of the last sound record."""

    inventory_id: str
    digest: str
    node_id: str  # whose it is: this node's, or that of one which its host was before


@dataclass
class Line:
    id: str  # the entry with which it began has it too
    began_at: int
    tip: Tip | None = None
    former: Tip | None = None  # the last before the line moved to another machine or path
    taken: list[str] = field(default_factory=list)  # how the latest records' ids begin, to tell a resend
    rivals: dict[str, int] = field(default_factory=dict)  # the last records of displaced lines, and since when
    clone_signs: list[int] = field(default_factory=list)  # when the line was last displaced by another state
    heard_at: int = 0  # when the last new record arrived
    other_at: int = 0  # the time of the last record that was not of the line
    idle_seconds: int = 0  # for which only such records have come
    pin: Pin | None = None
    owed: dict[str, tuple[int, int]] = field(default_factory=dict)  # by verdict: since when, and how often it was told
    told_at: dict[str, int] = field(default_factory=dict)  # by verdict, for those that are raised once a day
    open_days: dict[str, str] = field(default_factory=dict)  # those that no entry vouches for yet, encoded, in base64
    closed_days: int = 0  # the number of its rows in `scan_day`

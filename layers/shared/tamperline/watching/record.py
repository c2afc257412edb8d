"""What the service gives a host to watch, and what the host says of each scan."""

from typing import NamedTuple

from tamperline.watching.watch_list import WatchList

MAX_PER_REQUEST = 200
MAX_REQUEST_BYTES = 2 << 20
NO_STATE = "0" * 64  # of a baseline that has nothing in it


class Policy(NamedTuple):
    """A version of the Domain's policy, with the sections applied that fit one node."""

    version: int  # from 1; 0 stands for the starting policy, or for none if it watches nothing
    watch_list: WatchList
    seal: str = ""  # the service's word that it gave this to that node


class Setup(NamedTuple):
    """What a scan ran under. The service stores each once, and a record names it by its digest."""

    policy_version: int
    policy: WatchList
    local: WatchList
    root: str
    interval_seconds: int | None


class Record(NamedTuple):
    """One scan that ran to its end. The next one stands for a scan that did not."""

    id: str  # 32 random hex digits
    previous: str  # the id of this baseline's record before it, or empty
    finished_at: str  # by the host's clock, which may be wrong
    setup: str
    began: str  # the digest of the baseline's state, from what is really in it
    ended: str
    files: int
    unreadable: int
    changed: int  # reported, or left to the service
    inventory: str  # `scanned_at` of the inventory that has the state `ended`, or empty
    compared_with: str  # the id of the inventory that the service asked it to compare with, if it did so
    machine: str  # a digest of what tells this machine from its clones
    baseline: str  # a digest of the baseline's path

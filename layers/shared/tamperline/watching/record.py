"""What the service gives a host to watch, and what the host says of each scan."""

import json
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple, TypedDict

from tamperline.watching import watch_list
from tamperline.watching.watch_list import WatchList

MAX_PER_REQUEST = 200
MAX_REQUEST_BYTES = 2 << 20
SETUP_FORMAT = "tamperline.setup.v1"
MAX_FALLBACK = 200  # characters
LIVE_SCAN_SECONDS = 86400  # between the full scans of a live watch
NO_STATE = "0" * 64  # of a baseline that has nothing in it
NO_MACHINE = "0" * 64  # of one that nothing tells from others


class Policy(NamedTuple):
    """A version of the Domain's policy, with the sections applied that fit one node."""

    version: int  # from 1; 0 stands for the starting policy, or for none if it watches nothing
    watch_list: WatchList
    seal: str = ""  # the service's word that it gave this to that node


class OwnPath(TypedDict):
    """Where the baseline, the spool or the state folder really is. A scan passes over it, so it could hide any file."""

    path: str
    is_watched: bool  # but for that


class Setup(NamedTuple):
    """What a scan ran under. The service stores each once, and a record names it by its digest."""

    policy_version: int
    policy: WatchList
    local: WatchList
    root: str
    interval_seconds: int | None
    own: Sequence[OwnPath] = ()
    is_live: bool = False  # `watch` hears of every change between its scans
    fallback: str = ""  # why `watch` does not, and scans at each interval

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"policy": self.policy.to_json(), "local": self.local.to_json(), "own": list(self.own)}

    def encode(self) -> bytes:
        return json.dumps({"format": SETUP_FORMAT, **self.to_json()}, separators=(",", ":")).encode()

    @property
    def digest(self) -> str:
        return sha256(self.encode()).hexdigest()


class Record(NamedTuple):
    """One scan that ran to its end. The next one stands for a scan that did not."""

    id: str  # 32 random hex digits
    previous: str  # the id of this baseline's record before it, or empty
    number: int  # among this baseline's records, from 1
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


def carried_over(ended: str) -> str:
    """Where a baseline's first record for another node begins. Back at the earlier node, that is a break."""
    return sha256(f"carried over {ended}".encode()).hexdigest()


def setup_from_json(members: Mapping[str, Any]) -> Setup:
    """It checks nothing."""
    policy, local = watch_list.from_json(members["policy"]), watch_list.from_json(members["local"])
    own = tuple(OwnPath(path=each["path"], is_watched=each["is_watched"]) for each in members["own"])
    how = members.get("interval_seconds"), own, members["is_live"], members["fallback"]
    return Setup(members["policy_version"], policy, local, members["root"], *how)


def request(records: Iterable[Record], setups: Iterable[Setup], policy_seal: str, sent_at: str) -> dict[str, Any]:
    """The members of a request, for `json.dumps`."""
    return {
        "sent_at": sent_at,
        "records": [each._asdict() for each in records],
        "setups": [each.to_json() for each in setups],
        "policy_seal": policy_seal,
    }

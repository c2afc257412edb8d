"""The record of a host's scans: what the host says, what it is to compare with, and what an operator reads."""

from typing import Annotated, NotRequired

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from tamperline.api.answers import Answer, Hash, Int64, Time, Uuid
from tamperline.api.bodies import Body, SentTime, up_to
from tamperline.api.inventories import Digests, SentFileList, SentPackage, Two
from tamperline.api.queries import Query
from tamperline.api.schema import HASH_PATTERN, Checked, one_of
from tamperline.scans import history
from tamperline.text import quoted
from tamperline.watching.record import MAX_FALLBACK, MAX_PER_REQUEST

Digest = Annotated[str, Field(pattern=HASH_PATTERN)]
Count = Annotated[int, Field(ge=0, le=history.MAX_COUNT)]
Size = Annotated[Int64, Field(ge=1)]


class WatchGroup(TypedDict):
    """Each watch is a view (`path`, `binary_checksum`, `hook_checksum` or `ssh_host_key`) and a path."""

    watches: list[Two]
    exclude: list[str]


class WatchLimits(TypedDict, total=False):
    max_file_size: Size
    max_total_size: Size
    workers: Size


class Watched(TypedDict):
    """`lines` has globs of the files whose changed lines are sent. Without it, the default list holds."""

    groups: list[WatchGroup]
    limits: WatchLimits
    lines: NotRequired[list[str]]


class ScanOwnPath(TypedDict):
    """A file or folder of the scan's own, which it passes over, and whether it would be watched otherwise."""

    path: Annotated[str, up_to(4096)]
    is_watched: bool


class ScanSetup(TypedDict):
    """What a scan ran under. Version 0 is the starting policy, or none if it watches nothing.

    With is_live, the host reports changes as they happen. If it is meant to and cannot, fallback says why.
    """

    policy_version: Count
    policy: Watched
    local: Watched
    root: Annotated[str, up_to(4096)]
    interval_seconds: Annotated[int, Field(ge=1, le=366 * 86400)] | None
    own: Annotated[list[ScanOwnPath], Field(max_length=8)]
    is_live: bool
    fallback: Annotated[str, up_to(MAX_FALLBACK)]


class SentScan(Body):
    id: Annotated[str, Field(pattern="^[0-9a-f]{32}$")]
    previous: Annotated[str, Field(pattern="^([0-9a-f]{32})?$")]
    """The id of this baseline's record before it, or empty."""
    number: Count
    """Among this baseline's records, from 1."""
    finished_at: SentTime
    setup: Digest
    began: Digest
    """The digest of the baseline's state."""
    ended: Digest
    files: Count
    unreadable: Count
    changed: Count
    inventory: Annotated[str, up_to(64)]
    """`scanned_at` of the inventory that has the state `ended`, or empty."""
    compared_with: Annotated[str, up_to(64)]
    """The receipt's `compare_with`, if this scan did so. Otherwise empty."""
    machine: Digest
    baseline: Digest
    """A digest of the baseline's path."""


class ScansRequest(Body):
    sent_at: SentTime
    """By the clock that gave each `finished_at`. Only the difference counts."""
    records: Annotated[list[SentScan], Field(min_length=1, max_length=MAX_PER_REQUEST)]
    """Of one baseline, oldest first."""
    setups: Annotated[list[ScanSetup], Field(min_length=1, max_length=MAX_PER_REQUEST)]
    """Those that the records name."""
    policy_seal: Annotated[str, up_to(256)]
    """Of the policy in the last record's setup, or empty."""


class ScansReceipt(Answer):
    accepted_at: Time
    policy_version: int | None = None
    """Of the policy that is due to this node."""
    policy_digest: Hash | None = None
    compare_with: Uuid | None = None
    """An inventory, while the node owes a comparison with it."""


def _position(text: str) -> str:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise ValueError(f"{quoted(text)} is not the `next` of a page")
    return text


class ComparisonQuery(Query):
    start: Annotated[str, Checked(_position, pattern="^[0-9]{1,9}$")] = "0"
    """The `next` of the page before."""
    baseline: str | None = None
    """With `machine`, as in the node's last record: the state of that record, even if no comparison is owed yet."""
    machine: str | None = None


class Comparison(Answer):
    """Only the first page has `installed` and `notes`."""

    inventory_id: Uuid
    installed: list[SentPackage] | None = None
    notes: Digests | None = None
    lists: list[SentFileList]
    next: int | None = None


class Scan(Answer):
    finished_at: Time
    received_on: str
    """The day, in UTC."""
    scans: int
    """More than 1 if it stands for earlier scans too, on a day with very many."""
    outcome: Annotated[str, one_of(history.OUTCOMES, title="ScanOutcome")]
    setup: Hash
    """A key of the page's `setups`."""
    files: int
    unreadable: int
    changed: int
    began: Hash
    ended: Hash


class NodeScans(Answer):
    items: list[Scan]
    setups: dict[str, ScanSetup]
    owes_comparison: bool
    next_cursor: str | None = None

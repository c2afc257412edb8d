"""Violations by incident, and over time."""

from typing import Annotated

from pydantic import Field
from typing_extensions import TypedDict

from tamperline.api.answers import Answer, Base64, Hash, Time, Uuid
from tamperline.api.queries import TimeParameter, choice
from tamperline.api.violations import (
    Change,
    ChangedLines,
    DetailState,
    FileAttributes,
    Incomplete,
    Kind,
    Repeats,
    UrgentReasons,
    ViolationQuery,
)


class GroupQuery(ViolationQuery):
    repeats: Repeats | None = None
    """With fold, findings are counted and selected, each with its own status."""
    order: Annotated[str, choice(["recent", "unusual"])] = "recent"


class TimelineQuery(ViolationQuery):
    max_limit = None

    since: TimeParameter | None = Field(default=None, alias="from")
    """By default, a week before to."""
    until: TimeParameter | None = Field(default=None, alias="to")
    """By default, now."""
    repeats: Repeats | None = None
    """With fold, findings are counted, each when it was last reported."""


class NamedNode(Answer):
    id: Uuid
    name: str | None = None


class ViolationGroup(Answer):
    id: Hash
    domain_id: Uuid
    domain_slug: str | None = None
    kind: Kind
    artifact_id: str
    observed_checksum: Base64 | None = None
    """Left out if its hosts have made the same edit, but their files differ."""
    observed_fingerprint: str | None = None
    """Without padding."""
    change: Change | None = None
    observed_attributes: FileAttributes | None = None
    expected_attributes: FileAttributes | None = None
    same_edit: bool | None = None
    """Its hosts are together by their changed lines, apart from their own names and addresses."""
    lines: ChangedLines | None = None
    """The first few, as one of its hosts has reported them."""
    lines_state: DetailState | None = None
    lines_violation_id: Uuid | None = None
    """Whose lines these are."""
    lines_node: NamedNode | None = None
    count: int
    finding_count: int
    node_count: int
    current_node_count: int
    """How many of these nodes still have this value."""
    nodes: list[NamedNode]
    """Up to five, the most recently seen first."""
    first_seen: Time
    last_seen: Time
    outlier: bool
    """At least three times as many nodes lately reported another value for this artifact."""
    widespread: bool
    """It is the latest value of this artifact on over half of the Domain's nodes, and is not urgent."""
    routine: bool
    """It is widespread, and only new content, a new file or a link's new target."""
    recent_node_count: int
    """Nodes that have reported it, whatever the status and the filters."""
    usual_node_count: int
    """The same count for the artifact's most common value."""
    recurred: bool
    """One of its unresolved findings is not its node's first here."""
    went_back: bool
    """The node of one of its unresolved findings had left this value before."""
    gains_privilege: bool
    """It has a new setuid or setgid bit, or new capabilities."""
    urgent: bool
    urgent_reasons: UrgentReasons
    selection: str
    """Names exactly the rows counted here, for a bulk transition."""


class ViolationGroupList(Answer):
    items: list[ViolationGroup]
    next_cursor: str | None = None
    incomplete: Incomplete | None = None


TimelineBucket = TypedDict("TimelineBucket", {"from": Time, "count": int})  # `from` is no name for an attribute


class Timeline(Answer):
    bucket_seconds: int
    items: list[TimelineBucket]
    incomplete: Incomplete | None = None

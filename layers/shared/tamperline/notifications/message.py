"""A message, before it is put into a destination's format. A plain webhook gets it as it is."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_GROUPS = 25
MAX_NODES_OF_GROUP = 3
MAX_TEXT = 300  # characters of a path or a change; a longer one loses its middle
MAX_BYTES = 17_000  # as JSON, which leaves room for an envelope below the 20 kB of Standard Webhooks

State = Literal["open", "acknowledged", "resolved"]
Topic = Literal["group", "node", "chain", "test"]
NodeNews = Literal["silent", "overdue", "succeeded", "reappeared"]
News = Literal[
    "new",
    "recurred",  # a host that has had it before reports it again
    "spread",  # further hosts report what was decided on, or it is on five times as many
    "reopened",
    "outlier",  # it has turned out to be one, or to be urgent for another reason
    "summary",  # several subjects, each with its own news
    "remaining",  # still open: the last few of a large summary, or what is urgent and has not been acknowledged
    "acknowledged",
    "resolved",
    "superseded",  # each subject of a summary now has another message
    "silent",
    "overdue",
    "returned",  # from either; or was retired or deleted
    "succeeded",  # a new node has taken the place of a silent one
    "reappeared",  # its key was used after it had left, been swept or been succeeded
    "divergence",
    "restored",
    "evidence_deleted",  # with its node
    "policy_narrowed",
    "sent",  # a test
]


def shortened(text: str, most: int) -> str:
    """Without its middle, since a path's end tells as much as its beginning."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Domain(_Part):
    id: str
    slug: str


class Node(_Part):
    id: str
    name: str | None = None  # a node's text
    last_seen_at: str | None = None  # this and the rest only in a message about nodes
    last_scan_at: str | None = None
    gone: Literal["retired", "deleted"] | None = None
    successor_id: str | None = None


class UrgentReason(_Part):
    code: str
    text: str  # our own words


class Group(_Part):
    id: str
    news: News | None = None
    kind: str  # binary, hook or host_key
    artifact_id: str  # a node's text
    change: str
    change_text: str  # such as `content, mode 0755 → 4755 (SETUID)`; it holds a node's text
    verdict: str | None = None  # if it came of holding a host against its packages
    observed_digest: str | None = None  # a checksum in hex, or a fingerprint
    expected_digest: str | None = None  # if all hosts expected the same
    same_edit: bool | None = None  # its hosts are together by their changed lines; their files may differ
    node_count: int
    nodes: list[Node]
    urgent: bool = False
    urgent_reasons: list[UrgentReason] = []
    outlier: bool = False
    gains_privilege: bool = False
    differs_from_approved: bool = False  # an approval in force lists other digests for its path
    usual_node_count: int | None = None  # for an outlier: how many hosts have the artifact's most common value
    is_one_of_many: bool = Field(default=False, exclude=True)  # so a summary need not name it

    @property
    def is_deleted(self) -> bool:
        """None of its violations is left."""
        return self.node_count == 0


class Chain(_Part):
    """What verification found, the lengths of an accepted restore, what a deletion took, or a policy's narrowing."""

    id: str
    cause: str | None = None
    divergent_seq: int | None = None
    expected_hash: str | None = None
    observed_hash: str | None = None
    detail: str | None = None  # it may quote the database
    node_id: str | None = None  # of the host that the divergence is about
    node_name: str | None = None  # a node's text
    length: int | None = None
    agreed_length: int | None = None
    superseded_length: int | None = None
    violations_deleted: int | None = None
    violations_altered: bool | None = None  # they had been tampered with
    node_is_gone: bool | None = None  # false while a deletion goes on in steps
    policy_version: int | None = None
    narrowing: list[str] | None = None  # the first few, the sensitive first; they hold an operator's text
    narrowing_count: int | None = None
    earlier: list["Chain"] | None = None  # other divergences that this message tells of, in brief

    @property
    def nodes(self) -> list[Node]:
        return [Node(id=self.node_id, name=self.node_name)] if self.node_id else []


class Message(_Part):
    id: str  # the same on every attempt
    topic: Topic
    news: News
    occurred_at: str
    key: str  # the same in all messages about one thing; a pager's incident has it
    state: State
    previous_state: State | None = None  # as the last message with this key told it
    is_retry: bool = Field(default=False, exclude=True)  # an attempt with this key, maybe with less, may have arrived
    urgent: bool = False  # it is to wake someone
    domain: Domain | None = None  # None for the platform
    url: str | None = None  # in the console
    groups: list[Group] = []  # the urgent first, then the rarest
    group_count: int | None = None  # with those that are not listed
    all_urgent: bool | None = None  # those that are not listed are urgent too
    nodes: list[Node] = []  # in a message about nodes
    node_count: int | None = None  # with those that are not listed
    were_overdue: bool | None = None  # in a follow-up: they were told as that, and not as silent
    chain: Chain | None = None

    @property
    def type(self) -> str:
        return f"{self.topic}.{self.news}"

    @property
    def named_nodes(self) -> list[Node]:
        """Those outside of groups: those that it is about, or the one that a divergence is about."""
        return self.chain.nodes if self.chain else self.nodes

    def without_texts(self) -> "Message":
        """With nothing that a node has written."""
        left_out = {"artifact_id": "(left out, since the destination refused it)", "nodes": []}
        groups = [each.model_copy(update=left_out | {"change_text": each.change}) for each in self.groups[:1]]
        return self.model_copy(update={"groups": groups, "nodes": []})

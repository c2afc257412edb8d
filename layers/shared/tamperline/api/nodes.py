"""Nodes and their keys."""

import base64
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from tamperline.api.answers import Answer, Time, Uuid
from tamperline.api.bodies import Body, SentId, storable_up_to
from tamperline.api.coverage import CoverageKind
from tamperline.api.queries import IdParameter, IdSuffix, PageQuery, choice, text_up_to
from tamperline.api.schema import BASE64_OF_32_BYTES, one_of
from tamperline.fleet import node_import, node_store
from tamperline.fleet.keys import SECRET_BYTES
from tamperline.fleet.node_store import MAX_NAME
from tamperline.text import trimmed


def _secret(text: object) -> bytes:
    try:
        secret = base64.b64decode(text, validate=True) if isinstance(text, str) else b""
    except ValueError:
        secret = b""
    if len(secret) != SECRET_BYTES:
        raise ValueError(f"must be standard base64 of {SECRET_BYTES} bytes")
    return secret


Name = Annotated[str, storable_up_to(MAX_NAME)]
Secret = Annotated[
    bytes, BeforeValidator(_secret), WithJsonSchema({"type": "string", "pattern": f"^{BASE64_OF_32_BYTES}$"})
]
NodeState = Annotated[str, choice(node_store.STATES, title="NodeState")]


class NodeRequest(Body):
    domain_id: SentId
    project_id: SentId
    resource_id: SentId
    name: Name | None = None


class NodeStateRequest(Body):
    """It has no fields."""

    may_be_absent = True


class NodeKeyRequest(Body):
    may_be_absent = True

    secret: Secret | None = None


class ImportedNode(Body):
    """It needs an id or a name. What is left out stays as it is."""

    id: SentId | None = None
    name: Name | None = None
    project_id: SentId | None = None
    resource_id: SentId | None = None
    secret: Secret | None = None

    @model_validator(mode="after")
    def _can_be_found_again(self) -> Self:
        if not self.id and not trimmed(self.name or ""):
            raise ValueError("must have an id or a name")
        return self


class NodeImportRequest(Body):
    domain_id: SentId
    nodes: Annotated[list[ImportedNode], Field(min_length=1, max_length=node_import.MAX_ROWS)]
    issue_keys: bool | None = None
    """Give a key to each node that has none and is not retired."""


class NodeQuery(PageQuery):
    domain_id: IdParameter | None = None
    state: NodeState | None = None
    coverage: CoverageKind | None = None
    name: Annotated[str, text_up_to(MAX_NAME)] | None = None
    """The whole name, in any case."""
    search: Annotated[str, text_up_to(MAX_NAME)] | None = None
    """A part of the name, in any case."""
    id_suffix: IdSuffix | None = None
    order: Annotated[str, choice(node_store.ORDERS)] = "id"


class ViolationCounts(Answer):
    """Only in the answer of GetNode."""

    open: int
    acknowledged: int
    resolved: int


class Node(Answer):
    id: Uuid
    domain_id: Uuid
    domain_slug: str
    project_id: Uuid
    resource_id: Uuid
    name: str | None = None
    created_at: Time
    has_key: bool
    state: NodeState
    last_seen_at: Time | None = None
    """Of its last heartbeat or scan record."""
    agent_version: str | None = None
    interval_seconds: int | None = None
    """As its last heartbeat named it."""
    last_scan_at: Time | None = None
    """When its last scan record came."""
    retired_at: Time | None = None
    retired_because: Annotated[str, one_of(node_store.RETIRED_BECAUSE)] | None = None
    """Absent if a person retired it."""
    reappeared_at: Time | None = None
    """When its key was first used after it had left, been swept or been succeeded."""
    retire_after_seconds: int | None = None
    """It is short-lived, and is retired after so long a silence."""
    predecessor_id: Uuid | None = None
    """The node whose place it took."""
    successor_id: Uuid | None = None
    coverage: CoverageKind | None = None
    """This and the next six are in the answers of GetNode and ListNodes. A retired node lacks the first four."""
    policy_version: int | None = None
    """That its last scan ran under; 0 if that was no policy of the Domain."""
    files: int | None = None
    """The files and links that it watches. Absent while that is not known."""
    signed_files: int | None = None
    """Those of them that equal a signed or approved package's."""
    open_findings: int | None = None
    urgent_findings: int | None = None
    """How many of the open ones are urgent."""
    acknowledged_findings: int | None = None
    violation_counts: ViolationCounts | None = None


class NodeList(Answer):
    items: list[Node]
    next_cursor: str | None = None


class NodeRetirement(Answer):
    retired: bool
    """False for a node that is not short-lived. Nothing has changed then."""


class NodeKey(Answer):
    token: str


class NodeImportItem(Answer):
    id: Uuid
    name: str | None = None
    result: Annotated[str, one_of(["created", "updated", "unchanged", "retired"])]
    has_key: bool
    token: str | None = None
    """The key that was made for it."""
    secret_refused: bool | None = None
    """Its secret was revoked or the node is retired."""


class NodeImportResult(Answer):
    items: list[NodeImportItem]

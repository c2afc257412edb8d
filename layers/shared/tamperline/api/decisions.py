"""Acknowledging, resolving and reopening, one violation or many."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from typing_extensions import TypedDict

from tamperline.api.answers import Answer, Uuid
from tamperline.api.bodies import Body, SentId
from tamperline.api.schema import Documented, one_of
from tamperline.violations import bulk
from tamperline.violations.lifecycle import MAX_REASON

# `valid_reason` checks it, since a reason that is absent or unfit has a code of its own.
Reason = Annotated[str | None, Documented(required=True, minLength=1, maxLength=MAX_REASON)]


class IntegrityViolationAcknowledgeRequest(Body):
    reason: Reason = None


class IntegrityViolationResolveRequest(Body):
    reason: Reason = None
    acknowledge: bool = False
    """Acknowledge it first if it is open."""


class BulkRequest(Body):
    """Either ids or selection."""

    action: Literal["acknowledge", "resolve", "reopen"]
    reason: Reason = None
    ids: Annotated[list[SentId], Field(min_length=1, max_length=bulk.CHUNK)] | None = None
    selection: str | None = None
    acknowledge: bool = False
    """With resolve: acknowledge the open ones first."""
    repeats: bool = False
    """Also decide the other unresolved reports of the same findings."""

    @model_validator(mode="after")
    def _one_way_to_select(self) -> Self:
        if (self.ids is None) == (self.selection is None):
            raise ValueError("must hold either ids or selection")
        if self.acknowledge and self.action != "resolve":
            raise ValueError("may hold acknowledge only with the action resolve")
        return self


class SkippedCounts(TypedDict, total=False):
    not_found: int
    illegal_transition: int
    arrived_later: int
    changed_since: int


class BulkItem(Answer):
    id: Uuid
    result: Annotated[str, one_of(["changed", *SkippedCounts.__annotations__])]


class BulkResult(Answer):
    changed: int
    repeats: int | None = None
    """How many of those changed were repeats."""
    skipped: SkippedCounts
    complete: bool
    """False if time ran out; send the same again."""
    items: list[BulkItem] | None = None

"""The outbox's events, and sending them again."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tamperline.api.answers import Answer, Time, Uuid
from tamperline.api.bodies import Body, SentId, SentTime
from tamperline.api.queries import IdParameter, PageQuery, choice
from tamperline.outbox import replay

OutboxState = Annotated[str, choice(replay.STATES, title="OutboxState")]


class OutboxQuery(PageQuery):
    state: OutboxState | None = None
    event_id: IdParameter | None = None


class OutboxEvent(Answer):
    event_id: Uuid
    event_type: str
    state: OutboxState
    created_at: Time
    attempts: int
    last_error: str | None = None
    published_at: Time | None = None
    parked_at: Time | None = None


class OutboxEventList(Answer):
    items: list[OutboxEvent]
    next_cursor: str | None = None


class ReplayRequest(Body):
    """At most one of the two. With neither, all parked events."""

    may_be_absent = True

    event_ids: Annotated[list[SentId], Field(min_length=1, max_length=200)] | None = None
    published_since: SentTime | None = None

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        if self.event_ids and self.published_since:
            raise ValueError("may hold event_ids or published_since, but not both")
        return self


class ReplayResult(Answer):
    replayed: int

"""/v1/outbox"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.db import idempotency
from tamperline.outbox import replay
from tamperline.times import countdown
from tamperline.web import body
from tamperline.web.operator import WORK_SECONDS, Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response, without_none

from .services import Services


class ReplayRequest(body.Body):
    event_ids: Annotated[list[body.Id], Field(min_length=1, max_length=200)] | None = None
    published_since: body.Time | None = None

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        if self.event_ids and self.published_since:
            raise ValueError("may hold event_ids or published_since, but not both")
        return self


@requires(policy.MANAGE_PLATFORM)
def list_events(call: Call, _: Services) -> Response:
    pager = Pager[replay.EventStatus](call, "outbox", filters=["state", "event_id"])
    state = call.request.query_choice("state", tuple(replay.STATES)) or "parked"
    event_id = call.request.query_id("event_id")
    with call.recording_refusals("outbox.list", PLATFORM):
        call.require()
    items = pager.read(
        lambda limit: replay.page(call.db, state, event_id, pager.after, limit),
        position=lambda event: event.event_id,
        show=lambda event: without_none(state=state, **event._asdict()),
    )
    return pager.respond(items)


@requires(policy.MANAGE_PLATFORM)
def replay_events(call: Call, services: Services) -> Response:
    seconds_left = countdown(WORK_SECONDS)
    sent = body.read(call.request, ReplayRequest, max_bytes=16384, optional=True)
    with call.recording_refusals(replay.REPLAY, PLATFORM):
        call.require()
        db, key = call.db, call.idempotency_key()
        if ids := sent.event_ids:
            answer = idempotency.once(db, key, lambda: {"replayed": replay.replay_named(db, ids, actor=call.actor)})
        else:
            answer = replay.replay_all(db, sent.published_since, actor=call.actor, key=key, seconds_left=seconds_left)
    return Response(200, answer)

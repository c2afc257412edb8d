"""/v1/outbox"""

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.operations import Operation, Success
from tamperline.api.outbox import OutboxEvent, OutboxEventList, OutboxQuery, ReplayRequest, ReplayResult
from tamperline.db import idempotency
from tamperline.outbox import replay
from tamperline.times import countdown
from tamperline.web import body
from tamperline.web.operator import WORK_SECONDS, Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response

from .services import Services


@Operation(
    "outbox",
    "ListOutboxEvents",
    "List events, by default the parked ones",
    query=OutboxQuery,
    answers={200: Success(OutboxEventList, "A page.")},
)
@requires(policy.MANAGE_PLATFORM)
def list_events(call: Call, _: Services) -> Response:
    pager = Pager(call, "outbox", OutboxQuery)
    state = pager.query.state or "parked"
    with call.recording_refusals("outbox.list", PLATFORM):
        call.require()
    items = pager.read(
        lambda limit: replay.page(call.db, state, pager.query.event_id, pager.after, limit),
        position=lambda event: event.event_id,
        show=lambda event: OutboxEvent(state=state, **event._asdict()),
    )
    return Response(200, OutboxEventList(items=items, next_cursor=pager.next_cursor))


@Operation(
    "outbox",
    "ReplayOutboxEvents",
    "Send events again",
    body=ReplayRequest,
    answers={200: Success(ReplayResult, "How many are pending again.")},
    errors=[404],
)
@requires(policy.MANAGE_PLATFORM)
def replay_events(call: Call, services: Services) -> Response:
    seconds_left = countdown(WORK_SECONDS)
    sent = body.read(call.request, ReplayRequest, max_bytes=16384)
    with call.recording_refusals(replay.REPLAY, PLATFORM):
        call.require()
        db, key = call.db, call.idempotency_key()
        if ids := sent.event_ids:
            answer = idempotency.once(db, key, lambda: {"replayed": replay.replay_named(db, ids, actor=call.actor)})
        else:
            answer = replay.replay_all(db, sent.published_since, actor=call.actor, key=key, seconds_left=seconds_left)
    return Response(200, ReplayResult(**answer))

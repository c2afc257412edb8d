"""An operator's view of the outbox, and sending events again."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.access.model import PLATFORM
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.db.connection import Connection
from tamperline.errors import Refusal

REPLAY = "outbox.replay"
STATES = {
    "parked": "parked_at IS NOT NULL",
    "pending": "published_at IS NULL AND parked_at IS NULL",
    "published": "published_at IS NOT NULL",
}


class EventStatus(NamedTuple):
    """Without the payload: that belongs to a Domain, and no platform role implies a Domain role."""

    event_id: UUID
    event_type: str
    created_at: datetime
    attempts: int
    last_error: str | None
    published_at: datetime | None
    parked_at: datetime | None


def page(db: Connection, state: str, after: UUID | None, limit: int) -> list[EventStatus]:
    rows = db.execute(
        f"""
        SELECT id, event_type, created_at, attempts, last_error, published_at, parked_at
        FROM plexsphere.outbox_events WHERE {STATES[state]} AND id > %s ORDER BY id LIMIT %s
        """,  # noqa: S608
        (after or UUID(int=0), limit),
    )
    return [EventStatus(*row) for row in rows]


def replay(db: Connection, *, event_ids: Sequence[UUID] | None, published_since: datetime | None, actor: Actor) -> int:
    """Make events pending again, under their old ids: those named, those published since, or else all parked."""
    if event_ids is not None:
        which, selection = "id = ANY(%(ids)s)", "event_ids"
    elif published_since is not None:
        which, selection = "published_at >= %(since)s", "published_since"
    else:
        which, selection = STATES["parked"], "parked"
    with db.transaction():
        replayed = db.execute(
            f"""
            UPDATE plexsphere.outbox_events
            SET published_at = NULL, parked_at = NULL, attempts = 0, refusals = 0, next_attempt_at = now()
            WHERE {which} RETURNING id
            """,  # noqa: S608
            {"ids": list(event_ids or ()), "since": published_since},
        )
        if event_ids and (unknown := set(event_ids) - {event_id for (event_id,) in replayed}):
            raise Refusal("event_not_found", f"the outbox holds no event {min(unknown)}; nothing was replayed")
        counters = {"replayed": replayed.rowcount}
        writer.append(db, Entry(PLATFORM_CHAIN, REPLAY, PLATFORM, counters=counters, detail={"by": selection}), actor)
    return replayed.rowcount

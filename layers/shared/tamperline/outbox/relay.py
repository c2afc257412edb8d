"""Moving pending events to the bus, each at least once.

A relay claims rows by locking them and marks them in the same transaction. If it dies, the locks go and the rows are
pending again. It follows no cursor, so an event that commits late is found like any other.
"""

import json
import random
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, one
from tamperline.errors import Outage
from tamperline.outbox import seals
from tamperline.outbox.bus import CALL_SECONDS, MAX_ENTRIES, Bus, Event, Rejection
from tamperline.telemetry import log_failure, logger
from tamperline.times import Clock

CLAIM_SIZE = 100
MAX_REFUSALS = 10
MAX_BACKOFF_SECONDS = 300
# Once a call has begun there must be time for it, for confirming the bus, and for the commit.
RESERVE_SECONDS = 4 * CALL_SECONDS + 2

_IS_DUE = "published_at IS NULL AND parked_at IS NULL AND next_attempt_at <= now()"
# An event can be read before it is on disk. This statement's commit waits for that. What a crash has taken back by the
# next statement cannot be claimed.
_NEXT_ON_DISK = f"""
    SELECT ids, CASE WHEN ids <> '{{}}' THEN plexsphere.wait_for_disk()::text END
    FROM (SELECT ARRAY(
        SELECT id FROM plexsphere.outbox_events WHERE {_IS_DUE} ORDER BY next_attempt_at LIMIT %s FOR UPDATE SKIP LOCKED
    ) AS ids OFFSET 0) AS due
"""  # noqa: S608
_CLAIM = f"""
    SELECT id, event_type, payload::text, attempts, refusals FROM (
        SELECT * FROM plexsphere.outbox_events WHERE id = ANY(%b) FOR UPDATE SKIP LOCKED OFFSET 0
    ) AS event WHERE {_IS_DUE} ORDER BY next_attempt_at
"""  # noqa: S608


class ClaimedEvent(NamedTuple):
    event: Event
    attempts: int
    refusals: int

    def seal(self, pepper: Pepper, fate: Literal["published", "parked"]) -> bytes:
        return seals.seal(pepper, fate, self.event.id, seals.digest(self.event.type, json.loads(self.event.detail)))


class Failure(NamedTuple):
    claimed: ClaimedEvent
    error: str
    refused: bool = False  # an outage is nobody's fault, and never parks an event
    permanent: bool = False

    @property
    def should_park(self) -> bool:
        return self.permanent or (self.refused and self.claimed.refusals + 1 >= MAX_REFUSALS)


@dataclass
class Tally:
    published: int = 0
    deferred: int = 0
    parked: int = 0
    bus_down: bool = False


def drain(db: Connection, bus: Bus, pepper: Pepper, seconds_left: Clock, during_backlog: Callable[[], None]) -> Tally:
    """Publish until nothing is due, the bus is down or time runs short.

    `during_backlog` is called after each full claim, for work that cannot wait until the outbox is empty.
    """
    tally = Tally()
    while seconds_left() > RESERVE_SECONDS and not tally.bus_down:
        if not (ids := one(db.execute(_NEXT_ON_DISK, (CLAIM_SIZE,), binary=True))[0]):
            break
        with db.transaction():
            if not (claim := _claim(db, ids)):
                continue  # another relay was quicker
            sent, failures = _send(bus, claim, seconds_left, tally)
            _mark(db, pepper, sent, failures)
        tally.published += len(sent)
        for failure in failures:
            if failure.should_park:
                tally.parked += 1
                logger.error("parked an event", event_id=str(failure.claimed.event.id), error=failure.error)
            else:
                tally.deferred += 1
        if len(ids) == CLAIM_SIZE:
            during_backlog()
    return tally


def backoff_seconds(attempts: int) -> float:
    """1, 2, 4 ... seconds after `attempts` earlier failures, a fifth more or less."""
    return min(2.0 ** min(attempts, 16), MAX_BACKOFF_SECONDS) * random.uniform(0.8, 1.2)  # noqa: S311


def _claim(db: Connection, ids: list[UUID]) -> list[ClaimedEvent]:
    rows = db.execute(_CLAIM, (ids,))
    return [ClaimedEvent(Event(*event), attempts, refusals) for *event, attempts, refusals in rows.fetchall()]


def _send(
    bus: Bus, claim: Sequence[ClaimedEvent], seconds_left: Clock, tally: Tally
) -> tuple[list[ClaimedEvent], list[Failure]]:
    """Events that are in neither list were not tried, and stay as they are."""
    calls = deque(claim[start : start + MAX_ENTRIES] for start in range(0, len(claim), MAX_ENTRIES))
    accepted: list[ClaimedEvent] = []
    failures: list[Failure] = []

    def defer(events: Sequence[ClaimedEvent], outage: Outage) -> None:
        log_failure("the bus is unavailable", outage)
        tally.bus_down = True
        failures.extend(Failure(claimed, str(outage)) for claimed in events)

    try:
        bus.confirm_before_sending()
        while calls and seconds_left() > RESERVE_SECONDS:
            results = bus.put([claimed.event for claimed in calls[0]])
            call = calls.popleft()
            if not results:
                calls.extendleft([claimed] for claimed in reversed(call))
            for claimed, result in zip(call, results, strict=False):
                if isinstance(result, Rejection):
                    failures.append(Failure(claimed, result.error, result.its_fault, result.permanent))
                else:
                    accepted.append(claimed)
    except Outage as outage:
        defer([claimed for call in calls for claimed in call], outage)

    try:
        if accepted:
            bus.confirm_after_sending()  # it may have been deleted meanwhile
    except Outage as outage:
        defer(accepted, outage)
        return [], failures
    return accepted, failures


def _mark(db: Connection, pepper: Pepper, sent: Sequence[ClaimedEvent], failures: Sequence[Failure]) -> None:
    if sent:
        db.execute(
            """
            UPDATE plexsphere.outbox_events
            SET published_at = clock_timestamp(), seal = (%(seals)b::bytea[])[array_position(%(ids)b::uuid[], id)]
            WHERE id = ANY(%(ids)b)
            """,
            {"ids": [each.event.id for each in sent], "seals": [each.seal(pepper, "published") for each in sent]},
        )
    if failures:
        db.execute(
            """
            UPDATE plexsphere.outbox_events AS event
            SET attempts = attempts + 1, refusals = refusals + failure.refused::int, last_error = failure.error,
                next_attempt_at = clock_timestamp() + make_interval(secs => failure.backoff),
                parked_at = CASE WHEN failure.parks THEN clock_timestamp() END,
                seal = CASE WHEN failure.parks THEN failure.seal ELSE event.seal END
            FROM unnest(%s::uuid[], %s::text[], %s::bool[], %s::bool[], %s::float8[], %s::bytea[])
                AS failure (id, error, refused, parks, backoff, seal)
            WHERE event.id = failure.id
            """,
            (
                [failure.claimed.event.id for failure in failures],
                [failure.error for failure in failures],
                [failure.refused for failure in failures],
                [failure.should_park for failure in failures],
                [backoff_seconds(failure.claimed.attempts) for failure in failures],
                [failure.claimed.seal(pepper, "parked") for failure in failures],
            ),
        )

"""Sending what a destination is owed, and recording what came of it.

Each destination has a thread and a lease of its own, so one that hangs holds up no other. The threads only send; all
work in the database is the caller's.
"""

from collections.abc import Sequence
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection
from tamperline.notifications.destinations import health, pacing
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.message import Message
from tamperline.notifications.sending.audience import Audience, is_built_in
from tamperline.telemetry import log_failure, logger, measure
from tamperline.times import countdown

DELIVER = "message.deliver"
THREADS = 32
_SENDING_SECONDS = 2  # after which a thread starts no further message
_FAILURES_BEFORE_DROPPING_TEXTS = 2


def send(audience: Audience, destination: Destination, messages: Sequence[Message], failures: int) -> list[Outcome]:
    """In their order, up to the first that is not taken.

    What a receiver keeps refusing goes without the hosts' texts, so a path that a firewall dislikes blocks nothing.
    """
    outcomes, seconds_left = [], countdown(_SENDING_SECONDS)
    for message in messages:
        outcome = audience.send(destination, message)
        may_drop_texts = (
            outcome.refuses_content
            and failures >= _FAILURES_BEFORE_DROPPING_TEXTS
            and (message.groups or message.nodes)
        )
        if may_drop_texts and not audience.send(destination, message.without_texts()).error:
            outcome = Outcome(lost_host_texts=True)
        outcomes.append(outcome)
        if outcome.error or seconds_left() <= 0:
            break
    return outcomes


def record(
    db: Connection, actor: Actor, chain_id: UUID, destination: Destination, message: Message, outcome: Outcome
) -> None:
    """The destination's health and, if it took the message, an entry."""
    if outcome.error:
        who = "a destination's former address" if destination.is_former else "a destination"
        logger.warning(f"{who} did not take a message", destination_id=str(destination.public_id), error=outcome.error)
        failures = health.record_failure(db, destination.address.id, outcome.error, stops=outcome.stops)
        health.postpone(db, destination.address.id, pacing.backoff_seconds(failures, outcome.retry_after))
        return
    if not is_built_in(destination, chain_id) and not destination.is_former:
        _append(db, actor, chain_id, destination, message)
    health.record_success(db, destination.address.id, lost=int(outcome.lost_host_texts))


def _append(db: Connection, actor: Actor, chain_id: UUID, destination: Destination, message: Message) -> None:
    """A chain that is locked undoes no delivery."""
    detail = {"type": message.type, "state": message.state, "message_id": message.id}
    if message.group_count == 1:
        detail["group_id"] = message.groups[0].id
    counters = {"groups": message.group_count, "nodes": message.node_count}
    entry = Entry(
        chain_id,
        DELIVER,
        f"destination:{destination.public_id}",
        counters={name: count for name, count in counters.items() if count},
        detail=detail | ({"urgent": "true"} if message.urgent else {}),
    )
    try:
        with db.transaction():
            writer.append(db, entry, actor)
    except Exception as error:  # noqa: BLE001
        measure("AuditWritesLost")
        log_failure(f"lost an audit entry for {DELIVER}", error)

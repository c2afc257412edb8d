"""What the relay does besides publishing: it resolves the violations that need no person.

This function is woken by every report and approval, takes no request, and calls no customer's URL.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

from tamperline.chain.actor import APPROVALS, Actor
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, Database
from tamperline.ids import uuid7
from tamperline.notifications.canaries import resolution
from tamperline.telemetry import log_failure, measure
from tamperline.times import Clock, countdown
from tamperline.violations import clearing

TURN_SECONDS = 2  # after which a Domain's turn starts nothing further
RESERVE_SECONDS = 30  # for a statement that runs into its time-out, and for announcing the commits


def mark_due(db: Connection, seconds_left: Clock) -> None:
    """Marking cannot wait for a backlog of events: what is not marked within a minute of its approval is told."""
    turn_seconds_left = countdown(TURN_SECONDS)
    for domain_id in clearing.domains_with_work(db):
        with logging_failure(f"mark the approved findings of Domain {domain_id}"):
            while turn_seconds_left() > 0 and seconds_left() >= RESERVE_SECONDS and clearing.mark_some(db, domain_id):
                pass


def resolve_due(database: Database, pepper: Pepper, seconds_left: Clock) -> None:
    """Gives each Domain one turn. If there may be more to do, the announcement of its commits wakes the relay again."""
    actor, has_more = Actor(APPROVALS, str(uuid7()), pepper), False
    for domain_id in clearing.domains_with_work(database.connection()):
        if seconds_left() < RESERVE_SECONDS:
            has_more = True
            break
        with logging_failure(f"apply the approvals of Domain {domain_id}"):
            has_more |= _apply_approvals(database.connection(), domain_id, actor)
    with logging_failure("resolve the canaries"):
        resolution.resolve_told(database.connection(), actor)
    # Not for events that were rolled back, or a Domain that keeps failing would wake the relay without end.
    database.commits.has_events = has_more or bool(database.commits.receipts)


def _apply_approvals(db: Connection, domain_id: UUID, actor: Actor) -> bool:
    """Tells whether time ran out. Marking comes first, because it is what keeps a finding from being told."""
    seconds_left = countdown(TURN_SECONDS)
    while True:
        if not clearing.mark_some(db, domain_id):
            if (resolved := clearing.resolve_some(db, domain_id, actor)) is None:
                return False
            measure("ViolationsCleared", resolved)
        if seconds_left() <= 0:
            return True


@contextmanager
def logging_failure(task: str) -> Iterator[None]:
    """So that one Domain holds up no other. The next wake-up, or the schedule, finds the same work."""
    try:
        yield
    except Exception as error:  # noqa: BLE001
        log_failure(f"could not {task}", error)
        measure("NotifyFailures")  # its alarm is also the one for findings that are not cleared

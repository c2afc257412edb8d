"""How each destination is doing. Only for show and for pacing: nothing here says where a message goes."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection

_READ = """
    SELECT id, CASE WHEN stopped THEN 'stopped' WHEN failures > 0 THEN 'failing'
                    WHEN last_success_at IS NULL THEN 'unused' ELSE 'ok' END,
           (SELECT count(*) FROM plexsphere.delivery WHERE destination_id = id), coalesce(lost, 0),
           failing_since, last_error, last_error_at, last_success_at
    FROM unnest(%s::uuid[]) AS id LEFT JOIN plexsphere.destination_health ON destination_id = id
"""
_SUCCESS = """
    INSERT INTO plexsphere.destination_health (destination_id, last_success_at) VALUES (%s, now())
    ON CONFLICT (destination_id) DO UPDATE
    SET last_success_at = now(), failures = 0, failing_since = NULL, stopped = false
"""
_FAILURE = """
    INSERT INTO plexsphere.destination_health AS before (
        destination_id, failures, failing_since, last_error, last_error_at, stopped, lost)
    VALUES (%s, 1, now(), %s, now(), %s, %s)
    ON CONFLICT (destination_id) DO UPDATE
    SET failures = before.failures + 1, failing_since = coalesce(before.failing_since, now()),
        last_error = excluded.last_error, last_error_at = now(), stopped = before.stopped OR excluded.stopped,
        lost = before.lost + excluded.lost
    RETURNING failures
"""


class Health(NamedTuple):
    state: str  # unused, ok, failing or stopped
    waiting: int
    lost: int
    failing_since: datetime | None
    last_error: str | None
    last_error_at: datetime | None
    last_success_at: datetime | None


def of(db: Connection, destination_ids: Sequence[UUID]) -> dict[UUID, Health]:
    return {id_: Health(*rest) for id_, *rest in db.execute(_READ, (list(destination_ids),))}


def record_success(db: Connection, destination_id: UUID) -> None:
    """What was held back by its failures is due at once."""
    db.execute(_SUCCESS, (destination_id,))
    _make_due(db, destination_id)


def record_failure(db: Connection, destination_id: UUID, error: str, *, stops: bool = False, lost: int = 0) -> int:
    """Returns how many failures there have been in a row."""
    ((failures,),) = db.execute(_FAILURE, (destination_id, error, stops, lost))
    return int(failures)


def resume(db: Connection, destination_id: UUID) -> None:
    """After a change that may have mended it."""
    db.execute("UPDATE plexsphere.destination_health SET stopped = false WHERE destination_id = %s", (destination_id,))
    _make_due(db, destination_id)


def forget(db: Connection, destination_id: UUID) -> None:
    """With the messages that wait for it."""
    db.execute("DELETE FROM plexsphere.delivery WHERE destination_id = %s", (destination_id,))
    db.execute("DELETE FROM plexsphere.destination_health WHERE destination_id = %s", (destination_id,))


def _make_due(db: Connection, destination_id: UUID) -> None:
    db.execute(
        "UPDATE plexsphere.delivery SET next_attempt_at = now() WHERE destination_id = %s AND next_attempt_at > now()",
        (destination_id,),
    )

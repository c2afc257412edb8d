"""How each destination is doing, by the id of its address.

Only for show and for pacing: nothing here says where a message goes.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.notifications.destinations.pacing import REMEMBERED, Lane

_JOINED = "FROM unnest(%s::uuid[]) AS id LEFT JOIN plexsphere.destination_health ON destination_id = id"
_READ = f"""
    SELECT id, CASE WHEN stopped THEN 'stopped' WHEN failures > 0 THEN 'failing'
                    WHEN last_success_at IS NULL THEN 'unused' ELSE 'ok' END,
           coalesce(waiting, 0), coalesce(lost, 0), failing_since, last_error, last_error_at, last_success_at {_JOINED}
"""
# A pause that is longer than any that we set is not believed.
_READ_PACE = f"""
    SELECT id, coalesce(failures, 0), stopped IS TRUE, busy_until > now() IS TRUE,
           CASE WHEN retry_at BETWEEN now() AND now() + interval '61 minutes' THEN retry_at END,
           urgent_since, digest_since, coalesce(urgent_at, '{{}}'), coalesce(digest_at, '{{}}') {_JOINED}
"""
_CLAIM = """
    INSERT INTO plexsphere.destination_health AS before (destination_id, busy_until)
    SELECT id, now() + make_interval(secs => %s) FROM unnest(%s::uuid[]) AS id ORDER BY id
    ON CONFLICT (destination_id) DO UPDATE SET busy_until = excluded.busy_until
    WHERE before.busy_until NOT BETWEEN now() AND excluded.busy_until + interval '1 minute' RETURNING destination_id
"""
_NOTE_OWED = """
    UPDATE plexsphere.destination_health
    SET waiting = %s, urgent_since = CASE WHEN %s THEN coalesce(urgent_since, now()) END,
        digest_since = CASE WHEN %s THEN coalesce(digest_since, now()) END,
            busy_until = now() + make_interval(secs => %s)
    WHERE destination_id = %s
"""
_SUCCESS = """
    INSERT INTO plexsphere.destination_health AS before (destination_id, last_success_at, lost) VALUES (%s, now(), %s)
    ON CONFLICT (destination_id) DO UPDATE
    SET last_success_at = now(), failures = 0, failing_since = NULL, stopped = false, retry_at = '-infinity',
        lost = before.lost + excluded.lost
"""
_FAILURE = """
    INSERT INTO plexsphere.destination_health AS before (
        destination_id, failures, failing_since, last_error, last_error_at, stopped)
    VALUES (%s, 1, now(), %s, now(), %s)
    ON CONFLICT (destination_id) DO UPDATE
    SET failures = before.failures + 1, failing_since = coalesce(before.failing_since, now()),
        last_error = excluded.last_error, last_error_at = now(), stopped = before.stopped OR excluded.stopped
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


class Pace(NamedTuple):
    failures: int  # in a row
    is_stopped: bool
    is_busy: bool
    retry_at: datetime | None
    owed_since: Mapping[Lane, datetime | None]
    sent_at: Mapping[Lane, Sequence[datetime]]


def of(db: Connection, destination_ids: Sequence[UUID]) -> dict[UUID, Health]:
    return {id_: Health(*rest) for id_, *rest in db.execute(_READ, (list(destination_ids),))}


def paces(db: Connection, destination_ids: Sequence[UUID]) -> dict[UUID, Pace]:
    found = {}
    for id_, *state, urgent_since, digest_since, urgent_at, digest_at in db.execute(
        _READ_PACE, (list(destination_ids),)
    ):
        owed_since = {Lane.URGENT: urgent_since, Lane.DIGEST: digest_since}
        found[id_] = Pace._make((*state, owed_since, {Lane.URGENT: urgent_at, Lane.DIGEST: digest_at}))
    return found


def claim(db: Connection, destination_ids: Sequence[UUID], seconds: float) -> set[UUID]:
    """Those to which nobody else is sending. They are the caller's for that long, or until `release`."""
    return {id_ for (id_,) in db.execute(_CLAIM, (seconds, list(destination_ids)))}


def note_owed(db: Connection, destination_id: UUID, waiting: int, lanes: set[Lane | None], *, keep_for: float) -> None:
    db.execute(_NOTE_OWED, (waiting, Lane.URGENT in lanes, Lane.DIGEST in lanes, keep_for, destination_id))


def release(db: Connection, destination_id: UUID) -> None:
    query = "UPDATE plexsphere.destination_health SET busy_until = '-infinity' WHERE destination_id = %s"
    db.execute(query, (destination_id,))


def note_sent(db: Connection, destination_id: UUID, lane: Lane) -> None:
    query = f"""
        UPDATE plexsphere.destination_health SET {lane}_at = (now() || {lane}_at)[:{REMEMBERED}], {lane}_since = NULL
        WHERE destination_id = %s
    """  # noqa: S608
    db.execute(query, (destination_id,))


def record_success(db: Connection, destination_id: UUID, *, lost: int = 0) -> None:
    db.execute(_SUCCESS, (destination_id, lost))


def record_failure(db: Connection, destination_id: UUID, error: str, *, stops: bool = False) -> int:
    """Returns how many failures there have been in a row."""
    ((failures,),) = db.execute(_FAILURE, (destination_id, error, stops))
    return int(failures)


def postpone(db: Connection, destination_id: UUID, seconds: float) -> None:
    query = "UPDATE plexsphere.destination_health SET retry_at = now() + %s WHERE destination_id = %s"
    db.execute(query, (timedelta(seconds=seconds), destination_id))


def resume(db: Connection, destination_id: UUID) -> None:
    """After a change that may have mended it."""
    query = "UPDATE plexsphere.destination_health SET stopped = false, retry_at = '-infinity' WHERE destination_id = %s"
    db.execute(query, (destination_id,))


def forget(db: Connection, destination_ids: list[UUID]) -> None:
    db.execute("DELETE FROM plexsphere.destination_health WHERE destination_id = ANY(%s::uuid[])", (destination_ids,))

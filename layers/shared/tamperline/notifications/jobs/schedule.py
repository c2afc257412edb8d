"""When a Domain gets its turn: once its chain has grown or a message falls due, and in every sweep if anything is open.

So these rows only make a message early. If they are wrong, it is a minute late.
"""

from datetime import datetime
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.notifications.owing import node_subjects

_DUE_TIMES = """
    SELECT id, CASE WHEN length <> coalesce(seq, 0) THEN now() ELSE due_at END AS at
    FROM plexsphere.domains JOIN plexsphere.audit_chain ON chain_id = id
    LEFT JOIN plexsphere.notify_progress ON domain_id = id
"""
_DUE = f"SELECT id FROM ({_DUE_TIMES}) AS due WHERE at <= now()"  # noqa: S608
_UNSETTLED = f"""
    SELECT id FROM plexsphere.domains WHERE EXISTS (
        SELECT FROM plexsphere.finding_group WHERE domain_id = domains.id AND status = 'open'
        UNION ALL SELECT FROM ({node_subjects.OF_DOMAIN.format("domains.id")}) AS subject
        UNION ALL SELECT FROM plexsphere.incident WHERE domain_id = domains.id AND state IS DISTINCT FROM 'resolved')
"""  # noqa: S608
_SAVE_PROGRESS = """
    INSERT INTO plexsphere.notify_progress VALUES (%s, %s, %s)
    ON CONFLICT (domain_id) DO UPDATE SET seq = excluded.seq, due_at = excluded.due_at
"""
# A timer that is already set serves, unless it would be over a second late.
_SET_TIMER = f"""
    UPDATE plexsphere.notify_timer SET wakes_at = next.at FROM (
        SELECT greatest(min(at), now() + make_interval(secs => %s)) AS at FROM ({_DUE_TIMES}) AS due
        HAVING min(at) IS NOT NULL) AS next
    WHERE wakes_at <= now() OR wakes_at > next.at + interval '1 second'
    RETURNING date_part('epoch', next.at - now())
"""  # noqa: S608


def make_due(db: Connection, domain_id: UUID) -> None:
    db.execute("UPDATE plexsphere.notify_progress SET due_at = now() WHERE domain_id = %s", (domain_id,))


def due(db: Connection, *, with_unsettled: bool) -> list[UUID]:
    query = f"{_DUE} UNION {_UNSETTLED}" if with_unsettled else _DUE
    return [id_ for (id_,) in db.execute(f"SELECT * FROM ({query}) AS due ORDER BY random()")]  # noqa: S608


def save(db: Connection, domain_id: UUID, seq: int, due_at: datetime | None) -> None:
    db.execute(_SAVE_PROGRESS, (domain_id, seq, due_at))


def set_timer(db: Connection, soonest_seconds: float) -> float | None:
    """In how many seconds the caller must have the function woken, if at all."""
    row = db.execute(_SET_TIMER, (soonest_seconds,)).fetchone()
    return row[0] if row else None

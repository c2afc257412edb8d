"""Carrying grants from the database to the authorizer.

The two cannot commit together, so the database goes first: a change commits with its audit entry and a pending mark,
and the mark goes once the authorizer has it. Nothing takes effect that is not on a chain, and what is on a chain but
not in effect stays marked, is counted, and is retried.
"""

from tamperline.access import grants
from tamperline.access.model import Authorizer, Grant
from tamperline.db.connection import Connection, one
from tamperline.times import Clock

_CHUNK = 500  # SpiceDB takes 1,000 updates in a call by default
_RESERVE_SECONDS = 8

_TAKE_PENDING = """
    DELETE FROM plexsphere.access_grant_pending AS pending
    WHERE (object, relation, subject) IN (
        SELECT * FROM plexsphere.access_grant_pending
        WHERE %s OR (object, relation, subject) = (%s, %s, %s) LIMIT %s)
    RETURNING object, relation, subject, EXISTS (
        SELECT FROM plexsphere.access_grant
        WHERE (object, relation, subject) = (pending.object, pending.relation, pending.subject))
"""


def push(db: Connection, authorizer: Authorizer, *, only: Grant | None = None) -> int:
    """Send one pending change, or a chunk of them. It is the latest state that is sent, so order cannot be lost."""
    with db.transaction():
        grants.lock(db)
        rows = db.execute(_TAKE_PENDING, (only is None, *(only or ("", "", "")), _CHUNK))
        changes = {Grant(*grant): present for *grant, present in rows}
        if changes:
            authorizer.apply(changes)
    return len(changes)


def reconcile(db: Connection, authorizer: Authorizer, seconds_left: Clock) -> None:
    """Send all that is pending. A new or emptied authorizer gets the schema and all grants."""
    lacks_schema = authorizer.lacks_schema()
    with db.transaction():
        is_new = db.execute(
            "UPDATE plexsphere.access_authorizer SET name = %(name)s WHERE name <> %(name)s", {"name": authorizer.name}
        ).rowcount
        if is_new or lacks_schema:
            db.execute(
                "INSERT INTO plexsphere.access_grant_pending"
                " SELECT * FROM plexsphere.access_grant ON CONFLICT DO NOTHING"
            )
    if lacks_schema:
        authorizer.install_schema()
    while seconds_left() > _RESERVE_SECONDS and push(db, authorizer):
        pass


def pending(db: Connection) -> int:
    return int(one(db.execute("SELECT count(*) FROM plexsphere.access_grant_pending"))[0])

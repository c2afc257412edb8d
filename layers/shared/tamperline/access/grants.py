"""Giving and taking grants. Each change commits with its audit entry; `access.sync` then tells the authorizer."""

from tamperline.access.model import Grant, domain_id_of
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.db.connection import Connection, one
from tamperline.errors import Refusal

GRANT = "access.grant"
REVOKE = "access.revoke"
MAX_GROUP_DEPTH = 16

# The longest run of nested groups that would pass through a new membership, and whether it would close a loop.
_NESTING = """
    WITH RECURSIVE above (name, depth) AS (
        SELECT %(outer)s::text COLLATE "C", 1
        UNION
        SELECT object, depth + 1 FROM plexsphere.access_grant JOIN above ON subject = name || '#member'
        WHERE object LIKE 'group:%%' AND depth <= %(most)s
    ), below (name, depth) AS (
        SELECT %(inner)s::text COLLATE "C", 1
        UNION
        SELECT split_part(subject, '#', 1), depth + 1 FROM plexsphere.access_grant JOIN below ON object = name
        WHERE subject LIKE 'group:%%' AND depth <= %(most)s
    )
    SELECT EXISTS (SELECT FROM above WHERE name = %(inner)s),
           (SELECT max(depth) FROM above) + (SELECT max(depth) FROM below)
"""


def give(db: Connection, grant: Grant, *, actor: Actor) -> None:
    with db.transaction():
        add(db, grant, actor)


def take(db: Connection, grant: Grant, *, actor: Actor) -> None:
    with db.transaction():
        lock(db)
        db.execute("DELETE FROM plexsphere.access_grant WHERE (object, relation, subject) = (%s, %s, %s)", grant)
        _record(db, REVOKE, grant, actor)


def add(db: Connection, grant: Grant, actor: Actor) -> None:
    """`give`, inside the caller's transaction."""
    lock(db)
    if grant.object.startswith("group:") and grant.subject.startswith("group:"):
        _check_nesting(db, grant)
    db.execute("INSERT INTO plexsphere.access_grant VALUES (%s, %s, %s) ON CONFLICT DO NOTHING", grant)
    _record(db, GRANT, grant, actor)


def exists(db: Connection, grant: Grant) -> bool:
    query = "SELECT FROM plexsphere.access_grant WHERE (object, relation, subject) = (%s, %s, %s)"
    return db.execute(query, grant).rowcount > 0


def page(db: Connection, object_: str | None, after: Grant | None, limit: int) -> list[tuple[Grant, bool]]:
    """Grants, each with whether it has yet to reach the authorizer."""
    rows = db.execute(
        """
        SELECT object, relation, subject, pending.object IS NOT NULL
        FROM plexsphere.access_grant
        LEFT JOIN plexsphere.access_grant_pending AS pending USING (object, relation, subject)
        WHERE (%s::text IS NULL OR object = %s) AND (object, relation, subject) > (%s, %s, %s)
        ORDER BY object, relation, subject LIMIT %s
        """,
        (object_, object_, *(after or ("", "", "")), limit),
    )
    return [(Grant(*grant), pending) for *grant, pending in rows]


def lock(db: Connection) -> None:
    """One change at a time, so that the chain has them in their true order and two cannot close a loop together."""
    db.execute("SELECT pg_advisory_xact_lock(hashtextextended('tamperline.grants', 0))")


def _check_nesting(db: Connection, grant: Grant) -> None:
    """SpiceDB answers a loop or a very deep nest with an error, which would lock out everyone it touches."""
    groups = {"outer": grant.object, "inner": grant.subject.removesuffix("#member"), "most": MAX_GROUP_DEPTH}
    loops, depth = one(db.execute(_NESTING, groups))
    if loops:
        raise Refusal("group_nesting_invalid", f"{grant.object} would become a member of itself")
    if depth > MAX_GROUP_DEPTH:
        raise Refusal("group_nesting_invalid", f"groups would nest more than {MAX_GROUP_DEPTH} deep")


def _record(db: Connection, relation: str, grant: Grant, actor: Actor) -> None:
    db.execute("INSERT INTO plexsphere.access_grant_pending VALUES (%s, %s, %s) ON CONFLICT DO NOTHING", grant)
    chain_id = domain_id_of(grant.object) or PLATFORM_CHAIN
    grantee = grant.subject
    if grantee.startswith("user:"):
        grantee = f"pseudonym:{writer.pseudonym(db, actor.pepper, chain_id, grantee).hex()}"
    writer.append(db, Entry(chain_id, relation, grant.object, detail={"role": grant.relation, "to": grantee}), actor)

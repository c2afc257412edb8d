"""Giving and taking grants. Each change commits with its audit entry; `access.sync` then tells the authorizer."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple
from uuid import UUID

from tamperline.access.model import PLATFORM, Grant, domain, domain_id_of, managers_by
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, one
from tamperline.errors import Refusal

GRANT = "access.grant"
REVOKE = "access.revoke"
MAX_GROUP_DEPTH = 16

_IS_GRANT = "(object, relation, subject) = (%s, %s, %s)"
# The advisory lock of the grants on `object`. Each Domain has its own; the platform and the groups share one.
LOCK_ID = "hashtextextended('tamperline.grants' || CASE WHEN starts_with(object, 'domain:') THEN object ELSE '' END, 0)"
# The relation of a chain's last entry about each grant. An entry's bytes hold `"role":"…","to":"…"`, without escapes.
_LATEST_GRANT_ENTRIES = """
    SELECT DISTINCT ON (1, 2, 3) object_id, split_part(rest, '"', 4), split_part(rest, '"', 8), relation FROM (
        SELECT *, encode(substr(canonical_bytes, position('"role":"' IN canonical_bytes), 256), 'escape') AS rest
        FROM plexsphere.audit_entry WHERE chain_id = %s AND relation = ANY(%s) OFFSET 0
    ) AS entry WHERE object_id = ANY(%s) AND outcome = 'granted' AND split_part(rest, '"', 8) = ANY(%s)
    ORDER BY 1, 2, 3, seq DESC
"""

_HOLDERS = """
    SELECT object, relation, subject, generation, seal FROM plexsphere.access_grant
    WHERE object = ANY(%s) AND relation = ANY(%s)
"""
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


class Listed(NamedTuple):
    grant: Grant
    is_pending: bool  # the authorizer lacks it yet
    is_forged: bool  # its row has no valid seal


def give(db: Connection, grant: Grant, *, actor: Actor) -> bool:
    """Tells whether it is new. Inside a transaction of the caller's."""
    lock(db, grant.object)
    if grant.object.startswith("group:") and grant.subject.startswith("group:"):
        _check_nesting(db, grant)
    if (generation := _sealed_generation(db, actor.pepper, grant)) is not None:
        _record(db, GRANT, grant, generation, actor, changed=False)
        return False
    generation = writer.generation_in_use(db, actor.pepper, chain_of(grant), grant.subject)
    db.execute(f"DELETE FROM plexsphere.access_grant WHERE {_IS_GRANT}", grant)  # noqa: S608 - a row that is not ours
    db.execute(
        "INSERT INTO plexsphere.access_grant VALUES (%s, %s, %s, %s, %s)",
        (*grant, generation, grant.seal(actor.pepper, generation)),
    )
    _record(db, GRANT, grant, generation, actor, changed=True)
    return True


def revoke(db: Connection, grant: Grant, *, actor: Actor) -> bool:
    """Tells whether it was held. Inside a transaction of the caller's."""
    lock(db, grant.object)
    held = db.execute(f"DELETE FROM plexsphere.access_grant WHERE {_IS_GRANT} RETURNING generation", grant).fetchone()  # noqa: S608
    _record(db, REVOKE, grant, held[0] if held else None, actor, changed=held is not None)
    return held is not None


def revoke_unless_last(db: Connection, grant: Grant, *, actor: Actor, by_platform_admin: bool) -> bool:
    """As `revoke`. Only a platform admin may leave a Domain without an admin, and nobody the platform."""
    managed = grant.object if domain_id_of(grant.object) else PLATFORM
    lock(db, grant.object)
    before = managers(db, actor.pepper, managed)
    was_held = revoke(db, grant, actor=actor)
    if before and not managers(db, actor.pepper, managed):
        # A shared SpiceDB may know platform admins that our table does not.
        if managed == PLATFORM and actor.subject in before:
            raise Refusal("last_admin", "the platform would have no admin left; give that role to someone first")
        if managed != PLATFORM and not by_platform_admin:
            advice = "give one of those roles to someone first, or ask a platform admin"
            raise Refusal("last_admin", f"the Domain would have no owner or admin left; {advice}")
    return was_held


def managers(db: Connection, pepper: Pepper, object_: str) -> set[str]:
    """The people to whom our grants give `manage` on a Domain or the platform, also through groups."""

    def sealed_grants(objects: list[str], roles: list[str]) -> list[Grant]:
        rows = db.execute(_HOLDERS, (objects, roles))
        return [grant for *names, n, seal in rows if seal == (grant := Grant(*names)).seal(pepper, n)]

    return managers_by(sealed_grants, object_)


def is_in_force(db: Connection, pepper: Pepper, grant: Grant) -> bool:
    return grant in in_force(db, pepper, [grant])


def in_force(db: Connection, pepper: Pepper, among: Iterable[Grant]) -> set[Grant]:
    """Those whose row is ours, and is no revoked one that was put back."""
    sealed = {grant: found for grant in among if (found := _sealed_generation(db, pepper, grant)) is not None}
    latest = _latest_grant_entries(db, pepper, sealed)
    return {grant for grant in sealed if latest.get(grant) != REVOKE}


def is_on_record(db: Connection, pepper: Pepper, grant: Grant) -> bool:
    """Whether a person has ever been given this grant, or had it revoked. Also if they have been erased since."""
    latest = writer.generations(db, pepper, chain_of(grant), grant.subject).last_used
    return any(_latest_grant_entries(db, pepper, {grant: generation}) for generation in range(latest + 1))


def of_chain(db: Connection, chain_id: UUID) -> list[tuple[Grant, int | None, bytes | None]]:
    """Each row whose entries belong on this chain, with its generation and its seal, unchecked."""
    which = "NOT starts_with(object, 'domain:')" if chain_id == PLATFORM_CHAIN else "object = %(object)s"
    query = f"SELECT object, relation, subject, generation, seal FROM plexsphere.access_grant WHERE {which}"  # noqa: S608
    rows = db.execute(query, {"object": domain(chain_id)})
    return [(Grant(*map(str, names)), generation, seal) for *names, generation, seal in rows]


def chain_of(grant: Grant) -> UUID:
    return domain_id_of(grant.object) or PLATFORM_CHAIN


def grantee(pepper: Pepper, grant: Grant, generation: int) -> str:
    """Its subject as the chain names it."""
    if not grant.subject.startswith("user:"):
        return grant.subject
    return f"pseudonym:{pepper.pseudonym(chain_of(grant), grant.subject, generation).hex()}"


def page(
    db: Connection, pepper: Pepper, objects: list[str] | None, subject: str | None, after: Grant | None, limit: int
) -> list[Listed]:
    """The grants on these objects to this subject, where None is any."""
    rows = db.execute(
        """
        SELECT object, relation, subject, pending.object IS NOT NULL, generation, seal
        FROM plexsphere.access_grant
        LEFT JOIN plexsphere.access_grant_pending AS pending USING (object, relation, subject)
        WHERE (%s::text[] IS NULL OR object = ANY(%s)) AND (%s::text IS NULL OR subject = %s)
          AND (object, relation, subject) > (%s, %s, %s)
        ORDER BY object, relation, subject LIMIT %s
        """,
        (objects, objects, subject, subject, *(after or ("", "", "")), limit),
    )
    return [
        Listed(grant, pending, seal != grant.seal(pepper, generation))
        for *names, pending, generation, seal in rows
        for grant in [Grant(*names)]
    ]


def lock(db: Connection, object_: str) -> None:
    """One change at a time, so that the chain has them in their true order and two cannot close a loop together."""
    db.execute(f"SELECT pg_advisory_xact_lock({LOCK_ID}) FROM (VALUES (%s::text)) AS one (object)", (object_,))  # noqa: S608


def _check_nesting(db: Connection, grant: Grant) -> None:
    """SpiceDB answers a loop or a very deep nest with an error, which would lock out everyone it touches."""
    groups = {"outer": grant.object, "inner": grant.subject.removesuffix("#member"), "most": MAX_GROUP_DEPTH}
    loops, depth = one(db.execute(_NESTING, groups))
    if loops:
        raise Refusal("group_nesting_invalid", f"{grant.object} would become a member of itself")
    if depth > MAX_GROUP_DEPTH:
        raise Refusal("group_nesting_invalid", f"groups would nest more than {MAX_GROUP_DEPTH} deep")


def _latest_grant_entries(db: Connection, pepper: Pepper, generations: Mapping[Grant, int]) -> dict[Grant, str]:
    """GRANT or REVOKE, for each grant that its chain names. Each chain is read once."""
    by_chain: dict[UUID, dict[Grant, tuple[str, str, str]]] = defaultdict(dict)
    for grant, generation in generations.items():
        object_id = grant.object.partition(":")[2]
        by_chain[chain_of(grant)][grant] = object_id, grant.relation, grantee(pepper, grant, generation)
    found: dict[Grant, str] = {}
    for chain_id, names in by_chain.items():
        object_ids, _, grantees = map(list, zip(*names.values(), strict=True))
        rows = db.execute(_LATEST_GRANT_ENTRIES, (chain_id, [GRANT, REVOKE], object_ids, grantees))
        words = {(object_id, role, to): relation for object_id, role, to, relation in rows}
        found |= {grant: words[name] for grant, name in names.items() if name in words}
    return found


def _sealed_generation(db: Connection, pepper: Pepper, grant: Grant) -> int | None:
    row = db.execute(f"SELECT generation, seal FROM plexsphere.access_grant WHERE {_IS_GRANT}", grant).fetchone()  # noqa: S608
    return int(row[0]) if row and row[1] == grant.seal(pepper, row[0]) else None


def _record(
    db: Connection, relation: str, grant: Grant, generation: int | None, actor: Actor, *, changed: bool
) -> None:
    """Also what changed nothing here goes to SpiceDB, which may differ after a restore; and so it is recorded too.

    A person is named as they were when they got the grant, even if they have been erased since.
    """
    db.execute("INSERT INTO plexsphere.access_grant_pending VALUES (%s, %s, %s) ON CONFLICT DO NOTHING", grant)
    chain_id = chain_of(grant)
    if generation is None and grant.subject.startswith("user:"):
        generation = writer.generations(db, actor.pepper, chain_id, grant.subject).last_used
    detail = {"role": grant.relation, "to": grantee(actor.pepper, grant, generation or 0)}
    detail |= {} if changed else {"changed": "false"}
    writer.append(db, Entry(chain_id, relation, grant.object, detail=detail), actor)

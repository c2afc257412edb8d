"""Enrolment tokens, with which a host enrols itself in one Domain."""

import hmac
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.chain.pseudonyms import Pepper
from tamperline.db import idempotency
from tamperline.db.connection import Connection, one
from tamperline.errors import Refusal
from tamperline.fleet import (
    canary,
    domains,
    node_events,
    node_keys,
    node_store,
    nodes,
    retirement,
    short_lived,
    succession,
)
from tamperline.fleet.keys import EnrolmentKey, NodeKey
from tamperline.ids import uuid7
from tamperline.times import format_time

CREATE = "enrolment_token.create"
REVOKE = "enrolment_token.revoke"
MAX_SECONDS = 366 * 86400
MAX_USES = 1_000_000

_COLUMNS = """
    id, domain_id, (SELECT slug FROM plexsphere.domains WHERE id = domain_id), project_id, created_at, expires_at,
    max_uses, uses, CASE WHEN revoked_at IS NOT NULL THEN 'revoked' WHEN uses >= max_uses THEN 'used_up'
                         WHEN expires_at <= clock_timestamp() THEN 'expired' ELSE 'active' END, revoked_at,
    retire_after_seconds, allows_succession
"""
_SELECT = f"SELECT {_COLUMNS} FROM plexsphere.enrolment_token"  # noqa: S608
_INSERT = f"""
    INSERT INTO plexsphere.enrolment_token (
        id, secret_hash, seal, hosts_seal, domain_id, project_id, expires_at, max_uses, retire_after_seconds,
        allows_succession)
    VALUES (%s, %s, %s, %s, %s, %s, now() + make_interval(secs => %s), %s, %s, %s) RETURNING {_COLUMNS}
"""  # noqa: S608
_LOCK = f"SELECT hosts_seal, {_COLUMNS} FROM plexsphere.enrolment_token WHERE id = %s FOR NO KEY UPDATE"  # noqa: S608
_MARK = (
    "UPDATE plexsphere.nodes SET retire_after_seconds = %s, short_lived_seal = %s, predecessor_id = %s WHERE id = %s"
)


class Terms(NamedTuple):
    domain_id: UUID
    project_id: UUID
    expires_in_seconds: int
    max_uses: int
    retire_after_seconds: int | None = None  # its hosts are short-lived
    allows_succession: bool = False


class Token(NamedTuple):
    id: UUID
    domain_id: UUID
    domain_slug: str
    project_id: UUID
    created_at: datetime
    expires_at: datetime
    max_uses: int
    uses: int
    state: str
    revoked_at: datetime | None
    retire_after_seconds: int | None
    allows_succession: bool

    @property
    def subject(self) -> str:
        return f"enrolment_token:{self.id}"


def hosts_seal(pepper: Pepper, token_id: UUID, retire_after_seconds: int | None, allows_succession: bool) -> bytes:
    """Without it, a token's hosts are neither short-lived nor may they succeed another."""
    return pepper.seal("token-hosts", token_id, retire_after_seconds, allows_succession)


def hosts_counters(retire_after_seconds: int | None, allows_succession: bool) -> dict[str, int]:
    """The same, as its entry has it."""
    counters = {"retire_after_seconds": retire_after_seconds, "allows_succession": allows_succession}
    return {name: int(value) for name, value in counters.items() if value}


def create(db: Connection, terms: Terms, *, actor: Actor, key: idempotency.Key | None) -> tuple[Token, EnrolmentKey]:
    """A repeat gets the same token."""

    def secret(token_id: UUID, salt: str) -> EnrolmentKey:
        return EnrolmentKey(token_id, node_keys.repeatable_secret(actor, salt, key, token_id))

    def act() -> idempotency.Answer:
        domains.require(db, terms.domain_id)
        token_id, salt = uuid7(), node_keys.new_salt()
        canary.require_own_place(token_id, terms.domain_id)  # as for each node that it would enrol
        new = secret(token_id, salt)
        hosts = terms.retire_after_seconds, terms.allows_succession
        seals = new.seal(actor.pepper, terms.domain_id), hosts_seal(actor.pepper, token_id, *hosts)
        stored = (token_id, new.secret_hash(), *seals, *terms)
        token = Token(*one(db.execute(_INSERT, stored)))
        detail = {"expires_at": format_time(token.expires_at), "project_id": str(token.project_id)}
        counters = {"max_uses": token.max_uses} | hosts_counters(*hosts)
        writer.append(db, Entry(token.domain_id, CREATE, token.subject, counters=counters, detail=detail), actor)
        return {"id": str(token_id), "salt": salt}

    answer = idempotency.once(db, key, act)
    token = Token(*one(db.execute(f"{_SELECT} WHERE id = %s", (answer["id"],))))
    return token, secret(token.id, answer["salt"])


def revoke(db: Connection, token: Token, *, actor: Actor) -> bool:
    """Tells whether it was not revoked yet. Nodes that it enrolled stay. Inside a transaction of the caller's."""
    query = "UPDATE plexsphere.enrolment_token SET revoked_at = now() WHERE id = %s AND revoked_at IS NULL"
    if changed := db.execute(query, (token.id,)).rowcount > 0:
        writer.append(db, Entry(token.domain_id, REVOKE, token.subject), actor)
    return changed


def identify(db: Connection, pepper: Pepper, key: EnrolmentKey) -> Token | None:
    """The token that `key` is, whether or not it can still be used."""
    row = db.execute("SELECT seal FROM plexsphere.enrolment_token WHERE id = %s", (key.id,)).fetchone()
    token = find(db, key.id)
    return token if row and token and hmac.compare_digest(row[0] or b"", key.seal(pepper, token.domain_id)) else None


def enrol(
    db: Connection, token: Token, name: str, secret: bytes, *, former_key: NodeKey | None, actor: Actor
) -> tuple[NodeKey, bool]:
    """Create a node with this secret as its key, and tell whether it is new.

    The node's id is derived from the secret. So a repeat finds its node, and nobody else can name an existing one.
    """
    pepper = actor.pepper
    node_id = UUID(bytes=pepper.derive("enrolled-node", f"{token.id}:{secret.hex()}")[:16], version=4)
    key = NodeKey(node_id, secret)
    # Before the transaction, so that the key's use is told even if the rest is refused.
    predecessor_id = succession.former_self(db, pepper, token.domain_id, former_key) if former_key else None
    with db.transaction():
        nodes.lock_names(db, token.domain_id)
        token = _lock(db, pepper, token.id)
        is_live = node_keys.liveness(db, [key]).get(key)
        if is_live:
            return key, False
        if token.state != "active":
            raise Refusal("enrolment_token_invalid", f"the enrolment token is {token.state.replace('_', ' ')}")
        if is_live is False:
            raise node_keys.revoked()
        may = {"is_short_lived": bool(token.retire_after_seconds), "may_succeed": token.allows_succession}
        entries = []
        if silent := succession.claim_name(db, pepper, token.domain_id, name, **may):
            entries = retirement.end(db, [silent], actor, node_store.SUCCEEDED, successor_id=str(node_id))
            node_events.announce(db, "node_succeeded", [silent], actor, successor_id=node_id)
            predecessor_id = silent.id
        entries += _create_node(db, pepper, token, name, key, predecessor_id)
        writer.append_many(db, entries, actor, subject=pepper.pseudonym(token.domain_id, actor.subject))
    return key, True


def _lock(db: Connection, pepper: Pepper, token_id: UUID) -> Token:
    """Without whatever it says of its hosts that is not sealed."""
    seal, *row = one(db.execute(_LOCK, (token_id,)))
    token = Token(*row)
    is_sealed = seal == hosts_seal(pepper, token.id, token.retire_after_seconds, token.allows_succession)
    return token if is_sealed else token._replace(retire_after_seconds=None, allows_succession=False)


def _create_node(
    db: Connection, pepper: Pepper, token: Token, name: str, key: NodeKey, predecessor_id: UUID | None
) -> list[Entry]:
    node, seconds = nodes.Enrolment(key.id, token.domain_id, token.project_id, key.id, name), token.retire_after_seconds
    nodes.insert(db, [node])
    origin = {"retire_after_seconds": seconds, "predecessor_id": predecessor_id}
    if detail := {name: str(value) for name, value in origin.items() if value}:
        seal = short_lived.seal(pepper, node.id, node.domain_id, seconds) if seconds else None
        db.execute(_MARK, (seconds, seal, predecessor_id, node.id))
    node_keys.store(db, pepper, token.domain_id, [key])
    db.execute("UPDATE plexsphere.enrolment_token SET uses = uses + 1 WHERE id = %s", (token.id,))
    return [
        node.entry(nodes.ENROL, pepper, enrolment_token=str(token.id), **detail),
        node_keys.issue_entry(pepper, token.domain_id, key, imported=True),
    ]


def find(db: Connection, token_id: UUID) -> Token | None:
    row = db.execute(f"{_SELECT} WHERE id = %s", (token_id,)).fetchone()
    return Token(*row) if row else None


def page(db: Connection, domain_ids: list[UUID], after: str | None, limit: int) -> list[Token]:
    """Newest first."""
    query = f"{_SELECT} WHERE domain_id = ANY(%s) AND id < %s::uuid ORDER BY id DESC LIMIT %s"
    return [Token(*row) for row in db.execute(query, (domain_ids, after or UUID(int=2**128 - 1), limit))]

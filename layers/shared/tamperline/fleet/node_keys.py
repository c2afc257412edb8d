"""Issuing and revoking a node's key. A key that was revoked or replaced never works again."""

import secrets
from collections.abc import Sequence
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.chain.pseudonyms import Pepper
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet import node_store
from tamperline.fleet.keys import NodeKey
from tamperline.fleet.node_store import Node

ISSUE = "node.key.issue"
REVOKE = "node.key.revoke"

_REVOKE = "UPDATE plexsphere.node_key SET revoked_at = now() WHERE node_id = ANY(%s) AND revoked_at IS NULL"
_KNOWN = """
    SELECT secret_hash, revoked_at IS NULL FROM unnest(%(node_ids)b::uuid[], %(hashes)b::bytea[]) AS sent (id, hash),
        LATERAL (SELECT * FROM plexsphere.node_key WHERE node_id = sent.id AND secret_hash = sent.hash OFFSET 0) AS k
    UNION ALL SELECT secret_hash, false FROM plexsphere.node_key_revoked WHERE secret_hash = ANY(%(hashes)b)
"""


def new_salt() -> str:
    return secrets.token_hex(32)


def repeatable_secret(actor: Actor, salt: str, key: idempotency.Key | None, owner_id: UUID) -> bytes:
    """A repeat must get the same secret, which may not be stored.

    So a random salt is kept with the answer, and the secret is derived from that salt, the pepper and the idempotency
    key. The database holds only the first of the three.
    """
    return actor.pepper.derive("node-key", f"{salt}:{owner_id}:{key.text if key else ''}")


def issue(db: Connection, node: Node, *, imported: bytes | None, actor: Actor, key: idempotency.Key | None) -> NodeKey:
    """Give a node a new key, or the one that its agent has already, and revoke the old one."""

    def node_key(salt: str) -> NodeKey:
        return NodeKey(node.id, imported or repeatable_secret(actor, salt, key, node.id))

    own_salt = new_salt()

    def act() -> idempotency.Answer:
        if node_store.lock(db, node).retired_at:
            raise Refusal("node_retired", "this Node is retired; reinstate it first")
        new = node_key(own_salt)
        is_live = liveness(db, [new]).get(new)
        if is_live is False:
            raise revoked()
        if is_live is None:
            store(db, actor.pepper, node.domain_id, [new])
            writer.append(db, issue_entry(actor.pepper, node.domain_id, new, imported=bool(imported)), actor)
        return {"salt": own_salt}

    salt = idempotency.once(db, key, act)["salt"]
    issued = node_key(salt)
    if salt != own_salt and not liveness(db, [issued]).get(issued):  # a repeat, and the key has been replaced since
        raise revoked()
    return issued


def revoke(db: Connection, node: Node, *, actor: Actor) -> bool:
    """Tells whether it had a key. Inside a transaction of the caller's."""
    node_store.lock(db, node)
    if entries := revoke_all(db, [node]):
        writer.append(db, entries[0], actor)
    return bool(entries)


def revoke_all(db: Connection, nodes: Sequence[Node]) -> list[Entry]:
    """The caller has locked the nodes, and appends the entries of those that had a key."""
    had_key = {id_ for (id_,) in db.execute(f"{_REVOKE} RETURNING node_id", ([node.id for node in nodes],))}
    return [Entry(node.domain_id, REVOKE, f"node:{node.id}") for node in nodes if node.id in had_key]


def store(db: Connection, pepper: Pepper, domain_id: UUID, keys: Sequence[NodeKey]) -> None:
    """Make each its node's one live key. The caller has locked the nodes, and appends the entries."""
    node_ids = [key.node_id for key in keys]
    db.execute(_REVOKE, (node_ids,))
    db.execute(
        "INSERT INTO plexsphere.node_key (node_id, secret_hash, seal)"
        " SELECT * FROM unnest(%b::uuid[], %b::bytea[], %b::bytea[])",
        (node_ids, [key.secret_hash() for key in keys], [key.seal(pepper, domain_id) for key in keys]),
    )


def issue_entry(pepper: Pepper, domain_id: UUID, key: NodeKey, *, imported: bool) -> Entry:
    detail = {"origin": "imported" if imported else "generated", "key": key.seal(pepper, domain_id).hex()}
    return Entry(domain_id, ISSUE, f"node:{key.node_id}", detail=detail)


def liveness(db: Connection, keys: Sequence[NodeKey]) -> dict[NodeKey, bool]:
    """Whether each key works. One that its node never had is left out."""
    by_hash = {key.secret_hash(): key for key in keys}
    rows = (
        db.execute(_KNOWN, {"node_ids": [key.node_id for key in by_hash.values()], "hashes": list(by_hash)})
        if keys
        else ()
    )
    return {by_hash[secret_hash]: is_live for secret_hash, is_live in rows if secret_hash in by_hash}


def revoked() -> Refusal:
    return Refusal("node_key_revoked", "this key has been revoked or replaced, and stays so; issue a new one")

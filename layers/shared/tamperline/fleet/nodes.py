"""Enrolling and deleting nodes, and issuing and revoking their keys.

Each use case takes the node's Domain as the one that the caller was authorised for, and acts only within it.
"""

import secrets
from datetime import datetime
from typing import NamedTuple, NoReturn
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection, one
from tamperline.errors import Refusal
from tamperline.fleet import domains
from tamperline.fleet.keys import SECRET_BYTES, NodeKey

ENROL = "node.enrol"
UPDATE = "node.update"
DELETE = "node.delete"
ISSUE_KEY = "node.key.issue"
REVOKE_KEY = "node.key.revoke"

_SELECT = """
    SELECT id, domain_id, project_id, resource_id, name, created_at,
           EXISTS (SELECT FROM plexsphere.node_key WHERE node_id = nodes.id AND revoked_at IS NULL)
    FROM plexsphere.nodes
"""
_REVOKE = "UPDATE plexsphere.node_key SET revoked_at = now() WHERE node_id = %s AND revoked_at IS NULL"


class Enrolment(NamedTuple):
    id: UUID
    domain_id: UUID
    project_id: UUID
    resource_id: UUID
    name: str | None


class Node(NamedTuple):
    id: UUID
    domain_id: UUID
    project_id: UUID
    resource_id: UUID
    name: str | None
    created_at: datetime
    has_key: bool


def put(db: Connection, wanted: Enrolment, *, actor: Actor) -> tuple[Node, bool]:
    """Enrol a node or update it. Tells whether it is new."""
    with db.transaction():
        domains.require(db, wanted.domain_id)
        created = db.execute(
            """
            INSERT INTO plexsphere.nodes (id, domain_id, project_id, resource_id, name) VALUES (%s, %s, %s, %s, %s)
            ON CONFLICT DO NOTHING
            """,
            wanted,
        ).rowcount
        updated = db.execute(
            """
            UPDATE plexsphere.nodes SET project_id = %(project_id)s, resource_id = %(resource_id)s, name = %(name)s
            WHERE id = %(id)s AND domain_id = %(domain_id)s
              AND (project_id, resource_id, name) IS DISTINCT FROM (%(project_id)s, %(resource_id)s, %(name)s::text)
            """,
            wanted._asdict(),
        ).rowcount
        node = find(db, wanted.id) or not_found(wanted.id)
        if node.domain_id != wanted.domain_id:
            raise Refusal("node_domain_conflict", "this Node is in another Domain, and a Node never changes Domain")
        if created or updated:
            # The name is free text, and so stays off the chain.
            detail = {"project_id": str(node.project_id), "resource_id": str(node.resource_id)}
            entry = Entry(node.domain_id, ENROL if created else UPDATE, f"node:{node.id}", detail=detail)
            writer.append(db, entry, actor)
    return node, created > 0


def delete(db: Connection, node: Node, *, actor: Actor) -> None:
    """Delete a node with its keys and its violations. The chain says how many of those went."""
    with db.transaction():
        subject = writer.pseudonym(db, actor.pepper, node.domain_id, actor.subject)
        _lock(db, node, "UPDATE")  # waits for reports under way, so that the count is final
        (count,) = one(
            db.execute("SELECT count(*) FROM plexsphere.node_integrity_violation WHERE node_id = %s", (node.id,))
        )
        db.execute("DELETE FROM plexsphere.nodes WHERE id = %s", (node.id,))
        entry = Entry(node.domain_id, DELETE, f"node:{node.id}", counters={"violations_deleted": count})
        writer.append(db, entry, actor, subject=subject)


def issue_key(db: Connection, node: Node, *, imported: bytes | None, actor: Actor) -> NodeKey:
    """Give a node a new key, or the one that its agent has already, and revoke the old one."""
    key = NodeKey(node.id, imported or secrets.token_bytes(SECRET_BYTES))
    with db.transaction():
        _lock(db, node, "NO KEY UPDATE")
        db.execute(_REVOKE, (node.id,))
        db.execute(
            """
            INSERT INTO plexsphere.node_key (node_id, secret_hash) VALUES (%s, %s)
            ON CONFLICT (node_id, secret_hash) DO UPDATE SET created_at = now(), revoked_at = NULL
            """,
            (node.id, key.secret_hash()),
        )
        detail = {"origin": "imported" if imported else "generated"}
        writer.append(db, Entry(node.domain_id, ISSUE_KEY, f"node:{node.id}", detail=detail), actor)
    return key


def revoke_key(db: Connection, node: Node, *, actor: Actor) -> None:
    with db.transaction():
        _lock(db, node, "NO KEY UPDATE")
        if db.execute(_REVOKE, (node.id,)).rowcount:
            writer.append(db, Entry(node.domain_id, REVOKE_KEY, f"node:{node.id}"), actor)


def find(db: Connection, node_id: UUID) -> Node | None:
    row = db.execute(_SELECT + "WHERE id = %s", (node_id,)).fetchone()
    return Node(*row) if row else None


def page(db: Connection, domain_id: UUID | None, after: UUID | None, limit: int) -> list[Node]:
    rows = db.execute(
        _SELECT + "WHERE (%s::uuid IS NULL OR domain_id = %s) AND id > %s ORDER BY id LIMIT %s",
        (domain_id, domain_id, after or UUID(int=0), limit),
    )
    return [Node(*row) for row in rows]


def not_found(node_id: UUID) -> NoReturn:
    raise Refusal("node_not_found", f"there is no Node {node_id}")


def _lock(db: Connection, node: Node, strength: str) -> None:
    query = f"SELECT FROM plexsphere.nodes WHERE id = %s AND domain_id = %s FOR {strength}"
    if not db.execute(query, (node.id, node.domain_id)).rowcount:
        not_found(node.id)

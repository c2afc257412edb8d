"""Enrolling nodes.

Each use case takes the node's Domain as the one that the caller was authorised for, and acts only within it.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet import canary, domains, node_store
from tamperline.fleet.node_store import Node

ENROL = "node.enrol"
UPDATE = "node.update"
DELETE = "node.delete"
DELETE_STEP = "node.delete.step"
OTHER_DOMAIN = "this Node is in another Domain, and a Node never changes Domain"

_ROWS = "jsonb_populate_recordset(NULL::plexsphere.nodes, %s::jsonb)"


def name_seal(pepper: Pepper, node_id: UUID, name: str | None) -> str:
    return pepper.seal("node-name", node_id, name or "").hex()


class Enrolment(NamedTuple):
    id: UUID
    domain_id: UUID
    project_id: UUID
    resource_id: UUID
    name: str | None

    def detail(self, pepper: Pepper) -> dict[str, str]:
        """The name is free text, so the chain gets only a seal of it."""
        ids = {"project_id": str(self.project_id), "resource_id": str(self.resource_id)}
        return ids | {"name_seal": name_seal(pepper, self.id, self.name)}

    def entry(self, relation: str, pepper: Pepper, **more: str) -> Entry:
        return Entry(self.domain_id, relation, f"node:{self.id}", detail=self.detail(pepper) | more)


def put(db: Connection, wanted: Enrolment, *, actor: Actor) -> tuple[Node, bool]:
    """Enrol a node or update it. Tells whether it is new."""
    canary.require_own_place(wanted.id, wanted.domain_id)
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
        node = node_store.find(db, wanted.id) or node_store.not_found(wanted.id)
        if node.domain_id != wanted.domain_id:
            raise Refusal("node_domain_conflict", OTHER_DOMAIN)
        if created or updated:
            writer.append(db, wanted.entry(ENROL if created else UPDATE, actor.pepper), actor)
    return node, created > 0


def insert(db: Connection, new: Sequence[Enrolment]) -> None:
    """The caller appends their entries."""
    for each in new:
        canary.require_own_place(each.id, each.domain_id)
    db.execute(
        "INSERT INTO plexsphere.nodes (id, domain_id, project_id, resource_id, name)"  # noqa: S608
        f" SELECT id, domain_id, project_id, resource_id, name FROM {_ROWS}",
        (_as_json(new),),
    )


def update(db: Connection, changed: Sequence[Enrolment]) -> None:
    """The caller has locked them, and appends their entries."""
    db.execute(
        "UPDATE plexsphere.nodes SET project_id = sent.project_id, resource_id = sent.resource_id, name = sent.name"  # noqa: S608
        f" FROM {_ROWS} AS sent WHERE nodes.id = sent.id AND nodes.id = ANY(%s)",
        (_as_json(changed), [each.id for each in changed]),
    )


def _as_json(rows: Sequence[Enrolment]) -> str:
    return json.dumps([row._asdict() for row in rows], default=str)


def lock_names(db: Connection, domain_id: UUID) -> None:
    """Names need not be unique. But two requests that each create a node unless its name exists must take turns."""
    db.execute("SELECT pg_advisory_xact_lock(hashtextextended('tamperline.node-names.' || %s, 0))", (str(domain_id),))

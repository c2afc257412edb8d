"""Domains: the tenants, each with its own audit chain."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from psycopg.errors import UniqueViolation

from tamperline.access import grants
from tamperline.access.model import Grant, domain
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.ids import RESERVED_DOMAIN, parse_uuid

CREATE = "domain.create"
UPDATE = "domain.update"

_SLUG = re.compile(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?")


class Domain(NamedTuple):
    id: UUID
    slug: str
    created_at: datetime


def check_slug(slug: str) -> str:
    if not _SLUG.fullmatch(slug):
        raise ValueError("must be 1 to 63 lower-case letters, digits and inner hyphens")
    if parse_uuid(slug):
        raise ValueError("must not look like a UUID, since a Domain may be named by either")
    return slug


def put(db: Connection, domain_id: UUID, slug: str, *, actor: Actor) -> tuple[Domain, bool]:
    """Create a Domain, with its chain and with the actor as its owner, or rename it. Tells whether it is new."""
    if domain_id == PLATFORM_CHAIN:
        raise Refusal("invalid_domain_id", f"{domain_id} is reserved for the platform's chain")
    try:
        with db.transaction():
            inserted = db.execute(
                "INSERT INTO plexsphere.domains (id, slug) VALUES (%s, %s) ON CONFLICT DO NOTHING",
                (domain_id, slug),
            )
            if inserted.rowcount:
                writer.create_chain(db, Entry(domain_id, CREATE, domain(domain_id), detail={"slug": slug}), actor)
                grants.give(db, Grant(domain(domain_id), "owner", actor.subject), actor=actor)
            elif db.execute(
                "UPDATE plexsphere.domains SET slug = %s WHERE id = %s AND slug <> %s", (slug, domain_id, slug)
            ).rowcount:
                writer.append(db, Entry(domain_id, UPDATE, domain(domain_id), detail={"slug": slug}), actor)
            stored = find(db, domain_id)
    except UniqueViolation as error:
        if error.diag.constraint_name != "domains_slug_key":
            raise
        stored = None
    if stored is None:
        raise Refusal("slug_taken", f"another Domain has the slug {slug}")
    return stored, inserted.rowcount > 0


def find(db: Connection, domain_id: UUID) -> Domain | None:
    row = db.execute("SELECT id, slug, created_at FROM plexsphere.domains WHERE id = %s", (domain_id,)).fetchone()
    return Domain(*row) if row else None


def named(db: Connection, slug_or_id: str) -> Domain | None:
    if domain_id := parse_uuid(slug_or_id):
        return find(db, domain_id)
    row = db.execute("SELECT id, slug, created_at FROM plexsphere.domains WHERE slug = %s", (slug_or_id,)).fetchone()
    return Domain(*row) if row else None


def require(db: Connection, domain_id: UUID) -> None:
    if find(db, domain_id) is None:
        raise Refusal("domain_not_found", f"there is no Domain {domain_id}")


def all_ids(db: Connection) -> list[UUID]:
    return [domain_id for (domain_id,) in db.execute("SELECT id FROM plexsphere.domains ORDER BY id", binary=True)]


def watched_ids(db: Connection) -> list[UUID]:
    """What a list covers unless it names a Domain: all but the reserved one, which has no hosts."""
    return [each for each in all_ids(db) if each != RESERVED_DOMAIN]


def page(db: Connection, among: list[UUID], after: UUID | None, limit: int) -> list[Domain]:
    rows = db.execute(
        "SELECT id, slug, created_at FROM plexsphere.domains WHERE id = ANY(%s) AND id > %s ORDER BY id LIMIT %s",
        (among, after or UUID(int=0), limit),
    )
    return [Domain(*row) for row in rows]


def slugs(db: Connection, domain_ids: Iterable[UUID | None]) -> dict[UUID | None, str]:
    return dict(db.execute("SELECT id, slug FROM plexsphere.domains WHERE id = ANY(%s)", (list(set(domain_ids)),)))

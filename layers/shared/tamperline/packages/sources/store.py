"""Adding, reading and removing sources."""

from collections.abc import Sequence
from datetime import datetime
from hashlib import sha256
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry, Evidence
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.ids import uuid7
from tamperline.packages import manifests
from tamperline.packages.sources.source import ADD, COLUMNS, MAX_SOURCES, REMOVE, Source
from tamperline.times import now

_SELECT = f"""
    SELECT {COLUMNS}, seal, keys, removed_at, checked_at, index_date, error, failing_since,
           (SELECT count(DISTINCT package_id) FROM plexsphere.manifest WHERE source_id = source.id)
    FROM plexsphere.source
"""  # noqa: S608
_INSERT = f"INSERT INTO plexsphere.source ({COLUMNS}, keys, seal) VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s)"  # noqa: S608
_ALTERED = "its record in the database was changed; remove it and add it again"


class Stored(NamedTuple):
    source: Source
    keys: bytes
    removed_at: datetime | None
    checked_at: datetime | None
    index_date: datetime | None
    error: str | None
    failing_since: datetime | None
    package_count: int

    @property
    def state(self) -> str:
        return "removed" if self.removed_at else "failing" if self.error else "working" if self.checked_at else "new"


def add(
    db: Connection,
    domain_id: UUID,
    type_: str,
    url: str,
    suite: str,
    components: Sequence[str],
    keys: bytes,
    *,
    actor: Actor,
) -> tuple[UUID, bool]:
    """Tells whether it is new. A rerun gets the same one, so that removing it leaves no twin."""
    new = Source(uuid7(), domain_id, type_, url, suite, sorted(set(components)), sha256(keys).digest(), now())
    with db.transaction():
        subject = writer.pseudonym(db, actor.pepper, domain_id, actor.subject)
        db.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", (f"tamperline.sources.{domain_id}",))
        others = manifests.trusted_sources(db, actor.pepper, domain_id)
        for other in others:
            if other == new._replace(id=other.id, created_at=other.created_at):
                return other.id, False
        if len(others) >= MAX_SOURCES:
            raise Refusal("too_many_sources", f"a Domain has at most {MAX_SOURCES} sources; remove one first")
        db.execute(_INSERT, (*new, keys, new.seal(actor.pepper)))
        db.commits.wants_packages = True
        evidence = Evidence(new.id, sha256(new.evidence()).digest())
        entry = Entry(domain_id, ADD, f"source:{new.id}", occurred_at=new.created_at, evidence=evidence)
        writer.append(db, entry, actor, subject=subject)
    return new.id, True


def remove(db: Connection, domain_id: UUID, source_id: UUID, *, actor: Actor) -> bool:
    """Tells whether there was anything to do. Once this commits, the source vouches for no new verdict."""
    with db.transaction():
        subject = writer.pseudonym(db, actor.pepper, domain_id, actor.subject)
        entry = Entry(domain_id, REMOVE, f"source:{source_id}")
        query = """
            UPDATE plexsphere.source SET removed_at = %s, seal = NULL
            WHERE id = %s AND domain_id = %s AND removed_at IS NULL
        """
        if not db.execute(query, (entry.occurred_at, source_id, domain_id)).rowcount:
            return False
        writer.append(db, entry, actor, subject=subject)
    return True


def of_domain(db: Connection, pepper: Pepper, domain_id: UUID) -> list[Stored]:
    """Those that were not removed, oldest first."""
    rows = db.execute(f"{_SELECT} WHERE domain_id = %s AND removed_at IS NULL ORDER BY id", (domain_id,))
    return [_stored(pepper, row) for row in rows]


def get(db: Connection, pepper: Pepper, domain_id: UUID, source_id: UUID) -> Stored:
    for row in db.execute(f"{_SELECT} WHERE domain_id = %s AND id = %s", (domain_id, source_id)):
        return _stored(pepper, row)
    raise Refusal("source_not_found", f"there is no source {source_id} in this Domain")


def _stored(pepper: Pepper, row: Sequence[Any]) -> Stored:
    source = Source(*row[: len(Source._fields)])
    seal, *rest = row[len(Source._fields) :]
    stored = Stored(source, *rest)
    is_genuine = seal == source.seal(pepper) and sha256(stored.keys).digest() == source.keys_digest
    return stored if is_genuine or stored.removed_at else stored._replace(error=_ALTERED)

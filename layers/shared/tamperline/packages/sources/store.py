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
from tamperline.db.connection import Connection, one
from tamperline.errors import Refusal
from tamperline.ids import uuid7
from tamperline.packages import manifests
from tamperline.packages.sources.source import ADD, COLUMNS, MAX_SOURCES, REMOVE, Source
from tamperline.times import now

# A source also shows as failing while it does not deliver a package that its index lists.
_SELECT = f"""
    SELECT {COLUMNS}, seal, keys, removed_at, checked_at, index_date,
           coalesce(error, reason), coalesce(failing_since, since),
           (SELECT count(DISTINCT package_id) FROM plexsphere.manifest WHERE source_id = source.id)
    FROM plexsphere.source LEFT JOIN LATERAL (
        SELECT concat(name, ' ', version, ': ', reason) AS reason, failing_since AS since FROM plexsphere.wanted_package
        WHERE failed_source = source.id ORDER BY since, id LIMIT 1) AS undelivered ON true
"""  # noqa: S608
_WANT_ALL = """
    UPDATE plexsphere.wanted_package SET due_at = now(), missed_at = NULL WHERE id IN (
        SELECT id FROM plexsphere.wanted_package WHERE domain_id = %s AND manager = %s ORDER BY id FOR UPDATE)
"""
_RETRY = """
    UPDATE plexsphere.wanted_package SET due_at = now() WHERE id IN (
        SELECT id FROM plexsphere.wanted_package WHERE domain_id = %s AND reason <> '' ORDER BY id FOR UPDATE)
"""
_CHECK_AGAIN = "UPDATE plexsphere.source SET due_at = now(), checked_at = NULL WHERE id = %s"
_INSERT = f"INSERT INTO plexsphere.source ({COLUMNS}, keys, seal) VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s)"  # noqa: S608
ALTERED = "its record in the database was changed; remove it and add it again"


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


def lock(db: Connection, domain_id: UUID) -> None:
    """No request adds or removes a source of the Domain until the transaction ends."""
    db.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", (f"tamperline.sources.{domain_id}",))


def retry_failed(db: Connection, domain_id: UUID) -> None:
    """End the pauses of the packages that could not be fetched."""
    db.commits.wants_packages |= db.execute(_RETRY, (domain_id,)).rowcount > 0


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
    """Tells whether it is new. A rerun gets the same one, so that removing it leaves no twin, and has it checked."""
    new = Source(uuid7(), domain_id, type_, url, suite, sorted(set(components)), sha256(keys).digest(), now())
    with db.transaction():
        subject = writer.pseudonym(db, actor.pepper, domain_id, actor.subject)
        lock(db, domain_id)
        db.commits.wants_packages = True
        others = manifests.trusted_sources(db, actor.pepper, domain_id)
        for other in others:
            if other == new._replace(id=other.id, created_at=other.created_at):
                retry_failed(db, domain_id)
                db.execute(_CHECK_AGAIN, (other.id,))
                return other.id, False
        if len(others) >= MAX_SOURCES:
            raise Refusal("too_many_sources", f"a Domain has at most {MAX_SOURCES} sources; remove one first")
        db.execute(_INSERT, (*new, keys, new.seal(actor.pepper)))
        db.execute(_WANT_ALL, (domain_id, new.manager))  # it may also have another build of one that was found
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


def counts(db: Connection, domain_id: UUID) -> tuple[int, int]:
    """How many sources a Domain has, and how many of them are failing."""
    query = """
        SELECT count(*), count(*) FILTER (WHERE checked_at IS NOT NULL AND (
            error IS NOT NULL OR EXISTS (SELECT FROM plexsphere.wanted_package WHERE failed_source = source.id)))
        FROM plexsphere.source WHERE domain_id = %s AND removed_at IS NULL
    """
    total, failing = one(db.execute(query, (domain_id,)))
    return total, failing


def get(db: Connection, pepper: Pepper, domain_id: UUID, source_id: UUID) -> Stored:
    for row in db.execute(f"{_SELECT} WHERE domain_id = %s AND id = %s", (domain_id, source_id)):
        return _stored(pepper, row)
    raise Refusal("source_not_found", f"there is no source {source_id} in this Domain")


def _stored(pepper: Pepper, row: Sequence[Any]) -> Stored:
    source = Source(*row[: len(Source._fields)])
    seal, *rest = row[len(Source._fields) :]
    stored = Stored(source, *rest)
    if stored.checked_at is None:  # whatever failed before is being tried again
        stored = stored._replace(error=None, failing_since=None)
    is_genuine = seal == source.seal(pepper) and sha256(stored.keys).digest() == source.keys_digest
    return stored if is_genuine or stored.removed_at else stored._replace(error=ALTERED)

"""Which sources and packages are due, and what came of them. Several executions work on it at once."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.db.connection import Connection
from tamperline.packages import manifests
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.sources import store
from tamperline.packages.sources.source import MANAGER_OF_TYPE

LEASE = timedelta(minutes=6)  # longer than the function may run
_PAUSE_AFTER_AN_ERROR = timedelta(seconds=20)
_BATCH = 500
_TYPE_OF_MANAGER = {manager: type_ for type_, manager in MANAGER_OF_TYPE.items()}
_IS_DUE = "due_at <= now() AND coalesce(leased_until <= now(), true)"
_NEXT = f"""
    SELECT domain_id, manager, bool_or(is_urgent) FROM (
        SELECT domain_id, manager, is_urgent, due_at FROM plexsphere.wanted_package WHERE {_IS_DUE}
        UNION ALL
        SELECT domain_id, CASE type WHEN 'apt' THEN 'dpkg' ELSE type END, NULL, due_at FROM plexsphere.source
        WHERE removed_at IS NULL AND due_at <= now()) AS due
    GROUP BY domain_id, manager
    ORDER BY domain_id = ANY(%s), bool_or(is_urgent IS NOT false OR due_at < now() - interval '2 minutes') DESC,
        random() LIMIT 1
"""  # noqa: S608
_LEASE_PACKAGES = f"""
    UPDATE plexsphere.wanted_package SET leased_until = now() + %s WHERE id IN (
        SELECT id FROM plexsphere.wanted_package
        WHERE domain_id = %s AND manager = %s AND (is_urgent OR NOT %s) AND {_IS_DUE}
        ORDER BY id LIMIT {_BATCH} FOR UPDATE)
    RETURNING id, missed_at, absent_from, manager, name, architecture, version
"""  # noqa: S608
_LEASE_SOURCES = """
    UPDATE plexsphere.source SET due_at = now() + %s
    WHERE domain_id = %s AND type = %s AND removed_at IS NULL AND due_at <= now() RETURNING id
"""
_RELEASE = """
    UPDATE plexsphere.wanted_package SET leased_until = now() + %s
    WHERE id IN (SELECT id FROM plexsphere.wanted_package WHERE id = ANY(%b) ORDER BY id FOR UPDATE)
"""
# Each pause is as long as the failure has lasted, so it doubles.
_SOURCE_FAILED = """
    UPDATE plexsphere.source SET checked_at = now(), error = %s, failing_since = coalesce(failing_since, now()),
        due_at = now() + least(greatest(now() - failing_since, '15 seconds'), '3 minutes')
    WHERE id = %s
"""
_SOURCE_WORKS = """
    UPDATE plexsphere.source SET checked_at = now(), error = NULL, failing_since = NULL, index_id = %s, index_date = %s,
        due_at = now() + interval '10 minutes'
    WHERE id = %s
"""
# A source that has been failing may also have another build of a package that was found meanwhile.
_WANT_AGAIN = """
    UPDATE plexsphere.wanted_package SET due_at = now() WHERE id IN (
        SELECT id FROM plexsphere.wanted_package
        WHERE domain_id = %(domain_id)s AND manager = %(manager)s AND coalesce(due_at > now(), true)
          AND (%(has_recovered)s OR %(index_id)s <> ALL(absent_from) AND (
               due_at IS NULL AND missed_at IS NOT NULL OR due_at IS NOT NULL AND %(has_changed)s))
        ORDER BY id FOR UPDATE)
"""
_MISSED = """
    UPDATE plexsphere.wanted_package
    SET due_at = NULL, missed_at = %s, reason = '', failing_since = NULL, failed_source = NULL WHERE id = ANY(%b)
"""
_FAILED = """
    UPDATE plexsphere.wanted_package
    SET reason = %s, failed_source = %s, failing_since = coalesce(failing_since, now()),
        due_at = now() + least(greatest(now() - failing_since, '15 seconds'), '1 hour')
    WHERE id = %s
"""


class Wanted(NamedTuple):
    id: UUID
    package: Package
    missed_at: datetime | None
    absent_from: Sequence[UUID]


class Turn(NamedTuple):
    """One Domain's work for one package manager. No other execution takes it until it is released."""

    domain_id: UUID
    manager: str
    due_sources: Collection[UUID]
    wanted: Sequence[Wanted]


class Health(NamedTuple):
    keys: bytes
    index_id: UUID | None
    error: str | None


class Outcome(NamedTuple):
    """With neither a manifest nor a reason, no source has the package."""

    wanted: Wanted
    absent_from: Sequence[UUID]
    is_found: bool
    reason: str = ""
    failed_source: UUID | None = None
    manifests: Sequence[tuple[UUID, Manifest]] = ()  # the new ones, each with its source

    @property
    def needs_retry(self) -> bool:
        """A failing index does not keep a package wanted that another source has: its recovery asks again."""
        return bool(self.reason and (self.failed_source or not self.is_found))


def next_turn(db: Connection, served: Collection[UUID]) -> Turn | None:
    """First scans come last, until they have waited long. No Domain has a second turn while another waits."""
    for domain_id, manager, is_urgent in db.execute(_NEXT, (list(served),)):
        with db.transaction():
            rows = db.execute(_LEASE_PACKAGES, (LEASE, domain_id, manager, bool(is_urgent)))
            wanted = [Wanted(id_, Package(*package), at, absent_from) for id_, at, absent_from, *package in rows]
            sources = db.execute(_LEASE_SOURCES, (LEASE, domain_id, _TYPE_OF_MANAGER.get(manager)))
            return Turn(domain_id, manager, [id_ for (id_,) in sources], wanted)
    return None


def release(db: Connection, wanted: Collection[Wanted], *, after: timedelta = timedelta()) -> None:
    db.execute(_RELEASE, (after, [each.id for each in wanted]))


def give_up(db: Connection, turn: Turn) -> None:
    """After an error of our own."""
    release(db, turn.wanted, after=_PAUSE_AFTER_AN_ERROR)
    query = "UPDATE plexsphere.source SET due_at = least(due_at, now() + %s) WHERE id = ANY(%b)"
    db.execute(query, (_PAUSE_AFTER_AN_ERROR, list(turn.due_sources)))


def healths(db: Connection, source_ids: Collection[UUID]) -> dict[UUID, Health]:
    query = "SELECT id, keys, index_id, error FROM plexsphere.source WHERE id = ANY(%b)"
    return {id_: Health(*rest) for id_, *rest in db.execute(query, (list(source_ids),), binary=True)}


def note_failure(db: Connection, source_id: UUID, error: str) -> None:
    db.execute(_SOURCE_FAILED, (error, source_id))


def note_index(db: Connection, turn: Turn, source_id: UUID, before: Health, index_id: UUID, date: datetime) -> None:
    """What the index may have, and was looked for in vain, is wanted again."""
    news = {"has_recovered": before.error is not None, "has_changed": index_id != before.index_id}
    with db.transaction():
        db.execute(_WANT_AGAIN, {"domain_id": turn.domain_id, "manager": turn.manager, "index_id": index_id, **news})
        db.execute(_SOURCE_WORKS, (index_id, date, source_id))


def settle(
    db: Connection, turn: Turn, outcomes: Sequence[Outcome], asked: Collection[UUID], began: datetime, actor: Actor
) -> None:
    """Store the outcomes and release their packages. `asked` are the sources that the Domain had at `began`."""
    domain_id, pepper = turn.domain_id, actor.pepper
    with db.transaction(), db.cursor() as cursor:
        store.lock(db, domain_id)
        release(db, [each.wanted for each in outcomes])
        sources = [each.id for each in manifests.trusted_sources(db, pepper, domain_id) if each.manager == turn.manager]
        entries = []
        for source_id in sources:
            if new := [manifest for each in outcomes for id_, manifest in each.manifests if id_ == source_id]:
                entries += manifests.record(db, pepper, domain_id, new, source_id=source_id)
        query = "UPDATE plexsphere.wanted_package SET absent_from = %s WHERE id = %s"
        cursor.executemany(query, [(list(each.absent_from), each.wanted.id) for each in outcomes])
        failed = [(each.reason, each.failed_source, each.wanted.id) for each in outcomes if each.needs_retry]
        cursor.executemany(_FAILED, failed)
        done = [each for each in outcomes if not each.needs_retry]
        manifests.mark_found(db, domain_id, [each.wanted.id for each in done if each.is_found])
        missed = {each.wanted.id: each.wanted.missed_at for each in done if not each.is_found}
        db.execute(_MISSED, (began, list(missed)))
        if missed and sources:  # an inventory from before the last miss knows already
            known_since = min(filter(None, missed.values())) if all(missed.values()) else None
            manifests.make_waiting_due(db, domain_id, missed, reported_after=known_since)
        if set(sources) != set(asked):  # one was added or removed meanwhile
            query = "UPDATE plexsphere.wanted_package SET due_at = now(), missed_at = NULL WHERE id = ANY(%b)"
            db.execute(query, ([each.wanted.id for each in outcomes],))
        if entries:
            writer.append_many(db, entries, actor, subject=writer.pseudonym(db, pepper, domain_id, actor.subject))

"""Which manifests a Domain trusts, and asking for those that it lacks.

The rows are sealed, so the database's owner cannot plant a source or a manifest. Locks are taken in this order: wanted
packages, the Domain's findings, its chain.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain.entry import Entry, Evidence
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.ids import uuid7
from tamperline.packages import documents
from tamperline.packages.formats import document
from tamperline.packages.formats import manifest as manifest_format
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.formats.verdict import Lookup, Voucher
from tamperline.packages.sources import source
from tamperline.packages.sources.source import Source
from tamperline.times import format_time, now
from tamperline.violations.filters import APPROVAL_IS_IN_FORCE

FORMAT = "tamperline.manifest-record.v1"
RECORD = "manifest.record"


class Record(NamedTuple):
    """That a source or an approval vouches for a manifest. The fields are columns of the table `manifest`."""

    id: UUID
    domain_id: UUID
    package_id: UUID
    digest: bytes
    archive: bytes
    source_id: UUID | None
    approval_id: UUID | None
    created_at: datetime

    def evidence(self) -> bytes:
        ids = {name: value and str(value) for name, value in self._asdict().items() if name.endswith("id")}
        rest = {"digest": self.digest.hex(), "archive": self.archive.hex()}
        return compact_json({"format": FORMAT, **ids, **rest, "created_at": format_time(self.created_at)})

    def seal(self, pepper: Pepper) -> bytes:
        return pepper.seal("manifest", sha256(self.evidence()).hexdigest())


COLUMNS = ", ".join(Record._fields)

_SOURCES = f"""
    SELECT {source.COLUMNS}, seal FROM plexsphere.source WHERE domain_id = %s AND removed_at IS NULL ORDER BY id
"""  # noqa: S608
_RECORDS = f"""
    SELECT {COLUMNS}, seal FROM plexsphere.manifest WHERE package_id = ANY(%b) AND (
        approval_id IS NULL
        OR EXISTS (SELECT FROM plexsphere.approval WHERE id = manifest.approval_id AND {APPROVAL_IS_IN_FORCE}))
"""  # noqa: S608
# It locks even the rows that it leaves as they are. So an answer that comes meanwhile either waits for the caller and
# then finds its inventory, or has come first and is given again.
_WANT = """
    INSERT INTO plexsphere.wanted_package AS known (id, domain_id, manager, name, architecture, version, is_urgent)
    SELECT id, %(domain_id)s, manager, name, architecture, version, %(is_urgent)s
    FROM unnest(%(id)b::uuid[], %(manager)b::text[], %(name)b::text[], %(architecture)b::text[], %(version)b::text[])
        AS sent (id, manager, name, architecture, version) ORDER BY id
    ON CONFLICT (id) DO UPDATE
    SET due_at = coalesce(known.due_at, now()), is_urgent = known.is_urgent OR excluded.is_urgent
    WHERE known.due_at IS NULL AND (known.missed_at IS NULL OR known.id = ANY(%(pending)b::uuid[]))
       OR known.is_urgent < excluded.is_urgent
"""
_FOUND = """
    UPDATE plexsphere.wanted_package
    SET due_at = NULL, missed_at = NULL, is_urgent = false, reason = '', failing_since = NULL, failed_source = NULL
    WHERE id IN (SELECT id FROM plexsphere.wanted_package WHERE id = ANY(%b) ORDER BY id FOR UPDATE)
"""
# One that is locked is being judged, and its `want` is still to come.
_MAKE_DUE = """
    UPDATE plexsphere.inventory SET due_at = now() WHERE id IN (
        SELECT id FROM plexsphere.inventory
        WHERE domain_id = %s AND waits_for IS NOT NULL AND waits_for && %b::uuid[]
          AND coalesce(due_at > now(), reported_at > coalesce(%s::timestamptz, '-infinity'))
        FOR UPDATE SKIP LOCKED)
"""


def package_id(domain_id: UUID, package: Package) -> UUID:
    """As `inventory.waits_for` names a package."""
    return documents.id_of(domain_id, document.digest(document.encode("package", package=package)))


def trusted_sources(db: Connection, pepper: Pepper, domain_id: UUID) -> list[Source]:
    """Oldest first."""
    rows = [(Source(*fields), seal) for *fields, seal in db.execute(_SOURCES, (domain_id,))]
    return [each for each, seal in rows if each.seal(pepper) == seal]


def trusted_records(
    db: Connection, pepper: Pepper, sources: Iterable[Source], package_ids: Iterable[UUID]
) -> dict[UUID, list[Record]]:
    """By package: those of these sources, and of the approvals in force."""
    source_ids, found = {each.id for each in sources}, defaultdict(list)
    for *fields, seal in db.execute(_RECORDS, (list(package_ids),)):
        each = Record(*fields)
        if (each.approval_id or each.source_id in source_ids) and each.seal(pepper) == seal:
            found[each.package_id].append(each)
    return found


def look_up(
    db: Connection, pepper: Pepper, domain_id: UUID, packages: Iterable[Package], *, since: datetime | None = None
) -> tuple[Lookup, ...]:
    """Sorted, and never "unchecked". One that is pending has a reason if the last attempt to fetch it failed.

    A version is unknown only by indexes that were fetched after `since`, the time at which a host reported it.
    """
    ids = {package: package_id(domain_id, package) for package in sorted(set(packages))}
    sources = trusted_sources(db, pepper, domain_id)
    managers = {each.manager for each in sources}
    records = trusted_records(db, pepper, sources, ids.values())
    query = "SELECT id, missed_at, reason FROM plexsphere.wanted_package WHERE id = ANY(%b)"
    lacking = [id_ for id_ in ids.values() if id_ not in records]
    searches = {id_: rest for id_, *rest in db.execute(query, (lacking,))} if lacking else {}

    def state_of(package: Package, id_: UUID) -> Lookup:
        if id_ in records:
            approved = {each.digest for each in records[id_] if each.approval_id}
            digests = sorted({each.digest for each in records[id_]})
            return Lookup(package, "found", tuple(Voucher(each.hex(), each in approved) for each in digests))
        if package.manager not in managers:
            return Lookup(package, "no_source")
        missed_at, reason = searches.get(id_, (None, ""))
        if missed_at and (since is None or missed_at >= since):
            return Lookup(package, "unknown_version")
        return Lookup(package, "pending", reason=reason)

    return tuple(state_of(*each) for each in ids.items())


def want(db: Connection, domain_id: UUID, lookups: Iterable[Lookup], *, is_urgent: bool) -> list[UUID]:
    """Ask for those that were not found, and return their ids. Store these as `waits_for` in the same transaction.

    Announcing the commits then wakes the sources function.
    """
    lacking = {package_id(domain_id, each.package): each for each in lookups if each.state != "found"}
    if lacking:
        params = {name: [getattr(each.package, name) for each in lacking.values()] for name in Package._fields}
        pending = [id_ for id_, each in lacking.items() if each.state == "pending"]
        others = {"id": list(lacking), "pending": pending, "domain_id": domain_id, "is_urgent": is_urgent}
        if db.execute(_WANT, params | others).rowcount:
            db.commits.wants_packages = True
    return list(lacking)


def record(
    db: Connection,
    pepper: Pepper,
    domain_id: UUID,
    manifests: Sequence[Manifest],
    *,
    source_id: UUID | None = None,
    approval_id: UUID | None = None,
) -> list[Entry]:
    """Store what one source or approval vouches for. The caller appends the entries, last in the same transaction."""
    bodies = [manifest_format.encode(each) for each in manifests]
    documents.put(db, domain_id, bodies)
    records = [
        Record(
            uuid7(),
            domain_id,
            package_id(domain_id, each.package),
            sha256(body).digest(),
            bytes.fromhex(each.archive),
            source_id,
            approval_id,
            now(),
        )
        for each, body in zip(manifests, bodies, strict=True)
    ]
    db.cursor().executemany(
        f"INSERT INTO plexsphere.manifest ({COLUMNS}, seal) VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s)",  # noqa: S608
        [(*each, each.seal(pepper)) for each in records],
    )
    mark_found(db, domain_id, [each.package_id for each in records])
    return [
        Entry(
            domain_id,
            RECORD,
            f"manifest:{each.digest.hex()}",
            occurred_at=each.created_at,
            evidence=Evidence(each.id, sha256(each.evidence()).digest()),
            detail={"source_id": str(source_id)} if source_id else {"approval_id": str(approval_id)},
        )
        for each in records
    ]


def mark_found(db: Connection, domain_id: UUID, package_ids: Collection[UUID]) -> None:
    db.execute(_FOUND, (list(package_ids),))
    make_waiting_due(db, domain_id, package_ids)


def make_waiting_due(
    db: Connection, domain_id: UUID, package_ids: Collection[UUID], *, reported_after: datetime | None = None
) -> None:
    """`reported_after` spares the earlier ones whose verdict is complete. Announcing the commits wakes the relay."""
    if db.execute(_MAKE_DUE, (domain_id, list(package_ids), reported_after)).rowcount:
        db.commits.has_events = True

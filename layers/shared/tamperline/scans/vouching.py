"""Once a day is over, its scans move from the nodes' lines into rows, and one entry vouches for hundreds of those."""

from datetime import date, timedelta
from hashlib import sha256
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry, Evidence
from tamperline.db.connection import Connection
from tamperline.ids import uuid7
from tamperline.scans import evidence, store
from tamperline.times import now

NODES_PER_ENTRY = 500
_LATE_REQUESTS = timedelta(minutes=5)  # that began before midnight, by another machine's clock

_WITH_WORK = """
    SELECT id FROM plexsphere.domains
    WHERE EXISTS (SELECT FROM plexsphere.scan_line WHERE domain_id = domains.id AND open_day < %s OFFSET 0)
    ORDER BY random()
"""
_CLAIM = f"""
    SELECT {store.COLUMNS} FROM plexsphere.scan_line WHERE domain_id = %s AND open_day < %s
    LIMIT {NODES_PER_ENTRY} FOR NO KEY UPDATE SKIP LOCKED
"""  # noqa: S608
_UPDATE = """
    UPDATE plexsphere.scan_line AS l SET open_day = new.open_day, seal = new.seal, line = new.line
    FROM unnest(%b::uuid[], %b::uuid[], %b::date[], %b::bytea[], %b::bytea[]) AS new (node_id, _, open_day, seal, line)
    WHERE l.node_id = new.node_id
"""
_INSERT = """
    INSERT INTO plexsphere.scan_day (evidence_id, is_deleted, node_id, day, scans)
    SELECT %s, false, * FROM unnest(%b::uuid[], %b::date[], %b::bytea[])
"""


def domains_with_work(db: Connection) -> list[UUID]:
    return [id_ for (id_,) in db.execute(_WITH_WORK, (_today(),))]


def vouch_for_some(db: Connection, domain_id: UUID, actor: Actor) -> bool:
    """Tells whether there may be more."""
    today, rows, days = _today(), [], []
    with db.transaction():
        for row in map(store.Row._make, db.execute(_CLAIM, (domain_id, today), binary=True).fetchall()):
            if (line := row.opened(actor.pepper)) is None:
                rows.append(row._replace(open_day=None))  # it is left for verification to find
                continue
            for day, scans in store.open_days(line).items():
                if day < today:
                    days.append((row.node_id, day, scans))
                    del line.open_days[day.isoformat()]
                    line.closed_days += 1
            rows.append(store.Row.of(actor.pepper, domain_id, row.node_id, line))
        if rows:
            db.execute(_UPDATE, [list(column) for column in zip(*rows, strict=True)])
        if days:
            digest = evidence.digest_of_days((node_id, day, sha256(scans).digest()) for node_id, day, scans in days)
            vouched = Evidence(uuid7(), digest)
            db.execute(_INSERT, (vouched.id, *map(list, zip(*days, strict=True))))
            entry = Entry(
                domain_id, evidence.VOUCH, f"domain:{domain_id}", evidence=vouched, counters={"days": len(days)}
            )
            writer.append(db, entry, actor)
    return len(rows) == NODES_PER_ENTRY


def _today() -> date:
    return (now() - _LATE_REQUESTS).date()

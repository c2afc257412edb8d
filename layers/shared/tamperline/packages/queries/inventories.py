"""Reading the rows of inventories."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.db import conditions
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.packages.formats.inventory import Change
from tamperline.packages.formats.verdict import Outcome, Verdict
from tamperline.packages.hosts import tree
from tamperline.packages.hosts.reader import Reader

ROWS_PER_QUERY = 500
_SELECT = """
    SELECT i.id, i.node_id, i.reported_at, i.scanned_at, encode(i.digest, 'hex'), i.is_first, encode(i.verdict, 'hex')
    FROM plexsphere.inventory AS i
"""
_CONDITIONS = {"since": "reported_at >= %(since)s", "until": "reported_at <= %(until)s"}


class Stored(NamedTuple):
    id: UUID
    node_id: UUID
    reported_at: datetime
    scanned_at: datetime
    digest: str
    is_first: bool
    verdict: str | None


@dataclass(frozen=True)
class Scope:
    """A Domain's upgrades, or a node's upgrades and first scans."""

    domain_id: UUID
    node_id: UUID | None = None
    since: datetime | None = None
    until: datetime | None = None

    def position(self, row: Stored) -> tuple[datetime, UUID]:
        """A node's are in the order in which it made them, which a spool may have changed."""
        return row.scanned_at if self.node_id else row.reported_at, row.id


def newest_first(db: Connection, scope: Scope, after: Sequence[object] | None = None) -> Iterator[list[Stored]]:
    """Some at a time. `after` is a row's position."""
    where, params = conditions.where(scope, _CONDITIONS)
    time, which = ("scanned_at", "(has_changes OR is_first)") if scope.node_id else ("reported_at", "has_changes")
    while True:
        older = f"({time}, id) < (%(time)s::timestamptz, %(id)s::uuid)" if after else "true"
        params |= {"time": after[0], "id": after[1]} if after else {}
        query = f"{_SELECT} WHERE {where} AND {which} AND {older} ORDER BY {time} DESC, id DESC LIMIT {ROWS_PER_QUERY}"
        if rows := [Stored(*row) for row in db.execute(query, params, binary=True)]:
            yield rows
        if len(rows) < ROWS_PER_QUERY:
            return
        after = scope.position(rows[-1])


def latest(db: Connection, node_ids: Sequence[UUID]) -> dict[UUID, Stored]:
    """Of those nodes that have sent one."""
    query = f"""
        SELECT latest.* FROM unnest(%b::uuid[]) AS node, LATERAL (
            {_SELECT} WHERE node_id = node ORDER BY scanned_at DESC, id DESC LIMIT 1) AS latest
    """  # noqa: S608
    return {row[1]: Stored(*row) for row in db.execute(query, (list(node_ids),), binary=True)}


def get(db: Connection, domain_id: UUID, inventory_id: UUID) -> Stored:
    row = db.execute(f"{_SELECT} WHERE id = %s AND domain_id = %s", (inventory_id, domain_id)).fetchone()
    if not row:
        raise Refusal("upgrade_not_found", f"this Domain has no upgrade {inventory_id}")
    return Stored(*row)


def behind(db: Connection, domain_id: UUID, violation_id: UUID) -> tuple[Stored, str]:
    """The inventory whose verdict raised a package's finding, and that finding's artifact."""
    query = """
        SELECT i.id, artifact_id FROM plexsphere.node_integrity_violation AS raised
        JOIN plexsphere.inventory AS i ON i.node_id = raised.node_id AND (has_changes OR is_first)
        JOIN plexsphere.verdict AS v ON v.inventory_id = i.id AND raised.batch_id = ANY(v.batch_ids)
        WHERE raised.id = %s AND raised.domain_id = %s AND starts_with(artifact_id, 'package:') LIMIT 1
    """
    if not (row := db.execute(query, (violation_id, domain_id)).fetchone()):
        raise Refusal("upgrade_not_found", f"this Domain has no violation {violation_id} that stands for a package")
    return get(db, domain_id, row[0]), row[1]


def changes_of(reader: Reader, row: Stored) -> list[Change]:
    return [each for some in reader.many(tree.decode_changes, reader.root(row.digest).changes) for each in some]


def verdict_of(reader: Reader, row: Stored) -> Verdict:
    """The latest. Until there is one, everything is pending."""
    if row.verdict:
        return reader.verdict(row.verdict)
    changed = [(each.before, each.after) for each in changes_of(reader, row)] or [(None, None)]
    return Verdict(0, (), tuple(Outcome(*each, "pending") for each in changed), ())

"""Checking what the chain records of scans.

1. The rows of days hash to the digest in their entry, and the setups that they name are stored.
2. A day is down to its digest only if a later entry records the deletion of its node.
3. The line that a node's first record began is there until that deletion, and has its seal.
4. A node has as many rows of days as its line says. So none was invented, and the line was not set back.
5. The open days of a line are due to be vouched for.
"""

from hashlib import sha256
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.fleet import nodes
from tamperline.ids import parse_uuid
from tamperline.scans import evidence, history, store
from tamperline.times import Clock
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.entries.removals import RecordedRemovals
from tamperline.verification.evidence.vouching import altered_error, entry_fields, vouches_for
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import CHAIN, Stretch

_LACKS_SETUP = "names a setup that was edited or deleted"
_BEGINS = f"relation = '{evidence.RECORD}' AND outcome = 'granted'"
# One statement, and so one moment: the relay commits a line and its rows together.
_ENTRIES = f"""
    SELECT seq, relation, object_id, canonical_bytes, evidence_id,
           (SELECT count(*) FROM plexsphere.scan_day WHERE node_id = l.node_id AND NOT is_deleted), l.*
    FROM (
        SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq BETWEEN %(first)s AND %(last)s
          AND ({_BEGINS} OR relation = '{evidence.VOUCH}') ORDER BY seq LIMIT (SELECT %(last)s::bigint)) AS entry
    LEFT JOIN LATERAL (
        SELECT {store.COLUMNS} FROM plexsphere.scan_line
        WHERE node_id = CASE WHEN object_type = 'node' THEN object_id::uuid END OFFSET 0) AS l ON true
    ORDER BY seq
"""  # noqa: S608
_DAYS = "SELECT node_id, day, is_deleted, scans FROM plexsphere.scan_day WHERE evidence_id = %s"
_WITHOUT_ENTRY = f"""
    SELECT id FROM plexsphere.nodes WHERE domain_id = {CHAIN} AND state <> 'retired' AND CASE
        WHEN EXISTS (SELECT FROM plexsphere.scan_line WHERE node_id = nodes.id OFFSET 0) THEN (
            SELECT relation FROM (
                SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND object_id = nodes.id::text OFFSET 0
            ) AS entry WHERE relation IN ('{evidence.RECORD}', '{nodes.DELETE}') AND outcome = 'granted'
            ORDER BY seq DESC LIMIT 1) IS DISTINCT FROM '{evidence.RECORD}'
        ELSE EXISTS (SELECT FROM plexsphere.scan_day WHERE node_id = nodes.id AND NOT is_deleted OFFSET 0) END
    ORDER BY id LIMIT 1
"""  # noqa: S608


class ScanCheck:
    """For one walk."""

    def __init__(self, db: Connection, anchors: ChainAnchors, removals: RecordedRemovals) -> None:
        self._db, self._pepper, self._chain_id, self._removals = db, anchors.pepper, anchors.chain_id, removals
        self._setups: set[str] = set()

    def advance(self, stretch: Stretch, seconds_left: Clock) -> int:
        """Returns the last entry that it got to. One entry stands for hundreds of rows, so it minds the time."""
        entries = self._db.execute(_ENTRIES, stretch._asdict(), binary=True).fetchall()
        for seq, relation, node_id, canonical, evidence_id, rows, *line in entries:
            if relation == evidence.VOUCH:
                self._check_days(seq, canonical, evidence_id)
                if seconds_left() <= 0:
                    return int(seq)
            elif (fault := self._fault(store.Row(*line), canonical, rows)) and not self._is_deleted(seq, node_id):
                detail = f"the record of the scans of node {node_id} {fault}"
                raise Divergence(Cause.EVIDENCE_ALTERED, seq, detail, node_id=parse_uuid(node_id), extent=Extent.ENTRY)
        return stretch.last

    def _fault(self, row: store.Row, canonical: bytes, rows: int) -> str | None:
        line = row.opened(self._pepper)
        if not line or row.domain_id != self._chain_id or f'"line":"{line.id}"'.encode() not in canonical:
            return "was edited or deleted"
        if rows != line.closed_days:
            return f"has {rows} earlier days, where its head says {line.closed_days}"
        if row.open_day != store.first_open_day(line):
            return "is kept from being vouched for"
        return None if all(map(self._has_setups, store.open_days(line).values())) else _LACKS_SETUP

    def _check_days(self, seq: int, canonical: bytes, evidence_id: UUID) -> None:
        fields, rows = entry_fields(seq, canonical), self._db.execute(_DAYS, (evidence_id,), binary=True).fetchall()
        try:
            digest = evidence.digest_of_days(
                (node_id, day, scans if is_deleted else sha256(scans).digest())
                for node_id, day, is_deleted, scans in rows
            )
        except (AttributeError, TypeError):  # the columns no longer have their types
            digest = None
        if not vouches_for(canonical, digest):
            raise altered_error(seq, "a day of some node's scans was edited, added or deleted", fields, digest)
        for node_id, day, is_deleted, scans in rows:
            fault = "was deleted" if is_deleted is not False else None if self._has_setups(scans) else _LACKS_SETUP
            if fault and not self._is_deleted(seq, str(node_id)):
                error = altered_error(seq, f"the record of the scans of node {node_id} on {day} {fault}", fields, None)
                error.node_id = node_id
                raise error

    def _has_setups(self, scans: bytes) -> bool:
        for digest in {each.setup for each in history.decode(scans)} - self._setups:
            if not store.read_setup(self._db, self._chain_id, digest):
                return False
            self._setups.add(digest)
        return True

    def _is_deleted(self, seq: int, node_id: str) -> bool:
        return self._removals.recorded_after(seq, nodes.DELETE, node_id)


def check_for_insertions(db: Connection, stretch: Stretch) -> None:
    """At the chain's top. A retired node is left out: only a line with a seal is listed, and that has an entry."""
    for (node_id,) in db.execute(_WITHOUT_ENTRY, stretch._asdict()):
        detail = f"no entry vouches for the scans of node {node_id}"
        raise Divergence(Cause.EVIDENCE_ALTERED, stretch.last, detail, about=f"scans:{node_id}", node_id=node_id)

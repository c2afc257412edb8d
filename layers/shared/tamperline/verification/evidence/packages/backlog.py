"""Following each inventory until nothing more can come of it, as `alerts` follows each report's alert.

An inventory that is not even due is a divergence. One that is due and stays unjudged looks like a relay that is behind,
so it only counts as overdue. Its age comes from sealed times, which the database's owner cannot move.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache

from tamperline.db.connection import Connection
from tamperline.fleet import nodes
from tamperline.packages import documents, manifests
from tamperline.packages.hosts.claims import PATIENCE
from tamperline.packages.hosts.reader import Cache, Reader
from tamperline.times import Clock, now
from tamperline.verification.divergence import Divergence
from tamperline.verification.entries.removals import RecordedRemovals
from tamperline.verification.evidence.packages import inventories
from tamperline.verification.evidence.packages.inventories import StoredInventory
from tamperline.verification.evidence.packages.manifest_records import GRACE
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import Stretch

MAX_FOLLOWED = 20_000  # of each kind, on one chain. Older ones that only wait for a package are left to the lap.
_AT_ONCE = 2000

_NEXT = f"SELECT seq FROM {inventories.IN_STRETCH} LIMIT %(most)s"  # noqa: S608
# Those that are being judged, or that wait for a manifest which has come since about their last verdict.
_MAY_HAVE_NEWS = """
    SELECT wanted::text FROM unnest(%s::uuid[], %s::timestamptz[]) AS last (wanted, at), LATERAL (
        SELECT * FROM plexsphere.inventory WHERE id = wanted OFFSET 0) AS i
    WHERE due_at IS NOT NULL OR EXISTS (
        SELECT FROM plexsphere.manifest
        WHERE domain_id = i.domain_id AND created_at > at - %s AND package_id = ANY(waits_for) OFFSET 0)
"""


@dataclass
class Backlog:
    db: Connection
    anchors: ChainAnchors
    removals: RecordedRemovals
    overdue: timedelta = timedelta()  # for how long the oldest should have had its verdict
    divergence: Divergence | None = None  # the newest, so that one which cannot be repaired hides no later one
    _unjudged: list[int] = field(default_factory=list)
    _waiting: list[StoredInventory] = field(default_factory=list)  # for a package, with a verdict that stands so far

    def follow(self, seconds_left: Clock) -> None:
        """Read on to the last verified entry, and note in the progress which inventories are not settled."""
        progress = self.anchors.progress
        followed = sorted(set(progress.inventories_unsettled))
        for start in range(0, len(followed), _AT_ONCE):
            self._take(followed[start : start + _AT_ONCE])
        checked = progress.inventories_checked
        while checked < progress.verified and len(self._unjudged) < MAX_FOLLOWED:
            params = Stretch(self.anchors.chain_id, checked + 1, progress.verified)._asdict() | {"most": _AT_ONCE}
            self._take(seqs := [seq for (seq,) in self.db.execute(_NEXT, params)])
            checked = seqs[-1] if len(seqs) == _AT_ONCE else progress.verified
            if seconds_left() <= 0:
                break
        progress.inventories_checked = checked
        progress.inventories_unsettled = sorted([*self._unjudged, *(each.seq for each in self._waiting)])
        for since in _could_be_checked_since(self.db, self.anchors, self._waiting, seconds_left):
            self.overdue = max(self.overdue, now() - since)

    def _take(self, seqs: Sequence[int]) -> None:
        for stored in inventories.numbered(self.db, self.anchors.chain_id, seqs) if seqs else ():
            try:
                outlook = inventories.check(stored)
            except Divergence as divergence:
                if not self.removals.recorded_after(stored.seq, nodes.DELETE, stored.node_id):
                    self._unjudged.append(stored.seq)
                    self.divergence = divergence
                continue
            if outlook.lacks_verdict:
                self._unjudged.append(stored.seq)
                since = datetime.fromisoformat(stored.last.judged_at or stored.record.reported_at)
                self.overdue = max(self.overdue, now() - since - PATIENCE)
            elif outlook.waits_for:
                self._waiting.append(stored)
        del self._waiting[:-MAX_FOLLOWED]


def _could_be_checked_since(
    db: Connection, anchors: ChainAnchors, waiting: list[StoredInventory], seconds_left: Clock
) -> Iterator[datetime]:
    """For each that the relay owes another verdict: a package that it lacked has come, and no other is under way."""
    if not waiting:
        return
    chain_id, pepper, reader = anchors.chain_id, anchors.pepper, Reader(db, anchors.chain_id, Cache())

    @lru_cache(maxsize=1024)
    def arrival(digest: str, since: str | None) -> datetime | None:
        before = {each.package: each.state for each in reader.verdict(digest).lookups}
        present = manifests.look_up(
            db, pepper, chain_id, before, since=datetime.fromisoformat(since) if since else None
        )
        if any(each.state == "pending" for each in present):
            return None
        new = [manifests.package_id(chain_id, each.package) for each in present if before[each.package] != "found"]
        records = manifests.trusted_records(db, pepper, manifests.trusted_sources(db, pepper, chain_id), new)
        return max((each.created_at for some in records.values() for each in some), default=None)

    by_id = {each.record.id: each for each in waiting}
    params = (list(by_id), [each.last.judged_at for each in by_id.values()], GRACE)
    for (id_,) in db.execute(_MAY_HAVE_NEWS, params).fetchall():
        record, last = by_id[id_].record, by_id[id_].last
        with suppress(documents.Damaged):  # gone with its node, or for the lap to report
            if arrived_at := arrival(last.digest, record.reported_at if record.has_changes else None):
                yield arrived_at
        if seconds_left() <= 0:
            return

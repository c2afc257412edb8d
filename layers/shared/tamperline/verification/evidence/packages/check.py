"""Checking what the chain records of packages.

1. An inventory, a verdict and a manifest's record hash to the digests in their entries, and each has an entry.
2. Every document that one of them names has its digest.
3. What leads from a path, a digest or a package to a host is what those documents say.
4. An inventory that lacks its last verdict is due. Any other names that verdict, and waits for what that says.
5. A verdict comes out the same when it is judged again, from manifests that the Domain trusted at the time.
6. It raised exactly what it calls for, and only what it calls for was resolved in its name.
7. Inventories and verdicts are gone exactly if a later entry records the deletion of their node.

Rules 5 and 6 hold for verdicts by today's rules. Sources are among the tables that decide.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import TypeVar
from uuid import UUID

from tamperline.db.connection import Connection, one
from tamperline.fleet import nodes
from tamperline.packages import manifests
from tamperline.packages.hosts.evidence import RECORD_INVENTORY, RECORD_VERDICT
from tamperline.packages.hosts.reader import Cache, Reader
from tamperline.times import Clock
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.entries.removals import RecordedRemovals
from tamperline.verification.evidence import violation_queries
from tamperline.verification.evidence.packages import inventories, manifest_records, verdicts
from tamperline.verification.evidence.packages.inventories import StoredInventory
from tamperline.verification.evidence.packages.inventory_trees import TreeCheck
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import CHAIN, SPAN, Stretch

_ENTRIES_PER_QUERY = 256
_OfNode = TypeVar("_OfNode", StoredInventory, verdicts.StoredVerdict, verdicts.StoredStep)

_HAS_PACKAGES = f"""
    SELECT EXISTS (SELECT FROM plexsphere.inventory WHERE domain_id = {CHAIN} ORDER BY reported_at OFFSET 0)
        OR EXISTS (SELECT FROM plexsphere.manifest WHERE domain_id = {CHAIN} ORDER BY created_at OFFSET 0)
        OR EXISTS (
            SELECT FROM unnest(ARRAY['{RECORD_INVENTORY}', '{RECORD_VERDICT}', '{manifests.RECORD}']) AS wanted
            WHERE wanted = (SELECT min(relation) FROM plexsphere.audit_entry
                            WHERE chain_id = {CHAIN} AND relation >= wanted))
"""  # noqa: S608
_DATED = f"""
    SELECT '{{table}}', id, '{{relation}}' FROM plexsphere.{{table}}
    WHERE domain_id = {CHAIN} AND {{time}} BETWEEN after AND until
    UNION ALL SELECT '{{table}}', id, '{{relation}}' FROM plexsphere.{{table}}
    WHERE domain_id = {CHAIN} AND {{time}} IS NULL AND %(at_top)s
"""  # noqa: S608
_WITHOUT_ENTRY = f"""{SPAN}
    SELECT noun, id FROM span, LATERAL (
        {_DATED.format(table="inventory", time="reported_at", relation=RECORD_INVENTORY)} UNION ALL
        {_DATED.format(table="manifest", time="created_at", relation=manifests.RECORD)} OFFSET 0
    ) AS dated (noun, id, its_relation) WHERE NOT EXISTS (
        SELECT FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = dated.id OFFSET 0) AS entry
        WHERE chain_id = %(chain_id)s AND relation = its_relation OFFSET 0)
    ORDER BY id LIMIT 1
"""  # noqa: S608
_WRONGLY_MARKED_NODE = f"""
    SELECT id FROM plexsphere.nodes WHERE domain_id = {CHAIN} AND CASE
        WHEN EXISTS (
            SELECT FROM plexsphere.inventory WHERE node_id = nodes.id AND (domain_id = nodes.domain_id) IS TRUE
            OFFSET 0)
        THEN has_inventory IS NOT TRUE
        ELSE has_inventory IS NOT FALSE OR EXISTS (SELECT FROM plexsphere.node_part WHERE node_id = nodes.id OFFSET 0)
            OR EXISTS (SELECT FROM plexsphere.inventory WHERE node_id = nodes.id OFFSET 0) END
    ORDER BY id LIMIT 1
"""  # noqa: S608


def are_in_use(db: Connection, chain_id: UUID) -> bool:
    """Ask after reading the chain's top. A chain without packages pays for nothing else."""
    return bool(one(db.execute(_HAS_PACKAGES, {"chain_id": chain_id}))[0])


class PackageCheck:
    """For one walk. What it has read is not read again, so it must not be kept for another."""

    def __init__(self, db: Connection, anchors: ChainAnchors, removals: RecordedRemovals) -> None:
        self._db, self._anchors, self._removals = db, anchors, removals
        self._followed = set(anchors.progress.inventories_unsettled)
        reader = Reader(db, anchors.chain_id, Cache())
        self._trees = TreeCheck(db, anchors.chain_id, reader)
        self._verdicts = verdicts.VerdictCheck(db, anchors.chain_id, reader, removals)

    def advance(self, stretch: Stretch, seconds_left: Clock) -> int:
        """Returns the last entry that it got to. One entry may stand for a million files, so it minds the time."""
        for piece in stretch.pieces(_ENTRIES_PER_QUERY):
            for seq, checks in groupby(sorted(self._checks(piece), key=itemgetter(0)), itemgetter(0)):
                for _, check in checks:
                    check()
                if seconds_left() <= 0:
                    return int(seq)
        return stretch.last

    def _checks(self, stretch: Stretch) -> Iterator[tuple[int, Callable[[], None]]]:
        db, pepper = self._db, self._anchors.pepper
        for record in manifest_records.within(db, stretch):
            yield record.seq, partial(manifest_records.check, db, pepper, record)
        if reported := inventories.within(db, stretch):
            self._trees.read_latest(reported)
            deleted = violation_queries.deleted_nodes(db, stretch, {each.node_id for each in reported})
            for each in reported:
                yield each.seq, partial(self._unless_deleted, self._check_inventory, each)
                if each.node_id in deleted and each.record.id:
                    yield each.seq, partial(self._refuse_if_back, each)
        for verdict in verdicts.within(db, stretch):
            yield verdict.seq, partial(self._unless_deleted, self._verdicts.check, verdict)
        for step in verdicts.steps(db, pepper, stretch):
            yield step.seq, partial(self._unless_deleted, self._verdicts.check_step, step)

    def _check_inventory(self, stored: StoredInventory) -> None:
        """The job follows it again, if it was hidden or made to look settled for a moment."""
        is_unsettled, progress = any(inventories.check(stored)), self._anchors.progress
        if is_unsettled and stored.seq <= progress.inventories_checked and stored.seq not in self._followed:
            progress.inventories_unsettled.append(stored.seq)
        self._trees.check(stored)

    def _unless_deleted(self, check: Callable[[_OfNode], None], stored: _OfNode) -> None:
        """The deletion may also come between reading a row and reading its documents."""
        try:
            check(stored)
        except Divergence:
            if not self._is_deleted(stored):
                raise

    def _refuse_if_back(self, stored: StoredInventory) -> None:
        """Looks again: an honest deletion may have come between reading the row and reading its entry."""
        if self._is_deleted(stored) and inventories.is_stored(self._db, stored.record.id):
            raise inventories.error(stored, "is back, although its node was deleted")

    def _is_deleted(self, stored: _OfNode) -> bool:
        return self._removals.recorded_after(stored.seq, nodes.DELETE, stored.node_id)


def check_for_insertions(db: Connection, stretch: Stretch, *, at_top: bool) -> None:
    """Rows without an entry that are dated within the stretch. Such a verdict is found with its inventory."""
    params = stretch._asdict() | {"at_top": at_top}
    for noun, id_ in db.execute(_WITHOUT_ENTRY, params):
        detail = f"no entry vouches for {noun} {id_}"
        raise Divergence(Cause.EVIDENCE_ALTERED, stretch.last, detail, about=f"{noun}:{id_}")
    for (node_id,) in db.execute(_WRONGLY_MARKED_NODE, params) if at_top else ():
        detail = f"whether node {node_id} has sent an inventory is not what the chain records"
        raise Divergence(Cause.EVIDENCE_ALTERED, stretch.last, detail, about=f"inventories:{node_id}", node_id=node_id)

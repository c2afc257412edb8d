"""Counting the files of a node's latest inventory, and those of them that equal a trusted manifest.

A node is due after each inventory and each verdict. It is also counted daily, which finds a source that was removed
or an approval that has ended. Nothing here waits for a lock: a node that is busy stays due.
"""

import json
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.packages import documents, manifests
from tamperline.packages.formats.files import ABSENT
from tamperline.packages.formats.inventory import Installed, Inventory, Package
from tamperline.packages.formats.verdict import Lookup
from tamperline.packages.hosts import claims
from tamperline.packages.hosts.reader import Cache, Reader
from tamperline.packages.queries import inventories
from tamperline.packages.rules.contents import Manifests
from tamperline.packages.rules.host import Host, TooLarge
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.paths import FOLDER
from tamperline.times import Clock, now

_PERIOD = timedelta(days=1)
_SIGNED: Memo[list[str]] = Memo(20, lambda paths: [paths])

# Committed before the work. Its length is random, to part a node that kills the relay from others.
_CLAIM = f"""
    UPDATE plexsphere.node_recount SET due_at = now() + interval '2 minutes' * (1 + random())
    WHERE node_id = ANY(ARRAY(
        SELECT node_id FROM plexsphere.node_recount WHERE due_at <= now()
        ORDER BY due_at LIMIT {claims.BATCH} FOR NO KEY UPDATE SKIP LOCKED))
    RETURNING node_id, (SELECT domain_id FROM plexsphere.nodes WHERE id = node_id), due_at
"""  # noqa: S608
# If `due_at` is no longer the claim's, an inventory or a verdict has come meanwhile, and the count is out of date.
_STORE = """
    WITH held AS (
        SELECT sent.* FROM json_to_recordset(%s::json) AS sent (
            node_id uuid, claimed_until timestamptz, due_at timestamptz,
            is_counted boolean, files integer, signed integer
        ), LATERAL (
            SELECT FROM plexsphere.node_recount AS r, plexsphere.nodes AS n
            WHERE r.node_id = sent.node_id AND n.id = sent.node_id AND r.due_at = sent.claimed_until
            FOR NO KEY UPDATE SKIP LOCKED) AS locked
    ), planned AS (
        UPDATE plexsphere.node_recount AS r SET due_at = held.due_at FROM held WHERE r.node_id = held.node_id
    )
    UPDATE plexsphere.nodes SET counted_files = files, signed_files = signed FROM held
    WHERE id = node_id AND is_counted AND (counted_files, signed_files) IS DISTINCT FROM (files, signed)
"""


class _Result(NamedTuple):
    due_at: datetime
    is_counted: bool = False  # if not, the node keeps the numbers that it has
    files: int | None = None  # None if they cannot be known
    signed: int | None = None


def count(inventory: Inventory, lookups: Sequence[Lookup], reader: Reader) -> tuple[int, int]:
    """How many paths there are, folders aside; and how many have the content, mode and owner of their package's."""
    host = Host(inventory._replace(changes=()), reader.files)
    trusted = Manifests(host, lookups, reader.manifest)

    def signed_paths(each: Installed) -> list[str]:
        files = host.read(each.lists)
        shipped = contents.files if (contents := trusted.best(each.package, files)) else {}
        return [path for path, file in files.items() if file.type != FOLDER and file == shipped.get(path)]

    signed = set[str]()
    for each in inventory.installed:
        key = each.lists, trusted.lookup(each.package).vouchers, host.places.digest
        signed.update(_SIGNED.get(key, partial(signed_paths, each)))
    present = {path for path, file in host.files.items() if file.type not in (FOLDER, ABSENT)}
    return len(present), len(signed & present)


def recount_some(db: Connection, pepper: Pepper, kept: Cache, seconds_left: Clock, guard: claims.Guard) -> bool:
    """Tells whether any node was due. Not in a transaction."""
    if not (claimed := db.execute(_CLAIM).fetchall()):
        return False
    latest = inventories.latest(db, [node_id for node_id, *_ in claimed])
    of_domain = cache(partial(_DomainCounter, db, pepper, kept))
    results: list[dict[str, object]] = []
    for node_id, domain_id, claimed_until in claimed:
        with guard(f"count the files of node {node_id}"):
            is_late = results and seconds_left() <= 0
            result = _Result(now()) if is_late else of_domain(domain_id).count(latest.get(node_id))
            results.append({"node_id": node_id, "claimed_until": claimed_until, **result._asdict()})
    db.execute(_STORE, (json.dumps(results, default=str),))
    return True


class _DomainCounter:
    """For one batch, in which each package is looked up once."""

    def __init__(self, db: Connection, pepper: Pepper, kept: Cache, domain_id: UUID) -> None:
        self._reader = Reader(db, domain_id, kept)
        self._look_up = partial(manifests.look_up, db, pepper, domain_id)
        self._known: dict[Package, Lookup] = {}

    def count(self, row: inventories.Stored | None) -> _Result:
        unknown = _Result(now() + _PERIOD, is_counted=True)
        if not row:
            return unknown
        try:
            inventory = self._reader.inventory(row.digest)
            packages = {each.package for each in inventory.installed}
            if new := packages - self._known.keys():
                self._known |= {each.package: each for each in self._look_up(new)}
            lookups = [self._known[each] for each in packages]
            patient_until = row.reported_at + claims.PATIENCE
            if now() < patient_until and any(each.state == "pending" for each in lookups):
                return _Result(patient_until)
            return _Result(unknown.due_at, True, *count(inventory, lookups, self._reader))
        except (documents.Damaged, TooLarge):  # which verification and the verdict tell
            return unknown

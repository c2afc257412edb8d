"""Claiming the inventories that are due, and reading only such rows as their entries vouch for.

A claim is committed before the work begins, and lasts longer than an invocation. So an inventory that kills the relay
is counted and tried again later, like one that only fails.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import seal
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.packages.hosts.evidence import (
    INVENTORY_COLUMNS,
    VERDICT_COLUMNS,
    InventoryRecord,
    VerdictRecord,
    evidence_of,
)
from tamperline.times import now

BATCH = 50
PATIENCE = timedelta(minutes=5)  # after a report; what cannot be checked by then is a finding

_ITS_ENTRY = "(SELECT canonical_bytes FROM plexsphere.audit_entry WHERE evidence_id = {}.id LIMIT 1)"
_ORDER = "has_changes DESC, verdict IS NOT NULL, due_at"
# Upgrades before first scans, and never both. One that has failed comes alone, so that it takes no other with it.
# Attempts are 70 seconds apart until PATIENCE is over, and then ever more, up to a day.
_CLAIM = f"""
    WITH due AS (
        SELECT id, has_changes, verdict, due_at, attempts FROM plexsphere.inventory
        WHERE domain_id = %s AND due_at <= now() ORDER BY {_ORDER} LIMIT {BATCH} FOR NO KEY UPDATE SKIP LOCKED
    ), first AS (SELECT * FROM due ORDER BY {_ORDER} LIMIT 1)
    UPDATE plexsphere.inventory AS i
    SET due_at = now() + interval '70 seconds' * 2 ^ least(greatest(i.attempts - 6, 0), 10),
        attempts = i.attempts + 1, waits_for = NULL
    FROM due, first WHERE i.id = due.id
        AND (due.id = first.id OR due.has_changes = first.has_changes AND due.attempts = 0 AND first.attempts = 0)
    RETURNING due.due_at, due.attempts, {_ITS_ENTRY.format("i")}, {INVENTORY_COLUMNS}
"""  # noqa: S608
_VERDICTS = f"""
    SELECT {_ITS_ENTRY.format("v")}, {VERDICT_COLUMNS} FROM plexsphere.verdict AS v
    WHERE inventory_id = ANY(%s::uuid[]) ORDER BY inventory_id, position
"""  # noqa: S608
_GIVE_BACK = """
    UPDATE plexsphere.inventory AS i SET due_at = was.due_at, attempts = i.attempts - %s
    FROM unnest(%s::uuid[], %s::timestamptz[]) AS was (id, due_at) WHERE i.id = was.id
"""
_WITH_WORK = """
    SELECT id FROM plexsphere.domains
    WHERE EXISTS (SELECT FROM plexsphere.inventory WHERE domain_id = domains.id AND due_at <= now() OFFSET 0)
    ORDER BY random()
"""

Guard = Callable[[str], AbstractContextManager[None]]  # takes a task's name, and counts and ends its failure


class Claim(NamedTuple):
    inventory: InventoryRecord
    is_genuine: bool
    due_at: datetime
    failures: int  # in a row
    verdicts: Sequence[VerdictRecord]  # those that are genuine, oldest first
    last_position: int

    @property
    def reported_at(self) -> datetime:
        return datetime.fromisoformat(self.inventory.reported_at)

    @property
    def is_late(self) -> bool:
        return not self.is_genuine or now() >= self.reported_at + PATIENCE


def domains_with_work(db: Connection) -> list[UUID]:
    """In a random order, so that none is always last."""
    return [id_ for (id_,) in db.execute(_WITH_WORK)]


def take(db: Connection, pepper: Pepper, domain_id: UUID) -> list[Claim]:
    """Longest due first. Not in a transaction."""
    rows = [
        (InventoryRecord(*columns), at, count, entry) for at, count, entry, *columns in db.execute(_CLAIM, (domain_id,))
    ]
    if not rows:
        return []
    key, verdicts, positions = seal.key_of(pepper, domain_id), defaultdict(list), {}
    for entry, *columns in db.execute(_VERDICTS, ([row[0].id for row in rows],)):
        verdict = VerdictRecord(*columns)
        positions[verdict.inventory_id] = verdict.position
        if _vouches(key, entry, verdict):
            verdicts[verdict.inventory_id].append(verdict)
    claims = (
        Claim(row, _vouches(key, entry, row), due_at, failures, verdicts[row.id], positions.get(row.id, 0))
        for row, due_at, failures, entry in rows
    )
    return sorted(claims, key=lambda each: each.due_at)


def give_back(db: Connection, claims: Sequence[Claim], *, has_failed: bool = False) -> None:
    """They keep their place in the queue."""
    if claims:
        ids, due_at = [each.inventory.id for each in claims], [each.due_at for each in claims]
        db.execute(_GIVE_BACK, (int(not has_failed), ids, due_at))


def _vouches(key: bytes, entry: bytes | None, record: InventoryRecord | VerdictRecord) -> bool:
    if not entry or not seal.is_genuine(key, entry):
        return False
    return bool(json.loads(entry)["evidence"] == evidence_of(record).digest.hex())

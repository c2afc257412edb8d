"""An inventory's row, with the columns that say when it is judged."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.packages.hosts.evidence import (
    INVENTORY_COLUMNS,
    RECORD_INVENTORY,
    RECORD_VERDICT,
    VERDICT_COLUMNS,
    InventoryRecord,
    VerdictRecord,
)
from tamperline.times import now
from tamperline.verification.divergence import Divergence
from tamperline.verification.evidence.vouching import altered_error, entry_fields, vouches_for
from tamperline.verification.stretch import CHAIN, Stretch, digest_of, entries_where

# The relay's longest pause, after many failures. A shorter delay cannot be told from those, and `backlog` counts it.
_LATEST_DUE = timedelta(days=1)

_ITS_ENTRY = f"""(
    SELECT canonical_bytes FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = v.id OFFSET 0) AS its
    WHERE chain_id = entry.chain_id AND relation = '{RECORD_VERDICT}' AND object_id = entry.object_id
      AND seq > entry.seq LIMIT 1)"""  # noqa: S608
_INVENTORIES = f"""
    SELECT entry.seq, entry.canonical_bytes, entry.object_id, encode(i.verdict, 'hex'), i.due_at < %(latest_due)s,
           (SELECT left(encode(sha256(string_agg(uuid_send(id), '')), 'hex'), 32) FROM unnest(i.waits_for) AS id),
           (SELECT min(id::text) FROM (SELECT id FROM plexsphere.verdict WHERE inventory_id = i.id OFFSET 0) AS v
            WHERE {_ITS_ENTRY} IS NULL),
           {_ITS_ENTRY}, {INVENTORY_COLUMNS}, {VERDICT_COLUMNS}
    FROM :entries
    LEFT JOIN LATERAL (SELECT * FROM plexsphere.inventory WHERE id = entry.evidence_id OFFSET 0) AS i ON true
    LEFT JOIN LATERAL (
        SELECT * FROM plexsphere.verdict WHERE inventory_id = i.id ORDER BY position DESC LIMIT 1) AS v ON true
    ORDER BY entry.seq
"""  # noqa: S608
IN_STRETCH = entries_where(f"relation = '{RECORD_INVENTORY}'")
_NUMBERED = f"""unnest(%(seqs)s::bigint[]) AS wanted, LATERAL (
    SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq = wanted OFFSET 0) AS entry"""  # noqa: S608


class StoredInventory(NamedTuple):
    seq: int
    canonical: bytes
    node_id: str
    verdict: str | None
    is_due: bool | None  # None if it has no time, and False if that is too far ahead
    waits_for: str | None  # as `verdicts.digest_of` gives it
    verdict_without_entry: str | None
    last_canonical: bytes | None
    record: InventoryRecord  # of Nones, if the row is gone
    last: VerdictRecord  # of Nones, if it has no verdict


class Outlook(NamedTuple):
    """What is still to come for an inventory, by the chain."""

    lacks_verdict: bool
    waits_for: str | None = None


def within(db: Connection, stretch: Stretch) -> list[StoredInventory]:
    return _read(db, IN_STRETCH, stretch._asdict())


def numbered(db: Connection, chain_id: UUID, seqs: Sequence[int]) -> list[StoredInventory]:
    return _read(db, _NUMBERED, {"chain_id": chain_id, "seqs": list(seqs)})


def is_stored(db: Connection, inventory_id: str) -> bool:
    return db.execute("SELECT FROM plexsphere.inventory WHERE id = %s", (inventory_id,)).rowcount > 0


def check(stored: StoredInventory) -> Outlook:
    record, last = stored.record, stored.last
    if not vouches_for(stored.canonical, digest := digest_of(record.encode)):
        raise error(stored, "was edited or deleted", digest)
    if stored.verdict_without_entry:
        raise error(stored, f"has a verdict that no entry vouches for, {stored.verdict_without_entry}")
    if stored.verdict != last.digest or (last.id and not vouches_for(stored.last_canonical, digest_of(last.encode))):
        raise error(stored, "does not have the last verdict that the chain records")
    outlook = Outlook(record.needs_verdict)
    if stored.last_canonical:
        said = entry_fields(stored.seq, stored.last_canonical)
        outlook = Outlook(bool(said["counters"].get("pending")), said["detail"].get("waits_for"))
    if outlook.lacks_verdict and not stored.is_due:
        raise error(stored, "is kept from being judged")
    if outlook.waits_for != stored.waits_for and not stored.is_due:  # the relay clears it while it judges
        raise error(stored, "is kept from being judged again: it does not wait for the packages that it lacks")
    return outlook


def error(stored: StoredInventory, how: str, observed: bytes | None = None) -> Divergence:
    fields = entry_fields(stored.seq, stored.canonical)
    return altered_error(stored.seq, f"inventory {fields['evidence_id']} {how}", fields, observed)


def _read(db: Connection, entries: str, params: dict[str, object]) -> list[StoredInventory]:
    """One statement, and so one moment: the relay commits a verdict, its entry and these columns together."""
    own = len(StoredInventory._fields) - 2
    rows = db.execute(_INVENTORIES.replace(":entries", entries), params | {"latest_due": now() + _LATEST_DUE})
    split = own + len(InventoryRecord._fields)
    return [
        StoredInventory._make([*row[:own], InventoryRecord(*row[own:split]), VerdictRecord(*row[split:])])
        for row in rows
    ]

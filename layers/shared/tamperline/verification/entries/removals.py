"""Entries that explain why something is gone: an erasure, a node's deletion, or a restore."""

import json
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.entry import link
from tamperline.db.connection import Connection, one
from tamperline.verification.entries.seals import Seals

RESTORE = "audit.restore"

# The newest first, each with the hash that its successor names. Of entries with the same bytes, only the original.
_REMOVALS = """
    SELECT seq, canonical_bytes, prev_hash, entry_hash, coalesce(
        (SELECT prev_hash FROM plexsphere.audit_entry
         WHERE chain_id = entry.chain_id AND seq > entry.seq ORDER BY seq LIMIT 1),
        (SELECT head_hash FROM plexsphere.audit_chain WHERE chain_id = entry.chain_id AND length = entry.seq))
    FROM (
        SELECT DISTINCT ON (canonical_bytes) * FROM plexsphere.audit_entry
        WHERE chain_id = (SELECT %s::uuid) AND object_id = %s AND relation = %s AND outcome = 'granted'
        ORDER BY canonical_bytes, seq
    ) AS entry ORDER BY seq DESC LIMIT 16
"""


class _Removal(NamedTuple):
    seq: int = 0
    through: str = ""  # a time, if it was only a step of a node's deletion

    def explains(self, seq: int, time: str) -> bool:
        return self.seq > seq and (not self.through or time <= self.through)


class RecordedRemovals:
    """Ask only after seeing that something is gone. Its entry commits with the removal, so it is visible by then."""

    def __init__(self, db: Connection, chain_id: UUID, seals: Seals) -> None:
        self._db, self._chain_id, self.seals = db, chain_id, seals
        self._cached_latest = lru_cache(maxsize=4096)(self._latest)

    def recorded_after(self, seq: int, relation: str, object_id: str, *, covering: str = "") -> bool:
        """Whether the chain says, after entry `seq`, that `relation` was done to this object.

        `covering` is the time of what is gone. A removal that went only up to an earlier time does not explain it.
        """
        if self.cached_recorded_after(seq, relation, object_id, covering=covering):
            return True
        return self._latest(relation, object_id).explains(seq, covering)

    def cached_recorded_after(self, seq: int, relation: str, object_id: str, *, covering: str = "") -> bool:
        """Cheaper, since it looks only once for each object; so a no may be out of date."""
        return self._cached_latest(relation, object_id).explains(seq, covering)

    def claimed_after(self, seq: int, relation: str, object_id: str) -> int | None:
        """A later entry that says so, true or not."""
        query = """
            SELECT max(seq) FROM (
                SELECT * FROM plexsphere.audit_entry WHERE chain_id = %s AND object_id = %s OFFSET 0
            ) AS entry WHERE relation = %s AND outcome = 'granted' AND seq > %s
        """
        claim: int | None = one(self._db.execute(query, (self._chain_id, object_id, relation, seq)))[0]
        return claim

    def _latest(self, relation: str, object_id: str) -> _Removal:
        """It may lie outside the range that is being walked, so it must hold up by itself."""
        rows = self._db.execute(_REMOVALS, (self._chain_id, object_id, relation)).fetchall()
        for seq, canonical, prev_hash, entry_hash, successor in rows:
            with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
                fields = json.loads(canonical)
                if (
                    (fields["relation"], fields["object_id"], fields["outcome"]) == (relation, object_id, "granted")
                    and link(prev_hash, canonical) == entry_hash == successor
                    and (seq < self.seals.first or self.seals.is_genuine(canonical))
                ):
                    return _Removal(int(seq), str(fields["detail"].get("through", "")))
        return _Removal()

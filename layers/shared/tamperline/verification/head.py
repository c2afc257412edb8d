"""Where a chain ends, by its head and by its rows."""

from typing import NamedTuple
from uuid import UUID

from tamperline.chain.reader import MAX_LAG_SECONDS
from tamperline.db.connection import Connection, one
from tamperline.verification.divergence import Cause, Divergence


class Head(NamedTuple):
    length: int | None  # None if the head is gone
    head_hash: bytes | None
    max_lag: float
    has_unnumbered_entries: bool  # entries numbered below 1, or not at all
    top: int  # the highest seq that is stored, or 0

    def check(self, top_hash: bytes | None) -> None:
        """For a walk that has reached the top."""
        if self.top < 1 or (self.length or 0) > self.top:
            raise Divergence(Cause.ENTRY_MISSING, max(self.top, 0) + 1, "the entry is gone", expected=self.head_hash)
        if self.length != self.top or self.head_hash != top_hash:
            seq = min(max(self.length or 0, 0) + 1, self.top)
            detail = "the chain's head is not its last entry"
            raise Divergence(Cause.ENTRY_ALTERED, seq, detail, expected=top_hash, observed=self.head_hash)


def read_head(db: Connection, chain_id: UUID) -> Head:
    """One statement, so that a writer cannot come between the head and the rows.

    Its commit waits for the disk. So no crash can take back an entry up to this top, once it is checked or signed.
    """
    row = db.execute(
        f"""
        SELECT length, head_hash, {MAX_LAG_SECONDS},
               EXISTS (SELECT FROM plexsphere.audit_entry WHERE chain_id = %(chain_id)s AND seq < 1)
               OR EXISTS (SELECT FROM plexsphere.audit_entry WHERE chain_id = %(chain_id)s AND seq IS NULL),
               coalesce((SELECT max(seq) FROM plexsphere.audit_entry WHERE chain_id = %(chain_id)s), 0),
               plexsphere.wait_for_disk()::text
        FROM (SELECT) AS one LEFT JOIN plexsphere.audit_chain ON chain_id = %(chain_id)s LIMIT 1
        """,  # noqa: S608
        {"chain_id": chain_id},
    )
    return Head(*one(row)[:-1])


def next_stored(db: Connection, chain_id: UUID, after: int) -> int | None:
    query = "SELECT min(seq) FROM plexsphere.audit_entry WHERE chain_id = %s AND seq > %s"
    seq: int | None = one(db.execute(query, (chain_id, after)))[0]
    return seq


def known_chains(db: Connection) -> set[UUID]:
    """Each that has a head, a Domain or so much as one violation. The recursion hops through an index."""
    query = """
        WITH RECURSIVE reported (id) AS (
            (SELECT domain_id FROM plexsphere.node_integrity_violation ORDER BY 1 LIMIT 1)
            UNION ALL
            SELECT (SELECT domain_id FROM plexsphere.node_integrity_violation WHERE domain_id > reported.id
                    ORDER BY 1 LIMIT 1)
            FROM reported WHERE id IS NOT NULL
        )
        SELECT id FROM reported UNION SELECT id FROM plexsphere.domains
        UNION SELECT chain_id FROM plexsphere.audit_chain
    """
    return {chain_id for (chain_id,) in db.execute(query) if chain_id}

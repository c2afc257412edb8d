"""What a chain records of the tables, read without going through all of its entries.

The scheduled job keeps what is live in S3, so a check replays only what is new. It is kept with the hash of exactly the
entries that went into it, and counts only while the chain has that hash. So hiding an entry for a moment spoils
nothing, and after a restore or a repair it is made anew. Losing it costs only time.
"""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Self

from tamperline.chain.entry import ZERO_HASH, link
from tamperline.chain.reader import MAX_SEQ
from tamperline.db.connection import Connection, one
from tamperline.fleet import nodes
from tamperline.times import Clock, now
from tamperline.verification.claims.comparer import BareClaim, against_stored
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.entries.seals import BEGIN, Seals
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import CHAIN, Stretch, streamed
from tamperline.verification.tables import replay
from tamperline.verification.tables.replay import RECORD, Replay
from tamperline.verification.tables.stored_facts import TOKEN

ENTRIES_PER_STEP = 5000
_CLOCKS_MAY_DIFFER = timedelta(hours=1)  # so an expired token is kept for this much longer

_NAMES_A_RELATION = re.compile(f'"relation":"({"|".join(map(re.escape, replay.RELATIONS))})"'.encode())
_HAS_A_RELATION = f"relation = ANY('{{{','.join(replay.RELATIONS)}}}') AND outcome = 'granted'"
_ALL = f"""
    SELECT seq, canonical_bytes, entry_hash FROM plexsphere.audit_entry
    WHERE chain_id = {CHAIN} AND seq BETWEEN %(first)s AND %(last)s ORDER BY seq
"""  # noqa: S608
_ABOUT_TABLES = f"""
    SELECT seq, canonical_bytes FROM (
        SELECT seq, canonical_bytes FROM plexsphere.audit_entry
        WHERE chain_id = {CHAIN} AND {_HAS_A_RELATION} AND seq >= %(first)s OFFSET 0
    ) AS entry ORDER BY seq
"""  # noqa: S608
_ABOUT_OBJECTS = f"""
    SELECT seq, canonical_bytes FROM unnest(%(ids)b::text[]) AS wanted, LATERAL (
        SELECT seq, canonical_bytes FROM plexsphere.audit_entry
        WHERE chain_id = {CHAIN} AND object_id = wanted COLLATE "C" AND {_HAS_A_RELATION} OFFSET 0
    ) AS entry ORDER BY seq
"""  # noqa: S608
_USES = f"""
    SELECT count(*), max(seq) FROM (
        SELECT seq, relation, outcome FROM plexsphere.audit_entry
        WHERE chain_id = {CHAIN} AND subject_pseudonym = (SELECT %(token)s::bytea) OFFSET 0
    ) AS entry WHERE relation = '{nodes.ENROL}' AND outcome = 'granted' AND seq >= %(sealed_from)s
"""  # noqa: S608


@dataclass
class LiveFacts:
    anchors: ChainAnchors
    seals: Seals
    length: int = 0  # the entries up to this one are in `replay`,
    head_hash: bytes = ZERO_HASH  # and link to this
    upgrade_run: object = None
    replay: Replay = field(default_factory=Replay)

    @classmethod
    def load(cls, db: Connection, anchors: ChainAnchors) -> Self:
        seals, kept = Seals(db, anchors), anchors.state.get(_key(anchors))
        if (kept.get("version"), kept.get("sealed_from")) == (replay.VERSION, seals.first):
            claim = BareClaim(kept["length"], bytes.fromhex(kept["head_hash"]))
            (comparison,) = against_stored(db, anchors.chain_id, [claim])
            if comparison.holds:
                return cls(anchors, seals, claim.seq, claim.entry_hash, kept["upgrade_run"], Replay(kept["facts"]))
        return cls(anchors, seals)

    def keep_up(self, db: Connection, verified: int, seconds_left: Clock) -> None:
        """Take in entries up to `verified`, for as long as time allows, and keep the result."""
        before = self.length
        while self.length < verified and self._take_in(db, min(self.length + ENTRIES_PER_STEP, verified)):
            if seconds_left() <= 0:
                break
        if self.length > before:
            kept = {"version": replay.VERSION, "sealed_from": self.seals.first, "upgrade_run": self.upgrade_run}
            kept |= {"length": self.length, "head_hash": self.head_hash.hex(), "facts": self.replay.facts}
            self.anchors.state.update(_key(self.anchors), lambda _: kept)

    def add_the_rest(self, db: Connection) -> None:
        """The later entries, which are picked by a column and not linked. So the result must not be kept."""
        with streamed(db, _ABOUT_TABLES, Stretch(self.anchors.chain_id, self.length + 1, MAX_SEQ)._asdict()) as rows:
            for count, (seq, canonical) in enumerate(rows, 1):
                self._apply(seq, canonical)
                if count % ENTRIES_PER_STEP == 0:
                    self.replay.forget_ended(now() - _CLOCKS_MAY_DIFFER)

    def _take_in(self, db: Connection, last: int) -> bool:
        """All or nothing. Entries that do not link are for the walk to report."""
        computed, stored, about_tables = self.head_hash, None, []
        with streamed(db, _ALL, Stretch(self.anchors.chain_id, self.length + 1, last)._asdict()) as rows:
            for expected_seq, (seq, canonical, entry_hash) in enumerate(rows, self.length + 1):
                if seq != expected_seq or not canonical:
                    return False
                computed, stored = link(computed, canonical), entry_hash if seq == last else None
                if _NAMES_A_RELATION.search(canonical):
                    about_tables.append((seq, canonical))
        if computed != stored:
            return False
        for seq, canonical in about_tables:
            self._apply(seq, canonical)
        self.replay.forget_ended(now() - _CLOCKS_MAY_DIFFER)
        self.length, self.head_hash = last, computed
        return True

    def _apply(self, seq: int, canonical: bytes | None) -> None:
        if not (entry := _granted(self.seals, canonical)):
            return
        if entry["relation"] == BEGIN and seq == self.seals.first:
            self.upgrade_run = entry["counters"]
        elif entry["relation"] == BEGIN or (entry["relation"] == RECORD and entry["counters"] != self.upgrade_run):
            detail = "the upgrade ran a second time, and recorded the tables as they then were"
            raise Divergence(Cause.EVIDENCE_ALTERED, seq, detail)
        self.replay.apply(seq, entry)
        if entry["relation"] == nodes.ENROL and (token_id := entry["detail"].get("enrolment_token")):
            self.replay.count_uses(f"{TOKEN}{token_id}", 1, seq)


def of_objects(db: Connection, anchors: ChainAnchors, seals: Seals, objects: Collection[str]) -> Replay:
    """All that is recorded of these objects, live or not. Entries are picked by columns, which the walk checks."""
    found, chain = Replay(), {"chain_id": anchors.chain_id}
    ids = list({each.partition(":")[2] for each in objects})
    for seq, canonical in db.execute(_ABOUT_OBJECTS, chain | {"ids": ids}, binary=True) if ids else ():
        entry = _granted(seals, canonical)
        if entry and f"{entry['object_type']}:{entry['object_id']}" in objects:
            found.apply(seq, entry)
    for token in (each for each in objects if each.startswith(TOKEN)):
        params = chain | {"token": anchors.pepper.pseudonym(anchors.chain_id, token), "sealed_from": seals.first}
        if (uses := one(db.execute(_USES, params)))[0]:
            found.count_uses(token, *uses)
    return found


def _granted(seals: Seals, canonical: bytes | None) -> dict[str, Any] | None:
    entry: dict[str, Any] = json.loads(canonical) if canonical and seals.is_genuine(canonical) else {}
    return entry if entry.get("outcome") == "granted" else None


def _key(anchors: ChainAnchors) -> str:
    return f"facts/{anchors.chain_id}.json"

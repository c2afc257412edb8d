"""Holding the tables that decide against the chain: grants, Domains, nodes, keys, enrolment tokens and sources.

They must hold exactly what the entries add up to. What is live, by its row or by the chain, is checked as a whole. A
retired node or an ended token lets nobody in, so it is checked as evidence is: with the stretch that has its entry.

Approvals are evidence, and `approvals` checks them. Destinations are not in the database; what they have been told is,
under seals.
"""

from collections.abc import Sequence
from typing import NamedTuple

from tamperline.db.connection import Connection, snapshot
from tamperline.fleet import enrolment_tokens, retirement
from tamperline.ids import parse_uuid
from tamperline.notifications.owing import told
from tamperline.scans import coverage
from tamperline.text import quoted
from tamperline.times import now
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.entries.seals import Seals
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import CHAIN, IS_DATED_WITHIN, SPAN, Stretch
from tamperline.verification.tables import recorded_facts, stored_facts
from tamperline.verification.tables.recorded_facts import LiveFacts
from tamperline.verification.tables.replay import FORGOTTEN, RECORD, Replay
from tamperline.verification.tables.stored_facts import NODE, TOKEN, Fact

# Each node and token that can end has one of these entries.
_VOUCHES = f"""relation IN ('{retirement.RETIRE}', '{enrolment_tokens.CREATE}', '{RECORD}') AND outcome = 'granted'"""
_VOUCHED_FOR = f"""
    SELECT object_type || ':' || object_id, seq FROM plexsphere.audit_entry
    WHERE chain_id = {CHAIN} AND seq BETWEEN %(first)s AND %(last)s AND {_VOUCHES}
"""  # noqa: S608
_WITHOUT_ENTRY = f"""{SPAN}
    SELECT kind || id FROM span, LATERAL (
        SELECT '{NODE}', id FROM plexsphere.nodes WHERE {IS_DATED_WITHIN} AND (state <> 'retired') IS NOT TRUE
        UNION ALL SELECT '{TOKEN}', id FROM plexsphere.enrolment_token WHERE {IS_DATED_WITHIN} OFFSET 0
    ) AS dated (kind, id) WHERE NOT EXISTS (
        SELECT FROM plexsphere.audit_entry
        WHERE chain_id = {CHAIN} AND object_id = id::text AND object_type || ':' = kind AND {_VOUCHES}
          AND seq >= %(sealed_from)s OFFSET 0)
    LIMIT 1000
"""  # noqa: S608
_NOUNS = {
    **dict.fromkeys(("enrolment", "terms"), "the record"),
    "uses": "the count of uses",
    "hosts": "the mark for short-lived hosts or succession",
    "lifetime": "the mark as short-lived",
}


class _Difference(NamedTuple):
    fact: Fact
    seq: int  # the last entry about it, or 0
    how: str

    def at(self, seq: int, extent: Extent) -> Divergence:
        fact, detail = self.fact, f"{_in_words(self.fact)} {self.how}"
        about, node_id = f"{fact.object}:{fact.name}", parse_uuid(fact.object.removeprefix(NODE))
        return Divergence(
            Cause.EVIDENCE_ALTERED, seq, detail, about=about, whose=fact.whose, node_id=node_id, extent=extent
        )


def check_live(db: Connection, live: LiveFacts, top: int) -> None:
    """A divergence is placed at the last entry about its fact, or else at `top`."""
    anchors, recorded = live.anchors, live.replay
    with snapshot(db):  # honest writers commit a row and its entry together
        live.add_the_rest(db)
        recorded.forget_ended(at := now())
        reinstated = {each for each in recorded.facts if recorded.value(each, "enrolment") == FORGOTTEN}
        for node, facts in recorded_facts.of_objects(db, anchors, live.seals, reinstated).facts.items():
            recorded.facts[node] |= {name: facts.get(name, ("", 0)) for name in ("enrolment", "predecessor")}
        stored = list(stored_facts.read(db, anchors.pepper, anchors.chain_id, live_at=at))
        if difference := _first_difference(recorded, stored):
            # Either side may have left the object out as ended. All that is known of it gives the right words.
            object_ = difference.fact.object
            stored = list(stored_facts.read(db, anchors.pepper, anchors.chain_id, among={object_}))
            difference = (
                _first_difference(recorded_facts.of_objects(db, anchors, live.seals, {object_}), stored) or difference
            )
            raise difference.at(difference.seq or top, Extent.TABLES)
    if coverage.is_miscounted(db, anchors.chain_id):
        detail = "the stored counts of this Domain's nodes are not what their rows add up to"
        raise Divergence(Cause.EVIDENCE_ALTERED, top, detail, about="node_count", extent=Extent.TABLES)
    if destination_id := told.first_unsealed(db, anchors.pepper, anchors.chain_id):
        detail = f"destination {destination_id} is marked as told of something that the service did not deliver"
        raise Divergence(
            Cause.EVIDENCE_ALTERED, top, detail, about=f"destination:{destination_id}", extent=Extent.TABLES
        )


def check_ended(db: Connection, anchors: ChainAnchors, seals: Seals, stretch: Stretch, *, at_top: bool) -> None:
    """Those that the stretch has an entry for, and those without any that are dated within it."""
    params = stretch._asdict() | {"at_top": at_top, "sealed_from": seals.first}
    entry_of = {each: seq for each, seq in db.execute(_VOUCHED_FOR, params) if each and each.startswith((NODE, TOKEN))}
    if not (objects := {*entry_of, *(each for (each,) in db.execute(_WITHOUT_ENTRY, params))}):
        return
    with snapshot(db):
        at = now()
        objects -= {
            each.object for each in stored_facts.read(db, anchors.pepper, anchors.chain_id, live_at=at, among=objects)
        }
        recorded = recorded_facts.of_objects(db, anchors, seals, objects)
        objects -= {each for each in objects if recorded.is_live(each, at)}
        stored = list(stored_facts.read(db, anchors.pepper, anchors.chain_id, among=objects))
    recorded.facts = {each: facts for each, facts in recorded.facts.items() if each in objects}
    if difference := _first_difference(recorded, stored):
        seq = entry_of.get(difference.fact.object)
        raise difference.at(seq, Extent.ENTRY) if seq else difference.at(stretch.last, Extent.CHAIN)


def _first_difference(recorded: Replay, stored: Sequence[Fact]) -> _Difference | None:
    """Uses `recorded` up."""
    for fact in stored:
        value, seq = recorded.facts.get(fact.object, {}).pop(fact.name, ("", 0))
        if not value:
            return _Difference(fact, seq, "is in the database, but not on the chain")
        if value != fact.value:
            return _Difference(fact, seq, "is not what the chain records")
    for object_, left in recorded.facts.items():
        for name, (value, seq) in left.items():
            if value:
                how = "is on the chain, but was removed or revoked in the database"
                return _Difference(Fact(object_, name, value), seq, how)
    return None


def _in_words(fact: Fact) -> str:
    """Whoever made a grant's row chose its words, so they are quoted. Its subject may be a person, and is left out."""
    kind, _, rest = fact.name.partition(":")
    if kind == "grant":
        return f"a grant of {quoted(rest.partition(':')[0])} on {quoted(fact.object)}"
    return f"{_NOUNS.get(kind, f'the {kind}')} of {fact.object.replace(':', ' ').replace('_', ' ')}"

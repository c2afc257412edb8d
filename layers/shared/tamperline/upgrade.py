"""Taking a database of an earlier release into sealing. What it holds at that moment is taken as true, once."""

import secrets
from collections import defaultdict
from dataclasses import replace
from itertools import islice
from uuid import UUID

from tamperline.access import grants
from tamperline.access.model import Grant
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet import keys
from tamperline.verification.entries import seals
from tamperline.verification.tables import stored_facts
from tamperline.verification.tables.replay import RECORD

MIGRATION = "0011_no_trust.sql"
_FACTS_PER_ENTRY = 50
_ENTRIES_PER_STATEMENT = 2000

# A chain that ends elsewhere than its head says is divergent already, and cannot be appended to.
# Each head is replaced, and not just locked. A writer of the earlier release that waits for it then finds none and
# fails, where it would have appended an entry without a seal.
_HEADS = """
    WITH head AS (
        DELETE FROM plexsphere.audit_chain
        WHERE length = (SELECT max(seq) FROM plexsphere.audit_entry WHERE chain_id = audit_chain.chain_id) RETURNING *)
    INSERT INTO plexsphere.audit_chain SELECT * FROM head RETURNING chain_id, head_hash
"""
_SEAL_GRANT = """
    UPDATE plexsphere.access_grant SET generation = %s, seal = %s WHERE (object, relation, subject) = (%s, %s, %s)
"""
_KEYS = {
    "node_key": "SELECT node_id, domain_id, secret_hash FROM plexsphere.node_key JOIN plexsphere.nodes ON id = node_id",
    "enrolment_token": "SELECT id, domain_id, secret_hash FROM plexsphere.enrolment_token",
}
_SEAL_KEYS = """
    UPDATE plexsphere.{} AS stored SET seal = made.seal
    FROM unnest(%b::bytea[], %b::bytea[]) AS made (secret_hash, seal) WHERE stored.secret_hash = made.secret_hash
"""


def begin_sealing(db: Connection, actor: Actor) -> None:
    """In the transaction of `MIGRATION`, whose locks keep all writers out."""
    seal_grants(db, actor.pepper)
    _seal_keys(db, actor.pepper)
    run = {"run": secrets.randbits(52)}  # the owner can make a run fail, and keep its entries
    for chain_id, head_hash in db.execute(_HEADS).fetchall():
        begin = Entry(chain_id, seals.BEGIN, f"audit-archive:{chain_id}", detail={"follows": head_hash.hex()})
        entries = [replace(each, counters=run) for each in (begin, *_record_of_tables(db, actor.pepper, chain_id))]
        subject = actor.pepper.pseudonym(chain_id, actor.subject)
        for start in range(0, len(entries), _ENTRIES_PER_STATEMENT):
            writer.append_many(db, entries[start : start + _ENTRIES_PER_STATEMENT], actor, subject=subject)


def seal_grants(db: Connection, pepper: Pepper) -> None:
    """A row that the API could not have made stays without a seal, and verification shows it."""
    query = "SELECT object, relation, subject, generation FROM plexsphere.access_grant"
    for *row, generation in db.execute(query).fetchall():
        if not _is_well_formed(grant := Grant(*row)):
            continue
        if generation is None:
            is_person = grant.subject.startswith("user:")
            known = writer.generations(db, pepper, grants.chain_of(grant), grant.subject).last_used if is_person else 0
        else:
            known = generation
        db.execute(_SEAL_GRANT, (known, grant.seal(pepper, known), *grant))


def _is_well_formed(grant: Grant) -> bool:
    try:
        return Grant.parse(*grant) == grant
    except Refusal:
        return False


def _seal_keys(db: Connection, pepper: Pepper) -> None:
    for table, query in _KEYS.items():
        rows = db.execute(query).fetchall()
        db.execute(_SEAL_KEYS.format(table), ([row[2] for row in rows], [keys.seal(pepper, *row) for row in rows]))


def _record_of_tables(db: Connection, pepper: Pepper, chain_id: UUID) -> list[Entry]:
    by_object: stored_facts.Facts = defaultdict(dict)
    for fact in stored_facts.read(db, pepper, chain_id):
        if fact.value != stored_facts.NOT_SEALED:
            by_object[fact.object][fact.name] = fact.value
    return [
        Entry(chain_id, RECORD, object_, detail=dict(islice(facts.items(), start, start + _FACTS_PER_ENTRY)))
        for object_, facts in by_object.items()
        for start in range(0, len(facts), _FACTS_PER_ENTRY)
    ]

"""Appending to a chain."""

import json
import secrets
from collections.abc import Sequence
from contextlib import nullcontext
from functools import reduce
from typing import NamedTuple
from uuid import UUID

from psycopg.errors import LockNotAvailable

from tamperline.chain import seal
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry, SideData, canonical_bytes, link
from tamperline.chain.pseudonyms import Pepper
from tamperline.chain.reader import MAX_SEQ
from tamperline.db.connection import Connection, Database, Receipt, one
from tamperline.errors import Outage
from tamperline.telemetry import log_failure, measure

_PERSON = "user:"


def pseudonym(db: Connection, pepper: Pepper, chain_id: UUID, subject: str) -> bytes:
    """A subject's current name on a chain. It stays current until the transaction ends.

    Only people can be erased, so only they cost a round trip. Ask before locking a row that erasure would change.
    """
    return pepper.pseudonym(chain_id, subject, generation_in_use(db, pepper, chain_id, subject))


def generation_in_use(db: Connection, pepper: Pepper, chain_id: UUID, subject: str) -> int:
    """Which of a subject's pseudonyms is current. For someone who was erased, this counts as their return."""
    if not subject.startswith(_PERSON):
        return 0
    query = "SELECT plexsphere.pseudonym_generation(%s, %s)"
    return int(one(db.execute(query, (chain_id, pepper.lineage(chain_id, subject))))[0])


class Generations(NamedTuple):
    last_used: int
    current: int  # one more, for someone who was erased and has not returned


def generations(db: Connection, pepper: Pepper, chain_id: UUID, person: str) -> Generations:
    """For naming a person who is not the one acting. That does not bring them back after an erasure."""
    query = "SELECT * FROM plexsphere.pseudonym_state(%s, %s)"
    current, in_use = one(db.execute(query, (chain_id, pepper.lineage(chain_id, person))))
    return Generations(current if in_use else current - 1, current)


def append_arguments(
    entry: Entry, actor: Actor, subject: bytes, *, nonce: bytes | None = None
) -> tuple[bytes, str | None]:
    """What the SQL function `append_audit_entries` takes for one entry: the sealed bytes, and their side data."""
    personal = {
        "identity_id": actor.subject.removeprefix(_PERSON) if actor.subject.startswith(_PERSON) else None,
        "ip": actor.ip or None,
        "user_agent": actor.user_agent or None,
    }
    side_data = SideData(secrets.token_bytes(16), **personal) if any(personal.values()) else None
    canonical = seal.sealed(
        seal.key_of(actor.pepper, entry.chain_id),
        canonical_bytes(entry, subject=subject, correlation_id=actor.correlation_id, side_data=side_data),
        nonce or secrets.token_bytes(seal.NONCE_BYTES),
    )
    return canonical, json.dumps({"salt": side_data.salt.hex(), **personal}) if side_data else None


def append(db: Connection, entry: Entry, actor: Actor, *, subject: bytes | None = None) -> int:
    """Append in the caller's transaction and return the entry's `seq`. Call it last: it locks the chain until commit.

    `subject` is the actor's pseudonym, for a caller that has had to ask for it already.
    """
    subject = subject or pseudonym(db, actor.pepper, entry.chain_id, actor.subject)
    return append_many(db, [entry], actor, subject=subject)


def append_many(db: Connection, entries: Sequence[Entry], actor: Actor, *, subject: bytes) -> int:
    """`append` for many entries of one chain, in their order and in one round trip. Returns the last one's `seq`."""
    canonicals, side_data = zip(*(append_arguments(entry, actor, subject) for entry in entries), strict=True)
    query = "SELECT * FROM plexsphere.append_audit_entries(%b::bytea[], %b::text[]::jsonb[])"
    prev_seq, prev_hash = one(db.execute(query, (list(canonicals), list(side_data))))
    return give_receipt(db, entries[-1], prev_seq, prev_hash, canonicals).seq


def give_receipt(db: Connection, last: Entry, prev_seq: int, prev_hash: bytes, canonicals: Sequence[bytes]) -> Receipt:
    """The database says where it put the entries. Their hash is computed here, so only they can satisfy the receipt."""
    if not 0 <= prev_seq < MAX_SEQ - len(canonicals):
        raise Outage("the database put an entry outside its chain's numbering")
    about = f"{last.relation} {last.object}"
    receipt = Receipt(last.chain_id, prev_seq + len(canonicals), reduce(link, canonicals, prev_hash), about)
    db.commits.receipts.append(receipt)
    return receipt


def create_chain(db: Connection, first: Entry, actor: Actor) -> None:
    """Create a chain together with its first entry, so that an empty chain is always a divergence."""
    db.execute("INSERT INTO plexsphere.audit_chain (chain_id) VALUES (%s)", (first.chain_id,))
    append(db, first, actor)


def append_best_effort(database: Database, entries: Sequence[Entry], actor: Actor) -> None:
    """Record reads or refusals on one chain. Nothing was changed, so a failure is counted and alters no answer."""
    try:
        # A node's entry is a single statement; a person's needs their pseudonym to stay current.
        with database.session() as db, db.transaction() if actor.subject.startswith(_PERSON) else nullcontext():
            append_many(db, entries, actor, subject=pseudonym(db, actor.pepper, entries[0].chain_id, actor.subject))
    except Exception as error:  # noqa: BLE001
        measure("AuditWritesLost", len(entries))
        log_failure(f"lost an audit entry for {entries[0].relation}", error)


class LockedChains:
    """The chains on whose lock this Lambda environment has timed out.

    Waiting for them again would keep it from other Domains' work, so writes to them fail at once until they are free.
    """

    def __init__(self) -> None:
        self._locked: set[str] = set()

    def fail_if_locked(self, db: Connection, chain_id: str) -> None:
        """Raises if the chain is still locked. Costs nothing for one that never was."""
        if chain_id in self._locked:
            db.execute("SELECT plexsphere.probe_audit_chain(%s)", (chain_id,))
            self._locked.remove(chain_id)

    def is_lock_timeout(self, error: Exception, chain_id: str) -> bool:
        """Whether `error` is a time-out in waiting for this chain, rather than for another lock. If so, remember it."""
        context = (error.diag.context or "") if isinstance(error, LockNotAvailable) else ""
        if is_locked := "append_audit_entries" in context or "probe_audit_chain" in context:
            self._locked.add(chain_id)
        return is_locked

"""Setting a Domain's policy.

The chain, the bus and the bucket share no transaction. So the entry is committed first, then a narrowing is told, and
the policy changes last: an entry or a message may lack its change, but no change lacks either. The message goes
straight to the bus, since the database's owner could take it out of the outbox.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from uuid import UUID, uuid5

from tamperline.chain import seal, writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.errors import Outage, Refusal
from tamperline.ids import uuid7
from tamperline.outbox.bus import Bus, Event
from tamperline.policies import narrowing, policy_text
from tamperline.policies.narrowing import Narrowing
from tamperline.policies.store import REMEMBERED_CHANGES, PolicyStore, Version, note_version
from tamperline.times import format_time, now

SET = "policy.set"
NARROWED = "policy_narrowed"
_MAX_KEPT, _MAX_TOLD = 100, 8  # of a version's narrowings

_ENTRY = f"""
    SELECT seq, subject_pseudonym, canonical_bytes,
           (SELECT identity_id FROM plexsphere.audit_subject_pii WHERE chain_id = entry.chain_id AND seq = entry.seq)
    FROM plexsphere.audit_entry AS entry
    WHERE object_id = %s AND chain_id = %s AND relation = '{SET}' AND outcome = 'granted' ORDER BY seq DESC LIMIT 1
"""  # noqa: S608


@dataclass(frozen=True)
class Edit:
    domain_id: UUID
    new_text: Callable[[str], str]  # from the text in force
    base_version: int | None


class Outcome(NamedTuple):
    before: Version
    after: Version


class Author(NamedTuple):
    seq: int
    pseudonym: bytes
    identity_id: UUID | None  # None once erased


def tried_on(before: Version, edit: Edit) -> Version:
    """The version that would follow, or `before` if nothing would change."""
    text = edit.new_text(before.text)
    if before.number and text == before.text:
        return before
    if edit.base_version not in (None, before.number):
        detail = f"version {before.number} is in force, and not {edit.base_version}; make the change again on that"
        raise Refusal("policy_changed", detail)
    lost = narrowing.between(policy_text.parse(before.text), policy_text.parse(text))
    return Version(before.number + 1, text, narrowing=lost[:_MAX_KEPT], narrowing_count=len(lost))


def apply(
    db: Connection, store: PolicyStore, bus: Bus, edit: Edit, *, actor: Actor, key: idempotency.Key | None
) -> Outcome:
    """A repeat is known by the bucket, so neither a lost commit nor the database's owner can have it applied twice."""
    domain_id, outcomes = edit.domain_id, list[Outcome]()
    change_id = str(uuid5(domain_id, b"".join(key.digests()).hex()) if key else uuid7())

    def found_unchanged(number: object) -> idempotency.Answer:
        """A request that changes nothing leaves no trace in the bucket, and must not change anything later either."""
        return {"version": number, "seal": actor.pepper.seal("policy-unchanged", change_id, number).hex()}

    if (answer := idempotency.earlier(db, key)) and answer == found_unchanged(answer.get("version")):
        same = store.get(domain_id, answer["version"])
        return Outcome(same, same)

    def change(before: Version) -> Version:
        if change_id in before.change_ids:
            number = before.number - before.change_ids.index(change_id)
            outcomes.append(Outcome(store.earlier(domain_id, number - 1), store.get(domain_id, number)))
        elif (after := tried_on(before, edit)) is before:
            outcomes.append(Outcome(before, before))
            idempotency.once(db, key, lambda: found_unchanged(before.number))
        else:
            change_ids = [change_id, *before.change_ids][:REMEMBERED_CHANGES]
            outcomes.append(Outcome(before, after._replace(set_at=format_time(now()), change_ids=change_ids)))
            _announce(db, bus, domain_id, outcomes[-1].after, actor)
            return outcomes[-1].after
        return before

    note_version(db, domain_id, store.replace(domain_id, change).number)
    return outcomes[-1]


def author(db: Connection, store: PolicyStore, domain_id: UUID, version: Version) -> Author | None:
    """From the version's entry, if that is sealed and has the digest of its text."""
    row = version.change_ids and db.execute(_ENTRY, (version.change_ids[0], domain_id)).fetchone()
    if not row or not seal.is_genuine(seal.key_of(store.pepper, domain_id), row[2] or b""):
        return None
    entry = json.loads(row[2])
    recorded = entry["object_id"], entry["detail"].get("sha256"), entry["subject"]
    return Author(row[0], row[1], row[3]) if recorded == (version.change_ids[0], version.sha256, row[1].hex()) else None


def _announce(db: Connection, bus: Bus, domain_id: UUID, version: Version, actor: Actor) -> None:
    counters, detail = {"version": version.number, "narrowed": version.narrowing_count}, {"sha256": version.sha256}
    with db.transaction():
        writer.append(
            db, Entry(domain_id, SET, f"policy:{version.change_ids[0]}", counters=counters, detail=detail), actor
        )
    if version.narrowing:
        _tell(bus, domain_id, version)


def _tell(bus: Bus, domain_id: UUID, version: Version) -> None:
    lost = [Narrowing(*each) for each in version.narrowing[:_MAX_TOLD]]
    event_id = uuid5(domain_id, f"{version.change_ids[0]}:{version.number}")  # a retry of the request is no news
    detail = {
        "event_id": str(event_id),
        "occurred_at": version.set_at,
        "domain_id": str(domain_id),
        "policy_version": version.number,
        "narrowing": list(map(str, lost)),
        "narrowing_count": version.narrowing_count,
        "urgent": lost[0].urgent,
    }
    bus.confirm_before_sending()
    (rejection,) = bus.put([Event(event_id, NARROWED, json.dumps(detail))])
    if rejection:
        raise Outage(rejection.error)
    bus.confirm_after_sending()

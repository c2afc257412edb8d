"""What the subjects, objects and grantees of entries are called."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.access import grants
from tamperline.api.profiles import AuditSubject
from tamperline.chain import people
from tamperline.chain.actor import SERVICE_SUBJECTS
from tamperline.chain.pseudonyms import Pepper
from tamperline.chain.reader import StoredEntry
from tamperline.fleet import node_store
from tamperline.ids import parse_uuid
from tamperline.web.operator import Call

from .hashed_members import members_of


class Names(NamedTuple):
    """What an entry's subject, object and grantee are called today. The chain holds none of that."""

    subject: dict[str, Any]
    object: str | None
    grantee: AuditSubject | None


def of(call: Call, chain_id: UUID, entries: Sequence[StoredEntry]) -> list[Names]:
    """A refused request may name any node, so only the nodes of the chain's own Domain get their names."""
    pepper, profiles = call.actor.pepper, call.profiles(each.identity_id for each in entries)
    node_ids = [parse_uuid(each.object_id or "") if each.object_type == "node" else None for each in entries]
    node_names: dict[UUID | None, str | None] = {}
    if any(node_ids):
        node_names = node_store.names_of_deleted(call.db, chain_id, node_ids)
        node_names |= node_store.names(call.db, [chain_id], node_ids)
    service = {pepper.pseudonym(chain_id, subject) for subject in SERVICE_SUBJECTS}

    def subject(entry: StoredEntry) -> dict[str, Any]:
        if entry.identity_id:
            return profiles[entry.identity_id]
        type_ = "service" if entry.subject_pseudonym in service else _machine_type(pepper, entry)
        return {"type": type_} if type_ else {}

    return [
        Names(subject(each), node_names.get(node_id), grantee)
        for each, node_id, grantee in zip(entries, node_ids, _grantees(call, chain_id, entries), strict=True)
    ]


def _grantees(call: Call, chain_id: UUID, entries: Sequence[StoredEntry]) -> list[AuditSubject | None]:
    pepper, pseudonyms = call.actor.pepper, [_grantee_pseudonym(each) for each in entries]
    if not any(pseudonyms):
        return [None] * len(entries)
    holders = {
        pepper.pseudonym(chain_id, grant.subject, generation or 0): identity_id
        for grant, generation, _ in grants.of_chain(call.db, chain_id)
        if (identity_id := parse_uuid(grant.subject.removeprefix("user:")))
    }
    ids = people.behind(call.db, pepper, chain_id, set(filter(None, pseudonyms)), holders)
    profiles = call.profiles(ids.values())
    return [
        AuditSubject(pseudonym=each.hex(), identity_id_ref=ids.get(each), **profiles[ids.get(each)]) if each else None
        for each in pseudonyms
    ]


def _grantee_pseudonym(stored: StoredEntry) -> bytes | None:
    """Of the person whom this entry gave a role, or took one from."""
    is_about_a_role = stored.relation in (grants.GRANT, grants.REVOKE)
    detail = members_of(stored.canonical_bytes).get("detail") if is_about_a_role else None
    named = re.fullmatch(r"pseudonym:([0-9a-f]{64})", str(detail.get("to"))) if isinstance(detail, dict) else None
    return bytes.fromhex(named[1]) if named else None


def _machine_type(pepper: Pepper, entry: StoredEntry) -> str | None:
    """A node or an enrolment token is known by its pseudonym where the entry is about it too."""
    is_itself = entry.subject_pseudonym == pepper.pseudonym(entry.chain_id, f"{entry.object_type}:{entry.object_id}")
    return entry.object_type if is_itself and entry.object_type in ("node", "enrolment_token") else None

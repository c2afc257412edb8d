"""From the filters as people type them to the values that a chain holds."""

import re
from uuid import UUID

from tamperline.api.entries import AuditEntryQuery
from tamperline.chain import reader
from tamperline.errors import Refusal
from tamperline.fleet import node_store, nodes
from tamperline.ids import parse_uuid
from tamperline.web.operator import Call

MAX_WITH_ONE_HANDLE = 10
_STORED_TYPES = {"violation": "integrity_violation", "host": "node"}


def resolve(call: Call, chain_id: UUID, query: AuditEntryQuery) -> reader.Filter:
    object_type, object_id = _stored_type(query.object_type), query.object_id
    typed = re.fullmatch(r"([A-Za-z_-]+):(.+)", object_id or "")  # as lists show an object
    if typed and object_type in (None, _stored_type(typed[1])):
        object_type, object_id = _stored_type(typed[1]), typed[2]
    return reader.Filter(
        subject_pseudonym=_subject(call, chain_id, query),
        relation=_relations(call, chain_id, query.relation.lower()) if query.relation else None,
        object_type=object_type,
        object_id=_object_ids(call, chain_id, object_id) if object_id else None,
        reason=query.reason,
        correlation_id=_spellings(query.correlation_id) if query.correlation_id else None,
        since=query.since,
        until=query.until,
    )


def _stored_type(text: str | None) -> str | None:
    return text and _STORED_TYPES.get(text.lower(), text.lower())


def _subject(call: Call, chain_id: UUID, query: AuditEntryQuery) -> bytes | None:
    if not query.subject_prefix:
        return bytes.fromhex(query.subject) if query.subject else None
    found = reader.pseudonyms_beginning(call.db, chain_id, query.subject_prefix)
    if len(found) > 1:
        raise Refusal("subject_invalid", "several pseudonyms begin so; give more digits")
    return found.pop() if found else b""  # which no entry has


def _relations(call: Call, chain_id: UUID, text: str) -> list[str]:
    """A whole relation finds only itself. So a text with a dot must end where a word ends."""
    if text == nodes.DELETE:  # the one that another relation continues
        return [text]
    part = f"{text.removesuffix('.')}." if "." in text else text
    return [each for each in reader.relations(call.db, chain_id) if part in f"{each}."]


def _object_ids(call: Call, chain_id: UUID, text: str) -> list[str]:
    if not (handle := re.fullmatch(r"…?([0-9a-f]{8,12})", text.lower())):
        return _spellings(text)
    found = {
        *reader.objects_ending(call.db, chain_id, handle[1], MAX_WITH_ONE_HANDLE + 1),
        *map(str, node_store.ids_ending(call.db, chain_id, handle[1], MAX_WITH_ONE_HANDLE + 1)),
    }
    if len(found) > MAX_WITH_ONE_HANDLE:
        raise Refusal("invalid_filter", f"over {MAX_WITH_ONE_HANDLE} objects' ids end so; give a whole id")
    return sorted(found | {text})


def _spellings(text: str) -> list[str]:
    """Ids and digests are stored in lower case. What a caller has chosen, such as a group's name, is stored as sent."""
    is_hex = parse_uuid(text) or re.fullmatch(r"[0-9a-fA-F]{64}", text)
    return sorted({text, text.lower()}) if is_hex else [text]

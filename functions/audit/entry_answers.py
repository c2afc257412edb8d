"""Stored entries as answers. One that was tampered with is still shown."""

import base64
from typing import Any, cast

from tamperline.api.entries import (
    AuditDecision,
    AuditEntry,
    AuditEntryProof,
    AuditObject,
    AuditProof,
    AuditRequestContext,
)
from tamperline.api.profiles import AuditSubject
from tamperline.chain import reader, seal

from .entry_names import Names
from .hashed_members import members_of


def entry(stored: reader.StoredEntry, names: Names) -> AuditEntry:
    hashed = members_of(stored.canonical_bytes)
    return AuditEntry(
        seq=stored.seq,
        domain_id=stored.chain_id,
        occurred_at=cast("str", stored.occurred_at),  # left out if it was altered to what is no time
        reason=stored.reason,
        outcome=stored.outcome,
        subject=AuditSubject(
            pseudonym=_hex(stored.subject_pseudonym), identity_id_ref=stored.identity_id, **names.subject
        ),
        relation=stored.relation,
        object=AuditObject(type=stored.object_type, id=stored.object_id, name=names.object),
        decision=AuditDecision(
            result=stored.reason,
            caveat_context=hashed.get("caveat_context", {}),
            counters=hashed.get("counters") or None,
        ),
        detail=_without_seal(hashed.get("detail")) or None,
        grantee=names.grantee,
        correlation_id=stored.correlation_id,
        request_context=AuditRequestContext(ip=stored.ip or None, user_agent=stored.user_agent or None),
        entry_hash=_hex(stored.entry_hash),
        prev_hash=_hex(stored.prev_hash),
        archive_etag=stored.archive_etag,
        archived_at=stored.archived_at,
    )


def entry_with_proof(stored: reader.StoredEntry, names: Names) -> AuditEntryProof:
    proof = AuditProof(
        prev_hash=_hex(stored.prev_hash),
        entry_hash=_hex(stored.entry_hash),
        canonical_bytes=base64.b64encode(stored.canonical_bytes or b"").decode(),
    )
    return AuditEntryProof(entry=entry(stored, names), proof=proof)


def _without_seal(detail: Any) -> Any:
    return {name: each for name, each in detail.items() if name != seal.MEMBER} if isinstance(detail, dict) else detail


def _hex(digest: bytes | None) -> str:
    return (digest or bytes(32)).hex()

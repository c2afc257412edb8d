"""Stored approvals as answers."""

from collections.abc import Mapping, Sequence
from typing import Any
from uuid import UUID

from tamperline.api.approvals import Approval
from tamperline.api.profiles import AuditSubject
from tamperline.packages import approved_packages
from tamperline.violations import approval_search, approvals
from tamperline.web.operator import Call

Profiles = Mapping[UUID | None, Mapping[str, Any]]


def page(call: Call, found: Sequence[approvals.Approval], search: str | None) -> list[Approval | None]:
    """One that does not fit the search is None, so that it still counts for the cursor."""
    if search:
        found = approval_search.within_reach(found)
    paths = approval_search.matching(call.db, found, search) if search else approval_search.first_paths(call.db, found)
    profiles = _profiles(call, found)
    return [_approval(each, paths[each.id], profiles) if each.id in paths else None for each in found]


def one(call: Call, stored: approvals.Approval) -> Approval:
    return _approval(
        stored, approval_search.first_paths(call.db, [stored]).get(stored.id, ()), _profiles(call, [stored])
    )


def in_full(call: Call, stored: approvals.Approval) -> Approval:
    shown = one(call, stored)
    shown.cleared_count = approvals.cleared_count(call.db, stored.id)
    shown.packages = approved_packages.names(call.db, stored) or None
    return shown


def _profiles(call: Call, found: Sequence[approvals.Approval]) -> Profiles:
    return call.profiles(id_ for each in found for id_ in (each.identity_id, each.withdrawer_id))


def _approval(stored: approvals.Approval, paths: Sequence[str | None], profiles: Profiles) -> Approval:
    def person(pseudonym: bytes | None, identity_id: UUID | None) -> AuditSubject | None:
        if not pseudonym:
            return None
        return AuditSubject(pseudonym=pseudonym.hex(), identity_id_ref=identity_id, **profiles[identity_id])

    return Approval(
        id=stored.id,
        domain_id=stored.domain_id,
        reason=stored.reason,
        state=stored.state,
        created_at=stored.created_at,
        created_by=person(stored.pseudonym, stored.identity_id),
        expires_at=stored.expires_at,
        withdrawn_at=stored.withdrawn_at,
        withdrawn_by=person(stored.withdrawer_pseudonym, stored.withdrawer_id),
        withdrawal_seq=stored.withdrawal_seq,
        paths=list(dict.fromkeys(filter(None, paths))),
        artifact_count=stored.artifact_count,
        artifacts_sha256=stored.artifacts_digest.hex(),
        any_path=stored.any_path,
        audit_seq=stored.audit_seq,
    )

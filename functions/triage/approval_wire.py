"""Approvals as operators send and see them."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Self
from uuid import UUID

from pydantic import AfterValidator, Field, model_validator

from tamperline.text import quoted, storable, trimmed
from tamperline.violations import approval_format
from tamperline.violations.approval_format import DEFAULT_LIFE, FINGERPRINT_PREFIX
from tamperline.violations.approvals import Approval
from tamperline.violations.filters import parse_digest
from tamperline.violations.lifecycle import MAX_REASON
from tamperline.violations.report import MAX_ARTIFACT_ID
from tamperline.web import body
from tamperline.web.response import without_none

MAX_BODY_BYTES = 4 << 20


def _checksum(text: str) -> str:
    if " " in text or not (digest := parse_digest(text)):
        raise ValueError(f"{quoted(text)} is not a SHA-256 in base64 or hex")
    return digest


def _fingerprint(text: str) -> str:
    if text.rstrip("=") != f"{FINGERPRINT_PREFIX}{parse_digest(text)}":
        raise ValueError(f"{quoted(text)} does not have the form SHA256:<base64>")
    return text.rstrip("=")


def _not_blank(text: str) -> str:
    if not trimmed(text):
        raise ValueError("is blank")
    return text


def _reason(text: str) -> str:
    if len(text) > MAX_REASON:
        raise ValueError(f"has {len(text)} characters; the most is {MAX_REASON}")
    return storable(trimmed(_not_blank(text)))


class ApprovedArtifact(body.Body):
    checksum: Annotated[str, AfterValidator(_checksum)] | None = None
    fingerprint: Annotated[str, AfterValidator(_fingerprint)] | None = None
    # An empty one, as from an unset variable, must not come to mean any path.
    artifact_id: Annotated[str, body.storable_up_to(MAX_ARTIFACT_ID), AfterValidator(_not_blank)] | None = None

    @model_validator(mode="after")
    def _one_digest(self) -> Self:
        if (self.checksum is None) == (self.fingerprint is None):
            raise ValueError("must hold either checksum or fingerprint")
        return self


class ApprovalRequest(body.Body):
    reason: Annotated[str, AfterValidator(_reason)]
    expires_at: body.Time | None = None
    artifacts: Annotated[list[ApprovedArtifact], Field(min_length=1, max_length=approval_format.MAX_ARTIFACTS)]
    dry_run: bool = False
    any_path: bool = False
    never_expires: bool = False

    @model_validator(mode="after")
    def _asks_outright(self) -> Self:
        if self.never_expires and self.expires_at:
            raise ValueError("may hold expires_at or never_expires, not both")
        for index, each in enumerate(self.artifacts):
            if each.artifact_id is None and not self.any_path:
                raise ValueError(
                    f"has no artifact_id in artifacts[{index}]; give its path, or send any_path to approve it anywhere"
                )
        return self

    @property
    def expiry(self) -> datetime | timedelta | None:
        return None if self.never_expires else self.expires_at or DEFAULT_LIFE

    def stored_artifacts(self) -> list[approval_format.Artifact]:
        return approval_format.in_order(
            approval_format.Artifact(each.checksum or each.fingerprint or "", each.artifact_id)
            for each in self.artifacts
        )


def artifact(stored: approval_format.Artifact) -> dict[str, object]:
    is_fingerprint = stored.value.startswith(FINGERPRINT_PREFIX)
    digest = {"fingerprint": stored.value} if is_fingerprint else {"checksum": f"{stored.value}="}
    return without_none(**digest, artifact_id=stored.artifact_id)


def approval(
    stored: Approval, paths: Sequence[str | None], profiles: Mapping[UUID | None, Mapping[str, object]]
) -> dict[str, object]:
    def person(pseudonym: bytes | None, identity_id: UUID | None) -> dict[str, object] | None:
        if not pseudonym:
            return None
        return without_none(pseudonym=pseudonym.hex(), identity_id_ref=identity_id, **profiles[identity_id])

    return without_none(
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

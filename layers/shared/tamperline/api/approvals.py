"""Approvals as operators send and see them."""

from datetime import datetime, timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator

from tamperline.api.answers import Answer, Base64, Hash, Time, Uuid
from tamperline.api.bodies import Body, SentTime, within
from tamperline.api.profiles import AuditSubject
from tamperline.api.queries import IdSuffix, PageQuery, choice
from tamperline.api.schema import Checked, Documented
from tamperline.text import quoted, storable, trimmed
from tamperline.violations import approval_format, approvals
from tamperline.violations.approval_format import DEFAULT_LIFE, FINGERPRINT_PREFIX
from tamperline.violations.filters import parse_digest
from tamperline.violations.lifecycle import MAX_REASON
from tamperline.violations.report import MAX_ARTIFACT_ID

ApprovalState = Annotated[str, choice(approvals.STATES, title="ApprovalState")]
_NOT_NULL = Documented(nullable=False)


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


def _artifact_id(text: str) -> str:
    """An empty one, as from an unset variable, must not come to mean any path."""
    return _not_blank(storable(within(MAX_ARTIFACT_ID, text)))


def _reason(text: str) -> str:
    return storable(trimmed(_not_blank(within(MAX_REASON, text))))


class ApprovedArtifact(Body):
    """Either checksum or fingerprint."""

    checksum: Annotated[Annotated[str, Checked(_checksum)] | None, _NOT_NULL] = None
    """A SHA-256 in base64. A request may have it in hex."""
    fingerprint: Annotated[Annotated[str, Checked(_fingerprint)] | None, _NOT_NULL] = None
    """SHA256:<base64>"""
    artifact_id: Annotated[Annotated[str, Checked(_artifact_id, minLength=1)] | None, _NOT_NULL] = None
    """Without it the digest counts at any path, which needs any_path."""

    @model_validator(mode="after")
    def _one_digest(self) -> Self:
        if (self.checksum is None) == (self.fingerprint is None):
            raise ValueError("must hold either checksum or fingerprint")
        return self

    @classmethod
    def of(cls, stored: approval_format.Artifact) -> Self:
        """For an answer, and so unchecked."""
        if stored.value.startswith(FINGERPRINT_PREFIX):
            return cls.model_construct(fingerprint=stored.value, artifact_id=stored.artifact_id)
        return cls.model_construct(checksum=f"{stored.value}=", artifact_id=stored.artifact_id)


class ApprovalRequest(Body):
    reason: Annotated[str, Checked(_reason, minLength=1, maxLength=MAX_REASON)]
    expires_at: Annotated[SentTime | None, _NOT_NULL] = None
    artifacts: Annotated[list[ApprovedArtifact], Field(min_length=1, max_length=approval_format.MAX_ARTIFACTS)]
    dry_run: bool = False
    any_path: bool = False
    """Allows artifacts without an artifact_id."""
    never_expires: bool = False
    """Without this or expires_at, it ends after 30 days."""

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


class ApprovedPackageRequest(Body):
    manifest: Base64
    """The .deb's manifest (docs/reference/chain-format.md), compressed with zlib, in base64."""


class ApprovalQuery(PageQuery):
    state: ApprovalState | None = None
    id_suffix: IdSuffix | None = None
    search: Annotated[str, Checked(lambda text: within(MAX_ARTIFACT_ID, text), minLength=1)] | None = None
    """A part of the reason or of a path in any case, the start of a digest, or a handle.

    A page may be short or empty while the list goes on.
    """


class ApprovedArtifactQuery(PageQuery):
    max_limit = 1000


class ApprovalMatches(Answer):
    violation_count: int
    """Open violations that it resolves."""
    node_count: int
    not_excused_count: int
    """Those that have an approved digest and stay open."""
    complete: bool
    """False if counting stopped early."""


class ApprovalPreview(Answer):
    artifact_count: int
    matches: ApprovalMatches


class ApprovedPackage(Answer):
    name: str
    """As the approval lists it: NAME_VERSION_ARCHITECTURE.deb"""
    existed: bool | None = None
    """Only ever true: the approval had this manifest already."""


class Approval(Answer):
    id: Uuid
    domain_id: Uuid
    reason: str
    state: ApprovalState
    created_at: Time
    created_by: AuditSubject | None = None
    expires_at: Time | None = None
    withdrawn_at: Time | None = None
    withdrawn_by: AuditSubject | None = None
    withdrawal_seq: int | None = None
    """The withdrawal's entry on the Domain's chain."""
    paths: list[str] | None = None
    """Those of its first three artifacts. In a search, of the first three that fit, if any does."""
    artifact_count: int
    artifacts_sha256: Hash
    any_path: bool | None = None
    """Some of its digests count at any path."""
    audit_seq: int | None = None
    cleared_count: int | None = None
    """Not in a list."""
    packages: list[str] | None = None
    """The .deb files whose manifest it has, if any. Not in a list."""
    matches: ApprovalMatches | None = None
    existed: bool | None = None
    """Only ever true: the same approval was in force already."""
    overlapping: list[Uuid] | None = None
    """After a withdrawal, up to 20 approvals in force that still excuse one of its digests at the same path."""


class ApprovalList(Answer):
    items: list[Approval]
    next_cursor: str | None = None


class ApprovedArtifactList(Answer):
    items: list[ApprovedArtifact]
    next_cursor: str | None = None

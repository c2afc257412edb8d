"""A chain's entries, and erasing a person or violations' details."""

import re
from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from tamperline.api.answers import Answer, Base64, Hash, Int64, Time, Uuid
from tamperline.api.bodies import Body, SentId, within
from tamperline.api.profiles import AuditSubject
from tamperline.api.queries import InvalidParameter, PageQuery, choice, time_refused_as
from tamperline.api.schema import HASH_PATTERN, Checked, Documented, one_of
from tamperline.chain.entry import Decision
from tamperline.text import storable, trimmed
from tamperline.violations.details import MAX_NAME

_OUTCOMES, _REASONS = (list(dict.fromkeys(decision.value[part] for decision in Decision)) for part in (0, 1))
_PSEUDONYM_START = "^[0-9a-f]{12,63}$"
AuditReason = Annotated[str, choice(_REASONS, title="AuditReason")]
RangeEnd = Annotated[datetime, time_refused_as("range_invalid")]


def _pseudonym(text: str) -> str:
    if not re.fullmatch(HASH_PATTERN, text):
        raise InvalidParameter("subject_invalid", "must be a pseudonym: 64 lower-case hex digits")
    return text


def _account(text: str) -> str:
    if not (name := trimmed(within(MAX_NAME, text))):
        raise ValueError("is blank")
    return storable(name)


class AuditEntryQuery(PageQuery):
    order: Annotated[str, choice(["asc", "desc"])] = "asc"
    """Of seq."""
    since: RangeEnd | None = Field(default=None, alias="from")
    until: RangeEnd | None = Field(default=None, alias="to")
    subject: Annotated[str, Checked(_pseudonym, title="Hash", pattern=HASH_PATTERN)] | None = None
    subject_prefix: Annotated[str, Documented(pattern=_PSEUDONYM_START)] | None = None
    """The first digits of a pseudonym, in place of subject."""
    relation: str | None = None
    """A whole relation, which finds only itself, or a part of one, in any case."""
    object_type: str | None = None
    object_id: str | None = None
    """An id in any case, or its last 8 to 12 digits. Its type and a colon may come first."""
    reason: AuditReason | None = None
    correlation_id: str | None = None

    @field_validator("until")
    @classmethod
    def _follows_since(cls, until: datetime, info: ValidationInfo) -> datetime:
        if (since := info.data.get("since")) and until < since:
            raise InvalidParameter("range_invalid", "is before from")
        return until

    @field_validator("subject_prefix")
    @classmethod
    def _begins_a_pseudonym(cls, digits: str, info: ValidationInfo) -> str:
        if info.data.get("subject") or not re.fullmatch(_PSEUDONYM_START, digits):
            raise InvalidParameter("subject_invalid", "must be 12 to 63 lower-case hex digits, without subject")
        return digits


class AuditExportQuery(PageQuery):
    max_limit = 1000


class AuditObject(Answer):
    type: str
    id: str
    name: str | None = None
    """A node's present or last name."""


class AuditDecision(Answer):
    result: AuditReason
    caveat_context: Annotated[dict[str, list[str]], Documented(**{"x-plexsphere-names-only": True})]
    """Names only, never values."""
    counters: dict[str, int] | None = None


class AuditRequestContext(Answer):
    ip: str | None = None
    user_agent: str | None = None


class AuditEntry(Answer):
    seq: Int64
    domain_id: Uuid
    """On the platform's chain, 00000000-0000-0000-0000-000000000001."""
    occurred_at: Time
    reason: AuditReason
    outcome: Annotated[str, one_of(_OUTCOMES)]
    subject: AuditSubject
    relation: str
    object: AuditObject
    decision: AuditDecision
    detail: dict[str, str] | None = None
    grantee: AuditSubject | None = None
    """The person who was given a role, or lost one."""
    correlation_id: str
    request_context: AuditRequestContext
    entry_hash: Hash
    prev_hash: Hash
    archive_etag: str | None = None
    archived_at: Time | None = None


class AuditEntryList(Answer):
    items: list[AuditEntry]
    next_cursor: str | None = None


class AuditProof(Answer):
    prev_hash: Hash
    entry_hash: Hash
    canonical_bytes: Base64


class AuditEntryProof(Answer):
    entry: AuditEntry
    proof: AuditProof


class AuditEntryProofList(Answer):
    items: list[AuditEntryProof]
    next_cursor: str | None = None


class AuditEraseIdentityRequest(Body):
    identity_id: SentId


class AuditEraseDetailsRequest(Body):
    """Give one of the two."""

    account: Annotated[str, Checked(_account, minLength=1, maxLength=MAX_NAME)] | None = None
    """An account's name on the hosts. Every `who` and all `lines` that name it are erased, in the whole Domain."""
    violation_id: SentId | None = None
    """Both its `who` and its `lines` are erased."""

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.account is None) == (self.violation_id is None):
            raise ValueError("must have either account or violation_id")
        return self


class AuditEraseDetailsResponse(Answer):
    who_erased: int
    """How many violations lost their `who`. 0 if nothing was there."""
    lines_erased: int


class AuditEraseIdentityResponse(Answer):
    subject_pseudonym: Hash
    erased_at: Time
    entries_erased: int | None = None
    """How many entries lost their side data. 0 if nothing was there."""
    live_grants: int | None = None
    """How many roles the person still holds here."""

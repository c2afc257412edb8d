"""Violations as operators list and see them, with their history."""

import re
from datetime import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator
from typing_extensions import TypedDict

from tamperline.api.answers import Answer, Base64, Hash, Int64, Time, Uuid
from tamperline.api.profiles import AuditSubject, Profile
from tamperline.api.queries import IdParameter, IdSuffix, PageQuery, TimeParameter, choice, text_up_to
from tamperline.api.schema import HASH_PATTERN, Checked, Documented, one_of
from tamperline.text import quoted
from tamperline.violations import digests
from tamperline.violations.filters import parse_digest
from tamperline.violations.lifecycle import SHORT_KINDS, STATUSES, Action
from tamperline.violations.report import CHANGES, DETECTORS, MAX_ARTIFACT_ID

# Only a query is checked against these.
Kind = Annotated[str, choice(SHORT_KINDS.values(), title="IntegrityViolationKind")]
Status = Annotated[str, choice(STATUSES, title="IntegrityViolationStatus")]
Change = Annotated[str, choice(CHANGES, title="Change")]
DetectedBy = Annotated[str, one_of(DETECTORS, title="DetectedBy")]
ActionName = Annotated[str, one_of(action.value for action in Action)]
Repeats = Annotated[str, choice(["fold"])]
Incomplete = Annotated[bool, Documented(description="Domains were left out because the authorizer could not decide.")]
HistoryComplete = Annotated[
    bool, Documented(description="Only ever false: the later steps did not fit. ListViolationHistory has them.")
]


def _group(text: str) -> str:
    if not re.fullmatch(HASH_PATTERN, text):
        raise ValueError(f"{quoted(text)} is not a group's id")
    return text


def _digest(text: str) -> str:
    if not (digest := parse_digest(text)):
        raise ValueError(f"{quoted(text)} is not a SHA-256 in hex or base64")
    return digest


def _revision(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise ValueError(f"{quoted(text)} is not a whole number")
    return int(text)


class ViolationQuery(PageQuery):
    domain_id: IdParameter | None = None
    project_id: IdParameter | None = None
    node_id: IdParameter | None = None
    kind: Kind | None = None
    status: Status | None = None
    change: Change | None = None
    group: Annotated[str, Checked(_group, pattern=HASH_PATTERN)] | None = None
    """A group's id."""
    finding_id: IdParameter | None = None
    """Only the reports of this finding."""
    artifact_id: Annotated[str, text_up_to(MAX_ARTIFACT_ID)] | None = None
    """The whole path or name."""
    artifact_prefix: Annotated[str, text_up_to(MAX_ARTIFACT_ID)] | None = None
    """The beginning of the path or name."""
    digest: Annotated[str, Checked(_digest)] | None = None
    """The observed checksum or fingerprint, in hex or base64. It may begin with sha256 and a colon."""
    digest_prefix: Annotated[str, Documented(minLength=8)] | None = None
    """The first 8 or more characters of the observed digest, in place of digest. Up to 20 digests may fit."""
    id_suffix: IdSuffix | None = None
    approval_id: IdParameter | None = None
    """Only what this approval has cleared."""
    since: TimeParameter | None = Field(default=None, alias="from")
    """Detected at or after."""
    until: TimeParameter | None = Field(default=None, alias="to")
    """Detected at or before."""
    repeats: Repeats | None = None
    """With fold, one row stands for all reports of a finding."""

    @field_validator("digest_prefix")
    @classmethod
    def _begins_a_digest(cls, start: str, info: ValidationInfo) -> str:
        if info.data.get("digest") or not digests.start_patterns(start):
            raise ValueError("must be 8 or more characters of hex or base64, without digest")
        return start

    @field_validator("until")
    @classmethod
    def _follows_since(cls, until: datetime, info: ValidationInfo) -> datetime:
        if (since := info.data.get("since")) and until < since:
            raise ValueError("is before from")
        return until


class HistoryQuery(PageQuery):
    after_revision: Annotated[int, BeforeValidator(_revision), Documented(minimum=0, maximum=999_999_999)] | None = None


class FileAttributes(TypedDict, total=False):
    """Those that were reported."""

    type: str
    mode: Annotated[str, Documented(pattern="^[0-7]{4}$")]
    owner: str
    group: str
    link_target: str
    capabilities: str
    """As getcap prints them. Empty for none."""
    size: Int64
    error: str
    """Why it could not be read, why its package could not be checked, or what is wrong with the scans."""
    package: str
    """This member and those below are the service's, from holding the host against its packages."""
    package_version: str
    verdict: str
    """For a file: differs, unlisted, restored, unexplained, unowned or preload.

    For a package: installed, removed, downgraded, unknown_version, no_source or unchecked.

    For a host's scans: scan_broken, scan_not_compared, scan_ahead, scan_record_altered, scan_narrowed,
    scan_behind_policy, scan_no_files or scan_shared_key. More may be added.
    """
    noticed: str
    """When the service found fault with a host's scans: a time, or a day if hosts share the finding."""
    privileged: str
    """Only ever yes: a file of the package has gained a privilege that no manifest vouches for."""
    sensitive_paths: str
    """Up to five sensitive paths that changed with the package, and that no manifest vouches for. One on each line."""


class UrgentReason(TypedDict):  # a page may hold a thousand, and a dictionary is quicker to send
    code: str
    """Such as gains_privilege, differs_from_package, differs_from_approved, outlier, sensitive_path or few_hosts."""
    text: str


UrgentReasons = Annotated[
    list[UrgentReason],
    Documented(
        title="UrgentReasons",
        description="Why it is urgent, the strongest first. Empty if it is not. More codes may be added.",
    ),
]


DetailState = Annotated[
    str,
    one_of(["erased", "altered"], title="DetailState"),
    Documented(description="Why a detail that was reported is not shown. Altered: it does not match its digest."),
]


class ChangedBy(Answer):
    """Who made a change, by the host's word. What it did not know for certain is left out."""

    changed_at: str | None = None
    """By the host's clock."""
    program: str | None = None
    parents: list[str] | None = None
    """Their programs, the nearest first."""
    user_id: Int64 | None = None
    user: str | None = None
    """Whom the program ran as."""
    login_id: Int64 | None = None
    login: str | None = None
    """Who had logged in, before any sudo."""
    session: Int64 | None = None
    """The kernel's number of that login."""


class ChangedLine(Answer):
    change: Annotated[str, one_of(["added", "removed"], title="LineChange")]
    number: int
    """In the new file, or for a removed line in the old one."""
    text: str
    masked: bool | None = None
    """Part of it is hidden or cut off."""
    further: bool | None = None
    """The usual edit of this file does not have it."""


class ChangedLines(Answer):
    changed: list[ChangedLine]
    """The further lines first, and otherwise in the order of the file."""
    omitted: int | None = None
    """Changed lines that the host did not send."""
    more: int | None = None
    """In a list: lines that only GetIntegrityViolation shows."""
    lacking: list[ChangedLine] | None = None
    """The lines of the usual edit that this one does not have."""
    usual_group_id: Hash | None = None
    """The usual edit: the one of this file that most hosts have made lately, if those are more than made this one."""
    usual_node_count: int | None = None


class LastDecision(Answer):
    action: ActionName
    occurred_at: Time
    reason: str
    subject: AuditSubject
    approval_id: Uuid | None = None
    """The approval for which the system took this step."""


class Transition(LastDecision):
    id: Uuid
    revision: int
    from_status: Status
    to_status: Status
    annotations: dict[str, Any] | None = None
    audit_seq: int | None = None


class TransitionList(Answer):
    items: list[Transition]
    next_cursor: str | None = None


class _Violation(Answer):
    id: Uuid
    node_id: Uuid
    domain_id: Uuid
    kind: Kind
    status: Status
    artifact_id: str
    detected_at: Time
    acknowledged_at: Time | None = None
    acknowledged_by_subject: str | None = None
    """user:<identity id>, or the pseudonym of the system or of a person who is erased."""
    acknowledge_reason: str | None = None
    group_id: Hash | None = None
    change: Change | None = None
    observed_checksum: Base64 | None = None
    expected_checksum: Base64 | None = None
    observed_fingerprint: str | None = None
    expected_fingerprint: str | None = None
    observed_attributes: FileAttributes | None = None
    expected_attributes: FileAttributes | None = None


class ViolationEvidence(_Violation):
    project_id: Uuid
    resource_id: Uuid
    batch_id: Uuid
    detected_by: DetectedBy


class IntegrityViolationRow(_Violation):
    count: int | None = None
    """How often its finding was reported. In a list, this and the next two need repeats=fold."""
    first_seen: Time | None = None
    last_seen: Time | None = None
    current: bool | None = None
    """The node has reported nothing else for this artifact since."""
    recurred: bool | None = None
    """The node has had an earlier finding in this group."""
    went_back: bool | None = None
    """The node had left this value before."""
    urgent: bool | None = None
    urgent_reasons: UrgentReasons | None = None
    finding_id: Uuid | None = None
    node_name: str | None = None
    domain_slug: str | None = None
    acknowledged_by: Profile | None = None
    last_decision: LastDecision | None = None


class StoryItem(IntegrityViolationRow):
    who: ChangedBy
    """Empty for a path that has none, and appeared in a new folder of this login's."""


class Story(Answer):
    """One host's violations by one login, each within ten minutes of the next."""

    items: list[StoryItem]
    """In the order of the changes, with the violation that was asked for."""
    complete: bool
    """If not, it goes on: ask for its first or its last violation."""


class IntegrityViolationDetail(ViolationEvidence, IntegrityViolationRow):
    who: ChangedBy | None = None
    who_state: DetailState | None = None
    lines: ChangedLines | None = None
    lines_state: DetailState | None = None
    story: Story | None = None
    """Only if the login has changed more."""
    history: list[Transition]
    history_complete: HistoryComplete | None = None


class IntegrityViolationList(Answer):
    items: list[IntegrityViolationRow]
    next_cursor: str | None = None
    incomplete: Incomplete | None = None

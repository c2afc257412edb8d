"""A Domain's policy, as operators set and see it, and as a node gets it."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from tamperline.api.answers import Answer, Hash, Time, Uuid
from tamperline.api.bodies import Body, up_to
from tamperline.api.profiles import AuditSubject
from tamperline.api.queries import IdParameter, PageQuery, Query
from tamperline.api.scans import Watched
from tamperline.api.schema import Documented
from tamperline.text import quoted


def _version(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text):
        raise ValueError(f"{quoted(text)} is not a version's number")
    return int(text)


class PolicyQuery(Query):
    version: Annotated[int, BeforeValidator(_version), Documented(minimum=0, maximum=999_999_999)] | None = None
    """By default the one in force. 0 is the starting policy."""
    node_id: IdParameter | None = None
    """Also say what this node gets."""


class PolicyHistoryQuery(PageQuery):
    max_limit = 20


class _PolicyChange(Body):
    base_version: Annotated[int, Field(ge=0, le=999_999_999)] | None = None
    """The version that the edit began from. If another is in force, the answer is 409 `policy_changed`."""
    dry_run: bool = False
    """Say what would happen. It needs no step-up."""


class PolicyRequest(_PolicyChange):
    text: str
    """TOML, up to 64 KiB."""


class PolicyExclusionRequest(_PolicyChange):
    path: Annotated[str, up_to(4096)]
    """A full path, in which no character is special. A folder is excluded with all that is below it."""
    hosts: Annotated[str, up_to(255)] | None = None
    """Only for the nodes whose name fits this pattern, such as web-*."""
    only: Literal["plain", "folder"] | None = None
    """Narrower still. plain: only while a link, or a file that is not executable or set-id, is there.

    folder: only the folder itself, and not what is in it.
    """


class PolicyNarrowing(Answer):
    hosts: str
    """A pattern of names; * for all."""
    change: str
    """Such as `now excluding /etc/motd`."""
    sensitive: list[str]
    """What an intruder would keep access with and this may hide, such as `sudo`."""
    urgent: bool
    """Its message wakes someone. All do but a loss of lines, and the exclusion of what is clearly data."""
    text: str
    """All of that in one sentence."""


class NodePolicy(Answer):
    version: int
    """0 if the Domain has no policy. The list is then empty."""
    watch_list: Watched
    seal: str
    """The service's word that it gave this to that node."""


class DomainPolicy(Answer):
    version: int
    """0 for the starting policy."""
    text: str
    sha256: Hash
    set_at: Time | None = None
    set_by: AuditSubject | None = None
    audit_seq: int | None = None
    """The entry that has this text's digest. Absent if the chain has none, as after a restore."""
    narrowing: list[PolicyNarrowing]
    """How it watches less than the version before: up to 100, the sensitive first."""
    narrowing_count: int
    watch_list: Watched | None = None
    """With node_id: what that node gets."""


class DomainPolicyList(Answer):
    items: list[DomainPolicy]
    next_cursor: str | None = None


class CoveredFinding(Answer):
    violation_id: Uuid
    artifact_id: str
    node_id: Uuid
    node_name: str | None = None
    sensitive: str | None = None
    """What the path is part of, such as `sudo`."""
    is_code: bool
    """It may be a program, library or hook."""


class CoveredFindings(Answer):
    count: int
    complete: bool
    """False if counting stopped early."""
    items: list[CoveredFinding]
    """Up to 1,000, the latest first."""


class PolicyChange(Answer):
    changed: bool
    """False if the policy had this text, or this exclusion, already."""
    base_version: int
    """The version that it was compared with."""
    policy: DomainPolicy
    """As it is now, or in a dry run as it would be."""
    covered: CoveredFindings | None = None
    """In a dry run: the open findings at paths that would no longer be watched. Setting resolves none of them."""

"""Choosing violations, findings and groups.

Each filter of violations has an index that begins with the Domain, or with the node. The usual `kind` and the usual
`change` are left out of theirs, and are found through the Domain's own.
"""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from typing import Any, Self
from uuid import UUID

from tamperline.db import conditions
from tamperline.violations.report import DEFAULT_CHANGE

CHANGE = f"coalesce(change, '{DEFAULT_CHANGE}')"
FINDING_ID = "coalesce(repeat_of, id)"  # of a violation
# A finding that an approval excuses is open until it has been resolved, which takes seconds.
FINDING_STATUSES = {"open": ["open", "approved"], "acknowledged": ["acknowledged"], "resolved": ["resolved"]}
APPROVAL_IS_IN_FORCE = "withdrawn_at IS NULL AND coalesce(expires_at, 'infinity') > now()"  # as in its index
APPROVAL_STATE = """
    CASE WHEN withdrawn_at IS NOT NULL THEN 'withdrawn' WHEN expires_at <= now() THEN 'expired' ELSE 'active' END"""
FILES_DIFFER = "(g.has_edit AND g.observed_checksum IS NULL)"  # in the group `g`, so only its findings have digests

# These three are spelled as in their indexes.
INDEXED_LENGTH = 256
ARTIFACT = f'left(artifact_id, {INDEXED_LENGTH}) COLLATE "C"'
DIGEST = """
    left(rtrim(coalesce(encode(observed_checksum, 'base64'), substr(observed_fingerprint, 8)), '='), 43) COLLATE "C"
"""
CLEARED_BY_APPROVAL = """
    SELECT violation_id FROM plexsphere.integrity_violation_transition
    WHERE action = 'resolve' AND starts_with(annotations, '{"approval_id":')
      AND annotations = '{"approval_id":"' || %(approval_id)s::uuid || '"}'
"""
_GROUP = "decode(%(group)s, 'hex')"
# What a violation shares with its group. These are spelled alike for both tables.
_OF_GROUP = {
    "kind": "kind = %(kind)s",
    "change": f"{CHANGE} = %(change)s",
    "artifact_id": f"{ARTIFACT} = left(%(artifact_id)s, {INDEXED_LENGTH})",
    "artifact_prefix": f"starts_with({ARTIFACT}, left(%(artifact_prefix)s, {INDEXED_LENGTH}))",
    "digest": f"{DIGEST} = %(digest)s",
    "digests": f"{DIGEST} = ANY(%(digests)s)",
}
_EDITED_TO = """id = ANY(ARRAY(
    SELECT DISTINCT group_id FROM plexsphere.finding WHERE edited_digest {} AND domain_id = ANY(%(domain_ids)b)))"""
# A group of one edit has the digests of all its findings.
_OF_STORED_GROUP = _OF_GROUP | {
    "digest": f"({_OF_GROUP['digest']} OR {_EDITED_TO.format('= %(digest)s')})",
    "digests": f"({_OF_GROUP['digests']} OR {_EDITED_TO.format('= ANY(%(digests)s)')})",
}
_OF_REPORT = {
    "edited_digests": f"(edit IS NULL OR {DIGEST} = ANY(%(edited_digests)s))",
    "group": f"""id IN (SELECT report.id FROM plexsphere.finding, LATERAL plexsphere.reports_of(finding.id) AS report
                        WHERE group_id = {_GROUP})""",  # noqa: S608
    "finding_id": "id IN (SELECT id FROM plexsphere.reports_of(%(finding_id)s::uuid))",
    "approval_id": f"id IN ({CLEARED_BY_APPROVAL})",
    "id_suffix": conditions.ID_SUFFIX,
    "earliest": "reported_at >= %(earliest)s::timestamptz",
    "latest": "reported_at <= %(latest)s::timestamptz",
}
_HAS_REPORT = f"""id IN (
    SELECT {FINDING_ID} FROM plexsphere.node_integrity_violation WHERE domain_id = ANY(%(domain_ids)b) AND {{}})"""  # noqa: S608
_OF_FINDING = {
    "edited_digests": "(edited_digest IS NULL OR edited_digest = ANY(%(edited_digests)s))",
    "group": f"group_id = {_GROUP}",
    "finding_id": "id = %(finding_id)s::uuid",
    "status": "status = ANY(%(statuses)s)",
    "project_id": """domain_id = ANY(ARRAY(
            SELECT domain FROM unnest(%(domain_ids)b::uuid[]) AS domain, LATERAL (
                SELECT FROM plexsphere.node_integrity_violation WHERE domain_id = domain AND project_id = %(project_id)s
                ORDER BY reported_at LIMIT 1) AS has_project))
        AND (SELECT project_id FROM plexsphere.node_integrity_violation WHERE id = violation_id) = %(project_id)s""",
    "approval_id": _HAS_REPORT.format(_OF_REPORT["approval_id"]),
    "id_suffix": _HAS_REPORT.format(_OF_REPORT["id_suffix"]),
    "earliest": "last_seen >= %(earliest)s::timestamptz",
    "latest": "last_seen <= %(latest)s::timestamptz",
}
# Only for a text that the index cuts. Asked twice, a condition looks rarer to the planner than it is.
_IN_FULL = {
    "artifact_id": "artifact_id = %(artifact_id)s",
    "artifact_prefix": "starts_with(artifact_id, %(artifact_prefix)s)",
}


@dataclass(frozen=True)
class Filter:
    """None lets any value pass."""

    domain_id: UUID | None = None
    project_id: UUID | None = None
    node_id: UUID | None = None
    kind: str | None = None
    status: str | None = None
    group: str | None = None
    finding_id: UUID | None = None
    change: str | None = None
    artifact_id: str | None = None
    artifact_prefix: str | None = None
    digest: str | None = None  # from `parse_digest`
    digests: list[str] | None = None
    edited_digests: list[str] | None = None  # what is left of those two within a group
    id_suffix: str | None = None
    approval_id: UUID | None = None
    earliest: datetime | None = None
    latest: datetime | None = None

    def of_reports(self) -> tuple[str, dict[str, Any]]:
        """A condition on violations, and its parameters."""
        return self._where(_OF_GROUP | _OF_REPORT)

    def of_findings(self) -> tuple[str, dict[str, Any]]:
        """A condition on findings. The caller keeps it to the Domains that it names in `domain_ids`."""
        where, params = replace(self.without_groups(), domain_id=None)._where(_OF_FINDING)
        of_groups, more = self.of_groups()
        if more:
            where += f""" AND group_id IN (
                SELECT id FROM plexsphere.finding_group WHERE domain_id = ANY(%(domain_ids)b) AND {of_groups})"""  # noqa: S608
        return where, params | more | {"statuses": self.finding_statuses}

    @property
    def finding_statuses(self) -> list[str]:
        return FINDING_STATUSES[self.status] if self.status else [*chain(*FINDING_STATUSES.values())]

    def of_groups(self) -> tuple[str, dict[str, Any]]:
        """A condition on groups, which needs `domain_ids`. Only a digest may take less than the whole of one."""
        return Filter(**{name: getattr(self, name) for name in _OF_GROUP})._where(_OF_STORED_GROUP)

    def without_groups(self) -> Self:
        """The filters that are left, for what is known to be in such a group."""
        digests = [self.digest] if self.digest else self.digests or self.edited_digests
        return replace(self, **dict.fromkeys(_OF_GROUP), edited_digests=digests)

    def _where(self, spellings: Mapping[str, str]) -> tuple[str, dict[str, Any]]:
        where, params = conditions.where(self, spellings)
        in_full = (sql for name, sql in _IN_FULL.items() if len(params.get(name, "")) >= INDEXED_LENGTH)
        return " AND ".join((where, *in_full)), params


def parse_digest(text: str) -> str | None:
    """A SHA-256 in hex or base64, perhaps after `sha256:`, as the unpadded base64 that the index holds.

    A space stands for `+`, which is how an unescaped one arrives in a query.
    """
    digits = re.sub(r"^sha256:", "", text, flags=re.IGNORECASE)
    if re.fullmatch(r"[0-9a-fA-F]{64}", digits):
        return base64.b64encode(bytes.fromhex(digits)).decode().rstrip("=")
    if re.fullmatch(r"[A-Za-z0-9+/ _-]{43}=?", digits):
        return digits[:43].translate(str.maketrans(" -_", "++/"))
    return None

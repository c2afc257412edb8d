"""Choosing violations. Each filter has an index that begins with the Domain, or with the node.

The usual `kind` and the usual `change` are left out of theirs, and are found through the Domain's own.
"""

import base64
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from uuid import UUID

from tamperline.db import conditions
from tamperline.violations.report import DEFAULT_CHANGE

CHANGE = f"coalesce(change, '{DEFAULT_CHANGE}')"
# What a row has in common with the others of its incident. Fingerprints are the same with and without padding.
# A plain change of content has no first part. Any other has all that may be absent in there, where no artifact's name
# can pass for it.
GROUP_ID = f"""encode(sha256(convert_to(concat_ws(
    ' ', CASE WHEN {CHANGE} <> '{DEFAULT_CHANGE}' OR observed_attributes IS NOT NULL THEN jsonb_build_array(
        {CHANGE}, observed_attributes, encode(observed_checksum, 'hex'), rtrim(observed_fingerprint, '=')) END,
    domain_id, kind, encode(observed_checksum, 'hex'), rtrim(observed_fingerprint, '='), artifact_id
), 'UTF8')), 'hex')"""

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
_CONDITIONS = {
    "group": f"{GROUP_ID} = %(group)s",
    "artifact_id": f"{ARTIFACT} = left(%(artifact_id)s, {INDEXED_LENGTH})",
    "artifact_prefix": f"starts_with({ARTIFACT}, left(%(artifact_prefix)s, {INDEXED_LENGTH}))",
    "digest": f"{DIGEST} = %(digest)s",
    "change": f"{CHANGE} = %(change)s",
    "approval_id": f"id IN ({CLEARED_BY_APPROVAL})",
    "id_suffix": conditions.ID_SUFFIX,
    "earliest": "reported_at >= %(earliest)s::timestamptz",
    "latest": "reported_at <= %(latest)s::timestamptz",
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
    change: str | None = None
    artifact_id: str | None = None
    artifact_prefix: str | None = None
    digest: str | None = None  # from `parse_digest`
    id_suffix: str | None = None
    approval_id: UUID | None = None
    earliest: datetime | None = None
    latest: datetime | None = None

    def where(self) -> tuple[str, dict[str, Any]]:
        where, params = conditions.where(self, _CONDITIONS)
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

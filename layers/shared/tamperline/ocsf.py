"""Violations and audit entries in the Open Cybersecurity Schema Framework (docs/reference/ocsf.md).

The command imports this too, so it needs only the standard library.
"""

import base64
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from tamperline import change_words

VERSION = "1.3.0"

Event = dict[str, Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLASSES = {2004: ("Detection Finding", "Findings"), 6003: ("API Activity", "Application Activity")}
_SEVERITIES = {"Informational": 1, "Low": 2, "Medium": 3, "High": 4, "Critical": 5}
_STATUSES = {"open": (1, "New"), "acknowledged": (2, "In Progress"), "resolved": (4, "Resolved")}
_FILE_TYPES = {"file": 1, "directory": 2, "char_device": 3, "block_device": 4, "socket": 5, "fifo": 6, "symlink": 7}
_SHA_256 = 3
_EVIDENCE = (
    "kind",
    "change",
    "observed_fingerprint",
    "expected_fingerprint",
    "observed_attributes",
    "expected_attributes",
)
_OF_FINDING = ("group_id", "finding_id", "urgent", "urgent_reasons", "current", "recurred", "went_back")
# By the last word of a relation.
_API_ACTIVITIES = {
    verb: activity
    for activity, verbs in {
        (1, "Create"): "add checkpoint create enrol grant issue record",
        (2, "Read"): "export get groups history list timeline verify",
        (3, "Update"): "acknowledge reinstate reopen resolve retire rotate update",
        (4, "Delete"): "delete erase-details erase-identity remove revoke withdraw",
    }.items()
    for verb in verbs.split()
}


def violation(row: Mapping[str, Any]) -> Event:
    """A row of GET /v1/integrity-violations, in its present state. Who decided on it appears only as a pseudonym."""
    decision = row.get("last_decision", {})
    observed, expected = (_hex(row.get(f"{side}_checksum")) for side in ("observed", "expected"))
    after = row.get("observed_attributes", {})
    what = f"{row['kind']}, {row.get('change', 'modified')}"
    is_about_scans = change_words.is_about_scans(after.get("verdict"))
    return detection_finding(
        row["status"],
        is_first=not decision,
        severity="Critical" if row.get("urgent") else "Medium",
        time=decision.get("occurred_at") or row.get("acknowledged_at") or row["detected_at"],
        metadata={"tenant_uid": row["domain_id"]},
        count=row.get("count"),
        comment=decision.get("reason"),
        finding_info={
            "uid": row["id"],
            "title": f"Integrity violation: {change_words.scan_title(row['artifact_id']) if is_about_scans else what}",
            "desc": change_words.describe(row) if is_about_scans else None,
            "types": ["violation"],
            "created_time": milliseconds(row["detected_at"]),
            "first_seen_time": milliseconds(row.get("first_seen", row["detected_at"])),
            "last_seen_time": milliseconds(row.get("last_seen", row["detected_at"])),
        },
        evidences=[
            {
                "file": file(row["artifact_id"], observed, after.get("type")),
                "data": {name: row.get(name) for name in _EVIDENCE} | {"expected_digest": expected},
            }
        ],
        resources=[node(row["node_id"], row.get("node_name"))],
        unmapped={
            "domain_slug": row.get("domain_slug"),
            **{name: row.get(name) for name in _OF_FINDING},
            "approval_id": decision.get("approval_id"),
            "decided_by": decision.get("subject", {}).get("pseudonym"),
        },
    )


def audit_entry(entry: Mapping[str, Any]) -> Event:
    """An entry as the API shows it, less all that erasure removes: a SIEM's copy is out of erasure's reach."""
    granted = entry["outcome"] == "granted"
    object_, decision = entry["object"], entry["decision"]
    return _event(
        6003,
        _API_ACTIVITIES.get(entry["relation"].rpartition(".")[2], (99, entry["relation"])),
        severity="Informational" if granted else "Low",
        time=entry["occurred_at"],
        metadata={
            "uid": entry["entry_hash"],
            "tenant_uid": entry["domain_id"],
            "correlation_uid": entry["correlation_id"],
            "sequence": entry["seq"],
        },
        status_id=1 if granted else 2,
        status="Success" if granted else "Failure",
        status_code=entry["outcome"],
        status_detail=entry["reason"],
        actor={"user": {"uid": entry["subject"]["pseudonym"]}},
        api={"operation": entry["relation"]},
        src_endpoint={"name": "withheld"},
        resources=[{"type": object_["type"], "uid": object_["id"], "name": object_.get("name")}],
        unmapped={
            "seq": entry["seq"],
            "entry_hash": entry["entry_hash"],
            "prev_hash": entry["prev_hash"],
            "detail": entry.get("detail"),
            "counters": decision.get("counters"),
            "caveat_context": decision.get("caveat_context"),
        },
    )


def detection_finding(state: str, *, is_first: bool, **fields: Any) -> Event:
    """`is_first` tells a new finding from one that is open again."""
    status_id, status = _STATUSES[state]
    activity = (3, "Close") if state == "resolved" else (1, "Create") if state == "open" and is_first else (2, "Update")
    return _event(2004, activity, status_id=status_id, status=status, **fields)


def file(path: str, sha256: str | None, type_: str | None = None) -> Event:
    return {
        "name": path.rstrip("/").rpartition("/")[2] or path,
        "path": path,
        "type_id": _FILE_TYPES.get(type_ or ("file" if sha256 else ""), 0),
        "hashes": [{"algorithm_id": _SHA_256, "value": sha256}] if sha256 else None,
    }


def node(node_id: str, name: str | None, **data: object) -> Event:
    return {"type": "node", "uid": node_id, "name": name, "data": data}


def milliseconds(time: str) -> int:
    return (datetime.fromisoformat(time) - _EPOCH) // timedelta(milliseconds=1)


def _event(
    class_uid: int, activity: tuple[int, str], *, severity: str, time: str, metadata: Event, **fields: Any
) -> Event:
    (activity_id, activity_name), (class_name, category_name) = activity, _CLASSES[class_uid]
    event: Event = _without_gaps(
        {
            "class_uid": class_uid,
            "class_name": class_name,
            "category_uid": class_uid // 1000,
            "category_name": category_name,
            "activity_id": activity_id,
            "activity_name": activity_name,
            "type_uid": class_uid * 100 + activity_id,
            "severity_id": _SEVERITIES[severity],
            "severity": severity,
            "time": milliseconds(time),
            "metadata": {"version": VERSION, "product": {"name": "tamperline", "vendor_name": "tamperline"}} | metadata,
            **fields,
        }
    )
    return event


def _without_gaps(value: Any) -> Any:
    """OCSF has no null, and an empty object says nothing."""
    if isinstance(value, list):
        return [_without_gaps(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    members = {name: _without_gaps(member) for name, member in value.items()}
    return {name: member for name, member in members.items() if member not in (None, {})}


def _hex(checksum: str | None) -> str | None:
    return checksum and base64.b64decode(checksum).hex()

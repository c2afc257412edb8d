"""What makes a reported violation valid. The checks run in the order that the API promises."""

import binascii
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tamperline.errors import Refusal
from tamperline.text import quoted, storable, trimmed
from tamperline.violations import attributes

KINDS = ("binary_checksum", "hook_checksum", "ssh_host_key")
DETECTORS = ("startup_scan", "inotify", "pre_dispatch")
CHANGES = ("modified", "added", "removed", "attributes", "unreadable")
DEFAULT_CHANGE = "modified"
MAX_BATCH = 128
MAX_ARTIFACT_ID = 4096

_CHANGE_INVALID = "integrity_violation_change_invalid"
_CHECKSUM_FIELDS = ("observed_checksum", "expected_checksum")
_FINGERPRINT_FIELDS = ("observed_fingerprint", "expected_fingerprint")
_CHECKSUM = re.compile(r"[A-Za-z0-9+/]{43}=")  # standard base64 of 32 bytes
_HEX_CHECKSUM = re.compile(r"(sha256[:-])?[0-9a-f]{64}", re.IGNORECASE)
_FINGERPRINT = re.compile(r"SHA256:[A-Za-z0-9+/]+={0,2}")


# One entry as it was sent, known to have `kind` and `detected_by`. A field that is None or empty is absent.
Reported = Mapping[str, Any]


class Violation(NamedTuple):
    """One entry as it is stored. The order of the fields is part of the evidence format."""

    kind: str
    detected_by: str
    artifact_id: str
    observed_checksum: str | None  # lower-case hex
    expected_checksum: str | None
    observed_fingerprint: str | None
    expected_fingerprint: str | None
    # From evidence format 2 on
    change: str | None = None
    observed_attributes: str | None = None
    expected_attributes: str | None = None
    # From evidence format 3 on, in hex. `detail_store` makes them.
    who_digest: str | None = None
    lines_digest: str | None = None
    edit: str | None = None


def validate(entries: Sequence[Reported]) -> list[Violation]:
    violations = []
    for index, entry in enumerate(entries):
        try:
            violations.append(_violation(entry))
        except Refusal as refusal:
            raise Refusal(refusal.code, f"violations[{index}].{refusal.detail}") from None
    if not violations:
        raise Refusal("integrity_violations_empty", "violations must hold at least one entry")
    if len(violations) > MAX_BATCH:
        raise Refusal(
            "integrity_violations_too_many", f"violations holds {len(violations)} entries; the most is {MAX_BATCH}"
        )
    return violations


def _violation(entry: Reported) -> Violation:
    kind, detected_by, artifact_id = entry["kind"], entry["detected_by"], entry.get("artifact_id") or ""
    if kind not in KINDS:
        raise Refusal("integrity_violation_kind_invalid", f"kind {quoted(kind)} is not one of {', '.join(KINDS)}")
    if detected_by not in DETECTORS:
        raise Refusal(
            "integrity_violation_detected_by_invalid",
            f"detected_by {quoted(detected_by)} is not one of {', '.join(DETECTORS)}",
        )
    if not trimmed(artifact_id):
        raise Refusal("integrity_violation_artifact_id_empty", "artifact_id is missing or blank")

    is_host_key = kind == "ssh_host_key"
    for name in _CHECKSUM_FIELDS if is_host_key else _FINGERPRINT_FIELDS:
        if entry.get(name):
            raise Refusal("integrity_violation_kind_mismatch", f"{name} does not belong in a {kind} violation")

    change = _change(entry)
    attributes_now = attributes.stored("observed_attributes", entry.get("observed_attributes"))
    attributes_before = attributes.stored("expected_attributes", entry.get("expected_attributes"))
    (observed_field, expected_field), read = (
        (_FINGERPRINT_FIELDS, _fingerprint) if is_host_key else (_CHECKSUM_FIELDS, _checksum)
    )
    if change == "removed" and (entry.get(observed_field) or attributes_now):
        raise Refusal(_CHANGE_INVALID, "change is removed, so nothing can have been observed")
    # Something that was modified must say how it is now: by its digest or, lacking that, by its attributes.
    needs_digest = change is None or (change == DEFAULT_CHANGE and not attributes_now)
    now, before = entry.get(observed_field), entry.get(expected_field)
    observed = read(observed_field, now) if now or needs_digest else None
    expected = read(expected_field, before) if before else None
    checksums: tuple[str | None, str | None] = (None, None) if is_host_key else (observed, expected)
    fingerprints: tuple[str | None, str | None] = (observed, expected) if is_host_key else (None, None)
    return Violation(
        kind, detected_by, storable(artifact_id), *checksums, *fingerprints, change, attributes_now, attributes_before
    )


def _change(entry: Reported) -> str | None:
    change: str | None = entry.get("change") or None
    if change and change not in CHANGES:
        raise Refusal(_CHANGE_INVALID, f"change {quoted(change)} is not one of {', '.join(CHANGES)}")
    return change


def _checksum(name: str, text: str | None) -> str:
    if not text:
        cause = "is missing"
    elif _CHECKSUM.fullmatch(text):
        return binascii.a2b_base64(text).hex()
    elif _HEX_CHECKSUM.fullmatch(text):
        cause = "looks like hex; send the digest's 32 raw bytes in base64"
    else:
        cause = "is not standard, padded base64 of exactly 32 bytes"
    raise Refusal("integrity_violation_checksum_invalid", f"{name} {cause}")


def _fingerprint(name: str, text: str | None) -> str:
    if text and _FINGERPRINT.fullmatch(text):
        return text
    cause = "does not have the form SHA256:<base64>" if text else "is missing"
    raise Refusal("integrity_violation_host_key_fingerprint_invalid", f"{name} {cause}")

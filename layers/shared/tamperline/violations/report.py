"""What makes a reported violation valid. The checks run in the order that the API promises."""

import binascii
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tamperline.errors import Refusal
from tamperline.text import quoted, storable, trimmed

KINDS = ("binary_checksum", "hook_checksum", "ssh_host_key")
DETECTORS = ("startup_scan", "inotify", "pre_dispatch")
MAX_BATCH = 128
MAX_ARTIFACT_ID = 4096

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

    if is_host_key:
        observed = _fingerprint("observed_fingerprint", entry.get("observed_fingerprint"))
        given = entry.get("expected_fingerprint")
        expected = _fingerprint("expected_fingerprint", given) if given else None
        return Violation(kind, detected_by, storable(artifact_id), None, None, observed, expected)
    observed = _checksum("observed_checksum", entry.get("observed_checksum"))
    given = entry.get("expected_checksum")
    expected = _checksum("expected_checksum", given) if given else None
    return Violation(kind, detected_by, storable(artifact_id), observed, expected, None, None)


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

"""Splitting artifacts into approvals that each fit a request. The same artifacts always give the same parts."""

import json
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from tamperline.violations import approval_format
from tamperline_cli.approvals.known_good.paths import Artifact
from tamperline_cli.approvals.known_good.source import FINGERPRINT
from tamperline_client import Client, models

_MAX_BYTES = (4 << 20) - (64 << 10)  # with room for the reason
_BYTES_BESIDES_PATH = 90
_CLOCK_SLACK = timedelta(minutes=5)

Part = list[Artifact]


def split(artifacts: Iterable[Artifact]) -> list[Part]:
    parts: list[Part] = [[]]
    used = 0
    for artifact in sorted(set(artifacts)):
        size = _BYTES_BESIDES_PATH + len(json.dumps(artifact.path))
        if len(parts[-1]) == approval_format.MAX_ARTIFACTS or used + size > _MAX_BYTES:
            parts.append([])
            used = 0
        parts[-1].append(artifact)
        used += size
    return parts


def as_sent(part: Part) -> list[models.ApprovedArtifact]:
    sent: list[models.ApprovedArtifact] = []
    for digest, path in part:
        sent.append({"fingerprint": digest} if FINGERPRINT.fullmatch(digest) else {"checksum": digest})
        if path:
            sent[-1]["artifact_id"] = path
    return sent


def total(matches: Sequence[models.ApprovalMatches]) -> models.ApprovalMatches:
    """Parts may share hosts, so `node_count` is the largest part's."""
    return {
        "violation_count": sum(each["violation_count"] for each in matches),
        "node_count": max((each["node_count"] for each in matches), default=0),
        "not_excused_count": sum(each["not_excused_count"] for each in matches),
        "complete": all(each["complete"] for each in matches),
    }


def earlier_expiry(
    api: Client, domain_id: str, parts: list[Part], reason: str, life: timedelta, now: datetime
) -> str | None:
    """When an earlier run of the same command set its approvals to end, unless half of their life is over.

    The service knows a repeat by its expiry too, and `--expires 14d` means another instant in each run.
    """
    digests = set(map(_digest, parts))
    for approval in api.approvals(domain_id, state="active"):
        if approval["reason"] == reason and approval["artifacts_sha256"] in digests and "expires_at" in approval:
            ends = datetime.fromisoformat(approval["expires_at"])
            its_life = ends - datetime.fromisoformat(approval["created_at"])
            if abs(its_life - life) <= min(_CLOCK_SLACK, life / 10) and ends - now >= life / 2:
                return approval["expires_at"]
    return None


def _digest(part: Part) -> str:
    """As the service gives it in `artifacts_sha256`."""
    stored = approval_format.in_order(
        approval_format.Artifact(digest.rstrip("="), path or None) for digest, path in part
    )
    return approval_format.digest(stored).hex()

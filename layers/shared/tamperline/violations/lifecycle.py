"""The triage state machine, and a transition's evidence in format 1 (docs/reference/chain-format.md)."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.errors import Refusal
from tamperline.text import storable, trimmed

EVIDENCE_FORMAT = "tamperline.transition.v1"
STATUSES = ("open", "acknowledged", "resolved")
MAX_REASON = 1024
# Operators see shorter names for the kinds than agents send.
SHORT_KINDS = {"binary_checksum": "binary", "hook_checksum": "hook", "ssh_host_key": "host_key"}


class Action(StrEnum):
    ACKNOWLEDGE = "acknowledge"
    RESOLVE = "resolve"
    REOPEN = "reopen"

    @property
    def relation(self) -> str:
        return f"integrity_violation.{self}"

    @property
    def sources(self) -> tuple[str, ...]:
        return _RULES[self].sources

    @property
    def target(self) -> str:
        return _RULES[self].target

    @property
    def event_type(self) -> str:
        return f"integrity_violation_{_RULES[self].participle}"

    @property
    def bulk_event_type(self) -> str:
        return f"integrity_violations_{_RULES[self].participle}_in_bulk"

    def check(self, status: str) -> None:
        if status not in self.sources:
            detail = f"the violation is {status}; only one that is {' or '.join(self.sources)} can be"
            raise Refusal(
                "illegal_transition", f"{detail} {_RULES[self].participle}", fields={"violation_status": status}
            )


class _Rule(NamedTuple):
    sources: tuple[str, ...]
    target: str
    participle: str


_RULES = {
    Action.ACKNOWLEDGE: _Rule(("open",), "acknowledged", "acknowledged"),
    Action.RESOLVE: _Rule(("acknowledged",), "resolved", "resolved"),
    Action.REOPEN: _Rule(("acknowledged", "resolved"), "open", "reopened"),
}


def valid_reason(text: str | None, *, field: str = "reason") -> str:
    if not text or not trimmed(text):
        raise Refusal("invalid_acknowledge_reason", f"{field} is missing or blank")
    if len(text) > MAX_REASON:
        raise Refusal("invalid_acknowledge_reason", f"{field} has {len(text)} characters; the most is {MAX_REASON}")
    return storable(trimmed(text))


@dataclass(frozen=True, slots=True)
class StoredViolation:
    """A row of `node_integrity_violation`; the fields are its columns, but for the last two."""

    id: UUID
    node_id: UUID
    domain_id: UUID
    project_id: UUID
    resource_id: UUID
    batch_id: UUID
    kind: str
    detected_by: str
    artifact_id: str
    observed_checksum: bytes | None
    expected_checksum: bytes | None
    observed_fingerprint: str | None
    expected_fingerprint: str | None
    change: str | None
    observed_attributes: str | None
    expected_attributes: str | None
    who_digest: bytes | None
    lines_digest: bytes | None
    edit: bytes | None
    reported_at: datetime
    status: str
    revision: int
    acknowledged_at: datetime | None
    acknowledged_by_subject: str | None
    acknowledge_reason: str | None
    group_id: str
    finding_id: UUID


class ViolationState(NamedTuple):
    """As much of a violation as a transition needs."""

    id: UUID
    domain_id: UUID
    node_id: UUID
    status: str
    revision: int


class Transition(NamedTuple):
    """One step of a violation's history, spelled as it is hashed."""

    id: str
    violation_id: str
    revision: int
    action: str
    from_status: str
    to_status: str
    actor: str  # the pseudonym, in hex
    reason: str
    annotations: str | None
    occurred_at: str

    def evidence(self) -> bytes:
        return compact_json({"format": EVIDENCE_FORMAT, **self._asdict()})

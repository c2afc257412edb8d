"""Stored violations and their history as answers."""

import base64
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, cast

from tamperline.api.profiles import AuditSubject, Profile
from tamperline.api.violations import (
    FileAttributes,
    IntegrityViolationRow,
    LastDecision,
    Transition,
    UrgentReason,
    ViolationEvidence,
)
from tamperline.fleet import domains, node_store
from tamperline.ids import parse_uuid
from tamperline.violations import attributes, findings, store
from tamperline.violations.findings import Finding
from tamperline.violations.lifecycle import SHORT_KINDS, StoredViolation
from tamperline.violations.report import DEFAULT_CHANGE
from tamperline.violations.urgency import Reason
from tamperline.web.operator import Call

Fields = dict[str, Any]


def brief_row(violation: StoredViolation) -> IntegrityViolationRow:
    """For a caller who may acknowledge the violation, but not see it."""
    return IntegrityViolationRow(**_state(violation))


def rows(call: Call, violations: Sequence[StoredViolation], *, with_count: bool = False) -> list[IntegrityViolationRow]:
    """With the names of hosts, Domains and people. `with_count` adds how often and when each finding was reported."""
    if not violations:
        return []
    slugs = domains.slugs(call.db, (each.domain_id for each in violations))
    node_names = node_store.names(call.db, slugs, (each.node_id for each in violations))
    found = findings.by_id(call.db, (each.finding_id for each in violations))
    steps = store.last_steps(call.db, violations)
    acknowledgers = [parse_uuid((each.acknowledged_by_subject or "").removeprefix("user:")) for each in violations]
    profiles = call.profiles([*acknowledgers, *(step.identity_id for step in steps.values())])

    def decision(step: store.Step) -> LastDecision:
        shown = transition(step, profiles[step.identity_id])
        return LastDecision(**{name: getattr(shown, name) for name in LastDecision.model_fields})

    return [
        IntegrityViolationRow(
            **_state(each),
            **_change(each),
            **(_finding(found[each.finding_id], with_count=with_count) if each.finding_id in found else {}),
            finding_id=each.finding_id,
            node_name=node_names.get(each.node_id),
            domain_slug=slugs.get(each.domain_id),
            acknowledged_by=Profile(**profiles[acknowledger]) if profiles[acknowledger] else None,
            last_decision=decision(steps[each.id]) if each.id in steps else None,
        )
        for each, acknowledger in zip(violations, acknowledgers, strict=True)
    ]


def evidence(violation: StoredViolation) -> ViolationEvidence:
    return ViolationEvidence(
        **_state(violation),
        project_id=violation.project_id,
        resource_id=violation.resource_id,
        batch_id=violation.batch_id,
        detected_by=violation.detected_by,
        **_change(violation),
    )


def _state(violation: StoredViolation) -> Fields:
    return {
        "id": violation.id,
        "node_id": violation.node_id,
        "domain_id": violation.domain_id,
        "kind": SHORT_KINDS[violation.kind],
        "status": violation.status,
        "artifact_id": violation.artifact_id,
        "detected_at": violation.reported_at,
        "acknowledged_at": violation.acknowledged_at,
        "acknowledged_by_subject": violation.acknowledged_by_subject,
        "acknowledge_reason": violation.acknowledge_reason,
    }


def _change(violation: StoredViolation) -> Fields:
    return {
        "group_id": violation.group_id,
        "change": violation.change or DEFAULT_CHANGE,
        "observed_checksum": in_base64(violation.observed_checksum),
        "expected_checksum": in_base64(violation.expected_checksum),
        "observed_fingerprint": violation.observed_fingerprint,
        "expected_fingerprint": violation.expected_fingerprint,
        "observed_attributes": file_attributes(violation.observed_attributes),
        "expected_attributes": file_attributes(violation.expected_attributes),
    }


def _finding(found: Finding, *, with_count: bool) -> Fields:
    count = {"count": found.reports, "first_seen": found.first_seen, "last_seen": found.last_seen}
    marks = {"current": found.is_current, "recurred": found.marks.recurred, "went_back": found.marks.went_back}
    return (count if with_count else {}) | marks | urgency(found.reasons)


def urgency(reasons: Sequence[Reason]) -> Fields:
    return {
        "urgent": bool(reasons),
        "urgent_reasons": [UrgentReason(code=each.code, text=each.text) for each in reasons],
    }


def history(call: Call, steps: Iterable[store.Step]) -> Iterator[Transition]:
    """With the names of people. Takes no more steps than are asked for."""
    profile = cache(lambda identity_id: call.profiles([identity_id])[identity_id])
    return (transition(step, profile(step.identity_id)) for step in steps)


def history_complete(violation: StoredViolation, shown: Sequence[Transition]) -> bool | None:
    """False if later steps than these did not fit into the answer. It is never sent as true."""
    return False if shown and shown[-1].revision != violation.revision else None


def transition(stored: store.Step, profile: Mapping[str, Any]) -> Transition:
    step = stored.transition
    annotations = json.loads(step.annotations) if step.annotations else None
    grounds = annotations if isinstance(annotations, dict) else {}
    approval_id = grounds.get("approval_id")
    subject_type = "service" if approval_id or "verdict_id" in grounds else None
    return Transition(
        id=step.id,
        revision=step.revision,
        action=step.action,
        from_status=step.from_status,
        to_status=step.to_status,
        occurred_at=step.occurred_at,
        subject=AuditSubject(pseudonym=step.actor, identity_id_ref=stored.identity_id, type=subject_type, **profile),
        reason=step.reason,
        annotations=annotations,
        approval_id=approval_id,
        audit_seq=stored.audit_seq,
    )


def file_attributes(stored: str | None) -> FileAttributes | None:
    return cast("FileAttributes | None", attributes.shown(stored))


def in_base64(raw: bytes | None) -> str | None:
    return None if raw is None else base64.b64encode(raw).decode()

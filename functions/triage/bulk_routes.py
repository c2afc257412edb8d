"""POST /v1/integrity-violations/bulk"""

from typing import cast
from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.decisions import BulkItem, BulkRequest, BulkResult, SkippedCounts
from tamperline.api.operations import Operation, Success
from tamperline.chain.entry import PLATFORM_CHAIN, Decision, Entry
from tamperline.db import idempotency
from tamperline.errors import Refusal
from tamperline.times import Clock, countdown
from tamperline.violations import bulk, triage
from tamperline.violations.filters import Filter
from tamperline.violations.lifecycle import Action, ViolationState, valid_reason
from tamperline.web import body
from tamperline.web.operator import WORK_SECONDS, Attempt, Call, requires
from tamperline.web.response import Response, as_json_values
from tamperline.web.violation_access import ViolationAccess

from .services import Services

BULK = "integrity_violation.bulk"
BULK_SECONDS = WORK_SECONDS


@Operation(
    "integrity",
    "DecideViolations",
    "Acknowledge, resolve or reopen many violations",
    body=BulkRequest,
    idempotency="Within 24 hours, a repeat gets the first results.",
    answers={200: Success(BulkResult, "What changed, and what was skipped.")},
)
@requires(policy.DECIDE_VIOLATIONS)
def decide_many(call: Call, services: Services) -> Response:
    seconds_left = countdown(BULK_SECONDS)
    with call.recording_refusals(BULK, PLATFORM) as attempt:
        sent = body.read(call.request, BulkRequest, max_bytes=65536)
        change = triage.Change(Action(sent.action), valid_reason(sent.reason), call.actor, None, sent.acknowledge)
        call.require_step_up(services.settings)
        access = ViolationAccess(call)
        if sent.ids:
            answer = _by_ids(call, attempt, access, sent, change, seconds_left)
        else:
            answer = _by_selection(call, attempt, access, sent, change, seconds_left)
    return Response(200, answer)


def _counts(outcome: bulk.Outcome, *, with_repeats: bool) -> BulkResult:
    return BulkResult(
        changed=len(outcome.changed) + outcome.repeats,
        repeats=outcome.repeats if with_repeats else None,
        skipped=cast("SkippedCounts", outcome.reasons),
        complete=outcome.complete,
    )


def _by_ids(
    call: Call, attempt: Attempt, access: ViolationAccess, sent: BulkRequest, change: triage.Change, seconds_left: Clock
) -> BulkResult:
    ids, key = sent.ids or [], call.request.idempotency_key(code="invalid_header")
    found = bulk.find(call.db, ids)
    held = set(access.visible(each.domain_id for each in found).certain())  # else "not found" might be untrue
    visible = [each for each in found if each.domain_id in held]
    unknown = set(ids) - {each.id for each in found}
    _record_not_found(call, change, [each for each in found if each.domain_id not in held], len(unknown))
    for domain_id in sorted(held):
        access.require(attempt, domain_id)
    outcome = bulk.decide_each_domain(
        call.db, visible, change, seconds_left, key=key, asked=ids, with_repeats=sent.repeats
    )
    outcome.skipped |= dict.fromkeys(set(ids) - {each.id for each in visible}, "not_found")
    results = outcome.skipped | dict.fromkeys(outcome.changed, "changed")
    answer = _counts(outcome, with_repeats=sent.repeats)
    answer.items = [BulkItem(id=id_, result=results[id_]) for id_ in dict.fromkeys(ids) if id_ in results]
    return answer


def _record_not_found(call: Call, change: triage.Change, hidden: list[ViolationState], unknown: int) -> None:
    """Each hidden violation gets its denial on its own chain, as if it had been asked for alone."""
    relation, detail = change.action.relation, {"code": "integrity_violation_not_found"}
    for domain_id in {each.domain_id for each in hidden}:
        objects = (f"integrity_violation:{each.id}" for each in hidden if each.domain_id == domain_id)
        call.append_best_effort(*(Entry(domain_id, relation, each, Decision.DENIED, detail=detail) for each in objects))
    if unknown:
        counters = {"count": unknown}
        call.append_best_effort(
            Entry(PLATFORM_CHAIN, BULK, PLATFORM, Decision.REJECTED, counters=counters, detail=detail)
        )


def _by_selection(
    call: Call, attempt: Attempt, access: ViolationAccess, sent: BulkRequest, change: triage.Change, seconds_left: Clock
) -> BulkResult:
    content = call.services.cursors.unseal(sent.selection or "")
    if content is None or content[0] != "selection":
        raise Refusal("invalid_body", "selection is not one that the list of groups gave; list them again")
    selection = bulk.Selection(Filter(**content[1]), *content[2:])
    attempt.domain_id = domain_id = UUID(content[1]["domain_id"])
    access.require(attempt, domain_id)
    # A selection is safe to repeat by itself. The key only lets a repeat learn what the attempt that finished it did.
    key = call.idempotency_key()
    if answer := idempotency.earlier(call.db, key):
        return BulkResult(**answer)
    with_repeats = sent.repeats or selection.folded
    outcome = bulk.decide_group(call.db, selection, change, seconds_left, with_repeats=with_repeats)
    counts = _counts(outcome, with_repeats=with_repeats)
    if key and outcome.complete:
        return BulkResult(**idempotency.once(call.db, key, lambda: as_json_values(counts)))
    return counts

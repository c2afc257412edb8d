"""/v1/integrity-violations"""

from functools import partial

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.answers import fields_of
from tamperline.api.decisions import IntegrityViolationAcknowledgeRequest, IntegrityViolationResolveRequest
from tamperline.api.operations import ETAG, IF_MATCH, Operation, Success
from tamperline.api.violations import (
    HistoryQuery,
    IntegrityViolationDetail,
    IntegrityViolationList,
    IntegrityViolationRow,
    TransitionList,
    ViolationQuery,
)
from tamperline.db import idempotency
from tamperline.violations import store, triage
from tamperline.violations.lifecycle import Action, StoredViolation, valid_reason
from tamperline.web import body
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.paging import Pager, within_size
from tamperline.web.response import Response
from tamperline.web.violation_access import ViolationAccess, record_listing, violation_in_path

from . import detail_answers, violation_filters
from . import violation_answers as answers
from .etags import etag, if_match
from .services import Services

LIST = "integrity_violation.list"
_AS_IT_IS_NOW = Success(IntegrityViolationRow, "The violation as it is now.", ETAG)
_REPEAT = "Within 24 hours, a repeat does nothing and gets the violation as it is then."


@Operation(
    "integrity",
    "ListIntegrityViolations",
    "List violations, newest first",
    query=ViolationQuery,
    answers={200: Success(IntegrityViolationList, "A page, from the Domains whose violations the caller may see.")},
)
@requires(policy.SEE_VIOLATIONS)
def list_violations(call: Call, _: Services) -> Response:
    with call.recording_refusals(LIST, PLATFORM):
        access = ViolationAccess(call)
        pager = Pager(call, "violations", ViolationQuery)
    visible, filters = violation_filters.resolve(call, access, pager.query)
    fold = pager.query.repeats == "fold"
    items = pager.read_together(
        partial(store.page, call.db, visible.domain_ids, filters, pager.after, fold=fold),
        position=lambda last: last.position,
        show=lambda page: answers.rows(call, [each.violation for each in page], with_count=fold),
    )
    record_listing(call, LIST, visible, len(items))
    return Response(
        200, IntegrityViolationList(items=items, next_cursor=pager.next_cursor, incomplete=visible.incomplete)
    )


@Operation(
    "integrity",
    "GetIntegrityViolation",
    "Get a violation with its evidence, details and history",
    answers={200: Success(IntegrityViolationDetail, "The violation.", ETAG)},
)
@requires(policy.SEE_VIOLATIONS)
def get_violation(call: Call, _: Services) -> Response:
    with call.recording_refusals("integrity_violation.get", PLATFORM) as attempt:
        violation = _violation_in_path(call, attempt)
    (row,) = answers.rows(call, [violation], with_count=True)
    details = detail_answers.read(call, violation)
    shown = detail_answers.of_violation(call, violation, details, row.node_name)
    steps = within_size(answers.history(call, store.whole_history(call.db, violation)), beside=shown)
    detail = IntegrityViolationDetail(
        **fields_of(answers.evidence(violation)) | fields_of(row),
        **shown,
        story=detail_answers.story(call, violation, details.who, beside=[shown, steps]),
        history=steps,
        history_complete=answers.history_complete(violation, steps),
    )
    return Response(200, detail, {"etag": etag(violation)})


@Operation(
    "integrity",
    "ListViolationHistory",
    "List a violation's history, oldest first",
    query=HistoryQuery,
    answers={200: Success(TransitionList, "A page.")},
)
@requires(policy.SEE_VIOLATIONS)
def list_history(call: Call, _: Services) -> Response:
    with call.recording_refusals("integrity_violation.history", PLATFORM) as attempt:
        violation = _violation_in_path(call, attempt)
        pager = Pager(call, f"history:{violation.id}", HistoryQuery)
    items = pager.read_together(
        partial(store.history, call.db, violation, pager.after or pager.query.after_revision or 0),
        position=lambda last: last.transition.revision,
        show=partial(answers.history, call),
    )
    return Response(200, TransitionList(items=items, next_cursor=pager.next_cursor))


@Operation(
    "integrity",
    "AcknowledgeIntegrityViolation",
    "Acknowledge an open violation",
    body=IntegrityViolationAcknowledgeRequest,
    parameters=[IF_MATCH],
    idempotency=_REPEAT,
    answers={200: _AS_IT_IS_NOW},
)
@requires(policy.ACKNOWLEDGE_VIOLATIONS)
def acknowledge(call: Call, services: Services) -> Response:
    return _transition(call, services, Action.ACKNOWLEDGE)


@Operation(
    "integrity",
    "ResolveIntegrityViolation",
    "Resolve an acknowledged violation",
    body=IntegrityViolationResolveRequest,
    parameters=[IF_MATCH],
    idempotency=_REPEAT,
    answers={200: _AS_IT_IS_NOW},
)
@requires(policy.DECIDE_VIOLATIONS)
def resolve(call: Call, services: Services) -> Response:
    return _transition(call, services, Action.RESOLVE)


@Operation(
    "integrity",
    "ReopenIntegrityViolation",
    "Reopen an acknowledged or resolved violation",
    body=IntegrityViolationAcknowledgeRequest,
    parameters=[IF_MATCH],
    idempotency=_REPEAT,
    answers={200: _AS_IT_IS_NOW},
)
@requires(policy.DECIDE_VIOLATIONS)
def reopen(call: Call, services: Services) -> Response:
    return _transition(call, services, Action.REOPEN)


def _transition(call: Call, services: Services, action: Action) -> Response:
    with call.recording_refusals(action.relation, PLATFORM) as attempt:
        violation_id = violation_in_path(call, attempt)
        change = _read_change(call, action)
        call.require_step_up(services.settings)
        access = ViolationAccess(call)
        seen = access.load(attempt, violation_id)
        may_see = access.visible([seen.domain_id]).domain_ids  # acknowledging may not need that
        changed = _decide(call, seen, change)
    row = answers.rows(call, [changed])[0] if may_see else answers.brief_row(changed)
    return Response(200, row, {"etag": etag(changed)})


def _violation_in_path(call: Call, attempt: Attempt) -> StoredViolation:
    violation_id = violation_in_path(call, attempt)
    return ViolationAccess(call).load(attempt, violation_id)


def _read_change(call: Call, action: Action) -> triage.Change:
    if action is Action.RESOLVE:
        sent = body.read(call.request, IntegrityViolationResolveRequest)
        return triage.Change(action, valid_reason(sent.reason), call.actor, acknowledge_first=sent.acknowledge)
    reason = body.read(call.request, IntegrityViolationAcknowledgeRequest).reason
    return triage.Change(action, valid_reason(reason), call.actor)


def _decide(call: Call, seen: StoredViolation, change: triage.Change) -> StoredViolation:
    """A repeat under the same key does nothing, and gets the row as it is now: the first answer named a person."""
    db, changed = call.db, []

    def act() -> dict[str, object]:
        changed.append(triage.transition(db, seen, change, if_revision=if_match(call.request))[0])
        return {}

    text, request = call.request.idempotency_key(code="invalid_header"), [change.name, seen.id, change.reason]
    idempotency.once(db, idempotency.Key(call.actor.scope_in(seen.domain_id), text, request) if text else None, act)
    return changed[0] if changed else store.get(db, seen.id)

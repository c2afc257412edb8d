"""/v1/integrity-violations"""

import re
from functools import partial

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.db import idempotency
from tamperline.errors import Refusal
from tamperline.text import quoted
from tamperline.violations import store, triage
from tamperline.violations.lifecycle import Action, StoredViolation, valid_reason
from tamperline.web import body
from tamperline.web.api import Route
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.paging import Pager, within_size
from tamperline.web.response import Response
from tamperline.web.violation_access import ViolationAccess, record_listing, violation_in_path

from . import names, wire
from .services import Services

LIST = "integrity_violation.list"


@requires(policy.SEE_VIOLATIONS)
def list_violations(call: Call, _: Services) -> Response:
    with call.recording_refusals(LIST, PLATFORM):
        access = ViolationAccess(call)
        pager = Pager[store.Listed](call, "violations", filters=[*wire.FILTERS, "repeats"])
        filters, fold = wire.read_filter(call.request), wire.folds_repeats(call.request)
    visible = access.listed(filters)
    filters = wire.narrowed(call, visible.domain_ids, filters)
    items = pager.read_together(
        partial(store.page, call.db, visible.domain_ids, filters, pager.after, fold=fold),
        position=lambda last: last.position,
        show=lambda page: names.rows(call, [each.violation for each in page], with_count=fold),
    )
    record_listing(call, LIST, visible, len(items))
    return pager.respond(items, incomplete=visible.incomplete)


@requires(policy.SEE_VIOLATIONS)
def get_violation(call: Call, _: Services) -> Response:
    with call.recording_refusals("integrity_violation.get", PLATFORM) as attempt:
        violation = _violation_in_path(call, attempt)
    steps = within_size(names.history(call, store.whole_history(call.db, violation)))
    (row,) = names.rows(call, [violation], with_count=True)
    return Response(
        200, wire.evidence(violation) | row | wire.history(violation, steps), {"etag": wire.etag(violation)}
    )


@requires(policy.SEE_VIOLATIONS)
def list_history(call: Call, _: Services) -> Response:
    with call.recording_refusals("integrity_violation.history", PLATFORM) as attempt:
        violation = _violation_in_path(call, attempt)
        pager = Pager[store.Step](call, f"history:{violation.id}", filters=["after_revision"])
        after = call.request.query.get("after_revision", "0")
        if not re.fullmatch(r"[0-9]{1,9}", after):
            raise Refusal("invalid_filter", f"after_revision {quoted(after)} is not a whole number")
    fetch = partial(store.history, call.db, violation, pager.after or int(after))
    show = partial(names.history, call)
    return pager.respond(pager.read_together(fetch, position=lambda last: last.transition.revision, show=show))


def transition(action: Action) -> Route[Services]:
    @requires(policy.ACKNOWLEDGE_VIOLATIONS if action is Action.ACKNOWLEDGE else policy.DECIDE_VIOLATIONS)
    def route(call: Call, services: Services) -> Response:
        with call.recording_refusals(action.relation, PLATFORM) as attempt:
            violation_id = violation_in_path(call, attempt)
            change = _read_change(call, action)
            call.require_step_up(services.settings)
            access = ViolationAccess(call)
            seen = access.load(attempt, violation_id)
            may_see = access.visible([seen.domain_id]).domain_ids  # acknowledging may not need that
            changed = _decide(call, seen, change)
        row = names.rows(call, [changed])[0] if may_see else wire.row(changed)
        return Response(200, row, {"etag": wire.etag(changed)})

    return route


def _violation_in_path(call: Call, attempt: Attempt) -> StoredViolation:
    violation_id = violation_in_path(call, attempt)
    return ViolationAccess(call).load(attempt, violation_id)


def _read_change(call: Call, action: Action) -> triage.Change:
    if action is Action.RESOLVE:
        sent = body.read(call.request, wire.IntegrityViolationResolveRequest)
        return triage.Change(action, valid_reason(sent.reason), call.actor, acknowledge_first=sent.acknowledge)
    reason = body.read(call.request, wire.IntegrityViolationAcknowledgeRequest).reason
    return triage.Change(action, valid_reason(reason), call.actor)


def _decide(call: Call, seen: StoredViolation, change: triage.Change) -> StoredViolation:
    """A repeat under the same key does nothing, and gets the row as it is now: the first answer named a person."""
    db, changed = call.db, []

    def act() -> dict[str, object]:
        changed.append(triage.transition(db, seen, change, if_revision=wire.if_match(call.request))[0])
        return {}

    text, request = call.request.idempotency_key(code="invalid_header"), [change.name, seen.id, change.reason]
    idempotency.once(db, idempotency.Key(call.actor.scope_in(seen.domain_id), text, request) if text else None, act)
    return changed[0] if changed else store.get(db, seen.id)

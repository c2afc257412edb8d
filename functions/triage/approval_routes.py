"""/v1/domains/{domainId}/approvals"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from uuid import UUID

from tamperline.access import policy
from tamperline.access.model import PLATFORM, domain
from tamperline.db import idempotency
from tamperline.errors import Refusal
from tamperline.times import now
from tamperline.violations import approval_format, approval_search, approvals, clearing
from tamperline.violations.approvals import Approval
from tamperline.violations.report import MAX_ARTIFACT_ID
from tamperline.web import body
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response

from . import approval_wire as wire
from .services import Services


@contextmanager
def _in_domain(call: Call, relation: str) -> Iterator[tuple[UUID, Attempt]]:
    """A Domain that does not exist is a denial."""
    with call.recording_refusals(relation, PLATFORM) as attempt:
        attempt.domain_id = domain_id = call.request.path_id("domainId", code="invalid_domain_id")
        attempt.object = domain(domain_id)
        call.require(domain_id)
        yield domain_id, attempt


def _in_path(call: Call, domain_id: UUID, attempt: Attempt) -> Approval:
    approval_id = call.request.path_id("approval_id", code="invalid_approval_id")
    attempt.object = f"approval:{approval_id}"
    return approvals.get(call.db, domain_id, approval_id)


def _show(call: Call, found: Sequence[Approval], search: str | None = None) -> list[dict[str, object]]:
    """One that does not fit the search is empty, so that it still counts for the cursor."""
    if search:
        found = approval_search.within_reach(found)
    paths = approval_search.matching(call.db, found, search) if search else approval_search.first_paths(call.db, found)
    profiles = call.profiles(id_ for each in found for id_ in (each.identity_id, each.withdrawer_id))
    return [wire.approval(each, paths[each.id], profiles) if each.id in paths else {} for each in found]


def _show_in_full(call: Call, approval: Approval) -> dict[str, object]:
    return _show(call, [approval])[0] | {"cleared_count": approvals.cleared_count(call.db, approval.id)}


@requires(policy.MANAGE_APPROVALS)
def approve(call: Call, services: Services) -> Response:
    with _in_domain(call, approval_format.CREATE) as (domain_id, _):
        sent = body.read(call.request, wire.ApprovalRequest, max_bytes=wire.MAX_BODY_BYTES)
        artifacts, db = sent.stored_artifacts(), call.db

        def require_future() -> None:
            if sent.expires_at and sent.expires_at <= now():
                raise Refusal("invalid_body", "expires_at is in the past")

        def act() -> idempotency.Answer:
            require_future()
            # Counted first, since reports wait from the moment that the approval is stored.
            matches = clearing.preview(db, domain_id, artifacts, now())
            id_, is_new = approvals.create(db, domain_id, sent.reason, sent.expiry, artifacts, actor=call.actor)
            if is_new:
                return {"id": str(id_), "matches": matches._asdict()}
            matches = clearing.preview(db, domain_id, artifacts, approvals.get(db, domain_id, id_).created_at)
            return {"id": str(id_), "matches": matches._asdict(), "existed": True}

        if sent.dry_run:
            require_future()
            matches = clearing.preview(db, domain_id, artifacts, now())
            return Response(200, {"artifact_count": len(artifacts), "matches": matches._asdict()})
        call.require_step_up(services.settings)
        answer = idempotency.once(db, call.idempotency_key(), act)
    return Response(201, _show(call, [approvals.get(call.db, domain_id, UUID(answer["id"]))])[0] | dict(answer))


@requires(policy.MANAGE_APPROVALS)
def withdraw(call: Call, services: Services) -> Response:
    with _in_domain(call, approval_format.WITHDRAW) as (domain_id, attempt):
        approval, db = _in_path(call, domain_id, attempt), call.db
        call.require_step_up(services.settings)
        answer = idempotency.once(
            db, call.idempotency_key(), lambda: {"changed": approvals.withdraw(db, approval, actor=call.actor)}
        )
    shown = _show_in_full(call, approvals.get(call.db, domain_id, approval.id))
    shown["overlapping"] = approvals.overlapping(call.db, approval)
    return Response(200, shown, {"x-changed": "true" if answer["changed"] else "false"})


@requires(policy.SEE_APPROVALS)
def list_approvals(call: Call, _: Services) -> Response:
    with _in_domain(call, "approval.list") as (domain_id, _attempt):
        pager = Pager[Approval](call, f"approvals:{domain_id}", filters=["state", "id_suffix", "search"])
        state = call.request.query_choice("state", approvals.STATES)
        filters = approvals.Filter(domain_id, None, state, call.request.query_id_suffix(), pager.after)
        show = partial(_show, call, search=call.request.query_text("search", MAX_ARTIFACT_ID))
    items = pager.read_together(partial(approvals.page, call.db, filters), position=lambda last: last.id, show=show)
    return pager.respond([each for each in items if each])


@requires(policy.SEE_APPROVALS)
def get_approval(call: Call, _: Services) -> Response:
    with _in_domain(call, "approval.get") as (domain_id, attempt):
        return Response(200, _show_in_full(call, _in_path(call, domain_id, attempt)))


@requires(policy.SEE_APPROVALS)
def list_artifacts(call: Call, _: Services) -> Response:
    with _in_domain(call, "approval.get") as (domain_id, attempt):
        approval = _in_path(call, domain_id, attempt)
        pager = Pager[tuple[int, approval_format.Artifact]](call, f"approved:{approval.id}", most=1000)
    fetch = partial(approvals.artifacts, call.db, approval.id, pager.after or 0)
    return pager.respond(pager.read(fetch, position=lambda last: last[0], show=lambda row: wire.artifact(row[1])))

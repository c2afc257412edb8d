"""/v1/domains/{domainId}/approvals"""

from functools import partial
from uuid import UUID

from tamperline.access import policy
from tamperline.api.answers import fields_of
from tamperline.api.approvals import (
    Approval,
    ApprovalList,
    ApprovalMatches,
    ApprovalPreview,
    ApprovalQuery,
    ApprovalRequest,
    ApprovedArtifact,
    ApprovedArtifactList,
    ApprovedArtifactQuery,
    ApprovedPackage,
    ApprovedPackageRequest,
)
from tamperline.api.operations import CHANGED, Operation, Success
from tamperline.db import idempotency
from tamperline.errors import Refusal
from tamperline.packages import approved_packages, manifests
from tamperline.packages.formats import approved_package
from tamperline.times import now
from tamperline.violations import approval_format, approvals, clearing
from tamperline.web import body
from tamperline.web.domain_access import in_domain
from tamperline.web.operator import Attempt, Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response

from . import approval_answers as answers
from .services import Services

MAX_BODY_BYTES = 4 << 20


def _in_path(call: Call, domain_id: UUID, attempt: Attempt) -> approvals.Approval:
    approval_id = call.request.path_id("approval_id", code="invalid_approval_id")
    attempt.object = f"approval:{approval_id}"
    return approvals.get(call.db, domain_id, approval_id)


@Operation(
    "approvals",
    "CreateApproval",
    "Approve digests, so that the violations that have them are resolved",
    body=ApprovalRequest,
    answers={
        201: Success(Approval, "The approval. It may be one that existed."),
        200: Success(ApprovalPreview, "With dry_run; nothing was stored."),
    },
    never=[404],
)
@requires(policy.MANAGE_APPROVALS)
def approve(call: Call, services: Services) -> Response:
    with in_domain(call, approval_format.CREATE) as (domain_id, _):
        sent = body.read(call.request, ApprovalRequest, max_bytes=MAX_BODY_BYTES)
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
            return Response(
                200, ApprovalPreview(artifact_count=len(artifacts), matches=ApprovalMatches(**matches._asdict()))
            )
        call.require_step_up(services.settings)
        answer = idempotency.once(db, call.idempotency_key(), act)
    shown = answers.one(call, approvals.get(call.db, domain_id, UUID(answer["id"])))
    return Response(201, Approval(**fields_of(shown) | dict(answer)))


@Operation(
    "approvals",
    "ApprovePackage",
    "Send the manifest of a .deb that an approval lists, so that it counts as a source of that package",
    body=ApprovedPackageRequest,
    answers={201: Success(ApprovedPackage, "The package. The approval may have had it already.")},
    errors=[409],
)
@requires(policy.MANAGE_APPROVALS)
def approve_package(call: Call, services: Services) -> Response:
    with in_domain(call, manifests.RECORD) as (domain_id, attempt):
        approval, db = _in_path(call, domain_id, attempt), call.db
        sent = body.read(call.request, ApprovedPackageRequest, max_bytes=MAX_BODY_BYTES)
        try:
            manifest = approved_package.unpack(sent.manifest)
        except ValueError as error:
            raise Refusal("invalid_body", f"manifest {error}") from None
        call.require_step_up(services.settings)
        answer = idempotency.once(
            db, call.idempotency_key(), lambda: {"new": approved_packages.add(db, approval, manifest, actor=call.actor)}
        )
    _, name = approved_package.artifact(manifest)
    return Response(201, ApprovedPackage(name=name, existed=None if answer["new"] else True))


@Operation(
    "approvals",
    "WithdrawApproval",
    "Withdraw an approval; what it has cleared stays resolved",
    answers={200: Success(Approval, "The approval. The header X-Changed says whether it was in force.", CHANGED)},
)
@requires(policy.MANAGE_APPROVALS)
def withdraw(call: Call, services: Services) -> Response:
    with in_domain(call, approval_format.WITHDRAW) as (domain_id, attempt):
        approval, db = _in_path(call, domain_id, attempt), call.db
        call.require_step_up(services.settings)
        answer = idempotency.once(
            db, call.idempotency_key(), lambda: {"changed": approvals.withdraw(db, approval, actor=call.actor)}
        )
    shown = answers.in_full(call, approvals.get(call.db, domain_id, approval.id))
    shown.overlapping = [*approvals.overlapping(call.db, approval)]
    return Response(200, shown, {"x-changed": "true" if answer["changed"] else "false"})


@Operation(
    "approvals",
    "ListApprovals",
    "List a Domain's approvals, newest first",
    query=ApprovalQuery,
    answers={200: Success(ApprovalList, "A page.")},
    never=[404],
)
@requires(policy.SEE_APPROVALS)
def list_approvals(call: Call, _: Services) -> Response:
    with in_domain(call, "approval.list") as (domain_id, _attempt):
        pager = Pager(call, f"approvals:{domain_id}", ApprovalQuery)
    filters = approvals.Filter(domain_id, None, pager.query.state, pager.query.id_suffix, pager.after)
    show = partial(answers.page, call, search=pager.query.search)
    items = pager.read_together(partial(approvals.page, call.db, filters), position=lambda last: last.id, show=show)
    return Response(200, ApprovalList(items=[each for each in items if each], next_cursor=pager.next_cursor))


@Operation("approvals", "GetApproval", "Get an approval", answers={200: Success(Approval, "The approval.")})
@requires(policy.SEE_APPROVALS)
def get_approval(call: Call, _: Services) -> Response:
    with in_domain(call, "approval.get") as (domain_id, attempt):
        return Response(200, answers.in_full(call, _in_path(call, domain_id, attempt)))


@Operation(
    "approvals",
    "ListApprovedArtifacts",
    "List what an approval covers",
    query=ApprovedArtifactQuery,
    answers={200: Success(ApprovedArtifactList, "A page.")},
)
@requires(policy.SEE_APPROVALS)
def list_artifacts(call: Call, _: Services) -> Response:
    with in_domain(call, "approval.get") as (domain_id, attempt):
        approval = _in_path(call, domain_id, attempt)
        pager = Pager(call, f"approved:{approval.id}", ApprovedArtifactQuery)
    fetch = partial(approvals.artifacts, call.db, approval.id, pager.after or 0)
    items = pager.read(fetch, position=lambda last: last[0], show=lambda row: ApprovedArtifact.of(row[1]))
    return Response(200, ApprovedArtifactList(items=items, next_cursor=pager.next_cursor))

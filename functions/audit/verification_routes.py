"""Verifying a chain, and its checkpoints."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from uuid import UUID

from tamperline.access import policy
from tamperline.api.operations import Operation, Success
from tamperline.api.queries import PageQuery
from tamperline.api.verification import (
    AuditChainVerifyRequest,
    AuditChainVerifyResult,
    Checkpoint,
    CheckpointList,
    RestoreRequest,
)
from tamperline.checkpoints.store import ListedCheckpoint, VerifiedCheckpoint
from tamperline.errors import Refusal
from tamperline.telemetry import log_failure, measure
from tamperline.times import countdown
from tamperline.verification import signing
from tamperline.verification.entries.removals import RESTORE
from tamperline.verification.jobs import recovery
from tamperline.verification.restores import restore, restore_report
from tamperline.verification.verify import Verdict, verify
from tamperline.web import body
from tamperline.web.operator import WORK_SECONDS, Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response

from . import gates
from . import verification_answers as answers
from .services import Services

# The function may run for minutes, for the schedule's sake, but the gateway gives up after 30 seconds.
VERIFY_SECONDS = WORK_SECONDS


def _raise_alarm(services: Services, verdict: Verdict) -> None:
    if verdict.divergence:
        services.alarm.report(verdict.epoch, verdict.divergence, again=True)


def _with_report(services: Services, signed: VerifiedCheckpoint) -> Checkpoint:
    chain_id, epoch = UUID(signed.checkpoint.chain), signed.checkpoint.epoch
    report = restore_report.read(services.stores.state, chain_id, epoch)
    shown = answers.checkpoint(signed)
    shown.revoked_again, shown.to_review = report.get("revoked_again"), report.get("to_review")
    return shown


@Operation(
    "audit",
    "Verify{Platform}AuditChain",
    "Verify {owner} chain",
    body=AuditChainVerifyRequest,
    idempotency=None,
    answers={200: Success(AuditChainVerifyResult, "The verdict; divergence is no error.")},
    never=[413],
)
@requires(policy.AUDIT)
def verify_chain(call: Call, services: Services) -> Response:
    seconds_left = countdown(VERIFY_SECONDS)
    chain = gates.authorize(call, services, "audit.verify")
    sent = body.read(call.request, AuditChainVerifyRequest, malformed="range_invalid", too_large="range_invalid")
    if sent.from_seq and sent.to_seq is not None and sent.to_seq < sent.from_seq:
        raise Refusal("range_invalid", "to_seq is before from_seq")
    anchors = services.stores.anchors_of(chain.id)
    incident = services.stores.incidents.of(chain.id) if sent.evidence else None
    verdict = verify(
        call.db,
        anchors,
        seconds_left,
        first=sent.from_seq or 1,
        last=sent.to_seq or None,
        with_evidence=bool(sent.evidence),
        with_present_state=bool(sent.evidence),
    )
    _raise_alarm(services, verdict)
    if incident:
        recovery.note_request(call.db, services.alarm, anchors, incident, verdict)
    return Response(200, answers.verdict(verdict))


@Operation(
    "audit",
    "Sign{Platform}Checkpoint",
    "Verify {owner} chain, then sign its head",
    idempotency=None,
    answers={201: Success(Checkpoint, "The checkpoint; the existing one if the chain has not grown.")},
    errors=[409],
)
@requires(policy.AUDIT)
def sign_checkpoint(call: Call, services: Services) -> Response:
    seconds_left = countdown(VERIFY_SECONDS)
    anchors = services.stores.anchors_of(gates.authorize(call, services, "audit.checkpoint").id)
    verdict = signing.verify_for_signing(call.db, anchors, seconds_left)
    _raise_alarm(services, verdict)
    return Response(201, answers.checkpoint(signing.sign_if_new(services.checkpoints, verdict)))


@Operation(
    "audit",
    "List{Platform}Checkpoints",
    "List the checkpoints of {owner} chain",
    query=PageQuery,
    answers={200: Success(CheckpointList, "A page, shortest first.")},
)
@requires(policy.AUDIT)
def list_checkpoints(call: Call, services: Services) -> Response:
    checkpoints = services.checkpoints
    epoch = checkpoints.epoch(gates.authorize(call, services, "audit.checkpoint.list").id)
    pager = Pager(
        call, f"checkpoints:{epoch.chain_id}:{epoch.number}", PageQuery, invalid="cursor_invalid", shared=True
    )

    def fetch(limit: int) -> list[tuple[ListedCheckpoint, VerifiedCheckpoint | None]]:
        listed = list(islice(checkpoints.list_epoch(epoch, after=pager.after or ""), limit))
        with ThreadPoolExecutor(8) as threads:
            return list(zip(listed, threads.map(lambda each: checkpoints.read(each.version), listed), strict=True))

    items = pager.read(
        fetch, position=lambda last: last[0].version.key, show=lambda row: answers.listed_checkpoint(*row)
    )
    latest = checkpoints.latest(epoch, services.stores.progress.of(epoch).signed)
    restores = [answers.checkpoint(each) for each in epoch.restores[:-1]]
    restores += [_with_report(services, each) for each in epoch.restores[-1:]]
    page = CheckpointList(
        items=items,
        next_cursor=pager.next_cursor,
        public_key=checkpoints.public_key_pem,
        latest=answers.listed_checkpoint(latest, checkpoints.read(latest.version)) if latest else None,
        restores=restores or None,
    )
    return Response(200, page)


@Operation(
    "audit",
    "Accept{Platform}Restore",
    "Carry {owner} chain on after a restore of the database",
    body=RestoreRequest,
    answers={
        201: Success(
            Checkpoint, "The first checkpoint of the new epoch, with what was revoked again and what is left to review."
        )
    },
)
@requires(policy.MANAGE_PLATFORM)
def accept_restore(call: Call, services: Services) -> Response:
    seconds_left = countdown(VERIFY_SECONDS)
    chain = gates.chain_in_path(call)
    with call.recording_refusals(RESTORE, chain.audit_object, chain.id):
        call.require_step_up(services.settings)
        call.require()
    gates.require_existence(call, services, chain)
    reason = body.read(call.request, RestoreRequest).reason
    verified, is_new = restore.accept_restore(
        call.db,
        services.stores.anchors_of(chain.id),
        reason,
        authorizer=services.authorizer,
        actor=call.actor,
        key=call.idempotency_key(),
        seconds_left=seconds_left,
    )
    if is_new:
        measure("ChainRestores")
    try:
        services.alarm.report_restores(services.checkpoints.epoch(chain.id))
    except Exception as error:  # noqa: BLE001
        log_failure("could not report a restore, which the scheduled job will do", error)
    return Response(201, _with_report(services, verified))

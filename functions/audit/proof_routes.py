"""Verifying a chain, and its checkpoints."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from tamperline.access.model import PLATFORM, Permission
from tamperline.errors import Refusal
from tamperline.ids import uuid7
from tamperline.proof import alarm, checkpoints
from tamperline.proof.vault import Claim
from tamperline.proof.verify import Verdict, verify
from tamperline.telemetry import measure
from tamperline.text import storable, trimmed
from tamperline.times import countdown
from tamperline.web import body
from tamperline.web.operator import Call, authenticated
from tamperline.web.paging import Pager
from tamperline.web.response import Response, present

from . import gates, wire
from .services import Services

# The function may run for minutes, for the schedule's sake, but the gateway gives up after 30 seconds.
VERIFY_SECONDS = 15.0
MAX_RESTORE_REASON = 300  # escaped, it must still fit the 4,096 bytes that KMS signs


def _raise_alarm(services: Services, verdict: Verdict) -> None:
    if verdict.divergence:
        alarm.count(verdict.epoch, verdict.divergence)
        alarm.announce_divergence(services.bus, verdict.epoch, verdict.divergence)


@authenticated
def verify_chain(call: Call, services: Services) -> Response:
    seconds_left = countdown(VERIFY_SECONDS)
    chain = gates.enter(call, services, "audit.verify")
    sent = body.read(call.request, wire.AuditChainVerifyRequest, malformed="range_invalid", optional=True)
    if sent.from_seq and sent.to_seq is not None and sent.to_seq < sent.from_seq:
        raise Refusal("range_invalid", "to_seq is before from_seq")
    verdict = verify(
        call.db,
        services.vault,
        services.vault.epoch(chain.id),
        seconds_left,
        first=sent.from_seq or 1,
        last=sent.to_seq or None,
        with_evidence=bool(sent.evidence),
    )
    _raise_alarm(services, verdict)
    return Response(200, wire.verdict(verdict))


@authenticated
def sign_checkpoint(call: Call, services: Services) -> Response:
    seconds_left = countdown(VERIFY_SECONDS)
    epoch = services.vault.epoch(gates.enter(call, services, "audit.checkpoint").id)
    verdict = checkpoints.verify_for_signing(
        call.db, services.vault, epoch, services.progress.of(epoch).verified, seconds_left
    )
    _raise_alarm(services, verdict)
    return Response(201, wire.checkpoint(checkpoints.sign(services.vault, verdict)))


@authenticated
def list_checkpoints(call: Call, services: Services) -> Response:
    vault = services.vault
    epoch = vault.epoch(gates.enter(call, services, "audit.checkpoint.list").id)
    pager = Pager[Claim](call, f"checkpoints:{epoch.chain_id}:{epoch.number}", invalid="cursor_invalid", shared=True)
    found = pager.fetch(
        lambda limit: list(islice(vault.claims(epoch, after=pager.after or ""), limit)), lambda last: last.version.key
    )
    with ThreadPoolExecutor(8) as threads:
        items = list(threads.map(lambda claim: wire.claimed(claim, vault.open(claim.version)), found))
    latest = vault.latest(epoch, services.progress.of(epoch).signed)
    return pager.respond(
        items,
        **present(
            public_key=vault.public_key_pem,
            latest=latest and wire.claimed(latest, vault.open(latest.version)),
            restores=[wire.checkpoint(each) for each in epoch.restores] or None,
        ),
    )


@authenticated
def accept_restore(call: Call, services: Services) -> Response:
    seconds_left = countdown(VERIFY_SECONDS)
    chain = gates.addressed(call)
    with call.attempting(checkpoints.RESTORE, chain.archive, chain.id):
        call.require_step_up(services.settings)
        call.require(Permission("manage", PLATFORM))
    gates.require_existence(call, services, chain)
    reason = trimmed(body.read(call.request, wire.RestoreRequest).reason)
    if not 0 < len(reason) <= MAX_RESTORE_REASON:
        raise Refusal("invalid_body", f"reason must have 1 to {MAX_RESTORE_REASON} characters")
    opened = checkpoints.accept_restore(
        call.db, services.vault, chain.id, storable(reason), actor=call.actor, seconds_left=seconds_left
    )
    shown = wire.checkpoint(opened)
    measure("ChainRestores")
    restore = opened.checkpoint.restore
    lengths = (
        {"agreed_length": restore.agreed_length, "superseded_length": restore.superseded_length} if restore else {}
    )
    alarm.announce(services.bus, "audit_chain_restored", uuid7(), chain.id, {"length": shown["length"], **lengths})
    return Response(201, shown)

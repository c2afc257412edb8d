"""The proof of one violation, and the key that checks it."""

from functools import partial
from uuid import UUID

from tamperline.access.model import PLATFORM, VIEW, Permission, in_effect
from tamperline.chain.entry import Decision
from tamperline.checkpoints.store import VerifiedCheckpoint
from tamperline.errors import Refusal
from tamperline.fleet import domains
from tamperline.proofs import proof, proof_records
from tamperline.proofs.proof_links import Linker
from tamperline.times import Clock, countdown
from tamperline.verification import signing
from tamperline.verification.divergence import Divergence
from tamperline.verification.head import read_head
from tamperline.verification.stores import receipts
from tamperline.verification.stores.trusted_stores import Known
from tamperline.verification.verify import STRIDE, verify
from tamperline.violations import store
from tamperline.web.operator import WORK_SECONDS, Attempt, Call, authenticated, denial
from tamperline.web.response import Response, size_in_answer

from .services import Services


@authenticated
def get_public_key(_: Call, services: Services) -> Response:
    """It is no secret, and whoever is handed a proof needs it. So it takes no role."""
    return Response(200, {"public_key": services.checkpoints.public_key_pem})


@authenticated
def make_proof(call: Call, services: Services) -> Response:
    seconds_left = countdown(WORK_SECONDS)
    with call.recording_refusals("integrity_violation.proof", PLATFORM) as attempt:
        violation_id = call.request.path_id("id", code="invalid_integrity_violation_id")
        attempt.object = f"integrity_violation:{violation_id}"
        domain_id = _authorize(call, attempt, violation_id)
    known = services.outside.known(domain_id)
    epoch, sign_head = known.epoch, partial(_sign_head, call, known, seconds_left)
    try:
        top = _verify_top(call, known, seconds_left)
        made = proof.make(Linker(call.db, services.checkpoints, epoch, seconds_left, sign_head), violation_id, top=top)
    except Divergence as divergence:
        services.alarm.report(epoch, divergence, again=True)
        raise Refusal("chain_divergent", f"at entry {divergence.seq}, {divergence.detail}") from None
    if size_in_answer(made) > proof_records.MAX_BYTES:
        proof_records.too_large(f"this violation's proof would take over {proof_records.MAX_BYTES >> 20} MiB")
    return Response(200, made)


def _authorize(call: Call, attempt: Attempt, violation_id: UUID) -> UUID:
    """The violation's Domain. A proof shows the violation, so this admits and refuses as reading it does."""
    reads_platform = call.may(Permission("read", PLATFORM))
    if not reads_platform:
        teams = call.permissions_on(domains.all_ids(call.db), VIEW)
        if not teams.held:
            teams.certain()
            raise denial("the role responder or viewer on the Domain")
    attempt.domain_id = domain_id = proof_records.domain_of(call.db, violation_id)
    held = call.permissions_on([domain_id], "read", VIEW).certain().get(domain_id, set())
    if VIEW not in in_effect(held, reads_platform=reads_platform):
        attempt.decision = Decision.DENIED
        store.not_found(violation_id)
    return domain_id


def _verify_top(call: Call, known: Known, seconds_left: Clock) -> int:
    """The chain's last entry. If its end was cut off, the last steps of the history may have gone with it."""
    top = max(read_head(call.db, known.chain_id).top, 1)
    first = max(min(known.progress.verified, top), top - STRIDE + 1, 1)
    receipts.compare_stored(call.db, known.chain_id, known.receipts)
    if divergence := verify(call.db, known, seconds_left, first=first).divergence:
        raise divergence
    return top


def _sign_head(call: Call, known: Known, seconds_left: Clock) -> VerifiedCheckpoint:
    """As `POST …/checkpoints` does."""
    verdict = signing.verify_for_signing(call.db, known, seconds_left)
    if verdict.divergence:
        raise verdict.divergence
    return signing.sign_if_new(known.checkpoints, verdict)

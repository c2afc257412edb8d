"""The proof of one violation, and the key that checks it."""

from functools import partial

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.operations import Operation, Success
from tamperline.api.proofs import SigningKey, ViolationProof
from tamperline.checkpoints.store import VerifiedCheckpoint
from tamperline.errors import Refusal
from tamperline.proofs import proof, proof_records
from tamperline.proofs.proof_links import Linker
from tamperline.times import Clock, countdown
from tamperline.verification import signing
from tamperline.verification.claims import receipt_check
from tamperline.verification.divergence import Divergence
from tamperline.verification.head import read_head
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.verify import STRIDE, verify
from tamperline.web.operator import WORK_SECONDS, Call, requires
from tamperline.web.response import Response, size_in_answer
from tamperline.web.violation_access import ViolationAccess, violation_in_path

from .services import Services


@Operation(
    "audit",
    "GetSigningKey",
    "Get the public half of the key that signs checkpoints and proofs",
    answers={200: Success(SigningKey, "The key. Anyone who is signed in may have it.")},
    errors=[400],
)
@requires(policy.SIGNED_IN)
def get_public_key(_: Call, services: Services) -> Response:
    """It is no secret, and whoever is handed a proof needs it. So it takes no role."""
    return Response(200, SigningKey(public_key=services.checkpoints.public_key_pem))


@Operation(
    "integrity",
    "MakeViolationProof",
    "Make a signed proof of a violation and its history, to be checked offline",
    description="Signs a checkpoint first if the proof needs one. It adds nothing to the chain, and is safe to repeat.",
    idempotency=None,
    answers={200: Success(ViolationProof, "The proof. Save it as it is.")},
    errors=[409],
)
@requires(policy.SEE_VIOLATIONS)
def make_proof(call: Call, services: Services) -> Response:
    seconds_left = countdown(WORK_SECONDS)
    with call.recording_refusals("integrity_violation.proof", PLATFORM) as attempt:
        violation_id, access = violation_in_path(call, attempt), ViolationAccess(call)
        domain_id = proof_records.domain_of(call.db, violation_id)
        access.require_on_violation(attempt, domain_id, violation_id)
    anchors = services.stores.anchors_of(domain_id)
    epoch, sign_head = anchors.epoch, partial(_sign_head, call, anchors, seconds_left)
    try:
        top = _verify_top(call, anchors, seconds_left)
        made = proof.make(Linker(call.db, services.checkpoints, epoch, seconds_left, sign_head), violation_id, top=top)
    except Divergence as divergence:
        services.alarm.report(epoch, divergence, again=True)
        raise Refusal("chain_divergent", f"at entry {divergence.seq}, {divergence.detail}") from None
    if size_in_answer(made) > proof_records.MAX_BYTES:
        proof_records.too_large(f"this violation's proof would take over {proof_records.MAX_BYTES >> 20} MiB")
    return Response(200, ViolationProof(**made))


def _verify_top(call: Call, anchors: ChainAnchors, seconds_left: Clock) -> int:
    """The chain's last entry. If its end was cut off, the last steps of the history may have gone with it."""
    top = max(read_head(call.db, anchors.chain_id).top, 1)
    first = max(min(anchors.progress.verified, top), top - STRIDE + 1, 1)
    receipt_check.compare_stored(call.db, anchors.chain_id, anchors.receipts)
    if divergence := verify(call.db, anchors, seconds_left, first=first).divergence:
        raise divergence
    return top


def _sign_head(call: Call, anchors: ChainAnchors, seconds_left: Clock) -> VerifiedCheckpoint:
    """As `POST …/checkpoints` does."""
    verdict = signing.verify_for_signing(call.db, anchors, seconds_left)
    if verdict.divergence:
        raise verdict.divergence
    return signing.sign_if_new(anchors.checkpoints, verdict)

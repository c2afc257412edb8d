"""Verdicts and checkpoints as answers."""

from typing import Any

from tamperline.api.verification import AcceptedRestore, AuditChainVerifyResult, Checkpoint
from tamperline.checkpoints.store import ListedCheckpoint, VerifiedCheckpoint
from tamperline.verification.verify import Verdict


def verdict(found: Verdict) -> AuditChainVerifyResult:
    divergence, vouched = found.divergence, found.checkpoint.length if found.checkpoint else None
    facts: dict[str, Any] = divergence.facts() | {"subject": divergence.whose} if divergence else {}
    return AuditChainVerifyResult(
        ok=divergence is None,
        segment_from=found.first,
        segment_to=max(found.last, divergence.seq) if divergence else found.last,
        complete=found.complete,
        checkpoint_seq=divergence.checkpoint_seq if divergence else vouched,
        **facts,
        restores=[checkpoint(each) for each in found.epoch.restores] or None,
    )


def checkpoint(verified: VerifiedCheckpoint) -> Checkpoint:
    statement, signed, restore = verified.checkpoint, verified.signed.to_wire(), None
    if stated := statement.restore:
        restore = AcceptedRestore(
            reason=stated.reason, agreed_length=stated.agreed_length, superseded_length=stated.superseded_length
        )
    return Checkpoint(
        valid=True,
        length=statement.length,
        head_hash=statement.head_hash,
        chain_id=statement.chain,
        epoch=statement.epoch,
        signed_at=statement.signed_at,
        restore=restore,
        statement=signed["statement"],
        signature=signed["signature"],
    )


def listed_checkpoint(listed: ListedCheckpoint, verified: VerifiedCheckpoint | None) -> Checkpoint:
    """A forged or hidden checkpoint is listed too, as what its name says."""
    if verified:
        return checkpoint(verified)
    return Checkpoint(valid=False, length=listed.length, head_hash=(listed.head_hash or bytes(32)).hex())

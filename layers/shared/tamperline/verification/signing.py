"""Signing a chain's head, once it has been verified."""

from tamperline.checkpoints.statement import Checkpoint, Restore
from tamperline.checkpoints.store import CheckpointStore, VerifiedCheckpoint
from tamperline.db.connection import Connection
from tamperline.errors import Outage, Refusal
from tamperline.times import Clock, format_time, now
from tamperline.verification.head import read_head
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.verify import STRIDE, Verdict, verify


def verify_for_signing(db: Connection, anchors: ChainAnchors, seconds_left: Clock) -> Verdict:
    """All that has not been verified before, and at least the last stride. Older entries are the job's to recheck."""
    first = min(anchors.progress.verified, read_head(db, anchors.chain_id).top - STRIDE + 1)
    return verify(db, anchors, seconds_left, first=max(first, 1))


def sign(checkpoints: CheckpointStore, verdict: Verdict, restore: Restore | None = None) -> VerifiedCheckpoint:
    """Signs the hash that the walk computed, so nothing can be slipped in between the two."""
    require_sound(verdict)
    epoch = verdict.epoch
    checkpoints.record_sealed_from(epoch, verdict.sealed_from)
    return checkpoints.sign(
        Checkpoint(
            str(epoch.chain_id), epoch.number, verdict.last, verdict.last_hash.hex(), format_time(now()), restore
        )
    )


def sign_if_new(checkpoints: CheckpointStore, verdict: Verdict) -> VerifiedCheckpoint:
    """A checkpoint can never be deleted, so a head that has one gets no other."""
    require_sound(verdict)
    latest = verdict.checkpoint
    existing = checkpoints.read(latest.version) if latest and latest.length == verdict.last else None
    return existing or sign(checkpoints, verdict)


def require_sound(verdict: Verdict) -> None:
    if divergence := verdict.divergence:
        raise Refusal("chain_divergent", f"at entry {divergence.seq}, {divergence.detail}")
    if not verdict.at_top or verdict.last < verdict.first:
        raise Outage("the chain could not be verified to its end in time")

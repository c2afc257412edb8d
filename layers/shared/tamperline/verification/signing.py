"""Signing a chain's head, once it has been verified."""

from tamperline.checkpoints.statement import Checkpoint, Restore
from tamperline.checkpoints.store import CheckpointStore, VerifiedCheckpoint
from tamperline.db.connection import Connection
from tamperline.errors import Outage, Refusal
from tamperline.times import Clock, format_time, now
from tamperline.verification.outside import Known
from tamperline.verification.verify import Verdict, verify


def verify_for_signing(db: Connection, known: Known, seconds_left: Clock) -> Verdict:
    """The whole chain if half the time allows it; else as much as that, and all that has not been verified before."""
    half = seconds_left() / 2
    verdict = verify(db, known, lambda: seconds_left() - half)
    if not verdict.complete:
        verdict = verify(db, known, seconds_left, first=max(known.progress.verified, verdict.last))
    return verdict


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

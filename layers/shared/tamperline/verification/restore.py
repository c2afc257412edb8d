"""Carrying a chain on after the database was restored to an earlier state."""

from itertools import islice

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.checkpoints.statement import Restore
from tamperline.checkpoints.store import CheckpointStore, Epoch, VerifiedCheckpoint
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.times import Clock
from tamperline.verification.head import read_head, stored_hashes
from tamperline.verification.outside import Known
from tamperline.verification.progress import Progress
from tamperline.verification.signing import require_sound, sign, verify_for_signing
from tamperline.verification.verify import verify

RESTORE = "audit.restore"
_LOOK_BACK = 50_000  # entries before the top in which to look for the last checkpoint that still holds


def accept_restore(
    db: Connection,
    known: Known,
    reason: str,
    *,
    actor: Actor,
    key: idempotency.Key | None,
    seconds_left: Clock,
) -> tuple[VerifiedCheckpoint, bool]:
    """Begin a new epoch, in which the old checkpoints and receipts no longer bind. The chain must be sound in itself.

    Also tells whether this call began it. A repeat gets the first statement, or signs it if the first never got to.
    """
    checkpoints, chain_id, old = known.checkpoints, known.chain_id, known.epoch
    if (earlier := idempotency.earlier(db, key)) and (signed := _statement_since(old, earlier["epoch"])):
        return signed, False
    start = max(read_head(db, chain_id).top - _LOOK_BACK, 1)
    agreed, superseded = _compare_old_checkpoints(db, checkpoints, old, start)
    superseded = max([superseded, *(each.seq for each in known.receipts)])
    new = old.successor()
    while any(checkpoints.list_epoch(new)) or checkpoints.sealed_from(
        new
    ):  # whatever lies there already cannot be removed
        new = new.successor()
    afresh = Known(checkpoints, known.pepper, new, Progress(new.number, verified=agreed or start))
    verdict = verify_for_signing(db, afresh, seconds_left)
    require_sound(verdict)
    counters = {"epoch": new.number, "agreed_length": agreed, "superseded_length": superseded}

    def append() -> idempotency.Answer:
        writer.append(db, Entry(chain_id, RESTORE, f"audit-archive:{chain_id}", counters=counters), actor)
        return counters

    recorded = idempotency.once(db, key, append)
    if recorded is not counters and (signed := _statement_since(checkpoints.epoch(chain_id), recorded["epoch"])):
        return signed, False  # a twin request was quicker
    verdict = verify(db, afresh, seconds_left, first=verdict.last)
    return sign(checkpoints, verdict, Restore(reason, agreed, superseded, old.invalid_restores)), True


def _statement_since(current: Epoch, number: int) -> VerifiedCheckpoint | None:
    return next((each for each in current.restores if each.checkpoint.epoch >= number), None)


def _compare_old_checkpoints(db: Connection, checkpoints: CheckpointStore, epoch: Epoch, start: int) -> tuple[int, int]:
    """The length of the longest checkpoint that still matches, and of the longest there is."""
    agreed = longest = 0
    remaining = checkpoints.list_epoch(epoch, start)
    while chunk := list(islice(remaining, 1000)):
        stored = stored_hashes(db, epoch.chain_id, [listed.length for listed in chunk])
        agreed = max([agreed, *(listed.length for listed in chunk if stored.get(listed.length) == listed.head_hash)])
        longest = max([longest, *(listed.length for listed in chunk)])
    return agreed, longest

"""Carrying a chain on after the database was restored to an earlier state."""

from tamperline.access.model import Authorizer
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import PLATFORM_CHAIN, Entry
from tamperline.checkpoints.statement import Restore
from tamperline.checkpoints.store import CheckpointStore, Epoch, VerifiedCheckpoint
from tamperline.db import idempotency
from tamperline.db.connection import Connection
from tamperline.times import Clock
from tamperline.verification.claims.comparer import against_stored
from tamperline.verification.entries.removals import RESTORE
from tamperline.verification.head import read_head
from tamperline.verification.restores import lost_entries
from tamperline.verification.restores.lost_entries import ArchivedActs, Fork
from tamperline.verification.restores.restore_report import Note
from tamperline.verification.restores.revocations import Revocations
from tamperline.verification.signing import require_sound, sign
from tamperline.verification.stores.progress import Progress
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.verify import Verdict, verify

_LOOK_BACK = 50_000  # entries before the top in which to look for the last checkpoint that still holds
_SECONDS_TO_SIGN = 3


def accept_restore(
    db: Connection,
    anchors: ChainAnchors,
    reason: str,
    *,
    authorizer: Authorizer,
    actor: Actor,
    key: idempotency.Key | None,
    seconds_left: Clock,
) -> tuple[VerifiedCheckpoint, bool]:
    """Begin a new epoch, in which the old checkpoints and receipts no longer bind. The chain must be sound in itself.

    What the lost entries revoked is revoked again first, so the epoch's first checkpoint covers that.
    Also tells whether this call began it. A repeat gets the first statement, or signs it if the first never got to.
    """
    checkpoints, chain_id, old = anchors.checkpoints, anchors.chain_id, anchors.epoch
    if (earlier := idempotency.earlier(db, key)) and (signed := _statement_since(old, earlier["epoch"])):
        return signed, False
    start = max(read_head(db, chain_id).top - _LOOK_BACK, 1)
    agreed, longest = _compare_old_checkpoints(db, checkpoints, old, start)
    superseded = max([longest, *(each.seq for each in anchors.receipts)])
    fork = Fork(agreed, lost_entries.began(old)) if agreed else _earlier_fork(db, checkpoints, old, start)
    half = seconds_left() / 2
    archived = ArchivedActs.read(anchors, fork, lambda: seconds_left() - half)
    new = old.successor()
    # Whatever lies under an epoch's number already cannot be removed, so that number is skipped.
    while any(checkpoints.list_epoch(new)) or checkpoints.sealed_from(new):
        new = new.successor()
    afresh = ChainAnchors(checkpoints, anchors.state, anchors.pepper, new, Progress(new.number))
    verdict = _verify_restored(db, afresh, agreed or start, seconds_left)
    require_sound(verdict)

    lost_receipts = [each.claim for each in against_stored(db, chain_id, anchors.receipts) if not each.holds]
    gaps = list(archived.gaps(fork.length + 1, max([longest, *(each.seq for each in lost_receipts)])))
    present = lost_entries.on_the_chain(db, anchors, fork)
    revocations = Revocations(
        db, authorizer, actor, chain_id, fork.length, archived.acts, present, lambda: seconds_left() - _SECONDS_TO_SIGN
    )
    revocations.add_receipts_without_copies(
        [each for each in lost_receipts if any(first <= each.seq <= last for first, last in gaps)]
    )
    report = revocations.apply()
    report.to_review += _notes_on_gaps(anchors, gaps, archived.left_out)
    report.save(anchors.state, chain_id, new.number)

    counters = {"epoch": new.number, "agreed_length": agreed, "superseded_length": superseded}

    def append() -> idempotency.Answer:
        writer.append(db, Entry(chain_id, RESTORE, f"audit-archive:{chain_id}", counters=counters), actor)
        return counters

    recorded = idempotency.once(db, key, append)
    if recorded is not counters and (signed := _statement_since(checkpoints.epoch(chain_id), recorded["epoch"])):
        return signed, False  # a twin request was quicker
    verdict = verify(db, afresh, seconds_left, first=verdict.last)
    return sign(checkpoints, verdict, Restore(reason, agreed, superseded, old.invalid_restores)), True


def _verify_restored(db: Connection, anchors: ChainAnchors, unproven_from: int, seconds_left: Clock) -> Verdict:
    """The whole chain if half the time allows it; else as much as that, and all from `unproven_from` on."""
    half = seconds_left() / 2
    verdict = verify(db, anchors, lambda: seconds_left() - half)
    return verdict if verdict.complete else verify(db, anchors, seconds_left, first=max(unproven_from, verdict.last))


def _notes_on_gaps(anchors: ChainAnchors, gaps: list[tuple[int, int]], left_out: int) -> list[Note]:
    advice = "Review the grants (`tamperline grants list`)."
    if anchors.chain_id != PLATFORM_CHAIN:
        advice = (
            "Review the approvals in force (`tamperline approvals list`), the sources, the grants, the nodes and their"
            " keys, and the enrolment tokens."
        )
    causes = [
        ("not_archived", f"The archive lacks {f'entry {last}' if first == last else f'entries {first} to {last}'}")
        for first, last in gaps
    ]
    if left_out:
        causes.append(("too_many", f"Of the archived entries, {left_out} were more than can be taken into account"))
    return [Note(code, f"{cause}. Whatever was revoked there may be back. {advice}") for code, cause in causes]


def _earlier_fork(db: Connection, checkpoints: CheckpointStore, epoch: Epoch, start: int) -> Fork:
    """For a database from before the last restore was accepted, which lacks what was revoked again then."""
    while epoch.restores:
        before = epoch.restores[:-1]
        epoch = epoch._replace(number=before[-1].checkpoint.epoch if before else 0, restores=before)
        if agreed := _compare_old_checkpoints(db, checkpoints, epoch, start)[0]:
            return Fork(agreed, lost_entries.began(epoch))
    return Fork()


def _statement_since(current: Epoch, number: int) -> VerifiedCheckpoint | None:
    return next((each for each in current.restores if each.checkpoint.epoch >= number), None)


def _compare_old_checkpoints(db: Connection, checkpoints: CheckpointStore, epoch: Epoch, start: int) -> tuple[int, int]:
    """The length of the longest checkpoint that still matches, and of the longest there is."""
    agreed = longest = 0
    for comparison in against_stored(db, epoch.chain_id, checkpoints.list_epoch(epoch, start)):
        longest = max(longest, comparison.claim.length)
        if comparison.holds:
            agreed = max(agreed, comparison.claim.length)
    return agreed, longest

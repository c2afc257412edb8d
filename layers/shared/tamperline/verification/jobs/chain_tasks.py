"""What the queue and the schedule share: running a task on one chain, and the task that signs its new entries."""

import time
from collections.abc import Callable
from copy import deepcopy
from typing import TypeVar

from tamperline.db.connection import Connection
from tamperline.times import Clock
from tamperline.verification import signing
from tamperline.verification.claims import receipt_check
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.head import read_head
from tamperline.verification.host_names import name_the_host
from tamperline.verification.jobs.alarm import Alarm
from tamperline.verification.stores.trusted_stores import ChainAnchors, TrustedStores
from tamperline.verification.verify import Verdict, verify

RESIGN_SECONDS = 86400  # a chain without new entries is signed again after this long

T = TypeVar("T")


def run_and_save_progress(
    db: Connection, stores: TrustedStores, alarm: Alarm, anchors: ChainAnchors, task: Callable[[], T]
) -> T | Divergence:
    """Run `task`, and store its progress. A Divergence that it raises is reported, and returned."""
    before = deepcopy(anchors.progress)
    try:
        return task()
    except Divergence as divergence:
        name_the_host(db, anchors.chain_id, divergence)
        # Wind back to before the divergence. Every later turn then meets it, and signs nothing until it is gone.
        # Altered evidence is the exception: the chain itself is sound, and its new entries still need checkpoints.
        if divergence.cause is not Cause.EVIDENCE_ALTERED:
            anchors.progress.verified = min(anchors.progress.verified, divergence.seq - 1)
        alarm.report(anchors.epoch, divergence)
        return divergence
    finally:
        stores.progress.save(anchors.chain_id, before, anchors.progress)


def verify_and_sign(db: Connection, stores: TrustedStores, anchors: ChainAnchors, seconds_left: Clock) -> Verdict:
    """Only a chain that is verified to its end in time is signed."""
    progress = anchors.progress
    first = max(min(progress.verified, read_head(db, anchors.chain_id).top), 1)
    receipt_check.compare_stored(db, anchors.chain_id, [each for each in anchors.receipts if each.seq < first])
    verdict = verify(db, anchors, seconds_left, first=first)
    if verdict.divergence:
        raise verdict.divergence
    progress.verified = verdict.last
    if verdict.at_top:
        if verdict.last != progress.signed or time.time() - progress.signed_at > RESIGN_SECONDS:
            signing.sign(anchors.checkpoints, verdict)
            progress.signed, progress.signed_at = verdict.last, time.time()
        stores.receipts.forget(anchors.chain_id, anchors.receipts, and_before=anchors.epoch.began_at)
    return verdict

"""One chain's turn in the audit function, and what its queue and its schedule both do in one: sign what is new."""

import time
from collections.abc import Callable
from copy import deepcopy
from typing import TypeVar

from tamperline.db.connection import Connection
from tamperline.times import Clock
from tamperline.verification import signing
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.evidence.hosts import name_the_host
from tamperline.verification.head import read_head
from tamperline.verification.jobs.alarm import Alarm
from tamperline.verification.stores import receipts
from tamperline.verification.stores.trusted_stores import Known, Outside
from tamperline.verification.verify import Verdict, verify

RESIGN_SECONDS = 86400  # a chain without new entries is signed again after this long

T = TypeVar("T")


def take_turn(db: Connection, outside: Outside, alarm: Alarm, known: Known, task: Callable[[], T]) -> T | Divergence:
    """Run `task`, and store its progress. A Divergence that it raises is reported, and returned."""
    before = deepcopy(known.progress)
    try:
        return task()
    except Divergence as divergence:
        name_the_host(db, known.chain_id, divergence)
        # Wind back to before the divergence. Every later turn then meets it, and signs nothing until it is gone.
        # Altered evidence is the exception: the chain itself is sound, and its new entries still need checkpoints.
        if divergence.cause is not Cause.EVIDENCE_ALTERED:
            known.progress.verified = min(known.progress.verified, divergence.seq - 1)
        alarm.report(known.epoch, divergence)
        return divergence
    finally:
        outside.progress.save(known.chain_id, before, known.progress)


def verify_and_sign(db: Connection, outside: Outside, known: Known, seconds_left: Clock) -> Verdict:
    """Only a chain that is verified to its end in time is signed."""
    progress = known.progress
    first = max(min(progress.verified, read_head(db, known.chain_id).top), 1)
    receipts.compare_stored(db, known.chain_id, [each for each in known.receipts if each.seq < first])
    verdict = verify(db, known, seconds_left, first=first)
    if verdict.divergence:
        raise verdict.divergence
    progress.verified = verdict.last
    if verdict.at_top:
        if verdict.last != progress.signed or time.time() - progress.signed_at > RESIGN_SECONDS:
            signing.sign(known.checkpoints, verdict)
            progress.signed, progress.signed_at = verdict.last, time.time()
        outside.receipts.forget(known.chain_id, known.receipts, and_before=known.epoch.began_at)
    return verdict

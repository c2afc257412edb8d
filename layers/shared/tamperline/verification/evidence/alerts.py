"""Requiring that each report's alert has left, or is still waiting to.

A report's entry holds the digest of its alert, and the relay seals the digest of what it has published or parked. So no
waiting is needed to tell: an alert that has no such seal must be in the outbox, and due.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple
from uuid import UUID

from tamperline.chain.reader import MAX_SEQ
from tamperline.db.connection import Connection, one
from tamperline.outbox import seals
from tamperline.outbox.relay import MAX_BACKOFF_SECONDS
from tamperline.times import Clock, now
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.head import next_stored
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.stretch import CHAIN
from tamperline.violations.intake import RECORD

OLDEST = timedelta(hours=23)  # a published event may be purged after a day
MAX_UNSENT = 1000  # that the job follows on one chain; it reads on when some of them have left
_ENTRIES_PER_QUERY = 5000
_ALERT = re.compile(rb'"detail":\{"alert":"([0-9a-f]{32})"')

_FIRST_RECENT = """
    SELECT min(seq) FROM (SELECT seq FROM plexsphere.audit_entry WHERE chain_id = (SELECT %s::uuid)
                          AND occurred_at > %s OFFSET 0) AS recent
"""
_ALERTS = f"""
    SELECT seq, evidence_id, occurred_at, canonical_bytes, event.* FROM (
        SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq BETWEEN %(first)s AND %(last)s
        UNION ALL
        SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND seq = ANY(%(also)s::bigint[]) OFFSET 0
    ) AS entry LEFT JOIN LATERAL (
        SELECT seal, parked_at IS NOT NULL,
               published_at IS NULL AND parked_at IS NULL AND next_attempt_at <= %(due_by)s
        FROM plexsphere.outbox_events WHERE id = evidence_id LIMIT 1
    ) AS event ON true
    WHERE relation = '{RECORD}' AND evidence_id IS NOT NULL AND occurred_at > %(since)s ORDER BY seq
"""  # noqa: S608


class UnsentAlert(NamedTuple):
    seq: int
    batch_id: UUID
    reported_at: datetime
    state: Literal["waiting", "parked", "lost"]


def check(db: Connection, anchors: ChainAnchors, top: int) -> None:
    """All that the job has not seen leave."""
    own_progress = replace(anchors.progress, verified=top)
    require_none_lost(follow(db, replace(anchors, progress=own_progress), lambda: math.inf, most=math.inf))


def follow(
    db: Connection, anchors: ChainAnchors, seconds_left: Clock, *, most: float = MAX_UNSENT
) -> list[UnsentAlert]:
    """Read on to the last verified entry, and note in the progress what has not left."""
    progress = anchors.progress
    unsent = _unsent(db, anchors, 1, 0, progress.alerts_unsent)
    if progress.verified - progress.alerts_checked > _ENTRIES_PER_QUERY:  # skip what is too old to check
        (first_recent,) = one(db.execute(_FIRST_RECENT, (anchors.chain_id, now() - OLDEST)))
        progress.alerts_checked = max(progress.alerts_checked, min((first_recent or MAX_SEQ) - 1, progress.verified))
    while progress.alerts_checked < progress.verified and len(unsent) < most:
        first = next_stored(db, anchors.chain_id, progress.alerts_checked) or progress.verified  # past any gap at once
        last = min(first + _ENTRIES_PER_QUERY - 1, progress.verified)
        unsent += _unsent(db, anchors, first, last, [])
        progress.alerts_checked = last
        if seconds_left() <= 0:
            break
    progress.alerts_unsent = [each.seq for each in unsent]
    return unsent


def require_none_lost(unsent: Sequence[UnsentAlert]) -> None:
    for each in unsent:
        if each.state == "lost":
            detail = (
                f"the alert of batch {each.batch_id} never left: it was changed, held back or taken from the outbox"
            )
            raise Divergence(Cause.EVIDENCE_ALTERED, each.seq, detail)


def _unsent(db: Connection, anchors: ChainAnchors, first: int, last: int, also: Sequence[int]) -> list[UnsentAlert]:
    if first > last and not also:
        return []
    params = {"chain_id": anchors.chain_id, "first": first, "last": last, "also": list(also)}
    params |= {"since": now() - OLDEST, "due_by": now() + timedelta(seconds=2 * MAX_BACKOFF_SECONDS)}
    unsent = []
    for seq, batch_id, at, canonical, seal, is_parked, is_due in db.execute(_ALERTS, params, binary=True).fetchall():
        alert = _ALERT.search(canonical or b"")  # an earlier release's entry has none
        if alert and seal != seals.seal(anchors.pepper, "published", batch_id, digest := alert[1].decode()):
            was_parked = is_parked and seal == seals.seal(anchors.pepper, "parked", batch_id, digest)
            unsent.append(UnsentAlert(seq, batch_id, at, "waiting" if is_due else "parked" if was_parked else "lost"))
    return unsent

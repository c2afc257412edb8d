"""Finding out whether a divergent chain is sound again.

The places of its faults are looked at first, which is cheap. That they are clean proves nothing of the rest, since one
fault can hide another. So the incident ends only after a pass over the whole chain, which may be made in several parts.
"""

from functools import cache
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.telemetry import log_failure
from tamperline.times import Clock, countdown
from tamperline.verification.divergence import Divergence, Extent
from tamperline.verification.evidence.violations import ENTRIES_PER_PIECE
from tamperline.verification.head import read_head
from tamperline.verification.jobs.alarm import Alarm
from tamperline.verification.stores.incident import Incident
from tamperline.verification.stores.trusted_stores import ChainAnchors
from tamperline.verification.tables import table_check
from tamperline.verification.tables.recorded_facts import LiveFacts
from tamperline.verification.verify import Verdict, verify

_PLACE_SECONDS = 1


class _FaultPlaces(NamedTuple):
    repaired: list[UUID]  # the faults that are known to be gone, by their events' ids
    are_clean: bool


def check(db: Connection, alarm: Alarm, anchors: ChainAnchors, seconds_left: Clock, *, is_divergent: bool) -> None:
    """The scheduled job's turn; raises what the pass finds. `is_divergent` if this run has seen a fault already."""
    before = alarm.incidents.of(anchors.chain_id)
    if not before.is_open:
        return
    places, verdict = _look_at_places(db, anchors, before), None
    if places.are_clean and not is_divergent:
        # What shows only at the top would otherwise cost a whole pass in every run.
        top = max(read_head(db, anchors.chain_id).top, 1)
        for first in (top, min(before.sound_to + 1, top)):
            verdict = verify(db, anchors, seconds_left, first=first, with_evidence=True, with_present_state=True)
            if verdict.divergence:
                break
    _note(alarm, anchors, before, places, verdict)
    if verdict and verdict.divergence:
        raise verdict.divergence


def note_request(db: Connection, alarm: Alarm, anchors: ChainAnchors, before: Incident, verdict: Verdict) -> None:
    """For a request that verified evidence and the present state. `before` was read before it began.

    Never raises: the verdict stands, and the scheduled job makes up for it.
    """
    try:
        if before.is_open:
            _note(alarm, anchors, before, _look_at_places(db, anchors, before), verdict)
    except Exception as error:  # noqa: BLE001
        log_failure("could not check whether a chain is sound again", error)


def _note(alarm: Alarm, anchors: ChainAnchors, before: Incident, places: _FaultPlaces, verdict: Verdict | None) -> None:
    def change(incident: Incident) -> None:
        incident.drop(places.repaired)
        is_current = incident.is_open and incident.sightings == before.sightings
        if not (is_current and places.are_clean and verdict) or verdict.divergence:
            return
        if verdict.first <= incident.sound_to + 1:
            incident.sound_to = max(incident.sound_to, verdict.last)
            if verdict.covers_tail:
                incident.close()

    alarm.change(anchors.epoch, change)


def _look_at_places(db: Connection, anchors: ChainAnchors, incident: Incident) -> _FaultPlaces:
    @cache
    def tables_agree() -> bool:
        try:
            table_check.check_live(db, LiveFacts.load(db, anchors), read_head(db, anchors.chain_id).top)
        except Divergence:
            return False
        return True

    repaired, are_clean = [], True
    for fault in incident.faults:
        if fault.extent is Extent.TABLES:
            is_clean = is_gone = tables_agree()
        elif fault.extent is Extent.HISTORY:
            verdict = verify(db, anchors, countdown(_PLACE_SECONDS), first=fault.seq)
            is_clean, is_gone = not verdict.divergence, verdict.covers_tail
        else:
            is_gone = fault.extent is Extent.ENTRY
            first = fault.seq if is_gone else max(fault.seq - ENTRIES_PER_PIECE + 1, 1)
            verdict = verify(db, anchors, countdown(_PLACE_SECONDS), first=first, last=fault.seq, with_evidence=True)
            is_clean = not verdict.divergence
        are_clean &= is_clean
        if is_clean and is_gone:
            repaired.append(fault.event.id)
    return _FaultPlaces(repaired, are_clean)

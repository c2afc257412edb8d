"""What is wrong with a chain at present, and which of its events the bus has yet to take.

An incident begins with a divergence. It ends when the whole chain has been verified, with its evidence, since anything
was last seen to be wrong. It is kept in S3, where the database's owner cannot end it.
"""

from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID, uuid5

from pydantic import BaseModel, ConfigDict

from tamperline.checkpoints.store import Epoch
from tamperline.ids import parse_uuid
from tamperline.state_bucket import Document, StateBucket
from tamperline.times import now
from tamperline.verification.divergence import Cause, Divergence, Extent

DIVERGENCE, SOUND, RESTORED = "audit_chain_divergence", "audit_chain_sound", "audit_chain_restored"
REPEAT_AFTER = timedelta(days=1)
MAX_FAULTS = 10  # in one incident; beyond them, one more is published in each `REPEAT_AFTER`
_MAX_UNSENT = 50
_RESTORE_IS_NEWS_FOR = timedelta(days=1)  # so that a chain's first record here brings up no old restore
_LONGEST_CHECK = timedelta(minutes=4)  # the function's time-out
_FOLDER = "incidents/"
_NEVER = datetime.fromtimestamp(0, UTC)


class _Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)


class ChainEvent(_Stored):
    type: str
    id: UUID
    occurred_at: datetime
    facts: dict[str, Any] = {}


class Fault(_Stored):
    """A divergence, from when it is first seen until it is seen to be gone."""

    key: str
    seq: int
    cause: Cause
    extent: Extent
    event: ChainEvent
    published_at: datetime = _NEVER

    def explains(self, divergence: Divergence) -> bool:
        """After a cut or a rewrite every later hash differs, so later checkpoints and receipts show nothing new."""
        follows = self.extent is divergence.extent is Extent.HISTORY and self.seq <= divergence.seq
        return follows or self.key == _key(divergence)


class Incident(_Stored):
    chain_id: UUID
    epoch: int = 0
    is_open: bool = False
    faults: list[Fault] = []
    sightings: int = 0  # a check counts towards the end only if this has not changed since it began
    sound_to: int = 0  # the entries up to this one have been verified since the last sighting
    unsent: list[ChainEvent] = []
    last_event_at: datetime = _NEVER

    def see(self, divergence: Divergence) -> None:
        self.is_open, self.sightings, self.sound_to = True, self.sightings + 1, 0
        if fault := self.fault_of(divergence):
            if fault.key == _key(divergence):
                fault.seq, fault.event.facts = divergence.seq, divergence.facts()
            return
        if len(self.faults) >= MAX_FAULTS:
            if now() - self.last_event_at < REPEAT_AFTER:
                return
            self.drop([self.faults[-1].event.id])
        key, at = _key(divergence), self._next_time()
        event = ChainEvent(
            type=DIVERGENCE, id=uuid5(self.chain_id, f"{key}:{at}"), occurred_at=at, facts=divergence.facts()
        )
        self.faults.append(
            Fault(key=key, seq=divergence.seq, cause=divergence.cause, extent=divergence.extent, event=event)
        )

    def fault_of(self, divergence: Divergence) -> Fault | None:
        return next((each for each in self.faults if each.explains(divergence)), None)

    def drop(self, event_ids: Collection[UUID]) -> None:
        """If such a fault is seen again, it is a new one. One that the bus never took is still published."""
        for fault in self.faults:
            if fault.event.id in event_ids and fault.published_at == _NEVER:
                self._owe(fault.event)
        self.faults = [each for each in self.faults if each.event.id not in event_ids]

    def close(self) -> None:
        self.drop([each.event.id for each in self.faults])
        self.is_open, at = False, self._next_time()
        self._owe(ChainEvent(type=SOUND, id=uuid5(self.chain_id, f"sound:{at}"), occurred_at=at))

    def enter(self, epoch: Epoch) -> None:
        """Take in the restores that were accepted since. They excuse a broken chain, but no altered evidence."""
        for statement in (each.checkpoint for each in epoch.restores if each.checkpoint.epoch > self.epoch):
            self.drop([each.event.id for each in self.faults if each.cause is not Cause.EVIDENCE_ALTERED])
            was_open, self.is_open = self.is_open, bool(self.faults)
            self.sightings, self.sound_to = self.sightings + 1, 0
            if was_open or now() - datetime.fromisoformat(statement.signed_at) < _RESTORE_IS_NEWS_FOR:
                facts: dict[str, Any] = {"length": statement.length, "still_divergent": self.is_open}
                if restore := statement.restore:
                    facts |= {"agreed_length": restore.agreed_length, "superseded_length": restore.superseded_length}
                id_ = uuid5(self.chain_id, f"restore:{statement.epoch}")
                self._owe(ChainEvent(type=RESTORED, id=id_, occurred_at=self._next_time(), facts=facts))
        self.epoch = max(self.epoch, epoch.number)

    def has_just_left(self, epoch: Epoch) -> bool:
        """A check may have begun before a restore was accepted. One that keeps to an older epoch later is heard."""
        return epoch.number < self.epoch and now() - self.last_event_at < _LONGEST_CHECK

    def due(self) -> list[ChainEvent]:
        return [*self.unsent, *(each.event for each in self.faults if now() - each.published_at >= REPEAT_AFTER)]

    def note_published(self, event_ids: Collection[UUID]) -> None:
        self.unsent = [each for each in self.unsent if each.id not in event_ids]
        for fault in self.faults:
            if fault.event.id in event_ids:
                fault.published_at = now()

    def _owe(self, event: ChainEvent) -> None:
        self.unsent = [*self.unsent, event][-_MAX_UNSENT:]

    def _next_time(self) -> datetime:
        """Consumers order a chain's events by it, so it rises whatever the clocks of two invocations say."""
        self.last_event_at = max(now(), self.last_event_at + timedelta(microseconds=1))
        return self.last_event_at


class IncidentStore:
    """Only a chain that has ever diverged or been restored has an object."""

    def __init__(self, bucket: StateBucket) -> None:
        self._bucket = bucket

    def chains(self) -> set[UUID]:
        return {id_ for name in self._bucket.names(_FOLDER) if (id_ := parse_uuid(name.removesuffix(".json")))}

    def of(self, chain_id: UUID) -> Incident:
        return Incident.model_validate({"chain_id": chain_id} | self._bucket.get(f"{_FOLDER}{chain_id}.json"))

    def update(self, chain_id: UUID, change: Callable[[Incident], None]) -> Incident:
        """Returns it as it was stored. `change` is called again if another invocation came between."""
        incident = Incident(chain_id=chain_id)

        def apply(stored: Document) -> Document:
            nonlocal incident
            incident = Incident.model_validate({"chain_id": chain_id} | stored)
            change(incident)
            return incident.model_dump(mode="json")

        self._bucket.update(f"{_FOLDER}{chain_id}.json", apply)
        return incident


def _key(divergence: Divergence) -> str:
    return f"{divergence.about or divergence.seq}:{divergence.cause}:{divergence.observed.hex()}"

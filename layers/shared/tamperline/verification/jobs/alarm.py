"""Events about a chain. They go straight to the bus, since the outbox is in the database under suspicion.

Each is stored with the chain's incident first, so the scheduled job can send what the bus did not take.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from uuid import UUID

from tamperline.checkpoints.store import Epoch
from tamperline.errors import Outage
from tamperline.outbox.bus import Bus, Event
from tamperline.telemetry import log_failure, logger, measure
from tamperline.times import format_time
from tamperline.verification.divergence import Divergence
from tamperline.verification.stores.incident import ChainEvent, Incident, IncidentStore


@dataclass(frozen=True)
class Alarm:
    incidents: IncidentStore
    bus: Bus

    def report(self, epoch: Epoch, divergence: Divergence, *, again: bool = False) -> None:
        """Never raises. With `again`, the event is sent even if the bus has had it within a day."""
        measure("ChainDivergences")
        facts = divergence.facts()
        facts.pop("node_name", None)  # it may be a person's
        logger.error("a chain diverges", chain_id=str(epoch.chain_id), **facts)  # type: ignore[arg-type]
        try:
            incident = self._update(epoch, lambda incident: incident.see(divergence))
        except Exception as error:  # noqa: BLE001
            log_failure("could not store a divergence", error)
            incident = Incident(chain_id=epoch.chain_id)
            incident.see(divergence)
        due, fault = incident.due(), incident.fault_of(divergence)
        self._publish(epoch.chain_id, [*due, fault.event] if again and fault and fault.event not in due else due)

    def change(self, epoch: Epoch, change: Callable[[Incident], None]) -> None:
        self.publish_due(self._update(epoch, change))

    def report_restores(self, epoch: Epoch) -> None:
        """From their signed statements, so none goes untold because its request ended early."""
        if epoch.restores:
            self.change(epoch, lambda _: None)

    def publish_due(self, incident: Incident) -> bool:
        """Tells whether the bus took all of it."""
        return self._publish(incident.chain_id, incident.due())

    def _update(self, epoch: Epoch, change: Callable[[Incident], None]) -> Incident:
        def in_epoch(incident: Incident) -> None:
            incident.enter(epoch)
            if not incident.has_just_left(epoch):
                change(incident)

        return self.incidents.update(epoch.chain_id, in_epoch)

    def _publish(self, chain_id: UUID, events: Sequence[ChainEvent]) -> bool:
        taken = [each.id for each in takewhile(lambda each: self._put(chain_id, each), events)]
        try:
            if taken:
                self.incidents.update(chain_id, lambda incident: incident.note_published(taken))
        except Exception as error:  # noqa: BLE001
            log_failure("could not note that a chain's events were published", error)
        return len(taken) == len(events)

    def _put(self, chain_id: UUID, event: ChainEvent) -> bool:
        detail = {"event_id": str(event.id), "occurred_at": format_time(event.occurred_at), "chain_id": str(chain_id)}
        try:
            self.bus.confirm_before_sending()
            (rejection,) = self.bus.put([Event(event.id, event.type, json.dumps(detail | event.facts))])
            if rejection:
                raise Outage(rejection.error)
            self.bus.confirm_after_sending()
        except Outage as outage:
            log_failure(f"could not publish {event.type}", outage)
            return False
        return True

"""What a destination is owed of divergence, restores, deleted evidence and a narrowed policy: all it has not taken.

A chain has one incident, which is open from a divergence until the chain is sound. Events may repeat and come in any
order, so their times decide. These models are stored as they are.
"""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any, Literal, NamedTuple, cast
from uuid import UUID, uuid5

from pydantic import AwareDatetime, BaseModel, ConfigDict

from tamperline.fleet import deletion
from tamperline.notifications import message
from tamperline.notifications.destinations import pacing
from tamperline.notifications.destinations.destination import Destination, Destinations
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.message import Message, shortened
from tamperline.times import format_time, now

Kind = Literal["divergence", "sound", "restored", "evidence_deleted", "policy_narrowed"]
EVENT_TYPES: dict[str, Kind] = {
    "audit_chain_divergence": "divergence",
    "audit_chain_sound": "sound",
    "audit_chain_restored": "restored",
    deletion.DELETED: "evidence_deleted",
    deletion.BEGUN: "evidence_deleted",
    "policy_narrowed": "policy_narrowed",
}
REMIND_AFTER = timedelta(days=1)
MAX_EVENTS = 20  # of each kind, for one chain
_MAX_EARLIER = 4  # divergences that a message lists besides its latest
_LEASE = timedelta(seconds=30)  # longer than an invocation sends for, so that a destination's messages keep their order
_NEVER = datetime.fromtimestamp(0, UTC)


class _Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Event(_Stored):
    kind: Kind
    id: UUID
    chain_id: UUID
    occurred_at: AwareDatetime
    facts: message.Chain
    ends_incident: bool = False
    urgent: bool = False

    @classmethod
    def parse(cls, body: Mapping[str, Any]) -> "Event | None":
        """None for a node that was deleted without violations."""
        kind, detail = EVENT_TYPES[body["detail-type"]], body["detail"]
        if kind == "evidence_deleted":
            if not detail["violations_deleted"]:
                return None
            detail = detail | {"chain_id": detail["domain_id"], "node_is_gone": body["detail-type"] == deletion.DELETED}
        if kind == "policy_narrowed":
            lost = [shortened(each, message.MAX_TEXT) for each in detail["narrowing"]]
            detail = detail | {"chain_id": detail["domain_id"], "narrowing": lost}
        facts = {name: detail.get(name) for name in message.Chain.model_fields} | {"id": detail["chain_id"]}
        for name in ("detail", "node_name"):
            facts[name] = facts[name] and shortened(facts[name], message.MAX_TEXT)
        return cls(
            kind=kind,
            id=detail["event_id"],
            chain_id=detail["chain_id"],
            occurred_at=detail["occurred_at"],
            facts=message.Chain(**facts),
            ends_incident=kind in ("sound", "restored") and not detail.get("still_divergent"),
            urgent=detail.get("urgent", False),
        )


class _Recipient(_Stored):
    """One destination's place in one chain's news."""

    taken: set[UUID] = set()  # events
    told_open_at: datetime | None = None  # while the last it took says that the incident is open
    address: str = ""  # a digest of where that went
    version: datetime | None = None  # of the destination, when it last failed
    failures: int = 0
    retry_at: datetime = _NEVER
    asked_to_wait: bool = False  # otherwise `retry_at` is our own back-off, and the schedule tries sooner
    busy_until: datetime = _NEVER  # while an invocation is sending

    def may_be_tried(self, destination: Destination, *, is_sweep: bool) -> bool:
        may_be_mended = self.version != destination.updated_at
        is_due = self.retry_at <= now() or may_be_mended or (is_sweep and not self.asked_to_wait)
        return is_due and self.busy_until <= now()


class OwedNews(NamedTuple):
    message: Message
    event_ids: set[UUID]


class ChainNews(_Stored):
    events: list[Event] = []  # all but "sound", oldest first
    sound_at: datetime = _NEVER
    settled: list[UUID] = []  # the latest events that everyone has taken, so that a late copy is no news
    readers: dict[UUID, _Recipient] = {}  # by the id of the destination

    def hear(self, event: Event) -> None:
        if event.ends_incident:
            self.sound_at = max(self.sound_at, event.occurred_at)
        if event.kind != "sound" and event.id not in {*self.settled, *(each.id for each in self.events)}:
            self.events = sorted([*self.events, event], key=lambda each: each.occurred_at)
            surplus = {each.id for each in self._of_kind(event.kind)[:-MAX_EVENTS]}
            self.events = [each for each in self.events if each.id not in surplus]

    @property
    def open(self) -> list[Event]:
        return [each for each in self._of_kind("divergence") if each.occurred_at > self.sound_at]

    def owed_to(self, destination: Destination) -> list[OwedNews]:
        """What was over before a destination was added is no news to it."""
        recipient = self.readers.get(destination.id, _Recipient())
        missed = [each for each in self.events if each.id not in recipient.taken]
        notices = [each for each in missed if each.kind != "divergence" and each.occurred_at >= destination.created_at]
        divergences = [
            each
            for each in missed
            if each.kind == "divergence"
            and (each.occurred_at > self.sound_at or self.sound_at >= destination.created_at)
        ]
        incident = self._incident_for(recipient, destination, divergences)
        return [*filter(None, [incident]), *(OwedNews(_notice(each), {each.id}) for each in notices)]

    def claim(self, destination: Destination, *, is_sweep: bool) -> list[OwedNews]:
        """What it is owed, if it may be tried now. It is then leased to the caller, until `note_sent`."""
        if not (owed := self.owed_to(destination)):
            return []
        recipient = self.readers.setdefault(destination.id, _Recipient())
        if not recipient.may_be_tried(destination, is_sweep=is_sweep):
            return []
        recipient.busy_until = now() + _LEASE
        return owed

    def settle(self, destinations: Destinations) -> None:
        """Forget what is over, once nobody is owed it. A disabled destination may yet be enabled."""
        self.readers = {id_: each for id_, each in self.readers.items() if destinations.find(id_)}
        is_in_flight = any(each.busy_until > now() for each in self.readers.values())
        if not self.open and not is_in_flight and not any(map(self.owed_to, destinations.items)):
            self.settled = [*self.settled, *(each.id for each in self.events)][-MAX_EVENTS:]
            self.events, self.readers = [], {}

    def note_sent(self, destination: Destination, sent: Iterable[tuple[OwedNews, Outcome]]) -> None:
        """Ends the destination's lease."""
        recipient = self.readers.setdefault(destination.id, _Recipient())
        recipient.busy_until = _NEVER
        outcomes = []
        for (told, event_ids), outcome in sent:
            outcomes.append(outcome)
            if not outcome.error:
                recipient.taken = (recipient.taken | event_ids) & {each.id for each in self.events}
                if told.news == "divergence" and event_ids & recipient.taken:
                    recipient.told_open_at = now() if told.state == "open" else None
                    recipient.address = _address(destination)
        if refusals := [each for each in outcomes if each.error]:
            recipient.failures, recipient.version = recipient.failures + 1, destination.updated_at
            retry_after = refusals[-1].retry_after
            recipient.asked_to_wait = bool(retry_after)
            recipient.retry_at = now() + timedelta(seconds=pacing.backoff_seconds(recipient.failures, retry_after))
        elif outcomes:
            recipient.failures, recipient.retry_at = 0, _NEVER

    def _incident_for(self, recipient: _Recipient, destination: Destination, missed: list[Event]) -> OwedNews | None:
        told_at = recipient.told_open_at if recipient.address == _address(destination) else None
        previous: message.State | None = "open" if told_at else None
        state: message.State = "open" if self.open else "resolved"
        if state == "resolved":
            if not missed and not recipient.told_open_at:
                return None
            listed, at, occasion = missed or self._of_kind("divergence"), self.sound_at, f"sound:{self.sound_at}"
        elif not told_at or any(each.occurred_at > self.sound_at for each in missed):
            listed = missed if told_at else [each for each in self.events if each in missed or each in self.open]
            at, occasion = listed[-1].occurred_at, "found"
        elif now() - told_at >= REMIND_AFTER:
            listed, at, occasion = self.open, self.open[-1].occurred_at, f"reminder:{told_at}"
        else:
            return None
        latest, earlier = listed[-1], [_in_brief(each.facts) for each in listed[:-1][-_MAX_EARLIER:]]
        told = Message(
            id=str(uuid5(latest.id, occasion)),
            topic="chain",
            news="divergence",
            occurred_at=format_time(at),
            key=f"divergence:{latest.chain_id}",
            state=state,
            previous_state=previous,
            urgent=state == "open",
            chain=latest.facts.model_copy(update={"earlier": earlier or None}),
        )
        return OwedNews(told, {each.id for each in listed})

    def _of_kind(self, kind: Kind) -> list[Event]:
        return [each for each in self.events if each.kind == kind]


class AllNews(_Stored):
    chains: dict[UUID, ChainNews] = {}


def _address(destination: Destination) -> str:
    """Another URL or routing key has other people behind it, who have not heard of the incident."""
    return sha256(f"{destination.id} {destination.url} {destination.routing_key}".encode()).hexdigest()


def _in_brief(facts: message.Chain) -> message.Chain:
    return message.Chain(id=facts.id, cause=facts.cause, divergent_seq=facts.divergent_seq, detail=facts.detail)


def _notice(event: Event) -> Message:
    """Of something that is said once, and has no end."""
    news = cast(message.News, event.kind)
    return Message(
        id=str(uuid5(event.id, news)),
        topic="chain",
        news=news,
        occurred_at=format_time(event.occurred_at),
        key=f"{news}:{event.chain_id}:{event.id}",
        state="open",
        urgent=event.urgent or news == "evidence_deleted",
        chain=event.facts,
    )

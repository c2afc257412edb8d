"""Keeping each destination up to date on divergence, restores and deleted evidence, without the database.

One object in the bucket holds each chain's news, and what each destination has taken of it. The rest is owed, and every
invocation sends that. The object costs one read while there is no news.

A chain has one incident, which is open from a divergence until the chain is sound. Events may repeat and come in any
order, so their times decide.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any, Literal, NamedTuple
from uuid import UUID, uuid5

from pydantic import AwareDatetime, BaseModel, ConfigDict

from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.fleet import deletion
from tamperline.notifications import message
from tamperline.notifications.destinations.destination_store import Destination, Destinations
from tamperline.notifications.formats.wording import shortened
from tamperline.notifications.message import Message
from tamperline.notifications.owing.content import console_link
from tamperline.notifications.sending import deliveries
from tamperline.notifications.sending.audience import Audience
from tamperline.notifications.sending.sender import Outcome
from tamperline.state_bucket import Document, StateBucket
from tamperline.telemetry import log_failure
from tamperline.times import Clock, format_time, now

Kind = Literal["divergence", "sound", "restored", "evidence_deleted"]
EVENT_TYPES: dict[str, Kind] = {
    "audit_chain_divergence": "divergence",
    "audit_chain_sound": "sound",
    "audit_chain_restored": "restored",
    deletion.DELETED: "evidence_deleted",
    deletion.BEGUN: "evidence_deleted",
}
REMIND_AFTER = timedelta(days=1)
MAX_EVENTS = 20  # of each kind, for one chain
_MAX_EARLIER = 4  # divergences that a message lists besides its latest
_LEASE = timedelta(seconds=30)  # longer than an invocation sends for, so that a destination's messages keep their order
_KEY = "chain-news.json"  # not under `told/`, which the bucket forgets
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

    @classmethod
    def parse(cls, body: Mapping[str, Any]) -> "Event | None":
        """None for a node that was deleted without violations."""
        kind, detail = EVENT_TYPES[body["detail-type"]], body["detail"]
        if kind == "evidence_deleted":
            if not detail["violations_deleted"]:
                return None
            detail = detail | {"chain_id": detail["domain_id"], "node_is_gone": body["detail-type"] == deletion.DELETED}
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
        )


class _Reader(_Stored):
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


class _Owed(NamedTuple):
    message: Message
    event_ids: set[UUID]


class _ChainNews(_Stored):
    events: list[Event] = []  # all but "sound", oldest first
    sound_at: datetime = _NEVER
    settled: list[UUID] = []  # the latest events that everyone has taken, so that a late copy is no news
    readers: dict[UUID, _Reader] = {}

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

    def owed_to(self, destination: Destination) -> list[_Owed]:
        """What was over before a destination was added is no news to it."""
        reader = self.readers.get(destination.id, _Reader())
        missed = [each for each in self.events if each.id not in reader.taken]
        notices = [each for each in missed if each.kind != "divergence" and each.occurred_at >= destination.created_at]
        divergences = [
            each
            for each in missed
            if each.kind == "divergence"
            and (each.occurred_at > self.sound_at or self.sound_at >= destination.created_at)
        ]
        incident = self._incident_for(reader, destination, divergences)
        return [*filter(None, [incident]), *(_Owed(_notice(each), {each.id}) for each in notices)]

    def settle(self, destinations: Destinations) -> None:
        """Forget what is over, once nobody is owed it. A disabled destination may yet be enabled."""
        self.readers = {id_: each for id_, each in self.readers.items() if destinations.find(id_)}
        is_in_flight = any(each.busy_until > now() for each in self.readers.values())
        if not self.open and not is_in_flight and not any(map(self.owed_to, destinations.items)):
            self.settled = [*self.settled, *(each.id for each in self.events)][-MAX_EVENTS:]
            self.events, self.readers = [], {}

    def _incident_for(self, reader: _Reader, destination: Destination, missed: list[Event]) -> _Owed | None:
        told_at = reader.told_open_at if reader.address == _address(destination) else None
        previous: message.State | None = "open" if told_at else None
        state: message.State = "open" if self.open else "resolved"
        if state == "resolved":
            if not missed and not reader.told_open_at:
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
        return _Owed(told, {each.id for each in listed})

    def _of_kind(self, kind: Kind) -> list[Event]:
        return [each for each in self.events if each.kind == kind]


class _AllNews(_Stored):
    chains: dict[UUID, _ChainNews] = {}


class Attempt(NamedTuple):
    chain_id: UUID
    destination: Destination
    message: Message
    outcome: Outcome
    chain_is_broken: bool  # an entry added now could take a missing one's number, or build on a false hash


@dataclass
class Told:
    attempts: list[Attempt] = field(default_factory=list)
    events_are_stored: bool = True
    failures: int = 0  # on our side
    retry_in: float | None = None  # seconds until something that is still owed may be sent


class _Turn(NamedTuple):
    chain_id: UUID
    destination: Destination
    owed: list[_Owed]


def tell(
    audience: Audience,
    events: Sequence[Event],
    slug_of: Callable[[UUID], str | None],
    seconds_left: Clock,
    *,
    is_sweep: bool,
) -> Told:
    """Never raises. `slug_of` is only for a chain with none but the local stack's destination."""
    told, bucket = Told(), StateBucket(audience.bucket)

    def hear(news: _AllNews) -> None:
        for event in events:
            news.chains.setdefault(event.chain_id, _ChainNews()).hear(event)

    def update(change: Callable[[_AllNews], None], fallback: _AllNews) -> _AllNews:
        """If the bucket fails, this invocation goes on by what it knows: twice is better than never."""
        try:
            return _update(bucket, change)
        except Exception as error:  # noqa: BLE001
            log_failure("could not store the news of chains", error)
            told.failures += 1
            change(fallback)
            return fallback

    news = update(hear, _AllNews())
    told.events_are_stored = not told.failures
    if not (chain_ids := [id_ for id_, each in news.chains.items() if each.events]):
        return told
    with ThreadPoolExecutor(deliveries.THREADS) as threads:
        read = zip(chain_ids, threads.map(lambda each: _destinations(audience, each), chain_ids), strict=True)
        audiences = {chain_id: each for chain_id, each in read if each is not None}
    told.failures += len(chain_ids) - len(audiences)
    turns: list[_Turn] = []

    def claim(news: _AllNews) -> None:
        hear(news)
        turns[:] = _claim(news, audiences, is_sweep=is_sweep)

    news = update(claim, news)
    if not turns:
        return told
    slugs = {id_: audiences[id_].slug or slug_of(id_) for id_ in {each.chain_id for each in turns} - {PLATFORM_CHAIN}}
    console_url = audience.console_url()

    def send(turn: _Turn) -> list[Attempt]:
        is_broken = any(each.facts.cause != "evidence_altered" for each in news.chains[turn.chain_id].open)
        attempts = []
        for owed in turn.owed:
            if seconds_left() <= 0:
                break
            addressed = _addressed(owed.message, turn.chain_id, slugs.get(turn.chain_id), console_url)
            outcome = audience.send(turn.destination, addressed)
            attempts.append(Attempt(turn.chain_id, turn.destination, addressed, outcome, is_broken))
            if outcome.error and not outcome.refuses_content:
                break
        return attempts

    with ThreadPoolExecutor(deliveries.THREADS) as threads:
        results = list(threads.map(send, turns))
    told.attempts = [each for attempts in results for each in attempts]

    def note(news: _AllNews) -> None:
        hear(news)
        for turn, attempts in zip(turns, results, strict=True):
            _note(news.chains.setdefault(turn.chain_id, _ChainNews()), turn, attempts)
        waits = [
            (news.chains[chain_id].readers[destination.id].retry_at - now()).total_seconds()
            for chain_id, destination, _ in turns
            if news.chains[chain_id].owed_to(destination)
        ]
        told.retry_in = max(min(waits), 1) if waits else None

    update(note, news)
    return told


def _update(bucket: StateBucket, change: Callable[[_AllNews], None]) -> _AllNews:
    news = _AllNews()

    def apply(stored: Document) -> Document:
        nonlocal news
        news = _AllNews(**stored)
        change(news)
        return stored if news == _AllNews(**stored) else news.model_dump(mode="json", exclude_defaults=True)

    bucket.update(_KEY, apply)
    return news


def _destinations(audience: Audience, chain_id: UUID) -> Destinations | None:
    try:
        return audience.for_news_of(chain_id)
    except Exception as error:  # noqa: BLE001
        log_failure("could not read a chain's destinations", error)
        return None


def _claim(news: _AllNews, audiences: Mapping[UUID, Destinations], *, is_sweep: bool) -> list[_Turn]:
    """Leases each destination that is owed something, and may be tried now. The healthy come first."""
    turns = []
    for chain_id, destinations in audiences.items():
        chain = news.chains.setdefault(chain_id, _ChainNews())
        chain.settle(destinations)
        for destination in destinations.enabled:
            if owed := chain.owed_to(destination):
                reader = chain.readers.setdefault(destination.id, _Reader())
                if reader.may_be_tried(destination, is_sweep=is_sweep):
                    reader.busy_until = now() + _LEASE
                    turns.append(_Turn(chain_id, destination, owed))
    return sorted(turns, key=lambda each: news.chains[each.chain_id].readers[each.destination.id].failures)


def _note(chain: _ChainNews, turn: _Turn, attempts: Sequence[Attempt]) -> None:
    reader = chain.readers.setdefault(turn.destination.id, _Reader())
    reader.busy_until = _NEVER
    for (told, event_ids), attempt in zip(turn.owed, attempts, strict=False):
        if not attempt.outcome.error:
            reader.taken = (reader.taken | event_ids) & {each.id for each in chain.events}
            if told.news == "divergence" and event_ids & reader.taken:
                reader.told_open_at = now() if told.state == "open" else None
                reader.address = _address(turn.destination)
    if refusals := [each.outcome for each in attempts if each.outcome.error]:
        reader.failures, reader.version = reader.failures + 1, turn.destination.updated_at
        pause = refusals[-1].retry_after or 0
        reader.asked_to_wait = pause > 0
        reader.retry_at = now() + timedelta(seconds=max(pause, deliveries.backoff_seconds(reader.failures)))
    elif attempts:
        reader.failures, reader.retry_at = 0, _NEVER


def _address(destination: Destination) -> str:
    """Another URL or routing key has other people behind it, who have not heard of the incident."""
    return sha256(f"{destination.id} {destination.url} {destination.routing_key}".encode()).hexdigest()


def _in_brief(facts: message.Chain) -> message.Chain:
    return message.Chain(id=facts.id, cause=facts.cause, divergent_seq=facts.divergent_seq, detail=facts.detail)


def _notice(event: Event) -> Message:
    """Of something that is said once, and has no end."""
    news: message.News = "restored" if event.kind == "restored" else "evidence_deleted"
    return Message(
        id=str(uuid5(event.id, news)),
        topic="chain",
        news=news,
        occurred_at=format_time(event.occurred_at),
        key=f"{news}:{event.chain_id}:{event.id}",
        state="open",
        urgent=news == "evidence_deleted",
        chain=event.facts,
    )


def _addressed(told: Message, chain_id: UUID, slug: str | None, console_url: str | None) -> Message:
    is_platform = chain_id == PLATFORM_CHAIN
    domain = None if is_platform else message.Domain(id=str(chain_id), slug=slug or str(chain_id))
    url = console_link(console_url, "audit", chain="platform" if is_platform else chain_id)
    return told.model_copy(update={"domain": domain, "url": url})

"""Sending the news of chains, without the database.

One object in the bucket holds each chain's news, and what each destination has taken of it. The rest is owed, and every
invocation sends that. The object costs one read while there is no news.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.notifications import message
from tamperline.notifications.destinations.destination import Destination, Destinations
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.message import Message
from tamperline.notifications.owing.chain_news import AllNews, ChainNews, Event, OwedNews
from tamperline.notifications.owing.content import console_link
from tamperline.notifications.sending import deliveries
from tamperline.notifications.sending.audience import Audience
from tamperline.state_bucket import Document, StateBucket
from tamperline.telemetry import log_failure
from tamperline.times import Clock, now

_KEY = "chain-news.json"  # not under `told/`, which the bucket forgets


class Attempt(NamedTuple):
    chain_id: UUID
    destination: Destination
    message: Message
    outcome: Outcome
    chain_is_broken: bool  # an entry added now could take a missing one's number, or build on a false hash


@dataclass
class Result:
    attempts: list[Attempt] = field(default_factory=list)
    events_are_stored: bool = True
    failures: int = 0  # on our side
    retry_in: float | None = None  # seconds until something that is still owed may be sent


class _Turn(NamedTuple):
    chain_id: UUID
    destination: Destination
    owed: list[OwedNews]


def run(
    audience: Audience,
    events: Sequence[Event],
    slug_of: Callable[[UUID], str | None],
    seconds_left: Clock,
    *,
    is_sweep: bool,
) -> Result:
    """Never raises. `slug_of` is only for a chain with none but the local stack's destination."""
    result, bucket = Result(), StateBucket(audience.bucket)

    def hear(news: AllNews) -> None:
        for event in events:
            news.chains.setdefault(event.chain_id, ChainNews()).hear(event)

    def update(change: Callable[[AllNews], None], fallback: AllNews) -> AllNews:
        """If the bucket fails, this invocation goes on by what it knows: twice is better than never."""
        try:
            return _update(bucket, change)
        except Exception as error:  # noqa: BLE001
            log_failure("could not store the news of chains", error)
            result.failures += 1
            change(fallback)
            return fallback

    news = update(hear, AllNews())
    result.events_are_stored = not result.failures
    if not (chain_ids := [id_ for id_, each in news.chains.items() if each.events]):
        return result
    with ThreadPoolExecutor(deliveries.THREADS) as threads:
        read = zip(chain_ids, threads.map(lambda each: _destinations(audience, each), chain_ids), strict=True)
        audiences = {chain_id: each for chain_id, each in read if each is not None}
    result.failures += len(chain_ids) - len(audiences)
    turns: list[_Turn] = []

    def claim(news: AllNews) -> None:
        hear(news)
        turns[:] = _claim(news, audiences, is_sweep=is_sweep)

    news = update(claim, news)
    if not turns:
        return result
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
    result.attempts = [each for attempts in results for each in attempts]

    def note(news: AllNews) -> None:
        hear(news)
        for turn, attempts in zip(turns, results, strict=True):
            sent = zip(turn.owed, (each.outcome for each in attempts), strict=False)
            news.chains.setdefault(turn.chain_id, ChainNews()).note_sent(turn.destination, sent)
        waits = [
            (news.chains[chain_id].readers[destination.id].retry_at - now()).total_seconds()
            for chain_id, destination, _ in turns
            if news.chains[chain_id].owed_to(destination)
        ]
        result.retry_in = max(min(waits), 1) if waits else None

    update(note, news)
    return result


def _update(bucket: StateBucket, change: Callable[[AllNews], None]) -> AllNews:
    news = AllNews()

    def apply(stored: Document) -> Document:
        nonlocal news
        news = AllNews(**stored)
        change(news)
        return stored if news == AllNews(**stored) else news.model_dump(mode="json", exclude_defaults=True)

    bucket.update(_KEY, apply)
    return news


def _destinations(audience: Audience, chain_id: UUID) -> Destinations | None:
    try:
        return audience.for_news_of(chain_id)
    except Exception as error:  # noqa: BLE001
        log_failure("could not read a chain's destinations", error)
        return None


def _claim(news: AllNews, audiences: Mapping[UUID, Destinations], *, is_sweep: bool) -> list[_Turn]:
    """Leases each destination that is owed something, and may be tried now. The healthy come first."""
    turns = []
    for chain_id, destinations in audiences.items():
        chain = news.chains.setdefault(chain_id, ChainNews())
        chain.settle(destinations)
        for destination in destinations.enabled:
            if owed := chain.claim(destination, is_sweep=is_sweep):
                turns.append(_Turn(chain_id, destination, owed))
    return sorted(turns, key=lambda each: news.chains[each.chain_id].readers[each.destination.id].failures)


def _addressed(told: Message, chain_id: UUID, slug: str | None, console_url: str | None) -> Message:
    is_platform = chain_id == PLATFORM_CHAIN
    domain = None if is_platform else message.Domain(id=str(chain_id), slug=slug or str(chain_id))
    url = console_link(console_url, "audit", chain="platform" if is_platform else chain_id)
    return told.model_copy(update={"domain": domain, "url": url})

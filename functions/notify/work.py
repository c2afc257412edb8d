"""What the notify function does when its queue or its schedule calls."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Any
from uuid import UUID

from aws_lambda_powertools.metrics import MetricUnit

from tamperline.chain.actor import NOTIFY, Actor
from tamperline.chain.pepper import load_pepper
from tamperline.fleet import domains
from tamperline.ids import uuid7
from tamperline.notifications.canaries import inbox
from tamperline.notifications.destinations import health
from tamperline.notifications.jobs import chain_job, queue
from tamperline.notifications.jobs.domain_job import DomainJob
from tamperline.notifications.owing import chain_news
from tamperline.notifications.sending import deliveries
from tamperline.notifications.sending.audience import Audience
from tamperline.telemetry import log_failure, measure
from tamperline.times import Clock, countdown
from tamperline.violations.intake import ALERT

from .services import Services

WORK_SECONDS = 15  # after which each of the two parts starts nothing further
_SWEEP_SECONDS = 60  # between two calls of the schedule


def work(services: Services, event: Mapping[str, Any], seconds_left: Clock) -> dict[str, Any]:
    """News of a chain comes first, and needs no database. Any other event only says that it is time to look."""
    tally: Counter[str] = Counter()
    news, canary_ids, failed = _read_records(event.get("Records", ()))
    told = _tell_chain_news(services, list(news.values()), _budget(seconds_left), tally, is_sweep="sweep" in event)
    if not told.events_are_stored:
        failed += news
    _note_canaries(services, canary_ids, tally)

    actor = Actor(NOTIFY, str(uuid7()), load_pepper(services.pepper_secret))
    delay = timedelta(seconds=services.settings.notify_delay_seconds)
    job = DomainJob(services.database, services.audience, actor, delay, partial(queue.wake, services.settings), tally)
    try:
        if event.get("sweep"):
            _store_console_url(job, services.audience, event.get("api_url"))
        job.run(_budget(seconds_left), is_sweep=bool(event.get("sweep")))
        if event.get("sweep"):
            measure("OldestMessageAge", job.longest_lag.total_seconds(), MetricUnit.Seconds)
    except Exception as error:  # noqa: BLE001
        # The events need not come again: the next one, or the schedule, finds the same work.
        log_failure("could not do the notifications", error)
        services.database.close()
        job.tally["failed"] += 1
    _record(services, actor, told.attempts, job.tally)
    measure("NotifyFailures", job.tally["failed"])
    measure("MessagesSent", job.tally["sent"])
    measure("MessagesRefused", job.tally["refused"])
    measure("MessagesLost", job.tally["lost"])
    return {"batchItemFailures": [{"itemIdentifier": each} for each in failed]}


def _budget(seconds_left: Clock) -> Clock:
    return countdown(min(WORK_SECONDS, seconds_left() / 3))


def _tell_chain_news(
    services: Services, events: Sequence[chain_news.Event], seconds_left: Clock, tally: Counter[str], *, is_sweep: bool
) -> chain_job.Result:
    slug_of = partial(_slug_if_known, services)
    told = chain_job.run(services.audience, events, slug_of, seconds_left, is_sweep=is_sweep)
    tally.update("refused" if each.outcome.error else "sent" for each in told.attempts)
    tally["failed"] += told.failures
    try:
        if told.retry_in is not None and told.retry_in < _SWEEP_SECONDS:
            queue.wake(services.settings, told.retry_in)
    except Exception as error:  # noqa: BLE001
        log_failure("could not set a timer for the news of chains", error)
        tally["failed"] += 1
    return told


def _record(services: Services, actor: Actor, attempts: Sequence[chain_job.Attempt], tally: Counter[str]) -> None:
    """Last of all, so that a database which hangs delays no message. A broken chain is left as it was found."""
    try:
        for chain_id, destination, message, outcome, chain_is_broken in attempts:
            if chain_is_broken and not outcome.error:
                health.record_success(services.database.connection(), destination.address.id)
            else:
                deliveries.record(services.database.connection(), actor, chain_id, destination, message, outcome)
    except Exception as error:  # noqa: BLE001
        log_failure("could not record what was told of chains", error)
        services.database.close()
        tally["failed"] += 1


def _slug_if_known(services: Services, domain_id: UUID) -> str | None:
    try:
        return domains.slugs(services.database.connection(), [domain_id]).get(domain_id)
    except Exception:  # noqa: BLE001
        return None


def _note_canaries(services: Services, event_ids: set[UUID], tally: Counter[str]) -> None:
    try:
        for event_id in event_ids:
            inbox.note_event(services.audience.bucket, event_id)
    except Exception as error:  # noqa: BLE001
        log_failure("could not note a canary's event", error)
        tally["failed"] += 1


def _read_records(records: Sequence[Mapping[str, Any]]) -> tuple[dict[str, chain_news.Event], set[UUID], list[str]]:
    """The news of chains by message id, the canaries' event ids, and the messages left for the dead-letter queue."""
    news, canary_ids, unreadable = {}, set(), []
    for record in records:
        try:
            body = json.loads(record["body"])
            if body.get("detail-type") in chain_news.EVENT_TYPES:
                if event := chain_news.Event.parse(body):
                    news[record["messageId"]] = event
            elif body.get("detail-type") == ALERT and body.get("detail", {}).get("canary"):
                canary_ids.add(UUID(body["detail"]["event_id"]))
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            log_failure("could not read a message from the queue", error)
            unreadable.append(record["messageId"])
    return news, canary_ids, unreadable


def _store_console_url(job: DomainJob, audience: Audience, api_url: str | None) -> None:
    try:
        if api_url:
            audience.learn_api_url(api_url)
    except Exception as error:  # noqa: BLE001
        log_failure("could not store the console's address", error)
        job.tally["failed"] += 1

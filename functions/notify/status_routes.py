"""/v1/notification-status, from which a responder learns that the pager is broken."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from typing import Any
from uuid import UUID

from psycopg.errors import DataError, QueryCanceled

from tamperline.access import policy
from tamperline.access.model import PLATFORM
from tamperline.api.destinations import NotificationStatus, NotificationStatusList, NotificationStatusQuery
from tamperline.api.operations import Operation, Success
from tamperline.db.connection import snapshot
from tamperline.fleet import domains
from tamperline.notifications.destinations import health
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.store import UnreadableDestinations
from tamperline.notifications.owing import backlog
from tamperline.packages.sources import store as sources
from tamperline.web.operator import Call, requires
from tamperline.web.paging import Pager
from tamperline.web.response import Response

from .services import Services

_THREADS = 10  # as many as the client keeps connections


@Operation(
    "notifications",
    "ListNotificationStatus",
    "Tell for each Domain whether its messages get through",
    query=NotificationStatusQuery,
    answers={
        200: Success(
            NotificationStatusList,
            "A page of at most 50 Domains, whose violations the caller may see or that they manage.",
        )
    },
)
@requires(policy.SEE_DELIVERY)
def list_status(call: Call, services: Services) -> Response:
    with call.recording_refusals("notification_status.list", PLATFORM):
        pager = Pager(call, "notification-status", NotificationStatusQuery)
    asked = pager.query.domain_id
    visible = call.permissions.domains(call.rule, [asked] if asked else domains.watched_ids(call.db)).certain()
    items = pager.read_together(
        partial(domains.page, call.db, visible, pager.after),
        position=lambda last: last.id,
        show=partial(_show, call, services),
    )
    return Response(200, NotificationStatusList(items=items, next_cursor=pager.next_cursor))


def _show(call: Call, services: Services, page: Sequence[domains.Domain]) -> Iterator[NotificationStatus]:
    """A Domain whose destinations or backlog cannot be read says so, and spoils no other's row."""
    with ThreadPoolExecutor(_THREADS) as threads:
        reading = [threads.submit(services.destinations.read, row.id) for row in page]
    for row, stored in zip(page, reading, strict=True):
        try:
            counts = _counts(call, services, row.id, [each.address for each in stored.result().enabled])
        except UnreadableDestinations as error:
            counts = _counts(call, services, row.id, []) | {"problem": f"{error}; no message can be sent"}
        except (QueryCanceled, DataError):
            problem = "what its destinations are owed could not be worked out"
            counts = _counts(call, services, row.id, []) | {"lagging": True, "problem": problem}
        total, failing = sources.counts(call.db, row.id)
        yield NotificationStatus(
            domain_id=row.id, domain_slug=row.slug, sources=total, failing_sources=failing, **counts
        )


def _counts(call: Call, services: Services, domain_id: UUID, enabled: list[Destination]) -> dict[str, Any]:
    healths, backlogs = [], []
    if enabled:
        healths = list(health.of(call.db, [each.id for each in enabled]).values())
        delay = timedelta(seconds=services.settings.notify_delay_seconds)
        with snapshot(call.db):
            backlogs = backlog.read(call.db, call.actor.pepper, domain_id, enabled, delay)
    lag = max((each.lag for each in backlogs), default=timedelta())
    return {
        "destinations": len(enabled),
        "failing": sum(each.state in ("failing", "stopped") for each in healths),
        "waiting": sum(len(each.messages) for each in backlogs),
        "lost": sum(each.lost for each in healths),
        "lag_seconds": int(lag.total_seconds()),
        "lagging": lag > backlog.LAGGING,
    }

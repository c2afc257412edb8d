"""Sending one message to one destination, and what its answer means."""

import re
from datetime import UTC, timedelta
from email.utils import parsedate_to_datetime

from tamperline.notifications.destination_types.destination_type import DestinationType
from tamperline.notifications.destination_types.registry import TYPES
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.message import Message
from tamperline.notifications.sending.post import Answer, post
from tamperline.outbound.request import NoAnswer
from tamperline.times import countdown, now

DEADLINE_SECONDS = 8.0  # for all requests of one message
MAX_RETRY_AFTER = 3600.0
RETRY_FORMER_FOR = timedelta(days=30)  # after its replacement


def is_meant_for(destination: Destination, message: Message) -> bool:
    """Only a pager needs to hear that other messages have replaced an incident. A former address hears nothing new."""
    if destination.is_former and message.state == "open":
        return False
    return message.news != "superseded" or TYPES[destination.type].keeps_incidents


def send(destination: Destination, message: Message, *, allow_loopback: bool) -> Outcome:
    """Never raises, logs or measures, so that any thread may call it."""
    if not is_meant_for(destination, message):
        return Outcome()
    outcome = _attempt(destination, message, allow_loopback=allow_loopback)
    gives_up = destination.is_former and (outcome.stops or now() - destination.updated_at > RETRY_FORMER_FOR)
    return Outcome() if gives_up else outcome


def _attempt(destination: Destination, message: Message, *, allow_loopback: bool) -> Outcome:
    try:
        type_ = TYPES[destination.type]
        requests = type_.requests(destination, message)
    except Exception as error:  # noqa: BLE001
        return Outcome(f"the message could not be formatted ({type(error).__name__})", refuses_content=True)
    seconds_left = countdown(DEADLINE_SECONDS)
    try:
        for body, headers in requests:
            answer = post(destination.url, body, headers, seconds_left=seconds_left, allow_loopback=allow_loopback)
            if not 200 <= answer.status < 300:
                return _refused(type_, answer)
    except NoAnswer as error:
        return Outcome(str(error))
    except Exception as error:  # noqa: BLE001
        return Outcome(f"the request could not be made ({type(error).__name__})")
    return Outcome()


def _refused(type_: DestinationType, answer: Answer) -> Outcome:
    status = answer.status
    return Outcome(
        f"HTTP {status}, a redirect, which is not followed" if 300 <= status < 400 else f"HTTP {status}",
        _seconds((answer.retry_after or "").strip()),
        stops=status in type_.gone_statuses,
        refuses_content=status in type_.content_refused_statuses,
    )


def _seconds(retry_after: str) -> float | None:
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", retry_after):
        return min(float(retry_after), MAX_RETRY_AFTER)
    try:
        until = parsedate_to_datetime(retry_after)
        seconds = (until.replace(tzinfo=until.tzinfo or UTC) - now()).total_seconds()
    except (ValueError, OverflowError):
        return None
    return min(max(seconds, 0.0), MAX_RETRY_AFTER)

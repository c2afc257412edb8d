"""Telling whoever triages that the messages about it do not get through."""

from collections.abc import Iterable, Set
from contextlib import suppress

from tamperline.times import format_duration
from tamperline_client import Client, TamperlineError, models
from tamperline_terminal.output import counted, warn


def in_words(status: models.NotificationStatus) -> str | None:
    """None if all is well."""
    if "problem" in status:  # the counts then say nothing
        return f"{status['domain_slug']} has a problem: {status['problem']}"
    troubles = []
    if status["failing"]:
        failing = f"{status['failing']} of {counted(status['destinations'], 'destination', 'destinations')}"
        troubles.append(f"has {failing} failing, and {counted(status['waiting'], 'message waits', 'messages wait')}")
    if status.get("lagging"):
        troubles.append(f"is lagging: something has been due for {format_duration(status['lag_seconds'])}")
    return f"{status['domain_slug']} {'; it '.join(troubles)}" if troubles else None


def advice(statuses: Iterable[models.NotificationStatus]) -> str:
    """A lag alone is not the fault of a destination."""
    if any(each["failing"] or "problem" in each for each in statuses):
        return "an admin can see why with `tamperline destinations list`"
    return "the notify function's log may say why"


def warn_of(api: Client, domain_ids: Set[str]) -> None:
    """Best effort: no failure here is the command's."""
    if not domain_ids:
        return
    with suppress(TamperlineError):
        for status in api.notification_status(domain_id=min(domain_ids) if len(domain_ids) == 1 else None):
            if status["domain_id"] in domain_ids and (trouble := in_words(status)):
                warn(f"{trouble}; {advice([status])}")

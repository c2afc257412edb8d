"""Telling whoever triages that the messages about it do not get through."""

from collections.abc import Set
from contextlib import suppress

from tamperline_cli.output import counted, warn
from tamperline_client import Client, TamperlineError, models


def in_words(status: models.NotificationStatus) -> str:
    failing = f"{status['failing']} of {counted(status['destinations'], 'destination', 'destinations')}"
    waiting = counted(status["waiting"], "message waits", "messages wait")
    return f"{status['domain_slug']} has {failing} failing, and {waiting}"


def warn_of(api: Client, domain_ids: Set[str]) -> None:
    """Best effort: an older service cannot tell, and no failure here is the command's."""
    if not domain_ids:
        return
    with suppress(TamperlineError):
        for status in api.notification_status(domain_id=min(domain_ids) if len(domain_ids) == 1 else None):
            if status["failing"] and status["domain_id"] in domain_ids:
                warn(f"{in_words(status)}; its admin can see why with `tamperline destinations list`")

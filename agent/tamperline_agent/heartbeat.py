"""Telling the service that this host is still scanned. Whatever becomes of that, the scan goes on."""

import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from tamperline import VERSION
from tamperline_client import ApiError, Client
from tamperline_terminal import durations
from tamperline_terminal.decoding import read_json
from tamperline_terminal.output import warn

_SHORTEST, _LONGEST = 10, 31 * 86400
_SILENT_AFTER = 15 * 60  # when a heartbeat names no interval


class Heartbeat(StrEnum):
    SENT = "sent"
    KEY_REFUSED = "key_refused"
    UNDELIVERED = "undelivered"


def interval_seconds(option: str | None) -> int | None:
    return durations.seconds("--interval", option, least=_SHORTEST, most=_LONGEST) if option else None


def send(api: Client, interval: int | None, baseline: Path) -> tuple[Heartbeat, int | None]:
    """Its fate, and the version of the Domain's policy if there is an answer.

    It warns of what goes wrong, and raises nothing for it. Without an interval, it names the last one again.
    """
    note = _note_beside(baseline)
    noted = _noted_interval(note)
    interval = interval or noted
    try:
        receipt = api.heartbeat(interval_seconds=interval, version=VERSION)
    except ApiError as failure:
        if failure.status == 401:
            warn(key_refused(failure))
            return Heartbeat.KEY_REFUSED, None
        warn(f"the heartbeat was not delivered: {failure}")
        return Heartbeat.UNDELIVERED, None
    if not interval or interval != noted:  # a write beside the baseline wakes a watch
        _note_and_advise(note, interval)
    return Heartbeat.SENT, receipt.get("policy_version", 0)


class Pulse:
    """For a scan that has to wait, so that its host does not count as silent meanwhile."""

    def __init__(self, api: Client, interval: int | None, baseline: Path) -> None:
        self._api, self.interval = api, interval or _noted_interval(_note_beside(baseline))
        self._due_at = time.monotonic()

    def beat_if_due(self) -> None:
        if time.monotonic() >= self._due_at:
            with suppress(ApiError):  # the one at the start of the scan has said why
                self._api.heartbeat(interval_seconds=self.interval, version=VERSION)
            self._due_at = time.monotonic() + (self.interval or _SILENT_AFTER / 3)


def key_refused(refusal: ApiError) -> str:
    return (
        f"this host's key no longer works, so nothing that it finds is reported: {refusal}; "
        "an admin can see why with `tamperline nodes show`, and issue a new one with `tamperline nodes key`"
    )


def _note_beside(baseline: Path) -> Path:
    return baseline.with_name(f".{baseline.name}.heartbeat")


def _noted_interval(note: Path) -> int | None:
    with suppress(OSError, ValueError, TypeError):
        seconds = int(read_json(note))
        return seconds if _SHORTEST <= seconds <= _LONGEST else None
    return None


def _note_and_advise(note: Path, interval: int | None) -> None:
    """The note holds the last heartbeat's interval, and without one is as old as that heartbeat."""
    advice = "without --interval, this host counts as silent 15 minutes after each scan"
    with suppress(OSError):
        minutes = (time.time() - note.stat().st_mtime) / 60
        if not interval and minutes * 60 > _SILENT_AFTER:
            warn(f"the last heartbeat was {minutes:.0f} minutes ago; {advice}, so pass one, such as --interval 1h")
    with suppress(OSError):
        note.write_text(str(interval or ""))

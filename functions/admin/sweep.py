"""What the admin function does each minute: watch the fleet, and carry grants to the authorizer."""

from collections.abc import Mapping
from typing import Any

from tamperline.access import sync
from tamperline.chain.actor import WATCH, Actor
from tamperline.chain.pepper import load_pepper
from tamperline.fleet import canary_key, outages, silence
from tamperline.ids import uuid7
from tamperline.telemetry import log_failure, measure
from tamperline.times import Clock

from .services import Services

_SECONDS_FOR_GRANTS = 12


def sweep(services: Services, event: Mapping[str, Any], seconds_left: Clock) -> dict[str, Any]:
    """Neither part can keep the other from running. The schedule passes the API's own address as `api_url`."""
    try:
        _watch_fleet(services, event.get("api_url"), lambda: seconds_left() - _SECONDS_FOR_GRANTS)
    finally:
        pending = _carry_grants(services, seconds_left)
    return {"pending": pending}


def _watch_fleet(services: Services, api_url: str | None, seconds_left: Clock) -> None:
    is_listening = not api_url or outages.heartbeats_get_through(api_url)
    db = services.database.connection()
    if not is_listening:
        outages.interrupt(db)
    takes_records = is_listening and (not api_url or outages.records_get_through(db, api_url))
    was_unbroken = is_listening and outages.close_period(db, records_get_through=takes_records)
    actor = Actor(WATCH, str(uuid7()), load_pepper(services.pepper_secret))
    tally = silence.sweep(db, actor, seconds_left)
    measure("NodesGoneSilent", tally.announced["node_silent"])
    measure("FleetWatched", int(was_unbroken and not tally.failed_domains))
    try:
        canary_key.revoke_if_overdue(db, actor)
    except Exception as error:  # noqa: BLE001
        log_failure("could not revoke the canary's key", error)
    services.announce_commits()  # now, since the authorizer may take long


def _carry_grants(services: Services, seconds_left: Clock) -> int:
    db = services.database.connection()
    try:
        sync.reconcile(db, services.authorizer, load_pepper(services.pepper_secret), seconds_left)
    finally:
        measure("GrantsPending", pending := sync.pending(db))
    return pending

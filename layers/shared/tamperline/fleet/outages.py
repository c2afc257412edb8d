"""Telling our own outages from a node's silence.

Only time in which heartbeats could get through counts against a node. Each sweep vouches for the time since the one
before it, unless that is too long ago or a heartbeat has failed. Then that time is recorded as a gap.
Scan records go to another function. While only that one is down, the gap counts for scans alone.
"""

import secrets
import uuid
from datetime import timedelta

import urllib3

from tamperline.db.connection import Connection, one
from tamperline.fleet import heartbeats
from tamperline.fleet.keys import SECRET_BYTES, NodeKey
from tamperline.telemetry import log_failure, logger

MAX_BETWEEN_SWEEPS = timedelta(seconds=100)  # they run each minute, so one was missed
_KEEP_GAPS = timedelta(seconds=2 * heartbeats.MISSED_INTERVALS * heartbeats.MAX_INTERVAL_SECONDS)


def heartbeats_get_through(api_url: str) -> bool:
    return _probe(api_url, "heartbeat", "heartbeats")


def records_get_through(db: Connection, api_url: str) -> bool:
    """It is tried only while a record is awaited."""
    is_awaited = db.execute("SELECT FROM plexsphere.node_heartbeat WHERE watch = 'on' AND scans <> 'overdue' LIMIT 1")
    return not is_awaited.rowcount or _probe(api_url, "scans", "scan records")


def _probe(api_url: str, route: str, what: str) -> bool:
    """Call as a host would, with a made-up key. To refuse it, the gateway, function and database must all work."""
    key = NodeKey(uuid.uuid4(), secrets.token_bytes(SECRET_BYTES))
    url, headers = f"{api_url}/v1/nodes/{key.node_id}/{route}", {"authorization": f"Bearer {key.token('probe')}"}
    try:
        with urllib3.PoolManager(timeout=urllib3.Timeout(total=8), retries=False) as http:
            status = http.request("POST", url, headers=headers, redirect=False).status
    except urllib3.exceptions.HTTPError as error:
        log_failure(f"{what} do not get through", error)
        return False
    if status != 401:
        logger.error(f"{what} do not get through", status=status)
    return status == 401


def close_period(db: Connection, *, records_get_through: bool) -> bool:
    """Call while heartbeats get through. Tells whether they and records did so all the time since the last call."""
    with db.transaction():
        since, interrupted = one(db.execute("SELECT checked_at, interrupted FROM plexsphere.fleet_watch FOR UPDATE"))
        query = "UPDATE plexsphere.fleet_watch SET checked_at = clock_timestamp(), interrupted = false RETURNING *"
        until, _ = one(db.execute(query))
        is_unbroken = not interrupted and until - since <= MAX_BETWEEN_SWEEPS
        if is_unbroken and records_get_through:
            return True
        db.execute("INSERT INTO plexsphere.fleet_watch_gap VALUES (%s, %s, %s)", (since, until, is_unbroken))
        db.execute("DELETE FROM plexsphere.fleet_watch_gap WHERE ended_at < %s", (until - _KEEP_GAPS,))
    return False


def interrupt(db: Connection) -> None:
    """Say that heartbeats may have been lost since the last sweep."""
    db.execute("UPDATE plexsphere.fleet_watch SET interrupted = true")

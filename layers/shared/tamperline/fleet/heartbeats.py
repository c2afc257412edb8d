"""Taking a node's heartbeat, and how long a node may go without one, or without a scan."""

from datetime import datetime
from typing import NamedTuple

from tamperline.db.connection import Connection, one
from tamperline.fleet.keys import NodeKey

MIN_INTERVAL_SECONDS = 10
MAX_INTERVAL_SECONDS = 31 * 86400
MISSED_INTERVALS = 3
SILENT_WITHOUT_INTERVAL_SECONDS = 15 * 60
SCAN_SECONDS = 30 * 60  # that one scan may take, with its wait for the package manager
_SCANS_WITHOUT_INTERVAL_SECONDS = 86400
_LIVE_GRACE_SECONDS = 3 * 3600

_RECORD = "SELECT * FROM plexsphere.record_heartbeat(%s, %b, %s::integer, %s::integer, %s, %s, %s::integer)"


class Heartbeat(NamedTuple):
    interval_seconds: int | None
    agent_version: str | None

    @property
    def allowed_seconds(self) -> int:
        """How long the node may now stay quiet."""
        return MISSED_INTERVALS * self.interval_seconds if self.interval_seconds else SILENT_WITHOUT_INTERVAL_SECONDS


class Accepted(NamedTuple):
    at: datetime
    policy_version: int | None


def seconds_to_next_record(interval_seconds: int | None, *, is_live: bool) -> int:
    """How long a node that scans at this interval may go without a scan record. A live one retries by itself."""
    interval = interval_seconds or _SCANS_WITHOUT_INTERVAL_SECONDS
    return (interval + _LIVE_GRACE_SECONDS if is_live else MISSED_INTERVALS * interval) + SCAN_SECONDS


def record(db: Connection, key: NodeKey, heartbeat: Heartbeat | None, *, after_failure: bool) -> Accepted | None:
    """One round trip. None unless the key is live. Without a `heartbeat`, only the key is checked."""
    values = (heartbeat.allowed_seconds, *heartbeat) if heartbeat else (None, None, None)
    at, policy_version = one(db.execute(_RECORD, (key.id, key.secret_hash(), *values, after_failure, SCAN_SECONDS)))
    return Accepted(at, policy_version) if at else None

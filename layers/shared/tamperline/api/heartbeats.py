"""A node's heartbeat. Only its version and its interval are kept."""

import base64
from typing import Annotated, Any, Literal

from tamperline.api.answers import Answer, Time
from tamperline.api.bodies import Body, storable_up_to
from tamperline.api.schema import BASE64_OF_32_BYTES, Checked
from tamperline.fleet.heartbeats import MAX_INTERVAL_SECONDS, MIN_INTERVAL_SECONDS
from tamperline.times import looks_like_time

MAX_VERSION = 128


def _clock(text: str) -> str:
    """Only its form matters. A host whose clock is wrong is alive all the same."""
    if text and not looks_like_time(text):
        raise ValueError("must be an RFC 3339 time, such as 2026-01-31T12:00:00Z")
    return text


def _checksum(text: str) -> str:
    try:
        if not text or len(base64.b64decode(text, validate=True)) == 32:
            return text
    except ValueError:
        pass
    raise ValueError("must be the digest's 32 raw bytes in base64, not hex")


def _interval(seconds: int) -> int:
    if not MIN_INTERVAL_SECONDS <= seconds <= MAX_INTERVAL_SECONDS:
        raise ValueError(f"must be from {MIN_INTERVAL_SECONDS} to {MAX_INTERVAL_SECONDS}")
    return seconds


Interval = Annotated[int, Checked(_interval, minimum=MIN_INTERVAL_SECONDS, maximum=MAX_INTERVAL_SECONDS)]


class HeartbeatRequest(Body):
    """Null and the empty string count as absent."""

    may_be_absent = True

    client_now: Annotated[str, Checked(_clock)] | None = None
    """RFC 3339. It may be wrong."""
    binary_checksum: Annotated[str, Checked(_checksum, pattern=f"^({BASE64_OF_32_BYTES})?$")] | None = None
    binary_version: Annotated[str, storable_up_to(MAX_VERSION)] | None = None
    nat_summary: dict[str, Any] | None = None
    interval_seconds: Interval | None = None


class HeartbeatReceipt(Answer):
    accepted_at: Time
    # True would make plexd start work that we do not serve.
    reconcile: Literal[False]
    rotate_keys: Literal[False]
    policy_version: int | None = None
    """Of the Domain's policy, if it has one. Only a hint that it is time to fetch it."""

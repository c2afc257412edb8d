"""The doctor's Domain has a built-in destination, the inbox. It alone hears of canaries, and stores their messages.

Up to the last request a canary goes the way of any message. What reached the function and the inbox is noted in the
bucket, where `tamperline doctor` asks for it.
"""

from datetime import datetime
from typing import NamedTuple
from urllib.parse import quote
from uuid import UUID

from tamperline import aws
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet import canary
from tamperline.ids import RESERVED_DOMAIN
from tamperline.notifications.canaries.resolution import INBOX_ID, SELECT_CANARIES
from tamperline.notifications.destination_types.registry import TYPES
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.message import Message
from tamperline.times import format_time, now
from tamperline.violations.lifecycle import StoredViolation
from tamperline.violations.urgency import Group

INBOX = Destination(id=INBOX_ID, name="canaries", type="slack", url="")
_PREFIX = "told/canaries"  # the bucket forgets `told/` after a week


class Trace(NamedTuple):
    event_id: UUID
    event_received_at: datetime | None
    message_made_at: datetime | None


def note_event(bucket: str, event_id: UUID) -> None:
    """Only for an event that came through the queue. The schedule makes the message too, which proves no rule."""
    aws.client("s3").put_object(Bucket=bucket, Key=_key("event", event_id), Body=format_time(now()).encode())


def take_message(bucket: str, message: Message) -> Outcome:
    """What the inbox does in place of a request. As `sender.send`, it never raises."""
    try:
        if message.state == "open":
            (request,) = TYPES[INBOX.type].requests(INBOX, message)
            aws.client("s3").put_object(Bucket=bucket, Key=_key("message", message.key), Body=request.body)
    except Exception as error:  # noqa: BLE001
        return Outcome(f"the canary's message could not be stored ({type(error).__name__})")
    return Outcome()


def is_canary(group: Group | None) -> bool:
    return group is not None and (group.domain_id, group.artifact_id) == (RESERVED_DOMAIN, canary.ARTIFACT_ID)


def trace(db: Connection, bucket: str, violation_id: UUID) -> Trace:
    row = db.execute(f"{SELECT_CANARIES} AND id = %s", (violation_id,)).fetchone()
    if row is None:
        raise Refusal("integrity_violation_not_found", f"there is no canary {violation_id}")
    found = StoredViolation(*row)
    event, message = _key("event", found.batch_id), _key("message", found.group_id)
    return Trace(found.batch_id, _noted_at(bucket, event), _noted_at(bucket, message))


def _key(what: str, id_: object) -> str:
    return f"{_PREFIX}/{what}/{quote(str(id_), safe='')}"


def _noted_at(bucket: str, key: str) -> datetime | None:
    s3 = aws.client("s3")
    try:
        found = s3.get_object(Bucket=bucket, Key=key)
    except s3.exceptions.NoSuchKey:
        return None
    found["Body"].close()
    at: datetime = found["LastModified"]
    return at

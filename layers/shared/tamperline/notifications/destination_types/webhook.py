"""A message as Standard Webhooks has it: our JSON or an OCSF finding, signed."""

import base64
import hmac
import json
import secrets
from collections.abc import Iterator

from tamperline.notifications.destination_types.destination_type import DestinationType, Request
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.formats.ocsf_finding import finding
from tamperline.notifications.message import Message
from tamperline.times import now

MAX_BYTES = 20_000
_PREFIX = "whsec_"


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def _requests(destination: Destination, message: Message) -> list[Request]:
    body = _body(destination, message)
    return [Request(body, _signed_headers(destination, message, body))]


def _body(destination: Destination, message: Message) -> bytes:
    if destination.format == "ocsf":
        return next(body for body in map(_encode, _ever_shorter_findings(message)) if len(body) < MAX_BYTES)
    data = message.model_dump(mode="json", exclude_none=True)
    return _encode({"type": message.type, "timestamp": message.occurred_at, "data": data})


def _signed_headers(destination: Destination, message: Message, body: bytes) -> dict[str, str]:
    sent_at = now()
    timestamp = str(int(sent_at.timestamp()))
    signed = f"{message.id}.{timestamp}.".encode() + body
    keys = (base64.b64decode(each.removeprefix(_PREFIX)) for each in destination.signing_secrets(sent_at))
    signatures = (f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}" for key in keys)
    return {"webhook-id": message.id, "webhook-timestamp": timestamp, "webhook-signature": " ".join(signatures)}


def _ever_shorter_findings(message: Message) -> Iterator[dict[str, object]]:
    """OCSF takes more room than our JSON. What the finding says twice goes first, and the last groups go last."""
    yield finding(message)
    for listed in range(max(len(message.groups), len(message.nodes)), -1, -1):
        yield finding(message, brief=True, listed=listed)


def _encode(document: object) -> bytes:
    return json.dumps(document, ensure_ascii=False, separators=(",", ":")).encode()


TYPE = DestinationType(requests=_requests, defaults={"format": "tamperline"}, new_secret=new_secret)

"""A message as events of PagerDuty's Events API v2."""

import json
from hashlib import sha256

from tamperline.notifications.destination_types.destination_type import DestinationType, Request
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.formats import phrases, wording
from tamperline.notifications.message import Message, shortened

_MAX_SUMMARY = 1024
_MAX_DEDUP_KEY = 255


def _requests(destination: Destination, message: Message) -> list[Request]:
    """Sending them all again leaves the incident in the same state."""
    event = {"routing_key": destination.routing_key, "dedup_key": _dedup_key(message)}
    events = (
        event | {"event_action": action} | (_alert(message) if action == "trigger" else {})
        for action in _actions(message)
    )
    return [Request(json.dumps(each).encode()) for each in events]


def _actions(message: Message) -> list[str]:
    if message.topic == "test":
        return ["trigger", "resolve"]
    if message.state == "resolved" or message.news == "superseded":
        return ["resolve"]
    if message.state == "acknowledged":
        return ["acknowledge"]
    # A trigger under an open key is only logged, so the incident must be closed to alert anyone again.
    is_only_a_note = message.news == "remaining" and not message.urgent
    is_closed = message.previous_state in (None, "resolved") and not message.is_retry
    return ["trigger"] if is_closed or is_only_a_note else ["resolve", "trigger"]


def _dedup_key(message: Message) -> str:
    """Two Domains may share a service."""
    key = f"tamperline:{message.domain.id if message.domain else 'platform'}:{message.key}"
    return key if len(key) <= _MAX_DEDUP_KEY else f"tamperline:{sha256(key.encode()).hexdigest()}"


def _alert(message: Message) -> dict[str, object]:
    nodes = message.groups[0].nodes if message.groups else message.named_nodes
    payload = {
        "summary": shortened(wording.headline(message), _MAX_SUMMARY),
        "source": phrases.host(nodes[0]) if nodes else "tamperline",
        "severity": wording.severity(message),
        "timestamp": message.occurred_at,
        "group": message.domain.slug if message.domain else "platform",
        "class": message.type,
        "custom_details": {"details": "\n\n".join(wording.paragraphs(message))},
    }
    links = {"links": [{"href": message.url, "text": "Open in the console"}]} if message.url else {}
    return {"payload": payload, "client": "tamperline", **links}


TYPE = DestinationType(
    requests=_requests,
    defaults={"url": "https://events.pagerduty.com/v2/enqueue"},
    credentials=("routing_key",),
    keeps_incidents=True,
)

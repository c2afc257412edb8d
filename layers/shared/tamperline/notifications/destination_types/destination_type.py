"""All that differs between types of destination. No other code asks for a type's name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.message import Message


class Request(NamedTuple):
    """One POST of JSON to the destination's URL."""

    body: bytes
    headers: Mapping[str, str] = {}


@dataclass(frozen=True, kw_only=True)
class DestinationType:
    """The defaults fit a chat that takes JSON at a secret URL."""

    requests: Callable[[Destination, Message], list[Request]]  # for one message, to be sent in this order

    # Its settings, by their names in `Destination`. Every type also has `name`, `url` and `enabled`.
    defaults: Mapping[str, str] = field(default_factory=dict)  # for those that a new destination need not be given
    credentials: tuple[str, ...] = ()  # go to the URL in each request, so a new URL needs them again
    new_secret: Callable[[], str] | None = None  # if its requests are signed

    # What its answers mean. Any other that is not 2xx is a failure, after which the message is sent again.
    gone_statuses: tuple[int, ...] = (410,)
    content_refused_statuses: tuple[int, ...] = (400, 403, 406, 413, 422)

    # It holds an incident open under each message's key, until it is told to close it. So it hears of superseded
    # incidents, an open one is closed to alert again, and a former address still hears how its incidents end.
    keeps_incidents: bool = False

    @property
    def settings(self) -> set[str]:
        return {"name", "url", "enabled", *self.defaults, *self.credentials}

    @property
    def required_settings(self) -> list[str]:
        return [name for name in ("url", *self.credentials) if name not in self.defaults]

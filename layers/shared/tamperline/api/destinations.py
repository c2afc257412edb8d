"""Destinations as their managers send and see them, and whether messages get through."""

import re
from typing import Annotated, Any

from pydantic import Field

from tamperline.api.answers import Answer, Time, Uuid
from tamperline.api.bodies import Body
from tamperline.api.queries import IdParameter, PageQuery
from tamperline.api.schema import Checked, Documented, one_of
from tamperline.errors import Refusal
from tamperline.ids import parse_uuid
from tamperline.notifications.destination_types.registry import TypeName
from tamperline.notifications.destinations.destination import WebhookFormat
from tamperline.outbound import guard

MAX_NAME = 63
_DAY = 86_400
_ROUTING_KEY = "^[!-~]{1,255}$"
DestinationType = Annotated[TypeName, Documented(title="DestinationType")]


def _name(text: str) -> str:
    if not 1 <= len(text) <= MAX_NAME or not text.isprintable() or text != text.strip():
        raise ValueError(f"must be 1 to {MAX_NAME} printable characters, with no space at either end")
    if parse_uuid(text):
        raise ValueError("must not look like a UUID, since a destination may be named by either")
    return text


def _routing_key(text: str) -> str:
    if not re.fullmatch(_ROUTING_KEY, text):
        raise ValueError("must be 1 to 255 ASCII characters, without spaces or line breaks")
    return text


class _DestinationFields(Body):
    name: Annotated[str, Checked(_name, minLength=1, maxLength=MAX_NAME)] | None = None
    """Unique in the Domain. The default is the type."""
    url: Annotated[str, Documented(maxLength=guard.MAX_URL)] | None = Field(default=None, repr=False)
    """HTTPS, to a public address. Only pagerduty has a default."""
    routing_key: Annotated[str, Checked(_routing_key, pattern=_ROUTING_KEY)] | None = Field(default=None, repr=False)
    """Only for pagerduty, which needs it."""
    format: WebhookFormat | None = None
    """Only for a webhook. The default is tamperline."""

    def checked(self, *, allow_loopback: bool) -> dict[str, Any]:
        """The fields that were given, but for the type."""
        try:
            if self.url is not None:
                guard.check_url(self.url, guard.Reach(loopback=allow_loopback))
        except guard.Forbidden as error:
            raise Refusal("invalid_destination_url", f"url {error}") from None
        return self.model_dump(exclude_none=True, exclude={"type"})


class DestinationRequest(_DestinationFields):
    type: DestinationType


class DestinationUpdateRequest(_DestinationFields):
    """At least one field. What is left out stays as it is. A new url for pagerduty needs the routing_key beside it."""

    enabled: bool | None = None


class DestinationRotateRequest(Body):
    may_be_absent = True

    keep_previous_seconds: int = Field(default=_DAY, ge=0, le=7 * _DAY)
    """For how long messages are also signed with the previous secret."""


class Destination(Answer):
    """It never holds the URL or the routing key."""

    id: Uuid
    domain_id: Uuid | None = None
    """Absent for the platform's."""
    name: str
    type: DestinationType
    format: WebhookFormat | None = None
    enabled: bool
    created_at: Time
    updated_at: Time
    state: Annotated[str, one_of(["unused", "ok", "failing", "stopped"])]
    waiting: int
    """Messages that it has not yet taken."""
    lost: int
    """Messages that it refused, and took only without paths and names."""
    failing_since: Time | None = None
    last_error: str | None = None
    last_error_at: Time | None = None
    last_success_at: Time | None = None
    secret: str | None = None
    """A webhook's, only when it is made or rotated."""


class DestinationList(Answer):
    items: list[Destination]


class DestinationTest(Answer):
    delivered: bool


class NotificationStatusQuery(PageQuery):
    max_limit = 50  # each Domain costs a read of the bucket

    domain_id: IdParameter | None = None


class NotificationStatus(Answer):
    domain_id: Uuid
    domain_slug: str
    destinations: int
    """How many are enabled. The other counts are of these."""
    failing: int
    """How many are failing or have stopped."""
    waiting: int
    lost: int
    lag_seconds: int | None = None
    """How long the oldest message has been due."""
    lagging: bool | None = None
    """That is over a minute."""
    sources: int | None = None
    """Its sources of signed packages."""
    failing_sources: int | None = None
    problem: str | None = None
    """Only if the Domain's destinations or what they are owed cannot be read."""


class NotificationStatusList(Answer):
    items: list[NotificationStatus]
    next_cursor: str | None = None


class Canary(Answer):
    event_id: Uuid
    event_received_at: Time | None = None
    """When its alert came through the queue."""
    message_made_at: Time | None = None
    """When its message was ready to be sent."""

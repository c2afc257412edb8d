"""Destinations as their managers see them, and what they send. No answer holds a URL or a routing key."""

import re
from typing import Annotated, Any
from uuid import UUID

from pydantic import AfterValidator, Field

from tamperline.errors import Refusal
from tamperline.ids import parse_uuid
from tamperline.notifications.destination_types.registry import TypeName
from tamperline.notifications.destinations import guard
from tamperline.notifications.destinations.destination import Destination, WebhookFormat
from tamperline.notifications.destinations.health import Health
from tamperline.web.body import Body
from tamperline.web.response import without_none

MAX_NAME = 63
_DAY = 86_400


def _name(text: str) -> str:
    if not 1 <= len(text) <= MAX_NAME or not text.isprintable() or text != text.strip():
        raise ValueError(f"must be 1 to {MAX_NAME} printable characters, with no space at either end")
    if parse_uuid(text):
        raise ValueError("must not look like a UUID, since a destination may be named by either")
    return text


def _routing_key(text: str) -> str:
    if not re.fullmatch(r"[!-~]{1,255}", text):
        raise ValueError("must be 1 to 255 ASCII characters, without spaces or line breaks")
    return text


class _Fields(Body):
    name: Annotated[str, AfterValidator(_name)] | None = None
    url: str | None = Field(default=None, repr=False)
    routing_key: Annotated[str, AfterValidator(_routing_key)] | None = Field(default=None, repr=False)
    format: WebhookFormat | None = None

    def checked(self, *, allow_loopback: bool) -> dict[str, Any]:
        """The fields that were given, but for the type."""
        try:
            if self.url is not None:
                guard.check_url(self.url, allow_loopback=allow_loopback)
        except guard.Forbidden as error:
            raise Refusal("invalid_destination_url", f"url {error}") from None
        return self.model_dump(exclude_none=True, exclude={"type"})


class DestinationRequest(_Fields):
    type: TypeName


class DestinationUpdateRequest(_Fields):
    enabled: bool | None = None


class DestinationRotateRequest(Body):
    keep_previous_seconds: int = Field(default=_DAY, ge=0, le=7 * _DAY)


def destination(stored: Destination, domain_id: UUID | None, health: Health) -> dict[str, object]:
    return without_none(
        id=stored.id,
        domain_id=domain_id,
        name=stored.name,
        type=stored.type,
        format=stored.format,
        enabled=stored.enabled,
        created_at=stored.created_at,
        updated_at=stored.updated_at,
        **health._asdict(),
    )

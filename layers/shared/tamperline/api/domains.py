"""Domains."""

from typing import Annotated

from tamperline.api.answers import Answer, Time, Uuid
from tamperline.api.bodies import Body
from tamperline.api.schema import Checked
from tamperline.fleet.domains import check_slug


class DomainRequest(Body):
    slug: Annotated[str, Checked(check_slug, pattern="^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$")]


class Domain(Answer):
    id: Uuid
    slug: str
    created_at: Time
    permissions: list[str] | None = None
    """In lists: what the caller may do here, out of view_violations, decide_violations, audit and manage."""


class DomainList(Answer):
    items: list[Domain]
    next_cursor: str | None = None
    platform_permissions: list[str] | None = None
    """What the caller may do on the platform, out of read, audit and manage."""

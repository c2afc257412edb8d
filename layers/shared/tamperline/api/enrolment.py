"""Enrolment tokens, and a host's use of one."""

from typing import Annotated

from pydantic import Field

from tamperline.api.answers import Answer, Time, Uuid
from tamperline.api.bodies import Body, SentId, storable_up_to
from tamperline.api.nodes import Secret
from tamperline.api.queries import IdParameter, PageQuery
from tamperline.api.schema import Checked, one_of
from tamperline.fleet import enrolment_tokens
from tamperline.fleet.node_store import MAX_NAME
from tamperline.text import trimmed


def _plain(name: str) -> str:
    """A host that names itself may not pass for another by characters that nobody can see."""
    if not name or not name.isprintable() or name != trimmed(name):
        raise ValueError("must be printable, not empty, and without a space at either end")
    return name


class EnrolmentTokenRequest(Body):
    domain_id: SentId
    expires_in_seconds: Annotated[int, Field(ge=1, le=enrolment_tokens.MAX_SECONDS)]
    max_uses: Annotated[int, Field(ge=1, le=enrolment_tokens.MAX_USES)]
    project_id: SentId | None = None


class EnrolRequest(Body):
    """With a random secret of the host's own, the request is safe to repeat."""

    name: Annotated[str, Checked(_plain, minLength=1), storable_up_to(MAX_NAME)]
    secret: Secret | None = None


class EnrolmentTokenQuery(PageQuery):
    domain_id: IdParameter | None = None


class EnrolmentToken(Answer):
    id: Uuid
    domain_id: Uuid
    domain_slug: str
    project_id: Uuid
    created_at: Time
    expires_at: Time
    max_uses: int
    uses: int
    state: Annotated[str, one_of(["active", "expired", "used_up", "revoked"])]
    revoked_at: Time | None = None
    token: str | None = None
    """Only when it is made."""


class EnrolmentTokenList(Answer):
    items: list[EnrolmentToken]
    next_cursor: str | None = None


class Enrolment(Answer):
    node_id: Uuid
    domain_id: Uuid
    domain_slug: str
    name: str | None = None
    token: str
    """The node key."""

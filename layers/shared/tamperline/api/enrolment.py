"""Enrolment tokens, and a host's use of one."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tamperline.api.answers import Answer, Time, Uuid
from tamperline.api.bodies import Body, SentId, storable_up_to
from tamperline.api.nodes import Secret
from tamperline.api.queries import IdParameter, PageQuery
from tamperline.api.schema import Checked, one_of
from tamperline.fleet import enrolment_tokens
from tamperline.fleet.keys import NodeKey
from tamperline.fleet.node_store import MAX_NAME
from tamperline.fleet.short_lived import MAX_SECONDS, MIN_SECONDS
from tamperline.text import trimmed


def _plain(name: str) -> str:
    """A host that names itself may not pass for another by characters that nobody can see."""
    if not name or not name.isprintable() or name != trimmed(name):
        raise ValueError("must be printable, not empty, and without a space at either end")
    return name


def _node_key(text: str) -> str:
    if not NodeKey.parse(text):
        raise ValueError("must be a node key")
    return text


class EnrolmentTokenRequest(Body):
    domain_id: SentId
    expires_in_seconds: Annotated[int, Field(ge=1, le=enrolment_tokens.MAX_SECONDS)]
    max_uses: Annotated[int, Field(ge=1, le=enrolment_tokens.MAX_USES)]
    project_id: SentId | None = None
    short_lived: bool | None = None
    """Its hosts retire themselves at shutdown, or are retired after a time of silence. Nobody is told of that."""
    retire_after_seconds: Annotated[int, Field(ge=MIN_SECONDS, le=MAX_SECONDS)] | None = None
    """That time; three hours by default. Only with `short_lived`."""
    allows_succession: bool | None = None
    """A host may take the place of a silent node of its name, which is then retired."""

    @model_validator(mode="after")
    def _time_is_for_short_lived(self) -> Self:
        if self.retire_after_seconds and not self.short_lived:
            raise ValueError("must have short_lived, since it has retire_after_seconds")
        return self


class EnrolRequest(Body):
    """With a random secret of the host's own, the request is safe to repeat."""

    name: Annotated[str, Checked(_plain, minLength=1), storable_up_to(MAX_NAME)]
    secret: Secret | None = None
    former_key: Annotated[str, Checked(_node_key), storable_up_to(256)] | None = None
    """The key of the short-lived node that this host was, until it left or was swept."""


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
    retire_after_seconds: int | None = None
    """Its hosts are short-lived, and are retired after so long a silence."""
    allows_succession: bool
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
    retire_after_seconds: int | None = None
    """If the node is short-lived."""
    predecessor_id: Uuid | None = None
    """The node whose place it took."""
    token: str
    """The node key."""

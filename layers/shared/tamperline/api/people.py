"""People, and the roles that they are granted."""

from typing import Annotated

from pydantic import Field

from tamperline.access.identity import is_email
from tamperline.access.model import RELATIONS
from tamperline.api.answers import Answer, Time, Uuid
from tamperline.api.bodies import Body
from tamperline.api.profiles import Profile
from tamperline.api.queries import PageQuery, Query
from tamperline.api.schema import Checked, Documented, one_of

# `Grant.parse` checks these three together.
GrantObject = Annotated[str, Documented(examples=["group:soc"])]
Relation = Annotated[str, one_of(RELATIONS["domain"])]  # the platform and groups have no others
GrantSubject = Annotated[str, Documented(examples=["group:night-shift#member"])]


def _email(text: str) -> str:
    if not is_email(text):
        raise ValueError("is missing, or is not an e-mail address")
    return text


class PersonQuery(Query):
    email: Annotated[str, Checked(_email, required=True, maxLength=254)] = Field(default="", validate_default=True)


class NamedChain(Answer):
    chain_id: Uuid
    domain_slug: str | None = None
    """Absent for the platform's chain."""


class Person(Profile):
    identity_id: Uuid
    chains: list[NamedChain] | None = None
    """Those that hold side data of the person. Only in the answer of GetPerson."""
    chains_complete: bool | None = None
    """False if there may be more than the caller is told of."""


class PersonList(Answer):
    items: list[Person]


class Role(Answer):
    object: str
    relation: str
    domain_slug: str | None = None


class Identity(Profile):
    identity_id: Uuid
    expires_at: Time | None = None
    roles: list[Role] | None = None
    """Also those held through groups."""
    roles_complete: bool | None = None
    """Only ever false: there are more than 1,000."""


class GrantRequest(Body):
    object: GrantObject
    relation: Relation
    subject: GrantSubject
    """A person is user:<identity id>, or user:<e-mail> once they have signed in."""


class GrantQuery(PageQuery):
    # The handler parses these: the object before it asks for the permission, and the subject after.
    object: str | None = None
    subject: str | None = None


class Grant(Profile):
    object: GrantObject
    relation: Relation
    subject: GrantSubject
    pending: bool | None = None
    """Recorded, but not yet confirmed by SpiceDB."""
    forged: bool | None = None
    """Its row has no valid seal: tamperline did not make it, and it has no effect."""
    domain_slug: str | None = None


class GrantList(Answer):
    items: list[Grant]
    next_cursor: str | None = None

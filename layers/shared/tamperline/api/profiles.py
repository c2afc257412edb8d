"""How other subjects' answers name a person."""

from tamperline.api.answers import Answer, Hash, Uuid


class Profile(Answer):
    """What the person's token last said."""

    name: str | None = None
    email: str | None = None
    email_verified: bool | None = None
    """Whether the issuer vouches for the address."""


class AuditSubject(Profile):
    pseudonym: Hash
    identity_id_ref: Uuid | None = None
    type: str | None = None
    """Where it is known to be no person: service; or node or enrolment_token, which is then the entry's object."""

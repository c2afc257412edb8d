"""From an issuer's name for someone to ours."""

from uuid import NAMESPACE_URL, UUID, uuid5

from tamperline.ids import parse_uuid


def identity_id(issuer: str, subject: str) -> UUID:
    """The subject itself if it is a UUID. An issuer has no fragment, so `#` parts the two without ambiguity."""
    return parse_uuid(subject) or uuid5(NAMESPACE_URL, f"{issuer}#{subject}")

"""What people are shown in place of ids. Names are other people's text: `output` escapes them."""

from collections.abc import Mapping
from typing import Any

from tamperline.access.model import PLATFORM
from tamperline_client.tabular import hex_digest

PSEUDONYM_DIGITS = 12  # the fewest that the service looks a pseudonym up by


def person(fields: Mapping[str, Any]) -> str:
    """Such as `Alice Doe <alice@example.org>`; empty for someone of whom nothing is known.

    People choose their own names, so angle brackets are kept for an e-mail that the issuer vouches for.
    """
    name, email = (fields.get(each, "").replace("<", "(").replace(">", ")") for each in ("name", "email"))
    if email:
        email = f"<{email}>" if fields.get("email_verified") else f"(unverified: {email})"
    return f"{name} {email}".strip()


def verified_email(fields: Mapping[str, Any]) -> str | None:
    return fields.get("email") if fields.get("email_verified") else None


def place(object_: str, domain_slug: str | None) -> str:
    """What a role is held on."""
    return "the platform" if object_ == PLATFORM else domain_slug or object_


def with_hex_digests(row: Mapping[str, Any]) -> dict[str, Any]:
    return {name: hex_digest(value) if name.endswith("_checksum") else value for name, value in row.items()}

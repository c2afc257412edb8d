"""Who is acting, in which request."""

from dataclasses import dataclass

from tamperline.chain.pseudonyms import Pepper


@dataclass(frozen=True, slots=True, repr=False)
class Actor:
    subject: str  # `user:<identity id>`, `node:<id>` or `system:<job>`
    correlation_id: str
    pepper: Pepper
    ip: str | None = None
    user_agent: str | None = None

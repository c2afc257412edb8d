"""How the relay vouches for what it did with an event, so that nobody else can mark one as sent."""

import json
from hashlib import sha256
from typing import Literal
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper


def digest(event_type: str, detail: object) -> str:
    """The same before and after the detail has been through PostgreSQL's jsonb."""
    return sha256(json.dumps([event_type, detail], sort_keys=True).encode()).hexdigest()[:32]


def seal(pepper: Pepper, fate: Literal["published", "parked"], event_id: UUID, event_digest: str) -> bytes:
    return pepper.seal("event", fate, event_id, event_digest)

"""Putting events into the outbox."""

import json
from collections.abc import Mapping

from tamperline.db.connection import Connection

_INSERT = """
    INSERT INTO plexsphere.outbox_events (id, event_type, payload)
    SELECT (detail ->> 'event_id')::uuid, %s, detail FROM jsonb_array_elements(%s::jsonb) AS detail
"""


def enqueue(db: Connection, event_type: str, *details: Mapping[str, object]) -> None:
    """In the caller's transaction, so that an event exists exactly if its cause does. Each has an `event_id`."""
    db.execute(_INSERT, (event_type, json.dumps(details, default=str)))
    db.commits.has_events = True

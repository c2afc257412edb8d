"""Putting an event into the outbox."""

import json
from collections.abc import Mapping

from tamperline.db.connection import Connection


def enqueue(db: Connection, event_type: str, detail: Mapping[str, object]) -> None:
    """In the caller's transaction, so that the event exists exactly if its cause does. `detail` has an `event_id`."""
    db.execute(
        "INSERT INTO plexsphere.outbox_events (id, event_type, payload) VALUES (%s, %s, %s)",
        (detail["event_id"], event_type, json.dumps(detail, default=str)),
    )

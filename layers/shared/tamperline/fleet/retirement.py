"""Retiring a node, and taking that back. Each runs in the caller's transaction."""

from collections.abc import Sequence

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection
from tamperline.fleet import node_events, node_keys, node_store
from tamperline.fleet.node_store import Node

RETIRE = "node.retire"
REINSTATE = "node.reinstate"

_RETIRE = "UPDATE plexsphere.nodes SET state = 'retired', retired_at = now(), retired_because = %s WHERE id = ANY(%b)"
_END_WATCH = "UPDATE plexsphere.node_heartbeat SET watch = 'ended', scans = NULL WHERE node_id = ANY(%b)"
_REINSTATE = """
    UPDATE plexsphere.nodes SET state = 'never_seen', retired_at = NULL, retired_because = NULL, reappeared_at = NULL,
        retire_after_seconds = NULL, scanned_policy = DEFAULT
    WHERE id = %s
"""


def retire(db: Connection, node: Node, *, actor: Actor, because: str | None = None) -> bool:
    """Revoke its key and end its watch. Its violations stay. Tells whether it was not retired yet."""
    node = node_store.lock(db, node)
    if node.retired_at:
        return False
    subject = writer.pseudonym(db, actor.pepper, node.domain_id, actor.subject)
    writer.append_many(db, end(db, [node], actor, because), actor, subject=subject)
    return True


def end(db: Connection, nodes: Sequence[Node], actor: Actor, because: str | None, **more: str) -> list[Entry]:
    """Retire nodes that the caller has locked. Returns the entries, which the caller appends."""
    ids, detail = [node.id for node in nodes], {"because": because, **more} if because else {}
    db.execute(_RETIRE, (because, ids))
    db.execute(_END_WATCH, (ids,))
    node_events.announce(db, "node_retired", nodes, actor, **detail)
    revocations = node_keys.revoke_all(db, nodes)
    return revocations + [Entry(node.domain_id, RETIRE, f"node:{node.id}", detail=detail) for node in nodes]


def reinstate(db: Connection, node: Node, *, actor: Actor) -> bool:
    """It has no key, is not short-lived, and no earlier scan counts. Its watch begins again with its next heartbeat.

    When it was last seen is kept. Tells whether it was retired.
    """
    if not node_store.lock(db, node).retired_at:
        return False
    db.execute(_REINSTATE, (node.id,))
    writer.append(db, Entry(node.domain_id, REINSTATE, f"node:{node.id}"), actor)
    return True

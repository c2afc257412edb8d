"""The events that tell what has become of a node."""

from collections.abc import Iterable

from tamperline.chain.actor import Actor
from tamperline.db.connection import Connection
from tamperline.fleet.node_store import Node
from tamperline.ids import uuid7
from tamperline.outbox.events import enqueue
from tamperline.times import format_time, now


def times(node: Node) -> dict[str, str]:
    """When it was last heard of, for its events and entries."""
    known = {"last_seen_at": node.last_seen_at, "last_scan_at": node.last_scan_at, "reappeared_at": node.reappeared_at}
    return {name: format_time(at) for name, at in known.items() if at}


def announce(db: Connection, event_type: str, nodes: Iterable[Node], actor: Actor, **more: object) -> None:
    """One event for each node, in the caller's transaction."""

    def detail(node: Node) -> dict[str, object]:
        fields = {
            "event_id": uuid7(),
            "occurred_at": format_time(now()),
            "node_id": node.id,
            "node_name": node.name,
            "resource_id": node.resource_id,
            "project_id": node.project_id,
            "domain_id": node.domain_id,
            **times(node),
            "correlation_id": actor.correlation_id,
        }
        return {name: value for name, value in (fields | more).items() if value is not None}

    enqueue(db, event_type, *map(detail, nodes))

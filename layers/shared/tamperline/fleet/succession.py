"""Whose place a new node takes, and whether it may have a name that is in use. Call it with the names locked."""

from datetime import datetime
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.db.searching import case_table
from tamperline.errors import Refusal
from tamperline.fleet import admission, node_store, short_lived
from tamperline.fleet.keys import NodeKey
from tamperline.fleet.node_store import Node
from tamperline.text import quoted
from tamperline.times import format_time

_HOLDERS = f"""
    SELECT id FROM plexsphere.nodes
    WHERE domain_id = %(domain_id)s AND {node_store.has_name("%(name)s")} AND retired_at IS NULL
"""  # noqa: S608
# The lock is for a heartbeat that is under way.
_WATCH = "SELECT watch, due_at FROM plexsphere.node_heartbeat WHERE node_id = %s FOR NO KEY UPDATE"


def former_self(db: Connection, pepper: Pepper, domain_id: UUID, key: NodeKey) -> UUID:
    """The node that a host was until it left or was swept. A host that a person has shut out stays out."""
    holder = admission.identify(db, pepper, key)
    is_ours = holder is not None and holder.node.domain_id == str(domain_id)
    if not is_ours or admission.note_reappearance(db, key) not in (node_store.LEFT, node_store.SWEPT):
        raise Refusal("former_key_refused", "the former key is not that of a short-lived Node that left or was swept")
    return key.node_id


def claim_name(
    db: Connection, pepper: Pepper, domain_id: UUID, name: str, *, is_short_lived: bool, may_succeed: bool
) -> Node | None:
    """Returns the silent node that must make way, locked, if there is one.

    Short-lived nodes may share a name: an autoscaler gives one out again long before its last holder is swept.
    """
    holders = {id_ for (id_,) in db.execute(_HOLDERS, {"domain_id": domain_id, "name": name} | case_table(name))}
    passing = short_lived.among(db, pepper, holders)
    if is_short_lived:
        holders -= passing
    if not holders:
        return None
    taken = f"a Node of this Domain has the name {quoted(name)}"
    if not may_succeed or len(holders) > 1:
        raise Refusal("node_name_taken", f"{taken}; choose another, or have that one retired")
    found = node_store.find(db, holders.pop())
    holder = node_store.lock(db, found) if found else None
    if not holder or holder.retired_at:  # it has gone just now
        return None
    watch, due_at = db.execute(_WATCH, (holder.id,)).fetchone() or (None, None)
    if holder.state == watch == "silent":
        return holder
    when = "it is short-lived, so the name is free once it has gone" if holder.id in passing else _when(holder, due_at)
    raise Refusal("node_not_silent", f"{taken}, and is not silent; {when}")


def _when(holder: Node, due_at: datetime | None) -> str:
    if holder.state == "never_seen" or not due_at:
        return "it has sent no heartbeat yet, and can be succeeded once it has sent one and then fallen silent"
    return f"if it sends nothing more, it can be succeeded soon after {format_time(due_at)}"

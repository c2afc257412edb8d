"""The pinned inventory, for the node that is to compare its files with it."""

import json
from collections.abc import Sequence
from typing import Any
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet.placement import Placement
from tamperline.packages import documents
from tamperline.packages.hosts import intake as inventories
from tamperline.packages.hosts.reader import Cache, Reader
from tamperline.scans import store
from tamperline.scans.line import Line, Pin
from tamperline.times import parse_time

# Of JSON. In a function's answer that may grow to twice as much, and the first page may be larger without any list.
PAGE_BYTES = 2 << 20
_LISTS_AT_ONCE = 32


def first_stored(db: Connection, pepper: Pepper, node: Placement, names: Sequence[str]) -> Pin | None:
    """A record names an inventory by its `scanned_at`."""
    for scanned_at in filter(None, map(parse_time, names)):
        if found := inventories.find(db, pepper, node, scanned_at):
            return Pin(*found, node.node_id)
    return None


def owed(db: Connection, node: Placement, line: Line) -> Pin | None:
    """The line's pin, unless the inventory was another node's and has been deleted with it."""
    if line.pin and line.pin.node_id != node.node_id:
        query = "SELECT FROM plexsphere.recorded_name(%s, %s)"
        return line.pin if db.execute(query, (node.domain_id, line.pin.node_id)).rowcount else None
    return line.pin


def pin_for(db: Connection, pepper: Pepper, node: Placement, baseline: str | None, machine: str | None) -> Pin:
    """Only a sealed line says which inventory, so a node gets no other host's.

    A host that knows its baseline to be lost says which one that was, and need not wait to be told.
    """
    row = store.lock(db, node)
    line, pin = row.opened(pepper) if row else None, None
    if not row and machine and (earlier := store.earlier_line(db, pepper, node, machine)):
        node, line = earlier
    if line and line.tip and (baseline, machine) == (line.tip.baseline, line.tip.machine):
        pin = owed(db, node, line) or first_stored(db, pepper, node, line.tip.inventories)
    elif line and not (baseline or machine):
        pin = owed(db, node, line)
    if not pin:
        raise Refusal("no_comparison_owed", "the service holds no state for this baseline to compare with")
    return pin


def page(db: Connection, domain_id: UUID, pin: Pin, start: int) -> dict[str, Any]:
    """The members of the answer."""
    pinned = Reader(db, domain_id, Cache()).inventory(pin.digest)
    answer: dict[str, Any] = {"inventory_id": pin.inventory_id, "lists": []}
    if not start:
        answer |= {"installed": [each._asdict() for each in pinned.installed], "notes": pinned.notes}
    # Position 0 is the inventory, and each further one a list.
    digests, size = sorted(set(pinned.state_lists())), len(json.dumps(answer))
    for first in range(max(start, 1), len(digests) + 1, _LISTS_AT_ONCE):
        bodies = documents.get(db, domain_id, digests[first - 1 :][:_LISTS_AT_ONCE])
        for position, body in enumerate(bodies.values(), first):
            list_ = json.loads(body)
            size += len(json.dumps(list_))
            if size > PAGE_BYTES and position > start:
                return answer | {"next": position}
            answer["lists"].append(list_)
    return answer

"""Telling a node by its key."""

import hmac
from typing import NamedTuple

from tamperline.db.connection import Connection
from tamperline.fleet.keys import NodeKey
from tamperline.fleet.placement import Placement


class KeyHolder(NamedTuple):
    node: Placement
    revoked: bool


def identify(db: Connection, key: NodeKey) -> KeyHolder | None:
    """The node to which `key` was ever issued. Never cached, so revocation holds from the next request on."""
    presented = key.secret_hash()
    rows = db.execute("SELECT * FROM plexsphere.keys_of_node(%s)", (key.node_id,))
    for secret_hash, revoked, *ids in rows.fetchall():
        if hmac.compare_digest(secret_hash, presented):
            return KeyHolder(Placement(*ids), revoked)
    return None

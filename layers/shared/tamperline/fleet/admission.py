"""Telling a node by its key."""

import hmac
from typing import NamedTuple

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, one
from tamperline.errors import Refusal
from tamperline.fleet.keys import NodeKey
from tamperline.fleet.placement import Placement

_KEYS = """
    SELECT secret_hash, revoked, seal, name, resource_id, project_id, domain_id FROM plexsphere.sealed_keys_of_node(%s)
"""


class KeyHolder(NamedTuple):
    node: Placement
    revoked: bool
    name: str | None


def identify(db: Connection, pepper: Pepper, key: NodeKey) -> KeyHolder | None:
    """The node to which `key` was ever issued. Never cached, so revocation holds from the next request on."""
    presented = key.secret_hash()
    for secret_hash, revoked, seal, name, *ids in db.execute(_KEYS, (key.node_id,)).fetchall():
        node = Placement(str(key.node_id), *ids)  # the id that the seal vouches for, not the database's
        if hmac.compare_digest(secret_hash, presented) and seal == key.seal(pepper, node.domain_id):
            return KeyHolder(node, revoked, name)
    return None


def note_reappearance(db: Connection, key: NodeKey) -> str | None:
    """If the key ended as its node left, was swept or was succeeded, have its use told. Returns which it was."""
    because: str | None = one(db.execute("SELECT plexsphere.note_reappearance(%s, %b)", (key.id, key.secret_hash())))[0]
    return because


def key_refused() -> Refusal:
    """One and the same answer, whatever is wrong with the key."""
    return Refusal("nsk_revoked", "the node key is missing, malformed, unknown or revoked")


def require_own_path(node_id: str, id_in_path: str) -> None:
    if id_in_path.lower() != node_id:
        detail = "the node key belongs to another node than the path names"
        raise Refusal("node_id_mismatch", detail, fields={"reason": "out_of_scope"})

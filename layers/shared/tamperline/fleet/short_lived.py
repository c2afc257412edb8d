"""Short-lived nodes, which end without a page: they leave at shutdown, or are swept after a time of silence.

The mark takes a node out of the watch on silence. So it counts only with its seal.
"""

from collections.abc import Iterable
from uuid import UUID

from tamperline.chain.actor import Actor
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.fleet import admission, node_store, retirement
from tamperline.fleet.admission import KeyHolder
from tamperline.fleet.keys import NodeKey

MIN_SECONDS = 5 * 60
DEFAULT_SECONDS = 3 * 3600
MAX_SECONDS = 7 * 86400

_MARKED = """
    SELECT id, domain_id, retire_after_seconds, short_lived_seal FROM plexsphere.nodes
    WHERE id = ANY(%b) AND retire_after_seconds IS NOT NULL
"""


def seal(pepper: Pepper, node_id: UUID, domain_id: UUID, retire_after_seconds: int) -> bytes:
    return pepper.seal("short-lived", node_id, domain_id, retire_after_seconds)


def among(db: Connection, pepper: Pepper, node_ids: Iterable[UUID]) -> set[UUID]:
    """Those of them that are short-lived."""
    rows = db.execute(_MARKED, (list(node_ids),), binary=True)
    return {id_ for id_, domain_id, seconds, stored in rows if stored == seal(pepper, id_, domain_id, seconds)}


def leave(db: Connection, key: NodeKey, holder: KeyHolder, *, actor: Actor) -> bool:
    """Retire a node at its own wish, if it is short-lived. Tells whether it is retired, now or before."""
    node = node_store.find(db, key.node_id)
    if node is None or (holder.revoked and node.retired_because != node_store.LEFT):
        admission.note_reappearance(db, key)
        raise admission.key_refused()
    if not among(db, actor.pepper, [node.id]):
        return False
    if not holder.revoked:
        with db.transaction():
            retirement.retire(db, node, actor=actor, because=node_store.LEFT)
    return True

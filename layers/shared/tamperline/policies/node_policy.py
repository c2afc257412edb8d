"""The policy that is due to one node."""

import hmac
import json
from uuid import UUID

from botocore.exceptions import BotoCoreError, ClientError

from tamperline.chain import seal
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection
from tamperline.errors import Outage
from tamperline.fleet.nodes import name_seal
from tamperline.fleet.placement import Placement
from tamperline.policies import policy_text
from tamperline.policies.store import PolicyStore, Version
from tamperline.telemetry import log_failure
from tamperline.watching.record import Policy
from tamperline.watching.watch_list import WatchList


def due(db: Connection, store: PolicyStore, node: Placement) -> Policy | None:
    """Version 0 and an empty list if the Domain has none. None if that cannot be told now; the cause is logged.

    It reads S3, so call it outside a transaction.
    """
    domain_id = UUID(node.domain_id)
    try:
        version = store.current(domain_id)
        if not version.number:
            return Policy(0, WatchList())
        watch_list = watch_list_of(db, store.pepper, version, domain_id, UUID(node.node_id))
    except (Outage, BotoCoreError, ClientError, ValueError) as error:
        log_failure("could not tell a node's policy", error)
        return None
    return Policy(version.number, watch_list, _seal(store.pepper, node, version.number, watch_list))


def is_genuine(pepper: Pepper, node: Placement, policy: Policy) -> bool:
    """Whether the service once gave this to that node."""
    expected = _seal(pepper, node, policy.version, policy.watch_list)
    return policy.seal.isascii() and hmac.compare_digest(policy.seal, expected)


def watch_list_of(db: Connection, pepper: Pepper, version: Version, domain_id: UUID, node_id: UUID) -> WatchList:
    config = policy_text.parse(version.text)
    return config.for_host(_recorded_name(db, pepper, domain_id, node_id) if config.sections else "")


def _recorded_name(db: Connection, pepper: Pepper, domain_id: UUID, node_id: UUID) -> str:
    """A name chooses sections, so it counts only if a sealed entry vouches for it."""
    query = "SELECT * FROM plexsphere.recorded_name(%s, %s)"
    name, entry = db.execute(query, (domain_id, node_id)).fetchone() or (None, None)
    if not entry or not seal.is_genuine(seal.key_of(pepper, domain_id), entry):
        raise Outage("no sealed entry records the node's name")
    detail = json.loads(entry)["detail"]
    recorded = detail.get("name_seal") or detail.get("enrolment", "").rpartition("/")[2]  # as the upgrade has it
    if recorded != name_seal(pepper, node_id, name):
        raise Outage("the node's name is not the one that the chain records")
    return name or ""


def _seal(pepper: Pepper, node: Placement, version: int, watch_list: WatchList) -> str:
    return pepper.seal("node-policy", node.domain_id, node.node_id, version, watch_list.digest).hex()

"""Storing a node's file lists and inventories."""

import json
import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import seal, writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, one
from tamperline.errors import Outage, Refusal
from tamperline.fleet.placement import Placement
from tamperline.ids import uuid7
from tamperline.packages import documents
from tamperline.packages.documents import OfNode
from tamperline.packages.formats import checks, files
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Inventory
from tamperline.packages.hosts import tree
from tamperline.packages.hosts.evidence import RECORD_INVENTORY, InventoryRecord, evidence_of
from tamperline.telemetry import logger
from tamperline.times import format_time, now
from tamperline.violations.intake import node_gone

MAX_FILES = 1_000_000  # in an inventory's state, and as many in its changes
_BYTES_OF_A_FILE = 256  # a list of very long names counts for more files than it has
_EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)  # the first years of all cannot be read back as evidence
_WRITE = f"CALL plexsphere.record_inventory({documents.OF_NODE}, %b, %b, %s::uuid[], %b, %s)"


class Accepted(NamedTuple):
    at: str
    inventory_id: str


def store_lists(db: Connection, node: Placement, lists: Sequence[Sequence[File]]) -> None:
    """They get no entry: a list says nothing until an inventory names it."""
    domain_id, checked = UUID(node.domain_id), []
    for index, list_ in enumerate(lists):
        try:
            checks.check_list(list_)
            if len(body := files.encode(list_)) > files.MAX_BYTES:
                raise ValueError(f"it has {len(body)} bytes; the most is {files.MAX_BYTES}")
        except ValueError as error:
            raise Refusal("file_list_invalid", f"lists[{index}]: {error}") from None
        counts_for = max(len(list_), len(body) // _BYTES_OF_A_FILE)
        checked.append(OfNode(body, counts_for, tree.keys_of_list(domain_id, list_)))
    if not documents.put_for_node(db, domain_id, UUID(node.node_id), checked):
        raise node_gone()


def record(db: Connection, node: Placement, inventory: Inventory, scanned_at: datetime, *, actor: Actor) -> Accepted:
    """When this returns, the inventory is on disk."""
    try:
        checks.check_inventory(inventory)
    except ValueError as error:
        raise Refusal("inventory_invalid", f"the inventory: {error}") from None
    domain_id, node_id = UUID(node.domain_id), UUID(node.node_id)
    _require_lists(inventory, documents.share(db, domain_id, node_id, inventory.lists()))
    at, split = now(), tree.split(inventory)
    stored = documents.share(db, domain_id, node_id, split.bodies)
    new = [each for digest in split.bodies.keys() - stored for each in _documents(domain_id, split, digest)]
    times = format_time(at), format_time(min(max(scanned_at, _EARLIEST), at))
    row = InventoryRecord(
        str(uuid7()), node.domain_id, node.node_id, *times, split.root, inventory.is_first, bool(inventory.changes)
    )
    resend_key = _resend_key(actor.pepper, node, split.root, scanned_at)
    accepted = _write(db, row, split, new, resend_key, actor)
    if not accepted:
        logger.error("the database claims to have this inventory, but shows no entry for it; recording it again")
        accepted = _write(db, row, split, new, secrets.token_bytes(len(resend_key)), actor)
    if not accepted:
        raise Outage("the database neither recorded the inventory nor refused it")
    db.commits.has_events |= row.needs_verdict
    return accepted


def find(db: Connection, pepper: Pepper, node: Placement, scanned_at: datetime) -> tuple[str, str] | None:
    """The id and digest of the node's first inventory that was sent with this time.

    Its row has an earlier time if the host's clock was ahead. So its key tells it, which nobody else can make.
    """
    query = "SELECT * FROM plexsphere.inventories_up_to(%s, %s) ORDER BY id"
    for id_, digest, key in db.execute(query, (node.node_id, max(scanned_at, _EARLIEST))).fetchall():
        if key == _resend_key(pepper, node, digest, scanned_at):
            return str(id_), digest
    return None


def _resend_key(pepper: Pepper, node: Placement, root: str, scanned_at: datetime) -> bytes:
    return pepper.seal("inventory", node.node_id, root, format_time(scanned_at))


def _require_lists(inventory: Inventory, stored: dict[str, int]) -> None:
    for what, lists in (("state", inventory.state_lists()), ("changes", inventory.change_lists())):
        if (count := sum(stored.get(digest, 0) for digest in lists)) > MAX_FILES:
            raise Refusal("inventory_invalid", f"the lists of its {what} have {count} files; the most is {MAX_FILES}")
    if missing := sorted(digest for digest in inventory.lists() if not stored.get(digest)):
        detail = f"{len(missing)} of its file lists are not stored; send those, and then the inventory again"
        raise Refusal("file_lists_missing", detail, fields={"missing": missing})


def _documents(domain_id: UUID, split: tree.Tree, digest: str) -> Iterator[OfNode]:
    part = split.parts.get(digest, tree.Part((), ()))
    yield OfNode(split.bodies[digest], keys=tree.keys_of_part(domain_id, part))
    for package, *_ in part.installed:
        yield OfNode(tree.encode_package(package), keys=tree.keys_of_package(domain_id, package), is_own=False)


def _write(
    db: Connection, row: InventoryRecord, split: tree.Tree, new: Sequence[OfNode], resend_key: bytes, actor: Actor
) -> Accepted | None:
    """None for a replay that is not believed: it needs an entry that was made for this very request."""
    domain_id, nonce = UUID(row.domain_id), resend_key[: seal.NONCE_BYTES]
    at = datetime.fromisoformat(row.reported_at)
    entry = Entry(domain_id, RECORD_INVENTORY, f"node:{row.node_id}", occurred_at=at, evidence=evidence_of(row))
    subject = writer.pseudonym(db, actor.pepper, domain_id, actor.subject)
    canonical, side_data = writer.append_arguments(entry, actor, subject, nonce=nonce)
    part_ids = documents.array_of_ids(domain_id, split.parts)
    sent = (*documents.of_node(domain_id, UUID(row.node_id), new), row.encode(), resend_key, part_ids)
    result, prev_seq, prev_hash, first_entry = one(db.execute(_WRITE, (*sent, canonical, side_data)))
    if result == "node_gone":
        raise node_gone()
    if result != "recorded":
        canonical = first_entry or b""
        if not (seal.has_nonce(canonical, nonce) and seal.is_genuine(seal.key_of(actor.pepper, domain_id), canonical)):
            return None
    writer.give_receipt(db, entry, prev_seq, prev_hash, [canonical])
    fields = json.loads(canonical)
    return Accepted(fields["occurred_at"], fields["evidence_id"])

"""Storing documents. A Domain has each once, and cannot tell which ones another has."""

import zlib
from collections.abc import Collection, Iterable, Sequence
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection, one
from tamperline.packages.formats import document

_INSERT = """
    INSERT INTO plexsphere.document (id, domain_id, body)
    SELECT id, %s, body FROM unnest(%b::uuid[], %b::bytea[]) AS sent (id, body) ORDER BY id ON CONFLICT DO NOTHING
"""
_READ = "SELECT * FROM plexsphere.read_documents(%b::uuid[])"  # a function, as ingest may not look through the table
OF_NODE = (
    "%b, %b, %b::uuid[], %s::boolean[], %s::integer[], %b::text[], %b::bytea[]"  # the parameters that `of_node` gives
)


class OfNode(NamedTuple):
    """A document that a node has."""

    body: bytes
    files: int = 0
    keys: Sequence[int] = ()
    is_own: bool = True  # it is deleted with its node, unless a second node has had it too


class Damaged(Exception):
    """A document is gone, or no longer has its digest."""

    def __init__(self, digest: str) -> None:
        super().__init__(f"document {digest} is gone or was changed")
        self.digest = digest


def id_of(domain_id: UUID, digest: str) -> UUID:
    return UUID(_ids_in_hex(domain_id, [digest])[0])


def _ids_in_hex(domain_id: UUID, digests: Iterable[str]) -> list[str]:
    domain = domain_id.bytes
    return [sha256(domain + bytes.fromhex(digest)).hexdigest()[:32] for digest in digests]


def array_of_ids(domain_id: UUID, digests: Iterable[str]) -> str:
    """For a parameter of the type uuid[]. For hundreds, it is several times quicker than a list of UUIDs."""
    return _array(_ids_in_hex(domain_id, digests))


def _array(items: Iterable[object]) -> str:
    return "{" + ",".join(map(str, items)) + "}"


def put(db: Connection, domain_id: UUID, bodies: Iterable[bytes]) -> None:
    by_id = {id_of(domain_id, document.digest(body)): zlib.compress(body) for body in bodies}
    db.execute(_INSERT, (domain_id, list(by_id), list(by_id.values())))


def put_for_node(db: Connection, domain_id: UUID, node_id: UUID, new: Iterable[OfNode]) -> bool:
    """False if the node is gone."""
    return bool(one(db.execute(f"SELECT plexsphere.store_documents({OF_NODE})", of_node(domain_id, node_id, new)))[0])


def of_node(domain_id: UUID, node_id: UUID, new: Iterable[OfNode]) -> tuple[object, ...]:
    by_id = {id_of(domain_id, document.digest(each.body)): each for each in new}
    own, files = [each.is_own for each in by_id.values()], [each.files for each in by_id.values()]
    keys = [_array(each.keys) for each in by_id.values()]
    return domain_id, node_id, list(by_id), own, files, keys, [zlib.compress(each.body) for each in by_id.values()]


def share(db: Connection, domain_id: UUID, node_id: UUID, digests: Collection[str]) -> dict[str, int]:
    """Notes that a node has these too. Returns those that are stored, each with its `files`. Not in a transaction."""
    query = "SELECT coalesce(plexsphere.share_documents(%s, %s::uuid[]), '{}')"
    (files,) = one(db.execute(query, (node_id, array_of_ids(domain_id, digests)), binary=True))
    return {digest: count for digest, count in zip(digests, files, strict=True) if count is not None}


def get(db: Connection, domain_id: UUID, digests: Iterable[str]) -> dict[str, bytes]:
    """Each is held against its digest, so the database's owner cannot pass another off as it."""
    wanted = {id_of(domain_id, digest): digest for digest in digests}
    stored = dict(db.execute(_READ, (list(wanted),), binary=True).fetchall())
    return {digest: _unpacked(digest, stored.get(id_, b"")) for id_, digest in wanted.items()}


def _unpacked(digest: str, stored: bytes) -> bytes:
    try:
        body = zlib.decompress(stored)
    except zlib.error:
        raise Damaged(digest) from None
    if document.digest(body) != digest:
        raise Damaged(digest)
    return body

"""Storing documents. A Domain has each once, and cannot tell which ones another has."""

import zlib
from collections.abc import Iterable
from hashlib import sha256
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.packages.formats import document

_INSERT = """
    INSERT INTO plexsphere.document (id, domain_id, body)
    SELECT id, %s, body FROM unnest(%b::uuid[], %b::bytea[]) AS sent (id, body) ORDER BY id ON CONFLICT DO NOTHING
"""


class Damaged(Exception):
    """A document is gone, or no longer has its digest."""

    def __init__(self, digest: str) -> None:
        super().__init__(f"document {digest} is gone or was changed")
        self.digest = digest


def id_of(domain_id: UUID, digest: str) -> UUID:
    return UUID(bytes=sha256(domain_id.bytes + bytes.fromhex(digest)).digest()[:16])


def put(db: Connection, domain_id: UUID, bodies: Iterable[bytes]) -> None:
    by_id = {id_of(domain_id, document.digest(body)): zlib.compress(body) for body in bodies}
    db.execute(_INSERT, (domain_id, list(by_id), list(by_id.values())))


def get(db: Connection, domain_id: UUID, digests: Iterable[str]) -> dict[str, bytes]:
    """Each is held against its digest, so the database's owner cannot pass another off as it."""
    wanted = {id_of(domain_id, digest): digest for digest in digests}
    query = "SELECT id, body FROM plexsphere.document WHERE id = ANY(%b)"
    stored = dict(db.execute(query, (list(wanted),), binary=True).fetchall())
    return {digest: _unpacked(digest, stored.get(id_, b"")) for id_, digest in wanted.items()}


def _unpacked(digest: str, stored: bytes) -> bytes:
    try:
        body = zlib.decompress(stored)
    except zlib.error:
        raise Damaged(digest) from None
    if document.digest(body) != digest:
        raise Damaged(digest)
    return body

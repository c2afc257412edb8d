"""The documents that an inventory names, and all that leads from them back to its node."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.packages import documents
from tamperline.packages.formats import document, files
from tamperline.packages.hosts import tree
from tamperline.packages.hosts.reader import Reader
from tamperline.verification.evidence.packages.inventories import StoredInventory, error

_DOCUMENTS_AT_ONCE = 16  # each may have a megabyte
_MAX_REMEMBERED = 200_000

# A list that counts for no files is never taken as stored, so no inventory could name it again.
_KEYS = """
    SELECT id, coalesce(keys, '{}') FROM plexsphere.document WHERE id = ANY(%b) AND (domain_id = %s) IS TRUE
      AND (files > 0) = %s
"""
_OF_LATEST = """
    SELECT i.id::text, ARRAY(SELECT part_id FROM plexsphere.node_part WHERE node_id = i.node_id),
           EXISTS (SELECT FROM plexsphere.inventory
                   WHERE node_id = i.node_id AND domain_id IS DISTINCT FROM i.domain_id OFFSET 0)
    FROM unnest(%s::uuid[]) AS wanted, LATERAL (SELECT * FROM plexsphere.inventory WHERE id = wanted OFFSET 0) AS i
    WHERE NOT EXISTS (
        SELECT FROM (
            SELECT domain_id FROM plexsphere.inventory
            WHERE node_id = i.node_id AND (scanned_at, id) > (i.scanned_at, i.id) OFFSET 0
        ) AS later WHERE domain_id = i.domain_id)
"""

T = TypeVar("T")


class _WrongKeys(Exception):
    """The message is the document's digest."""


class TreeCheck:
    """Hosts share nearly all documents. One that was found sound, with all below it, is not looked at again."""

    def __init__(self, db: Connection, chain_id: UUID, reader: Reader) -> None:
        self._db, self._chain_id, self._reader = db, chain_id, reader
        self._sound: set[str] = set()
        self._latest: dict[str, tuple[list[UUID], bool]] = {}

    def read_latest(self, among: Sequence[StoredInventory]) -> None:
        """Call it before checking these. It reads the parts of each node whose latest inventory is one of them."""
        rows = self._db.execute(_OF_LATEST, ([each.record.id for each in among],), binary=True)
        self._latest = {id_: (part_ids, has_stray) for id_, part_ids, has_stray in rows}

    def check(self, stored: StoredInventory) -> None:
        """Its row must have been checked."""
        try:
            root = self._reader.root(stored.record.digest)
            checked = self._check_below(root)
        except documents.Damaged as damaged:
            raise error(stored, f"names a document that was edited or deleted, {damaged.digest}") from None
        except _WrongKeys as digest:
            raise error(stored, f"names a document that searches would miss, {digest}") from None
        if len(self._sound) > _MAX_REMEMBERED:
            self._sound.clear()
        self._sound |= checked
        if latest := self._latest.get(stored.record.id):
            part_ids, has_stray = latest
            if has_stray:
                raise error(stored, "is of a node that also has an inventory outside this Domain")
            if set(part_ids) != {documents.id_of(self._chain_id, digest) for digest in root.parts}:
                raise error(stored, "is its node's latest, but the node is listed with other parts")

    def _check_below(self, root: tree.Root) -> set[str]:
        """Returns the digests that were new."""
        new = partial(self._new, checked := set[str]())
        self._reader.many(tree.decode_layout, new([root.layout]))
        changes = (each for some in self._reader.many(tree.decode_changes, new(root.changes)) for each in some)
        lists, packages = [digest for each in changes for digest in (*each.was, *each.now)], []
        self._check_keys(tree.decode_part, tree.keys_of_part, parts := new(root.parts))
        for part in self._reader.many(tree.decode_part, parts):
            lists += part.lists()
            packages += [document.digest(tree.encode_package(each.package)) for each in part.installed]
        self._check_keys(tree.decode_package, tree.keys_of_package, new(packages))
        self._check_keys(files.decode, tree.keys_of_list, new(lists))
        return checked

    def _new(self, checked: set[str], digests: Iterable[str]) -> list[str]:
        checked.update(new := [each for each in dict.fromkeys(digests) if each not in self._sound])
        return new

    def _check_keys(
        self, decode: Callable[[bytes], T], keys_of: Callable[[UUID, T], list[int]], digests: Sequence[str]
    ) -> None:
        for start in range(0, len(digests), _DOCUMENTS_AT_ONCE):
            some = digests[start : start + _DOCUMENTS_AT_ONCE]
            ids = [documents.id_of(self._chain_id, digest) for digest in some]
            params = (ids, self._chain_id, decode is files.decode)
            keys = dict(self._db.execute(_KEYS, params, binary=True).fetchall())
            for digest, id_, decoded in zip(some, ids, self._reader.many(decode, some), strict=True):
                if keys.get(id_) != keys_of(self._chain_id, decoded):
                    raise _WrongKeys(digest)

"""Reading documents. A digest names one content for ever, so what was read once can be kept."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.packages import documents
from tamperline.packages.formats import files, manifest, verdict
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Inventory
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.formats.verdict import Verdict
from tamperline.packages.hosts import tree

T = TypeVar("T")
_Name = tuple[UUID, str, Callable[[bytes], object]]


class Cache:
    """The documents that were used last, up to a size in JSON. In memory they take up to ten times as much."""

    def __init__(self, max_bytes: int = 24 << 20) -> None:
        self._room = max_bytes
        self._kept: OrderedDict[_Name, tuple[object, int]] = OrderedDict()

    def get(self, name: _Name) -> Any:
        if (kept := self._kept.get(name)) is None:
            return None
        self._kept.move_to_end(name)
        return kept[0]

    def add(self, name: _Name, decoded: object, size: int) -> None:
        self._kept[name] = (decoded, size)
        self._room -= size
        while self._room < 0:
            self._room += self._kept.popitem(last=False)[1][1]


class Reader:
    """Of one Domain. Each method takes a digest, and may raise `documents.Damaged`. Change nothing that it returns."""

    def __init__(self, db: Connection, domain_id: UUID, cache: Cache) -> None:
        self._db, self._domain_id, self._cache = db, domain_id, cache

    def files(self, digest: str) -> Sequence[File]:
        return self.many(files.decode, [digest])[0]

    def manifest(self, digest: str) -> Manifest:
        return self.many(manifest.decode, [digest])[0]

    def verdict(self, digest: str) -> Verdict:
        return self.many(verdict.decode, [digest])[0]

    def root(self, digest: str) -> tree.Root:
        return self.many(tree.decode_root, [digest])[0]

    def part(self, digest: str) -> tree.Part:
        return self.many(tree.decode_part, [digest])[0]

    def inventory(self, digest: str) -> Inventory:
        root = self.root(digest)
        (layout,) = self.many(tree.decode_layout, [root.layout])
        changes, parts = self.many(tree.decode_changes, root.changes), self.many(tree.decode_part, root.parts)
        return tree.join(root, layout, changes, parts)

    def many(self, decode: Callable[[bytes], T], digests: Sequence[str]) -> list[T]:
        """In at most one round trip."""
        found = {digest: self._cache.get((self._domain_id, digest, decode)) for digest in digests}
        if missing := [digest for digest, decoded in found.items() if decoded is None]:
            for digest, body in documents.get(self._db, self._domain_id, missing).items():
                found[digest] = decode(body)
                self._cache.add((self._domain_id, digest, decode), found[digest], len(body))
        return [found[digest] for digest in digests]

"""An inventory as a tree of documents, and the keys that lead to them (docs/reference/chain-format.md).

Packages and other lists are spread over parts by a hash. So hosts from one image share most parts, and a file of a
host's own makes only one small part its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256
from typing import NamedTuple, TypeVar
from uuid import UUID
from zlib import crc32

from tamperline.packages.formats import document, inventory
from tamperline.packages.formats.files import ABSENT, File, Lists
from tamperline.packages.formats.inventory import Change, Installed, Inventory, Layout, Package
from tamperline.text import storable

ROOT_FORMAT, PART_FORMAT = "tamperline.inventory.v1", "tamperline.part.v1"
LAYOUT_FORMAT, CHANGES_FORMAT = "tamperline.layout.v1", "tamperline.changes.v1"
PACKAGE_FORMAT = "tamperline.package.v1"
PATH, DIGEST, PACKAGE, LIST = "path", "digest", "package", "list"  # what a key stands for
_PARTS = 16  # of packages, and as many of other lists
_CHANGE_PARTS = 4  # and one for the paths that belong to no package

T = TypeVar("T")


class Root(NamedTuple):
    is_first: bool
    layout: str
    changes: Sequence[str]
    parts: Sequence[str]

    def documents(self) -> list[str]:
        return [self.layout, *self.changes, *self.parts]


class Part(NamedTuple):
    installed: tuple[Installed, ...]
    others: Lists
    notes: Lists = ()
    newly_watched: Lists = ()

    def lists(self) -> list[str]:
        of_packages = (digest for each in self.installed for digest in each.lists)
        return [*of_packages, *self.others, *self.notes, *self.newly_watched]


class Tree(NamedTuple):
    root: str
    bodies: dict[str, bytes]  # of all its documents but the lists, by digest
    parts: dict[str, Part]


def split(whole: Inventory) -> Tree:
    bodies = {}

    def add(format_: str, **members: object) -> str:
        body = document.encode(format_, **members)
        bodies[digest := document.digest(body)] = body
        return digest

    packages = _spread(whole.installed, lambda each: _bucket(each.package.name, _PARTS))
    others = _spread(whole.others, lambda digest: _bucket(digest, _PARTS))
    all_parts = [*(Part(each, ()) for each in packages), *(Part((), each) for each in others)]
    all_parts += [Part((), (), whole.notes)] if whole.notes else []
    all_parts += [Part((), (), (), whole.newly_watched)] if whole.newly_watched else []
    parts = {add(PART_FORMAT, **part._asdict()): part for part in all_parts}
    changes = [add(CHANGES_FORMAT, changes=each) for each in _spread(whole.changes, _bucket_of_change)]
    root = Root(whole.is_first, add(LAYOUT_FORMAT, **whole.layout._asdict()), changes, list(parts))
    return Tree(add(ROOT_FORMAT, **root._asdict()), bodies, parts)


def join(root: Root, layout: Layout, changes: Iterable[Sequence[Change]], parts: Sequence[Part]) -> Inventory:
    return inventory.ordered(
        root.is_first,
        layout,
        (each for part in parts for each in part.installed),
        (digest for part in parts for digest in part.others),
        (each for some in changes for each in some),
        (digest for part in parts for digest in part.notes),
        (digest for part in parts for digest in part.newly_watched),
    )


def decode_root(body: bytes) -> Root:
    return Root(**document.decode(ROOT_FORMAT, body))


def decode_layout(body: bytes) -> Layout:
    return inventory.layout_of(**document.decode(LAYOUT_FORMAT, body))


def decode_changes(body: bytes) -> list[Change]:
    return [inventory.change_of(*each) for each in document.decode(CHANGES_FORMAT, body)["changes"]]


def decode_part(body: bytes) -> Part:
    members = document.decode(PART_FORMAT, body)
    installed = tuple(inventory.installed_of(*each) for each in members["installed"])
    return Part(installed, tuple(members["others"]), tuple(members["notes"]), tuple(members["newly_watched"]))


def encode_package(package: Package) -> bytes:
    """No part of the tree. Each version is stored once, so that its name leads to it, and it leads to the parts."""
    return document.encode(PACKAGE_FORMAT, package=package)


def decode_package(body: bytes) -> Package:
    return Package(*document.decode(PACKAGE_FORMAT, body)["package"])


def key(domain_id: UUID, kind: str, text: str) -> int:
    """Two things may have one key, so it only leads to documents. Their bodies decide.

    A list's key is the start of its id, so SQL can go from a list to the parts that name it.
    """
    named = bytes.fromhex(text) if kind == LIST else f"{kind} {storable(text)}".encode()
    return int.from_bytes(sha256(domain_id.bytes + named).digest()[:8], signed=True)


def keys_of_list(domain_id: UUID, files: Sequence[File]) -> list[int]:
    paths = {key(domain_id, PATH, file.path) for file in files if file.type != ABSENT}
    return sorted(paths | {key(domain_id, DIGEST, file.value) for file in files if file.type == "file" and file.value})


def keys_of_part(domain_id: UUID, part: Part) -> list[int]:
    packages = (document.digest(encode_package(each.package)) for each in part.installed)
    return sorted({key(domain_id, LIST, digest) for digest in (*packages, *part.lists())})


def keys_of_package(domain_id: UUID, package: Package) -> list[int]:
    return [key(domain_id, PACKAGE, package.name)]


def _spread(items: Iterable[T], bucket_of: Callable[[T], int]) -> list[tuple[T, ...]]:
    buckets = defaultdict(list)
    for item in items:
        buckets[bucket_of(item)].append(item)
    return [tuple(buckets[number]) for number in sorted(buckets)]


def _bucket(text: str, buckets: int) -> int:
    return crc32(text.encode()) % buckets


def _bucket_of_change(change: Change) -> int:
    package = change.after or change.before
    return _bucket(package.name, _CHANGE_PARTS) if package else _CHANGE_PARTS

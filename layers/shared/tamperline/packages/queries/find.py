"""Which hosts have a digest, a path or a package now.

Keys lead from what is wanted to lists or versions, from those to parts, and so to nodes. What very many lists or parts
have is common, so then the nodes are simply read in turn. Either way, a node's latest inventory decides.
"""

import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection, one
from tamperline.packages import documents
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.hosts import tree
from tamperline.packages.hosts.reader import Reader
from tamperline.packages.queries import inventories
from tamperline.packages.queries.wanted import Wanted

MAX_FOLLOWED = 250  # lists, versions or parts
_LISTS_PER_QUERY = 64

_NEXT = "ORDER BY id LIMIT %(most)s"
_ALL_NODES = f"""
    SELECT id, name, state FROM plexsphere.nodes
    WHERE domain_id = %(domain_id)s AND id >= %(first)s AND has_inventory AND state <> 'retired' {_NEXT}
"""  # noqa: S608
_NODES_WITH_PARTS = f"""
    SELECT id, name, state FROM (
        SELECT DISTINCT id FROM unnest(%(parts)b::uuid[]) AS part, LATERAL (
            SELECT node_id AS id FROM plexsphere.node_part WHERE part_id = part AND node_id >= %(first)s {_NEXT}) AS its
        {_NEXT}
    ) AS having_one, LATERAL (
        SELECT name, state FROM plexsphere.nodes WHERE id = having_one.id AND domain_id = %(domain_id)s OFFSET 0
    ) AS node ORDER BY id
"""  # noqa: S608


class Node(NamedTuple):
    id: UUID
    name: str | None
    state: str


class Match(NamedTuple):
    node: Node
    reported_at: datetime
    package: Package | None
    file: File | None


_Found = tuple[Package | None, File | None]


def search(
    db: Connection, reader: Reader, domain_id: UUID, wanted: Wanted, after: tuple[str, int] | None, step: int
) -> Iterator[tuple[tuple[UUID, int], Match | None]]:
    """By node id, `step` nodes at a time: each position that was passed, with its match if it has one."""
    first, shown = (UUID(after[0]), after[1]) if after else (UUID(int=0), 0)
    keys = wanted.keys(domain_id)
    in_part: dict[str, list[_Found]] = {}
    for nodes in _nodes(db, domain_id, _leading_parts(db, wanted, keys), first, step):
        latest = inventories.latest(db, [node.id for node in nodes if node.state != "retired"])
        roots = dict(zip(latest, reader.many(tree.decode_root, [each.digest for each in latest.values()]), strict=True))
        new = list({digest for root in roots.values() for digest in root.parts} - in_part.keys())
        parts = reader.many(tree.decode_part, new)
        found = _packages(parts, wanted) if wanted.package else _files(db, domain_id, parts, wanted, keys)
        in_part.update(zip(new, found, strict=True))
        for node in nodes:
            its = chain.from_iterable(in_part[digest] for digest in roots[node.id].parts) if node.id in roots else ()
            once = {file.path if file else package: (package, file) for package, file in its}  # packages share folders
            for number, each in enumerate(once.values(), 1):
                if node.id != first or number > shown:
                    yield (node.id, number), Match(node, latest[node.id].reported_at, *each)
            if not once and node.id != first:
                yield (node.id, 0), None


def count_without_inventory(db: Connection, domain_id: UUID) -> int:
    query = """
        SELECT coalesce(sum(nodes), 0) FROM plexsphere.node_count
        WHERE domain_id = %s AND NOT has_inventory AND state <> 'retired'
    """
    return int(one(db.execute(query, (domain_id,)))[0])


def _leading_parts(db: Connection, wanted: Wanted, keys: list[int]) -> list[UUID] | None:
    """The parts that may have it, of those that some node has now. None if they are too many to follow."""
    if (named := _documents_with(db, keys, is_current=False)) is None:
        return None
    if wanted.below:
        versions = db.execute("SELECT id, body FROM plexsphere.document WHERE id = ANY(%b)", (named,), binary=True)
        named = [id_ for id_, body in versions if wanted.is_package(tree.decode_package(zlib.decompress(body)))]
    return _documents_with(db, [int.from_bytes(each.bytes[:8], signed=True) for each in named], is_current=True)


def _documents_with(db: Connection, keys: list[int], *, is_current: bool) -> list[UUID] | None:
    query = "SELECT * FROM plexsphere.documents_with(%s::bigint[], %s, %s)"
    ids = [id_ for (id_,) in db.execute(query, (keys, MAX_FOLLOWED + 1, is_current), binary=True)] if keys else []
    return ids if len(ids) <= MAX_FOLLOWED else None


def _nodes(db: Connection, domain_id: UUID, parts: list[UUID] | None, first: UUID, step: int) -> Iterator[list[Node]]:
    query = _ALL_NODES if parts is None else _NODES_WITH_PARTS
    while True:
        params = {"domain_id": domain_id, "parts": parts, "first": first, "most": step}
        if nodes := [Node(*row) for row in db.execute(query, params, binary=True)]:
            yield nodes
        if len(nodes) < step or nodes[-1].id.int + 1 == 1 << 128:
            return
        first = UUID(int=nodes[-1].id.int + 1)


def _packages(parts: Sequence[tree.Part], wanted: Wanted) -> Iterator[list[_Found]]:
    return ([(each.package, None) for each in part.installed if wanted.is_package(each.package)] for part in parts)


def _files(
    db: Connection, domain_id: UUID, parts: Sequence[tree.Part], wanted: Wanted, keys: list[int]
) -> Iterator[list[_Found]]:
    """For each part. Only the lists that have a key are read."""
    lists = {documents.id_of(domain_id, digest): digest for part in parts for digest in part.lists()}
    query = "SELECT id FROM plexsphere.document WHERE id = ANY(%b) AND keys && %s::bigint[]"
    having = [lists[id_] for (id_,) in db.execute(query, (list(lists), keys), binary=True)]
    in_list = {
        digest: wanted.files_in(body)
        for start in range(0, len(having), _LISTS_PER_QUERY)
        for digest, body in documents.get(db, domain_id, having[start : start + _LISTS_PER_QUERY]).items()
    }
    for part in parts:
        owners = [*((each.package, each.lists) for each in part.installed), (None, part.others)]
        yield [(owner, file) for owner, digests in owners for digest in digests for file in in_list.get(digest, ())]

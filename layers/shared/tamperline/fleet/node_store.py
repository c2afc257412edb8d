"""Reading nodes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, NoReturn
from uuid import UUID

from tamperline.db import conditions, searching
from tamperline.db.connection import Connection
from tamperline.errors import Refusal

STATES = ("never_seen", "healthy", "overdue", "silent", "retired")
RETIRED_BECAUSE = LEFT, SWEPT, SUCCEEDED = "left", "swept", "succeeded"
ORDERS = {"id": "id", "name": "sort_name, id"}
MAX_NAME = 255

_SORT_NAME = """(left(lower(coalesce(name, '')), 40) COLLATE "C")"""  # as in the index; short enough for a cursor
_ASCII_KEY = """left(lower(regexp_replace(normalize({}, NFD) COLLATE "C", '[^ -~]', '', 'g')), 40)"""  # as in its index


def has_name(wanted: str) -> str:
    """Names are compared without regard to case, as host names are. The first comparison is there for the index."""
    return f"""{_ASCII_KEY.format("name")} = {_ASCII_KEY.format(wanted)}
        AND {searching.caseless("name")} = {searching.caseless(wanted)}"""


_CONDITIONS = {
    "name": has_name("%(name)s"),
    "search": f"strpos({searching.caseless('name')}, {searching.caseless('%(search)s')}) > 0",
    "id_suffix": conditions.ID_SUFFIX,
}
SUCCESSOR = """CASE WHEN retired_at IS NOT NULL THEN (
    SELECT later.id FROM plexsphere.nodes AS later WHERE later.predecessor_id = nodes.id
    ORDER BY later.created_at DESC LIMIT 1) END"""
_SELECT = f"""
    SELECT id, domain_id, (SELECT slug FROM plexsphere.domains WHERE id = domain_id), project_id, resource_id, name,
           created_at, (SELECT count(*) > 0 FROM plexsphere.node_key WHERE node_id = id AND revoked_at IS NULL),
           state, last_seen_at, agent_version, interval_seconds, scanned_at, retired_at, retired_because,
           reappeared_at, retire_after_seconds, predecessor_id, {SUCCESSOR}, {_SORT_NAME} AS sort_name
    FROM plexsphere.nodes
    LEFT JOIN LATERAL (SELECT * FROM plexsphere.node_heartbeat WHERE node_id = id LIMIT 1) AS heartbeat ON true
"""  # noqa: S608


class Node(NamedTuple):
    id: UUID
    domain_id: UUID
    domain_slug: str
    project_id: UUID
    resource_id: UUID
    name: str | None
    created_at: datetime
    has_key: bool
    state: str
    last_seen_at: datetime | None
    agent_version: str | None
    interval_seconds: int | None
    last_scan_at: datetime | None
    retired_at: datetime | None
    retired_because: str | None
    reappeared_at: datetime | None
    retire_after_seconds: int | None  # as stored; `short_lived` checks the seal
    predecessor_id: UUID | None
    successor_id: UUID | None
    sort_name: str

    def position(self, order: str) -> object:
        return self.id if order == "id" else (self.sort_name, self.id)


class Alike(NamedTuple):
    """The nodes of a Domain that have one state, and whose last scans ran under one version of the policy."""

    domain_id: UUID
    state: str
    scanned_policy: int


@dataclass(frozen=True)
class Filter:
    state: str | None = None
    name: str | None = None
    search: str | None = None
    id_suffix: str | None = None


def find(db: Connection, node_id: UUID) -> Node | None:
    return find_many(db, [node_id]).get(node_id)


def find_many(db: Connection, node_ids: Iterable[UUID]) -> dict[UUID, Node]:
    return {row[0]: Node(*row) for row in db.execute(f"{_SELECT} WHERE id = ANY(%b)", (list(node_ids),), binary=True)}


def page(
    db: Connection, among: Sequence[UUID] | Sequence[Alike], filters: Filter, order: str, after: Any, limit: int
) -> list[Node]:
    """`after` is the last row's `position`. The first nodes of each of `among` are taken from an index, and merged."""
    where, params = conditions.where(filters, _CONDITIONS)
    params |= searching.case_table(filters.name, filters.search)
    alike = [each for each in among if isinstance(each, Alike)]
    domain_ids = [each.domain_id if isinstance(each, Alike) else each for each in among]
    keys, start = ["id"] if order == "id" else [_SORT_NAME, "id"], []
    if after and order == "id":
        start, params["id"] = ["%(id)s::uuid"], after
    elif after:
        start, (params["sort_name"], params["id"]) = ["%(sort_name)s", "%(id)s::uuid"], after
    if alike:  # a range of one version, and ordered by it: else an index without it would seem as good
        where += " AND state = its_state AND scanned_policy <= its_policy"
        keys, start = ["scanned_policy", *keys], ["its_policy", *start]
    if start:
        where += f" AND ({', '.join(keys[: len(start)])}) {'>' if after else '>='} ({', '.join(start)})"
    first = f"ORDER BY {ORDERS[order]} LIMIT %(limit)s"
    query = f"""
        {_SELECT} WHERE id = ANY(ARRAY(
            SELECT id FROM unnest(%(domain_ids)b::uuid[], %(states)b::text[], %(policies)b::integer[])
                AS visible (domain, its_state, its_policy), LATERAL (
                SELECT id, {_SORT_NAME} AS sort_name FROM plexsphere.nodes
                WHERE domain_id = visible.domain AND {where} ORDER BY {", ".join(keys)} LIMIT %(limit)s
            ) AS own {first})) {first}
    """  # noqa: S608
    params |= {"states": [each.state for each in alike], "policies": [each.scanned_policy for each in alike]}
    return [Node(*row) for row in db.execute(query, params | {"domain_ids": domain_ids, "limit": limit}, binary=True)]


def names(
    db: Connection, domain_ids: Iterable[UUID | None], node_ids: Iterable[UUID | None]
) -> dict[UUID | None, str | None]:
    """The names of those nodes that are in these Domains."""
    rows = db.execute(
        "SELECT id, domain_id, name FROM plexsphere.nodes WHERE id = ANY(%s)", (list(set(node_ids)),), binary=True
    )
    among = set(domain_ids)
    return {node_id: name for node_id, domain_id, name in rows if domain_id in among}


def names_of_deleted(db: Connection, domain_id: UUID, node_ids: Iterable[UUID | None]) -> dict[UUID | None, str | None]:
    query = "SELECT id, name FROM plexsphere.deleted_node WHERE domain_id = %s AND id = ANY(%s)"
    return dict(db.execute(query, (domain_id, list(set(node_ids)))))


def ids_ending(db: Connection, domain_id: UUID, digits: str, most: int) -> list[UUID]:
    """Of the Domain's nodes, the deleted ones included."""
    own = f"WHERE domain_id = %(domain_id)s AND {conditions.ID_SUFFIX}"
    query = f"SELECT id FROM plexsphere.nodes {own} UNION SELECT id FROM plexsphere.deleted_node {own} LIMIT %(most)s"  # noqa: S608
    return [id_ for (id_,) in db.execute(query, {"domain_id": domain_id, "id_suffix": digits, "most": most})]


def domain_of(db: Connection, node_id: UUID) -> UUID | None:
    row = db.execute("SELECT domain_id FROM plexsphere.nodes WHERE id = %s", (node_id,)).fetchone()
    return row[0] if row else None


def violation_counts(db: Connection, node_id: UUID, statuses: Sequence[str]) -> dict[str, int]:
    query = "SELECT status, count(*) FROM plexsphere.node_integrity_violation WHERE node_id = %s GROUP BY status"
    return dict.fromkeys(statuses, 0) | dict(db.execute(query, (node_id,)))


def lock(db: Connection, node: Node, strength: str = "NO KEY UPDATE") -> Node:
    """Returns the node as it is once it is locked."""
    query = f"SELECT FROM plexsphere.nodes WHERE id = %s AND domain_id = %s FOR {strength}"
    is_there = db.execute(query, (node.id, node.domain_id)).rowcount
    return (find(db, node.id) if is_there else None) or not_found(node.id)


def not_found(node_id: UUID) -> NoReturn:
    raise Refusal("node_not_found", f"there is no Node {node_id}")

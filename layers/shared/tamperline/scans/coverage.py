"""How well a fleet is covered. Each node that is not retired is of exactly one kind (docs/reference/coverage.md)."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.fleet.node_store import Alike

KINDS = ("checked", "old_policy", "overdue", "silent", "never_scanned", "no_records")
_NUMBERS = ("nodes", "uncounted_nodes", "files", "signed_files")
_NO_RECORD = -1  # as a node's `scanned_policy`

_COUNTS = """
    SELECT id, state, scanned_policy, in_force, nodes, uncounted_nodes, files, signed_files
    FROM unnest(%b::uuid[]) AS id, plexsphere.policy_version(id) AS in_force, LATERAL (
        SELECT state, scanned_policy, sum(nodes)::bigint AS nodes,
               coalesce(sum(nodes) FILTER (WHERE NOT is_counted), 0)::bigint AS uncounted_nodes,
               sum(counted_files)::bigint AS files, sum(signed_files)::bigint AS signed_files
        FROM plexsphere.node_count WHERE domain_id = id AND state <> 'retired' GROUP BY state, scanned_policy
    ) AS alike
"""
_OF_NODES = """
    SELECT id, state, scanned_policy, plexsphere.policy_version(domain_id), counted_files, signed_files
    FROM plexsphere.nodes WHERE id = ANY(%b) AND state <> 'retired'
"""
_MISCOUNTED = """
    SELECT FROM (
        SELECT state, scanned_policy, has_inventory, is_counted, nodes, counted_files, signed_files
        FROM plexsphere.node_count WHERE domain_id = %(id)s AND state <> 'retired'
        UNION ALL
        SELECT state, scanned_policy, has_inventory, counted_files IS NOT NULL, -1,
               -coalesce(counted_files, 0), -coalesce(signed_files, 0)
        FROM plexsphere.nodes WHERE domain_id = %(id)s AND state <> 'retired'
    ) AS both_sides GROUP BY state, scanned_policy, has_inventory, is_counted
    HAVING (sum(nodes), sum(counted_files), sum(signed_files)) IS DISTINCT FROM (0, 0, 0) LIMIT 1
"""


class OfNode(NamedTuple):
    coverage: str | None = None
    policy_version: int | None = None
    files: int | None = None
    signed_files: int | None = None


def kind_of(state: str, scanned_policy: int, policy_in_force: int | None) -> str:
    if state in ("silent", "overdue"):
        return state
    if state == "never_seen":
        return "never_scanned"
    if scanned_policy == _NO_RECORD:
        return "no_records"
    return "old_policy" if scanned_policy < (policy_in_force or 0) else "checked"


def of_kind(db: Connection, domain_ids: Sequence[UUID], kind: str) -> list[Alike]:
    """Where `node_store.page` finds exactly the nodes that `totals` counts."""
    return [alike for alike, numbers in _counts(db, domain_ids) if numbers.get(kind)]


def totals(db: Connection, domain_ids: Sequence[UUID]) -> dict[str, int]:
    sums = Counter(dict.fromkeys((*KINDS, *_NUMBERS), 0))
    for _, numbers in _counts(db, domain_ids):
        sums.update(numbers)
    return sums


def _counts(db: Connection, domain_ids: Sequence[UUID]) -> Iterator[tuple[Alike, dict[str, int]]]:
    for domain_id, state, scanned, in_force, *values in db.execute(_COUNTS, (list(domain_ids),), binary=True):
        numbers = dict(zip(_NUMBERS, values, strict=True))
        yield Alike(domain_id, state, scanned), numbers | {kind_of(state, scanned, in_force): numbers["nodes"]}


def of_nodes(db: Connection, node_ids: Sequence[UUID]) -> list[OfNode]:
    """In the same order. Nothing is known of a retired node."""
    found = {
        id_: OfNode(kind_of(state, scanned, in_force), None if scanned == _NO_RECORD else scanned, *files)
        for id_, state, scanned, in_force, *files in db.execute(_OF_NODES, (list(node_ids),), binary=True)
    }
    return [found.get(id_, OfNode()) for id_ in node_ids]


def is_miscounted(db: Connection, domain_id: UUID) -> bool:
    """For verification. It reads all nodes that are in use."""
    return bool(db.execute(_MISCOUNTED, {"id": domain_id}).rowcount)

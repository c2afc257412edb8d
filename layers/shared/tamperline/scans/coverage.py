"""How well a fleet is covered. Each node that is not retired is of exactly one kind (docs/reference/coverage.md)."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection

KINDS = ("checked", "old_policy", "overdue", "silent", "never_scanned", "no_records")
_NO_RECORD = -1  # as a node's `scanned_policy`

_GROUPS = """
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


class Group(NamedTuple):
    """The nodes of a Domain that have one state, and whose last scans ran under one version of the policy."""

    domain_id: UUID
    state: str
    scanned_policy: int
    policy_in_force: int | None
    nodes: int
    uncounted_nodes: int
    files: int
    signed_files: int

    @property
    def kind(self) -> str:
        return kind_of(self.state, self.scanned_policy, self.policy_in_force)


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


def groups(db: Connection, domain_ids: Sequence[UUID]) -> list[Group]:
    return [Group(*row) for row in db.execute(_GROUPS, (list(domain_ids),), binary=True)]


def totals(db: Connection, domain_ids: Sequence[UUID]) -> dict[str, int]:
    """By kind, and by the names of a group's numbers."""
    numbers = ("nodes", "uncounted_nodes", "files", "signed_files")
    sums = Counter(dict.fromkeys((*KINDS, *numbers), 0))
    for group in groups(db, domain_ids):
        sums.update({group.kind: group.nodes} | {name: getattr(group, name) for name in numbers})
    return sums


def of_nodes(db: Connection, node_ids: Sequence[UUID]) -> list[OfNode]:
    """In the same order. Nothing is known of a retired node."""
    found = {
        id_: OfNode(kind_of(state, scanned, in_force), None if scanned == _NO_RECORD else scanned, *files)
        for id_, state, scanned, in_force, *files in db.execute(_OF_NODES, (list(node_ids),), binary=True)
    }
    return [found.get(id_, OfNode()) for id_ in node_ids]

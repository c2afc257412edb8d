"""Findings. A finding is what one host reports of one group, however often. Each report keeps its own row.

A finding's unresolved reports belong together, and so do its resolved ones. Its status is that of one of them: a
reopened one, or else an acknowledged one, or else the newest. So a repeat does not undo an acknowledgement.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.violations.filters import ARTIFACT, CHANGE, DIGEST, GROUP_ID, INDEXED_LENGTH, Filter
from tamperline.violations.lifecycle import ViolationState

_TABLE = "plexsphere.node_integrity_violation"
# The reports of the same finding as the row `own`, which is among them. Only the node's index fits the inner query,
# so the plan is right even just after a flood, when the statistics are not.
_SAME_FINDING = f"""(
        SELECT * FROM {_TABLE}
        WHERE node_id = own.node_id AND hashtext(artifact_id) = hashtext(own.artifact_id) OFFSET 0
    ) AS report
    WHERE (domain_id, artifact_id, kind, observed_checksum, rtrim(observed_fingerprint, '='), {CHANGE},
           observed_attributes)
        IS NOT DISTINCT FROM (own.domain_id, own.artifact_id, own.kind, own.observed_checksum,
            rtrim(own.observed_fingerprint, '='), coalesce(own.change, 'modified'), own.observed_attributes)
"""  # noqa: S608
_TOGETHER = "(status = 'resolved') = (own.status = 'resolved')"
_PRECEDENCE = "({0}status = 'open' AND {0}revision > 0, {0}status = 'acknowledged', {0}reported_at, {0}id)"
# Of an aggregate over a finding, with `last_seen` and the ids of its resolved reports.
_HAS_RECURRED = """EXISTS (
    SELECT FROM plexsphere.integrity_violation_transition
    WHERE violation_id = ANY(resolved_ids) AND action = 'resolve' AND occurred_at < last_seen)"""
_RESOLVED_IDS = "array_agg(id) FILTER (WHERE status = 'resolved') AS resolved_ids"

# For grouping: the row is no mere repeat of what is acknowledged on its host.
IS_NOT_ACKNOWLEDGED_REPEAT = f"""NOT (status = 'open' AND revision = 0 AND node_id IN (
        SELECT node_id FROM {_TABLE} WHERE domain_id = ANY(%(domain_ids)s) AND status = 'acknowledged'
    ) AND (node_id, {GROUP_ID}) IN (
        SELECT node_id, {GROUP_ID} FROM {_TABLE} WHERE domain_id = ANY(%(domain_ids)s) AND status = 'acknowledged'))
"""  # noqa: S608

# Groups, from the columns of `GroupKey`; and the violations of one of them, by whichever index is the narrower.
WANTED_GROUPS = "unnest(%s::uuid[], %s::text[], %s::text[], %s::text[]) AS wanted (domain, group_id, artifact, digest)"
MEMBERS = f"""(
    SELECT * FROM (
        SELECT * FROM {_TABLE} WHERE domain_id = wanted.domain AND {DIGEST} = wanted.digest
        UNION ALL
        SELECT * FROM {_TABLE} WHERE wanted.digest IS NULL AND domain_id = wanted.domain
           AND {ARTIFACT} = left(wanted.artifact, {INDEXED_LENGTH})
        OFFSET 0
    ) AS candidate WHERE artifact_id = wanted.artifact AND {GROUP_ID} = wanted.group_id
) AS member"""  # noqa: S608

_SUMMARIES = f"""
    SELECT own.id, count, first_seen, last_seen, {_HAS_RECURRED} FROM {_TABLE} AS own, LATERAL (
        SELECT count(*) FILTER (WHERE {_TOGETHER}), min(reported_at) FILTER (WHERE {_TOGETHER}) AS first_seen,
               max(reported_at) FILTER (WHERE {_TOGETHER}) AS last_seen, {_RESOLVED_IDS}
        FROM {_SAME_FINDING}
    ) AS finding WHERE own.id = ANY(%b)
"""  # noqa: S608
_RECURRED_GROUPS = f"""
    SELECT group_id FROM {WANTED_GROUPS} WHERE EXISTS (
        SELECT FROM (
            SELECT max(reported_at) FILTER (WHERE status <> 'resolved') AS last_seen, {_RESOLVED_IDS}
            FROM {MEMBERS} GROUP BY node_id HAVING bool_or(status = 'resolved') AND bool_or(status <> 'resolved')
        ) AS finding WHERE {_HAS_RECURRED})
"""  # noqa: S608
_UNRESOLVED = f"""
    SELECT repeat.* FROM (
        SELECT DISTINCT ON (node_id, {GROUP_ID}) * FROM {_TABLE} WHERE id = ANY(%b)
    ) AS own, LATERAL (
        SELECT id, domain_id, node_id, status, revision FROM {_SAME_FINDING} AND status <> 'resolved' OFFSET 0
    ) AS repeat
"""  # noqa: S608


class GroupKey(NamedTuple):
    """A group's id, with what leads to its violations."""

    domain_id: UUID
    id: str
    artifact_id: str
    digest: str | None  # as `filters.DIGEST` has it


class Summary(NamedTuple):
    reports: int
    first_seen: datetime
    last_seen: datetime
    recurred: bool


def stands_for_finding(filters: Filter) -> str:
    """A condition on the row `own`. A report that the filters hide stands for nothing."""
    hiding = Filter(
        project_id=filters.project_id,
        id_suffix=filters.id_suffix,
        approval_id=filters.approval_id,
        earliest=filters.earliest,
        latest=filters.latest,
    )
    return f"""NOT EXISTS (
        SELECT FROM {_SAME_FINDING} AND {_TOGETHER} AND {hiding.where()[0]}
           AND {_PRECEDENCE.format("")} > {_PRECEDENCE.format("own.")} OFFSET 0)"""


def summaries(db: Connection, violation_ids: Iterable[UUID]) -> dict[UUID, Summary]:
    return {id_: Summary(*rest) for id_, *rest in db.execute(_SUMMARIES, (list(violation_ids),))}


def columns(groups: Sequence[GroupKey]) -> list[list[object]]:
    """The parameters of `WANTED_GROUPS`."""
    return [[group[index] for group in groups] for index in range(len(GroupKey._fields))]


def recurred_groups(db: Connection, groups: Sequence[GroupKey]) -> set[str]:
    """Those with a finding that came back after it was resolved, and has not been resolved again."""
    return {group_id for (group_id,) in db.execute(_RECURRED_GROUPS, columns(groups))} if groups else set()


def unresolved(db: Connection, violation_ids: Sequence[UUID]) -> list[ViolationState]:
    """All unresolved reports of these violations' findings."""
    return [ViolationState(*row) for row in db.execute(_UNRESOLVED, (list(violation_ids),), binary=True).fetchall()]

"""Findings. A finding is what one host reports of one group, however often. Each report keeps its own row.

A finding's unresolved reports belong together, and so do its resolved ones. Its status is that of one of them: a
reopened one, or else an acknowledged one, or else the newest. So a repeat does not undo an acknowledgement.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.violations.filters import ARTIFACT, DIGEST, GROUP_ID, INDEXED_LENGTH
from tamperline.violations.finding_index import (
    KEY_COLUMNS,
    OPEN,
    PRECEDENCE,
    REOPENED,
    RESOLVED,
    TABLE,
    newest_of_each_run,
    same_finding,
    within,
)
from tamperline.violations.lifecycle import ViolationState

# For grouping: the row is no mere repeat of what is acknowledged on its host.
# The planner takes any array for small, so it hashes these however many they are, and never rereads them for each row.
_ACKNOWLEDGED = f"""SELECT unnest(ARRAY(
    SELECT DISTINCT {{}} FROM {TABLE} WHERE domain_id = ANY(%(domain_ids)s) AND status = 'acknowledged'))"""  # noqa: S608
_FINDING_ID = f"node_id || {GROUP_ID}"
IS_NOT_ACKNOWLEDGED_REPEAT = f"""NOT (status = 'open' AND revision = 0
    AND node_id IN ({_ACKNOWLEDGED.format("node_id")}) AND {_FINDING_ID} IN ({_ACKNOWLEDGED.format(_FINDING_ID)}))"""

# Groups, from the columns of `GroupKey`; and the violations of one of them, by whichever index is the narrower.
WANTED_GROUPS = "unnest(%s::uuid[], %s::text[], %s::text[], %s::text[]) AS wanted (domain, group_id, artifact, digest)"
MEMBERS = f"""(
    SELECT * FROM (
        SELECT * FROM {TABLE} WHERE domain_id = wanted.domain AND {DIGEST} = wanted.digest
        UNION ALL
        SELECT * FROM {TABLE} WHERE wanted.digest IS NULL AND domain_id = wanted.domain
           AND {ARTIFACT} = left(wanted.artifact, {INDEXED_LENGTH})
        OFFSET 0
    ) AS candidate WHERE artifact_id = wanted.artifact AND {GROUP_ID} = wanted.group_id
) AS member"""  # noqa: S608

_GIVEN = f"SELECT id, {KEY_COLUMNS} FROM {TABLE} WHERE id = ANY(%b) OFFSET 0"  # noqa: S608
# A report of the finding of `own` was resolved before `last_seen`. The oldest is the likeliest, and is tried first.
_HAS_RECURRED = f"""EXISTS (
    SELECT FROM {TABLE} AS report WHERE {same_finding("own")} AND {PRECEDENCE} = {RESOLVED} AND EXISTS (
        SELECT FROM plexsphere.integrity_violation_transition
        WHERE violation_id = report.id AND action = 'resolve' AND occurred_at < last_seen OFFSET 0
    ) OFFSET 0)"""  # noqa: S608
_SUMMARIES = f"""
    SELECT own.id, count, first_seen, last_seen, {_HAS_RECURRED} FROM ({_GIVEN}) AS own, LATERAL (
        SELECT count(*), min(reported_at) AS first_seen, max(reported_at) AS last_seen FROM {TABLE}
        WHERE {same_finding("own")} AND {PRECEDENCE} BETWEEN least(own.precedence, {OPEN})
            AND CASE own.precedence WHEN {RESOLVED} THEN {RESOLVED} ELSE {REOPENED} END
    ) AS finding
"""  # noqa: S608
_GROUP = ("uuid_send(wanted.domain)", "hashtext(wanted.artifact)", "wanted.key")
_RECURRED_GROUPS = f"""
    SELECT group_id
    FROM unnest(%s::text[], %b::uuid[], %s::text[], %b::bytea[]) AS wanted (group_id, domain, artifact, key)
    WHERE CASE WHEN EXISTS (SELECT FROM {TABLE} WHERE {within(*_GROUP)} AND {PRECEDENCE} = {RESOLVED}) THEN EXISTS (
        SELECT FROM (
            SELECT *, reported_at AS last_seen FROM {newest_of_each_run(_GROUP, f"{PRECEDENCE} >= {OPEN}")} AS newest
        ) AS own WHERE {_HAS_RECURRED}) END
"""  # noqa: S608
_UNRESOLVED = f"""
    SELECT repeat.* FROM (
        SELECT DISTINCT domain_key, artifact_key, group_key, node_key FROM ({_GIVEN}) AS given
    ) AS own, LATERAL (
        SELECT id, domain_id, node_id, status, revision FROM {TABLE}
        WHERE {same_finding("own")} AND {PRECEDENCE} >= {OPEN} OFFSET 0
    ) AS repeat
"""  # noqa: S608


class GroupKey(NamedTuple):
    """A group's id, with what leads to its violations."""

    domain_id: UUID
    id: str
    artifact_id: str
    digest: str | None  # as `filters.DIGEST` has it


class IndexedGroup(NamedTuple):
    """A group's id, with its place in the index of findings."""

    id: str
    domain_id: UUID
    artifact_id: str
    key: bytes  # as `finding_index.GROUP_KEY` has it


class Summary(NamedTuple):
    reports: int
    first_seen: datetime
    last_seen: datetime
    recurred: bool


def summaries(db: Connection, violation_ids: Iterable[UUID]) -> dict[UUID, Summary]:
    return {id_: Summary(*rest) for id_, *rest in db.execute(_SUMMARIES, (list(violation_ids),))}


def columns(groups: Sequence[GroupKey]) -> list[list[object]]:
    """The parameters of `WANTED_GROUPS`."""
    return [[group[index] for group in groups] for index in range(len(GroupKey._fields))]


def recurred_groups(db: Connection, groups: Sequence[IndexedGroup]) -> set[str]:
    """Those with a finding that came back after it was resolved, and has not been resolved again."""
    params = [list(column) for column in zip(*groups, strict=True)]
    return {group_id for (group_id,) in db.execute(_RECURRED_GROUPS, params)} if groups else set()


def unresolved(db: Connection, violation_ids: Sequence[UUID]) -> list[ViolationState]:
    """All unresolved reports of these violations' findings."""
    return [ViolationState(*row) for row in db.execute(_UNRESOLVED, (list(violation_ids),), binary=True).fetchall()]

"""Violations by incident: all that say the same of the same artifact, in one Domain."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline import change_words
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.violations import attributes, repeats, standing
from tamperline.violations.filters import CHANGE, DIGEST, GROUP_ID, Filter
from tamperline.violations.finding_index import GROUP_KEY

MAX_TO_RANK = 20_000
NODES_SHOWN = 5

_SHARED = "domain_id, kind, artifact_id, observed_checksum, observed_fingerprint, change, observed_attributes"
# `seen_seq` is read in the same snapshot as the rows. A Domain's reports and transitions commit in the order of its
# chain, so it tells exactly which of them these counts include.
# `coalesce` and `OFFSET 0` hide those columns' statistics from the planner. They describe all Domains together, so
# another Domain's variety would otherwise choose a slower plan for this one.
_PAGE = f"""
    WITH matching AS (
        SELECT domain_id, kind, coalesce(artifact_id) AS artifact_id, coalesce(observed_checksum) AS observed_checksum,
               rtrim(observed_fingerprint, '=') AS observed_fingerprint, {CHANGE} AS change,
               coalesce(observed_attributes) AS observed_attributes, coalesce(node_id) AS node_id, reported_at,
               coalesce(expected_attributes, '') COLLATE "C" AS expected,
               coalesce(encode(expected_checksum, 'hex'), expected_fingerprint, '') COLLATE "C" AS expected_digest
        FROM plexsphere.node_integrity_violation
        WHERE domain_id = ANY(%(domain_ids)s) AND {{where}} AND reported_at <= %(until)s OFFSET 0
    ), by_node AS (
        SELECT {_SHARED}, node_id, count(*) AS count, min(reported_at) AS first_seen, max(reported_at) AS last_seen,
               min(expected) AS least_expected, max(expected) AS greatest_expected,
               min(expected_digest) AS least_digest, max(expected_digest) AS greatest_digest
        FROM matching GROUP BY {_SHARED}, node_id
    ), grouped AS (
        SELECT {GROUP_ID} AS id, {_SHARED},
               CASE WHEN min(least_expected) = max(greatest_expected) THEN min(least_expected) END AS expected,
               CASE WHEN min(least_digest) = max(greatest_digest) THEN nullif(min(least_digest), '') END AS was,
               sum(count)::bigint AS count, count(*) AS node_count, min(first_seen) AS first_seen,
               max(last_seen) AS last_seen,
               (array_agg(node_id ORDER BY last_seen DESC, node_id))[:{NODES_SHOWN}] AS some_nodes,
               {DIGEST} AS digest, {GROUP_KEY} AS group_key
        FROM by_node GROUP BY {_SHARED}
    )
    SELECT *, (SELECT length FROM plexsphere.audit_chain WHERE chain_id = domain_id) AS seen_seq FROM grouped
    WHERE (last_seen, id) < (%(after_time)s::timestamptz, %(after_id)s) ORDER BY last_seen DESC, id DESC LIMIT %(limit)s
"""  # noqa: S608
_TIMELINE = """
    SELECT floor(date_part('epoch', reported_at - %(since)s) / %(seconds)s)::integer, count(*)
    FROM plexsphere.node_integrity_violation
    WHERE domain_id = ANY(%(domain_ids)s) AND {where} AND reported_at >= %(since)s AND reported_at < %(until)s
    GROUP BY 1
"""


class Group(NamedTuple):
    id: str
    domain_id: UUID
    kind: str
    artifact_id: str
    observed_checksum: bytes | None
    observed_fingerprint: str | None
    change: str
    observed_attributes: str | None
    expected_attributes: str | None  # if all its violations have the same
    expected_digest: str | None  # likewise; a checksum in hex, or a fingerprint
    violations: int
    node_count: int
    first_seen: datetime
    last_seen: datetime
    some_nodes: list[UUID]
    digest: str | None  # for `Filter`
    group_key: bytes
    seen_seq: int

    @property
    def key(self) -> repeats.IndexedGroup:
        return repeats.IndexedGroup(self.id, self.domain_id, self.artifact_id, self.group_key)

    @property
    def gains_privilege(self) -> bool:
        return gains_privilege(self.expected_attributes, self.observed_attributes)


class Judged(NamedTuple):
    group: Group
    standing: standing.Standing

    @property
    def rank(self) -> tuple[bool, bool, int, int, str]:
        """The most unusual is the least. A file that changed on few hosts comes before one that differs on each."""
        found = self.standing
        return not found.is_outlier, not self.group.gains_privilege, found.artifact_hosts, found.hosts, self.group.id


class Query(NamedTuple):
    domain_ids: list[UUID]
    filters: Filter
    until: str  # the same for all pages, so that a new report cannot move a group past the cursor
    fold: bool = False  # leave out repeats of what is acknowledged


def gains_privilege(expected_attributes: str | None, observed_attributes: str | None) -> bool:
    before, after = (attributes.shown(text) or {} for text in (expected_attributes, observed_attributes))
    return change_words.gains_privilege(before, after)


def most_recent(db: Connection, query: Query, after: Sequence[object] | None, limit: int) -> list[Judged]:
    """`after` is the last row's `last_seen` and id."""
    where, params = query.filters.where()
    if query.fold and query.filters.status == "open":
        where += f" AND {repeats.IS_NOT_ACKNOWLEDGED_REPEAT}"
    after_time, after_id = after or ("infinity", "")
    params |= {"domain_ids": query.domain_ids, "until": query.until, "after_time": after_time, "after_id": after_id}
    found = [Group(*row) for row in db.execute(_PAGE.format(where=where), params | {"limit": limit}).fetchall()]
    if len(found) > MAX_TO_RANK:
        raise Refusal("invalid_filter", f"over {MAX_TO_RANK} groups match; narrow the filters, or use order=recent")
    seen = ((standing.Artifact(each.domain_id, each.kind, each.artifact_id), each.last_seen) for each in found)
    standings = standing.of(db, seen, query.until)
    return [Judged(each, standings.get(each.id, standing.Standing())) for each in found]


def most_unusual(db: Connection, query: Query, after: Sequence[object] | None, limit: int) -> list[Judged]:
    """`after` is the last row's `rank`. Every page has to judge all groups that match."""
    ranked = sorted((each.rank, each) for each in most_recent(db, query, None, MAX_TO_RANK + 1))
    return [each for rank, each in ranked if after is None or rank > tuple(after)][:limit]


def timeline(
    db: Connection, domain_ids: list[UUID], filters: Filter, since: datetime, until: datetime, seconds: int
) -> dict[int, int]:
    """How many violations fall into each span of `seconds`, by the span's position."""
    where, params = filters.where()
    params |= {"domain_ids": domain_ids, "since": since, "until": until, "seconds": seconds}
    return dict(db.execute(_TIMELINE.format(where=where), params).fetchall())

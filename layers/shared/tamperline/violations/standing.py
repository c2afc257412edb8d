"""How a group stands among the other values that hosts have reported for its artifact.

A host counts for each value that it reported lately, whatever has been decided about it and whatever the caller filters
by. "Lately" begins `DAYS` before the day of the group's own last report, so an old outlier stays one.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.violations.filters import ARTIFACT, GROUP_ID, INDEXED_LENGTH
from tamperline.violations.finding_index import TABLE, newest_of_each_run

DAYS = 14
OUTLIER_RATIO = 3

_VALUE = "domain_id, kind, artifact_id, observed_checksum, observed_fingerprint, change, observed_attributes"
# Skipping to a host's last report costs as much as reading several. So it pays only beyond this many for each host.
_FEW_REPORTS = 3
# `OFFSET 0` leaves the planner only the artifact's index.
_ALL_REPORTS = f"""(
    SELECT * FROM {TABLE} WHERE domain_id = wanted.domain AND {ARTIFACT} = left(wanted.artifact, {INDEXED_LENGTH})
       AND reported_at >= wanted.since OFFSET 0
)"""  # noqa: S608
_LAST_REPORTS = newest_of_each_run(
    ("uuid_send(wanted.domain)", "hashtext(wanted.artifact)"),
    "reported_at BETWEEN wanted.since AND %(until)s::timestamptz",
)
# How many hosts last reported each value on each day, and how many of them have reported no other since.
_HOSTS_BY_DAY = f"""
    SELECT wanted.position, counted.*
    FROM unnest(%(domains)b::uuid[], %(kinds)s::text[], %(artifacts)s::text[], %(since)s::timestamptz[], %(few)s::int[])
        WITH ORDINALITY AS wanted (domain, stored_kind, artifact, since, few, position),
    LATERAL (SELECT EXISTS (SELECT FROM {_ALL_REPORTS} AS report OFFSET wanted.few) OFFSET 0) AS volume (are_many),
    LATERAL (
        SELECT {GROUP_ID}, day, count(*), count(*) FILTER (WHERE is_latest) FROM (
            SELECT {_VALUE}, (max(reported_at) AT TIME ZONE 'UTC')::date AS day,
                   max(reported_at) = max(max(reported_at)) OVER (PARTITION BY node_id) AS is_latest FROM (
                SELECT domain_id, kind, artifact_id, observed_checksum, nullif(change, 'modified') AS change,
                       rtrim(observed_fingerprint, '=') AS observed_fingerprint, observed_attributes, node_id,
                       reported_at
                FROM (
                    SELECT {_VALUE}, node_id, reported_at FROM {_ALL_REPORTS} AS report WHERE NOT are_many
                    UNION ALL
                    SELECT {_VALUE}, node_id, reported_at FROM {_LAST_REPORTS} AS report WHERE are_many
                ) AS either
            ) AS reports
            WHERE artifact_id = wanted.artifact AND kind = wanted.stored_kind AND reported_at <= %(until)s::timestamptz
            GROUP BY {_VALUE}, node_id
        ) AS hosts GROUP BY {_VALUE}, day
    ) AS counted
"""  # noqa: S608
_FLEET_SIZES = """
    SELECT domain_id, count(*) FROM plexsphere.nodes
    WHERE domain_id = ANY(%s) AND state <> 'retired' GROUP BY domain_id
"""


class Artifact(NamedTuple):
    domain_id: UUID
    kind: str
    artifact_id: str


class _Count(NamedTuple):
    group_id: str
    day: date
    hosts: int
    current_hosts: int


class Standing(NamedTuple):
    hosts: int = 0
    usual_hosts: int = 0  # with the artifact's most common value
    artifact_hosts: int = 0  # summed over its values
    current_hosts: int = 0  # that have reported no other value since

    @property
    def is_outlier(self) -> bool:
        return 0 < self.hosts * OUTLIER_RATIO <= self.usual_hosts

    def is_widespread(self, fleet_size: int) -> bool:
        """By what hosts have now, so that a return to last week's version is no part of this week's upgrade."""
        return self.current_hosts > 1 and self.current_hosts * 2 > fleet_size and not self.is_outlier


def of(db: Connection, seen: Iterable[tuple[Artifact, datetime]], until: str = "infinity") -> dict[str, Standing]:
    """By group id, for every group that was reported for one of these artifacts at the time beside it, or later."""
    earliest: dict[Artifact, date] = {}
    for artifact, at in seen:
        earliest[artifact] = min(at.astimezone(UTC).date(), earliest.get(artifact, date.max))
    if not earliest:
        return {}
    days = list(earliest.values())
    since = [datetime.combine(_window_start(day), time(), UTC) for day in days]
    counts: dict[int, list[_Count]] = defaultdict(list)
    domains, kinds, artifacts = (list(column) for column in zip(*earliest, strict=True))
    sizes = fleet_sizes(db, domains)
    few = [_FEW_REPORTS * sizes[domain_id] for domain_id in domains]
    params = {"domains": domains, "kinds": kinds, "artifacts": artifacts, "since": since, "until": until, "few": few}
    for position, *count in db.execute(_HOSTS_BY_DAY, params).fetchall():
        counts[position - 1].append(_Count(*count))
    return {id_: each for index, rows in counts.items() for id_, each in _compare(rows, days[index]).items()}


def fleet_sizes(db: Connection, domain_ids: Iterable[UUID]) -> Counter[UUID]:
    return Counter(dict(db.execute(_FLEET_SIZES, (list(set(domain_ids)),)).fetchall()))


def _window_start(day: date) -> date:
    return max(day, date.min + timedelta(DAYS)) - timedelta(DAYS)


def _compare(counts: list[_Count], earliest: date) -> dict[str, Standing]:
    last_day = {each.group_id: each.day for each in sorted(counts)}
    standings = {}
    for anchor in {day for day in last_day.values() if day >= earliest}:
        hosts, current = Counter[str](), Counter[str]()
        for each in counts:
            if each.day >= _window_start(anchor):
                hosts[each.group_id] += each.hosts
                current[each.group_id] += each.current_hosts
        usual, total = max(hosts.values()), hosts.total()
        for id_ in (id_ for id_, day in last_day.items() if day == anchor):
            standings[id_] = Standing(hosts[id_], usual, total, current[id_])
    return standings

"""The list of groups, and the timeline.

A page's groups are chosen first. Their counts then come from the very rows that the list of violations shows under the
same filters, so the two agree.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.violations import attributes, groups, urgency
from tamperline.violations.filters import FINDING_ID, Filter
from tamperline.violations.findings import MARKS, NEEDS_A_PERSON
from tamperline.violations.urgency import Group, Marks, Reason

MAX_TO_RANK = 200_000
NODES_SHOWN = 5

# What is listed: findings, or else reports, each with the marks of its finding.
_FINDINGS = "SELECT * FROM plexsphere.finding WHERE {where} AND first_seen <= %(until)s::timestamptz"
_REPORTS = f"""
    SELECT f.id, group_id, node_id, f.status, gains_privilege, recurred, left_at, is_current, line, position,
           1 AS reports, reported_at AS first_seen, reported_at AS last_seen,
           expected_attributes AS was_attributes, was_digest
    FROM (
        SELECT {FINDING_ID} AS finding_id, reported_at, expected_attributes FROM plexsphere.node_integrity_violation
        WHERE domain_id = ANY(%(domain_ids)b) AND {{where}} AND reported_at <= %(until)s::timestamptz OFFSET 0
    ) AS report, LATERAL (SELECT * FROM plexsphere.finding WHERE id = finding_id OFFSET 0) AS f
"""  # noqa: S608

# Both ways yield a group's id and when it was last reported, as of `until`.
_FROM_MEMBERS = "SELECT group_id, max(last_seen) FROM ({members}) AS member GROUP BY 1"
_IS_STORED_MATCH = """domain_id = visible.domain AND status = stored_status AND {of_groups} AND EXISTS (
    SELECT FROM ({members}) AS member WHERE group_id = g.id OFFSET 0)"""
# The first limit cuts nothing off. It has the planner sort day by day, and stop once the page is full.
_FROM_STORED = f"""
    SELECT newest.* FROM unnest(%(domain_ids)b::uuid[]) AS visible (domain),
        unnest(%(stored)s::text[]) AS stored_status,
    LATERAL (
        (SELECT id, last_seen FROM (
            SELECT * FROM plexsphere.finding_group
            WHERE domain_id = visible.domain AND status = stored_status AND {{of_groups}}
              AND last_day BETWEEN (%(since)s::timestamptz AT TIME ZONE 'UTC')::date
                               AND (%(after_time)s::timestamptz AT TIME ZONE 'UTC')::date
              AND last_seen <= %(until)s::timestamptz
              AND (last_seen, id) < (%(after_time)s::timestamptz, decode(%(after_id)s, 'hex'))
            ORDER BY last_day DESC, last_seen DESC, id DESC LIMIT (SELECT 1e9)
         ) AS g WHERE EXISTS (SELECT FROM ({{members}}) AS member WHERE group_id = g.id OFFSET 0)
         ORDER BY last_day DESC, last_seen DESC, id DESC LIMIT %(limit)s)
        UNION ALL
        SELECT id, (
            SELECT max(at) FROM unnest('{{{{open,approved,acknowledged,resolved}}}}'::text[]) AS each, LATERAL (
                SELECT max(last_seen) AS at FROM plexsphere.finding
                WHERE group_id = g.id AND status = each AND last_seen <= %(until)s::timestamptz
                UNION ALL
                SELECT reported_at FROM plexsphere.finding AS f, LATERAL plexsphere.reports_of(f.id) AS report
                WHERE group_id = g.id AND f.status = each AND last_seen > %(until)s::timestamptz
                  AND first_seen <= %(until)s::timestamptz AND reported_at <= %(until)s::timestamptz) AS earlier)
        FROM plexsphere.finding_group AS g
        WHERE last_day >= (%(until)s::timestamptz AT TIME ZONE 'UTC')::date AND last_seen > %(until)s::timestamptz
          AND {_IS_STORED_MATCH}
    ) AS newest
"""  # noqa: S608
_MOST_RECENT = """
    SELECT encode(id, 'hex'), at FROM ({matching}) AS matching (id, at)
    WHERE (at, id) < (%(after_time)s::timestamptz, decode(%(after_id)s, 'hex'))
    ORDER BY at DESC, id DESC LIMIT %(limit)s
"""
# By a finding's status: the statuses of the groups that may have such a one, and whether a group has.
_STORED = {
    "open": (["open"], "true"),
    "acknowledged": (["open", "acknowledged"], "acknowledged > 0"),
    "resolved": (["open", "acknowledged", "resolved"], "findings > open + approved + acknowledged"),
    None: (["open", "acknowledged", "resolved"], "true"),
}

# `seen_seq` is read in the same snapshot as the rows. A Domain's reports and transitions commit in the order of its
# chain, so it tells exactly which of them these counts include.
_MEMBERS = f"""
    SELECT encode(group_id, 'hex'), sum(reports)::bigint, sum(findings)::bigint, count(*),
           count(*) FILTER (WHERE is_current), min(first_seen), max(last_seen),
           (array_agg(node_id ORDER BY last_seen DESC, node_id))[:{NODES_SHOWN}],
           CASE WHEN min(least_attributes) = max(greatest_attributes) THEN nullif(min(least_attributes), '') END,
           CASE WHEN min(least_digest) = max(greatest_digest) THEN nullif(min(least_digest), '') END,
           (SELECT length FROM plexsphere.finding_group AS g JOIN plexsphere.audit_chain ON chain_id = domain_id
            WHERE g.id = group_id),
           bool_or(is_privileged), bool_or(needs_a_person), bool_or(a), bool_or(b), bool_or(c)
    FROM (
        SELECT group_id, node_id, sum(reports), {{findings}}, bool_or(is_current) OR NOT EXISTS (
                   SELECT FROM plexsphere.finding AS later WHERE later.line = member.line
                       AND later.position > max(member.position) AND later.group_id <> member.group_id OFFSET 0),
               min(first_seen), max(last_seen),
               min(coalesce(was_attributes, '') COLLATE "C"), max(coalesce(was_attributes, '') COLLATE "C"),
               min(coalesce(was_digest, '') COLLATE "C"), max(coalesce(was_digest, '') COLLATE "C"),
               bool_or(gains_privilege), bool_or({NEEDS_A_PERSON}),
               {", ".join(f"bool_or({NEEDS_A_PERSON} AND {mark})" for mark in MARKS)}
        FROM ({{members}}) AS member WHERE group_id = ANY(%(group_ids)b) GROUP BY 1, 2, line
    ) AS host (group_id, node_id, reports, findings, is_current, first_seen, last_seen, least_attributes,
               greatest_attributes, least_digest, greatest_digest, is_privileged, needs_a_person, a, b, c)
    GROUP BY group_id
"""  # noqa: S608
_TIMELINE = """
    SELECT floor(date_part('epoch', {time} - %(since)s) / %(seconds)s)::integer, count(*) FROM plexsphere.{table}
    WHERE domain_id = ANY(%(domain_ids)b) AND {where} AND {time} >= %(since)s AND {time} < %(until)s GROUP BY 1
"""


class Query(NamedTuple):
    domain_ids: list[UUID]
    filters: Filter
    until: str = "infinity"  # the same for all pages, so that a new report cannot move a group past the cursor
    fold: bool = True  # count findings, not reports


class Members(NamedTuple):
    """Those of a group that the filters take."""

    reports: int
    findings: int
    hosts: int
    current_hosts: int
    first_seen: datetime
    last_seen: datetime
    some_nodes: list[UUID]  # the latest first
    expected_attributes: str | None  # if all have the same
    expected_digest: str | None  # likewise; a checksum in hex, or a fingerprint
    seen_seq: int
    gains_privilege: bool
    marks: Marks | None  # of those that need a person; None if none does


class ListedGroup(NamedTuple):
    group: Group
    members: Members
    position: Sequence[object]  # in its list

    @property
    def reasons(self) -> list[Reason]:
        return urgency.reasons(self.group, self.members.marks) if self.members.marks else []

    @property
    def is_widespread(self) -> bool:
        return self.group.is_on_most_hosts and not self.group.is_outlier and not self.reasons

    @property
    def is_routine(self) -> bool:
        """A shortcut may take it. A minority never is, nor what an intruder may do to a whole fleet."""
        if self.group.files_differ:  # being alike resolves nothing
            return False
        sides = (self.members.expected_attributes, self.group.observed_attributes)
        before, after = (attributes.shown(each) or {} for each in sides)
        is_file = self.group.kind != "ssh_host_key"  # no upgrade gives many hosts one key
        return self.is_widespread and is_file and urgency.is_new_content(self.group.change, before, after)


def most_recent(db: Connection, query: Query, after: Sequence[Any] | None, limit: int) -> list[ListedGroup]:
    """`after` is the last row's `position`."""
    found = _matching(db, query, after, limit)
    stored = groups.by_id(db, found)
    return _with_members(db, query, [(stored[id_], (at, id_)) for id_, at in found.items() if id_ in stored])


def most_unusual(db: Connection, query: Query, after: Sequence[Any] | None, limit: int) -> list[ListedGroup]:
    """`after` is the last row's `position`. Every page has to rank all groups that match."""
    if len(found := _matching(db, query, None, MAX_TO_RANK + 1)) > MAX_TO_RANK:
        raise Refusal("invalid_filter", f"over {MAX_TO_RANK} groups match; narrow the filters, or use order=recent")

    def rank(group: Group) -> tuple[Any, ...]:
        marks = group.open_marks._replace(gains_privilege=group.privileged > 0)
        return not group.open + group.acknowledged, *urgency.rank(group, urgency.reasons(group, marks))

    ranked = sorted(((each, rank(each)) for each in groups.by_id(db, found).values()), key=lambda pair: pair[1])
    return _with_members(db, query, [each for each in ranked if after is None or each[1] > tuple(after)][:limit])


def members(db: Connection, query: Query, group_ids: Iterable[str]) -> dict[str, Members]:
    """A group is missing if the filters take nothing of it."""
    if not (ids := [bytes.fromhex(each) for each in group_ids]):
        return {}
    listed, params = _members(query._replace(filters=query.filters.without_groups()) if query.fold else query)
    sql = _MEMBERS.format(members=listed, findings="count(*)" if query.fold else "count(DISTINCT id)")
    rows = db.execute(sql, params | {"group_ids": ids}, binary=True).fetchall()
    return {row[0]: Members._make((*row[1:-4], Marks(*row[-3:]) if row[-4] else None)) for row in rows}


def timeline(db: Connection, query: Query, since: datetime, until: datetime, seconds: int) -> dict[int, int]:
    """How many rows of the list fall into each span of `seconds`, by the span's position."""
    where, params = query.filters.of_findings() if query.fold else query.filters.of_reports()
    table, time = ("finding", "last_seen") if query.fold else ("node_integrity_violation", "reported_at")
    if query.fold:
        where += " AND status = ANY(%(statuses)s)"  # so that the index serves the times too
    params |= {"domain_ids": query.domain_ids, "since": since, "until": until, "seconds": seconds}
    return dict(db.execute(_TIMELINE.format(table=table, time=time, where=where), params).fetchall())


def _members(query: Query) -> tuple[str, dict[str, Any]]:
    where, params = query.filters.of_findings() if query.fold else query.filters.of_reports()
    listed = (_FINDINGS if query.fold else _REPORTS).format(where=where)
    return listed, params | {"domain_ids": query.domain_ids, "until": query.until}


def _matching(db: Connection, query: Query, after: Sequence[Any] | None, limit: int) -> dict[str, datetime]:
    """The ids of the groups, the most recently reported first."""
    filters = query.filters
    are_few = filters.node_id or filters.group or filters.finding_id or filters.id_suffix or filters.approval_id
    if query.fold and not are_few:
        listed, params = _members(query._replace(filters=filters.without_groups()))
        of_groups, more = filters.of_groups()
        stored, has_status = _STORED[filters.status]
        matching = _FROM_STORED.format(members=listed, of_groups=f"{of_groups} AND {has_status}")
        params |= more | {"stored": stored, "since": filters.earliest or "-infinity"}
    else:  # the members are few, or are reports, of which the stored groups know nothing
        listed, params = _members(query)
        if query.fold:
            listed += " AND domain_id = ANY(%(domain_ids)b)"
        matching = _FROM_MEMBERS.format(members=listed)
    after_time, after_id = after or ("infinity", "")
    params |= {"after_time": after_time, "after_id": after_id, "limit": limit}
    return dict(db.execute(_MOST_RECENT.format(matching=matching), params, binary=True).fetchall())


def _with_members(db: Connection, query: Query, page: Sequence[tuple[Group, Sequence[object]]]) -> list[ListedGroup]:
    """Less those that have been decided on since they were chosen."""
    found = members(db, query, (group.id for group, _ in page))
    return [ListedGroup(group, found[group.id], position) for group, position in page if group.id in found]

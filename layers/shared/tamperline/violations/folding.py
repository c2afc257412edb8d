"""A page of findings: the reports that stand for them, as `repeats` defines it.

There are two ways to find a Domain's page. Reading its reports, newest first, is quick unless most are repeats.
Visiting each of its findings is quick unless they are many. Statistics cannot tell which it is, so the two take turns
with a growing budget of rows. A page thus costs a few times what the better way does.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.violations.filters import CLEARED_BY_APPROVAL, Filter
from tamperline.violations.finding_index import (
    KEY_COLUMNS,
    PRECEDENCE,
    REOPENED,
    RESOLVED,
    RUN,
    TABLE,
    newest_of_each_run,
    same_finding,
)

_GROWTH = 4

# No report that is `shown` comes before `own` in its finding. One that the filters hide stands for nothing.
_STANDS_FOR_FINDING = f"""NOT EXISTS (
    SELECT FROM generate_series(own.precedence, CASE own.precedence WHEN {RESOLVED} THEN {RESOLVED} ELSE {REOPENED} END)
        AS rival (precedence),
    LATERAL (
        SELECT FROM {TABLE} AS report WHERE {same_finding("own")} AND {PRECEDENCE} = rival.precedence AND {{shown}}
           AND (reported_at, id) > (CASE rival.precedence WHEN own.precedence THEN own.reported_at ELSE '-infinity' END,
                                    own.id)
        LIMIT 1
    ) AS better OFFSET 0)"""  # noqa: S608
# Each way yields a Domain's newest that stand for a finding, and whether they are certain to be its page.
_BY_TIME = f"""
    WITH seen AS (
        SELECT id, reported_at, {KEY_COLUMNS} FROM (
            SELECT * FROM {TABLE} WHERE domain_id = visible.domain AND {{where}}
            ORDER BY reported_at DESC, id DESC LIMIT %(budget)s
        ) AS newest
    )
    SELECT count(*) = %(limit)s OR (SELECT count(*) FROM seen) < %(budget)s, array_agg(reported_at), array_agg(id)
    FROM (
        SELECT id, reported_at FROM (
            SELECT * FROM (SELECT DISTINCT ON ({RUN}) * FROM seen ORDER BY {RUN}, reported_at DESC, id DESC) AS newest
            ORDER BY reported_at DESC, id DESC OFFSET 0
        ) AS own WHERE {_STANDS_FOR_FINDING} ORDER BY reported_at DESC, id DESC LIMIT %(limit)s
    ) AS page
"""  # noqa: S608
_RUNS = newest_of_each_run(["uuid_send(visible.domain)"], "{shown}")
_BY_FINDING = f"""
    WITH seen AS (SELECT * FROM {_RUNS} AS newest LIMIT %(budget)s)
    SELECT (SELECT count(*) FROM seen) < %(budget)s, array_agg(reported_at), array_agg(id) FROM (
        SELECT id, reported_at FROM (
            SELECT * FROM seen WHERE {{where}} ORDER BY reported_at DESC, id DESC OFFSET 0
        ) AS own WHERE {_STANDS_FOR_FINDING} ORDER BY reported_at DESC, id DESC LIMIT %(limit)s
    ) AS page
"""  # noqa: S608
_IN_EACH_DOMAIN = "SELECT domain, page.* FROM unnest(%(domain_ids)b::uuid[]) AS visible (domain), LATERAL ({}) AS page"


def newest(db: Connection, filters: Filter, where: str, params: Mapping[str, Any]) -> list[UUID]:
    """`where` holds the filters and the cursor. `params` has its values, and `domain_ids` and `limit`."""
    # These two have their own index. Visiting the findings would try them on every report.
    ways = [_BY_TIME] if filters.approval_id or filters.id_suffix else [_BY_TIME, _BY_FINDING]
    queries = [_IN_EACH_DOMAIN.format(way.format(where=where, shown=_shown(filters))) for way in ways]
    pending, budget = set(params["domain_ids"]), 2 * params["limit"]
    found: list[tuple[datetime, UUID]] = []
    while pending:
        for query in queries:
            if not pending:
                break
            rows = db.execute(query, {**params, "domain_ids": list(pending), "budget": budget}, binary=True)
            for domain_id, is_certain, times, ids in rows.fetchall():
                if is_certain:
                    pending.remove(domain_id)
                    found += zip(times or (), ids or (), strict=True)
        budget *= _GROWTH
    return [id_ for _, id_ in sorted(found, reverse=True)[: params["limit"]]]


def _shown(filters: Filter) -> str:
    """A condition on the row `report`: the filters that can tell one run's reports apart."""
    conditions = [Filter(earliest=filters.earliest, latest=filters.latest).where()[0]]
    # `IS TRUE` and `OFFSET 0` keep the planner from starting at another index.
    conditions.append(f"({Filter(project_id=filters.project_id, id_suffix=filters.id_suffix).where()[0]}) IS TRUE")
    if filters.approval_id:
        conditions.append(f"EXISTS ({CLEARED_BY_APPROVAL} AND violation_id = report.id OFFSET 0)")
    return " AND ".join(conditions)

"""Reading stored groups, each with how it stands among the other values that hosts have reported for its artifact."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from tamperline.db.connection import Connection
from tamperline.violations.filters import APPROVAL_STATE, ARTIFACT, DIGEST, INDEXED_LENGTH
from tamperline.violations.urgency import Group

LATELY_DAYS = 14  # before the day of a group's own last report, so an old outlier stays one

_DERIVED = {"id": "encode(id, 'hex')", "differs_from_approved": f"({DIGEST} <> ALL(approved_digests)) IS TRUE"}
_COLUMNS = ", ".join(_DERIVED.get(field.name, field.name) for field in fields(Group) if field.name != "fleet_size")
# Each artifact is looked up once, however many values it has. `OFFSET 0` fixes the plan, as a flood outruns statistics.
_SELECT = f"""
    SELECT {_COLUMNS} FROM (
        SELECT domain_id, kind, artifact_id COLLATE "C", last_day, array_agg(g) FROM ({{chosen}}) AS chosen (g),
            LATERAL (SELECT (g).domain_id, (g).kind, (g).artifact_id, (g).last_day) AS key GROUP BY 1, 2, 3, 4
    ) AS artifact (domain, its_kind, path, day, groups), LATERAL (
        SELECT coalesce(max(hosts), 0) AS usual_hosts, coalesce(sum(hosts), 0) AS artifact_hosts FROM (
            SELECT * FROM plexsphere.finding_group
            WHERE {ARTIFACT} = left(path, {INDEXED_LENGTH}) AND domain_id = domain AND last_day >= day - {LATELY_DAYS}
            OFFSET 0
        ) AS peer WHERE artifact_id = path AND kind = its_kind
    ) AS peers, LATERAL (
        SELECT array_agg(right(value, 43)) AS approved_digests FROM (
            SELECT approval_id, value, artifact_id FROM plexsphere.approval_artifact
            WHERE left(artifact_id, {INDEXED_LENGTH}) = left(path, {INDEXED_LENGTH}) COLLATE "default"
              AND domain_id = domain OFFSET 0
        ) AS listed WHERE artifact_id = path
          AND (SELECT {APPROVAL_STATE} FROM plexsphere.approval WHERE id = approval_id) = 'active'
    ) AS listing, unnest(groups) AS g
"""  # noqa: S608
_FLEET_SIZES = """
    SELECT domain_id, sum(nodes)::bigint FROM plexsphere.node_count
    WHERE domain_id = ANY(%s) AND state <> 'retired' GROUP BY domain_id
"""


def select(db: Connection, chosen: str, params: Mapping[str, Any]) -> list[Group]:
    """`chosen` is a query of one column: whole rows of `finding_group`. They come in any order."""
    rows = db.execute(_SELECT.format(chosen=chosen), params, binary=True).fetchall()
    sizes = dict(db.execute(_FLEET_SIZES, (list({row[1] for row in rows}),))) if rows else {}
    return [Group(*(*row, sizes.get(row[1], 0))) for row in rows]


def by_id(db: Connection, group_ids: Iterable[str]) -> dict[str, Group]:
    if not (ids := [bytes.fromhex(each) for each in set(group_ids)]):
        return {}
    chosen = "SELECT g FROM plexsphere.finding_group AS g WHERE id = ANY(%(ids)b)"
    return {group.id: group for group in select(db, chosen, {"ids": ids})}

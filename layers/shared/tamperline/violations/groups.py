"""Reading stored groups, each with how it stands among the other values that hosts have reported for its artifact."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from tamperline.db.connection import Connection
from tamperline.violations.filters import APPROVAL_STATE, ARTIFACT, DIGEST, FILES_DIFFER, INDEXED_LENGTH
from tamperline.violations.urgency import Group

LATELY_DAYS = 14  # before the day of a group's own last report, so an old outlier stays one

# The groups of the artifact at `path` that were reported lately, as seen from `day`.
PEERS = f"""
    SELECT * FROM (
        SELECT * FROM plexsphere.finding_group
        WHERE {ARTIFACT} = left(path, {INDEXED_LENGTH}) AND domain_id = domain AND last_day >= day - {LATELY_DAYS}
        OFFSET 0
    ) AS peer WHERE artifact_id = path AND kind = its_kind
"""  # noqa: S608
_FILE = "encode(observed_checksum, 'hex') || change || coalesce(observed_attributes, '')"
_DERIVED = {
    "id": "encode(id, 'hex')",
    "usual_hosts": "greatest(most_in_a_group, most_with_a_file)",
    "same_file_hosts": f"CASE WHEN by_file IS NULL THEN 0 ELSE coalesce((by_file ->> ({_FILE}))::integer, 0) END",
    "differs_from_approved": f"""CASE WHEN approved_digests IS NULL THEN false WHEN {FILES_DIFFER} THEN EXISTS (
            SELECT FROM plexsphere.finding WHERE group_id = g.id AND status IN ('open', 'acknowledged')
              AND edited_digest <> ALL(approved_digests) OFFSET 0)
        ELSE ({DIGEST} <> ALL(approved_digests)) IS TRUE END""",
}
_COLUMNS = ", ".join(_DERIVED.get(field.name, field.name) for field in fields(Group) if field.name != "fleet_size")
# Each artifact is looked up once, however many values it has. `OFFSET 0` fixes the plan, as a flood outruns statistics.
# A file that several edits have led to counts the hosts that have it now, so that no host can be counted twice.
_SELECT = f"""
    SELECT {_COLUMNS} FROM (
        SELECT domain_id, kind, artifact_id COLLATE "C", last_day, array_agg(g) FROM ({{chosen}}) AS chosen (g),
            LATERAL (SELECT (g).domain_id, (g).kind, (g).artifact_id, (g).last_day) AS key GROUP BY 1, 2, 3, 4
    ) AS artifact (domain, its_kind, path, day, groups), LATERAL (
        SELECT coalesce(max(hosts), 0) AS most_in_a_group, coalesce(sum(hosts), 0) AS artifact_hosts,
               bool_or(has_edit) AS has_edits FROM ({PEERS}) AS peer
    ) AS peers, LATERAL (
        SELECT max(hosts) AS most_with_a_file, jsonb_object_agg(file, hosts) AS by_file FROM (
            SELECT {_FILE} COLLATE "C", sum(current_hosts) FROM ({PEERS}) AS peer
            WHERE has_edits AND observed_checksum IS NOT NULL GROUP BY 1 HAVING count(*) > 1) AS shared (file, hosts)
    ) AS files, LATERAL (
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

"""Reading the changed lines of groups and violations, each held against the usual edit of its file."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.fleet import node_store
from tamperline.violations import detail_store, edits, groups
from tamperline.violations.details import Details, Lines
from tamperline.violations.edits import Edit
from tamperline.violations.group_list import NODES_SHOWN, ListedGroup
from tamperline.violations.urgency import Group

_COMMON_EDITS = 5  # of one artifact, among which the usual one is looked for

# Of some findings of each group, the first whose lines are still stored; failing that, one that has had lines.
_WITH_LINES = """
    SELECT encode(wanted, 'hex'), sample.* FROM unnest(%(ids)b::bytea[]) WITH ORDINALITY AS each (wanted, number),
    LATERAL (
        SELECT v.id, v.node_id, v.domain_id FROM ({findings}) AS f (violation_id, place), LATERAL (
            SELECT * FROM plexsphere.node_integrity_violation WHERE id = f.violation_id OFFSET 0) AS v
        WHERE lines_digest IS NOT NULL
        ORDER BY NOT EXISTS (
            SELECT FROM plexsphere.violation_detail WHERE violation_id = v.id AND part = 'lines' OFFSET 0), place
        LIMIT 1) AS sample
"""
# The hosts of all groups come in one array, each group's in a run of its own. A finding's `line` is its host's id,
# followed by what stands for the artifact.
_OF_LISTED_HOSTS = _WITH_LINES.format(
    findings=f"""
    SELECT latest.*, place FROM (
        SELECT substr(line, 17) FROM plexsphere.finding WHERE group_id = wanted ORDER BY status LIMIT 1
    ) AS its (artifact), unnest((%(hosts)b::uuid[])[(number - 1) * {NODES_SHOWN} + 1 : number * {NODES_SHOWN}])
        WITH ORDINALITY AS listed (host, place), LATERAL (
        SELECT violation_id FROM plexsphere.finding
        WHERE line = uuid_send(host) || artifact AND (group_id = wanted) IS TRUE ORDER BY position DESC LIMIT 1
    ) AS latest"""  # noqa: S608
)
_OF_ANY_HOSTS = _WITH_LINES.format(
    findings=f"""
    SELECT violation_id, id FROM plexsphere.finding WHERE group_id = wanted
    ORDER BY status, last_seen LIMIT {NODES_SHOWN}"""  # noqa: S608
)
# Those of the nearest day first, since yesterday's edit may be on more hosts than today's.
_COMMON = f"""
    SELECT ids, encode(id, 'hex'), hosts FROM (
        SELECT domain_id, kind, artifact_id COLLATE "C", last_day, array_agg(encode(id, 'hex'))
        FROM plexsphere.finding_group WHERE id = ANY(%b) GROUP BY 1, 2, 3, 4
    ) AS artifact (domain, its_kind, path, day, ids), LATERAL (
        SELECT id, hosts, abs(last_day - day) AS distance FROM ({groups.PEERS}) AS peer WHERE has_edit AND hosts > 1
        ORDER BY distance, hosts DESC, id LIMIT {_COMMON_EDITS}
    ) AS common ORDER BY distance, hosts DESC, id
"""  # noqa: S608


class Sample(NamedTuple):
    """One violation's details, which stand for its group."""

    violation_id: UUID
    node_id: UUID
    node_name: str | None
    details: Details


class UsualEdit(NamedTuple):
    group_id: str
    hosts: int
    difference: edits.Difference


def samples(db: Connection, page: Sequence[ListedGroup]) -> dict[str, Sample]:
    """By group, from the hosts that are listed with it. Those of an edit all have lines, so erasing one loses none."""
    hosts: list[UUID | None] = []
    for group, members, _ in page:
        some = members.some_nodes if group.has_edit else members.some_nodes[:1]
        hosts += [*some, *[None] * (NODES_SHOWN - len(some))]
    return _samples(db, _OF_LISTED_HOSTS, (each.group.id for each in page), hosts)


def usual_edits(db: Connection, shown: Sequence[tuple[Group, Lines, str | None]]) -> dict[str, UsualEdit]:
    """For each group with these lines of the node of this name: how they differ from an edit that more hosts made."""
    rarer = {group.id: (group, Edit(lines, name)) for group, lines, name in shown if group.hosts < group.usual_hosts}
    if not rarer:
        return {}
    rows = db.execute(_COMMON, ([bytes.fromhex(each) for each in rarer],))
    pairs = [(id_, other, hosts) for ids, other, hosts in rows for id_ in ids if hosts > rarer[id_][0].hosts]
    common = {
        id_: Edit(sample.details.lines, sample.node_name)
        for id_, sample in _samples(db, _OF_ANY_HOSTS, {other for _, other, _ in pairs}).items()
        if sample.details.lines
    }
    found = {}
    for id_, other, hosts in pairs:
        if id_ not in found and other in common and (difference := edits.difference(rarer[id_][1], common[other])):
            found[id_] = UsualEdit(other, hosts, difference)
    return found


def _samples(
    db: Connection, query: str, group_ids: Iterable[str], hosts: Sequence[UUID | None] = ()
) -> dict[str, Sample]:
    ids = [bytes.fromhex(each) for each in group_ids]
    if not ids or not (rows := db.execute(query, {"ids": ids, "hosts": hosts}).fetchall()):
        return {}
    _, violation_ids, node_ids, domain_ids = zip(*rows, strict=True)
    details, names = detail_store.read(db, violation_ids, ["lines"]), node_store.names(db, domain_ids, node_ids)
    return {
        group_id: Sample(id_, node_id, names.get(node_id), details.get(id_, Details()))
        for group_id, id_, node_id, _ in rows
    }

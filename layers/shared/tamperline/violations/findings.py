"""Stored findings. A finding is one stay of one host at one value of one artifact; each of its reports keeps its row.

Migration 0012 has the SQL that makes them, in the transaction of each report and of each decision.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.violations import groups, urgency
from tamperline.violations.filters import FINDING_ID
from tamperline.violations.lifecycle import ViolationState
from tamperline.violations.urgency import Marks, Reason

MARKS = ("gains_privilege", "recurred", "left_at IS NOT NULL")  # the fields of Marks
NEEDS_A_PERSON = "status IN ('open', 'acknowledged')"  # only such a finding can be urgent
# Of a finding `f`: its report `v`, and the approvals in force that excuse it.
ITS_REPORT = (
    "LATERAL (SELECT v FROM plexsphere.node_integrity_violation AS v WHERE id = f.violation_id OFFSET 0) AS its"
)
EXCUSING = "SELECT id FROM plexsphere.approvals_excusing(v, f.last_seen, f.left_at) WHERE is_in_force"

_SELECT = f"""
    SELECT id, encode(group_id, 'hex'), {NEEDS_A_PERSON}, reports, first_seen, last_seen, is_current OR NOT EXISTS (
               SELECT FROM plexsphere.finding AS later
               WHERE line = f.line AND position > f.position
                 AND (group_id <> f.group_id OR edited_digest <> f.edited_digest) OFFSET 0), {", ".join(MARKS)}
    FROM plexsphere.finding AS f WHERE id = ANY(%b)
"""  # noqa: S608
_OF_VIOLATIONS = f"SELECT DISTINCT {FINDING_ID} FROM plexsphere.node_integrity_violation WHERE id = ANY(%b)"  # noqa: S608
# A finding has no mark while a person holds one of its reports. If others are left open afterwards, it gets it again.
_FOLLOW = f"""
    SELECT plexsphere.update_findings(array_agg(id), nullif(is_excused, false)) FROM (
        SELECT f.id, f.reports > 1 AND EXISTS (SELECT FROM {ITS_REPORT}, LATERAL ({EXCUSING}) AS approval) AS is_excused
        FROM plexsphere.finding AS f WHERE id = ANY(ARRAY({_OF_VIOLATIONS}))
    ) AS decided GROUP BY is_excused
"""  # noqa: S608
_IS_REOPENED = "status = 'open' AND revision > 0"
_REPEATS = f"""
    SELECT id, domain_id, node_id, status, revision FROM (
        SELECT {FINDING_ID} AS finding_id, bool_or({_IS_REOPENED}) AS is_reopened
        FROM plexsphere.node_integrity_violation WHERE id = ANY(%b) GROUP BY 1
    ) AS given, LATERAL (SELECT * FROM plexsphere.reports_of(finding_id) OFFSET 0) AS report
    WHERE status <> 'resolved' AND (is_reopened OR NOT ({_IS_REOPENED}))
"""  # noqa: S608
_OF_NODES = f"""
    SELECT status, CASE status WHEN 'open' THEN encode(group_id, 'hex') END, {", ".join(MARKS)}, array_agg(number)
    FROM unnest(%b::uuid[]) WITH ORDINALITY AS wanted (node, number), LATERAL (
        SELECT * FROM plexsphere.finding WHERE node_id = node
            AND status IN ('open', 'approved', 'acknowledged') OFFSET 0
    ) AS finding GROUP BY 1, 2, 3, 4, 5
"""  # noqa: S608


class Finding(NamedTuple):
    reports: int
    first_seen: datetime
    last_seen: datetime
    is_current: bool  # the host has reported nothing else for the artifact since
    marks: Marks
    reasons: list[Reason]


class NodeCounts(NamedTuple):
    open_findings: int
    urgent_findings: int  # of the open ones
    acknowledged_findings: int


def lock(db: Connection, domain_id: UUID) -> None:
    """Keeps the Domain's reports and other decisions waiting until the commit. Take it before any violation's row."""
    db.execute("SELECT plexsphere.lock_findings(%s)", (domain_id,))


def follow_reports(db: Connection, violation_ids: Sequence[UUID]) -> None:
    """After these violations were decided on, under `lock`."""
    db.execute(_FOLLOW, (list(violation_ids),))


def by_id(db: Connection, finding_ids: Iterable[UUID]) -> dict[UUID, Finding]:
    """One is missing if its node was deleted just now."""
    rows = db.execute(_SELECT, (list(set(finding_ids)),), binary=True).fetchall()
    their_groups = groups.by_id(db, (group_id for _, group_id, needs_a_person, *_ in rows if needs_a_person))
    found = {}
    for id_, group_id, needs_a_person, reports, first_seen, last_seen, is_current, *flags in rows:
        marks, group = Marks(*flags), their_groups.get(group_id)
        why = urgency.reasons(group, marks) if group and needs_a_person else []
        found[id_] = Finding(reports, first_seen, last_seen, is_current, marks, why)
    return found


def repeats(db: Connection, violation_ids: Sequence[UUID]) -> list[ViolationState]:
    """The unresolved reports of these violations' findings. A reopened one goes only with another that is reopened."""
    return [ViolationState(*row) for row in db.execute(_REPEATS, (list(violation_ids),), binary=True).fetchall()]


def counts_by_node(db: Connection, node_ids: Sequence[UUID]) -> list[NodeCounts]:
    rows = db.execute(_OF_NODES, (list(node_ids),), binary=True).fetchall()
    their_groups = groups.by_id(db, (group_id for _, group_id, *_ in rows if group_id))
    opened, urgent, acknowledged = Counter[int](), Counter[int](), Counter[int]()
    for status, group_id, *flags, numbers in rows:
        (acknowledged if status == "acknowledged" else opened).update(numbers)
        if (group := their_groups.get(group_id)) and urgency.reasons(group, Marks(*flags)):
            urgent.update(numbers)
    return [NodeCounts(opened[n], urgent[n], acknowledged[n]) for n in range(1, len(node_ids) + 1)]

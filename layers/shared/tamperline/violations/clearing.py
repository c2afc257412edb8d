"""Applying approvals: marking the findings that they excuse, and resolving those.

Marking is quick and resolving is not, since each step is an entry on the chain. A marked finding has the status
'approved', and is neither urgent nor told. A report marks its own; those that were open before an approval are marked
here. The SQL function `approvals_excusing` has the rule of what is excused.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain.actor import Actor
from tamperline.db.connection import Connection, one
from tamperline.violations import bulk, findings, triage
from tamperline.violations.approval_format import Artifact
from tamperline.violations.filters import FILES_DIFFER, INDEXED_LENGTH
from tamperline.violations.findings import EXCUSING, ITS_REPORT
from tamperline.violations.lifecycle import MAX_REASON, Action, ViolationState

CHUNK = 250  # violations to resolve at once; reports wait meanwhile
MARKED_AT_ONCE = 2500  # findings, or one group's if that has more
MAX_COUNTED = 100_000
MARKING_GRACE = timedelta(minutes=1)  # after an approval, in which no message names what it may excuse
# On each entry. Verification holds such a resolution to today's rule, and one without it to the looser rule of 0.2.0.
RULE = {"approval_rule": "2"}

_VALUE = 'plexsphere.approval_value(observed_checksum, observed_fingerprint) COLLATE "C"'
# The approval is not stored yet, so its digests and paths are parameters.
_HAS_PATH = "({0} || ' ' || g.artifact_id) = ANY(%(placed)b::text[])"
_IS_LISTED = f"({_HAS_PATH} OR {{0}} = ANY(%(anywhere)b::text[]))"
_PREVIEW = f"""
    SELECT coalesce(sum(reports) FILTER (WHERE is_excused), 0)::bigint,
        count(DISTINCT node_id) FILTER (WHERE is_excused),
           coalesce(sum(reports) FILTER (WHERE NOT is_excused), 0)::bigint, count(*) < {MAX_COUNTED}
    FROM (
        SELECT node_id, CASE reports WHEN 1 THEN 1 ELSE (
                   SELECT count(*) FROM plexsphere.reports_of(f.id) AS r WHERE r.status = 'open') END AS reports,
               NOT is_reopened AND plexsphere.is_excusable(v, left_at, %(at)s, has_path)
                   AND plexsphere.counts_at_path(v, has_path)
                   AND (has_path OR (v).artifact_id <> ALL(%(paths)b::text[])) AS is_excused
        FROM (
            SELECT id, artifact_id, {_VALUE} AS digest FROM plexsphere.finding_group AS g
            WHERE domain_id = %(domain_id)s AND status = 'open' AND ({FILES_DIFFER} OR {_IS_LISTED.format(_VALUE)})
            OFFSET 0
        ) AS g, LATERAL (
            SELECT *, {_HAS_PATH.format("coalesce(digest, edited_digest)")} AS has_path FROM plexsphere.finding
            WHERE group_id = g.id AND status IN ('open', 'approved')
              AND (digest IS NOT NULL OR {_IS_LISTED.format("edited_digest")}) OFFSET 0
        ) AS f, {ITS_REPORT}
        LIMIT {MAX_COUNTED}) AS matching
"""  # noqa: S608
_NEXT_APPROVAL = (
    "SELECT approval_id, after_group FROM plexsphere.approval_queue WHERE domain_id = %s ORDER BY 1 LIMIT 1"
)
# The groups that a queued approval lists, and has not been held against yet.
_UNCHECKED_GROUPS = f"""
    SELECT id, open FROM plexsphere.finding_group AS g
    WHERE domain_id = %(domain_id)s AND status = 'open' AND open > 0 AND (id > %(after)s) IS TRUE AND EXISTS (
        SELECT FROM (
            SELECT {_VALUE} UNION ALL
            SELECT edited_digest FROM plexsphere.finding WHERE {FILES_DIFFER} AND group_id = g.id AND status = 'open'
        ) AS its (digest), LATERAL (
            SELECT approval_id FROM plexsphere.approval_artifact
            WHERE value = digest AND domain_id = %(domain_id)s
              AND left(coalesce(artifact_id, ''), {INDEXED_LENGTH})
                  = ANY(ARRAY['', left(g.artifact_id, {INDEXED_LENGTH})])
            OFFSET 0
        ) AS listed WHERE approval_id = %(approval_id)s OFFSET 0)
"""  # noqa: S608
_NEXT_GROUPS = f"""
    SELECT id FROM (SELECT id, sum(open) OVER (ORDER BY id) - open AS before FROM ({_UNCHECKED_GROUPS}) AS g) AS listed
    WHERE before < %(most)s ORDER BY id
"""  # noqa: S608
# By the approval's own time, for which the chain vouches.
_NEW_APPROVALS = """
    SELECT approval_id, after_group FROM plexsphere.approval_queue AS queued WHERE domain_id = %s AND (
        SELECT withdrawn_at IS NULL AND created_at BETWEEN now() - %s AND now() + interval '5 seconds'
        FROM plexsphere.approval WHERE id = queued.approval_id)
"""
_MARK = f"""
    SELECT plexsphere.update_findings(ARRAY(
        SELECT f.id FROM plexsphere.finding AS f, {ITS_REPORT}
        WHERE f.group_id = ANY(%b) AND (f.status = 'open') IS TRUE AND NOT f.is_reopened
            AND EXISTS ({EXCUSING})), true)
"""  # noqa: S608
# The mark is only a column, which the database's owner could have written. So the rule is applied again.
_MARKED = f"""
    SELECT f.id, ({EXCUSING} ORDER BY id DESC LIMIT 1) FROM (
        SELECT * FROM plexsphere.finding WHERE domain_id = %s AND status = 'approved'
        ORDER BY last_seen, id LIMIT {CHUNK}
    ) AS f LEFT JOIN {ITS_REPORT} ON true
"""  # noqa: S608
_UNTOUCHED = f"""
    SELECT finding_id, id, domain_id, node_id, status, revision FROM unnest(%b::uuid[]) AS finding_id,
        LATERAL (SELECT * FROM plexsphere.reports_of(finding_id) OFFSET 0) AS report
    WHERE revision = 0 AND status = 'open' AND domain_id = %s LIMIT {CHUNK}
"""  # noqa: S608
_WRONGLY_MARKED = f"""
    SELECT f.id FROM plexsphere.finding AS f LEFT JOIN {ITS_REPORT} ON true
    WHERE f.domain_id = %s AND f.status = 'approved' AND NOT EXISTS ({EXCUSING} OFFSET 0) LIMIT {MARKED_AT_ONCE}
"""  # noqa: S608
_WITH_WORK = """
    SELECT id FROM plexsphere.domains WHERE EXISTS (
        SELECT FROM plexsphere.approval_queue WHERE domain_id = domains.id
        UNION ALL SELECT FROM plexsphere.finding WHERE domain_id = domains.id AND status = 'approved')
"""


class Matches(NamedTuple):
    violation_count: int
    node_count: int
    not_excused_count: int
    complete: bool


def domains_with_work(db: Connection) -> list[UUID]:
    """In a random order, so that none is always last."""
    return [id_ for (id_,) in db.execute(f"{_WITH_WORK} ORDER BY random()")]


def has_work(db: Connection, domain_id: UUID) -> bool:
    return db.execute(f"{_WITH_WORK} AND id = %s", (domain_id,)).rowcount > 0


def groups_awaiting_marks(db: Connection, domain_id: UUID) -> set[str]:
    """Those whose digest a new approval lists, until `mark_some` has been there or `MARKING_GRACE` is over."""
    waiting: set[str] = set()
    for approval_id, after in db.execute(_NEW_APPROVALS, (domain_id, MARKING_GRACE)).fetchall():
        params = {"domain_id": domain_id, "approval_id": approval_id, "after": after}
        waiting.update(id_.hex() for id_, _ in db.execute(_UNCHECKED_GROUPS, params))
    return waiting


def preview(db: Connection, domain_id: UUID, artifacts: Sequence[Artifact], approved_at: datetime) -> Matches:
    """What an approval of these does to the violations that are open now."""
    anywhere = [each.value for each in artifacts if each.artifact_id is None]
    placed = [f"{each.value} {each.artifact_id}" for each in artifacts if each.artifact_id is not None]
    paths = [each.artifact_id for each in artifacts if each.artifact_id is not None]
    params = {"domain_id": domain_id, "anywhere": anywhere, "placed": placed, "paths": paths, "at": approved_at}
    return Matches(*one(db.execute(_PREVIEW, params)))


def mark_some(db: Connection, domain_id: UUID) -> bool:
    """Hold a new approval against some of the open findings. Tells whether there was anything to do."""
    if not db.execute(_NEXT_APPROVAL, (domain_id,)).rowcount:
        return False
    with db.transaction():
        if not _try_to_lock(db, domain_id) or not (row := db.execute(_NEXT_APPROVAL, (domain_id,)).fetchone()):
            return False
        approval_id, after = row
        params = {"domain_id": domain_id, "approval_id": approval_id, "after": after, "most": MARKED_AT_ONCE}
        if group_ids := [id_ for (id_,) in db.execute(_NEXT_GROUPS, params)]:
            db.execute(_MARK, (group_ids,))
            query = "UPDATE plexsphere.approval_queue SET after_group = %s WHERE approval_id = %s"
            db.execute(query, (group_ids[-1], approval_id))
        else:
            db.execute("DELETE FROM plexsphere.approval_queue WHERE approval_id = %s", (approval_id,))
    return True


def resolve_some(db: Connection, domain_id: UUID, actor: Actor) -> int | None:
    """Returns how many violations it has resolved, or None if there was nothing to do.

    A finding that no approval excuses any more, as after a withdrawal, is open again.
    """
    if not has_work(db, domain_id):
        return None
    with db.transaction():
        if not _try_to_lock(db, domain_id) or not (marked := dict(db.execute(_MARKED, (domain_id,)).fetchall())):
            return None
        excused = [finding_id for finding_id, approval_id in marked.items() if approval_id]
        rows = db.execute(_UNTOUCHED, (excused, domain_id), binary=True).fetchall()
        if released := list(marked.keys() - excused) if rows else list(marked):
            db.execute("SELECT plexsphere.update_findings(%b, false)", (released,))
        by_approval = defaultdict(list)
        for finding_id, *state in rows:
            by_approval[marked[finding_id]].append(ViolationState(*state))
        return sum(_resolve(db, domain_id, id_, sorted(chunk), actor) for id_, chunk in by_approval.items())


def unmark_unexcused(db: Connection, domain_id: UUID) -> bool:
    """Open some findings again that no approval excuses any more, also if resolving is stuck. Tells if it found any."""
    if finding_ids := [id_ for (id_,) in db.execute(_WRONGLY_MARKED, (domain_id,))]:
        db.execute("SELECT plexsphere.unmark_findings(%s, %b)", (domain_id, finding_ids))
    return bool(finding_ids)


def _resolve(db: Connection, domain_id: UUID, approval_id: UUID, chunk: list[ViolationState], actor: Actor) -> int:
    (its_reason,) = one(db.execute("SELECT reason FROM plexsphere.approval WHERE id = %s", (approval_id,)))
    reason = f"Approved: {its_reason}"[:MAX_REASON]
    annotations = compact_json({"approval_id": str(approval_id)}).decode()
    change = triage.Change(Action.RESOLVE, reason, actor, annotations, acknowledge_first=True, detail=RULE)
    return len(bulk.change_chunk(db, domain_id, chunk, change))


def _try_to_lock(db: Connection, domain_id: UUID) -> bool:
    """Only one invocation at a time applies approvals, so the relay's others stay free to publish alerts."""
    query = "SELECT pg_try_advisory_xact_lock(hashtextextended(%s, 0))"
    if has_lock := bool(one(db.execute(query, ("tamperline.clearing",)))[0]):
        findings.lock(db, domain_id)  # also so that on the chain nothing is resolved after its approval's withdrawal
    return has_lock

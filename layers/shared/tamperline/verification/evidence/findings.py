"""Recomputing findings and groups, which are derived from the rows that `violations` has checked.

1. Each violation is the first report of a finding, or a repeat of one.
2. A finding says what its first report says, its repeats say the same, and it has the status that they add up to.
3. It follows the one before it on its host, and is marked as their past requires. No repeat came after its end.
4. Every finding has a violation.
5. A group counts its findings.

The rules themselves are the SQL functions of migration 0012. Each read is one statement, and so sees one moment.
"""

from tamperline.db.connection import Connection
from tamperline.fleet import nodes
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.stretch import CHAIN, SPAN, Stretch, entries_where
from tamperline.violations.filters import FILES_DIFFER
from tamperline.violations.intake import RECORD

_SEQ_OF = """(
    SELECT min(seq) FROM (SELECT chain_id, seq FROM plexsphere.audit_entry WHERE evidence_id = {} OFFSET 0) AS e
    WHERE chain_id = %(chain_id)s)"""
_AT_POSITION = "LEFT JOIN LATERAL (SELECT * FROM plexsphere.finding WHERE line = f.line AND position = {} LIMIT 1)"
# Its reports and their steps in the order of the chain, with how many of the earlier ones were unresolved.
_HAS_LATE_REPEAT = f"""EXISTS (
    SELECT FROM (
        SELECT is_report,
               sum(unresolved) OVER (ORDER BY seq RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS unresolved
        FROM plexsphere.reports_of(f.id) AS r, LATERAL (
            SELECT true, {_SEQ_OF.format("r.batch_id")}, 1
            UNION ALL
            SELECT false, {_SEQ_OF.format("step.id")},
                   (from_status = 'resolved')::integer - (to_status = 'resolved')::integer
            FROM plexsphere.integrity_violation_transition AS step WHERE violation_id = r.id
        ) AS event (is_report, seq, unresolved)
    ) AS state WHERE is_report AND unresolved = 0)"""  # noqa: S608
_FOLLOWS_ITS_PAST = f"""
    (f.position = 1 OR EXISTS (SELECT FROM plexsphere.reports_of(before.id)))
    AND f.left_values = plexsphere.left_values(said.value, said.earlier_value, before.value)
    AND (f.recurred, f.was_in_group, f.left_at) IS NOT DISTINCT FROM (past.recurred, past.was_in_group, past.left_at)
    AND (f.position = 1 OR before.last_seen < f.first_seen OR NOT EXISTS (
        SELECT FROM plexsphere.reports_of(before.id) AS r
        WHERE ({_SEQ_OF.format("r.batch_id")}, r.id) > ({_SEQ_OF.format("v.batch_id")}, v.id)))
    AND (f.reports = 1 OR NOT EXISTS (SELECT FROM plexsphere.reports_of(f.id)
        WHERE revision > 1) OR NOT {_HAS_LATE_REPEAT})
"""  # noqa: S608
# While a node is deleted in steps, the oldest part of its past is gone.
_IS_BEING_DELETED = f"""(
    SELECT violations_deleted > 0 AND EXISTS (
        SELECT FROM (SELECT * FROM plexsphere.audit_entry
        WHERE chain_id = {CHAIN} AND object_id = node.id::text OFFSET 0) AS e
        WHERE relation = '{nodes.DELETE_STEP}' AND outcome = 'granted')
    FROM plexsphere.nodes AS node WHERE id = v.node_id)"""  # noqa: S608
_IS_RIGHT_REPEAT = f"""
    SELECT (f.group_id, f.line, f.edited_digest, f.was_attributes)
           IS NOT DISTINCT FROM (said.group_id, said.line, said.edited_digest, v.expected_attributes)
       AND NOT plexsphere.names_another(said.value, said.earlier_value, said.was_digest, f.was_digest)
       AND (EXISTS (SELECT FROM plexsphere.node_integrity_violation WHERE id = f.id AND repeat_of IS NULL)
            AND NOT EXISTS (SELECT FROM plexsphere.finding WHERE id = v.id) OR {_IS_BEING_DELETED})
    FROM plexsphere.finding AS f, LATERAL plexsphere.read_report(v) AS said WHERE f.id = v.repeat_of
"""  # noqa: S608
_IS_RIGHT_FINDING = f"""
    SELECT (f.domain_id, f.node_id, f.group_id, f.line, f.value, f.gains_privilege, f.was_digest, f.was_attributes,
            f.is_current, f.is_reopened, f.violation_id, f.reports, f.first_seen, f.last_seen,
            g.domain_id, g.kind, g.artifact_id, g.change,
            CASE WHEN {FILES_DIFFER} THEN v.observed_checksum ELSE g.observed_checksum END, g.observed_fingerprint,
            g.observed_attributes, g.has_edit, f.edited_digest)
           IS NOT DISTINCT FROM
           (v.domain_id, v.node_id, said.group_id, said.line, said.value, said.gains_privilege, said.was_digest,
            v.expected_attributes, after.id IS NULL, total.is_reopened, total.violation_id, total.reports,
                total.first_seen,
            total.last_seen, v.domain_id, v.kind, v.artifact_id, coalesce(v.change, 'modified'), v.observed_checksum,
            rtrim(v.observed_fingerprint, '='), v.observed_attributes, v.edit IS NOT NULL, said.edited_digest)
       AND (f.status = total.status OR f.status = 'approved' AND total.may_be_approved
            AND EXISTS (SELECT FROM plexsphere.approvals_excusing(v, f.first_seen, f.left_at)))
       AND g.last_seen >= f.last_seen AND g.last_day = (g.last_seen AT TIME ZONE 'UTC')::date
       AND g.status IN ('open', 'acknowledged', 'resolved') AND f.position > 0
       AND ({_FOLLOWS_ITS_PAST} OR {_IS_BEING_DELETED})
    FROM plexsphere.finding AS f CROSS JOIN LATERAL (SELECT * FROM plexsphere.read_report(v) OFFSET 0) AS said
    CROSS JOIN LATERAL plexsphere.sum_of_reports(f.id, '-infinity') AS total
    CROSS JOIN LATERAL plexsphere.read_past(
        f.line, f.position, f.group_id, f.value, f.left_values, f.was_digest, f.edited_digest, v.reported_at) AS past
    CROSS JOIN LATERAL (SELECT * FROM plexsphere.finding_group WHERE id = f.group_id LIMIT 1) AS g
    {_AT_POSITION.format("f.position - 1 AND f.position > 1")} AS before ON true
    {_AT_POSITION.format("f.position::bigint + 1")} AS after ON true
    WHERE f.id = v.id
"""  # noqa: S608
_WRONG_FINDING = f"""
    SELECT entry.seq, coalesce((v).repeat_of, (v).id)::text FROM {entries_where(f"relation = '{RECORD}'")}, LATERAL (
        SELECT v FROM plexsphere.node_integrity_violation AS v WHERE batch_id = entry.evidence_id
           AND (CASE WHEN repeat_of IS NULL THEN ({_IS_RIGHT_FINDING} LIMIT 1)
               ELSE ({_IS_RIGHT_REPEAT} LIMIT 1) END) IS NOT TRUE
        OFFSET 0) AS wrong
    ORDER BY entry.seq LIMIT 1
"""  # noqa: S608
_WITHOUT_VIOLATION = f"""{SPAN}
    SELECT f.id::text FROM span, unnest('{{open,approved,acknowledged,resolved}}'::text[]) AS each, LATERAL (
        SELECT id, node_id, violation_id FROM plexsphere.finding
        WHERE domain_id = {CHAIN} AND status = each AND last_seen > after AND last_seen <= until OFFSET 0
    ) AS f WHERE NOT EXISTS (
        SELECT FROM plexsphere.node_integrity_violation
        WHERE id = f.violation_id AND coalesce(repeat_of, id) = f.id OFFSET 0)
    LIMIT 1
"""  # noqa: S608
_COUNTS = (
    *("findings", "hosts", "current_hosts", "open", "approved", "acknowledged"),
    *("privileged", "open_privileged", "open_recurred", "open_gone_back"),
)
# All groups of a patch day end at one time. So a large one is counted up to an hour earlier, by its id, which spreads
# that work over the stretches that brought it.
_MISCOUNTED = f"""{SPAN}
    SELECT encode(g.id, 'hex') FROM span, unnest('{{open,acknowledged,resolved}}'::text[]) AS each, LATERAL (
        SELECT * FROM plexsphere.finding_group,
            LATERAL (SELECT least(greatest(findings, 0) / 1000, 20) * get_byte(id || '0',
                0) * interval '0.7 s') AS s (shift)
        WHERE domain_id = {CHAIN} AND status = each
          AND last_day BETWEEN (after AT TIME ZONE 'UTC')::date AND (until AT TIME ZONE 'UTC' + interval '1 hour')::date
          AND last_seen - shift > after AND last_seen - shift <= until OFFSET 0
    ) AS g WHERE (
        SELECT ({", ".join(f"g.{name}" for name in _COUNTS)}, {FILES_DIFFER}, g.last_seen, g.status)
             = ({", ".join(f"sum(counts.{name})" for name in _COUNTS)},
                (min(f.edited_digest) <> max(f.edited_digest)) IS TRUE, max(f.last_seen),
                CASE WHEN g.open + g.approved > 0 THEN 'open' WHEN g.acknowledged > 0 THEN 'acknowledged'
                    ELSE 'resolved' END)
        FROM plexsphere.finding AS f, LATERAL plexsphere.counts_of(f) AS counts WHERE f.group_id = g.id) IS NOT TRUE
    LIMIT 1
"""  # noqa: S608


def check(db: Connection, stretch: Stretch, *, at_top: bool) -> None:
    params = stretch._asdict() | {"at_top": at_top}
    for seq, finding_id in db.execute(_WRONG_FINDING, params):
        detail = f"finding {finding_id}, or its group, is not what its violations add up to"
        raise Divergence(Cause.EVIDENCE_ALTERED, seq, detail, extent=Extent.ENTRY)
    for (finding_id,) in db.execute(_WITHOUT_VIOLATION, params):
        detail = f"finding {finding_id} has no violation"
        raise Divergence(Cause.EVIDENCE_ALTERED, stretch.last, detail, about=f"finding:{finding_id}")
    for (group_id,) in db.execute(_MISCOUNTED, params):
        detail = f"group {group_id} is not what its findings add up to"
        raise Divergence(Cause.EVIDENCE_ALTERED, stretch.last, detail, about=f"group:{group_id}")

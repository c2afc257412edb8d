"""Reading entries together with the rows that they vouch for. `violations` states the rules.

Each read is one statement, and so sees one moment: honest writers commit rows and entry together.

PostgreSQL spells the rows as they were hashed (docs/reference/chain-format.md), which is several times quicker than
doing so here. They are hashed as they arrive, and only the digests are kept.
"""

from datetime import datetime
from hashlib import sha256
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.reader import MAX_SEQ
from tamperline.db.connection import Connection, one
from tamperline.db.formatting import time_text
from tamperline.fleet import nodes
from tamperline.verification.stretch import CHAIN, TIME_OF_ENTRY, Stretch, entries_where, streamed
from tamperline.violations import batch, lifecycle
from tamperline.violations.intake import RECORD

_IS_REPORT = f"relation = '{RECORD}'"
_IS_STEP = f"relation = ANY('{{{','.join(action.relation for action in lifecycle.Action)}}}')"

# Most violations were never decided on, and need no more than this.
_IS_UNTOUCHED = """
    v.status = 'open' AND num_nonnulls(v.acknowledged_at, v.acknowledged_by_subject, v.acknowledge_reason) = 0
    AND NOT EXISTS (SELECT FROM plexsphere.integrity_violation_transition WHERE violation_id = v.id OFFSET 0)
"""
# The steps of the violation `v` are numbered 1 to v.revision, each once, and each has its entry on this chain. Its
# triage columns are what they add up to. An acknowledgement is "current" if it is the last step or, for a resolved
# violation, the last but one. Who acknowledged is their identity id, or their pseudonym once that is erased.
_MATCHES_HISTORY = f"""
    SELECT v.revision = ALL(ARRAY[count(*), count(step_entry.seq), count(DISTINCT revision), max(revision)])
       AND (v.status, v.acknowledged_at, v.acknowledge_reason, v.acknowledged_by_subject) IS NOT DISTINCT FROM (
            coalesce(max(to_status) FILTER (WHERE revision = v.revision), 'open'),
            max(occurred_at) FILTER (WHERE is_current),
            max(reason) FILTER (WHERE is_current),
            max(coalesce(
                (SELECT 'user:' || identity_id FROM plexsphere.audit_subject_pii
                 WHERE chain_id = {CHAIN} AND seq = step_entry.seq ORDER BY seq LIMIT 1),
                encode(actor_pseudonym, 'hex'))) FILTER (WHERE is_current))
    FROM (
        SELECT *, action = 'acknowledge' AND revision = v.revision::bigint - (v.status = 'resolved')::int AS is_current
        FROM plexsphere.integrity_violation_transition WHERE violation_id = v.id ORDER BY revision OFFSET 0
    ) AS step
    LEFT JOIN LATERAL (
        SELECT chain_id, seq, object_id FROM plexsphere.audit_entry WHERE evidence_id = step.id OFFSET 0
    ) AS step_entry ON step_entry.chain_id = %(chain_id)s AND step_entry.object_id = v.id::text
"""  # noqa: S608
# Each report's entry, once for each of its violations; or once with NULLs if there is none.
_REPORTS = f"""
    SELECT entry.seq, entry.canonical_bytes, entry.object_id, violation.*
    FROM :entries LEFT JOIN LATERAL (
        SELECT textsend(concat(
                   '"batch_id":"', batch_id, '","node_id":"', node_id, '","resource_id":"', resource_id,
                   '","project_id":"', project_id, '","domain_id":"', domain_id,
                   '","reported_at":"', {time_text("reported_at")}, '"')),
               textsend(array_to_json(ARRAY[
                   id::text, kind, detected_by, artifact_id, encode(observed_checksum, 'hex'),
                   encode(expected_checksum, 'hex'), observed_fingerprint, expected_fingerprint,
                   change, observed_attributes, expected_attributes,
                   encode(who_digest, 'hex'), encode(lines_digest, 'hex'), encode(edit, 'hex')])::text),
               CASE WHEN (CASE revision WHEN 0 THEN {_IS_UNTOUCHED} ELSE ({_MATCHES_HISTORY}) END) IS NOT TRUE
                    THEN concat(id) END,
               who_digest IS NOT NULL OR lines_digest IS NOT NULL
                   OR EXISTS (SELECT FROM plexsphere.violation_detail WHERE violation_id = v.id OFFSET 0)
        FROM (SELECT * FROM plexsphere.node_integrity_violation WHERE batch_id = entry.evidence_id OFFSET 0) AS v
        WHERE v.reported_at = entry.occurred_at OFFSET 0
    ) AS violation ON true
    ORDER BY entry.seq
"""  # noqa: S608
# Each transition's entry, with its step of history; or with NULL if that is gone.
_STEPS = f"""
    SELECT entry.seq, entry.canonical_bytes, step.*
    FROM :entries LEFT JOIN LATERAL (
        SELECT textsend(concat(
            '{{"format":"{lifecycle.EVIDENCE_FORMAT}","id":"', id, '","violation_id":"', violation_id,
            '","revision":', revision, ',"action":', to_json(action), ',"from_status":', to_json(from_status),
            ',"to_status":', to_json(to_status), ',"actor":"', encode(actor_pseudonym, 'hex'),
            '","reason":', to_json(reason), ',"annotations":', coalesce(to_json(annotations), 'null'),
            ',"occurred_at":"', {time_text("occurred_at")}, '"}}'))
        FROM plexsphere.integrity_violation_transition WHERE id = entry.evidence_id OFFSET 0
    ) AS step ON true
    ORDER BY entry.seq
"""  # noqa: S608
_OF_NODE = f"""
    SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND object_id = %(node_id)s::text OFFSET 0
"""  # noqa: S608
_IS_DUE = "{} <= coalesce(%(through)s::timestamptz, 'infinity')"
# A node's reports up to a time, less those that an earlier deletion or a step of one has taken.
_REPORTS_OF_NODE = f"""(
    WITH of_node AS MATERIALIZED (
        SELECT seq, relation, occurred_at, CASE WHEN relation = '{nodes.DELETE_STEP}' THEN
            (convert_from(canonical_bytes, 'UTF8')::jsonb #>> '{{detail,through}}')::timestamptz END AS through
        FROM ({_OF_NODE}) AS entry WHERE outcome = 'granted' AND seq < %(reported_before)s
    ), removal AS MATERIALIZED (
        SELECT DISTINCT ON (relation) * FROM of_node WHERE relation IN ('{nodes.DELETE}', '{nodes.DELETE_STEP}')
          AND seq < %(removed_before)s ORDER BY relation, seq DESC)
    SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND evidence_id IS NOT NULL AND seq = ANY(ARRAY(
        SELECT seq FROM of_node WHERE {_IS_REPORT} AND {_IS_DUE.format("occurred_at")} AND NOT EXISTS (
            SELECT FROM removal WHERE seq > of_node.seq AND of_node.occurred_at <= coalesce(through, 'infinity'))))
    OFFSET 0) AS entry"""  # noqa: S608
_VIOLATIONS_OF_NODE = f"""(
    SELECT id, batch_id, reported_at FROM plexsphere.node_integrity_violation
    WHERE node_id = %(node_id)s AND {_IS_DUE.format("reported_at")} OFFSET 0) AS v"""  # noqa: S608
_STEPS_OF_NODE = f"""(
    SELECT entry.* FROM {_VIOLATIONS_OF_NODE}, LATERAL (
        SELECT * FROM plexsphere.audit_entry WHERE chain_id = {CHAIN} AND object_id = v.id::text OFFSET 0
    ) AS entry WHERE {_IS_STEP} AND evidence_id IS NOT NULL OFFSET 0) AS entry"""  # noqa: S608
_OF_NODE_WITHOUT_ENTRY = f"""
    SELECT FROM {_VIOLATIONS_OF_NODE}
    WHERE ((batch_id, reported_at) IN (SELECT evidence_id, occurred_at FROM {_REPORTS_OF_NODE})) IS NOT TRUE LIMIT 1
"""  # noqa: S608
_DELETIONS = f"""
    SELECT seq, canonical_bytes FROM (
        SELECT seq, canonical_bytes, outcome FROM plexsphere.audit_entry WHERE chain_id = {CHAIN}
          AND relation IN ('{nodes.DELETE}', '{nodes.DELETE_STEP}') AND seq BETWEEN %(first)s AND %(last)s OFFSET 0
    ) AS entry WHERE outcome = 'granted' ORDER BY seq
"""  # noqa: S608
_DELETED_NODES = f"""
    SELECT node_id FROM unnest(%(among)b::text[]) AS node_id WHERE EXISTS (
        SELECT FROM plexsphere.audit_entry WHERE object_id = node_id COLLATE "C" AND chain_id = {CHAIN}
          AND relation IN ('{nodes.DELETE}', '{nodes.DELETE_STEP}') AND seq > %(first)s OFFSET 0)
"""  # noqa: S608
# Nearly every violation has its entry within the stretch. Only for the others is it looked up.
_WITHOUT_ENTRY = f"""
    SELECT v.id::text, {time_text("v.reported_at")} FROM plexsphere.node_integrity_violation AS v
    WHERE v.domain_id = {CHAIN} AND {{span}} AND CASE
        WHEN (v.batch_id, v.reported_at) IN (
            SELECT evidence_id, occurred_at FROM {entries_where(_IS_REPORT)} LIMIT %(last)s - %(first)s + 1) THEN false
        ELSE NOT EXISTS (
            SELECT FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = v.batch_id OFFSET 0) AS entry
            WHERE chain_id = v.domain_id AND occurred_at = v.reported_at AND {_IS_REPORT}) END
    ORDER BY v.reported_at, v.id LIMIT 1
"""  # noqa: S608

_FORMATS = [each.encode() for each in batch.FORMATS]
_UNUSED_END = b",null,null,null]"  # of a row that has none of the fields that its format added


class StoredReport(NamedTuple):
    seq: int
    canonical: bytes
    node_id: str
    digests: list[bytes]  # what its violations hash to, with each placement that one of them has; none if they are gone
    wrong_state: str | None  # the first violation whose triage columns are not what its history adds up to
    has_details: bool  # vouched for, or stored


class NodeEvidence(NamedTuple):
    """The evidence that a node's deletion, or a step of it, takes."""

    chain_id: UUID
    node_id: UUID
    through: datetime | str | None
    # Entries, for looking back at a run of steps: the first of them, and the last.
    removed_before: int = MAX_SEQ
    reported_before: int = MAX_SEQ


def reports(db: Connection, among: Stretch | NodeEvidence) -> list[StoredReport]:
    found, entries = [], _REPORTS_OF_NODE if isinstance(among, NodeEvidence) else entries_where(_IS_REPORT)
    with streamed(db, _REPORTS.replace(":entries", entries), among._asdict()) as rows:
        for seq, group in groupby(rows, itemgetter(0)):
            _, canonicals, node_ids, headings, violations, wrong_states, details = zip(*group, strict=True)
            digests = _batch_digests(headings, violations) if headings[0] else []
            wrong_state = min(filter(None, wrong_states)) if any(wrong_states) else None
            found.append(StoredReport(seq, canonicals[0], node_ids[0], digests, wrong_state, any(details)))
    return found


def _batch_digests(headings: tuple[bytes, ...], violations: tuple[bytes, ...]) -> list[bytes]:
    """As `batch.evidence_bytes`. A violation begins with its id, so sorting puts them in order of id."""
    newest, rows = len(_FORMATS) - 1, sorted(violations)
    while newest and all(row.endswith(_UNUSED_END) for row in rows):
        newest, rows = newest - 1, [row.removesuffix(_UNUSED_END) + b"]" for row in rows]
    format_, listed = _FORMATS[newest], b",".join(rows)
    return [sha256(b'{"format":"%b",%b,"violations":[%b]}' % (format_, each, listed)).digest() for each in {*headings}]


def steps(db: Connection, among: Stretch | NodeEvidence) -> list[tuple[int, bytes, bytes | None]]:
    """Each transition's seq and canonical bytes, with what its step hashes to. That is None if the step is gone."""
    entries = _STEPS_OF_NODE if isinstance(among, NodeEvidence) else entries_where(_IS_STEP)
    with streamed(db, _STEPS.replace(":entries", entries), among._asdict()) as rows:
        return [(seq, canonical, step and sha256(step).digest()) for seq, canonical, step in rows]


def has_violation_without_entry(db: Connection, among: NodeEvidence) -> bool:
    return db.execute(_OF_NODE_WITHOUT_ENTRY, among._asdict()).rowcount > 0


def deletions(db: Connection, stretch: Stretch) -> list[tuple[int, bytes]]:
    """The seq and canonical bytes of each deletion, or step of one."""
    return [(seq, canonical) for seq, canonical in db.execute(_DELETIONS, stretch._asdict())]


def count_reports(db: Connection, among: NodeEvidence) -> int:
    return int(one(db.execute(f"SELECT count(*) FROM {_REPORTS_OF_NODE}", among._asdict()))[0])  # noqa: S608


def deleted_nodes(db: Connection, stretch: Stretch, among: set[str]) -> set[str]:
    """Those whose deletion, or a step of it, some entry claims after the stretch's first."""
    return {node_id for (node_id,) in db.execute(_DELETED_NODES, stretch._asdict() | {"among": list(among)})}


def violation_without_entry(db: Connection, stretch: Stretch, *, at_top: bool) -> tuple[str, str | None] | None:
    """The id and time of such a violation, among those that this stretch answers for.

    A stretch answers for the time after the entry before it, up to its own last entry. The first one also takes all
    earlier time, and the one `at_top`, which ends the chain, all later time and rows without any. So the stretches
    cover every row, however they are cut, and although time does not strictly follow seq.
    """
    bounds = []
    if stretch.first > 1:
        bounds.append("v.reported_at > " + TIME_OF_ENTRY.format("%(first)s - 1"))
    if not at_top:
        bounds.append("v.reported_at <= " + TIME_OF_ENTRY.format("%(last)s"))
    spans = [" AND ".join(bounds) or "true"]
    if at_top:
        spans.append("v.reported_at IS NULL")
    for span in spans:
        for violation_id, reported_at in db.execute(_WITHOUT_ENTRY.format(span=span), stretch._asdict()):
            return violation_id, reported_at
    return None


def batch_exists(db: Connection, batch_id: str) -> bool:
    query = "SELECT FROM plexsphere.node_integrity_violation WHERE batch_id = %s LIMIT 1"
    return db.execute(query, (batch_id,)).rowcount > 0


def violation_exists(db: Connection, violation_id: str) -> bool:
    return db.execute("SELECT FROM plexsphere.node_integrity_violation WHERE id = %s", (violation_id,)).rowcount > 0

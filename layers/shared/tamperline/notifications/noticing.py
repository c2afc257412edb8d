"""Reading a Domain's chain for what has happened since last time.

The chain says it, not the events: those only wake us, and may be late, doubled or lost. A chain's entries commit in
their order, so a position in it misses nothing. Reading only marks subjects; `subjects` then looks at how they are now.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.fleet import nodes
from tamperline.ids import parse_uuid
from tamperline.violations import approved, clearing
from tamperline.violations.filters import DIGEST, GROUP_ID, INDEXED_LENGTH
from tamperline.violations.intake import RECORD
from tamperline.violations.lifecycle import Action

MAX_REPORTS = 200  # for each call; a report has up to 128 violations
_MAX_ENTRIES = 10_000

_DECISIONS = {action.relation: action for action in Action}
_ENTRIES = f"""
    SELECT seq, CASE WHEN outcome = 'granted' AND subject_pseudonym <> %(own)s THEN relation END, object_type,
           object_id, evidence_id, occurred_at::text
    FROM plexsphere.audit_entry WHERE chain_id = %(domain_id)s AND seq > %(seq)s ORDER BY seq LIMIT {_MAX_ENTRIES}
"""  # noqa: S608
_GROUPS = f"""
    WITH found AS (
        SELECT {GROUP_ID} AS id, kind, artifact_id, {DIGEST} AS digest, first_seen, is_open FROM (
            SELECT domain_id, kind, artifact_id, observed_checksum, observed_fingerprint, change, observed_attributes,
                   min(reported_at) AS first_seen, bool_or(status = 'open' AND NOT EXISTS (
                       SELECT FROM plexsphere.approval_match WHERE violation_id = v.id)) AS is_open
            FROM (SELECT * FROM plexsphere.node_integrity_violation WHERE {{which}} OFFSET 0) AS v
            WHERE domain_id = %(domain_id)s GROUP BY 1, 2, 3, 4, 5, 6, 7) AS alike)
"""  # noqa: S608
# Looking at a group reads all its violations. So one that is open is left alone, unless a further report could be news.
_MARK_OPEN = f"""{_GROUPS}
    INSERT INTO plexsphere.notice_subject AS subject (domain_id, id, topic, kind, artifact_id, digest, first_seen)
    SELECT DISTINCT ON (id) %(domain_id)s, id, 'group', kind, artifact_id, digest, first_seen FROM found WHERE is_open
    ON CONFLICT (domain_id, id) DO UPDATE SET check_state = true
    WHERE subject.state <> 'open' OR subject.is_watched OR subject.told_hosts IS NOT NULL
"""  # noqa: S608
# Any report, approved or not, can make an outlier of another value of its artifact. Its own may cease to be one.
_MARK_PEERS = f"""{_GROUPS}
    UPDATE plexsphere.notice_subject SET check_peers = true WHERE domain_id = %(domain_id)s AND id = ANY(ARRAY(
        SELECT peer.id
        FROM (SELECT artifact_id, min(id) AS least, max(id) AS greatest FROM found GROUP BY artifact_id) AS reported,
        LATERAL (
            SELECT id FROM plexsphere.notice_subject
            WHERE domain_id = %(domain_id)s AND state = 'open' AND (news IS NOT NULL OR NOT highlighted)
              AND left(artifact_id, {INDEXED_LENGTH}) = left(reported.artifact_id, {INDEXED_LENGTH})
              AND NOT check_peers AND (id <> reported.least OR id <> reported.greatest OR outlier) OFFSET 0) AS peer))
"""  # noqa: S608
_MARK_KNOWN = f"""{_GROUPS}
    UPDATE plexsphere.notice_subject SET check_state = true, decided_at = %(at)s::timestamptz, decided_as = %(as)s
    WHERE domain_id = %(domain_id)s AND id = ANY(ARRAY(SELECT id FROM found))
"""  # noqa: S608
_MARK_SILENT = """
    INSERT INTO plexsphere.notice_subject (domain_id, id, topic) SELECT %s, id, 'node' FROM unnest(%s::text[]) AS id
    ON CONFLICT (domain_id, id) DO UPDATE SET check_state = true
"""
_MARK_UNRESOLVED = """
    UPDATE plexsphere.notice_subject SET check_state = true WHERE domain_id = %s AND state <> 'resolved'
"""


class Read(NamedTuple):
    seq: int
    is_at_end: bool


def read_chain(db: Connection, domain_id: UUID, seq: int, own_pseudonym: bytes) -> Read:
    """Take in some of the entries after `seq`. Our own are the clearing of what was marked when it was matched."""
    batches: list[UUID] = []
    approvals: list[UUID] = []
    decided: dict[Action, list[UUID]] = defaultdict(list)
    decided_at: dict[Action, str] = {}
    silent, other_nodes, has_deleted = set[str](), set[str](), False
    entries = db.execute(_ENTRIES, {"domain_id": domain_id, "seq": seq, "own": own_pseudonym}).fetchall()
    is_at_end = len(entries) < _MAX_ENTRIES
    for seq, relation, object_type, object_id, evidence_id, at in entries:  # noqa: B007 - the last one is returned
        if relation == RECORD:
            batches.append(evidence_id)
        elif relation == approved.CREATE:
            approvals.append(evidence_id)
        elif (action := _DECISIONS.get(relation)) and (violation_id := parse_uuid(object_id)):
            decided[action].append(violation_id)
            decided_at[action] = at
        elif relation and object_type == "node" and parse_uuid(object_id):
            (silent if relation == "node.silent" else other_nodes).add(object_id)
            has_deleted |= relation in (nodes.DELETE, nodes.DELETE_STEP)
        if len(batches) >= MAX_REPORTS:
            is_at_end = False
            break

    if approvals:
        _mark_known(db, domain_id, clearing.queue_matches(db, domain_id, clearing.OF_APPROVALS, approvals))
    if batches:
        take_in(db, domain_id, clearing.OF_BATCHES, batches)
    for action in sorted(decided, key=lambda each: (decided_at[each], each is Action.RESOLVE)):
        if action is Action.REOPEN:
            _mark(db, _MARK_OPEN, domain_id, clearing.OF_IDS, decided[action])
        _mark_known(db, domain_id, decided[action], action.target, decided_at[action])
    if silent:
        db.execute(_MARK_SILENT, (domain_id, list(silent)))
    if has_deleted:  # nothing is left to say which groups its violations were in
        db.execute(_MARK_UNRESOLVED, (domain_id,))
    elif other_nodes:
        db.execute(f"{_MARK_UNRESOLVED} AND id = ANY(%s)", (domain_id, list(other_nodes)))
    return Read(seq, is_at_end)


def take_in(db: Connection, domain_id: UUID, which: str, ids: Sequence[UUID]) -> None:
    """Violations that are new to us. Each is either queued for clearing, or marks its group."""
    clearing.queue_matches(db, domain_id, which, ids)
    _mark(db, _MARK_OPEN, domain_id, which, ids)
    _mark(db, _MARK_PEERS, domain_id, which, ids)


def _mark_known(
    db: Connection, domain_id: UUID, violation_ids: Sequence[UUID], status: str | None = None, at: str | None = None
) -> None:
    _mark(db, _MARK_KNOWN, domain_id, clearing.OF_IDS, violation_ids, {"as": status, "at": at})


def _mark(
    db: Connection, query: str, domain_id: UUID, which: str, ids: Sequence[UUID], more: dict[str, object] | None = None
) -> None:
    if ids:
        db.execute(query.format(which=which), {"domain_id": domain_id, "ids": list(ids)} | (more or {}))

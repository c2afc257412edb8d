"""Storing verdicts. Each lands together with its entry, the violations that it raises and those that it clears.

Locks are taken in this order: nodes, wanted packages, documents, inventories, a node's reports, findings, the chain.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple, Self
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection
from tamperline.fleet.placement import Placement
from tamperline.ids import uuid7
from tamperline.packages import documents, manifests
from tamperline.packages.documents import OfNode
from tamperline.packages.formats import document
from tamperline.packages.formats import verdict as verdict_format
from tamperline.packages.formats.verdict import Lookup, Verdict
from tamperline.packages.hosts.claims import Claim
from tamperline.packages.hosts.evidence import RECORD_VERDICT, VerdictRecord, evidence_of
from tamperline.packages.hosts.raising import News
from tamperline.times import format_time, now
from tamperline.violations import bulk, findings, intake, triage
from tamperline.violations.batch import Batch
from tamperline.violations.lifecycle import Action, ViolationState
from tamperline.violations.report import MAX_BATCH

CLEARED = "The packages were checked again, and this finding no longer holds."

_HOLD = "SELECT id::text, held.* FROM unnest(%s::uuid[]) AS id, LATERAL plexsphere.hold_node(%s, id) AS held"
_INSERT = """
    WITH stored AS (
        INSERT INTO plexsphere.verdict (id, inventory_id, position, judged_at, digest, batch_ids)
        SELECT id, inventory_id, position, judged_at, decode(digest, 'hex'), batch_ids
        FROM json_to_recordset(%s::json)
            AS sent (id uuid, inventory_id uuid, position integer, judged_at timestamptz, digest text, batch_ids uuid[])
        RETURNING inventory_id, digest
    )
    UPDATE plexsphere.inventory AS i
    SET verdict = coalesce(stored.digest, i.verdict), waits_for = nullif(plan.waits_for, '{}'),
        due_at = CASE WHEN plan.is_done THEN plan.due_at ELSE i.due_at END,
        attempts = CASE WHEN plan.is_done THEN 0 ELSE i.attempts END
    FROM json_to_recordset(%s::json) AS plan (id uuid, is_done boolean, waits_for uuid[], due_at timestamptz)
    LEFT JOIN stored ON inventory_id = plan.id WHERE i.id = plan.id
"""
# Only what no person has touched, nor any other report of its finding.
_UNTOUCHED = """
    SELECT id, domain_id, node_id, status, revision FROM (
        SELECT * FROM plexsphere.node_integrity_violation WHERE batch_id = ANY(%s::uuid[]) OFFSET 0
    ) AS v
    WHERE node_id = %s AND revision = 0 AND status = 'open'
      AND (artifact_id, observed_attributes) IN (SELECT * FROM unnest(%s::text[], %s::text[]))
      AND (SELECT status = 'open' AND NOT is_reopened FROM plexsphere.finding WHERE id = coalesce(v.repeat_of, v.id))
    ORDER BY id
"""


class Plan(NamedTuple):
    """What makes an inventory due again."""

    lookups: Sequence[Lookup]  # those that were not found are asked for
    waits_for: Sequence[UUID]
    due_at: datetime | None


class Encoded(NamedTuple):
    body: bytes
    digest: str
    pending: int  # lookups

    @classmethod
    def of(cls, verdict: Verdict) -> Self:
        body = verdict_format.encode(verdict)
        return cls(body, document.digest(body), count_pending(verdict))


class Decision(NamedTuple):
    claim: Claim
    verdict: Encoded | None  # None if none is to be stored
    news: News
    plan: Plan | None  # None if the claim goes on


def waits_for(domain_id: UUID, verdict: Verdict) -> list[UUID]:
    """The packages that were not found; and those installed by hand, which an approval would excuse."""
    packages = {each.package for each in verdict.lookups if each.state != "found"}
    packages |= {each.after for each in verdict.outcomes if each.result == "installed" and each.after}
    return sorted(manifests.package_id(domain_id, each) for each in packages)


def digest_of(package_ids: Iterable[UUID]) -> str:
    """As a verdict's entry has `waits_for`."""
    return sha256(b"".join(each.bytes for each in sorted(package_ids))).hexdigest()[:32]


def count_pending(verdict: Verdict) -> int:
    return sum(each.state == "pending" for each in verdict.lookups)


def store(db: Connection, domain_id: UUID, decisions: Sequence[Decision], actor: Actor) -> list[VerdictRecord]:
    """Any number of decisions without news, or a single one with. Those of a deleted node are left out."""
    with db.transaction():
        nodes = _hold_nodes(db, domain_id, decisions)
        decisions = [each for each in decisions if each.claim.inventory.node_id in nodes]
        lookups = {lookup for each in decisions if each.plan for lookup in each.plan.lookups}
        is_urgent = any(each.claim.inventory.has_changes for each in decisions)
        # A package may be unknown for one host and pending for a later one. The last word counts.
        manifests.want(db, domain_id, sorted(lookups, key=lambda each: each.state == "pending"), is_urgent=is_urgent)
        judged = [(each, each.verdict) for each in decisions if each.verdict]
        _store_documents(db, domain_id, judged)
        records = [_record(each, verdict.digest) for each, verdict in judged]
        rows = json.dumps([each._asdict() for each in records]), json.dumps(list(map(_plan, decisions)), default=str)
        db.execute(_INSERT, rows)
        entries = []
        for (decision, verdict), record in zip(judged, records, strict=True):
            if decision.news.raised or decision.news.cleared:
                _act(db, nodes[decision.claim.inventory.node_id], decision, record, actor)
            entries.append(_entry(domain_id, decision, verdict, record))
        if entries:
            writer.append_many(db, entries, actor, subject=writer.pseudonym(db, actor.pepper, domain_id, actor.subject))
    return records


def _hold_nodes(db: Connection, domain_id: UUID, decisions: Sequence[Decision]) -> dict[str, Placement]:
    node_ids = sorted({each.claim.inventory.node_id for each in decisions})
    rows = db.execute(_HOLD, (node_ids, domain_id))
    return {id_: Placement(id_, resource_id, project_id, str(domain_id)) for id_, resource_id, project_id in rows}


def _store_documents(db: Connection, domain_id: UUID, judged: Sequence[tuple[Decision, Encoded]]) -> None:
    holders = defaultdict(set)
    for (claim, *_), verdict in judged:
        if not any(each.digest == verdict.digest for each in claim.verdicts):
            holders[verdict.body].add(UUID(claim.inventory.node_id))
    for body, node_ids in sorted(holders.items()):
        for node_id in list(node_ids)[:2]:  # the second makes it everyone's
            documents.put_for_node(db, domain_id, node_id, [OfNode(body)])


def _record(decision: Decision, digest: str) -> VerdictRecord:
    claim, batch_ids = decision.claim, [str(uuid7()) for _ in range(0, len(decision.news.raised), MAX_BATCH)]
    position = claim.last_position + 1
    return VerdictRecord(str(uuid7()), claim.inventory.id, position, format_time(now()), digest, batch_ids)


def _plan(decision: Decision) -> dict[str, object]:
    id_, plan = decision.claim.inventory.id, decision.plan
    return {"id": id_, "is_done": True, "waits_for": plan.waits_for, "due_at": plan.due_at} if plan else {"id": id_}


def _entry(domain_id: UUID, decision: Decision, verdict: Encoded, record: VerdictRecord) -> Entry:
    """It also says what the inventory waits for, so that verification need not open the verdict to check its row."""
    waiting = decision.plan and decision.plan.waits_for
    return Entry(
        domain_id,
        RECORD_VERDICT,
        f"node:{decision.claim.inventory.node_id}",
        occurred_at=datetime.fromisoformat(record.judged_at),
        evidence=evidence_of(record),
        counters={"pending": verdict.pending if decision.plan else 1},
        detail={"waits_for": digest_of(waiting)} if waiting else {},
    )


def _act(db: Connection, node: Placement, decision: Decision, record: VerdictRecord, actor: Actor) -> None:
    domain_id, (raised, cleared, _) = UUID(node.domain_id), decision.news
    # After the first batch this holds the chain, so it must not wait for a group that a report under way has locked.
    # A report takes its node's lock first, too.
    db.execute("SELECT plexsphere.lock_reports(%s)", (node.node_id,))
    findings.lock(db, domain_id)
    for number, batch_id in enumerate(record.batch_ids):
        some = raised[number * MAX_BATCH : (number + 1) * MAX_BATCH]
        intake.store(db, Batch(UUID(batch_id), node, datetime.fromisoformat(record.judged_at), some), actor)
    if cleared:
        batch_ids = [id_ for each in decision.claim.verdicts for id_ in each.batch_ids]
        said = [each.artifact_id for each in cleared], [each.observed_attributes for each in cleared]
        if rows := [ViolationState(*row) for row in db.execute(_UNTOUCHED, (batch_ids, node.node_id, *said))]:
            annotations = compact_json({"verdict_id": record.id}).decode()
            change = triage.Change(Action.RESOLVE, CLEARED, actor, annotations, acknowledge_first=True)
            bulk.change_chunk(db, domain_id, rows, change)
            db.commits.has_events = True

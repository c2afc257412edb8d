"""Checking violations and their history against the entries that vouch for them.

The rules:

1. A report's violations exist, unless a later entry records the deletion of their node, or a step of it
   that reached them.
2. If such an entry exists, they do not.
3. They hash to the digest in the report's entry, and their details are as `details` requires.
4. Each one's triage state is what its history adds up to, and each step of that history has an entry.
5. A transition's step of history hashes to the digest in its entry, unless its violation was deleted as in rule 1.
6. Every violation belongs to a report that has an entry.
7. A deletion saw every report that it excuses, and found rules 1 to 6 to hold for them. Or a restore has been
   accepted since.

`approvals` has the rules for approvals.
"""

import json
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.fleet import nodes
from tamperline.fleet.deletion import Inspection
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.entries.removals import RESTORE, RecordedRemovals
from tamperline.verification.evidence import approvals, details
from tamperline.verification.evidence import violation_queries as queries
from tamperline.verification.evidence.vouching import altered_error, entry_fields, vouches_for
from tamperline.verification.stretch import Stretch

_DELETIONS = (nodes.DELETE, nodes.DELETE_STEP)
ENTRIES_PER_PIECE = 64


class OptionalRules(NamedTuple):
    """Two rules can be left out, since a change to a later entry or its evidence breaks them as well."""

    triage_state: bool = True  # rule 4
    insertions: bool = True  # rule 6


def check(
    db: Connection,
    chain_id: UUID,
    removals: RecordedRemovals,
    first: int,
    last: int,
    *,
    at_top: bool,
    rules: OptionalRules,
) -> None:
    """Raise a Divergence, not always the earliest. The entries themselves must have been verified already."""
    stretch = Stretch(chain_id, first, last)
    try:
        _check_violations(db, removals, stretch, rules, at_top=at_top)
    except Divergence:
        # Again in short pieces, so that an inserted row is placed near its date, and no later divergence hides it.
        for piece in stretch.pieces(ENTRIES_PER_PIECE):
            _check_violations(db, removals, piece, rules, at_top=at_top and piece.last == last)
        raise
    _check_approvals(db, stretch, rules)


def inspect(db: Connection, chain_id: UUID, node_id: UUID, through: datetime | None) -> Inspection:
    """Rules 1 to 6, for what a deletion is about to take. It takes the entries as they are: others verify those."""
    among = queries.NodeEvidence(chain_id, node_id, through)
    reports = queries.reports(db, among)
    is_intact = (
        all(each.digests and each.wrong_state is None for each in reports)
        and all(vouches_for(each.canonical, digest) for each in reports for digest in each.digests)
        and all(vouches_for(canonical, digest) for _, canonical, digest in queries.steps(db, among))
        and not queries.has_violation_without_entry(db, among)
        and not details.first_fault(db, chain_id, [each.seq for each in reports if each.has_details], lambda _: True)
    )
    return Inspection(len(reports), is_intact)


def _check_violations(
    db: Connection, removals: RecordedRemovals, stretch: Stretch, rules: OptionalRules, *, at_top: bool
) -> None:
    reports = queries.reports(db, stretch)
    deleted = queries.deleted_nodes(db, stretch, {report.node_id for report in reports})
    for report in reports:
        if not report.digests or report.node_id in deleted:
            _check_against_deletions(db, removals, report)
        _check_report(report, rules)
    with_details = {report.seq: report.canonical for report in reports if report.has_details}
    if fault := details.first_fault(db, stretch.chain_id, list(with_details), removals.seals.is_genuine):
        seq, detail = fault
        raise altered_error(seq, detail, entry_fields(seq, with_details[seq]), None)
    for seq, canonical, digest in queries.steps(db, stretch):
        if not vouches_for(canonical, digest):
            _require_deletion_of_step(db, removals, seq, entry_fields(seq, canonical), digest)
    for seq in _deletions_of_altered_evidence(db, stretch):
        if not removals.recorded_after(seq, RESTORE, str(stretch.chain_id)):
            detail = "violations of this node had been edited, added or deleted before this entry deleted the rest"
            raise Divergence(Cause.EVIDENCE_ALTERED, seq, detail, extent=Extent.ENTRY)
    if rules.insertions:
        _check_for_insertions(db, stretch, at_top=at_top)


def _deletions_of_altered_evidence(db: Connection, stretch: Stretch) -> list[int]:
    """Rule 7. A node's steps are counted together, since each count reads all of its entries."""
    by_node: dict[UUID, list[tuple[int, Inspection, str | None]]] = defaultdict(list)
    for seq, canonical in queries.deletions(db, stretch):
        with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):  # of an earlier release
            fields = json.loads(canonical)
            found = Inspection.of(fields["detail"])
            by_node[UUID(fields["object_id"])].append((seq, found, fields["detail"].get("through")))
    altered = []
    for node_id, steps in by_node.items():
        (first, _, _), (last, _, through) = steps[0], steps[-1]
        excused = queries.count_reports(db, queries.NodeEvidence(stretch.chain_id, node_id, through, first, last))
        altered += [seq for seq, found, _ in steps if not found.is_intact]
        altered += [last] if excused != sum(found.reports for _, found, _ in steps) else []
    return sorted(altered)


def _check_against_deletions(db: Connection, removals: RecordedRemovals, report: queries.StoredReport) -> None:
    """Rules 1 and 2."""
    seq, fields = report.seq, entry_fields(report.seq, report.canonical)
    batch_id, node_id, reported_at = fields["evidence_id"], fields["object_id"], str(fields["occurred_at"])
    if not report.digests:
        if any(removals.recorded_after(seq, each, node_id, covering=reported_at) for each in _DELETIONS):
            return
        claim = removals.claimed_after(seq, nodes.DELETE, node_id)
        excuse = f"; entry {claim} says that their node was deleted, but the service did not write it" if claim else ""
        raise altered_error(seq, f"the violations of batch {batch_id} are gone{excuse}", fields, None)
    # Look again: an honest deletion may have come between reading the rows and reading its entry.
    is_deleted = any(removals.cached_recorded_after(seq, each, node_id, covering=reported_at) for each in _DELETIONS)
    if is_deleted and queries.batch_exists(db, batch_id):
        raise altered_error(seq, f"batch {batch_id} is back, although its node was deleted", fields, None)


def _check_report(report: queries.StoredReport, rules: OptionalRules) -> None:
    """Rules 3 and 4. The entry's digest holds one placement, which every row must have."""
    seq, canonical, _, digests, wrong_state, _ = report
    for digest in digests:
        if not vouches_for(canonical, digest):
            fields = entry_fields(seq, canonical)
            detail = f"a violation of batch {fields['evidence_id']} was edited, added or deleted"
            raise altered_error(seq, detail, fields, digest)
    if wrong_state is not None and rules.triage_state:
        detail = f"the triage state of violation {wrong_state} is not what the chain records"
        raise altered_error(seq, detail, entry_fields(seq, canonical), None)


def _require_deletion_of_step(
    db: Connection, removals: RecordedRemovals, seq: int, fields: dict[str, Any], digest: bytes | None
) -> None:
    """Rule 5, for a step that is gone or does not have its entry's digest."""
    node_id = fields["detail"].get("node_id", "")
    if digest is None and removals.recorded_after(seq, nodes.DELETE, node_id):
        return
    # A step of a deletion explains the gap only if the violation went too. Rule 1 checks that the step reached it.
    is_being_deleted = digest is None and removals.recorded_after(seq, nodes.DELETE_STEP, node_id)
    if is_being_deleted and not queries.violation_exists(db, fields["object_id"]):
        return
    raise altered_error(
        seq, f"a step in the history of violation {fields['object_id']} was edited or deleted", fields, digest
    )


def _check_for_insertions(db: Connection, stretch: Stretch, *, at_top: bool) -> None:
    """Rule 6. Such a row has no entry of its own, so where it is found depends on the range."""
    if inserted := queries.violation_without_entry(db, stretch, at_top=at_top):
        violation_id, reported_at = inserted
        detail = f"no entry vouches for violation {violation_id}, dated {reported_at}"
        raise Divergence(Cause.EVIDENCE_ALTERED, stretch.last, detail, about=f"violation:{violation_id}")
    if at_top:
        approvals.check_in_force(db, stretch)


def _check_approvals(db: Connection, stretch: Stretch, rules: OptionalRules) -> None:
    for stored in approvals.recorded(db, stretch):
        fields = entry_fields(stored.seq, stored.canonical)
        if not vouches_for(stored.canonical, stored.digest):
            raise altered_error(
                stored.seq, f"approval {fields['object_id']} was edited or deleted", fields, stored.digest
            )
        if rules.triage_state and not stored.withdrawal_ok:
            detail = f"the withdrawal of approval {fields['object_id']} is not what the chain records"
            raise altered_error(stored.seq, detail, fields, None)
    for seq, canonical in approvals.cleared_without_cover(db, stretch):
        fields = entry_fields(seq, canonical)
        detail = f"violation {fields['object_id']} was resolved for an approval that does not cover it"
        raise altered_error(seq, detail, fields, None)

"""Checking violations and their history against the entries that vouch for them.

The rules:

1. A report's violations exist, unless a later entry records the deletion of their node, or a step of it
   that reached them.
2. If such an entry exists, they do not.
3. They hash to the digest in the report's entry.
4. Each one's triage state is what its history adds up to, and each step of that history has an entry.
5. A transition's step of history hashes to the digest in its entry, unless its violation was deleted as in rule 1.
6. Every violation belongs to a report that has an entry.

`approvals` has the rules for approvals.
"""

import json
from hashlib import sha256
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.fleet import nodes
from tamperline.verification import approvals
from tamperline.verification import evidence_queries as queries
from tamperline.verification.divergence import Cause, Divergence
from tamperline.verification.removals import RecordedRemovals
from tamperline.violations.batch import evidence_bytes
from tamperline.violations.lifecycle import Transition

_DELETIONS = (nodes.DELETE, nodes.DELETE_STEP)
_ENTRIES_PER_QUERY = 64  # each may stand for a megabyte of rows


class Rules(NamedTuple):
    """Two rules can be left out, since a change to a later entry or its evidence breaks them as well."""

    triage_state: bool = True  # rule 4
    insertions: bool = True  # rule 6


def check(
    db: Connection, chain_id: UUID, removals: RecordedRemovals, first: int, last: int, *, at_top: bool, rules: Rules
) -> None:
    """Raise a Divergence, not always the earliest. The entries themselves must have been verified already."""
    for start in range(first, last + 1, _ENTRIES_PER_QUERY):
        entries = queries.EntryRange(chain_id, start, min(start + _ENTRIES_PER_QUERY - 1, last))
        for seq, canonical, rows in queries.reports(db, entries):
            _check_report(db, removals, seq, _entry_fields(seq, canonical), rows)
            if rules.triage_state:
                _check_triage_state(seq, canonical, rows)
        for seq, canonical, step in queries.transitions(db, entries):
            _check_transition(db, removals, seq, _entry_fields(seq, canonical), step)
        if rules.insertions:
            _check_for_insertions(db, entries, at_top=at_top and entries.last == last)
    _check_approvals(db, queries.EntryRange(chain_id, first, last), rules)


def _check_for_insertions(db: Connection, entries: queries.EntryRange, *, at_top: bool) -> None:
    """Rule 6. Such a row has no entry of its own, so where it is found depends on the range."""
    if inserted := queries.violation_without_entry(db, entries, at_top=at_top):
        violation_id, reported_at = inserted
        detail = f"no entry vouches for violation {violation_id}, dated {reported_at}"
        raise Divergence(Cause.EVIDENCE_ALTERED, entries.last, detail, about=f"violation:{violation_id}")
    if at_top and (approval_id := approvals.without_entry(db, entries.chain_id)):
        detail = f"no entry vouches for approval {approval_id}"
        raise Divergence(Cause.EVIDENCE_ALTERED, entries.last, detail, about=f"approval:{approval_id}")


def _check_approvals(db: Connection, entries: queries.EntryRange, rules: Rules) -> None:
    for stored in approvals.recorded(db, entries):
        fields = _entry_fields(stored.seq, stored.canonical)
        if stored.evidence is None or sha256(stored.evidence).hexdigest() != fields["evidence"]:
            raise _altered(stored.seq, f"approval {fields['object_id']} was edited or deleted", fields, stored.evidence)
        if rules.triage_state and not stored.withdrawal_ok:
            detail = f"the withdrawal of approval {fields['object_id']} is not what the chain records"
            raise _altered(stored.seq, detail, fields, None)
    for seq, canonical in approvals.cleared_without_cover(db, entries):
        fields = _entry_fields(seq, canonical)
        detail = f"violation {fields['object_id']} was resolved for an approval that does not cover it"
        raise _altered(seq, detail, fields, None)


def _check_report(
    db: Connection, removals: RecordedRemovals, seq: int, fields: dict[str, Any], rows: list[queries.ViolationRow]
) -> None:
    batch_id, node_id, reported_at = fields["evidence_id"], fields["object_id"], str(fields["occurred_at"])
    # Rule 1
    if not rows:
        if any(removals.recorded_after(seq, each, node_id, covering=reported_at) for each in _DELETIONS):
            return
        raise _altered(seq, f"the violations of batch {batch_id} are gone", fields, None)
    # Rule 2. Look again: an honest deletion may have come between reading the rows and reading its entry.
    is_deleted = any(removals.cached_recorded_after(seq, each, node_id, covering=reported_at) for each in _DELETIONS)
    if is_deleted and queries.violation_exists(db, rows[0].id):
        raise _altered(seq, f"batch {batch_id} is back, although its node was deleted", fields, None)
    # Rule 3. The digest holds one placement, which every row must have.
    for placement in {row.placement for row in rows}:
        stored = evidence_bytes(batch_id, placement, reported_at, [row.hashed for row in rows])
        if sha256(stored).hexdigest() != fields["evidence"]:
            raise _altered(seq, f"a violation of batch {batch_id} was edited, added or deleted", fields, stored)


def _check_triage_state(seq: int, canonical: bytes, rows: list[queries.ViolationRow]) -> None:
    """Rule 4."""
    for row in rows:
        if not row.triage_ok:
            detail = f"the triage state of violation {row.id} is not what the chain records"
            raise _altered(seq, detail, _entry_fields(seq, canonical), None)


def _check_transition(
    db: Connection, removals: RecordedRemovals, seq: int, fields: dict[str, Any], step: Transition
) -> None:
    """Rule 5."""
    node_id = fields["detail"].get("node_id", "")
    if step.id is None and removals.recorded_after(seq, nodes.DELETE, node_id):
        return
    # A step of a deletion explains the gap only if the violation went too. Rule 1 checks that the step reached it.
    is_being_deleted = step.id is None and removals.recorded_after(seq, nodes.DELETE_STEP, node_id)
    if is_being_deleted and not queries.violation_exists(db, fields["object_id"]):
        return
    if sha256(step.evidence()).hexdigest() != fields["evidence"]:
        detail = f"a step in the history of violation {fields['object_id']} was edited or deleted"
        raise _altered(seq, detail, fields, step.evidence() if step.id else None)


def _entry_fields(seq: int, canonical: bytes) -> dict[str, Any]:
    """An entry that was rewritten with correct hashes gets this far, and may hold anything."""
    try:
        fields: dict[str, Any] = json.loads(canonical)
        bytes.fromhex(fields["evidence"])
        if all(
            isinstance(text, str) and text.isprintable() for text in (fields["object_id"], *fields["detail"].values())
        ):
            return fields
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        pass
    raise Divergence(Cause.ENTRY_ALTERED, seq, "the entry was changed: its bytes do not decode")


def _altered(seq: int, detail: str, fields: dict[str, Any], stored: bytes | None) -> Divergence:
    observed = sha256(stored).digest() if stored else None
    return Divergence(
        Cause.EVIDENCE_ALTERED, seq, detail, expected=bytes.fromhex(fields["evidence"]), observed=observed
    )

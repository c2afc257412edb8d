"""What the ledger's `export` adds: a violation's evidence and history, and the entries that prove them."""

from collections.abc import Iterator
from itertools import islice
from uuid import UUID

from tamperline.api.ledger import LedgerAuditProof, LedgerExport
from tamperline.api.violations import Transition
from tamperline.chain import reader
from tamperline.db.connection import Connection
from tamperline.violations import store
from tamperline.violations.lifecycle import StoredViolation
from tamperline.web.paging import within_size

from . import violation_answers as answers

_STEPS_PER_QUERY = 100


def build(db: Connection, violation: StoredViolation) -> LedgerExport:
    """People appear by pseudonym only, so an erasure does not change what a repeat gets."""
    shown = within_size(_steps_with_proofs(db, violation))
    steps = [step for step, _ in shown]
    return LedgerExport(
        evidence=answers.evidence(violation),
        history=steps,
        history_complete=answers.history_complete(violation, steps),
        audit_proofs=[*_proofs(db, violation, [violation.batch_id]).values(), *(proof for _, proof in shown if proof)],
    )


def _steps_with_proofs(
    db: Connection, violation: StoredViolation
) -> Iterator[tuple[Transition, LedgerAuditProof | None]]:
    history = store.whole_history(db, violation)
    while steps := list(islice(history, _STEPS_PER_QUERY)):
        proofs = _proofs(db, violation, [UUID(step.transition.id) for step in steps])
        for step in steps:
            yield answers.transition(step._replace(identity_id=None), {}), proofs.get(step.audit_seq or 0)


def _proofs(db: Connection, violation: StoredViolation, evidence_ids: list[UUID]) -> dict[int, LedgerAuditProof]:
    return {
        seq: LedgerAuditProof(
            seq=seq, prev_hash=prev.hex(), entry_hash=own.hex(), canonical_bytes=answers.in_base64(canonical) or ""
        )
        for seq, prev, own, canonical in reader.proofs_for_evidence(db, violation.domain_id, evidence_ids)
    }

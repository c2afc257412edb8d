"""Making the proof of one violation."""

from uuid import UUID

from tamperline.proofs import proof_format, proof_records
from tamperline.proofs.proof_links import Linker
from tamperline.times import format_time, now


def make(linker: Linker, violation_id: UUID, *, top: int) -> proof_format.Document:
    """Raises Divergence rather than sign a proof that would not verify. `top` is the chain's last entry."""
    db, checkpoints, epoch = linker.db, linker.checkpoints, linker.epoch
    made_at = format_time(now())  # before reading, so that no step from before this time is missing
    report = proof_records.report(db, epoch.chain_id, violation_id, top=top)
    history = proof_records.history(db, epoch.chain_id, violation_id, report_seq=report.seq)
    unsigned = proof_format.contents(
        report.record,
        [step.record for step in history],
        linker.links(sorted(each.seq for each in (report, *history))),
        [each.signed for each in epoch.restores],
        checkpoints.public_key_pem,
    )
    proof_format.check_contents(unsigned, str(violation_id), checkpoints.public_key)
    return proof_format.with_statement(unsigned, str(violation_id), made_at, checkpoints.signature)

"""The proof of a violation with 1,000,000 entries between its report and its decision, beside one with none."""

import json
from functools import partial
from uuid import UUID

from benchmarks import report
from benchmarks.history import add_refusals
from tamperline.checkpoints.statement import Checkpoint
from tamperline.times import format_time, now
from tamperline.verification.head import read_head
from tests.support import proofs
from tests.support import system as systems
from tests.support.rig import Rig

BETWEEN = 1_000_000


def _sign_head(system: systems.System, chain_id: UUID) -> None:
    """As the scheduled job would have, without the time that it takes to get there."""
    head = read_head(system.db, chain_id)
    checkpoint = Checkpoint(str(chain_id), 0, head.top, (head.head_hash or b"").hex(), format_time(now()))
    system.handler("AuditFunction").services.checkpoints.sign(checkpoint)


def _size(system: systems.System, violation_id: str) -> int:
    """Of the file, as the command writes it."""
    while (answer := proofs.ask(system.admin, violation_id)).json().get("incomplete"):
        pass
    proofs.checked(system, systems.expect(answer, 200))
    return len(json.dumps(answer.json(), indent=2)) + 1


def run(rig: Rig) -> None:
    with systems.running(rig) as system:
        node = system.node()
        chain_id = UUID(node.domain_id)
        proofs.key_of(system)  # starts the audit function

        def signed_report() -> str:
            violation_id = node.violation_id()
            _sign_head(system, chain_id)
            return str(violation_id)

        def acknowledge(violation_id: str) -> None:
            systems.expect(system.admin.decide("acknowledge", violation_id), 200)
            _sign_head(system, chain_id)

        near = signed_report()
        report.figure("a proof without a step", f"{_size(system, near):,} bytes")
        acknowledge(near)
        far, unsigned = signed_report(), node.violation_id()
        add_refusals(system, chain_id, BETWEEN, now())
        system.db.execute("UPDATE audit_chain SET max_lag = '30 days'")  # those entries are dated ahead
        system.db.execute("VACUUM ANALYZE")
        acknowledge(far)

        sizes = _size(system, far), _size(system, near)
        report.target(f"size: {sizes[0]:,} bytes / {sizes[1]:,} bytes", sizes[0] / sizes[1], at_most=1.1)
        ms = report.medians({each: partial(proofs.ask, system.admin, each) for each in (far, near)}, 10, warm_up=1)
        report.target(f"time: {ms[far]:.0f} ms / {ms[near]:.0f} ms", ms[far] / ms[near], at_most=1.5)
        for attempt in ("first", "second"):
            took = report.seconds(partial(_size, system, unsigned))
            report.figure(f"with no checkpoint for {BETWEEN:,} entries: the {attempt} proof", f"{took:.2f} s")
        report.figure("its size", f"{_size(system, unsigned):,} bytes")

"""The proof of a violation with many entries between its report and its decision, beside one with none."""

import json
from functools import partial
from uuid import UUID

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.history import add_refusals
from tamperline.checkpoints.statement import Checkpoint
from tamperline.times import format_time, now
from tamperline.verification.head import read_head
from tests.support import proofs
from tests.support import system as systems

BETWEEN = 200_000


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


def run(bench: Bench) -> None:
    with systems.running(bench.rig) as system:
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
        acknowledge(near)
        far, unsigned = signed_report(), node.violation_id()
        add_refusals(system, chain_id, bench.scaled(BETWEEN), now())
        system.db.execute("UPDATE audit_chain SET max_lag = '30 days'")  # those entries are dated ahead
        system.db.execute("VACUUM ANALYZE")
        acknowledge(far)

        what = f"A proof's size: with {BETWEEN:,} entries between report and decision ÷ with none"
        bench.ratio(what, _size(system, far), _size(system, near), "bytes", at_most=1.1)
        requests = {each: partial(proofs.ask, system.admin, each) for each in (far, near)}
        ms = timing.medians(requests, bench.scaled(10), warm_up=1)
        bench.ratio("A proof's time, likewise", ms[far], ms[near], "ms", at_most=1.5)
        first, second = (timing.seconds(partial(_size, system, unsigned)) for _ in range(2))
        what = f"The first and the next proof of a report, {BETWEEN:,} entries from a checkpoint"
        bench.figure(what, f"{first:.1f} s, {second:.1f} s")

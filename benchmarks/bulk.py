"""Acknowledging a large group at once, beside one call for each violation."""

from functools import partial

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from tests.support import system as systems

SIZE = 5000
_SAMPLE = 10  # every tenth single call is made, and counts ten times


def run(bench: Bench) -> None:
    size = bench.scaled(SIZE) // 100 * 100
    with systems.running(bench.rig) as system:
        node = system.node()
        for artifact in ("one by one", "at once"):
            for _ in range(size // 100):
                systems.expect(node.report(*[systems.violation(artifact_id=artifact)] * 100), 202)
        system.db.execute("VACUUM ANALYZE")
        singles = system.rows("SELECT id::text FROM node_integrity_violation WHERE artifact_id = 'one by one'")[
            ::_SAMPLE
        ]
        calls = [prepared(system, partial(system.admin.decide, "acknowledge", row["id"])) for row in singles]
        one_by_one = _SAMPLE * timing.seconds(lambda: [call() for call in calls])

        (group,) = system.admin.all(f"{systems.VIOLATIONS}/groups", status="open", artifact_id="at once")
        body = {"action": "acknowledge", "reason": "planned upgrade", "selection": group["selection"]}
        at_once = timing.seconds(prepared(system, lambda: system.admin.post(f"{systems.VIOLATIONS}/bulk", body)))
        if system.count("node_integrity_violation", "status = 'acknowledged'") != size + len(singles):
            raise RuntimeError("not all were acknowledged")
    bench.ratio(f"Acknowledging {SIZE:,} violations: one by one ÷ as a group", one_by_one, at_once, "s", at_least=20)

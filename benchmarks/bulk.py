"""Acknowledging a group of 5,000 beside 5,000 single calls."""

from functools import partial

from benchmarks import report
from benchmarks.events import prepared
from tests.support import system as systems
from tests.support.rig import Rig

SIZE = 5000


def run(rig: Rig) -> None:
    with systems.running(rig) as system:
        node = system.node()
        for artifact in ("one by one", "at once"):
            for _ in range(SIZE // 100):
                systems.expect(node.report(*[systems.violation(artifact_id=artifact)] * 100), 202)
        system.db.execute("VACUUM ANALYZE")
        singles = system.rows("SELECT id::text FROM node_integrity_violation WHERE artifact_id = 'one by one'")
        calls = [prepared(system, partial(system.admin.decide, "acknowledge", row["id"])) for row in singles]
        one_by_one = report.seconds(lambda: [call() for call in calls])

        (group,) = system.admin.all(f"{systems.VIOLATIONS}/groups", status="open")
        body = {"action": "acknowledge", "reason": "planned upgrade", "selection": group["selection"]}
        at_once = report.seconds(prepared(system, lambda: system.admin.post(f"{systems.VIOLATIONS}/bulk", body)))
        if system.count("node_integrity_violation", "status = 'acknowledged'") != 2 * SIZE:
            raise RuntimeError("not all were acknowledged")
    report.target(f"single calls / bulk: {one_by_one:.1f} s / {at_once:.2f} s", one_by_one / at_once, at_least=20)

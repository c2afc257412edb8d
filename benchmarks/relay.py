"""Draining 100,000 events beside a bare PutEvents loop, and again with 1,000,000 published rows in the table."""

import json
import time
from collections.abc import Callable
from types import SimpleNamespace

from benchmarks import report
from tamperline import aws
from tamperline.outbox.relay import RESERVE_SECONDS
from tamperline.times import countdown
from tests.support import system as systems
from tests.support.rig import Rig

EVENTS = 100_000
_SLICE_SECONDS = 1
_DETAIL = {name: systems.new_id() for name in ("event_id", "node_id", "resource_id", "project_id", "domain_id")}
_DETAIL |= {
    "occurred_at": "2026-01-01T00:00:00.000000Z",
    "kinds": "binary_checksum",
    "correlation_id": systems.new_id(),
}
_FILL = """
    INSERT INTO outbox_events (id, event_type, payload, published_at)
    SELECT (lpad(to_hex(n), 12, '0') || '70008000000000000000')::uuid, 'integrity_alert', %s,
           CASE WHEN n <= %s THEN now() END
    FROM generate_series(1, %s) AS n
"""


def _relay(system: systems.System, published: int) -> Callable[[], int]:
    system.rig.cloud.create_bus(system.name)
    system.db.execute(_FILL, (json.dumps(_DETAIL), published, published + EVENTS))
    system.db.execute("VACUUM ANALYZE outbox_events")
    system.db.execute("CHECKPOINT")

    def one_slice() -> int:
        left = countdown(RESERVE_SECONDS + _SLICE_SECONDS)
        context = SimpleNamespace(aws_request_id="1", get_remaining_time_in_millis=lambda: left() * 1000)
        return int(system.handler("RelayFunction")({}, context)["published"])

    return one_slice


def run(rig: Rig) -> None:
    with systems.running(rig) as empty, systems.running(rig) as full:
        entry = {
            "EventBusName": empty.name,
            "Source": "tamperline",
            "DetailType": "integrity_alert",
            "Detail": json.dumps(_DETAIL),
        }

        def bare() -> int:
            left, sent = countdown(_SLICE_SECONDS), 0
            while left() > 0:
                sent += len(aws.client("events").put_events(Entries=[entry] * 10)["Entries"])
            return sent

        # They take turns by the second, so that drift hits all alike.
        jobs = {"bare": bare, "relay": _relay(empty, 0), "relay, full table": _relay(full, 1_000_000)}
        sent, spent = dict.fromkeys(jobs, 0), dict.fromkeys(jobs, 0.0)
        while going := [name for name in jobs if sent[name] < EVENTS]:
            for name in going:
                started = time.perf_counter()
                sent[name] += jobs[name]()
                spent[name] += time.perf_counter() - started
    rates = {name: sent[name] / spent[name] for name in jobs}
    for name, rate in rates.items():
        report.figure(f"events a second: {name}", f"{rate:,.0f}")
    report.target("the relay's rate / the bare loop's", rates["relay"] / rates["bare"], at_least=0.8)
    report.target(
        "with 1,000,000 published rows / with none", rates["relay, full table"] / rates["relay"], at_least=0.95
    )

"""Draining the outbox beside a bare PutEvents loop, and again with many published events in the table."""

import json
import time
from collections.abc import Callable
from types import SimpleNamespace

from benchmarks.bench import Bench
from tamperline import aws
from tamperline.outbox.relay import RESERVE_SECONDS
from tamperline.times import countdown
from tests.support import system as systems

EVENTS, PUBLISHED = 20_000, 1_000_000
_SLICE_MS = 1000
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


def _relay(system: systems.System, pending: int, published: int, slice_seconds: float) -> Callable[[], int]:
    system.rig.cloud.create_bus(system.name)
    system.db.execute(_FILL, (json.dumps(_DETAIL), published, published + pending))
    system.db.execute("VACUUM ANALYZE outbox_events")
    system.db.execute("CHECKPOINT")

    def one_slice() -> int:
        left = countdown(RESERVE_SECONDS + slice_seconds)
        context = SimpleNamespace(aws_request_id="1", get_remaining_time_in_millis=lambda: left() * 1000)
        return int(system.handler("RelayFunction")({}, context)["published"])

    return one_slice


def run(bench: Bench) -> None:
    events, slice_seconds = bench.scaled(EVENTS), max(bench.scaled(_SLICE_MS), 200) / 1000
    with systems.running(bench.rig) as empty, systems.running(bench.rig) as full:
        entry = {
            "EventBusName": empty.name,
            "Source": "tamperline",
            "DetailType": "integrity_alert",
            "Detail": json.dumps(_DETAIL),
        }

        def bare() -> int:
            left, sent = countdown(slice_seconds), 0
            while left() > 0:
                sent += len(aws.client("events").put_events(Entries=[entry] * 10)["Entries"])
            return sent

        # They take turns by the second, so that drift hits all alike.
        jobs = {
            "bare": bare,
            "relay": _relay(empty, events, 0, slice_seconds),
            "relay, full table": _relay(full, events, bench.scaled(PUBLISHED), slice_seconds),
        }
        sent, spent = dict.fromkeys(jobs, 0), dict.fromkeys(jobs, 0.0)
        while going := [name for name in jobs if sent[name] < events]:
            for name in going:
                started = time.perf_counter()
                sent[name] += jobs[name]()
                spent[name] += time.perf_counter() - started
    bare_loop, relay, with_full_table = (sent[name] / spent[name] for name in jobs)
    bench.ratio(
        f"Sending {EVENTS:,} events: the relay ÷ a bare `PutEvents` loop", relay, bare_loop, "a second", at_least=0.8
    )
    bench.ratio(
        f"The relay with {PUBLISHED:,} published events ÷ with none", with_full_table, relay, "a second", at_least=0.95
    )

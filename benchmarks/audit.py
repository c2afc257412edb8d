"""Verifying, listing and watching a long chain, beside one a tenth as long and beside bare loops."""

import tracemalloc
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from hashlib import sha256
from typing import Any
from unittest import mock

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from benchmarks.history import RARE, History
from tamperline.times import countdown, format_time
from tamperline.verification.jobs import scheduled_job
from tamperline.verification.verify import verify
from tests.support import system as systems

NODES, SHORT_WAVES, LONG_WAVES = 1000, 10, 100  # a wave is a report from each node, and on average one decision on it
NEW_REPORTS, OLD_ENTRIES = 100, 10_000  # of a scheduled run; less than its usual share, which the short chain lacks
_LOOPS = {"a plain loop": False, "a tuned loop": True}


class Chain:
    def __init__(self, system: systems.System, nodes: int, waves: int) -> None:
        self.system, self.history = system, History(system, nodes=nodes, waves=waves)
        self.chain_id = self.history.chain_id
        self.node = system.node(str(self.chain_id))
        system.db.execute("VACUUM ANALYZE")
        system.db.execute("CHECKPOINT")
        self.path = f"/v1/domains/{self.chain_id}/audit/entries"
        systems.expect(system.admin.get(self.path), 200)
        self.services = system.handler("AuditFunction").services
        self.length = system.count("audit_entry", "chain_id = %s", self.chain_id)

    def verify(self, last: int | None = None, *, evidence: bool) -> None:
        """As the route does, but without its deadline."""
        db, anchors = self.services.database.connection(), self.services.stores.anchors_of(self.chain_id)
        verdict = verify(db, anchors, countdown(3600), last=last, with_evidence=evidence, with_present_state=evidence)
        if verdict.divergence or verdict.last < (last or self.length):
            raise RuntimeError(verdict)

    def bare_loop(self, *, evidence: bool, tuned: bool) -> None:
        """Link the entries. Then hash each violation and transition, as the one text that PostgreSQL makes of its row.

        Tuned, it gets its rows in binary and in chunks, as verify does; else by the driver's defaults.
        """

        def stream(query: str, *params: object) -> Iterator[Any]:
            return self.system.db.cursor(binary=tuned).stream(query, params, size=250 if tuned else 1)

        query = "SELECT canonical_bytes, entry_hash FROM audit_entry WHERE chain_id = %s ORDER BY seq"
        previous = bytes(32)
        for canonical, entry_hash in stream(query, self.chain_id):
            previous = sha256(previous + sha256(canonical).digest()).digest()
            if previous != entry_hash:
                raise RuntimeError("the chain is broken")
        for table in ("node_integrity_violation", "integrity_violation_transition") if evidence else ():
            for (text,) in stream(f"SELECT stored::text FROM {table} AS stored"):
                sha256(text.encode()).digest()

    def peak_megabytes(self, last: int) -> float:
        tracemalloc.start()
        self.verify(last, evidence=True)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak / 1e6

    def pages(self) -> dict[str, timing.Job]:
        """A node has ten entries or more, so its pages ask for ten."""
        (deep,) = self.system.rows(
            "SELECT * FROM audit_entry WHERE chain_id = %s AND seq >= %s AND object_type = 'node' ORDER BY seq LIMIT 1",
            self.chain_id,
            self.length * 9 // 10,
        )
        late = deep["occurred_at"]
        queries = {
            "subject": {"subject": deep["subject_pseudonym"].hex(), "limit": 10},
            "subject, rare": {"subject": RARE.hex()},
            "relation, rare": {"relation": "rare.thing"},
            "object_type, rare": {"object_type": "rare"},
            "object_id": {"object_id": deep["object_id"], "limit": 10},
            "reason, rare": {"reason": "unknown"},
            "correlation_id": {"correlation_id": deep["correlation_id"]},
            "from, nine tenths deep": {"from": format_time(late)},
            "from and to": {"from": format_time(late), "to": format_time(late + timedelta(seconds=20))},
            "to, early": {"to": format_time(self.history.start + timedelta(seconds=20))},
        }
        get = self.system.admin.get
        return {
            name: prepared(self.system, lambda query=query: get(self.path, **query)) for name, query in queries.items()
        }

    def catch_up(self) -> None:
        while (tally := self.system.run_scheduled_job())["new_entries"] or tally["mirrored"]:
            pass

    def seconds_of_a_run(self, new_reports: int, old_entries: int) -> float:
        """Of one that rechecks its full share of old entries. One that ends a lap does less, and is not counted."""
        tally: dict[str, Any] = {"old_entries": 0}
        while tally["old_entries"] < old_entries:
            for _ in range(new_reports):
                systems.expect(self.node.report(), 202)
            self.system.relay()
            with mock.patch.object(scheduled_job, "OLD_ENTRIES_PER_RUN", old_entries):
                took = timing.seconds(lambda: tally.update(self.system.run_scheduled_job()))
            if tally["new_entries"] != new_reports or tally["divergent"] or tally["failed"]:
                raise RuntimeError(tally)
        return took


def _compare_with_loops(bench: Bench, chain: Chain, what: str, count: int, *, evidence: bool, at_least: float) -> None:
    loops = {name: partial(chain.bare_loop, evidence=evidence, tuned=tuned) for name, tuned in _LOOPS.items()}
    ms = timing.medians({"verify": partial(chain.verify, evidence=evidence), **loops}, bench.scaled(3))
    rates = {name: count * 1000 / took for name, took in ms.items()}
    for name in loops:
        bench.ratio(f"{what} ÷ {name}", rates["verify"], rates[name], "a second", at_least=at_least)


def _compare_runs(bench: Bench, short: Chain, long: Chain, sizes: str) -> None:
    short.catch_up()
    long.catch_up()
    work = bench.scaled(NEW_REPORTS), bench.scaled(OLD_ENTRIES)
    turns = [(long.seconds_of_a_run(*work), short.seconds_of_a_run(*work)) for _ in range(bench.scaled(3))]
    what = f"A scheduled run with {NEW_REPORTS} new and {OLD_ENTRIES:,} old entries: {sizes}"
    bench.ratio(what, *map(min, zip(*turns, strict=True)), "s", at_most=1.5)
    usual = scheduled_job.OLD_ENTRIES_PER_RUN
    took = long.seconds_of_a_run(0, bench.scaled(usual))
    bench.figure(f"A scheduled run that rechecks its usual {usual:,} old entries", f"{took:.1f} s")


def run(bench: Bench) -> None:
    nodes, sizes = bench.scaled(NODES), f"{NODES * LONG_WAVES:,} reports ÷ {NODES * SHORT_WAVES:,}"
    with systems.running(bench.rig) as first, systems.running(bench.rig) as second:
        short, long = Chain(first, nodes, SHORT_WAVES), Chain(second, nodes, LONG_WAVES)
        what = f"Verifying {NODES * LONG_WAVES:,} reports with their evidence"
        _compare_with_loops(bench, long, what, nodes * LONG_WAVES, evidence=True, at_least=0.3)
        _compare_with_loops(bench, long, "Verifying only their entries", long.length, evidence=False, at_least=0.5)
        peaks = long.peak_megabytes(long.length), long.peak_megabytes(long.length // 10)
        bench.ratio("Peak memory of verifying: that chain ÷ its first tenth", *peaks, "MB", at_most=1.2)
        ms = timing.paired_medians(long.pages(), short.pages(), bench.scaled)
        bench.ratios(f"A page of entries, by each filter: {sizes}", ms, "ms", at_most=1.5)
        _compare_runs(bench, short, long, sizes)

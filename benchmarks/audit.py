"""Verifying, listing and watching a Domain of 1,000,000 reports, beside one of 100,000 and beside a bare loop."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

from benchmarks import report
from benchmarks.events import prepared
from benchmarks.history import RARE, History
from tamperline.times import countdown, format_time
from tamperline.verification.jobs.scheduled_job import OLD_ENTRIES_PER_RUN
from tamperline.verification.verify import verify
from tests.support import system as systems
from tests.support.rig import Rig

REPORTS = ENTRIES = 1_000_000
_LOOPS = {"a plain bare loop": False, "a tuned bare loop": True}


class Run(NamedTuple):
    """Seconds that a scheduled run took."""

    in_all: float
    of_the_function: float  # on a processor
    of_the_database: float  # in statements


class Subject:
    def __init__(self, system: systems.System, history: History) -> None:
        self.system, self.history, self.chain_id = system, history, history.chain_id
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

    def bare_loop(self, last: int | None = None, *, evidence: bool, tuned: bool) -> None:
        """Link the entries. Then hash each violation and transition, as the one text that PostgreSQL makes of its row.

        Tuned, it gets its rows in binary and in chunks, as verify does; else by the driver's defaults.
        """

        def stream(query: str, *params: object) -> Iterator[Any]:
            return self.system.db.cursor(binary=tuned).stream(query, params, size=250 if tuned else 1)

        query = "SELECT canonical_bytes, entry_hash FROM audit_entry WHERE chain_id = %s AND seq <= %s ORDER BY seq"
        previous = bytes(32)
        for canonical, entry_hash in stream(query, self.chain_id, last or self.length):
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

    def pages(self) -> dict[str, Callable[[], Any]]:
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

    def run_after(self, new_reports: int) -> Run:
        """A run that rechecks its full share of old entries. One that ends a lap does less, and is not counted."""
        while True:
            self.history.add_open(new_reports)
            before = self._clocks()
            tally = self.system.run_scheduled_job()
            took = Run(*(after - start for start, after in zip(before, self._clocks(), strict=True)))
            if tally["new_entries"] != new_reports or tally["divergent"] or tally["failed"]:
                raise RuntimeError(tally)
            if tally["old_entries"] >= OLD_ENTRIES_PER_RUN:
                return took

    def _clocks(self) -> Run:
        self.services.database.connection().execute("SELECT pg_stat_force_next_flush()")
        (stats,) = self.system.rows("SELECT active_time FROM pg_stat_database WHERE datname = current_database()")
        return Run(time.perf_counter(), time.thread_time(), stats["active_time"] / 1000)


def compare_with_loops(subject: Subject, what: str, count: int, *, evidence: bool, at_least: float) -> None:
    last = None if evidence else count
    jobs = {name: partial(subject.bare_loop, last, evidence=evidence, tuned=tuned) for name, tuned in _LOOPS.items()}
    command = "verify --evidence" if evidence else "verify"
    ms = report.medians({command: partial(subject.verify, last, evidence=evidence), **jobs}, 3, warm_up=0)
    for name, took in ms.items():
        report.figure(f"{what} a second: {name}", f"{count * 1000 / took:,.0f}")
    for name in jobs:
        report.target(f"the rate of {command} / that of {name}", ms[name] / ms[command], at_least=at_least)


def compare_memory(subject: Subject) -> None:
    peaks = subject.peak_megabytes(ENTRIES), subject.peak_megabytes(ENTRIES // 10)
    report.target(f"peak memory of verify: {peaks[0]:.1f} MB / {peaks[1]:.1f} MB", peaks[0] / peaks[1], at_most=1.2)


def compare_runs(small: Subject, large: Subject) -> None:
    for each in (small, large):
        while (tally := each.system.run_scheduled_job())["new_entries"] or tally["mirrored"]:
            pass
    idle = min(large.run_after(0) for _ in range(3))
    report.figure(
        f"a run that only rechecks {OLD_ENTRIES_PER_RUN:,} old entries",
        "{:.2f} s; {:.2f} s of the function's processor, {:.2f} s of statements".format(*idle),
    )
    turns = [(large.run_after(1000).in_all, small.run_after(1000).in_all) for _ in range(3)]
    costs = [min(each) for each in zip(*turns, strict=True)]
    report.target(
        f"a run with 1,000 new entries: {costs[0]:.2f} s / {costs[1]:.2f} s", costs[0] / costs[1], at_most=1.5
    )
    report.figure("a run with 100,000 new entries", f"{large.run_after(100_000).in_all:.2f} s")


def run(rig: Rig) -> None:
    with systems.running(rig) as first, systems.running(rig) as second:
        small, large = Subject(first, History(first, REPORTS // 10)), Subject(second, History(second, REPORTS))
        compare_with_loops(large, "reports", REPORTS, evidence=True, at_least=0.3)
        compare_with_loops(large, "entries", ENTRIES, evidence=False, at_least=0.5)
        compare_memory(large)
        report.compare_pages(small.pages(), large.pages())
        compare_runs(small, large)

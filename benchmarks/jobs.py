"""Each scheduled job, in a Domain with ten times the past of another and the same present."""

import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple
from unittest import mock

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.history import History
from tamperline.verification.jobs import scheduled_job
from tests.support import listener, past
from tests.support import system as systems

NODES = 1000  # in use
# In each unit of the past:
WAVES = 2  # of one resolved report from each node
ENDED_NODES = 500  # retired, and as many deleted
ENDED_TOKENS = 50  # and as many approvals
DELIVERED = 5000  # events, kept answers and incidents
# Less than a run's usual share, so that the shorter past fills it too. That leaves less for any growth to hide in.
OLD_ENTRIES = 2500
NEW_REPORTS = 10  # before each run


class Job(NamedTuple):
    run: Callable[[], object]
    rounds: int
    prepare: Callable[[], object] = lambda: None

    def milliseconds(self) -> float:
        self.prepare()
        return timing.seconds(self.run) * 1000

    def peak_kilobytes(self) -> float:
        self.prepare()
        tracemalloc.start()
        self.run()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak / 1000


class Installation:
    def __init__(
        self, bench: Bench, system: systems.System, chain_id: str, hook: listener.Listener, units: int
    ) -> None:
        self.system, self.chain_id, self.scaled = system, chain_id, bench.scaled
        past.add_ended_tokens_and_approvals(system, chain_id, units * bench.scaled(ENDED_TOKENS))
        past.add_ended_nodes(system, chain_id, units * bench.scaled(ENDED_NODES))
        past.add_delivered(system, chain_id, hook.path.rpartition("/")[2], units * bench.scaled(DELIVERED))
        self.length = system.count("audit_entry", "chain_id = %s", chain_id)
        self.node = system.node(chain_id)
        system.db.execute("VACUUM ANALYZE")
        system.relay(sweep=True)
        while (tally := system.run_scheduled_job())["new_entries"] or tally["mirrored"]:
            pass
        self._report()
        self._notify()
        if not hook.new():
            raise RuntimeError("the destination was told nothing")

    def jobs(self) -> dict[str, Job]:
        return {
            "audit, its lap among reports": Job(self._audit, 7, partial(self._put_lap_at, self.scaled(NODES + 100))),
            "audit, its lap among ended nodes": Job(
                self._audit, 7, partial(self._put_lap_at, self.length - self.scaled(3000))
            ),
            "the relay's sweep": Job(partial(self.system.relay, sweep=True), 15, self._report),
            "notify's sweep": Job(self._notify, 15, self._report),
            "admin's sweep": Job(self.system.sweep, 50),
        }

    def _report(self) -> None:
        for _ in range(NEW_REPORTS):
            systems.expect(self.node.report(), 202)

    def _put_lap_at(self, seq: int) -> None:
        self._report()
        self.system.relay()
        state = self.system.handler("AuditFunction").services.stores.state
        lap = {"rewalk_from": seq, "rewalk_to": self.length}
        state.update(f"chains/{self.chain_id}.json", lambda stored: stored | lap)

    def _audit(self) -> None:
        tally = self.system.run_scheduled_job()
        if (
            tally["divergent"]
            or tally["failed"]
            or tally["old_entries"] < self.scaled(OLD_ENTRIES)
            or not tally["signed"]
        ):
            raise RuntimeError(tally)

    def _notify(self) -> None:
        self.system.invoke("NotifyFunction", {"sweep": True})


@contextmanager
def _installation(bench: Bench, units: int) -> Iterator[Installation]:
    with systems.running(bench.rig) as system:
        chain_id = str(History(system, nodes=bench.scaled(NODES), waves=units * WAVES, all_resolved=True).chain_id)
        with listener.running(system, chain_id) as hook:
            yield Installation(bench, system, chain_id, hook, units)


def _best(long: Callable[[], float], short: Callable[[], float], rounds: int) -> tuple[float, float]:
    """They take turns, and the best of each counts: other work on the machine only ever adds."""
    turns = [(long(), short()) for _ in range(rounds)]
    return min(each for each, _ in turns), min(each for _, each in turns)


def run(bench: Bench) -> None:
    times, peaks = {}, {}
    with (
        mock.patch.object(scheduled_job, "OLD_ENTRIES_PER_RUN", bench.scaled(OLD_ENTRIES)),
        _installation(bench, 1) as short,
        _installation(bench, 10) as long,
    ):
        long.system.db.execute("CHECKPOINT")
        for (name, job), reference in zip(long.jobs().items(), short.jobs().values(), strict=True):
            times[name] = _best(job.milliseconds, reference.milliseconds, bench.scaled(job.rounds))
            peaks[name] = _best(job.peak_kilobytes, reference.peak_kilobytes, bench.scaled(2))
    bench.ratios("Each scheduled job's time: with ten times the past ÷ without", times, "ms", at_most=1.2)
    bench.ratios("Each scheduled job's peak memory, likewise", peaks, "kB", at_most=1.2)

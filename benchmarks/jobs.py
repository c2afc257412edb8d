"""Each scheduled job, in a Domain with ten times the past of another and the same present."""

import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple
from unittest import mock

from benchmarks import report
from benchmarks.history import WAVE, History
from tamperline.verification.jobs import scheduled_job
from tests.support import listener, past
from tests.support import system as systems
from tests.support.rig import Rig

# In each unit of the past:
REPORTS = 2000  # resolved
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
        return report.seconds(self.run) * 1000

    def peak_kilobytes(self) -> float:
        self.prepare()
        tracemalloc.start()
        self.run()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak / 1000


class Installation:
    def __init__(self, system: systems.System, chain_id: str, hook: listener.Listener, units: int) -> None:
        self.system, self.chain_id, self.hook = system, chain_id, hook
        past.add_ended_tokens_and_approvals(system, chain_id, units * ENDED_TOKENS)
        past.add_ended_nodes(system, chain_id, units * ENDED_NODES)
        past.add_delivered(system, chain_id, hook.path.rpartition("/")[2], units * DELIVERED)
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
            "audit, its lap among reports": Job(self._audit, 7, partial(self._put_lap_at, WAVE + 100)),
            "audit, its lap among ended nodes": Job(self._audit, 7, partial(self._put_lap_at, self.length - 3000)),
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
        if tally["divergent"] or tally["failed"] or tally["old_entries"] < OLD_ENTRIES or not tally["signed"]:
            raise RuntimeError(tally)

    def _notify(self) -> None:
        self.system.invoke("NotifyFunction", {"sweep": True})


@contextmanager
def _installation(rig: Rig, units: int) -> Iterator[Installation]:
    with systems.running(rig) as system:
        chain_id = str(History(system, units * REPORTS, nodes=WAVE, all_resolved=True).chain_id)
        with listener.running(system, chain_id) as hook:
            yield Installation(system, chain_id, hook, units)


def _compare(label: str, short: Callable[[], float], long: Callable[[], float], rounds: int, unit: str) -> None:
    """They take turns, and the best of each counts: other work on the machine only ever adds."""
    of_short, of_long = map(min, zip(*((short(), long()) for _ in range(rounds)), strict=True))
    report.target(f"{label}: {of_long:,.1f} {unit} / {of_short:,.1f} {unit}", of_long / of_short, at_most=1.2)


def run(rig: Rig) -> None:
    with (
        mock.patch.object(scheduled_job, "OLD_ENTRIES_PER_RUN", OLD_ENTRIES),
        _installation(rig, 1) as short,
        _installation(rig, 10) as long,
    ):
        report.figure("entries", f"{long.length:,} / {short.length:,}")
        long.system.db.execute("CHECKPOINT")
        for (name, one), other in zip(short.jobs().items(), long.jobs().values(), strict=True):
            _compare(f"{name}, time", one.milliseconds, other.milliseconds, one.rounds, "ms")
            _compare(f"{name}, memory", one.peak_kilobytes, other.peak_kilobytes, 2, "kB")

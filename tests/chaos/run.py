"""One run: start the stack, load it, inflict the faults, and let it settle."""

import random
import tempfile
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psycopg

from tamperline_local import spicedb
from tamperline_local import stack as local_stack
from tamperline_local.serving import listen, serving, url_of
from tests.chaos.faults import Faults, hurry, until
from tests.chaos.fleet import Fleet
from tests.chaos.journal import Journal
from tests.chaos.load import Load
from tests.chaos.outcome import Outcome, missing_kinds
from tests.chaos.promises import is_auditor
from tests.chaos.stored import Stored
from tests.support import receiver
from tests.support.bus import FaultyBus
from tests.support.wire import Front

_LONGEST_BACKOFF_SECONDS = 400
_UNTOLD = """
    SELECT FROM plexsphere.delivery UNION ALL SELECT FROM plexsphere.approval_match
    UNION ALL SELECT FROM plexsphere.notice_subject WHERE check_state OR news IS NOT NULL
    UNION ALL SELECT FROM plexsphere.notify_progress, plexsphere.audit_chain WHERE chain_id = domain_id AND seq < length
"""


@contextmanager
def finished(seconds, seed):
    """Yield the outcome, while its database is still there. The seed fixes the choices; timing is the machine's."""
    with ExitStack() as parts:
        folder = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="tamperline-chaos-")))
        engine = parts.enter_context(spicedb.running(folder / "spicedb.log"))
        bus_socket = parts.enter_context(listen())
        wire = parts.enter_context(Front(url_of(bus_socket)))
        threading.Thread(target=wire.serve_forever, daemon=True).start()
        parts.callback(wire.shutdown)
        stack = parts.enter_context(local_stack.running(folder / "stack", 0, engine.settings, bus_url=wire.url))
        bus = FaultyBus(stack.cloud.url)
        parts.enter_context(serving(bus, bus_socket))

        journal = Journal(parts.enter_context(httpx.Client(base_url=stack.url, timeout=60, trust_env=False)))
        mocks = [parts.enter_context(receiver.running()) for _ in range(2)]  # a webhook and a pager
        fleet, stop = Fleet(stack, journal, *mocks), threading.Event()
        faults = Faults(stack, engine, bus, wire, mocks)
        load, events = Load(stack, fleet, journal, stop), []

        def consume(_chance=None):
            while received := stack.cloud.receive(stack.alerts_queue_url, wait=0):
                events.extend(received)

        under_faults = _storm([*load.actors(), (consume, 0.5)], faults, journal, stop, seconds, seed)
        db = parts.enter_context(psycopg.connect(stack.database_url, autocommit=True))
        _settle(stack, db)
        _ask_again(load, fleet, journal, Stored(db))
        consume()
        alarms = (stack.folder.logs / "audit.log").read_text().count("a chain diverges")
        yield Outcome(db, journal, events, faults.counts, under_faults, alarms, *map(_by_domain, mocks))


def _by_domain(mock):
    taken = defaultdict(list)
    for request in mock.taken:
        taken[request.path[1:]].append(request.json())
    return taken


def _storm(actors, faults, journal, stop, seconds, seed):
    """Returns the requests that were answered meanwhile."""

    def act(step, pause, chance):
        while not stop.is_set():
            step(chance)
            stop.wait(chance.uniform(0, 2 * pause))

    def inflict(threads, turn, ends):
        lanes = [(lane, random.Random(f"{seed}:{turn}:lane {n}"), ends) for n, lane in enumerate(faults.lanes)]
        for lane in [threads.submit(faults.inflict, *each) for each in lanes]:
            lane.result()

    with ThreadPoolExecutor(len(actors) + len(faults.lanes)) as threads:
        try:
            acting = [threads.submit(act, *each, random.Random(f"{seed}:{n}")) for n, each in enumerate(actors)]
            until(lambda: not missing_kinds(journal.sent), pause=0.2)  # all functions are warm
            start, ends = len(journal.sent), time.monotonic() + seconds
            # On a slow machine a short run may end before everyone has got through. It then goes into further rounds.
            for turn in range(4):
                inflict(threads, turn, ends)
                if not missing_kinds(journal.sent[start:]):
                    break
            time.sleep(max(ends - time.monotonic(), 0))
        finally:
            stop.set()
    for actor in acting:
        actor.result()
    return journal.sent[start:]


def _settle(stack, db):
    """Run the schedules' own jobs until nothing is pending. What still is then, the checks report."""

    def all_told():
        hurry(db)
        stack.pools["NotifyFunction"].invoke({"sweep": True})
        return not db.execute(_UNTOLD).rowcount

    def drained():
        stack.pools["RelayFunction"].invoke({"sweep": True})
        pending = "SELECT FROM plexsphere.outbox_events WHERE published_at IS NULL AND parked_at IS NULL"
        return not db.execute(pending).rowcount

    stack.pools["AdminFunction"].invoke({"sweep": True})
    until(all_told, pause=0.5)
    until(drained, _LONGEST_BACKOFF_SECONDS, pause=0.5)


def _ask_again(load, fleet, journal, stored):
    """With the faults over, the service must answer: on each guest's access, and on each chain to its end."""
    for guest in fleet.guests:
        sent = load.try_access(guest, is_auditor(stored, guest))
        assert not sent.failed, sent
    for prefix in ("/v1/platform", *(f"/v1/domains/{domain_id}" for domain_id in fleet.domains)):
        sent = load.verify(prefix)
        while sent.ok and sent.answer["ok"] and not sent.answer["complete"]:
            sent = load.verify(prefix, sent.answer["segment_to"] + 1)
        assert sent.ok, sent
    before = len(journal.sweeps)
    load.sweep()
    assert [tally["failed"] for tally in journal.sweeps[before:]] == [0], journal.sweeps[before:]

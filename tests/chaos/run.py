"""One run: start the stack, load it, inflict the faults, and let it settle."""

import json
import random
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import httpx
import psycopg
from psycopg.conninfo import make_conninfo

from tamperline_local import postgres, spicedb
from tamperline_local import stack as local_stack
from tamperline_local.cloud import AUDIT_BUCKET
from tamperline_local.serving import listen, serving, url_of
from tamperline_local.template import Template
from tests.chaos import commits, disk
from tests.chaos.faults import Faults, hurry, until
from tests.chaos.fleet import Fleet
from tests.chaos.journal import Journal
from tests.chaos.load import Load
from tests.chaos.outcome import Outcome, missing_kinds
from tests.chaos.promises import is_auditor
from tests.chaos.stored import Stored
from tests.support import own_server, pgbouncer, receiver
from tests.support.bus import FaultyBus
from tests.support.wire import in_front_of

_LONGEST_BACKOFF_SECONDS = 400
# Each flush takes 5 ms more, and hardly any happens unless a commit waits for it.
_SLOW_DISK = (
    "commit_delay = 5000",
    "commit_siblings = 0",
    "wal_writer_delay = '10s'",
    "wal_writer_flush_after = '1GB'",
)
_UNTOLD = """
    SELECT FROM plexsphere.approval_queue UNION ALL SELECT FROM plexsphere.finding WHERE status = 'approved'
    UNION ALL SELECT FROM plexsphere.notify_progress JOIN plexsphere.audit_chain ON chain_id = domain_id
    WHERE seq < length OR due_at IS NOT NULL
"""


@contextmanager
def finished(seconds, seed, *, pooled=False, only_faults=(), without_the_wait=False):
    """Yield the outcome, while its database is still there. The seed fixes the choices; timing is the machine's."""
    with ExitStack() as parts:
        folder = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="tamperline-chaos-")))
        engine = parts.enter_context(spicedb.running(folder / "spicedb.log"))
        server = parts.enter_context(own_server.running(*_SLOW_DISK, durable=True))
        database_url = postgres.ensure_database(server.url, "tamperline")
        owner_url = own_server.hand_to_plain_owner(database_url)
        if pooled:
            owner_url = make_conninfo(owner_url, port=parts.enter_context(pgbouncer.running(server.url)))
        bus_socket = parts.enter_context(listen())
        wire = parts.enter_context(in_front_of(url_of(bus_socket)))
        messages = parts.enter_context(commits.watched())
        settings = {**engine.settings, "TAMPERLINE_DATABASE_URL": owner_url}
        stack = parts.enter_context(local_stack.running(folder / "stack", 0, settings, bus_url=wire.url))
        bus = FaultyBus(stack.cloud.url)
        parts.enter_context(serving(bus, bus_socket))

        journal = Journal(parts.enter_context(httpx.Client(base_url=stack.url, timeout=60, trust_env=False)))
        mocks = [parts.enter_context(receiver.running()) for _ in range(2)]  # a webhook and a pager
        fleet, stop = Fleet(stack, journal, *mocks), threading.Event()
        load, events, has_leaked = Load(stack, fleet, journal, stop), [], None
        if without_the_wait:
            with psycopg.connect(database_url) as db:
                db.execute(own_server.REMOVE_THE_WAIT)
            has_leaked = partial(_has_leaked, journal, messages)
        faults = Faults(stack, server, database_url, engine, bus, wire, messages, mocks, has_leaked)
        if only_faults:
            faults.keep_only(only_faults)

        def consume(_chance=None):
            while received := stack.cloud.receive(stack.alerts_queue_url, wait=0):
                events.extend(received)

        under_faults = _storm([*load.actors(), (consume, 0.5)], faults, journal, stop, seconds, seed)
        db = parts.enter_context(psycopg.connect(database_url, autocommit=True))
        _await_logins(stack, owner_url)
        _settle(stack, db, messages)
        _ask_again(load, fleet, journal, Stored(db))
        receipts, bucket = list(messages.receipts), _locked_bucket(stack)
        consume()
        alarms = (stack.folder.logs / "audit.log").read_text().count("a chain diverges")
        told = [each._replace(arrived=_taken(mocks, each)) for each in fleet.destinations]
        yield Outcome(
            db, journal, events, faults.counts, under_faults, alarms, told, receipts, bucket, faults.unflushed
        )


def _has_leaked(journal, messages, reports):
    """So that a run without the wait does not depend on the machine's speed to show what that does."""
    answers = disk.answers(journal)
    ways = (answers["the answer to a report"], answers["the answer to a read"], list(messages.receipts))
    return all(disk.named_in(each, reports) for each in ways)


def _locked_bucket(stack):
    s3 = stack.cloud.client("s3")
    pages = s3.get_paginator("list_objects_v2").paginate(Bucket=AUDIT_BUCKET)
    keys = [each["Key"] for page in pages for each in page.get("Contents", ())]
    return {key: s3.get_object(Bucket=AUDIT_BUCKET, Key=key)["Body"].read().decode() for key in keys}


def _taken(mocks, inbox):
    return [(each.json(), each.at) for mock in mocks for each in mock.taken if each.path == inbox.path]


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
            # Each of those waits for the missing kinds first, since one crash after another may leave them no gap.
            for turn in range(4):
                if turn:
                    until(lambda: not missing_kinds(journal.sent[start:]), pause=0.2)
                inflict(threads, turn, ends)
                if not missing_kinds(journal.sent[start:]):
                    break
            time.sleep(max(ends - time.monotonic(), 0))
        finally:
            stop.set()
    for actor in acting:
        actor.result()
    return journal.sent[start:]


def _await_logins(stack, owner_url):
    """After a crash, PgBouncer goes on refusing a role for a moment. Until then the faults are not over."""
    secrets = Template().resources("AWS::SecretsManager::Secret")
    for name in (each for each in secrets if each.endswith("Login")):
        role = json.loads(secrets[name]["Properties"]["GenerateSecretString"]["SecretStringTemplate"])["username"]
        conninfo = make_conninfo(owner_url, user=role, password=stack.folder.secret(name))
        assert until(partial(pgbouncer.answers, conninfo), pause=0.2), f"{role} cannot log in"


def _settle(stack, db, messages):
    """Run the schedules' own jobs until nothing is pending. What still is then, the checks report."""

    def all_told():
        stack.pools["RelayFunction"].invoke({"sweep": True})  # it applies the approvals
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
    assert until(messages.all_taken, _LONGEST_BACKOFF_SECONDS, pause=0.2), (
        "the audit function did not get every receipt"
    )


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

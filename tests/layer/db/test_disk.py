"""Nothing leaves before it is on disk. The database's owner is no superuser in any of these.

Here a report stays in PostgreSQL's buffers until some commit waits for the disk. Each way out is taken once as it is,
and once with its wait taken out, to show that the test would notice.
"""

from contextlib import ExitStack, contextmanager
from copy import copy

import pytest
from psycopg.conninfo import conninfo_to_dict

from tamperline.checkpoints.bucket import LockedBucket
from tamperline.db.connection import one
from tamperline_local import postgres
from tests.support import listener, own_server, pgbouncer
from tests.support import system as systems
from tests.support.audit import prefix
from tests.support.system import VIOLATIONS, checksum, expect, violation
from triage import violation_answers

NO_OTHER_FLUSH = ("autovacuum = off", "bgwriter_lru_maxpages = 0", "checkpoint_timeout = '1d'")
KEY = {"X-Idempotency-Key": "the same"}
# Runs last before a report's commit, and notes how far the log has got.
NOTE_POSITION = """
    CREATE TABLE written (lsn pg_lsn);
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
    AS $$BEGIN INSERT INTO plexsphere.written VALUES (pg_current_wal_insert_lsn()); RETURN NULL; END$$;
    CREATE CONSTRAINT TRIGGER note AFTER INSERT ON node_integrity_violation DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION note()
"""

with_and_without_the_wait = pytest.mark.parametrize("waits", [True, False], ids=["as it is", "without the wait"])


@pytest.fixture(scope="module")
def server():
    with own_server.running(*NO_OTHER_FLUSH, durable=False) as running:
        yield running


@pytest.fixture(scope="module")
def own_rig(rig, server):
    own, template_url = copy(rig), postgres.ensure_database(server.url, "installed")
    own.install_as(own_server.hand_to_plain_owner(template_url))
    own.server_url, own.template_database = server.url, "installed"
    with ExitStack() as parts:
        port = parts.enter_context(pgbouncer.running(server.url)) if rig.via else conninfo_to_dict(server.url)["port"]
        own.via = {"host": "127.0.0.1", "port": port}
        yield own


@pytest.fixture
def system(own_rig):
    with systems.running(own_rig) as running:
        yield running


class Disk:
    def __init__(self, system, node):
        self._db, self._published, self._topic, self._node = system.db, system.rig.published, system.name, node
        self._db.execute(NOTE_POSITION)
        self._db.execute("SET synchronous_commit = off")  # or the test's own writes would flush the report
        (self._the_wait,) = one(self._db.execute("SELECT pg_get_functiondef('wait_for_disk'::regproc)"))
        self.at_each_leaving = []  # whether the report was on disk

    def has_report(self):
        return one(self._db.execute("SELECT pg_current_wal_flush_lsn() > max(lsn) FROM written"))[0]

    def something_leaves(self, *_):
        self.at_each_leaving.append(self.has_report())

    def watched(self):
        """A list, to which each addition is something that leaves."""
        disk = self

        class Watched(list):
            def append(self, item):
                disk.something_leaves()
                super().append(item)

        return Watched()

    def set_wait(self, waits):
        self._db.execute(self._the_wait if waits else own_server.REMOVE_THE_WAIT)

    def commit_report(self, *, then_waits):
        """As between its two commits: it can be read, and is neither on disk nor announced. Returns its violation."""
        announced = self._published.pop(self._topic, [])
        self.set_wait(False)
        expect(self._node.report(violation(artifact_id="unflushed"), headers=KEY), 202)
        self.set_wait(then_waits)
        self._published[self._topic] = announced
        found = one(self._db.execute("SELECT id::text FROM node_integrity_violation WHERE artifact_id = 'unflushed'"))
        assert self.has_report() is False
        return found[0]


@pytest.fixture
def disk(server, system, node):
    system.admin.get(VIOLATIONS)  # whatever a first request writes is written now
    with server.wal_writer_stopped():
        yield Disk(system, node)


@contextmanager
def stored_under(disk, monkeypatch, folder):
    """Yields the keys that are put into this folder of the locked bucket."""
    put, keys = LockedBucket.put, disk.watched()

    def watched_put(bucket, key, body):
        if key.startswith(folder):
            keys.append(key)
        return put(bucket, key, body)

    with monkeypatch.context() as patch:
        patch.setattr(LockedBucket, "put", watched_put)
        yield keys


def never_wait_for_own_commits(system):
    """The relay and notify write before they send. That commit waits for the disk too, with no call to do so."""
    for (role,) in system.db.execute("SELECT rolname FROM pg_roles WHERE rolname ~ '_(relay|notify)$'").fetchall():
        system.db.execute(f"ALTER ROLE {role} IN DATABASE {system.name} SET synchronous_commit = off")


@pytest.mark.long
def test_the_owner_of_everything_has_no_power_but_to_create_roles(system):
    owners = system.rows(
        """
        SELECT rolsuper, rolcreatedb, rolreplication, rolbypassrls, rolcreaterole FROM pg_roles WHERE oid IN (
            SELECT proowner FROM pg_proc WHERE pronamespace = 'plexsphere'::regnamespace
            UNION SELECT relowner FROM pg_class WHERE relnamespace = 'plexsphere'::regnamespace)
        """
    )
    assert [[name for name, has in owner.items() if has] for owner in owners] == [["rolcreaterole"]]


@with_and_without_the_wait
def test_a_report_is_on_disk_before_it_is_announced_or_answered(system, node, disk, waits):
    disk.set_wait(waits)
    system.rig.published[system.name] = disk.watched()

    expect(node.report(), 202)

    assert (disk.at_each_leaving, disk.has_report()) == ([waits], waits)


@pytest.mark.long
@with_and_without_the_wait
def test_a_report_is_on_disk_before_its_receipt_is_replayed(system, node, disk, waits):
    disk.commit_report(then_waits=waits)
    system.rig.published[system.name] = disk.watched()

    expect(node.report(violation(artifact_id="unflushed"), headers=KEY), 202)

    assert system.count("node_integrity_violation") == 1
    assert (disk.at_each_leaving, disk.has_report()) == ([waits], waits)


def _violation(admin, _node, violation_id):
    return expect(admin.get(f"{VIOLATIONS}/{violation_id}"), 200)["artifact_id"] == "unflushed"


def _entries(admin, node, _violation_id):
    return len(admin.all(f"{prefix(node.domain_id)}/export")) == len(admin.system.entries(node.domain_id))


def _counts(_admin, node, _violation_id):
    return node.shown["violation_counts"]["open"] == 1


def _verdict(admin, node, _violation_id):
    verdict = expect(admin.post(f"{prefix(node.domain_id)}/verify", {"evidence": True}), 200)
    return verdict["ok"] and verdict["segment_to"] == len(admin.system.entries(node.domain_id))


def _dry_run(admin, node, _violation_id):
    asked = {"reason": "release", "any_path": True, "artifacts": [{"checksum": checksum("tampered")}], "dry_run": True}
    return any(expect(admin.post(f"/v1/domains/{node.domain_id}/approvals", asked), 200)["matches"].values())


@pytest.mark.long
@with_and_without_the_wait
@pytest.mark.parametrize("shows_it", [_violation, _entries, _counts, _verdict, _dry_run])
def test_a_report_is_on_disk_before_a_read_shows_it(system, node, disk, shows_it, waits):
    violation_id = disk.commit_report(then_waits=waits)

    assert shows_it(system.admin, node, violation_id)

    assert disk.has_report() == waits


@pytest.mark.long
@pytest.mark.parametrize("crash", ["crash", "crash_one_session"])
def test_a_read_fails_if_the_database_crashed_between_reading_and_waiting(server, system, disk, crash, monkeypatch):
    """The wait itself succeeds: a proxy holds it back until the server is up again, or the function connects anew."""
    path, rows = f"{VIOLATIONS}/{disk.commit_report(then_waits=True)}", violation_answers.rows

    def crash_after_the_last_read(*arguments, **options):
        shown = rows(*arguments, **options)
        getattr(server, crash)()
        return shown

    with monkeypatch.context() as patch:
        patch.setattr(violation_answers, "rows", crash_after_the_last_read)
        expect(system.admin.get(path), 500, "internal")

    expect(system.admin.get(path), 404)  # the crash took it back
    expect(system.admin.get(VIOLATIONS), 200)


@pytest.mark.long
@with_and_without_the_wait
def test_a_report_is_on_disk_before_its_alert_is_published(system, disk, bus, waits):
    if not waits:
        never_wait_for_own_commits(system)
    disk.commit_report(then_waits=waits)
    bus.call_error = disk.something_leaves

    system.relay()

    assert "integrity_alert" in [event["detail-type"] for event in system.events()]
    assert disk.at_each_leaving == [waits]


@pytest.mark.long
@with_and_without_the_wait
def test_a_report_is_on_disk_before_a_message_tells_of_it(system, node, disk, waits):
    if not waits:
        never_wait_for_own_commits(system)
    with listener.running(system, node.domain_id) as hook:
        assert hook.hear() == []
        disk.commit_report(then_waits=waits)
        hook.mock.requests = disk.watched()

        (message,) = hook.hear()

    assert (message["groups"][0]["artifact_id"], disk.at_each_leaving) == ("unflushed", [waits])


@pytest.mark.long
@with_and_without_the_wait
@pytest.mark.parametrize(
    ("folder", "job"),
    [
        ("checkpoints", "route"),
        ("checkpoints", "proof"),
        ("checkpoints", "queue"),
        ("checkpoints", "schedule"),
        ("entries", "schedule"),
    ],
)
def test_a_report_is_on_disk_before_it_is_signed_or_archived(system, node, disk, monkeypatch, folder, job, waits):
    system.run_scheduled_job()  # so that it has nothing to write about the platform's chain
    violation_id = disk.commit_report(then_waits=waits)

    with stored_under(disk, monkeypatch, f"{folder}/{node.domain_id}/") as keys:
        {
            "route": lambda: expect(system.admin.post(f"{prefix(node.domain_id)}/checkpoints"), 201),
            "proof": lambda: expect(system.admin.post(f"{VIOLATIONS}/{violation_id}/proof"), 200),
            "queue": system.deliver_receipts,
            "schedule": system.run_scheduled_job,
        }[job]()

    (key,) = keys
    assert f"/{len(system.entries(node.domain_id)):020}-" in key
    assert disk.at_each_leaving == [waits]

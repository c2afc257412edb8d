"""What makes the tests cheap must not let one of them reach another."""

import json

import psycopg
import pytest

from tamperline.db.connection import connect
from tests.support import system as systems
from tests.support import timing
from tests.support.audit import Chain
from tests.support.marks import quick_for
from tests.support.prepared import prepared
from tests.support.system import expect

CHANGES = {
    "a column": "ALTER TABLE nodes ALTER state DROP NOT NULL",
    "a table's name": "ALTER TABLE person RENAME TO away",
    "an index": "DROP INDEX node_key_one_live_idx",
    "a constraint": "ALTER TABLE nodes ADD CHECK (true)",
    "a function": "ALTER FUNCTION wait_for_disk STRICT",
    "a privilege": "GRANT SELECT ON nodes TO PUBLIC",
    "a column's privilege": "GRANT SELECT (name) ON nodes TO PUBLIC",
    "the schema's privilege": "GRANT CREATE ON SCHEMA plexsphere TO PUBLIC",
    "a role's setting": "ALTER ROLE {role} IN DATABASE {name} SET lock_timeout = 0",
    "the database": "ALTER DATABASE {name} CONNECTION LIMIT 99",
    "statistics": "ANALYZE audit_entry",
}


def lock_timeout(system):
    expect(system.admin.get("/v1/whoami"), 200)
    connection = system.handler("AdminFunction").services.database.connection()
    return connection, connection.execute("SHOW lock_timeout").fetchone()


def test_the_next_test_finds_no_row_object_event_setting_or_session_of_the_last(rig, lender):
    with systems.borrowed(rig, lender) as last:
        rows = last.clone.rows()
        Chain(last).sign()
        last.relay()
        connection, timeout = lock_timeout(last)
        connection.execute("SET lock_timeout = 0")
        last.db.execute("CREATE TEMP TABLE nodes (); DELETE FROM access_grant")
        left_open = connect(last.database_url)

    with systems.borrowed(rig, lender) as system:
        assert (system.name, system.clone.rows(), system.count("nodes", "state IS NULL")) == (last.name, rows, 0)
        assert (system.objects(), system.events(), rig.published[system.name]) == ([], [], [])
        assert lock_timeout(system) == (connection, timeout)
        with pytest.raises(psycopg.OperationalError):
            left_open.execute("SELECT")
        with pytest.raises(AssertionError, match="outlived"):
            last.admin.get("/v1/whoami")


@pytest.mark.parametrize("statement", quick_for(CHANGES, "a privilege"))
def test_a_change_to_anything_but_rows_brings_a_new_clone(rig, lender, statement):
    with systems.borrowed(rig, lender) as last:
        last.db.execute(statement.format(name=last.name, role=json.loads(rig.secrets["AdminLogin"])["username"]))

    with systems.borrowed(rig, lender) as system:
        assert system.name != last.name


def test_a_prepared_system_is_copied_whole_unless_it_has_been_used(rig, lender, monkeypatch):
    monkeypatch.setattr("tests.support.prepared._KEPT_SECONDS", 3600)

    def signed(system):
        chain = Chain(system)
        chain.sign()
        system.relay()
        return chain

    def state(system):
        return system.clone.rows(), system.objects(), system.events(), list(rig.published[system.name])

    with systems.borrowed(rig, lender) as first:
        built = prepared(first, signed)
        expected = state(first)
        built.cut(3)

    with systems.borrowed(rig, lender) as system:
        chain = prepared(system, signed)
        assert all(expected)
        assert (chain.id, chain.system, state(system)) == (built.id, system, expected)
        chain.assert_sound()

    with systems.borrowed(rig, lender) as system:
        system.db.execute("UPDATE fleet_watch SET interrupted = true")
        assert prepared(system, signed).id != built.id


def test_make_test_says_when_it_is_over_its_time():
    assert "within" in timing.verdict(timing.BUDGET_SECONDS)
    assert "OVER" in timing.verdict(timing.BUDGET_SECONDS + 1)

"""Migrations, the install step, constraints, and what the functions' roles cannot do."""

import json

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from tamperline.db import roles, schema
from tamperline.db.connection import connect
from tamperline.errors import NotProvisioned
from tamperline_local import postgres
from tests.support.system import PLATFORM_CHAIN, at_once, expect, new_id

EVIDENCE_COLUMNS = [
    *("id", "node_id", "kind", "artifact_id", "observed_checksum", "expected_checksum", "observed_fingerprint"),
    *("expected_fingerprint", "detected_by", "reported_at", "created_at", "domain_id", "project_id", "resource_id"),
    "batch_id",
]


@pytest.fixture
def empty(rig):
    with postgres.scratch_database(rig.server_url) as url:
        yield url


def migrate(url):
    with connect(url) as db:
        return schema.migrate(db)


def test_migrations_run_once_however_often_and_however_many_at_once(empty):
    applied = at_once(*[lambda: migrate(empty)] * 4)

    assert sorted(applied) == [[], [], [], list(schema.migrations())]
    assert migrate(empty) == []


@pytest.mark.long
def test_a_failing_migration_leaves_nothing(empty, monkeypatch):
    broken = schema.migrations() | {"9999_broken.sql": "SELECT 1 / 0"}
    monkeypatch.setattr(schema, "migrations", lambda: broken)

    with pytest.raises(psycopg.errors.DivisionByZero):
        migrate(empty)

    with connect(empty) as db:
        assert db.execute("SELECT FROM pg_namespace WHERE nspname = 'plexsphere'").rowcount == 0


def test_an_edited_migration_is_refused(system):
    system.db.execute("UPDATE schema_migration SET sha256 = 'other' WHERE name LIKE '0002%'")

    with pytest.raises(NotProvisioned, match="0002"):
        migrate(system.database_url)


def test_installing_again_changes_nothing(system, node):
    before = system.entries(PLATFORM_CHAIN)

    assert system.rig.install(system.variables("MigrateFunction"))["Status"] == "SUCCESS"

    assert [entry["relation"] for entry in before] == ["platform.create", "access.grant"]
    assert system.entries(PLATFORM_CHAIN) == before
    expect(node.report(), 202)


@pytest.mark.long
def test_an_update_that_finds_an_empty_database_fails_and_leaves_it_empty(system):
    system.db.execute("DROP SCHEMA plexsphere CASCADE")

    answer = system.rig.install(system.variables("MigrateFunction"), RequestType="Update")

    assert (answer["Status"], "DatabaseSnapshot" in answer["Reason"]) == ("FAILED", True)
    assert system.count("pg_namespace", "nspname = 'plexsphere'") == 0


def test_another_pepper_fails_the_deployment(system):
    answer = system.rig.install(system.variables("MigrateFunction") | {"TAMPERLINE_PEPPER_SECRET": "CursorKey"})

    assert answer["Status"] == "FAILED"
    assert "another pepper" in answer["Reason"]


def test_deleting_the_resource_deletes_nothing(system, node):
    assert system.rig.install({}, RequestType="Delete", PhysicalResourceId="schema")["Status"] == "SUCCESS"

    expect(node.report(), 202)


@pytest.mark.parametrize("function", roles.PRIVILEGES)
def test_no_function_can_rewrite_a_chain_or_the_evidence(system, function):
    secret = system.rig.deployment.install_event("")["ResourceProperties"]["RoleSecrets"][function]
    login = json.loads(system.rig.secrets[secret])
    hashed = ("chain_id", "seq", "occurred_at", "subject_pseudonym", "relation", "object_type", "object_id", "outcome")
    hashed += ("reason", "correlation_id", "evidence_id", "canonical_bytes", "prev_hash", "entry_hash")
    statements = [
        *(f"UPDATE plexsphere.audit_entry SET {column} = NULL" for column in hashed),
        *(f"UPDATE plexsphere.node_integrity_violation SET {column} = NULL" for column in EVIDENCE_COLUMNS),
        *(
            f"{verb} plexsphere.{table}"
            for verb in ("DELETE FROM", "TRUNCATE", "DROP TABLE")
            for table in ("audit_entry", "audit_chain", "node_integrity_violation", "integrity_violation_transition")
        ),
        "UPDATE plexsphere.audit_chain SET length = 0",
        "UPDATE plexsphere.audit_subject_pii SET ip = NULL",
        "UPDATE plexsphere.integrity_violation_transition SET reason = ''",
        "UPDATE plexsphere.nodes SET domain_id = NULL",
        "UPDATE plexsphere.outbox_events SET payload = '{}'",
        "INSERT INTO plexsphere.audit_entry DEFAULT VALUES",
        "INSERT INTO plexsphere.node_integrity_violation DEFAULT VALUES",
        "CREATE TABLE plexsphere.mine ()",
    ]

    with connect(make_conninfo(system.database_url, user=login["username"], password=login["password"])) as db:
        for statement in statements:
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                db.execute(statement)


@pytest.mark.long
def test_installing_takes_back_a_privilege_that_was_added_by_hand(system):
    role = json.loads(system.rig.secrets["IngestLogin"])["username"]
    system.db.execute(f'GRANT DELETE, UPDATE (relation) ON audit_entry TO "{role}"')

    system.rig.install(system.variables("MigrateFunction"))

    held = "SELECT has_table_privilege(%s, %s, 'DELETE'), has_any_column_privilege(%s, %s, 'UPDATE')"
    assert system.db.execute(held, (role, "audit_entry") * 2).fetchone() == (False, False)


@pytest.mark.parametrize(
    "change",
    [
        "kind = 'binary'",
        "detected_by = 'cron'",
        "artifact_id = '  '",
        "observed_checksum = 'short'",
        "expected_checksum = 'short'",
        "status = 'closed'",
        f"node_id = '{PLATFORM_CHAIN}'",
    ],
)
def test_the_table_itself_refuses_what_the_api_would(system, node, change):
    expect(node.report(), 202)

    with pytest.raises(psycopg.IntegrityError):
        system.db.execute(f"UPDATE node_integrity_violation SET {change}")


def test_a_rotated_password_is_picked_up_without_a_restart(system, node, monkeypatch):
    login, secret_id = json.loads(system.rig.secrets["IngestLogin"]), new_id()
    monkeypatch.setitem(system.rig.secrets, secret_id, json.dumps(login | {"password": "outdated"}))
    system.configure(database_secret=secret_id)
    system.restart()  # so that no connection is left from before
    expect(node.report(), 500)

    system.rig.secrets[secret_id] = json.dumps(login)

    expect(node.report(), 202)

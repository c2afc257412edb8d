"""One login role per function, with only the privileges that its statements need.

Roles belong to the server, not to the database, so they are no part of the migrations: this module restates them
after every migration, and a dump restored without owners or privileges is whole again afterwards.

No role may write to a chain except through `append_audit_entries`, or change what a node reported.
"""

import json
from dataclasses import dataclass, field
from typing import Self

from psycopg import sql

from tamperline.db import schema
from tamperline.db.connection import Connection

_APPEND = "EXECUTE ON FUNCTION plexsphere.append_audit_entries"
_WAIT_FOR_DISK = "EXECUTE ON FUNCTION plexsphere.wait_for_disk"
_ENQUEUE = "INSERT (id, event_type, payload) ON plexsphere.outbox_events"
_NODE_NAMES = "SELECT (id, domain_id, name) ON plexsphere.nodes"
_POLICIES = "EXECUTE ON FUNCTION plexsphere.note_policy_version, plexsphere.recorded_name"
_FOR_OPERATORS = (
    _APPEND,
    _WAIT_FOR_DISK,
    "EXECUTE ON FUNCTION plexsphere.pseudonym_generation, plexsphere.pseudonym_state",
    "SELECT, INSERT, UPDATE ON plexsphere.idempotency_record, plexsphere.person",
    "SELECT ON plexsphere.access_grant_pending",
)
_READ_FINDINGS = (
    "SELECT ON plexsphere.finding, plexsphere.finding_group, plexsphere.approval, plexsphere.approval_artifact",
    "SELECT ON plexsphere.node_count",
)
_RULES = (
    "EXECUTE ON FUNCTION plexsphere.read_report, plexsphere.gains_privilege, plexsphere.reports_of,"
    " plexsphere.is_only_content, plexsphere.is_excusable, plexsphere.approvals_listing, plexsphere.approvals_excusing,"
    " plexsphere.is_path_approved, plexsphere.approval_value, plexsphere.counts_at_path"
)
_DECIDE = (
    *_READ_FINDINGS,
    _RULES,
    "EXECUTE ON FUNCTION plexsphere.lock_findings, plexsphere.update_findings",
    "SELECT, UPDATE (status, revision, acknowledged_at, acknowledged_by_subject, acknowledge_reason)"
    " ON plexsphere.node_integrity_violation",
    "SELECT, INSERT ON plexsphere.integrity_violation_transition",
    _ENQUEUE,
)

PRIVILEGES: dict[str, tuple[str, ...]] = {
    "ingest": (
        _APPEND,
        _WAIT_FOR_DISK,
        "EXECUTE ON FUNCTION plexsphere.sealed_keys_of_node, plexsphere.probe_audit_chain, plexsphere.store_report",
        "EXECUTE ON FUNCTION plexsphere.share_documents, plexsphere.store_documents, plexsphere.store_inventory",
        "EXECUTE ON FUNCTION plexsphere.note_reappearance",
        "EXECUTE ON FUNCTION plexsphere.lock_scan_line, plexsphere.store_scan_line, plexsphere.inventories_up_to,"
        " plexsphere.read_documents, plexsphere.earlier_scan_lines",
        _POLICIES,
        "EXECUTE ON PROCEDURE plexsphere.record_report, plexsphere.record_inventory",
    ),
    "heartbeat": ("EXECUTE ON FUNCTION plexsphere.record_heartbeat",),
    "admin": (
        *_FOR_OPERATORS,
        "SELECT ON plexsphere.schema_migration, plexsphere.audit_entry",
        "SELECT (chain_id), INSERT (chain_id) ON plexsphere.audit_chain",
        "SELECT (chain_id, seq, identity_id) ON plexsphere.audit_subject_pii",
        "SELECT, INSERT, UPDATE (slug) ON plexsphere.domains",
        "SELECT, INSERT, UPDATE (project_id, resource_id, name, state, retired_at, retired_because, reappeared_at,"
        " reappearance_is_new, retire_after_seconds, short_lived_seal, predecessor_id, scanned_policy),"
        " DELETE ON plexsphere.nodes",
        "SELECT, UPDATE (watch, scans) ON plexsphere.node_heartbeat",
        "EXECUTE ON FUNCTION plexsphere.has_lapsed, plexsphere.sealed_keys_of_node, plexsphere.note_reappearance",
        "SELECT, UPDATE ON plexsphere.fleet_watch",
        "SELECT, INSERT, DELETE ON plexsphere.fleet_watch_gap",
        "EXECUTE ON FUNCTION plexsphere.policy_version",
        "SELECT ON plexsphere.policy_hint",
        "SELECT, INSERT, UPDATE (uses, revoked_at) ON plexsphere.enrolment_token",
        "SELECT, INSERT, UPDATE (revoked_at) ON plexsphere.node_key",
        "SELECT, INSERT ON plexsphere.node_key_revoked",
        "SELECT, INSERT, UPDATE (name) ON plexsphere.deleted_node",
        # A deletion first holds the evidence against the chain.
        "SELECT ON plexsphere.node_integrity_violation, plexsphere.integrity_violation_transition,"
        " plexsphere.violation_detail",
        "EXECUTE ON FUNCTION plexsphere.delete_violations",
        *_READ_FINDINGS,
        "SELECT, INSERT, DELETE ON plexsphere.access_grant, plexsphere.access_grant_pending",
        "SELECT, UPDATE ON plexsphere.access_authorizer",
        "SELECT, UPDATE (attempts, refusals, next_attempt_at, published_at, parked_at) ON plexsphere.outbox_events",
        _ENQUEUE,
    ),
    "triage": (
        *_FOR_OPERATORS,
        "SELECT ON plexsphere.domains, plexsphere.access_grant, plexsphere.audit_chain, plexsphere.audit_entry",
        _NODE_NAMES,
        "SELECT (chain_id, seq, identity_id) ON plexsphere.audit_subject_pii",
        *_DECIDE,
        "SELECT ON plexsphere.violation_detail",
        "SELECT (state, has_inventory) ON plexsphere.nodes",
        "SELECT, INSERT, UPDATE (withdrawn_at) ON plexsphere.approval",
        "INSERT ON plexsphere.approval_artifact, plexsphere.approval_queue",
        # For an approved package.
        "SELECT, INSERT ON plexsphere.document, plexsphere.manifest",
        "SELECT, UPDATE ON plexsphere.wanted_package",
        "UPDATE (due_at) ON plexsphere.inventory",
        "SELECT ON plexsphere.document, plexsphere.inventory, plexsphere.verdict, plexsphere.node_part",
        "EXECUTE ON FUNCTION plexsphere.documents_with, plexsphere.read_documents",
        "SELECT ON plexsphere.scan_line, plexsphere.scan_day",
        _POLICIES,
    ),
    "audit": (
        *_FOR_OPERATORS,
        "EXECUTE ON FUNCTION plexsphere.retire_pseudonym",
        "SELECT ON plexsphere.domains, plexsphere.access_grant, plexsphere.audit_chain, plexsphere.audit_entry,"
        " plexsphere.integrity_violation_transition, plexsphere.deleted_node, plexsphere.approval,"
        " plexsphere.approval_artifact, plexsphere.nodes, plexsphere.node_key, plexsphere.enrolment_token",
        "SELECT (id, next_attempt_at, published_at, parked_at, seal) ON plexsphere.outbox_events",
        "SELECT, DELETE ON plexsphere.audit_subject_pii, plexsphere.person, plexsphere.violation_detail",
        "SELECT, INSERT ON plexsphere.audit_archive",
        "SELECT ON plexsphere.scan_line, plexsphere.scan_day",
        "EXECUTE ON FUNCTION plexsphere.read_documents",
        "SELECT ON plexsphere.told, plexsphere.document, plexsphere.inventory, plexsphere.verdict,"
        " plexsphere.node_part, plexsphere.source, plexsphere.manifest, plexsphere.wanted_package",
        "EXECUTE ON FUNCTION plexsphere.read_past, plexsphere.left_values, plexsphere.precedence,"
        " plexsphere.sum_of_reports, plexsphere.counts_of, plexsphere.names_another",
        *_DECIDE,
        # For revoking again what a restore has brought back. It can add no grant, key, token, approval or source.
        "UPDATE (withdrawn_at) ON plexsphere.approval",
        "UPDATE (removed_at, seal) ON plexsphere.source",
        "UPDATE (revoked_at) ON plexsphere.node_key, plexsphere.enrolment_token",
        "UPDATE (state, retired_at, retired_because) ON plexsphere.nodes",
        "SELECT, UPDATE (watch, scans) ON plexsphere.node_heartbeat",
        "DELETE ON plexsphere.access_grant",
        "SELECT, INSERT, DELETE ON plexsphere.access_grant_pending",
    ),
    "notify": (
        *_FOR_OPERATORS,
        "SELECT ON plexsphere.domains, plexsphere.access_grant, plexsphere.audit_chain, plexsphere.node_heartbeat",
        "SELECT (id, domain_id, name, created_at, state, retired_at, retired_because, reappeared_at, predecessor_id)"
        " ON plexsphere.nodes",
        # It calls customers' URLs, so it can neither decide on a violation nor mark a finding as approved.
        *_READ_FINDINGS,
        _RULES,
        "SELECT ON plexsphere.node_integrity_violation, plexsphere.approval_queue",
        "EXECUTE ON FUNCTION plexsphere.unmark_findings",
        "SELECT (id, domain_id, removed_at, checked_at, error) ON plexsphere.source",
        "SELECT (failed_source) ON plexsphere.wanted_package",
        "SELECT, INSERT, UPDATE, DELETE ON plexsphere.notify_progress, plexsphere.notify_timer, plexsphere.incident,"
        " plexsphere.told, plexsphere.destination_health",
    ),
    "sources": (
        *_FOR_OPERATORS,
        "SELECT ON plexsphere.domains, plexsphere.access_grant, plexsphere.approval",
        # It downloads, so it can neither decide on a violation nor write a verdict.
        "SELECT, INSERT, UPDATE (seal, removed_at, due_at, checked_at, index_id, index_date, error, failing_since)"
        " ON plexsphere.source",
        "SELECT, UPDATE ON plexsphere.wanted_package",
        "SELECT, INSERT ON plexsphere.manifest",
        "INSERT ON plexsphere.document",
        "SELECT, UPDATE (due_at) ON plexsphere.inventory",
    ),
    "outbox_relay": (
        _WAIT_FOR_DISK,
        "SELECT, DELETE, UPDATE (attempts, refusals, next_attempt_at, published_at, parked_at, last_error, seal)"
        " ON plexsphere.outbox_events",
        "SELECT (key_digest, expires_at), DELETE ON plexsphere.idempotency_record",
        # For applying approvals, and resolving the canaries that have been told.
        _APPEND,
        *_DECIDE,
        "SELECT (id) ON plexsphere.domains",
        "SELECT, UPDATE (after_group), DELETE ON plexsphere.approval_queue",
        "SELECT (domain_id, destination_id, subject_id) ON plexsphere.told",
        # For judging inventories. It can add no inventory, source or manifest.
        "EXECUTE ON FUNCTION plexsphere.hold_node, plexsphere.store_documents, plexsphere.store_report",
        "EXECUTE ON FUNCTION plexsphere.lock_reports",
        "EXECUTE ON FUNCTION plexsphere.read_documents",
        "SELECT ON plexsphere.document, plexsphere.source, plexsphere.manifest",
        "SELECT (evidence_id, canonical_bytes) ON plexsphere.audit_entry",
        "SELECT, UPDATE (verdict, due_at, attempts, waits_for) ON plexsphere.inventory",
        "SELECT (id, domain_id, counted_files, signed_files), UPDATE (counted_files, signed_files) ON plexsphere.nodes",
        "SELECT, UPDATE (due_at) ON plexsphere.node_recount",
        "SELECT, INSERT ON plexsphere.verdict",
        "SELECT, INSERT, UPDATE (due_at, is_urgent) ON plexsphere.wanted_package",
        # For vouching for the past days' scans.
        "SELECT, UPDATE (open_day, seal, line) ON plexsphere.scan_line",
        "INSERT ON plexsphere.scan_day",
    ),
}

# On the role, because RDS Proxy refuses them as connection options and pins a session that sets them.
_ROLE_SETTINGS = {
    "statement_timeout": "10s",
    "lock_timeout": "2s",
    "idle_in_transaction_session_timeout": "15s",
    "default_transaction_isolation": "read committed",  # a statement after a lock must see what the holder wrote
    "synchronous_commit": "on",  # an agent never resends what we have acknowledged
    "timezone": "UTC",
    "jit": "off",
}
_OVERRIDES = {
    # It holds its claim while it talks to the bus. Statistics still count the events that were purged or published.
    "outbox_relay": {"idle_in_transaction_session_timeout": "60s", "statement_timeout": "25s", "enable_seqscan": "off"},
    "audit": {"statement_timeout": "25s", "enable_seqscan": "off"},  # a stretch of a chain is never worth a whole table
    # A whole table has the other Domains' rows too, and a bitmap has no order, so a page would read all that match.
    "triage": {"enable_seqscan": "off", "enable_bitmapscan": "off"},
    "notify": {"statement_timeout": "25s", "enable_seqscan": "off"},  # in a flood, statistics lag far behind
    "admin": {"enable_seqscan": "off"},  # statistics soon show every heartbeat as overdue, when hardly any is
    "heartbeat": {"synchronous_commit": "off"},  # the disk is for reports; a heartbeat lost in a crash does no harm
}


@dataclass(frozen=True)
class Login:
    username: str
    password: str = field(repr=False)

    @classmethod
    def parse(cls, secret: str) -> Self:
        members = json.loads(secret)
        return cls(members["username"], members["password"])


def provision(db: Connection, logins: dict[str, Login]) -> None:
    """Create or update the role of each function in `logins`, and leave it exactly its privileges."""
    with db.transaction():
        schema.lock(db)
        db.execute("REVOKE ALL ON ALL ROUTINES IN SCHEMA plexsphere FROM PUBLIC")
        for function, login in logins.items():
            _provision(db, function, login)


def set_password(db: Connection, login: Login) -> None:
    # Hashed here, so that the password cannot turn up in the server's statement log.
    verifier = db.pgconn.encrypt_password(login.password.encode(), login.username.encode(), b"scram-sha-256")
    db.execute(sql.SQL("ALTER ROLE {} LOGIN PASSWORD {}").format(sql.Identifier(login.username), verifier.decode()))


def _provision(db: Connection, function: str, login: Login) -> None:
    role, statements = sql.Identifier(login.username), list[sql.Composable]()

    def add(statement: str, *values: sql.Composable) -> None:
        statements.append(sql.SQL(statement).format(*values, role=role))

    if not db.execute("SELECT FROM pg_roles WHERE rolname = %s", (login.username,)).rowcount:
        db.execute(sql.SQL("CREATE ROLE {}").format(role))
    set_password(db, login)
    for name, value in (_ROLE_SETTINGS | _OVERRIDES.get(function, {})).items():
        add("ALTER ROLE {role} SET {} = {}", sql.Identifier(name), sql.Literal(value))
    add("GRANT CONNECT ON DATABASE {} TO {role}", sql.Identifier(db.info.dbname))
    add("GRANT USAGE ON SCHEMA plexsphere TO {role}")
    add("REVOKE ALL ON ALL TABLES IN SCHEMA plexsphere FROM {role}")
    add("REVOKE ALL ON ALL ROUTINES IN SCHEMA plexsphere FROM {role}")
    for privilege in PRIVILEGES[function]:
        add(f"GRANT {privilege} TO {{role}}")
    db.execute(sql.SQL("; ").join(statements))

-- Listing violations, and the history of their triage.

-- One index for each filter, in the list's order, so that a page costs the same at any size and any depth.
CREATE INDEX node_integrity_violation_reported_at_idx ON plexsphere.node_integrity_violation (reported_at, id);
CREATE INDEX node_integrity_violation_domain_id_idx ON plexsphere.node_integrity_violation (domain_id, reported_at, id);
CREATE INDEX node_integrity_violation_project_id_idx ON plexsphere.node_integrity_violation (project_id, reported_at, id);
CREATE INDEX node_integrity_violation_kind_idx ON plexsphere.node_integrity_violation (kind, reported_at, id);
CREATE INDEX node_integrity_violation_status_idx ON plexsphere.node_integrity_violation (status, reported_at, id);

-- Each row is the evidence of one audit entry. Who the actor was is known only to that entry's side data.
CREATE TABLE plexsphere.integrity_violation_transition (
    id              uuid PRIMARY KEY,
    violation_id    uuid NOT NULL REFERENCES plexsphere.node_integrity_violation (id) ON DELETE CASCADE,
    revision        integer NOT NULL CHECK (revision > 0),
    action          text NOT NULL,
    from_status     text NOT NULL,
    to_status       text NOT NULL,
    actor_pseudonym bytea NOT NULL,
    reason          text NOT NULL,
    annotations     text,  -- JSON, kept as text because it is hashed
    occurred_at     timestamptz NOT NULL,
    UNIQUE (violation_id, revision),
    CHECK ((action, from_status, to_status) IN (
        ('acknowledge', 'open', 'acknowledged'), ('resolve', 'acknowledged', 'resolved'),
        ('reopen', 'acknowledged', 'open'), ('reopen', 'resolved', 'open')))
);

CREATE INDEX audit_entry_evidence_id_idx ON plexsphere.audit_entry (evidence_id) WHERE evidence_id IS NOT NULL;

-- Repeats, approvals, and what the notify function keeps.
-- No table here names a person, so erasure has nothing to do in them.

-- A finding's reports side by side. violations/finding_index.py explains the keys, and must spell them alike.
CREATE INDEX node_integrity_violation_finding_idx ON plexsphere.node_integrity_violation (
    uuid_send(domain_id),
    hashtext(artifact_id),
    sha256(decode(replace(
        kind || ' ' || coalesce(change, 'modified') || ' ' || coalesce(encode(observed_checksum, 'hex'), '') || ' '
        || quote_nullable(rtrim(observed_fingerprint, '=')) || ' ' || quote_nullable(observed_attributes) || ' '
        || artifact_id, '\', '\\'), 'escape')),
    uuid_send(node_id),
    (CASE WHEN status = 'resolved' THEN 0 WHEN status = 'acknowledged' THEN 2 WHEN revision = 0 THEN 1 ELSE 3 END),
    reported_at,
    id);

-- To pay for it at ingest, these two leave out their usual value. The Domain's own index finds that.
DROP INDEX plexsphere.node_integrity_violation_kind_idx, plexsphere.node_integrity_violation_change_idx;
CREATE INDEX node_integrity_violation_kind_idx
    ON plexsphere.node_integrity_violation (domain_id, kind, reported_at, id) WHERE kind <> 'binary_checksum';
CREATE INDEX node_integrity_violation_change_idx
    ON plexsphere.node_integrity_violation (domain_id, coalesce(change, 'modified'), reported_at, id)
    WHERE coalesce(change, 'modified') <> 'modified';
-- The planner takes no statistics from a partial index.
CREATE STATISTICS plexsphere.node_integrity_violation_change_stats
    ON (coalesce(change, 'modified')) FROM plexsphere.node_integrity_violation;
ANALYZE plexsphere.node_integrity_violation;

-- An approval and its artifacts are the evidence of one audit entry. Its withdrawal has another.
CREATE TABLE plexsphere.approval (
    id               uuid PRIMARY KEY,
    domain_id        uuid NOT NULL REFERENCES plexsphere.domains (id),
    reason           text NOT NULL,
    created_at       timestamptz NOT NULL,
    expires_at       timestamptz,
    artifact_count   integer NOT NULL,
    artifacts_digest bytea NOT NULL,
    withdrawn_at     timestamptz
);
CREATE INDEX approval_domain_id_idx ON plexsphere.approval (domain_id, id);

CREATE TABLE plexsphere.approval_artifact (
    approval_id uuid NOT NULL REFERENCES plexsphere.approval (id),
    position    integer NOT NULL,
    domain_id   uuid NOT NULL,
    value       text COLLATE "C" NOT NULL,  -- a checksum in base64, or a fingerprint; both without padding
    artifact_id text,                       -- NULL for any
    PRIMARY KEY (approval_id, position)
);
CREATE INDEX approval_artifact_value_idx
    ON plexsphere.approval_artifact (value, domain_id, left(coalesce(artifact_id, ''), 256));
CREATE INDEX approval_artifact_path_idx ON plexsphere.approval_artifact (left(artifact_id, 256), domain_id);

-- What an approval has cleared. violations/filters.py must spell the condition alike.
CREATE INDEX integrity_violation_transition_approval_idx
    ON plexsphere.integrity_violation_transition (annotations, violation_id)
    WHERE action = 'resolve' AND starts_with(annotations, '{"approval_id":');

-- Violations that match an approval and wait to be resolved. They no longer count as open.
CREATE TABLE plexsphere.approval_match (
    violation_id uuid PRIMARY KEY,
    domain_id    uuid NOT NULL,
    approval_id  uuid NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);
CREATE INDEX approval_match_domain_id_idx ON plexsphere.approval_match (domain_id, violation_id);

-- How far each Domain's chain has been read, and when it is next time to speak. Its row lock is that work's lock.
CREATE TABLE plexsphere.notify_progress (
    domain_id uuid PRIMARY KEY,
    seq       bigint NOT NULL DEFAULT 0,
    due_at    timestamptz
) WITH (fillfactor = 20);
INSERT INTO plexsphere.notify_progress (domain_id, seq)
SELECT id, length FROM plexsphere.domains JOIN plexsphere.audit_chain ON chain_id = id;

-- One row: when the next delayed message will wake the function.
CREATE TABLE plexsphere.notify_timer (wakes_at timestamptz NOT NULL);
INSERT INTO plexsphere.notify_timer VALUES (now());

-- What messages are about: a group of violations, or a silent node.
CREATE TABLE plexsphere.notice_subject (
    domain_id    uuid NOT NULL,
    id           text COLLATE "C" NOT NULL,  -- the group's or the node's
    topic        text NOT NULL CHECK (topic IN ('group', 'node')),
    -- How to find a group's violations
    kind         text,
    artifact_id  text,
    digest       text,
    first_seen   timestamptz NOT NULL DEFAULT now(),
    -- What must be looked at again
    check_state  boolean NOT NULL DEFAULT true,
    check_peers  boolean NOT NULL DEFAULT false,
    decided_at   timestamptz,                 -- the last acknowledgement or resolution since it was checked
    decided_as   text,
    -- What was found
    checked_at   timestamptz,
    a_node_id    uuid,                        -- one on which it is open
    state        text CHECK (state IN ('open', 'acknowledged', 'resolved')),
    is_watched   boolean NOT NULL DEFAULT false,  -- even while it is open, a further report may be news
    recurrences  integer NOT NULL DEFAULT 0,      -- hosts on which it is open again
    outlier      boolean NOT NULL DEFAULT false,
    privileged   boolean NOT NULL DEFAULT false,
    path_hosts   integer NOT NULL DEFAULT 0,  -- on how many hosts its artifact has changed lately, in any way
    news         text,                        -- what is waiting to be said
    -- What was said
    notice_key   text COLLATE "C",
    highlighted  boolean NOT NULL DEFAULT false,  -- as urgent
    told_hosts   integer,                         -- how many had it then, until its spread has been told
    PRIMARY KEY (id, domain_id)
);
-- A flood outruns the statistics. So no index lets the planner walk a Domain's subjects in search of a few.
CREATE INDEX notice_subject_check_state_idx ON plexsphere.notice_subject (domain_id) WHERE check_state;
CREATE INDEX notice_subject_check_peers_idx ON plexsphere.notice_subject (domain_id) WHERE check_peers;
CREATE INDEX notice_subject_news_idx ON plexsphere.notice_subject (domain_id) WHERE news IS NOT NULL;
CREATE INDEX notice_subject_artifact_idx ON plexsphere.notice_subject (domain_id, left(artifact_id, 256))
    WHERE state <> 'resolved';
CREATE INDEX notice_subject_resolved_idx ON plexsphere.notice_subject (checked_at) WHERE state = 'resolved';
CREATE INDEX notice_subject_notice_idx ON plexsphere.notice_subject (notice_key, domain_id);

-- Subjects that were announced together. To a pager, that is one incident.
CREATE TABLE plexsphere.notice (
    domain_id       uuid NOT NULL,
    key             text COLLATE "C" NOT NULL,  -- its subject's id, if it has only one
    lane            text NOT NULL,              -- each lane is paced by itself
    state           text NOT NULL CHECK (state IN ('open', 'acknowledged', 'resolved')),
    opened_at       timestamptz[] NOT NULL,     -- the last times that it was announced, the newest first
    destination_ids uuid[] NOT NULL,            -- only those who heard of it are told what became of it
    remainder       text CHECK (remainder IN ('due', 'told')),  -- of a summary of which only a few are still open
    PRIMARY KEY (domain_id, key)
);
CREATE INDEX notice_remainder_idx ON plexsphere.notice (domain_id) WHERE remainder = 'due';
CREATE INDEX notice_opened_at_idx ON plexsphere.notice (domain_id, (opened_at[1]));

-- Messages that a destination has not taken yet. Destinations themselves are kept outside the database.
CREATE TABLE plexsphere.delivery (
    destination_id  uuid NOT NULL,
    message_id      uuid NOT NULL,
    domain_id       uuid NOT NULL,
    notice_key      text COLLATE "C" NOT NULL,
    state           text NOT NULL,
    message         text NOT NULL,
    created_at      timestamptz NOT NULL DEFAULT clock_timestamp(),
    attempts        integer NOT NULL DEFAULT 0,
    next_attempt_at timestamptz NOT NULL DEFAULT now(),
    is_held         boolean NOT NULL DEFAULT false,  -- its destination is disabled
    PRIMARY KEY (destination_id, message_id)
);
CREATE INDEX delivery_notice_idx ON plexsphere.delivery (destination_id, notice_key, created_at);

CREATE TABLE plexsphere.destination_health (
    destination_id  uuid PRIMARY KEY,
    busy_until      timestamptz NOT NULL DEFAULT '-infinity',  -- someone is sending to it, or it asked for a pause
    failures        integer NOT NULL DEFAULT 0,                -- in a row
    failing_since   timestamptz,
    stopped         boolean NOT NULL DEFAULT false,            -- it said that it is gone
    last_error      text,
    last_error_at   timestamptz,
    last_success_at timestamptz,
    lost            integer NOT NULL DEFAULT 0
);

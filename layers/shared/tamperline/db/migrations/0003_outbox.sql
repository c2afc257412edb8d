-- Events on their way to the bus, and the answers that a repeated request gets.

-- An event is pending until it is either published or parked.
CREATE TABLE plexsphere.outbox_events (
    id              uuid PRIMARY KEY,
    event_type      text NOT NULL,
    payload         jsonb NOT NULL,
    created_at      timestamptz NOT NULL DEFAULT now(),
    attempts        integer NOT NULL DEFAULT 0,  -- failed attempts of any kind; sets the back-off
    refusals        integer NOT NULL DEFAULT 0,  -- those in which the bus turned down this very event
    next_attempt_at timestamptz NOT NULL DEFAULT now(),
    last_error      text,
    published_at    timestamptz,
    parked_at       timestamptz,
    CHECK (published_at IS NULL OR parked_at IS NULL)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);
CREATE INDEX outbox_events_pending_idx ON plexsphere.outbox_events (next_attempt_at)
    WHERE published_at IS NULL AND parked_at IS NULL;
CREATE INDEX outbox_events_parked_idx ON plexsphere.outbox_events (id) WHERE parked_at IS NOT NULL;
CREATE INDEX outbox_events_published_idx ON plexsphere.outbox_events (published_at) WHERE published_at IS NOT NULL;

-- key_digest covers the caller and their key, so the table names nobody.
CREATE TABLE plexsphere.idempotency_record (
    key_digest     bytea PRIMARY KEY,
    request_digest bytea NOT NULL,
    answer         jsonb NOT NULL,
    expires_at     timestamptz NOT NULL DEFAULT now() + interval '24 hours'
);
CREATE INDEX idempotency_record_expires_at_idx ON plexsphere.idempotency_record (expires_at);

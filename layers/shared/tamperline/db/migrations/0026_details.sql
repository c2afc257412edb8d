-- Who made a change, and which lines changed (docs/reference/chain-format.md). The violation holds only a salted digest
-- of each row, so a row can be erased and the chain still verifies. They go with their violation.
CREATE TABLE plexsphere.violation_detail (
    violation_id uuid NOT NULL REFERENCES plexsphere.node_integrity_violation ON DELETE CASCADE,
    part         text NOT NULL CHECK (part IN ('who', 'lines')),
    salt         bytea NOT NULL CHECK (length(salt) = 16),
    content      text NOT NULL,  -- JSON, as it was hashed
    PRIMARY KEY (violation_id, part)
);
-- Statistics would keep samples that erasure does not reach.
ALTER TABLE plexsphere.violation_detail ALTER salt SET STATISTICS 0, ALTER content SET STATISTICS 0;

-- For erasing an account.
CREATE INDEX node_integrity_violation_detail_idx ON plexsphere.node_integrity_violation (domain_id, id)
    WHERE who_digest IS NOT NULL OR lines_digest IS NOT NULL;

-- Only `store_report` calls this.
CREATE FUNCTION plexsphere.store_details(p_details jsonb) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO plexsphere.violation_detail
    SELECT (d ->> 0)::uuid, d ->> 1, decode(d ->> 2, 'hex'), d ->> 3 FROM jsonb_array_elements(p_details) AS d;
END
$$;

DROP PROCEDURE plexsphere.record_report;
CREATE PROCEDURE plexsphere.record_report(
    p_evidence bytea, p_alert jsonb, p_canonical bytea, p_side_data jsonb, p_key_digest bytea, p_request_digest bytea,
    INOUT result text DEFAULT NULL, INOUT prev_seq bigint DEFAULT NULL, INOUT prev_hash bytea DEFAULT NULL,
    INOUT first_entry bytea DEFAULT NULL, p_details jsonb DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_catalog.set_config('synchronous_commit', 'off', true);
    SELECT * INTO result, prev_seq, prev_hash, first_entry
    FROM plexsphere.store_report(p_evidence, p_alert, p_canonical, p_side_data, p_key_digest, p_request_digest, p_details);
    COMMIT;
    PERFORM plexsphere.wait_for_disk();
END
$$;
COMMENT ON PROCEDURE plexsphere.record_report IS
'One report in one round trip and two commits. The first does not wait for the disk, so it frees the chain''s head at
once. The second waits, and concurrent writers share one log flush. The log keeps order, so a crash cuts only a tail of
which nobody was told.

A replay waits too, since the first request may still be waiting. The setting is changed here, and for this
transaction only, since RDS Proxy would pin a client that changed it. A procedure that commits can have neither
SECURITY DEFINER nor SET, so its work is in other functions.';

-- With the node's name, which does not count when edits are compared.
DROP FUNCTION plexsphere.sealed_keys_of_node;
CREATE FUNCTION plexsphere.sealed_keys_of_node(p_node_id uuid) RETURNS TABLE (
    secret_hash bytea, revoked boolean, seal bytea, node_id text, resource_id text, project_id text, domain_id text,
    name text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY
    SELECT k.secret_hash, k.revoked_at IS NOT NULL OR (n.state <> 'retired') IS NOT TRUE, k.seal,
           n.id::text, n.resource_id::text, n.project_id::text, n.domain_id::text, n.name
    FROM plexsphere.node_key k JOIN plexsphere.nodes n ON n.id = k.node_id
    WHERE k.node_id = p_node_id;
END
$$;

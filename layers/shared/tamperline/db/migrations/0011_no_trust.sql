-- Seals, which only the functions can make; and reports that let go of their chain before they wait for the disk.
-- Nothing here names a person, so erasure has nothing to do in it.

-- A row without its seal has no effect. `upgrade.py` seals the rows that exist.
ALTER TABLE plexsphere.access_grant ADD COLUMN seal bytea;
ALTER TABLE plexsphere.node_key ADD COLUMN seal bytea;
ALTER TABLE plexsphere.enrolment_token ADD COLUMN seal bytea;
-- The relay's word that it was the one to publish or park this event.
ALTER TABLE plexsphere.outbox_events ADD COLUMN seal bytea;

-- An earlier release still runs until its functions are replaced. Its entries have no seal and would be findings, so its
-- writes fail, and are retried. Its SQL functions stay, since a deployment that is rolled back grants them again.
CREATE FUNCTION plexsphere.refuse_earlier_release() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE 'the database has been upgraded, and this function has not';
END
$$;
CREATE TRIGGER earlier_release BEFORE INSERT ON plexsphere.audit_entry FOR EACH ROW
WHEN (session_user <> current_user AND position('"~seal":"'::bytea IN NEW.canonical_bytes) = 0)
EXECUTE FUNCTION plexsphere.refuse_earlier_release();

-- The only way onto a chain, for any number of its entries. Call it last: the head stays locked until the transaction
-- ends. Answers with the length and the hash that the chain had before.
CREATE FUNCTION plexsphere.append_audit_entries(
    p_canonicals bytea[], p_side_data jsonb[], OUT prev_seq bigint, OUT prev_hash bytea)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_entry     jsonb := convert_from(p_canonicals[1], 'UTF8')::jsonb;
    v_chain_id  uuid := v_entry ->> 'chain';
    v_head      plexsphere.audit_chain;
    v_canonical bytea;
    v_at        timestamptz;
    v_hash      bytea;
BEGIN
    SELECT * INTO v_head FROM plexsphere.audit_chain WHERE chain_id = v_chain_id FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE foreign_key_violation USING MESSAGE = 'the audit chain has no head';
    END IF;
    prev_seq := v_head.length;
    prev_hash := v_head.head_hash;

    FOREACH v_canonical IN ARRAY p_canonicals LOOP
        IF v_head.length > prev_seq THEN  -- the first was read before the lock
            v_entry := convert_from(v_canonical, 'UTF8')::jsonb;
        END IF;
        v_at := v_entry ->> 'occurred_at';
        v_hash := sha256(v_head.head_hash || sha256(v_canonical));
        INSERT INTO plexsphere.audit_entry (
            chain_id, seq, occurred_at, subject_pseudonym, relation, object_type, object_id, outcome, reason,
            correlation_id, evidence_id, canonical_bytes, prev_hash, entry_hash)
        VALUES (
            v_chain_id, v_head.length + 1, v_at, decode(v_entry ->> 'subject', 'hex'), v_entry ->> 'relation',
            v_entry ->> 'object_type', v_entry ->> 'object_id', v_entry ->> 'outcome', v_entry ->> 'reason',
            v_entry ->> 'correlation_id', (v_entry ->> 'evidence_id')::uuid, v_canonical, v_head.head_hash, v_hash);
        v_head.length := v_head.length + 1;
        v_head.head_hash := v_hash;
        v_head.max_lag := greatest(v_head.max_lag, v_head.latest_at - v_at);
        v_head.latest_at := greatest(v_head.latest_at, v_at);
    END LOOP;

    INSERT INTO plexsphere.audit_subject_pii (chain_id, seq, salt, identity_id, ip, user_agent)
    SELECT v_chain_id, prev_seq + position, decode(side ->> 'salt', 'hex'), (side ->> 'identity_id')::uuid,
           side ->> 'ip', side ->> 'user_agent'
    FROM unnest(p_side_data) WITH ORDINALITY AS sent (side, position) WHERE side IS NOT NULL;

    UPDATE plexsphere.audit_chain
    SET length = v_head.length, head_hash = v_head.head_hash, latest_at = v_head.latest_at, max_lag = v_head.max_lag
    WHERE chain_id = v_chain_id;
END
$$;

-- A commit waits for the disk only if it has written to the log. It then waits for all that was committed before it.
-- Each session has a row of its own, or nearly, so that many can share one flush.
CREATE TABLE plexsphere.disk_wait (slot integer PRIMARY KEY, waits bigint NOT NULL DEFAULT 1) WITH (fillfactor = 20);

CREATE FUNCTION plexsphere.wait_for_disk() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO plexsphere.disk_wait AS earlier (slot) VALUES (pg_backend_pid() % 1024)
    ON CONFLICT (slot) DO UPDATE SET waits = earlier.waits + 1;
END
$$;

CREATE FUNCTION plexsphere.sealed_keys_of_node(p_node_id uuid) RETURNS TABLE (
    secret_hash bytea, revoked boolean, seal bytea, node_id text, resource_id text, project_id text, domain_id text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY
    SELECT k.secret_hash, k.revoked_at IS NOT NULL, k.seal,
           n.id::text, n.resource_id::text, n.project_id::text, n.domain_id::text
    FROM plexsphere.node_key k JOIN plexsphere.nodes n ON n.id = k.node_id
    WHERE k.node_id = p_node_id;
END
$$;

-- A report's rows, its alert and its audit entry.
--
-- The rows are read out of p_evidence, the very bytes whose digest the audit entry holds.
-- `result` is 'recorded', 'replayed', 'key_reused' or 'node_gone'. `prev_seq` and `prev_hash` say where the entry is.
-- For a replay they are the first request's, and `first_entry` is its bytes, or NULL if that entry is gone.
CREATE FUNCTION plexsphere.store_report(
    p_evidence bytea, p_alert jsonb, p_canonical bytea, p_side_data jsonb, p_key_digest bytea, p_request_digest bytea,
    OUT result text, OUT prev_seq bigint, OUT prev_hash bytea, OUT first_entry bytea)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_batch       jsonb := convert_from(p_evidence, 'UTF8')::jsonb;
    v_batch_id    uuid := v_batch ->> 'batch_id';
    v_node_id     uuid := v_batch ->> 'node_id';
    v_domain_id   uuid := v_batch ->> 'domain_id';
    v_project_id  uuid := v_batch ->> 'project_id';
    v_resource_id uuid := v_batch ->> 'resource_id';
    v_reported_at timestamptz := v_batch ->> 'reported_at';
    v_key_digest  bytea;
BEGIN
    -- The lock makes a deletion wait for this batch, so the chain tells of the two in their true order.
    -- A key is bound to this enrolment: a node that was deleted and enrolled again has lost its earlier rows.
    SELECT sha256(p_key_digest || timestamptz_send(created_at)) INTO v_key_digest
    FROM plexsphere.nodes WHERE id = v_node_id AND domain_id = v_domain_id FOR KEY SHARE;
    IF NOT FOUND THEN
        result := 'node_gone';
        RETURN;
    END IF;

    IF v_key_digest IS NOT NULL THEN
        -- A twin request waits here until the first has committed or failed.
        INSERT INTO plexsphere.idempotency_record AS earlier (key_digest, request_digest, answer)
        VALUES (v_key_digest, p_request_digest, jsonb_build_object('accepted_at', v_batch -> 'reported_at'))
        ON CONFLICT (key_digest) DO UPDATE
        SET request_digest = excluded.request_digest, answer = excluded.answer, expires_at = excluded.expires_at
        WHERE earlier.expires_at <= now();
        IF NOT FOUND THEN
            SELECT CASE WHEN request_digest = p_request_digest THEN 'replayed' ELSE 'key_reused' END,
                   answer ->> 'accepted_at'
            INTO STRICT result, v_reported_at FROM plexsphere.idempotency_record WHERE key_digest = v_key_digest;
            SELECT seq - 1, entry.prev_hash, canonical_bytes INTO prev_seq, prev_hash, first_entry
            FROM (SELECT * FROM plexsphere.audit_entry
                  WHERE chain_id = v_domain_id AND occurred_at = v_reported_at OFFSET 0) AS entry
            WHERE object_id = v_node_id::text AND evidence_id IS NOT NULL;
            RETURN;
        END IF;
    END IF;

    INSERT INTO plexsphere.node_integrity_violation (
        id, kind, detected_by, artifact_id, observed_checksum, expected_checksum, observed_fingerprint,
        expected_fingerprint, change, observed_attributes, expected_attributes,
        node_id, domain_id, project_id, resource_id, batch_id, reported_at)
    SELECT (v ->> 0)::uuid, v ->> 1, v ->> 2, v ->> 3, decode(v ->> 4, 'hex'), decode(v ->> 5, 'hex'), v ->> 6,
        v ->> 7, v ->> 8, v ->> 9, v ->> 10,  -- the last three are not in evidence format 1
        v_node_id, v_domain_id, v_project_id, v_resource_id, v_batch_id, v_reported_at
    FROM jsonb_array_elements(v_batch -> 'violations') AS v;

    INSERT INTO plexsphere.outbox_events (id, event_type, payload) VALUES (v_batch_id, 'integrity_alert', p_alert);

    SELECT * INTO prev_seq, prev_hash FROM plexsphere.append_audit_entries(ARRAY[p_canonical], ARRAY[p_side_data]);
    result := 'recorded';
END
$$;

-- One report in one round trip and two commits. The first does not wait for the disk, so it frees the chain's head at
-- once. The second waits, in company. The log keeps order, so a crash cuts only a tail of which nobody was told.
--
-- A replay waits too, since the first request may still be waiting. The setting is changed here, and for this
-- transaction only, since RDS Proxy would pin a client that changed it. A procedure that commits can have neither
-- SECURITY DEFINER nor SET, so its work is in the functions above.
CREATE PROCEDURE plexsphere.record_report(
    p_evidence bytea, p_alert jsonb, p_canonical bytea, p_side_data jsonb, p_key_digest bytea, p_request_digest bytea,
    INOUT result text DEFAULT NULL, INOUT prev_seq bigint DEFAULT NULL, INOUT prev_hash bytea DEFAULT NULL,
    INOUT first_entry bytea DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_catalog.set_config('synchronous_commit', 'off', true);
    SELECT * INTO result, prev_seq, prev_hash, first_entry
    FROM plexsphere.store_report(p_evidence, p_alert, p_canonical, p_side_data, p_key_digest, p_request_digest);
    COMMIT;
    PERFORM plexsphere.wait_for_disk();
END
$$;

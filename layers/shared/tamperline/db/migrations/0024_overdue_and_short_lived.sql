-- Nodes whose scans stop, short-lived nodes, and succession. No table is added, and no column names a person.

-- These two count only with the seal.
ALTER TABLE plexsphere.enrolment_token
    ADD retire_after_seconds integer,
    ADD allows_succession boolean NOT NULL DEFAULT false,
    ADD hosts_seal bytea;

ALTER TABLE plexsphere.nodes
    DROP CONSTRAINT nodes_state_check,
    ADD CONSTRAINT nodes_state_check CHECK (state IN ('never_seen', 'healthy', 'overdue', 'silent', 'retired')),
    ADD retire_after_seconds integer,  -- it is short-lived, if the seal says so too
    ADD short_lived_seal bytea,
    ADD predecessor_id uuid,  -- which may have been deleted since
    ADD retired_because text CHECK (retired_because IN ('left', 'swept', 'succeeded')),  -- NULL if a person did it
    ADD reappeared_at timestamptz,  -- when its key was first used after that
    ADD reappearance_is_new boolean NOT NULL DEFAULT false;  -- until the sweep has announced it
CREATE INDEX nodes_short_lived_unseen_idx ON plexsphere.nodes (created_at)
    WHERE state = 'never_seen' AND retire_after_seconds IS NOT NULL;
CREATE INDEX nodes_short_lived_name_idx ON plexsphere.nodes (domain_id, lower(name), created_at)
    WHERE retire_after_seconds IS NOT NULL;
CREATE INDEX nodes_predecessor_idx ON plexsphere.nodes (predecessor_id) WHERE predecessor_id IS NOT NULL;
CREATE INDEX nodes_succeeded_idx ON plexsphere.nodes (domain_id, retired_at) WHERE retired_because = 'succeeded';
CREATE INDEX nodes_reappeared_idx ON plexsphere.nodes (domain_id, reappeared_at) WHERE reappeared_at IS NOT NULL;
CREATE INDEX nodes_reappearance_new_idx ON plexsphere.nodes (reappeared_at) WHERE reappearance_is_new;

ALTER TABLE plexsphere.node_heartbeat
    ADD scanned_at timestamptz,  -- when its last scan record came
    ADD scan_due_at timestamptz,  -- when it is overdue, unless we had an outage
    -- NULL until its first record. 'extended' once it has had more time for the next one, which it gets only once.
    ADD scans text CHECK (scans IN ('due', 'extended', 'overdue'));
CREATE INDEX node_heartbeat_scan_due_idx ON plexsphere.node_heartbeat (scan_due_at)
    WHERE watch = 'on' AND scans <> 'overdue';

-- Heartbeats got through, but scan records may not have.
ALTER TABLE plexsphere.fleet_watch_gap ADD only_scans boolean NOT NULL DEFAULT false;

-- Whether a node has missed two of the three heartbeats that it may miss. It is then more likely down than not scanning.
CREATE FUNCTION plexsphere.has_lapsed(p_last_seen_at timestamptz, p_due_at timestamptz, p_at timestamptz) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT p_at - p_last_seen_at > (p_due_at - p_last_seen_at) * 2 / 3 $$;

-- A scan record has come, and the next is due within p_allowed_seconds. It is a sign of life too.
-- It locks the node's row, so call it before appending to the chain.
CREATE FUNCTION plexsphere.note_scan(p_node_id uuid, p_allowed_seconds integer) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_due_at timestamptz := now() + make_interval(secs => p_allowed_seconds);
BEGIN
    PERFORM FROM plexsphere.nodes WHERE id = p_node_id AND state <> 'retired' FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    INSERT INTO plexsphere.node_heartbeat AS earlier (node_id, last_seen_at, due_at, scanned_at, scan_due_at, scans)
    VALUES (p_node_id, now(), v_due_at, now(), v_due_at, 'due')
    ON CONFLICT (node_id) DO UPDATE
    SET last_seen_at = now(), due_at = now() + (earlier.due_at - earlier.last_seen_at),
        scanned_at = now(), scan_due_at = v_due_at, scans = 'due',
        watch = CASE WHEN earlier.watch IN ('silent', 'returned') OR earlier.scans = 'overdue' THEN 'returned' ELSE 'on' END;
    UPDATE plexsphere.nodes SET state = 'healthy' WHERE id = p_node_id AND state <> 'healthy';
END
$$;

-- The lines of the short-lived nodes that a short-lived node's host may have been: its predecessor, and the latest of its name.
CREATE FUNCTION plexsphere.earlier_scan_lines(p_node_id uuid) RETURNS TABLE (node_id uuid, seal bytea, line bytea)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
    SELECT l.node_id, l.seal, l.line FROM plexsphere.nodes AS node, LATERAL (
        SELECT id FROM plexsphere.nodes WHERE id = node.predecessor_id AND retire_after_seconds IS NOT NULL
        UNION (
            SELECT id FROM plexsphere.nodes
            WHERE domain_id = node.domain_id AND lower(name) = lower(node.name) AND retire_after_seconds IS NOT NULL
              AND id <> node.id
            ORDER BY created_at DESC LIMIT 32)
    ) AS earlier, LATERAL (SELECT * FROM plexsphere.scan_line WHERE scan_line.node_id = earlier.id OFFSET 0) AS l
    WHERE node.id = p_node_id AND node.retire_after_seconds IS NOT NULL
$$;

-- If this key worked until its node left, was swept or was succeeded, the host lives after all. Answers which it was.
CREATE FUNCTION plexsphere.note_reappearance(p_node_id uuid, p_secret_hash bytea) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_blind bytea := uuid_send(gen_random_uuid());  -- so that the comparison's time says nothing of the stored hash
    v_because text;
BEGIN
    SELECT n.retired_because INTO v_because FROM plexsphere.node_key k JOIN plexsphere.nodes n ON n.id = k.node_id
    WHERE k.node_id = p_node_id AND k.revoked_at = n.retired_at
      AND sha256(v_blind || k.secret_hash) = sha256(v_blind || p_secret_hash);
    IF v_because IS NOT NULL THEN
        UPDATE plexsphere.nodes SET reappeared_at = now(), reappearance_is_new = true
        WHERE id = p_node_id AND retired_because IS NOT NULL AND reappeared_at IS NULL;
    END IF;
    RETURN v_because;
END
$$;

-- Admission and the write in one round trip. `accepted_at` is NULL unless the key is live.
--
-- Without p_allowed_seconds nothing is recorded: the request is refused anyway, but the key is the first gate.
-- p_after_failure says that the caller has lost a heartbeat to an outage since its last call.
-- A host that has been down sends a heartbeat before it scans. It then has p_scan_seconds for that scan.
DROP FUNCTION plexsphere.record_heartbeat;
CREATE FUNCTION plexsphere.record_heartbeat(
    p_node_id uuid, p_secret_hash bytea, p_allowed_seconds integer, p_interval_seconds integer, p_agent_version text,
    p_after_failure boolean, p_scan_seconds integer, OUT accepted_at timestamptz, OUT policy_version integer)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_blind bytea := uuid_send(gen_random_uuid());  -- so that the comparison's time says nothing of the stored hash
    v_scan_by timestamptz := now() + make_interval(secs => p_scan_seconds);
    v_domain_id uuid;
    v_state text;
    v_scans text;
BEGIN
    IF p_after_failure THEN
        UPDATE plexsphere.fleet_watch SET interrupted = true WHERE NOT interrupted;
    END IF;

    SELECT n.state, n.domain_id INTO v_state, v_domain_id
    FROM plexsphere.node_key k JOIN plexsphere.nodes n ON n.id = k.node_id
    WHERE k.node_id = p_node_id AND k.revoked_at IS NULL
      AND sha256(v_blind || k.secret_hash) = sha256(v_blind || p_secret_hash);
    IF NOT FOUND THEN
        PERFORM plexsphere.note_reappearance(p_node_id, p_secret_hash);
        RETURN;
    ELSIF p_allowed_seconds IS NULL THEN
        accepted_at := now();
        RETURN;
    END IF;

    IF v_state NOT IN ('healthy', 'overdue') THEN
        PERFORM FROM plexsphere.nodes WHERE id = p_node_id AND state <> 'retired' FOR NO KEY UPDATE;
        IF NOT FOUND THEN
            RETURN;
        END IF;
    END IF;
    INSERT INTO plexsphere.node_heartbeat AS earlier (node_id, last_seen_at, due_at, interval_seconds, agent_version)
    VALUES (p_node_id, now(), now() + make_interval(secs => p_allowed_seconds), p_interval_seconds, p_agent_version)
    ON CONFLICT (node_id) DO UPDATE
    SET last_seen_at = excluded.last_seen_at, due_at = excluded.due_at, interval_seconds = excluded.interval_seconds,
        agent_version = coalesce(excluded.agent_version, earlier.agent_version),
        watch = CASE earlier.watch WHEN 'silent' THEN 'returned'
                                   WHEN 'ended' THEN CASE v_state WHEN 'never_seen' THEN 'on' ELSE 'ended' END
                                   ELSE earlier.watch END,
        (scans, scan_due_at) = (
            SELECT CASE WHEN is_extended THEN 'extended'
                        WHEN earlier.watch = 'silent' AND earlier.scans = 'extended' AND earlier.scan_due_at < now()
                        THEN 'overdue' ELSE earlier.scans END,
                   CASE WHEN is_extended THEN v_scan_by ELSE earlier.scan_due_at END
            FROM (SELECT earlier.scans = 'due' AND earlier.scan_due_at < v_scan_by
                         AND plexsphere.has_lapsed(earlier.last_seen_at, earlier.due_at, now())) AS back (is_extended))
    RETURNING scans INTO v_scans;
    IF v_state NOT IN ('healthy', 'overdue') THEN
        UPDATE plexsphere.nodes SET state = CASE v_scans WHEN 'overdue' THEN 'overdue' ELSE 'healthy' END
        WHERE id = p_node_id;
    END IF;
    accepted_at := now();
    policy_version := plexsphere.policy_version(v_domain_id);
END
$$;

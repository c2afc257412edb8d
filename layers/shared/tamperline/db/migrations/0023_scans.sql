-- The record of each node's scans.

-- The head of a node's line of scans, with the days that no entry vouches for yet. Each scan rewrites it.
CREATE TABLE plexsphere.scan_line (
    node_id   uuid PRIMARY KEY REFERENCES plexsphere.nodes ON DELETE CASCADE,
    domain_id uuid NOT NULL,
    open_day  date,  -- the first of those days
    seal      bytea NOT NULL,
    line      bytea NOT NULL
) WITH (fillfactor = 25);  -- rows grow, and one transaction rewrites all of a page: they must still fit in it
CREATE INDEX scan_line_open_idx ON plexsphere.scan_line (domain_id, open_day) WHERE open_day IS NOT NULL;

-- The scans that arrived from one node on one day. All rows with one `evidence_id` are the evidence of one entry.
CREATE TABLE plexsphere.scan_day (
    evidence_id uuid NOT NULL,
    node_id     uuid NOT NULL,
    day         date NOT NULL,
    is_deleted  boolean NOT NULL,  -- then `scans` is only their SHA-256, without which the other rows would not verify
    scans       bytea NOT NULL
);
CREATE INDEX scan_day_node_idx ON plexsphere.scan_day (node_id, day) WHERE NOT is_deleted;
CREATE INDEX scan_day_evidence_idx ON plexsphere.scan_day (evidence_id);

CREATE FUNCTION plexsphere.delete_scans() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE plexsphere.scan_day SET is_deleted = true, scans = sha256(scans) WHERE node_id = OLD.node_id AND NOT is_deleted;
    RETURN NULL;
END
$$;
CREATE TRIGGER delete_scans AFTER DELETE ON plexsphere.scan_line FOR EACH ROW EXECUTE FUNCTION plexsphere.delete_scans();

-- Keeps the node, and its line for the caller alone, until the transaction ends. No row if the node is gone.
CREATE FUNCTION plexsphere.lock_scan_line(p_domain_id uuid, p_node_id uuid) RETURNS TABLE (seal bytea, line bytea)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
BEGIN
    IF EXISTS (SELECT FROM plexsphere.hold_node(p_domain_id, p_node_id)) THEN
        -- The lock of the node's reports, since it may go on to store one. It also serves while there is no row.
        PERFORM plexsphere.lock_reports(p_node_id);
        SELECT l.seal, l.line INTO seal, line FROM plexsphere.scan_line AS l WHERE node_id = p_node_id FOR NO KEY UPDATE;
        RETURN NEXT;
    END IF;
END
$$;

-- p_policy_version is NULL unless the line has advanced, by a scan of some files.
CREATE FUNCTION plexsphere.store_scan_line(
    p_node_id uuid, p_domain_id uuid, p_open_day date, p_seal bytea, p_line bytea,
    p_policy_version integer, p_allowed_seconds integer
) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
BEGIN
    INSERT INTO plexsphere.scan_line VALUES (p_node_id, p_domain_id, p_open_day, p_seal, p_line)
    ON CONFLICT (node_id) DO UPDATE SET domain_id = p_domain_id, open_day = p_open_day, seal = p_seal, line = p_line;
    IF p_policy_version IS NOT NULL THEN
        PERFORM plexsphere.note_coverage(p_node_id, p_policy_version);
        PERFORM plexsphere.note_scan(p_node_id, p_allowed_seconds);
    END IF;
END
$$;

CREATE FUNCTION plexsphere.inventories_up_to(p_node_id uuid, p_scanned_at timestamptz)
RETURNS TABLE (id uuid, digest text, resend_key bytea)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
    SELECT id, encode(digest, 'hex'), resend_key FROM plexsphere.inventory
    WHERE node_id = p_node_id AND scanned_at <= p_scanned_at ORDER BY scanned_at DESC, id DESC LIMIT 1000
$$;

-- An id follows from a Domain and a digest, so the caller gets only what it can already name.
CREATE FUNCTION plexsphere.read_documents(p_ids uuid[]) RETURNS TABLE (id uuid, body bytea)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
    SELECT id, body FROM plexsphere.document WHERE id = ANY(p_ids)
$$;

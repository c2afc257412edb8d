-- What hosts have, as a tree of documents, and the verdicts on it.

-- A file list, a manifest, a verdict, or a part of an inventory. Each Domain stores it once, under its digest.
CREATE TABLE plexsphere.document (
    id        uuid PRIMARY KEY,  -- from the Domain and the digest
    domain_id uuid NOT NULL REFERENCES plexsphere.domains,
    only_node uuid REFERENCES plexsphere.nodes ON DELETE CASCADE,  -- NULL for good, once a second node has had it
    files     integer NOT NULL DEFAULT 0,  -- what a list counts for in an inventory's limit; 0 if it is no list
    keys      bigint[],  -- of the paths, digests, packages and lists that it mentions
    body      bytea NOT NULL  -- compressed
);
CREATE INDEX document_node_idx ON plexsphere.document (only_node) WHERE only_node IS NOT NULL;
-- A key that many documents have costs a few bytes for each.
CREATE INDEX document_keys_idx ON plexsphere.document USING gin (keys) WITH (fastupdate = off) WHERE keys IS NOT NULL;

-- The evidence of one audit entry, up to `has_changes`.
CREATE TABLE plexsphere.inventory (
    id          uuid PRIMARY KEY,
    domain_id   uuid NOT NULL,
    node_id     uuid NOT NULL REFERENCES plexsphere.nodes ON DELETE CASCADE,
    reported_at timestamptz NOT NULL,
    scanned_at  timestamptz NOT NULL,  -- by the host's word, but no later than reported_at
    digest      bytea NOT NULL,  -- of its root document
    is_first    boolean NOT NULL,
    has_changes boolean NOT NULL,
    resend_key  bytea NOT NULL UNIQUE,  -- the same if the request is sent again
    verdict     bytea,  -- the digest of the latest
    due_at      timestamptz,  -- when to judge it next
    attempts    integer NOT NULL DEFAULT 0,  -- to judge it, since the last that came to an end
    waits_for   uuid[]  -- packages whose manifest would change its verdict
);
CREATE INDEX inventory_node_idx ON plexsphere.inventory (node_id, scanned_at, id);
CREATE INDEX inventory_due_idx ON plexsphere.inventory (domain_id, has_changes DESC, (verdict IS NOT NULL), due_at)
    WHERE due_at IS NOT NULL;
CREATE INDEX inventory_domain_idx ON plexsphere.inventory (domain_id, reported_at);
CREATE INDEX inventory_changes_idx ON plexsphere.inventory (domain_id, reported_at, id) WHERE has_changes;

ALTER TABLE plexsphere.nodes ADD has_inventory boolean NOT NULL DEFAULT false;
CREATE INDEX nodes_without_inventory_idx ON plexsphere.nodes (domain_id) WHERE NOT has_inventory AND state <> 'retired';

-- The evidence of one audit entry. An inventory gets another once more of its packages can be checked.
CREATE TABLE plexsphere.verdict (
    id           uuid PRIMARY KEY,
    inventory_id uuid NOT NULL REFERENCES plexsphere.inventory ON DELETE CASCADE,
    position     integer NOT NULL,  -- among those of its inventory, from 1
    judged_at    timestamptz NOT NULL,
    digest       bytea NOT NULL,  -- of its document
    batch_ids    uuid[] NOT NULL,  -- of the violations that it raised
    UNIQUE (inventory_id, position)
);

-- The parts of each node's latest inventory.
CREATE TABLE plexsphere.node_part (
    part_id uuid NOT NULL,
    node_id uuid NOT NULL REFERENCES plexsphere.nodes ON DELETE CASCADE,
    PRIMARY KEY (part_id, node_id)
);
CREATE INDEX node_part_node_idx ON plexsphere.node_part (node_id);

-- Some of the documents that have any of these keys, in no order; with p_current, only parts that a node has now.
-- The index works only through a bitmap.
CREATE FUNCTION plexsphere.documents_with(p_keys bigint[], p_most integer, p_current boolean DEFAULT false)
RETURNS SETOF uuid LANGUAGE sql STABLE SET enable_bitmapscan = on SET enable_seqscan = off AS $$
    SELECT id FROM plexsphere.document WHERE keys && p_keys
        AND (NOT p_current OR EXISTS (SELECT FROM plexsphere.node_part WHERE part_id = id OFFSET 0))
    LIMIT p_most
$$;

-- Answers each document's `files`, or NULL if it is not stored. No other node's deletion removes those that are.
CREATE FUNCTION plexsphere.share_documents(p_node_id uuid, p_ids uuid[]) RETURNS integer[]
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
DECLARE
    v_files  integer[];
    v_others uuid[];
BEGIN
    LOOP
        SELECT array_agg(files ORDER BY position), array_agg(wanted) FILTER (WHERE only_node <> p_node_id)
        INTO v_files, v_others FROM unnest(p_ids) WITH ORDINALITY AS sent (wanted, position)
        LEFT JOIN LATERAL (SELECT files, only_node FROM plexsphere.document WHERE id = wanted OFFSET 0) AS stored ON true;
        EXIT WHEN v_others IS NULL;
        UPDATE plexsphere.document SET only_node = NULL WHERE id = ANY(ARRAY(
            SELECT id FROM plexsphere.document WHERE id = ANY(v_others) AND only_node <> p_node_id ORDER BY id FOR UPDATE));
    END LOOP;
    RETURN v_files;
END
$$;

-- Keeps the node from being deleted until the transaction ends. No row if it is gone.
CREATE FUNCTION plexsphere.hold_node(p_domain_id uuid, p_node_id uuid) RETURNS TABLE (resource_id text, project_id text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY SELECT n.resource_id::text, n.project_id::text FROM plexsphere.nodes AS n
    WHERE id = p_node_id AND domain_id = p_domain_id FOR KEY SHARE;
END
$$;

-- Stores documents that a node has. False if the node is gone.
CREATE FUNCTION plexsphere.store_documents(
    p_domain_id uuid, p_node_id uuid, p_ids uuid[], p_is_own boolean[], p_files integer[], p_keys text[], p_bodies bytea[]
) RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM plexsphere.hold_node(p_domain_id, p_node_id)) THEN
        RETURN false;
    END IF;
    INSERT INTO plexsphere.document AS stored
    SELECT id, p_domain_id, CASE WHEN is_own THEN p_node_id END, files, nullif(keys, '{}')::bigint[], body
    FROM unnest(p_ids, p_is_own, p_files, p_keys, p_bodies) AS sent (id, is_own, files, keys, body) ORDER BY id
    ON CONFLICT (id) DO UPDATE SET only_node = NULL WHERE stored.only_node <> p_node_id;
    RETURN true;
END
$$;

-- An inventory's row, its node's parts and its audit entry. The row is read out of p_evidence, whose digest the entry holds.
--
-- `result` is 'recorded', 'replayed' or 'node_gone'; the rest is as from store_report.
CREATE FUNCTION plexsphere.store_inventory(
    p_evidence bytea, p_resend_key bytea, p_part_ids uuid[], p_canonical bytea, p_side_data jsonb,
    OUT result text, OUT prev_seq bigint, OUT prev_hash bytea, OUT first_entry bytea
) LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
DECLARE
    v_sent jsonb := convert_from(p_evidence, 'UTF8')::jsonb;
    v      plexsphere.inventory := jsonb_populate_record(NULL::plexsphere.inventory, v_sent - 'digest');
BEGIN
    IF NOT EXISTS (SELECT FROM plexsphere.hold_node(v.domain_id, v.node_id)) THEN
        result := 'node_gone';
        RETURN;
    END IF;
    PERFORM pg_advisory_xact_lock(hashtextextended('tamperline.inventories.' || v.node_id, 0));

    INSERT INTO plexsphere.inventory (
        id, domain_id, node_id, reported_at, scanned_at, digest, is_first, has_changes, resend_key, due_at)
    VALUES (v.id, v.domain_id, v.node_id, v.reported_at, v.scanned_at, decode(v_sent ->> 'digest', 'hex'), v.is_first,
            v.has_changes, p_resend_key, CASE WHEN v.is_first OR v.has_changes THEN now() END)
    ON CONFLICT (resend_key) DO NOTHING;
    IF NOT FOUND THEN
        result := 'replayed';
        SELECT seq - 1, entry.prev_hash, canonical_bytes INTO prev_seq, prev_hash, first_entry
        FROM plexsphere.audit_entry AS entry
        WHERE evidence_id = (SELECT id FROM plexsphere.inventory WHERE resend_key = p_resend_key);
        RETURN;
    END IF;

    UPDATE plexsphere.nodes SET has_inventory = true WHERE id = v.node_id AND NOT has_inventory;
    IF NOT EXISTS (SELECT FROM plexsphere.inventory WHERE node_id = v.node_id AND (scanned_at, id) > (v.scanned_at, v.id)) THEN
        DELETE FROM plexsphere.node_part WHERE node_id = v.node_id AND part_id <> ALL(p_part_ids);
        INSERT INTO plexsphere.node_part SELECT unnest(p_part_ids), v.node_id ON CONFLICT DO NOTHING;
    END IF;
    SELECT * INTO prev_seq, prev_hash FROM plexsphere.append_audit_entries(ARRAY[p_canonical], ARRAY[p_side_data]);
    result := 'recorded';
END
$$;

-- An inventory with its new documents, in one round trip and two commits, for the reasons given at record_report.
CREATE PROCEDURE plexsphere.record_inventory(
    p_domain_id uuid, p_node_id uuid, p_ids uuid[], p_is_own boolean[], p_files integer[], p_keys text[], p_bodies bytea[],
    p_evidence bytea, p_resend_key bytea, p_part_ids uuid[], p_canonical bytea, p_side_data jsonb,
    INOUT result text DEFAULT NULL, INOUT prev_seq bigint DEFAULT NULL, INOUT prev_hash bytea DEFAULT NULL,
    INOUT first_entry bytea DEFAULT NULL
) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_catalog.set_config('synchronous_commit', 'off', true);
    PERFORM plexsphere.store_documents(p_domain_id, p_node_id, p_ids, p_is_own, p_files, p_keys, p_bodies);
    SELECT * INTO result, prev_seq, prev_hash, first_entry
    FROM plexsphere.store_inventory(p_evidence, p_resend_key, p_part_ids, p_canonical, p_side_data);
    COMMIT;
    PERFORM plexsphere.wait_for_disk();
END
$$;

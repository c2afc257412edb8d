-- Coverage: nodes are counted as they change, so that no reader has to count a fleet.

ALTER TABLE plexsphere.nodes
    ADD scanned_policy integer NOT NULL DEFAULT -1,  -- the version that its last scan ran under; -1 without a record
    ADD counted_files integer,  -- in its latest inventory; NULL until the relay has counted them
    ADD signed_files integer;  -- those of them that equal a trusted manifest
-- fleet/node_store.py must spell the name's expression alike.
CREATE INDEX nodes_coverage_idx ON plexsphere.nodes (domain_id, state, scanned_policy, id);
CREATE INDEX nodes_coverage_name_idx
    ON plexsphere.nodes (domain_id, state, scanned_policy, (left(lower(coalesce(name, '')), 40) COLLATE "C"), id);
DROP INDEX plexsphere.nodes_without_inventory_idx;

-- When the relay is to count the files of a node that has an inventory.
CREATE TABLE plexsphere.node_recount (
    node_id uuid PRIMARY KEY REFERENCES plexsphere.nodes ON DELETE CASCADE,
    due_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX node_recount_due_idx ON plexsphere.node_recount (due_at);
INSERT INTO plexsphere.node_recount SELECT id FROM plexsphere.nodes WHERE has_inventory;

CREATE FUNCTION plexsphere.ask_for_recount() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    v_node_ids uuid[];
BEGIN
    IF TG_TABLE_NAME = 'inventory' THEN
        v_node_ids := ARRAY(SELECT node_id FROM added);
    ELSE
        v_node_ids := ARRAY(SELECT (SELECT node_id FROM plexsphere.inventory WHERE id = added.inventory_id) FROM added);
    END IF;
    INSERT INTO plexsphere.node_recount SELECT DISTINCT unnest(v_node_ids) ORDER BY 1
    ON CONFLICT (node_id) DO UPDATE SET due_at = excluded.due_at;
    RETURN NULL;
END
$$;
CREATE TRIGGER recount AFTER INSERT ON plexsphere.inventory
    REFERENCING NEW TABLE AS added EXECUTE FUNCTION plexsphere.ask_for_recount();
CREATE TRIGGER recount AFTER INSERT ON plexsphere.verdict
    REFERENCING NEW TABLE AS added EXECUTE FUNCTION plexsphere.ask_for_recount();

-- How many nodes are alike in the first five columns. That is the sum of all such rows; one alone may be negative.
CREATE TABLE plexsphere.node_count (
    domain_id      uuid NOT NULL,
    state          text NOT NULL,
    scanned_policy integer NOT NULL,
    has_inventory  boolean NOT NULL,
    is_counted     boolean NOT NULL,
    nodes          bigint NOT NULL,
    counted_files  bigint NOT NULL,
    signed_files   bigint NOT NULL
);
CREATE INDEX node_count_idx ON plexsphere.node_count (domain_id, state, scanned_policy);

-- What one node adds to the counts, or with a sign of -1 takes from them.
CREATE FUNCTION plexsphere.count_of_node(n plexsphere.nodes, p_sign integer) RETURNS plexsphere.node_count
LANGUAGE sql IMMUTABLE AS $$
    SELECT n.domain_id, n.state, n.scanned_policy, n.has_inventory, n.counted_files IS NOT NULL, p_sign::bigint,
           p_sign * coalesce(n.counted_files, 0)::bigint, p_sign * coalesce(n.signed_files, 0)::bigint
$$;

-- Replaces the rows that no other transaction holds with their sum and the change. So it never waits, and rows that
-- are alike are no more than the transactions that wrote them at once.
CREATE FUNCTION plexsphere.count_nodes() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off
SET enable_bitmapscan = off SET jit = off AS $$
DECLARE
    v_changes plexsphere.node_count[];
BEGIN
    IF TG_OP <> 'DELETE' THEN
        v_changes := ARRAY(SELECT plexsphere.count_of_node(n, 1) FROM new_nodes AS n);
    END IF;
    IF TG_OP <> 'INSERT' THEN
        v_changes := v_changes || ARRAY(SELECT plexsphere.count_of_node(n, -1) FROM old_nodes AS n);
    END IF;
    IF cardinality(v_changes) = 0 THEN
        RETURN NULL;
    END IF;
    WITH free AS (
        DELETE FROM plexsphere.node_count WHERE ctid = ANY(ARRAY(
            SELECT alike.ctid FROM (SELECT DISTINCT domain_id, state, scanned_policy FROM unnest(v_changes)) AS changed,
            LATERAL (
                SELECT ctid FROM plexsphere.node_count
                WHERE (domain_id, state, scanned_policy) = (changed.domain_id, changed.state, changed.scanned_policy)
                FOR UPDATE SKIP LOCKED) AS alike))
        RETURNING *
    )
    INSERT INTO plexsphere.node_count
    SELECT domain_id, state, scanned_policy, has_inventory, is_counted, sum(nodes), sum(counted_files), sum(signed_files)
    FROM (SELECT * FROM free UNION ALL SELECT * FROM unnest(v_changes)) AS parts
    GROUP BY 1, 2, 3, 4, 5 HAVING (sum(nodes), sum(counted_files), sum(signed_files)) <> (0, 0, 0);
    RETURN NULL;
END
$$;
CREATE TRIGGER count_added AFTER INSERT ON plexsphere.nodes
    REFERENCING NEW TABLE AS new_nodes EXECUTE FUNCTION plexsphere.count_nodes();
CREATE TRIGGER count_changed AFTER UPDATE ON plexsphere.nodes
    REFERENCING OLD TABLE AS old_nodes NEW TABLE AS new_nodes EXECUTE FUNCTION plexsphere.count_nodes();
CREATE TRIGGER count_deleted AFTER DELETE ON plexsphere.nodes
    REFERENCING OLD TABLE AS old_nodes EXECUTE FUNCTION plexsphere.count_nodes();

INSERT INTO plexsphere.node_count
SELECT domain_id, state, scanned_policy, has_inventory, false, count(*), 0, 0 FROM plexsphere.nodes GROUP BY 1, 2, 3, 4;

-- It may lock the node's row, so call it before anything that locks its heartbeat or the chain.
CREATE FUNCTION plexsphere.note_coverage(p_node_id uuid, p_policy_version integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE plexsphere.nodes SET scanned_policy = p_policy_version WHERE id = p_node_id AND scanned_policy <> p_policy_version;
END
$$;

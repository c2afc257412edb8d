-- A Domain's policy and its history are in S3. The database has only the version's number, and nothing trusts that.

CREATE TABLE plexsphere.policy_hint (
    domain_id uuid PRIMARY KEY REFERENCES plexsphere.domains,
    version   integer NOT NULL
);

CREATE FUNCTION plexsphere.policy_version(p_domain_id uuid) RETURNS integer
LANGUAGE sql STABLE AS $$
    SELECT nullif(version, 0) FROM plexsphere.policy_hint WHERE domain_id = p_domain_id
$$;

-- Called by whoever has just read or written the policy, so a crash, a restore or an edit misleads only until then.
CREATE FUNCTION plexsphere.note_policy_version(p_domain_id uuid, p_version integer) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    INSERT INTO plexsphere.policy_hint
    SELECT p_domain_id, p_version WHERE coalesce(plexsphere.policy_version(p_domain_id), 0) <> p_version
    ON CONFLICT (domain_id) DO UPDATE SET version = excluded.version
$$;

-- A node's name, and the last entry that recorded it.
CREATE FUNCTION plexsphere.recorded_name(p_domain_id uuid, p_node_id uuid) RETURNS TABLE (name text, entry bytea)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT name, (
        SELECT canonical_bytes FROM (
            SELECT seq, canonical_bytes FROM plexsphere.audit_entry
            WHERE object_id = p_node_id::text AND chain_id = p_domain_id AND outcome = 'granted'
              AND relation IN ('node.enrol', 'node.update', 'audit.record') OFFSET 0
        ) AS naming ORDER BY seq DESC LIMIT 1)
    FROM plexsphere.nodes WHERE id = p_node_id AND domain_id = p_domain_id
$$;

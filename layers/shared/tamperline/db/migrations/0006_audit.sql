-- Reading the chains, mirroring them, and erasing people from them.

CREATE INDEX audit_entry_subject_idx ON plexsphere.audit_entry (chain_id, subject_pseudonym, seq);
CREATE INDEX audit_entry_relation_idx ON plexsphere.audit_entry (chain_id, relation, seq);
CREATE INDEX audit_entry_object_type_idx ON plexsphere.audit_entry (chain_id, object_type, seq);
CREATE INDEX audit_entry_object_id_idx ON plexsphere.audit_entry (chain_id, object_id, seq);
CREATE INDEX audit_entry_reason_idx ON plexsphere.audit_entry (chain_id, reason, seq);
CREATE INDEX audit_entry_correlation_id_idx ON plexsphere.audit_entry (chain_id, correlation_id, seq);
CREATE INDEX audit_entry_occurred_at_idx ON plexsphere.audit_entry (chain_id, occurred_at) INCLUDE (seq);

-- Which S3 object holds a copy of which entries. Kept apart, so that no role ever needs to update an entry.
CREATE TABLE plexsphere.audit_archive (
    chain_id     uuid NOT NULL,
    first_seq    bigint NOT NULL,
    last_seq     bigint NOT NULL,
    archive_etag text NOT NULL,
    archived_at  timestamptz NOT NULL,
    PRIMARY KEY (chain_id, last_seq)
);

CREATE INDEX node_integrity_violation_acknowledged_by_idx
    ON plexsphere.node_integrity_violation (acknowledged_by_subject, domain_id) WHERE acknowledged_by_subject IS NOT NULL;

-- Retire a person's pseudonym on one chain, and return its generation. If they have not been back since their last
-- erasure, that is the generation which was retired then. No person can write to the chain until the caller commits.
CREATE FUNCTION plexsphere.retire_pseudonym(p_chain_id uuid, p_lineage bytea) RETURNS integer
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_next integer;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended('tamperline.erasure.' || p_chain_id, 0));
    INSERT INTO plexsphere.audit_erasure AS earlier (chain_id, lineage, generation) VALUES (p_chain_id, p_lineage, 1)
    ON CONFLICT (chain_id, lineage) DO UPDATE SET generation = earlier.generation + earlier.in_use::integer, in_use = false
    RETURNING generation INTO v_next;
    RETURN v_next - 1;
END
$$;

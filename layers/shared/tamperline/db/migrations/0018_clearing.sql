-- Two parts of the rule of approvals get names, so that the preview of an approval can use them too.

-- A digest as `approval_artifact.value` has it.
CREATE FUNCTION plexsphere.approval_value(p_checksum bytea, p_fingerprint text) RETURNS text
LANGUAGE sql IMMUTABLE AS $$ SELECT rtrim(coalesce(encode(p_checksum, 'base64'), p_fingerprint), '=') $$;

-- A digest that is approved without a path does not count at a path that an approval in force names.
CREATE FUNCTION plexsphere.counts_at_path(v plexsphere.node_integrity_violation, p_has_path boolean) RETURNS boolean
LANGUAGE sql STABLE AS $$ SELECT p_has_path OR NOT plexsphere.is_path_approved(v.domain_id, v.artifact_id) $$;

-- The approvals, withdrawn or not, that list this report's digest for its path, and had not expired by that time.
-- `OFFSET 0` fixes the plan, since these tables fill faster than their statistics are renewed.
CREATE OR REPLACE FUNCTION plexsphere.approvals_listing(v plexsphere.node_integrity_violation, p_at timestamptz)
RETURNS TABLE (id uuid, created_at timestamptz, withdrawn_at timestamptz, has_path boolean)
LANGUAGE sql STABLE AS $$
    SELECT approval.id, approval.created_at, approval.withdrawn_at, listed.artifact_id IS NOT NULL FROM (
        SELECT approval_id, artifact_id FROM plexsphere.approval_artifact
        WHERE value = plexsphere.approval_value(v.observed_checksum, v.observed_fingerprint) COLLATE "C"
          AND domain_id = v.domain_id AND left(coalesce(artifact_id, ''), 256) = ANY(ARRAY['', left(v.artifact_id, 256)])
        OFFSET 0
    ) AS listed, LATERAL (SELECT * FROM plexsphere.approval WHERE id = listed.approval_id OFFSET 0) AS approval
    WHERE approval.domain_id = v.domain_id AND coalesce(listed.artifact_id, v.artifact_id) = v.artifact_id
      AND p_at < coalesce(approval.expires_at, 'infinity')
$$;

-- `is_in_force` can change while a finding waits to be resolved.
CREATE OR REPLACE FUNCTION plexsphere.approvals_excusing(
    v plexsphere.node_integrity_violation, p_last_seen timestamptz, p_left_at timestamptz)
RETURNS TABLE (id uuid, is_in_force boolean)
LANGUAGE sql STABLE AS $$
    SELECT id, withdrawn_at IS NULL AND plexsphere.counts_at_path(v, has_path)
    FROM plexsphere.approvals_listing(v, p_last_seen)
    WHERE plexsphere.is_excusable(v, p_left_at, created_at, has_path)
$$;

-- Take the mark 'approved' off these findings. It can only make a finding open, so the notify function may call it.
CREATE FUNCTION plexsphere.unmark_findings(p_domain_id uuid, p_ids uuid[]) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT plexsphere.lock_findings(p_domain_id);
    SELECT plexsphere.update_findings(p_ids, false);
$$;

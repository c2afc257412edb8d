-- Audit chains. docs/chain-format.md defines the bytes and the hashes.

-- Facts that an installation must keep for life, such as which pepper its pseudonyms were made with.
CREATE TABLE plexsphere.installation (
    name  text PRIMARY KEY,
    value text NOT NULL
);

-- A chain's head. Its row lock puts the chain's writers in order.
CREATE TABLE plexsphere.audit_chain (
    chain_id  uuid PRIMARY KEY,
    length    bigint NOT NULL DEFAULT 0,
    head_hash bytea NOT NULL DEFAULT decode(repeat('00', 32), 'hex'),
    -- Entries are stamped before they queue for the lock, so time runs almost, not quite, with seq. No entry is
    -- more than max_lag older than one before it, which lets a range of time be turned into a range of seq.
    latest_at timestamptz,
    max_lag   interval NOT NULL DEFAULT '0'
) WITH (fillfactor = 20);

-- The columns between seq and canonical_bytes repeat members of those bytes, for filtering.
CREATE TABLE plexsphere.audit_entry (
    chain_id          uuid NOT NULL,
    seq               bigint NOT NULL,
    occurred_at       timestamptz NOT NULL,
    subject_pseudonym bytea NOT NULL,
    relation          text COLLATE "C" NOT NULL,
    object_type       text COLLATE "C" NOT NULL,
    object_id         text COLLATE "C" NOT NULL,
    outcome           text COLLATE "C" NOT NULL,
    reason            text COLLATE "C" NOT NULL,
    correlation_id    text COLLATE "C" NOT NULL,
    evidence_id       uuid,
    canonical_bytes   bytea NOT NULL,
    prev_hash         bytea NOT NULL,
    entry_hash        bytea NOT NULL,
    PRIMARY KEY (chain_id, seq)
);

-- All that is personal about an entry. The entry holds a salted digest of this row; erasure deletes the row.
CREATE TABLE plexsphere.audit_subject_pii (
    chain_id    uuid NOT NULL,
    seq         bigint NOT NULL,
    salt        bytea NOT NULL CHECK (length(salt) = 16),
    identity_id uuid,
    ip          text CHECK (ip <> ''),
    user_agent  text CHECK (user_agent <> ''),
    PRIMARY KEY (chain_id, seq)
);
CREATE INDEX audit_subject_pii_identity_idx ON plexsphere.audit_subject_pii (chain_id, identity_id)
    WHERE identity_id IS NOT NULL;

-- How often a person was erased from a chain. Each erasure retires a pseudonym, so that someone who returns is not
-- linked to their old entries. Without the pepper, lineage leads neither to the person nor to a pseudonym.
CREATE TABLE plexsphere.audit_erasure (
    chain_id   uuid NOT NULL,
    lineage    bytea NOT NULL,
    generation integer NOT NULL CHECK (generation > 0),
    in_use     boolean NOT NULL DEFAULT false,
    PRIMARY KEY (chain_id, lineage)
);

-- The generation of a person's pseudonym. No erasure on that chain can run until the caller's transaction ends.
CREATE FUNCTION plexsphere.pseudonym_generation(p_chain_id uuid, p_lineage bytea) RETURNS integer
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(hashtextextended('tamperline.erasure.' || p_chain_id, 0));
    UPDATE plexsphere.audit_erasure SET in_use = true
    WHERE chain_id = p_chain_id AND lineage = p_lineage AND NOT in_use;
    RETURN coalesce(
        (SELECT generation FROM plexsphere.audit_erasure WHERE chain_id = p_chain_id AND lineage = p_lineage), 0);
END
$$;

-- Fails at once, where an append would wait for its time-out, if the chain is being held.
CREATE FUNCTION plexsphere.probe_audit_chain(p_chain_id uuid) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '50ms' AS $$
BEGIN
    PERFORM FROM plexsphere.audit_chain WHERE chain_id = p_chain_id FOR NO KEY UPDATE;
END
$$;

-- The only way onto a chain. Call it last: the head stays locked until the transaction ends.
CREATE FUNCTION plexsphere.append_audit_entry(p_canonical bytea, p_side_data jsonb) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_entry    jsonb := convert_from(p_canonical, 'UTF8')::jsonb;
    v_chain_id uuid := v_entry ->> 'chain';
    v_at       timestamptz := v_entry ->> 'occurred_at';
    v_digest   bytea := sha256(p_canonical);
    v_seq      bigint;
    v_prev     bytea;
    v_hash     bytea;
BEGIN
    SELECT length + 1, head_hash INTO v_seq, v_prev
    FROM plexsphere.audit_chain WHERE chain_id = v_chain_id FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE foreign_key_violation USING MESSAGE = 'the audit chain has no head';
    END IF;
    v_hash := sha256(v_prev || v_digest);

    UPDATE plexsphere.audit_chain
    SET length = v_seq, head_hash = v_hash,
        latest_at = greatest(latest_at, v_at), max_lag = greatest(max_lag, latest_at - v_at)
    WHERE chain_id = v_chain_id;

    INSERT INTO plexsphere.audit_entry (
        chain_id, seq, occurred_at, subject_pseudonym, relation, object_type, object_id, outcome, reason,
        correlation_id, evidence_id, canonical_bytes, prev_hash, entry_hash)
    VALUES (
        v_chain_id, v_seq, v_at, decode(v_entry ->> 'subject', 'hex'), v_entry ->> 'relation',
        v_entry ->> 'object_type', v_entry ->> 'object_id', v_entry ->> 'outcome', v_entry ->> 'reason',
        v_entry ->> 'correlation_id', (v_entry ->> 'evidence_id')::uuid, p_canonical, v_prev, v_hash);

    IF p_side_data IS NOT NULL THEN
        INSERT INTO plexsphere.audit_subject_pii (chain_id, seq, salt, identity_id, ip, user_agent)
        VALUES (
            v_chain_id, v_seq, decode(p_side_data ->> 'salt', 'hex'), (p_side_data ->> 'identity_id')::uuid,
            p_side_data ->> 'ip', p_side_data ->> 'user_agent');
    END IF;
    RETURN v_seq;
END
$$;

-- Domains, their nodes, the nodes' keys, and who may do what.

CREATE TABLE plexsphere.domains (
    id         uuid PRIMARY KEY,
    slug       text COLLATE "C" NOT NULL UNIQUE CHECK (slug ~ '^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$'),
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE plexsphere.nodes (
    id          uuid PRIMARY KEY,
    domain_id   uuid NOT NULL REFERENCES plexsphere.domains (id),
    project_id  uuid NOT NULL,
    resource_id uuid NOT NULL,
    name        text,
    created_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX nodes_domain_id_idx ON plexsphere.nodes (domain_id, id);

-- Revoked keys stay, so that the use of one can be told from a guess and put on the chain.
CREATE TABLE plexsphere.node_key (
    node_id     uuid NOT NULL REFERENCES plexsphere.nodes (id) ON DELETE CASCADE,
    secret_hash bytea NOT NULL CHECK (length(secret_hash) = 32),
    created_at  timestamptz NOT NULL DEFAULT now(),
    revoked_at  timestamptz,
    PRIMARY KEY (node_id, secret_hash)
);
CREATE UNIQUE INDEX node_key_one_live_idx ON plexsphere.node_key (node_id) WHERE revoked_at IS NULL;

-- A function for the sake of its kept plan: behind RDS Proxy we prepare no statements, and this one runs on every report.
CREATE FUNCTION plexsphere.keys_of_node(p_node_id uuid)
RETURNS TABLE (secret_hash bytea, revoked boolean, node_id text, resource_id text, project_id text, domain_id text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY
    SELECT k.secret_hash, k.revoked_at IS NOT NULL,
           n.id::text, n.resource_id::text, n.project_id::text, n.domain_id::text
    FROM plexsphere.node_key k JOIN plexsphere.nodes n ON n.id = k.node_id
    WHERE k.node_id = p_node_id;
END
$$;

CREATE TABLE plexsphere.access_grant (
    object   text COLLATE "C" NOT NULL,
    relation text COLLATE "C" NOT NULL,
    subject  text COLLATE "C" NOT NULL,
    PRIMARY KEY (object, relation, subject)
);
CREATE INDEX access_grant_subject_idx ON plexsphere.access_grant (subject, object);

-- Grants that were given or taken, and so are on a chain, but that the authorizer may not have heard of yet.
CREATE TABLE plexsphere.access_grant_pending (
    object   text COLLATE "C" NOT NULL,
    relation text COLLATE "C" NOT NULL,
    subject  text COLLATE "C" NOT NULL,
    PRIMARY KEY (object, relation, subject)
);

-- One row: the authorizer to which all grants were last copied.
CREATE TABLE plexsphere.access_authorizer (name text NOT NULL);
INSERT INTO plexsphere.access_authorizer VALUES ('built-in');

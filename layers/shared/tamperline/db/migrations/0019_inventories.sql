-- What hosts have, as a tree of documents, and the verdicts on it.

-- A file list, a manifest, a verdict, or a part of an inventory. Each Domain stores it once, under its digest.
CREATE TABLE plexsphere.document (
    id        uuid PRIMARY KEY,  -- from the Domain and the digest
    domain_id uuid NOT NULL REFERENCES plexsphere.domains,
    body      bytea NOT NULL  -- compressed
);

-- Which documents mention a path, a digest, a package or another document. It only leads to them: their bodies decide.
CREATE TABLE plexsphere.document_key (
    key         bigint NOT NULL,
    document_id uuid NOT NULL,
    PRIMARY KEY (key, document_id)
);

-- The evidence of one audit entry.
CREATE TABLE plexsphere.inventory (
    id          uuid PRIMARY KEY,
    domain_id   uuid NOT NULL,
    node_id     uuid NOT NULL REFERENCES plexsphere.nodes ON DELETE CASCADE,
    reported_at timestamptz NOT NULL,
    digest      bytea NOT NULL,  -- of its root document
    is_first    boolean NOT NULL,
    has_changes boolean NOT NULL,
    verdict     bytea,  -- the digest of the latest
    due_at      timestamptz,  -- when to judge it next
    waits_for   uuid[]  -- packages whose manifest would change its verdict
);
CREATE INDEX inventory_node_idx ON plexsphere.inventory (node_id, id);
CREATE INDEX inventory_due_idx ON plexsphere.inventory (is_first, due_at) WHERE due_at IS NOT NULL;

-- The evidence of one audit entry. An inventory gets another once more of its packages can be checked.
CREATE TABLE plexsphere.verdict (
    id           uuid PRIMARY KEY,
    inventory_id uuid NOT NULL REFERENCES plexsphere.inventory ON DELETE CASCADE,
    judged_at    timestamptz NOT NULL,
    digest       bytea NOT NULL,  -- of its document
    batch_ids    uuid[] NOT NULL  -- of the violations that it raised
);
CREATE INDEX verdict_inventory_idx ON plexsphere.verdict (inventory_id, id);

-- The parts of each node's latest inventory.
CREATE TABLE plexsphere.node_part (
    part_id uuid NOT NULL,
    node_id uuid NOT NULL REFERENCES plexsphere.nodes ON DELETE CASCADE,
    PRIMARY KEY (part_id, node_id)
);
CREATE INDEX node_part_node_idx ON plexsphere.node_part (node_id);

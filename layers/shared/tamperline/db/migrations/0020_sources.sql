-- The repositories that a Domain trusts, the packages that it has asked of them, and what those hold.

-- Up to `seal`, the evidence of one audit entry. The rest says how it is doing, and nothing trusts that.
CREATE TABLE plexsphere.source (
    id            uuid PRIMARY KEY,
    domain_id     uuid NOT NULL REFERENCES plexsphere.domains,
    type          text NOT NULL CHECK (type IN ('apt', 'rpm')),
    url           text NOT NULL,
    suite         text NOT NULL,
    components    text[] NOT NULL,
    keys_digest   bytea NOT NULL,
    created_at    timestamptz NOT NULL,
    keys          bytea NOT NULL,  -- OpenPGP certificates, one after the other
    seal          bytea,  -- taken away when it is removed
    removed_at    timestamptz,
    due_at        timestamptz NOT NULL DEFAULT now(),  -- when to check it next
    checked_at    timestamptz,
    index_id      uuid,  -- stands for the content of its last good index
    index_date    timestamptz,
    error         text,
    failing_since timestamptz
);
CREATE INDEX source_domain_idx ON plexsphere.source (domain_id, id);

-- Each package that a verdict has needed.
CREATE TABLE plexsphere.wanted_package (
    id            uuid PRIMARY KEY,  -- from the Domain and the package
    domain_id     uuid NOT NULL REFERENCES plexsphere.domains,
    manager       text NOT NULL,
    name          text NOT NULL,
    architecture  text NOT NULL,
    version       text NOT NULL,
    is_urgent     boolean NOT NULL,  -- an upgrade waits for it, and not only a first scan
    due_at        timestamptz DEFAULT now(),  -- when to look for it next
    leased_until  timestamptz,  -- it is being looked for
    missed_at     timestamptz,  -- when every source was last known to lack it
    absent_from   uuid[] NOT NULL DEFAULT '{}',  -- the indexes that need not be read for it again
    reason        text NOT NULL DEFAULT '',  -- why the last attempt failed
    failing_since timestamptz,
    failed_source uuid  -- whose index lists it, and which did not deliver it
);
CREATE INDEX wanted_package_domain_idx ON plexsphere.wanted_package (domain_id, manager);
CREATE INDEX wanted_package_failed_idx ON plexsphere.wanted_package (failed_source) WHERE failed_source IS NOT NULL;
CREATE INDEX wanted_package_due_idx ON plexsphere.wanted_package (due_at) WHERE due_at IS NOT NULL;

-- The evidence of one audit entry: that a source, or an approval, vouches for a manifest.
CREATE TABLE plexsphere.manifest (
    id          uuid PRIMARY KEY,
    domain_id   uuid NOT NULL REFERENCES plexsphere.domains,
    package_id  uuid NOT NULL,
    digest      bytea NOT NULL,  -- of its document
    archive     bytea NOT NULL,  -- of the package's file
    source_id   uuid REFERENCES plexsphere.source,
    approval_id uuid REFERENCES plexsphere.approval,
    created_at  timestamptz NOT NULL,
    seal        bytea NOT NULL,
    CHECK ((source_id IS NULL) <> (approval_id IS NULL))
);
CREATE INDEX manifest_package_idx ON plexsphere.manifest (package_id);
CREATE INDEX manifest_domain_idx ON plexsphere.manifest (domain_id, created_at);
CREATE INDEX manifest_approval_idx ON plexsphere.manifest (approval_id) WHERE approval_id IS NOT NULL;
CREATE INDEX manifest_source_idx ON plexsphere.manifest (source_id) WHERE source_id IS NOT NULL;

CREATE INDEX inventory_waiting_idx ON plexsphere.inventory (domain_id) WHERE waits_for IS NOT NULL;

-- Findings and their groups (docs/reference/triage.md). Both are derived from the violations and their history, so
-- verification recomputes them, and `rebuild_findings` makes them again. They name no person, and go with their node.
--
-- Locks: a report shares its Domain's `lock_findings`, and holds its node's `lock_reports`.
-- All other writers hold the Domain's alone.

DROP INDEX plexsphere.node_integrity_violation_finding_idx;
DROP TABLE plexsphere.approval_match;

-- The finding that this report repeats. NULL for a finding's first report, whose id is the finding's.
ALTER TABLE plexsphere.node_integrity_violation ADD COLUMN repeat_of uuid;
CREATE INDEX node_integrity_violation_repeat_idx ON plexsphere.node_integrity_violation (repeat_of)
    WHERE repeat_of IS NOT NULL;
-- Only in evidence format 3. Two salted digests vouch for the erasable details; violations/edits.py makes `edit`.
ALTER TABLE plexsphere.node_integrity_violation
    ADD COLUMN who_digest bytea, ADD COLUMN lines_digest bytea, ADD COLUMN edit bytea;

-- One stay of one host at one value of one artifact.
CREATE TABLE plexsphere.finding (
    id              uuid PRIMARY KEY,
    domain_id       uuid NOT NULL,
    node_id         uuid NOT NULL,
    group_id        bytea NOT NULL,
    line            bytea NOT NULL,      -- stands for the host and the artifact
    position        integer NOT NULL,    -- in that line, from 1
    value           bigint,              -- a hash, as `read_report` has it
    left_values     bigint[] NOT NULL,   -- what the host had just before, by its last report and by this one's word
    left_at         timestamptz,         -- set if it has gone back: when the host last left this value
    recurred        boolean NOT NULL,    -- the host has been in this group before, or has reported this file
    gains_privilege boolean NOT NULL,
    was_digest      text,                -- as its first report expected; a checksum in hex, or a fingerprint
    was_attributes  text,
    is_current      boolean NOT NULL,    -- the last of its line
    -- What its reports add up to. 'approved' is open, but excused, and waits to be resolved.
    status          text NOT NULL,
    is_reopened     boolean NOT NULL,
    violation_id    uuid NOT NULL,       -- the report that stands for it
    reports         integer NOT NULL,
    first_seen      timestamptz NOT NULL,
    last_seen       timestamptz NOT NULL,
    was_in_group    boolean NOT NULL,    -- so its host is counted there already
    edited_digest   text COLLATE "C",    -- its checksum in unpadded base64, if its group goes by an edit
    UNIQUE (line, position)
) WITH (fillfactor = 90);
CREATE INDEX finding_domain_idx ON plexsphere.finding (domain_id, status, last_seen, id);
CREATE INDEX finding_node_idx ON plexsphere.finding (node_id, status, last_seen);
CREATE INDEX finding_group_idx ON plexsphere.finding (group_id, status, last_seen);
CREATE INDEX finding_digest_idx ON plexsphere.finding (edited_digest, domain_id) WHERE edited_digest IS NOT NULL;

-- All findings that say the same of one artifact, in one Domain: the same edit if they have one, or else the same value.
CREATE TABLE plexsphere.finding_group (
    id                   bytea PRIMARY KEY,
    domain_id            uuid NOT NULL,
    kind                 text NOT NULL,
    artifact_id          text NOT NULL,
    change               text NOT NULL,
    observed_checksum    bytea,               -- if all have the same
    observed_fingerprint text,
    observed_attributes  text,
    has_edit             boolean NOT NULL,
    last_seen            timestamptz NOT NULL,
    -- The sums of `counts_of`
    findings             integer NOT NULL,
    hosts                integer NOT NULL,
    current_hosts        integer NOT NULL,
    open                 integer NOT NULL,
    approved             integer NOT NULL,
    acknowledged         integer NOT NULL,
    privileged           integer NOT NULL,
    open_privileged      integer NOT NULL,
    open_recurred        integer NOT NULL,
    open_gone_back       integer NOT NULL,
    -- Only these two are indexed. They seldom change, so a fleet's reports update no index here.
    status               text GENERATED ALWAYS AS (CASE WHEN open + approved > 0 THEN 'open'
                             WHEN acknowledged > 0 THEN 'acknowledged' ELSE 'resolved' END) STORED,
    last_day             date GENERATED ALWAYS AS ((last_seen AT TIME ZONE 'UTC')::date) STORED
) WITH (fillfactor = 60);
CREATE INDEX finding_group_status_idx ON plexsphere.finding_group (domain_id, status, last_day);
-- violations/filters.py must spell these two expressions alike.
CREATE INDEX finding_group_artifact_idx
    ON plexsphere.finding_group ((left(artifact_id, 256) COLLATE "C"), domain_id, last_day);
CREATE INDEX finding_group_digest_idx ON plexsphere.finding_group (
    (left(rtrim(coalesce(encode(observed_checksum, 'base64'), substr(observed_fingerprint, 8)), '='), 43) COLLATE "C"),
    domain_id);

-- Approvals that have yet to be held against the findings that were open when they were made.
CREATE TABLE plexsphere.approval_queue (
    approval_id uuid PRIMARY KEY,
    domain_id   uuid NOT NULL,
    after_group bytea NOT NULL DEFAULT ''
);

CREATE INDEX approval_artifact_any_path_idx ON plexsphere.approval_artifact (approval_id) WHERE artifact_id IS NULL;

-- The rules. Each is one SQL expression without settings of its own, which the planner puts in the place of its call.

-- A new setuid or setgid bit, such a file's new owner or group, or new capabilities. What is not known counts as new.
CREATE FUNCTION plexsphere.gains_privilege(p_before jsonb, p_after jsonb) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    SELECT (p_after ->> 'mode' >= '4' COLLATE "C"
                AND (p_before ->> 'mode' >= '4' COLLATE "C"
                     AND (NOT p_after ? 'owner' OR p_before -> 'owner' = p_after -> 'owner')) IS NOT TRUE
            OR left(p_after ->> 'mode', 1) IN ('2', '3', '6', '7')
                AND (left(p_before ->> 'mode', 1) IN ('2', '3', '6', '7')
                     AND (NOT p_after ? 'group' OR p_before -> 'group' = p_after -> 'group')) IS NOT TRUE
            OR p_after ->> 'capabilities' <> '' AND p_after -> 'capabilities' IS DISTINCT FROM p_before -> 'capabilities'
           ) IS TRUE
$$;

-- What a report means by itself.
--
-- `group_id`: fingerprints are the same with and without padding. A plain change of content has no first part. Any other
-- has all that may be absent in there, where no artifact's name can pass for it. An edit takes the checksum's place.
-- `value` is what the host has now, and `earlier_value` what it says that it had: a digest, a link's target or, if only
-- attributes have changed, those. Being absent or unreadable is no value, or every removal would be going back.
CREATE FUNCTION plexsphere.read_report(v plexsphere.node_integrity_violation)
RETURNS TABLE (group_id bytea, line bytea, value bigint, earlier_value bigint, gains_privilege boolean, was_digest text,
               edited_digest text)
LANGUAGE sql STABLE AS $$
    SELECT sha256(convert_to(concat_ws(
               ' ', CASE WHEN v.change <> 'modified' OR v.observed_attributes IS NOT NULL THEN jsonb_build_array(
                   coalesce(v.change, 'modified'), v.observed_attributes, content, rtrim(v.observed_fingerprint, '=')) END,
               v.domain_id, v.kind, content, rtrim(v.observed_fingerprint, '='), v.artifact_id
           ), 'UTF8')),
           uuid_send(v.node_id) || substr(sha256(convert_to(v.kind || ' ' || v.artifact_id, 'UTF8')), 1, 16),
           hashtextextended(CASE v.change WHEN 'attributes' THEN v.observed_attributes ELSE coalesce(
               encode(v.observed_checksum, 'hex'), rtrim(v.observed_fingerprint, '='),
               v.observed_attributes::jsonb ->> 'link_target') END, 0),
           hashtextextended(CASE v.change WHEN 'attributes' THEN v.expected_attributes ELSE coalesce(
               encode(v.expected_checksum, 'hex'), rtrim(v.expected_fingerprint, '='),
               v.expected_attributes::jsonb ->> 'link_target') END, 0),
           (strpos(v.observed_attributes, '"mode"') > 0 OR strpos(v.observed_attributes, '"capabilities"') > 0) IS TRUE
               AND plexsphere.gains_privilege(v.expected_attributes::jsonb, v.observed_attributes::jsonb),
           coalesce(encode(v.expected_checksum, 'hex'), v.expected_fingerprint),
           CASE WHEN v.edit IS NOT NULL THEN rtrim(encode(v.observed_checksum, 'base64'), '=') END
    FROM (SELECT coalesce('edit:' || encode(v.edit, 'hex'), encode(v.observed_checksum, 'hex'))) AS said (content)
$$;

-- Whether a report says that its host had a digest in between, which the finding before does not know of.
CREATE FUNCTION plexsphere.names_another(p_value bigint, p_earlier_value bigint, p_was_digest text, p_known_digest text)
RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT p_was_digest IS NOT NULL AND p_earlier_value IS DISTINCT FROM p_value AND p_was_digest IS DISTINCT FROM p_known_digest
$$;

-- What the findings before this position mean for it. The bound keeps a file that always changes from slowing reports.
CREATE FUNCTION plexsphere.read_past(
    p_line bytea, p_position integer, p_group_id bytea, p_value bigint, p_left_values bigint[], p_was_digest text,
    p_edited_digest text, p_at timestamptz)
RETURNS TABLE (recurred boolean, was_in_group boolean, left_at timestamptz)
LANGUAGE sql STABLE AS $$
    -- A file that is back has recurred, whichever edit has led to it.
    SELECT bool_or(group_id = p_group_id OR value = p_value AND coalesce(edited_digest, p_edited_digest) IS NOT NULL) IS TRUE,
           bool_or(group_id = p_group_id) IS TRUE, max(CASE
        -- The host had this value last, and yet says that it comes from another. So it was away, until now.
        WHEN position = p_position - 1 AND value = p_value AND p_left_values <> '{}' AND was_digest <> p_was_digest THEN p_at
        WHEN p_value = ANY(left_values) THEN first_seen END)
    FROM plexsphere.finding
    WHERE p_position > 1 AND line = p_line AND position BETWEEN p_position - 256 AND p_position - 1
$$;

CREATE FUNCTION plexsphere.left_values(p_value bigint, p_earlier_value bigint, p_last_value bigint) RETURNS bigint[]
LANGUAGE sql IMMUTABLE AS $$
    SELECT array_remove(array_remove(ARRAY[p_earlier_value, nullif(p_last_value, p_earlier_value)], NULL), p_value)
$$;

CREATE FUNCTION plexsphere.reports_of(p_finding_id uuid) RETURNS SETOF plexsphere.node_integrity_violation
LANGUAGE sql STABLE AS $$
    SELECT * FROM plexsphere.node_integrity_violation WHERE id = p_finding_id AND repeat_of IS NULL
    UNION ALL
    SELECT * FROM plexsphere.node_integrity_violation WHERE repeat_of = p_finding_id
$$;

-- A finding has the status of its report with the highest precedence. So a repeat undoes no acknowledgement, no
-- decision on another report undoes a reopening, and it is resolved only once all its reports are.
CREATE FUNCTION plexsphere.precedence(p_status text, p_revision integer) RETURNS integer
LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN p_status = 'resolved' THEN 0 WHEN p_status = 'acknowledged' THEN 2 WHEN p_revision = 0 THEN 1 ELSE 3 END
$$;

-- What a finding's reports since a time add up to; no row if there is none. An approval resolves only what no person holds.
CREATE FUNCTION plexsphere.sum_of_reports(p_finding_id uuid, p_after timestamptz) RETURNS TABLE (
    status text, is_reopened boolean, violation_id uuid, reports integer, first_seen timestamptz, last_seen timestamptz,
    may_be_approved boolean)
LANGUAGE sql STABLE AS $$
    SELECT (ARRAY['resolved', 'open', 'acknowledged', 'open'])[max(rank) + 1], max(rank) = 3,
           right(max(concat(rank, id) COLLATE "C"), 36)::uuid, count(*)::integer, min(reported_at), max(reported_at),
           max(rank) = 1
    FROM (SELECT id, reported_at, plexsphere.precedence(status, revision) AS rank
          FROM plexsphere.reports_of(p_finding_id)) AS report
    WHERE reported_at > p_after HAVING count(*) > 0
$$;

CREATE FUNCTION plexsphere.counts_of(f plexsphere.finding) RETURNS TABLE (
    findings integer, hosts integer, current_hosts integer, open integer, approved integer, acknowledged integer,
    privileged integer, open_privileged integer, open_recurred integer, open_gone_back integer)
LANGUAGE sql IMMUTABLE AS $$
    SELECT 1, (NOT f.was_in_group)::integer, f.is_current::integer, (f.status = 'open')::integer,
           (f.status = 'approved')::integer, (f.status = 'acknowledged')::integer, f.gains_privilege::integer,
           (f.status = 'open' AND f.gains_privilege)::integer, (f.status = 'open' AND f.recurred)::integer,
           (f.status = 'open' AND f.left_at IS NOT NULL)::integer
$$;

-- A digest vouches for content and for nothing else. So only the size may differ as well, and a new file must not be
-- setuid, setgid or writable by all, nor have capabilities.
CREATE FUNCTION plexsphere.is_only_content(p_change text, p_before jsonb, p_after jsonb) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE coalesce(p_change, 'modified')
        WHEN 'modified' THEN '{"type": "file"}' || (coalesce(p_after, '{}') - 'size')
                           = '{"type": "file"}' || (coalesce(p_before, '{}') - 'size')
        WHEN 'added' THEN p_before IS NULL AND coalesce(p_after ->> 'type', 'file') = 'file'
            AND coalesce(p_after ->> 'capabilities', '') = '' AND coalesce(p_after ->> 'mode', '0000') ~ '^[01]..[0145]$'
        ELSE false END
$$;

-- Whether an approval of this report's digest excuses it. Not going back, unless it was approved after the host had left
-- the value; and no setuid or setgid file without its path. Where the mode is not reported, the usual ones go by name.
CREATE FUNCTION plexsphere.is_excusable(
    v plexsphere.node_integrity_violation, p_left_at timestamptz, p_approved_at timestamptz, p_has_path boolean)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT plexsphere.is_only_content(v.change, v.expected_attributes::jsonb, v.observed_attributes::jsonb)
       AND p_approved_at > coalesce(p_left_at, '-infinity')
       AND (p_has_path OR NOT coalesce(
           v.observed_attributes::jsonb ->> 'mode' >= '2' COLLATE "C",
           v.artifact_id ~ ('(^|/)(at|chage|chfn|chsh|crontab|dbus-daemon-launch-helper|doas|dotlockfile|exim4?|expiry'
               '|fusermount3?|gpasswd|ksu|mount(\.(cifs|nfs))?|newgidmap|newgrp|newuidmap|pam_timestamp_check|passwd|ping6?'
               '|pkexec|polkit-agent-helper-1|postdrop|postqueue|snap-confine|ssh-agent|ssh-keysign|su|sudo|umount'
               '|unix_chkpwd|userhelper|utempter|wall|write)$')))
$$;

-- The approvals, withdrawn or not, that list this report's digest for its path, and had not expired by that time.
-- `OFFSET 0` fixes the plan, since these tables fill faster than their statistics are renewed.
CREATE FUNCTION plexsphere.approvals_listing(v plexsphere.node_integrity_violation, p_at timestamptz)
RETURNS TABLE (id uuid, created_at timestamptz, withdrawn_at timestamptz, has_path boolean)
LANGUAGE sql STABLE AS $$
    SELECT approval.id, approval.created_at, approval.withdrawn_at, listed.artifact_id IS NOT NULL FROM (
        SELECT approval_id, artifact_id FROM plexsphere.approval_artifact
        WHERE value = rtrim(coalesce(encode(v.observed_checksum, 'base64'), v.observed_fingerprint), '=') COLLATE "C"
          AND domain_id = v.domain_id AND left(coalesce(artifact_id, ''), 256) = ANY(ARRAY['', left(v.artifact_id, 256)])
        OFFSET 0
    ) AS listed, LATERAL (SELECT * FROM plexsphere.approval WHERE id = listed.approval_id OFFSET 0) AS approval
    WHERE approval.domain_id = v.domain_id AND coalesce(listed.artifact_id, v.artifact_id) = v.artifact_id
      AND p_at < coalesce(approval.expires_at, 'infinity')
$$;

-- Whether an approval in force names this path. One without a path does not count there.
CREATE FUNCTION plexsphere.is_path_approved(p_domain_id uuid, p_artifact_id text) RETURNS boolean
LANGUAGE sql STABLE AS $$
    SELECT EXISTS (
        SELECT FROM (
            SELECT approval_id, artifact_id FROM plexsphere.approval_artifact
            WHERE left(artifact_id, 256) = left(p_artifact_id, 256) AND domain_id = p_domain_id OFFSET 0
        ) AS listed WHERE artifact_id = p_artifact_id AND (
            SELECT withdrawn_at IS NULL AND coalesce(expires_at > now(), true) FROM plexsphere.approval WHERE id = approval_id))
$$;

-- `is_in_force` can change while a finding waits to be resolved.
CREATE FUNCTION plexsphere.approvals_excusing(
    v plexsphere.node_integrity_violation, p_last_seen timestamptz, p_left_at timestamptz)
RETURNS TABLE (id uuid, is_in_force boolean)
LANGUAGE sql STABLE AS $$
    SELECT id, withdrawn_at IS NULL AND (has_path OR NOT plexsphere.is_path_approved(v.domain_id, v.artifact_id))
    FROM plexsphere.approvals_listing(v, p_last_seen)
    WHERE plexsphere.is_excusable(v, p_left_at, created_at, has_path)
$$;

-- The writers. Those of a report keep their plans, which must stay good while a flood makes an empty table large. So they
-- join no table: they change rows through ON CONFLICT, and look an id up as a range, whose order only its own index has.

CREATE FUNCTION plexsphere.lock_findings(p_domain_id uuid) RETURNS void
LANGUAGE sql AS $$ SELECT pg_advisory_xact_lock(hashtextextended('tamperline.findings.' || p_domain_id, 0)) $$;

CREATE FUNCTION plexsphere.lock_reports(p_node_id uuid) RETURNS void
LANGUAGE sql AS $$ SELECT pg_advisory_xact_lock(hashtextextended('tamperline.reports.' || p_node_id, 0)) $$;

-- Have the groups follow a change of findings. One statement in order of id, so that two reports cannot deadlock.
CREATE FUNCTION plexsphere.count_findings(p_before plexsphere.finding[], p_after plexsphere.finding[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO plexsphere.finding_group AS g
    SELECT change.group_id, v.domain_id, v.kind, v.artifact_id, coalesce(v.change, 'modified'),
           CASE WHEN files_differ IS NOT TRUE THEN v.observed_checksum END, rtrim(v.observed_fingerprint, '='),
           v.observed_attributes, v.edit IS NOT NULL, last_seen, findings, hosts, current_hosts, open,
           approved, acknowledged, privileged, open_privileged, open_recurred, open_gone_back
    FROM (
        SELECT (f).group_id, (array_agg((f).violation_id))[1] AS violation_id, max((f).last_seen) AS last_seen,
               min((f).edited_digest) <> max((f).edited_digest) AS files_differ,
               sum(sign * findings) AS findings, sum(sign * hosts) AS hosts, sum(sign * current_hosts) AS current_hosts,
               sum(sign * open) AS open, sum(sign * approved) AS approved, sum(sign * acknowledged) AS acknowledged,
               sum(sign * privileged) AS privileged, sum(sign * open_privileged) AS open_privileged,
               sum(sign * open_recurred) AS open_recurred, sum(sign * open_gone_back) AS open_gone_back
        FROM (SELECT unnest(p_before) AS f, -1 AS sign UNION ALL SELECT unnest(p_after), 1) AS each,
             LATERAL plexsphere.counts_of(f) AS counts
        GROUP BY 1 ORDER BY 1
    ) AS change, LATERAL (
        SELECT * FROM plexsphere.node_integrity_violation WHERE id BETWEEN violation_id AND violation_id ORDER BY id LIMIT 1
    ) AS v
    ORDER BY change.group_id
    ON CONFLICT (id) DO UPDATE SET
        observed_checksum = CASE WHEN g.observed_checksum = excluded.observed_checksum THEN g.observed_checksum END,
        last_seen = greatest(g.last_seen, excluded.last_seen), findings = g.findings + excluded.findings,
        hosts = g.hosts + excluded.hosts, current_hosts = g.current_hosts + excluded.current_hosts,
        open = g.open + excluded.open, approved = g.approved + excluded.approved,
        acknowledged = g.acknowledged + excluded.acknowledged, privileged = g.privileged + excluded.privileged,
        open_privileged = g.open_privileged + excluded.open_privileged,
        open_recurred = g.open_recurred + excluded.open_recurred,
        open_gone_back = g.open_gone_back + excluded.open_gone_back;
END
$$;

-- Store one report's rows, each as a repeat or as a new finding.
--
-- A row is a repeat if it says what the host said last of that artifact, and that finding is not resolved. Rows about one
-- artifact take turns, since each depends on the one before.
CREATE FUNCTION plexsphere.file_violations(p_rows plexsphere.node_integrity_violation[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_bitmapscan = off SET enable_memoize = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_turn   plexsphere.node_integrity_violation[];
    v_before plexsphere.finding[] := '{}';
    v_after  plexsphere.finding[] := '{}';
BEGIN
    PERFORM plexsphere.lock_reports(p_rows[1].node_id),
            pg_advisory_xact_lock_shared(hashtextextended('tamperline.findings.' || p_rows[1].domain_id, 0));
    FOR v_turn IN
        SELECT array_agg(v) FROM (
            SELECT v, row_number() OVER (PARTITION BY (v).artifact_id COLLATE "C" ORDER BY (v).id) AS turn
            FROM (SELECT unnest(p_rows) AS v) AS sent
        ) AS numbered GROUP BY turn ORDER BY turn
    LOOP
        WITH sent AS MATERIALIZED (
            SELECT v, said.*, last.f AS last, ((last.f).group_id = said.group_id
                       AND (last.f).edited_digest IS NOT DISTINCT FROM said.edited_digest
                       AND (last.f).was_attributes IS NOT DISTINCT FROM (v).expected_attributes
                       AND NOT plexsphere.names_another(said.value, said.earlier_value, said.was_digest, (last.f).was_digest)
                       AND (last.f).status <> 'resolved') IS TRUE AS is_repeat
            FROM (SELECT unnest(v_turn) AS v) AS each, LATERAL (SELECT * FROM plexsphere.read_report(v) OFFSET 0) AS said
            LEFT JOIN LATERAL (
                SELECT f FROM plexsphere.finding AS f WHERE line = said.line ORDER BY position DESC LIMIT 1) AS last ON true
        ), stored AS (
            INSERT INTO plexsphere.node_integrity_violation (
                id, kind, detected_by, artifact_id, observed_checksum, expected_checksum, observed_fingerprint,
                expected_fingerprint, change, observed_attributes, expected_attributes, who_digest, lines_digest, edit,
                node_id, domain_id, project_id, resource_id, batch_id, reported_at, repeat_of)
            SELECT (v).id, (v).kind, (v).detected_by, (v).artifact_id, (v).observed_checksum, (v).expected_checksum,
                   (v).observed_fingerprint, (v).expected_fingerprint, (v).change, (v).observed_attributes,
                   (v).expected_attributes, (v).who_digest, (v).lines_digest, (v).edit, (v).node_id, (v).domain_id,
                   (v).project_id, (v).resource_id, (v).batch_id, (v).reported_at, CASE WHEN is_repeat THEN (last).id END
            FROM sent
        ), continued AS (
            INSERT INTO plexsphere.finding AS f
            SELECT (last).id, (last).domain_id, (last).node_id, (last).group_id, line, (last).position, NULL, '{}', NULL,
                   false, false, NULL, NULL, is_repeat, '', false, (v).id, 1, (v).reported_at, (v).reported_at, false
            FROM sent WHERE (last).id IS NOT NULL
            ON CONFLICT (id) DO UPDATE
            SET is_current = excluded.is_current, reports = f.reports + excluded.is_current::integer,
                first_seen = least(f.first_seen, CASE WHEN excluded.is_current THEN excluded.first_seen END),
                last_seen = greatest(f.last_seen, CASE WHEN excluded.is_current THEN excluded.last_seen END),
                violation_id = CASE WHEN excluded.is_current AND f.status <> 'acknowledged' AND NOT f.is_reopened
                                    THEN greatest(f.violation_id, excluded.violation_id) ELSE f.violation_id END
            RETURNING f
        ), begun AS (
            INSERT INTO plexsphere.finding AS f
            SELECT (v).id, (v).domain_id, (v).node_id, group_id, line, coalesce((last).position, 0) + 1, value,
                   left_values, past.left_at, past.recurred,
                   gains_privilege, was_digest, (v).expected_attributes, true,
                   CASE WHEN EXISTS (SELECT FROM plexsphere.approvals_excusing(v, (v).reported_at, past.left_at)
                                     WHERE is_in_force) THEN 'approved' ELSE 'open' END,
                   false, (v).id, 1, (v).reported_at, (v).reported_at, past.was_in_group, edited_digest
            FROM sent, LATERAL (SELECT plexsphere.left_values(value, earlier_value, (last).value)) AS had (left_values),
                 LATERAL plexsphere.read_past(
                     line, (last).position + 1, group_id, value, left_values, was_digest, edited_digest, (v).reported_at) AS past
            WHERE NOT is_repeat RETURNING f
        )
        SELECT v_before || ARRAY(SELECT last FROM sent WHERE (last).id IS NOT NULL),
               v_after || ARRAY(SELECT f FROM continued UNION ALL SELECT f FROM begun)
        INTO v_before, v_after;
    END LOOP;
    PERFORM plexsphere.count_findings(v_before, v_after);
END
$$;

-- Have these findings follow their reports, under `lock_findings`. `p_is_approved` is NULL to leave that as it is.
-- Reports up to `p_after` are about to be deleted.
CREATE FUNCTION plexsphere.update_findings(p_ids uuid[], p_is_approved boolean, p_after timestamptz DEFAULT '-infinity')
RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    v_before plexsphere.finding[];
    v_after  plexsphere.finding[];
BEGIN
    WITH seen AS MATERIALIZED (
        SELECT f AS before, total.* FROM plexsphere.finding AS f
        LEFT JOIN LATERAL plexsphere.sum_of_reports(f.id, p_after) AS total ON true WHERE f.id = ANY(p_ids)
    ), emptied AS (
        DELETE FROM plexsphere.finding WHERE id = ANY(ARRAY(SELECT (before).id FROM seen WHERE reports IS NULL))
    ), changed AS (
        UPDATE plexsphere.finding AS f
        SET status = CASE WHEN may_be_approved AND coalesce(p_is_approved, f.status = 'approved') THEN 'approved'
                          ELSE seen.status END,
            is_reopened = seen.is_reopened, violation_id = seen.violation_id, reports = seen.reports,
            first_seen = seen.first_seen, last_seen = seen.last_seen
        FROM seen WHERE f.id = (before).id AND seen.reports IS NOT NULL RETURNING f
    )
    SELECT ARRAY(SELECT before FROM seen), ARRAY(SELECT f FROM changed) INTO v_before, v_after;
    PERFORM plexsphere.count_findings(v_before, v_after);
END
$$;

-- Delete a node's violations up to a time, with the findings and groups that have no other.
CREATE OR REPLACE FUNCTION plexsphere.delete_violations(
    p_node_id uuid, p_through timestamptz, OUT deleted bigint, OUT deleted_in_all bigint)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    v_findings uuid[];
    v_groups   bytea[];
BEGIN
    PERFORM plexsphere.lock_findings(domain_id) FROM plexsphere.nodes WHERE id = p_node_id;
    SELECT array_agg(id), array_agg(DISTINCT group_id) INTO v_findings, v_groups FROM plexsphere.finding
    WHERE id = ANY(ARRAY(SELECT DISTINCT coalesce(repeat_of, id) FROM plexsphere.node_integrity_violation
                         WHERE node_id = p_node_id AND reported_at <= p_through));
    PERFORM plexsphere.update_findings(v_findings, NULL, p_through);
    DELETE FROM plexsphere.finding_group WHERE id = ANY(v_groups) AND findings = 0;
    UPDATE plexsphere.finding_group AS g SET last_seen = coalesce((
        SELECT max((SELECT max(last_seen) FROM plexsphere.finding WHERE group_id = g.id AND status = each))
        FROM unnest('{open,approved,acknowledged,resolved}'::text[]) AS each), last_seen)
    WHERE id = ANY(v_groups);
    UPDATE plexsphere.finding_group AS g SET observed_checksum = (
        SELECT decode(one.edited_digest || '=', 'base64')
        FROM (SELECT edited_digest FROM plexsphere.finding WHERE group_id = g.id LIMIT 1) AS one
        WHERE NOT EXISTS (SELECT FROM plexsphere.finding WHERE group_id = g.id AND edited_digest <> one.edited_digest OFFSET 0))
    WHERE id = ANY(v_groups) AND has_edit AND observed_checksum IS NULL;

    DELETE FROM plexsphere.node_integrity_violation WHERE node_id = p_node_id AND reported_at <= p_through;
    GET DIAGNOSTICS deleted = ROW_COUNT;
    UPDATE plexsphere.nodes SET violations_deleted = violations_deleted + deleted WHERE id = p_node_id
    RETURNING violations_deleted INTO deleted_in_all;
END
$$;

-- Make a Domain's findings and groups again, from its violations and their history, in the order of its chain.
-- For this migration, and for the database's owner after they were damaged. No function's role may call it.
--
-- It splits a finding wherever one of its reports was resolved and not reopened before the next came. So it splits at least
-- wherever `file_violations` does, so nothing ends up hidden.
CREATE FUNCTION plexsphere.rebuild_findings(p_domain_id uuid) RETURNS void
LANGUAGE plpgsql SET plan_cache_mode = force_custom_plan SET jit = off SET work_mem = '64MB' AS $$
BEGIN
    PERFORM plexsphere.lock_findings(p_domain_id);
    DELETE FROM plexsphere.finding WHERE domain_id = p_domain_id;
    DELETE FROM plexsphere.finding WHERE node_id IN (SELECT id FROM plexsphere.nodes WHERE domain_id = p_domain_id);

    CREATE TEMPORARY TABLE first_report (id uuid, position integer);
    WITH entry AS MATERIALIZED (
        SELECT evidence_id, min(seq) AS seq FROM plexsphere.audit_entry
        WHERE chain_id = p_domain_id AND evidence_id IS NOT NULL GROUP BY 1
    ), report AS MATERIALIZED (
        SELECT v.id, v.repeat_of, v.reported_at, v.expected_attributes, said.group_id, said.line, entry.seq, said.value,
               said.earlier_value, said.was_digest, said.edited_digest
        FROM plexsphere.node_integrity_violation AS v LEFT JOIN entry ON evidence_id = v.batch_id,
             LATERAL plexsphere.read_report(v) AS said
        WHERE v.domain_id = p_domain_id
    ), step AS (
        SELECT line, group_id, action, entry.seq,
               lead(entry.seq) OVER (PARTITION BY report.id ORDER BY revision) AS next_seq
        FROM report JOIN plexsphere.integrity_violation_transition AS step ON violation_id = report.id
        JOIN entry ON evidence_id = step.id
    ), event AS (
        -- A resolution has the number of the report that follows it.
        SELECT *, count(id) OVER (PARTITION BY line, group_id ORDER BY seq, reported_at, id) + (id IS NULL)::integer AS number
        FROM (
            SELECT *, NULL AS resolved_until FROM report
            UNION ALL
            SELECT NULL, NULL, NULL, NULL, group_id, line, seq, NULL, NULL, NULL, NULL, coalesce(next_seq, 2 ^ 62)::bigint
            FROM step WHERE action = 'resolve'
        ) AS either
    ), marked AS (
        SELECT *, (resolved_before > seq OR (group_id, edited_digest, expected_attributes) IS DISTINCT FROM
                       (lag(group_id) OVER in_line, lag(edited_digest) OVER in_line, lag(expected_attributes) OVER in_line)
                   OR plexsphere.names_another(value, earlier_value, was_digest, lag(was_digest) OVER in_line)) IS TRUE AS begins
        FROM (SELECT *, max(resolved_until) OVER (PARTITION BY line, group_id, number) AS resolved_before FROM event) AS each
        WHERE id IS NOT NULL WINDOW in_line AS (PARTITION BY line ORDER BY seq, reported_at, id)
    ), filed AS (
        SELECT id, repeat_of, position,
               nullif(first_value(id) OVER (PARTITION BY line, position ORDER BY seq, reported_at, id), id) AS first
        FROM (SELECT *, count(*) FILTER (WHERE begins) OVER (PARTITION BY line ORDER BY seq, reported_at, id) AS position
              FROM marked) AS each
    ), corrected AS (
        UPDATE plexsphere.node_integrity_violation AS v SET repeat_of = first
        FROM filed WHERE v.id = filed.id AND filed.repeat_of IS DISTINCT FROM first
    )
    INSERT INTO pg_temp.first_report SELECT id, position FROM filed WHERE first IS NULL;
    ANALYZE pg_temp.first_report;

    INSERT INTO plexsphere.finding
    SELECT v.id, v.domain_id, v.node_id, group_id, line, position, value,
           plexsphere.left_values(value, earlier_value, lag(value) OVER in_line), NULL, false, gains_privilege,
           was_digest, v.expected_attributes, lead(position) OVER in_line IS NULL, total.status, is_reopened, violation_id,
           reports, first_seen, last_seen, false, edited_digest
    FROM pg_temp.first_report JOIN plexsphere.node_integrity_violation AS v USING (id),
         LATERAL plexsphere.read_report(v) AS said, LATERAL plexsphere.sum_of_reports(v.id, '-infinity') AS total
    WINDOW in_line AS (PARTITION BY line ORDER BY position);
    DROP TABLE pg_temp.first_report;

    UPDATE plexsphere.finding SET recurred = marked.recurred, was_in_group = marked.was_in_group, left_at = marked.left_at
    FROM (
        SELECT f.id, past.* FROM plexsphere.finding AS f, LATERAL plexsphere.read_past(
            f.line, f.position, f.group_id, f.value, f.left_values, f.was_digest, f.edited_digest, f.first_seen) AS past
        WHERE domain_id = p_domain_id AND (past.recurred OR past.left_at IS NOT NULL) OFFSET 0
    ) AS marked WHERE finding.id = marked.id;
    DELETE FROM plexsphere.finding_group WHERE id = ANY(ARRAY(
        SELECT id FROM plexsphere.finding_group WHERE domain_id = p_domain_id
        UNION SELECT group_id FROM plexsphere.finding WHERE domain_id = p_domain_id));
    PERFORM plexsphere.count_findings('{}', array_agg(f)) FROM plexsphere.finding AS f
    WHERE domain_id = p_domain_id GROUP BY substr(group_id, 1, 1);
    INSERT INTO plexsphere.approval_queue
    SELECT id, domain_id FROM plexsphere.approval WHERE domain_id = p_domain_id AND withdrawn_at IS NULL
    ON CONFLICT (approval_id) DO UPDATE SET after_group = '';
END
$$;
SELECT plexsphere.rebuild_findings(id) FROM plexsphere.domains;
ANALYZE plexsphere.finding, plexsphere.finding_group;

DROP FUNCTION plexsphere.store_report;

-- A report's rows, their details, its findings, its alert and its audit entry.
--
-- The rows are read out of p_evidence, the very bytes whose digest the audit entry holds.
-- `result` is 'recorded', 'replayed', 'key_reused' or 'node_gone'. `prev_seq` and `prev_hash` say where the entry is.
-- For a replay they are the first request's, and `first_entry` is its bytes, or NULL if that entry is gone.
CREATE FUNCTION plexsphere.store_report(
    p_evidence bytea, p_alert jsonb, p_canonical bytea, p_side_data jsonb, p_key_digest bytea, p_request_digest bytea,
    p_details jsonb DEFAULT NULL, OUT result text, OUT prev_seq bigint, OUT prev_hash bytea, OUT first_entry bytea)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_batch       jsonb := convert_from(p_evidence, 'UTF8')::jsonb;
    v_batch_id    uuid := v_batch ->> 'batch_id';
    v_node_id     uuid := v_batch ->> 'node_id';
    v_domain_id   uuid := v_batch ->> 'domain_id';
    v_project_id  uuid := v_batch ->> 'project_id';
    v_resource_id uuid := v_batch ->> 'resource_id';
    v_reported_at timestamptz := v_batch ->> 'reported_at';
    v_key_digest  bytea;
BEGIN
    -- The lock makes a deletion wait for this batch, so the chain tells of the two in their true order.
    -- A key is bound to this enrolment: a node that was deleted and enrolled again has lost its earlier rows.
    SELECT sha256(p_key_digest || timestamptz_send(created_at)) INTO v_key_digest
    FROM plexsphere.nodes WHERE id = v_node_id AND domain_id = v_domain_id FOR KEY SHARE;
    IF NOT FOUND THEN
        result := 'node_gone';
        RETURN;
    END IF;

    IF v_key_digest IS NOT NULL THEN
        -- A twin request waits here until the first has committed or failed.
        INSERT INTO plexsphere.idempotency_record AS earlier (key_digest, request_digest, answer)
        VALUES (v_key_digest, p_request_digest, jsonb_build_object('accepted_at', v_batch -> 'reported_at'))
        ON CONFLICT (key_digest) DO UPDATE
        SET request_digest = excluded.request_digest, answer = excluded.answer, expires_at = excluded.expires_at
        WHERE earlier.expires_at <= now();
        IF NOT FOUND THEN
            SELECT CASE WHEN request_digest = p_request_digest THEN 'replayed' ELSE 'key_reused' END,
                   answer ->> 'accepted_at'
            INTO STRICT result, v_reported_at FROM plexsphere.idempotency_record WHERE key_digest = v_key_digest;
            SELECT seq - 1, entry.prev_hash, canonical_bytes INTO prev_seq, prev_hash, first_entry
            FROM (SELECT * FROM plexsphere.audit_entry
                  WHERE chain_id = v_domain_id AND occurred_at = v_reported_at OFFSET 0) AS entry
            WHERE object_id = v_node_id::text AND evidence_id IS NOT NULL;
            RETURN;
        END IF;
    END IF;

    -- In the order of the table's columns. Evidence format 1 ends before `v ->> 8`, and format 2 before `v ->> 11`.
    PERFORM plexsphere.file_violations(ARRAY(
        SELECT ROW((v ->> 0)::uuid, v_node_id, v ->> 1, v ->> 3, decode(v ->> 4, 'hex'), decode(v ->> 5, 'hex'), v ->> 6,
                   v ->> 7, v ->> 2, v_reported_at, NULL, v_domain_id, v_project_id, v_resource_id, v_batch_id,
                   NULL, NULL, NULL, NULL, NULL, v ->> 8, v ->> 9, v ->> 10, NULL, decode(v ->> 11, 'hex'),
                   decode(v ->> 12, 'hex'), decode(v ->> 13, 'hex'))::plexsphere.node_integrity_violation
        FROM jsonb_array_elements(v_batch -> 'violations') AS v));
    IF p_details IS NOT NULL THEN
        PERFORM plexsphere.store_details(p_details);
    END IF;

    INSERT INTO plexsphere.outbox_events (id, event_type, payload) VALUES (v_batch_id, 'integrity_alert', p_alert);

    SELECT * INTO prev_seq, prev_hash FROM plexsphere.append_audit_entries(ARRAY[p_canonical], ARRAY[p_side_data]);
    result := 'recorded';
END
$$;

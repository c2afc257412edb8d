-- A digest vouches for content and for nothing else. So only the size may differ as well, and a new file must not be
-- setuid, setgid or writable by all, nor have capabilities. It says nothing of a whole package, or of edits that were undone.
CREATE OR REPLACE FUNCTION plexsphere.is_only_content(p_change text, p_before jsonb, p_after jsonb) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(p_after ->> 'verdict', 'differs') IN ('differs', 'unlisted', 'unexplained', 'unowned', 'preload')
       AND CASE coalesce(p_change, 'modified')
        WHEN 'modified' THEN '{"type": "file"}' || (coalesce(p_after, '{}') - '{size,package,package_version,verdict}'::text[])
                           = '{"type": "file"}' || (coalesce(p_before, '{}') - 'size')
        WHEN 'added' THEN p_before IS NULL AND coalesce(p_after ->> 'type', 'file') = 'file'
            AND coalesce(p_after ->> 'capabilities', '') = '' AND coalesce(p_after ->> 'mode', '0000') ~ '^[01]..[0145]$'
        ELSE false END
$$;

-- Only release 0.1.0 called these functions. Without them it cannot write at all, so the trigger has nothing to refuse.

DROP TRIGGER earlier_release ON plexsphere.audit_entry;
DROP FUNCTION plexsphere.refuse_earlier_release, plexsphere.record_violation_batch, plexsphere.append_audit_entry,
    plexsphere.keys_of_node;

COMMENT ON PROCEDURE plexsphere.record_report IS
'One report in one round trip and two commits. The first does not wait for the disk, so it frees the chain''s head at
once. The second waits, and concurrent writers share one log flush. The log keeps order, so a crash cuts only a tail of
which nobody was told.

A replay waits too, since the first request may still be waiting. The setting is changed here, and for this
transaction only, since RDS Proxy would pin a client that changed it. A procedure that commits can have neither
SECURITY DEFINER nor SET, so its work is in other functions.';

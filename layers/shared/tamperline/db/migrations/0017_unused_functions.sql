-- Only release 0.1.0 called these functions. Without them it cannot write at all, so the trigger has nothing to refuse.

DROP TRIGGER earlier_release ON plexsphere.audit_entry;
DROP FUNCTION plexsphere.refuse_earlier_release, plexsphere.record_violation_batch, plexsphere.append_audit_entry,
    plexsphere.keys_of_node;

"""What there is to tell of a Domain's nodes.

Silent and overdue are one subject, so a node that goes from one to the other is not told again. A succession and a
reappearance have no end. They count as open for a week, which is how long a destination is owed them.
"""

NOTICES = ("succeeded", "reappeared")

# Rows of the subject's id, its news, a time that tells one occasion from the next, and the node's name.
OF_DOMAIN = """
    SELECT id::text, state, coalesce((
        SELECT CASE WHEN scans IS NULL THEN last_seen_at ELSE scanned_at END
        FROM plexsphere.node_heartbeat WHERE node_id = id), 'epoch'), name
    FROM plexsphere.nodes WHERE domain_id = {0} AND state IN ('silent', 'overdue')
    UNION ALL SELECT 'succeeded:' || id, 'succeeded', retired_at, name FROM plexsphere.nodes
    WHERE domain_id = {0} AND retired_because = 'succeeded' AND retired_at > now() - interval '7 days'
    UNION ALL SELECT 'reappeared:' || id, 'reappeared', reappeared_at, name FROM plexsphere.nodes
    WHERE domain_id = {0} AND reappeared_at > now() - interval '7 days'
"""


def node_id(subject_id: str) -> str:
    return subject_id.rpartition(":")[2]

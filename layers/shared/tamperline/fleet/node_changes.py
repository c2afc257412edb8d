"""When a node falls silent, is overdue, returns, reappears or is swept away: conditions in SQL, for the sweep."""

from typing import NamedTuple

from tamperline.fleet import retirement

_LATE_SECONDS = 2  # by which a heartbeat may lag its interval
NODES = "plexsphere.nodes"
WATCHED = """plexsphere.node_heartbeat, LATERAL (
    SELECT id, domain_id, retire_after_seconds FROM plexsphere.nodes WHERE id = node_id LIMIT 1) AS node"""


class Change(NamedTuple):
    event_type: str
    relation: str
    condition: str  # on a row of `rows`
    set_on_node: str = ""
    set_on_heartbeat: str = ""
    rows: str = WATCHED
    order: str = "due_at"  # that of the index which finds them


_CHECKED_AT = "(SELECT checked_at FROM plexsphere.fleet_watch)"


def _has_passed(deadline: str, *, since: str, gaps: str = "NOT only_scans") -> str:
    """As of the last check, even if the gaps since then do not count. See `outages`."""
    return f"""
        {deadline} < {_CHECKED_AT} AND {_CHECKED_AT} - ({deadline}) > (
            SELECT coalesce(sum(ended_at - greatest(began_at, {since})), '0')
            FROM plexsphere.fleet_watch_gap WHERE ended_at > {since} AND {gaps})
    """  # noqa: S608


def _has_outlived(since: str) -> str:
    return _has_passed(f"{since} + make_interval(secs => retire_after_seconds)", since=since)


_IS_QUIET = f"watch = 'on' AND {_has_passed('due_at', since='last_seen_at')}"
# An outage that begins and ends between two checks can go unseen, and can swallow three short intervals. So such a
# node must have been quiet for longer than that could explain, or have missed one more heartbeat since the check.
_CONFIRMED = f"""(
    coalesce(interval_seconds, 30) >= 30
    OR {_CHECKED_AT} - last_seen_at > make_interval(secs => 60 + 2 * interval_seconds)
    OR now() - (SELECT checked_at FROM plexsphere.fleet_watch WHERE NOT interrupted)
       > make_interval(secs => interval_seconds + {_LATE_SECONDS}))
"""  # noqa: S608
# A node whose heartbeats stopped before its scan was due is about to be silent, and is announced as that.
_SCANS_HAVE_STOPPED = f"""
    watch = 'on' AND scans <> 'overdue' AND {_has_passed("scan_due_at", since="scanned_at", gaps="true")}
    AND (last_seen_at > scan_due_at OR NOT plexsphere.has_lapsed(last_seen_at, due_at, {_CHECKED_AT}))
"""
_IS_UNSEEN = "state = 'never_seen' AND retire_after_seconds IS NOT NULL"
_FALLS_SILENT = f"{_IS_QUIET} AND (retire_after_seconds IS NULL OR id = ANY(%(forged)b::uuid[]))"
_IS_SEALED = "id = ANY(%(sealed)b::uuid[])"

MARKED_AND_QUIET = f"""
    SELECT id FROM {WATCHED} WHERE {_IS_QUIET} AND retire_after_seconds IS NOT NULL
    UNION ALL SELECT id FROM {NODES} WHERE {_IS_UNSEEN}
"""  # noqa: S608
WAIT_TO_CONFIRM = f"""
    SELECT max(interval_seconds) + {_LATE_SECONDS} FROM {WATCHED}
    WHERE {_FALLS_SILENT} AND NOT coalesce({_CONFIRMED}, false) AND interval_seconds + {_LATE_SECONDS} < %(seconds)s
"""  # noqa: S608

RETURNED = Change(
    "node_returned",
    "node.returned",
    condition="watch = 'returned' AND scans IS DISTINCT FROM 'overdue'",
    set_on_node="state = 'healthy'",
    set_on_heartbeat="watch = 'on'",
)
SILENT = Change(
    "node_silent",
    "node.silent",
    condition=f"{_FALLS_SILENT} AND {_CONFIRMED}",
    set_on_node="state = 'silent'",
    set_on_heartbeat="watch = 'silent'",
)
OVERDUE = Change(
    "node_overdue",
    "node.overdue",
    condition=_SCANS_HAVE_STOPPED,
    set_on_node="state = 'overdue'",
    set_on_heartbeat="watch = 'on', scans = 'overdue'",
    order="scan_due_at",
)
RETURNED_OVERDUE = OVERDUE._replace(condition="watch = 'returned' AND scans = 'overdue'", order="due_at")
REAPPEARED = Change(
    "node_reappeared",
    "node.reappeared",
    condition="reappearance_is_new",
    set_on_node="reappearance_is_new = false",
    rows=NODES,
    order="reappeared_at",
)
SWEPT = Change("node_retired", retirement.RETIRE, f"{_IS_QUIET} AND {_IS_SEALED} AND {_has_outlived('last_seen_at')}")
SWEPT_UNSEEN = SWEPT._replace(
    condition=f"{_IS_UNSEEN} AND {_IS_SEALED} AND {_has_outlived('created_at')}", rows=NODES, order="created_at"
)
RETURNS = RETURNED, RETURNED_OVERDUE
OTHERS = SILENT, OVERDUE, REAPPEARED, SWEPT, SWEPT_UNSEEN

"""The sweep that announces which nodes have fallen silent, are overdue or have returned, and retires short-lived ones.

A node's new state, its event and its entry commit together, so each is announced once.
"""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from time import sleep
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection, one
from tamperline.fleet import node_events, node_store, retirement, short_lived
from tamperline.fleet.node_store import Node
from tamperline.telemetry import log_failure
from tamperline.times import Clock

CHUNK = 500  # so that a chain is never locked for long
_LATE_SECONDS = 2  # by which a heartbeat may lag its interval
_NODES = "plexsphere.nodes"
_WATCHED = """plexsphere.node_heartbeat, LATERAL (
    SELECT id, domain_id, retire_after_seconds FROM plexsphere.nodes WHERE id = node_id LIMIT 1) AS node"""


class _Change(NamedTuple):
    event_type: str
    relation: str
    condition: str  # on a row of `rows`
    set_on_node: str = ""
    set_on_heartbeat: str = ""
    rows: str = _WATCHED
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

_MARKED_AND_QUIET = f"""
    SELECT id FROM {_WATCHED} WHERE {_IS_QUIET} AND retire_after_seconds IS NOT NULL
    UNION ALL SELECT id FROM {_NODES} WHERE {_IS_UNSEEN}
"""  # noqa: S608
_WAIT_TO_CONFIRM = f"""
    SELECT max(interval_seconds) + {_LATE_SECONDS} FROM {_WATCHED}
    WHERE {_FALLS_SILENT} AND NOT coalesce({_CONFIRMED}, false) AND interval_seconds + {_LATE_SECONDS} < %(seconds)s
"""  # noqa: S608

_RETURNED = _Change(
    "node_returned",
    "node.returned",
    condition="watch = 'returned' AND scans IS DISTINCT FROM 'overdue'",
    set_on_node="state = 'healthy'",
    set_on_heartbeat="watch = 'on'",
)
_SILENT = _Change(
    "node_silent",
    "node.silent",
    condition=f"{_FALLS_SILENT} AND {_CONFIRMED}",
    set_on_node="state = 'silent'",
    set_on_heartbeat="watch = 'silent'",
)
_OVERDUE = _Change(
    "node_overdue",
    "node.overdue",
    condition=_SCANS_HAVE_STOPPED,
    set_on_node="state = 'overdue'",
    set_on_heartbeat="watch = 'on', scans = 'overdue'",
    order="scan_due_at",
)
_RETURNED_OVERDUE = _OVERDUE._replace(condition="watch = 'returned' AND scans = 'overdue'", order="due_at")
_REAPPEARED = _Change(
    "node_reappeared",
    "node.reappeared",
    condition="reappearance_is_new",
    set_on_node="reappearance_is_new = false",
    rows=_NODES,
    order="reappeared_at",
)
_SWEPT = _Change("node_retired", retirement.RETIRE, f"{_IS_QUIET} AND {_IS_SEALED} AND {_has_outlived('last_seen_at')}")
_SWEPT_UNSEEN = _SWEPT._replace(
    condition=f"{_IS_UNSEEN} AND {_IS_SEALED} AND {_has_outlived('created_at')}", rows=_NODES, order="created_at"
)

_CANDIDATES = """
    SELECT id, domain_id FROM {0.rows}
    WHERE {0.condition} AND domain_id <> ALL(%(failed)s::uuid[]) ORDER BY {0.order} LIMIT %(most)s
"""
# The condition is tested again under the lock. A node that is busy just now is left for the next sweep.
_LOCK = "SELECT id FROM {rows} WHERE id = ANY(%(ids)b) AND {condition} FOR NO KEY UPDATE SKIP LOCKED"
_TO_LOCK = {
    _NODES: _NODES,
    _WATCHED: "plexsphere.nodes JOIN plexsphere.node_heartbeat ON node_id = id AND node_id = ANY(%(ids)b)",
}


@dataclass
class Tally:
    announced: Counter[str] = field(default_factory=Counter)  # by event type
    failed_domains: list[UUID] = field(default_factory=list)


def sweep(db: Connection, actor: Actor, seconds_left: Clock) -> Tally:
    """What does not fit into the time is left for the next sweep. A Domain that fails holds up no other."""
    run = _Sweep(db, actor, seconds_left)
    run.announce_all(_RETURNED, _RETURNED_OVERDUE)  # first, for a node that has also fallen silent again
    run.check_seals()
    run.announce_all(_SILENT, _OVERDUE, _REAPPEARED, _SWEPT, _SWEPT_UNSEEN)
    if seconds := one(db.execute(_WAIT_TO_CONFIRM, run.marks | {"seconds": seconds_left() - 1}))[0]:
        sleep(seconds)
        run.announce_all(_SILENT)
    return run.tally


@dataclass
class _Sweep:
    db: Connection
    actor: Actor
    seconds_left: Clock
    tally: Tally = field(default_factory=Tally)
    marks: dict[str, object] = field(default_factory=dict)

    def check_seals(self) -> None:
        """A node whose mark as short-lived is forged falls silent like any other."""
        marked = {id_ for (id_,) in self.db.execute(_MARKED_AND_QUIET)}
        sealed = short_lived.among(self.db, self.actor.pepper, marked)
        self.marks = {"sealed": list(sealed), "forged": list(marked - sealed)}

    def announce_all(self, *changes: _Change) -> None:
        for change in changes:
            while self.seconds_left() > 0 and self._announce_some(change):
                pass

    def _announce_some(self, change: _Change) -> bool:
        """Tells whether it got anywhere."""
        tally, by_domain = self.tally, defaultdict(list)
        params = self.marks | {"failed": tally.failed_domains, "most": CHUNK}
        for node_id, domain_id in self.db.execute(_CANDIDATES.format(change), params):
            by_domain[domain_id].append(node_id)
        before = tally.announced[change.event_type], len(tally.failed_domains)
        for domain_id, node_ids in by_domain.items():
            if self.seconds_left() <= 0:
                break
            try:
                tally.announced[change.event_type] += self._announce(change, domain_id, node_ids)
            except Exception as error:  # noqa: BLE001
                log_failure(f"could not record {change.relation} in a Domain", error)
                tally.failed_domains.append(domain_id)
        return before != (tally.announced[change.event_type], len(tally.failed_domains))

    def _announce(self, change: _Change, domain_id: UUID, node_ids: list[UUID]) -> int:
        db, actor = self.db, self.actor
        lock = _LOCK.format(rows=_TO_LOCK[change.rows], condition=change.condition)
        with db.transaction():
            ids = [node_id for (node_id,) in db.execute(lock, self.marks | {"ids": node_ids})]
            if not ids:
                return 0
            nodes = list(node_store.find_many(db, ids).values())
            if change.relation == retirement.RETIRE:
                entries = retirement.end(db, nodes, actor, node_store.SWEPT)
            else:
                entries = self._apply(change, nodes)
            writer.append_many(db, entries, actor, subject=actor.pepper.pseudonym(domain_id, actor.subject))
        return len(ids)

    def _apply(self, change: _Change, nodes: Collection[Node]) -> list[Entry]:
        db, ids = self.db, [node.id for node in nodes]
        if assignments := change.set_on_heartbeat:
            db.execute(f"UPDATE plexsphere.node_heartbeat SET {assignments} WHERE node_id = ANY(%b)", (ids,))  # noqa: S608
        db.execute(f"UPDATE plexsphere.nodes SET {change.set_on_node} WHERE id = ANY(%b)", (ids,))  # noqa: S608
        node_events.announce(db, change.event_type, nodes, self.actor)
        return [
            Entry(node.domain_id, change.relation, f"node:{node.id}", detail=node_events.times(node)) for node in nodes
        ]

"""The sweep that announces which nodes have fallen silent, are overdue or have returned, and retires short-lived ones.

A node's new state, its event and its entry commit together, so each is announced once.
"""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from time import sleep
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection, one
from tamperline.fleet import node_changes, node_events, node_store, retirement, short_lived
from tamperline.fleet.node_changes import Change
from tamperline.fleet.node_store import Node
from tamperline.telemetry import log_failure
from tamperline.times import Clock

CHUNK = 500  # so that a chain is never locked for long
_CANDIDATES = """
    SELECT id, domain_id FROM {0.rows}
    WHERE {0.condition} AND domain_id <> ALL(%(failed)s::uuid[]) ORDER BY {0.order} LIMIT %(most)s
"""
# The condition is tested again under the lock. A node that is busy just now is left for the next sweep.
_LOCK = "SELECT id FROM {rows} WHERE id = ANY(%(ids)b) AND {condition} FOR NO KEY UPDATE SKIP LOCKED"
_TO_LOCK = {
    node_changes.NODES: node_changes.NODES,
    node_changes.WATCHED: "plexsphere.nodes JOIN plexsphere.node_heartbeat ON node_id = id AND node_id = ANY(%(ids)b)",
}


@dataclass
class Tally:
    announced: Counter[str] = field(default_factory=Counter)  # by event type
    failed_domains: list[UUID] = field(default_factory=list)


def sweep(db: Connection, actor: Actor, seconds_left: Clock) -> Tally:
    """What does not fit into the time is left for the next sweep. A Domain that fails holds up no other."""
    run = _Sweep(db, actor, seconds_left)
    run.announce_all(*node_changes.RETURNS)  # first, for a node that has also fallen silent again
    run.check_seals()
    run.announce_all(*node_changes.OTHERS)
    if seconds := one(db.execute(node_changes.WAIT_TO_CONFIRM, run.marks | {"seconds": seconds_left() - 1}))[0]:
        sleep(seconds)
        run.announce_all(node_changes.SILENT)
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
        marked = {id_ for (id_,) in self.db.execute(node_changes.MARKED_AND_QUIET)}
        sealed = short_lived.among(self.db, self.actor.pepper, marked)
        self.marks = {"sealed": list(sealed), "forged": list(marked - sealed)}

    def announce_all(self, *changes: Change) -> None:
        for change in changes:
            while self.seconds_left() > 0 and self._announce_some(change):
                pass

    def _announce_some(self, change: Change) -> bool:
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

    def _announce(self, change: Change, domain_id: UUID, node_ids: list[UUID]) -> int:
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

    def _apply(self, change: Change, nodes: Collection[Node]) -> list[Entry]:
        db, ids = self.db, [node.id for node in nodes]
        if assignments := change.set_on_heartbeat:
            db.execute(f"UPDATE plexsphere.node_heartbeat SET {assignments} WHERE node_id = ANY(%b)", (ids,))  # noqa: S608
        db.execute(f"UPDATE plexsphere.nodes SET {change.set_on_node} WHERE id = ANY(%b)", (ids,))  # noqa: S608
        node_events.announce(db, change.event_type, nodes, self.actor)
        return [
            Entry(node.domain_id, change.relation, f"node:{node.id}", detail=node_events.times(node)) for node in nodes
        ]

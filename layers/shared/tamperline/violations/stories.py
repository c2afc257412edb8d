"""A story: one host's violations by one login, each within minutes of the next. It is read, and never stored."""

from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.times import parse_time
from tamperline.violations import detail_store, store
from tamperline.violations.details import Who
from tamperline.violations.lifecycle import StoredViolation

GAP = timedelta(minutes=10)
MAX_ITEMS = 100
MAX_NEIGHBOURS = 250  # to either side, of any login
_REACH = timedelta(days=1)  # a host that was cut off reports late

_NEIGHBOURS = """
    SELECT id, reported_at FROM plexsphere.node_integrity_violation
    WHERE node_id = %(node_id)s AND reported_at BETWEEN %(since)s AND %(until)s AND who_digest IS NOT NULL
      AND (reported_at, id) {} (%(at)s, %(id)s) ORDER BY reported_at {order}, id {order} LIMIT %(most)s
"""
_SIDES = (_NEIGHBOURS.format("<", order="DESC"), _NEIGHBOURS.format(">", order="ASC"))


class Place(NamedTuple):
    """Where a change stands in a story. These sort in its order."""

    changed_at: datetime
    reported_at: datetime
    violation_id: UUID


class Item(NamedTuple):
    place: Place
    violation: StoredViolation
    who: Who


class Story(NamedTuple):
    items: list[Item]  # the violation itself, and then the nearest first
    is_complete: bool


def around(db: Connection, violation: StoredViolation, who: Who) -> Story:
    """Empty if nobody is known to have logged in, or that login has changed nothing else."""
    if (login := _login(who)) is None:
        return Story([], is_complete=True)
    at = violation.reported_at
    params = {"node_id": violation.node_id, "id": violation.id, "at": at, "since": at - _REACH, "until": at + _REACH}
    sides = [db.execute(side, params | {"most": MAX_NEIGHBOURS}).fetchall() for side in _SIDES]
    reported = dict(sides[0] + sides[1])
    others = detail_store.read(db, list(reported), ["who"]).items()
    whos = {id_: each.who for id_, each in others if each.who and _login(each.who) == login}
    own = _place(violation.id, at, who)
    run = _run(sorted([own, *(_place(id_, reported[id_], each) for id_, each in whos.items())]), own)
    if len(run) == 1:
        return Story([], is_complete=True)
    # More of it may lie beyond the last neighbour that was read.
    edges = [side[-1][1] for side in sides if len(side) == MAX_NEIGHBOURS]
    is_cut = len(run) > MAX_ITEMS or any(abs(edge - each.reported_at) <= GAP for edge in edges for each in run)
    run, whos[violation.id] = run[:MAX_ITEMS], who
    found = store.by_id(db, [each.violation_id for each in run])
    items = [Item(each, found[id_], whos[id_]) for each in run if (id_ := each.violation_id) in found]
    return Story(items, not is_cut)


def _login(who: Who) -> int | str | None:
    """Not its session, since a tool logs in anew for each step."""
    return who.get("login_id", who.get("login"))


def _place(violation_id: UUID, reported_at: datetime, who: Who) -> Place:
    return Place(parse_time(who.get("changed_at", "")) or reported_at, reported_at, violation_id)


def _run(places: list[Place], own: Place) -> list[Place]:
    """Those that no gap parts from `own`, the nearest first."""
    first = last = middle = places.index(own)
    while first > 0 and places[first].changed_at - places[first - 1].changed_at <= GAP:
        first -= 1
    while last + 1 < len(places) and places[last + 1].changed_at - places[last].changed_at <= GAP:
        last += 1
    return [places[n] for n in sorted(range(first, last + 1), key=lambda n: abs(n - middle))]

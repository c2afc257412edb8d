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
WITH_ITS_FOLDER = timedelta(minutes=1)

_NEIGHBOURS = """
    SELECT id, reported_at FROM plexsphere.node_integrity_violation
    WHERE node_id = %(node_id)s AND reported_at BETWEEN %(since)s AND %(until)s AND who_digest IS NOT NULL
      AND (reported_at, id) {} (%(at)s, %(id)s) ORDER BY reported_at {order}, id {order} LIMIT %(most)s
"""
_SIDES = (_NEIGHBOURS.format("<", order="DESC"), _NEIGHBOURS.format(">", order="ASC"))
# What is put into a new folder before the watch has marked that raises no event, and so has no `who`.
_IN_NEW_FOLDERS = """
    SELECT file.id, file.reported_at, folder.id
    FROM plexsphere.node_integrity_violation folder JOIN plexsphere.node_integrity_violation file
      ON file.node_id = folder.node_id AND starts_with(file.artifact_id, folder.artifact_id || '/')
     AND file.reported_at BETWEEN folder.reported_at - %(near)s AND folder.reported_at + %(near)s
    WHERE folder.change = 'added' AND folder.observed_checksum IS NULL AND folder.who_digest IS NOT NULL
      AND file.change = 'added' AND file.who_digest IS NULL AND {} LIMIT %(most)s
"""
_FILES_IN = _IN_NEW_FOLDERS.format("folder.id = ANY(%(ids)s) ORDER BY file.reported_at, file.id, folder.artifact_id")
_FOLDER_OF = _IN_NEW_FOLDERS.format(
    "file.id = %(id)s AND folder.reported_at BETWEEN %(at)s - %(near)s AND %(at)s + %(near)s"
    " ORDER BY length(folder.artifact_id) DESC, folder.reported_at DESC"
)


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
    at = violation.reported_at
    params = {"node_id": violation.node_id, "id": violation.id, "at": at, "since": at - _REACH, "until": at + _REACH}
    params["near"], lead = WITH_ITS_FOLDER, who
    if violation.change == "added" and not violation.who_digest:
        folders = [id_ for *_, id_ in db.execute(_FOLDER_OF, params | {"most": 1})]
        lead = next((each.who for each in detail_store.read(db, folders, ["who"]).values() if each.who), who)
    if (login := _login(lead)) is None:
        return Story([], is_complete=True)
    sides = [db.execute(side, params | {"most": MAX_NEIGHBOURS}).fetchall() for side in _SIDES]
    reported = dict(sides[0] + sides[1])
    others = detail_store.read(db, list(reported), ["who"]).items()
    whos = {id_: each.who for id_, each in others if each.who and _login(each.who) == login}
    own = _place(violation.id, at, lead, is_inside=lead is not who)
    run = _run(sorted([own, *(_place(id_, reported[id_], each) for id_, each in whos.items())]), own)
    whos[violation.id], ids = who, [each.violation_id for each in run[:MAX_ITEMS]]
    files = db.execute(_FILES_IN, params | {"ids": ids, "most": MAX_NEIGHBOURS}).fetchall()
    inside = {id_: _place(id_, when, whos[folder], is_inside=True) for id_, when, folder in files if id_ not in whos}
    run = _run(sorted([*run, *inside.values()]), own)
    if len(run) == 1:
        return Story([], is_complete=True)
    # More of it may lie beyond the last neighbour that was read.
    edges = [side[-1][1] for side in sides if len(side) == MAX_NEIGHBOURS]
    is_cut = len(run) > MAX_ITEMS or len(files) == MAX_NEIGHBOURS
    is_cut |= any(abs(edge - each.reported_at) <= GAP for edge in edges for each in run)
    run = run[:MAX_ITEMS]
    found = store.by_id(db, [each.violation_id for each in run])
    items = [Item(each, found[id_], whos.get(id_, {})) for each in run if (id_ := each.violation_id) in found]
    return Story(items, not is_cut)


def _login(who: Who) -> int | str | None:
    """Not its session, since a tool logs in anew for each step."""
    return who.get("login_id", who.get("login"))


def _place(violation_id: UUID, reported_at: datetime, who: Who, *, is_inside: bool = False) -> Place:
    """With `is_inside`, `who` is its folder's, which it follows."""
    changed_at = parse_time(who.get("changed_at", "")) or reported_at
    return Place(changed_at + timedelta(microseconds=is_inside), reported_at, violation_id)


def _run(places: list[Place], own: Place) -> list[Place]:
    """Those that no gap parts from `own`, the nearest first."""
    first = last = middle = places.index(own)
    while first > 0 and places[first].changed_at - places[first - 1].changed_at <= GAP:
        first -= 1
    while last + 1 < len(places) and places[last + 1].changed_at - places[last].changed_at <= GAP:
        last += 1
    return [places[n] for n in sorted(range(first, last + 1), key=lambda n: abs(n - middle))]

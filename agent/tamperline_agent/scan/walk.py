"""Going through the watched trees beside the baseline. Each path of a view is met once.

What only root can write to comes first. Then the owners of the other folders take turns, and between the turns
each has a ration of large files. The other large files come last. So what one user piles up delays no other for long.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import NamedTuple

from tamperline.watching.scope import Areas, Scope, admitted, is_watched
from tamperline.watching.watch import HOOK
from tamperline_agent.scan import large_files, observe
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.entry import PLAIN_MARK, decode
from tamperline_agent.scan.links import Route
from tamperline_agent.scan.observe import LargeFile, Listing, Observation, Visit
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.selection import Place, Selection
from tamperline_agent.scan.workers import Workers

_MOST_WAYS_TO_A_FOLDER = 8  # links to links could otherwise multiply the work without end
_VISITS_IN_A_TURN = 500

Links = dict[Place, Route]  # where those lead that a walk has followed


class Sighting(NamedTuple):
    """A path as the baseline has it and as it is. None is "nothing there"."""

    view: str
    path: bytes
    shared_name: bytes  # the same in all views, and for all links to the watched path
    stored: bytes | None
    record: bytes | None
    own_ctime: int
    changed_at: int  # the latest ctime of the path and the folders above it
    known: Areas  # those that had a whole scan
    is_watched: bool = True  # or it only lies on the way
    is_named: bool = False
    is_empty: bool = False  # a folder in which nothing is watched


class _Step(NamedTuple):
    visit: Visit
    shared_name: bytes
    stored: bytes | None
    known: Areas
    changed_at: int = 0
    above: frozenset[bytes] = frozenset()  # under --hooks, the real folders that led here
    link_owner: int | None = None  # of the last link that led here
    owner: int = 0  # in whose turn its contents are visited
    rows: dict[bytes, bytes] | None = None  # when a crowded folder is gone on with: what the baseline has of it


class _Postponed(NamedTuple):
    step: _Step
    seen: Observation
    file: LargeFile


class Walk:
    """Yields sightings; and counts of small files that are unchanged, also 0 as a sign that time passes."""

    def __init__(
        self,
        baseline: Baseline,
        workers: Workers,
        own_files: OwnFiles,
        watched: Mapping[str, Scope],
        known: Mapping[str, Scope],
        selection: Selection | None = None,
    ) -> None:
        self._baseline, self._workers, self._own_files = baseline, workers, own_files
        self._watched, self._known, self._selection = watched, known, selection
        self.links: Links = {}
        self._due = deque[_Step]()
        self._by_owner = defaultdict[int, deque[_Step]](deque)
        self._large: list[_Postponed] = []
        self._ways = Counter[tuple[bytes, int]]()

    def through(self, places: Mapping[Place, bytes | Observation], total_size: int) -> Iterator[Sighting | int]:
        """`places` has, for each view and top, the real path, or why it cannot be reached."""
        for (view, top), place in places.items():
            if self._selection and not self._selection.includes(view, top):
                continue
            real = top if isinstance(place, Observation) else place
            visit = Visit(view, top, real, self._watched[view].at(top), is_named=True, is_roots=True)
            step = self._confined(_Step(visit, real, self._baseline.record(view, top), self._known[view].at(top)))
            if isinstance(place, Observation):
                yield from self._take(step, place)
            elif not self._own_files.is_own(real):
                self._due.append(step)
        yield from self._drain()

        budget, visits = large_files.SizeBudget(total_size), 0
        last: list[_Postponed] = []
        while self._by_owner or self._large or last:  # a large file may have become a folder
            if not self._by_owner:
                large, last, self._large = last + self._large, [], []
                for step, seen, _ in self._admit(large, budget.take_rest([each.file for each in large])):
                    yield from self._take(step, seen._replace(large=None))
            elif visits >= _VISITS_IN_A_TURN:
                large, self._large, visits = self._large, [], 0
                last += self._admit(large, budget.take_early([each.file for each in large]))
            else:
                visits += self._start_turns()
            yield from self._drain()

    def _start_turns(self) -> int:
        for owner, steps in list(self._by_owner.items()):
            self._due += (steps.popleft() for _ in range(min(len(steps), _VISITS_IN_A_TURN)))
            if not steps:
                del self._by_owner[owner]
        return len(self._due)

    def _admit(self, large: list[_Postponed], chosen: list[int]) -> list[_Postponed]:
        """Has the chosen ones read, and returns the others."""
        for step, _, file in map(large.__getitem__, chosen):
            self._due.append(step._replace(visit=step.visit._replace(allowance=2 * file.size)))  # it may be growing
        return [large[index] for index in sorted(set(range(len(large))) - set(chosen))]

    def _queue(self, folder: _Step) -> deque[_Step]:
        return self._due if folder.visit.is_roots else self._by_owner[folder.owner]

    def _drain(self) -> Iterator[Sighting | int]:
        for done in self._workers.results(self._due, task_of=attrgetter("visit")):
            yield from self._take(*done) if done else (0,)

    def _take(self, step: _Step, seen: Observation) -> Iterator[Sighting | int]:
        visit, listing = step.visit, seen.listing
        if step.rows is not None:
            if listing:
                yield from self._contents(step, listing, step.rows)
            else:  # it has been taken away meanwhile, so each file must answer for itself
                self._queue(step).extend(self._below(step, name, step.rows.get(name)) for name in visit.files)
            return
        if seen.route:
            self.links[visit.view, visit.path] = seen.route
        if seen.large and visit.allowance is None:
            self._large.append(_Postponed(step, seen, seen.large))
            return
        step = step._replace(changed_at=max(step.changed_at, seen.changed_at))
        if listing and visit.view == HOOK:
            if seen.link_owner is not None and not visit.is_named:
                step = step._replace(link_owner=seen.link_owner)
            if listing.real in step.above:  # a loop
                yield from self._gone_below(step)
                listing = None
            elif self._has_too_many_ways(listing.real, step.link_owner):
                why = f"more than {_MOST_WAYS_TO_A_FOLDER} links lead to this folder"
                seen, listing = observe.unreadable(why), None
        if not listing and _may_be_folder(step.stored) and not _may_be_folder(seen.record):
            yield from self._gone_below(step)
        is_empty = bool(listing and not (listing.records or listing.others))
        yield _sighting(step, seen.record, seen.changed_at)._replace(is_named=visit.is_named, is_empty=is_empty)
        if listing:
            yield from self._folder(step, listing)

    def _has_too_many_ways(self, real: bytes, link_owner: int | None) -> bool:
        """Counted by owner, so that one user's links cannot use up the ways of another's."""
        if link_owner is None:
            return False
        self._ways[real, link_owner] += 1
        return self._ways[real, link_owner] > _MOST_WAYS_TO_A_FOLDER

    def _folder(self, step: _Step, listing: Listing) -> Iterator[Sighting | int]:
        visit = step.visit
        is_roots = visit.is_roots and listing.is_roots and step.link_owner is None
        step = step._replace(
            visit=visit._replace(real=listing.real, is_roots=is_roots, is_named=False, allowance=None),
            shared_name=listing.real if visit.is_named else step.shared_name,
            above=step.above | {listing.real} if visit.view == HOOK else step.above,
            owner=step.link_owner or listing.owner,
        )
        rows = self._baseline.records_in(visit.view, visit.path, visit.only)
        missing = sorted((rows.keys() - listing.records.keys()).difference(listing.others, listing.unread))
        for child in self._stored_children(step, missing, rows):
            if not self._own_files.is_passed_over(child.visit.real):
                yield from self._gone_below(child)
                yield _sighting(child, None)
        yield from self._contents(step, listing, rows)
        for start in range(0, len(listing.unread), observe.FILES_AT_ONCE):
            more = step.visit._replace(files=listing.unread[start : start + observe.FILES_AT_ONCE])
            self._queue(step).append(step._replace(visit=more, rows=rows))

    def _contents(self, step: _Step, listing: Listing, rows: dict[bytes, bytes]) -> Iterator[Sighting | int]:
        view, folder = step.visit.view, step.visit.path
        tops = self._watched[view].tops_in.get(folder, set())  # these have visits of their own
        unchanged = len(listing.records) - len(tops & listing.records.keys())
        if not listing.records.items() <= rows.items():
            for (name, record), ctime in zip(listing.records.items(), listing.times, strict=True):
                if record != (stored := rows.get(name)) and name not in tops:
                    unchanged -= 1
                    if _may_be_folder(stored):
                        yield from self._gone_below(self._below(step, name, stored))
                    known = () if stored else self._known[view].below(step.known, folder, name)
                    path, shared_name = folder + b"/" + name, step.shared_name + b"/" + name
                    yield Sighting(view, path, shared_name, stored, record, ctime, max(step.changed_at, ctime), known)
        yield unchanged
        for name in listing.others:
            if name in tops:
                continue
            child = self._below(step, name, rows.get(name))
            if name in listing.hung:
                yield from self._take(child, observe.unreadable(observe.NO_ANSWER))
            else:
                self._queue(step).append(child)

    def _gone_below(self, top: _Step) -> Iterator[Sighting]:
        """A folder comes after what it held. If the scan is cut short, the next one still finds the rest through it."""
        stack = [(top, self._all_stored_children(top))]
        while stack:
            step, children = stack[-1]
            if child := next(children, None):
                stack.append((child, self._all_stored_children(child)))
            elif stack.pop() and stack:
                yield _sighting(step, None)

    def _all_stored_children(self, step: _Step) -> Iterator[_Step]:
        """Also those that are excluded at present: without their folder, no later scan would come upon them."""
        view, folder = step.visit[:2]
        rows = self._baseline.records_in(view, folder) if _may_be_folder(step.stored) else {}
        tops = self._watched[view].tops_in.get(folder, set())
        return (self._below(step, name, record) for name, record in rows.items() if name and name not in tops)

    def _stored_children(self, step: _Step, names: list[bytes], rows: dict[bytes, bytes]) -> Iterator[_Step]:
        """What the baseline has of paths that are not watched at present stays as it is."""
        for name in admitted(step.visit.areas, step.visit.path, names):
            child = self._below(step, name, rows[name])
            view, path, _, areas = child.visit[:4]
            is_ours = is_watched(areas, path) or decode(rows[name]).attributes.type != "file"
            is_ours &= not (all(area.spares(path) for area in areas) and observe.is_plain(rows[name]))
            if name and is_ours and path not in self._watched[view].tops:
                yield child

    def _below(self, step: _Step, name: bytes, stored: bytes | None) -> _Step:
        view, folder, real, areas = step.visit[:4]
        end = b"/" + name
        areas = self._watched[view].below(areas, folder, name)
        visit = Visit(view, folder + end, real + end, areas, is_roots=step.visit.is_roots)
        known = self._known[view].below(step.known, folder, name)
        child = _Step(visit, step.shared_name + end, stored, known, step.changed_at, step.above, step.link_owner)
        return child if step.visit.only is None else self._confined(child)

    def _confined(self, step: _Step) -> _Step:
        view, path = step.visit[:2]
        only = self._selection.names_in(view, path, step.stored) if self._selection else None
        return step._replace(visit=step.visit._replace(only=only))


def _sighting(step: _Step, record: bytes | None, ctime: int = 0) -> Sighting:
    view, path, _, areas = step.visit[:4]
    watched = not areas or any(area.reports(path) for area in areas)
    return Sighting(view, path, step.shared_name, step.stored, record, ctime, step.changed_at, step.known, watched)


def _may_be_folder(record: bytes | None) -> bool:
    return record is not None and record[:1] != PLAIN_MARK and decode(record).attributes.type in (None, "directory")

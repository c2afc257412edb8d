"""Where the plan's paths are on this host today, and what is to be remembered of that."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator

from tamperline.watching.scope import Area, Scope, area_of, fixed_part
from tamperline.watching.watch import BINARY, HOOK, HOST_KEY, PATH, VIEWS, Watch, raw
from tamperline_agent.scan import observe
from tamperline_agent.scan.links import Route
from tamperline_agent.scan.names import is_within, text
from tamperline_agent.scan.observe import Locate, Observation
from tamperline_agent.scan.plan import Plan, ScannedWatch
from tamperline_agent.scan.workers import Workers


class Survey:
    def __init__(self, plan: Plan, workers: Workers) -> None:
        watches = [*plan.watches, *(each.watch for each in (*plan.memory.known, *plan.forgotten))]
        tasks = deque(dict.fromkeys(map(_task, watches)))
        self._found: dict[Locate, Route | str] = dict(filter(None, workers.results(tasks, task_of=lambda task: task)))
        self.apply(plan)

    def apply(self, plan: Plan) -> None:
        """Also for the same plan with what its scan has come to know."""
        self.plan = plan
        # If a link leads elsewhere now, the old place gets a last visit. It may be gone, which is a change.
        earlier = {each.watch.key: each for each in plan.memory.known}
        watched = [(each, earlier.get(each.key)) for each in plan.watches]
        self.watched = self._scopes((watch, last and last._replace(unseen=())) for watch, last in watched)
        self.known = self._scopes((each.watch, each) for each in plan.memory.known)

    def route(self, watch: Watch) -> Route:
        found = self._found[_task(watch)]
        return Route(fixed_part(watch)) if isinstance(found, str) else found

    def places(self, views: Iterable[str]) -> dict[tuple[str, bytes], bytes | Observation]:
        """For each top, its real path or why it cannot be reached."""
        places: dict[tuple[str, bytes], bytes | Observation] = {}
        for view in views:
            for top in sorted(self.watched[view].tops):
                found = self._found.get(Locate(view, top), Route(top))
                if isinstance(found, str):
                    places[view, top] = observe.unreadable(found)
                else:
                    places[view, top] = top if view == PATH else found.real
        return places

    def may_reach(self, real: bytes) -> bool:
        """Whether a watch leads to that path. A link to it below a folder of hooks is reported as changed."""
        places = (place for place in self.places([BINARY, HOOK, HOST_KEY]).values() if isinstance(place, bytes))
        return bool(self.watched[PATH].at(real)) or any(is_within(real, place) for place in places)

    def to_erase(self, records_of: Callable[[str], Iterable[bytes]]) -> Iterator[tuple[str, bytes, None]]:
        """What only the forgotten watches cover."""
        for view, scope in self._scopes((each.watch, each) for each in self.plan.forgotten).items():
            for path in records_of(view) if scope.tops else ():
                is_below = any(is_within(path, top) for top in scope.tops)
                if is_below and not (self.watched[view].at(path) or self.known[view].at(path)):
                    yield view, path, None

    def known_after_scan(
        self, closed: Collection[tuple[str, bytes]], unseen: Collection[tuple[str, bytes]]
    ) -> list[ScannedWatch]:
        """`closed` are the folders that could not be looked into, and `unseen` those of them that never could."""
        known = self.plan.memory.known
        unseen = {*unseen} | {
            (view, path)
            for view, path in {(each.watch.view, raw(name)) for each in known for name in each.unseen}
            if any(view == other and is_within(path, folder) for other, folder in closed)
            and not any(path not in area.unseen for area in self.known[view].at(path))
        }
        for watch in self.plan.watches:
            route = self.route(watch)
            top = route.real if watch.view == PATH else fixed_part(watch)
            inside = tuple(sorted(text(path) for view, path in unseen if view == watch.view and is_within(path, top)))
            known = [each for each in known if not _is_part_of(each.watch, watch)]
            known.append(ScannedWatch(watch, inside, tuple(map(text, route.links)), text(route.real)))
        return known

    def _scopes(self, watches: Iterable[tuple[Watch, ScannedWatch | None]]) -> dict[str, Scope]:
        areas: dict[str, list[Area]] = {view: [] for view in VIEWS}
        for watch, known in watches:
            areas[watch.view] += areas_of(watch, self.route(watch), known)
            if watch.view == PATH and known and known.real:
                last = Route(raw(known.real), tuple(map(raw, known.links)))
                if last != self.route(watch)._replace(changed_at=0):
                    areas[PATH] += areas_of(watch, last, known)
        return {view: Scope(each) for view, each in areas.items()}


def areas_of(watch: Watch, route: Route, known: ScannedWatch | None = None) -> Iterator[Area]:
    """The links on its way are watched as such."""
    area = area_of(watch, route.real)
    yield area._replace(unseen=frozenset(map(raw, known.unseen)), files_only=known.files_only) if known else area
    if watch.view == PATH:
        yield from (Area(link, levels=0) for link in route.links)


def _task(watch: Watch) -> Locate:
    return Locate(watch.view, fixed_part(watch))


def _is_part_of(earlier: Watch, later: Watch) -> bool:
    return earlier.key == later.key and set(earlier.exclude) >= set(later.exclude)

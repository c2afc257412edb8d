"""What the last scan has found to be watched: for the listener in real paths, and for a look in the baseline's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tamperline.watching.scope import Area, Scope, fixed_part
from tamperline.watching.watch import PATH
from tamperline_agent.scan.links import Route
from tamperline_agent.scan.names import is_within
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.selection import Place
from tamperline_agent.scan.survey import Survey
from tamperline_agent.scan.walk import Links
from tamperline_agent.watch.touch import Touch


class Coverage(NamedTuple):
    root: bytes
    survey: Survey
    own_files: OwnFiles
    links: Links
    since: int  # when the kernel began to tell of changes, as a ctime

    def scopes(self) -> list[Scope]:
        areas = []
        for (view, path), route in self._followed():
            areas += [area._replace(top=route.real) for area in self.survey.watched[view].at(path)]
            areas += [Area(link, levels=0) for link in route.links]
        return [self.survey.watched[PATH], Scope(areas)]

    def places(self, touch: Touch) -> Iterator[tuple[Place, bool]]:
        """Where the baseline has the touched path; and whether that is the path itself, or only reached through it."""
        yield (PATH, touch.path), True
        for (view, path), route in self._followed():
            if is_within(touch.path, route.real):
                yield (view, path + touch.path[len(route.real) :]), True
            elif _is_on_the_way(touch, route):
                yield (view, path), False

    def may_be_diverted_by(self, touches: Sequence[Touch]) -> bool:
        """Whether a watched path may lead elsewhere now, which only a scan takes up."""
        routes = [self.survey.route(each) for each in self.survey.plan.watches]
        return any(_is_on_the_way(touch, route) for touch in touches for route in routes)

    def _followed(self) -> Iterator[tuple[Place, Route]]:
        """Under the options that follow links, a path need not be the real one."""
        for watch in self.survey.plan.watches:
            if watch.view != PATH:
                yield (watch.view, fixed_part(watch)), self.survey.route(watch)
        yield from self.links.items()


def _is_on_the_way(touch: Touch, route: Route) -> bool:
    is_above = touch.is_tree and any(each.startswith(touch.path + b"/") for each in (route.real, *route.links))
    return is_above or touch.path in route.links

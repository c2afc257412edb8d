"""One look: touched paths go through the scan's own walk, comparison and delivery."""

import math
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import zip_longest
from typing import TYPE_CHECKING

from tamperline.violations.details import Who
from tamperline.violations.paths import sensitive_part
from tamperline.violations.report import MAX_BATCH
from tamperline.watching.scope import is_watched
from tamperline.watching.watch import PATH
from tamperline_agent.scan import bytecode
from tamperline_agent.scan.compare import Comparison, compare
from tamperline_agent.scan.lines.texts import kept_text
from tamperline_agent.scan.names import text
from tamperline_agent.scan.observe import Observer, is_plain
from tamperline_agent.scan.run import everything
from tamperline_agent.scan.selection import Place, Selection, upwards
from tamperline_agent.scan.walk import Sighting, Walk
from tamperline_agent.scan.workers import Workers
from tamperline_agent.watch import put_back, temporary
from tamperline_agent.watch.backlog import OWN_TOUCH_SECONDS
from tamperline_agent.watch.channel import Looked
from tamperline_agent.watch.coverage import Coverage
from tamperline_agent.watch.put_back import Step
from tamperline_agent.watch.touch import Glimpse, Touch

if TYPE_CHECKING:
    from tamperline_agent.watch.looks import Looks

REMOVAL_SECONDS = 10.0  # for what is not sensitive to come back, as when a tool makes all its links anew
_HOLD_SECONDS, _AGAIN_SECONDS = 0.3, 0.1


class Look:
    """It waits for nothing for longer than a tick, but for the service. Between ticks, all that it found is saved."""

    def __init__(self, looks: "Looks", coverage: Coverage, touches: Sequence[Touch]) -> None:
        self._looks, self._coverage, self.touches = looks, coverage, touches
        self._began = time.monotonic()
        self._causes: dict[Place, Touch] = {}
        self._written: dict[Place, Touch] = {}  # those of the causes that are about the file itself
        self._trees: set[Place] = set()
        for touch in touches:
            for place, is_itself in coverage.places(touch):
                self._causes[place] = touch
                self._written |= {place: touch} if is_itself else {}
                self._trees |= {place} if touch.is_tree or not is_itself else set()
        self._above = {(view, each): touch for (view, path), touch in self._causes.items() for each in upwards(path)}
        self._changed: set[Place] = set()
        self._kept: dict[Place, float] = {}  # folders with a removal below them that is put off, and for how long
        self._again: dict[bytes, tuple[Touch, float]] = {}
        self._reported: set[int] = set()
        self.is_diverted = coverage.may_be_diverted_by(touches)
        self.ticks = self._run()

    def _run(self) -> Generator[None, None, None]:
        changes, held_since = list[bytecode.Change](), 0.0
        for change in self._changes():
            if change:
                held_since = held_since if changes else time.monotonic()
                changes.append(change)
            if len(changes) >= MAX_BATCH or (changes and time.monotonic() - held_since > _HOLD_SECONDS):
                self._looks.report(_rounds(self._to_report(changes)))
                changes = []
            yield
        rounds = _rounds([*self._to_report(changes), *self._put_back()])
        done = [each.path for each in self.touches]
        self._looks.report(rounds, Looked(done, list(self._again.values()), frozenset(self._reported)))

    def _changes(self) -> Iterator[bytecode.Change | None]:
        root, survey, own_files, links, _ = self._coverage
        compiled = []
        with closing(Workers(1, partial(Observer, root, own_files, survey.plan.limits.max_file_size))) as workers:
            selection = Selection(self._causes, self._trees)
            walk = Walk(self._looks.baseline, workers, own_files, survey.watched, survey.known, selection)
            for seen in everything(walk, survey):
                if isinstance(seen, int) or (comparison := compare(seen)).record == seen.stored:
                    yield None
                elif bytecode.needs_a_check(seen, comparison):
                    compiled.append((seen, comparison))
                else:
                    yield seen, bytecode.excused_if_gone(seen, comparison)
        self.is_diverted |= not walk.links.items() <= links.items()
        yield from bytecode.checked(compiled, root)

    def _to_report(self, changes: Sequence[bytecode.Change]) -> list[list[Step]]:
        """The steps of each path."""
        steps = list[list[Step]]()
        for sighting, comparison in changes:
            self._changed.add(place := (sighting.view, sighting.path))
            if not (touch := self._cause(sighting)):
                continue
            own = self._written.get(place)
            who = own and put_back.signer(comparison, own)
            if (seconds := self._delay(sighting, comparison, touch._replace(who=who))) > 0:
                self._put_off(sighting, touch, who, seconds)
            else:
                steps.append(self._detour(sighting, own) or [(sighting, comparison, who, None)])
                self._reported |= touch.writers if comparison.violation else set()
                if not (own and own.glimpses and own.glimpses[-1].record == sighting.record):
                    self._looks.ahead_at[place] = time.monotonic()
                is_link = any(each and each.attributes.link_target for each in (comparison.before, comparison.now))
                self.is_diverted |= sighting.is_named and is_link
        return steps

    def _detour(self, sighting: Sighting, own: Touch | None) -> list[Step]:
        looks = self._looks
        if not own or looks.ahead_at.get((sighting.view, sighting.path), -math.inf) > own.since:
            return []
        steps = put_back.detour(sighting, own, partial(kept_text, looks.baseline, sighting.path))
        return steps if self._is_news(steps, own) else []

    def _is_news(self, steps: Sequence[Step], touch: Touch) -> bool:
        return not all(self._looks.patience.is_passing_work(*each[:3], touch.since) for each in steps[:-1])

    def _cause(self, sighting: Sighting) -> Touch | None:
        """What the walk only came by is left to its own touch. But a scan finds no record whose folder has none."""
        above = (self._causes.get((sighting.view, each)) for each in upwards(sighting.path))
        below = None if sighting.stored else self._above.get((sighting.view, sighting.path))
        return next(filter(None, above), below)

    def _delay(self, sighting: Sighting, comparison: Comparison, touch: Touch) -> float:
        place, age = (sighting.view, sighting.path), time.monotonic() - touch.since
        if self._looks.saved_at.get(place, -math.inf) > self._began:  # so what this look saw may be the older state
            return _AGAIN_SECONDS
        if place in self._kept:
            return self._kept[place]
        if not comparison.violation:
            return 0.0
        grace = 0.0 if place in self._causes else OWN_TOUCH_SECONDS
        if comparison.now and not comparison.before:
            grace = max(grace, temporary.grace_seconds(sighting.path, comparison.now.attributes))
        elif not (comparison.now or touch.is_last or sensitive_part(text(sighting.path))) and sighting.view == PATH:
            grace = REMOVAL_SECONDS
        if age < grace:
            return grace - age
        return self._looks.patience.delay(sighting, comparison, touch)

    def _put_off(self, sighting: Sighting, touch: Touch, who: Who | None, seconds: float) -> None:
        view, path = place = sighting.view, sighting.path
        bare = touch._replace(glimpses=(), has_unseen_state=False)
        again, soonest = self._again.get(touch.path, (bare, seconds))
        if place in self._written:
            self._looks.note_writer(sighting, who)
            if view == PATH:  # it may be put back meanwhile
                is_glimpsed = any(each.record == sighting.record for each in touch.glimpses)
                seen = Glimpse(sighting.record, None, touch.who, touch.events)
                glimpses = touch.glimpses if is_glimpsed else (*touch.glimpses, seen)
                again = again._replace(glimpses=glimpses, has_unseen_state=touch.has_unseen_state and not seen.record)
        elif place not in self._causes and place not in self._above:
            again = again._replace(is_tree=True)
        self._again[touch.path] = again, min(seconds, soonest)
        if not sighting.record:  # a later walk finds the removal only through the records of its folders
            self._kept |= {(view, each): seconds for each in upwards(path) if each != path}

    def _put_back(self) -> Iterator[list[Step]]:
        survey, looks = self._coverage.survey, self._looks
        for (view, path), touch in self._written.items():
            if not (touch.glimpses or touch.has_unseen_state) or (view, path) in self._changed:
                continue
            areas = survey.watched[view].at(path)
            if looks.ahead_at.get((view, path), -math.inf) > touch.since:
                continue
            stored, known = looks.baseline.record(view, path), survey.known[view].at(path)
            if not (is_watched(areas, path) or (areas and stored)):  # a link may have stood in for a folder on the way
                continue
            if all(area.spares(path) for area in areas) and all(is_plain(each.record) for each in touch.glimpses):
                continue
            when = int(touch.since * 1e9)  # in place of the ctimes, which keep the keys of reports apart
            same = Sighting(view, path, touch.path, stored, stored, when, when, known)
            steps = put_back.there_and_back(same, touch)
            if self._is_news(steps, touch):
                self._reported |= touch.writers
                yield steps


def _rounds(paths: Sequence[Sequence[Step]]) -> list[list[Step]]:
    """A report has one step of a path at most."""
    return [[*filter(None, each)] for each in zip_longest(*paths)]

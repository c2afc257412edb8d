"""One scan: look, compare, and report what has changed as it is found."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from tamperline.watching.record import OwnPath
from tamperline.watching.scope import Area
from tamperline.watching.watch import BINARY, HOOK, HOST_KEY, PATH, raw
from tamperline_agent.scan import bytecode
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.compare import Comparison, compare, was_known
from tamperline_agent.scan.delivery import Delivery
from tamperline_agent.scan.display import Display
from tamperline_agent.scan.interleaving import Interleaving
from tamperline_agent.scan.names import is_within, path_of, real_path, text
from tamperline_agent.scan.observe import Observer
from tamperline_agent.scan.own_files import OwnFiles, with_siblings
from tamperline_agent.scan.packages.sending import InventorySender
from tamperline_agent.scan.packages.tracker import Tracker
from tamperline_agent.scan.packages.tree import Tree
from tamperline_agent.scan.packages.waiting import Disturbed, Waiter
from tamperline_agent.scan.plan import Options, Plan
from tamperline_agent.scan.reporter import Reporter
from tamperline_agent.scan.survey import Survey, areas_of
from tamperline_agent.scan.walk import Sighting, Walk
from tamperline_agent.scan.workers import Workers
from tamperline_client.models import ReportedViolation

_USUAL_WORKERS = 4
_GONE = "it is gone"
ALONE = Interleaving()


@dataclass
class ScanResult:
    changed: int = 0
    unchanged: int = 0  # this count and the next leave out folders
    adopted: int = 0
    unreadable: int = 0  # also what has been reported before
    files: int = 0  # all that are there, but folders
    violations: list[ReportedViolation] | None = None  # kept only if they are to be printed
    faults: dict[str, str] = field(default_factory=dict)  # why each path is gone or unreadable, for exit code 5
    warnings: dict[str, str] = field(default_factory=dict)  # those of them that the user is warned of
    absent: list[str] = field(default_factory=list)  # paths that are newly watched, and not there
    own: list[OwnPath] = field(default_factory=list)
    packages_changed: int = 0
    held: int = 0  # changes that are left to the service

    def begin_again(self, unsent: Sequence[ReportedViolation]) -> None:
        """What has been reported still counts."""
        self.changed -= len(unsent)
        self.unchanged = self.adopted = self.unreadable = self.files = 0
        self.absent.clear()
        if self.violations:
            del self.violations[self.changed :]
        for each in unsent:
            self.faults.pop(each["artifact_id"], None)
            self.warnings.pop(each["artifact_id"], None)


def scan(
    baseline: Baseline,
    plan: Plan,
    options: Options,
    delivery: Delivery,
    inventories: InventorySender,
    display: Display,
    result: ScanResult,
    own: Sequence[Path],
    while_waiting: Callable[[], None],
    record: Callable[[], None] = lambda: None,
    watch: Interleaving = ALONE,
) -> None:
    """It begins again if a package manager gets to work meanwhile. `record` is called in its last transaction."""
    tree = Tree(real_path(path_of(plan.memory.root)))
    own_files, waiter = OwnFiles(tree.root, *own), Waiter(tree, display.warn)
    count = plan.limits.workers or min(_USUAL_WORKERS, os.cpu_count() or 1)
    observer = partial(Observer, tree.root, own_files, plan.limits.max_file_size)
    delivery.send_waiting()
    while True:
        try:
            with closing(Workers(count, observer, niceness=0 if watch is ALONE else 19)) as workers:
                tracker = Tracker(baseline, inventories.store, tree, workers, waiter, inventories.node)
                Scan(baseline, plan, options, delivery, display, result, record, watch).run(
                    workers, own_files, tracker, tree.root
                )
            break
        except Disturbed:
            result.begin_again(delivery.discard())
            waiter.wait(while_waiting)
    inventories.send_waiting()


def everything(walk: Walk, survey: Survey) -> Iterator[Sighting | int]:
    """Host keys come first, and the private file before the others. So that one is named if all have changed."""
    total_size, keys = survey.plan.limits.max_total_size, []
    for seen in walk.through(survey.places([HOST_KEY]), total_size):
        if isinstance(seen, Sighting):
            keys.append(seen)
        yield 0
    yield from sorted(keys, key=lambda each: each.path)
    yield from walk.through(survey.places([BINARY, HOOK, PATH]), total_size)


class Scan:
    """One pass over the files."""

    def __init__(
        self,
        baseline: Baseline,
        plan: Plan,
        options: Options,
        delivery: Delivery,
        display: Display,
        result: ScanResult,
        record: Callable[[], None],
        watch: Interleaving,
    ) -> None:
        self._baseline, self._plan, self._delivery, self._display = baseline, plan, delivery, display
        self._result, self._record, self._watch = result, record, watch
        self._reporter = Reporter(baseline, plan, delivery)
        self._named = {(each.view, raw(each.path)) for each in plan.memory.named}
        self._forgotten = [raw(each) for each in options.forget]
        self._closed: set[tuple[str, bytes]] = set()
        self._unseen: set[tuple[str, bytes]] = set()
        self._postponed: list[tuple[Sighting, Comparison]] = []
        self._bytecode: list[bytecode.Change] = []

    def run(self, workers: Workers, own_files: OwnFiles, tracker: Tracker, root: bytes) -> None:
        plan, result, delivery = self._plan, self._result, self._delivery
        survey = Survey(plan, workers)
        result.own = [
            OwnPath(path=text(each), is_watched=any(map(survey.may_reach, with_siblings(each))))
            for each in sorted(own_files.paths)
        ]
        self._watch.begin(survey, own_files)
        tracker.begin(survey.watched[PATH], plan.watches)
        # Nothing is forgotten until the scan is on record.
        self._baseline.remember(replace(plan.memory, known=self._baseline.memory.known))
        self._warn_of_strangers(survey)
        walk = Walk(self._baseline, workers, own_files, survey.watched, survey.known)
        for seen in everything(walk, survey):
            if isinstance(seen, int):
                result.unchanged += seen
                result.files += seen
                self._display.scanning(result.changed + result.unchanged + result.adopted)
            elif bytecode.needs_a_check(seen, comparison := compare(seen)):
                self._bytecode.append((seen, comparison))
            else:
                self._consider(seen, bytecode.excused_if_gone(seen, comparison), tracker)
            self._send_if_due(tracker)
        if self._bytecode:
            self._send(tracker)  # nothing else is to wait for the compiler
            for change in bytecode.checked(self._bytecode, root):
                if change:
                    self._consider(*change, tracker)
                self._send_if_due(tracker)
        self._send(tracker)
        for sighting, comparison in self._postponed:
            if not self._watch.is_handled(sighting):
                self._take(sighting, comparison)
        tracker.overtaken(self._watch.handled())
        memory = replace(plan.memory, known=survey.known_after_scan(self._closed, self._unseen))
        erased = list(survey.to_erase(self._baseline.records))
        held, packages_changed = tracker.finish(own_files, survey.known[PATH], memory, erased)
        result.held, result.packages_changed = result.held + held, result.packages_changed + packages_changed
        delivery.send()  # only now, after the held changes
        if tracker.problem:
            self._display.warn(f"WARNING: {tracker.problem}; so changes are reported without regard to packages")
        self._warn_of_idle_patterns(survey)
        self._baseline.end_scan(memory, erased, self._record)
        self._reporter.texts.catch_up()
        if not self._baseline.failure:
            survey.apply(replace(plan, memory=memory))
        self._watch.end(survey, walk.links)

    def _send_if_due(self, tracker: Tracker) -> None:
        if self._watch.wants_a_turn():
            self._send(tracker)
            self._watch.take_turn()
        elif self._delivery.is_due:
            self._send(tracker)

    def _send(self, tracker: Tracker) -> None:
        tracker.check()
        self._delivery.send()

    def _consider(self, sighting: Sighting, comparison: Comparison, tracker: Tracker) -> None:
        self._result.files += bool(comparison.now and not comparison.now.is_folder)
        if comparison.record != sighting.stored:
            if self._watch.is_handled(sighting) or tracker.holds(sighting, comparison):
                return
            if comparison.violation and self._watch.takes_over(sighting):
                return
            self._watch.note_saved(sighting)
        if comparison.violation and tracker.has_held_removal_below(sighting):
            self._postponed.append((sighting, comparison))
        else:
            self._take(sighting, comparison)

    def _take(self, sighting: Sighting, comparison: Comparison) -> None:
        result = self._result
        violation, now = self._reporter.take(sighting, comparison, self._watch.who(sighting)), comparison.now
        if violation:
            result.changed += 1
            if result.violations is not None:
                result.violations.append(violation)
        elif now and not (comparison.violation or now.is_folder or now.attributes.error):
            is_adopted = not (comparison.before or was_known(sighting, now))  # unlike bytecode that is excused
            result.unchanged += not is_adopted
            result.adopted += is_adopted
        if now and now.attributes.error:
            self._note_unreadable(sighting, comparison, now.attributes.error)
        elif not now or sighting.is_empty:
            self._note_missing(sighting, comparison)

    def _note_unreadable(self, sighting: Sighting, comparison: Comparison, why: str) -> None:
        """Under --path it is a fault once. Under the other options it is one for as long as it lasts."""
        self._result.unreadable += 1
        if comparison.violation or sighting.view != PATH:
            self._fault(sighting, why)
        if comparison.now and comparison.now.attributes.type in (None, "directory"):
            self._closed.add((sighting.view, sighting.path))
            if all(sighting.path in area.unseen for area in sighting.known):
                self._unseen.add((sighting.view, sighting.path))

    def _note_missing(self, sighting: Sighting, comparison: Comparison) -> None:
        is_from_option = sighting.view != PATH and (sighting.view, sighting.path) in self._named
        if comparison.now:
            if is_from_option and sighting.view == HOST_KEY:
                self._fault(sighting, "it holds no ssh_host_*_key")
        elif comparison.violation:
            if not any(is_within(sighting.path, each) for each in self._forgotten):
                self._fault(sighting, _GONE, warn=sighting.view != PATH)
        elif sighting.is_named and not sighting.known:
            if is_from_option:
                self._fault(sighting, "it is not there; if it appears, that will be reported")
            else:
                self._result.absent.append(text(sighting.path))

    def _fault(self, sighting: Sighting, why: str, *, warn: bool = True) -> None:
        self._result.faults[path := text(sighting.path)] = why
        if warn:
            self._result.warnings[path] = why

    def _warn_of_strangers(self, survey: Survey) -> None:
        for watch in self._plan.watches:
            route = survey.route(watch)
            if watch.view == PATH and route.stranger is not None:
                link = f"{text(route.real)}, a link of user {route.stranger}"
                self._display.warn(f"{watch.path} is watched only as far as {link}; name the real path")

    def _warn_of_idle_patterns(self, survey: Survey) -> None:
        """Only at their first scan: a pattern may well be meant for files that are yet to come."""
        known = {each.watch.key for each in self._plan.memory.known}
        for watch in self._plan.local.watches:
            signs = set(watch.path) & set("*?[")
            if watch.view != PATH or not signs or watch.key in known or self._baseline.failure:
                continue
            if not self._has_found_anything(next(areas_of(watch, survey.route(watch)))):
                hint = "" if signs == {"*"} else "; ? and [ are taken literally, since only * is a wildcard in a path"
                self._display.warn(f"nothing matches {watch.path} yet{hint}")

    def _has_found_anything(self, area: Area) -> bool:
        paths = [area.top] if self._baseline.record(PATH, area.top) else []
        for _ in area.steps:
            paths = [
                folder + b"/" + name
                for folder in paths
                for name in area.admitted(folder, list(self._baseline.records_in(PATH, folder)))
            ]
        return bool(paths)

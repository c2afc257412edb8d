"""The looks of one pass. They take turns, so that a slow one holds up no other owner's."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from tamperline.violations.details import Who
from tamperline_agent.scan import session
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.delivery import Delivery
from tamperline_agent.scan.display import Display
from tamperline_agent.scan.packages.store import Store
from tamperline_agent.scan.packages.tree import Tree
from tamperline_agent.scan.reporter import Reporter
from tamperline_agent.scan.selection import Place
from tamperline_agent.scan.session import Settings
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.scan.workers import TICK_SECONDS
from tamperline_agent.watch.channel import Looked, Notice
from tamperline_agent.watch.coverage import Coverage
from tamperline_agent.watch.look import Look
from tamperline_agent.watch.patience import Patience
from tamperline_agent.watch.put_back import Step
from tamperline_agent.watch.touch import Touch
from tamperline_terminal.explain import explain
from tamperline_terminal.output import show

_Lane = tuple[int, bool]  # an owner, and whether it is for trees
_MOST_IN_A_LANE, _MOST_OF_USERS = 2, 16


class Looks:
    baseline: Baseline
    patience: Patience

    def __init__(
        self, settings: Settings, display: Display, tell: Callable[[object], None], *, is_held_up: bool
    ) -> None:
        self._settings, self._display, self._tell, self.is_held_up = settings, display, tell, is_held_up
        self._waiting = defaultdict[_Lane, list[Touch]](list)
        self._running: dict[Look, _Lane] = {}
        self._writers: dict[Place, tuple[bytes | None, Who | None]] = {}
        self._sender = session.new_sender(settings)
        self.saved: set[Place] = set()  # by a look, since a scan began
        self.saved_at: dict[Place, float] = {}
        # When a state was saved whose touch may be yet to come. Its glimpses then show the way there, not a way back.
        self.ahead_at: dict[Place, float] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self._running)

    def use(self, baseline: Baseline, store: Store, coverage: Coverage) -> None:
        self.baseline, self._store, self._coverage = baseline, store, coverage
        self.patience = Patience(Tree(coverage.root), store)

    def add(self, touches: Iterable[Touch]) -> None:
        for touch in touches:
            self._waiting[touch.owner, touch.is_tree].append(touch)

    def begin_again(self) -> None:
        """The baseline has changed under those that run."""
        while self._running:
            look, _ = self._running.popitem()
            look.ticks.close()
            self.add(look.touches)

    def take_turns(self) -> None:
        """Each look gets a tick, and root's come first."""
        for lane in list(self._waiting):
            lanes = list(self._running.values())
            if lanes.count(lane) < _MOST_IN_A_LANE and (not lane[0] or len(lanes) < _MOST_OF_USERS):
                self._running[Look(self, self._coverage, self._waiting.pop(lane))] = lane
        for look in sorted(self._running, key=self._running.__getitem__):
            until = time.monotonic() + TICK_SECONDS
            if not any(time.monotonic() >= until for _ in look.ticks):
                del self._running[look]
                if look.is_diverted:
                    self._tell(Notice.SCAN_SOON)

    def note_writer(self, sighting: Sighting, who: Who | None) -> None:
        """Of a change that a scan may come to report."""
        self._writers[sighting.view, sighting.path] = sighting.record, who

    def writer(self, sighting: Sighting) -> Who | None:
        record, who = self._writers.get((sighting.view, sighting.path), (None, None))
        return who if record == sighting.record else None

    def try_again(self) -> None:
        """A sender that has met an outage only spools from then on."""
        self._sender = session.new_sender(self._settings)

    def send_waiting(self) -> None:
        self.try_again()
        self._delivery().send_waiting()

    def report(self, rounds: Sequence[Sequence[Step]], answer: Looked | None = None) -> None:
        """Each round goes in reports of its own. The listener gets `answer` as soon as all is saved."""
        if any(rounds) and self.is_held_up and not self._sender.obstacle:
            self.send_waiting()  # or a change could arrive before an earlier one
        delivery, reports, violations = self._delivery(), [], []
        if any(rounds):
            self._store.note(self._store.progress._replace(is_due=True))
            reporter = Reporter(self.baseline, self._coverage.survey.plan, delivery)
            for steps in filter(None, rounds):
                for sighting, comparison, who, content in steps:
                    violation = comparison.violation and comparison.violation | {"detected_by": "inotify"}
                    violations.append(reporter.take(sighting, comparison._replace(violation=violation), who, content))
                    self.saved.add(place := (sighting.view, sighting.path))
                    self.saved_at[place] = time.monotonic()
                reports += delivery.save()
        if answer:
            self._tell(answer)
        if reports:
            delivery.deliver(reports)
            self._conclude(delivery, [each for each in violations if each])

    def _delivery(self) -> Delivery:
        return Delivery(self.baseline, self._sender, self._display, self._settings.max_bytes, ())

    def _conclude(self, delivery: Delivery, violations: Sequence[object]) -> None:
        if self._settings.as_json:
            show({"violations": violations, "receipts": delivery.receipts}, as_json=True)
        if self.baseline.failure:
            self._display.warn(f"{self.baseline.path} cannot be saved: {self.baseline.failure}")
        if refusal := delivery.rejection or delivery.refusal:
            self._display.warn(str(explain(refusal)))
        if self._sender.obstacle and not self.is_held_up:
            self._display.warn(f"reports wait until the service takes them: {self._sender.obstacle}")
        if self._sender.obstacle or delivery.rejection:
            self.is_held_up = True
            self._tell(Notice.HELD_UP)
        if delivery.rejection and delivery.rejection.status == 401:
            self._tell(Notice.KEY_IN_DOUBT)

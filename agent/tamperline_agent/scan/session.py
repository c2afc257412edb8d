"""One run of the command: a heartbeat, the policy if it has changed, a scan, and its record.

The record's answer may call for another scan at once: under a new policy, or against the state that the service holds.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from tamperline.watching.record import LIVE_SCAN_SECONDS, Setup
from tamperline_agent import heartbeat, node_key, spool_backlog
from tamperline_agent.batches import DEFAULT_MAX_BYTES
from tamperline_agent.heartbeat import Heartbeat
from tamperline_agent.scan import baseline as baselines
from tamperline_agent.scan import baseline_file, outcome, plan, rebuilding, run, snapshot
from tamperline_agent.scan.baseline import UNSOUND, Baseline, Damaged
from tamperline_agent.scan.delivery import Delivery
from tamperline_agent.scan.display import Display
from tamperline_agent.scan.interleaving import Interleaving
from tamperline_agent.scan.line import Counts, Line
from tamperline_agent.scan.packages.sending import InventorySender
from tamperline_agent.scan.packages.waiting import PAUSE_SECONDS
from tamperline_agent.scan.plan import Options, Plan
from tamperline_agent.scan.policy import KeptPolicy
from tamperline_agent.scan.run import ScanResult
from tamperline_client import ApiError, Client, Unreachable
from tamperline_client.models import ScansReceipt
from tamperline_client.report_sender import ReportSender
from tamperline_client.scans import NO_SUCH_ROUTE, ScanService
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import counted

DEFAULT_BASELINE = "baseline.json"  # in the state folder
_MOST_SCANS = 3
_FALLBACK = "fallback"  # the fact that has what the last record said of its watch
_LOST = "changes since the last scan cannot be known until the service gives its state"
_COMPARING = "comparing with the state that the service holds"


class Loss(NamedTuple):
    """What had become of the baseline when it was opened."""

    is_gone: bool = False
    damage: Damaged | None = None


class Settings(NamedTuple):
    """Those that the baseline does not remember."""

    api: Client
    baseline: Path
    key_file: Path | None = None
    interval: int | None = None
    max_bytes: int = DEFAULT_MAX_BYTES
    as_json: bool = False
    is_last: bool = False  # it stands in for a watch that has been stopped, as the host shuts down


def scan(settings: Settings, options: Options) -> int:
    """Returns the exit code."""

    def work(baseline: Baseline, loss: Loss) -> int:
        return Session(settings, options, baseline, display).run(loss)

    with ExitStack() as stack, closing(Display(names_changes=not settings.as_json)) as display:
        baseline_file.lock_out_watch(settings.baseline, stack)
        return with_baseline(settings, work)


def with_baseline(settings: Settings, work: Callable[[Baseline, Loss], int]) -> int:
    """A damaged baseline stays as it is, unless the service has its state. `work` gets an empty one in its place."""
    with suppress(OSError):  # now, or a later scan would find it as a new folder
        new_sender(settings).spool_path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    is_gone = baselines.is_lost(settings.baseline)
    try:
        with baselines.opened(settings.baseline) as baseline:
            return work(baseline, Loss(is_gone))
    except Damaged as damage:
        with baselines.opened(settings.baseline, is_damaged=True) as baseline:
            return work(baseline, Loss(damage=damage))


def send_waiting(api: Client, baseline: Path | None, key_file: Path | None) -> bool:
    """Without a scan, and from the spool too. Tells whether all has gone."""
    settings = Settings(api, baseline or state.state_file(DEFAULT_BASELINE), key_file)
    if not settings.baseline.exists():
        return not new_sender(settings).backlog().waiting
    with ExitStack() as stack, closing(Display(names_changes=False)) as display:
        baseline_file.lock_out_watch(settings.baseline, stack)
        session = Session(settings, Options(), stack.enter_context(baselines.opened(settings.baseline)), display)
        return session.send_waiting()


def new_sender(settings: Settings) -> ReportSender:
    return ReportSender(settings.api, settings.baseline, node_key.host_file(settings.key_file))


class Session:
    def __init__(
        self,
        settings: Settings,
        options: Options,
        baseline: Baseline,
        display: Display,
        watch: Interleaving = run.ALONE,
    ) -> None:
        sender, self._watch = new_sender(settings), watch
        self._settings, self._options, self._baseline = settings, options, baseline
        self._sender, self._display, self._service = sender, display, ScanService(settings.api)
        baseline.address = self._service.address
        self._line, self._policy = Line(baseline, self._service), KeptPolicy(baseline, self._service)
        self._delivery = Delivery(baseline, sender, display, settings.max_bytes, options.forget)
        self._inventories = InventorySender(baseline, sender, self._delivery)
        self._result = ScanResult(violations=[] if settings.as_json else None)
        self._failures: dict[str, Exception] = {}  # by what could not be done
        self._last_fallback = baseline.facts.get(_FALLBACK, "null")
        self.store, self.beat = self._inventories.store, Heartbeat.UNDELIVERED

    @property
    def needs_a_scan(self) -> bool:
        """The baseline is new, edited or rebuilt, and no scan has ended since."""
        return not self._line.place.number or bool(self._line.place.compared_with)

    @property
    def is_held_up(self) -> bool:
        """Whether something waits that another try may get through, unlike what was refused for its content."""
        return not self._is_delivered() or bool(self._failures or self._policy.failure)

    def run(self, loss: Loss) -> int:
        api, file = self._settings[:2]
        if rebuilding.may_be_needed(self._line, self._inventories):
            is_rebuilt = self._rebuild(**self._line.identity)
            if loss.damage and not is_rebuilt:
                raise loss.damage
            if loss.is_gone and not is_rebuilt:
                self._display.warn(f"WARNING: this host has scanned before, but its baseline {file} is gone; {_LOST}")
        planned = self._plan()  # first, since a scan that cannot run sends no heartbeat
        # A node that has sent no record is never overdue. So if its scans die, it must fall silent.
        is_on_record = self._line.place.is_on_record and self._line.place.node == self._service.node
        beat, version = heartbeat.send(api, self._settings.interval, file) if is_on_record else (None, None)
        if beat is not Heartbeat.KEY_REFUSED and self._policy.is_stale(version) and self._policy.fetch():
            planned = self._plan()
        if not (self._policy.failure and self._policy.failure.status == 401):  # a dead key makes it no other node
            self._line.serve(self._service.node)
        for scans_left in reversed(range(_MOST_SCANS)):
            self._scan(planned)
            receipt = self._send_records()
            if not (receipt and scans_left and self._is_another_scan_due(receipt)):
                break
            planned = self._plan()
        self.beat = beat or heartbeat.send(api, self._settings.interval, file)[0]
        return self._conclude(planned, self.beat)

    def send_waiting(self) -> bool:
        self._send_all()
        return not (self.is_held_up or self._delivery.undelivered)

    def catch_up(self, version: int | None) -> bool:
        """After an outage, without a scan. Tells whether one is due. `version` is the policy's, if that is known."""
        if rebuilding.may_be_needed(self._line, self._inventories) and self._rebuild(**self._line.identity):
            return True
        if receipt := self._send_all():
            is_due = self._is_another_scan_due(receipt)
        else:
            is_due = self._policy.is_stale(version) and self._policy.fetch()
        for problem in self._problems(self.beat):
            if problem.exit_code != Exit.SPOOLED:  # the heartbeat has told of the outage
                self._display.warn(str(problem))
        return is_due

    def _send_all(self) -> ScansReceipt | None:
        self._line.serve(self._service.node)
        self._delivery.send_waiting()
        self._inventories.send_waiting()
        return self._send_records()

    def _plan(self) -> Plan:
        return plan.make(self._baseline.memory, self._options, self._policy.policy)

    def _scan(self, planned: Plan) -> None:
        baseline, result, warn = self._baseline, self._result, self._display.warn
        pulse = heartbeat.Pulse(self._settings.api, self._settings.interval, baseline.path)
        # A policy that could not be saved is not claimed: the baseline has none of its new paths, and may lose it.
        version, watch_list, seal = plan.in_force(planned.memory, self._policy.saved)

        def fallback() -> str | None:
            with baseline.decoding():
                return json.loads(self._last_fallback) if self._settings.is_last else self._watch.fallback

        def setup() -> Setup:
            is_live = fallback() == ""
            how = LIVE_SCAN_SECONDS if is_live else pulse.interval, result.own, is_live, fallback() or ""
            return Setup(version, watch_list, planned.local, planned.memory.root, *how)

        def while_waiting() -> None:
            pulse.beat_if_due()
            self._watch.take_turn(PAUSE_SECONDS)

        def record() -> None:  # what is forgotten must be on record, or it could be watched again unnoticed
            baseline.set(_FALLBACK, json.dumps(fallback()))
            self._line.add(
                setup(), seal, counts(), self._inventories.store.last_sent_as, always=bool(planned.forgotten)
            )

        def counts() -> Counts:
            return Counts(result.files, result.unreadable, result.changed + result.held - earlier)

        for note in planned.notes:
            warn(note)
        result.begin_again(())
        earlier, own = result.changed + result.held, (baseline.path, self._sender.spool_path)
        parts = self._delivery, self._inventories, self._display, result
        run.scan(baseline, planned, self._options, *parts, own, while_waiting, record, self._watch)
        self._line.end_scan(setup(), seal, counts())
        if result.absent:
            warn(f"not there, and reported if they appear: {', '.join(result.absent)}")

    def _is_delivered(self) -> bool:
        self._sender.backlog()
        return not (self._sender.obstacle or self._delivery.rejection or self._inventories.waiting)

    def _send_records(self) -> ScansReceipt | None:
        """Not before their reports: the service would hold a state with changes that it has never heard of."""
        try:
            return self._line.send() if self._is_delivered() else None
        except ApiError as failure:
            if failure.status not in NO_SUCH_ROUTE:
                self._failures["the record of this scan was not delivered"] = failure
            return None

    def _is_another_scan_due(self, receipt: ScansReceipt) -> bool:
        is_stale = self._policy.is_stale(receipt.get("policy_version", 0), receipt.get("policy_digest"))
        is_due = is_stale and self._policy.fetch()
        if receipt.get("compare_with") not in (None, self._line.place.compared_with):
            is_due |= self._rebuild()
        return is_due or (self._line.had_backlog and self._inventories.store.make_up_for_a_refusal())

    def _rebuild(self, **identity: str) -> bool:
        """From the state that the service holds, if it does."""
        try:
            if not (comparison := self._service.comparison(**identity)):
                return False
            found = snapshot.read(comparison)
        except (ApiError, *UNSOUND) as failure:
            if not (identity and isinstance(failure, ApiError)):  # or else the record's answer asks for it again
                self._failures["the state that the service holds cannot be compared with"] = failure
            return False
        rebuilding.rebuild(self._baseline, found, self._line, self._policy, self._inventories)
        self._delivery.start_afresh()
        self._display.warn(f"WARNING: {self._baseline.path} is gone, or not as the last scan left it; {_COMPARING}")
        return True

    def _conclude(self, planned: Plan, beat: Heartbeat) -> int:
        result, display, sender = self._result, self._display, self._sender
        if self._inventories.is_service_too_old:
            display.warn(f"WARNING: the service is too old to take an inventory, {outcome.NOT_CHECKED}")
        for name, why in sorted(result.warnings.items()):
            display.warn(f"WARNING: cannot check {name}: {why}")
        backlog = sender.backlog()
        if backlog.sent:
            display.warn(f"sent {counted(backlog.sent, 'report', 'reports')} that waited in the spool")
        problems = [*filter(None, [planned.config_error]), *self._problems(beat)]
        for problem in problems:
            display.warn(str(problem))
        if display.failure:
            raise display.failure
        outcome.summarise(result, self._delivery, self._inventories, beat, as_json=self._settings.as_json)
        return outcome.gravest(
            spool_backlog.exit_code(backlog, sender.spool_path),
            Exit.NOT_SIGNED_IN if beat is Heartbeat.KEY_REFUSED else 0,
            Exit.FILE_GONE if result.faults else 0,
            *(problem.exit_code for problem in problems),
        )

    def _problems(self, beat: Heartbeat) -> Iterator[CommandError]:
        """As for a heartbeat, an outage leaves the exit code alone. One warning of it is enough."""
        yield from outcome.problems(self._baseline, self._sender, self._delivery, self._inventories, beat)
        failures = self._failures | {"the policy was not fetched, so the last one holds": self._policy.failure}
        for what, failure in failures.items() if beat is not Heartbeat.KEY_REFUSED else ():
            if failure and not isinstance(failure, Unreachable):
                yield CommandError(f"{what}: {failure}")
            elif failure and beat is Heartbeat.SENT:
                self._display.warn(f"{what}: {failure}; the next scan tries again")

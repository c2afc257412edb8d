"""One run of the command: a heartbeat, the policy if it has changed, a scan, and its record.

The record's answer may call for another scan at once: under a new policy, or against the state that the service holds.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tamperline.watching.record import Setup
from tamperline_agent import heartbeat, node_key, spool_backlog
from tamperline_agent.batches import DEFAULT_MAX_BYTES
from tamperline_agent.heartbeat import Heartbeat
from tamperline_agent.scan import baseline as baselines
from tamperline_agent.scan import outcome, plan, run, snapshot
from tamperline_agent.scan.baseline import UNSOUND, Baseline, Damaged
from tamperline_agent.scan.delivery import Delivery
from tamperline_agent.scan.display import Display
from tamperline_agent.scan.line import Counts, Line
from tamperline_agent.scan.packages.sending import InventorySender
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
_LOST = "changes since the last scan cannot be known until the service gives its state"
_COMPARING = "comparing with the state that the service holds"


class Settings(NamedTuple):
    """Those that the baseline does not remember."""

    api: Client
    baseline: Path
    key_file: Path | None = None
    interval: int | None = None
    max_bytes: int = DEFAULT_MAX_BYTES
    as_json: bool = False


def scan(settings: Settings, options: Options) -> int:
    """Returns the exit code. A damaged baseline stays as it is, unless the service has its state."""
    sender = _sender(settings)
    with suppress(OSError):  # now, or a later scan would find it as a new folder
        sender.spool_path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    is_lost = baselines.is_lost(settings.baseline)
    with closing(Display(names_changes=not settings.as_json)) as display:
        try:
            with baselines.opened(settings.baseline) as baseline:
                return Session(settings, options, baseline, sender, display).run(is_lost=is_lost)
        except Damaged as damage:
            with baselines.opened(settings.baseline, is_damaged=True) as baseline:
                return Session(settings, options, baseline, sender, display).run(damage=damage)


def send_waiting(api: Client, baseline: Path | None, key_file: Path | None) -> bool:
    """Without a scan, and from the spool too. Tells whether all has gone."""
    settings = Settings(api, baseline or state.state_file(DEFAULT_BASELINE), key_file)
    sender = _sender(settings)
    if not settings.baseline.exists():
        return not sender.backlog().waiting
    with closing(Display(names_changes=False)) as display, baselines.opened(settings.baseline) as opened:
        return Session(settings, Options(), opened, sender, display).send_waiting()


def _sender(settings: Settings) -> ReportSender:
    return ReportSender(settings.api, settings.baseline, node_key.host_file(settings.key_file))


class Session:
    def __init__(
        self, settings: Settings, options: Options, baseline: Baseline, sender: ReportSender, display: Display
    ) -> None:
        self._settings, self._options, self._baseline = settings, options, baseline
        self._sender, self._display, self._service = sender, display, ScanService(settings.api)
        baseline.address = self._service.address
        self._line, self._policy = Line(baseline, self._service), KeptPolicy(baseline, self._service)
        self._delivery = Delivery(baseline, sender, display, settings.max_bytes, options.forget)
        self._inventories = InventorySender(baseline, sender, self._delivery)
        self._result = ScanResult(violations=[] if settings.as_json else None)
        self._failures: dict[str, Exception] = {}  # by what could not be done

    def run(self, *, is_lost: bool = False, damage: Damaged | None = None) -> int:
        api, file = self._settings[:2]
        is_new = not self._line.place.number and not self._line.place.compared_with  # or damaged, or edited
        # One that was begun in an outage may stand for a lost one, whose files have been checked before.
        if is_new or self._inventories.store.awaits_only_a_check(self._line.first_inventory()):
            is_rebuilt = self._rebuild(**self._line.identity)
            if damage and not is_rebuilt:
                raise damage
            if is_lost and not is_rebuilt:
                self._display.warn(f"WARNING: this host has scanned before, but its baseline {file} is gone; {_LOST}")
        planned = self._plan()  # first, since a scan that cannot run sends no heartbeat
        # A node that has sent no record is never overdue. So if its scans die, it must fall silent.
        is_on_record = self._line.place.is_on_record and self._line.place.node == self._service.node
        beat, version = heartbeat.send_and_hear(api, self._settings.interval, file) if is_on_record else (None, None)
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
        return self._conclude(planned, beat or heartbeat.send(api, self._settings.interval, file))

    def send_waiting(self) -> bool:
        self._line.serve(self._service.node)
        self._delivery.send_waiting()
        self._inventories.send_waiting()
        self._send_records()
        return self._is_delivered() and not (self._delivery.undelivered or self._failures)

    def _plan(self) -> Plan:
        return plan.make(self._baseline.memory, self._options, self._policy.policy)

    def _scan(self, planned: Plan) -> None:
        baseline, result, warn = self._baseline, self._result, self._display.warn
        pulse = heartbeat.Pulse(self._settings.api, self._settings.interval, baseline.path)
        # A policy that could not be saved is not claimed: the baseline has none of its new paths, and may lose it.
        version, watch_list, seal = plan.in_force(planned.memory, self._policy.saved)

        def setup() -> Setup:
            return Setup(version, watch_list, planned.local, planned.memory.root, pulse.interval, result.own)

        def record() -> None:  # what is forgotten must be on record, or it could be watched again unnoticed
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
        run.scan(baseline, planned, self._options, *parts, own, pulse.beat_if_due, record)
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
        """From the state that the service holds, if it does. What only this baseline was told to watch is kept."""
        try:
            if not (comparison := self._service.comparison(**identity)):
                return False
            found = snapshot.read(comparison)
        except (ApiError, *UNSOUND) as failure:
            if not (identity and isinstance(failure, ApiError)):  # or else the record's answer asks for it again
                self._failures["the state that the service holds cannot be compared with"] = failure
            return False
        ours, theirs = self._baseline.memory, found.memory
        named = {each.key: each for each in (*ours.named, *theirs.named)}
        memory = replace(theirs, named=list(named.values()), config=theirs.config or ours.config)

        def fill() -> None:
            self._baseline.adopt(found.entries, (), {})
            self._baseline.remember(memory)
            self._inventories.store.start_from(found.packages, self._inventories.node, is_first=found.is_first)
            self._policy.save()
            self._line.move(self._line.place._replace(compared_with=found.inventory_id))

        self._baseline.start_afresh(found.inventory_id, fill)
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
        problems = [*outcome.problems(planned, self._baseline, sender, self._delivery, self._inventories, beat)]
        problems += self._problems(beat)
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
        failures = self._failures | {"the policy was not fetched, so the last one holds": self._policy.failure}
        for what, failure in failures.items() if beat is not Heartbeat.KEY_REFUSED else ():
            if failure and not isinstance(failure, Unreachable):
                yield CommandError(f"{what}: {failure}")
            elif failure and beat is Heartbeat.SENT:
                self._display.warn(f"{what}: {failure}; the next scan tries again")

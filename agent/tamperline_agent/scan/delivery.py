"""Changes on their way: into the baseline's outbox, and from there to the service or the spool."""

import hashlib
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable
from operator import attrgetter
from typing import NamedTuple

from tamperline_agent.batches import batches, batches_of, without_details
from tamperline_agent.scan.baseline import Baseline, Report, Update
from tamperline_agent.scan.display import Display
from tamperline_client import ApiError, Spooled
from tamperline_client.models import IntegrityViolationsReceipt, ReportedViolation
from tamperline_client.report_sender import ReportSender

HOLD_SECONDS = 5.0  # a change waits so long for others to share its report, and not for the end of the scan
_MOST_CHANGES, _MOST_UPDATES = 1024, 20_000
_MOST_REFUSALS = 100  # after these, a scan stops looking for the culprits: the service may be refusing everything
_MOST_SINGLES = 500  # changes of one scan that get a report each, while the baseline cannot be saved
ABOUT_THE_CONTENT = (400, 409, 413, 422)


class _Change(NamedTuple):
    violation: ReportedViolation
    view: str
    changed_at: int  # the latest ctime of the path and the folders above it
    own_ctime: int  # 0 where it would also tell of changes to other paths


class Delivery:
    def __init__(
        self, baseline: Baseline, sender: ReportSender, display: Display, max_bytes: int, forgotten: Collection[str]
    ) -> None:
        self._forgotten = forgotten
        self._baseline, self._sender, self._display, self._max_bytes = baseline, sender, display, max_bytes
        self._updates: list[Update] = []
        self._changes: list[_Change] = []
        self._writes: list[Callable[[], None]] = []
        self._reported: set[int] = set()  # hashes
        self.start_afresh()
        self._held_since = 0.0
        self._refusals = self._handled = 0
        self.told: dict[bytes, bytes] = {}  # to be saved with the next changes
        self.receipts: list[IntegrityViolationsReceipt] = []
        self.spooled: Spooled | None = None
        self.refusal: ApiError | None = None  # the last of a report's content
        self.rejection: ApiError | None = None  # of the node itself, after which nothing more is tried
        self.undelivered = 0

    def start_afresh(self) -> None:
        """Also after the baseline has been rebuilt. The next pass then finds some changes again."""
        baseline, self._reported_before = self._baseline, frozenset(self._reported)
        self._last_key = baseline.last_key
        self._saved_key = baseline.last_key if baseline.is_behind else None  # set if changes are to go one by one
        self._singles_left = _MOST_SINGLES if self._saved_key else 0

    def has_reported(self, violation: ReportedViolation) -> bool:
        return bool(self._reported_before) and _hash(violation) in self._reported_before

    def add(self, update: Update, violation: ReportedViolation | None, changed_at: int, own_ctime: int) -> None:
        self._updates.append(update)
        if violation:
            self._held_since = self._held_since if self._changes else time.monotonic()
            self._changes.append(_Change(violation, update[0], changed_at, own_ctime))

    def also_save(self, write: Callable[[], None]) -> None:
        """In one transaction with the changes, or not at all."""
        self._writes.append(write)

    @property
    def is_due(self) -> bool:
        is_full = len(self._changes) >= _MOST_CHANGES or len(self._updates) >= _MOST_UPDATES
        return is_full or bool(self._changes and time.monotonic() - self._held_since >= HOLD_SECONDS)

    def discard(self) -> list[ReportedViolation]:
        """What has been added since the last sending. The baseline knows nothing of it."""
        violations = [each.violation for each in self._changes]
        self._updates, self._changes, self._writes = [], [], []
        self.told.clear()
        return violations

    def send(self) -> None:
        self.deliver(self.save())

    def save(self) -> list[Report]:
        """Puts the changes into the baseline, and their reports into its outbox."""
        self._changes.sort(key=lambda each: (each.violation["kind"], each.violation["artifact_id"]))
        reports = self._reports()
        self._baseline.adopt(self._updates, reports, self.told, self._writes)
        if reports and self._baseline.failure and self._saved_key is None:
            self._baseline.note_unsaved()
            self._saved_key, self._singles_left = self._last_key, _MOST_SINGLES
            reports = self._reports()
        self._last_key = reports[-1].key if reports else self._last_key
        self._singles_left = max(0, self._singles_left - len(self._changes))
        self._reported.update(map(_hash, self.discard()))
        return reports

    def reports_of(self, violations: Iterable[ReportedViolation], origin: str) -> list[Report]:
        """Their keys come from `origin`."""
        key = derived_key("", origin)
        return [
            Report(derived_key(key, number), each) for number, each in enumerate(batches(violations, self._max_bytes))
        ]

    def deliver(self, reports: Collection[Report]) -> None:
        """Reports that have been put into the outbox."""
        if reports:
            with self._display.reporting(self._handled + sum(len(each.violations) for each in reports)) as done:
                delivered = []
                for report in reports:
                    delivered += self._deliver(report)
                    self._handled += len(report.violations)
                    done(self._handled)
                self._baseline.replace_reports(delivered)

    def _reports(self) -> list[Report]:
        """A key comes from an earlier key, the violations and their files' ctimes.

        While the baseline cannot be saved, each scan finds the same changes and perhaps more. So each gets a report of
        its own, whose key the next scan repeats. But if a change is undone and made again, the key is another.
        Those reports have no details, which the next scan could not repeat. And no key tells anything of details.
        """
        changes = self._changes
        if self._saved_key is not None:
            changes = [each._replace(violation=without_details(each.violation)) for each in changes]
        reports = [
            Report(derived_key(self._saved_key or "", (each.violation, each.view, each.own_ctime)), batch)
            for each in changes[: self._singles_left]
            for batch in batches([each.violation], self._max_bytes)
        ]
        key = reports[-1].key if reports else self._last_key
        for pairs in batches_of(changes[self._singles_left :], attrgetter("violation"), self._max_bytes):
            key = derived_key(key, [(without_details(each.violation), each.changed_at) for each, _ in pairs])
            reports.append(Report(key, [violation for _, violation in pairs]))
        return reports

    def send_waiting(self) -> None:
        """What earlier scans have left in the outbox. It keeps a copy of what is spooled, as a spool may be lost."""
        sent, self.undelivered = [], 0
        for report in self._baseline.waiting():
            if self._sender.has_sent_from_spool(report.violations, report.key):
                sent.append(report.key)
                continue
            if self._sender.is_kept_in_spool(report.key):
                continue
            if self._refusals >= _MOST_REFUSALS:  # those that were refused have moved to the back, so all get a turn
                self.undelivered += len(report.violations)
                continue
            with self._display.reporting(None):
                self._baseline.replace_reports(self._deliver(report))
        self._baseline.replace_reports(sent)

    def _deliver(self, whole: Report) -> list[str]:
        """The keys of what the service has taken. A refused report is halved until the culprit is alone."""
        delivered, parts = [], deque([whole])
        while parts:
            report = parts.popleft()
            try:
                outcome = None if self.rejection else self._sender.send(report.violations, report.key)
            except ApiError as refusal:
                outcome = None
                if refusal.status not in ABOUT_THE_CONTENT:
                    self.rejection = refusal
                elif (bare := list(map(without_details, report.violations))) != report.violations:
                    parts.append(Report(derived_key(report.key, "without details"), bare))  # for an older service
                    self._baseline.replace_reports([report.key], by=[parts[-1]])
                    continue
                elif all(each["artifact_id"] in self._forgotten for each in report.violations):
                    self._baseline.replace_reports([report.key])
                    self._display.name(report.violations, "refused and given up")
                    continue
                else:
                    halves = list(self._halves(report))
                    self._baseline.replace_reports([report.key], by=halves)
                    self._refusals += 1
                    if len(halves) > 1 and self._refusals < _MOST_REFUSALS:
                        parts += halves
                        continue
                    self.refusal = refusal
            if outcome is None:
                self.undelivered += len(report.violations)
                self._display.name(report.violations, "not reported")
                continue
            if isinstance(outcome, Spooled):
                self.spooled = outcome
            else:
                delivered.append(report.key)
                self.receipts.append(outcome)
            self._display.name(report.violations, "spooled" if isinstance(outcome, Spooled) else "reported")
        return delivered

    def _halves(self, report: Report) -> Iterable[Report]:
        middle = len(report.violations) // 2
        for side, half in enumerate((report.violations[:middle], report.violations[middle:])):
            for number, batch in enumerate(batches(half, self._max_bytes)):  # the cap may have been lowered since
                yield Report(derived_key(report.key, (side, number)), batch)


def _hash(violation: ReportedViolation) -> int:
    return hash(ascii(without_details(violation)))


def derived_key(key: str, content: object) -> str:
    return hashlib.sha256(ascii((key, content)).encode()).hexdigest()[:32]

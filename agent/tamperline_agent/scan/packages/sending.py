"""Getting the waiting inventories to the service, in order. What it will not take is reported as violations."""

import time
from collections.abc import Iterator
from functools import partial

from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.delivery import ABOUT_THE_CONTENT, Delivery
from tamperline_agent.scan.packages.store import Outgoing, Store
from tamperline_client import ApiError
from tamperline_client.report_sender import ReportSender
from tamperline_client.scans import NO_SUCH_ROUTE

_LONGEST_FAILURE_SECONDS = 24 * 3600  # of one inventory, at a service that works otherwise


class InventorySender:
    def __init__(self, baseline: Baseline, sender: ReportSender, delivery: Delivery) -> None:
        self._sender, self._delivery = sender, delivery
        self.store, self.node = Store(baseline), " ".join(sender.service_and_node)
        self.sent = self.waiting = 0
        self.is_verdict_delayed = self.is_service_too_old = False
        self.refusal: ApiError | None = None
        self.obstacle: ApiError | None = None  # that keeps them waiting

    def send_waiting(self) -> None:
        for outgoing in self.store.waiting():
            if self.obstacle or self._sender.obstacle or not self._settle(outgoing):
                self.waiting += 1
                self.is_verdict_delayed |= outgoing.needs_verdict

    def _settle(self, outgoing: Outgoing) -> bool:
        try:
            self._sender.send_inventory(outgoing.body, partial(self._lists, outgoing))
        except ApiError as failure:
            if not self._is_final(outgoing, failure):
                self.obstacle = failure
                return False
            if failure.status in NO_SUCH_ROUTE:
                self.is_service_too_old |= outgoing.needs_verdict
            else:
                self.refusal = failure
            reports = self._delivery.reports_of(outgoing.violations, outgoing.body)
            self.store.drop(outgoing, for_reports=reports)
            self._delivery.deliver(reports)
        else:
            self.store.drop(outgoing)
            self.sent += 1
        return True

    def _lists(self, outgoing: Outgoing, missing: list[str]) -> Iterator[bytes]:
        return map(self.store.file_list, sorted(set(outgoing.lists).intersection(missing)))

    def _is_final(self, outgoing: Outgoing, failure: ApiError) -> bool:
        """An outage or a wrong address must not turn an upgrade into violations. Nor may a fault hide it for ever."""
        if failure.status in NO_SUCH_ROUTE:
            return self._sender.is_service_there()
        if failure.status in (401, 429) or failure.code == "unreachable":
            return False
        if failure.status in ABOUT_THE_CONTENT:
            return True
        now = time.time()
        return (
            self._sender.is_service_there() and now - self.store.failing_since(outgoing, now) > _LONGEST_FAILURE_SECONDS
        )

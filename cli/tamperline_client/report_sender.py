"""The agent's way to the service for many reports in a row. It is no part of the client's public surface.

`Client.report` goes through the spool before each call, which makes a flood quadratic during an outage, and it sends
nothing if the spool cannot be written. Here the spool is replayed once, and its failure stops no report.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from tamperline_client import inventories
from tamperline_client.call import Call
from tamperline_client.client import Client
from tamperline_client.errors import ApiError, NotSignedIn, ServiceTooOld, Spooled, Unreachable
from tamperline_client.models import IntegrityViolationsReceipt, ReportedViolation
from tamperline_client.spool import SyncResult

_KEY = "X-Idempotency-Key"


class ReportSender:
    def __init__(self, api: Client, *host_files: Path | None) -> None:
        """`host_files` stand for this host, the surest first. What they spooled under an earlier key is sent too."""
        assert api._spool  # noqa: S101 - the agent's client always has one
        self._api, self._spool = api, api._spool
        self._host_files = [os.path.realpath(each) for each in host_files if each]
        self._has_noted_host = False
        self._backlog: SyncResult | None = None
        self._replayed: set[int] = set()
        self._keys_in_spool: set[str] | None = None
        self.service_and_node = api._transport.service, str(api._node_id)
        self.obstacle: str | None = None
        self.spool_path = self._spool.path
        self.spool_failure: str | None = None

    def take_over(self, *, everything: bool = False) -> None:
        if self._api._node_id:
            self._spool.take_over(str(self._api._node_id), None if everything else self._host_files)
        elif everything:
            raise NotSignedIn("taking over reports needs a node key")

    def backlog(self) -> SyncResult:
        """What became of the reports that were in the spool. They are sent at the first call."""
        if self._backlog is None:
            try:
                self.take_over()
                self._backlog = self._spool.replay(self._replay, only=f"node:{self._api._node_id}")
            except OSError as error:
                self._backlog, self.spool_failure = SyncResult(), error.strerror
            self.obstacle = next(iter(self._backlog.obstacles), None)
        return self._backlog

    def has_sent_from_spool(self, violations: Sequence[ReportedViolation], key: str) -> bool:
        self.backlog()
        return _fingerprint(self._api._report_call(violations, key)) in self._replayed

    def is_kept_in_spool(self, key: str) -> bool:
        """Whether it is there, and cannot be sent now."""
        if self.obstacle and self._keys_in_spool is None:
            self._keys_in_spool = set()
            with suppress(OSError):
                self._keys_in_spool = {each.headers.get(_KEY, "") for each in self._spool.calls()}
        return key in (self._keys_in_spool or ())

    def _replay(self, call: Call) -> Any:
        answer = self._api._send(call)
        self._replayed.add(_fingerprint(call))
        return answer

    def send(self, violations: Sequence[ReportedViolation], key: str) -> IntegrityViolationsReceipt | Spooled | None:
        """None if it could be neither sent nor spooled. A refusal is raised."""
        self.backlog()
        call = self._api._report_call(violations, key)
        if self.obstacle is None:
            try:
                return cast("IntegrityViolationsReceipt", self._api._send(call))
            except Unreachable as outage:
                self.obstacle = str(outage)
        if self.spool_failure is None:
            try:
                if not self._has_noted_host:
                    self._spool.note_host_files(self._host_files, str(self._api._node_id))
                    self._has_noted_host = True
                self._spool.add(call)
            except OSError as error:
                self.spool_failure = error.strerror
            else:
                return self.waiting()
        return None

    def send_inventory(self, body: str, lists: Callable[[list[str]], Iterable[bytes]]) -> None:
        """It is never spooled: every failure is raised."""
        inventories.send(self._api._transport, str(self._api._node_id), body, lists)

    def is_service_there(self) -> bool:
        """Whether a healthy tamperline, of any release, answers at this address."""
        try:
            self._api.check_health()
        except (ApiError, ServiceTooOld) as failure:
            return isinstance(failure, ServiceTooOld)
        return True

    def waiting(self) -> Spooled | None:
        """Why reports stay in the spool, if something keeps them there."""
        if self.obstacle is None:
            return None
        message = f"not delivered yet, but kept in {self.spool_path}: {self.obstacle}"
        return Spooled(message, needs_credential=self.backlog().needs_credential)


def _fingerprint(call: Call) -> int:
    return hash((call.path, call.headers.get(_KEY), call.body))

"""The line of this baseline's scans: a record of each, which waits in the baseline until the service has it.

A record begins in the state in which the last one ended, however many scans were cut short between them. That is
believed only while the baseline holds just what scans have written.
"""

import json
import os
from collections.abc import Iterator
from hashlib import sha256
from itertools import groupby, islice
from typing import Any, NamedTuple

from tamperline.times import format_time, now
from tamperline.watching import record
from tamperline.watching.record import MAX_PER_REQUEST, NO_MACHINE, NO_STATE, Record, Setup
from tamperline_agent.enrol.machine import lasting_marks
from tamperline_agent.scan.baseline import Baseline, packed, unpacked
from tamperline_agent.scan.delivery import ABOUT_THE_CONTENT
from tamperline_agent.scan.names import real_path
from tamperline_client import ApiError
from tamperline_client.models import ScansReceipt
from tamperline_client.scans import ScanService

MOST_WAITING = 1000  # beyond these a scan gets no record, and the next that does stands for it
_BLANK = sha256(b"").hexdigest()  # the mark of an empty file, as images have for a machine id


class Place(NamedTuple):
    """Where the next record goes on. The names of the fields are stored."""

    node: str = ""
    previous: str = ""
    number: int = 0
    ended: str = NO_STATE
    compared_with: str = ""  # the inventory from which the baseline has been rebuilt since
    is_on_record: bool = False  # the service has taken a record of this line


class Counts(NamedTuple):
    files: int
    unreadable: int
    changed: int


class _Waiting(NamedTuple):
    record: Record
    setup: dict[str, Any]
    policy_seal: str


class Line:
    def __init__(self, baseline: Baseline, service: ScanService) -> None:
        """Before anything else writes to the baseline, since that would vouch for what is in it."""
        self._baseline, self._service = baseline, service
        marks = sorted(lasting_marks().items())
        machine = _digest(marks) if any(value != _BLANK for _, value in marks) else NO_MACHINE
        self.identity = {"machine": machine, "baseline": _digest(real_path(baseline.path))}
        self._unsaved: list[_Waiting] = []
        self._are_stored_void = False
        self.had_backlog = False
        with baseline.decoding():
            self.place = Place(**json.loads(baseline.facts.get("line", "{}")))
        if not baseline.is_intact:
            previous = next((each.record.previous for each in self._waiting()), self.place.previous)
            self._start_over(Place(self.place.node, previous, ended=baseline.tally.digest("edited")))

    def first_inventory(self) -> str:
        """The one that this line's first record names, while that record waits."""
        return next((each.record.inventory for each in islice(self._waiting(), 1) if each.record.number == 1), "")

    def serve(self, node: str) -> None:
        """Another node has a line of its own, which begins where the service knows this one to have ended."""
        if not self.place.node:
            self.move(self.place._replace(node=node))
        elif self.place.node != node:
            first = next((each.record for each in self._waiting()), None)
            previous, state = (first.previous, first.began) if first else (self.place.previous, self.place.ended)
            if self._has_reported_elsewhere:
                state = NO_STATE
            elif previous:  # or else the last node has had no record, and it is carried over already
                state = record.carried_over(state)
            number = min(self.place.number, 1)  # 0 would say that the baseline is new or edited
            self._start_over(Place(node, "", number, state, self.place.compared_with))

    def move(self, place: Place) -> None:
        self.place = place
        self._baseline.transaction(lambda: self._write(place))
        self._are_stored_void &= bool(self._baseline.failure)

    def add(self, setup: Setup, policy_seal: str, counts: Counts, inventory: str, *, always: bool) -> None:
        """In the transaction that ends the scan."""
        if always or len(self._baseline.rows("scans", "number")) < MOST_WAITING:
            made = self._record(setup, counts)._replace(
                ended=self._baseline.state, inventory=inventory, compared_with=self.place.compared_with
            )
            body = packed(_Waiting(made, setup.to_json(), policy_seal))
            self._baseline.db.execute("INSERT INTO scans VALUES (?, ?)", (made.number, body))
            self._write(self.place._replace(previous=made.id, number=made.number, ended=made.ended, compared_with=""))

    def end_scan(self, setup: Setup, policy_seal: str, counts: Counts) -> None:
        """After that transaction. If it has failed, the record ends where it began: the next scan begins there."""
        self._unsaved = []
        if self._baseline.failure:
            self._unsaved = [_Waiting(self._record(setup, counts), setup.to_json(), policy_seal)]
        else:
            self.place = Place(**json.loads(self._baseline.facts["line"]))

    def send(self) -> ScansReceipt | None:
        """Only after their reports and inventories. Raises ApiError."""
        waiting, receipt = list(self._waiting()), None
        self.had_backlog = len(waiting) > 1
        if waiting and self._has_reported_elsewhere:
            first, last = waiting[0].record, waiting[-1]
            began = _digest("reported elsewhere", first.began)
            waiting = [last._replace(record=last.record._replace(previous=first.previous, began=began))]
        for batch in _batches(waiting):
            records, (_, setup, seal) = [each.record for each in batch], batch[-1]
            try:
                receipt = self._service.record(
                    record.request(records, [record.setup_from_json(setup)], seal, format_time(now()))
                )
            except ApiError as failure:
                if failure.status in ABOUT_THE_CONTENT and failure.details.get("code"):  # not by some other server
                    self._drop(records[-1])  # or they would hold up all later ones. The service will see the gap.
                raise
            self._drop(records[-1])
            self.move(self.place._replace(is_on_record=True))
        return receipt

    @property
    def _has_reported_elsewhere(self) -> bool:
        """Then this service must not take the state that those reports led to as sound."""
        return bool(self._baseline.takers - {self._service.address})

    def _record(self, setup: Setup, counts: Counts) -> Record:
        _, previous, number, state, *_ = self.place
        start = os.urandom(16).hex(), previous, number + 1, format_time(now()), setup.digest
        return Record(*start, state, state, *counts, "", "", self.identity["machine"], self.identity["baseline"])

    def _waiting(self) -> Iterator[_Waiting]:
        for (body,) in () if self._are_stored_void else self._baseline.rows("scans", "body", "ORDER BY number"):
            with self._baseline.decoding():
                fields, setup, seal = unpacked(body)
                waiting = _Waiting(Record(*fields), setup, seal)
            yield waiting
        yield from self._unsaved

    def _start_over(self, place: Place) -> None:
        def write() -> None:
            self._baseline.db.execute("DELETE FROM told")
            self._delete(None)
            self._write(place)

        self.place = place
        self._baseline.transaction(write)
        self._are_stored_void = bool(self._baseline.failure)

    def _drop(self, up_to: Record) -> None:
        self._baseline.transaction(lambda: self._delete(up_to.number))

    def _delete(self, up_to: int | None) -> None:
        self._baseline.db.execute("DELETE FROM scans WHERE number <= coalesce(?, number)", (up_to,))
        self._baseline.set_takers(())

    def _write(self, place: Place) -> None:
        self._baseline.set("line", json.dumps(place._asdict()))


def _batches(waiting: list[_Waiting]) -> Iterator[list[_Waiting]]:
    for _, group in groupby(waiting, key=lambda each: each.record.setup):
        alike = list(group)
        yield from (alike[start : start + MAX_PER_REQUEST] for start in range(0, len(alike), MAX_PER_REQUEST))


def _digest(*parts: object) -> str:
    return sha256(ascii(parts).encode()).hexdigest()

"""Lambda's part: feeding a function from its queue."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tamperline_local.cloud import Cloud, CloudStopped, Record
from tamperline_local.payload_limits import MAX_EVENT_BYTES
from tamperline_local.runtime import InvocationFailed
from tamperline_local.template import QueueSource
from tamperline_terminal.output import warn


@contextmanager
def polling(aws: Cloud, source: QueueSource, invoke: Callable[[object], Any]) -> Iterator[None]:
    stop, gathering = threading.Event(), threading.Lock()

    def poll() -> None:
        while not stop.is_set():
            try:
                for batch in _within_event_limit(gather()):
                    deliver(batch)
            except CloudStopped:
                if not stop.wait(10):
                    warn(f"cannot read {source.queue}; see logs/moto.log in the data folder")

    def gather() -> list[Record]:
        with gathering:  # one batch fills at a time, or each would get a part of a burst
            records = [] if stop.is_set() else aws.take(source.queue, source.batch_size, wait=1)
            if 0 < len(records) < source.batch_size and not stop.wait(source.window_seconds):
                records += aws.take(source.queue, source.batch_size - len(records), wait=0)
        return [] if stop.is_set() else records

    def deliver(batch: list[Record]) -> None:
        try:
            failed = _failed(source, batch, invoke({"Records": batch}))
        except InvocationFailed as failure:
            failed = {record["messageId"] for record in batch}
            if not stop.is_set():
                warn(f"a batch from {source.queue} failed, and will be tried again: {failure}")
        aws.settle(
            source.queue,
            done=[record["receiptHandle"] for record in batch if record["messageId"] not in failed],
            again={each["receiptHandle"]: _pause(source, each) for each in batch if each["messageId"] in failed},
        )

    for _ in range(source.concurrency):
        threading.Thread(target=poll, daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _within_event_limit(records: list[Record]) -> Iterator[list[Record]]:
    batch: list[Record] = []
    room = whole = MAX_EVENT_BYTES - len('{"Records":[]}')
    for record in records:
        size = len(json.dumps(record)) + 1
        if batch and size > room:
            yield batch
            batch, room = [], whole
        batch.append(record)
        room -= size
    if batch:
        yield batch


def _failed(source: QueueSource, batch: list[Record], answer: Any) -> set[str]:
    """The ids of the messages that must come back. As on AWS, an answer that makes no sense fails them all."""
    if not source.reports_failures or answer is None:
        return set()
    with suppress(AttributeError, KeyError, TypeError):
        named = {each["itemIdentifier"] for each in answer.get("batchItemFailures") or ()}
        if named <= {record["messageId"] for record in batch}:
            return named
    raise InvocationFailed("its batchItemFailures do not name messages of the batch")


def _pause(source: QueueSource, record: Record) -> int:
    """2, 4, 8 ... seconds. AWS would wait for the whole visibility timeout each time, which is long to sit through."""
    return min(1 << int(record["attributes"]["ApproximateReceiveCount"]), source.visibility_seconds)

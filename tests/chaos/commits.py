"""The way from the writers to the audit function's queue: what passes along it, and a switch for its topic."""

import json
import threading
from contextlib import contextmanager
from unittest import mock

from werkzeug.exceptions import ServiceUnavailable

from tamperline_local.runtime import InvocationFailed, Pool
from tamperline_local.topics import Topics


class Messages:
    def __init__(self):
        self.is_topic_down = False
        self.receipts = []  # chain, seq and hash; also those that the topic refused
        self.batches_in_hand = self.batches_killed = 0
        self._published, self._taken, self._lock = set(), set(), threading.Lock()

    def all_taken(self):
        with self._lock:
            return self._published <= self._taken and not self.batches_in_hand

    def publish(self, real, topics, published):
        self.receipts += [each[:3] for each in json.loads(published.message)["receipts"]]
        if self.is_topic_down:
            raise ServiceUnavailable
        with self._lock:
            self._published.add(published.message)
        real(topics, published)

    def invoke(self, real, pool, event):
        if pool.function.name != "AuditFunction" or "Records" not in event:
            return real(pool, event)
        with self._lock:
            self.batches_in_hand += 1
        taken, was_killed = [], False
        try:
            answer = real(pool, event)
            taken = [record["body"] for record in event["Records"]]
        except InvocationFailed as failure:
            was_killed = "timed out or died" in str(failure)
            raise
        finally:
            with self._lock:
                self._taken.update(taken)
                self.batches_killed += was_killed
                self.batches_in_hand -= 1
        return answer


@contextmanager
def watched():
    """For a stack that is started inside."""
    messages, publish, invoke = Messages(), Topics.publish, Pool.invoke
    with (
        mock.patch.object(Topics, "publish", lambda *arguments: messages.publish(publish, *arguments)),
        mock.patch.object(Pool, "invoke", lambda *arguments: messages.invoke(invoke, *arguments)),
    ):
        yield messages

"""SNS's part: handing a published message to the functions and queues that the template subscribes."""

import queue
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple

from tamperline_local.cloud import Cloud, CloudStopped
from tamperline_local.template import Template

MAX_MESSAGE_BYTES = 262_144
_GATHER_SECONDS = 0.2  # so that a flood costs moto few calls


class Published(NamedTuple):
    topic: str  # the logical id
    message: str
    attributes: Mapping[str, str]


def functions_for(template: Template, published: Published) -> list[str]:
    return [
        name
        for name, function in template.functions.items()
        for topic, policy in function.topics
        if topic == published.topic and all(published.attributes.get(key) in each for key, each in policy.items())
    ]


class Topics:
    def __init__(self, template: Template, invoke_later: Callable[[str, object], None]) -> None:
        self._template, self._invoke_later = template, invoke_later
        self._for_queues: queue.SimpleQueue[Published] = queue.SimpleQueue()

    def publish(self, published: Published) -> None:
        """A function only wakes up. It gets an empty event, so that a burst of them is one."""
        self._for_queues.put(published)
        for name in functions_for(self._template, published):
            self._invoke_later(name, {})

    @contextmanager
    def delivering(self, aws: Cloud) -> Iterator[None]:
        """Messages wait until the queues exist."""
        stop, subscriptions = threading.Event(), self._template.queue_subscriptions()

        def deliver() -> None:
            while not stop.wait(_GATHER_SECONDS):
                waiting = [self._for_queues.get() for _ in range(self._for_queues.qsize())]
                for topic, name in subscriptions:
                    if bodies := [each.message for each in waiting if each.topic == topic]:
                        with suppress(CloudStopped):  # the pollers say so
                            aws.put(name, bodies)

        threading.Thread(target=deliver, daemon=True).start()
        try:
            yield
        finally:
            stop.set()

"""SNS's part: handing a published message to the functions and queues that the template subscribes."""

import json
import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tamperline_local.cloud import Cloud, CloudStopped
from tamperline_local.template import Template

MAX_MESSAGE_BYTES = 262_144
_JOURNAL_SECONDS = 60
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
        """A function only wakes up. It gets an empty batch, so that a burst of them is one."""
        self._for_queues.put(published)
        for name in functions_for(self._template, published):
            self._invoke_later(name, {"Records": []})

    @contextmanager
    def delivering(self, aws: Cloud, journal: Path) -> Iterator[None]:
        """Messages wait until the queues exist.

        A restart empties the queues. So the latest messages are also kept in `journal`, and are delivered again.
        """
        stop, older = threading.Event(), journal.with_suffix(".old")

        def put(messages: Sequence[Published]) -> None:
            for topic, name in self._template.queue_subscriptions():
                if bodies := [each.message for each in messages if each.topic == topic]:
                    with suppress(CloudStopped):  # the pollers say so
                        aws.put(name, bodies)

        def deliver() -> None:
            put([*_read(older), *_read(journal)])
            began = time.monotonic()
            while not stop.wait(_GATHER_SECONDS):
                if time.monotonic() - began > _JOURNAL_SECONDS:
                    journal.touch()
                    journal.replace(older)
                    began = time.monotonic()
                put(self._take(journal))

        thread = threading.Thread(target=deliver, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(5)
            self._take(journal)

    def _take(self, journal: Path) -> list[Published]:
        if waiting := [self._for_queues.get() for _ in range(self._for_queues.qsize())]:
            with journal.open("a") as file:
                file.writelines(f"\n{json.dumps(each)}" for each in waiting)
        return waiting


def _read(journal: Path) -> Iterator[Published]:
    for line in journal.read_text().splitlines() if journal.exists() else ():
        with suppress(ValueError):  # a line that a kill has cut short
            yield Published(*json.loads(line))

"""The touches that the listener keeps until a pass has saved what became of them."""

import math
import time
from collections import Counter
from typing import NamedTuple

from tamperline_agent.watch.channel import Looked
from tamperline_agent.watch.glimpses import thinned
from tamperline_agent.watch.processes import common
from tamperline_agent.watch.touch import Touch

OWN_TOUCH_SECONDS = 1.5  # by then, a path that was written to has come as a touch of its own, which tells by whom
MOST_OF_ROOT, MOST_OF_A_USER = 50_000, 2000
_MOST_WITH_CONTENT = 200  # while more touches are kept, glimpses come without their lines
_GRAIN = 0.1  # seconds within which touches become due together


class _Waiting(NamedTuple):
    touch: Touch
    due_at: float
    gives_way: bool = False  # it was left to a scan, so it says nothing of a later write


class Backlog:
    def __init__(self) -> None:
        self._waiting: dict[bytes, _Waiting] = {}
        self._lent: dict[bytes, Touch] = {}
        self._counts = Counter[int]()  # by owner
        self.due_at = math.inf
        self._is_ending = False

    def add(self, touch: Touch, seconds: float = 0.0) -> bool:
        """False if there is no room."""
        if len(self._waiting) + len(self._lent) > _MOST_WITH_CONTENT:
            touch = touch._replace(glimpses=tuple(each._replace(content=None) for each in touch.glimpses))
        if self._is_ending and not touch.is_last and seconds < math.inf:
            touch, seconds = touch._replace(is_last=True), 0.0
        new = _Waiting(touch, time.monotonic() + seconds, seconds == math.inf)
        if touch.path in self._waiting:
            new = _joined(self._pop(touch.path), new)
        elif self._counts[touch.owner] >= (MOST_OF_A_USER if touch.owner else MOST_OF_ROOT):
            return False
        self._waiting[touch.path] = new
        self._counts[new.touch.owner] += 1
        self.due_at = min(self.due_at, new.due_at)
        return True

    def lend(self) -> list[Touch]:
        """Those that are due. A path is never out twice."""
        if (now := time.monotonic()) < self.due_at:
            return []
        free = [each for path, each in self._waiting.items() if path not in self._lent]
        touches = [self._pop(each.touch.path).touch for each in free if each.due_at <= now]
        self._lent |= {each.path: each for each in touches}
        self._counts.update(each.owner for each in touches)
        self.due_at = min((each.due_at + _GRAIN for each in free if each.due_at > now), default=math.inf)
        return touches

    def settle(self, looked: Looked) -> bool:
        """False if there is no room for all that is to be looked at again."""
        for path in looked.done:
            self._counts[self._lent.pop(path).owner] -= 1
            if path in self._waiting:
                self.due_at = min(self.due_at, self._waiting[path].due_at)
        return all([self.add(*each) for each in looked.again])  # noqa: C419 - each is to be added

    def recall(self, *, give_up: bool) -> None:
        """What a pass still had at its end."""
        self.settle(Looked(list(self._lent), [] if give_up else [(each, 0.0) for each in self._lent.values()]))

    def release(self) -> None:
        """After a scan, what was left to it is due. The baseline has moved on, so older glimpses would mislead."""
        for path, (touch, due_at, gives_way) in self._waiting.items():
            if due_at > time.monotonic():
                soonest = min(due_at, touch.since + OWN_TOUCH_SECONDS)
                self._waiting[path] = _Waiting(touch._replace(glimpses=(), has_unseen_state=False), soonest, gives_way)
                self.due_at = min(self.due_at, soonest)

    def end(self) -> None:
        """What has been put off gets one more look, which waits for nothing to come back."""
        self._is_ending = True
        for path in [path for path, each in self._waiting.items() if each.due_at < math.inf]:
            self.add(self._pop(path).touch)

    def _pop(self, path: bytes) -> _Waiting:
        waiting = self._waiting.pop(path)
        self._counts[waiting.touch.owner] -= 1
        return waiting


def _joined(*both: _Waiting) -> _Waiting:
    first, second = sorted(both, key=lambda each: (not each.gives_way, each.touch.since))
    touch = second.touch if first.gives_way else _merged(first.touch, second.touch)
    is_tree = first.touch.is_tree or second.touch.is_tree
    return _Waiting(touch._replace(is_tree=is_tree), min(first.due_at, second.due_at), second.gives_way)


def _merged(first: Touch, second: Touch) -> Touch:
    glimpses, has_lost = thinned(first.glimpses + second.glimpses)
    return second._replace(
        since=first.since,
        is_last=first.is_last or second.is_last,
        who=common([first.who, second.who]),
        glimpses=tuple(glimpses),
        has_unseen_state=first.has_unseen_state or second.has_unseen_state or has_lost,
        events=first.events | second.events,
        writers=first.writers | second.writers,
    )

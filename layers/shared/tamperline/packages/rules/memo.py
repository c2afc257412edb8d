"""What the rules remember between inventories. Hosts from one image share nearly all of it."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from itertools import chain
from threading import Lock
from typing import Generic, TypeVar

Value = TypeVar("Value")
_BYTES_A_TEXT, _BYTES_A_VALUE = 150, 2000  # what Python takes beyond the characters, roughly


class Memo(Generic[Value]):
    """Keys are made of digests, so a value never goes stale. The least recently used ones make room."""

    def __init__(self, megabytes: float, texts_of: Callable[[Value], Iterable[Iterable[str]]]) -> None:
        self._values: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._room, self._texts_of = megabytes * 1e6, texts_of
        self._lock = Lock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if found := self._values.get(key):
                self._values.move_to_end(key)
                return found[0]
            value = make()
            size = _BYTES_A_VALUE + sum(len(text) + _BYTES_A_TEXT for text in chain(*self._texts_of(value)))
            self._values[key] = value, size
            self._room -= size
            while self._room < 0:
                self._room += self._values.popitem(last=False)[1][1]
            return value

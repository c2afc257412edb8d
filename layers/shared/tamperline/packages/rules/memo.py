"""What the rules remember between inventories. Hosts from one image share nearly all of it."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sized
from threading import Lock
from typing import Generic, TypeVar

Value = TypeVar("Value", bound=Sized)
_OVERHEAD = 10  # of a value, in files


class Memo(Generic[Value]):
    """Keys are made of digests, so a value never goes stale. The least recently used ones make room."""

    def __init__(self, *, max_files: int) -> None:
        self._values: OrderedDict[Hashable, Value] = OrderedDict()
        self._room = max_files
        self._lock = Lock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
            value = self._values[key] = make()
            self._room -= len(value) + _OVERHEAD
            while self._room < 0:
                self._room += len(self._values.popitem(last=False)[1]) + _OVERHEAD
            return value

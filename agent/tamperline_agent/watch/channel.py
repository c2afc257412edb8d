"""What the listener and its pass say to each other. Neither waits for the other to read."""

import pickle
import select
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

from tamperline_agent.scan.baseline_file import Stamp
from tamperline_agent.watch.touch import Touch

_LENGTH = struct.Struct("<I")


class Job(Enum):
    """The pass sends it back when it is done."""

    SCAN = auto()
    CALL = auto()  # a heartbeat, and whatever is held up
    CHECK = auto()  # of the baseline, which someone else has written to


class Notice(Enum):
    SCAN_BEGINS = auto()
    SCAN_SOON = auto()  # for a cause that may come again and again
    HELD_UP = auto()  # something could not be delivered
    DELIVERED = auto()
    KEY_IN_DOUBT = auto()  # a heartbeat will tell
    KEY_REFUSED = auto()


class Order(NamedTuple):
    touches: Sequence[Touch] = ()
    jobs: Sequence[Job] = ()
    fallback: str = ""
    is_marked: bool = False  # now, all that the pass's last Coverage names
    is_last: bool = False  # the watch is ending


class Looked(NamedTuple):
    done: Sequence[bytes]  # the paths of touches that the pass no longer has
    again: Sequence[tuple[Touch, float]]  # after so many seconds, or if they are infinite after the next scan
    reported: frozenset[int] = frozenset()  # the writers of those touches that gave a report


class Parting(NamedTuple):
    """How a pass has left the baseline."""

    stamp: Stamp = None
    checksum: str | None = None


class Channel:
    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._end, self._in, self._out = end, bytearray(), bytearray()
        self.fileno, self.close = end.fileno, end.close
        self.is_closed = False  # by the other side

    @property
    def has_unsent(self) -> bool:
        return bool(self._out)

    def send(self, message: object) -> None:
        body = pickle.dumps(message)
        self._out += _LENGTH.pack(len(body)) + body
        self._write()

    def flush(self) -> None:
        """Only the pass may, since it waits."""
        while self._out:
            self.wait(None, select.POLLOUT)
            self._write()

    def wait(self, seconds: float | None, events: int = select.POLLIN) -> None:
        poll = select.poll()
        poll.register(self._end, events)
        poll.poll(seconds and seconds * 1000)

    def receive(self) -> Iterator[object]:
        self._write()
        try:
            while chunk := self._end.recv(1 << 16):
                self._in += chunk
            self.is_closed = True
        except OSError as error:
            self.is_closed = not isinstance(error, BlockingIOError)
        while len(self._in) >= _LENGTH.size and len(self._in) >= (
            end := _LENGTH.size + _LENGTH.unpack_from(self._in)[0]
        ):
            body = self._in[_LENGTH.size : end]
            del self._in[:end]
            yield pickle.loads(body)  # noqa: S301 - from our own parent or child

    def _write(self) -> None:
        try:
            with suppress(BlockingIOError):
                while self._out:
                    del self._out[: self._end.send(self._out)]
        except ConnectionError:  # `receive` will find that it is closed
            self._out.clear()

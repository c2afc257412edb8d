"""The process in which a pass runs."""

import ctypes
import importlib
import io
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from tamperline_agent.watch.channel import Channel
from tamperline_agent.watch.fanotify import libc
from tamperline_terminal.errors import Exit
from tamperline_terminal.explain import explain
from tamperline_terminal.output import warn

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGIO)  # these are for the listener
_LOADED_LATE = (".first_format", ".lines.changed", ".lines.own_names", "encodings.idna")
# NET_ADMIN, IPC_LOCK, SYS_PTRACE, SYS_ADMIN and PERFMON
_LISTENERS_CAPABILITIES = sum(1 << number for number in (12, 14, 19, 21, 38))
_CAPABILITY_VERSION, _SET_PARENT_DEATH_SIGNAL, _SET_NO_NEW_PRIVILEGES = 0x20080522, 1, 38
_Words = ctypes.c_uint32 * 6


class _Log(io.FileIO):
    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data) or len(data)
        return len(data)


def prepare() -> None:
    """Once. An upgrade of the agent must not mix two versions, and a log on a full disk must not stop the watch."""
    for module in _LOADED_LATE:
        importlib.import_module(module, "tamperline_agent.scan")
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(io.BufferedWriter(_Log(each.fileno(), "w", False)), each.encoding, each.errors, None, True)
        for each in (sys.stdout, sys.stderr)
    )


def release_memory() -> None:
    """What a rush of changes took. Only glibc keeps it, and only glibc has this call."""
    with suppress(AttributeError):
        libc.malloc_trim(0)


class Child:
    def __init__(self, work: Callable[[Channel], None]) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._pid = os.fork()
            if not self._pid:
                ours.close()
                _live(work, Channel(theirs))
        self.channel = Channel(ours)

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        """Once its channel is closed. The exit code is negative if a signal has ended it."""
        self.channel.close()
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])


def _live(work: Callable[[Channel], None], channel: Channel) -> NoReturn:
    code: int = Exit.FAILED
    try:
        signal.set_wakeup_fd(-1)
        for each in SIGNALS:
            signal.signal(each, signal.SIG_IGN)
        os.nice(max(0, -os.nice(0)))  # only the listener is in such a hurry
        if sys.platform == "linux":
            _confine()
        work(channel)
        code = 0
    except Exception as error:  # noqa: BLE001 - the listener goes on
        if problem := explain(error):
            warn(str(problem), problem.details)
            code = problem.exit_code
        else:
            traceback.print_exc()
    finally:
        os._exit(code)


def _confine() -> None:
    """It reads what any user has written, so it gives up what only the listener needs. It dies with the listener."""
    header, sets = _Words(_CAPABILITY_VERSION), _Words()
    has_failed = libc.capget(header, sets)
    for index in range(6):  # effective, permitted and inheritable: first their low halves, then their high ones
        sets[index] &= ~(_LISTENERS_CAPABILITIES >> 32 * (index // 3))
    if has_failed or libc.capset(header, sets):
        raise OSError(ctypes.get_errno(), "the capabilities of a pass cannot be lowered")
    for option, value in ((_SET_NO_NEW_PRIVILEGES, 1), (_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)):
        libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))

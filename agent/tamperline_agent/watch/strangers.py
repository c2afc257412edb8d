"""Telling, at the time of a write, that it is no package manager's. It goes by the locks, and by no program's name."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from tamperline.violations.details import Who
from tamperline_agent.scan.packages import dpkg
from tamperline_agent.scan.packages.tree import Tree, Unusable
from tamperline_agent.scan.packages.waiting import holders
from tamperline_agent.watch.process_table import MAX_PROCESSES, Login, Process

_CTIME_SLACK = 1.0  # seconds


class Stranger(dict[str, Any]):
    """The `Who` of such a writer. Only its class says so, since that is not for a report."""


def as_stranger(who: Who | None) -> Who:
    return cast(Who, Stranger(who or {}))


class Strangers:
    def __init__(self, root: bytes, read_login: Callable[[int], Login | None]) -> None:
        self._root, self._read_login = root, read_login
        self._tree: Tree | None = None
        self._holders: dict[int, Login | None] | None = None  # None if they cannot be told
        self._read_at, self._done_at = -math.inf, math.inf

    def include(self, process: Process | None, login: Login | None, since: float, until: float) -> bool:
        """Whether it is certain of this writer, whose event came between these times."""
        if self._read_at < until:
            self._read()
        if not self._holders:  # dpkg writes its status last of all
            return self._holders is not None and self._done_at < since
        if login and login not in self._holders.values():
            return True
        for _ in range(MAX_PROCESSES):
            if process is None or process.pid in self._holders:
                break
            if process.pid == 1:
                return True
            process = process.parent
        return False

    def _read(self) -> None:
        self._read_at, self._holders, self._done_at = time.monotonic(), None, math.inf
        with suppress(OSError, Unusable):
            tree = self._tree = self._tree or Tree(self._root)
            self._holders = {pid: self._read_login(pid) for pid in holders(tree)}
            if not self._holders and (status := tree.status(dpkg.STATUS)):
                self._done_at = time.monotonic() - (time.time() - status.st_ctime) + _CTIME_SLACK

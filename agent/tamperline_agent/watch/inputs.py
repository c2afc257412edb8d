"""Noticing a change of the watch's own files, which may lie anywhere: the baseline, the configuration and the key.

The kernel sends SIGIO once for a change in their folders (dnotify), so an idle watch need not wake to ask.
"""

import fcntl
import os
import time
from collections.abc import Iterable
from pathlib import Path

from tamperline_agent.scan import baseline_file
from tamperline_agent.scan.baseline_file import Stamp

_SOONEST_SECONDS = 2.0  # between two checks. It is also their pace if the kernel cannot tell.
_LATEST_SECONDS = 960.0  # for what it does not tell, such as a write through a hard link. Each pass leads to one too.


class Inputs:
    def __init__(self) -> None:
        self._stamps: dict[Path, Stamp] = {}
        self._folders: list[int] = []
        self._checked_at = self.due_at = 0.0

    def check_soon(self) -> None:
        self.due_at = min(self.due_at, self._checked_at + _SOONEST_SECONDS)

    def begin_check(self, files: Iterable[Path]) -> None:
        """Whatever happens to them from now on leads to another."""
        self.close()
        self._checked_at = time.monotonic()
        self.due_at = self._checked_at + _LATEST_SECONDS
        for folder in {each.parent for file in files for each in (file.absolute(), Path(os.path.realpath(file)))}:
            try:
                folder = next(each for each in (folder, *folder.parents) if each.is_dir())
                self._listen(folder, fcntl.DN_MODIFY | fcntl.DN_CREATE | fcntl.DN_DELETE)
                self._listen(folder.parent, fcntl.DN_DELETE)  # which a folder that is moved away raises
            except (OSError, AttributeError):
                self.check_soon()

    def has_changed(self, file: Path) -> bool:
        """Since this was last asked."""
        stamp = baseline_file.stamp(file)
        last, self._stamps[file] = self._stamps.get(file, stamp), stamp
        return stamp != last

    def close(self) -> None:
        while self._folders:
            os.close(self._folders.pop())

    def _listen(self, folder: Path, events: int) -> None:
        self._folders.append(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
        fcntl.fcntl(self._folders[-1], fcntl.F_NOTIFY, events)

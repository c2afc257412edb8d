"""What a walk passes over in silence: the scan's own files, and the kernel's three folders."""

import os
import re
from pathlib import Path

from tamperline_agent.scan.names import inside, real_path
from tamperline_terminal import state

# Beside NAME there are a journal or the rejects, locks, notes of the last scan, and drafts.
_FAMILY = rb"NAME(-journal|\.rejected)?|\.NAME\.((write-|sync-)?lock|watching|heartbeat|unsaved|senders|[a-z0-9_]{8})"


def with_siblings(path: bytes) -> list[bytes]:
    """One of each shape in the family, since an exclusion may take one and leave the others."""
    folder, _, name = path.rpartition(b"/")
    return [path, path + b"-journal", path + b".rejected", b"%s/.%s.lock" % (folder, name)]


class OwnFiles:
    """Paths are as seen from inside `root`."""

    def __init__(self, root: bytes, *files: Path) -> None:
        self._files: dict[bytes, list[re.Pattern[bytes]]] = {}
        state_folder = inside(real_path(state.state_file("")), root)
        self.paths = {state_folder} if state_folder else set()
        for file in files:
            spellings = {real_path(file), real_path(file.parent) + b"/" + os.fsencode(file.name)}
            for path in filter(None, (inside(each, root) for each in spellings)):
                folder, _, name = path.rpartition(b"/")
                self.paths.add(path)
                self._files.setdefault(folder, []).append(re.compile(re.escape(name).join(_FAMILY.split(b"NAME"))))
        self._folders = {b"/proc", b"/sys", b"/dev", *filter(None, [state_folder])}
        self.parents = self._files.keys() | {each.rpartition(b"/")[0] for each in self._folders}

    def is_own(self, path: bytes) -> bool:
        folder, _, name = path.rpartition(b"/")
        return any(family.fullmatch(name) for family in self._files.get(folder, ()))

    def is_passed_over(self, path: bytes) -> bool:
        return path in self._folders or self.is_own(path)

"""Going through the watched folders in small pieces, to mark them and to find the changes that raise no event."""

import os
import stat
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from tamperline.violations.details import Who
from tamperline.violations.paths import sensitive_part
from tamperline_agent.scan import reading
from tamperline_agent.scan.names import text
from tamperline_agent.watch.marks import Marks, Node, owner_of
from tamperline_agent.watch.touched import Allowance

_NAMES_AT_ONCE = 200
GLIMPSES_AT_ONCE, _GLIMPSES_PER_SECOND = 400, 100  # for each owner, of files that are not sensitive
_CTIME_LAG_SECONDS = 0.02


@dataclass(slots=True)
class Arrival:
    """A folder or mount has come. The files in it raised no events, and it may be gone by the time of the look."""

    before: float  # it came after this time, by `time.monotonic`
    who: Who | None = None
    top: Node | None = None  # what came

    def has_brought(self, status: os.stat_result) -> bool:
        """Whether that has had its name and content since before. If not, anybody may have put it there."""
        return time.time() - status.st_ctime > time.monotonic() - self.before + _CTIME_LAG_SECONDS


Glimpser = Callable[[Node, bytes, int, Arrival], None]  # given a file's folder, path and descriptor


class Walks:
    def __init__(self, marks: Marks, touch: Callable[[bytes, int, bool], None], glimpse: Glimpser) -> None:
        """`touch` is called with a path, its owner, and whether all below it needs a look."""
        self._marks, self._touch, self._glimpse = marks, touch, glimpse
        self._glimpses = defaultdict[int, Allowance](lambda: Allowance(GLIMPSES_AT_ONCE, _GLIMPSES_PER_SECOND))
        self.waiting: dict[int, dict[tuple[bytes, int | None, bool, bool], Generator[None]]] = {}  # by owner

    def start(
        self, path: bytes, owner: int, *, since: int | None = None, then_look: bool = False, came: Arrival | None = None
    ) -> None:
        """With `since` it is a sweep, which touches the files that have a later ctime."""
        walks = self.waiting.setdefault(owner, {})
        walks.pop(key := (path, since, then_look, bool(came)), None)
        walks[key] = self._walk(path, owner, since, then_look, came)

    def sweep_marked_files(self, since: int) -> None:
        """A mapping that is kept open raises no event, even there."""
        stack = [self._marks.top] if self._marks.top else []
        while stack:
            stack += (node := stack.pop()).children.values()
            try:
                if not node.is_folder and (node.owner or os.lstat(self._marks.root + node.path).st_ctime_ns >= since):
                    self.start(node.path, node.owner, since=since)
            except OSError:  # it has just been removed
                continue

    def advance(self) -> int:
        """Does a piece of root's latest walk, or else of the next owner's. Returns whose it was."""
        owner = 0 if 0 in self.waiting else next(iter(self.waiting))
        walks = self.waiting[owner] = self.waiting.pop(owner)
        key = next(reversed(walks))
        if next(walks[key], True):
            del walks[key]
        if not walks:
            del self.waiting[owner]
        return owner

    def _walk(
        self, path: bytes, owner: int, since: int | None, then_look: bool, came: Arrival | None
    ) -> Generator[None]:
        marks = self._marks
        parent = marks.find(path.rpartition(b"/")[0]) if path else None
        if path and not parent:
            return
        with marks.opened(parent) as folder:
            node = self._visit(parent, folder, path, since, came)
        stack = [node] if node and marks.queues else []  # without one, the kernel has no fanotify
        while stack:
            node = stack.pop()
            if not node.is_folder or node.is_gone or node.owner in marks.resting:
                continue
            if node.owner != owner:
                self.start(node.path, node.owner, since=since, then_look=then_look, came=came)
                continue
            yield from self._folder(node, since, came)
            stack += node.children.values()
        if then_look:
            self._touch(path, owner, True)

    def _folder(self, node: Node, since: int | None, came: Arrival | None) -> Iterator[None]:
        marks, unmet = self._marks, set(node.children)
        with marks.opened(node) as folder:
            if folder is None:
                return
            if came and node is not came.top and not came.has_brought(os.fstat(folder)):
                came.who = None  # another may have moved it in, with old files
            for names in _names(folder, marks.ways.get(node.path, set()), is_listed=bool(node.areas)):
                met = marks.wanted(node, names) if since is None else names  # a ctime is cheaper than the patterns
                unmet.difference_update(met)
                for name in met:
                    if came and self._may_glimpse(node, name):
                        self._visit(node, folder, node.path + b"/" + name, since, came)
                        yield
                        if node.is_gone:
                            return
                    elif self._needs_visit(node, folder, name, since) and marks.wanted(node, [name]):
                        self._visit(node, folder, node.path + b"/" + name, since)
                yield
                if node.is_gone:
                    return
            for name in unmet:  # gone or no longer watched, unless it has come back meanwhile
                if marks.wanted(node, [name]):
                    self._visit(node, folder, node.path + b"/" + name, since)
                else:
                    marks.drop(marks.find(node.path + b"/" + name))

    def _may_glimpse(self, node: Node, name: bytes) -> bool:
        is_sensitive = sensitive_part(text(node.path + b"/" + name))
        return bool(is_sensitive or self._glimpses[node.owner].spend(1, time.monotonic()))

    def _needs_visit(self, node: Node, folder: int, name: bytes, since: int | None) -> bool:
        """Most files need only one call. It could hang where a user has mounted something."""
        child = node.children.get(name)
        if node.owner or (child and child.owner) or name in self._marks.mounts.closed_names:
            return True
        if since is None and child and child.is_folder:
            return True
        try:
            status = os.stat(name, dir_fd=folder, follow_symlinks=False)
        except OSError:
            return True
        if since is None:
            is_muted = node.queue and status.st_ino in node.queue.muted
            return is_muted or self._marks.needs_mark(node, node.path + b"/" + name, status)
        return status.st_ctime_ns >= since or (not child and stat.S_ISDIR(status.st_mode))

    def _visit(
        self, parent: Node | None, folder: int | None, path: bytes, since: int | None, came: Arrival | None = None
    ) -> Node | None:
        before = None if since is None else self._marks.find(path)
        with self._marks.visited(parent, folder, path) as file:
            node = self._marks.find(path)
            if came and parent and file is not None and not stat.S_ISDIR(os.fstat(file).st_mode):
                self._glimpse(parent, path, file, came)
            if since is not None:
                owner = owner_of(node, parent)
                if node is not before and any(each and each.is_folder for each in (node, before)):
                    self.start(path, owner, then_look=True)
                elif file is not None and not (node and node.is_folder) and os.fstat(file).st_ctime_ns >= since:
                    self._touch(path, owner, False)
        return node


def _names(folder: int, ways: set[bytes], *, is_listed: bool) -> Iterator[list[bytes]]:
    if ways or not is_listed:
        yield list(ways)
    if is_listed:
        with suppress(OSError):  # a scan cannot read it either
            descriptor = os.open(b".", reading.AS_FOLDER, dir_fd=folder)
            try:
                with os.scandir(descriptor) as entries:
                    while names := [os.fsencode(each.name) for each in islice(entries, _NAMES_AT_ONCE)]:
                        yield names
            finally:
                os.close(descriptor)

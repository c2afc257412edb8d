"""Which folders and files are marked, and for whom. What a user can write to never feeds one of root's queues."""

import errno
import os
import stat
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from tamperline.violations.paths import sensitive_part
from tamperline.watching.scope import Areas, Scope, is_watched
from tamperline_agent.scan.mounts import Mounts
from tamperline_agent.scan.names import text
from tamperline_agent.scan.observe import LONGEST_PATH, MOST_LEVELS, RUNNABLE
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.watch import fanotify
from tamperline_agent.watch.fanotify import ATTRIB, IGNORED, NAMES, ON_CHILD, ON_FOLDER, REMOVE, WRITES

EVERYONE = -1  # as an owner. A group that may write is -2 less its id.
MOST_OF_ROOT, MOST_OF_USERS = 30_000, 20_000
_MOST_PROGRAMS = 10_000  # each keeps an inode in the kernel's memory
_USERS_QUEUES = 16  # for each mount
_AS_PLACE = getattr(os, "O_PATH", 0) | os.O_NOFOLLOW
_ON_THE_WAY = NAMES | ATTRIB | ON_FOLDER


@dataclass(slots=True, eq=False)
class Node:
    """A folder, or a file with a mark of its own."""

    path: bytes
    parent: "Node | None"
    mount: int
    handle: bytes
    owner: int  # who, besides root, can cause its events
    is_folder: bool
    areas: Areas = ()
    children: "dict[bytes, Node]" = field(default_factory=dict)
    is_sticky: bool = False  # root's files in it are safe from its owner
    queue: "Queue | None" = None
    is_gone: bool = False


@dataclass(eq=False)
class Queue:
    """One mount's events for root, or for some of the users."""

    share: int
    group: fanotify.Group = field(default_factory=fanotify.Group)
    nodes: dict[bytes, tuple[Node, ...]] = field(default_factory=dict)  # by handle
    read_at: float = 0
    emptied_at: float = 0
    paused_until: float = 0
    glimpsed: set[bytes] = field(default_factory=set)  # since it was last empty
    strays: int = 0  # events of what has been moved out of sight


def owner_of(node: Node | None, parent: Node | None) -> int:
    return node.owner if node else parent.owner if parent else 0


def share_of(owner: int) -> int:
    return owner and 1 + owner % _USERS_QUEUES


class Marks:
    def __init__(self, root: bytes, own_files: OwnFiles) -> None:
        self.root, self.own_files, self.mounts = root, own_files, Mounts(root)
        self.top: Node | None = None
        self.queues: dict[tuple[int, int], Queue] = {}  # by share and mount
        self.tops = defaultdict[int, set[Node]](set)  # by owner: those whose folder is another's
        self.resting: set[int] = set()  # owners who get no marks at present
        self.counts = Counter[int]()  # by owner. A user's mark counts until all are removed, wherever it was moved to.
        self.problems: dict[bytes, str] = {}  # why a path of root's has no mark
        self.troubled: dict[int, str] = {}  # why a user's has none
        self.ways: dict[bytes, set[bytes]] = {}  # by folder, the names that lead to a top
        self._scope, self._trusted, self._of_users = Scope(()), (0, os.geteuid()), 0

    def cover(self, scopes: Iterable[Scope]) -> None:
        self._scope = Scope(area for scope in scopes for areas in scope.tops.values() for area in areas)
        self.ways = {}
        for path in self._scope.tops:
            while path:
                path, _, name = path.rpartition(b"/")
                self.ways.setdefault(path, set()).add(name)

    def wanted(self, folder: Node, names: Iterable[bytes]) -> set[bytes]:
        names = list(names)
        found = {name for area in folder.areas for name in area.admitted(folder.path, names)}
        if folder.path in self.own_files.parents:
            found = {name for name in found if not self.own_files.is_passed_over(folder.path + b"/" + name)}
        return found | self.ways.get(folder.path, set()).intersection(names)

    def find(self, path: bytes) -> Node | None:
        node = self.top
        for name in path.split(b"/")[1:]:
            node = node.children.get(name) if node else None
        return node

    @contextmanager
    def opened(self, folder: Node | None) -> Iterator[int | None]:
        """None if it has left its place. No link is passed, and no mount that a user has made on the way."""
        line = []
        while folder:
            line.append(folder)
            folder = folder.parent
        descriptor = None
        try:
            for node in reversed(line):
                above, descriptor = descriptor, self._open(descriptor, node.path)
                _close(above)
                is_checked = node is line[0] or node.owner or (node.parent and node.parent.owner)
                if is_checked and fanotify.identify(descriptor) != (node.mount, node.handle):
                    raise FileNotFoundError
        except OSError:
            _close(descriptor)
            descriptor = None
        try:
            yield descriptor
        finally:
            _close(descriptor)

    @contextmanager
    def visited(self, parent: Node | None, folder: int | None, path: bytes) -> Iterator[int | None]:
        """Brings the mark of a path up to date, and gives what is there, if that may be touched."""
        self.problems.pop(path, None)
        with ExitStack() as stack:
            file = None
            try:
                if folder is not None or not parent:
                    stack.callback(os.close, place := self._open(folder, path))
                    mount, handle = fanotify.identify(place)
                    if mount not in self.mounts.local and (mount != parent.mount if parent else self._is_closed(mount)):
                        raise OSError(errno.EREMOTE, "it is on a network, FUSE or kernel mount")
                    file = place
                    self._update(parent, path, file, mount, handle)
            except OSError as error:
                self._note_failure(parent, path, error)
            if file is None:
                self.drop(self._node(parent, path))
            yield file

    def needs_mark(self, folder: Node, path: bytes, status: os.stat_result) -> bool:
        """A file's own mark tells of a write through a hard link elsewhere."""
        if not stat.S_ISREG(status.st_mode):
            return stat.S_ISDIR(status.st_mode)
        if path in self._scope.tops or self._owner(folder, status) != folder.owner:
            return True
        is_program = status.st_mode & RUNNABLE or status.st_nlink > 1 or b".so" in path.rpartition(b"/")[2]
        return bool((is_program and not folder.owner and self.counts[0] < _MOST_PROGRAMS) or sensitive_part(text(path)))

    def drop(self, top: Node | None) -> None:
        """The kernel keeps the mark of what was moved away. A user's node stays known, to answer for its events."""
        if top and top.parent:
            del top.parent.children[top.path.rpartition(b"/")[2]]
        elif top:
            self.top = None
        stack = [top] if top else []
        while stack:
            node = stack.pop()
            node.is_gone = True
            stack += node.children.values()
            self.tops[node.owner].discard(node)
            self.problems.pop(node.path, None)
            if node.queue and not node.owner:
                self.counts[0] -= 1
                if others := tuple(each for each in node.queue.nodes.pop(node.handle) if each is not node):
                    node.queue.nodes[node.handle] = others

    def unmark(self, share: int) -> None:
        for queue in self.queues.values():
            if queue.share == share:
                queue.group.unmark_all()
                for nodes in queue.nodes.values():
                    for node in nodes:
                        node.queue = None
                        self._of_users -= self.counts.pop(node.owner, 0) * bool(share)
                queue.nodes, queue.strays = {}, 0

    def _open(self, folder: int | None, path: bytes) -> int:
        return os.open(path.rpartition(b"/")[2] or self.root + b"/", _AS_PLACE, dir_fd=folder)

    def _is_closed(self, mount: int) -> bool:
        return any(mount == each[0] for each in self.mounts.table)

    def _node(self, parent: Node | None, path: bytes) -> Node | None:
        return parent.children.get(path.rpartition(b"/")[2]) if parent else self.top

    def _owner(self, parent: Node | None, status: os.stat_result) -> int:
        """All below a user's folder is that user's, who may have many ids."""
        owner = 0 if status.st_uid in self._trusted else status.st_uid
        if not owner and status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            owner = EVERYONE if status.st_mode & stat.S_IWOTH else EVERYONE - 1 - status.st_gid
        return parent.owner if parent and parent.owner and (owner or not parent.is_sticky) else owner

    def _update(self, parent: Node | None, path: bytes, file: int, mount: int, handle: bytes) -> None:
        status, node, name = os.fstat(file), self._node(parent, path), path.rpartition(b"/")[2]
        owner, is_folder = self._owner(parent, status), stat.S_ISDIR(status.st_mode)
        areas = self._scope.below(parent.areas, parent.path, name) if parent else self._scope.at(path)
        if is_folder:
            is_needed = len(path) <= LONGEST_PATH and path.count(b"/") <= MOST_LEVELS
        else:
            is_needed = bool(parent and is_watched(areas, path) and self.needs_mark(parent, path, status))
        if node and not (is_needed and (node.mount, node.handle, node.owner) == (mount, handle, owner)):
            self.drop(node)
            node = None
        if parent and parent.queue and stat.S_ISREG(status.st_mode):
            with suppress(OSError):  # it may have had no such mark
                is_apart = is_needed and share_of(owner) != share_of(parent.owner)
                parent.queue.group.mark(file, WRITES, IGNORED | (fanotify.ADD if is_apart else REMOVE))
        if not is_needed:
            return
        if not node:
            node = Node(path, parent, mount, handle, owner, is_folder)
            if not parent:
                self.top = node
            else:
                parent.children[name] = node
            if not parent or parent.owner != owner:
                self.tops[owner].add(node)
        node.areas = parent.areas if parent and areas == parent.areas else areas
        is_roots = status.st_uid in self._trusted and not (parent and parent.owner)
        node.is_sticky = is_roots and bool(status.st_mode & stat.S_ISVTX)
        if owner not in self.resting:
            self._mark(node, file)

    def _mark(self, node: Node, file: int) -> None:
        key = share_of(node.owner), node.mount
        queue = self.queues.get(key) or self.queues.setdefault(key, Queue(key[0]))
        if not node.queue:
            if not node.owner and self.counts[0] >= MOST_OF_ROOT:
                raise OSError(errno.E2BIG, f"more than {MOST_OF_ROOT} folders are watched")
            weight = 1 + len(node.path) // 512 if node.owner else 1
            self.counts[node.owner] += weight
            self._of_users += weight * bool(node.owner)
            if node.owner and self._of_users > MOST_OF_USERS:
                self.troubled[max(filter(None, self.counts), key=self.counts.__getitem__)] = "it has too many folders"
            if not queue.nodes.get(node.handle):
                self._leave_other_queues(node, file, queue)
            node.queue, queue.nodes[node.handle] = queue, (*queue.nodes.get(node.handle, ()), node)
        if not node.is_folder:
            queue.group.mark(file, WRITES)
        else:
            has_files = is_watched(node.areas, node.path + b"/")
            queue.group.mark(file, _ON_THE_WAY | (WRITES | ON_CHILD if has_files else 0))

    def _leave_other_queues(self, node: Node, file: int, queue: Queue) -> None:
        """What root gives to a user stops feeding root's queue."""
        roots = self.queues.get((0, node.mount))
        if roots and roots is not queue and node.handle not in roots.nodes:
            with suppress(OSError):  # it may have had no mark there
                roots.group.mark(file, _ON_THE_WAY | WRITES | ON_CHILD, REMOVE)

    def _note_failure(self, parent: Node | None, path: bytes, error: OSError) -> None:
        """What a scan does not enter either, or what is not there, needs no events."""
        is_named = path in self.ways or path in self._scope.tops
        if error.errno in (errno.ENOENT, errno.ENOTDIR) or (error.errno == errno.EREMOTE and not is_named):
            return
        if error.errno == errno.EACCES and path not in self.ways:
            return
        why = "the kernel's limit of marks is reached" if error.errno == errno.ENOSPC else str(error.strerror)
        if owner := owner_of(self._node(parent, path), parent):
            self.troubled[owner] = why
        else:
            self.problems[path] = why


def _close(descriptor: int | None) -> None:
    if descriptor is not None:
        os.close(descriptor)

"""Which folders and files are marked, and for whom. What a user can write to never feeds one of root's queues."""

import errno
import os
import stat
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from tamperline.violations.paths import sensitive_part
from tamperline.watching.scope import Areas, Scope, admitted, is_watched
from tamperline_agent.scan.mounts import Mounts
from tamperline_agent.scan.names import text
from tamperline_agent.scan.observe import LONGEST_PATH, MOST_LEVELS, RUNNABLE
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.watch import fanotify
from tamperline_agent.watch.fanotify import ADD, ATTRIB, IGNORED, NAMES, ON_CHILD, ON_FOLDER, REMOVE, WRITES
from tamperline_agent.watch.touched import Allowance

EVERYONE = -1  # as an owner. A group that may write is -2 less its id.
MOST_OF_ROOT, MOST_OF_USERS = 30_000, 10_000
_MOST_PROGRAMS = 10_000  # each keeps an inode in the kernel's memory
_MOST_NAMES = 4  # of a user's marked file, since each write is read under all of them
_MOST_MUTED = 1024  # in a queue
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
    seds: deque[int] = field(default_factory=lambda: deque(maxlen=64))  # the last pids to move a file of sed's
    vain_reads: Allowance = field(default_factory=lambda: Allowance(50, 5))  # of events about nothing watched
    strays: int = 0  # events of what has been moved out of sight
    unwanted: int = 0  # writes to excluded files
    muted: set[int] = field(default_factory=set)  # inodes whose writes the kernel leaves out

    def mute(self, file: int, status: os.stat_result, *, is_on: bool) -> None:
        if is_on or status.st_ino in self.muted:
            (self.muted.add if is_on else self.muted.remove)(status.st_ino)
            with suppress(OSError):  # it may be unreadable, or a new file with an old one's number
                self.group.mark(file, WRITES, IGNORED | (ADD if is_on else REMOVE))


def owner_of(node: Node | None, parent: Node | None) -> int:
    return node.owner if node else parent.owner if parent else 0


def share_of(owner: int) -> int:
    return owner and 1 + owner % _USERS_QUEUES


class Marks:
    def __init__(self) -> None:
        self.root, self.own_files, self.mounts = b"", OwnFiles(b""), Mounts()
        self.top: Node | None = None
        self.queues: dict[tuple[int, int], Queue] = {}  # by share and mount
        self.tops = defaultdict[int, set[Node]](set)  # by owner: those whose folder is another's
        self.resting: set[int] = set()  # owners who get no marks at present
        self.counts = Counter[int]()  # by owner. A user's mark counts until all are removed, wherever it was moved to.
        self.problems: dict[bytes, str] = {}  # why a path of root's has no mark
        self.troubled: dict[int, str] = {}  # why a user's has none
        self.ways: dict[bytes, set[bytes]] = {}  # by folder, the names that lead to a top
        self._scope, self._trusted, self._of_users = Scope(()), (0, os.geteuid()), 0

    def cover(self, root: bytes, scopes: Iterable[Scope], own_files: OwnFiles) -> bool:
        """Whether a walk is needed: something is new, or could not be marked before."""
        scope = Scope(area for each in scopes for areas in each.tops.values() for area in areas)
        is_same = (root, scope.tops, own_files.paths) == (self.root, self._scope.tops, self.own_files.paths)
        if is_same and self.top and not self.problems:
            return False
        self.root, self._scope, self.own_files, self.mounts = root, scope, own_files, Mounts(root)
        self.ways, self.problems = {}, {}
        for path in self._scope.tops:
            while path:
                path, _, name = path.rpartition(b"/")
                self.ways.setdefault(path, set()).add(name)
        return True

    def wanted(self, folder: Node, names: list[bytes]) -> set[bytes]:
        found = set(admitted(folder.areas, folder.path, names))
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
                file, mount, handle = self._enter(stack, parent, folder, path)
                self._update(parent, path, file, mount, handle)
            except OSError as error:
                if file is None:
                    self.drop(self._node(parent, path))
                self._note_failure(parent, path, error)
            yield file

    def mute(self, parent: Node, name: bytes) -> None:
        """An excluded file that is busy, such as a log, is to cost nothing. A visit under a watched name undoes it."""
        with self.opened(parent) as folder, ExitStack() as stack, suppress(OSError):
            file, queue = self._enter(stack, parent, folder, parent.path + b"/" + name)[0], parent.queue
            status = os.fstat(file)
            if queue and len(queue.muted) < _MOST_MUTED and status.st_nlink == 1 and not stat.S_ISDIR(status.st_mode):
                queue.mute(file, status, is_on=True)

    def needs_mark(self, folder: Node, path: bytes, status: os.stat_result) -> bool:
        """A file's own mark tells of a write through a hard link elsewhere."""
        if not stat.S_ISREG(status.st_mode):
            return stat.S_ISDIR(status.st_mode)
        if path in self._scope.tops or self._owner(folder, status) != folder.owner:
            return True
        is_program = status.st_mode & RUNNABLE or b".so" in path.rpartition(b"/")[2]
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
                queue.nodes, queue.strays, queue.muted = {}, 0, set()
        for owner in [each for each in self.counts if share_of(each) == share]:
            self._of_users -= self.counts.pop(owner) * bool(owner)

    def _open(self, folder: int | None, path: bytes) -> int:
        return os.open(path.rpartition(b"/")[2] or self.root + b"/", _AS_PLACE, dir_fd=folder)

    def _enter(self, stack: ExitStack, parent: Node | None, folder: int | None, path: bytes) -> tuple[int, int, bytes]:
        """Its descriptor, mount and handle. A mount that is newer than the table counts as one that could hang."""
        if parent and folder is None:
            raise FileNotFoundError(errno.ENOENT, "its folder has left")
        if path not in self.mounts.closed:
            stack.callback(os.close, file := self._open(folder, path))
            mount, handle = fanotify.identify(file)
            is_unlisted_root = not parent and all(mount != each[0] for each in self.mounts.table)  # as in a chroot
            if mount in self.mounts.local or is_unlisted_root or (parent and mount == parent.mount):
                return file, mount, handle
        raise OSError(errno.EREMOTE, "it is on a network, FUSE or kernel mount")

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
        if parent and parent.queue:
            parent.queue.mute(file, status, is_on=is_needed and share_of(owner) != share_of(parent.owner))
        if not is_needed:
            return
        if not node:
            if not owner and self.counts[0] >= MOST_OF_ROOT:
                raise OSError(errno.E2BIG, f"more than {MOST_OF_ROOT} folders are watched")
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
            self._mark(node, file, status)

    def _mark(self, node: Node, file: int, status: os.stat_result) -> None:
        key = share_of(node.owner), node.mount
        queue = self.queues.get(key) or self.queues.setdefault(key, Queue(key[0]))
        if not node.queue:
            weight = 1 + len(node.path) // 128 if node.owner else 1  # deep paths take more memory
            self.counts[node.owner] += weight
            self._of_users += weight * bool(node.owner)
            if node.owner and self._of_users > MOST_OF_USERS:
                self.troubled[max(filter(None, self.counts), key=self.counts.__getitem__)] = "it has too many folders"
            if node.owner and (roots := self.queues.get((0, node.mount))) and node.handle not in roots.nodes:
                with suppress(OSError):  # it has a mark there only if root has given it away
                    roots.group.mark(file, _ON_THE_WAY | WRITES | ON_CHILD, REMOVE)
            names = [each for each in queue.nodes.get(node.handle, ()) if not each.is_gone]
            if node.owner and len(names) >= _MOST_NAMES:
                self.troubled[node.owner] = "a file has too many hard links"
            node.queue, queue.nodes[node.handle] = queue, (*names, node)
        queue.mute(file, status, is_on=False)
        if not node.is_folder:
            queue.group.mark(file, WRITES)
        else:
            has_files = is_watched(node.areas, node.path + b"/")
            queue.group.mark(file, _ON_THE_WAY | (WRITES | ON_CHILD if has_files else 0))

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

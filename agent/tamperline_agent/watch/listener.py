"""Turns the kernel's events into touched paths. It works in short steps, root's first, and waits for no file."""

import math
import os
import select
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple, Self

from tamperline.violations.details import Who
from tamperline.violations.paths import sensitive_part
from tamperline.watching.scope import Scope
from tamperline_agent.scan import mounts
from tamperline_agent.scan.names import inside, text
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.watch.fanotify import (
    ATTRIB,
    CLOSE_WRITE,
    CREATE,
    MODIFY,
    MOVED_FROM,
    MOVED_TO,
    NAMES,
    ON_FOLDER,
    OVERFLOW,
    Event,
)
from tamperline_agent.watch.glimpses import BY_SED, QUIET_SECONDS, WITH_ITS_FOLDER, is_of_sed, sight_of
from tamperline_agent.watch.marks import EVERYONE, Marks, Node, Queue, owner_of, share_of
from tamperline_agent.watch.processes import Processes, common
from tamperline_agent.watch.touch import Touch
from tamperline_agent.watch.touched import Allowance, Touched
from tamperline_agent.watch.walks import Arrival, Walks

SWEEP_SECONDS, WHOLE_SWEEP_SECONDS = 3600, 6 * 3600  # a whole one takes about an eighth of a scan's time
FIRST_REST_SECONDS, LONGEST_REST_SECONDS = 10, 900
CPU_SECONDS, _CPU_SHARE = 2.0, 0.01  # for each owner: at once, and in the long run
MOST_STRAYS, MOST_UNWANTED = 1000, 100
_WALK_SECONDS, _PAUSE_SECONDS, _MOUNTS_SECONDS = 0.002, 0.02, 1.0
_MOUNTS_AT_ONCE = 20  # readings of the table, before each must wait
_USERS_MARKING_SECONDS = 2  # for so long a scan waits for the users' marks too
_CTIME_SLACK = 2 * 10**9  # FAT's times are that coarse

_Asker = Callable[[int], Who | None]  # who a pid was


class _Sweep(NamedTuple):
    at: float
    since: int  # a ctime

    @classmethod
    def after(cls, seconds: float) -> Self:
        return cls(time.monotonic() + seconds, time.time_ns() - _CTIME_SLACK)


class Listener:
    def __init__(self, processes: Processes) -> None:
        self._processes, self._touched = processes, Touched()
        self._marks = Marks()
        self._walks = Walks(self._marks, self._touch, self._glimpse)
        self._cpu = defaultdict[int, Allowance](lambda: Allowance(CPU_SECONDS, _CPU_SHARE))
        self._rests: dict[int, tuple[float, float]] = {}  # by owner: the end and length of the last
        self._notes: list[str] = []
        self._has_lost = False
        self._sweep, self._whole_sweep = _Sweep.after(SWEEP_SECONDS), _Sweep.after(WHOLE_SWEEP_SECONDS)
        self._covered_at = -math.inf
        self._mounts_at, self._mounts_read_at = math.inf, -math.inf
        self._table: list[int] = []
        with suppress(OSError):  # without /proc nothing can be marked, which is said
            self._table.append(os.open(mounts.TABLE, os.O_RDONLY))

    def watch(self, root: bytes, scopes: Iterable[Scope], own_files: OwnFiles) -> None:
        """The scopes are of real paths. What has changed before `is_ready` is for a full scan to find."""
        if self._marks.top:
            self._follow_mounts()
        if self._marks.cover(root, scopes, own_files):
            self._walks.start(b"", 0)
            self._covered_at = time.monotonic()

    @property
    def is_ready(self) -> bool:
        """Whether the folders are marked. No user can put that off for long."""
        is_early = time.monotonic() < self._covered_at + _USERS_MARKING_SECONDS
        return not self._walks.waiting if is_early else 0 not in self._walks.waiting

    @property
    def fallback(self) -> str | None:
        """Why some of root's folders raise no events."""
        if not (problems := self._marks.problems):
            return None
        more = f" and {len(problems) - 1} more" if len(problems) > 1 else ""
        return f"the kernel reports no changes of {text(min(problems))[:200]}{more}: {problems[min(problems)]}"

    @property
    def due_at(self) -> float:
        return self._touched.due_at

    def take(self, most: int = 500) -> list[Touch]:
        return self._touched.take(time.monotonic(), most)

    def note_reported(self, writers: Iterable[int]) -> None:
        self._touched.note_reported(writers, time.monotonic())

    def take_all(self) -> list[Touch]:
        return self._touched.take_all(time.monotonic())

    def take_loss(self) -> bool:
        """Whether events of root's folders were lost since the last call. They are marked again by then."""
        has_lost = self._has_lost and self.is_ready
        self._has_lost &= not has_lost
        return has_lost

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, []
        return notes

    def close(self) -> None:
        """A forked process may call it, and takes nothing from its parent."""
        for descriptor in (*self._table, *(queue.group.descriptor for queue in self._marks.queues.values())):
            os.close(descriptor)
        self._table, self._marks.queues = [], {}
        self._processes.close()

    def step(self, others: Iterable[int] = (), until: float = math.inf) -> set[int]:
        """Sleeps until there is work, or one of `others` is readable, and does a little. Returns those that are."""
        others, now = set(others), time.monotonic()
        queues = [each for each in self._marks.queues.values() if each.paused_until <= now]
        woke_at = self._processes.woke_at
        ready = self._wait({*others, *(each.group.descriptor for each in queues)}, min(until, *self._deadlines(now)))
        for queue in queues if self._processes.woke_at != woke_at else ():
            queue.emptied_at = max(queue.emptied_at, self._processes.woke_at)
        busy = [each for each in queues if each.group.descriptor in ready or each.glimpsed]
        users = sorted((each for each in busy if each.share), key=lambda each: each.read_at)
        for queue in [each for each in busy if not each.share] + users[:1]:
            self._read(queue)
        if ready.intersection(self._table):
            self._mounts_at = self._mounts_read_at + _MOUNTS_SECONDS
        self._keep_time(now := time.monotonic())
        while self._walks.waiting and time.monotonic() < now + _WALK_SECONDS:
            start = time.thread_time()
            if owner := self._walks.advance():
                self._charge(owner, time.thread_time() - start)
            self._rest_the_troubled()
        return ready & others

    def _deadlines(self, now: float) -> Iterator[float]:
        queues = self._marks.queues.values()
        if self._walks.waiting or any(each.glimpsed and each.paused_until <= now for each in queues):
            yield now
        yield from (each.paused_until for each in queues if each.paused_until > now)
        yield from (self._rests[owner][0] for owner in self._marks.resting)
        yield min(self._sweep.at, self._whole_sweep.at, self._mounts_at, self._processes.deadline() or math.inf)

    def _wait(self, descriptors: set[int], until: float) -> set[int]:
        poll, of_processes = select.poll(), self._processes.descriptors()
        for descriptor in (*descriptors, *of_processes):
            poll.register(descriptor, select.POLLIN)
        for descriptor in self._table:
            poll.register(descriptor, select.POLLPRI)
        with self._processes.asleep():
            events = poll.poll(1000 * max(0, until - time.monotonic()))
        ready = {descriptor for descriptor, _ in events}
        if ready.intersection(of_processes) or (self._processes.deadline() or math.inf) <= time.monotonic():
            self._processes.drain()
        return ready

    def _read(self, queue: Queue) -> None:
        start, queue.read_at = time.thread_time(), time.monotonic()
        events, is_empty = queue.group.read()
        now, shares = time.monotonic(), Counter[int]()
        since, glimpsed = queue.emptied_at, queue.glimpsed
        found: dict[tuple[Node | None, bytes], list[Event]] = {}
        for event in events:
            if event.pid and event.mask & MOVED_FROM and is_of_sed(event.name):
                queue.seds.append(event.pid)
            is_seds = event.mask == MOVED_TO and event.pid in queue.seds and now < since + QUIET_SECONDS
            for place in self._places(queue, event, shares):
                found.setdefault(place, []).append(event._replace(mask=MOVED_TO | BY_SED) if is_seds else event)
        if is_empty:
            queue.emptied_at, queue.glimpsed = queue.read_at, set()
        who = cache(lambda pid: self._processes.who(pid, since, now))
        for (parent, path), of_path in found.items():
            if not (parent and parent.is_gone):
                self._note(queue, parent, path, of_path, who, since, is_late=path in glimpsed)

        spent = time.thread_time() - start
        is_in_vain = events and not found and not queue.vain_reads.spend(1, now)
        if is_empty and (is_in_vain or not (queue.share or self._cpu[0].spend(spent, now))):
            queue.paused_until = now + _PAUSE_SECONDS  # events gather and merge meanwhile
        for owner in filter(None, shares):
            self._charge(owner, spent * shares[owner] / shares.total())
        if queue.strays > MOST_STRAYS or any(each.mask & OVERFLOW for each in events):
            if queue.share and shares:
                self._marks.troubled[shares.most_common(1)[0][0]] = "it changes too fast"
            else:
                self._mark_again(queue.share)
        self._rest_the_troubled()

    def _places(self, queue: Queue, event: Event, shares: Counter[int]) -> set[tuple[Node | None, bytes]]:
        """The watched paths that an event is about, each with its folder."""
        is_of_name = event.name not in (b"", b".")
        folders = queue.nodes.get(event.folder, ()) if is_of_name else ()
        nodes = queue.nodes.get(event.file or (b"" if is_of_name else event.folder), ())
        shares.update(each.owner for each in (*folders, *nodes)[:1])
        if not (folders or nodes):
            queue.strays += not queue.share and bool(event.mask & ~(ATTRIB | ON_FOLDER))
        if event.mask == ATTRIB and not event.folder:  # only its number of links has changed
            return set()
        places = {(each.parent, each.path) for each in nodes if not each.is_gone}
        wanted = [each for each in folders if not each.is_gone and self._marks.wanted(each, [event.name])]
        if folders and not (places or wanted or event.mask & NAMES):
            queue.unwanted += 1
            if not queue.unwanted % MOST_UNWANTED:
                self._marks.mute(folders[-1], event.name)
        return places | {(each, each.path + b"/" + event.name) for each in wanted}

    def _note(
        self,
        queue: Queue,
        parent: Node | None,
        path: bytes,
        events: list[Event],
        who: _Asker,
        since: float,
        *,
        is_late: bool,
    ) -> None:
        """The file is read first: its writer takes longer to find, and the next write may be near."""
        marks, now = self._marks, time.monotonic()
        movers = {each.pid for each in events if each.mask & BY_SED}  # its mark may tell how their file was made
        events = [each for each in events if each.mask & NAMES or not (each.pid in movers and is_of_sed(each.name))]
        masks = [each.mask for each in events]
        before = marks.find(path)
        with marks.opened(parent) as folder, marks.visited(parent, folder, path) as file:
            node = marks.find(path)
            owner = owner_of(node, parent)
            is_folder = bool(node and node.is_folder)
            is_tree = node is not before or any(mask & NAMES for mask in masks)  # it may have left, and come back
            if before and node is not before and any(mask & NAMES for mask in masks):
                self._touch_sensitive_files(before)
            if is_folder and is_tree:
                came = Arrival(since, top=node) if any(mask & (CREATE | MOVED_TO) for mask in masks) else None
                if came and not queue.group.has_events():  # or it may be another's folder already
                    came.who = common(who(each.pid) for each in events if each.mask & NAMES)
                self._walks.start(path, owner, then_look=True, came=came)
            if not self._has_room(path, owner):
                return
            if is_folder or path in marks.ways or any(mask & ON_FOLDER for mask in masks):
                self._touched.add(path, owner, now, [who(each.pid) for each in events], is_tree=is_tree)
                events = [each for each in events if not each.mask & ON_FOLDER]  # a link may stand in its place
                if is_folder or not events:
                    return
            sight = sight_of(file, masks)
        if queue.group.has_events():
            queue.glimpsed.add(path)
        heard = [(each.mask, who(each.pid)) for each in events]
        self._touched.add_events(path, owner, now, heard, sight, is_late=is_late)

    def _glimpse(self, parent: Node, path: bytes, file: int, came: Arrival) -> None:
        """A file that came whole counts as one write. Of a newer one, the writer's events may be yet to come."""
        owner, now = owner_of(self._marks.find(path), parent), time.monotonic()
        if not (self._has_room(path, owner) and (sight := sight_of(file, [CLOSE_WRITE]))):
            return
        if came.has_brought(os.fstat(file)):
            heard = [(MODIFY | CLOSE_WRITE | WITH_ITS_FOLDER, came.who)]
            self._touched.add_events(path, owner, now, heard, sight, is_late=False)
        else:
            self._touched.add_sight(path, owner, now, sight)
            if parent.queue and parent.queue.group.has_events():
                parent.queue.glimpsed.add(path)

    def _touch_sensitive_files(self, folder: Node | None) -> None:
        """It has left, or is covered. What the folder in its place lacks is looked at as soon as a removed file."""
        stack = list(folder.children.values()) if folder else []
        while stack:
            stack += (node := stack.pop()).children.values()
            if not node.is_folder and sensitive_part(text(node.path)):
                self._touch(node.path, node.owner, False)

    def _touch(self, path: bytes, owner: int, is_tree: bool) -> None:
        if self._has_room(path, owner):
            self._touched.add(path, owner, time.monotonic(), is_tree=is_tree)

    def _has_room(self, path: bytes, owner: int) -> bool:
        if self._touched.has_room(path, owner):
            return True
        if owner:
            self._marks.troubled[owner] = "it changes too fast"
        else:
            self._has_lost = True
        return False

    def _charge(self, owner: int, seconds: float) -> None:
        if not self._cpu[owner].spend(seconds, time.monotonic()):
            self._marks.troubled[owner] = "it takes too much time"

    def _rest_the_troubled(self) -> None:
        """Their trees lose their marks for a while, which grows. They get a look now, and one afterwards."""
        marks, now = self._marks, time.monotonic()
        while marks.troubled:
            owner, why = marks.troubled.popitem()
            if owner in marks.resting:
                continue
            end, length = self._rests.get(owner, (-math.inf, 0))
            is_again = now < end + LONGEST_REST_SECONDS
            length = min(4 * length, LONGEST_REST_SECONDS) if is_again else FIRST_REST_SECONDS
            self._rests[owner] = now + length, length
            if not is_again:
                self._notes.append(f"what {_name(owner)} can write to is looked at by the clock for now: {why}")
            marks.resting.add(owner)
            self._walks.waiting.pop(owner, None)
            self._mark_again(share_of(owner))
            for top in list(marks.tops[owner]):
                self._touched.add(top.path, owner, now, [None], is_tree=True)
                for child in [each for each in top.children.values() if each.owner == owner]:
                    marks.drop(child)

    def _mark_again(self, share: int) -> None:
        self._marks.unmark(share)
        if not share:
            self._has_lost = True
            self._walks.start(b"", 0)
        for owner in [each for each in self._marks.tops if share and share_of(each) == share]:
            self._resume(owner)

    def _resume(self, owner: int) -> None:
        for top in () if owner in self._marks.resting else self._marks.tops[owner]:
            self._walks.start(top.path, owner, then_look=True)

    def _keep_time(self, now: float) -> None:
        for owner in [each for each in self._marks.resting if self._rests[each][0] <= now]:
            self._marks.resting.remove(owner)
            self._cpu.pop(owner, None)
            self._resume(owner)
        if self._sweep.at <= now:
            since, self._sweep = self._sweep.since, _Sweep.after(SWEEP_SECONDS)
            self._walks.sweep_marked_files(since)
        if self._whole_sweep.at <= now:
            self._walks.start(b"", 0, since=self._whole_sweep.since)
            self._whole_sweep = _Sweep.after(WHOLE_SWEEP_SECONDS)
        if self._mounts_at <= now:
            self._mounts_at, self._mounts_read_at = (
                math.inf,
                max(self._mounts_at, now - _MOUNTS_AT_ONCE * _MOUNTS_SECONDS),
            )
            self._follow_mounts()

    def _follow_mounts(self) -> None:
        marks = self._marks
        before, marks.mounts = marks.mounts, mounts.Mounts(marks.root)
        for *_, point in before.table ^ marks.mounts.table:
            if path := inside(point, marks.root):
                folder, _, name = path.rpartition(b"/")
                if (parent := marks.find(folder)) and marks.wanted(parent, [name]):
                    self._touch_sensitive_files(marks.find(path))
                    self._walks.start(path, parent.owner, then_look=True, came=Arrival(time.monotonic()))
            elif inside(marks.root + b"/", point.rstrip(b"/")):
                self._walks.start(b"", 0, then_look=True)


def _name(owner: int) -> str:
    if owner > 0:
        return f"user {owner}"
    return "every user" if owner == EVERYONE else f"group {EVERYONE - 1 - owner}"

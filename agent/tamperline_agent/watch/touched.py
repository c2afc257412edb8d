"""The touched paths, and when each is due. Nobody's changes use up the turns of another's."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TypeVar

from tamperline.violations.details import Who
from tamperline.violations.paths import sensitive_part
from tamperline_agent.scan.names import text
from tamperline_agent.watch import temporary
from tamperline_agent.watch.fanotify import ATTRIB, CLOSE_WRITE, MOVED_TO
from tamperline_agent.watch.glimpses import QUIET_SECONDS, Heard, Sight, States, writer_of
from tamperline_agent.watch.processes import common
from tamperline_agent.watch.touch import ANY_EVENT, Touch

LATEST_SECONDS = 1.2
MOST_OF_ROOT, MOST_OF_A_USER = 10_000, 1000  # paths that wait
FREE_LOOKS, LONGEST_WAIT_SECONDS = 6, 600  # for one path and writer
_FORGIVEN_SECONDS = 120  # of quiet, for each look
_MOST_REMEMBERED = 8192
_USERS_BURST, _USERS_PER_SECOND = 500, 5
_MOST_CONTENT = 2 << 20  # bytes in root's glimpses, and as many in all users'
_TICK_SECONDS = 0.05
_T = TypeVar("_T")


@dataclass(slots=True)
class Allowance:
    """It is used up, and grows back."""

    most: float
    per_second: float
    _full_at: float = -math.inf

    def left(self, now: float) -> float:
        return self.most - max(0, self._full_at - now) * self.per_second

    def spend(self, amount: float, now: float) -> bool:
        """Whether there was enough. No debt is kept."""
        enough = amount <= self.left(now)
        self._full_at = min(max(self._full_at, now) + amount / self.per_second, now + self.most / self.per_second)
        return enough


@dataclass(slots=True)
class _Waiting:
    since: float
    owner: int
    is_sensitive: bool
    events: int = 0  # the kinds of those that were no file's
    whos: list[Who | None] = field(default_factory=list)  # one, unless no event is known
    is_tree: bool = False
    states: States = field(default_factory=States)
    writers: dict[int, float] = field(default_factory=dict)  # when each was first heard, by its key in `_looks`
    quiet_at: float = 0
    due: float = 0


class Touched:
    def __init__(self) -> None:
        self.due_at = math.inf
        self._waiting: dict[bytes, _Waiting] = {}
        self._counts = Counter[int]()  # of those, by owner
        self._turns = defaultdict[int, Allowance](lambda: Allowance(_USERS_BURST, _USERS_PER_SECOND))
        self._looks: dict[
            int, tuple[int, float]
        ] = {}  # by the hash of a path and writer: how many gave reports; the last
        self._replaced: dict[int, float] = {}  # by the hash of a folder: when a file there last got a lasting name
        self._content = [0, 0]

    def has_room(self, path: bytes, owner: int) -> bool:
        """Some is kept for sensitive paths."""
        share = self._counts[owner] / (MOST_OF_A_USER if owner else MOST_OF_ROOT)
        return share < 1 or path in self._waiting or (share < 1.1 and bool(sensitive_part(text(path))))

    def add(self, path: bytes, owner: int, now: float, whos: Sequence[Who | None] = (), *, is_tree: bool) -> None:
        entry = self._entry(path, owner, now)
        entry.is_tree |= is_tree
        entry.events |= (ANY_EVENT if is_tree else ATTRIB) if whos else 0
        self._schedule(path, entry, whos, now)

    def add_events(
        self, path: bytes, owner: int, now: float, events: Sequence[Heard], sight: Sight | None, *, is_late: bool
    ) -> None:
        """Of one read, and of what is no folder."""
        entry = self._entry(path, owner, now)
        entry.states.note(events, sight and self._fitted(sight, owner), now, is_late=is_late)
        if any(mask & MOVED_TO for mask, _ in events) and not temporary.has_the_name(path):
            _remember(self._replaced, _folder(path), now)
        self._schedule(path, entry, [who for _, who in events], now)

    def add_sight(self, path: bytes, owner: int, now: float, sight: Sight) -> None:
        """Of a file that was met without an event. That counts as no write, and says nothing of its writer."""
        entry = self._entry(path, owner, now)
        if not entry.states.is_open:
            if entry.whos and [each.record for each in entry.states.glimpses[-1:]] != [sight.record]:
                entry.whos = [None]  # those who were heard have not left it so
            entry.states.note([(CLOSE_WRITE, None)], self._fitted(sight, owner), now, is_late=False)
        self._schedule(path, entry, (), now)

    def note_reported(self, writers: Iterable[int], now: float) -> None:
        """Only a look that gave a report makes the next one wait, so nobody buys delay in silence."""
        for key in writers:
            looks, _ = self._looks.get(key, (0, now))
            _remember(self._looks, key, (looks + (_wait(looks) < LONGEST_WAIT_SECONDS), now))

    def take(self, now: float, most: int) -> list[Touch]:
        """Root's come first, and then the owners take turns."""
        if now < self.due_at:
            return []
        due = defaultdict[int, list[bytes]](list)
        for path, entry in sorted(self._waiting.items(), key=lambda each: _rank(each[1])):
            if (
                entry.due <= now
                and self._reckon(entry) <= now
                and not (entry.owner and len(due[entry.owner]) + 1 > self._turns[entry.owner].left(now))
            ):
                due[entry.owner].append(path)
        in_order = due.pop(0, []) + [path for turn in zip_longest(*due.values()) for path in turn if path is not None]
        taken = [self._take(path, now) for path in in_order[:most]]
        spent = {owner for owner in self._counts if owner and self._turns[owner].left(now) < 1}
        times = (max(each.due, now + (1 if each.owner in spent else _TICK_SECONDS)) for each in self._waiting.values())
        self.due_at = min(times, default=math.inf)
        return taken

    def take_all(self, now: float) -> list[Touch]:
        return [self._take(path, now) for path in list(self._waiting)]

    def _fitted(self, sight: Sight, owner: int) -> Sight:
        return sight if self._content[bool(owner)] < _MOST_CONTENT else sight._replace(content=None)

    def _entry(self, path: bytes, owner: int, now: float) -> _Waiting:
        """Out of the books until it is scheduled. If it has changed hands and was ever root's, it takes root's turn."""
        entry = self._remove(path) if path in self._waiting else _Waiting(now, owner, bool(sensitive_part(text(path))))
        entry.owner = entry.owner and owner
        return entry

    def _remove(self, path: bytes) -> _Waiting:
        self._count(entry := self._waiting.pop(path), -1)
        return entry

    def _count(self, entry: _Waiting, sign: int) -> None:
        self._counts[entry.owner] += sign
        self._content[bool(entry.owner)] += sign * entry.states.size

    def _schedule(self, path: bytes, entry: _Waiting, whos: Sequence[Who | None], now: float) -> None:
        self._waiting[path] = entry
        self._count(entry, 1)
        if whos:
            entry.whos = [common([*entry.whos, *whos])]
        elif entry.writers:
            return
        for writer in map(writer_of, whos or [None]):
            entry.writers.setdefault(hash((path, writer)), now)
        entry.quiet_at = math.inf if entry.states.is_open else now + QUIET_SECONDS
        self.due_at = min(self.due_at, self._reckon(entry))

    def _reckon(self, entry: _Waiting) -> float:
        """When it is due. That may move, since a report is heard of only after its look."""
        entry.due = math.inf
        for key, since in entry.writers.items():
            looks, _ = self._unforgiven(key, since)
            earliest = self._looks[key][1] + _wait(looks) if looks else since
            entry.due = min(entry.due, max(earliest, min(entry.quiet_at, since + LATEST_SECONDS)))
        return entry.due

    def _unforgiven(self, key: int, now: float) -> tuple[int, float]:
        """A writer's reports, and since when its quiet counts."""
        looks, last = self._looks.get(key, (0, now))
        forgiven = min(looks, int(max(0, now - last) / _FORGIVEN_SECONDS))
        return looks - forgiven, last + forgiven * _FORGIVEN_SECONDS

    def _take(self, path: bytes, now: float) -> Touch:
        entry = self._remove(path)
        self._turns[entry.owner].spend(1, now)
        states, who = entry.states, entry.whos[0] if entry.whos else None
        self._looks |= {key: self._unforgiven(key, at) for key, at in entry.writers.items() if key in self._looks}
        touch = Touch(path, entry.since, who, entry.is_tree, owner=entry.owner, writers=frozenset(entry.writers))
        touch = touch._replace(events=entry.events | states.events)
        is_replacing = self._replaced.get(_folder(path), -math.inf) > entry.since - QUIET_SECONDS
        if temporary.has_the_name(path) and states.was_scaffolding(is_replacing=is_replacing):
            return touch
        return touch._replace(glimpses=states.glimpses, has_unseen_state=states.has_unseen)


def _wait(looks: int) -> int:
    return min(2 << looks - FREE_LOOKS, LONGEST_WAIT_SECONDS) if looks >= FREE_LOOKS else 0


def _rank(entry: _Waiting) -> tuple[bool, bool]:
    """A user's trees come first, since they stand for what had no room here. Then what must not wait for a turn."""
    return (not entry.is_tree, not entry.is_sensitive) if entry.owner else (True, True)


def _folder(path: bytes) -> int:
    return hash(path.rpartition(b"/")[0])


def _remember(recent: dict[int, _T], key: int, value: _T) -> None:
    recent.pop(key, None)
    recent[key] = value
    if len(recent) > _MOST_REMEMBERED:
        del recent[next(iter(recent))]

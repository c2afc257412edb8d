"""The states that a path goes through between two looks. One save is one state, however many steps a program takes."""

import os
import stat
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from hashlib import sha256
from itertools import groupby
from operator import or_

from tamperline.packages.formats.capabilities import capabilities_text
from tamperline.violations.details import Who
from tamperline.violations.file_changes import Attributes
from tamperline_agent.scan import reading
from tamperline_agent.scan.entry import PLAIN_FILE, PLAIN_MARK, Entry, digest_text, encode, mode_of, type_of
from tamperline_agent.scan.names import text
from tamperline_agent.watch.fanotify import ATTRIB, CLOSE_WRITE, CREATE, DELETE, MODIFY, MOVED_FROM, MOVED_TO, path_to
from tamperline_agent.watch.processes import common
from tamperline_agent.watch.touch import Glimpse

QUIET_SECONDS = 0.5
_MOST_GLIMPSES, _MOST_OF_A_WRITER = 12, 4
_LARGEST_PRIVILEGED = 4 << 20  # a shell that is setuid for a moment is worth reading
_REMOVAL = DELETE | MOVED_FROM

Heard = tuple[int, Who | None]  # an event's mask, and who caused it
Writer = tuple[int | None, str | None]


def writer_of(who: Who | None) -> Writer:
    """No user can pose as many: only root's programs are told apart."""
    who = who or {}
    return who.get("login_id", who.get("user_id")), who.get("program") if who.get("user_id") == 0 else None


@dataclass(slots=True)
class States:
    """The kernel merges a process's events while they wait, so their order within one read means nothing."""

    is_open: bool = False  # a write has begun, and not ended
    has_unseen: bool = False
    _glimpses: list[Glimpse] = field(default_factory=list)
    _whos: list[Who | None] = field(default_factory=list)  # of the events since the last glimpse
    _unread: int = 0  # finished writes since then
    _last_covers: int | None = None  # how many the last glimpse stands for, if no event has come since
    _renamed_at: float = -QUIET_SECONDS  # when the name last came or went

    @property
    def glimpses(self) -> tuple[Glimpse, ...]:
        return tuple(next(alike) for _, alike in groupby(self._glimpses, key=lambda each: each.record))

    @property
    def size(self) -> int:
        return sum(len(each.content or b"") for each in self._glimpses)

    def note(self, events: Sequence[Heard], file: int | None, now: float, *, is_late: bool, has_room: bool) -> None:
        """`file` is what has the name now. `is_late` says that these events may be older than the last glimpse."""
        masks, whos = zip(*events, strict=True)
        mask = reduce(or_, masks)
        if self._last_covers is not None and mask & ~_REMOVAL:
            is_same_save = now < self._renamed_at + QUIET_SECONDS and (mask == ATTRIB or not self._glimpses[-1].record)
            if is_late or is_same_save:
                self._whos, self._unread = [self._glimpses.pop().who], self._last_covers
        self._last_covers, self._whos = None, [common([*self._whos, *whos])]
        if mask & (_REMOVAL | CREATE | MOVED_TO):
            self._renamed_at = now

        status = None if file is None else os.fstat(file)
        begun = self.is_open + sum(bool(each & MODIFY) for each in masks) or bool(mask & CREATE)
        ended = sum(bool(each & CLOSE_WRITE) for each in masks)
        is_link_or_node = status and mask & CREATE and (status.st_nlink > 1 or not stat.S_ISREG(status.st_mode))
        if not status or is_link_or_node or mask & MOVED_TO:  # no end is to be waited for
            ended = ended or 1
        self._unread += min(begun, ended) + sum(bool(each & MOVED_TO) for each in masks)
        self.is_open = bool(begun and not ended)
        is_whole = bool(status and mask & ~_REMOVAL and not self.is_open)  # after a removal, its events are yet to come
        self.has_unseen |= self._unread > is_whole
        if is_whole:
            self._add(file, self._whos[0], has_room)
        elif not status and mask & _REMOVAL:
            self._add(None, common(who for each, who in events if each & _REMOVAL), has_room)

    def _add(self, file: int | None, who: Who | None, has_room: bool) -> None:
        self._glimpses = list(self.glimpses)
        writers = [writer_of(each.who) for each in self._glimpses]
        if len(writers) >= _MOST_GLIMPSES or writers.count(writer_of(who)) >= _MOST_OF_A_WRITER:
            return
        try:
            record, content = (None, None) if file is None else _read(file)
        except OSError:  # the look will say why
            return
        if record or file is None:
            self._glimpses.append(Glimpse(record, content if has_room else None, who))
            self._last_covers, self._unread, self._whos = self._unread, 0, []


def _read(place: int) -> tuple[bytes | None, bytes | None]:
    """The record and content of what was opened with O_PATH. A large file has neither."""
    status = os.fstat(place)
    mode, size = status.st_mode, status.st_size
    attributes = Attributes(type_of(mode), mode_of(mode), str(status.st_uid), str(status.st_gid), capabilities="")
    if not stat.S_ISREG(mode):
        target = text(os.readlink(b"", dir_fd=place)) if stat.S_ISLNK(mode) else None
        return encode(Entry(attributes._replace(link_target=target))), None
    with os.fdopen(os.open(path_to(place), reading.AS_FILE & ~os.O_NOFOLLOW), "rb") as file:
        capabilities = capabilities_text(reading.capabilities(file.fileno()))
        is_privileged = status.st_uid == 0 and (capabilities or mode & (stat.S_ISUID | stat.S_ISGID))
        if size > (_LARGEST_PRIVILEGED if is_privileged else reading.SMALL):
            return None, None
        content = file.read(size)
    digest = sha256(content).digest()
    if capabilities:
        return encode(Entry(attributes._replace(capabilities=capabilities, digest=digest_text(digest)))), None
    record = PLAIN_FILE.pack(PLAIN_MARK, mode, status.st_uid, status.st_gid, digest)
    return record, content if size <= reading.SMALL else None

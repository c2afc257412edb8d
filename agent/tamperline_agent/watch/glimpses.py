"""The states that a path goes through between two looks. One save is one state, however many steps a program takes."""

import os
import re
import stat
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from hashlib import sha256
from itertools import groupby
from operator import or_
from typing import NamedTuple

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
BY_SED = 1 << 63  # in a mask, beside the kernel's bits: `sed -i` has just put its file in place
is_of_sed = re.compile(rb"sed[A-Za-z0-9]{6}").fullmatch

Heard = tuple[int, Who | None]  # an event's mask, and who caused it
Writer = tuple[int | None, str | None]


class Sight(NamedTuple):
    """What had a name just after its events were read."""

    status: os.stat_result
    record: bytes | None = None  # unless it is large, unreadable, or clearly half written
    content: bytes | None = None


def sight_of(file: int | None, masks: Sequence[int]) -> Sight | None:
    if file is None:
        return None
    status = os.fstat(file)
    with suppress(OSError):  # the look will say why
        if any(each & ~(MODIFY | _REMOVAL) for each in masks):
            return Sight(status, *_read(file, status))
    return Sight(status)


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
    _is_seds: bool = False  # the last events were only those of `sed -i`
    _begun_at: float = -QUIET_SECONDS  # when the name last came or went, or the file was found empty

    @property
    def glimpses(self) -> tuple[Glimpse, ...]:
        return tuple(next(alike) for _, alike in groupby(self._glimpses, key=lambda each: each.record))

    @property
    def size(self) -> int:
        return sum(len(each.content or b"") for each in self._glimpses)

    def note(self, events: Sequence[Heard], sight: Sight | None, now: float, *, is_late: bool) -> None:
        """`is_late` says that these events may be older than the last glimpse."""
        masks, whos = zip(*events, strict=True)
        mask = reduce(or_, masks)
        was_seds, self._is_seds = self._is_seds, all(each & BY_SED for each in masks)
        if self._last_covers is not None and mask & ~_REMOVAL:
            last = self._glimpses[-1]
            is_between = mask == ATTRIB or not last.record or (last.content == b"" and mask & MODIFY)
            is_same_save = now < self._begun_at + QUIET_SECONDS and is_between
            if is_late and was_seds and self._is_seds:  # the glimpse is of a whole file, but it may be the later sed's
                self._glimpses[-1] = last._replace(who=common([last.who, *whos]))
            elif is_late or is_same_save:
                self._whos, self._unread = [self._glimpses.pop().who], self._last_covers
        self._last_covers, self._whos = None, [common([*self._whos, *whos])]
        if mask & (_REMOVAL | CREATE | MOVED_TO) or (sight and sight.content == b""):  # its event may be yet to come
            self._begun_at = now

        status = sight and sight.status
        begun = self.is_open + sum(bool(each & MODIFY) for each in masks) or bool(mask & CREATE)
        ended = sum(bool(each & CLOSE_WRITE) for each in masks)
        is_link_or_node = status and mask & CREATE and (status.st_nlink > 1 or not stat.S_ISREG(status.st_mode))
        if not status or is_link_or_node or mask & MOVED_TO:  # no end is to be waited for
            ended = ended or 1
        moves = sum(bool(each & MOVED_TO and not each & BY_SED) for each in masks)
        self._unread += min(begun, ended) + moves + bool(mask & BY_SED)  # a row of seds is one save
        self.is_open = bool(begun and not ended)
        is_whole = bool(status and mask & ~_REMOVAL and not self.is_open)  # after a removal, its events are yet to come
        self.has_unseen |= self._unread > is_whole
        if is_whole and sight and sight.record:
            self._add(Glimpse(sight.record, sight.content, self._whos[0]))
        elif not status and mask & _REMOVAL:
            self._add(Glimpse(None, None, common(who for each, who in events if each & _REMOVAL)))

    def _add(self, glimpse: Glimpse) -> None:
        self._glimpses = list(self.glimpses)
        writers = [writer_of(each.who) for each in self._glimpses]
        if len(writers) < _MOST_GLIMPSES and writers.count(writer_of(glimpse.who)) < _MOST_OF_A_WRITER:
            self._glimpses.append(glimpse)
            self._last_covers, self._unread, self._whos = self._unread, 0, []


def _read(place: int, status: os.stat_result) -> tuple[bytes | None, bytes | None]:
    """The record and content of what was opened with O_PATH. A large file has neither."""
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

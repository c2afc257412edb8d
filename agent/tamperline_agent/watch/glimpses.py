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
from tamperline_agent.scan.entry import PLAIN_FILE, PLAIN_MARK, Entry, decode, digest_text, encode, mode_of, type_of
from tamperline_agent.scan.names import text
from tamperline_agent.watch.fanotify import ATTRIB, CLOSE_WRITE, CREATE, DELETE, MODIFY, MOVED_FROM, MOVED_TO, path_to
from tamperline_agent.watch.processes import common
from tamperline_agent.watch.temporary import EMPTY, SETID, is_privileged, mode
from tamperline_agent.watch.touch import Glimpse

QUIET_SECONDS = 0.5
_MOST_GLIMPSES, _MOST_OF_A_WRITER = 12, 4
_LARGEST_PRIVILEGED = 4 << 20  # a shell that is setuid for a moment is worth reading
_REMOVAL = DELETE | MOVED_FROM
BY_SED = 1 << 63  # in a mask, beside the kernel's bits: `sed -i` has just put its file in place
WITH_ITS_FOLDER = 1 << 62  # likewise: it was found in a folder that has just come
is_of_sed = re.compile(rb"sed[A-Za-z0-9]{6}").fullmatch

Heard = tuple[int, Who | None]  # an event's mask, and who caused it
Writer = tuple[int | None, str | None]


class Sight(NamedTuple):
    """What had a name just after its events were read."""

    status: os.stat_result
    record: bytes | None = None  # unless it is unreadable, or clearly half written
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


def attributes_of(glimpse: Glimpse) -> Attributes:
    return decode(glimpse.record).attributes if glimpse.record else Attributes()


def thinned(glimpses: Sequence[Glimpse]) -> tuple[list[Glimpse], bool]:
    """No more than may be kept, and whether that has lost anything. The last stays, and the most harmless go first."""
    kept, has_lost = list(glimpses), False
    while len(kept) > _MOST_OF_A_WRITER:
        writers = [writer_of(each.who) for each in kept]
        busiest = max(writers, key=writers.count)
        if len(kept) <= _MOST_GLIMPSES and writers.count(busiest) <= _MOST_OF_A_WRITER:
            break
        seen = [attributes_of(each) for each in kept]
        is_own, *_, at = min(
            (not _is_covered(seen[at], seen[:at] + seen[at + 1 :]), is_privileged(seen[at]), -at, at)
            for at, writer in enumerate(writers[:-1])
            if writer == busiest
        )
        has_lost |= is_own
        del kept[at]
    return kept, has_lost


def _is_covered(seen: Attributes, others: Sequence[Attributes]) -> bool:
    """Whether another is the same, with at least these rights."""
    return not seen.type or any(
        each._replace(mode=seen.mode) == seen and not mode(seen) & ~mode(each) for each in others
    )


@dataclass(slots=True)
class States:
    """The kernel merges a process's events while they wait, so their order within one read means nothing."""

    is_open: bool = False  # a write has begun, and not ended
    has_unseen: bool = False
    events: int = 0  # all kinds that were heard
    _glimpses: list[Glimpse] = field(default_factory=list)
    _whos: list[Who | None] = field(default_factory=list)  # of the events since the last glimpse
    _events: int = 0  # their kinds
    _unread: int = 0  # finished writes since then
    _last_covers: int | None = None  # how many the last glimpse stands for, if no event has come since
    _is_seds: bool = False  # the last events were only those of `sed -i`
    _mode: int = 0  # of the last glimpse
    _is_opened_up: bool = False  # that was setuid, or had just gained rights, which is no step of a save
    _begun_at: float = -QUIET_SECONDS  # when the name last came or went, or the file was found empty

    @property
    def glimpses(self) -> tuple[Glimpse, ...]:
        return tuple(next(alike) for _, alike in groupby(self._glimpses, key=lambda each: each.record))

    @property
    def size(self) -> int:
        return sum(len(each.content or b"") for each in self._glimpses)

    def was_scaffolding(self, *, is_replacing: bool) -> bool:
        """Whether it came and went unwritten, or was renamed while a rename in its folder `is_replacing` a file."""
        seen = [attributes_of(each) for each in self._glimpses]
        if not (seen and self.events & CREATE) or seen[-1].type or any(map(is_privileged, seen)):
            return False
        contents = {(each.digest, each.link_target) for each in seen if each.type}
        contents.discard((EMPTY, None))
        if self.events & DELETE:
            return not (contents or self.events & (MODIFY | MOVED_TO)) and bool(self.events & CLOSE_WRITE)
        return is_replacing and len(contents) <= 1

    def note(self, events: Sequence[Heard], sight: Sight | None, now: float, *, is_late: bool) -> None:
        """`is_late` says that these events may be older than the last glimpse."""
        masks, whos = zip(*events, strict=True)
        mask = reduce(or_, masks)
        was_seds, self._is_seds = self._is_seds, all(each & BY_SED for each in masks)
        if self._last_covers is not None and mask & ~_REMOVAL:
            last = self._glimpses[-1]
            is_between = mask == ATTRIB or not last.record or (last.content == b"" and mask & MODIFY)
            is_same_save = now < self._begun_at + QUIET_SECONDS and is_between
            if (was_seds and self._is_seds) or (mask == ATTRIB and self._is_opened_up):
                if is_late:  # the glimpse is of a whole file, but it may be the later writer's
                    self._glimpses[-1] = last._replace(who=common([last.who, *whos]), events=last.events | mask)
            elif is_late or is_same_save:
                self._whos, self._unread, self._events = [self._glimpses.pop().who], self._last_covers, last.events
        self._last_covers, self._whos = None, [common([*self._whos, *whos])]
        is_touch = sight and not mask & MODIFY and sight.status.st_mtime_ns == sight.status.st_ctime_ns
        self._events |= mask & ~ATTRIB if is_touch else mask
        self.events |= self._events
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
            bits = sight.status.st_mode
            self._is_opened_up = bool(bits & SETID or (mask == ATTRIB and bits & ~self._mode))
            self._mode = bits
            self._add(Glimpse(sight.record, sight.content, self._whos[0], self._events))
        elif not status and mask & _REMOVAL:
            self._add(Glimpse(None, None, common(who for each, who in events if each & _REMOVAL), _REMOVAL))

    def _add(self, glimpse: Glimpse) -> None:
        earlier, has_lost = thinned(self.glimpses)
        self._glimpses, self.has_unseen = [*earlier, glimpse], self.has_unseen or has_lost
        self._last_covers, self._whos, self._events = self._unread, [], 0
        if (seen := attributes_of(glimpse)).digest or seen.type != "file":
            self._unread = 0


def _read(place: int, status: os.stat_result) -> tuple[bytes | None, bytes | None]:
    """The record and content of what was opened with O_PATH. Of a large file, it has only the attributes."""
    bits, size = status.st_mode, status.st_size
    attributes = Attributes(type_of(bits), mode_of(bits), str(status.st_uid), str(status.st_gid), capabilities="")
    if not stat.S_ISREG(bits):
        target = text(os.readlink(b"", dir_fd=place)) if stat.S_ISLNK(bits) else None
        return encode(Entry(attributes._replace(link_target=target))), None
    with os.fdopen(os.open(path_to(place), reading.AS_FILE & ~os.O_NOFOLLOW), "rb") as file:
        capabilities = capabilities_text(reading.capabilities(file.fileno()))
        grants_root = status.st_uid == 0 and (capabilities or bits & SETID)
        if size > (_LARGEST_PRIVILEGED if grants_root else reading.SMALL):
            return encode(Entry(attributes._replace(capabilities=capabilities))), None
        content = file.read(size)
    digest = sha256(content).digest()
    if capabilities:
        return encode(Entry(attributes._replace(capabilities=capabilities, digest=digest_text(digest)))), None
    record = PLAIN_FILE.pack(PLAIN_MARK, bits, status.st_uid, status.st_gid, digest)
    return record, content if size <= reading.SMALL else None

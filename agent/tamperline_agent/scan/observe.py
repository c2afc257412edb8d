"""A worker's look at one path."""

import errno
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from typing import NamedTuple

from tamperline.packages.formats.capabilities import capabilities_text
from tamperline.violations.file_changes import Attributes
from tamperline.watching import scope
from tamperline.watching.watch import HOOK, HOST_KEY, PATH
from tamperline_agent.scan import links, reading
from tamperline_agent.scan.entry import PLAIN_FILE, PLAIN_MARK, Entry, decode, digest_text, encode, mode_of, type_of
from tamperline_agent.scan.links import Route
from tamperline_agent.scan.mounts import Mounts
from tamperline_agent.scan.names import text
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.ssh_keys import fingerprint
from tamperline_agent.scan.workers import Mark

FILES_AT_ONCE = 1000
# Of a folder that is entered. Each file below it costs its path in the baseline, and each visit a call for each level.
LONGEST_PATH, MOST_LEVELS = 4096, 128
NO_ANSWER = "the file system did not answer"
DENIED = f"it cannot be read: {os.strerror(errno.EACCES)}"
RUNNABLE = stat.S_ISUID | stat.S_ISGID | 0o111
_MAX_KEY_BYTES = 65536
_ATTEMPTS = 3


class Locate(NamedTuple):
    """Its result is a Route, or why there is none."""

    view: str
    path: bytes


class Visit(NamedTuple):
    """Its result is an Observation."""

    view: str
    path: bytes  # as it is reported
    real: bytes  # has no link, but perhaps at its end
    areas: scope.Areas
    is_named: bool = False
    is_roots: bool = False  # only root could have put it there
    allowance: int | None = None  # for a large file whose turn has come: how many bytes may be read
    files: Sequence[bytes] = ()  # to go on with a folder that has many
    only: frozenset[bytes] | None = None  # the names to look at, if it is a folder; None for all


class LargeFile(NamedTuple):
    size: int
    owner: int
    is_sparse: bool


class Listing(NamedTuple):
    real: bytes
    owner: int
    is_roots: bool  # only root can write to it
    records: dict[bytes, bytes]  # of small, ordinary files
    times: list[int]  # their ctimes
    others: list[bytes]  # need a visit of their own
    unread: list[bytes]  # files beyond FILES_AT_ONCE
    hung: frozenset[bytes]


class Observation(NamedTuple):
    record: bytes | None  # None if nothing is there
    changed_at: int = 0
    listing: Listing | None = None
    large: LargeFile | None = None  # it has not been read yet, and `record` is for the case that it never is
    link_owner: int | None = None  # if a link was followed
    route: Route | None = None  # from that link on, even if it leads to nothing


class _Swapped(Exception):
    """It is no longer what it was a moment ago."""


class Observer:
    def __init__(self, root: bytes, own_files: OwnFiles, max_file_size: int, mark: Mark) -> None:
        self._own_files, self._max_file_size, self._mark = own_files, max_file_size, mark
        self._mounts, self._folders = Mounts(root), reading.Folders(root)

    def __call__(self, task: Locate | Visit, hung: frozenset[bytes]) -> Route | str | Observation:
        if isinstance(task, Locate):
            return NO_ANSWER if hung else self._locate(task)
        if b"" in hung:
            return unreadable(NO_ANSWER)
        for _ in range(_ATTEMPTS):
            try:
                return self._look(task, task.real, hung)
            except _Swapped:
                continue
            except Exception as error:  # noqa: BLE001 - one path must not end the scan
                return unreadable(_why(error))
        return unreadable("it was replaced again and again while it was being opened")

    def _locate(self, task: Locate) -> Route | str:
        try:
            if task.view == PATH:
                return links.follow(task.path, self._mounts, strangers=False)
            folder, slash, name = task.path.rpartition(b"/")
            route = links.follow(folder, self._mounts)
            return route._replace(real=route.real + slash + name)
        except Exception as error:  # noqa: BLE001 - one path must not end the scan
            return _why(error)

    def _look(self, visit: Visit, real: bytes, hung: frozenset[bytes], *, is_target: bool = False) -> Observation:
        may_enter = (visit.is_named or visit.files or is_target) and real not in self._mounts.foreign
        if real in self._mounts.closed and not may_enter:
            return unreadable(self._mounts.why_closed(real))
        parent, _, name = real.rpartition(b"/")
        name, status = name or b".", None
        try:
            folder = self._folders.open(parent)
            status = os.stat(name, dir_fd=folder, follow_symlinks=False)
            if stat.S_ISLNK(status.st_mode):
                if is_target:
                    raise _Swapped
                link = _seen(status, link_target=text(os.readlink(name, dir_fd=folder)))
                return link if visit.view == PATH else self._through_link(visit, link, status.st_uid, hung)
            if is_target and not visit.is_named and status.st_dev in self._mounts.kernel_devices:
                return Observation(None)
            if stat.S_ISREG(status.st_mode):
                with _opened(folder, name, reading.AS_FILE, stat.S_IFREG) as (file, status):
                    return self._file(visit, file, status, is_target)
            if stat.S_ISDIR(status.st_mode) and _takes_folders(visit):
                if why := _why_too_deep(visit.path) or _why_too_deep(real):
                    return unreadable(why, status)
                with _opened(folder, name, reading.AS_FOLDER, stat.S_IFDIR) as (file, status):
                    return _seen(status)._replace(listing=self._listing(visit, real, file, status, hung))
            if not _takes_anything(visit):
                return unreadable("it is not a regular file", status)
            return Observation(None) if is_target else _seen(status)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.EINVAL, errno.ENXIO):
                return unreadable(_why(error), status)
            if status:
                raise _Swapped from None
            return Observation(None, self._folders.last_change())

    def _through_link(self, visit: Visit, link: Observation, owner: int, hung: frozenset[bytes]) -> Observation:
        """In a folder of hooks, a link that leads to no file or folder is kept as a link."""
        folder, _, name = visit.real.rpartition(b"/")
        try:
            route = links.follow(name, self._mounts, start=folder)
        except OSError as error:
            return link if error.errno == errno.ELOOP and _takes_anything(visit) else unreadable(_why(error))
        if self._own_files.is_own(route.real):
            return link
        seen, way = self._look(visit, route.real, hung, is_target=True), Route(route.real, (visit.real, *route.links))
        if seen.record is None and _takes_anything(visit):
            return link._replace(route=way)
        return seen._replace(changed_at=max(seen.changed_at, route.changed_at), link_owner=owner, route=way)

    def _file(self, visit: Visit, file: int, status: os.stat_result, is_target: bool) -> Observation:
        size, capabilities = status.st_size, capabilities_text(reading.capabilities(file))
        if size > self._max_file_size:
            return unreadable("it is larger than max_file_size", status, capabilities)
        if visit.view == HOST_KEY:
            return _host_key(os.read(file, _MAX_KEY_BYTES), status, capabilities)
        is_sparse = status.st_blocks * 512 < size // 16
        is_roots = visit.is_roots and status.st_uid == 0 and not is_sparse and (visit.is_named or not is_target)
        if size > (visit.allowance or reading.SMALL) and not is_roots:
            postponed = unreadable("the large files together are larger than max_total_size", status, capabilities)
            return postponed._replace(large=LargeFile(size, status.st_uid, is_sparse))
        digest = reading.digest(file, status, lambda: self._mark(b""))
        if capabilities:
            return _seen(status, capabilities=capabilities, digest=digest_text(digest))
        record = PLAIN_FILE.pack(PLAIN_MARK, status.st_mode, status.st_uid, status.st_gid, digest)
        return Observation(record, status.st_ctime_ns)

    def _listing(
        self, visit: Visit, real: bytes, folder: int, status: os.stat_result, hung: frozenset[bytes]
    ) -> Listing:
        files, others = (list(visit.files), []) if visit.files else self._names(visit, real, folder)
        files, unread = files[:FILES_AT_ONCE], files[FILES_AT_ONCE:]
        skipped = hung | self._mounts.closed_names
        safe = files if skipped.isdisjoint(files) else [name for name in files if name not in skipped]
        records, times = reading.plain_files(folder, safe, min(reading.SMALL, self._max_file_size), self._mark)
        self._mark(b"")
        if len(records) < len(files):
            others += [name for name in files if name not in records]
        is_roots = status.st_uid == 0 and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        return Listing(real, status.st_uid, is_roots, records, times, others, unread, hung)

    def _names(self, visit: Visit, real: bytes, folder: int) -> tuple[list[bytes], list[bytes]]:
        """What is watched in a folder: its regular files, and the rest."""
        files, others = self._all_names(folder) if visit.only is None else self._those_there(folder, visit.only)
        if visit.view == HOST_KEY:
            files, others = [], files + others
        watching = tuple(area for area in visit.areas if area.watches(visit.path + b"/"))
        wanted = partial(self._wanted, visit.path, real, folder)
        return wanted(watching, files), wanted(visit.areas, others)

    def _all_names(self, folder: int) -> tuple[list[bytes], list[bytes]]:
        files: list[bytes] = []
        others: list[bytes] = []
        encoding = sys.getfilesystemencoding()
        with os.scandir(folder) as entries:
            for number, entry in enumerate(entries):
                names = files if entry.is_file(follow_symlinks=False) else others
                names.append(entry.name.encode(encoding, "surrogateescape"))
                if not number % 100:
                    self._mark(b"")
        return files, others

    def _those_there(self, folder: int, names: frozenset[bytes]) -> tuple[list[bytes], list[bytes]]:
        if not names.isdisjoint(self._mounts.closed_names):  # which only a listing can find without touching them
            files, others = self._all_names(folder)
            return list(names.intersection(files)), list(names.intersection(others))
        files, others = [], []
        for name in names:
            self._mark(b"")
            try:
                is_file = stat.S_ISREG(os.stat(name, dir_fd=folder, follow_symlinks=False).st_mode)
            except FileNotFoundError:
                continue
            except OSError:  # the closer look will say why
                is_file = False
            (files if is_file else others).append(name)
        return files, others

    def _wanted(self, path: bytes, real: bytes, folder: int, areas: scope.Areas, names: list[bytes]) -> list[bytes]:
        if real in self._own_files.parents:
            names = [name for name in names if not self._own_files.is_passed_over(real + b"/" + name)]
        wanted: list[bytes] = []
        for start in range(0, len(names), FILES_AT_ONCE):
            admitted = scope.admitted(areas, path, names[start : start + FILES_AT_ONCE])
            spared = {name for name in scope.spared(areas, path, admitted) if self._is_plain(folder, name)}
            wanted += (name for name in admitted if name not in spared)
            self._mark(b"")
        return sorted(wanted)

    def _is_plain(self, folder: int, name: bytes) -> bool:
        if name in self._mounts.closed_names:  # it is not to be touched
            return False
        try:
            return _is_plain(_attributes(os.stat(name, dir_fd=folder, follow_symlinks=False)))
        except OSError:  # the closer look will say why
            return False


def is_plain(record: bytes | None) -> bool:
    """Whether an exclusion of plain files takes it. Nothing at all counts as plain."""
    return not record or _is_plain(decode(record).attributes)


def _is_plain(found: Attributes) -> bool:
    return found.type == "symlink" or (found.type == "file" and not int(found.mode or "0", 8) & RUNNABLE)


def unreadable(why: str, status: os.stat_result | None = None, capabilities: str | None = None) -> Observation:
    if not status:
        return Observation(encode(Entry(Attributes(error=why))))
    attributes = _attributes(status)._replace(error=why, capabilities=capabilities)
    if not stat.S_ISREG(status.st_mode):
        return Observation(encode(Entry(attributes)), status.st_ctime_ns)
    entry = Entry(attributes._replace(size=status.st_size), changed_at=status.st_ctime_ns)
    return Observation(encode(entry), status.st_ctime_ns)


def _why_too_deep(folder: bytes) -> str | None:
    if len(folder) > LONGEST_PATH:
        return f"its path is longer than {LONGEST_PATH} bytes"
    return f"it is more than {MOST_LEVELS} folders deep" if folder.count(b"/") > MOST_LEVELS else None


def _takes_folders(visit: Visit) -> bool:
    return visit.view in (PATH, HOOK) or (visit.view == HOST_KEY and visit.is_named)


def _takes_anything(visit: Visit) -> bool:
    return visit.view == PATH or (visit.view == HOOK and not visit.is_named)


@contextmanager
def _opened(folder: int, name: bytes, flags: int, file_type: int) -> Iterator[tuple[int, os.stat_result]]:
    file = os.open(name, flags, dir_fd=folder)
    try:
        status = os.fstat(file)
        if stat.S_IFMT(status.st_mode) != file_type:
            raise _Swapped
        yield file, status
    finally:
        os.close(file)


def _host_key(content: bytes, status: os.stat_result, capabilities: str) -> Observation:
    try:
        return Observation(
            as_host_key(_attributes(status)._replace(capabilities=capabilities), content), status.st_ctime_ns
        )
    except ValueError as error:
        return unreadable(str(error), status, capabilities)


def as_host_key(file: Attributes, content: bytes) -> bytes:
    """Its record. Raises ValueError."""
    return encode(Entry(file._replace(digest=fingerprint(content)), content=digest_text(sha256(content).digest())))


def _seen(
    status: os.stat_result, *, link_target: str | None = None, capabilities: str = "", digest: str | None = None
) -> Observation:
    attributes = _attributes(status)._replace(link_target=link_target, capabilities=capabilities, digest=digest)
    return Observation(encode(Entry(attributes)), status.st_ctime_ns)


def _attributes(status: os.stat_result) -> Attributes:
    return Attributes(type_of(status.st_mode), mode_of(status.st_mode), str(status.st_uid), str(status.st_gid))


def _why(error: Exception) -> str:
    if not isinstance(error, OSError):
        return f"the scan failed on it with {type(error).__name__}"
    if isinstance(error, BlockingIOError):
        return "another process holds a lease on it"
    return f"it cannot be read: {error.strerror}"

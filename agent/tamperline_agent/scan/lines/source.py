"""Reading a file whose lines may be shown. Some never are, whatever the policy says."""

import os
import re
import stat
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

from tamperline_agent.scan import links, reading
from tamperline_agent.scan.mounts import Mounts
from tamperline_agent.scan.workers import Mark, Work, Workers

MAX_BYTES, MAX_LINE_COUNT = reading.SMALL, 10_000
_PATIENCE_SECONDS = 3
_SECRET_NAME = re.compile(
    rb"(?<!/pam\.d)(?<!/cron\.daily)/(g?shadow|opasswd|\.?htpasswd)([-+~]|\.(bak|old|orig))?\Z"
    rb"|/(auth\.conf|credstore|private/)|/(\.?netrc|\.pgpass|\.my\.cnf|\.git-credentials)\Z"
    rb"|/ssh_host_\w+_key\Z|/\.ssh/id_\w+\Z|\.(key|keytab|secrets?)\Z"
)
_SECRET_START = re.compile(
    rb"\s*+(-{4,5} ?BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY|PuTTY-User-Key-File|machine\s++\S++\s++login\s"
    rb"|[\w.$-]++:[^:\n]*+((:-?[0-9]*+){7}|:([a-z_][\w.,-]*+)?:[\w.,-]*+)\r?$)",  # shadow, or gshadow
    re.MULTILINE,
)


class Wanted(NamedTuple):
    """A file as the baseline has it, or is about to."""

    path: bytes
    digest: str
    owner: int
    mode: int
    content: bytes | None = None  # if it has been read already, since it may be gone again


def is_showable(content: bytes) -> bool:
    if len(content) > MAX_BYTES or b"\0" in content or content.count(b"\n") > MAX_LINE_COUNT:
        return False
    is_binary = content.decode(errors="replace").count("\ufffd") > 4 + len(content) // 4
    return not (is_binary or _SECRET_START.match(content.removeprefix(b"\xef\xbb\xbf")))


def read(root: bytes, files: Iterable[Wanted]) -> Iterator[tuple[Wanted, bytes | None]]:
    """None for what cannot be read, or must not be. It ends early if a file system does not answer."""
    waited = 0
    with closing(Workers(1, partial(_reader, root))) as workers:
        for done in workers.results(deque(files), task_of=lambda file: file):
            waited = 0 if done else waited + 1
            if done:
                yield done
            elif waited == _PATIENCE_SECONDS:
                return


def _reader(root: bytes, _: Mark) -> Work:
    mounts = Mounts(root)

    def work(file: Wanted, hung: frozenset[bytes]) -> bytes | None:
        with suppress(OSError):
            return None if hung else _read(mounts, file)
        return None

    return work


def _read(mounts: Mounts, file: Wanted) -> bytes | None:
    """Only root's links to folders are followed, and no link to a file."""
    parent, _, name = file.path.rpartition(b"/")
    real = links.follow(parent, mounts, strangers=False).real
    if _SECRET_NAME.search(file.path) or _SECRET_NAME.search(real + b"/" + name):
        return None
    with closing(reading.Folders(mounts.root)) as folders:
        above = [os.fstat(folders.open(real[: slash.start()])) for slash in re.finditer(rb"/|\Z", real)]
        if _may_be_anothers(file, above):
            return None
        with suppress(FileNotFoundError):
            if not stat.S_ISREG(os.lstat(name, dir_fd=folders.open(real)).st_mode):
                return None
        if file.content is not None:
            return file.content
        with os.fdopen(os.open(name, reading.AS_FILE, dir_fd=folders.open(real)), "rb") as opened:
            return opened.read(MAX_BYTES + 1)


def _may_be_anothers(file: Wanted, above: list[os.stat_result]) -> bool:
    """Whether someone who cannot read it could have put it here, with a hard link."""
    is_in_anothers_folder = any(each.st_uid not in (0, os.geteuid(), file.owner) for each in above)
    return not file.mode & stat.S_IROTH and (is_in_anothers_folder or bool(above[-1].st_mode & stat.S_IWOTH))

"""Reading a file whose lines may be shown. Some never are, whatever the policy says."""

import os
import re
import stat
from contextlib import closing, suppress

from tamperline_agent.scan import links, reading
from tamperline_agent.scan.mounts import Mounts
from tamperline_agent.scan.workers import Mark

MAX_BYTES, MAX_LINE_COUNT = reading.SMALL, 10_000

_SECRET_NAME = re.compile(
    rb"/(g?shadow|opasswd|\.?htpasswd|master\.passwd)([-+~.][^/]*)?\Z|/(auth\.conf|credstore|private/)"
    rb"|/(\.?netrc|\.pgpass|\.my\.cnf|\.git-credentials|id_[a-z0-9_]+)\Z|[._-](key|keytab|secrets?)\Z"
)
_SECRET_CONTENT = re.compile(
    rb"\A\s*+(-{4,5} ?BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY|PuTTY-User-Key-File|AGE-SECRET-KEY|machine\s++\S++\s++login\s)"
    rb"|\A[\w.$-]++:[^:\n]*+(:-?\d*+){7}\r?$"  # shadow
    rb"|\A[\w.$-]++:[^:\n]*+:[\w.,-]*+:[\w.,-]*+(?<!\d:)\r?$(?<=::)",  # gshadow
    re.MULTILINE,
)


def has_secret_name(path: bytes) -> bool:
    return bool(_SECRET_NAME.search(path))


def is_showable(content: bytes) -> bool:
    if len(content) > MAX_BYTES or b"\0" in content or content.count(b"\n") > MAX_LINE_COUNT:
        return False
    is_binary = content.decode(errors="replace").count("\ufffd") > 8 + len(content) // 4
    return not (is_binary or _SECRET_CONTENT.match(content))


class Reader:
    """A worker's job. It gives None for what cannot be read, or must not be."""

    def __init__(self, root: bytes, _: Mark) -> None:
        self._mounts = Mounts(root)

    def __call__(self, path: bytes, hung: frozenset[bytes]) -> bytes | None:
        with suppress(OSError):
            return None if hung else self._read(path)
        return None

    def _read(self, path: bytes) -> bytes | None:
        """Only root's links to folders are followed, and no link to a file."""
        parent, _, name = path.rpartition(b"/")
        real = links.follow(parent, self._mounts, strangers=False).real
        if has_secret_name(real + b"/" + name):
            return None
        with closing(reading.Folders(self._mounts.root)) as folders:
            above = [os.fstat(folders.open(real[: slash.start()])) for slash in re.finditer(rb"/|\Z", real)]
            if not stat.S_ISREG(os.lstat(name, dir_fd=folders.open(real)).st_mode):
                return None
            with os.fdopen(os.open(name, reading.AS_FILE, dir_fd=folders.open(real)), "rb") as file:
                return None if _may_be_anothers(os.fstat(file.fileno()), above) else file.read(MAX_BYTES + 1)


def _may_be_anothers(file: os.stat_result, above: list[os.stat_result]) -> bool:
    """Whether someone who cannot read it could have put it here, with a hard link."""
    if file.st_mode & stat.S_IROTH:
        return False
    is_in_anothers_folder = any(each.st_uid not in (0, os.geteuid(), file.st_uid) for each in above)
    return is_in_anothers_folder or bool(above[-1].st_mode & stat.S_IWOTH)

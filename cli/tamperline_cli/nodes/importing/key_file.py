"""The file of `nodes import --keys`: a line of CSV for each key. It is only ever appended to."""

import fcntl
import os
import re
import stat
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from tamperline.fleet.keys import NodeKey
from tamperline_client.tabular import escape_formula
from tamperline_terminal.decoding import MIB, read_bytes
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import escaped
from tamperline_terminal.output_file import inherited_descriptor

MAX_BYTES = 64 * MIB
_HEADER = b"id,key,name\n"
_HEADER_WITHOUT_NAMES = re.compile(rb"^[^\w\n]{0,4}id[^\w\n]{1,3}key[^\w\n]{0,2}$", re.MULTILINE)
_TOKEN = re.compile(r"nsk_[^\s,;\"]+")
_NAMED_LINE = re.compile(r"^([0-9a-f-]{36}),nsk_[^\s,]+,([^\r\n]+)", re.MULTILINE)


class Key(NamedTuple):
    node_id: str
    token: str
    name: str


class KeysNotWritten(CommandError):
    """Of the lines that were to be added, only the first `kept` are in the file."""

    def __init__(self, message: str, kept: int) -> None:
        super().__init__(message)
        self.kept = kept


class KeyFile:
    def __init__(self, path: Path, descriptor: int) -> None:
        self.path, self._descriptor = path, descriptor
        self._is_regular = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self.is_own = self._is_regular and inherited_descriptor(path) is None
        is_new = not self._is_regular or not os.fstat(descriptor).st_size
        content = b""
        with suppress(OSError):  # we may be allowed only to write it
            content = b"" if is_new else read_bytes(path if self.is_own else Path(f"/dev/fd/{descriptor}"), MAX_BYTES)
        whole, _, self._last = content.rpartition(b"\n")  # `_last` has no line break: edited, or torn by a crash
        self._tokens = set(_TOKEN.findall(whole.decode(errors="replace")))
        keys = map(NodeKey.parse, _TOKEN.findall(content.decode(errors="replace")))
        self.lines = Counter(str(key.node_id) for key in keys if key)  # by node
        self._earlier: dict[str, list[str]] = defaultdict(list)  # the nodes of each name, as it was written
        for node_id, name in _NAMED_LINE.findall(content.decode(errors="replace")):
            self._earlier[name.lower()].append(node_id)
        # A file that was begun without names goes on without them, so that its lines fit its header.
        self._has_names = is_new or bool(content and not _HEADER_WITHOUT_NAMES.search(content))
        if is_new:
            self._append([_HEADER])

    def holds(self, key: Key) -> bool:
        return key.token in self._tokens

    def namesakes(self, key: Key) -> set[str]:
        """The other nodes that had a line under this name before this run."""
        return set(self._earlier.get(_cell(key.name).lower(), ())) - {key.node_id}

    def add(self, keys: Sequence[Key]) -> None:
        """They are on disk when this returns. Raises KeysNotWritten."""
        if not keys:
            return
        lines = [self._line(key) for key in keys]
        if self._last:
            lines[0] = lines[0].removeprefix(self._last) if lines[0].startswith(self._last) else b"\n" + lines[0]
        self._append(lines)
        self._last = b""
        self._tokens.update(key.token for key in keys)
        self.lines.update(key.node_id for key in keys)

    def _line(self, key: Key) -> bytes:
        return ",".join((key.node_id, key.token, *([_cell(key.name)] if self._has_names else []))).encode() + b"\n"

    def _append(self, lines: Sequence[bytes]) -> None:
        size, data, written = os.fstat(self._descriptor).st_size, b"".join(lines), 0
        try:
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
            if self._is_regular:
                os.fsync(self._descriptor)
        except OSError as error:
            kept = sum(end <= written for end in accumulate(map(len, lines)))  # a pipe cannot take them back
            if self._is_regular:
                kept = 0
                with suppress(OSError):
                    os.ftruncate(self._descriptor, size)  # half a key would look like a key
            raise KeysNotWritten(f"{self.path} cannot be written: {error.strerror}", kept) from None


def _cell(name: str) -> str:
    """One line, and text to a spreadsheet, also to one that parts cells at semicolons."""
    text = ";".join(map(escape_formula, escaped(name).split(";")))
    return text if re.fullmatch(r"[\w.-]*", text) else '"' + text.replace('"', '""') + '"'


@contextmanager
def opened(path: Path) -> Iterator[KeyFile]:
    inherited = inherited_descriptor(path)
    descriptor = (
        os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600) if inherited is None else os.dup(inherited)
    )
    try:
        try:
            if inherited is None:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CommandError(f"another import is writing to {path}; wait for it") from None
        yield KeyFile(path, descriptor)
    finally:
        os.close(descriptor)


def check(path: Path, source: Path) -> None:
    """What can be told without touching the file."""
    if path.exists() and path.samefile(os.devnull):
        raise CommandError(f"--keys {path} would throw the keys away; nothing was imported")
    if inherited_descriptor(path) is not None:
        return
    if path.exists() and source.exists() and path.samefile(source):
        raise CommandError(f"--keys {path} is the file that is being imported")
    if path.is_dir() or not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
        raise CommandError(f"{path} cannot be written; nothing was imported")

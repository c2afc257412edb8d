"""The last text of each file whose lines are sent, kept in the baseline.

A text counts only if it has the digest that a report names. So one that is stale or edited costs lines and misleads
nobody, and the table needs no place in the baseline's checksum.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from hashlib import sha256

from tamperline.violations.details import Lines
from tamperline.violations.file_changes import Attributes
from tamperline.watching import line_globs, patterns
from tamperline.watching.watch import HOST_KEY, VIEWS, raw
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.entry import decode, digest_text
from tamperline_agent.scan.lines import source
from tamperline_agent.scan.lines.source import Wanted
from tamperline_agent.scan.names import is_within
from tamperline_agent.scan.walk import Sighting

# For each user but root: the bytes that are kept, and those that one scan or look works on. A user decides how many
# files there are, and so loses only lines of their own.
_RATION, _LEAST_COST = 128 << 10, 2 << 10
_NO_FILE = Attributes("")


class KeptTexts:
    def __init__(self, baseline: Baseline, root: bytes, globs: line_globs.Globs, saving: Callable[..., None]) -> None:
        """`saving` takes a write that is to be saved together with the change."""
        self._baseline, self._root, self._saving = baseline, root, saving
        self._globs = [raw(each) for each in line_globs.spelled_out(globs)]
        self._spent = Counter[int]()

    def lines(self, sighting: Sighting, comparison: Comparison, content: bytes | None = None) -> Lines | None:
        """Of a change that is being reported. `content` is that of a file which may be gone again."""
        before = comparison.before.expected if comparison.before else _NO_FILE
        now, path = comparison.now.attributes if comparison.now else _NO_FILE, sighting.path
        if sighting.view == HOST_KEY or now.error or before.digest == now.digest or not self._is_listed(path):
            return None
        owner = int((now if now.digest else before).owner or 0)
        if not self._may_spend(owner, _LEAST_COST):
            return None
        old = kept_text(self._baseline, path, before)
        new: bytes | None = b""
        if not now.digest:
            self._saving(partial(self._forget, path))
        elif found := list(self._read([_wanted(path, now)._replace(content=content)])):
            self._saving(partial(self._keep, *found[0]))
            new = found[0][1]
        else:
            return None
        if old is None or new is None or old == new or not self._may_spend(owner, len(old)):
            return None
        return self._described(old, new)

    def catch_up(self) -> None:
        """After a whole scan. Reads the files that have no text yet, and forgets the texts that have no file."""
        listed = {each.path: each for each in self._listed()}
        kept = dict(self._baseline.rows("texts", "path, digest"))
        missing = defaultdict(list)
        for file in listed.values():
            if kept.get(file.path) != file.digest:
                missing[file.owner].append(file)

        def write() -> None:
            for path in kept.keys() - listed.keys():
                self._forget(path)
            for files in missing.values():
                for found in self._read(files):
                    self._keep(*found)

        if missing or kept.keys() - listed.keys():
            self._baseline.transaction(write)

    def _described(self, old: bytes, new: bytes) -> Lines:
        from tamperline_agent.scan.lines import changed, own_names  # most scans need none of their expressions

        own = own_names.of_host(self._root)
        lines = changed.between(old, new, sorted(own[0], key=len, reverse=True))
        shown = "\n".join(each["text"] for each in lines["changed"])
        names, addresses = (own_names.found_in(shown, each) for each in own)
        if names:
            lines["own_names"] = names
        if addresses:
            lines["own_addresses"] = addresses
        return lines

    @cached_property
    def _pattern(self) -> re.Pattern[bytes] | None:
        return patterns.any_of(self._globs)

    def _is_listed(self, path: bytes) -> bool:
        return bool(self._pattern and self._pattern.fullmatch(path))

    def _listed(self) -> Iterator[Wanted]:
        tops = {re.split(rb"[*?[]", each)[0].rpartition(b"/")[0] for each in self._globs}
        where = "WHERE view = ? AND folder >= ? AND folder < ?"
        for view in (number for number, each in enumerate(VIEWS) if each != HOST_KEY):
            for top in (top for top in tops if not any(is_within(top, each) for each in tops - {top})):
                for folder, name, record in self._baseline.rows(
                    "entries", "folder, name, record", where, view, top, top + b"0"
                ):
                    if self._is_listed(path := folder + b"/" + name) and (file := decode(record).expected).digest:
                        yield _wanted(path, file)

    def _read(self, files: list[Wanted]) -> Iterator[tuple[Wanted, bytes | None]]:
        """Of one owner: those that are still as the scan saw them. None for a text that is never shown."""
        unread = len(files)
        for file, content in source.read(self._root, files):
            unread -= 1
            if not self._may_spend(file.owner, max(_LEAST_COST, len(content or b""))):
                return
            if content is not None and (len(content) > source.MAX_BYTES or _digest(content) == file.digest):
                yield file, content if source.is_showable(content) else None
        self._spent[files[0].owner] += _RATION if unread else 0  # it hung

    def _keep(self, file: Wanted, text: bytes | None) -> None:
        self._forget(file.path)
        cost = f"total(max({_LEAST_COST}, ifnull(length(text), 0)))"
        if _is_ours(file.owner) or self._baseline.rows("texts", cost, "WHERE owner = ?", file.owner)[0][0] < _RATION:
            self._baseline.db.execute("INSERT INTO texts VALUES (?, ?, ?, ?)", (*file[:3], text))

    def _forget(self, path: bytes) -> None:
        self._baseline.db.execute("DELETE FROM texts WHERE path = ?", (path,))

    def _may_spend(self, owner: int, size: int) -> bool:
        self._spent[owner] += size
        return _is_ours(owner) or self._spent[owner] <= _RATION


def kept_text(baseline: Baseline, path: bytes, file: Attributes) -> bytes | None:
    """What is no file has no lines."""
    if not file.digest:
        return None if file.type in (None, "file") else b""
    rows = baseline.rows("texts", "text", "WHERE path = ? AND typeof(text) = 'blob'", path)
    return next((text for (text,) in rows if _digest(text) == file.digest), None)


def _wanted(path: bytes, file: Attributes) -> Wanted:
    return Wanted(path, file.digest or "", int(file.owner or 0), int(file.mode or "0", 8))


def _is_ours(owner: int) -> bool:
    return owner in (0, os.geteuid())


def _digest(content: bytes) -> str:
    return digest_text(sha256(content).digest())

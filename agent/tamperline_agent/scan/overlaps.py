"""One change is one violation, even if several views see it, or it shows in a host key's two or three files."""

import hashlib
import re
from collections.abc import Callable, Sequence

from tamperline.watching.watch import HOST_KEY, PATH, Watch
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.entry import Entry
from tamperline_agent.scan.walk import Sighting

_PUBLIC_ENDING = re.compile(rb"(-cert)?\.pub\Z")


class Overlaps:
    """`told` gives the last change that was reported of each subject. The baseline keeps it until a scan has ended."""

    def __init__(
        self, told: Callable[[bytes], bytes | None], unsaved: dict[bytes, bytes], watches: Sequence[Watch]
    ) -> None:
        self._saved, self._unsaved = told, unsaved
        self._told: dict[bytes, bytes] = {}  # also what the baseline could not save
        views = [each.view for each in watches]
        # The walk itself meets a path only once under --path, and under a single other option.
        self._are_possible = HOST_KEY in views or (len(views) > 1 and set(views) != {PATH})

    def is_repeat(self, sighting: Sighting, comparison: Comparison) -> bool:
        """Ask once for each violation."""
        if not self._are_possible:
            return False
        name, before, now = sighting.shared_name, comparison.before, comparison.now
        is_repeat = self._note(_digest(name), _as_file(before), _as_file(now))
        if sighting.view == HOST_KEY and _is_only_another_key(before, now):
            fingerprints = [entry and entry.attributes.digest for entry in (before, now)]
            is_repeat |= self._note(b"key " + _PUBLIC_ENDING.sub(b"", name), *fingerprints)
        return is_repeat

    def _note(self, subject: bytes, *change: object) -> bool:
        digest = _digest(ascii(change).encode())
        is_repeat = (self._told.get(subject) or self._saved(subject)) == digest
        self._told[subject] = self._unsaved[subject] = digest
        return is_repeat


def _as_file(entry: Entry | None) -> object:
    return entry and (entry.attributes._replace(digest=entry.content or entry.attributes.digest), entry.changed_at)


def _is_only_another_key(before: Entry | None, now: Entry | None) -> bool:
    """A file whose mode or owner has changed as well has something of its own to say."""
    if not all(entry.attributes.digest for entry in (before, now) if entry):
        return False
    if not before or not now:
        return True
    if before.attributes.mode is None:  # from release 0.1.0
        return True
    return before.attributes._replace(digest=None) == now.attributes._replace(digest=None)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:16]

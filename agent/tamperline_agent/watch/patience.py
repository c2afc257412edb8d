"""What a look does with a change while a package manager is at work (docs/reference/packages.md).

Only a full scan holds changes for the service. So a look leaves to that scan what a changing package may explain, and
reports the rest. The scan bounds the delay: it waits for the package manager for ten minutes at most.
"""

import math
import re
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from tamperline.packages.formats.files import File
from tamperline.packages.rules.paths import SETID, privileges
from tamperline.violations.details import Who
from tamperline.violations.paths import sensitive_part
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.observe import Observer
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.packages import ownership, rpm
from tamperline_agent.scan.packages.database import UNFINISHED
from tamperline_agent.scan.packages.holding import Holder
from tamperline_agent.scan.packages.store import Store
from tamperline_agent.scan.packages.tracker import holdable
from tamperline_agent.scan.packages.tree import Tree, Unusable
from tamperline_agent.scan.packages.waiting import Stamp, digest_of, held_lock, stamp_of
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.scan.workers import Workers
from tamperline_agent.watch.strangers import Stranger
from tamperline_agent.watch.touch import Touch

NOW, AFTER_THE_SCAN = 0.0, math.inf
# For the database to catch up: a package's list is written after its files, and a trigger's cause may be yet to come.
SENSITIVE_SECONDS, OTHER_SECONDS = 5.0, 60.0
PASSING_SECONDS = 10.0  # what is put back later than this needs an explanation, wherever it is
_FRESH_SECONDS = 1.0  # for so long, one reading of the database answers for all paths
_DPKG = "/usr/bin/dpkg"
# What each calls a file for a while. sudo would read one with rpm's ending, so that counts only where rpm is.
_DPKGS_OWN, _RPMS_OWN = re.compile(r"\.dpkg-(new|tmp|remove|backup)(?=/|\Z)"), re.compile(r";[0-9a-f]{8}\Z")
_Sides = tuple[File, File]


class Patience:
    """`store` must be the one that the full scans write to."""

    def __init__(self, tree: Tree, store: Store) -> None:
        self._tree, self._store = tree, store
        self._holder: Holder | None = None
        self._unfinished: set[str] = set()
        self._read_as: tuple[str | None, Stamp] = None, []
        self._read_at = -math.inf

    def is_scan_due(self) -> bool:
        """From a package manager's first write until a full scan has ended. That scan itself waits for the lock.

        dpkg notes each step before it takes it, so its lock alone means nothing. rpm writes a package's files first.
        """
        seen = self._store.progress.database
        if seen is None or not (stamp := stamp_of(self._tree)):
            return False
        return digest_of(stamp) != seen or bool(held_lock(self._tree, rpm.LOCKS))

    def delay(self, sighting: Sighting, comparison: Comparison, touch: Touch) -> float:
        """NOW, AFTER_THE_SCAN, or the seconds until the next look. Unless it is NOW, save nothing of the change."""
        if not (sides := holdable(sighting, comparison)) or not self.is_scan_due():
            return NOW
        who = touch.who
        grace = 0.0 if _is_stranger(who) else SENSITIVE_SECONDS if _is_grave(*sides) else OTHER_SECONDS
        if (seconds := touch.since + grace - time.monotonic()) > 0 and not _is_dpkg(who):
            return seconds
        is_explained = self._may_be_explained(sides, who, lambda holder: holder.is_edited(*sides))
        return AFTER_THE_SCAN if is_explained else NOW

    def is_passing_work(self, sighting: Sighting, comparison: Comparison, who: Who | None, since: float) -> bool:
        """Whether a change that has been put back is the package manager's. `comparison` is the way there."""
        if not (sides := holdable(sighting, comparison)) or _is_stranger(who):
            return False
        if not (self.is_scan_due() or self._has_worked(since)):  # the scan may have ended before this look
            return False
        if not _is_grave(*sides) and time.monotonic() < since + PASSING_SECONDS:
            return True
        # An upgrade takes a file whose content is prescribed to a new state, and never back.
        is_edit = sides[0].value != sides[1].value or _gains_privilege(*sides)
        return self._may_be_explained(sides, who, lambda holder: is_edit and bool(holder.allowed_md5s(*sides)))

    def _has_worked(self, since: float) -> bool:
        began = time.time() - (time.monotonic() - since)
        return any(each.changed_at / 1e9 >= began for each in stamp_of(self._tree))

    def _may_be_explained(self, sides: _Sides, who: Who | None, is_refuted: Callable[[Holder], bool]) -> bool:
        if _is_stranger(who):
            # A service that the upgrade has restarted may set up its own files.
            return not (_is_grave(*sides) or "login_id" in (who or {})) and self._is_claimed(sides, is_refuted)
        return _is_dpkg(who) or self._is_temporary(sides) or self._is_claimed(sides, is_refuted)

    def _is_temporary(self, sides: _Sides) -> bool:
        """One with a privilege must stand for a file that has one, or that a changing package has."""
        path = sides[0].path
        if not (ending := _DPKGS_OWN.search(path) or (self._has_rpm() and _RPMS_OWN.search(path))):
            return False
        if not _gains_privilege(*sides):
            return True
        final = path[: ending.start()] + path[ending.end() :]
        with suppress(Unusable):
            if (status := self._tree.status(final)) and status.st_mode & SETID:
                return True
        return self._is_claimed((sides[0]._replace(path=final), sides[1]._replace(path=final)), lambda _: False)

    def _has_rpm(self) -> bool:
        return any(each.path in rpm.FILES for each in stamp_of(self._tree))

    def _is_claimed(self, sides: _Sides, is_refuted: Callable[[Holder], bool]) -> bool:
        def ask() -> bool:
            holder, is_unfinished = self._holder, sides[0].path in self._unfinished
            return bool(holder and (is_unfinished or holder.claimants(*sides)) and not is_refuted(holder))

        seen = self._store.progress.database
        if seen == self._read_as[0] and ((answer := ask()) or time.monotonic() < self._read_at + _FRESH_SECONDS):
            return answer
        if (state := (seen, stamp_of(self._tree))) != self._read_as:
            self._read()
            self._read_as, self._read_at = state, time.monotonic()
        return ask()

    def _read(self) -> None:
        """A package that is being unpacked still has its old version, so the holder takes it for unchanged."""
        self._holder, self._unfinished, root = None, set(), self._tree.root
        with suppress(Unusable), closing(Workers(1, partial(Observer, root, OwnFiles(root), 0))) as workers:
            now = ownership.read(self._tree, workers)
            self._holder = Holder(self._tree, self._store.records(), now)
            self._unfinished = {path for each in now.records if each.state == UNFINISHED for path in each.paths}


def _is_dpkg(who: Who | None) -> bool:
    """Itself, and as root, it writes only packages' files."""
    return bool(who and who.get("program") == _DPKG and who.get("user_id") == 0)


def _is_stranger(who: Who | None) -> bool:
    return not _is_dpkg(who) and isinstance(who, Stranger)


def _is_grave(was: File, now: File) -> bool:
    return bool(sensitive_part(was.path)) or _gains_privilege(was, now)


def _gains_privilege(was: File, now: File) -> bool:
    return bool(privileges(now) - privileges(was))

"""The packages' side of one pass of a scan."""

import json
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from tamperline.packages.formats.inventory import DPKG, Inventory, Package, to_json
from tamperline.times import format_time
from tamperline.watching.scope import KEY_FILES, Scope
from tamperline.watching.watch import PATH, Watch
from tamperline_agent.scan.baseline import Baseline, Update
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.delivery import derived_key
from tamperline_agent.scan.names import folders_above, text
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.packages import dpkg, ownership
from tamperline_agent.scan.packages.database import is_listable
from tamperline_agent.scan.packages.holding import Holder
from tamperline_agent.scan.packages.listing import Lister, file_of, watched_files
from tamperline_agent.scan.packages.ownership import Ownership
from tamperline_agent.scan.packages.store import Outgoing, Store
from tamperline_agent.scan.packages.tree import Tree, Unusable
from tamperline_agent.scan.packages.waiting import Stamp, Waiter
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.scan.workers import Workers
from tamperline_client.models import ReportedViolation

_PACKAGES_FOLDERS = ("/usr/", "/etc/", "/boot/", "/opt/", "/var/", *(f"{each}/" for each in ownership.MERGED_FOLDERS))
_HOSTS_FOLDERS = ("/usr/local/", "/var/tmp/")  # noqa: S108 - nothing is written there
_EPOCH = datetime.fromtimestamp(0, UTC)


class Tracker:
    """While the package database and the files stay as they are, it reads and writes nothing."""

    def __init__(
        self, baseline: Baseline, store: Store, tree: Tree, workers: Workers, waiter: Waiter, node: str
    ) -> None:
        self._baseline, self._store, self._tree, self._workers = baseline, store, tree, workers
        self._waiter, self._node = waiter, node
        self._scope: Scope | None = None  # None if no package's file can be in it
        self._stamp: Stamp = []
        self._known: tuple[Ownership, Holder] | None = None
        self._updates: dict[bytes, bytes | None] = {}  # all of this pass, as the baseline may be unable to save them
        self._held: list[Update] = []
        self._violations: list[ReportedViolation] = []  # that the held changes would have been
        self._emptied: set[str] = set()
        self._listed_as = ""
        self._changed_at = 0
        self.problem: str | None = None

    def begin(self, scope: Scope, watches: Sequence[Watch]) -> None:
        if any(map(_may_hold_packages_files, scope.tops)):
            self._scope, self._stamp = scope, self._waiter.stamp()
            self._listed_as = derived_key(self._node, (self._stamp, watches))
            self._changed_at = max((each.changed_at for each in self._stamp), default=0)
            self.check()
            if self._listed_as != self._store.progress.stamp:
                self._read()

    def check(self) -> None:
        """Raises Disturbed."""
        if self._scope:
            self._waiter.check(self._stamp)

    def holds(self, sighting: Sighting, comparison: Comparison) -> bool:
        """Tell it of each change to a record, before that is saved."""
        if not self._scope or sighting.view != PATH:
            return False
        record, violation, before, now = comparison
        self._updates[sighting.path] = record
        self._changed_at = max(self._changed_at, sighting.changed_at)
        is_taken_as_it_is = not (before or violation or sighting.known)
        progress = self._store.progress
        self._store.note(progress._replace(is_due=True, is_first=progress.is_first or is_taken_as_it_is))
        if not (self._known and violation) or violation["change"] == "unreadable":
            return False
        path, is_key = text(sighting.path), KEY_FILES.fullmatch(sighting.path.rpartition(b"/")[2])
        was, is_now = file_of(path, before and before.expected), file_of(path, now and now.attributes)
        if is_key or not (is_listable(was) and is_listable(is_now)) or not self._known[1].hold(was, is_now):
            return False
        self._held.append((PATH, sighting.path, record))
        self._violations.append(violation)
        self._emptied |= set() if now else folders_above([path])
        return True

    def has_held_removal_below(self, sighting: Sighting) -> bool:
        """Then its record must outlast that: after a crash, the next scan finds the removal only through it."""
        return sighting.view == PATH and text(sighting.path) in self._emptied

    def end_walk(self) -> None:
        """Raises Disturbed."""
        if self._scope and self._store.progress.is_due and not (self._known or self.problem):
            self._read()
        self.check()

    def finish(self, own_files: OwnFiles) -> tuple[int, int]:
        """Adopts the held changes, and puts an inventory into the outbox if it has anything new.

        Returns how many paths and how many packages have changed, of which the service is to judge.
        """
        if not (self._known and self._scope):
            return 0, 0
        (now, holder), last = self._known, self._store.progress
        listed = {path for each in now.records for path in each.paths}
        lister = Lister(watched_files(self._baseline.records(PATH) | self._updates, listed, self._scope, own_files))
        # Also a package that lists nothing: a version that changed unseen could pass a downgrade off as an upgrade.
        is_news = self._held or last.made_at or any(lister.has_a_file_of(move.paths) for move in holder.moves)
        moves = [*holder.moves, *([holder.generated] if holder.generated.held else [])] if is_news else []
        progress = last._replace(stamp=self._listed_as, is_due=False)
        outgoing = None
        if moves or last.made_at or lister.has_a_file_of(listed):
            inventory = lister.inventory(holder.records, now.layout, moves)
            state = derived_key("", inventory._replace(changes=()))
            is_first = last.is_first or last.node != self._node
            if moves or is_first or state != last.state:
                outgoing = self._outgoing(inventory._replace(is_first=is_first))
                progress = progress._replace(is_first=False, node=self._node, state=state, made_at=outgoing.made_at)
        self._store.save(holder.records, progress, self._held, outgoing, lister.lists)
        return len(self._held), len(holder.moves) if is_news else 0

    def _outgoing(self, inventory: Inventory) -> Outgoing:
        """While the baseline cannot be saved, scans that find the same give it the same time, so it is stored once."""
        if any(each.is_first and not each.has_changes for each in self._store.waiting()):  # which this one replaces
            inventory = inventory._replace(is_first=True)
        nanoseconds = self._changed_at if self._baseline.failure or self._baseline.is_behind else time.time_ns()
        made_at = max(nanoseconds // 1000, self._store.progress.made_at + 1)
        members = {"scanned_at": format_time(_EPOCH + timedelta(microseconds=made_at)), **to_json(inventory)}
        body, lists = json.dumps(members, separators=(",", ":")), sorted(inventory.lists())
        return Outgoing(made_at, body, lists, inventory.is_first, bool(inventory.changes), self._violations)

    def _read(self) -> None:
        earlier = self._store.records()
        if earlier and not self._stamp:
            self.problem = "the package database is gone"
            return
        try:
            now = ownership.read(self._tree, self._workers)
            self._known = now, Holder(now.records if earlier is None else earlier, now, self._scripts)
        except Unusable as problem:
            self.problem = str(problem)
            return
        if earlier is None:  # at once, so that an upgrade during the first scan shows as one
            self.check()
            self._store.save(now.records, self._store.progress)

    def _scripts(self, package: Package) -> str:
        return dpkg.scripts(self._tree, package) if package.manager == DPKG else ""


def _may_hold_packages_files(top: bytes) -> bool:
    """Told without the package database, from where packages put their files."""
    folder = text(top + b"/")
    return not top or (folder.startswith(_PACKAGES_FOLDERS) and not folder.startswith(_HOSTS_FOLDERS))

"""The packages' side of one pass of a scan, and the inventory at its end."""

import json
import time
from collections.abc import Collection, Sequence

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Inventory, Layout, to_json
from tamperline.watching.scope import KEY_FILES, Scope
from tamperline.watching.watch import PATH, VIEWS, Watch
from tamperline_agent.scan import snapshot
from tamperline_agent.scan.baseline import Baseline, Update
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.delivery import derived_key
from tamperline_agent.scan.names import folders_above, text
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.packages import ownership
from tamperline_agent.scan.packages.database import is_listable
from tamperline_agent.scan.packages.holding import Holder
from tamperline_agent.scan.packages.listing import Lister, file_of, outside, watched_files
from tamperline_agent.scan.packages.ownership import Ownership
from tamperline_agent.scan.packages.store import Outgoing, Store, scanned_at
from tamperline_agent.scan.packages.tree import Tree, Unusable
from tamperline_agent.scan.packages.waiting import Stamp, Waiter, digest_of, stamp_of
from tamperline_agent.scan.plan import WatchSettings
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.scan.workers import Workers
from tamperline_client.models import ReportedViolation

_PACKAGES_FOLDERS = ("/usr/", "/etc/", "/boot/", "/opt/", "/var/", *(f"{each}/" for each in ownership.MERGED_FOLDERS))
_HOSTS_FOLDERS = ("/usr/local/", "/var/tmp/")  # noqa: S108 - nothing is written there


class Tracker:
    """While the package database and the files stay as they are, it reads and writes nothing."""

    def __init__(
        self, baseline: Baseline, store: Store, tree: Tree, workers: Workers, waiter: Waiter, node: str
    ) -> None:
        self._baseline, self._store, self._tree, self._workers = baseline, store, tree, workers
        self._waiter, self._node = waiter, node
        self._scope = Scope(())
        self._may_have_packages = False
        self._stamp: Stamp = []
        self._known: tuple[Ownership, Holder] | None = None
        # All of this pass, as the baseline may be unable to save them.
        self._updates: dict[str, dict[bytes, bytes | None]] = {view: {} for view in VIEWS}
        self._held: list[Update] = []
        self._violations: list[ReportedViolation] = []  # that the held changes would have been
        self._emptied: set[str] = set()
        self._listed_as = ""
        self._changed_at = 0
        self.problem: str | None = None

    def begin(self, scope: Scope, watches: Sequence[Watch]) -> None:
        self._scope, self._may_have_packages = scope, any(map(_may_hold_packages_files, scope.tops))
        if self._may_have_packages:
            self._stamp = stamp_of(self._tree)
            self._listed_as = derived_key(self._node, (self._stamp, watches))
            self._changed_at = max((each.changed_at for each in self._stamp), default=0)
            self.check()
            if self._listed_as != self._store.progress.stamp:
                self._read()

    def check(self) -> None:
        """Raises Disturbed."""
        if self._may_have_packages:
            self._waiter.check(self._stamp)

    def holds(self, sighting: Sighting, comparison: Comparison) -> bool:
        """Tell it of each change to a record, before that is saved."""
        record, violation, _, now = comparison
        self._updates[sighting.view][sighting.path] = record
        self._changed_at = max(self._changed_at, sighting.changed_at)
        self._store.note(self._store.progress._replace(is_due=True))
        sides = holdable(sighting, comparison) if self._known else None
        if not (self._known and violation and sides and self._known[1].hold(*sides)):
            return False
        self._held.append((PATH, sighting.path, record))
        self._violations.append(violation)
        self._emptied |= set() if now else folders_above([text(sighting.path)])
        return True

    def overtaken(self, places: Collection[tuple[str, bytes]]) -> None:
        """A watch has dealt with these, so the baseline is newer than what the scan saw."""
        for view, path in places:
            self._updates[view].pop(path, None)
        self._held = [each for each in self._held if each[:2] not in places]

    def has_held_removal_below(self, sighting: Sighting) -> bool:
        """Then its record must outlast that: after a crash, the next scan finds the removal only through it."""
        return sighting.view == PATH and text(sighting.path) in self._emptied

    def finish(
        self, own_files: OwnFiles, known: Scope, memory: WatchSettings, erased: Sequence[Update]
    ) -> tuple[int, int]:
        """Adopts the held changes, and puts an inventory into the outbox if it has anything new. Raises Disturbed.

        `known` is what earlier scans have covered to their end, so a crash leaves the newly watched paths new.
        Returns how many paths and how many packages have changed, of which the service is to judge.
        """
        last, remembered = self._store.progress, derived_key(self._node, vars(memory))
        database = digest_of(self._stamp) if self._may_have_packages else None
        if not (self._known or last.is_due or remembered != last.memory):
            self._store.note(last._replace(database=database))
            return 0, 0
        if self._may_have_packages and not (self._known or self.problem):
            self._read()
            self.check()
        # If the package database cannot say, the packages are listed as they were.
        now, holder = self._known or (None, None)
        packages = holder.records if holder else self._store.records() or []
        listed = {path for each in packages for path in each.paths}
        records = {view: self._baseline.records(view) | self._updates[view] for view in VIEWS}
        for view, path, _ in erased:
            records[view][path] = None
        found = watched_files(records[PATH], listed, self._scope, own_files)
        lister = Lister(found)

        moves = holder.moves if holder else []
        # Also a package that lists nothing: a version that changed unseen could pass a downgrade off as an upgrade.
        if not (self._held or last.has_packages or any(lister.has_a_file_of(move.paths) for move in moves)):
            moves = []
        generated = [holder.generated] if holder and holder.generated.held else []
        has_packages = bool(moves or last.has_packages or lister.has_a_file_of(listed))
        shown = packages if has_packages else []
        inventory = lister.inventory(shown, now.layout if now and has_packages else Layout(), [*moves, *generated])

        is_first = last.is_first or last.node != self._node
        new = set() if is_first or remembered == last.memory else outside(known, found, records[PATH])
        is_to_be_checked = bool((is_first or new) and has_packages and now)
        is_put_off = bool(is_first or new) and not is_to_be_checked  # later, nothing tells which paths were new
        notes = snapshot.notes(memory, shown, records, found, is_first=is_put_off)
        inventory = inventory._replace(notes=lister.notes(notes))
        state = derived_key("", inventory._replace(changes=()))
        if is_to_be_checked:
            inventory = inventory._replace(is_first=True, newly_watched=lister.paths(new))
        progress = last._replace(stamp=self._listed_as if now else last.stamp, memory=remembered, is_due=False)
        progress = progress._replace(is_first=is_put_off, has_packages=has_packages, database=database)
        outgoing = None
        if inventory.changes or is_to_be_checked or (state, self._node) != (last.state, last.node):
            outgoing = self._outgoing(inventory)
            progress = progress._replace(node=self._node, state=state, made_at=outgoing.made_at)
        self._store.save(packages if now else None, progress, self._held, outgoing, lister.lists)
        return len(self._held), len(moves)

    def _outgoing(self, inventory: Inventory) -> Outgoing:
        """While the baseline cannot be saved, scans that find the same give it the same time, so it is stored once."""
        nanoseconds = self._changed_at if self._baseline.failure or self._baseline.is_behind else time.time_ns()
        made_at = max(nanoseconds // 1000, self._store.progress.made_at + 1)
        members = {"scanned_at": scanned_at(made_at), **to_json(inventory)}
        body, lists = json.dumps(members, separators=(",", ":")), sorted(inventory.lists())
        return Outgoing(made_at, body, lists, inventory.is_first, bool(inventory.changes), self._violations)

    def _read(self) -> None:
        earlier = self._store.records()
        if earlier and not self._stamp:
            self.problem = "the package database is gone"
            return
        try:
            now = ownership.read(self._tree, self._workers)
            self._known = now, Holder(self._tree, earlier, now)
        except Unusable as problem:
            self.problem = str(problem)
            return
        if earlier is None:  # at once, so that an upgrade during the first scan shows as one
            self.check()
            self._store.save(now.records, self._store.progress)


def holdable(sighting: Sighting, comparison: Comparison) -> tuple[File, File] | None:
    """The path as it was and as it is, if a package could explain such a change at all."""
    _, violation, before, now = comparison
    if not violation or sighting.view != PATH or violation["change"] == "unreadable":
        return None
    path, is_key = text(sighting.path), KEY_FILES.fullmatch(sighting.path.rpartition(b"/")[2])
    sides = file_of(path, before and before.expected), file_of(path, now and now.attributes)
    return sides if not is_key and all(map(is_listable, sides)) else None


def _may_hold_packages_files(top: bytes) -> bool:
    """Told without the package database, from where packages put their files."""
    folder = text(top + b"/")
    return not top or (folder.startswith(_PACKAGES_FOLDERS) and not folder.startswith(_HOSTS_FOLDERS))

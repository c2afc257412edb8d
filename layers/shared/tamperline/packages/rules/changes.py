"""Each path of the packages that changed: does a manifest or a rule explain it, or does it lie behind a finding?"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Inventory, Package
from tamperline.packages.formats.verdict import Difference
from tamperline.packages.rules import generated, paths
from tamperline.packages.rules.contents import Contents, Manifests
from tamperline.packages.rules.generated import Cause
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.paths import FILE, bits, privileges, same_access, same_content
from tamperline.packages.rules.steps import PENDING, VERIFIED, Step


def diverters(inventory: Inventory) -> list[Package]:
    """The packages that are said to have put a file of their own in the place of another's."""
    names = {diversion.by for diversion in inventory.layout.diversions}
    return [each.package for each in inventory.installed if each.package.name in names]


def difference(code: str, package: Package | None, expected: File, now: File) -> Difference:
    return Difference(now.path, code, package, *(None if each.type == ABSENT else each for each in (expected, now)))


class Changes:
    """Judges the paths, and notes in each step what lies behind it."""

    def __init__(self, host: Host, manifests: Manifests, steps: list[Step]) -> None:
        self._host, self._manifests, self._steps = host, manifests, steps
        self._trusted = {step for step in steps if step.result == VERIFIED}
        self.unverified: set[str] = set()  # the paths that no manifest vouches for
        shipped = [step.new for step in steps if step.new]
        # Nearly all paths are exactly as a new manifest has them, and need no second look.
        self._doubtful = set(host.changed).difference(*(contents.files for contents in shipped))
        for contents in shipped:
            self._doubtful.update(contents.misfits(host.files), host.changed.keys() & contents.configuration)
        for step in steps:
            if step.old:
                self._doubtful.update(host.changed.keys() & step.old.configuration, self._left_behind(step, step.old))
        self._shipped_by = self._index(lambda step: step.new.files if step.new else {})
        self._shipped_before_by = self._index(lambda step: step.old.cause.paths if step.old else {})
        self._listed_by = self._index(lambda step: step.now | step.was)

    def differences(self) -> list[Difference]:
        found = []
        for path in sorted(self._doubtful):
            was, now = self._host.was(path), self._host.now(path)
            judge = self._shipped if path in self._shipped_by else self._not_shipped
            if each := judge(was, now):
                self.unverified.add(path)
                found.append(each)
        return found

    def _left_behind(self, step: Step, old: Contents) -> list[str]:
        """Programs of the old version that should have gone with it."""
        if step not in self._trusted:
            return []
        dropped = old.files.keys() - (step.new.files if step.new else {}).keys() - self._host.changed.keys()
        return [
            path
            for path in dropped - old.configuration
            if path not in self._host.kept
            and self._host.now(path).type == FILE
            and paths.is_program(self._host.now(path))
        ]

    def _index(self, paths_of: Callable[[Step], Iterable[str]]) -> Mapping[str, list[Step]]:
        found = defaultdict(list)
        for step in self._steps:
            for path in self._doubtful.intersection(paths_of(step)):
                found[path].append(step)
        return dict(found)

    # A path that a new manifest has

    def _shipped(self, was: File, now: File) -> Difference | None:
        path = now.path
        shippers = [(step, step.new) for step in self._shipped_by[path] if step.new]
        # A package that is a finding cannot explain away what a verified one ships, unless that was diverted.
        owners = [(step, new) for step, new in shippers if step in self._trusted and path not in new.set_aside]
        olds = [step.old for step in self._shipped_before_by.get(path, ()) if step.old and path in step.old.files]
        for step, new in owners or shippers:
            if self._fits(step, new, olds, was, now):
                is_configuration = any(path in contents.configuration for contents in (new, *olds))
                return self._replaced_configuration(step, olds, was, now) if is_configuration else None
        step, new = (owners or shippers)[0]
        if (path in new.set_aside and self._is_diverters(step, now)) or self._waits(path):
            return None
        return difference("differs", step.package, new.files[path], now)

    def _fits(self, step: Step, new: Contents, olds: list[Contents], was: File, now: File) -> bool:
        path, shipped = now.path, new.files[now.path]
        self._host.spend(len(olds))
        if not same_content(shipped, now):
            if path in self._host.changed:
                return False
            if path in new.set_aside:  # it was told when it took that place
                return not self._host.came(new.set_aside[path]) or (now.type == ABSENT and paths.is_documentation(path))
            is_stale = step.old and path in step.old.files and same_content(step.old.files[path], now)
            return new.excuses_content(now) and not (is_stale and now.type == FILE)
        if same_access(shipped, now):
            return True
        extra = privileges(now) - privileges(shipped)
        if same_access(was, now):
            is_withdrawn = any(extra & privileges(old.files[path]) for old in olds)
            return not is_withdrawn or new.scripts_set_access(now)
        if not new.scripts_set_access(now):
            return False
        if extra <= privileges(was):
            return True
        if step in self._trusted:
            return False
        step.gains_privilege = True
        return True

    def _replaced_configuration(self, step: Step, olds: list[Contents], was: File, now: File) -> Difference | None:
        """It may become the new version's only if it was the old version's."""
        if now.path not in self._host.changed:
            return None
        before = [old.files[now.path] for old in olds]
        keeps_access = same_access(was, now) or any(same_access(was, each) for each in before)
        if keeps_access and any(same_content(was, each) for each in (now, *before)):
            return None
        unknown = [each for each in (step, *self._listed_by.get(now.path, ())) if each.before and not each.old]
        if unknown and not before:
            self._rests_on_old(unknown[0], now.path)
            return None
        if was.type == ABSENT and (not before or not step.before):
            return None
        return difference("restored", step.package, was, now)

    def _is_diverters(self, step: Step, now: File) -> bool:
        for package in self._diverters.get(self._host.places.diverter_of.get(now.path, ""), ()):
            contents = self._manifests.best(package, self._host.files)
            if contents and contents.files.get(now.path) == now:
                return True
            if self._manifests.is_pending(package) and step.result in (VERIFIED, PENDING):
                step.result = PENDING
                return True
        return False

    @cached_property
    def _diverters(self) -> Mapping[str, list[Package]]:
        found = defaultdict(list)
        for package in diverters(self._host.inventory):
            found[package.name].append(package)
        return found

    def _waits(self, path: str) -> bool:
        """Whether a package that lists the path may yet explain it."""
        return any(step.result == PENDING and not step.contents for step in self._listed_by.get(path, ()))

    # A path that none has

    def _not_shipped(self, was: File, now: File) -> Difference | None:
        path = now.path
        listers, olds = self._listed_by.get(path, []), self._shipped_before_by.get(path, [])
        if path not in self._host.changed:
            is_claimed = any(step.after and not step.new for step in listers)
            return None if is_claimed or not olds else difference("unowned", olds[0].package, File(path, ABSENT), now)
        if path not in self._host.kept and any(_may_go(step, was, now) for step in olds):
            return None
        self.unverified.add(path)
        if self._is_generated(was, now) or self._waits(path):
            return None
        for step in listers:
            if self._may_lie_behind(step, was, now):
                step.gains_privilege |= not privileges(now) <= privileges(was)
                if step.contents:
                    self._rests_on_old(step, path)
                return None
        if olds:
            return difference("differs", olds[0].package, was, now)
        return difference("unlisted" if listers else "unexplained", listers[0].package if listers else None, was, now)

    def _may_lie_behind(self, step: Step, was: File, now: File) -> bool:
        """Whether the manifest that is missing could have the path. Only the host says that it does."""
        if paths.grants_access(now.path) or now.path in self._host.kept:
            return False
        if step.before and not step.old and _may_go(step, was, now):
            return True
        if not step.after or step.new or now.type == ABSENT:
            return False
        return was.type == ABSENT or (bool(step.before) and (not step.old or now.path in step.old.cause.paths))

    def _rests_on_old(self, step: Step, path: str) -> None:
        self.unverified.add(path)
        if step.before and step.result == VERIFIED:
            step.lacks(self._manifests.lookup(step.before))

    def _is_generated(self, was: File, now: File) -> bool:
        for rule, made in generated.matching(was, now):
            if generated.has_tame_access(made, self._host) or (rule.needs_a_finding and not paths.is_program(now)):
                self._host.spend(len(self._causes) // 4)
                for step, cause in self._causes:
                    if rule.needs_a_finding and step in self._trusted:
                        continue
                    if rule.is_cause(made, cause) and rule.holds(made, cause, self._host):
                        step.generated.append(now.path)
                        return True
        return False

    @cached_property
    def _causes(self) -> list[tuple[Step, Cause]]:
        """Signed ones first, and of those the verified. Without a manifest, the host's list has to do."""
        found = [(step, each.cause) for step in self._steps for each in (step.new, step.old) if each]
        found.sort(key=lambda each: each[0] not in self._trusted)
        unsigned = (step for step in self._steps if not step.contents)
        return found + [(step, Cause(step.package.name, step.now | step.was, None)) for step in unsigned]


def _may_go(step: Step, was: File, now: File) -> bool:
    """Whether this is what becomes of a path that the old version had, and the new one has not."""
    if now.type == ABSENT:
        return not (step.new and now.path in step.new.ghosts)
    is_disarmed = now._replace(mode=was.mode) == was and not bits(now.mode) & ~bits(was.mode)
    return is_disarmed and not step.after  # as the init script of a package that is removed, but not purged

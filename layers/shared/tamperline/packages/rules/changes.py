"""Each path of the packages that changed: does a manifest or a rule explain it, or does it lie behind a finding?"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Set
from functools import cached_property
from itertools import islice

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Inventory, Package
from tamperline.packages.formats.verdict import Difference
from tamperline.packages.rules import generated, paths
from tamperline.packages.rules.causes import has_tame_access
from tamperline.packages.rules.conditions import is_named
from tamperline.packages.rules.contents import Contents, Manifests
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.paths import FILE, FOLDER, is_narrowed, privileges, same_access, same_content
from tamperline.packages.rules.sifting import may_go, may_lie_behind, sift
from tamperline.packages.rules.steps import PENDING, VERIFIED, Step

_MAX_TRIES = 3_000_000  # of a rule with a package. After that, nothing more counts as generated.
_MAX_ORIGINALS = 16


def diverters(inventory: Inventory) -> list[Package]:
    """The packages that are said to have put a file of their own in the place of another's."""
    names = {diversion.by for diversion in inventory.layout.diversions}
    return [each.package for each in inventory.installed if each.package.name in names]


def difference(code: str, package: Package | None, expected: File | None, now: File) -> Difference:
    sides = (each if each and each.type != ABSENT else None for each in (expected, now))
    return Difference(now.path, code, package, *sides)


class Changes:
    """Judges the paths, and notes in each step what lies behind it."""

    def __init__(self, host: Host, manifests: Manifests, steps: list[Step]) -> None:
        self._host, self._manifests, self._sifted = host, manifests, {step: sift(step) for step in steps}
        self._trusted = {step for step in steps if step.result == VERIFIED}
        self._causes = [(step, cause) for step, sifted in self._sifted.items() for cause in sifted.causes]
        self._causes.sort(key=lambda each: (each[1].signed is None, each[0] not in self._trusted))
        self._causes_by_hand = [
            (step, cause)
            for step, cause in self._causes
            if step not in self._trusted and None in (step.before, step.after)
        ]
        self._tries_left = _MAX_TRIES
        self.unverified: set[str] = set()  # the changed paths that no manifest vouches for

        self._doubtful = set(host.unclaimed)
        for step, sifted in self._sifted.items():
            self._doubtful.update(
                sifted.doubtful, host.kept.keys() & sifted.settled, host.kept.keys() & sifted.superseded
            )
            for contents in filter(None, (step.old, step.new)):
                self._doubtful.update(host.changed.keys() & contents.configuration)
            if step.new:
                self._doubtful.update(step.new.misfits(step.change.now, host))
            if step in self._trusted:
                self._doubtful.update(path for path in sifted.left_behind if host.now(path).type == FILE)
            step.gains_privilege = sifted.gains_privilege
        for step, sifted in self._sifted.items():
            step.generated += sorted(sifted.superseded - self._doubtful)
            self.unverified |= sifted.superseded
            step.unvouched.update(() if step.contents else sifted.settled - self._doubtful)
        self._shipped_by = self._index(lambda step: step.new.files.keys() if step.new else set())
        self._shipped_before_by = self._index(lambda step: step.old.paths if step.old else set())
        self._listed_by = self._index(lambda step: self._doubtful & step.now.keys() | step.was.keys() & self._doubtful)

    def differences(self) -> list[Difference]:
        found = []
        for path in sorted(self._doubtful):
            judge = self._shipped if path in self._shipped_by else self._not_shipped
            now = self._host.now(path)
            if (each := judge(self._host.was(path), now)) and not self._host.places.is_polkits(now):
                self.unverified.add(path)
                found.append(each)
        return found

    def _index(self, paths_of: Callable[[Step], Set[str]]) -> Mapping[str, list[Step]]:
        found = defaultdict(list)
        for step in self._sifted:
            for path in paths_of(step) & self._doubtful:
                found[path].append(step)
        return dict(found)

    def _waits(self, was: File, now: File) -> bool:
        """Whether a package that lists the path may yet explain it."""
        listers = () if paths.is_a_users(was, now) else self._listed_by.get(now.path, ())
        waits = any(step.result == PENDING and not step.contents for step in listers)
        if waits:
            self.unverified.add(now.path)
        return waits

    def _rests_on_old(self, step: Step, path: str) -> None:
        self.unverified.add(path)
        if step.before and step in self._trusted and step.result in (VERIFIED, PENDING):
            step.lacks(self._manifests.lookup(step.before))

    # A path that a new manifest has

    def _shipped(self, was: File, now: File) -> Difference | None:
        path = now.path
        shippers = [(step, step.new) for step in self._shipped_by[path] if step.new]
        # A package that is a finding cannot explain away what a verified one ships, unless that was diverted.
        owners = [(step, new) for step, new in shippers if step in self._trusted and path not in new.set_aside]
        owners += shippers if now.type == FOLDER else ()  # which they share
        olds = [step.old for step in self._shipped_before_by.get(path, ()) if step.old and path in step.old.files]
        for step, new in owners or shippers:
            self._host.spend(len(olds))
            if self._has_content(step, new, now) and self._has_access(step, new, olds, was, now):
                is_configuration = any(path in contents.configuration for contents in (new, *olds))
                return self._replaced_configuration(step, olds, was, now) if is_configuration else None
        step, new = (owners or shippers)[0]
        if now.type == ABSENT and self._host.now(new.other_spelling.get(path, path)).type != ABSENT:
            return None  # the package has become one for several architectures, or the reverse
        may_be_diverted = path in new.set_aside or path not in self._host.changed
        if (may_be_diverted and self._is_the_diverters(step, now)) or self._waits(was, now):
            return None
        expected = new.files[path]
        if expected.type == now.type and same_access(was, now) and self._has_access(step, new, olds, was, now):
            expected = now._replace(value=expected.value)  # only its content is news
        return difference("differs", step.package, expected, now)

    def _has_content(self, step: Step, new: Contents, now: File) -> bool:
        path = now.path
        if same_content(new.files[path], now):
            return True
        if path in self._host.changed:
            return False
        aside = new.set_aside.get(path, "")
        if aside and ABSENT not in (self._host.was(aside).type, self._host.now(aside).type):
            return True  # what is there instead was told when it came, and the file itself is judged where it is
        is_stale = step.old and path in step.old.files and same_content(step.old.files[path], now)
        return new.excuses_content(now) and not (is_stale and now.type == FILE)

    def _has_access(self, step: Step, new: Contents, olds: list[Contents], was: File, now: File) -> bool:
        shipped = new.files[now.path]
        if same_access(shipped, now) or (was.type == ABSENT and now.type == FOLDER and is_narrowed(shipped, now)):
            return True
        extra = privileges(now) - privileges(shipped)
        if same_access(was, now):
            is_withdrawn = any(extra & privileges(old.files[now.path]) for old in olds)
            return not is_withdrawn or new.scripts_set_access(now)
        if not (extra or step.before or step in self._trusted) and self._is_set_up_for_a_service(now):
            return True
        is_gained = bool(extra - privileges(was))
        if (is_gained and step in self._trusted) or not new.scripts_set_access(now):
            return False
        step.gains_privilege |= is_gained
        return True

    def _is_set_up_for_a_service(self, now: File) -> bool:
        """In a folder of /etc that has just come, and in the hands of system accounts."""
        top, places = "/".join(now.path.split("/")[:3]), self._host.places
        is_theirs = now.owner in places.users.values() and now.group in places.groups.values()
        return top.startswith("/etc/") and self._host.came(top) and is_theirs

    def _replaced_configuration(self, step: Step, olds: list[Contents], was: File, now: File) -> Difference | None:
        """It may become the new version's only if it was the old version's."""
        if now.path not in self._host.changed or (not step.before and was.value in ("", now.value)):
            return None
        before = [old.files[now.path] for old in olds]
        if any(same_access(was, each) for each in (now, *before)) and any(same_content(was, each) for each in before):
            return None
        unknown = [each for each in (step, *self._listed_by.get(now.path, ())) if each.before and not each.old]
        if unknown and not before:
            self._rests_on_old(unknown[0], now.path)
            unknown[0].unvouched.add(now.path)
            return None
        return None if was.type == ABSENT and not before else difference("restored", step.package, was, now)

    def _is_the_diverters(self, step: Step, now: File) -> bool:
        for package in self._diverters.get(self._host.places.diverter_of.get(now.path, ""), ()):
            contents = self._manifests.best(package, self._host.files)
            if contents and contents.files.get(now.path) == now and contents.cause.names("dpkg-divert"):
                return True
            if self._manifests.is_pending(package):
                step.result = PENDING if step.result == VERIFIED else step.result
                return True
        return False

    @cached_property
    def _diverters(self) -> Mapping[str, list[Package]]:
        found = defaultdict(list)
        for package in diverters(self._host.inventory):
            found[package.name].append(package)
        return found

    # A path that none has

    def _not_shipped(self, was: File, now: File) -> Difference | None:
        path, is_anothers = now.path, now.path in self._host.kept
        listers, olds = self._listed_by.get(path, []), self._shipped_before_by.get(path, [])
        if path not in self._host.changed:  # it was left behind
            is_claimed = is_anothers or any(step.after and not step.new for step in listers)
            return None if is_claimed else difference("unowned", olds[0].package, None, now)
        if not is_anothers and any(may_go(step, was, now) for step in olds):
            return None
        self.unverified.add(path)
        if self._is_generated(was, now) or self._waits(was, now):
            return None
        is_handed_on = any(path in step.old.paths if step.old else step.before and not step.new for step in listers)
        for step in listers:
            if not is_anothers and may_lie_behind(step, was, now, is_handed_on=is_handed_on):
                step.gains_privilege |= bool(privileges(now) - privileges(was))
                step.unvouched.add(path)
                self._rests_on_old(step, path)
                return None
        if olds:
            return difference("differs", olds[0].package, was, now)
        if listers:
            return difference("unlisted", listers[0].package, was, now)
        return difference("unexplained", None, was, now)

    def _is_generated(self, was: File, now: File) -> bool:
        if self._tries_left <= 0:
            return False
        originals = self._originals(was if now.type == ABSENT else now)
        for rule, made in generated.matching(was, now, [path for path, _ in originals]):
            if paths.is_program(now) if rule.needs_a_finding else not has_tame_access(made, self._host):
                continue
            # Beside a signed package, a copy must be of a signed file.
            signed = made._replace(originals=[path for path, by in originals if by.contents]) if originals else made
            causes = self._causes_by_hand if rule.needs_a_finding else self._causes
            self._tries_left -= len(causes)
            for place, (step, cause) in enumerate(causes):
                if rule.is_cause(made, cause) and rule.holds(signed if step.contents else made, cause, self._host):
                    step.generated.append(now.path)
                    if cause.signed is None:
                        self._rests_on_old(step, now.path)
                        if rule.needs_a_finding or rule.is_cause is is_named:  # which unknown scripts always do
                            step.unvouched.add(now.path)
                    elif step in self._trusted:  # it is likely to explain the next path too
                        causes.insert(0, causes.pop(place))
                    return True
        return False

    def _originals(self, file: File) -> list[tuple[str, Step]]:
        if file.type != FILE:
            return []
        self._tries_left -= len(self._sifted)
        found = ((path, step) for step, sifted in self._sifted.items() for path in sifted.originals.get(file.value, ()))
        return list(islice((each for each in found if each[0] != file.path), _MAX_ORIGINALS))

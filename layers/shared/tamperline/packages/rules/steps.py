"""Each package's change as a whole: is it an upgrade, or did one call for it, or is it a finding?"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import RPM, Change, Inventory, Package
from tamperline.packages.formats.verdict import Lookup
from tamperline.packages.rules import paths
from tamperline.packages.rules.contents import Contents, Manifests
from tamperline.packages.rules.host import Host
from tamperline.packages.rules.versions import is_higher

VERIFIED, PENDING = "verified", "pending"
MAX_REASON = 256
_REASONS = {
    "no_source": "This Domain has no source of signed packages. Add one with `tamperline sources add`.",
    "unknown_version": "No source has this version.",
    "unchecked": "Its manifest could not be had.",
}
_NEVER = "No source has that any more, so this will not clear by itself."
_INVENTED = "It counts as new: only the host says that it had the version before, and it had none of its programs."
_COST_OF_A_CHANGED_PATH = 8  # in files that are only read


@dataclass(eq=False)
class Step:
    """One package's change, while it is judged."""

    change: Change
    before: Package | None
    after: Package | None
    was: Mapping[str, File]
    now: Mapping[str, File]
    old: Contents | None
    new: Contents | None
    is_automatic: bool
    result: str = ""
    reason: str = ""
    beside: "Step | None" = None
    heir: Contents | None = None  # if no source has the old version: what has taken its place
    generated: list[str] = field(default_factory=list)
    unvouched: set[str] = field(default_factory=set)  # changed paths behind its finding, for want of a manifest
    gains_privilege: bool = False

    @property
    def package(self) -> Package:
        package = self.after or self.before
        assert package  # noqa: S101 - a change without a package makes no step
        return package

    @property
    def contents(self) -> Contents | None:
        return self.new if self.after else self.old

    def lacks(self, lookup: Lookup) -> None:
        """Its result is that this manifest is not there."""
        if lookup.state == PENDING:
            self.result = PENDING
            return
        state = lookup.state if lookup.state in _REASONS else "unchecked"
        self.result, self.reason = state, (lookup.reason if state == "unchecked" else "") or _REASONS[state]
        if lookup.package != self.package and state != "no_source":
            self.result = "unchecked"
            why = _NEVER if state == "unknown_version" else self.reason
            version = lookup.package.version[:64]
            self.reason = f"What it removed or replaced cannot be checked without the version before, {version}. {why}"
        self.reason = self.reason[:MAX_REASON]


def successors(inventory: Inventory) -> dict[Package, Package]:
    """For a removed package, the highest one that stays and has the same name but for its numbers, as kernels have."""
    removed = [change.before for change in inventory.changes if change.before and not change.after]
    families = set(map(_family, removed))
    staying = (each.package for each in inventory.installed if _family(each.package) in families) if removed else ()
    highest = _highest(staying, _family)
    return {each: highest[_family(each)] for each in removed if _is_above(highest.get(_family(each)), each)}


def decide(host: Host, manifests: Manifests) -> list[Step]:
    """The steps of an inventory, with their results. What their files say may yet overturn a "verified"."""
    steps = sorted(_steps(host, manifests), key=lambda step: step.package)
    for step in steps:
        if (
            step.before
            and step.after
            and not (step.before.name == step.after.name and _is_above(step.after, step.before))
        ):
            step.result = "downgraded"
            step.reason = "" if _is_above(step.before, step.after) else "The new version is no higher than the old."
        elif not step.contents:
            step.lacks(manifests.lookup(step.package))
        elif step.before and step.new and not step.old and not _was_there(step, step.new, host):
            if manifests.is_pending(step.before):
                step.result = PENDING
            else:
                step.before, step.reason = None, _INVENTED
        elif step.before and step.after:
            step.result = VERIFIED
            step.heir = step.new if manifests.is_unknown(step.before) else None
    _decide_arrivals(steps, host, manifests)
    _decide_removals(steps, host, manifests)
    return steps


def _steps(host: Host, manifests: Manifests) -> Iterator[Step]:
    automatic = {each.package for each in host.inventory.installed if each.is_automatic}
    for change in host.inventory.changes:
        if change.before or change.after:
            before, after, was, now = change.before, change.after, host.read(change.was), host.read(change.now)
            host.spend(_COST_OF_A_CHANGED_PATH * len(was))
            old, new = manifests.best(before, was), manifests.best(after, host.files)
            yield Step(change, before, after, was, now, old, new, after in automatic if after else change.was_automatic)


def _decide_arrivals(steps: list[Step], host: Host, manifests: Manifests) -> None:
    arrivals = [step for step in steps if not step.before and step.new]
    if not arrivals:
        return
    came = {step.after for step in steps if not step.before}
    stayed = [each.package for each in host.inventory.installed if each.package not in came]
    met = {each.name for each in stayed}.union(*(step.new.names for step in steps if step.before and step.new))
    offers = _by_name(arrivals)

    def calls(step: Step, relations: Iterable[tuple[str, ...]] | None = None) -> Iterator[Step]:
        for choice in _relations(step.new) if relations is None else relations:
            if met.isdisjoint(choice):  # one package meets it, in each architecture
                offered = [each for name in choice for each in offers.get(name, ())]
                yield from (each for each in offered if each.package.name == offered[0].package.name)

    def newly_calls(step: Step) -> Iterator[Step]:
        if step.old:
            known = _wanted([step.old])
            return calls(step, (choice for choice in _relations(step.new) if not known.issuperset(choice)))
        # What it cannot do without, and the host did not have, is new whatever the version before said.
        needs = {choice for choice in (step.new.depends if step.new else ()) if len(choice) == 1}
        return (each for each in calls(step, sorted(needs)) if (each.package.name,) in needs)

    earlier = _highest((*stayed, *(step.before for step in steps if step.before)), lambda package: package[:3])
    for step in arrivals:
        previous = earlier.get(step.package[:3])
        if step.package.manager == RPM and previous and _is_above(step.package, previous):
            step.result = VERIFIED
    for step in [each for each in steps if each.result == VERIFIED]:
        _spread(step, newly_calls(step), calls, VERIFIED)
    for step in arrivals:
        if step.new and not step.result and manifests.is_approved(step.new):
            step.result = VERIFIED
    waits = any(step.after and (step.result == PENDING or manifests.is_pending(step.before)) for step in steps)
    for step in steps:
        if step.result == "downgraded" and not waits:
            _spread(step, newly_calls(step), calls, "installed")
    _group(arrivals, calls, PENDING if waits else "installed")


def _decide_removals(steps: list[Step], host: Host, manifests: Manifests) -> None:
    removals = [step for step in steps if not step.after and (step.old or manifests.is_unknown(step.before))]
    if not removals:
        return
    offers, by_package = _by_name(removals), {step.after: step for step in steps}
    following = successors(host.inventory)
    staying = {package: manifests.best(package, host.files) for package in sorted(set(following.values()))}
    still_wanted = _wanted((*(step.new for step in steps), *staying.values()))

    def needed(step: Step) -> Iterator[Step]:
        return (each for name in sorted(_wanted([step.old])) for each in offers.get(name, ()))

    def frees(step: Step) -> Iterator[Step]:
        """Beyond an upgrade's own hard dependencies, it must also have come as a dependency."""
        hard = {name for choice in step.old.depends for name in choice} if step.old and step.after else set()
        for each in needed(step):
            if each.package.name not in still_wanted and (each.is_automatic or each.package.name in hard):
                yield each

    for step in removals:
        successor = staying[following[step.package]] if step.package in following else None
        if successor and _has_the_same_source(step, successor):
            arrival = by_package.get(successor.package)
            if (not arrival or arrival.result == VERIFIED) and _is_there(successor, host, is_watched=bool(step.was)):
                step.result, step.reason, step.heir = VERIFIED, "", None if step.old else successor
        elif step.package in following and manifests.is_pending(following[step.package]):
            step.result, step.reason = step.result and PENDING, ""
    for step in [each for each in steps if each.result == VERIFIED]:
        _spread(step, frees(step), frees, VERIFIED)
    waits = any(step.result == PENDING or manifests.is_pending(step.before) for step in steps)
    _group(removals, needed, PENDING if waits or any(map(manifests.is_pending, staying)) else "removed")


def _was_there(step: Step, new: Contents, host: Host) -> bool:
    """Whether the host had one of its programs, or lost one with it. If it has none, its other files count."""
    telling = new.programs if any(map(host.sees, new.programs)) else new.files
    if any(host.was(path).type not in (ABSENT, paths.FOLDER) for path in telling):
        return True
    came = any(host.now(path).type not in (ABSENT, paths.FOLDER) for path in telling)
    lost = (was for path, was in step.was.items() if host.went(path) and not paths.is_documentation(path))
    return not came or any(map(paths.is_program, lost))


def _has_the_same_source(step: Step, successor: Contents) -> bool:
    """Without the old manifest, a source that is named for one version, as postgresql-16 is, cannot be the same."""
    if step.old:
        return successor.source_name == step.old.source_name
    old, new, source = (
        set(re.findall("[0-9]+", name)) for name in (step.package.name, successor.package.name, successor.source_name)
    )
    return source.isdisjoint(new - old)


def _is_there(contents: Contents, host: Host, *, is_watched: bool) -> bool:
    """Whether the host has the package's files, and does not merely say so."""
    host.spend(len(contents.paths))
    seen = [host.now(path) for path, file in contents.files.items() if file.type == paths.FILE and host.sees(path)]
    return all(map(contents.excuses_content, seen)) and (bool(seen) or not is_watched)


def _spread(root: Step, first: Iterable[Step], further: Callable[[Step], Iterable[Step]], result: str) -> None:
    """Gives the result to all that is undecided and came or went with `root`."""
    reached = list(first)
    while reached:
        step = reached.pop()
        if not step.result:
            step.result, step.beside = result, root
            reached += further(step)


def _group(steps: list[Step], dependencies: Callable[[Step], Iterable[Step]], result: str) -> None:
    """What is still undecided was done by hand. Each such package takes its dependencies with it."""
    undecided = [step for step in steps if not step.result]
    depended_on = {each for step in undecided for each in dependencies(step) if each is not step}
    for step in sorted(undecided, key=lambda step: (step in depended_on, step.is_automatic)):
        if not step.result:
            step.result = result
            _spread(step, dependencies(step), dependencies, result)


def _by_name(steps: list[Step]) -> dict[str, list[Step]]:
    """Who has or provides each name; the package of that very name first."""
    found = defaultdict(list)
    for step in steps:
        found[step.package.name].append(step)
    for step in steps:
        for name in step.contents.names[1:] if step.contents else ():
            found[name].append(step)
    return found


def _relations(contents: Contents | None) -> tuple[tuple[str, ...], ...]:
    return (*contents.depends, *contents.recommends) if contents else ()


def _wanted(manifests: Iterable[Contents | None]) -> set[str]:
    return {name for contents in manifests for choice in _relations(contents) for name in choice}


def _family(package: Package) -> tuple[str, str, str]:
    return package.manager, paths.without_numbers(package.name), package.architecture


def _highest(packages: Iterable[Package], kind: Callable[[Package], Hashable]) -> dict[Hashable, Package]:
    highest: dict[Hashable, Package] = {}
    for package in packages:
        if kind(package) not in highest or _is_above(package, highest[kind(package)]):
            highest[kind(package)] = package
    return highest


def _is_above(a: Package | None, b: Package) -> bool:
    return a is not None and a.manager == b.manager and is_higher(a.manager, a.version, b.version)

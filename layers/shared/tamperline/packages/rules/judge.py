"""The verdict on one inventory (docs/reference/packages.md). The same input always gives the same verdict."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Inventory, Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.formats.verdict import ALL_PACKAGES, Difference, Lookup, Outcome, Verdict
from tamperline.packages.rules import findings, first_scan, paths, steps
from tamperline.packages.rules.changes import Changes, diverters
from tamperline.packages.rules.contents import Manifests
from tamperline.packages.rules.host import Host, TooLarge
from tamperline.packages.rules.steps import PENDING, VERIFIED, Step

# Raise it with any change to what the rules decide: verification judges again only the verdicts of this version.
VERSION = 3


def needed(inventory: Inventory) -> set[Package]:
    """The packages to look up."""
    changed = {package for change in inventory.changes for package in (change.before, change.after) if package}
    if inventory.is_first:
        return changed | {each.package for each in inventory.installed}
    return changed.union(steps.successors(inventory).values(), diverters(inventory)) if changed else set()


def judge(
    inventory: Inventory,
    lookups: Sequence[Lookup],
    read_list: Callable[[str], Sequence[File]],
    read_manifest: Callable[[str], Manifest],
) -> Verdict:
    """It is not the last word while an outcome is pending, nor, for a first scan, while a lookup is."""
    outcomes: list[Outcome] = []
    differences: dict[str, Difference] = {}
    try:
        if inventory.changes or inventory.is_first:
            host = Host(inventory, read_list)
            manifests = Manifests(host, lookups, read_manifest)
        if inventory.changes:
            decided = steps.decide(host, manifests)
            changes = Changes(host, manifests, decided)
            differences = {each.path: each for each in changes.differences()}
            outcomes = list(_outcomes(decided, changes.unverified, differences.keys(), host))
        if inventory.is_first:
            for each in first_scan.differences(host, manifests):
                differences.setdefault(each.path, each)
    except TooLarge:
        outcomes = [
            Outcome(ALL_PACKAGES, ALL_PACKAGES, "unchecked", reason="The host lists too many files to be judged.")
        ]
        differences["/"] = Difference("/", "unexplained", None, None, File("/", paths.FOLDER))  # so that it is urgent
    return Verdict(
        VERSION, tuple(sorted(lookups)), tuple(outcomes), tuple(map(differences.__getitem__, sorted(differences)))
    )


def _outcomes(decided: list[Step], unverified: set[str], differing: Iterable[str], host: Host) -> Iterator[Outcome]:
    lists = {each.package: each.lists for each in host.inventory.installed}
    privileged = {step.beside or step for step in decided if step.gains_privilege}
    unchecked = unverified.difference(differing, *(step.generated for step in decided))
    sensitive = defaultdict[Step, set[str]](set)
    for step in decided:
        finding = step.beside if step.beside and step.beside.result != VERIFIED else step
        sensitive[finding] |= findings.sensitive(step, host)
    for step in decided:
        is_known = step.old or step.new or step.result in (PENDING, "downgraded")
        if step.before and step.after and not (is_known or step.was or step.generated):
            continue  # nothing that is watched changed, and nothing is known that should have
        verified = len(step.was) - len(step.was.keys() & unverified) if step.contents else 0
        beside = step.beside.package if step.beside else None
        outcome = Outcome(step.change.before, step.after, step.result, verified, tuple(step.generated), beside)
        if verified:
            outcome = outcome._replace(unchecked=tuple(sorted(step.was.keys() & unchecked)))
        if step.result not in (VERIFIED, PENDING):
            outcome = outcome._replace(
                digest=findings.digest(lists.get(step.after, ()) if step.after else None, sensitive[step], host),
                gains_privilege=step in privileged,
                reason=step.reason,
                sensitive=findings.foremost(sensitive[step]),
            )
        yield outcome

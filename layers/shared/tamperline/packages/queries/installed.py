"""A host's packages, and whether each was held against a manifest."""

from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.verdict import Verdict
from tamperline.packages.hosts import tree
from tamperline.packages.hosts.reader import Reader
from tamperline.packages.queries import inventories
from tamperline.packages.queries.inventories import Scope
from tamperline.packages.queries.outcomes import NOT_CHECKED

MAX_UPGRADES = 2000  # how far back a package's check is looked for


class Check(NamedTuple):
    state: str
    reason: str = ""


class Packages(NamedTuple):
    reported_at: datetime | None  # None if the node has sent no inventory
    checks: dict[Package, Check]


_NEVER = Check("unchecked", "no verdict on this host covers it")


def of_node(db: Connection, reader: Reader, domain_id: UUID, node_id: UUID) -> Packages:
    """Each is as the latest verdict that covers it says: that on the upgrade which brought it, or on a first scan."""
    if not (latest := inventories.latest(db, [node_id]).get(node_id)):
        return Packages(None, {})
    parts = reader.many(tree.decode_part, reader.root(latest.digest).parts)
    installed = [each for part in parts for each in part.installed]
    checks = {each.package: Check("unwatched") for each in installed if not each.lists}
    left = {each.package for each in installed} - checks.keys()
    for row in islice(chain.from_iterable(inventories.newest_first(db, Scope(domain_id, node_id))), MAX_UPGRADES):
        if not left:
            break
        if row.is_first and not row.verdict:
            covered = dict.fromkeys(left, Check("pending"))
        else:
            covered = dict(_checks(inventories.verdict_of(reader, row), is_first=row.is_first))
            if row.is_first and reader.inventory(row.digest).newly_watched:  # it clears no package's other files
                covered = {package: check for package, check in covered.items() if check.state != "checked"}
        checks |= {package: covered[package] for package in left & covered.keys()}
        left -= covered.keys()
    return Packages(latest.reported_at, checks | dict.fromkeys(left, _NEVER))


def _checks(verdict: Verdict, *, is_first: bool) -> Iterator[tuple[Package, Check]]:
    """A later one for the same package stands."""
    differing, brought = {each.package for each in verdict.differences}, {each.after for each in verdict.outcomes}
    for lookup in verdict.lookups:
        if is_first or lookup.package in brought or lookup.state != "found":
            found = "differs" if lookup.package in differing else "checked"
            yield lookup.package, Check(found if lookup.state == "found" else lookup.state, lookup.reason)
    for outcome in verdict.outcomes:
        if outcome.after and outcome.result in NOT_CHECKED:
            yield outcome.after, Check(outcome.result, outcome.reason)

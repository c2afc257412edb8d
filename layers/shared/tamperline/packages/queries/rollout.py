"""Which versions reached how many of a Domain's hosts in a period."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from functools import reduce
from itertools import chain
from operator import or_
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.packages.formats.inventory import Package
from tamperline.packages.hosts.reader import Reader
from tamperline.packages.queries import inventories, outcomes
from tamperline.packages.queries.inventories import Scope

MAX_UPGRADES = 100_000
MAX_CHANGES = 500_000  # packages and differences, in verdicts that are not alike
MAX_VERSIONS = 2000
_COST_OF_A_VERDICT = 25  # fetching one takes as long as reading so many changes
_NAMED_NODES = 5

Nodes = int  # a set, with a bit for each node: 500 versions on 5,000 hosts would else be millions of objects
_Row = tuple[Package, str, str]


class Version(NamedTuple):
    package: Package
    change: str
    result: str
    node_count: int
    some_nodes: list[UUID]


class Rollout(NamedTuple):
    cut_at: datetime | None  # if not all could be read, when the oldest that was read was reported
    verified: int  # nodes, each by its worst upgrade
    pending: int
    findings: int
    version_count: int
    versions: list[Version]


def read(db: Connection, reader: Reader, scope: Scope) -> Rollout:
    places: dict[UUID, int] = {}  # of each node's bit
    nodes_with: dict[str | None, Nodes] = defaultdict(int)  # by verdict
    verdicts_with: dict[_Row, list[str]] = defaultdict(list)
    states: dict[str | None, str] = {None: "pending"}
    changes, oldest, cut_at = 0, None, None
    for count, row in enumerate(chain.from_iterable(inventories.newest_first(db, scope))):
        if count >= MAX_UPGRADES or changes >= MAX_CHANGES:
            cut_at = oldest
            break
        if row.verdict and row.verdict not in states:
            summary = outcomes.summarize(reader.verdict(row.verdict), is_first=False)
            states[row.verdict] = summary.state
            changes += len(summary.packages) + summary.differing + _COST_OF_A_VERDICT
            for each in summary.packages:
                verdicts_with[each.package, each.change, each.result].append(row.verdict)
        nodes_with[row.verdict] |= 1 << places.setdefault(row.node_id, len(places))
        oldest = row.reported_at

    def union(verdicts: Iterable[str | None]) -> Nodes:
        return reduce(or_, (nodes_with[each] for each in verdicts), 0)

    findings, pending = (union(each for each in states if states[each] == state) for state in ("findings", "pending"))
    counts = {key: union(verdicts).bit_count() for key, verdicts in verdicts_with.items()}
    first = sorted(counts, key=lambda key: (outcomes.urgency(key[2]), -counts[key], key))[:MAX_VERSIONS]
    ids = list(places)
    return Rollout(
        cut_at,
        verified=len(ids) - (findings | pending).bit_count(),
        pending=(pending & ~findings).bit_count(),
        findings=findings.bit_count(),
        version_count=len(counts),
        versions=[Version(*key, counts[key], _first_of(union(verdicts_with[key]), ids)) for key in first],
    )


def _first_of(nodes: Nodes, ids: list[UUID]) -> list[UUID]:
    found: list[UUID] = []
    while nodes and len(found) < _NAMED_NODES:
        lowest = nodes & -nodes
        found.append(ids[lowest.bit_length() - 1])
        nodes ^= lowest
    return found

"""Listing upgrades, each with what became of its packages."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tamperline.db.connection import Connection
from tamperline.packages.hosts.reader import Reader
from tamperline.packages.queries import inventories, outcomes
from tamperline.packages.queries.inventories import Scope, Stored
from tamperline.packages.queries.outcomes import PackageChange, Summary


class Filter(NamedTuple):
    state: str | None = None
    package: str | None = None
    change: str | None = None
    result: str | None = None

    def packages_of(self, summary: Summary) -> list[PackageChange] | None:
        """Those that fit. None if the upgrade does not."""
        fitting = [
            each
            for each in summary.packages
            if (not self.package or outcomes.is_named(each.package, self.package))
            and self.change in (None, each.change)
            and self.result in (None, each.result)
        ]
        asks_for_packages = self.package or self.change or self.result
        return fitting if self.state in (None, summary.state) and (fitting or not asks_for_packages) else None


class Upgrade(NamedTuple):
    inventory: Stored
    summary: Summary
    packages: list[PackageChange]  # those that were asked for


def search(
    db: Connection, reader: Reader, scope: Scope, filters: Filter, after: Sequence[object] | None
) -> Iterator[tuple[object, Upgrade | None]]:
    """Newest first: the position of each that was read, with the upgrade if it fits."""
    for rows in inventories.newest_first(db, scope, after):
        known: dict[tuple[str, bool], tuple[Summary, list[PackageChange] | None]] = {}  # hosts share verdicts
        for row in rows:
            if (name := (row.verdict or row.digest, row.is_first)) not in known:
                summary = outcomes.summarize(inventories.verdict_of(reader, row), is_first=row.is_first)
                known[name] = summary, filters.packages_of(summary)
            summary, packages = known[name]
            yield scope.position(row), None if packages is None else Upgrade(row, summary, packages)

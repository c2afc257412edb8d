"""The open findings at paths that a new policy would no longer watch."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.times import countdown
from tamperline.violations.attributes import shown
from tamperline.watching import scope
from tamperline.watching.config import Config
from tamperline.watching.watch import VIEWS, Watch, raw

MAX_READ = 10_000
_SECONDS = 5

_OPEN = """
    SELECT violation_id, artifact_id, node_id, (SELECT name FROM plexsphere.nodes WHERE id = node_id),
           observed_attributes
    FROM (SELECT * FROM plexsphere.finding WHERE domain_id = %s AND status = 'open'
          ORDER BY last_seen DESC, id DESC LIMIT %s) AS finding,
        LATERAL (SELECT artifact_id, observed_attributes FROM plexsphere.finding_group
                 WHERE id = finding.group_id OFFSET 0) AS own
    ORDER BY last_seen DESC, finding.id DESC
"""


class Finding(NamedTuple):
    violation_id: UUID
    artifact_id: str
    node_id: UUID
    node_name: str | None
    attributes: Mapping[str, Any]


class _Watched:
    def __init__(self, watches: tuple[Watch, ...]) -> None:
        self._scopes = [scope.Scope(scope.area_of(each) for each in watches if each.view == view) for view in VIEWS]

    def __contains__(self, finding: Finding) -> bool:
        path = raw(finding.artifact_id)
        areas = (area for each in self._scopes for area in each.at(path))
        if finding.attributes.get("type") == "directory":
            return any(area.reports(path) for area in areas)
        # Few reports have the mode, and without it the file may be a plain one.
        is_plain = (
            finding.attributes.get("type") == "symlink" or not int(finding.attributes.get("mode", "0"), 8) & 0o6111
        )
        return any(area.watches(path) and not (is_plain and area.spares(path)) for area in areas)


def find(db: Connection, domain_id: UUID, before: Config, after: Config) -> tuple[list[Finding], bool]:
    """The latest first, and whether all were looked at."""
    seconds_left, watched = countdown(_SECONDS), cache(_Watched)
    rows, covered = db.execute(_OPEN, (domain_id, MAX_READ + 1)).fetchall(), list[Finding]()

    @cache
    def watched_on(name: str) -> list[_Watched]:
        return [watched(each.for_host(name).watches) for each in (before, after)]

    for *columns, attributes in rows[:MAX_READ]:
        if seconds_left() <= 0:
            return covered, False
        finding = Finding._make([*columns, shown(attributes) or {}])
        old, new = watched_on(finding.node_name or "")
        if finding.artifact_id.startswith("/") and finding in old and finding not in new:
            covered.append(finding)
    return covered, len(rows) <= MAX_READ

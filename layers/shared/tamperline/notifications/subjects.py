"""Looking at how the marked subjects are now, and noting what there is to say about them."""

from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.notifications.message import News, State
from tamperline.times import Clock
from tamperline.violations import groups, repeats, standing
from tamperline.violations.repeats import GroupKey

CHUNK = 50  # groups or artifacts for each statement; each may have a whole fleet's violations
_SPREAD_HOSTS, _SPREAD_FACTOR = 10, 5  # from which an urgent group that is still open is told once more

_MARKED = """
    SELECT id, artifact_id, digest, state, news, notice_key, decided_at, decided_as, recurrences, told_hosts
    FROM plexsphere.notice_subject WHERE domain_id = %s AND topic = 'group' AND check_state LIMIT %s
"""
# By finding, as `repeats` has it. What waits to be cleared is as good as resolved. So is a repeat that was left behind
# when a person resolved its finding: it must neither page again, nor keep a true recurrence from being news.
_UNRESOLVED = f"""
    SELECT group_id, found.* FROM {repeats.WANTED_GROUPS}, LATERAL (
        SELECT count(*) FILTER (WHERE is_open), count(*) FILTER (WHERE is_acknowledged),
               count(*) FILTER (WHERE is_open AND last_seen > first_resolved),
               coalesce(bool_or(is_reopened), false), coalesce(bool_or(resolved_ids IS NOT NULL), false),
               min(CASE WHEN first_seen < resolved_by_person THEN last_seen ELSE first_seen END) FILTER (WHERE is_open),
               (min(node_id::text) FILTER (WHERE is_open))::uuid, min(observed), min(least), max(greatest)
        FROM (
            SELECT node_id, bool_or(status = 'open' AND revision > 0) AS is_reopened,
                   bool_or(status = 'acknowledged') AS is_acknowledged,
                   min(reported_at) FILTER (WHERE status = 'open') AS first_seen,
                   max(reported_at) FILTER (WHERE status = 'open') AS last_seen,
                   array_agg(id) FILTER (WHERE status = 'resolved') AS resolved_ids,
                   min(observed_attributes) AS observed,
                   min(coalesce(expected_attributes, '')) AS least, max(coalesce(expected_attributes, '')) AS greatest
            FROM {repeats.MEMBERS}
            WHERE NOT EXISTS (SELECT FROM plexsphere.approval_match WHERE violation_id = member.id OFFSET 0)
            GROUP BY node_id
        ) AS finding, LATERAL (
            SELECT min(occurred_at) AS first_resolved, max(occurred_at) FILTER (
                       WHERE starts_with(annotations, '{{"approval_id":') IS NOT TRUE) AS resolved_by_person
            FROM plexsphere.integrity_violation_transition
            WHERE last_seen IS NOT NULL AND resolved_ids IS NOT NULL AND violation_id = ANY(resolved_ids)
              AND action = 'resolve'
        ) AS history, LATERAL (
            SELECT is_reopened OR (NOT is_acknowledged AND last_seen > coalesce(resolved_by_person, '-infinity'))
        ) AS judged (is_open)
    ) AS found
"""  # noqa: S608
_SAVE_STATES = """
    UPDATE plexsphere.notice_subject AS subject
    SET state = found.state, news = found.news, privileged = found.privileged, a_node_id = found.a_node_id,
        recurrences = found.recurrences, is_watched = found.has_resolved, check_state = false,
        check_peers = found.state = 'open' AND (check_peers OR found.news IS NOT NULL),
        checked_at = now(), decided_at = NULL, decided_as = NULL
    FROM unnest(%s::text[], %s::text[], %s::text[], %s::boolean[], %s::uuid[], %s::integer[], %s::boolean[])
        AS found (id, state, news, privileged, a_node_id, recurrences, has_resolved)
    WHERE domain_id = %s AND subject.id = found.id
"""
_CHECK_NODES = """
    UPDATE plexsphere.notice_subject AS subject
    SET state = CASE WHEN is_silent THEN 'open' ELSE 'resolved' END, check_state = false, checked_at = now(),
        news = CASE WHEN NOT is_silent THEN NULL WHEN state = 'open' THEN news ELSE 'silent' END
    FROM (
        SELECT id, EXISTS (
            SELECT FROM plexsphere.nodes AS node
            WHERE node.id = marked.id::uuid AND node.domain_id = marked.domain_id AND node.state = 'silent'
        ) AS is_silent
        FROM plexsphere.notice_subject AS marked WHERE domain_id = %(domain_id)s AND topic = 'node' AND check_state
    ) AS found
    WHERE domain_id = %(domain_id)s AND subject.id = found.id RETURNING notice_key
"""
_ARTIFACTS = """
    SELECT kind, artifact_id, min(first_seen), array_agg(id) FROM plexsphere.notice_subject
    WHERE domain_id = %s AND check_peers GROUP BY kind, artifact_id LIMIT %s
"""
_SAVE_STANDINGS = """
    UPDATE plexsphere.notice_subject AS subject
    SET check_peers = false, outlier = found.outlier, path_hosts = found.path_hosts,
        news = CASE WHEN found.outlier AND NOT highlighted AND state = 'open' THEN coalesce(news, 'outlier')
                    ELSE nullif(news, 'outlier') END
    FROM unnest(%s::text[], %s::boolean[], %s::integer[]) AS found (id, outlier, path_hosts)
    WHERE domain_id = %s AND subject.id = found.id
"""


class _Subject(NamedTuple):
    id: str
    artifact_id: str
    digest: str | None
    state: State | None
    news: News | None
    notice_key: str | None
    decided_at: datetime | None
    decided_as: State | None
    recurrences: int
    told_hosts: int | None


class _Found(NamedTuple):
    open_hosts: int
    acknowledged_hosts: int
    recurrences: int
    is_reopened: bool
    has_resolved: bool
    open_since: datetime | None
    a_node_id: UUID | None
    observed_attributes: str | None
    least_expected: str | None
    greatest_expected: str | None

    @property
    def state(self) -> State:
        return "open" if self.open_hosts else "acknowledged" if self.acknowledged_hosts else "resolved"

    @property
    def is_privileged(self) -> bool:
        before = (self.least_expected, self.greatest_expected)
        return any(groups.gains_privilege(each, self.observed_attributes) for each in before)


class Checked(NamedTuple):
    notice_keys: set[str]  # of the notices that these subjects are in
    is_complete: bool


def check_states(db: Connection, domain_id: UUID, seconds_left: Clock) -> Checked:
    keys = {key for (key,) in db.execute(_CHECK_NODES, {"domain_id": domain_id})}
    while marked := [_Subject(*row) for row in db.execute(_MARKED, (domain_id, CHUNK))]:
        _check_groups(db, domain_id, marked)
        keys |= {each.notice_key for each in marked}
        if seconds_left() <= 0:
            break
    return Checked(keys - {None}, is_complete=not marked)


def _check_groups(db: Connection, domain_id: UUID, marked: list[_Subject]) -> None:
    wanted = [GroupKey(domain_id, each.id, each.artifact_id, each.digest) for each in marked]
    found = {id_: _Found(*rest) for id_, *rest in db.execute(_UNRESOLVED, repeats.columns(wanted))}
    rows = [
        (each.id, now.state, _news(each, now), now.is_privileged, now.a_node_id, now.recurrences, now.has_resolved)
        for each in marked
        for now in [found[each.id]]
    ]
    db.execute(_SAVE_STATES, (*map(list, zip(*rows, strict=True)), domain_id))


def _news(subject: _Subject, now: _Found) -> News | None:
    """What is decided before it is announced needs no announcing, and nor does more of what is open already."""
    if now.state != "open":
        return None
    before, recurrences = subject.state, subject.recurrences
    if subject.decided_at and now.open_since and now.open_since > subject.decided_at:
        before, recurrences = subject.decided_as, 0  # it was decided and came back between two looks
    if now.is_reopened and (before != "open" or subject.decided_as == "open"):
        return "reopened"
    if now.recurrences > recurrences:
        return "recurred"
    if before != "open":
        return "spread" if subject.notice_key or before == "acknowledged" else "new"
    if subject.told_hosts and now.open_hosts >= max(_SPREAD_HOSTS, _SPREAD_FACTOR * subject.told_hosts):
        return "spread"
    return subject.news


def check_peers(db: Connection, domain_id: UUID, seconds_left: Clock) -> bool:
    """Find out which marked groups are outliers. Tells whether it got through them all."""
    while rows := db.execute(_ARTIFACTS, (domain_id, CHUNK)).fetchall():
        standings = standing.of(
            db, ((standing.Artifact(domain_id, kind, path), since) for kind, path, since, _ in rows)
        )
        found = [(id_, standings.get(id_, standing.Standing())) for *_, ids in rows for id_ in ids]
        columns = zip(*((id_, each.is_outlier, each.artifact_hosts) for id_, each in found), strict=True)
        db.execute(_SAVE_STANDINGS, (*map(list, columns), domain_id))
        if seconds_left() <= 0:
            return False
    return True

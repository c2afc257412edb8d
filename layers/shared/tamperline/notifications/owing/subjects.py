"""What is open in a Domain: groups with an open finding, and what there is to tell of nodes."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.notifications.message import NodeNews
from tamperline.notifications.owing import node_subjects
from tamperline.violations import clearing, groups, urgency
from tamperline.violations.urgency import Group, Reason

MAX_GROUPS = 50_000  # for one look. Of more, those that were told last come last, so each gets its turn.

_OPEN_GROUPS = "SELECT g FROM plexsphere.finding_group AS g WHERE domain_id = %(id)s AND status = 'open' AND open > 0"
_LEAST_TOLD_GROUPS = f"""
    SELECT g FROM plexsphere.finding_group AS g WHERE id = ANY(ARRAY(
        SELECT decode(id, 'hex') FROM (
            SELECT encode((g).id, 'hex') COLLATE "C", true, NULL, NULL FROM ({_OPEN_GROUPS}) AS open
            UNION ALL SELECT subject_id, false, told_at, hosts FROM plexsphere.told WHERE domain_id = %(id)s
        ) AS each (id, is_open, told_at, hosts)
        GROUP BY id HAVING bool_or(is_open) ORDER BY count(told_at), min(told_at) LIMIT %(most)s))
"""  # noqa: S608
_OLDEST_FINDINGS = """
    SELECT encode(wanted, 'hex'), oldest.* FROM unnest(%b::bytea[]) AS wanted, LATERAL (
        SELECT node_id::text, is_reopened FROM plexsphere.finding WHERE group_id = wanted AND status = 'open'
        ORDER BY last_seen LIMIT 1) AS oldest
"""
_NODES = f"SELECT * FROM ({node_subjects.OF_DOMAIN.format('%(id)s')}) AS subject ORDER BY name, id"  # noqa: S608


class Facts(NamedTuple):
    """All that decides whether a subject has to be told again."""

    last_seen: datetime
    hosts: int = 1
    recurrences: int = 0
    strength: int = urgency.NOT_URGENT


@dataclass(frozen=True, slots=True)
class Subject:
    id: str
    facts: Facts
    node_id: str  # one on which it is open
    group: Group | None = None  # None for a node
    reasons: tuple[Reason, ...] = ()
    is_reopened: bool = False
    node_news: NodeNews | None = None

    @property
    def topic(self) -> Literal["group", "node"]:
        return "group" if self.group else "node"

    @property
    def is_only_unchecked(self) -> bool:
        """A patch day makes dozens at once, and on every host. So they are counted in one message, and don't spread."""
        verdict = self.group.verdict if self.group else None
        return urgency.is_only_unchecked(verdict, (each.code for each in self.reasons))

    @property
    def is_grave(self) -> bool:
        """For what it is, and not merely for being rare or back. In a flood, these are named first."""
        return any(each.code in ("gains_privilege", "sensitive_path", "scans_in_doubt") for each in self.reasons)

    @property
    def is_one_of_many(self) -> bool:
        return self.group is not None and urgency.is_one_of_many(self.group, self.reasons)

    @property
    def shares_its_file(self) -> bool:
        """With hosts that other edits have led to it."""
        return self.group is not None and self.group.same_file_hosts > self.group.current_hosts

    @property
    def lacks_a_source(self) -> bool:
        return self.group is not None and self.group.verdict == "no_source"


def read(db: Connection, domain_id: UUID) -> list[Subject]:
    """The most unusual first. Call it in a snapshot."""
    params = {"id": domain_id, "most": MAX_GROUPS}
    are_too_many = db.execute(f"SELECT FROM ({_OPEN_GROUPS}) AS open OFFSET %(most)s LIMIT 1", params).rowcount
    found = groups.select(db, _LEAST_TOLD_GROUPS if are_too_many else _OPEN_GROUPS, params)
    may_be_approved = clearing.groups_awaiting_marks(db, domain_id)
    found = [each for each in found if each.id not in may_be_approved]
    oldest = {id_: rest for id_, *rest in db.execute(_OLDEST_FINDINGS, ([bytes.fromhex(each.id) for each in found],))}
    ranked = []
    for group in found:
        why = urgency.reasons(group, group.open_marks)
        hosts = min(group.hosts, group.open + group.acknowledged)
        facts = Facts(group.last_seen, hosts, group.open_recurred, urgency.strength(why))
        node_id, is_reopened = oldest.get(group.id, ("", False))
        ranked.append((urgency.rank(group, why), Subject(group.id, facts, node_id, group, tuple(why), is_reopened)))
    nodes = [
        Subject(id_, Facts(at), node_subjects.node_id(id_), node_news=news)
        for id_, news, at, _ in db.execute(_NODES, params)
    ]
    return [subject for _, subject in sorted(ranked, key=lambda pair: pair[0])] + nodes

"""What is open in a Domain: groups with an open finding, and silent nodes."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple
from uuid import UUID

from tamperline.change_words import UNCHECKED
from tamperline.db.connection import Connection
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
_SILENT_NODES = """
    SELECT id::text, coalesce((SELECT last_seen_at FROM plexsphere.node_heartbeat WHERE node_id = id), 'epoch')
    FROM plexsphere.nodes WHERE domain_id = %s AND state = 'silent' ORDER BY name, id
"""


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
    group: Group | None = None  # None for a silent node
    reasons: tuple[Reason, ...] = ()
    is_reopened: bool = False

    @property
    def topic(self) -> Literal["group", "node"]:
        return "group" if self.group else "node"

    @property
    def is_only_unchecked(self) -> bool:
        """A package with nothing against it but that it could not be checked.

        A patch day makes dozens at once, and on every host. So they are counted in one message, and do not spread.
        """
        is_unchecked = self.group is not None and self.group.verdict in UNCHECKED
        return is_unchecked and all(each.code in ("sensitive_path", "few_hosts") for each in self.reasons)

    @property
    def is_one_of_many(self) -> bool:
        """Such a package need not be named, unless it changes what is sensitive, or differs from other hosts'."""
        if not (self.group and self.is_only_unchecked):
            return False
        return self.group.named_paths == [self.group.artifact_id] and self.group.artifact_hosts <= self.group.hosts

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
    silent = [Subject(id_, Facts(last_seen), id_) for id_, last_seen in db.execute(_SILENT_NODES, (domain_id,))]
    return [subject for _, subject in sorted(ranked, key=lambda pair: pair[0])] + silent

"""Making a message of a draft, from what is in the database now."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from urllib.parse import urlencode
from uuid import UUID, uuid5

from tamperline import change_words
from tamperline.db.connection import Connection
from tamperline.fleet import domains, node_store
from tamperline.notifications import message
from tamperline.notifications.message import Group, Message, News, Node, State, UrgentReason, shortened
from tamperline.notifications.owing import node_subjects
from tamperline.notifications.owing.owed import MOST_TO_NAME, Draft
from tamperline.notifications.owing.subjects import Subject
from tamperline.times import format_time, now
from tamperline.violations import attributes, group_list, groups, urgency
from tamperline.violations.filters import Filter
from tamperline.violations.group_list import ListedGroup, Members
from tamperline.violations.lifecycle import SHORT_KINDS

_LISTED_IN_FOLLOW_UP = 5
_ROOM_FOR_THE_REST = 400  # bytes, for the id, the link and the counts
_NODES = f"""
    SELECT id::text, name, last_seen_at, scanned_at, state = 'retired', ({node_store.SUCCESSOR})::text
    FROM plexsphere.nodes LEFT JOIN plexsphere.node_heartbeat ON node_id = id
    WHERE domain_id = %s AND id = ANY(%s::uuid[])
"""  # noqa: S608


class ComposedMessage(NamedTuple):
    draft: Draft
    message: Message
    announced: list[tuple[Subject, bool]]  # each with whether the destination then has its name


def console_link(console_url: str | None, view: str, **parameters: object) -> str | None:
    return console_url and f"{console_url}#/{view}?{urlencode(parameters)}"


@dataclass
class Composer:
    """For one Domain's destinations, which are mostly owed the same."""

    db: Connection
    domain_id: UUID
    console_url: str | None
    _members: dict[tuple[State, str], Members | None] = field(default_factory=dict)

    def compose(self, destination_id: UUID, draft: Draft) -> ComposedMessage:
        """It lists as many as fit, and at least one. An urgent group that needs a name and gets none stays owed."""
        bare = Message(
            id="",
            topic=draft.topic,
            news=draft.news,
            occurred_at=format_time(now()),
            key=draft.key,
            state=draft.state,
            previous_state=draft.before and draft.before.state,
            is_retry=draft.before is not None and draft.before.state is None,
            urgent=any(each.is_urgent for each in draft.items),
            domain=self._domain,
            were_overdue=draft.were_overdue or None,
        )
        listed = (
            _as_many_as_fit(bare, "groups", self._groups(draft)) if draft.topic == "group" else self._nodes(bare, draft)
        )
        shown = len(listed)
        is_flood = sum(each.needs_name for each in draft.items) > MOST_TO_NAME
        items = [*draft.items[:shown], *(each for each in draft.items[shown:] if is_flood or not each.needs_name)]
        announced = [
            (each.subject, each.is_urgent and (position < shown or not each.needs_name))
            for position, each in enumerate(items)
        ]
        count = len(items) or len(draft.members)
        # The same for as long as it says the same, so that a receiver can drop a repeat.
        said = (draft.key, draft.news, draft.before and draft.before.state and draft.before.told_at)
        id_ = uuid5(destination_id, repr((*said, [(each.id, each.facts[1:]) for each, _ in announced])))
        whole = {
            "id": str(id_),
            "url": self._link(draft, listed[0].id if count == 1 else None),
            f"{draft.topic}s": listed,
            f"{draft.topic}_count": count,
            "all_urgent": (len(items) > shown and all(each.subject.reasons for each in items)) or None,
        }
        return ComposedMessage(draft, bare.model_copy(update=whole), announced)

    def _link(self, draft: Draft, only_id: str | None) -> str | None:
        if draft.topic == "node":
            is_overdue = draft.news == "overdue" or draft.were_overdue
            state = "retired" if draft.news in node_subjects.NOTICES else "overdue" if is_overdue else "silent"
            only_those = {"state": state} if draft.state == "open" else {}
            return console_link(self.console_url, "nodes", domain_id=self.domain_id, **only_those)
        if only_id:
            return console_link(
                self.console_url, "violations", domain_id=self.domain_id, group=only_id, status=draft.state
            )
        return console_link(self.console_url, "incidents", domain_id=self.domain_id, status=draft.state)

    def _nodes(self, bare: Message, draft: Draft) -> Sequence[Group | Node]:
        ids = [each.subject.node_id for each in draft.items[: message.MAX_GROUPS]]
        ids += [node_subjects.node_id(each.subject_id) for each in draft.members[:_LISTED_IN_FOLLOW_UP]]
        found = {
            id_: Node(
                id=id_,
                name=name,
                last_seen_at=seen and format_time(seen),
                last_scan_at=scanned and format_time(scanned),
                gone="retired" if is_retired else None,
                successor_id=successor_id,
            )
            for id_, name, seen, scanned, is_retired, successor_id in self.db.execute(_NODES, (self.domain_id, ids))
        }
        nodes = (found.get(id_, Node(id=id_, gone="deleted")) for id_ in ids)
        return _as_many_as_fit(bare, "nodes", sorted(nodes, key=lambda each: each.name or each.id))

    def _groups(self, draft: Draft) -> list[Group]:
        if items := draft.items[: message.MAX_GROUPS]:
            wanted = [(each, each.subject.group) for each in items if each.subject.group]
            found = self._listed("open", [group for _, group in wanted])
            return [
                self._group(found[group.id], item.subject.reasons, item.news)
                if group.id in found
                else _deleted(group.id, group.kind, group.artifact_id)
                for item, group in wanted
            ]
        members = sorted(draft.members, key=lambda each: (each.facts.strength, each.artifact_id))[:_LISTED_IN_FOLLOW_UP]
        stored = groups.by_id(self.db, (each.subject_id for each in members))
        found = self._listed(draft.state, [each for each in stored.values() if each.domain_id == self.domain_id])
        return [
            self._group(listed, listed.reasons, None)
            if (listed := found.get(each.subject_id))
            else _deleted(each.subject_id, each.kind, each.artifact_id)
            for each in members
        ]

    def _listed(self, state: State, wanted: Sequence[urgency.Group]) -> dict[str, ListedGroup]:
        """Their hosts are those on which they have this state. What waits to be resolved by an approval has none."""
        for status in (state, None):
            if missing := [each.id for each in wanted if not self._members.get((state, each.id))]:
                found = group_list.members(self.db, group_list.Query([self.domain_id], Filter(status=status)), missing)
                self._members |= {(state, id_): found.get(id_) for id_ in missing}
        return {each.id: ListedGroup(each, has, ()) for each in wanted if (has := self._members[state, each.id])}

    def _group(self, listed: ListedGroup, reasons: Sequence[urgency.Reason], news: News | None) -> Group:
        group, members, _ = listed
        node_ids = members.some_nodes[: message.MAX_NODES_OF_GROUP]
        names = node_store.names(self.db, [self.domain_id], node_ids)
        observed = group.observed_checksum.hex() if group.observed_checksum else group.observed_fingerprint
        change = {
            "change": group.change,
            "observed_checksum": observed,
            "same_edit": group.has_edit,
            "expected_checksum": members.expected_digest,
            "observed_attributes": attributes.shown(group.observed_attributes) or {},
            "expected_attributes": attributes.shown(members.expected_attributes) or {},
        }
        return Group(
            id=group.id,
            news=news,
            kind=SHORT_KINDS[group.kind],
            artifact_id=shortened(group.artifact_id, message.MAX_TEXT),
            change=group.change,
            change_text=shortened(change_words.describe(change), message.MAX_TEXT),
            verdict=group.verdict and shortened(group.verdict, message.MAX_TEXT),
            observed_digest=observed and shortened(observed, message.MAX_TEXT),
            expected_digest=members.expected_digest and shortened(members.expected_digest, message.MAX_TEXT),
            same_edit=group.has_edit or None,
            # What has spread is still on the hosts where it is acknowledged.
            node_count=min(members.hosts + (group.acknowledged if news == "spread" else 0), max(group.hosts, 1)),
            nodes=[Node(id=str(each), name=names.get(each)) for each in node_ids],
            urgent=bool(reasons),
            urgent_reasons=[UrgentReason(code=code, text=text) for code, text in reasons],
            outlier=group.is_outlier,
            gains_privilege=members.gains_privilege or group.has_unchecked_privilege,
            usual_node_count=group.usual_hosts if group.is_outlier else None,
            differs_from_approved=group.differs_from_approved,
            is_one_of_many=urgency.is_one_of_many(group, reasons),
        )

    @cached_property
    def _domain(self) -> message.Domain:
        slug = domains.slugs(self.db, [self.domain_id])[self.domain_id]
        return message.Domain(id=str(self.domain_id), slug=slug)


def _deleted(group_id: str, kind: str | None, artifact_id: str | None) -> Group:
    return Group(
        id=group_id,
        kind=SHORT_KINDS.get(kind or "", "binary"),
        artifact_id=shortened(artifact_id or "", message.MAX_TEXT),
        change="unknown",
        change_text="its violations were deleted",
        node_count=0,
        nodes=[],
    )


def _as_many_as_fit(bare: Message, name: str, items: Sequence[Group | Node]) -> Sequence[Group | Node]:
    def size() -> int:
        return len(bare.model_copy(update={name: items}).model_dump_json(exclude_none=True).encode())

    while len(items) > 1 and size() > message.MAX_BYTES - _ROOM_FOR_THE_REST:
        items = items[:-1]
    return items

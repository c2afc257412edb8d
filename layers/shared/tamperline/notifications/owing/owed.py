"""What a destination is owed: what is open, less what it has taken. That one rule covers an outage, a refusal, a new
destination, a spread and a restore.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, get_args

from tamperline.ids import uuid7
from tamperline.notifications.destinations import pacing
from tamperline.notifications.destinations.health import Pace
from tamperline.notifications.destinations.pacing import Lane
from tamperline.notifications.message import News, NodeNews, State
from tamperline.notifications.owing.node_subjects import NOTICES
from tamperline.notifications.owing.subjects import Subject
from tamperline.notifications.owing.told import Incident, Knowledge, ToldSubject
from tamperline.violations.urgency import NOT_URGENT

SPREAD_FACTOR = 5
REMINDER = timedelta(days=1)
# Urgent groups. More would take too many messages, so they are counted, and named once few are left.
MOST_TO_NAME = 175
_ONE_BY_ONE, _QUIET = 3, 5  # so many new subjects get a message each, from a lane that has sent fewer than this lately
_LAST_FEW = 5  # of a large summary
_SUMMARY = "summary:"
_ORDER: tuple[State, ...] = ("open", "acknowledged", "resolved")


class OwedSubject(NamedTuple):
    subject: Subject
    news: News
    is_urgent: bool
    needs_name: bool  # it is urgent, and the destination does not already have it open by name


@dataclass(frozen=True)
class Draft:
    """A message that is owed. It announces `items`, or else tells what has become of `members`."""

    key: str
    topic: Literal["group", "node"]
    news: News
    state: State
    before: Incident | None
    due_at: datetime
    lane: Lane | None = None  # None if it is not paced
    items: Sequence[OwedSubject] = ()
    members: Sequence[ToldSubject] = ()

    @property
    def were_overdue(self) -> bool:
        return any(each.kind == "overdue" for each in self.members)


@dataclass
class Planner:
    """For one destination, at one moment."""

    knowledge: Knowledge
    pace: Pace
    now: datetime
    delay: timedelta  # that news waits, so that its message can count more hosts
    working_since: datetime  # when it was added, changed or enabled
    is_paced: bool = True
    _spare_keys: list[Incident] = field(default_factory=list)

    def drafts(self, subjects: Sequence[Subject]) -> list[Draft]:
        """In the order in which to send them."""
        self._spare_keys = [each for each in self.knowledge.incidents.values() if each.state is None]
        owed = self._owed(subjects)
        announcements = list(self._announcements(owed))
        return announcements + list(self._follow_ups({each.key for each in announcements}, is_settled=not owed))

    def closings(self, subjects: Sequence[Subject]) -> list[Draft]:
        """For a former address. It may lead where the new one does, so an open subject's key is left alone."""
        in_use = {each.id for each in subjects}
        return [each for each in self._follow_ups(in_use, is_settled=True) if each.state != "open"]

    def _owed(self, subjects: Sequence[Subject]) -> list[OwedSubject]:
        owed, unnamed = [], []
        for subject in self._less_known_lack_of_sources(subjects):
            told = self.knowledge.told.get(subject.id)
            is_urgent = bool(subject.reasons)
            was_urgent = told is not None and told.facts.strength < NOT_URGENT
            is_known = told is not None and told.is_named and told.facts.strength <= subject.facts.strength
            if news := self._news(subject, told):
                # What was urgent on a few hosts does not spread as routine while nobody has acknowledged it.
                spreads_unchecked = was_urgent and news == "spread" and self._knows_as_open(told)
                alerts = is_urgent or subject.topic == "node" or spreads_unchecked
                is_more_of_the_same = is_known and self._knows_as_open(told) and news in ("remaining", "spread")
                if told and spreads_unchecked and not is_urgent:
                    subject = replace(subject, facts=subject.facts._replace(strength=told.facts.strength))
                needs_name = is_urgent and not is_more_of_the_same and not subject.is_one_of_many
                owed.append(OwedSubject(subject, news, alerts, needs_name))
            elif is_urgent and not is_known:
                unnamed.append(OwedSubject(subject, "remaining", is_urgent=True, needs_name=True))
        if len(unnamed) > MOST_TO_NAME:
            unnamed = [each for each in unnamed if each.subject.is_grave]
        return owed + unnamed if len(unnamed) <= MOST_TO_NAME else owed

    def _less_known_lack_of_sources(self, subjects: Sequence[Subject]) -> Sequence[Subject]:
        """That a Domain has no source is told once a day, whichever packages its hosts upgrade meanwhile."""
        told = (self.knowledge.told.get(each.id) for each in subjects if each.lacks_a_source)
        recent = (each for each in told if each and self._knows_as_open(each) and self.now - each.at < REMINDER)
        if not any(self.knowledge.incidents[each.key].state for each in recent):  # an attempt may not have arrived
            return subjects
        return [each for each in subjects if not (each.lacks_a_source and each.is_one_of_many)]

    def _knows_as_open(self, told: ToldSubject | None) -> bool:
        incident = told and self.knowledge.incidents.get(told.key)
        return bool(told and incident and incident.state in ("open", None) and told.is_still_open)

    def _news(self, subject: Subject, told: ToldSubject | None) -> News | None:
        now, group = subject.facts, subject.group
        if not (told and self._knows_as_open(told)):
            if group is None:
                return subject.node_news
            if subject.is_reopened:
                return "reopened"
            return (
                "recurred" if now.recurrences else "spread" if group.findings > group.open + group.approved else "new"
            )
        if now.recurrences >= max(1, SPREAD_FACTOR * told.facts.recurrences * told.recurrence_is_open):
            return "recurred"
        if now.hosts >= SPREAD_FACTOR * max(told.facts.hosts, 1) and not subject.is_only_unchecked:
            return "spread"
        if now.strength < told.facts.strength:
            return "outlier"
        if subject.reasons and self.now - told.at >= REMINDER:
            return "remaining"
        return None if self.knowledge.incidents[told.key].state else subject.node_news or "new"

    def _announcements(self, owed: list[OwedSubject]) -> Iterator[Draft]:
        of_nodes = [(Lane.URGENT, [each for each in owed if each.news == news]) for news in get_args(NodeNews)]
        urgent = _hosts_in_turn([each for each in owed if each.is_urgent and each.subject.topic == "group"])
        ordinary = [each for each in owed if not each.is_urgent]
        is_behind = self.pace.failures > 0 or any(
            each.subject.id not in self.knowledge.told and each.subject.facts.last_seen < self.working_since
            for each in urgent + ordinary
        )
        if is_behind and urgent:
            urgent, ordinary = urgent + ordinary, []
        elif any(each.subject.is_only_unchecked for each in urgent):  # the rest of the patch day goes along
            urgent += [each for each in ordinary if each.subject.is_only_unchecked]
            ordinary = [each for each in ordinary if not each.subject.is_only_unchecked]
        for lane, items in ((Lane.URGENT, urgent), *of_nodes, (Lane.DIGEST, ordinary)):
            is_few = len(items) <= _ONE_BY_ONE and len(pacing.recent(self.pace.sent_at[lane], self.now)) < _QUIET
            are_new = not any(each.subject.id in self.knowledge.told for each in items)
            go_together = any(each.subject.is_only_unchecked or each.subject.shares_its_file for each in items)
            if not self.is_paced or (is_few and are_new and not is_behind and not go_together):
                yield from (self._announcement(lane, [each], items) for each in items)
            elif items:
                yield self._announcement(lane, items, items)

    def _announcement(self, lane: Lane, items: list[OwedSubject], due_with: list[OwedSubject]) -> Draft:
        first = items[0]
        topic = first.subject.topic
        news: News = first.news if len(items) == 1 or topic == "node" else "summary"
        key = first.subject.id if len(items) == 1 else self._summary_key(topic)
        # The groups' own times count too, so that a database which forgets `owed_since` holds nothing back.
        reported = (each.subject.facts.last_seen for each in due_with if topic == "group")
        due_at = min(self.pace.owed_since[lane] or self.now, self.now, *reported) + self.delay
        due_at = max(due_at, pacing.free_at(lane, self.pace.sent_at[lane], self.now) or due_at)
        before = self.knowledge.incidents.get(key)
        return Draft(key, topic, news, "open", before, due_at if self.is_paced else self.now, lane, items)

    def _summary_key(self, topic: str) -> str:
        """That of an attempt which may have arrived, so that retries make one incident."""
        for each in self._spare_keys:
            if each.topic == topic and each.key.startswith(_SUMMARY):
                self._spare_keys.remove(each)
                return each.key
        return f"{_SUMMARY}{uuid7()}"

    def _follow_ups(self, announced: set[str], *, is_settled: bool) -> Iterator[Draft]:
        """An incident's state only moves on. A subject that is open again is announced again."""
        by_key = defaultdict(list)
        for told in self.knowledge.told.values():
            by_key[told.key].append(told)
        for key, incident in sorted(self.knowledge.incidents.items(), key=lambda pair: pair[1].told_at):
            if incident.state == "resolved" or key in announced:
                continue
            members, topic = by_key[key], incident.topic
            state = _ORDER[min((_ORDER.index(each.state) for each in members), default=-1)]
            shown = [each for each in members if each.state == state]
            if not members:
                if incident.state or is_settled:  # else what is owed may still need it
                    yield Draft(key, topic, "superseded", state, incident, self.now)
            elif members[0].kind in NOTICES:
                if state == "resolved":  # only a pager has anything to close
                    yield Draft(key, topic, "superseded", state, incident, self.now)
            elif state != "open" and _ORDER.index(state) > _ORDER.index(incident.state or "open"):
                yield Draft(
                    key, topic, "returned" if topic == "node" else state, state, incident, self.now, None, (), shown
                )
            elif state == incident.state == "open" and _are_last_few(shown, members) and not incident.rest_is_told:
                yield Draft(key, topic, "remaining", state, incident, self.now, None, (), shown)


def _are_last_few(still_open: Sequence[ToldSubject], members: Sequence[ToldSubject]) -> bool:
    """Of a large summary. They may be just those that it only counted."""
    return len(still_open) <= _LAST_FEW < len(members) - len(still_open)


def _hosts_in_turn(items: list[OwedSubject]) -> list[OwedSubject]:
    """Those that need a name first, and hosts in turn, so that one with thousands hides no other."""
    seen, keyed = Counter[tuple[bool, str]](), []
    for position, item in enumerate(sorted(items, key=lambda each: not each.subject.is_grave)):
        seen[line := (item.needs_name, item.subject.node_id)] += 1
        keyed.append(((not item.needs_name, seen[line], position), item))
    return [item for _, item in sorted(keyed, key=lambda pair: pair[0])]

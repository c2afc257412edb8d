"""The rule that decides whether a node's scans follow on from each other (docs/reference/scan-records.md). Pure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from tamperline.scans import findings, history, scope
from tamperline.scans.findings import Finding
from tamperline.scans.history import Scan
from tamperline.scans.line import Line, Pin, Tip
from tamperline.watching.record import NO_STATE, Record, Setup, carried_over

DAY = 86400
PATIENCE = 3  # intervals of the line's own, after which another baseline or machine takes it over
_SHORTEST_INTERVAL, _UNSTATED_INTERVAL = 300, 3 * DAY
_MAX_TAKEN = _MAX_RIVALS = 16
_DIGITS_TAKEN = 12
_MAX_INVENTORIES = 3
_CROWD = 3  # deletions and rollbacks in about a day. Any more are taken for clones.
_YOUTH = 7 * DAY
_LONGEST_WAIT = 366 * DAY  # of a record that has none before it
# A host has an hour and three answers to obey. A resend shows that an answer was lost, so it counts for less.
_SECONDS_TO_OBEY, _POINTS_TO_OBEY, _POINTS_OF_ANSWER, _POINTS_OF_RESEND = 3600, 12, 4, 1


class Sent(NamedTuple):
    record: Record
    setup: Setup
    age_seconds: int  # by the host's clock


class Earlier(NamedTuple):
    """Of the short-lived node that the host was before."""

    line: Line
    find_inventory: Callable[[Sequence[str]], Pin | None]


@dataclass
class Judgement:
    """Of one request. `take` changes `line`, and gathers what is to be stored and raised."""

    line: Line
    now: int
    policies: scope.Policies
    find_setup: Callable[[str], Setup | None]  # by its digest
    find_inventory: Callable[[Sequence[str]], Pin | None]  # the first of these that has arrived
    earlier: Earlier | None = None  # only for a node's first record
    scans: list[Scan] = field(default_factory=list)
    raised: dict[str, Finding] = field(default_factory=dict)  # the first of each verdict

    def take(self, sent: Sequence[Sent]) -> None:
        line = self.line
        ids = [each.record.id[:_DIGITS_TAKEN] for each in sent]
        known = {*line.taken, line.tip and line.tip.id[:_DIGITS_TAKEN]}
        resent = max((count for count, id_ in enumerate(ids, 1) if id_ in known), default=0)
        if not (new := sent[resent:]):
            return
        # However long the machine was off, that counts as one interval.
        line.idle_seconds += min(self.now - line.heard_at, self._interval)
        line.heard_at = self.now
        lately = self.now - DAY - PATIENCE * self._interval
        line.rivals = {id_: at for id_, at in line.rivals.items() if at > lately}
        line.clone_signs = [at for at in line.clone_signs[-_CROWD:] if at > lately]
        for each in new:
            self._take_one(each)
        line.taken = [*dict.fromkeys([*reversed(ids), *line.taken])][:_MAX_TAKEN]
        if self.scans[-1].is_of_line:
            self._check_obedience(new[-1].setup, _POINTS_OF_RESEND if resent else _POINTS_OF_ANSWER)

    @property
    def _interval(self) -> int:
        return max((self.line.tip and self.line.tip.interval_seconds) or _UNSTATED_INTERVAL, _SHORTEST_INTERVAL)

    def _take_one(self, sent: Sent) -> None:
        line, (record, setup, age_seconds) = self.line, sent
        if line.tip and line.former and record.previous == line.former.id and line.former.is_home_of(record):
            if record.machine != line.tip.machine:
                self._raise_shared_key()
            line.tip, line.former = line.former, None  # it was no move but a copy, and the original gets its line back
        before = line.tip
        outcome = self._outcome(before, sent) if before else self._first(sent)
        if outcome in history.OF_LINE and line.pin and record.compared_with == line.pin.inventory_id:
            line.pin, outcome = None, outcome if outcome == history.BROKEN else history.COMPARED
            line.owed.pop(findings.NOT_COMPARED, None)
        earliest = before.at if before and outcome in history.OF_LINE else max(line.other_at, self.now - _LONGEST_WAIT)
        at = min(max(self.now - age_seconds, earliest), self.now)
        counts = record.files, record.unreadable, record.changed
        self.scans.append(Scan(at, 1, outcome, *counts, record.setup, record.began, record.ended))
        if outcome not in history.OF_LINE:
            line.other_at = at
            return
        if before and outcome != history.FIRST and record.setup != before.setup:
            self._check_scope(before, setup)
        if not record.files and (not before or before.files):
            self._raise(findings.NO_FILES, "the host watches no file")
        named = [*dict.fromkeys(filter(None, [record.inventory, *(before.inventories if before else ())]))]
        where = record.machine, record.baseline, record.setup, setup.root, setup.interval_seconds, setup.is_live
        line.tip = Tip(record.id, record.number, at, record.ended, record.files, named[:_MAX_INVENTORIES], *where)
        line.idle_seconds = 0

    def _first(self, sent: Sent) -> str:
        """A new node frees its host of nothing that the last one would have had to answer for."""
        if not (self.earlier and (tip := self.earlier.line.tip)):
            if sent.record.began == NO_STATE and (losses := scope.hidden_from_the_start(sent.setup)):
                self._raise(findings.NARROWED, findings.listing("the host watches less", losses))
            return history.FIRST
        self.line.owed = self.earlier.line.owed
        if sent.record.setup != tip.setup:
            self._check_scope(tip, sent.setup)
        if sent.record.began in (tip.ended, carried_over(tip.ended)):
            return history.FIRST
        self.line.pin = self.line.pin or self.earlier.find_inventory(tip.inventories)
        how = "deleted, replaced or edited, and the host enrolled again,"
        return self._held_against(tip._replace(inventories=()), sent.record, how)

    def _outcome(self, tip: Tip, sent: Sent) -> str:
        line, record = self.line, sent.record
        if record.previous == tip.id:
            line.former = line.former if tip.is_home_of(record) else tip
            return self._held_against(tip, record, "edited or damaged")
        if record.machine != tip.machine:
            return self._beside(tip, record, history.OTHER_MACHINE)
        if record.baseline != tip.baseline:
            # An image that is scanned with the host's key may happen to report before the host itself.
            is_the_host = sent.setup.root == "/" != tip.root and self.now - line.began_at < _YOUTH and not line.pin
            if is_the_host:
                return history.FIRST
            if tip.is_live and (sent.setup.is_live or sent.setup.fallback) and sent.setup.root == tip.root:
                return self._held_against(tip, record, "replaced by one at another path")  # its intervals are days
            return self._beside(tip, record, history.SIDE)
        return self._forked(tip, record)

    def _forked(self, tip: Tip, record: Record) -> str:
        """Clones may be alike in all that `machine` is made of. They show in that more than one line goes on."""
        line, is_crowded = self.line, len(self.line.clone_signs) >= _CROWD
        if line.rivals.pop(record.previous, None) or (is_crowded and record.began != tip.ended):
            line.clone_signs = [self.now] * _CROWD
            self._note_rival(record.id)
            return self._beside(tip, record, history.OTHER_MACHINE)
        self._note_rival(tip.id)
        if record.number > tip.number + 1 and not is_crowded:
            words = "the service lacks some of the host's scans: they went elsewhere, or its database was restored"
            self._raise(findings.AHEAD, words)
            if record.began != tip.ended:
                self._pin(tip)
            return history.BROKEN
        line.clone_signs += [self.now] * (record.began != tip.ended)
        return self._held_against(tip, record, "rolled back or replaced" if record.previous else "deleted or replaced")

    def _beside(self, tip: Tip, record: Record, outcome: str) -> str:
        """It leaves the line alone, unless that has stopped."""
        if self.line.idle_seconds > PATIENCE * self._interval:
            self.line.rivals.pop(record.id, None)
            self.line.clone_signs = []
            by = "one at another path" if outcome == history.SIDE else "another machine's"
            return self._held_against(tip, record, f"replaced by {by}")
        if outcome == history.OTHER_MACHINE:
            self._raise_shared_key()
        return outcome

    def _held_against(self, tip: Tip, record: Record, how: str) -> str:
        if record.began == tip.ended:
            return history.CONTINUED
        since = f"{datetime.fromtimestamp(tip.at, UTC):%Y-%m-%d %H:%M} UTC"
        then = "what changed since comes as other findings" if self._pin(tip) else "what changed cannot be known"
        self._raise(findings.BROKEN, f"the baseline was {how} after the scan of {since}; {then}")
        return history.BROKEN

    def _pin(self, tip: Tip) -> Pin | None:
        """An earlier pin stays: nothing since it is sound."""
        self.line.pin = self.line.pin or self.find_inventory(tip.inventories)
        return self.line.pin

    def _note_rival(self, record_id: str) -> None:
        if len(self.line.rivals) < _MAX_RIVALS:
            self.line.rivals[record_id] = self.now

    def _check_scope(self, tip: Tip, setup: Setup) -> None:
        if (before := self.find_setup(tip.setup)) is None:
            self._raise(findings.NARROWED, "the host may watch less: what it watched before is gone from the database")
        elif losses := scope.lost(before, setup, self.policies):
            self._raise(findings.NARROWED, findings.listing("the host watches less", losses))

    def _check_obedience(self, setup: Setup, points: int) -> None:
        """Each answer tells the host what it owes."""
        line, short = self.line, scope.short_of(self.policies.due, setup)
        owed = {
            findings.NOT_COMPARED: line.pin and "the host has not compared its files with the last sound state",
            findings.BEHIND_POLICY: short and findings.listing("the host goes on watching less than the policy", short),
        }
        for verdict, words in owed.items():
            since, earlier = line.owed.pop(verdict, (self.now, 0))
            if words:
                line.owed[verdict] = since, earlier + points
                if earlier + points >= _POINTS_TO_OBEY and self.now - since >= _SECONDS_TO_OBEY:
                    self._raise_daily(verdict, words)

    def _raise_shared_key(self) -> None:
        words = "two machines use this host's key, by cloning or theft; or one loses its baseline again and again"
        self._raise_daily(findings.SHARED_KEY, words)

    def _raise_daily(self, verdict: str, words: str) -> None:
        if self.now - self.line.told_at.get(verdict, 0) >= DAY:
            self.line.told_at[verdict] = self.now
            self._raise(verdict, words)

    def _raise(self, verdict: str, words: str) -> None:
        self.raised.setdefault(verdict, Finding(verdict, words))

"""What each of a Domain's destinations is owed just now. The job sends it, and the status shows it."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import UUID

from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, one
from tamperline.notifications.canaries import inbox
from tamperline.notifications.destinations import health
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.health import Pace
from tamperline.notifications.owing import subjects
from tamperline.notifications.owing.node_subjects import NOTICES
from tamperline.notifications.owing.owed import Draft, Planner
from tamperline.notifications.owing.told import ToldStore

LAGGING = timedelta(minutes=1)


class Backlog(NamedTuple):
    destination: Destination
    told: ToldStore
    pace: Pace
    drafts: list[Draft]
    now: datetime

    @property
    def messages(self) -> list[Draft]:
        """Less those that only put our own records in order."""
        return [each for each in self.drafts if each.news != "superseded"]

    @property
    def lag(self) -> timedelta:
        """How long the oldest message has been due. A former address may well be dead."""
        if self.destination.is_former:
            return timedelta()
        return self.now - min([self.now, *(each.due_at for each in self.drafts)])


def read(
    db: Connection, pepper: Pepper, domain_id: UUID, destinations: Sequence[Destination], delay: timedelta
) -> list[Backlog]:
    """Call it in a snapshot. It goes by what is open, and by no cursor or flag that could fall behind."""
    if not destinations:
        return []
    found, paces = subjects.read(db, domain_id), health.paces(db, [each.id for each in destinations])
    (now,) = one(db.execute("SELECT clock_timestamp()"))
    backlogs = []
    for destination in destinations:
        told, pace = ToldStore(db, pepper, domain_id, destination.id), paces[destination.id]
        is_inbox = destination.id == inbox.INBOX.id
        planner = Planner(told.read(found), pace, now, delay, destination.updated_at, is_paced=not is_inbox)
        its_own = [
            each
            for each in found
            if inbox.is_canary(each.group) == is_inbox
            and not (each.node_news in NOTICES and each.facts.last_seen < destination.created_at)
        ]
        drafts = planner.closings(its_own) if destination.is_former else planner.drafts(its_own)
        backlogs.append(Backlog(destination, told, pace, drafts, now))
    return backlogs

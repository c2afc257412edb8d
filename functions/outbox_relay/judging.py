"""The relay's turns at judging inventories. They are short, so that they hold up no alert."""

from collections import deque

from tamperline.chain.actor import PACKAGES, Actor
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Database
from tamperline.ids import uuid7
from tamperline.packages.hosts import claims
from tamperline.packages.hosts.reader import Cache
from tamperline.scans import coverage_files
from tamperline.times import Clock, countdown

from .resolving import RESERVE_SECONDS, TURN_SECONDS, logging_failure

_PAUSE_SECONDS = 5  # between turns, while events are waiting


class Judge:
    """For one invocation."""

    def __init__(self, database: Database, pepper: Pepper, cache: Cache, seconds_left: Clock) -> None:
        self._database, self._cache, self._seconds_left = database, cache, seconds_left
        self._actor = Actor(PACKAGES, str(uuid7()), pepper)
        self._pause_left = countdown(_PAUSE_SECONDS)

    def take_turn(self) -> None:
        """One batch of each Domain, round and round. If there may be more, announcing the commits wakes the relay."""
        domain_ids, turn_left = deque(claims.domains_with_work(self._database.connection())), countdown(TURN_SECONDS)
        while domain_ids and turn_left() > 0 and self._seconds_left() >= RESERVE_SECONDS:
            from tamperline.packages.hosts import judging  # slow to load, and an alert does not need it

            domain_id = domain_ids.popleft()
            with logging_failure(f"judge the inventories of Domain {domain_id}"):
                batch = judging.Batch(self._database.connection(), domain_id, self._actor, self._cache)
                if batch.run(turn_left, logging_failure):
                    domain_ids.append(domain_id)
        self._database.commits.has_events |= bool(domain_ids) or self._count_files(turn_left)

    def _count_files(self, turn_left: Clock) -> bool:
        """With what is left of the turn. Tells whether there may be more."""
        with logging_failure("count the signed files of nodes"):
            db, pepper = self._database.connection(), self._actor.pepper
            while self._seconds_left() >= RESERVE_SECONDS:
                if not coverage_files.recount_some(db, pepper, self._cache, turn_left, logging_failure):
                    return False
                if turn_left() <= 0:
                    return True
        return False

    def take_turn_now_and_then(self) -> None:
        if self._pause_left() <= 0:
            self.take_turn()
            self._pause_left = countdown(_PAUSE_SECONDS)

"""The relay's turn at putting the past days' scans on the chain."""

from collections import deque

from tamperline.chain.actor import WATCH, Actor
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Database
from tamperline.ids import uuid7
from tamperline.scans import vouching
from tamperline.times import Clock, countdown

from .resolving import RESERVE_SECONDS, TURN_SECONDS, logging_failure


def take_turn(database: Database, pepper: Pepper, seconds_left: Clock) -> None:
    """One entry of each Domain, round and round. The next sweep goes on."""
    actor, turn_left = Actor(WATCH, str(uuid7()), pepper), countdown(TURN_SECONDS)
    domain_ids = deque(vouching.domains_with_work(database.connection()))
    while domain_ids and turn_left() > 0 and seconds_left() >= RESERVE_SECONDS:
        domain_id = domain_ids.popleft()
        with logging_failure(f"vouch for the scans of Domain {domain_id}"):
            if vouching.vouch_for_some(database.connection(), domain_id, actor):
                domain_ids.append(domain_id)

"""Judging one batch of a Domain's inventories, and deciding which verdicts are worth storing."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from uuid import UUID

from tamperline.chain.actor import Actor
from tamperline.db.connection import Connection
from tamperline.packages import manifests
from tamperline.packages.formats.inventory import Package
from tamperline.packages.formats.verdict import Lookup, Verdict
from tamperline.packages.hosts import claims, verdicts
from tamperline.packages.hosts.claims import Claim
from tamperline.packages.hosts.raising import FAILED, Standing
from tamperline.packages.hosts.reader import Cache, Reader
from tamperline.packages.hosts.verdicts import Decision, Encoded, Plan
from tamperline.packages.rules import judge
from tamperline.times import Clock, countdown, now

RAISING_SECONDS = 2  # after which a verdict with very many findings waits for its next turn
_TOO_SLOW = "no source gave the package within five minutes"
_FAILURES_FOR_A_FINDING = 2  # the first may have been another inventory's, of the same batch


class Batch:
    def __init__(self, db: Connection, domain_id: UUID, actor: Actor, cache: Cache) -> None:
        self._db, self._domain_id, self._actor = db, domain_id, actor
        self._reader = Reader(db, domain_id, cache)
        self._known: dict[Package, Lookup] = {}

    def run(self, seconds_left: Clock, guard: claims.Guard) -> bool:
        """Tells whether anything was due. What has news is stored at once, and all the rest in one transaction."""
        claimed = deque(claims.take(self._db, self._actor.pepper, self._domain_id))
        if not claimed:
            return False
        quiet = []
        while claimed:
            claim = claimed.popleft()
            with guard(f"judge the inventory {claim.inventory.id}"), self._retrying([claim]):
                quiet += self._judge(claim, guard)
            if seconds_left() <= 0:
                break
        claims.give_back(self._db, claimed)
        if quiet:
            with guard(f"store verdicts of Domain {self._domain_id}"), self._retrying([each.claim for each in quiet]):
                verdicts.store(self._db, self._domain_id, quiet, self._actor)
        return True

    @contextmanager
    def _retrying(self, some: Iterable[Claim]) -> Iterator[None]:
        """After a first failure they are due again at once, since it is often only a lock that was held."""
        try:
            yield
        except Exception:
            claims.give_back(self._db, [each for each in some if not each.failures], has_failed=True)
            raise

    def _judge(self, claim: Claim, guard: claims.Guard) -> list[Decision]:
        """Returns the decision if it is still to be stored."""
        standing, earlier = self._replay(claim, guard)
        if claim.failures >= _FAILURES_FOR_A_FINDING and claim.is_late and (news := standing.advance(FAILED)).raised:
            # Before the next attempt, which may not return.
            claim = self._store(Decision(claim, Encoded.of(FAILED), news, None))
            earlier.append(FAILED)
        if not claim.is_genuine:
            raise ValueError("its row differs from its audit entry")

        inventory = self._reader.inventory(claim.inventory.digest)
        lookups, is_late = self._look_up(claim, judge.needed(inventory)), claim.is_late
        # Once a verdict has had a word for each package, nothing is hidden by waiting for a fetch that has not failed.
        may_wait = any(map(_is_complete, earlier))
        final = [_given_up(each) if is_late and (each.reason or not may_wait) else each for each in lookups]
        verdict = judge.judge(inventory, final, self._reader.files, self._reader.manifest)
        due_at = None if _is_complete(verdict) else (now() if is_late else claim.reported_at) + claims.PATIENCE
        plan = Plan(lookups, verdicts.waits_for(self._domain_id, verdict), due_at)

        encoded, news, seconds_left = Encoded.of(verdict), standing.advance(verdict), countdown(RAISING_SECONDS)
        while news.has_more and (news.raised or not due_at):
            claim = self._store(Decision(claim, encoded, news, None))
            if seconds_left() <= 0:
                claims.give_back(self._db, [claim])
                return []
            news = standing.advance(verdict)
        if news.raised or (news.cleared and not due_at):
            self._store(Decision(claim, encoded, news, plan))
            return []
        if due_at:
            return [Decision(claim, None, news, plan)]
        is_new = not earlier or _gist(verdict) != _gist(earlier[-1])
        return [Decision(claim, encoded if is_new else None, news, plan)]

    def _store(self, decision: Decision) -> Claim:
        """Returns the claim as it is afterwards."""
        claim, stored = decision.claim, verdicts.store(self._db, self._domain_id, [decision], self._actor)
        return claim._replace(verdicts=[*claim.verdicts, *stored], last_position=claim.last_position + 1)

    def _replay(self, claim: Claim, guard: claims.Guard) -> tuple[Standing, list[Verdict]]:
        """What a verdict that cannot be read has raised is raised again."""
        standing, earlier = Standing(), []
        for digest, steps in groupby(each.digest for each in claim.verdicts):
            with guard(f"read a verdict on the inventory {claim.inventory.id}"):
                earlier.append(self._reader.verdict(digest))
                for _ in steps:
                    standing.advance(earlier[-1])
        return standing, earlier

    def _look_up(self, claim: Claim, packages: Collection[Package]) -> list[Lookup]:
        """Each package once a batch. Only whether a version is unknown depends on when a host reported it."""
        db, pepper = self._db, self._actor.pepper
        if new := [each for each in packages if each not in self._known]:
            self._known |= {each.package: each for each in manifests.look_up(db, pepper, self._domain_id, new)}
        found = {each: self._known[each] for each in sorted(packages)}
        unknown = [each.package for each in found.values() if each.state == "unknown_version"]
        if unknown and claim.inventory.has_changes:
            again = manifests.look_up(db, pepper, self._domain_id, unknown, since=claim.reported_at)
            found |= {each.package: each for each in again}
        return list(found.values())


def _is_complete(verdict: Verdict) -> bool:
    return verdict != FAILED and not verdicts.count_pending(verdict)


def _given_up(lookup: Lookup) -> Lookup:
    if lookup.state != "pending":
        return lookup
    return lookup._replace(state="unchecked", reason=lookup.reason or _TOO_SLOW)


def _gist(verdict: Verdict) -> object:
    """Another reason for the same result is nothing new."""
    lookups = [(each.package, each.state) for each in verdict.lookups]
    return lookups, [each._replace(reason="") for each in verdict.outcomes], verdict.differences

"""A host's records, without any scan.

scanner = Scanner(node)
scanner.scan()                      # posts one, and returns the answer
scanner.scan(ended=state("other"))
Scanner(node).scan()                # the baseline was deleted
"""

import secrets
from contextlib import contextmanager
from datetime import timedelta
from hashlib import sha256
from unittest import mock

from tamperline.times import format_time, now
from tamperline.watching import record
from tamperline.watching.record import NO_STATE, Record, Setup
from tamperline.watching.watch import PATH, Watch
from tamperline.watching.watch_list import WatchList
from tests.support.system import expect


def state(text):
    return sha256(text.encode()).hexdigest()


def watching(*paths, exclude=()):
    return WatchList(tuple(Watch(PATH, each, tuple(exclude)) for each in paths))


SETUP = Setup(0, WatchList(), watching("/etc", "/usr"), "/", 3600)


class Scanner:
    """One baseline. A `copy.copy` of it is a snapshot, or a clone."""

    def __init__(self, node=None, setup=SETUP, *, machine="machine", baseline="baseline", seal=""):
        self.node, self.setup, self.seal, self.machine, self.baseline = node, setup, seal, machine, baseline
        self.last, self.waiting = None, ()

    def follow(self, policy):
        """As `tests.support.policies.policy_of` gives it."""
        self.setup, self.seal = (
            self.setup._replace(policy_version=policy.version, policy=policy.watch_list),
            policy.seal,
        )

    def record(self, **changes):
        """A scan whose record waits."""
        last = self.last or Record("", "", 0, "", "", "", NO_STATE, 0, 0, 0, "", "", "", "")
        ended = changes.get("began") or (last.ended if self.last else state("files"))
        self.last = Record(
            *(
                secrets.token_hex(16),
                last.id,
                last.number + 1,
                format_time(now()),
                self.setup.digest,
                last.ended,
                ended,
            ),
            *(8000, 0, 0, last.inventory, "", state(self.machine), state(self.baseline)),
        )._replace(**changes)
        self.waiting += ((self.last, self.setup),)
        return self.last

    def request(self):
        setups = {setup.digest: setup for _, setup in self.waiting}
        return record.request([each for each, _ in self.waiting], setups.values(), self.seal, format_time(now()))

    def post(self, body=None):
        return self.node.caller.post(f"/v1/nodes/{self.node.id}/scans", body or self.request())

    def scan(self, **changes):
        self.record(**changes)
        answer = expect(self.post(), 202)
        self.waiting = ()
        return answer


@contextmanager
def earlier(**span):
    """Records arrive, and days end, as if it were that long ago."""

    def then():
        return now() - timedelta(**span)

    with mock.patch("tamperline.scans.intake.now", then), mock.patch("tamperline.scans.vouching.now", then):
        yield

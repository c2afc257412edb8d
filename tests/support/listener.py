"""A destination on loopback, as the team behind it hears it."""

from contextlib import contextmanager

from tests.support import receiver
from tests.support.system import PLATFORM_CHAIN, expect


class Listener:
    def __init__(self, system, mock, chain_id, type_):
        self.system, self.mock, self.type, self._read = system, mock, type_, 0
        listing = "/v1/platform/destinations" if chain_id == PLATFORM_CHAIN else f"/v1/domains/{chain_id}/destinations"
        body = {"type": type_, "url": mock.url} | ({"routing_key": "k" * 32} if type_ == "pagerduty" else {})
        self.path = f"{listing}/{expect(system.admin.post(listing, body), 201)['id']}"

    def new(self):
        """What it has taken since the last call: a webhook's messages, or a pager's events."""
        fresh, self._read = self.mock.taken[self._read :], len(self.mock.taken)
        return [each.json()["data"] if self.type == "webhook" else each.json() for each in fresh]

    def hear(self, after=0):
        """Let that many seconds pass, and the notify function run."""
        self.system.pass_notify_time(after)
        assert self.system.notify() == {"batchItemFailures": []}
        return self.new()

    @property
    def shown(self):
        return expect(self.system.admin.get(self.path), 200)


@contextmanager
def running(system, chain_id, type_="webhook"):
    with receiver.running() as mock:
        yield Listener(system, mock, chain_id, type_)

"""The Domain's policy, as the service last gave it. The baseline keeps it for when the service cannot be reached."""

import json

from tamperline.watching import watch_list
from tamperline.watching.record import Policy
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.plan import NO_POLICY
from tamperline_client import ApiError
from tamperline_client.scans import NO_SUCH_ROUTE, ScanService

_FACT = "policy"


class KeptPolicy:
    def __init__(self, baseline: Baseline, service: ScanService) -> None:
        self._baseline, self._service = baseline, service
        self.policy, self._node = NO_POLICY, ""
        self.failure: ApiError | None = None
        if _FACT in baseline.facts:
            with baseline.decoding():
                node, version, members, seal = json.loads(baseline.facts[_FACT])
                self.policy = Policy(version, watch_list.from_json(members), seal)
            self._node = node if baseline.is_intact else ""  # for whom it need not be fetched again
        self.saved = self.policy

    def is_stale(self, version: int | None, digest: str | None = None) -> bool:
        """By what the service says is due, if it has said."""
        is_another = version not in (None, self.policy.version) or digest not in (None, self.policy.watch_list.digest)
        return is_another or self._node != self._service.node

    def fetch(self) -> bool:
        """Whether it has changed."""
        before, self.failure = self.policy, None
        try:
            given = self._service.policy()
            self.policy = Policy(given["version"], watch_list.from_json(given["watch_list"]), given["seal"])
        except ApiError as failure:
            if failure.status not in NO_SUCH_ROUTE or before.version:  # or else the service is older than policies
                self.failure = failure
                return False
        self._node = self._service.node
        self.save()
        return self.policy[:2] != before[:2]

    def save(self) -> None:
        stored = json.dumps([self._node, self.policy.version, self.policy.watch_list.to_json(), self.policy.seal])
        self._baseline.transaction(lambda: self._baseline.set(_FACT, stored))
        self.saved = self.saved if self._baseline.failure else self.policy

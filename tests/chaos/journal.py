"""Every request of a run, with its answer: what the service has promised."""

import uuid
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import httpx


@dataclass(frozen=True)
class Sent:
    kind: str
    intent: str  # shared by the attempts under one idempotency key
    correlation_id: str  # of this attempt alone
    keyed: bool
    facts: dict
    status: int | None  # None if no answer came
    answer: Any

    @property
    def ok(self):
        return self.status is not None and 200 <= self.status < 300

    @property
    def failed(self):
        """It may or may not have been done."""
        return self.status in (None, 500)


def new_id():
    return str(uuid.uuid4())


class Journal:
    def __init__(self, http):
        self._http = http
        self.sent = []
        self.sweeps = []  # the tallies of the scheduled verification

    def send(self, kind, token, method, path, body=None, *, intent=None, keyed=False, params=None, **facts):
        intent, correlation_id = intent or new_id(), new_id()
        headers = {"Authorization": f"Bearer {token}", "X-Correlation-Id": correlation_id}
        headers |= {"X-Idempotency-Key": intent} if keyed else {}
        try:
            response = self._http.request(method, path, json=body, headers=headers, params=params)
            status, answer = response.status_code, response.json() if response.content else None
        except httpx.TransportError:
            status = answer = None
        sent = Sent(kind, intent, correlation_id, keyed, facts, status, answer)
        self.sent.append(sent)
        return sent

    def succeeded(self, *kinds):
        return [each for each in self.sent if each.kind in kinds and each.ok]

    def intents(self, kind):
        attempts = defaultdict(list)
        for each in self.sent:
            if each.kind == kind:
                attempts[each.intent].append(each)
        return attempts

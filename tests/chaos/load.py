"""What nodes and operators do. Each method is one step of someone who repeats it until the run ends."""

import base64
import hashlib
import itertools
from contextlib import suppress
from functools import partial

from tamperline_local.runtime import InvocationFailed
from tests.chaos.journal import new_id

VIOLATIONS = "/v1/integrity-violations"
REPORTERS = 4
OWN_PATH = "/opt/only in "  # some reports have a path of their own, so that a message can give them away
_ACTIONS = {"open": ["acknowledge"], "acknowledged": ["resolve", "reopen"], "resolved": ["reopen"]}


def mark(intent):
    """A report's `expected_checksum`, by which its rows are found whatever became of its answer."""
    return hashlib.sha256(intent.encode()).digest()


class Load:
    def __init__(self, stack, fleet, journal, stop):
        self._stack, self._fleet, self._journal, self._stop = stack, fleet, journal, stop
        self._send = journal.send
        self._guests = itertools.cycle(fleet.guests)

    def actors(self):
        """Each step, with the mean pause after it in seconds."""
        return [
            *[(self.report, 0.08)] * REPORTERS,
            *[(partial(self.triage, operator), 0.1) for operator in self._fleet.operators],
            (self.read, 0.2),
            (self.grant, 0.2),
            (self.erase, 0.7),
            (self.audit, 0.7),
            (self.sweep, 5),
        ]

    def report(self, chance):
        node, intent = chance.choice(self._fleet.nodes), new_id()
        entry = {
            "kind": "binary_checksum",
            "detected_by": "inotify",
            "observed_checksum": base64.b64encode(bytes([chance.randrange(4)]) * 32).decode(),
            "expected_checksum": base64.b64encode(mark(intent)).decode(),
        }
        artifacts = [f"/opt/wérkzeug {chance.randrange(20)}" for _ in range(chance.choice([1, 1, 2, 5, 20]))]
        if chance.random() < 0.05:
            artifacts[0] = f"{OWN_PATH}{intent}"
        body = {"violations": [entry | {"artifact_id": artifact} for artifact in artifacts]}
        path = f"/v1/nodes/{node.id}/integrity-violations"
        self._insist(chance, "report", node.token, "POST", path, body, intent=intent, node=node, artifacts=artifacts)

    def triage(self, operator, chance):
        status, way = chance.choice(["open", *_ACTIONS]), chance.choice(["one", "one", "ids", "group"])
        wanted = {"status": status, "domain_id": chance.choice(self._fleet.domains), "limit": 10}
        path = f"{VIOLATIONS}/groups" if way == "group" else VIOLATIONS
        listed = self._send("list", operator.token, "GET", path, params=wanted)
        if not listed.ok or not (items := listed.answer["items"]):
            return
        item, action, intent = chance.choice(items), chance.choice(_ACTIONS[status]), new_id()
        facts = {"intent": intent, "action": action}
        if way == "one":
            path, body = f"{VIOLATIONS}/{item['id']}/{action}", {"reason": intent}
            self._insist(chance, "transition", operator.token, "POST", path, body, violation_id=item["id"], **facts)
        else:
            chosen = {"ids": [each["id"] for each in items]} if way == "ids" else {"selection": item["selection"]}
            body = {"action": action, "reason": intent, **chosen}
            self._send("bulk", operator.token, "POST", f"{VIOLATIONS}/bulk", body, **facts)

    def read(self, chance):
        """The newest entries of a chain. Unlike a list of violations, this writes nothing that would flush them."""
        path, newest = f"/v1/domains/{chance.choice(self._fleet.domains)}/audit/entries", {"order": "desc", "limit": 5}
        self._send("read", self._fleet.admin.token, "GET", path, params=newest)

    def grant(self, chance):
        guest, gives = next(self._guests), chance.random() < 0.5
        body = {"object": f"domain:{guest.domain_id}", "relation": "auditor", "subject": f"user:{guest.id}"}
        path = "/v1/fleet/grants" if gives else "/v1/fleet/grants/revoke"
        if self._send("grant", self._fleet.admin.token, "POST", path, body, guest=guest, gives=gives).ok:
            self.try_access(guest, gives)

    def try_access(self, guest, allowed):
        path = f"/v1/domains/{guest.domain_id}/audit/entries"
        return self._send("access", guest.token, "GET", path, params={"limit": 1}, allowed=allowed)

    def erase(self, chance):
        """The operators go on working, so each erasure races with their writes."""
        chain_id, body = chance.choice(self._fleet.domains), {"identity_id": chance.choice(self._fleet.operators).id}
        path = f"/v1/domains/{chain_id}/audit/erase-identity"
        self._send("erasure", self._fleet.admin.token, "POST", path, body, chain_id=chain_id)

    def audit(self, chance):
        chain_id = chance.choice(self._fleet.domains)
        if chance.random() < 0.5:
            self.verify(f"/v1/domains/{chain_id}")
        else:
            self._send("checkpoint", self._fleet.admin.token, "POST", f"/v1/domains/{chain_id}/audit/checkpoints")

    def verify(self, prefix, first=1):
        body = {"evidence": True, "from_seq": first}
        return self._send("verification", self._fleet.admin.token, "POST", f"{prefix}/audit/verify", body)

    def sweep(self, _chance=None):
        """The scheduled verification, far more often than its schedule has it."""
        with suppress(InvocationFailed):
            self._journal.sweeps.append(self._stack.pools["AuditFunction"].invoke({"sweep": True}))

    def _insist(self, chance, *request, **facts):
        """Half have a key. Those are sent until they are answered, and often once more, as if the answer was lost."""
        keyed = chance.random() < 0.5
        send = partial(self._send, *request, keyed=keyed, **facts)
        sent = send()
        while keyed and sent.failed and not self._stop.wait(0.2):
            sent = send()
        if keyed and sent.ok and chance.random() < 0.5:
            send()

"""The doctor's Domain and node, and a system whose bus and queues are wired as in the template."""

import json

from tamperline.fleet import canary
from tamperline.ids import RESERVED_DOMAIN
from tests.support.system import Caller, Node, checksum, expect, new_id, violation

DOMAIN, NODE = str(RESERVED_DOMAIN), str(canary.NODE_ID)
IDS = {"domain_id": DOMAIN, "project_id": DOMAIN, "resource_id": NODE}


def fields():
    return {"artifact_id": canary.ARTIFACT_ID, "observed_checksum": checksum(new_id())}


def entry():
    return violation(**fields())


def node(system):
    """With a new key."""
    assert system.admin.put(f"/v1/fleet/domains/{DOMAIN}", {"slug": "tamperline-doctor"}).is_success
    assert system.admin.put(f"/v1/fleet/nodes/{NODE}", IDS).is_success
    token = expect(system.admin.post(f"/v1/fleet/nodes/{NODE}/key"), 201)["token"]
    return Node(Caller(system, token), NODE, **IDS)


class Wiring:
    """What AWS does between the functions. A step that is in `stopped` is left out."""

    def __init__(self, system):
        assert system.queue_url
        self.system, self.stopped, self._queues = system, set(), {}
        for name, rule in system.rig.template.resources("AWS::Events::Rule").items():
            queue = f"{system.name}-{name}"
            self._queues[name] = system.rig.cloud.create_queue(queue, {})
            system.rig.cloud.create_rule(system.name, name, rule["Properties"]["EventPattern"], queue)

    def turn(self):
        system = self.system
        if "relay" not in self.stopped:
            system.relay()
        if "rule" in self.stopped:
            system.invoke("NotifyFunction", {"sweep": True})
        else:
            assert system.notify(*self._take("NotifyRule")) == {"batchItemFailures": []}
        if "relay" not in self.stopped:  # its sweep resolves the canaries that have been told
            system.relay()
        if "receipts" not in self.stopped:  # with the timer that ends the pause between two checkpoints
            system.deliver_receipts(json.dumps({"sign": DOMAIN, "was_put_off": True}))

    def mails(self):
        """The events that `AlertEmail` has got since the last call."""
        return self._take("AlertRule")

    def _take(self, rule):
        taken = []
        while more := self.system.rig.cloud.receive(self._queues[rule], wait=0):
            taken += more
        return taken

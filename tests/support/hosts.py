"""Hosts that enrol themselves with a token."""

from tests.support.system import Caller, expect

TOKENS = "/v1/fleet/enrolment-tokens"


class Host(Caller):
    def __init__(self, system, enrolled):
        super().__init__(system, enrolled["token"])
        self.system, self.key, self.node_id = system, enrolled["token"], enrolled["node_id"]

    def heartbeat(self, **body):
        return self.post(f"/v1/nodes/{self.node_id}/heartbeat", body)

    def report(self, *violations):
        return self.post(f"/v1/nodes/{self.node_id}/integrity-violations", {"violations": violations})

    def leave(self):
        return self.post(f"/v1/nodes/{self.node_id}/retirement")

    @property
    def shown(self):
        return expect(self.system.admin.get(f"/v1/fleet/nodes/{self.node_id}"), 200)


class Token(Caller):
    def __init__(self, system, domain_id, **terms):
        terms = {"domain_id": domain_id, "expires_in_seconds": 600, "max_uses": 9} | terms
        super().__init__(system, expect(system.admin.post(TOKENS, terms), 201)["token"])
        self.system = system

    def ask(self, name="web-1", **body):
        return self.post("/v1/enrol", {"name": name} | body)

    def host(self, name="web-1", **body):
        return Host(self.system, expect(self.ask(name, **body), 201))

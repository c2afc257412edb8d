"""Setting a Domain's policy, and fetching it as a node does."""

from tamperline.watching import watch_list
from tamperline.watching.record import Policy
from tests.support.system import expect


def path_of(domain_id):
    return f"/v1/domains/{domain_id}/policy"


def manager_of(system, domain_id):
    return system.person((f"domain:{domain_id}", "admin"))


def set_policy(system, domain_id, text, *, by=None, **members):
    """Through the route. Returns its answer."""
    assert system.queue_url  # a narrowing needs the bus
    return expect((by or manager_of(system, domain_id)).put(path_of(domain_id), {"text": text, **members}), 200)


def policy_of(node):
    answer = expect(node.caller.get(f"/v1/nodes/{node.id}/policy"), 200)
    return Policy(answer["version"], watch_list.from_json(answer["watch_list"]), answer["seal"])

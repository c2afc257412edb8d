"""Every route against every role, under both authorizers."""

import re
from contextlib import contextmanager
from functools import lru_cache

import pytest

from tests.support import openapi, receiver, sources
from tests.support.approved_deb import ARTIFACT, PACKED
from tests.support.packages import Host, deb
from tests.support.system import (
    PLATFORM,
    PLATFORM_CHAIN,
    VIOLATIONS,
    checksum,
    expect,
    ledger_headers,
    new_id,
    violation,
)

# A Domain role alone, and a platform role alone; then the pair that triage needs; then the team roles.
ROLES = {
    "stranger": [],
    "member": [("here", "member")],
    "auditor": [("here", "auditor")],
    "admin": [("here", "admin")],
    "owner": [("here", "owner")],
    "platform auditor": [(PLATFORM, "auditor")],
    "platform admin": [(PLATFORM, "admin")],
    "another Domain's admin": [("elsewhere", "admin")],
    "member and platform auditor": [("here", "member"), (PLATFORM, "auditor")],
    "responder": [("here", "responder")],
    "viewer": [("here", "viewer")],
    "member, and another Domain's responder": [("here", "member"), ("elsewhere", "responder")],
}
# A status; or, for a list that answers 200 to all, whether this Domain's rows are in it.
SEEN, NONE = "seen", "none"
# ruff: noqa: E501
# fmt: off
TABLE = {
    #                                                    stran membr audit admin owner p.aud p.adm other both  resp  view  else
    "GET /v1/health":                                   [200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200],
    "GET /v1/auth/config":                              [200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200],
    "GET /v1/whoami":                                   [200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200],
    "GET /v1/signing-key":                              [200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200,  200],
    "POST /v1/nodes/{id}/integrity-violations":         [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "POST /v1/nodes/{id}/inventories":                  [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "POST /v1/nodes/{id}/file-lists":                   [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "POST /v1/nodes/{id}/scans":                        [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "GET /v1/nodes/{id}/comparison":                    [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "GET /v1/nodes/{id}/policy":                        [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "POST /v1/nodes/{id}/heartbeat":                    [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "POST /v1/nodes/{id}/retirement":                   [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "POST /v1/enrol":                                   [401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401,  401],
    "GET /v1/integrity-violations":                     [403,  403,  403,  403,  403,  NONE, NONE, 403,  SEEN, SEEN, SEEN, NONE],
    "GET /v1/integrity-violations/groups":              [403,  403,  403,  403,  403,  NONE, NONE, 403,  SEEN, SEEN, SEEN, NONE],
    "GET /v1/integrity-violations/timeline":            [403,  403,  403,  403,  403,  NONE, NONE, 403,  SEEN, SEEN, SEEN, NONE],
    "POST /v1/integrity-violations/bulk":               [403,  403,  403,  403,  403,  NONE, NONE, 403,  SEEN, SEEN, 403,  NONE],
    "GET /v1/integrity-violations/{id}":                [403,  403,  403,  403,  403,  404,  404,  403,  200,  200,  200,  404],
    "GET /v1/integrity-violations/{id}/history":        [403,  403,  403,  403,  403,  404,  404,  403,  200,  200,  200,  404],
    "POST /v1/integrity-violations/{id}/proof":         [403,  403,  403,  403,  403,  404,  404,  403,  200,  200,  200,  404],
    "POST /v1/integrity-violations/{id}/acknowledge":   [403,  403,  403,  403,  403,  200,  200,  403,  200,  200,  403,  404],
    "POST /v1/integrity-violations/{id}/resolve":       [403,  403,  403,  403,  403,  404,  404,  403,  200,  200,  403,  404],
    "POST /v1/integrity-violations/{id}/reopen":        [403,  403,  403,  403,  403,  404,  404,  403,  200,  200,  403,  404],
    "POST /ledger/findings/{finding_id}/actions":       [403,  403,  403,  403,  403,  404,  404,  403,  202,  202,  403,  404],
    "GET /v1/fleet/domains":                            [NONE, SEEN, SEEN, SEEN, SEEN, NONE, NONE, NONE, SEEN, SEEN, SEEN, SEEN],
    "PUT /v1/fleet/domains/{id}":                       [403,  403,  403,  200,  200,  403,  200,  403,  403,  403,  403,  403],
    "GET /v1/fleet/nodes":                              [NONE, NONE, NONE, SEEN, SEEN, NONE, SEEN, NONE, NONE, SEEN, SEEN, NONE],
    "GET /v1/fleet/coverage":                           [NONE, NONE, NONE, SEEN, SEEN, NONE, SEEN, NONE, NONE, SEEN, SEEN, NONE],
    "POST /v1/fleet/nodes":                             [403,  403,  403,  200,  200,  403,  200,  403,  403,  403,  403,  403],
    "GET /v1/fleet/nodes/{id}":                         [403,  403,  403,  200,  200,  403,  200,  403,  403,  200,  200,  403],
    "PUT /v1/fleet/nodes/{id}":                         [403,  403,  403,  200,  200,  403,  200,  403,  403,  403,  403,  403],
    "DELETE /v1/fleet/nodes/{id}":                      [403,  403,  403,  204,  204,  403,  204,  403,  403,  403,  403,  403],
    "POST /v1/fleet/nodes/{id}/key":                    [403,  403,  403,  201,  201,  403,  201,  403,  403,  403,  403,  403],
    "DELETE /v1/fleet/nodes/{id}/key":                  [403,  403,  403,  204,  204,  403,  204,  403,  403,  403,  403,  403],
    "POST /v1/fleet/nodes/{id}/retire":                 [403,  403,  403,  200,  200,  403,  200,  403,  403,  403,  403,  403],
    "POST /v1/fleet/nodes/{id}/reinstate":              [403,  403,  403,  200,  200,  403,  200,  403,  403,  403,  403,  403],
    "GET /v1/fleet/enrolment-tokens":                   [NONE, NONE, NONE, SEEN, SEEN, NONE, SEEN, NONE, NONE, NONE, NONE, NONE],
    "POST /v1/fleet/enrolment-tokens":                  [403,  403,  403,  201,  201,  403,  201,  403,  403,  403,  403,  403],
    "DELETE /v1/fleet/enrolment-tokens/{id}":           [403,  403,  403,  204,  204,  403,  204,  403,  403,  403,  403,  403],
    "GET /v1/fleet/people":                             [403,  403,  200,  200,  200,  200,  200,  200,  200,  403,  403,  403],
    "GET /v1/fleet/people/{id}":                        [403,  403,  200,  200,  200,  200,  200,  200,  200,  403,  403,  403],
    "GET /v1/fleet/grants":                             [NONE, NONE, NONE, SEEN, SEEN, NONE, SEEN, NONE, NONE, NONE, NONE, NONE],
    "POST /v1/fleet/grants":                            [403,  403,  403,  204,  204,  403,  204,  403,  403,  403,  403,  403],
    "POST /v1/fleet/grants/revoke":                     [403,  403,  403,  204,  204,  403,  204,  403,  403,  403,  403,  403],
    "GET /v1/outbox/events":                            [403,  403,  403,  403,  403,  403,  200,  403,  403,  403,  403,  403],
    "POST /v1/outbox/replay":                           [403,  403,  403,  403,  403,  403,  200,  403,  403,  403,  403,  403],
    "GET /v1/domains/{domainId}/audit/entries":         [403,  403,  200,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "GET /v1/domains/{domainId}/audit/entries/{seq}":   [404,  404,  200,  200,  200,  404,  404,  404,  404,  404,  404,  404],
    "GET /v1/domains/{domainId}/audit/export":          [403,  403,  200,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/audit/verify":         [403,  403,  200,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "GET /v1/domains/{domainId}/audit/checkpoints":     [403,  403,  200,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/audit/checkpoints":    [403,  403,  201,  201,  201,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/audit/erase-details":  [403,  403,  200,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/audit/erase-identity": [403,  403,  202,  202,  202,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/audit/restore":        [403,  403,  403,  403,  403,  403,  201,  403,  403,  403,  403,  403],
    "GET /v1/platform/audit/entries":                   [403,  403,  403,  403,  403,  200,  200,  403,  200,  403,  403,  403],
    "GET /v1/platform/audit/entries/{seq}":             [404,  404,  404,  404,  404,  200,  200,  404,  200,  404,  404,  404],
    "GET /v1/platform/audit/export":                    [403,  403,  403,  403,  403,  200,  200,  403,  200,  403,  403,  403],
    "POST /v1/platform/audit/verify":                   [403,  403,  403,  403,  403,  200,  200,  403,  200,  403,  403,  403],
    "GET /v1/platform/audit/checkpoints":               [403,  403,  403,  403,  403,  200,  200,  403,  200,  403,  403,  403],
    "POST /v1/platform/audit/checkpoints":              [403,  403,  403,  403,  403,  201,  201,  403,  201,  403,  403,  403],
    "POST /v1/platform/audit/erase-identity":           [403,  403,  403,  403,  403,  403,  202,  403,  403,  403,  403,  403],
    "POST /v1/platform/audit/restore":                  [403,  403,  403,  403,  403,  403,  201,  403,  403,  403,  403,  403],
    "GET /v1/domains/{domainId}/approvals":             [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/sources":               [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/policy":                [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/policy/versions":       [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "PUT /v1/domains/{domainId}/policy":                [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/policy/exclusions":    [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/approvals":            [403,  403,  403,  201,  201,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/sources":              [403,  403,  403,  201,  201,  403,  403,  403,  403,  403,  403,  403],
    "GET /v1/domains/{domainId}/nodes":                 [403,  403,  403,  403,  403,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/nodes/{id}/packages":   [403,  403,  403,  403,  403,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/nodes/{id}/scans":      [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/upgrades":              [403,  403,  403,  403,  403,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/changed-files":         [403,  403,  403,  403,  403,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/rollout":               [403,  403,  403,  403,  403,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/notification-status":                      [NONE, NONE, NONE, SEEN, SEEN, NONE, NONE, NONE, SEEN, SEEN, SEEN, NONE],
    "GET /v1/canaries/{id}":                            [403,  403,  403,  403,  403,  403,  404,  403,  403,  403,  403,  403],
    "GET /v1/domains/{domainId}/destinations":          [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/destinations":         [403,  403,  403,  201,  201,  403,  403,  403,  403,  403,  403,  403],
    "DELETE /v1/domains/{domainId}/destinations":       [403,  403,  403,  409,  409,  403,  403,  403,  403,  403,  403,  403],
    "DELETE /v1/platform/destinations":                 [403,  403,  403,  403,  403,  403,  409,  403,  403,  403,  403,  403],
    "GET /v1/platform/destinations":                    [403,  403,  403,  403,  403,  403,  200,  403,  403,  403,  403,  403],
    "POST /v1/platform/destinations":                   [403,  403,  403,  403,  403,  403,  201,  403,  403,  403,  403,  403],
    #                                                                                stran membr audit admin owner p.aud p.adm other both  resp  view  else
    "GET /v1/domains/{domainId}/approvals/{approval_id}":                           [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/sources/{source_id}":                               [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "GET /v1/domains/{domainId}/approvals/{approval_id}/artifacts":                 [403,  403,  200,  200,  200,  403,  403,  403,  200,  200,  200,  403],
    "POST /v1/domains/{domainId}/approvals/{approval_id}/packages":                 [403,  403,  403,  201,  201,  403,  403,  403,  403,  403,  403,  403],
    "DELETE /v1/domains/{domainId}/approvals/{approval_id}":                        [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "DELETE /v1/domains/{domainId}/sources/{source_id}":                            [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "GET /v1/domains/{domainId}/destinations/{destination_id}":                     [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "PATCH /v1/domains/{domainId}/destinations/{destination_id}":                   [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "DELETE /v1/domains/{domainId}/destinations/{destination_id}":                  [403,  403,  403,  204,  204,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/destinations/{destination_id}/rotate":             [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "POST /v1/domains/{domainId}/destinations/{destination_id}/test":               [403,  403,  403,  200,  200,  403,  403,  403,  403,  403,  403,  403],
    "GET /v1/platform/destinations/{destination_id}":   [403,  403,  403,  403,  403,  403,  200,  403,  403,  403,  403,  403],
    "PATCH /v1/platform/destinations/{destination_id}":                             [403,  403,  403,  403,  403,  403,  200,  403,  403,  403,  403,  403],
    "DELETE /v1/platform/destinations/{destination_id}":                            [403,  403,  403,  403,  403,  403,  204,  403,  403,  403,  403,  403],
    "POST /v1/platform/destinations/{destination_id}/rotate":                       [403,  403,  403,  403,  403,  403,  200,  403,  403,  403,  403,  403],
    "POST /v1/platform/destinations/{destination_id}/test":                         [403,  403,  403,  403,  403,  403,  200,  403,  403,  403,  403,  403],
}
# fmt: on


@lru_cache(maxsize=1)
def reporting_node(system, domain_id):
    """Shared by the requests that cannot change a node."""
    return system.node(domain_id)


def ask_each(system, callers, operation, domain_id):
    """Each sends a request that is valid in all but, perhaps, permission. One that may change its target uses it up."""
    method, route = operation.split()
    answers, waiting = [], list(callers)
    while waiting:
        with (destination_request if "/destinations" in route else request)(system, method, route, domain_id) as send:
            while waiting:
                response = send(waiting.pop(0))
                answers.append(as_in_the_table(response, operation, domain_id))
                if method != "GET" and response.status_code not in (401, 403, 404):
                    break
    return answers


def as_in_the_table(response, operation, domain_id):
    if response.status_code == 200 and SEEN in TABLE[operation]:
        return SEEN if re.search(rf'{domain_id}|"(count|changed|nodes)":[1-9]', response.text) else NONE
    return response.status_code


@contextmanager
def request(system, method, route, domain_id):
    node = system.node(domain_id) if "/nodes/" in route else reporting_node(system, domain_id)
    target, body, options = node.id, None, {}
    if route.startswith("/v1/integrity-violations"):
        target, body = node.violation_id(), {"reason": "because"}
        if route.endswith("bulk"):
            body |= {"action": "acknowledge", "ids": [target]}
        if route.endswith(("resolve", "reopen")):
            expect(system.admin.decide("acknowledge", target), 200)
    elif route.startswith("/ledger"):
        target, body = node.violation_id(), {"action": "ack", "comment": "because"}
    elif route.startswith("/v1/nodes"):
        body = {} if route.endswith("heartbeat") else {"violations": [violation()]}
    elif route.endswith("/changed-files"):
        options = {"upgrade_id": Host(node, deb("tool", "1")).send()}
    elif route == "/v1/domains/{domainId}/nodes":
        options = {"package": "tool"}
    elif route == "/v1/enrol":
        body = {"name": "web-1"}
    elif route.startswith("/v1/fleet/enrolment-tokens"):
        body = {"domain_id": domain_id, "expires_in_seconds": 60, "max_uses": 1}
        target = expect(system.admin.post("/v1/fleet/enrolment-tokens", body), 201)["id"]
    elif route == "/v1/fleet/people":
        options = {"email": "alice@example.com"}
    elif (method, route) == ("POST", "/v1/fleet/nodes"):
        body = {"domain_id": domain_id, "nodes": [{"name": "web-1"}]}
    elif route.startswith("/v1/fleet/domains"):
        target, body = domain_id, {"slug": "here"}
    elif route.startswith("/v1/fleet/grants"):
        body = {"object": f"domain:{domain_id}", "relation": "member", "subject": f"user:{new_id()}"}
    elif "/approvals" in route:
        body = {"reason": "because", "any_path": True, "artifacts": [{"checksum": checksum(new_id())}, ARTIFACT]}
        target = expect(system.admin.post(f"/v1/domains/{domain_id}/approvals", body), 201)["id"]
        body = {"manifest": PACKED} if route.endswith("/packages") else body
    elif "/policy" in route:
        assert system.queue_url
        body = {"text": 'paths = ["/etc"]'} if method == "PUT" else {"path": "/etc/motd"}
    elif "/sources" in route:
        body = sources.unreachable()
        target = expect(system.admin.post(f"/v1/domains/{domain_id}/sources", body), 201)["id"]
    elif route.endswith("/erase-details"):
        body = {"account": "alice"}
    elif "/audit/" in route:
        body = {"erase-identity": {"identity_id": new_id()}, "restore": {"reason": "drill"}}.get(route.split("/")[-1])
    elif method == "PUT":
        body = {"domain_id": domain_id, "project_id": new_id(), "resource_id": new_id()}
    path = route.format(id=target, finding_id=target, approval_id=target, source_id=target, domainId=domain_id, seq=1)

    def send(caller):
        headers = ledger_headers(domain_id) | caller.ledger_credentials() if route.startswith("/ledger") else None
        return caller.request(method, path, None if method == "GET" else body, headers=headers, **options)

    yield send


@contextmanager
def destination_request(system, method, route, domain_id):
    route = route.replace("{domainId}", domain_id)
    listing = route.partition("/{")[0]
    with receiver.running() as mock:
        new = {"type": "webhook", "url": mock.url}
        made = [expect(system.admin.post(listing, new), 201)["id"]] if route != listing else []
        path = route.format(destination_id=made[0]) if made else route
        body = {("POST", True): new, ("PATCH", False): {"enabled": False}}.get((method, route == listing))

        def send(caller):
            response = caller.request(method, path, body)
            if response.status_code == 201:
                made.append(response.json()["id"])
            return response

        yield send
    for destination_id in made:
        system.admin.delete(f"{listing}/{destination_id}")  # a Domain can have only a few


def ask(system, caller, operation, domain_id):
    return ask_each(system, [caller], operation, domain_id)[0]


def cast(system):
    places = {"here": f"domain:{system.domain('here')}", "elsewhere": f"domain:{system.domain()}", PLATFORM: PLATFORM}
    people = [system.person(*((places[place], role) for place, role in grants)) for grants in ROLES.values()]
    return places["here"].removeprefix("domain:"), people


def test_the_table_has_every_route():
    paths = openapi.DOCUMENT["paths"]

    assert set(TABLE) == {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}


@pytest.mark.usefixtures("either_authorizer")
def test_every_route_answers_every_role_as_the_table_says(system):
    domain_id, people = cast(system)

    answers = {operation: ask_each(system, people, operation, domain_id) for operation in TABLE}

    assert answers == TABLE


@pytest.mark.usefixtures("either_authorizer")
def test_a_denial_says_which_role_would_do(system, node):
    here, stranger = f"domain:{node.domain_id}", system.person()
    viewer, violation_id = (
        system.person((here, "viewer"), (f"domain:{system.domain()}", "responder")),
        node.violation_id(),
    )
    bulk = {"action": "acknowledge", "reason": "x"}
    (group,) = viewer.all(f"{VIOLATIONS}/groups")

    for response, roles in [
        (stranger.get(VIOLATIONS), "role responder or viewer on"),
        (viewer.decide("acknowledge", violation_id), "role responder on"),
        (viewer.post(f"{VIOLATIONS}/bulk", bulk | {"ids": [violation_id]}), "role responder on"),
        (viewer.post(f"{VIOLATIONS}/bulk", bulk | {"selection": group["selection"]}), "role responder on"),
        (viewer.get(f"/v1/domains/{node.domain_id}/audit/entries"), "role auditor, admin or owner on the Domain"),
        (stranger.get("/v1/fleet/nodes", domain_id=node.domain_id), f"role responder or viewer on {here}"),
        (viewer.get("/v1/fleet/enrolment-tokens", domain_id=node.domain_id), f"role owner or admin on {here}"),
        (viewer.post(f"/v1/fleet/nodes/{node.id}/retire"), "role owner or admin on the Node's Domain"),
        (viewer.get("/v1/outbox/events"), "role admin on the platform"),
    ]:
        assert roles in expect(response, 403, "permission_denied")["detail"]
    assert system.count("integrity_violation_transition") == 0


def test_a_platform_auditor_who_is_only_a_viewer_gains_no_decision(system, node):
    person, violation_id = (
        system.person((PLATFORM, "auditor"), (f"domain:{node.domain_id}", "viewer")),
        node.violation_id(),
    )
    expect(system.admin.decide("acknowledge", violation_id), 200)

    expect(person.get(f"{VIOLATIONS}/{violation_id}"), 200)
    expect(person.decide("resolve", violation_id), 403)
    (listed,) = person.all("/v1/fleet/domains")
    assert listed["permissions"] == ["view_violations"]
    assert system.last_entry(PLATFORM_CHAIN, "relation", "counters") == ("domain.list", {"count": 1})


def test_no_route_but_the_two_public_ones_answers_without_a_credential(system):
    domain_id = system.domain()

    answers = {operation: ask(system, system.anonymous, operation, domain_id) for operation in TABLE}

    assert {operation: status for operation, status in answers.items() if status != 401} == {
        "GET /v1/health": 200,
        "GET /v1/auth/config": 200,
    }


@pytest.mark.long
def test_with_spicedb_down_nobody_gets_in(system, spicedb):
    domain_id = system.domain("here")

    class Cut:
        """The admin, who could do everything, with SpiceDB gone for the length of each request."""

        ledger_credentials = system.admin.ledger_credentials

        def request(self, *arguments, **options):
            spicedb.stop()
            try:
                return system.admin.request(*arguments, **options)
            finally:
                spicedb.start()

    answers = {operation: ask(system, Cut(), operation, domain_id) for operation in TABLE}

    assert {operation: status for operation, status in answers.items() if status not in (500, 503)} == {
        "GET /v1/auth/config": 200,
        "GET /v1/whoami": 200,
        "GET /v1/signing-key": 200,
        "POST /v1/nodes/{id}/integrity-violations": 401,
        "POST /v1/nodes/{id}/inventories": 401,
        "POST /v1/nodes/{id}/file-lists": 401,
        "POST /v1/nodes/{id}/scans": 401,
        "GET /v1/nodes/{id}/comparison": 401,
        "GET /v1/nodes/{id}/policy": 401,
        "POST /v1/nodes/{id}/heartbeat": 401,
        "POST /v1/nodes/{id}/retirement": 401,
        "POST /v1/enrol": 401,
    }

"""Nothing that a Domain's team is told depends on another Domain, and no Domain can hold up another."""

import itertools
import json
import random
import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from hashlib import sha256

import pytest

from tamperline.db.connection import connect
from tests.support import openapi, sources, spicedb
from tests.support import system as systems
from tests.support.marks import in_the_long_run
from tests.support.packages import Host, deb, file
from tests.support.policies import set_policy
from tests.support.scans import Scanner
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

A, B = "aaaaaaaa-0000-4000-8000-000000000000", "bbbbbbbb-0000-4000-8000-000000000000"
PROJECT = "cccccccc-0000-4000-8000-000000000000"  # both use it
OPERATIONS = [(method.upper(), path) for path, methods in openapi.DOCUMENT["paths"].items() for method in methods]
TOKENS = "/v1/fleet/enrolment-tokens"
PATHS, DIGESTS = ["/usr/bin/sshd", "/usr/bin/sudo", "/etc/hook"], ["good", "bad", "worse"]


def group_id(domain_id, path, digest):
    return sha256(f"{domain_id} binary_checksum {sha256(digest.encode()).hexdigest()} {path}".encode()).hexdigest()


def report(node, dice, most):
    entries = [
        violation(artifact_id=dice.choice(PATHS), observed_checksum=checksum(dice.choice(DIGESTS)))
        for _ in range(dice.randint(1, most))
    ]
    expect(node.report(*entries), 202)


class World:
    """A is the same for one seed. B has nothing, or the same artifacts on more nodes, and goes on changing."""

    def __init__(self, system, seed, *, busy):
        self.system, self.dice, self._dice_of_b = system, random.Random(seed), random.Random(-seed)
        for domain_id, slug in ((A, "a"), (B, "b")):
            expect(system.admin.put(f"/v1/fleet/domains/{domain_id}", {"slug": slug}), 201)
        self.responder = system.person((f"domain:{A}", "responder"))
        self._nodes_of_b = [system.node(B, PROJECT, f"web-{n}") for n in range(7 * busy)]
        self.nodes = [system.node(A, PROJECT, f"web-{n}") for n in range(3)]
        for node in self.nodes * 2:
            self.change_b()
            report(node, self.dice, 4)
        for node in self._nodes_of_b:
            report(node, self._dice_of_b, 128)
        self.own = self._ids(A)
        # In the empty world these are guesses that are wrong.
        self.foreign = self._ids(B)[:2] or [new_id(), new_id()]
        self.foreign_node = self._nodes_of_b[0].id if busy else new_id()
        terms = {"domain_id": B, "expires_in_seconds": 600, "max_uses": 1}
        self.foreign_token = expect(system.admin.post(TOKENS, terms), 201)["id"] if busy else new_id()
        terms = {"reason": "x", "any_path": True, "artifacts": [{"checksum": checksum(each)} for each in DIGESTS]}
        self.foreign_approval, self.foreign_destination, self.foreign_source = new_id(), new_id(), new_id()
        if busy:
            self.foreign_approval = expect(system.admin.post(f"/v1/domains/{B}/approvals", terms), 201)["id"]
            never_called = {"type": "slack", "url": "http://127.0.0.1:1/"}
            created = expect(system.admin.post(f"/v1/domains/{B}/destinations", never_called), 201)["id"]
            expect(system.admin.request("PATCH", f"/v1/domains/{B}/destinations/{created}", {"enabled": False}), 200)
            self.foreign_destination = created
            self.foreign_source = expect(system.admin.post(f"/v1/domains/{B}/sources", sources.unreachable()), 201)[
                "id"
            ]
            set_policy(system, B, 'paths = ["/etc"]', by=system.admin)
            system.notify()
        hosts = (self.nodes[0], *self._nodes_of_b[:2])
        upgrades = [Host(node, deb("tool", "1")).change(deb("tool", "2"), deb("new", "1")) for node in hosts]
        for node in hosts:
            Scanner(node).scan()
        self.upgrades = [*upgrades, new_id()][:2]

    def _ids(self, domain_id):
        query = "SELECT id::text FROM node_integrity_violation WHERE domain_id = %s ORDER BY reported_at, id"
        return [row["id"] for row in self.system.rows(query, domain_id)]

    def change_b(self):
        if self._nodes_of_b:
            node, choice = self._dice_of_b.choice(self._nodes_of_b), self._dice_of_b.random()
            report(node, self._dice_of_b, 8)
            expect(node.heartbeat(), 200)
            if choice < 0.3:
                expect(self.system.admin.decide("acknowledge", node.violation_id()), 200)
            elif choice < 0.5:
                self.system.grant(f"domain:{B}", "responder", f"user:{new_id()}")

    def requests(self, method, route):
        """Some that aim at A and some that aim at B, each as the path's values, the body and the options."""
        ids = [*self.dice.sample(self.own, 2), *self.foreign]
        if route in (VIOLATIONS, f"{VIOLATIONS}/groups", f"{VIOLATIONS}/timeline"):
            filters = [{}, {"status": "open"}, {"kind": "binary"}, {"project_id": PROJECT}, {"domain_id": B}]
            filters += [{"node_id": self.foreign_node}, {"node_id": self.nodes[0].id}]
            filters += [{"group": group_id(each, PATHS[0], DIGESTS[0])} for each in (A, B)]
            filters += [{"artifact_id": PATHS[0]}, {"artifact_prefix": "/etc/"}, {"digest": checksum(DIGESTS[1])}]
            filters += [{"change": "modified"}, *({"id_suffix": each[-8:]} for each in ids[1:3])]
            filters += [{"approval_id": self.foreign_approval}]
            filters += [] if route.endswith("timeline") else [{"status": "open", "repeats": "fold"}]
            filters += [{"order": "unusual"}] if route.endswith("groups") else []
            return [({}, None, each | ({} if route.endswith("timeline") else {"limit": 4})) for each in filters]
        if route.endswith("/bulk"):
            body = {"action": "acknowledge", "reason": "x"}
            selection = self.responder.all(f"{VIOLATIONS}/groups", status="open")
            selection = min(selection, key=lambda group: group["id"])["selection"]
            return [({}, body | each, {}) for each in ({"ids": ids}, {"ids": self.foreign}, {"selection": selection})]
        if route.startswith(VIOLATIONS):
            return [({"id": each}, {"reason": "x"}, {}) for each in ids]
        if route.startswith("/ledger"):
            credentials = self.responder.ledger_credentials()
            return [
                (
                    {"finding_id": each},
                    {"action": action, "comment": "x"},
                    {"headers": ledger_headers(slug) | credentials},
                )
                for each, slug, action in itertools.product(ids[1:3], "ab", ("ack", "export"))
            ]
        if "/approvals" in route or "/destinations" in route or "/sources" in route:
            ids = {"approval_id": self.foreign_approval, "destination_id": self.foreign_destination}
            ids["source_id"] = self.foreign_source
            return [(ids | {"domainId": each}, {}, {}) for each in (A, B)]
        nodes = (self.nodes[0].id, self.foreign_node)
        if route.startswith("/v1/domains/{domainId}/policy"):
            queries = [{}, *({"node_id": each} for each in nodes if method == "GET" and route.endswith("policy"))]
            return [({"domainId": one}, {}, each) for one in (A, B) for each in queries]
        of_packages = {
            "nodes": [{"package": "tool", "below": "3"}, {"path": "/bin/tool"}, {"digest": file("", "tool 2").value}],
            "upgrades": [{}, *({"node_id": each} for each in nodes)],
            "changed-files": [{"violation_id": self.foreign[0]}, *({"upgrade_id": each} for each in self.upgrades)],
            "rollout": [{}],
        }
        if filters := of_packages.get(route.removeprefix("/v1/domains/{domainId}/")):
            return [({"domainId": A}, None, each) for each in filters] + [({"domainId": B}, None, filters[0])]
        if route.endswith(("}/nodes/{id}/packages", "}/nodes/{id}/scans")):
            return [({"domainId": one, "id": node}, None, {"limit": 1}) for one in (A, B) for node in nodes]
        if route == "/v1/canaries/{id}":
            return [({"id": each}, None, {}) for each in ids]
        if route == "/v1/fleet/coverage":
            return [({}, None, each) for each in ({}, {"domain_id": B})]
        if route == "/v1/notification-status":
            return [({}, None, each) for each in ({"limit": 1}, {"domain_id": B})]
        if route.endswith("/erase-details"):
            bodies = [{"account": "alice"}, {"violation_id": self.foreign[0]}]
            return [({"domainId": each}, body, {}) for each in (A, B) for body in bodies]
        if "/audit/" in route:
            body = {"erase-identity": {"identity_id": new_id()}, "restore": {"reason": "x"}}.get(route.split("/")[-1])
            return [({"domainId": each, "seq": 20}, body, {}) for each in (A, B)]
        if route == "/v1/fleet/domains/{id}":
            return [({"id": each}, {"slug": "b"}, {}) for each in (A, B)]
        if "/nodes/{id}" in route:
            body = {"domain_id": A, "project_id": PROJECT, "resource_id": PROJECT} if method == "PUT" else None
            return [({"id": each}, body, {}) for each in (self.nodes[0].id, self.foreign_node)]
        if route.startswith("/v1/fleet/grants") and method == "POST":
            return [({}, {"object": f"domain:{B}", "relation": "viewer", "subject": self.responder.subject}, {})]
        if (method, route) == ("GET", "/v1/fleet/nodes"):
            filters = [{}, {"name": "web-1"}, {"name": "web-6"}, {"search": "web"}]
            filters += [{"state": "healthy"}, {"id_suffix": self.foreign_node[-8:]}, {"domain_id": B}]
            return [({}, None, each | {"limit": 2, "order": "name"}) for each in filters]
        if method == "POST" and route in ("/v1/fleet/nodes", TOKENS):
            body = {"expires_in_seconds": 60, "max_uses": 1} if route == TOKENS else {"nodes": [{"name": "web-6"}]}
            return [({}, body | {"domain_id": each}, {}) for each in (A, B)]
        if route == f"{TOKENS}/{{id}}":
            return [({"id": self.foreign_token}, None, {})]
        if route.startswith("/v1/fleet/people"):
            return [({"id": self.system.admin.id}, None, {} if "{id}" in route else {"email": "alice@example.com"})]
        if route == "/v1/enrol":
            return [({}, {"name": "web-6"}, {})]
        if route in ("/v1/fleet/domains", TOKENS, "/v1/fleet/grants", "/v1/outbox/events"):
            return [({}, None, {"limit": 1})]
        plain = ("/v1/health", "/v1/whoami", "/v1/auth/config", "/v1/signing-key", "/v1/outbox/replay")
        assert route in plain, f"add {route} here"
        return [({}, None, {})]

    def answers(self):
        """Every page of every route's answers, in an order that the seed decides."""
        seen, names = [], {}
        for method, route in self.dice.sample(OPERATIONS, len(OPERATIONS)):
            self.change_b()
            for values, body, options in self.requests(method, route):
                pages = []
                while not pages or "cursor" in options:
                    response = self.responder.request(
                        method, route.format(**values), None if method == "GET" else body, **options
                    )
                    page = response.json() if response.content else {}
                    pages.append([response.status_code, sorted(response.headers), response.headers.get("etag"), page])
                    options = {name: value for name, value in options.items() if name != "cursor"}
                    options |= {"cursor": page["next_cursor"]} if "next_cursor" in page else {}
                seen.append((method, route, comparable(pages, names)))
        return seen


def comparable(value, names):
    """Ids are numbered as they first appear. Times, and what is hashed or encrypted with them, count only by length."""
    text = json.dumps(value)
    text = re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+Z", "TIME", text)
    opaque = "next_cursor|selection|canonical_bytes|prev_hash|entry_hash|pseudonym|acknowledged_by_subject"
    opaque += "|digests|statement"
    text = re.sub(r'"signature": "[^"]*"', "SIGNATURE", text)  # its length is a matter of chance
    in_a_proof = r'\\"(subject|actor|side_data|evidence|alert|~seal)\\":\\"([0-9a-f]+)'
    text = re.sub(in_a_proof, lambda found: f"{found[1]}: {len(found[2])} long", text)
    text = re.sub(rf'"({opaque})": "([^"]*)"', lambda found: f"{found[1]}: {len(found[2])} long", text)
    return re.sub(
        r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", lambda found: str(names.setdefault(found[0], len(names))), text
    )


@contextmanager
def world(rig, seed, authorizer, *, busy):
    with ExitStack() as parts:
        system = parts.enter_context(systems.running(rig))
        if authorizer == "spicedb":
            spicedb.require_engine()
            parts.enter_context(spicedb.running(rig)).attach(system)
        yield World(system, seed, busy=busy)


@pytest.mark.parametrize(("seed", "authorizer"), [(1, "built-in"), *in_the_long_run((2, "spicedb"))])
def test_a_responder_gets_the_same_answers_whether_another_domain_is_empty_or_busy(rig, seed, authorizer):
    with world(rig, seed, authorizer, busy=False) as empty:
        alone = empty.answers()
    with world(rig, seed, authorizer, busy=True) as busy:
        beside = busy.answers()
        (group, *_) = busy.system.admin.all(f"{VIOLATIONS}/groups", group=group_id(B, PATHS[0], DIGESTS[0]))

    assert group["node_count"] == 7, "the guess at B's group is a right one"
    assert {(method, route) for method, route, _ in alone} == set(OPERATIONS)
    assert sum("next_cursor" in text for _, _, text in alone) > 5
    for one, other in zip(alone, beside, strict=True):
        assert one == other


@pytest.mark.parametrize("listing", ["domains", "nodes", "grants"])
def test_a_token_without_a_grant_learns_nothing_from_paging(system, listing):
    for _ in range(2):
        system.node()

    page = expect(system.person().get(f"/v1/fleet/{listing}", limit=1), 200)

    assert (page["items"], "next_cursor" in page) == ([], False)


@pytest.mark.parametrize("listing", ["domains", "nodes", "grants"])
def test_a_domains_admin_pages_through_their_own_rows_only(system, node, listing):
    admin = system.person((f"domain:{node.domain_id}", "admin"))
    alone = admin.all(f"/v1/fleet/{listing}")
    for _ in range(4):
        system.node()

    page = expect(admin.get(f"/v1/fleet/{listing}", limit=len(alone)), 200)

    assert (page["items"], "next_cursor" in page) == (alone, False)


def test_no_id_can_be_worked_out_from_another_or_from_the_alert(system, node):
    expect(node.report(*(violation(artifact_id=f"{n:03}") for n in range(128))), 202)
    system.relay()

    rows = system.rows("SELECT id, artifact_id FROM node_integrity_violation ORDER BY id")
    ids = [row["id"] for row in rows] + [uuid.UUID(system.events()[0]["detail"]["event_id"])]
    assert [row["artifact_id"] for row in rows] == [f"{n:03}" for n in range(128)]
    assert {each.version for each in ids} == {7}
    tails = sorted(each.int % 2**62 for each in ids)
    assert min(later - earlier for earlier, later in itertools.pairwise(tails)) > 2**20


@pytest.mark.usefixtures("either_authorizer")
def test_grants_that_wait_for_a_locked_chain_hold_up_no_other_domain(system):
    # So that on a slow machine, too, the grants are still waiting at the end.
    role = json.loads(system.rig.secrets["AdminLogin"])["username"]
    system.db.execute(f"ALTER ROLE {role} IN DATABASE {system.name} SET lock_timeout = 0")
    locked, free = system.domain(), system.domain()
    leaver = system.person((f"domain:{free}", "responder"))
    waiting = {"object": f"domain:{locked}", "relation": "viewer", "subject": leaver.subject}
    with connect(system.database_url) as holder, ThreadPoolExecutor(2) as threads, holder.transaction():
        system.db.execute(
            "INSERT INTO access_grant_pending VALUES (%s, 'owner', %s)", (f"domain:{locked}", leaver.subject)
        )
        holder.execute("SELECT FROM plexsphere.audit_chain WHERE chain_id = %s FOR UPDATE", (locked,))
        grants = [threads.submit(system.admin.post, "/v1/fleet/grants", waiting) for _ in range(2)]
        system.await_waiters(2)

        system.revoke(f"domain:{free}", "responder", leaver.subject)
        system.grant(PLATFORM, "auditor", leaver.subject)
        system.invoke("AdminFunction", {"sweep": True})

        assert not any(each.done() for each in grants)


def test_a_bulk_call_on_what_the_caller_may_not_see_is_recorded_as_single_calls_are(system, node):
    responder, hidden = system.person((f"domain:{system.domain()}", "responder")), node.violation_id()
    expect(responder.decide("acknowledge", hidden), 404)
    members = ("subject", "relation", "object_id", "outcome", "reason", "detail")
    single, length = system.last_entry(node.domain_id, *members), system.last_entry(node.domain_id)["seq"]

    body = {"action": "acknowledge", "reason": "x", "ids": [hidden, new_id(), new_id()]}
    assert expect(responder.post(f"{VIOLATIONS}/bulk", body), 200)["skipped"] == {"not_found": 3}

    assert system.last_entry(node.domain_id, "seq", *members) == (length + 1, *single)
    assert system.last_entry(PLATFORM_CHAIN, "relation", "counters") == ("integrity_violation.bulk", {"count": 2})

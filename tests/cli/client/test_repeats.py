"""Every call that the client retries is safe to repeat, in whatever order its attempts arrive."""

import inspect
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pytest

from tamperline_client import ApiError, AuditChain, Client, Destinations, Spooled, transport
from tests.support import canary, receiver
from tests.support.approved_deb import ARTIFACT, PACKED
from tests.support.packages import Host, deb
from tests.support.sources import revoked_key
from tests.support.system import checksum, damage_destinations, expect, new_id, violation
from tests.support.wire import DROP

SEND_NOTHING = {"close", "audit", "platform_audit", "destinations", "platform_destinations"}


class Scene:
    """A Domain with one node and one open violation. `api` is the caller's, and passes through the proxy."""

    def __init__(self, system, front, node, caller, hook):
        self.system, self.front, self.node, self.domain = system, front, node, node.domain_id
        self.caller, self.finding = caller, node.violation_id()
        self.role = (f"domain:{self.domain}", "viewer", f"user:{new_id()}")
        self.new_id, self.ids = new_id(), {"domain_id": self.domain, "project_id": new_id(), "resource_id": new_id()}
        ledger_token = caller.ledger_credentials()["Authorization"].split()[1]
        self.api = Client(front.url, caller.token, node_key=node.caller.token, ledger_token=ledger_token)
        self.api.me(), front.seen.clear()  # so that no call needs to ask for the version first
        self.chain = self.api.audit(self.domain)
        self.hook, self.destinations = hook, self.api.destinations(self.domain)

    def state(self):
        tables = self.system.rows(  # `disk_wait` is written only so that a commit has something to flush
            "SELECT tablename FROM pg_tables WHERE schemaname = 'plexsphere' AND tablename <> 'disk_wait'"
        )
        rows = {
            name: sorted(row["t"] for row in self.system.rows(f"SELECT t::text FROM {name} t"))
            for name in (each["tablename"] for each in tables)
        }
        kept = self.system.s3.list_objects_v2(Bucket=f"{self.system.bucket}-destinations").get("Contents", ())
        outside = {"bucket": self.system.objects(), "destinations": [each["ETag"] for each in kept]}
        return rows | outside | {"sent": len(self.hook.requests)}

    def park(self):
        self.system.db.execute("UPDATE outbox_events SET parked_at = now(), last_error = 'Refused'")

    def reopen(self):
        self.api.decide("reopen", self.finding, "not yet")

    def look(self):
        self.selection = next(self.api.groups(status="open"))["selection"]

    def spool_a_report(self, path):
        with pytest.raises(Spooled):
            Client(None, node_key=self.node.caller.token, spool=path).report([violation()])
        self.api = Client(self.front.url, node_key=self.node.caller.token, spool=path)

    def make_token(self):
        self.token = self.api.create_enrolment_token(self.domain, expires_in_seconds=3600, max_uses=5)
        self.host = Client(self.front.url, enrolment_token=self.token["token"])

    def approve(self):
        self.approval = self.api.approve(self.domain, [ARTIFACT], reason="x")["id"]

    def withdraw(self):
        return self.api.withdraw_approval(self.domain, self.approval)[1]

    def set_policy(self):
        return self.api.set_policy(self.domain, 'paths = ["/etc"]')

    def exclude(self):
        return self.api.exclude_from_policy(self.domain, "/etc/motd")

    def add_source(self):
        self.source = self.api.add_source(self.domain, "rpm", "http://127.0.0.1:1", keys=[revoked_key()])["id"]

    def remove_source(self):
        return self.api.remove_source(self.domain, self.source)[1]

    def add_destination(self):
        self.destination = self.destinations.add("webhook", url=self.hook.url)["id"]

    def assert_works(self, token):
        Client(self.front.url, node_key=token).report([violation()])


@dataclass
class Change:
    call: Callable
    later: Callable  # what a late attempt could undo
    before: Callable = lambda s: None
    then: Callable = lambda s, answer: None
    needs_platform: bool = False


def is_true(_, answer):
    assert answer is True


def changed_one(_, answer):
    assert (answer["changed"], answer["skipped"]) == (1, {})


CHANGES = {
    "report": Change(lambda s: s.api.report([violation()]), lambda s: s.api.decide("acknowledge", s.finding, "x")),
    "sync": Change(lambda s: s.api.sync(), lambda s: s.api.report([violation()]), lambda s: s.spool_a_report("spool")),
    "decide": Change(lambda s: s.api.decide("acknowledge", s.finding, "x"), Scene.reopen),
    "decide_many by ids": Change(
        lambda s: s.api.decide_many("acknowledge", "x", ids=[s.finding]), Scene.reopen, then=changed_one
    ),
    "decide_many by selection": Change(
        lambda s: s.api.decide_many("acknowledge", "x", selection=s.selection), Scene.reopen, Scene.look, changed_one
    ),
    "decide in one step": Change(lambda s: s.api.decide("resolve", s.finding, "x", acknowledge=True), Scene.reopen),
    "decide_many with repeats": Change(
        lambda s: s.api.decide_many("resolve", "x", ids=[s.finding], acknowledge=True, repeats=True),
        lambda s: (s.reopen(), s.node.report()),
        lambda s: s.node.report(),
    ),
    "approve": Change(Scene.approve, Scene.withdraw),
    "approve_package": Change(
        lambda s: s.api.approve_package(s.domain, s.approval, PACKED), Scene.withdraw, Scene.approve
    ),
    "withdraw_approval": Change(Scene.withdraw, Scene.approve, Scene.approve, is_true),
    "set_policy": Change(Scene.set_policy, Scene.exclude, then=lambda s, answer: is_true(s, answer["changed"])),
    "set_policy that is in force": Change(Scene.set_policy, Scene.exclude, Scene.set_policy),
    "exclude_from_policy": Change(Scene.exclude, Scene.set_policy),
    "add_source": Change(Scene.add_source, Scene.remove_source),
    "remove_source": Change(Scene.remove_source, Scene.add_source, Scene.add_source, is_true),
    "add": Change(Scene.add_destination, lambda s: s.destinations.delete(s.destination)),
    "change": Change(
        lambda s: s.destinations.change(s.destination, enabled=False),
        lambda s: s.destinations.change(s.destination, enabled=True),
        Scene.add_destination,
    ),
    "rotate": Change(
        lambda s: s.destinations.rotate(s.destination), lambda s: s.api.put_domain(s.domain, "x"), Scene.add_destination
    ),
    "delete": Change(lambda s: s.destinations.delete(s.destination), Scene.add_destination, Scene.add_destination),
    "reset": Change(
        lambda s: s.destinations.reset(), Scene.add_destination, lambda s: damage_destinations(s.system, s.domain)
    ),
    "test": Change(lambda s: s.destinations.test(s.destination), lambda s: None, Scene.add_destination),
    "ledger_action": Change(
        lambda s: s.api.ledger_action("ack", s.finding, tenant=s.domain, comment="x"), Scene.reopen
    ),
    "put_domain to create": Change(
        lambda s: s.api.put_domain(s.new_id, "first"), lambda s: s.api.put_domain(s.new_id, "last"), needs_platform=True
    ),
    "put_domain to rename": Change(
        lambda s: s.api.put_domain(s.domain, "first"), lambda s: s.api.put_domain(s.domain, "last")
    ),
    "put_node to enrol": Change(lambda s: s.api.put_node(s.new_id, **s.ids), lambda s: s.api.delete_node(s.new_id)),
    "put_node to rename": Change(
        lambda s: s.api.put_node(s.node.id, **s.ids, name="first"),
        lambda s: s.api.put_node(s.node.id, **s.ids, name="last"),
    ),
    "delete_node": Change(
        lambda s: s.api.delete_node(s.node.id), lambda s: s.api.put_node(s.node.id, **s.ids), needs_platform=True
    ),
    "delete_node without violations": Change(
        lambda s: s.api.delete_node(s.new_id),
        lambda s: s.api.put_node(s.new_id, **s.ids),
        lambda s: s.api.put_node(s.new_id, **s.ids),
    ),
    "issue_node_key then another": Change(
        lambda s: s.api.issue_node_key(s.node.id), lambda s: s.api.issue_node_key(s.node.id), then=Scene.assert_works
    ),
    "issue_node_key then revoke": Change(
        lambda s: s.api.issue_node_key(s.node.id, secret=bytes(range(32))),
        lambda s: s.api.revoke_node_key(s.node.id),
        then=Scene.assert_works,
    ),
    "revoke_node_key": Change(
        lambda s: s.api.revoke_node_key(s.node.id), lambda s: s.api.issue_node_key(s.node.id), then=is_true
    ),
    "revoke_node_key that finds none": Change(
        lambda s: s.api.revoke_node_key(s.node.id),
        lambda s: s.api.issue_node_key(s.node.id),
        lambda s: s.api.revoke_node_key(s.node.id),
    ),
    "retire_node": Change(
        lambda s: s.api.retire_node(s.node.id), lambda s: s.api.reinstate_node(s.node.id), then=is_true
    ),
    "retire_node that is retired": Change(
        lambda s: s.api.retire_node(s.node.id),
        lambda s: s.api.reinstate_node(s.node.id),
        lambda s: s.api.retire_node(s.node.id),
    ),
    "reinstate_node": Change(
        lambda s: s.api.reinstate_node(s.node.id),
        lambda s: s.api.retire_node(s.node.id),
        lambda s: s.api.retire_node(s.node.id),
        is_true,
    ),
    "import_nodes": Change(
        lambda s: s.api.import_nodes(s.domain, [{"name": "web-1"}], issue_keys=True),
        lambda s: s.system.admin.delete(f"/v1/fleet/nodes/{next(s.api.nodes(name='web-1'))['id']}").raise_for_status(),
        then=lambda s, nodes: s.assert_works(nodes[0]["token"]),
    ),
    "create_enrolment_token": Change(
        lambda s: s.api.create_enrolment_token(s.domain, expires_in_seconds=3600, max_uses=1),
        lambda s: s.api.revoke_enrolment_token(next(s.api.enrolment_tokens())["id"]),
    ),
    "revoke_enrolment_token": Change(
        lambda s: s.api.revoke_enrolment_token(s.token["id"]), Scene.make_token, Scene.make_token, is_true
    ),
    "enrol": Change(
        lambda s: s.host.enrol("web-1"),
        lambda s: s.api.put_node(next(s.api.nodes(name="web-1"))["id"], **s.ids, name="renamed"),
        Scene.make_token,
        lambda s, enrolled: s.assert_works(enrolled["token"]),
    ),
    "grant": Change(lambda s: s.api.grant(*s.role), lambda s: s.api.revoke(*s.role), then=is_true),
    "grant that is held": Change(
        lambda s: s.api.grant(*s.role), lambda s: s.api.revoke(*s.role), lambda s: s.api.grant(*s.role)
    ),
    "revoke": Change(
        lambda s: s.api.revoke(*s.role), lambda s: s.api.grant(*s.role), lambda s: s.api.grant(*s.role), is_true
    ),
    "revoke that finds none": Change(lambda s: s.api.revoke(*s.role), lambda s: s.api.grant(*s.role)),
    "replay_events": Change(lambda s: s.api.replay_events(), Scene.park, Scene.park, needs_platform=True),
    "erase": Change(
        lambda s: s.chain.erase(s.caller.id),
        lambda s: s.api.put_domain(s.domain, "seen-again"),
        lambda s: s.api.put_domain(s.domain, "seen"),
    ),
    "erase_details": Change(
        lambda s: s.chain.erase_details(account="alice"), lambda s: s.node.violation_id(who={"login": "alice"})
    ),
    "checkpoint": Change(lambda s: s.chain.checkpoint(), lambda s: None),  # signing a newer head would undo nothing
    "accept_restore": Change(
        lambda s: s.chain.accept_restore("drill"), lambda s: s.chain.accept_restore("again"), needs_platform=True
    ),
}
READS = {
    "violations": lambda s: s.api.violations(),
    "violation": lambda s: s.api.violation(s.finding),
    "history": lambda s: s.api.history(s.finding),
    "groups": lambda s: s.api.groups(),
    "timeline": lambda s: s.api.timeline(),
    "export_violations": lambda s: s.api.export_violations(io.StringIO()),
    "preview_approval": lambda s: s.api.preview_approval(
        s.domain, [{"checksum": checksum("x")}], reason="x", any_path=True
    ),
    "approvals": lambda s: s.api.approvals(s.domain),
    "approval": lambda s: s.api.approval(s.domain, s.approval),
    "approved_artifacts": lambda s: s.api.approved_artifacts(s.domain, s.approval),
    "node_packages": lambda s: s.api.node_packages(s.domain, s.node.id),
    "upgrades": lambda s: s.api.upgrades(s.domain),
    "changed_files": lambda s: s.api.changed_files(s.domain, upgrade_id=Host(s.node, deb("tool", "1")).send()),
    "rollout": lambda s: s.api.rollout(s.domain),
    "find_nodes": lambda s: s.api.find_nodes(s.domain, package="tool"),
    "policy": lambda s: s.api.policy(s.domain),
    "policy_history": lambda s: s.api.policy_history(s.domain),
    "sources": lambda s: s.api.sources(s.domain),
    "source": lambda s: s.api.source(s.domain, s.source),
    "list": lambda s: s.destinations.list(),
    "get": lambda s: s.destinations.get(s.destination),
    "notification_status": lambda s: s.api.notification_status(),
    "domains": lambda s: s.api.domains(),
    "coverage": lambda s: s.api.coverage(),
    "node_scans": lambda s: s.api.node_scans(s.domain, s.node.id),
    "nodes": lambda s: s.api.nodes(),
    "node": lambda s: s.api.node(s.node.id),
    "grants": lambda s: s.api.grants(),
    "outbox_events": lambda s: s.api.outbox_events(),
    "me": lambda s: s.api.me(),
    "people": lambda s: s.api.people(email="alice@example.com"),
    "person": lambda s: s.api.person(s.caller.id),
    "enrolment_tokens": lambda s: s.api.enrolment_tokens(),
    "check_health": lambda s: s.api.check_health(),
    "auth_config": lambda s: s.api.auth_config(),
    "entries": lambda s: s.chain.entries(),
    "entry": lambda s: s.chain.entry(1),
    "proofs": lambda s: s.chain.proofs(),
    "verify": lambda s: s.chain.verify(),
    "checkpoints": lambda s: s.chain.checkpoints(),
    "latest_checkpoint": lambda s: s.chain.latest_checkpoint(),
    "canary": lambda s: s.api.canary(s.canary),
    "restores": lambda s: s.chain.restores(),
    "signing_key": lambda s: s.api.signing_key(),
    "violation_proof": lambda s: s.api.violation_proof(s.finding),
}
# A few from each function. `make test-long` has them all.
QUICK = {
    "report",
    "decide",
    "decide_many by selection",
    "approve",
    "add",
    "issue_node_key then another",
    "enrol",
    "grant",
}
CASES = [
    pytest.param(name, who, marks=() if name in QUICK and who == "platform admin" else pytest.mark.long)
    for name, change in CHANGES.items()
    for who in ("platform admin", "Domain admin")
    if who == "platform admin" or not change.needs_platform
]


@pytest.fixture
def scene(system, front, node, pauses, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert system.queue_url
    assert system.notify_queue_url

    def make(who="platform admin"):
        roles = [(f"domain:{node.domain_id}", role) for role in ("admin", "responder")]
        caller = system.admin if who == "platform admin" else system.person(*roles)
        return Scene(system, front, node, caller, hook)

    with receiver.running() as hook:
        yield make


def without_records(state):
    return {name: rows for name, rows in state.items() if not name.startswith("audit_")}


def hold_back_the_first_attempt(front, call):
    """The first attempt stays on the way, and the client tries again. Returns the answer and that attempt."""
    front.seen.clear()
    front.before = lambda _: (504, {}, b"") if len(front.seen) == 1 else None
    answer = call()
    answer = list(answer) if isinstance(answer, Iterator) else answer
    assert front.seen[0] == front.seen[1]
    return answer, front.seen[0]


def test_every_method_is_covered():
    methods = {
        name for cls in (Client, AuditChain, Destinations) for name, _ in inspect.getmembers(cls, inspect.isfunction)
    }

    assert {name for name in methods if name[0] != "_"} == {
        name.split()[0] for name in (*CHANGES, *READS, *SEND_NOTHING, "heartbeat", "leave")
    }


@pytest.mark.parametrize(("name", "who"), CASES)
def test_a_call_whose_answer_is_lost_acts_once(front, scene, name, who):
    s, change, after_the_first = scene(who), CHANGES[name], []
    change.before(s)
    front.seen.clear()
    front.after = lambda _: (after_the_first.append(s.state()) or DROP) if len(front.seen) == 1 else None

    answer = change.call(s)

    assert front.seen[0] == front.seen[1]
    assert [s.state()] == after_the_first
    change.then(s, answer)


@pytest.mark.parametrize(("name", "who"), CASES)
def test_an_attempt_that_arrives_late_changes_nothing(front, scene, name, who):
    s, change = scene(who), CHANGES[name]
    change.before(s)
    answer, late = hold_back_the_first_attempt(front, lambda: change.call(s))

    after_the_second = s.state()
    assert front.deliver(late).is_success
    assert s.state() == after_the_second
    change.then(s, answer)

    change.later(s)
    after_the_later_call = s.state()
    response = front.deliver(late)
    # A dead key is not handed out again, nor a deleted destination's secret; and that refusal is recorded.
    refusal = {"issue_node_key": (409, "node_key_revoked"), "add": (404, "destination_not_found")}.get(name.split()[0])
    if refusal:
        expect(response, *refusal)
        now, then = s.state(), after_the_later_call
        assert len(set(now.pop("idempotency_record")) ^ set(then.pop("idempotency_record"))) == 1
        assert without_records(now) == without_records(then)
    else:
        assert response.is_success
        assert s.state() == after_the_later_call


@pytest.mark.long
def test_a_read_that_arrives_late_leaves_only_its_record(front, scene):
    s = scene()
    s.approve(), s.add_destination(), s.add_source()
    s.canary = canary.node(s.system).violation_id(**canary.fields())

    for name, read in READS.items():
        _, late = hold_back_the_first_attempt(front, lambda read=read: read(s))
        before = without_records(s.state())
        assert front.deliver(late).is_success, name
        assert without_records(s.state()) == before, name


def test_leaving_twice_retires_once_and_is_no_reappearance(system, front, scene):
    s = scene()
    token = s.api.create_enrolment_token(s.domain, expires_in_seconds=60, max_uses=1, short_lived=True)
    host = Client(front.url, node_key=Client(front.url, enrolment_token=token["token"]).enrol("a")["token"])

    assert [host.leave(), host.leave()] == [True, True]
    assert (
        system.count("audit_entry", "relation = 'node.retire'"),
        system.count("nodes", "reappeared_at IS NOT NULL"),
    ) == (1, 0)


def test_a_heartbeat_that_arrives_late_moves_only_its_time_and_revives_no_retired_node(front, scene):
    s = scene()
    _, late = hold_back_the_first_attempt(front, lambda: s.api.heartbeat(interval_seconds=60, version="1.2"))
    node, before = s.api.node(s.node.id), s.state()

    assert front.deliver(late).is_success

    assert sum(rows != before[table] for table, rows in s.state().items()) <= 1
    assert s.api.node(s.node.id) | {"last_seen_at": ""} == node | {"last_seen_at": ""}
    s.api.retire_node(s.node.id)
    retired = s.state()
    assert (front.deliver(late).status_code, s.state()) == (401, retired)


def test_a_lost_answer_does_not_turn_an_unknown_node_into_a_deleted_one(front, scene):
    s = scene()

    for call in (s.api.delete_node, s.api.revoke_node_key):
        with pytest.raises(ApiError, match="node_not_found"):
            hold_back_the_first_attempt(front, lambda call=call: call(new_id()))


REFUSED = {
    "a deletion": Change(lambda s: s.api.delete_node(s.new_id), lambda s: s.api.put_node(s.new_id, **s.ids)),
    "a decision": Change(
        lambda s: s.api.decide("resolve", s.finding, "x"), lambda s: s.api.decide("acknowledge", s.finding, "x")
    ),
    "a ledger action": Change(
        lambda s: s.api.ledger_action("close", s.finding, tenant=s.domain, comment="x"),
        lambda s: s.api.decide("acknowledge", s.finding, "x"),
    ),
}


@pytest.mark.parametrize("change", REFUSED.values(), ids=REFUSED)
def test_a_late_attempt_cannot_do_what_its_caller_was_told_was_refused(front, scene, change):
    s = scene()
    with pytest.raises(ApiError) as refused:
        hold_back_the_first_attempt(front, lambda: change.call(s))
    late = front.seen[0]
    change.later(s)
    before = s.state()

    response = front.deliver(late)

    assert (response.status_code, s.state()) == (refused.value.status, before)
    change.call(s)


def test_work_in_steps_goes_on_at_once_under_one_key_but_not_for_ever(front, scene, pauses, monkeypatch):
    s, unfinished = scene(), (500, {}, b'{"code": "internal", "incomplete": true}')
    front.before = lambda _: unfinished if len(front.seen) < 6 else None

    s.api.delete_node(s.node.id)

    steps = [(each.path, each.body, each.headers["x-idempotency-key"]) for each in front.seen]
    assert (steps, pauses, s.system.count("nodes")) == ([steps[0]] * 6, [], 0)
    monkeypatch.setattr(transport, "MAX_STEPS", 4)
    front.before = lambda _: unfinished
    with pytest.raises(ApiError, match="internal"):
        s.api.replay_events()

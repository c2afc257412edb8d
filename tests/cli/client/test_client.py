"""The Python client, over real HTTP."""

import base64
import csv
import io
import json
import threading

import pytest
from blake3 import blake3

from audit import verification_routes
from tamperline.verification import verify
from tamperline.violations import bulk
from tamperline_client import ApiError, Client, TamperlineError, Unreachable, models, transport
from tests.cli.service_headers import own_headers
from tests.support import openapi, receiver
from tests.support.approved_deb import ARTIFACT, PACKED
from tests.support.packages import Host, deb
from tests.support.sources import revoked_key
from tests.support.system import FINGERPRINT, PLATFORM, PLATFORM_CHAIN, at_once, expect, new_id, violation
from tests.support.wire import DROP, dead_url
from triage import bulk_routes


@pytest.fixture
def api(system, front, node, pauses):
    ledger_token = system.admin.ledger_credentials()["Authorization"].split()[1]
    with Client(front.url, system.admin.token, node_key=node.caller.token, ledger_token=ledger_token) as client:
        yield client


def drop_first(front):
    front.seen.clear()
    front.after = lambda _: DROP if len(front.seen) == 1 else None


def test_an_answer_dropped_after_commit_and_then_retried_acts_once(system, front, api, node):
    drop_first(front)
    assert api.report([violation()])["violation_count"] == 1
    (row,) = api.violations()
    etag = api.violation(row["id"])["etag"]

    drop_first(front)
    answer = api.ledger_action("ack", row["id"], tenant=node.domain_id, comment="Größe ✓", if_match=etag)
    first, second = front.seen
    drop_first(front)
    assert api.decide("resolve", row["id"], "done", if_match=answer["etag"])["status"] == "resolved"

    assert len(api.violation(row["id"])["history"]) == 2
    assert system.count("outbox_events") == 3
    assert first == second
    assert first.headers["if-match"] == etag
    assert (
        first.body
        == json.dumps(json.loads(first.body), sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()
    )
    digest = blake3(node.domain_id.encode() + first.path.encode() + first.body).digest()
    assert first.headers["x-idempotency-key"] == base64.urlsafe_b64encode(digest).decode()
    drop_first(front)
    api.delete_node(node.id)


def test_a_bulk_action_by_ids_acts_once_even_if_it_could_act_again(system, front, api, node):
    ids = [node.violation_id(), node.violation_id()]
    api.me(), front.seen.clear()  # so that the first request is the action, and not the one for the version
    front.after = lambda _: (
        (expect(system.admin.decide("reopen", ids[0]), 200) and DROP) if len(front.seen) == 1 else None
    )

    assert api.decide_many("acknowledge", "x", ids=ids)["changed"] == 2

    assert [api.violation(id_)["status"] for id_ in ids] == ["open", "acknowledged"]


@pytest.mark.long
def test_twenty_parallel_sends_of_one_key_act_once(system, api, node):
    finding = node.violation_id()

    def send():
        return api.ledger_action("ack", finding, tenant=node.domain_id, comment="x", metadata={"intent_id": "one"})

    answers = at_once(*[send] * 20)

    assert all(answer == answers[0] for answer in answers)
    assert system.count("audit_entry", "relation = 'integrity_violation.acknowledge'") == 1


def test_ack_reopen_ack_with_the_same_words_ends_acknowledged(api, node):
    finding = node.violation_id()

    for action in ("ack", "reopen", "ack"):
        api.ledger_action(action, finding, tenant=node.domain_id, reason_code="triage_accept")

    assert api.violation(finding)["status"] == "acknowledged"


HTML, GATEWAY = b"<html>Bad Gateway</html>", b'{"message": "Too Many Requests"}'


@pytest.mark.parametrize(
    ("status", "body", "code", "attempts"),
    [
        (400, HTML, "BAD_REQUEST", 1),
        (401, GATEWAY, "UNAUTHORIZED", 1),
        (403, b"", "FORBIDDEN", 1),
        (404, b"[]", "NOT_FOUND", 1),
        (409, b'{"error": "conflict"}', "CONFLICT", 1),
        (413, GATEWAY, "BAD_REQUEST", 1),
        (429, GATEWAY, "RETRY", 3),
        (503, HTML, "RETRY", 3),
        (500, b"\xff", "UPSTREAM", 3),
        (502, HTML, "UPSTREAM", 3),
        (200, HTML, "UPSTREAM", 3),
        (202, b'{"status": "accepted"}', "UPSTREAM", 3),
        (204, b"", "UPSTREAM", 3),
    ],
)
def test_error_bodies_that_are_not_ours_are_mapped_too(front, api, status, body, code, attempts):
    front.before = lambda _: (status, {}, body)

    with pytest.raises(ApiError) as failure:
        api.ledger_action("ack", new_id(), tenant="acme", comment="x")

    assert (failure.value.code, len(front.seen)) == (f"ERR_LEDGER_{code}", attempts)
    assert {request.headers["x-correlation-id"] for request in front.seen} == {failure.value.correlation_id}


def test_retries_back_off_with_jitter_and_wait_ten_seconds_at_most(front, api, pauses):
    front.before = lambda _: (503, {}, b"")
    for _ in range(20):
        with pytest.raises(Unreachable):
            api.me()
    assert all(0.4 <= pause <= 0.6 for pause in pauses[::2])
    assert all(0.8 <= pause <= 1.2 for pause in pauses[1::2])
    assert len(set(pauses)) == 40

    front.before = lambda _: (429, {"Retry-After": "7"}, b"")
    with pytest.raises(Unreachable):
        api.me()
    assert pauses[-2:] == [7, 3]


def test_an_attempt_that_takes_too_long_is_a_ledger_timeout(front, api, monkeypatch):
    released, real = threading.Event(), transport.Transport.send
    front.before = lambda _: released.wait(60) and (503, {}, b"")

    def impatient(self, call):
        assert call.seconds == 5
        return real(self, transport.replace(call, seconds=0.05))

    monkeypatch.setattr(transport.Transport, "send", impatient)
    with pytest.raises(Unreachable, match="ERR_LEDGER_TIMEOUT"):
        api.ledger_action("ack", new_id(), tenant="acme", comment="x")
    released.set()


def test_a_step_up_challenge_is_read_from_the_body_or_from_a_renamed_header(system, front, api, node):
    system.configure(step_up_acr="gold mfa")
    with pytest.raises(ApiError) as ours:
        api.decide("acknowledge", node.violation_id(), "x")
    front.before = lambda _: (401, {"x-amzn-Remapped-WWW-Authenticate": 'Bearer acr_values="a b"'}, GATEWAY)
    with pytest.raises(ApiError) as theirs:
        api.me()

    assert (ours.value.acr_values, theirs.value.acr_values) == (["gold", "mfa"], ["a", "b"])


def test_lists_go_on_across_empty_pages(front, api, node):
    for _ in range(2):
        expect(node.report(*[violation()] * 101), 202)

    def empty_the_first_page(request):
        if "cursor" in request.path:
            return None
        page = front.deliver(request).json() | {"items": []}
        return 200, own_headers(request), json.dumps(page).encode()

    front.before = empty_the_first_page

    assert (len(list(api.violations())), len(front.seen)) == (2, 2)


def test_an_export_writes_the_matching_rows(api):
    api.report([violation(artifact_id="=cmd"), violation(kind="hook_checksum")])
    file = io.StringIO(newline="")

    assert api.export_violations(file, kind="binary") == 1

    assert [row["artifact_id"] for row in csv.DictReader(file.getvalue().splitlines())] == ["'=cmd"]


@pytest.mark.long
def test_verify_and_bulk_carry_on_until_they_are_complete(system, api, node, monkeypatch):
    monkeypatch.setattr(verification_routes, "VERIFY_SECONDS", 0)
    monkeypatch.setattr(verify, "STRIDE", 2)
    monkeypatch.setattr(bulk_routes, "BULK_SECONDS", 0)
    monkeypatch.setattr(bulk, "CHUNK", 2)
    api.report([violation()] * 5)
    ids = [row["id"] for row in api.violations()]

    by_group = api.decide_many("acknowledge", "x", selection=next(api.groups(status="open"))["selection"])
    monkeypatch.setattr(bulk, "CHUNK", 1000)
    ids += [system.node().violation_id() for _ in range(2)]
    by_ids = api.decide_many("resolve", "x", ids=ids)

    assert by_group == {"changed": 5, "skipped": {}, "complete": True}
    assert [item["result"] for item in by_ids["items"]] == ["changed"] * 5 + ["illegal_transition"] * 2
    assert api.audit(node.domain_id).verify() == {"ok": True, "segment_from": 1, "segment_to": 15, "complete": True}


def test_every_route_has_a_method(system, front, api, node):
    finding, grant = node.violation_id(), (PLATFORM, "auditor", "group:a#member")
    for action in ("acknowledge", "resolve", "reopen"):
        api.decide(action, finding, "x")
    api.decide_many("acknowledge", "x", ids=[finding])
    api.ledger_action("export", finding, tenant=node.domain_id)
    api.report([violation()])
    api.changed_files(node.domain_id, upgrade_id=Host(node, deb("tool", "1")).send()), api.rollout(node.domain_id)
    api.node_packages(node.domain_id, node.id), api.find_nodes(node.domain_id, path="/bin/tool")
    assert list(api.upgrades(node.domain_id, node_id=node.id))
    api.put_domain(node.domain_id, "acme")
    api.put_node(node.id, domain_id=node.domain_id, project_id=new_id(), resource_id=new_id())
    list(api.history(finding)), api.node(node.id), api.violation_proof(finding), api.signing_key()
    api.violation(finding), api.timeline(), api.grant(*grant), api.revoke(*grant), api.replay_events()
    api.issue_node_key(node.id), api.revoke_node_key(node.id), api.me(), api.check_health(), api.auth_config()
    api.audit(node.domain_id).erase_details(account="alice")
    for chain in (api.audit(node.domain_id), api.platform_audit()):
        chain.entry(1), chain.verify(), chain.checkpoint(), chain.erase(new_id()), chain.accept_restore("drill")
        assert all(map(list, (chain.entries(), chain.proofs(), chain.checkpoints())))
    assert all(
        map(
            list,
            (
                api.violations(),
                api.groups(),
                api.domains(),
                api.nodes(),
                api.coverage(),
                api.node_scans(node.domain_id, node.id),
                api.grants(),
                api.outbox_events(state="pending"),
            ),
        )
    )
    token = api.create_enrolment_token(node.domain_id, expires_in_seconds=60, max_uses=1)
    host = Client(front.url, node_key=Client(front.url, enrolment_token=token["token"]).enrol("a")["token"])
    host.heartbeat()
    assert not host.leave()
    (
        list(api.enrolment_tokens()),
        api.revoke_enrolment_token(token["id"]),
        api.import_nodes(node.domain_id, [{"name": "b"}]),
    )
    list(api.people(email="alice@example.com")), api.person(new_id())
    approval = api.approve(node.domain_id, [{"fingerprint": FINGERPRINT}, ARTIFACT], reason="x", any_path=True)["id"]
    api.approve_package(node.domain_id, approval, PACKED)
    list(api.approvals(node.domain_id)), list(api.approved_artifacts(node.domain_id, approval))
    api.approval(node.domain_id, approval), api.withdraw_approval(node.domain_id, approval)
    source = api.add_source(node.domain_id, "rpm", "http://127.0.0.1:1", keys=[revoked_key()])["id"]
    api.sources(node.domain_id), api.source(node.domain_id, source), api.remove_source(node.domain_id, source)
    api.set_policy(node.domain_id, api.policy(node.domain_id)["text"]), list(api.policy_history(node.domain_id))
    api.exclude_from_policy(node.domain_id, "/etc/motd", dry_run=True)
    with receiver.running() as hook:
        for destinations in (api.destinations(node.domain_id), api.platform_destinations()):
            id_ = destinations.add("webhook", url=hook.url)["id"]
            list(destinations.list()), destinations.get(id_), destinations.change(id_, name="siem")
            destinations.rotate(id_), destinations.test(id_), destinations.delete(id_)
            with pytest.raises(ApiError, match="not reset"):
                destinations.reset()
    list(api.notification_status())
    with pytest.raises(ApiError, match="no canary"):
        api.canary(finding)
    api.retire_node(node.id), api.reinstate_node(node.id), api.delete_node(node.id)

    called = {
        (each.method.lower(), system.router.match(each.method, each.path.split("?")[0]).route_key.split()[-1])
        for each in front.seen
    }
    called |= {("post", f"/v1/nodes/{{id}}/{route}") for route in ("inventories", "file-lists", "scans")}  # the agent's
    called |= {("get", f"/v1/nodes/{{id}}/{route}") for route in ("policy", "comparison")}
    assert called == {(method, path) for path, methods in openapi.DOCUMENT["paths"].items() for method in methods}
    assert api.platform_audit().id == PLATFORM_CHAIN


# Shapes under a name of their own: the schema, and the optional fields that the answer in question always has.
FULLER = {
    "NewEnrolmentToken": ("EnrolmentToken", {"token"}),
    "PersonDetail": ("Person", {"chains", "chains_complete"}),
    "PersonChain": ("NamedChain", set()),
    "Me": ("Identity", {"expires_at", "roles"}),
}


def test_the_models_have_the_fields_of_the_openapi_document():
    shapes = {
        name: shape
        for name, shape in vars(models).items()
        if hasattr(shape, "__required_keys__") and "Filter" not in name
    }

    for name, shape in shapes.items():
        schema_name, promised = FULLER.get(name, (name, set()))
        schema = openapi.DOCUMENT["components"]["schemas"][schema_name]
        only_in_the_fuller = {field for base, fields in FULLER.values() if base == name for field in fields}
        added = {"etag"} if name == "IntegrityViolationDetail" else set()
        assert (set(shape.__annotations__) - added, shape.__required_keys__ - added) == (
            set(schema["properties"]) - only_in_the_fuller,
            set(schema.get("required", ())) | promised,
        )
    assert len(shapes) > 15


def test_credentials_never_go_in_the_clear_and_a_callers_text_stays_in_its_place(front, api):
    with pytest.raises(TamperlineError, match="https"):
        Client("http://tamperline.invalid", "token")
    with pytest.raises(TamperlineError, match="characters") as failure:
        Client(dead_url(), "secret\nX-Other: 1")
    assert "secret" not in str(failure.value)

    with pytest.raises(ApiError):
        api.violation("../../v1/whoami?x=")
    assert front.seen[-1].path.count("/") == 3


def test_an_empty_argument_never_means_everything(front, api, node):
    finding, chain = node.violation_id(), api.audit(node.domain_id)

    for call in [
        lambda: list(api.violations(domain_id="")),
        lambda: list(api.groups(status=" ")),
        lambda: api.timeline(since=""),
        lambda: api.export_violations(io.StringIO(), node_id=""),
        lambda: list(api.nodes(domain_id="")),
        lambda: list(api.grants(on="")),
        lambda: list(api.outbox_events(state="")),
        lambda: list(chain.entries(subject="")),
        lambda: api.violation(""),
        lambda: api.delete_node(""),
        lambda: api.issue_node_key(node.id, secret=b""),
        lambda: api.report([violation()], idempotency_key=""),
        lambda: api.decide("acknowledge", finding, "x", if_match=""),
        lambda: api.decide_many("acknowledge", "x", ids=[], selection="all"),
        lambda: api.ledger_action("ack", finding, tenant=node.domain_id, comment="x", if_match=""),
        lambda: api.ledger_action("ack", finding, tenant=node.domain_id, comment="x", project=""),
        lambda: api.replay_events(event_ids=[]),
        lambda: api.replay_events(published_since=""),
    ]:
        with pytest.raises(ApiError, match="is empty"):
            call()

    assert front.seen == []

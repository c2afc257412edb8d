"""Managing destinations, through the real routes. All that is sent goes to a receiver on loopback."""

import base64
import io
import json
from functools import partial
from unittest import mock
from uuid import UUID

import pytest
from botocore.exceptions import ClientError
from botocore.response import StreamingBody
from standardwebhooks import Webhook, WebhookVerificationError

from tamperline import aws
from tamperline.notifications.destinations.destination import Destinations
from tamperline.notifications.destinations.store import DestinationStore, UnreadableDestinations
from tests.support import receiver as receiver_support
from tests.support.marks import in_the_long_run
from tests.support.system import PLATFORM, PLATFORM_CHAIN, at_once, damage_destinations, expect, new_id

ROUTING_KEY = "R0uting0Key0That0Nobody0May0See0"
STATUS = "/v1/notification-status"


@pytest.fixture
def receiver():
    with receiver_support.running() as running:
        yield running


class Owned:
    """A new Domain's destinations, as its owner manages them."""

    def __init__(self, system, receiver):
        self.system, self.admin = system, system.admin
        self.id = system.domain()
        self.path = f"/v1/domains/{self.id}/destinations"
        self.url = f"{receiver.url}/hidden-path"

    def post(self, type_="webhook", *, headers=None, **fields):
        return self.admin.post(self.path, {"type": type_, "url": self.url} | fields, headers=headers)

    def add(self, type_="webhook", **fields):
        """Its path, and the answer."""
        made = expect(self.post(type_, **fields), 201)
        return f"{self.path}/{made['id']}", made

    def patch(self, path, *, headers=None, **fields):
        return self.admin.request("PATCH", path, fields, headers=headers)

    @property
    def listed(self):
        return self.admin.all(self.path)

    @property
    def recorded(self):
        entries = [each for each in self.system.entries(self.id) if each["relation"].startswith("destination.")]
        return [(each["relation"].partition(".")[2], each["outcome"], each["detail"]) for each in entries]


@pytest.fixture
def owned(system, receiver):
    return Owned(system, receiver)


def key():
    return {"X-Idempotency-Key": new_id()}


def verifies(secret, request):
    try:
        return bool(Webhook(secret).verify(request.body, request.headers))
    except WebhookVerificationError:
        return False


def test_a_webhook_is_made_tested_rotated_changed_and_deleted_on_the_chain(system, owned, receiver):
    path, made = owned.add()
    first = made.pop("secret")
    assert (made["name"], made["format"], made["state"]) == ("webhook", "tamperline", "unused")
    assert owned.listed == [made] == [expect(owned.admin.get(path), 200)]

    def signed_by(*secrets):
        assert expect(owned.admin.post(f"{path}/test"), 200) == {"delivered": True}
        return [verifies(each, receiver.requests[-1]) for each in secrets]

    assert signed_by(first) == [True]
    sent = receiver.requests[0].json()
    assert (sent["type"], sent["data"]["domain"]["id"]) == ("test.sent", owned.id)
    second = expect(owned.admin.post(f"{path}/rotate"), 200)["secret"]
    assert signed_by(first, second) == [True, True]
    third = expect(owned.admin.post(f"{path}/rotate", {"keep_previous_seconds": 0}), 200)["secret"]
    changed = expect(owned.patch(path, url=f"{receiver.url}/b?c=d", name="siem", format="ocsf", enabled=False), 200)
    assert [changed.get(name) for name in ("name", "enabled", "state", "secret")] == ["siem", False, "unused", None]
    assert signed_by(first, second, third) == [False, False, True]
    assert (receiver.requests[-1].path, receiver.requests[-1].json()["class_uid"]) == ("/b?c=d", 2004)

    expect(owned.admin.delete(path), 204)
    assert (owned.listed, system.count("destination_health")) == ([], 0)
    webhook = {"type": "webhook"}
    assert owned.recorded == [
        *((verb, "granted", webhook) for verb in ("create", "test", "rotate", "test", "rotate")),
        ("update", "granted", webhook | {"fields": "enabled,format,name,url"}),
        *((verb, "granted", webhook) for verb in ("test", "delete")),
    ]
    assert system.last_entry(owned.id, "object_type", "object_id") == ("destination", made["id"])
    expect(owned.admin.delete(path), 404, "destination_not_found")
    system.assert_linked(owned.id)


def test_only_who_manages_that_very_domain_or_the_platform_gets_in(system, owned, receiver):
    path, made = owned.add()
    outsider = system.person((PLATFORM, "admin"), (f"domain:{owned.id}", "responder"))
    requests = [("GET", owned.path), ("POST", owned.path), ("GET", path), ("PATCH", path), ("DELETE", path)]
    for method, target in [*requests, ("POST", f"{path}/rotate"), ("POST", f"{path}/test")]:
        denied = expect(outsider.request(method, target), 403, "permission_denied")
        assert system.last_entry(owned.id, "outcome") == ("permission_denied",)
    for unknown in (new_id(), PLATFORM_CHAIN):
        assert expect(outsider.get(f"/v1/domains/{unknown}/destinations"), 403)["detail"] == denied["detail"]
    for elsewhere in (f"/v1/domains/{system.domain()}", "/v1/platform"):
        expect(owned.admin.post(f"{elsewhere}/destinations/{made['id']}/test"), 404, "destination_not_found")
    assert not receiver.requests

    platform = "/v1/platform/destinations"
    manager = system.person((f"domain:{owned.id}", "admin"), (PLATFORM, "auditor"))
    assert len(manager.all(owned.path)) == 1
    expect(manager.get(platform), 403)
    own = expect(outsider.post(platform, {"type": "slack", "url": receiver.url}), 201)
    assert not {"domain_id", "secret", "format"} & own.keys()
    assert system.last_entry(PLATFORM_CHAIN, "relation", "object_id") == ("destination.create", own["id"])
    expect(outsider.post(f"{platform}/{own['id']}/test"), 200)
    assert "on the platform" in receiver.requests[0].json()["text"]


def test_bad_input_is_refused_by_its_cause_and_changes_nothing(system, owned):
    slack, _ = owned.add("slack")
    pager, _ = owned.add("pagerduty", routing_key=ROUTING_KEY)
    before = owned.listed
    for response, status, code, words in [
        (owned.post("email"), 400, "invalid_body", "type"),
        (owned.post(url=None), 400, "invalid_body", "url is missing"),
        (owned.post("pagerduty"), 400, "invalid_body", "routing_key is missing"),
        (owned.post("pagerduty", routing_key=f"{ROUTING_KEY}\n"), 400, "invalid_body", "line breaks"),
        (owned.post("slack", format="ocsf"), 400, "invalid_body", "only for the type webhook"),
        (owned.post(name="a\x1b[2J"), 400, "invalid_body", "printable"),
        (owned.post(name="\ud800"), 400, "invalid_body", "printable"),
        (owned.post(name=new_id()), 400, "invalid_body", "UUID"),
        (owned.post(url=f"{owned.url}\ud800"), 400, "invalid_destination_url", "ASCII"),
        (owned.post(name="slack"), 409, "destination_name_taken", "name"),
        (owned.patch(pager, name="slack"), 409, "destination_name_taken", "name"),
        (owned.patch(pager, url=owned.url), 400, "invalid_body", "needs it again"),
        (owned.patch(slack), 400, "invalid_body", "changes nothing"),
        (owned.patch(slack, routing_key=ROUTING_KEY), 400, "invalid_body", "only for the type pagerduty"),
        (owned.patch(slack, url=owned.url.replace("http", "ftp")), 400, "invalid_destination_url", "https://"),
        (owned.admin.post(f"{slack}/rotate"), 409, "destination_has_no_secret", "PATCH"),
        (owned.admin.post(f"{slack}/rotate", {"keep_previous_seconds": 604801}), 400, "invalid_body", "604800"),
        (owned.admin.get(f"{owned.path}/slack"), 400, "invalid_destination_id", "UUID"),
    ]:
        assert words in expect(response, status, code)["detail"]
        assert "hidden-path" not in response.text
        assert ROUTING_KEY not in response.text
    assert [outcome for _, outcome, _ in owned.recorded] == ["granted"] * 2 + ["invariant_violation"] * 18
    assert owned.listed == before


def test_as_deployed_loopback_is_neither_stored_nor_sent_to(system, owned, receiver):
    path, _ = owned.add()
    system.configure(allow_loopback_destinations="false")
    expect(owned.post(url=owned.url.replace("http", "https")), 400, "invalid_destination_url")
    expect(owned.admin.post(f"{path}/test"), 424, "destination_failed")
    assert not receiver.requests


@pytest.mark.long
def test_changes_at_once_are_all_kept_up_to_the_limit(owned):
    for _ in range(8):
        owned.add("slack")
    answers = at_once(*[partial(owned.post, "slack")] * 3)
    assert sorted(each.json().get("code", "made") for each in answers) == ["made", "made", "too_many_destinations"]
    assert [each["name"] for each in owned.listed] == ["slack", *(f"slack-{number}" for number in range(2, 11))]


def test_no_change_is_made_without_its_entry_and_a_repeat_finishes_an_interrupted_one(system, owned):
    creating, rotating = key(), key()
    with system.failing("audit_entry", at_commit=True):
        expect(owned.post(headers=creating), 500)
    assert (owned.listed, owned.recorded) == ([], [])
    with mock.patch.object(DestinationStore, "write", side_effect=TimeoutError):
        expect(owned.post(headers=creating), 500)
    assert (owned.listed, len(owned.recorded)) == ([], 1)
    path, made = owned.add(headers=creating)
    assert owned.add(headers=creating)[1] == made
    assert system.last_entry(owned.id, "object_id") == (made["id"],)

    # The bucket has the change, and the commit that would say so is lost.
    with system.failing("idempotency_record", "UPDATE", when="NEW.answer::text = '{}'", at_commit=True):
        expect(owned.admin.post(f"{path}/rotate", headers=rotating), 500)
    (stored,) = system.handler("NotifyFunction").services.destinations.read(UUID(owned.id)).items
    assert expect(owned.admin.post(f"{path}/rotate", headers=rotating), 200)["secret"] == stored.secret
    assert stored.previous_secret == made["secret"]
    assert [verb for verb, _, _ in owned.recorded] == ["create", "rotate"]


def test_a_late_repeat_undoes_nothing_and_gets_no_newer_secret(system, owned, receiver):
    creating, renaming, testing, deleting = key(), key(), key(), key()
    path, _ = owned.add(headers=creating)
    expect(owned.patch(path, name="first", headers=renaming), 200)
    expect(owned.patch(path, name="second"), 200)
    expect(owned.admin.post(f"{path}/rotate"), 200)
    assert expect(owned.patch(path, name="first", headers=renaming), 200)["name"] == "second"
    assert "secret" not in owned.add(headers=creating)[1]
    expect(owned.post(name="other", headers=creating), 409, "idempotency_key_reused")
    for _ in range(2):
        expect(owned.admin.post(f"{path}/test", headers=testing), 200)
    for _ in range(2):
        expect(owned.admin.delete(path, headers=deleting), 204)
    system.db.execute("DELETE FROM idempotency_record WHERE answer::text = '{}'")
    expect(owned.post(headers=creating), 404, "destination_not_found")
    assert (owned.listed, len(receiver.requests)) == ([], 1)


def test_no_url_or_secret_is_in_the_database_the_logs_or_the_raw_object(system, owned, receiver, telemetry):
    def headers():
        return key() | {"X-Call-Id": new_id()}

    path, made = owned.add(headers=headers())
    owned.add("pagerduty", routing_key=ROUTING_KEY, headers=headers())
    rotated = expect(owned.admin.post(f"{path}/rotate", headers=headers()), 200)
    receiver.status, receiver.body = 503, owned.url.encode()
    expect(owned.admin.post(f"{path}/test", headers=headers()), 424)
    expect(owned.patch(path, url=f"{owned.url} ", headers=headers()), 400)

    tables = system.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'plexsphere'")
    dump = repr([system.rows(f"SELECT t::text FROM {each['tablename']} t") for each in tables])
    s3, bucket = system.rig.cloud.client("s3"), system.settings["TAMPERLINE_DESTINATION_BUCKET"]
    raw = s3.get_object(Bucket=bucket, Key=f"destinations/{owned.id}")["Body"].read()
    assert "HTTP 503" in dump
    assert "destination_failed" in telemetry.text
    store = system.handler("NotifyFunction").services.destinations
    everything = dump + telemetry.text + raw.hex() + json.dumps(owned.listed) + repr(store.read(UUID(owned.id)))
    secrets = [each["secret"].removeprefix("whsec_") for each in (made, rotated)]
    keys = [base64.b64decode(each).hex() for each in secrets]
    for hidden in ("hidden-path", receiver.url.removeprefix("http://"), ROUTING_KEY, *secrets, *keys):
        assert hidden not in everything
        assert hidden.encode().hex() not in everything  # as PostgreSQL shows bytes


def test_an_object_is_good_only_unaltered_for_its_own_chain_and_a_late_write_fails(system, owned):
    owned.add()
    store, chain_id, other = system.handler("NotifyFunction").services.destinations, UUID(owned.id), UUID(new_id())
    assert (store.read(chain_id).slug, store.read(other)) == (f"d-{owned.id[:8]}", Destinations())
    _, stale = store.read_with_etag(chain_id)
    owned.add()
    for etag in (stale, None):
        with pytest.raises(ClientError, match="PreconditionFailed"):
            store.write(chain_id, Destinations(), replaces=etag)

    s3, bucket = system.rig.cloud.client("s3"), system.settings["TAMPERLINE_DESTINATION_BUCKET"]
    raw = s3.get_object(Bucket=bucket, Key=f"destinations/{chain_id}")["Body"].read()
    for target, body in [(other, raw), (chain_id, raw[:-1]), (chain_id, raw[:30]), (chain_id, b"{}")]:
        s3.put_object(Bucket=bucket, Key=f"destinations/{target}", Body=body)
        with pytest.raises(UnreadableDestinations):
            store.read(target)


DAMAGE = {
    "truncated": lambda raw, _: raw[:-1],
    "cut in its nonce": lambda raw, _: raw[:30],
    "empty": lambda *_: b"",
    "foreign": lambda _, foreign: foreign,
    "garbage": lambda *_: bytes(range(256)),
    "huge": lambda raw, _: raw + bytes(2 << 20),
}


def stored(system, key):
    return system.s3.get_object(Bucket=f"{system.bucket}-destinations", Key=key)["Body"].read()


@pytest.mark.parametrize("damage", ["truncated", *in_the_long_run(*list(DAMAGE)[1:])])
@pytest.mark.parametrize("of_platform", [False, *in_the_long_run(True)])
def test_a_damaged_object_is_named_by_every_route_until_it_is_reset(system, owned, receiver, damage, of_platform):
    other, chain_id, option = Owned(system, receiver), owned.id, f"--domain d-{owned.id[:8]}"
    if of_platform:
        owned.path, chain_id, option = "/v1/platform/destinations", PLATFORM_CHAIN, "--platform"
    (path, _), _ = owned.add(), other.add()
    body = DAMAGE[damage](*(stored(system, f"destinations/{each}") for each in (chain_id, other.id)))
    damage_destinations(system, chain_id, body)

    reads = (owned.admin.get(each) for each in (owned.path, path))
    posts = (owned.admin.post(f"{path}/{each}") for each in ("rotate", "test"))
    for response in (*reads, *posts, owned.post(), owned.patch(path, name="x"), owned.admin.delete(path)):
        assert f"`tamperline destinations reset {option}`" in expect(response, 409, "destinations_damaged")["detail"]
    expect(system.person().get(owned.path), 403)
    assert [each["domain_id"] for each in owned.admin.all(STATUS) if "problem" in each] == [owned.id] * (
        not of_platform
    )
    expect(owned.admin.delete(owned.path), 204)

    relation, outcome, detail = system.last_entry(chain_id, "relation", "outcome", "detail")
    assert (relation, outcome) == ("destination.reset", "granted")
    assert stored(system, f"damaged/{chain_id}/{detail['change']}") == body
    assert (owned.listed, len(other.listed)) == ([], 1)
    expect(owned.admin.post(f"{owned.add()[0]}/test"), 200)


def test_only_a_damaged_object_is_reset(owned):
    expect(owned.admin.delete(owned.path), 409, "destinations_not_damaged")
    owned.add()
    expect(owned.admin.delete(owned.path), 409, "destinations_not_damaged")

    assert len(owned.listed) == 1
    assert ("reset", "granted") not in [each[:2] for each in owned.recorded]


@pytest.mark.parametrize("failure", ["AccessDenied", "NoSuchBucket", "SlowDown", "a transfer that breaks off"])
def test_a_failure_of_s3_is_no_damage(owned, failure):
    owned.add()
    s3 = aws.client("s3")

    def get_object(real=s3.get_object, **query):
        if " " not in failure:
            raise s3.exceptions.from_code(failure)({"Error": {"Code": failure}}, "GetObject")
        found = real(**query)
        return found | {"Body": StreamingBody(io.BytesIO(found["Body"].read()[:-1]), found["ContentLength"])}

    with mock.patch.object(s3, "get_object", get_object):
        for response in (owned.admin.get(owned.path), owned.post(), owned.admin.delete(owned.path)):
            expect(response, 500, "internal")

    assert (len(owned.listed), len(owned.recorded)) == (1, 1)


def test_a_reset_that_could_not_keep_a_copy_replaces_nothing_and_its_repeat_finishes_it(system, owned):
    damage_destinations(system, owned.id, b"damaged")
    headers = key()
    with mock.patch.object(aws.client("s3"), "copy_object", side_effect=OSError):
        expect(owned.admin.delete(owned.path, headers=headers), 500)
    assert stored(system, f"destinations/{owned.id}") == b"damaged"

    expect(owned.admin.delete(owned.path, headers=headers), 204)

    assert (owned.listed, [each[:2] for each in owned.recorded]) == ([], [("reset", "granted")])


def test_a_new_destination_wakes_the_sender(system, owned):
    owned.add()

    assert system.rig.cloud.client("sqs").receive_message(QueueUrl=system.notify_queue_url)["Messages"]


def test_a_failed_test_shows_to_all_who_see_the_violations_until_it_is_mended(system, owned, receiver):
    path, _ = owned.add("slack")
    owned.patch(owned.add()[0], enabled=False)
    quiet = system.domain()
    receiver.status = 410
    assert expect(owned.admin.post(f"{path}/test"), 424, "destination_failed")["detail"].endswith("HTTP 410")
    assert owned.recorded[-1] == ("test", "error", {"code": "destination_failed"})
    assert (owned.listed[0]["state"], owned.listed[0]["last_error"]) == ("stopped", "HTTP 410")

    broken = {"domain_id": owned.id, "domain_slug": f"d-{owned.id[:8]}", "destinations": 1, "failing": 1}
    broken |= {"waiting": 0, "lost": 0, "lag_seconds": 0, "lagging": False, "sources": 0, "failing_sources": 0}
    on_domain = f"domain:{owned.id}"
    for grants, seen in [
        ([(on_domain, "viewer")], [broken]),
        ([(on_domain, "admin")], [broken]),
        ([(on_domain, "member"), (PLATFORM, "auditor")], [broken]),
        ([(on_domain, "member")], []),
        ([(PLATFORM, "admin")], []),
    ]:
        caller = system.person(*grants)
        assert caller.all(STATUS) == caller.all(STATUS, domain_id=owned.id) == seen
    counts = {each["domain_id"]: each["destinations"] for each in owned.admin.all(STATUS, limit=1)}
    assert counts == {owned.id: 1, quiet: 0}

    system.rig.cloud.client("sqs").purge_queue(QueueUrl=system.notify_queue_url)
    assert expect(owned.patch(path, url=receiver.url), 200)["state"] == "unused"
    assert system.rig.cloud.client("sqs").receive_message(QueueUrl=system.notify_queue_url)["Messages"]
    receiver.status = 200
    expect(owned.admin.post(f"{path}/test"), 200)
    assert owned.admin.all(STATUS, domain_id=owned.id) == [broken | {"failing": 0}]

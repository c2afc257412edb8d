"""Messages get through: past outages, past each other, and past the database's owner."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tamperline.db.connection import connect
from tamperline.notifications.owing import backlog
from tests.chaos.faults import until
from tests.support.audit import Chain
from tests.support.marks import in_the_long_run
from tests.support.model import Destination
from tests.support.system import VIOLATIONS, checksum, expect

HOUR = 3600


def sweep(system, after=0):
    system.pass_notify_time(after)
    system.invoke("NotifyFunction", {"sweep": True})


def status(system, domain_id):
    (found,) = system.admin.all("/v1/notification-status", domain_id=domain_id)
    return found


def paths(message):
    return [each["artifact_id"] for each in message["groups"]]


def test_an_outage_of_days_is_visible_loses_nothing_and_pages_nobody_for_what_is_over(system, node, listen):
    hook, pager, healthy = (listen(node.domain_id, each) for each in ("webhook", "pagerduty", "webhook"))
    hook.mock.status = pager.mock.status = 503
    over, _ = node.violation_id(artifact_id="over"), node.violation_id(artifact_id="/etc/lasting")
    assert len(healthy.hear()) == 2
    expect(system.admin.post(f"{VIOLATIONS}/{over}/resolve", {"reason": "x", "acknowledge": True}), 200)
    assert len(healthy.hear()) == 1
    attempts = len(hook.mock.requests)
    for _ in range(3):
        sweep(system, 30 * HOUR)
        hook.hear()
    assert len(hook.mock.requests) == attempts + 3
    assert [hook.shown[name] for name in ("state", "waiting", "last_error")] == ["failing", 1, "HTTP 503"]
    hook.mock.status = pager.mock.status = 202

    (told,) = hook.hear(HOUR)

    assert (paths(told), {each.headers["webhook-id"] for each in hook.mock.requests[attempts:]}) == (
        ["/etc/lasting"],
        {told["id"]},
    )
    assert [each["event_action"] for each in pager.new()] == ["resolve", "trigger", "resolve"]
    assert (hook.shown["state"], hook.shown["waiting"], hook.shown["lost"]) == ("ok", 0, 0)


def pager_that_acted_on_all(listener):
    """Also on the requests whose answer was lost."""
    return Destination("pagerduty", [(each.json(), each.at) for each in listener.mock.requests])


def test_a_retry_alerts_even_if_the_first_attempt_has_arrived(system, node, listen):
    pager = listen(node.domain_id, "pagerduty")
    pager.mock.status = 504
    for number in range(4):
        node.violation_id(artifact_id=f"/etc/app/{number}")
    pager.hear()
    node.violation_id(artifact_id="/etc/sudoers")
    pager.mock.status = 202

    pager.hear(HOUR)

    first, second = pager_that_acted_on_all(pager).announcements
    assert (first.wakes, second.wakes, "/etc/sudoers" in second.entries[0]) == (False, True, True)


def test_an_incident_that_was_closed_to_alert_again_is_opened_even_if_the_news_is_over(system, node, listen):
    pager, approvals = listen(node.domain_id, "pagerduty"), f"/v1/domains/{node.domain_id}/approvals"
    node.violation_id(artifact_id="/etc/app/file")
    pager.hear()
    other = {"reason": "x", "artifacts": [{"checksum": checksum("good"), "artifact_id": "/etc/app/file"}]}
    approval = expect(system.admin.post(approvals, other), 201)
    pager.mock.status = 504
    pager.hear(HOUR)
    assert list(pager_that_acted_on_all(pager).states.values()) == ["resolved"]
    expect(system.admin.delete(f"{approvals}/{approval['id']}"), 200)
    pager.mock.status = 202

    pager.hear(HOUR)

    assert list(pager_that_acted_on_all(pager).states.values()) == ["open"]


@pytest.mark.parametrize("how", ["new", *in_the_long_run("mended", "enabled")])
def test_a_destination_gets_one_summary_of_what_it_has_missed(system, node, listen, how):
    hook = None if how == "new" else listen(node.domain_id)
    if how == "mended":
        hook.mock.status = 410
    elif how == "enabled":
        expect(system.admin.request("PATCH", hook.path, {"enabled": False}), 200)
    ids = [node.violation_id(artifact_id=path) for path in ("/etc/a", "/etc/b", "/etc/sudoers", "/etc/decided")]
    system.notify()
    expect(system.admin.decide("acknowledge", ids[-1]), 200)
    system.notify()

    if hook:
        hook.mock.status = 200
        expect(system.admin.request("PATCH", hook.path, {"enabled": True}), 200)
    hook = hook or listen(node.domain_id)

    (summary,) = hook.hear() + hook.hear(HOUR)
    assert (summary["news"], summary["urgent"], summary["group_count"]) == ("summary", True, 3)
    assert (paths(summary)[0], sorted(paths(summary)[1:])) == ("/etc/sudoers", ["/etc/a", "/etc/b"])


@pytest.mark.parametrize("type_", ["webhook", "pagerduty"])
def test_a_new_address_hears_what_is_open_although_the_old_one_took_it(system, node, listen, type_):
    hook = listen(node.domain_id, type_)
    for path in ("/usr/sbin/sshd", "/etc/motd"):
        node.violation_id(artifact_id=path)
    assert len(hook.hear()) == 2
    expect(system.admin.request("PATCH", hook.path, {"name": "renamed"}), 200)
    assert hook.hear(HOUR) == []

    address = {"url": f"{hook.mock.url}/new"} if type_ == "webhook" else {"routing_key": "n" * 32}
    expect(system.admin.request("PATCH", hook.path, address), 200)

    (summary,) = (each for each in hook.hear(HOUR) if each.get("event_action") != "resolve")
    assert all(path in json.dumps(summary) for path in ("/usr/sbin/sshd", "/etc/motd"))


def test_each_delivery_is_on_the_chain(system, node, listen):
    hook, broken = listen(node.domain_id), listen(node.domain_id)
    broken.mock.status = 500
    node.violation_id()

    (message,) = hook.hear()

    (entry,) = (each for each in system.entries(node.domain_id) if each["relation"] == "message.deliver")
    assert (hook.path.endswith(entry["object_id"]), entry["counters"]) == (True, {"groups": 1})
    facts = {"type": "group.new", "state": "open", "urgent": "true"}
    assert entry["detail"] == facts | {"message_id": message["id"], "group_id": message["groups"][0]["id"]}
    Chain.existing(system, node.domain_id).assert_sound()


def test_what_the_local_stack_prints_is_on_no_chain(system, node, listen):
    hook, chat = listen(node.domain_id), listen(system.domain(), "slack")
    system.configure(echo_url=chat.mock.url)
    node.violation_id()

    assert (len(hook.hear()), len(chat.new())) == (1, 1)

    (entry,) = (each for each in system.entries(node.domain_id) if each["relation"] == "message.deliver")
    assert hook.path.endswith(entry["object_id"])


def test_a_destination_that_hangs_holds_up_no_other(system, node, listen):
    hung, healthy = listen(node.domain_id), listen(node.domain_id)
    hung.mock.delay = 60
    node.violation_id()

    with ThreadPoolExecutor(1) as thread:
        stuck = thread.submit(system.notify)
        assert until(lambda: hung.mock.requests and system.count("told") == 1)
        assert until(lambda: system.count("destination_health", "busy_until > now()") == 1)
        node.violation_id(artifact_id="next")
        system.db.execute("UPDATE destination_health SET urgent_at = '{}'")
        system.notify()
        assert (len(healthy.new()), len(hung.mock.requests), stuck.done()) == (2, 1, False)
        hung.mock.closing.set()


def test_retry_after_and_gone_are_heeded_until_the_destination_is_mended(system, node, listen):
    hook = listen(node.domain_id)
    hook.mock.status, hook.mock.headers = 429, {"retry-after": "600"}
    node.violation_id()
    hook.hear()
    node.violation_id(artifact_id="fresh")
    hook.hear(500)
    assert len(hook.mock.requests) == 1
    hook.mock.status, hook.mock.headers = 410, {}
    hook.hear(101)
    hook.hear(HOUR)
    assert (len(hook.mock.requests), hook.shown["state"]) == (2, "stopped")
    hook.mock.status = 200

    expect(system.admin.request("PATCH", hook.path, {"url": f"{hook.mock.url}/new"}), 200)

    assert [each["group_count"] for each in hook.hear()] == [2]


@pytest.mark.long
def test_a_pager_that_was_disabled_hears_what_became_of_its_incidents_and_what_is_open(system, node, listen, telemetry):
    pager, violation_id = listen(node.domain_id, "pagerduty"), node.violation_id()
    pager.hear()
    expect(system.admin.request("PATCH", pager.path, {"enabled": False}), 200)
    expect(system.admin.post(f"{VIOLATIONS}/{violation_id}/resolve", {"reason": "x", "acknowledge": True}), 200)
    node.violation_id(artifact_id="meanwhile")
    assert pager.hear(HOUR) == pager.hear(100 * HOUR) == []
    system.invoke("NotifyFunction", {"sweep": True})

    expect(system.admin.request("PATCH", pager.path, {"enabled": True}), 200)

    assert [each["event_action"] for each in pager.hear()] == ["trigger", "resolve"]
    assert telemetry.metric("OldestMessageAge") == 0


@pytest.mark.parametrize("type_", ["slack", *in_the_long_run("pagerduty", "webhook")])
@pytest.mark.parametrize("answer", [400, *in_the_long_run(404)])
def test_a_message_that_is_refused_once_is_sent_again_whole(system, node, listen, type_, answer):
    hook = listen(node.domain_id, type_)
    hook.mock.status = answer
    node.violation_id(artifact_id="/usr/sbin/sshd")
    assert hook.hear() == []
    hook.mock.status = 200

    (message,) = (each for each in hook.hear(10) if each.get("event_action") != "resolve")

    assert ("/usr/sbin/sshd" in json.dumps(message), hook.shown["lost"]) == (True, 0)


def test_a_path_that_a_firewall_dislikes_is_left_out_and_blocks_no_other(system, node, listen, telemetry):
    hook = listen(node.domain_id)
    hook.mock.forbidden = b"/etc/passwd"
    node.violation_id(artifact_id="/etc/passwd")

    (bare,) = hook.hear() + hook.hear(10) + hook.hear(10)
    node.violation_id(artifact_id="next")

    assert (bare["urgent"], bare["group_count"], [paths(each) for each in hook.hear(10)]) == (True, 1, [["next"]])
    assert (hook.shown["lost"], telemetry.metric("MessagesLost")) == (1, 1)


@pytest.mark.long
def test_a_domain_whose_chain_is_locked_holds_up_no_other_and_still_hears(system, node, listen, telemetry):
    other = system.node()
    hooks = [listen(each.domain_id) for each in (node, other)]
    approval = {"reason": "x", "artifacts": [{"checksum": checksum("good"), "artifact_id": "plexd"}]}
    expect(system.admin.post(f"/v1/domains/{node.domain_id}/approvals", approval), 201)
    node.violation_id(observed_checksum=checksum("good"))
    node.violation_id()
    other.violation_id()

    with connect(system.database_url) as holder, holder.transaction():
        holder.execute("SELECT FROM plexsphere.audit_chain WHERE chain_id = %s FOR UPDATE", (node.domain_id,))
        system.notify()

    assert ([len(each.new()) for each in hooks], telemetry.metric("NotifyFailures")) == ([1, 1], 1)
    assert telemetry.metric("AuditWritesLost") == 1
    assert (hooks[0].hear(), len(system.admin.all(VIOLATIONS, status="resolved"))) == ([], 1)


@pytest.mark.parametrize("table", ["incident", "told"])
def test_a_failure_of_the_database_before_or_after_sending_loses_no_group(system, node, listen, table):
    hook = listen(node.domain_id)
    node.violation_id()

    with system.failing(table):
        first = hook.hear()

    (message,) = hook.hear(10)
    assert [each["id"] for each in first] == ([message["id"]] if table == "told" else [])


def drop_writes(system, table):
    system.db.execute(
        f"""
        CREATE FUNCTION dropped() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER dropped BEFORE INSERT OR UPDATE ON {table} FOR EACH ROW EXECUTE FUNCTION dropped()
        """
    )


@pytest.mark.parametrize(
    "table", ["told", *in_the_long_run("incident", "destination_health", "notify_progress", "notify_timer")]
)
def test_a_database_that_drops_what_notify_writes_holds_no_message_back(system, node, listen, monkeypatch, table):
    monkeypatch.setattr(backlog, "LAGGING", timedelta())
    hook = listen(node.domain_id)
    drop_writes(system, table)
    node.violation_id()

    sweep(system)

    assert [paths(each) for each in hook.new()] == [["plexd"]]


@pytest.mark.long
def test_a_message_that_the_owner_marks_as_taken_is_found_and_still_sent(system, node, listen):
    hook, chain = listen(node.domain_id), Chain.existing(system, node.domain_id)
    node.violation_id(artifact_id="first")
    hook.hear()
    node.violation_id(artifact_id="backdoor")
    system.db.execute(
        """
        INSERT INTO told SELECT t.domain_id, destination_id, encode(id, 'hex'), key, told_at, t.kind, g.artifact_id,
            g.last_seen, t.hosts, recurrences, strength, is_named, seal
        FROM told AS t, finding_group AS g WHERE g.artifact_id = 'backdoor';
        UPDATE notify_progress SET seq = length, due_at = NULL FROM audit_chain WHERE chain_id = domain_id
        """
    )
    assert "did not deliver" in chain.found()[2]

    sweep(system, HOUR)

    assert [paths(each) for each in hook.new() if each["topic"] == "group"] == [["backdoor"]]
    chain.assert_sound()


def test_a_domain_that_lags_shows_it_whatever_the_cause(system, node, listen, telemetry):
    hook = listen(node.domain_id)
    node.violation_id()
    assert [status(system, node.domain_id)[name] for name in ("waiting", "lagging")] == [1, False]
    system.db.execute("UPDATE finding_group SET last_seen = last_seen - interval '20 minutes'")

    with system.failing("incident"):
        sweep(system)

    shown = status(system, node.domain_id)
    assert (shown["waiting"], shown["lagging"], shown["lag_seconds"] >= 1200) == (1, True, True)
    assert telemetry.metric("OldestMessageAge") >= 1200
    hook.hear(10)
    assert [status(system, node.domain_id)[name] for name in ("waiting", "lagging", "lag_seconds")] == [0, False, 0]


@pytest.mark.long
def test_damaged_destinations_are_named_and_hold_up_neither_other_domains_nor_approvals(system, node, listen):
    other = system.node()
    hook = listen(other.domain_id)
    listen(node.domain_id)
    key = f"destinations/{node.domain_id}"
    system.rig.cloud.client("s3").put_object(Bucket=f"{system.bucket}-destinations", Key=key, Body=b"damaged")
    approval = {"reason": "x", "artifacts": [{"checksum": checksum("tampered"), "artifact_id": "plexd"}]}
    expect(system.admin.post(f"/v1/domains/{node.domain_id}/approvals", approval), 201)
    node.violation_id()
    other.violation_id()

    assert len(hook.hear()) == len(system.admin.all(VIOLATIONS, status="resolved")) == 1
    problems = {each["domain_id"]: "problem" in each for each in system.admin.all("/v1/notification-status")}
    assert problems == {node.domain_id: True, other.domain_id: False}

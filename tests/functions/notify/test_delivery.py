"""Messages get through: past outages, past each other, and without the database."""

from concurrent.futures import ThreadPoolExecutor

from tamperline.db.connection import connect
from tests.chaos.faults import until
from tests.support.system import PLATFORM_CHAIN, VIOLATIONS, checksum, expect, new_id

HOUR = 3600


def test_an_outage_of_a_day_is_visible_loses_nothing_and_pages_nobody_for_what_is_over(system, node, listen):
    hook, pager, healthy = (listen(node.domain_id, each) for each in ("webhook", "pagerduty", "webhook"))
    hook.mock.status = pager.mock.status = 503
    over, _ = node.violation_id(artifact_id="over"), node.violation_id(artifact_id="lasting")
    assert len(healthy.hear()) == 2
    expect(system.admin.post(f"{VIOLATIONS}/{over}/resolve", {"reason": "x", "acknowledge": True}), 200)
    assert len(healthy.hear()) == 1
    attempts = len(hook.mock.requests)
    for _ in range(3):
        hook.hear(8 * HOUR)
        hook.hear()
    assert len(hook.mock.requests) == attempts + 3
    assert [hook.shown[name] for name in ("state", "waiting", "last_error")] == ["failing", 3, "HTTP 503"]
    hook.mock.status = pager.mock.status = 202

    told = hook.hear(HOUR)

    assert [each["news"] for each in told if each["groups"][0]["artifact_id"] == "over"] == ["new", "resolved"]
    assert {each.headers["webhook-id"] for each in hook.mock.requests} == {each["id"] for each in told}
    assert sorted(each["event_action"] for each in pager.new()) == ["resolve", "trigger"]
    assert (len(told), hook.shown["state"], hook.shown["waiting"]) == (3, "ok", 0)


def test_a_destination_that_hangs_holds_up_no_other(system, node, listen):
    hung, healthy = listen(node.domain_id), listen(node.domain_id)
    hung.mock.delay = 60
    node.violation_id()

    with ThreadPoolExecutor(1) as thread:
        stuck = thread.submit(system.notify)
        assert until(lambda: hung.mock.requests and system.count("delivery") == 1)
        assert until(lambda: system.count("destination_health", "busy_until > now()") == 1)
        node.violation_id(artifact_id="next")
        system.db.execute("UPDATE notice SET opened_at = ARRAY[now() - interval '1 minute']")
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

    assert len(hook.hear()) == 2


def test_a_pager_that_was_disabled_hears_what_became_of_its_incidents_and_of_no_others(system, node, listen, telemetry):
    pager, violation_id = listen(node.domain_id, "pagerduty"), node.violation_id()
    pager.hear()
    expect(system.admin.request("PATCH", pager.path, {"enabled": False}), 200)
    expect(system.admin.post(f"{VIOLATIONS}/{violation_id}/resolve", {"reason": "x", "acknowledge": True}), 200)
    node.violation_id(artifact_id="meanwhile")
    assert pager.hear(HOUR) == pager.hear(100 * HOUR) == []
    system.invoke("NotifyFunction", {"sweep": True})

    expect(system.admin.request("PATCH", pager.path, {"enabled": True}), 200)

    assert ([each["event_action"] for each in pager.hear()], telemetry.metric("OldestMessageAge")) == (["resolve"], 0)


def test_a_message_that_is_lost_is_counted_and_blocks_no_other(system, node, listen, telemetry):
    chat, hook = listen(node.domain_id, "slack"), listen(node.domain_id)
    chat.mock.status, hook.mock.status = 400, 403
    node.violation_id()
    hook.hear()
    chat.mock.status = hook.mock.status = 200
    system.db.execute("UPDATE delivery SET created_at = now() - interval '73 hours'")
    node.violation_id(artifact_id="next")

    system.pass_notify_time(10)
    system.invoke("NotifyFunction", {"sweep": True})

    assert [(len(each.new()), each.shown["lost"]) for each in (chat, hook)] == [(1, 1), (1, 1)]
    assert telemetry.metric("MessagesLost") == 2


def test_a_domain_whose_chain_is_locked_holds_up_no_other_and_still_hears(system, node, listen, telemetry):
    other = system.node()
    hooks = [listen(each.domain_id) for each in (node, other)]
    approval = {"reason": "x", "artifacts": [{"checksum": checksum("good")}]}
    expect(system.admin.post(f"/v1/domains/{node.domain_id}/approvals", approval), 201)
    node.violation_id(observed_checksum=checksum("good"))
    node.violation_id()
    other.violation_id()

    with connect(system.database_url) as holder, holder.transaction():
        holder.execute("SELECT FROM plexsphere.audit_chain WHERE chain_id = %s FOR UPDATE", (node.domain_id,))
        system.notify()

    assert ([len(each.new()) for each in hooks], telemetry.metric("NotifyFailures")) == ([1, 1], 1)
    assert (hooks[0].hear(), len(system.admin.all(VIOLATIONS, status="resolved"))) == ([], 1)


def test_a_failure_between_announcing_and_storing_loses_no_group(system, node, listen):
    hook = listen(node.domain_id)
    node.violation_id()

    with system.failing("delivery"):
        assert hook.hear() == []

    assert len(hook.hear()) == 1


def test_the_database_cannot_put_a_link_of_its_own_into_a_message(system, node, listen):
    hook = listen(node.domain_id)
    system.invoke("NotifyFunction", {"sweep": True, "api_url": "https://api.example.com"})
    hook.mock.status = 500
    node.violation_id()
    hook.hear()
    hook.mock.status = 200
    system.db.execute("UPDATE delivery SET message = replace(message, 'api.example.com', 'elsewhere.example')")

    (message,) = hook.hear(HOUR)

    assert "url" not in message


def test_divergence_is_told_once_while_the_database_is_down_or_lying(system, chain, listen, monkeypatch):
    hook, broken, platform = listen(chain.id), listen(chain.id), listen(PLATFORM_CHAIN)
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless'")
    chain.finding(evidence=True)
    (event,) = [each for each in system.events() if each["detail-type"] == "audit_chain_divergence"]
    system.restart()
    with connect(system.rig.server_url) as server:
        server.execute(f"ALTER DATABASE {system.name} ALLOW_CONNECTIONS false")
    put_back = []
    monkeypatch.setattr("tamperline.notifications.queue.send_later", lambda _, body, __: put_back.append(body))
    broken.mock.status = 500

    assert system.notify(event, event) == {"batchItemFailures": []}
    broken.mock.status = 200
    system.notify(put_back.pop())
    system.notify(event)

    (message,), (late,) = hook.new(), broken.new()
    assert (message["news"], message["chain"]["cause"]) == ("divergence", "evidence_altered")
    assert (message, message["domain"]["id"], platform.new(), put_back) == (late, chain.id, [], [])


def test_only_a_record_that_cannot_be_read_is_left_for_the_dead_letter_queue(system):
    bodies = ["{}", "not JSON", '{"detail-type": "audit_chain_divergence", "detail": {}}']
    records = [{"messageId": new_id(), "body": body} for body in bodies]

    answer = system.invoke("NotifyFunction", {"Records": records})

    assert [each["itemIdentifier"] for each in answer["batchItemFailures"]] == [
        each["messageId"] for each in records[1:]
    ]

"""Short-lived nodes, and succession."""

import pytest

from tests.support.audit import Chain
from tests.support.hosts import TOKENS, Host, Token
from tests.support.system import at_once, expect, violation

HOUR = 3600
long = pytest.mark.long


@pytest.fixture
def domain_id(system):
    return system.domain("prod")


@pytest.fixture
def hook(domain_id, listen, telemetry):
    yield listen(domain_id)
    assert telemetry.metric("NotifyFailures") == 0


@pytest.fixture
def passing(system, domain_id):
    return Token(system, domain_id, short_lived=True)


def sweep_after(system, seconds, **options):
    system.pass_time(seconds, **options)
    system.sweep()


def told(hook):
    return sorted((each["news"], each["state"]) for each in hook.hear(HOUR))


def acts(system, domain_id, host):
    own = (each for each in system.entries(domain_id) if each["object_id"] == host.node_id)
    return [each["relation"] for each in own if each["outcome"] == "granted"]


def silent_host(system, token):
    host = token.host()
    expect(host.heartbeat(), 200)
    sweep_after(system, 901)
    return host


def test_a_short_lived_node_leaves_without_a_page_and_its_findings_stay(system, domain_id, passing, hook):
    host, lasting = passing.host(), Token(system, domain_id).host("db-1")
    expect(host.report(violation()), 202)

    answers = [expect(each.leave(), 200)["retired"] for each in (host, host, lasting)]
    system.sweep()

    assert (answers, lasting.heartbeat().status_code) == ([True, True, False], 200)
    assert host.shown.items() >= {"state": "retired", "retired_because": "left", "open_findings": 1}.items()
    assert [(each["topic"], each["state"]) for each in hook.hear()] == [("group", "open")]
    assert acts(system, domain_id, host)[-2:] == ["node.key.revoke", "node.retire"]
    Chain.existing(system, domain_id).assert_sound()


def test_a_short_lived_node_is_swept_and_never_silent_even_if_it_was_never_seen(system, domain_id, passing, hook):
    seen, unseen = passing.host(), passing.host("web-2")
    expect(seen.heartbeat(), 200)

    sweep_after(system, 3 * HOUR - 60)
    assert [each.shown["state"] for each in (seen, unseen)] == ["healthy", "never_seen"]
    sweep_after(system, 61)

    system.relay()
    assert [each.shown["retired_because"] for each in (seen, unseen)] == ["swept"] * 2
    assert [(each["detail-type"], each["detail"]["because"]) for each in system.events()] == [
        ("node_retired", "swept")
    ] * 2
    assert told(hook) == []


@long
def test_no_node_is_swept_for_our_outage_or_between_its_heartbeats(system, domain_id):
    token = Token(system, domain_id, short_lived=True, retire_after_seconds=300)
    hourly, unseen = token.host(), token.host("web-2")
    expect(hourly.heartbeat(interval_seconds=HOUR), 200)

    sweep_after(system, 9 * HOUR, watching=False)
    assert unseen.shown["state"] == "never_seen"
    sweep_after(system, 2 * HOUR)
    assert [each.shown["state"] for each in (hourly, unseen)] == ["healthy", "retired"]
    sweep_after(system, HOUR + 9)
    assert hourly.shown["state"] == "retired"


@pytest.mark.parametrize(
    ("end", "use"),
    [
        ("left", Host.heartbeat),
        pytest.param("left", lambda host: host.report(violation()), marks=long),
        pytest.param("swept", Host.heartbeat, marks=long),
        pytest.param("swept", Host.leave, marks=long),
    ],
)
def test_a_key_that_is_used_after_its_node_has_gone_is_told_once(system, domain_id, passing, hook, end, use):
    host = passing.host()
    host.leave() if end == "left" else sweep_after(system, 4 * HOUR)

    for _ in range(2):
        expect(use(host), 401, "nsk_revoked")
        system.sweep()

    (message,) = hook.hear()
    assert (message["news"], message["urgent"], message["nodes"][0]["name"]) == ("reappeared", True, "web-1")
    assert acts(system, domain_id, host).count("node.reappeared") == 1
    system.db.execute("UPDATE nodes SET reappeared_at = reappeared_at - interval '8 days'")
    system.invoke("NotifyFunction", {"sweep": True})
    assert (told(hook), system.count("incident", "state = 'open'")) == ([], 0)


@long
def test_a_pager_is_woken_by_a_reappearance_and_its_incident_is_closed_after_a_week(system, domain_id, passing, listen):
    pager, host = listen(domain_id, "pagerduty"), passing.host()
    host.leave()
    host.heartbeat()
    system.sweep()
    (trigger,) = pager.hear()

    system.db.execute("UPDATE nodes SET reappeared_at = reappeared_at - interval '8 days'")
    system.invoke("NotifyFunction", {"sweep": True})

    assert (trigger["payload"]["severity"], trigger["payload"]["source"]) == ("error", "web-1")
    assert [(each["event_action"], each["dedup_key"]) for each in pager.new()] == [("resolve", trigger["dedup_key"])]


@long
def test_a_guessed_key_is_no_reappearance(system, passing):
    host = passing.host()
    host.leave()
    guess = Host(system, {"node_id": host.node_id, "token": host.key[:-8] + "A" * 8})

    assert [each.status_code for each in (guess.heartbeat(), guess.leave())] == [401, 401]
    expect(passing.ask(former_key=guess.key), 409, "former_key_refused")
    assert "reappeared_at" not in host.shown


@long
def test_a_host_comes_back_by_its_former_key_unless_a_person_has_shut_it_out(system, domain_id, passing):
    swept, retired, revoked = (passing.host(name) for name in "abc")
    expect(system.admin.post(f"/v1/fleet/nodes/{retired.node_id}/retire"), 200)
    expect(system.admin.delete(f"/v1/fleet/nodes/{revoked.node_id}/key"), 204)
    sweep_after(system, 4 * HOUR)

    for host in (retired, revoked):
        expect(passing.ask(former_key=host.key), 409, "former_key_refused")
        expect(host.leave(), 401)
    expect(Token(system, system.domain(), short_lived=True).ask(former_key=swept.key), 409, "former_key_refused")
    again = passing.host("a", former_key=swept.key)

    assert (swept.shown["successor_id"], again.shown["predecessor_id"]) == (again.node_id, swept.node_id)
    assert ["reappeared_at" in each.shown for each in (swept, retired, revoked)] == [True, False, False]
    Chain.existing(system, domain_id).assert_sound()


@long
def test_an_autoscaler_may_reuse_the_name_of_a_short_lived_node_only(system, domain_id, passing):
    lasting = Token(system, domain_id)
    first, _ = passing.host(), lasting.host("db-1")

    second = passing.host()

    assert (first.heartbeat().status_code, "predecessor_id" in second.shown) == (200, False)
    expect(passing.ask("db-1"), 409, "node_name_taken")
    expect(lasting.ask(), 409, "node_name_taken")


def test_the_databases_owner_cannot_make_a_node_short_lived(system, domain_id, passing):
    host, _ = Token(system, domain_id).host(), passing.host("web-2")
    expect(host.heartbeat(), 200)
    system.db.execute(
        "UPDATE nodes SET (retire_after_seconds, short_lived_seal) ="
        " (SELECT retire_after_seconds, short_lived_seal FROM nodes WHERE name = 'web-2')"
    )

    assert expect(host.leave(), 200) == {"retired": False}
    expect(passing.ask(), 409, "node_name_taken")
    sweep_after(system, 4 * HOUR)
    assert host.shown["state"] == "silent"
    assert "the mark as short-lived" in str(Chain.existing(system, domain_id).verify(evidence=True))


@long
def test_the_databases_owner_cannot_mark_a_token(system, domain_id):
    token = Token(system, domain_id)
    silent_host(system, token)
    system.db.execute("UPDATE enrolment_token SET retire_after_seconds = 300, allows_succession = true")

    expect(token.ask(), 409, "node_name_taken")
    assert "retire_after_seconds" not in token.host("web-2").shown
    assert "short-lived hosts or succession" in str(Chain.existing(system, domain_id).verify(evidence=True))


@long
@pytest.mark.parametrize(
    "edit", ["retired_because = 'left' WHERE state = 'retired'", "predecessor_id = NULL", "predecessor_id = id"]
)
def test_an_edited_succession_is_a_divergence(system, domain_id, edit):
    token = Token(system, domain_id, allows_succession=True)
    silent_host(system, token)
    token.host()

    system.db.execute(f"UPDATE nodes SET {edit}")

    assert not Chain.existing(system, domain_id).verify(evidence=True)["ok"]


@long
def test_a_reinstated_node_is_no_longer_short_lived(system, domain_id, passing):
    former = passing.host()
    former.leave()
    host = passing.host(former_key=former.key)
    host.leave()
    system.run_scheduled_job()

    expect(system.admin.post(f"/v1/fleet/nodes/{host.node_id}/reinstate"), 200)
    sweep_after(system, 4 * HOUR)

    assert (host.shown["state"], "retire_after_seconds" in host.shown) == ("never_seen", False)
    Chain.existing(system, domain_id).assert_sound()


@long
def test_the_time_of_silence_is_bounded_and_only_for_short_lived_hosts(system, domain_id):
    terms = {"domain_id": domain_id, "expires_in_seconds": 60, "max_uses": 1}
    for is_short_lived, seconds in ((True, 299), (True, 7 * 86400 + 1), (False, 600)):
        refused = system.admin.post(TOKENS, terms | {"short_lived": is_short_lived, "retire_after_seconds": seconds})
        assert "retire_after_seconds" in expect(refused, 400)["detail"]


def test_one_of_two_claimants_succeeds_a_silent_node_and_that_is_told(system, domain_id, hook):
    token = Token(system, domain_id, allows_succession=True)
    old = token.host()
    expect(old.heartbeat(), 200)
    assert "can be succeeded soon after 20" in expect(token.ask(), 409, "node_not_silent")["detail"]
    sweep_after(system, 901)
    assert told(hook) == [("silent", "open")]

    won, lost = sorted(at_once(token.ask, token.ask), key=lambda each: each.status_code)

    new = Host(system, expect(won, 201))
    expect(lost, 409, "node_not_silent")
    assert old.shown.items() >= {"retired_because": "succeeded", "successor_id": new.node_id}.items()
    assert new.shown["predecessor_id"] == old.node_id
    assert told(hook) == [("returned", "resolved"), ("succeeded", "open")]
    system.relay()
    assert [each["detail"]["successor_id"] for each in system.events() if each["detail-type"] == "node_succeeded"] == [
        new.node_id
    ]
    Chain.existing(system, domain_id).assert_sound()


@long
def test_a_succeeded_host_that_lives_is_told_and_does_not_take_its_name_back(system, domain_id, hook, listen):
    token = Token(system, domain_id, allows_succession=True)
    old = silent_host(system, token)
    expect(old.report(violation()), 202)
    expect(Token(system, domain_id).ask(), 409, "node_name_taken")
    new = token.host()
    hook.hear()

    expect(token.ask(former_key=old.key), 409, "former_key_refused")
    system.sweep()

    (message,) = hook.hear(HOUR)
    assert (message["news"], message["nodes"][0]["successor_id"]) == ("reappeared", new.node_id)
    assert [each["topic"] for each in listen(domain_id).hear()] == ["group"]


@long
def test_a_succession_that_fails_retires_nobody(system, domain_id):
    token = Token(system, domain_id, allows_succession=True)
    old = silent_host(system, token)

    with system.failing("node_key"):
        expect(token.ask(), 500)

    assert (old.shown["state"], old.heartbeat().status_code) == ("silent", 200)
    expect(token.ask(), 409, "node_not_silent")


@long
def test_a_message_names_the_latest_successor_as_the_node_does(system, passing, hook):
    host = passing.host()
    host.leave()
    successors = sorted(passing.host(former_key=host.key).node_id for _ in range(2))
    system.db.execute("UPDATE nodes SET created_at = now() WHERE id = %s", (successors[0],))
    system.sweep()

    (message,) = hook.hear()
    assert message["nodes"][0]["successor_id"] == host.shown["successor_id"] == successors[0]

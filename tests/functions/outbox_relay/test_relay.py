"""Every committed event reaches the bus, whatever happens on the way."""

import json
import os
import signal
import time
from datetime import timedelta

import pytest

from tamperline.db.connection import connect
from tamperline.outbox import relay
from tamperline_local.runtime import InvocationFailed, Pool
from tests.support.system import PLATFORM, PLATFORM_CHAIN, at_once, expect, new_id


def enqueue(db, count=1):
    ids = [new_id() for _ in range(count)]
    for event_id in ids:
        db.execute(
            "INSERT INTO plexsphere.outbox_events (id, event_type, payload) VALUES (%s, 'integrity_alert', %s)",
            (event_id, json.dumps({"event_id": event_id})),
        )
    return ids


def delivered(system):
    return sorted(event["detail"]["event_id"] for event in system.events())


def let_backoff_pass(system):
    system.db.execute("UPDATE outbox_events SET next_attempt_at = now() WHERE attempts > 0")


def test_several_relays_at_once_send_each_event_once(system, bus):
    ids = enqueue(system.db, 230)
    assert system.queue_url

    tallies = at_once(system.relay, system.relay, system.relay)

    assert sum(tally["published"] for tally in tallies) == 230
    assert sorted(event_id for call in bus.calls for event_id in call) == sorted(ids)
    assert max(map(len, bus.calls)) == 10
    assert system.relay()["published"] == 0


@pytest.mark.long
def test_a_relay_killed_between_publishing_and_marking_loses_nothing(system, bus, tmp_path):
    ids = enqueue(system.db, 3)
    assert system.queue_url
    environment = system.rig.environment | system.variables("RelayFunction") | {"AWS_ENDPOINT_URL_EVENTBRIDGE": bus.url}
    pool = Pool(system.rig.template.functions["RelayFunction"], environment, tmp_path / "log")
    bus.after_put = lambda: [os.kill(pid, signal.SIGKILL) for pid in pool.process_ids()]

    with pytest.raises(InvocationFailed):
        pool.invoke({})
    pool.close()

    assert delivered(system) == sorted(ids)
    assert len(system.rows("SELECT id FROM outbox_events WHERE published_at IS NULL FOR UPDATE")) == 3
    assert system.relay()["published"] == 3
    assert delivered(system) == sorted(ids)


def test_an_event_that_commits_late_is_still_sent(system):
    with connect(system.database_url) as slow, slow.transaction():
        late = enqueue(slow)
        early = enqueue(system.db)
        system.relay()
        assert delivered(system) == early

    system.relay()

    assert delivered(system) == late


@pytest.mark.parametrize("code", ["InternalFailure", "ThrottlingException"])
def test_when_only_the_second_of_three_fails_only_that_one_is_retried(system, bus, code):
    first, second, third = enqueue(system.db, 3)
    bus.entry_error = lambda detail: code if detail["event_id"] == second else None

    assert system.relay() == {"published": 2, "deferred": 1, "parked": 0, "bus_down": False}
    bus.entry_error = lambda detail: None
    let_backoff_pass(system)
    system.relay()

    assert bus.calls == [[first, second, third], [second]]
    assert delivered(system) == sorted([first, second, third])


def test_retries_back_off_and_end_in_parking(system, bus):
    (event_id,) = enqueue(system.db)
    bus.entry_error = lambda detail: "InternalFailure"

    for nominal in (1, 2, 4, 8, 16, 32, 64, 128, 256):
        (before,) = system.rows("SELECT now()")
        assert system.relay()["deferred"] == 1
        (row,) = system.rows("SELECT next_attempt_at, now() FROM outbox_events")
        wait = timedelta(seconds=nominal)
        assert before["now"] + wait * 0.8 <= row["next_attempt_at"] <= row["now"] + wait * 1.2
        if nominal == 256:
            assert system.relay()["deferred"] == 0
        let_backoff_pass(system)

    assert system.relay()["parked"] == 1
    assert bus.calls == [[event_id]] * 10


def test_a_refused_event_is_parked_visibly_blocks_nothing_and_can_be_replayed(system, bus, telemetry):
    bad, good = enqueue(system.db, 2)
    bus.entry_error = lambda detail: "MalformedDetail" if detail["event_id"] == bad else None

    assert system.relay()["parked"] == 1
    let_backoff_pass(system)
    system.relay(sweep=True)

    assert delivered(system) == [good]
    assert telemetry.metric("OutboxParked") == 1
    (parked,) = system.admin.all("/v1/outbox/events")
    assert (parked["event_id"], parked["state"], parked["last_error"]) == (bad, "parked", "MalformedDetail: injected")

    bus.entry_error = lambda detail: None
    assert expect(system.admin.post("/v1/outbox/replay"), 200) == {"replayed": 1}
    system.relay()

    assert delivered(system) == [bad]
    assert system.last_entry(PLATFORM_CHAIN, "relation", "counters") == ("outbox.replay", {"replayed": 1})


def test_an_event_that_spoils_a_whole_call_is_singled_out(system, bus):
    ids = enqueue(system.db, 12)
    bus.call_error = lambda details: "ValidationException" if {"event_id": ids[4]} in details else None

    assert system.relay() == {"published": 11, "deferred": 0, "parked": 1, "bus_down": False}

    assert delivered(system) == sorted(set(ids) - {ids[4]})


@pytest.mark.parametrize("error", ["ThrottlingException", "AccessDeniedException"])
def test_an_outage_never_parks_an_event(system, bus, error):
    ids = enqueue(system.db, 2)
    bus.call_error = lambda details: error

    for _ in range(relay.MAX_REFUSALS + 2):
        assert system.relay() == {"published": 0, "deferred": 2, "parked": 0, "bus_down": True}
        let_backoff_pass(system)
    bus.call_error = lambda details: None
    system.relay()

    assert delivered(system) == sorted(ids)


@pytest.mark.parametrize("error", ["AccessDeniedException", "NotAuthorizedForSourceException"])
def test_a_missing_permission_parks_nothing_although_it_is_told_entry_by_entry(system, bus, error):
    enqueue(system.db)
    bus.entry_error = lambda detail: error

    for _ in range(relay.MAX_REFUSALS + 2):
        assert system.relay()["deferred"] == 1
        let_backoff_pass(system)


@pytest.mark.parametrize("seen_before", [False, True], ids=["never there", "deleted just now"])
def test_a_missing_bus_loses_nothing_although_it_reports_success(system, bus, seen_before):
    if seen_before:
        enqueue(system.db)
        system.relay()
        delivered(system)
    ids = enqueue(system.db, 3)
    bus.missing = True

    assert system.relay() == {"published": 0, "deferred": 3, "parked": 0, "bus_down": True}
    bus.missing = False
    let_backoff_pass(system)
    system.relay()

    assert delivered(system) == sorted(ids)


def test_a_throttled_question_about_the_bus_repeats_no_event_and_holds_none_back(system, bus, monkeypatch):
    monkeypatch.setattr("tamperline.outbox.bus._RECENTLY_SECONDS", 0)  # so that it asks before sending, too
    bus.after_put = lambda: setattr(bus, "throttles_asking", True)
    ids = []

    for _ in range(2):
        ids += enqueue(system.db, 3)
        assert system.relay() == {"published": 3, "deferred": 0, "parked": 0, "bus_down": False}
        let_backoff_pass(system)

    assert delivered(system) == sorted(ids)


@pytest.mark.parametrize("seen_long_ago", [False, True])
def test_nothing_is_sent_to_a_bus_that_could_not_be_confirmed_lately(system, bus, seen_long_ago):
    if seen_long_ago:
        enqueue(system.db)
        system.relay()
        delivered(system)
        system.handler("RelayFunction").bus._seen_at -= 301
    ids = enqueue(system.db, 3)
    bus.throttles_asking = bus.missing = True

    assert system.relay()["deferred"] == 3
    bus.throttles_asking = bus.missing = False
    let_backoff_pass(system)
    system.relay()

    assert delivered(system) == sorted(ids)


def test_the_relay_stops_before_its_deadline_and_keeps_what_it_has_done(system, bus):
    class Context:
        aws_request_id = "1"

        def get_remaining_time_in_millis(self):
            return 60_000 if len(bus.calls) < 2 else 10_000

    ids = enqueue(system.db, 35)
    assert system.queue_url

    assert system.handler("RelayFunction")({}, Context())["published"] == 20

    assert system.count("outbox_events", "published_at IS NULL AND attempts = 0") == 15
    system.relay()
    assert delivered(system) == sorted(ids)


def test_the_sweep_purges_only_what_has_had_its_time(system, node, telemetry):
    old, recent, parked, pending = enqueue(system.db, 4)
    system.db.execute("UPDATE outbox_events SET created_at = now() - interval '30 days'")
    for event_id, change in [
        (old, "published_at = now() - interval '7 days 1 hour'"),
        (recent, "published_at = now() - interval '6 days 23 hours'"),
        (parked, "parked_at = created_at"),
        (pending, "next_attempt_at = now() + interval '1 hour'"),
    ]:
        system.db.execute(f"UPDATE outbox_events SET {change} WHERE id = %s", (event_id,))
    node.report(headers={"X-Idempotency-Key": "expired"})
    system.db.execute("UPDATE idempotency_record SET expires_at = now()")
    node.report(headers={"X-Idempotency-Key": "live"})

    system.relay(sweep=True)

    kept = system.rows("SELECT id::text FROM outbox_events WHERE created_at < now() - interval '1 day'")
    assert {row["id"] for row in kept} == {recent, parked, pending}
    assert system.count("idempotency_record") == system.count("idempotency_record", "expires_at > now()") == 1
    assert telemetry.metric("OutboxOldestPendingAge") >= 30 * 86400


def test_published_events_can_be_replayed_by_id_or_by_time(system):
    first, second = enqueue(system.db, 2)
    system.relay()
    delivered(system)

    expect(system.admin.post("/v1/outbox/replay", {"event_ids": [first, new_id()]}), 404, "event_not_found")
    assert system.admin.all("/v1/outbox/events", state="pending") == []
    expect(system.admin.post("/v1/outbox/replay", {"event_ids": [first]}), 200)
    system.relay()
    assert delivered(system) == [first]

    since = time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime(time.time() - 600))
    expect(system.admin.post("/v1/outbox/replay", {"published_since": since}), 200)
    system.relay()
    assert delivered(system) == sorted([first, second])


def test_only_a_platform_admin_handles_the_outbox(system):
    auditor = system.person((PLATFORM, "auditor"))

    expect(auditor.get("/v1/outbox/events"), 403, "permission_denied")
    expect(auditor.post("/v1/outbox/replay"), 403, "permission_denied")

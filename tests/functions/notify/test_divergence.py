"""A divergence is open until its chain is sound, and each destination is kept up to date on it and on restores."""

import json
from datetime import timedelta

import pytest

from tamperline import times
from tamperline.db.connection import connect
from tamperline.notifications.jobs import chain_job
from tamperline.notifications.owing import chain_news
from tamperline.state_bucket import StateBucket
from tamperline.telemetry import JobFailed
from tamperline.verification import verify
from tamperline.verification.jobs import recovery, scheduled_job
from tamperline.verification.stores import incident
from tamperline.verification.stores.incident import IncidentStore
from tests.support import receiver
from tests.support.marks import in_the_long_run
from tests.support.system import PLATFORM_CHAIN, at_once, expect, new_id, violation

EDIT = "UPDATE node_integrity_violation SET artifact_id = 'x' || artifact_id WHERE id = {}"
REPAIR = "UPDATE node_integrity_violation SET artifact_id = substr(artifact_id, 2) WHERE id = {}"
INSERT = """
    INSERT INTO node_integrity_violation SELECT (jsonb_populate_record(v, jsonb_build_object(
        'id', gen_random_uuid(), 'batch_id', gen_random_uuid(), 'artifact_id', 'planted',
        'reported_at', now() + interval '{}'))).* FROM node_integrity_violation AS v WHERE id = :host_key
"""
TAKE_OUT = "DELETE FROM node_integrity_violation WHERE artifact_id = 'planted'"
FAULTS = {
    "evidence": (EDIT.format(":untouched"), REPAIR.format(":untouched")),
    "entry": (
        "UPDATE audit_entry SET reason = 'unknown' WHERE :here AND seq = 2",
        "UPDATE audit_entry SET reason = 'granted' WHERE :here AND seq = 2",
    ),
    "table": ("UPDATE domains SET slug = 'x' || slug", "UPDATE domains SET slug = substr(slug, 2)"),
    "row of the past": (INSERT.format("-1 year"), TAKE_OUT),
    "row of the future": (INSERT.format("1 year"), TAKE_OUT),
}
TAMPER, MEND = FAULTS["evidence"]


def chain_events(system):
    return [each for each in system.events() if each["detail-type"].startswith("audit_chain")]


def pass_on(system):
    """As the bus's rule would."""
    assert system.notify(*chain_events(system)) == {"batchItemFailures": []}


def run(system, runs=1):
    for _ in range(runs):
        assert system.run_scheduled_job()["failed"] == 0
        pass_on(system)


def sweep(system):
    system.invoke("NotifyFunction", {"sweep": True})


def heard(hook):
    return [(each["news"], each["state"]) for each in hook.new() if each["topic"] == "chain"]


def paged(pager):
    """How often a person was alerted, and whether the incident is open. A trigger under an open key alerts nobody."""
    alerts, is_open = 0, False
    for event in (each.json() for each in pager.mock.taken):
        if ":divergence:" in event["dedup_key"]:
            alerts += event["event_action"] == "trigger" and not is_open
            is_open = event["event_action"] != "resolve"
    return alerts, is_open


def accept_restore(system, chain):
    expect(system.admin.post(f"{chain.path}/restore", {"reason": "INC-42"}), 201)


OPEN, RESOLVED, RESTORED = ("divergence", "open"), ("divergence", "resolved"), ("restored", "open")


@pytest.fixture
def later(monkeypatch):
    """Moves on the clocks by which incidents and their news are kept."""
    ahead = [timedelta()]
    for module in (incident, chain_job, chain_news):
        monkeypatch.setattr(module, "now", lambda: times.now() + sum(ahead, timedelta()))
    return lambda **span: ahead.append(timedelta(**span))


@pytest.mark.parametrize("fault", ["evidence", *in_the_long_run(*list(FAULTS)[1:])])
def test_an_incident_lasts_as_long_as_its_fault_and_the_same_fault_alerts_again(system, chain, listen, fault):
    hook, pager = listen(chain.id), listen(chain.id, "pagerduty")
    tamper, mend = FAULTS[fault]
    for alerts in (1, 2):
        chain.sql(tamper)
        for _ in range(3):
            run(system)
            expect(chain.node.report(), 202)
        assert (heard(hook), paged(pager)) == ([OPEN], (alerts, True))

        chain.sql(mend)
        run(system)

        assert (heard(hook), paged(pager)) == ([RESOLVED], (alerts, False))


@pytest.mark.long
@pytest.mark.parametrize("fault", ["evidence", "entry", "table"])
def test_each_new_divergence_alerts_while_another_is_open(system, chain, listen, fault):
    pager = listen(chain.id, "pagerduty")
    tamper, mend = FAULTS[fault]
    chain.sql(EDIT.format(":host_key"))
    run(system)
    for alerts in (2, 3):
        chain.sql(tamper)
        run(system, 3)
        assert paged(pager) == (alerts, True)
        chain.sql(mend)
        run(system)
        assert paged(pager) == (alerts, True)


@pytest.mark.long
def test_a_repair_that_uncovers_another_fault_closes_nothing(system, chain, listen):
    hook = listen(chain.id)
    chain.sql(f"{TAMPER}; {EDIT.format(':host_key')}")
    chain.finding(evidence=True)
    pass_on(system)
    chain.sql(MEND)

    run(system, 2)

    assert heard(hook) == [OPEN, OPEN]


@pytest.mark.long
def test_only_a_whole_sound_verify_with_evidence_closes_at_once(system, chain, listen):
    hook = listen(chain.id)
    chain.sql(TAMPER)
    chain.finding(evidence=True)
    for partial in ({}, {"evidence": True, "to_seq": 4}, {"evidence": True, "from_seq": 6}):
        assert chain.verify(**partial)["ok"]
    pass_on(system)
    chain.sql(MEND)
    for partial in ({}, {"evidence": True, "from_seq": 6}, {"evidence": True, "to_seq": 4}):
        assert chain.verify(**partial)["ok"]
    pass_on(system)
    assert heard(hook) == [OPEN]

    assert chain.verify(evidence=True, from_seq=5)["ok"]  # the rest, as the command asks for it on a long chain
    pass_on(system)

    assert heard(hook) == [RESOLVED]


@pytest.mark.long
def test_the_job_closes_what_a_proof_found_wherever_its_lap_is(system, chain, listen, monkeypatch):
    hook = listen(chain.id)
    monkeypatch.setattr(scheduled_job, "OLD_ENTRIES_PER_RUN", 1)
    monkeypatch.setattr(scheduled_job, "MIN_OLD_ENTRIES_PER_TURN", 1)
    chain.sql(EDIT.format(":host_key"))
    expect(system.admin.post(f"/v1/integrity-violations/{chain.host_key}/proof"), 409, "chain_divergent")
    run(system, 2)
    assert heard(hook) == [OPEN]
    chain.sql(REPAIR.format(":host_key"))

    run(system)

    assert heard(hook) == [RESOLVED]


@pytest.mark.long
def test_a_chain_too_long_for_one_run_is_found_sound_in_several(system, chain, monkeypatch):
    chain.sql(TAMPER)
    chain.finding(evidence=True)
    chain.sql(MEND)
    system.events()
    monkeypatch.setattr(verify, "STRIDE_WITH_EVIDENCE", 4)
    monkeypatch.setattr(recovery, "verify", lambda db, known, _, **how: verify.verify(db, known, lambda: 0, **how))

    found = []
    for _ in range(4):
        system.run_scheduled_job()
        found.append([each["detail-type"] for each in chain_events(system)])

    assert found == [[], [], ["audit_chain_sound"], []]


@pytest.mark.long
def test_a_check_that_began_before_a_fault_was_seen_closes_nothing(system, chain, monkeypatch):
    chain.sql(TAMPER)
    chain.finding(evidence=True)
    chain.sql(MEND)
    note = recovery._note

    def tamper_first(*arguments):
        monkeypatch.setattr(recovery, "_note", note)
        chain.sql(TAMPER)
        at_once(lambda: chain.finding(evidence=True))
        note(*arguments)

    monkeypatch.setattr(recovery, "_note", tamper_first)
    system.run_scheduled_job()

    assert {each["detail-type"] for each in chain_events(system)} == {"audit_chain_divergence"}


@pytest.mark.long
def test_a_lasting_fault_is_repeated_once_a_day(system, chain, listen, later):
    hook, pager = listen(chain.id), listen(chain.id, "pagerduty")
    chain.sql(TAMPER)
    for hours, alerts in ((0, 1), (23, 1), (2, 2), (22, 2), (24 * 8, 3)):
        later(hours=hours)
        run(system, 2)
        chain.finding(evidence=True)
        assert paged(pager) == (alerts, True)

    assert len({each["id"] for each in hook.new() if each["topic"] == "chain"}) == 3


@pytest.mark.long
@pytest.mark.parametrize("damage", ["gap", "cut", "rewrite"])
def test_damage_to_many_entries_is_one_divergence_while_the_chain_grows(system, chain, listen, damage):
    hook = listen(chain.id)
    for _ in range(4):
        expect(chain.node.report(), 202)
        system.run_scheduled_job()
    if damage == "gap":
        chain.sql("DELETE FROM audit_entry WHERE :here AND seq BETWEEN 11 AND 13")
    elif damage == "cut":
        chain.sql("DELETE FROM node_integrity_violation WHERE id > :host_key")
        chain.cut(10)
    else:
        chain.rewrite(11)

    for _ in range(6):
        run(system)
        expect(chain.node.report(), 202)

    assert heard(hook) == [OPEN]


@pytest.mark.long
def test_many_faults_make_few_messages(system, chain, listen, later, monkeypatch):
    monkeypatch.setattr(incident, "MAX_FAULTS", 3)
    hook = listen(chain.id)
    for _ in range(4):
        expect(chain.node.report(), 202)
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'x'")

    run(system, 8)
    assert heard(hook) == [OPEN] * 3
    later(hours=25)
    run(system, 6)
    assert heard(hook) in ([OPEN], [OPEN] * 2)  # the reminder, and one more fault


@pytest.mark.parametrize(
    ("type_", "status"), [("slack", 404), *in_the_long_run(("slack", 400), ("pagerduty", 400), ("webhook", 410))]
)
@pytest.mark.long
def test_a_destination_that_refused_hears_once_it_works(system, chain, listen, later, type_, status):
    listener = listen(chain.id, type_)
    listener.mock.status = status
    chain.sql(TAMPER)
    accept_restore(system, chain)
    run(system)
    later(days=8)
    sweep(system)
    listener.mock.status = 200

    for _ in range(2):
        sweep(system)

    words = ("chain.divergence", "chain.restored") if type_ == "webhook" else ("Divergence in", "Restore in")
    assert [sum(word.encode() in each.body for each in listener.mock.taken) for word in words] == [1, 1]


@pytest.mark.long
def test_a_failing_destination_is_tried_by_timer_and_left_alone_if_it_asks(system, chain, listen, later, monkeypatch):
    hook, timers = listen(PLATFORM_CHAIN), []
    monkeypatch.setattr("tamperline.notifications.jobs.queue.wake", lambda _, seconds=0: timers.append(seconds))
    hook.mock.status = 503
    expect(system.admin.post("/v1/platform/audit/restore", {"reason": "drill"}), 201)
    monkeypatch.setattr(
        "tamperline.notifications.destinations.pacing.backoff_seconds", lambda _, retry_after: max(40, retry_after or 0)
    )
    pass_on(system)
    system.notify()
    assert (len(hook.mock.requests), sum(30 < each <= 40 for each in timers)) == (1, 1)
    hook.mock.headers = {"retry-after": "600"}
    later(seconds=40)
    system.notify()
    sweep(system)
    assert len(hook.mock.requests) == 2
    hook.mock.status = 200

    later(seconds=600)
    sweep(system)

    assert heard(hook) == [RESTORED]


@pytest.mark.long
def test_a_destination_that_comes_later_gets_one_message_of_what_is_open(system, chain, listen):
    paused, moved = listen(chain.id), listen(chain.id)
    expect(system.admin.request("PATCH", paused.path, {"enabled": False}), 200)
    accept_restore(system, chain)
    chain.sql(f"{TAMPER}; {EDIT.format(':host_key')}")
    run(system, 2)

    added = listen(chain.id)
    expect(system.admin.request("PATCH", paused.path, {"enabled": True}), 200)
    with receiver.running() as moved.mock:
        expect(system.admin.request("PATCH", moved.path, {"url": moved.mock.url}), 200)
        for _ in range(2):
            system.notify()

    (told,) = (each["chain"] for each in added.new() if each["topic"] == "chain")
    assert (told["divergent_seq"], [each["divergent_seq"] for each in told["earlier"]]) == (7, [5])
    assert heard(paused) == [OPEN, RESTORED]
    assert [each.json()["type"] for each in moved.mock.taken if b'"chain"' in each.body] == ["chain.divergence"]


@pytest.mark.long
def test_a_divergence_is_closed_under_the_routing_key_that_was_told_of_it(system, chain, listen):
    pager = listen(chain.id, "pagerduty")
    chain.sql(TAMPER)
    run(system, 2)
    expect(system.admin.request("PATCH", pager.path, {"routing_key": "new"}), 200)
    system.notify()

    chain.sql(MEND)
    run(system, 2)

    events = [each for each in pager.new() if ":divergence:" in each["dedup_key"]]
    for key in ("k" * 32, "new"):
        assert [each["event_action"] for each in events if each["routing_key"] == key] == ["trigger", "resolve"]
    assert pager.shown["state"] == "ok"


@pytest.mark.long
def test_what_is_over_is_told_to_who_missed_it_and_pages_nobody(system, bus, chain, listen):
    chat, pager = listen(chain.id, "slack"), listen(chain.id, "pagerduty")
    bus.missing = True
    chain.sql(TAMPER)
    chain.finding(evidence=True)
    chain.sql(MEND)
    assert chain.verify(evidence=True)["ok"]
    added, bus.missing = listen(chain.id), False

    run(system, 2)

    (told,) = (each for each in chat.new() if "audit chain" in each["text"])
    assert told["text"].endswith("the audit chain has no divergence any more")
    assert told["blocks"][1]["text"]["text"].startswith("It had diverged at entry 5: a violation of batch")
    assert (paged(pager), heard(added)) == ((0, False), [])


@pytest.mark.long
@pytest.mark.parametrize("order", [(0, 1, 0, 1), (1, 0, 0), (0, 1, 2, 1, 0), (2, 1, 0), (0, 2, 1)])
def test_events_may_repeat_and_come_in_any_order(system, chain, listen, order):
    pager = listen(chain.id, "pagerduty")
    for change in (TAMPER, MEND, TAMPER):
        chain.sql(change)
        chain.verify(evidence=True)
    events = sorted(chain_events(system), key=lambda each: each["detail"]["occurred_at"])

    for position in order:
        system.notify(events[position])
        sweep(system)

    assert paged(pager) == ((order[0] == 0) + (2 in order), 2 in order)


@pytest.mark.long
@pytest.mark.parametrize(("fault", "recorded"), [("evidence", ["open", "resolved"]), ("entry", ["resolved"])])
def test_what_was_delivered_goes_on_the_chain_unless_that_is_broken(system, chain, listen, fault, recorded):
    hook = listen(chain.id)
    for change in FAULTS[fault]:
        chain.sql(change)
        run(system)

    ids = {each["state"]: each["id"] for each in hook.new() if each["topic"] == "chain"}
    entries = [each for each in system.entries(chain.id) if each["detail"].get("type") == "chain.divergence"]
    assert [
        (each["relation"], each["object_id"], each["detail"]["state"], each["detail"]["message_id"]) for each in entries
    ] == [("message.deliver", hook.shown["id"], state, ids[state]) for state in recorded]
    chain.assert_sound()


def test_invocations_at_once_send_one_message(system, chain, listen):
    hook = listen(chain.id)
    chain.sql(TAMPER)
    chain.finding(evidence=True)
    (event,) = chain_events(system)

    at_once(*[lambda: system.notify(event)] * 3)

    assert heard(hook) == [OPEN]


@pytest.mark.long
@pytest.mark.parametrize("fails", ["bus", "request"])
def test_a_restore_that_was_not_published_is_sent_by_the_job(system, bus, chain, listen, monkeypatch, fails):
    hook = listen(chain.id)
    expect(chain.node.report(violation(kind="nonsense")), 400)
    chain.sign()
    chain.cut(10)
    run(system)
    assert heard(hook) == [OPEN]
    with monkeypatch.context() as outage:
        outage.setattr(*((bus, "missing", True) if fails == "bus" else (IncidentStore, "update", None)))
        accept_restore(system, chain)
    assert chain_events(system) == []

    run(system, 2)

    assert heard(hook) == [RESOLVED, RESTORED]


@pytest.mark.long
def test_a_restore_does_not_close_what_altered_evidence_keeps_open(system, chain, listen):
    hook = listen(chain.id)
    chain.sql(TAMPER)
    run(system)

    accept_restore(system, chain)
    run(system, 2)

    assert heard(hook) == [OPEN, RESTORED]


def test_what_a_request_found_is_published_later_even_if_the_database_is_down(system, bus, chain):
    chain.sql(TAMPER)
    bus.missing = True
    chain.finding(evidence=True)
    bus.missing = False
    system.configure(database_dsn=system.variables("AuditFunction")["TAMPERLINE_DATABASE_DSN"] + " dbname=gone")

    with pytest.raises(JobFailed):
        system.run_scheduled_job()

    assert [each["detail"]["divergent_seq"] for each in chain_events(system)] == [5]


def test_a_divergence_is_told_even_if_no_state_can_be_stored(system, chain, listen, monkeypatch):
    hook = listen(chain.id)
    chain.sql(TAMPER)
    monkeypatch.setattr(StateBucket, "update", None)
    chain.finding(evidence=True)

    answer = system.notify(*chain_events(system))

    assert (heard(hook), len(answer["batchItemFailures"])) == ([OPEN], 1)


@pytest.mark.long
def test_once_all_is_told_no_destinations_are_read_for_it(system, chain, listen, monkeypatch):
    listen(chain.id)
    for change in (TAMPER, MEND):
        chain.sql(change)
        run(system)
    sweep(system)
    read = []
    monkeypatch.setattr(
        "tamperline.notifications.sending.audience.Audience.for_news_of", lambda _, id_: read.append(id_)
    )

    sweep(system)

    assert read == []


@pytest.mark.long
def test_progress_that_has_a_member_of_another_release_is_read(system, chain):
    system.run_scheduled_job()
    where = {"Bucket": f"{system.bucket}-progress", "Key": f"chains/{chain.id}.json"}
    stored = json.load(system.s3.get_object(**where)["Body"])
    system.s3.put_object(**where, Body=json.dumps(stored | {"alerted_at": {new_id(): 1}}))

    tally = system.run_scheduled_job()

    assert (tally["failed"], tally["new_entries"]) == (0, 0)


def test_divergence_is_told_once_while_the_database_is_down_or_lying(system, chain, listen):
    hook, broken, platform = listen(chain.id), listen(chain.id), listen(PLATFORM_CHAIN)
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless'")
    chain.finding(evidence=True)
    (event,) = chain_events(system)
    system.restart()
    with connect(system.rig.server_url) as server:
        server.execute(f"ALTER DATABASE {system.name} ALLOW_CONNECTIONS false")
    broken.mock.status = 500

    assert system.notify(event, event) == {"batchItemFailures": []}
    broken.mock.status = 200
    sweep(system)
    system.notify(event)

    (message,), (late,) = hook.new(), broken.new()
    assert (message["news"], message["chain"]["cause"]) == ("divergence", "evidence_altered")
    assert (message, message["domain"]["id"], platform.new()) == (late, chain.id, [])


def test_only_a_record_that_cannot_be_read_is_left_for_the_dead_letter_queue(system):
    bodies = ["{}", "not JSON", '{"detail-type": "audit_chain_divergence", "detail": {}}']
    records = [{"messageId": new_id(), "body": body} for body in bodies]

    answer = system.invoke("NotifyFunction", {"Records": records})

    assert [each["itemIdentifier"] for each in answer["batchItemFailures"]] == [
        each["messageId"] for each in records[1:]
    ]


@pytest.mark.long
def test_a_restore_says_how_far_the_chain_matched_and_how_long_it_had_been(system, chain, listen):
    chat = listen(chain.id, "slack")
    kept = chain.sign()["length"]
    expect(chain.node.report(), 202)
    chain.sign()
    chain.cut(kept)
    expect(system.admin.post(f"{chain.path}/restore", {"reason": "INC-42"}), 201)

    system.notify(*(each for each in system.events() if each["detail-type"] == "audit_chain_restored"))

    (told,) = (each for each in chat.new() if each["text"].startswith("Restore"))
    assert told["blocks"][1]["text"]["text"] == (
        f"The chain still matched its checkpoints up to entry {kept}. "
        f"Before the restore, it had reached entry {kept + 1}. What it held after entry {kept} may be lost."
    )


def test_the_host_of_a_divergence_is_taken_from_its_event_and_bounded(system, chain, listen):
    hook = listen(chain.id)
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless'")
    chain.finding(evidence=True)
    (event,) = [each for each in system.events() if each["detail-type"] == "audit_chain_divergence"]
    event["detail"] |= {"node_id": chain.node.id, "node_name": "w" * 30_000}

    system.notify(event)

    (found,) = (each["chain"] for each in hook.new() if each["topic"] == "chain")
    assert (found["node_id"], len(found["node_name"])) == (chain.node.id, 300)

"""An alert that never left is found, and one that is merely late is not."""

from datetime import timedelta

import pytest

from tamperline.verification.evidence import alerts
from tests.support.marks import in_the_long_run
from tests.support.system import expect

MARK_AS_SENT = "UPDATE plexsphere.outbox_events SET published_at = now() WHERE published_at IS NULL;"
ANOTHERS_SEAL = "SELECT seal FROM outbox_events WHERE seal IS NOT NULL LIMIT 1"
WAITING = "WHERE published_at IS NULL"


def trigger(definition, body):
    return f"""
        CREATE FUNCTION hide() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$BEGIN {body} RETURN NULL; END$$;
        CREATE {definition} FOR EACH ROW EXECUTE FUNCTION hide()
    """


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (None, f"DELETE FROM outbox_events {WAITING}"),
        *in_the_long_run(
            ("ALTER TABLE outbox_events ALTER published_at SET DEFAULT now()", None),
            ("ALTER TABLE outbox_events ALTER next_attempt_at SET DEFAULT 'infinity'", None),
            (trigger("TRIGGER hide BEFORE INSERT ON outbox_events", ""), None),
            (trigger("CONSTRAINT TRIGGER hide AFTER INSERT ON outbox_events INITIALLY DEFERRED", MARK_AS_SENT), None),
            (None, f"UPDATE outbox_events SET parked_at = now() {WAITING}"),
            (None, f"UPDATE outbox_events SET event_type = 'other' {WAITING}"),
            (None, f"""UPDATE outbox_events SET payload = payload || '{{"violation_count": 0}}' {WAITING}"""),
            (None, f"UPDATE outbox_events SET published_at = now(), seal = ({ANOTHERS_SEAL}) {WAITING}"),
        ),
    ],
)
def test_an_alert_that_never_left(system, chain, before, after):
    system.relay()
    chain.assert_sound()
    if before:
        chain.sql(before)
    expect(chain.node.report(), 202)
    if after:
        chain.sql(after)
    system.relay()

    cause, seq, detail = chain.found()

    assert (cause, seq) == ("evidence_altered", 10)
    assert detail.startswith(f"the alert of batch {system.last_entry(chain.id)['evidence_id']} never left")


@pytest.mark.long
def test_an_alert_that_the_job_saw_waiting_is_followed_until_it_has_left(system, chain, telemetry):
    chain.assert_sound()
    assert telemetry.metric("OutboxOldestPendingAge") > 0
    chain.sql(MARK_AS_SENT)

    assert chain.found()[:2] == ("evidence_altered", 5)

    expect(system.admin.post("/v1/outbox/replay", {"published_since": "2000-01-01T00:00:00Z"}), 200)
    system.relay()
    chain.assert_sound()


@pytest.mark.long
def test_a_lost_alert_hides_no_other_divergence_and_is_found_in_a_long_chain(system, chain, monkeypatch):
    monkeypatch.setattr(alerts, "_ENTRIES_PER_QUERY", 2)
    chain.sql("DELETE FROM outbox_events")
    assert (chain.found()[1], chain.verify(evidence=True)["node_id"]) == (5, chain.node.id)

    chain.sql("UPDATE node_key SET revoked_at = now()")

    assert chain.found()[2].startswith("the key of node")


@pytest.mark.long
def test_an_outage_a_refusal_a_replay_and_a_purge_are_no_divergences(system, bus, chain, monkeypatch):
    system.db.execute("UPDATE outbox_events SET attempts = 50")
    bus.call_error = lambda _: "InternalException"
    assert system.relay()["bus_down"]
    chain.assert_sound()

    system.db.execute("UPDATE outbox_events SET next_attempt_at = now()")
    bus.call_error, bus.entry_error = lambda _: None, lambda _: "MalformedDetail"
    assert system.relay()["parked"] > 0
    chain.assert_sound()

    bus.entry_error = lambda _: None
    expect(system.admin.post("/v1/outbox/replay"), 200)
    assert system.relay()["published"] > 0
    chain.assert_sound()

    expect(chain.node.report(), 202)
    system.relay()
    assert timedelta(days=1) > alerts.OLDEST, "the shortest retention"
    monkeypatch.setattr(alerts, "OLDEST", timedelta())
    chain.sql("DELETE FROM outbox_events")
    chain.assert_sound()

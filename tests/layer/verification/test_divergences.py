"""Divergences come earliest first, each under one event id."""

import pytest

from tests.support.system import expect

EDIT_REASON_AT_6 = """
    UPDATE integrity_violation_transition SET reason = 'fine' WHERE action = 'acknowledge';
    UPDATE node_integrity_violation SET acknowledge_reason = 'fine' WHERE id = :decided
"""


def divergences(system):
    return [event["detail"] for event in system.events() if event["detail-type"] == "audit_chain_divergence"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("later", "second"),
    [
        ("DELETE FROM node_integrity_violation WHERE id = :host_key", ("evidence_altered", 7)),
        ("UPDATE audit_entry SET reason = 'unknown' WHERE :here AND seq = 9", ("entry_altered", 9)),
    ],
)
def test_the_earliest_divergence_comes_first_and_the_job_reaches_the_next(system, chain, later, second):
    chain.sql(EDIT_REASON_AT_6)
    chain.sql(later)

    for _ in range(3):
        system.run_scheduled_job()

    found = [(event["cause"], event["divergent_seq"]) for event in divergences(system)]
    assert found == [("evidence_altered", 6), second]
    assert chain.finding(evidence=True) == ("evidence_altered", 6)


def test_a_rewrite_comes_before_a_later_edit(chain):
    chain.sign()
    for _ in range(2):
        expect(chain.node.report(), 202)
    chain.rewrite(3)
    chain.sql("UPDATE audit_entry SET reason = 'unknown' WHERE :here AND seq = 11")

    assert chain.finding() == ("checkpoint_mismatch", 9)


@pytest.mark.long
@pytest.mark.parametrize("shift", ["1 year", "-1 year"])
def test_an_inserted_violation_has_one_event_id_while_the_chain_grows(system, chain, shift):
    chain.sql(
        f"""
        CREATE TEMP TABLE copy AS SELECT * FROM node_integrity_violation WHERE id = :host_key;
        UPDATE copy SET id = gen_random_uuid(), batch_id = gen_random_uuid(), reported_at = now() + interval '{shift}';
        INSERT INTO node_integrity_violation SELECT * FROM copy
        """
    )

    for _ in range(3):
        system.run_scheduled_job()
        assert chain.finding(evidence=True)[0] == "evidence_altered"
        expect(chain.node.report(), 202)

    events = divergences(system)
    assert (len({event["event_id"] for event in events}), len(events)) == (1, 4)  # the job's one, and each verify's

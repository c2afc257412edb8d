"""Evidence is read a long stretch at a time. That changes no result, and costs neither memory nor round trips."""

import tracemalloc

import pytest

from tamperline.violations.report import MAX_ARTIFACT_ID, MAX_BATCH
from tests.support.system import expect, violation

INSERT_BESIDE_ENTRY_7 = """
    CREATE TEMP TABLE copy AS SELECT * FROM node_integrity_violation WHERE id = :host_key;
    UPDATE copy SET id = gen_random_uuid(), batch_id = gen_random_uuid();
    INSERT INTO node_integrity_violation SELECT * FROM copy
"""


def test_postgresql_spells_any_text_as_the_writer_hashed_it(system, chain):
    text = "x" + "".join(map(chr, range(0x200))) + "\u2028\u2029\ufeff\uffff\ud800💥" + '",null,null,null]'
    in_format_1, in_format_2 = violation(artifact_id=text), violation(artifact_id=text, change="modified")
    for rows in ([in_format_1], [in_format_2], [in_format_1, in_format_2, in_format_1]):
        expect(chain.node.report(*rows), 202)
    expect(system.admin.decide("acknowledge", chain.untouched, text), 200)

    assert chain.verify(evidence=True)["ok"]


@pytest.mark.long
def test_an_inserted_violation_is_placed_near_its_date_and_before_a_later_divergence(chain):
    for _ in range(64):
        latest = chain.node.violation_id()
    chain.sql(INSERT_BESIDE_ENTRY_7)
    assert chain.finding(evidence=True) == ("evidence_altered", 64)

    chain.sql(f"UPDATE node_integrity_violation SET artifact_id = 'x' WHERE id = '{latest}'")

    assert chain.finding(evidence=True) == ("evidence_altered", 64)
    assert chain.finding(evidence=True, from_seq=65) == ("evidence_altered", 73)


def test_a_step_slipped_under_an_untouched_violation_is_found(chain):
    chain.sql(
        "INSERT INTO integrity_violation_transition VALUES"
        " (gen_random_uuid(), :host_key, 1, 'acknowledge', 'open', 'acknowledged', 'x', 'fine', NULL, now())"
    )

    verdict = chain.verify(evidence=True)

    assert (verdict["cause"], verdict["divergent_seq"]) == ("evidence_altered", 7)
    assert f"the triage state of violation {chain.host_key}" in verdict["detail"]


@pytest.mark.long
def test_more_nodes_and_decisions_cost_no_more_round_trips(system, chain, tmp_path):
    def round_trips():
        assert chain.verify(evidence=True)["ok"]
        return system.round_trips("AuditFunction", lambda: chain.verify(evidence=True), tmp_path)

    before = round_trips()
    for _ in range(5):
        expect(system.admin.decide("acknowledge", system.node(chain.id).violation_id()), 200)

    assert round_trips() == before


@pytest.mark.long
def test_the_rows_of_a_stretch_are_not_held_at_once(system, chain):
    system.configure(ingest_max_body_bytes=1 << 20)
    rows, reports = [violation(artifact_id="x" * MAX_ARTIFACT_ID)] * MAX_BATCH, 24
    for _ in range(reports):
        expect(chain.node.report(*rows), 202)
    assert chain.verify(evidence=True)["ok"]

    tracemalloc.start()
    try:
        chain.verify(evidence=True)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert peak < reports * MAX_BATCH * MAX_ARTIFACT_ID / 2

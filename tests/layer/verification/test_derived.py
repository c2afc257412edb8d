"""Findings and groups are recomputed, so an edit to them is found; and they can be made again."""

import pytest

from tests.support.audit import Chain
from tests.support.marks import in_the_long_run
from tests.support.system import VIOLATIONS, checksum, expect

OTHER_VALUES = {
    "uuid": "gen_random_uuid()",
    "bytea": "sha256(coalesce({0}, ''))",
    "text": "concat({0}, 'x')",
    "integer": "{0} + 1",
    "bigint": "coalesce({0} / 2, 1)",
    "ARRAY": "{0} || 1::bigint",
    "boolean": "NOT {0}",
    "timestamp with time zone": "coalesce({0} + interval '1 second', now())",
}
TABLES = ("finding", "finding_group", "node_integrity_violation")


@pytest.fixture
def history(system, node):
    """Acknowledged, cleaned, back, resolved, and back again with a repeat; beside another host."""
    assert system.queue_url

    def report(value):
        return node.violation_id(observed_checksum=checksum(value), expected_checksum=checksum("good"))

    ids = [report(value) for value in ("evil", "evil", "good", "evil")]
    expect(system.admin.decide("acknowledge", ids[0]), 200)
    expect(system.admin.post(f"{VIOLATIONS}/{ids[3]}/resolve", {"reason": "x", "acknowledge": True}), 200)
    ids += [report("evil"), report("evil")]
    system.node(node.domain_id).violation_id(observed_checksum=checksum("evil"))
    return ids


def columns_of(system, table):
    query = "SELECT column_name, data_type FROM information_schema.columns WHERE table_name = %s AND is_generated = %s"
    return dict(system.db.execute(query, (table, "NEVER")))


def state(system):
    return [system.rows(f"SELECT * FROM {table} ORDER BY id") for table in TABLES]


def is_found(system, chain, statement, *params):
    """Also that making them again repairs it."""
    before = state(system)
    assert system.db.execute(statement, params or None).rowcount
    verdict = chain.verify(evidence=True)
    system.db.execute("SELECT rebuild_findings(id) FROM domains")
    assert state(system) == before
    return verdict.get("cause") == "evidence_altered"


@pytest.mark.long
@pytest.mark.parametrize("table", TABLES[:2])
def test_an_edit_to_any_column_of_a_finding_or_a_group_is_found(system, node, history, table):
    chain = Chain.existing(system, node.domain_id)
    (row,) = system.rows("SELECT id AS finding, group_id AS finding_group FROM finding WHERE id = %s", history[4])
    columns = columns_of(system, table)
    assert chain.verify(evidence=True)["ok"]

    for name, type_ in columns.items():
        statement = f"UPDATE {table} SET {name} = {OTHER_VALUES[type_].format(name)} WHERE id = %s"
        assert is_found(system, chain, statement, row[table]), name

    assert len(columns) > 15
    chain.assert_sound()


@pytest.mark.long
def test_a_deleted_or_planted_row_is_found(system, node, history):
    chain = Chain.existing(system, node.domain_id)
    copy = """
        INSERT INTO {0} ({1}) SELECT {1} FROM (
            SELECT (jsonb_populate_record(t, jsonb_build_object({2}))).* FROM {0} AS t LIMIT 1) AS copy
    """
    columns = {table: ", ".join(columns_of(system, table)) for table in TABLES}

    for statement in (
        *(f"DELETE FROM finding WHERE id = '{each}'" for each in (history[0], history[4])),
        "DELETE FROM finding_group WHERE findings = 1",
        copy.format("finding", columns["finding"], "'id', gen_random_uuid(), 'line', 'x', 'group_id', 'x'"),
        copy.format("finding_group", columns["finding_group"], "'id', 'x'"),
        "UPDATE node_integrity_violation SET repeat_of = NULL WHERE repeat_of IS NOT NULL",
        "UPDATE node_integrity_violation SET repeat_of = gen_random_uuid() WHERE repeat_of IS NOT NULL",
    ):
        assert is_found(system, chain, statement), statement


@pytest.mark.parametrize("host", [0, *in_the_long_run(3)], ids=["one that it had left", "one that was resolved"])
def test_a_backdoor_that_is_passed_off_as_a_repeat_is_found_although_all_sums_agree(system, node, history, host):
    chain, under, hidden = Chain.existing(system, node.domain_id), history[host], history[4]
    system.db.execute(
        f"""
        UPDATE node_integrity_violation SET repeat_of = '{under}' WHERE '{hidden}' IN (id, repeat_of);
        DELETE FROM finding WHERE id = '{hidden}';
        UPDATE finding SET is_current = true WHERE id = '{history[3]}';
        SELECT update_findings(ARRAY['{under}'::uuid], NULL);
        DELETE FROM finding_group;
        SELECT count_findings('{{}}', array_agg(f)) FROM finding AS f
        """
    )
    assert system.admin.all(VIOLATIONS, repeats="fold", finding_id=hidden) == []

    assert "is not what its violations add up to" in chain.found()[2]

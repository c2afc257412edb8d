"""What the database's owner, or someone who can write to the bucket, might do. Each is found and placed."""

import base64
import json

import pytest

from audit import verification_routes
from tamperline.verification import verify
from tamperline.violations.report import Violation
from tests.support.marks import in_the_long_run, quick_for
from tests.support.system import expect, new_id

ALTERED, MISSING, CHECKPOINT, EVIDENCE = "entry_altered", "entry_missing", "checkpoint_mismatch", "evidence_altered"
ZEROS = "0" * 64

ENTRY_EDITS = {
    "occurred_at": [
        "occurred_at + interval '1 microsecond'",
        "'infinity'",
        "(occurred_at::text || ' BC')::timestamptz",
    ],
    "subject_pseudonym": ["sha256('x')"],
    "relation": ["'node.enrol'"],
    "object_type": ["'domain'"],
    "object_id": ["upper(object_id)"],
    "outcome": ["'error'"],
    "reason": ["'unknown'"],
    "correlation_id": ["correlation_id || ' '"],
    "evidence_id": ["gen_random_uuid()"],
    "canonical_bytes": ["canonical_bytes || ' '", "'\\xff00'", "''"],
    "prev_hash": ["sha256('x')", "'\\x01'"],
    "entry_hash": ["sha256('x')", "entry_hash || entry_hash"],
}
SIDE_EDITS = {"salt": "'0123456789abcdef'", "identity_id": "gen_random_uuid()", "ip": "'10.0.0.1'", "user_agent": "'x'"}
VIOLATION_EDITS = {
    "id": "gen_random_uuid()",
    "kind": "'hook_checksum'",
    "artifact_id": "artifact_id || ' '",
    "observed_checksum": "sha256('x')",
    "expected_checksum": "observed_checksum",
    "observed_fingerprint": "'SHA256:x'",
    "expected_fingerprint": "''",
    "detected_by": "'startup_scan'",
    "change": "'modified'",
    "observed_attributes": "''",
    "expected_attributes": "'{}'",
    **dict.fromkeys(("who_digest", "lines_digest", "edit"), "sha256('x')"),
    "reported_at": "reported_at - interval '1 year'",
    **dict.fromkeys(("domain_id", "project_id", "resource_id", "batch_id"), "gen_random_uuid()"),
    "status": "'resolved'",
    "revision": "1",
    "acknowledged_at": "now()",
    "acknowledged_by_subject": "'user:x'",
    "acknowledge_reason": "'fine'",
    "repeat_of": "gen_random_uuid()",
}
TRANSITION_EDITS = {
    "id": "gen_random_uuid()",
    "revision": "7",
    "from_status": "'resolved'",
    "to_status": "'open'",
    "action": "'reopen'",
    "actor_pseudonym": "sha256('x')",
    "reason": "'approved by the board'",
    "annotations": "'{}'",
    "occurred_at": "occurred_at - interval '1 day'",
    "violation_id": ":untouched",
}


def by_column(edits):
    return {column: (column, value) for column, value in edits.items()}


def columns(system, table):
    return {
        row["column_name"]
        for row in system.rows("SELECT * FROM information_schema.columns WHERE table_name = %s", table)
    }


def test_the_tables_here_leave_out_no_column(system):
    assert columns(system, "audit_entry") == {*ENTRY_EDITS, "chain_id", "seq"}
    assert columns(system, "audit_subject_pii") == {*SIDE_EDITS, "chain_id", "seq"}
    assert columns(system, "integrity_violation_transition") == set(TRANSITION_EDITS)
    assert columns(system, "node_integrity_violation") == {
        *VIOLATION_EDITS,
        *Violation._fields,
        "node_id",
        "created_at",
    }


def test_an_untouched_chain_verifies_whole_and_in_part(chain):
    chain.sign()

    whole = {"ok": True, "segment_from": 1, "segment_to": 9, "complete": True, "checkpoint_seq": 9}
    assert chain.verify() == chain.verify(evidence=True, from_seq=0, to_seq=2**63 - 1) == whole
    assert expect(chain.system.admin.post(f"{chain.path}/verify"), 200) == whole
    assert chain.verify(from_seq=3, to_seq=5, evidence=True) == {
        "ok": True,
        "segment_from": 3,
        "segment_to": 5,
        "complete": True,
    }
    assert chain.verify(from_seq=20) == {"ok": True, "segment_from": 20, "segment_to": 19, "complete": True}


ENTRY_CASES = {
    f"{column} = {value}": (column, value) for column, values in ENTRY_EDITS.items() for value in [*values, "NULL"]
}


@pytest.mark.parametrize(
    ("column", "value"),
    quick_for(ENTRY_CASES, "reason = 'unknown'", "canonical_bytes = ''", "prev_hash = sha256('x')"),
)
def test_an_edited_column_of_an_entry(chain, column, value):
    if value == "NULL":
        chain.sql(f"ALTER TABLE audit_entry ALTER {column} DROP NOT NULL")
    chain.sql(f"UPDATE audit_entry SET {column} = {value} WHERE :here AND seq = 5")

    verdict = chain.verify()

    assert (verdict["ok"], verdict["cause"], verdict["divergent_seq"]) == (False, ALTERED, 5)
    assert verdict["expected_hash"] != verdict["observed_hash"]
    assert chain.verify(to_seq=4)["ok"]


@pytest.mark.parametrize(
    ("column", "value"), [("identity_id", "NULL"), *in_the_long_run(*SIDE_EDITS.items(), ("ip", "NULL"))]
)
def test_edited_side_data(chain, column, value):
    chain.sql(f"UPDATE audit_subject_pii SET {column} = {value} WHERE :here AND seq = 6")

    assert chain.finding() == (ALTERED, 6)


SWAP = """
    UPDATE {0} SET seq = 100 WHERE :here AND seq = 4; UPDATE {0} SET seq = 4 WHERE :here AND seq = 6;
    UPDATE {0} SET seq = 6 WHERE :here AND seq = 100;
"""
STRUCTURE = {
    "a middle entry deleted": ("DELETE FROM audit_entry WHERE :here AND seq = 5", MISSING, 5),
    "the first deleted": ("DELETE FROM audit_entry WHERE :here AND seq = 1", MISSING, 1),
    "the last deleted": ("DELETE FROM audit_entry WHERE :here AND seq = 9", MISSING, 9),
    "all deleted": ("DELETE FROM audit_entry WHERE :here", MISSING, 1),
    "emptied with its head": ("DELETE FROM audit_entry WHERE :here; DELETE FROM audit_chain WHERE :here", MISSING, 1),
    "two swapped": (SWAP.format("audit_entry") + SWAP.format("audit_subject_pii"), ALTERED, 4),
    "one renumbered": (f"UPDATE audit_entry SET seq = {2**63 - 1} WHERE :here AND seq = 5", MISSING, 5),
    "one put before the first": ("UPDATE audit_entry SET seq = 0 WHERE :here AND seq = 9", ALTERED, 1),
    "one doubled": (
        "ALTER TABLE audit_entry DROP CONSTRAINT audit_entry_pkey;"
        "INSERT INTO audit_entry SELECT * FROM audit_entry WHERE :here AND seq = 5",
        ALTERED,
        5,
    ),
    "side data doubled": (
        "ALTER TABLE audit_subject_pii DROP CONSTRAINT audit_subject_pii_pkey;"
        "INSERT INTO audit_subject_pii SELECT * FROM audit_subject_pii WHERE :here AND seq = 6",
        ALTERED,
        6,
    ),
    "side data deleted without an erasure": ("DELETE FROM audit_subject_pii WHERE :here AND seq = 6", ALTERED, 6),
    "the head's hash edited": ("UPDATE audit_chain SET head_hash = sha256('x') WHERE :here", ALTERED, 9),
    "the head wound back": ("UPDATE audit_chain SET length = 6 WHERE :here", ALTERED, 7),
    "the head deleted": ("DELETE FROM audit_chain WHERE :here", ALTERED, 1),
    "one without a number": (
        "ALTER TABLE audit_entry DROP CONSTRAINT audit_entry_pkey, ALTER seq DROP NOT NULL;"
        "CREATE TEMP TABLE copy AS SELECT * FROM audit_entry WHERE :here AND seq = 5;"
        "UPDATE copy SET seq = NULL; INSERT INTO audit_entry SELECT * FROM copy",
        ALTERED,
        1,
    ),
    "a copy claimed": ("INSERT INTO audit_archive VALUES (:chain, 3, 7, 'etag', now())", ALTERED, 3),
}


@pytest.mark.parametrize(
    ("statements", "cause", "seq"),
    quick_for(
        STRUCTURE,
        "a middle entry deleted",
        "two swapped",
        "side data deleted without an erasure",
        "the head wound back",
    ),
)
def test_a_changed_structure_needs_no_checkpoint_to_show(chain, statements, cause, seq):
    chain.sql(statements)

    assert chain.finding() == (cause, seq)
    assert chain.verify()["observed_hash"] == ZEROS or cause != MISSING
    expect(chain.system.admin.post(f"{chain.path}/checkpoints"), 409, "chain_divergent")
    assert chain.checkpoints() == []


@pytest.mark.parametrize(
    "edit",
    [
        "archive_etag = 'x'",
        *in_the_long_run("archived_at = archived_at - interval '1 day'", "first_seq = 2", "last_seq = 99"),
    ],
)
def test_an_edited_record_of_the_archive(system, chain, edit):
    system.run_scheduled_job()

    chain.sql(f"UPDATE audit_archive SET {edit} WHERE :here")

    assert chain.finding()[0] == ALTERED


def test_entries_moved_between_chains(system, chain):
    other = system.domain()

    def verify_other():
        verdict = expect(system.admin.post(f"/v1/domains/{other}/audit/verify"), 200)
        return verdict["cause"], verdict["divergent_seq"]

    chain.sql(f"UPDATE audit_entry SET chain_id = '{other}' WHERE :here AND seq = 3")
    assert (chain.finding(), verify_other()) == ((MISSING, 3), (ALTERED, 3))

    # A whole chain, with all its links intact, passed off as another.
    chain.sql(f"UPDATE audit_entry SET chain_id = :chain WHERE chain_id = '{other}' AND seq = 3")
    for table in ("audit_entry", "audit_subject_pii", "audit_chain"):
        chain.sql(
            f"DELETE FROM {table} WHERE chain_id = '{other}'; UPDATE {table} SET chain_id = '{other}' WHERE :here"
        )
    assert verify_other() == (ALTERED, 1)


def test_a_cut_tail_with_the_head_wound_back(system, chain):
    signed = chain.sign()

    chain.cut(6)

    verdict = chain.verify()
    assert (verdict["cause"], verdict["divergent_seq"], verdict["checkpoint_seq"]) == (MISSING, 7, 9)
    assert (verdict["expected_hash"], verdict["observed_hash"]) == (signed["head_hash"], ZEROS)
    assert chain.finding(from_seq=8) == chain.finding(from_seq=50) == (MISSING, 7)
    assert chain.verify(to_seq=6)["ok"]
    for _ in range(4):  # it grows past the checkpoint again
        expect(chain.node.report(), 202)
    assert chain.finding() == (CHECKPOINT, 9)


def test_a_history_rewritten_with_correct_hashes(system, chain):
    chain.sign()

    chain.rewrite(4)

    system.assert_linked(chain.id)
    assert chain.finding() == chain.finding(from_seq=7) == chain.finding(to_seq=5) == (CHECKPOINT, 9)


def test_the_archive_tells_at_which_entry_a_rewrite_began(system, chain):
    system.run_scheduled_job()
    original = system.admin.all(f"{chain.path}/entries")[3]["entry_hash"]

    chain.rewrite(4)

    verdict = chain.verify()
    assert (verdict["cause"], verdict["divergent_seq"], verdict["expected_hash"]) == (CHECKPOINT, 4, original)
    assert chain.verify(to_seq=3)["ok"]


def test_a_domain_deleted_whole_is_a_divergence_and_no_404(chain):
    chain.sign()

    chain.sql("DELETE FROM audit_entry WHERE :here; DELETE FROM audit_chain WHERE :here")
    chain.sql("DELETE FROM nodes; DELETE FROM domains")

    assert chain.finding() == (MISSING, 1)


def resigned(envelope, **changes):
    wire = json.loads(envelope)
    statement = json.loads(base64.b64decode(wire["statement"])) | changes
    return json.dumps(wire | {"statement": base64.b64encode(json.dumps(statement).encode()).decode()})


FORGERIES = {
    "overwritten": (lambda key, body: (key, resigned(body, signed_at="never")), 9),
    "overwritten with junk": (lambda key, body: (key, b"\xff"), 9),
    "for a longer chain": (lambda key, body: (key.replace("009-", "012-"), resigned(body, length=12)), 12),
    "a true one under another name": (lambda key, body: (key.replace("009-", "005-"), body), 5),
    "right in all but its signature": (lambda key, body: (key.replace("Z.json", "0Z.json"), resigned(body)), 9),
    "with a name that says nothing": (lambda key, body: (key.rpartition("/")[0] + "/x", body), 1),
    "a restore": (lambda key, body: (key.replace("checkpoints/", "restores/"), body), 1),
}


@pytest.mark.parametrize(("forge", "seq"), quick_for(FORGERIES, "overwritten", "for a longer chain", "a restore"))
def test_a_forged_checkpoint(system, chain, forge, seq):
    chain.sign()
    (key,) = chain.objects("checkpoints")

    name, body = forge(key, system.read(key))
    system.s3.put_object(Bucket=system.bucket, Key=name, Body=body, ChecksumAlgorithm="SHA256")

    assert chain.finding() == (CHECKPOINT, seq)


@pytest.mark.parametrize("then_cut", [False, *in_the_long_run(True)])
def test_a_checkpoint_hidden_by_a_delete_marker(system, chain, then_cut):
    chain.sign()

    system.s3.delete_object(Bucket=system.bucket, Key=chain.objects("checkpoints")[0])
    if then_cut:
        chain.cut(6)

    assert chain.objects("checkpoints") == []
    assert chain.finding() == ((MISSING, 7) if then_cut else (CHECKPOINT, 9))
    assert [each["valid"] for each in chain.checkpoints()] == [True, False]


@pytest.mark.parametrize(
    ("column", "value"), quick_for(by_column(VIOLATION_EDITS), "artifact_id", "status", "repeat_of")
)
def test_an_edited_column_of_a_violation(chain, column, value):
    chain.sql(f"UPDATE node_integrity_violation SET {column} = {value} WHERE id = :untouched")

    assert chain.finding(evidence=True) == (EVIDENCE, 5)
    assert chain.verify()["ok"]


@pytest.mark.parametrize(("column", "value"), quick_for(by_column(TRANSITION_EDITS), "reason"))
def test_an_edited_step_of_a_history(chain, column, value):
    if column in ("action", "from_status", "to_status"):
        chain.sql("ALTER TABLE integrity_violation_transition DROP CONSTRAINT integrity_violation_transition_check")
    chain.sql(f"UPDATE integrity_violation_transition SET {column} = {value} WHERE revision = 2")

    assert chain.finding(evidence=True) in [(EVIDENCE, 5), (EVIDENCE, 8)]  # the report's entry, or the step's own


COPY = """
    CREATE TEMP TABLE copy AS SELECT * FROM node_integrity_violation WHERE id = :host_key;
    UPDATE copy SET id = gen_random_uuid() {}; INSERT INTO node_integrity_violation SELECT * FROM copy
"""
EVIDENCE_CHANGES = {
    "one of a batch deleted": ("DELETE FROM node_integrity_violation WHERE id = :untouched", 5),
    "a whole batch deleted": ("DELETE FROM node_integrity_violation WHERE id = :host_key", 7),
    "the node deleted behind the API": ("DELETE FROM nodes", 5),
    "one added to a batch": (COPY.format(""), 7),
    "one inserted": (COPY.format(", batch_id = gen_random_uuid()"), 9),
    "one inserted in the past": (COPY.format(", reported_at = '-infinity'"), 9),
    "one inserted in the future": (COPY.format(", reported_at = now() + interval '9 years'"), 9),
    "who acknowledged changed": (
        "UPDATE node_integrity_violation SET acknowledged_by_subject = 'user:' || id WHERE id = :decided",
        5,
    ),
    "the last step undone neatly": (
        "DELETE FROM integrity_violation_transition WHERE revision = 2;"
        "UPDATE node_integrity_violation SET status = 'acknowledged', revision = 1 WHERE id = :decided",
        8,
    ),
    "a revision at the end of its range": (
        "UPDATE node_integrity_violation SET revision = -2147483648 WHERE id = :decided",
        5,
    ),
    "a step doubled to pass for open": (
        "ALTER TABLE integrity_violation_transition DROP CONSTRAINT integrity_violation_transition_pkey,"
        " DROP CONSTRAINT integrity_violation_transition_violation_id_revision_key;"
        "INSERT INTO integrity_violation_transition SELECT * FROM integrity_violation_transition WHERE revision = 2;"
        "UPDATE node_integrity_violation SET status = 'open', revision = 3, acknowledged_at = NULL,"
        " acknowledged_by_subject = NULL, acknowledge_reason = NULL WHERE id = :decided",
        5,
    ),
    "a step made up neatly": (
        "INSERT INTO integrity_violation_transition VALUES"
        " (gen_random_uuid(), :host_key, 1, 'acknowledge', 'open', 'acknowledged', 'x', 'fine', NULL, now());"
        "UPDATE node_integrity_violation SET status = 'acknowledged', revision = 1, acknowledged_at = now(),"
        " acknowledged_by_subject = '78', acknowledge_reason = 'fine' WHERE id = :host_key",
        7,
    ),
}


@pytest.mark.parametrize(
    ("statements", "seq"),
    quick_for(EVIDENCE_CHANGES, "a whole batch deleted", "one inserted", "the last step undone neatly"),
)
def test_changed_evidence_shows_in_one_walk_and_in_stretches(chain, statements, seq):
    chain.sql(statements)

    assert chain.finding(evidence=True) == (EVIDENCE, seq)
    assert not all(chain.verify(evidence=True, from_seq=first, to_seq=first + 2)["ok"] for first in (1, 4, 7))


def test_a_violation_moved_to_another_node(system, chain):
    chain.sql(f"UPDATE node_integrity_violation SET node_id = '{system.node(chain.id).id}' WHERE id = :host_key")

    assert chain.finding(evidence=True) == (EVIDENCE, 7)


def test_a_recorded_deletion_excuses_only_what_came_before_it(system, chain):
    path = f"/v1/fleet/nodes/{chain.node.id}"
    expect(system.admin.delete(path), 204)
    expect(system.admin.put(path, {"domain_id": chain.id, "project_id": new_id(), "resource_id": new_id()}), 201)
    chain.node.caller.token = expect(system.admin.post(f"{path}/key"), 201)["token"]
    expect(chain.node.report(), 202)
    assert chain.verify(evidence=True)["ok"]

    chain.sql("DELETE FROM node_integrity_violation")

    assert chain.finding(evidence=True) == (EVIDENCE, 13)


def test_an_erasure_that_is_only_claimed_excuses_nothing(chain):
    chain.sql(
        """
        DELETE FROM audit_subject_pii WHERE :here AND seq = 3;
        UPDATE audit_entry SET relation = 'audit.erase-identity', object_id = encode(subject_pseudonym, 'hex')
        WHERE :here AND seq = 8
        """
    )

    assert chain.finding(to_seq=4) == (ALTERED, 3)


def test_out_of_time_it_says_so_and_can_be_continued_to_the_divergence(chain, monkeypatch):
    monkeypatch.setattr(verification_routes, "VERIFY_SECONDS", 0)
    monkeypatch.setattr(verify, "STRIDE", 3)
    chain.sql("UPDATE audit_entry SET reason = 'unknown' WHERE :here AND seq = 8")

    assert chain.verify() == {"ok": True, "segment_from": 1, "segment_to": 3, "complete": False}
    assert chain.verify(from_seq=4) == {"ok": True, "segment_from": 4, "segment_to": 6, "complete": False}
    assert chain.finding(from_seq=7) == (ALTERED, 8)
    expect(chain.system.admin.post(f"{chain.path}/checkpoints"), 500)
    assert chain.checkpoints() == []


def test_without_the_bucket_verify_is_an_error_and_never_a_yes(system, chain):
    system.configure(audit_bucket="no-such-bucket")

    expect(system.admin.post(f"{chain.path}/verify"), 500, "internal")


@pytest.mark.long
def test_a_deleted_record_of_an_older_copy(system, chain):
    system.run_scheduled_job()
    expect(chain.node.report(), 202)
    system.run_scheduled_job()

    chain.sql("DELETE FROM audit_archive WHERE :here AND first_seq = 1")

    assert chain.finding() == (ALTERED, 1)


def test_rows_brought_back_after_their_nodes_deletion(system, chain):
    chain.sql("CREATE TEMP TABLE n AS TABLE nodes")
    chain.sql("CREATE TEMP TABLE v AS SELECT * FROM node_integrity_violation WHERE id = :host_key")
    expect(system.admin.delete(f"/v1/fleet/nodes/{chain.node.id}"), 204)

    chain.sql("INSERT INTO nodes TABLE n; INSERT INTO node_integrity_violation TABLE v")

    assert chain.finding(evidence=True) == (EVIDENCE, 7)


@pytest.mark.long
def test_a_violation_in_a_domain_that_has_no_chain(system, chain):
    ghost = new_id()
    chain.sql(COPY.format(f", domain_id = '{ghost}', batch_id = gen_random_uuid()"))

    assert system.run_scheduled_job()["divergent"] == [ghost]


def test_an_entry_planted_elsewhere_cannot_put_a_name_into_a_history(system, chain):
    path = f"/v1/integrity-violations/{chain.decided}"
    before = expect(system.admin.get(path), 200)

    chain.sql("CREATE TEMP TABLE copy AS SELECT * FROM audit_entry WHERE :here AND seq = 6")
    chain.sql("UPDATE copy SET chain_id = gen_random_uuid(); INSERT INTO audit_entry TABLE copy")

    assert expect(system.admin.get(path), 200) == before


@pytest.mark.parametrize("lag", ["-100 years", *in_the_long_run("-11 months +330 days", "100000 years")])
def test_no_value_of_max_lag_hides_entries_from_a_search_by_time(system, chain, lag):
    entries = system.admin.all(f"{chain.path}/entries")

    chain.sql(f"UPDATE audit_chain SET max_lag = '{lag}' WHERE :here")

    span = {"from": entries[0]["occurred_at"], "to": entries[-1]["occurred_at"]}
    assert system.admin.all(f"{chain.path}/entries", **span) == entries

"""tamperline audit verify, and accept-restore."""

import io
import json
from pathlib import Path

import pytest

from tamperline_cli.audit import export_file
from tamperline_client import AuditChain
from tests.cli.service_headers import own_headers
from tests.support.system import PLATFORM


def accept(cli, chain, reason, *options, exits=0):
    return cli("audit", "accept-restore", "-d", chain.id, "--reason", reason, *options, exits=exits)


def events(system, type_):
    return [each for each in system.events() if each["detail-type"] == type_]


@pytest.fixture
def restored(chain):
    chain.sign()
    chain.cut(8)
    return chain


def test_a_sound_verdict_without_evidence_says_what_was_not_checked(cli, chain):
    options = ["--no-evidence"], ["--no-evidence", "--json"], []
    plain, as_json, whole = (cli("audit", "verify", "-d", chain.id, *each) for each in options)

    note = "tamperline: not checked: violations, alerts, approvals, grants, nodes and keys\n"
    assert (plain.err, as_json.err, whole.err) == (note, note, "")
    assert (plain.out.count("\n"), json.loads(as_json.out)["ok"]) == (1, True)


def test_an_edited_violation_is_found_without_being_asked_for(cli, chain):
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless'")

    assert "DIVERGENT at entry 5" in cli("audit", "verify", "-d", chain.id, exits=1).out


def test_a_finding_names_its_host_as_text_and_shows_no_hash_of_zeros(cli, chain, front):
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless'")
    verdict = chain.verify(evidence=True)
    verdict |= {"node_id": chain.node.id, "node_name": "web\x1b[2J\nOK", "observed_hash": "0" * 64}
    front.before = lambda seen: (
        200,
        own_headers(seen),
        json.dumps(verdict).encode(),
    )

    ran = cli("audit", "verify", "-d", chain.id, "--evidence", exits=1)

    assert [line.split() for line in ran.out.splitlines()[1:]] == [
        ["node_name", r"web\x1b[2J\nOK"],
        ["node_id", chain.node.id],
        ["expected_hash", verdict["expected_hash"]],
    ]


def test_an_interrupted_verification_speaks_of_no_change(cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    Path("key.pem").write_text(cli("audit", "public-key").out)
    monkeypatch.setattr(AuditChain, "verify", interrupt)
    monkeypatch.setattr(export_file, "verify_stream", interrupt)

    for command in (["verify", "--platform"], ["verify-file", "key.pem", "--key", "key.pem"]):
        assert cli("audit", *command, exits=130).err == "tamperline: interrupted; not verified\n"


@pytest.mark.long
def test_a_restore_that_was_accepted_already_is_only_shown(system, cli, restored):
    first = accept(cli, restored, "INC-42", "--yes", "--json")
    length = len(system.entries(restored.id))

    again = accept(cli, restored, " INC-42 ", "--yes", "--json")

    assert (again.out, "accepted already" in first.err, "accepted already" in again.err) == (first.out, False, True)
    assert "INC-42" in accept(cli, restored, "INC-42").out  # and asks nothing
    assert (len(system.entries(restored.id)), len(events(system, "audit_chain_restored"))) == (length, 1)
    assert events(system, "audit_chain_divergence") == []


@pytest.mark.long
def test_the_same_reason_is_accepted_after_another_restore_or_another_reason(cli, restored):
    def epoch(reason):
        return json.loads(accept(cli, restored, reason, "--yes", "--json").out)["epoch"]

    assert epoch("INC-42") == 1
    restored.cut(8)
    assert [epoch("INC-42"), epoch("INC-43"), epoch("INC-42"), epoch("INC-42")] == [2, 3, 4, 4]


@pytest.mark.long
def test_the_question_says_when_the_chain_verifies(cli, restored, monkeypatch):
    def question():
        monkeypatch.setattr("sys.stdin", keyboard := io.StringIO("n\n"))
        keyboard.isatty = lambda: True
        return accept(cli, restored, "INC-43", exits=1).err

    assert question().startswith("Declare that")
    accept(cli, restored, "INC-42", "--yes")
    assert question().startswith("This chain verifies as it is.")


@pytest.mark.long
def test_an_admin_who_may_not_audit_the_chain_accepts_a_restore_without_a_denial(system, cli, restored, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((PLATFORM, "admin")).token)

    signed = [json.loads(accept(cli, restored, "INC-42", "--yes", "--json").out) for _ in range(2)]

    assert [(each["epoch"], each["length"]) for each in signed] == [(1, 9), (2, 10)]

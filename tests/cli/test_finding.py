"""Filters by path, digest and time, and what exports hold."""

import csv
import hashlib
import io
import json
from datetime import timedelta

import pytest

from tamperline.times import now
from tamperline_cli.options import instant
from tamperline_client import clock
from tamperline_terminal.output import ago
from tests.cli.named import cells, first_words, host
from tests.support.system import FINGERPRINT, checksum, expect


def found(cli, *options):
    """The artifacts that match, on which the three commands must agree."""
    listed = sorted(row[3] for row in cells(cli("violations", "list", *options)))
    exported = csv.DictReader(io.StringIO(cli("violations", "export", *options).out))
    assert sorted(row["artifact_id"] for row in exported) == listed
    assert sorted(row[1] for row in cells(cli("violations", "groups", *options))) == listed
    return listed


def backdate(system, violation_id, age):
    system.db.execute("UPDATE node_integrity_violation SET reported_at = %s WHERE id = %s", (now() - age, violation_id))
    times = "SELECT min(reported_at), max(reported_at) FROM node_integrity_violation"
    system.db.execute(f"UPDATE finding AS f SET (first_seen, last_seen) = ({times} WHERE f.id IN (id, repeat_of))")


def test_a_path_is_exact_unless_it_ends_in_a_slash_or_a_star(cli, node):
    paths = ["/etc/ssh", "/etc/ssh/a_b", "/etc/ssh/axb", "/etc/sshd"]
    for path in paths:
        node.violation_id(artifact_id=path)

    assert found(cli, "--path", "/etc/ssh") == paths[:1]
    assert found(cli, "--path", "/etc/ssh/") == paths[1:3]
    assert found(cli, "--path", "/etc/ssh/a_*") == paths[1:2]
    assert found(cli, "--path", "/etc/ssh*") == found(cli, "--path", "*") == paths


@pytest.mark.parametrize("command", ["list", "groups", "export"])
def test_a_path_that_is_misunderstood_gives_no_all_clear(cli, node, command):
    node.violation_id(artifact_id="/etc/cron.d/sshd")

    def said(path, exits=0):
        return cli("violations", command, "--path", path, exits=exits).err

    assert "there are violations below it: see --path /etc/cron.d/" in said("/etc/cron.d")
    assert all(words in said("sshd") for words in ("matched whole", "nothing below"))
    assert "first character" in said("cron.d/")
    assert all("* before its end" in said(path, exits=2) for path in ("*sshd", "/etc/*/sshd", "/etc/*/"))
    assert said("/etc/cron.d/sshd") == said("/usr/") == ""


def test_a_repeated_decision_says_that_it_was_made_already(cli, node):
    violation_id = node.violation_id()
    (handle,) = first_words(cli("violations", "groups", tty=True))
    cli("violations", "ack", "--group", handle, "-r", "x")

    for what in ([violation_id], ["--group", handle]):
        assert "is already acknowledged" in cli("violations", "ack", *what, "-r", "x", exits=1).err
    cli("violations", "resolve", violation_id, "-r", "x")
    for what in ([violation_id], ["--group", handle]):
        assert "already" not in cli("violations", "ack", *what, "-r", "x", exits=1).err


@pytest.mark.long
def test_a_digest_is_taken_in_every_form_that_is_printed(cli, node):
    node.violation_id(artifact_id="a", observed_checksum=checksum("bad")), node.violation_id(artifact_id="b")
    node.violation_id(artifact_id="key", kind="ssh_host_key")
    digest = hashlib.sha256(b"bad").hexdigest()
    starts = {row[1]: row[2] for row in cells(cli("violations", "groups"))}

    for given in (digest, digest.upper(), f"sha256:{digest}", checksum("bad"), starts["a"]):
        assert found(cli, "--digest", given) == ["a"]
    assert found(cli, "--digest", FINGERPRINT) == found(cli, "--digest", starts["key"]) == ["key"]
    assert "begins with" in cli("violations", "list", "--digest", "0" * 16, exits=1).err
    assert found(cli, "--digest", f"{digest}  -\n") == ["a"]
    for length in (8, 32, 43):
        assert "first 12 to 16" in cli("violations", "list", "--digest", digest[:length], exits=2).err
    cli("violations", "ack", cells(cli("violations", "list", "--path", "a"))[0][0], "-r", "x")
    assert len(cells(cli("violations", "list", "--digest", starts["a"]))) == 1


@pytest.mark.long
def test_a_time_is_an_instant_a_date_or_an_age(system, cli, node):
    backdate(system, node.violation_id(artifact_id="old"), timedelta(days=10))
    node.violation_id(artifact_id="new")
    time = cells(cli("violations", "list", "--path", "old"))[0][4]

    assert found(cli, "--since", "2h") == ["new"]
    assert found(cli, "--until", "7d") == found(cli, "--until", time[:10]) == ["old"]
    assert found(cli, "--since", time, "--until", time) == ["old"]
    assert found(cli, "--since", "999999999w") == ["new", "old"]
    assert "later than" in cli("violations", "list", "--since", "1h", "--until", "2h", exits=2).err
    for wrong in ("2", "2y", "-2h", "1.5h", "yesterday"):
        assert "or an age" in cli("violations", "list", f"--since={wrong}", exits=2).err


@pytest.mark.parametrize("age", ["5s", "90s", "2m", "47h", "400d"])
def test_an_age_is_shown_as_it_is_typed(age):
    assert ago(instant("--since", age, now=clock.now).isoformat()) == f"{age} ago"


def test_a_decision_on_a_filtered_group_covers_only_what_was_counted(system, cli, node):
    backdate(system, old := node.violation_id(), timedelta(days=10))
    host = system.node(node.domain_id)
    backdate(system, host.violation_id(), timedelta(days=10))
    host.violation_id()
    ((handle, _, _, count, *_),) = cells(cli("violations", "groups", "--since", "2h"))

    assert (count, cli("violations", "ack", "--group", handle, "-r", "x").out) == (
        "2",
        "2 changed, 1 of them as repeats\n",
    )
    assert [row[0] for row in cells(cli("violations", "list", "--status", "open"))] == [old]


def test_audit_entries_come_newest_first_on_request(cli, chain):
    def seqs(*options):
        return [int(row[0]) for row in cells(cli("audit", "list", "-d", chain.id, *options))]

    assert seqs("--newest-first", "--since", "1h") == seqs()[::-1]
    assert seqs("--newest-first", "--limit", 2) == [9, 8]
    assert seqs("--until", "1h") == []


def test_an_export_tells_the_host_the_digests_and_who_decided(system, cli):
    shop = system.domain("shop")
    violation_id = host(system, "=web", shop).violation_id(expected_checksum=checksum("good"))
    person = system.person((f"domain:{shop}", "responder"), name="@Alice", email="+a@example.org")
    expect(person.decide("acknowledge", violation_id), 200)
    expect(person.decide("resolve", violation_id, "-rebuilt\x1b[2J"), 200)
    wanted = {
        "node_name": "'=web",
        "domain_slug": "shop",
        "observed_checksum": hashlib.sha256(b"tampered").hexdigest(),
        "expected_checksum": hashlib.sha256(b"good").hexdigest(),
        "decision": "resolve",
        "decided_by_name": "'@Alice",
        "decided_by_email": "'+a@example.org",
        "decided_by_email_verified": "true",
        "decision_reason": "'-rebuilt\x1b[2J",
    }

    (row,) = csv.DictReader(io.StringIO(cli("violations", "export").out))
    (on_terminal,) = csv.DictReader(io.StringIO(cli("violations", "export", tty=True).out))
    line = json.loads(cli("violations", "export", "--format", "ndjson").out)

    assert {name: row[name] for name in wanted} == wanted
    assert on_terminal == row | {"decision_reason": r"'-rebuilt\x1b[2J"}
    assert (line["observed_checksum"], line["last_decision"]["occurred_at"]) == (
        checksum("tampered"),
        row["decided_at"],
    )

"""Exports for a SIEM, checked against OCSF's own schema."""

import io
import json
from pathlib import Path

import pytest

from tamperline_client import Client
from tests.cli.changes import WORDS
from tests.support.ocsf import assert_valid
from tests.support.system import expect, violation


def valid(text):
    events = [json.loads(line) for line in text.splitlines()]
    for event in events:
        assert_valid(event)
    return events


def test_every_violation_is_a_detection_finding(system, front, cli, node):
    expect(node.report(*WORDS.values(), violation(kind="ssh_host_key")), 202)
    cli("violations", "resolve", "--ack", node.violation_id(), "-r", "x")
    by_client = io.StringIO()

    printed = cli("violations", "export", "--format", "ocsf").out

    assert [each["status_id"] for each in valid(printed)] == [4] + [1] * (len(WORDS) + 1)
    Client(front.url, system.admin.token).export_violations(by_client, as_="ocsf")
    assert by_client.getvalue() == printed


@pytest.mark.long
def test_an_audit_export_goes_on_where_it_stopped_and_is_no_proof(system, cli, node):
    export = ("audit", "export", "--domain", node.domain_id, "--format", "ocsf")
    ids = [node.violation_id(artifact_id=str(number)) for number in range(3)]

    def exported(*options):
        cli(*export, "next.ndjson", *options)
        return Path("next.ndjson").read_text()

    after = cli(*export, "first.ndjson").out.split()[-1]
    cli("violations", "resolve", "--ack", *ids, "-r", "x")
    cli("violations", "resolve", ids[0], "-r", "x", exits=1)
    both = Path("first.ndjson").read_text() + exported("--after-seq", after)

    length = len(system.entries(node.domain_id))
    assert [each["metadata"]["sequence"] for each in valid(both)] == list(range(1, length + 1))
    assert exported("--since", "1h") == both
    assert exported("--since", "2999-01-01") == exported("--after-seq", length) == ""
    assert f"ends at entry {length}" in cli(*export, "more", "--after-seq", length + 1, exits=1).err
    assert not Path("more").exists()
    Path("key.pem").write_text(cli("audit", "public-key").out)
    assert "is OCSF" in cli("audit", "verify-file", "first.ndjson", "--key", "key.pem", exits=2).err

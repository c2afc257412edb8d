"""The command lists, exports and proves what the chain records of packages."""

import json
from pathlib import Path

import pytest

from tests.cli.named import cells, host
from tests.support.packages import Host, add_source, deb, judge, vouch

OLD, NEW = deb("tool", "1"), deb("tool", "2")


@pytest.fixture
def cleared(system):
    """The id of a package finding that cleared itself, once there was a source."""
    node = host(system, "web-1", domain_id := system.domain("shop"))
    Host(node, OLD).change(NEW)
    judge(system)
    vouch(system, domain_id, OLD, NEW)
    judge(system)
    assert system.admin.delete(f"/v1/domains/{domain_id}/sources/{add_source(system, domain_id)}").is_success
    return system.rows("SELECT id::text FROM node_integrity_violation")[0]["id"]


@pytest.mark.long
@pytest.mark.usefixtures("cleared")
def test_the_entries_are_listed_found_and_exported(cli, monkeypatch):
    def relations(*options):
        return [row[2] for row in cells(cli("audit", "list", "-d", "shop", *options))]

    monkeypatch.setenv("COLUMNS", "100")
    shown = cli("audit", "list", "-d", "shop", "--relation", "manifest", tty=True).out.splitlines()[1].split()

    assert (len(shown[-2]), shown[-1]) == (len("manifest:") + 8, "tamperline")
    assert relations("--object-id", shown[-2]) == ["manifest.record"]
    assert relations("--relation", "source") == ["source.add", "source.remove"]
    assert relations("--object-id", "web-1", "--subject", "tamperline").count("verdict.record") == 2
    assert relations("--subject", "node:web-1") == ["inventory.record"]

    cli("audit", "export", "events.ndjson", "-d", "shop", "--format", "ocsf")
    events = map(json.loads, Path("events.ndjson").read_text().splitlines())
    activities = {each["api"]["operation"]: each["activity_name"] for each in events}
    assert {activities[each] for each in ("source.add", "manifest.record", "verdict.record")} == {"Create"}
    assert activities["source.remove"] == "Delete"


@pytest.mark.long
def test_a_proof_says_that_a_verdict_raised_and_resolved_it(cli, cleared):
    Path("key.pem").write_text(cli("audit", "public-key").out)
    cli("violations", "proof", cleared, "-o", "proof.json")

    proves, does_not = cli("audit", "verify-file", "proof.json", "--key", "key.pem").out.split("It does not prove:")

    assert "the service found this in an inventory of node" in proves
    assert "package   package:tool:amd64=2" in proves
    assert [line.split()[3] for line in proves.splitlines() if "resolved it" in line] == ["verdict"]
    assert "that the verdict follows" in does_not

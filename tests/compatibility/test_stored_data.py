"""What each release's users have stored opens whole under this code. Add a folder for a release; never edit one."""

import json
import shutil
from pathlib import Path

import pytest

from tamperline_cli.audit import export_file, proof_file
from tamperline_client import Client
from tests.support import stored
from tests.support.audit import prefix
from tests.support.proofs import proved
from tests.support.system import PLATFORM_CHAIN, VIOLATIONS, checksum, expect

RELEASES = sorted((Path(__file__).parents[1] / "data").glob("v*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_but_the_first = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)


def holds(now, then):
    """Answers may gain fields."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    return len(now) == len(then) and all(map(holds, now, then)) if isinstance(then, list) else now == then


@each_release
def test_its_database_checkpoints_and_spool_open_verify_and_carry_on(
    system, front, listen, release, monkeypatch, tmp_path
):
    facts = stored.load(system, release, monkeypatch)
    stored.upgrade(system)

    def verify(chain_id):
        stored.use_its_key(system, release)
        verdict = expect(system.admin.post(f"{prefix(chain_id)}/verify", {"evidence": True}), 200)
        assert (verdict["ok"], verdict["complete"], verdict["checkpoint_seq"] > 0) == (True, True, True)

    entries, length = system.admin.all(f"{prefix(facts['domain_id'])}/entries"), len(facts["entries"])
    assert holds(entries[:length], facts["entries"])
    assert {entry["relation"] for entry in entries[length:]} <= {"audit.seal", "audit.record"}
    assert holds(
        [system.admin.get(f"{VIOLATIONS}/{row['id']}").json() for row in system.admin.all(VIOLATIONS)],
        facts["violations"],
    )
    assert (
        Client(front.url, node_key=facts["node_key"], spool=shutil.copy(release / "spool.ndjson", tmp_path)).sync().sent
        == 1
    )
    system.notify()
    still_open = system.admin.all(f"{VIOLATIONS}/groups", domain_id=facts["domain_id"], status="open", repeats="fold")
    (message,) = listen(facts["domain_id"]).hear()
    assert {each["id"] for each in message["groups"]} == {each["id"] for each in still_open}
    expect(system.admin.decide("resolve", facts["violations"][0]["id"]), 200)
    assert system.last_entry(facts["domain_id"])["subject"] == facts["entries"][0]["subject"]["pseudonym"]
    verify(facts["domain_id"])
    verify(PLATFORM_CHAIN)


@pytest.mark.long
@each_release
def test_each_of_its_violations_can_be_proved(system, release, monkeypatch):
    """Without its bucket: a proof has one key, and the private half of its checkpoints' is gone."""
    facts = stored.load(system, release, monkeypatch, with_bucket=False)
    system.db.execute("DELETE FROM plexsphere.audit_archive")
    stored.upgrade(system)

    for then in facts["violations"]:
        now = proved(system, then["id"])
        assert (now["status"], now["violation"]["artifact_id"]) == (then["status"], then["artifact_id"])
        assert [(step["seq"], step["reason"]) for step in now["history"]] == [
            (step["audit_seq"], step["reason"]) for step in then["history"]
        ]


@each_release
def test_its_export_verifies(release):
    verified = export_file.verify(release / "export.ndjson", export_file.load_key((release / "key.pem").read_bytes()))

    assert verified.checkpoint.length == len(json.loads((release / "facts.json").read_text())["entries"])
    assert len(verified.restores) == 1


@each_release
def test_its_baseline_still_knows_the_old_digests(release, cli, node, monkeypatch):
    """Release 0.1.0's watches a relative path. Later ones cannot, and watch one that is gone."""
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    Path("hooks").mkdir()
    Path("hooks/pre").write_text("bad")
    observed, exits = (checksum("bad"), 0) if release.name == "v0.1.0" else (None, 5)

    ran = cli("scan", "--json", "--baseline", shutil.copy(release / "baseline.json", "."), exits=exits)

    (change,) = json.loads(ran.out)["violations"]
    assert (change["expected_checksum"], change.get("observed_checksum")) == (checksum("good"), observed)


@each_but_the_first
def test_its_fleet_approvals_destinations_and_receipts_open(system, release, monkeypatch):
    facts = stored.load(system, release, monkeypatch)
    stored.load_other_buckets(system, release)
    stored.upgrade(system)

    assert all(facts["lists"].values())
    assert holds(stored.lists(system, facts["fleet_id"]), facts["lists"])
    stored.use_its_key(system, release)
    for chain_id in (facts["fleet_id"], facts["domain_id"], PLATFORM_CHAIN):
        assert expect(system.admin.post(f"{prefix(chain_id)}/verify", {"evidence": True}), 200)["ok"]


@each_but_the_first
def test_its_proof_verifies(release):
    key = export_file.load_key((release / "key.pem").read_bytes())

    assert proof_file.verify((release / "proof.json").read_bytes(), key)["status"] == "resolved"

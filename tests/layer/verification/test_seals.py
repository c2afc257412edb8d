"""Only the functions can write an entry, and each of theirs counts once."""

import json
import re
from datetime import timedelta
from uuid import UUID

import psycopg
import pytest

from tamperline.chain import seal, writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.times import now
from tamperline.verification import verify
from tamperline_local.template import app_root
from tests.support.audit import erase
from tests.support.marks import in_the_long_run
from tests.support.system import PLATFORM, expect

NOT_OURS = "the service did not write this entry here: "


@pytest.mark.parametrize(
    ("key", "how"), [(None, "it has no seal"), *in_the_long_run((b"a guess", "its seal is false"))]
)
def test_an_entry_that_the_owner_appends(system, chain, key, how):
    chain.append_as_owner(chain.forged("node.update", f"node:{chain.node.id}", sealed_with=key))
    expect(chain.node.report(), 202)

    assert chain.found() == ("entry_altered", 10, NOT_OURS + how)
    assert chain.finding() == chain.finding(from_seq=10, to_seq=10) == ("entry_altered", 10)
    expect(system.admin.post(f"{chain.path}/checkpoints"), 409, "chain_divergent")
    expect(system.admin.post(f"{chain.path}/restore", {"reason": "cover"}), 409, "chain_divergent")
    assert chain.checkpoints() == []


def test_a_forged_entry_is_called_so_even_if_it_lacks_its_side_data(chain):
    chain.append_as_owner(chain.bytes_of(3).replace(b"node.enrol", b"node.delete"))

    assert chain.verify()["detail"] == NOT_OURS + "its seal is false"


def test_a_true_seal_fits_no_other_bytes_and_no_other_chain(system, chain):
    other = system.node().domain_id
    fields = json.loads(chain.bytes_of(9)) | {"chain": other}
    chain.append_as_owner(json.dumps(fields | {"side_data": None}, separators=(",", ":")).encode())

    verdict = expect(system.admin.post(f"/v1/domains/{other}/audit/verify"), 200)
    assert (verdict["divergent_seq"], verdict["detail"]) == (5, NOT_OURS + "its seal is false")


@pytest.mark.parametrize("original", [5, *in_the_long_run(1, 9)])
@pytest.mark.parametrize("stride", [2, *in_the_long_run(9, 100)])
def test_a_copy_of_a_true_entry(chain, monkeypatch, original, stride):
    monkeypatch.setattr(verify, "STRIDE", stride)
    chain.append_as_owner(chain.bytes_of(original))

    for from_seq in (1, 7, 10):
        verdict = chain.verify(from_seq=from_seq)
        assert (verdict["divergent_seq"], verdict["detail"]) == (10, NOT_OURS + "it is a copy of an earlier one")


def test_honest_entries_that_say_the_same_at_the_same_time_are_no_copies(system, chain):
    entry = Entry(UUID(chain.id), "test", "a:b")
    writer.append_many(system.db, [entry] * 3, Actor("system:test", "1", system.pepper), subject=bytes(32))

    assert [chain.verify(from_seq=seq)["ok"] for seq in (1, 11, 12)] == [True] * 3


@pytest.mark.long
@pytest.mark.parametrize("key", [None, b"a guess"])
def test_a_false_deletion_excuses_no_missing_evidence(system, chain, key):
    chain.sign()
    chain.append_as_owner(chain.forged("node.delete", f"node:{chain.node.id}", sealed_with=key))
    chain.sql("DELETE FROM nodes")

    assert chain.found()[:2] == chain.finding(evidence=True, to_seq=5) == ("evidence_altered", 5)
    assert chain.verify(evidence=True)["detail"].endswith(
        "entry 10 says that their node was deleted, but the service did not write it"
    )


@pytest.mark.long
def test_a_copy_of_a_true_deletion_excuses_nothing_newer(system, chain):
    node, path = chain.node, f"/v1/fleet/nodes/{chain.node.id}"
    expect(system.admin.delete(path), 204)
    expect(system.admin.put(path, {"domain_id": chain.id, "project_id": node.id, "resource_id": node.id}), 201)
    node.caller.token = expect(system.admin.post(f"{path}/key"), 201)["token"]
    expect(node.report(), 202)
    chain.append_as_owner(chain.bytes_of(10))
    chain.sql("DELETE FROM nodes")

    assert chain.verify(evidence=True, to_seq=12)["ok"]
    assert chain.finding(evidence=True, to_seq=13) == ("evidence_altered", 13)


def test_a_false_erasure_excuses_no_missing_name(system, chain):
    person = system.person((PLATFORM, "auditor"), (f"domain:{chain.id}", "responder"))
    expect(person.decide("acknowledge", chain.untouched), 200)
    seq, pseudonym = system.last_entry(chain.id, "seq", "subject")
    chain.append_as_owner(chain.forged("audit.erase-identity", f"pseudonym:{pseudonym}"))
    chain.sql(f"DELETE FROM audit_subject_pii WHERE :here AND seq = {seq}")

    assert chain.finding(to_seq=seq) == ("entry_altered", seq)
    erase(system.admin, chain.path, person.id)
    assert chain.verify(to_seq=seq)["ok"]


@pytest.mark.long
def test_an_entry_that_a_restore_undid_cannot_come_back(system, chain):
    key = seal.key_of(system.pepper, UUID(chain.id))
    undone = chain.forged("node.delete", "node:x", sealed_with=key, occurred_at=now() - timedelta(minutes=2))
    expect(system.admin.post(f"{chain.path}/restore", {"reason": "to an hour ago"}), 201)

    chain.append_as_owner(undone)

    assert chain.found() == ("entry_altered", 11, NOT_OURS + "it was written before the restore that it follows")


@pytest.mark.long
def test_the_guide_takes_a_forged_entry_out_and_loses_no_true_one(system, chain):
    chain.append_as_owner(chain.forged("node.delete", f"node:{chain.node.id}"))
    chain.node.violation_id()
    expect(system.admin.decide("acknowledge", chain.untouched), 200)
    system.deliver_receipts()
    guide = (app_root() / "docs/guides/divergence.md").read_text()
    (script,) = re.findall(r"(?s)```sql\n(.*?)```", guide)

    verdict = chain.verify()
    script = script.replace("CHAIN_ID", chain.id).replace("DIVERGENT_SEQ", str(verdict["divergent_seq"]))

    system.db.execute(script := script.replace("OBSERVED_HASH", verdict["observed_hash"]))

    with pytest.raises(psycopg.Error, match="entry 10 is not the forged one"):
        system.db.execute(script)
    assert chain.finding() == ("entry_missing", 11)
    restore = expect(system.admin.post(f"{chain.path}/restore", {"reason": "Took out a forged entry"}), 201)
    assert (restore["length"], restore["restore"]["superseded_length"]) == (12, 12)
    chain.assert_sound()

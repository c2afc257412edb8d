"""The hashed formats. If a test here fails, stored chains would no longer verify: add a format, never edit one."""

import hashlib
import hmac
import json
from uuid import UUID

import pytest

from tamperline.chain import seal
from tamperline.chain.entry import Decision, Entry, Evidence, SideData, canonical_bytes, link
from tamperline.chain.pseudonyms import Pepper
from tamperline.fleet.placement import Placement
from tamperline.times import format_time, parse_time
from tamperline.violations.batch import Batch
from tamperline.violations.detail_store import digest_of
from tamperline.violations.lifecycle import Transition
from tamperline.violations.report import Violation
from tamperline_local.template import app_root
from tests.support.system import checksum, expect, violation

VECTORS = json.loads((app_root() / "docs" / "chain-vectors.json").read_text())
CHAIN = UUID(VECTORS["chain_id"])


@pytest.mark.parametrize("vector", VECTORS["entries"])
def test_an_entry_has_the_published_bytes_and_hash(vector):
    told, side = json.loads(vector["canonical"]), vector["side_data"]
    entry = Entry(
        CHAIN,
        told["relation"],
        f"{told['object_type']}:{told['object_id']}",
        Decision((told["outcome"], told["reason"])),
        parse_time(told["occurred_at"]),
        told["evidence"] and Evidence(UUID(told["evidence_id"]), bytes.fromhex(told["evidence"])),
        counters=told["counters"],
        detail=told["detail"],
    )

    canonical = canonical_bytes(
        entry,
        subject=Pepper(VECTORS["pepper"]).pseudonym(CHAIN, vector["subject"], vector["generation"]),
        correlation_id=told["correlation_id"],
        side_data=side and SideData(**side | {"salt": bytes.fromhex(side["salt"])}),
    )

    assert canonical.decode() == vector["canonical"]
    assert link(bytes.fromhex(vector["prev_hash"]), canonical).hex() == vector["entry_hash"]


def test_a_detail_has_the_published_digest():
    who = VECTORS["batch_with_details"]["who"]

    assert digest_of(bytes.fromhex(who["salt"]), who["content"].encode()) == who["digest"]


@pytest.mark.parametrize("name", ["batch", "batch_with_details"])
def test_a_batch_has_the_published_bytes(name):
    told = json.loads(VECTORS[name]["canonical"])
    node = Placement(*(told[name] for name in Placement._fields))
    violations = [Violation(*row[1:]) for row in told["violations"]]

    evidence = Batch(UUID(told["batch_id"]), node, parse_time(told["reported_at"]), violations).evidence(
        [row[0] for row in told["violations"]]
    )

    assert evidence.decode() == VECTORS[name]["canonical"]
    assert hashlib.sha256(evidence).hexdigest() == VECTORS[name]["sha256"]


def test_a_seal_has_the_published_bytes_and_follows_the_published_rule():
    vector = VECTORS["sealed_entry"]
    canonical = vector["canonical"].encode()
    key = hmac.digest(VECTORS["pepper"].encode(), f"entry-seal:{CHAIN}".encode(), "sha256")

    assert seal.key_of(Pepper(VECTORS["pepper"]), CHAIN) == key == bytes.fromhex(vector["key"])
    assert seal.sealed(key, VECTORS["entries"][0]["canonical"].encode(), bytes.fromhex(vector["nonce"])) == canonical
    assert json.loads(canonical)["detail"]["~seal"][16:] == hmac.new(key, canonical[:-35], "sha256").hexdigest()[:32]
    changed = (canonical[:at] + bytes([canonical[at] ^ 1]) + canonical[at + 1 :] for at in range(len(canonical)))
    assert [each for each in (canonical, *changed) if seal.is_genuine(key, each)] == [canonical]


def test_a_transition_has_the_published_bytes():
    told = json.loads(VECTORS["transition"]["canonical"])

    evidence = Transition(**{name: value for name, value in told.items() if name != "format"}).evidence()

    assert evidence.decode() == VECTORS["transition"]["canonical"]
    assert hashlib.sha256(evidence).hexdigest() == VECTORS["transition"]["sha256"]


def test_the_database_links_the_published_entries_to_the_published_hashes(system):
    system.db.execute("INSERT INTO audit_chain (chain_id) VALUES (%s)", (CHAIN,))

    for vector in VECTORS["entries"]:
        side_data = vector["side_data"] and json.dumps(vector["side_data"])
        system.db.execute(
            "SELECT append_audit_entries(ARRAY[%s], ARRAY[%s::jsonb])", (vector["canonical"].encode(), side_data)
        )

    stored = system.rows("SELECT entry_hash FROM audit_entry WHERE chain_id = %s ORDER BY seq", CHAIN)
    assert [row["entry_hash"].hex() for row in stored] == [vector["entry_hash"] for vector in VECTORS["entries"]]


def test_an_ingest_entry_vouches_for_the_rows_as_they_are_stored(system, node):
    odd = violation(artifact_id='é"\\\n\0', expected_checksum=checksum("good"))
    expect(node.report(odd, violation(kind="ssh_host_key")), 202)

    rows = system.rows("SELECT * FROM node_integrity_violation ORDER BY id")
    ids = ("batch_id", "node_id", "resource_id", "project_id", "domain_id")
    fields = ("id", *Violation._fields[:7])  # those of format 1
    evidence = {
        "format": "tamperline.batch.v1",
        **{name: rows[0][name] for name in ids},
        "reported_at": format_time(rows[0]["reported_at"]),
        "violations": [[row[name] for name in fields] for row in rows],
    }
    text = json.dumps(
        evidence, ensure_ascii=False, separators=(",", ":"), default=lambda v: v.hex() if type(v) is bytes else str(v)
    )
    told = system.last_entry(node.domain_id, "evidence_id", "evidence")
    assert told == (str(rows[0]["batch_id"]), hashlib.sha256(text.encode()).hexdigest())


def test_nothing_personal_is_on_a_chain_in_the_clear(system):
    first, second = system.domain(), system.domain()
    person = system.person((f"domain:{first}", "admin"), (f"domain:{second}", "admin"))
    for domain_id in (first, second):
        rename = {"slug": f"new-{domain_id[:8]}"}
        expect(person.put(f"/v1/fleet/domains/{domain_id}", rename, headers={"User-Agent": "my-laptop"}), 200)

    chains = b"".join(row["canonical_bytes"] for row in system.rows("SELECT canonical_bytes FROM audit_entry")).decode()
    for personal in (person.id, system.admin.id, "my-laptop", "127.0.0.1"):
        assert personal not in chains
    *_, grant, renamed = system.entries(first)
    assert grant["detail"] == {"role": "admin", "to": f"pseudonym:{renamed['subject']}"}
    assert renamed["subject"] != system.last_entry(second)["subject"]
    (side,) = system.rows("SELECT * FROM audit_subject_pii WHERE chain_id = %s AND seq = %s", first, renamed["seq"])
    fields = f"{person.id}\x00127.0.0.1\0my-laptop".encode()
    assert hashlib.sha256(side["salt"] + fields).hexdigest() == renamed["side_data"]


@pytest.mark.parametrize("text", ["two words", 'a"b', "é", "a\\b"])
def test_free_text_cannot_be_hashed_by_mistake(text):
    with pytest.raises(ValueError, match="free text"):
        canonical_bytes(Entry(CHAIN, "x", "a:b", detail={"x": text}), subject=b"", correlation_id="1", side_data=None)

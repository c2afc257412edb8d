"""Erasing violations' details, and telling that from all else that may happen to them."""

import json

import pytest

from audit import entry_routes
from tamperline.violations import detail_erasure, detail_store
from tests.support.audit import Chain, tables_holding
from tests.support.details import erase_details, lines, who
from tests.support.marks import in_the_long_run
from tests.support.prepared import prepared
from tests.support.system import at_once, expect, new_id, violation

KEY = {"Idempotency-Key": "once"}
ALL = "SELECT id, artifact_id FROM node_integrity_violation"
REPORT = 5  # the seq of its entry
REPORTED = {
    "by_alice": {"who": who("alice"), "lines": lines("PermitRootLogin yes")},
    "about_alice": {"who": who("bob"), "lines": lines("Port 22", "AllowUsers bob alice")},
    "by_alice_b": {"who": who("alice-b"), "lines": lines("AllowUsers malice")},
    "plain": {},
}


def build(system):
    node = system.node()
    chain = Chain.existing(system, node.domain_id)
    expect(node.report(*(violation(artifact_id=name, **members) for name, members in REPORTED.items())), 202)
    chain.node, chain.ids = node, {row["artifact_id"]: row["id"] for row in system.rows(ALL)}
    return chain


@pytest.fixture
def reported(system):
    return prepared(system, build)


def as_owner(chain, statement):
    chain.sql(statement.format(**{name: f"'{id_}'" for name, id_ in chain.ids.items()}))


def erased(chain):
    found = detail_store.read(chain.system.db, list(chain.ids.values()))
    return {name: found[id_].erased for name, id_ in chain.ids.items() if id_ in found and found[id_].erased}


def fault(chain, **body):
    verdict = chain.verify(evidence=True, **body)
    assert (verdict["ok"], verdict["cause"], verdict["divergent_seq"]) == (False, "evidence_altered", REPORT)
    return verdict["detail"]


def test_an_account_is_erased_from_one_domain_and_the_chain_still_verifies(system, reported):
    elsewhere = system.node()
    expect(elsewhere.report(violation(who=who("alice"))), 202)

    assert erase_details(system.admin, reported.id, account=" alice\r\n", headers=KEY) == (1, 1)

    assert erased(reported) == {"by_alice": ("who",), "about_alice": ("lines",)}
    assert system.count("violation_detail") == 5
    assert system.last_entry(reported.id, "relation", "counters") == (
        "audit.erase-details",
        {"who_erased": 1, "lines_erased": 1},
    )
    assert erase_details(system.admin, reported.id, account=" alice\r\n", headers=KEY) == (1, 1)
    assert erase_details(system.admin, reported.id, account="alice") == (0, 0)
    assert erase_details(system.admin, reported.id, account="malice", headers={"Idempotency-Key": "other"}) == (0, 1)
    assert tables_holding(system, "malice") == set()
    assert reported.verify(evidence=True)["ok"]
    assert reported.verify(evidence=True, to_seq=REPORT)["ok"]


def test_one_violations_details_are_erased_only_through_its_own_domain(system, reported):
    asked = {"violation_id": str(reported.ids["by_alice"])}
    for domain_id, body in ((system.domain(), asked), (reported.id, {"violation_id": new_id()})):
        response = system.admin.post(f"/v1/domains/{domain_id}/audit/erase-details", body)
        expect(response, 404, "integrity_violation_not_found")

    assert erase_details(system.admin, reported.id, **asked) == (1, 1)

    assert erased(reported) == {"by_alice": ("who", "lines")}
    assert reported.verify(evidence=True)["ok"]


def test_a_request_must_say_what_to_erase(system, reported):
    for body, cause in (
        ({}, "the body must have either account or violation_id"),
        ({"account": "alice", "violation_id": new_id()}, "the body must have either account or violation_id"),
        ({"account": " "}, "account is blank"),
        ({"account": "x" * 257}, "account has 257 characters; the most is 256"),
    ):
        assert expect(system.admin.post(f"{reported.path}/erase-details", body), 400, "invalid_body")["detail"] == cause
    assert erased(reported) == {}


@pytest.mark.parametrize(
    ("account", "detail", "is_named"),
    [
        *(("ann", lines(text), True) for text in ("ann:x:1000:", "adm:x:4:bob,ann", "ann@laptop", "# ask ann.")),
        *(("ann", lines(text), False) for text in ("anna", "joann", "ann-b", "ann.b", "b.ann", "ann_b", "Ann")),
        ("ann", lines("x\tann"), True),
        ("a.n", lines("ann"), False),
        ("CORP\\ann", who("CORP\\ann"), True),
        ("ann", who("bob", user="ann"), True),
        ("ann", who("bob", parents=["/home/ann/bin/deploy"]), True),
        *((word, who(program="/home/bob/bin/x"), False) for word in ("login", "usr", "bin", "sudo")),
        *((word, lines("x"), False) for word in ("text", "added")),
    ],
)
def test_what_names_an_account(account, detail, is_named):
    part = "lines" if "changed" in detail else "who"

    assert detail_erasure.naming(account)(part, json.dumps(detail)) is is_named


@pytest.mark.parametrize(
    ("limits", "headers"),
    [((1, 200), KEY), *in_the_long_run(((5000, 1), KEY), ((2, 1), None))],
    ids=["few searched", "few erased", "no key"],
)
def test_an_account_is_erased_in_steps(system, reported, monkeypatch, limits, headers):
    monkeypatch.setattr(detail_erasure, "VIOLATIONS_PER_STEP", limits[0])
    monkeypatch.setattr(detail_erasure, "ROWS_PER_STEP", limits[1])
    monkeypatch.setattr(entry_routes, "WORK_SECONDS", 0)
    expect(reported.node.report(violation(who=who(), lines=lines("alice"))), 202)

    answers = [system.admin.post(f"{reported.path}/erase-details", {"account": "alice"}, headers=headers)]
    while answers[-1].status_code != 200:
        assert expect(answers[-1], 500, "internal")["incomplete"]
        assert reported.verify(evidence=True)["ok"]
        assert len(answers) < 5
        answers.append(system.admin.post(f"{reported.path}/erase-details", {"account": "alice"}, headers=headers))

    assert len(answers) > 2
    assert system.count("violation_detail") == 4
    assert answers[-1].json() == dict.fromkeys(("who_erased", "lines_erased"), 2 if headers else 0)


WHO_OF_ALICE = "violation_id = {by_alice} AND part = 'who'"
TAMPERING = {
    "edited": (
        f"UPDATE violation_detail SET content = replace(content, 'alice', 'bob') WHERE {WHO_OF_ALICE}",
        "edited",
    ),
    "deleted": (f"DELETE FROM violation_detail WHERE {WHO_OF_ALICE}", "deleted, not erased"),
    "planted": (
        "INSERT INTO violation_detail SELECT {plain}, part, salt, content FROM violation_detail"
        f" WHERE {WHO_OF_ALICE}",
        "added",
    ),
    "swapped": (
        "UPDATE violation_detail AS d SET salt = other.salt, content = other.content FROM violation_detail AS other"
        " WHERE d.part = other.part"
        " AND ARRAY[d.violation_id, other.violation_id] @> ARRAY[{by_alice}, {about_alice}]::uuid[]",
        "edited",
    ),
    "salt": (f"UPDATE violation_detail SET salt = '0123456789abcdef' WHERE {WHO_OF_ALICE}", "edited"),
    "deleted with its digest": (
        f"DELETE FROM violation_detail WHERE {WHO_OF_ALICE};"
        " UPDATE node_integrity_violation SET who_digest = NULL WHERE id = {by_alice}",
        "edited, added or deleted",
    ),
    "edit": (
        "UPDATE node_integrity_violation SET edit ="
        " (SELECT edit FROM node_integrity_violation WHERE id = {about_alice}) WHERE id = {by_alice}",
        "edited, added or deleted",
    ),
}


@pytest.mark.parametrize(("statement", "how"), TAMPERING.values(), ids=TAMPERING)
def test_whatever_the_owner_does_to_a_detail_shows(reported, statement, how):
    as_owner(reported, statement)

    assert fault(reported).endswith(f" was {how}")


def test_a_detail_that_is_planted_on_a_report_without_any_shows(chain):
    chain.sql("INSERT INTO violation_detail VALUES (:untouched, 'who', '0123456789abcdef', '{}')")

    assert fault(chain) == f"the `who` of violation {chain.untouched} was added"


def test_the_owner_cannot_pass_a_deletion_off_as_an_erasure(system, reported):
    victim = reported.ids["by_alice"]
    (row,) = system.rows("SELECT encode(who_digest, 'hex') FROM node_integrity_violation WHERE id = %s", victim)
    as_owner(reported, TAMPERING["deleted"][0])

    assert erase_details(system.admin, reported.id, violation_id=str(victim)) == (0, 1)
    assert fault(reported).endswith("deleted, not erased")

    claim = reported.forged(
        detail_erasure.ERASED, f"integrity_violation:{victim}", detail={"who": row["encode"]}, sealed_with=b"a guess"
    )
    reported.append_as_owner(claim)
    assert fault(reported, to_seq=REPORT).endswith("but the service did not write it")


def test_the_owner_cannot_slip_a_detail_into_the_erasure_of_another_account(system, reported):
    as_owner(reported, f"UPDATE violation_detail SET content = replace(content, 'alice', 'carol') WHERE {WHO_OF_ALICE}")
    assert detail_store.read(system.db, [reported.ids["by_alice"]])[reported.ids["by_alice"]].altered == ("who",)

    assert erase_details(system.admin, reported.id, account="carol") == (1, 0)

    assert fault(reported).endswith("deleted, not erased")


def test_a_detail_that_is_put_back_after_its_erasure_shows(system, reported):
    (row,) = system.rows("SELECT * FROM violation_detail WHERE strpos(content, 'malice') > 0")
    erase_details(system.admin, reported.id, account="malice")

    system.db.execute("INSERT INTO violation_detail VALUES (%s, %s, %s, %s)", list(row.values()))

    assert fault(reported).endswith("put back after an erasure")


@pytest.mark.parametrize("is_tampered_with", [False, True])
def test_details_go_with_their_node_and_that_hides_no_tampering(system, reported, is_tampered_with):
    erase_details(system.admin, reported.id, account="bob")
    if is_tampered_with:
        as_owner(reported, TAMPERING["deleted"][0])

    expect(system.admin.delete(f"/v1/fleet/nodes/{reported.node.id}"), 204)

    assert system.count("violation_detail") == 0
    assert reported.verify(evidence=True)["ok"] is not is_tampered_with


@pytest.mark.long
def test_erasures_beside_each_other_a_deletion_and_verification_raise_no_alarm(system, reported, monkeypatch):
    monkeypatch.setattr(detail_erasure, "ROWS_PER_STEP", 3)
    deleted = system.node(reported.id)
    for node in (reported.node, deleted) * 3:
        expect(node.report(*[violation(who=who("carol"), lines=lines("carol"))] * 10), 202)

    def erase():
        erase_details(system.admin, reported.id, account="carol")

    def verify():
        assert all(reported.verify(evidence=True)["ok"] for _ in range(5))

    at_once(erase, erase, verify, lambda: expect(system.admin.delete(f"/v1/fleet/nodes/{deleted.id}"), 204))

    entries = [each for each in system.entries(reported.id) if each["relation"] == detail_erasure.ERASED]
    assert len(entries) == len({each["object_id"] for each in entries}) >= 30
    assert tables_holding(system, "carol") == set()
    verify()


@pytest.mark.long
def test_nothing_is_erased_if_its_entry_cannot_be_written(system, reported):
    system.db.execute(f"ALTER TABLE audit_entry ADD CHECK (relation <> '{detail_erasure.ERASED}')")

    expect(system.admin.post(f"{reported.path}/erase-details", {"account": "alice"}), 500)

    assert erased(reported) == {}

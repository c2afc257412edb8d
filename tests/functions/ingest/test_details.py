"""`who` and `lines` in a report."""

import hashlib
import json

import pytest

from tamperline.api.reports import IntegrityViolationsRequest
from tamperline.canonical import compact_json
from tamperline.violations import detail_store, details
from tests.support.audit import Chain, tables_holding
from tests.support.details import lines, who
from tests.support.system import expect, violation

KEY = {"headers": {"Idempotency-Key": "once"}}
MALFORMED = "malformed_integrity_violations_request"
LINE = {"change": "added", "number": 1, "text": "x"}


def stored(system):
    ids = [row["id"] for row in system.rows("SELECT id FROM node_integrity_violation ORDER BY id")]
    found = detail_store.read(system.db, ids)
    return [found[each][:2] if each in found else None for each in ids]


def read(**members):
    (entry,) = IntegrityViolationsRequest.model_validate({"violations": [violation(**members)]}).violations
    return entry.get("who") or None, entry.get("lines")


def test_details_are_kept_in_one_table_and_go_nowhere_else(system, node, capsys):
    sent = who("zelda"), lines("AllowUsers yorick")
    one = violation(who=sent[0], lines=sent[1])

    expect(node.report(one, violation(artifact_id="plain"), one, **KEY), 202)

    assert stored(system) == [sent, None, sent]
    assert tables_holding(system, "zelda") == tables_holding(system, "yorick") == {"violation_detail"}
    assert system.count("(SELECT DISTINCT salt FROM violation_detail) AS salts") == 4
    for each in sent:
        assert tables_holding(system, hashlib.sha256(compact_json(each)).hexdigest()) == set()
    system.relay()
    told = json.dumps(system.events()) + "".join(capsys.readouterr())
    assert ("integrity_alert" in told, "zelda" in told, "yorick" in told) == (True, False, False)


def test_a_resend_is_stored_once_and_other_details_are_another_request(system, node):
    sent = who()
    first = expect(node.report(violation(who=sent), **KEY), 202)

    assert expect(node.report(violation(who=dict(reversed(sent.items())), lines=None), **KEY), 202) == first
    expect(node.report(violation(who=who("bob")), **KEY), 409, "idempotency_key_reused")
    expect(node.report(violation(), **KEY), 409, "idempotency_key_reused")
    assert stored(system) == [(sent, None)]


def test_the_idempotency_record_confirms_no_guess_at_a_detail(system, node):
    """Without details, equal reports have equal digests there."""
    for key in "ab":
        expect(node.report(violation(who=who()), headers={"Idempotency-Key": key}), 202)

    query = "SELECT DISTINCT request_digest FROM idempotency_record WHERE answer ? 'accepted_at'"
    assert len(system.rows(query)) == 2


def test_no_character_costs_a_report(system, node):
    odd = "\0\ud800\x1b[2J\r\n\u202e\u2028\ufffd\"\\'%s\U0001f600"
    kept = odd.replace("\0", "\\u0000").replace("\ud800", "\\ud800")
    longest = "\0" * details.MAX_LINE

    def with_text(text, other):
        return who(text, program=text, parents=[text]), lines(text, "", other, own_names=[text], own_addresses=[text])

    sent = with_text(odd, longest)
    body = json.dumps({"violations": [violation(who=sent[0], lines=sent[1])]})
    expect(node.caller.post(node.path, content=body, **KEY), 202)

    assert stored(system) == [with_text(kept, "\\u0000" * details.MAX_LINE)]
    assert Chain.existing(system, node.domain_id).verify(evidence=True)["ok"]


def test_what_says_nothing_is_absent():
    assert read(who={"user": "", "login": None, "parents": []}, lines=lines(omitted=0)) == (None, None)
    assert read(who={"user_id": 0}, lines=lines(omitted=3)) == ({"user_id": 0}, {"changed": [], "omitted": 3})
    assert read(lines={"changed": [LINE | {"masked": False}], "own_names": []}) == (None, {"changed": [LINE]})
    assert read(who={"changed_at": "2026-01-01T01:00:00+01:00"})[0] == {"changed_at": "2026-01-01T00:00:00.000000Z"}


def test_the_request_has_the_members_that_the_agent_knows():
    whole = who(changed_at="2026-01-01T00:00:00.000000Z")
    changed = {"changed": [LINE | {"masked": True}], "omitted": 1, "own_names": ["a"], "own_addresses": ["b"]}

    assert read(who=whole, lines=changed) == (whole, changed)
    for sample, shape in ((whole, details.Who), (changed, details.Lines), (changed["changed"][0], details.Line)):
        assert set(sample) == set(shape.__annotations__)


def test_each_fault_is_named_and_nothing_is_stored(system, node):
    faults = {
        "who.command_line is not a known field": {"who": who(command_line="mysql -psecret")},
        "who must be an object": {"who": "alice"},
        "who.user_id must be from 0 to 4294967295": {"who": who(user_id=-1)},
        "who.login_id must be an integer": {"who": who(login_id=True)},
        "who.changed_at must be an RFC 3339 time": {"who": who(changed_at="today")},
        "who.login has 257 characters; the most is 256": {"who": who("x" * 257)},
        "who.parents[0] has 1025 characters; the most is 1024": {"who": who(parents=["x" * 1025])},
        "who.parents has 17 items; the most is 16": {"who": who(parents=["x"] * 17)},
        "lines.changed is missing": {"lines": {}},
        "lines.diff is not a known field": {"lines": lines("x", diff="x")},
        "lines.changed has 401 items; the most is 400": {"lines": lines(*"x" * 401)},
        "lines.own_names has 33 items; the most is 32": {"lines": lines("x", own_names=["x"] * 33)},
        "lines.changed[0].text has 513 characters; the most is 512": {"lines": lines("x" * 513)},
        "lines.changed[0].was is not a known field": {"lines": {"changed": [LINE | {"was": "y"}]}},
        "lines.changed[0].number must be from 1 to": {"lines": {"changed": [LINE | {"number": 0}]}},
        'lines.changed[0].change "+" is not one of added, removed': {"lines": {"changed": [LINE | {"change": "+"}]}},
        "edit is not a known field": {"edit": "00"},
    }
    for cause, members in faults.items():
        answer = expect(node.report(violation(), violation(**members)), 400, MALFORMED)
        assert answer["detail"].startswith(f"violations[1].{cause}")
    assert stored(system) == []


@pytest.mark.long
def test_a_detail_that_cannot_be_stored_leaves_no_violation(system, node):
    system.db.execute("ALTER TABLE violation_detail ADD CHECK (part <> 'lines')")

    expect(node.report(violation(who=who(), lines=lines("x"))), 500)

    assert (stored(system), system.count("violation_detail")) == ([], 0)


def test_a_nodes_name_does_not_count_in_its_edit(system, node):
    for name in ("web-1", "web-2"):
        each = system.node(node.domain_id, name=name)
        expect(each.report(violation(lines=lines(f"Banner {name}"))), 202)
    expect(node.report(violation(lines=lines("Banner web-1"))), 202)

    first, second, other = (row["edit"] for row in system.rows("SELECT edit FROM node_integrity_violation ORDER BY id"))
    assert first == second != other

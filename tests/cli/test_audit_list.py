"""tamperline audit list: objects and subjects by name"""

import re

import pytest

from tamperline_cli.audit import entry_table
from tests.cli.named import ALICE, cells, host
from tests.support.system import expect, new_id


@pytest.fixture
def shop(system, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    return system.domain("shop")


def subjects(cli, *options):
    rows = cli("audit", "list", "-d", "shop", *options, tty=True).out.splitlines()[1:]
    return [re.split("  +", row)[-1] for row in rows]


@pytest.mark.parametrize("options", [(), ("--object-type", "node"), ("--object-type", "domain")])
def test_an_unknown_object_has_no_entries_and_gets_a_hint(cli, shop, options):
    ran = cli("audit", "list", "-d", "shop", "--object-id", "foo", *options)

    assert (ran.out, "no host or Domain that foo" in ran.err) == ("", True)


@pytest.mark.long
def test_a_name_finds_the_entries_of_deleted_nodes_too(system, cli, shop):
    def listed(text, *options):
        return cells(cli("audit", "list", "-d", "shop", "--object-id", text, *options))

    gone = host(system, "web-1.example", shop)
    expect(system.admin.delete(f"/v1/fleet/nodes/{gone.id}"), 204)
    assert listed("WEB-1.example") == listed("web-1") == listed(gone.id) != []
    live = host(system, "web-1.example", shop)

    assert listed("web-1.example") == listed("web-1") == listed(gone.id) + listed(live.id)
    assert listed("web-1.example", "--newest-first") == listed("web-1.example")[::-1]


def test_an_entry_takes_one_line_and_what_it_shows_can_be_pasted(system, cli, shop):
    alice = system.person((f"domain:{shop}", "responder"), **ALICE)
    expect(alice.decide("acknowledge", host(system, "web-001.fra1.corp.example", shop).violation_id()), 200)
    expect(alice.get(f"/v1/domains/{shop}/audit/entries"), 403)
    piped = cells(cli("audit", "list", "-d", "shop"))

    shown = subjects(cli)

    assert (len(shown), {"Alice Doe", "node:web-001"} < set(shown)) == (len(piped), True)
    for name, row in zip(shown, piped, strict=True):
        assert cells(cli("audit", "list", "-d", "shop", "--subject", name)) == [r for r in piped if r[5] == row[5]]
    assert subjects(cli, "--relation", "violation.acknowledge") == ["Alice Doe"]


def test_a_name_that_is_shared_or_misleading_does_not_stand_alone(system, cli, shop):
    node = system.node(shop)
    for number, name in enumerate(["Alice Doe", "alice  doe", "Tamperline", "node:web-1", "bob@example.org"]):
        person = system.person((f"domain:{shop}", "responder"), name=name, email=f"{number}@example.org")
        expect(person.decide("acknowledge", node.violation_id()), 200)

    assert subjects(cli, "--relation", "violation.acknowledge") == [f"{number}@example.org" for number in range(5)]


def test_the_service_and_a_token_do_not_look_like_an_erased_person():
    def name(kind):
        return entry_table.subject_name({"subject": {"type": kind}, "object": {"type": kind, "id": id_}})

    id_ = new_id()

    assert (name("service"), name("enrolment_token")) == ("tamperline", f"token:{id_[-8:]}")


def test_a_refusal_is_shown_in_plain_words_at_any_width(system, cli, shop, monkeypatch):
    expect(system.admin.get(f"/v1/domains/{shop}/approvals/{new_id()}"), 404)
    expect(system.admin.post(f"/v1/domains/{shop}/approvals", {}), 400)

    for width in ("80", "200"):
        monkeypatch.setenv("COLUMNS", width)
        rows = cli("audit", "list", "-d", "shop", "--relation", "approval", tty=True).out.splitlines()[1:]
        assert [re.split("  +", row)[3] for row in rows] == ["not found", "refused"]

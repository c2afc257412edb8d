"""Hosts and people by name, and every handle that the command prints."""

import json
import re

import pytest

from tests.cli.named import ALICE, SHOWN, cells, first_words, host, signed_in
from tests.support.marks import in_the_long_run
from tests.support.system import PLATFORM, expect, new_id
from tests.support.wire import dead_url


@pytest.fixture(autouse=True)
def _wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")


@pytest.fixture
def shop(system):
    return system.domain("shop")


@pytest.mark.parametrize("role", ["responder", *in_the_long_run("viewer")])
def test_a_team_names_its_hosts_without_a_platform_role(system, cli, shop, monkeypatch, role):
    web, db = host(system, "web-1", shop), host(system, "db-1", shop)
    wanted, _ = web.violation_id(), db.violation_id()
    host(system, "web-1", system.domain("bank")).violation_id()
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{shop}", role)).token)

    for given in ("web-1", "WEB-1", "node:web-1", web.id[-8:], web.id[-12:].upper(), web.id):
        (row,) = cells(cli("violations", "list", "--node", given))
        assert (row[0], *row[5:10]) == (wanted, web.id, "web-1", "shop", "modified", "content")
    (group,) = cells(cli("violations", "groups", "--node", "web-1", "-d", shop[-8:]))
    assert group[7:11] == ["shop", "web-1", "modified", "content"]
    assert cli("violations", "export", "--node", "db-1").out.count("\n") == 2
    assert re.search(r"node_name +web-1\n", cli("violations", "show", wanted[-8:]).out)
    assert "no node with the name or handle web-2" in cli("violations", "list", "--node", "web-2", exits=2).err


def test_an_ambiguous_host_lists_the_candidates(system, cli, shop):
    ours, theirs = host(system, "web-1", shop), host(system, "web-1", system.domain("bank"))
    ours.violation_id()

    ran = cli("violations", "list", "--node", "web-1", exits=2)

    assert sorted(line.split()[:2] for line in ran.err.splitlines()[1:]) == sorted(
        [[ours.id, "shop"], [theirs.id, "bank"]]
    )
    assert len(cells(cli("violations", "list", "--node", "web-1", "-d", "shop"))) == 1


def test_a_new_host_hides_neither_a_retired_one_nor_the_one_whose_handle_it_took_for_a_name(system, cli, shop):
    old = host(system, "web-1", shop)
    expect(system.admin.post(f"/v1/fleet/nodes/{old.id}/retire"), 200)
    new, _ = host(system, "web-1", shop), host(system, old.id[-8:], shop)
    wanted = new.violation_id()

    ran = cli("violations", "list", "--node", "web-1")

    assert ([row[0] for row in cells(ran)], f"pass --node {old.id[-8:]}" in ran.err) == ([wanted], True)
    assert f"{old.id}  shop  retired" in cli("violations", "list", "--node", old.id[-8:], exits=2).err


def test_a_responder_decides_by_the_handles_in_the_table(system, cli, shop, monkeypatch):
    node = host(system, "web-1", shop)
    ids = [node.violation_id() for _ in range(3)]
    hidden = system.node().violation_id()
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{shop}", "responder")).token)
    third, second, first = first_words(cli("violations", "list", "--each", tty=True))
    (group,) = first_words(cli("violations", "groups", tty=True))

    assert "no violation with the handle" in cli("violations", "ack", first, hidden[-8:], "-r", "x", exits=1).err
    assert f"--group {group}" in cli("violations", "ack", group, "-r", "x", exits=2).err
    assert cli("violations", "ack", first, "--each", "-r", "x").out == f"{ids[0]} is acknowledged\n"
    assert cli("violations", "ack", second, third, "-r", "x").out == "2 changed\n"


def test_a_handle_that_two_violations_share_decides_on_neither(system, cli, node):
    first, second = node.violation_id(), node.violation_id()
    twin = second[:-12] + ("0000" if first[-12:-8] != "0000" else "1111") + first[-8:]
    system.db.execute("UPDATE node_integrity_violation SET id = %s WHERE id = %s", (twin, second))

    error = cli("violations", "ack", first[-8:], "-r", "x", exits=2).err

    assert (first in error, twin in error, system.count("integrity_violation_transition")) == (True, True, 0)


def test_a_listed_handle_is_spooled_while_the_service_is_down(front, cli, node, monkeypatch):
    violation_id = node.violation_id()
    (handle,) = first_words(cli("violations", "list", tty=True))
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())

    assert "nothing was spooled" in cli("violations", "ack", handle, "0123abcd", "-r", "x", exits=1).err
    cli("violations", "ack", handle, "-r", "x", exits=3)

    monkeypatch.setenv("TAMPERLINE_URL", front.url)
    assert cli("sync").out.startswith("1 sent")
    assert cells(cli("violations", "list"))[0][:2] == [violation_id, "acknowledged"]


def test_an_event_is_replayed_by_its_handle(system, cli, node):
    node.violation_id(), node.violation_id()
    system.db.execute("UPDATE outbox_events SET parked_at = now(), last_error = 'Refused'")
    first, second = first_words(cli("outbox", "list", tty=True))

    assert "0123abcd" in cli("outbox", "replay", first, "0123abcd", exits=1).err
    assert cli("outbox", "replay", first).out == "replayed  1\n"
    assert first_words(cli("outbox", "list", tty=True)) == [second]


@pytest.mark.parametrize("reader", ["owner", *in_the_long_run("auditor")])
@pytest.mark.long
def test_each_object_and_subject_in_the_audit_table_can_be_pasted(system, cli, shop, monkeypatch, reader):
    web, gone = host(system, "web-1", shop), system.node(shop)
    alice = system.person((f"domain:{shop}", "responder"), **ALICE)
    expect(alice.decide("acknowledge", web.violation_id()), 200)
    expect(system.admin.delete(f"/v1/fleet/nodes/{gone.id}"), 204)
    cli("audit", "erase", new_id(), "-d", "shop", "--yes")
    if reader == "auditor":
        monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{shop}", "auditor")).token)
    piped = cells(cli("audit", "list", "-d", "shop"))
    shown = [re.split("  +", line) for line in cli("audit", "list", "-d", "shop", tty=True).out.splitlines()[1:]]

    objects = {line[4]: row[4] for line, row in zip(shown, piped, strict=True)}
    subjects = {line[-1]: row[5] for line, row in zip(shown, piped, strict=True)}
    assert {"domain:shop", "node:web-1", f"node:{gone.id[-8:]}"} < objects.keys()
    assert {name.partition(":")[0] for name in objects} == {"domain", "node", "violation", "pseudonym"}
    assert "Alice Doe" in subjects
    for name, object_ in (objects | {"web-1": f"node:{web.id}", gone.id[-8:]: f"node:{gone.id}"}).items():
        assert cells(cli("audit", "list", "-d", "shop", "--object-id", name)) == [r for r in piped if r[4] == object_]
    for name, subject in (subjects | dict.fromkeys((alice.id, ALICE["email"]), subjects["Alice Doe"])).items():
        assert cells(cli("audit", "list", "-d", "shop", "--subject", name)) == [r for r in piped if r[5] == subject]
    assert "no host" in cli("audit", "list", "-d", "shop", "--object-id", "web-2").err
    assert cells(cli("audit", "list", "-d", "shop")) == piped  # no look-up was recorded as a denial


def test_a_history_names_who_decided_until_they_are_erased(system, cli, shop, monkeypatch):
    violation_id = host(system, "web-1", shop).violation_id()
    alice = system.person((f"domain:{shop}", "responder"), **ALICE)
    expect(alice.decide("acknowledge", violation_id), 200)
    viewer = system.person((f"domain:{shop}", "viewer"))

    def history(**options):
        with monkeypatch.context() as patch:
            patch.setenv("TAMPERLINE_TOKEN", viewer.token)
            return cli("violations", "show", violation_id, **options).out

    assert f"acknowledged by {SHOWN}\n" in history(tty=True)
    assert f"acknowledged by {alice.id} {SHOWN}\n" in history()
    assert cells(cli("audit", "list", "-d", "shop"))[-2][6:] == ["", SHOWN]
    assert alice.id in cli("audit", "erase", "Alice@example.org", "-d", "shop", "--yes").err
    assert "lice" not in history() + history(tty=True) + cli("audit", "list", "-d", "shop").out


def test_a_name_cannot_pass_for_someone_elses_e_mail_or_steer_the_terminal(system, cli, shop):
    signed_in(system, (f"domain:{shop}", "viewer"), name=f"{SHOWN}\u202e")
    signed_in(system, (f"domain:{shop}", "viewer"), email_verified=False, **ALICE)

    shown = cli("grants", "list", "-d", "shop", tty=True).out

    assert ("<alice@" in shown, "\u202e" in shown) == (False, False)
    assert "Alice Doe (unverified: alice@example.org)" in shown


def test_whoami_describes_on_a_terminal_and_gives_a_pipe_the_id(system, front, cli, shop, monkeypatch):
    alice = system.person(("group:soc", "member"), **ALICE)
    system.grant(f"domain:{shop}", "responder", "group:soc#member")
    monkeypatch.setenv("TAMPERLINE_TOKEN", alice.token)

    shown = " ".join(cli("whoami", tty=True).out.split())
    as_json = json.loads(cli("whoami", "--json").out)

    assert shown.startswith(f"service {front.url} id {alice.id} name Alice Doe e-mail alice@example.org expires 20")
    assert "responder of shop" in shown
    assert cli("whoami").out == f"{alice.id}\n"
    assert (as_json["identity_id"], as_json["url"], as_json["name"]) == (alice.id, front.url, "Alice Doe")
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person(email="a@example.org", email_verified=False).token)
    assert re.search(r"\(unverified\)\n.*\nroles +none", cli("whoami", tty=True).out)


def test_grants_take_an_e_mail_or_a_handle(system, cli, shop, monkeypatch):
    alice = signed_in(system, **ALICE)
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{shop}", "admin")).token)

    assert cli("grants", "add", ALICE["email"], "viewer", "-d", "shop", tty=True).out == (
        "alice@example.org is viewer of shop\n"
    )
    assert cells(cli("grants", "list", "--subject", ALICE["email"])) == [
        [f"domain:{shop}", "viewer", alice.subject, "", "shop", SHOWN]
    ]
    assert re.search(rf"shop +viewer +{alice.id[-8:]} +{SHOWN}", cli("grants", "list", tty=True).out)
    cli("grants", "add", alice.id[-8:], "responder", "-d", "shop")
    assert "is not viewer" in cli("grants", "revoke", "ALICE@example.org", "viewer", "-d", "shop").out
    assert [row[1] for row in cells(cli("grants", "list", "--subject", alice.id[-8:]))] == ["responder"]
    assert "is not an e-mail" in cli("grants", "add", "Vic Tan", "viewer", "-d", "shop", exits=1).err
    assert "has the handle 0123abcd" in cli("grants", "add", "0123abcd", "viewer", "-d", "shop", exits=1).err


def test_no_role_goes_to_an_unknown_unverified_or_shared_e_mail(system, cli, shop):
    def refused(exits):
        return cli("grants", "add", ALICE["email"], "viewer", "-d", "shop", exits=exits).err

    assert "nobody with the e-mail" in refused(1)
    claimant = signed_in(system, email_verified=False, **ALICE)
    assert re.search(f"does not vouch.*\n  {claimant.id}", refused(2))
    twins = [signed_in(system, **ALICE) for _ in range(2)]
    assert all(each.id in refused(2) for each in twins)
    assert system.count("access_grant", "relation = 'viewer'") == 0


def test_a_platform_admin_can_give_the_slug_of_a_domain_that_is_not_theirs(system, cli, shop, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((PLATFORM, "admin")).token)

    assert cli("grants", "add", new_id(), "viewer", "-d", "shop").out.endswith("viewer of shop\n")
    assert [f"domain:{shop}", "viewer"] in [row[:2] for row in cells(cli("grants", "list"))]

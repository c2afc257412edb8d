"""The command says what really happened, and takes back what it printed."""

import json
import re
from datetime import date, timedelta

import pytest

from tamperline_cli.account import saved_login
from tests.support.system import PLATFORM, expect, ledger_headers, new_id, violation


def test_a_change_that_finds_nothing_to_do_says_so(cli, node):
    role = (new_id(), "viewer", "-d", node.domain_id)

    assert cli("grants", "revoke", *role).out.startswith("Nothing to revoke")
    assert "already" not in cli("grants", "add", *role).out
    assert "already" in cli("grants", "add", *role).out
    assert "is not viewer" in cli("grants", "revoke", *role).out
    assert "has no key now" in cli("nodes", "revoke-key", node.id).out
    assert cli("nodes", "revoke-key", node.id).out.startswith("Nothing to revoke")


def test_an_erasure_counts_and_warns(system, cli, node):
    def erase(identity_id):
        ran = cli("audit", "erase", identity_id, "-d", node.domain_id, "--yes")
        return int(re.search(r"entries_erased +(\d+)", ran.out)[1]), ran.err

    person = system.person((f"domain:{node.domain_id}", "responder"))
    expect(person.decide("acknowledge", node.violation_id()), 200)

    count, warning = erase(new_id())
    assert (count, "nothing was there" in warning, "live grants" in warning) == (0, True, False)
    count, warning = erase(person.id)
    assert (count > 0, "nothing was there" in warning, "live grants: 1" in warning) == (True, False, True)


def test_renaming_a_node_keeps_what_is_not_given(system, cli, node, monkeypatch):
    def add(*options):
        added = json.loads(cli("nodes", "add", "new", "-d", node.domain_id, "--json", *options).out)
        return added["project_id"], added["resource_id"]

    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{node.domain_id}", "admin")).token)

    assert add("--id", node.id) == (node.project_id, node.resource_id)
    assert add("--id", node.id, "--project", other := new_id()) == (other, node.resource_id)
    assert add("--id", other) == (node.domain_id, other)


def test_creating_a_domain_never_renames_one(system, cli):
    domain_id = system.domain("acme")

    cli("domains", "create", "acme", "--id", domain_id)
    assert "domains rename" in cli("domains", "create", "other", "--id", domain_id, exits=1).err


def test_a_team_works_with_its_domain_role_alone(system, cli, monkeypatch):
    ours, theirs = system.node(system.domain("ours")), system.node(system.domain("theirs"))
    violation_id, responder, viewer = ours.violation_id(), system.person(), system.person()
    theirs.violation_id()
    cli("grants", "add", responder.id, "responder", "-d", "ours")
    cli("grants", "add", viewer.id, "viewer", "-d", "ours")

    monkeypatch.setenv("TAMPERLINE_TOKEN", viewer.token)
    assert cli("violations", "list").out == cli("violations", "list", "-d", "ours").out != ""
    for name in ("list", "groups", "export"):
        for hidden in ("theirs", theirs.domain_id, new_id()):
            ran = cli("violations", name, "-d", hidden, exits=1)
            assert (ran.out, "you can read no Domain" in ran.err) == ("", True)
    assert "responder" in cli("violations", "ack", violation_id, "-r", "x", exits=1).err
    monkeypatch.setenv("TAMPERLINE_TOKEN", responder.token)
    assert cli("violations", "ack", "-g", cli("violations", "groups").out.split()[0], "-r", "x").out == "1 changed\n"
    assert "acknowledged by" in cli("violations", "show", violation_id).out


def test_a_domain_whose_violations_are_closed_to_the_caller_does_not_read_as_clean(system, cli, node, monkeypatch):
    node.violation_id()
    member = system.person((f"domain:{node.domain_id}", "member"), (f"domain:{system.domain()}", "viewer"))

    for person in (member, system.person((PLATFORM, "auditor"))):
        monkeypatch.setenv("TAMPERLINE_TOKEN", person.token)
        cli("violations", "list", "-d", node.domain_id, exits=1)


@pytest.mark.long
def test_what_is_printed_can_be_pasted(system, cli, chain):
    def entries(*options):
        return [line.split("\t") for line in cli("audit", "list", "-d", chain.id, *options).out.splitlines()]

    for row in (entries()[5], entries()[8]):
        _, time, relation, outcome, object_, subject = row[:6]
        pasted = ["--since", time, "--relation", relation, "--outcome", outcome, "--object-id", object_]
        assert entries(*pasted, "--subject", subject) == [row]
    shown = cli("violations", "show", entries()[5][4]).out
    etag = re.search(r'etag +"(.+)"', shown)[1]  # as the shell leaves it
    cli("violations", "reopen", chain.decided, "-r", "x", "--if-match", etag)
    assert cli("violations", "list", "--node", entries()[2][4]).out.count("\n") == 3
    group_id = json.loads(cli("violations", "groups", "--json").out)[0]["id"]
    assert cli("violations", "list", "--group", group_id).out.count("\n") == 1
    for where, given in (("--group", "soc"), ("--domain", chain.id)):
        cli("grants", "add", "group:night", "member", where, given)
        on, role, subject, *_ = cli("grants", "list", where, given).out.splitlines()[0].split("\t")
        assert cli("grants", "revoke", subject, role, where, on).out == f"group:night is not member of {on}\n"


def test_a_date_is_a_whole_day_in_utc(system, cli, chain):
    def count(*options):
        return cli("audit", "list", "-d", chain.id, *options).out.count("\n")

    times = [line.split("\t")[1] for line in cli("audit", "list", "-d", chain.id).out.splitlines()]
    first, last, day = date.fromisoformat(times[0][:10]), date.fromisoformat(times[-1][:10]), timedelta(days=1)
    system.relay()

    assert (count("--since", first, "--until", last), count("--until", first - day), count("--since", last + day)) == (
        9,
        0,
        0,
    )
    assert count("--since", times[0], "--until", times[-1]) == 9
    assert "not a date" in cli("audit", "list", "-d", chain.id, "--until", "2026-02-30", exits=2).err
    assert cli("outbox", "replay", "--published-since", first).out == "replayed  4\n"


@pytest.mark.long
def test_show_gives_a_history_that_is_too_large_for_one_answer(system, front, cli, node):
    violation_id = node.violation_id()
    for number in range(40):
        body = {"action": ("ack", "reopen")[number % 2], "finding_id": violation_id, "comment": f"step {number}"}
        headers = ledger_headers(node.domain_id) | system.admin.ledger_credentials()
        content = json.dumps(body | {"metadata": {"note": "😀" * 15000}}, ensure_ascii=False)
        expect(system.admin.post(f"/ledger/findings/{violation_id}/actions", content=content, headers=headers), 202)

    shown = json.loads(cli("violations", "show", violation_id, "--json").out)

    assert [step["reason"] for step in shown["history"]] == [f"step {number}" for number in range(40)]
    assert ("history_complete" in shown, "/history" in front.seen[-1].path) == (False, True)


def test_a_token_that_expires_during_a_command_is_renewed_once(system, front, cli, node, monkeypatch):
    for _ in range(2):
        expect(node.report(*[violation()] * 110), 202)
    monkeypatch.delenv("TAMPERLINE_TOKEN")
    old, new = (system.rig.issuer.token("admin") for _ in range(2))
    kept = {"access_token": old, "refresh_token": "r1", "expires_at": 2**40, "client_id": "c"}
    saved_login.save(front.url, kept | {"token_endpoint": f"{front.url}/token"})

    def expire_after_the_first_page(request):
        if request.path == "/token":
            return 200, {}, json.dumps({"access_token": new, "refresh_token": "r2"}).encode()
        if "cursor" in request.path and old in request.headers["authorization"]:
            request.headers["authorization"] = f"Bearer {system.rig.issuer.token('admin', seconds=-3600)}"
        return None

    def renewals():
        return [request.body for request in front.seen if request.path == "/token"]

    front.before = expire_after_the_first_page
    assert cli("violations", "export").out.count("\n") == 221
    system.configure(step_up_acr="mfa")
    cli("violations", "ack", node.violation_id(), "-r", "x", exits=4)
    assert len(renewals()) == 1

    old = new  # the issuer's tokens are of no use
    cli("violations", "export", exits=4)
    assert [b"r2" in body for body in renewals()] == [False, True]


def test_a_revocation_says_when_a_group_still_has_the_role(system, cli, node):
    person = system.person((f"domain:{node.domain_id}", "responder"))
    cli("grants", "add", "group:soc", "responder", "-d", node.domain_id)

    assert "group:soc#member still has" in cli("grants", "revoke", person.id, "responder", "-d", node.domain_id).err
    assert cli("grants", "revoke", "group:soc", "responder", "-d", node.domain_id).err == ""


def test_a_refusal_says_that_the_spool_was_sent_first(cli, front, node):
    arguments = ("violations", "ack", node.violation_id(), "-r", "isolated")
    front.before = lambda _: (503, {}, b"")
    cli(*arguments, exits=3)
    front.before = lambda _: None

    assert "1 spooled calls were sent first" in cli(*arguments, exits=1).err

"""tamperline offboard"""

import io
import json
from types import SimpleNamespace

import pytest

from tamperline_client import AuditChain
from tests.cli.named import ALICE, SHOWN, signed_in
from tests.support.audit import tables_holding
from tests.support.marks import in_the_long_run
from tests.support.system import PLATFORM, VIOLATIONS, expect, new_id
from tests.support.wire import DROP

EMAIL = ALICE["email"]


@pytest.fixture
def team(system):
    """Alice has triaged in two Domains: in shop by a role of her own, and in bank through a group."""
    shop, bank = system.domain("shop"), system.domain("bank")
    alice = system.person((f"domain:{shop}", "responder"), ("group:soc", "member"), **ALICE)
    system.grant(f"domain:{bank}", "responder", "group:soc#member")
    for domain_id in (shop, bank):
        expect(alice.decide("acknowledge", system.node(domain_id).violation_id()), 200)
    expect(alice.get(VIOLATIONS), 200)
    return SimpleNamespace(alice=alice, shop=shop, bank=bank)


@pytest.fixture
def sign_in(system, monkeypatch):
    return lambda *grants: monkeypatch.setenv("TAMPERLINE_TOKEN", system.person(*grants).token)


def offboard(cli, who, *options, exits=0):
    return json.loads(cli("offboard", who, "--yes", "--json", *options, exits=exits).out)


def steps(answer, result):
    return {
        (step["action"], step.get("domain_slug") or step.get("object")): step
        for step in answer["steps"]
        if step["result"] == result
    }


def changes(front):
    return [request.path for request in front.seen if request.method != "GET"]


def test_nothing_of_the_person_is_left_and_a_rerun_is_safe(system, front, cli, team):
    untouched = system.domain("lab")
    length = len(system.entries(untouched))

    ran = cli("offboard", EMAIL, "--yes")

    assert [line.partition(" (")[0] for line in ran.out.splitlines()] == [
        f"{team.alice.id}  {SHOWN}",
        "Done:",
        "  revoke responder of shop",
        "  revoke member of group:soc",
        "  erase from the chain of bank",
        "  erase from the chain of shop",
        "  erase from the chain of the platform",
    ]
    assert "node keys and enrolment tokens" in ran.err
    assert [tables_holding(system, each) for each in (team.alice.id, *ALICE.values())] == [set()] * 3
    assert len(system.entries(untouched)) == length
    front.seen.clear()
    assert "Nothing to do" in cli("offboard", team.alice.id).out
    assert "give the identity id" in cli("offboard", EMAIL, "--yes", exits=1).err
    assert changes(front) == []
    cli("audit", "verify", "-d", "shop", "--evidence")


def test_someone_who_has_only_signed_in_is_forgotten_too(system, cli):
    signed_in(system, **ALICE)

    assert offboard(cli, EMAIL)["complete"]
    assert tables_holding(system, EMAIL) == set()


def test_nothing_changes_on_a_dry_run_or_without_consent(front, cli, team, monkeypatch):
    planned = offboard(cli, EMAIL, "--dry-run")
    assert "--yes" in cli("offboard", EMAIL, exits=2).err
    monkeypatch.setattr("sys.stdin", keyboard := io.StringIO("n\n"))
    keyboard.isatty = lambda: True
    assert "To do:\n  revoke responder of shop" in cli("offboard", EMAIL, exits=1).err

    assert (changes(front), planned["complete"], planned["identity_id"]) == ([], False, team.alice.id)
    assert steps(planned, "planned").keys() == steps(offboard(cli, EMAIL), "done").keys()


def test_an_unverified_or_shared_e_mail_and_oneself_are_refused(system, front, cli):
    claimant = signed_in(system, email_verified=False, **ALICE)
    assert claimant.id in cli("offboard", EMAIL, "--yes", exits=2).err
    twins = [signed_in(system, **ALICE) for _ in range(2)]
    error = cli("offboard", EMAIL, "--yes", exits=2).err

    assert all(each.id in error for each in twins)
    assert "yourself" in cli("offboard", system.admin.id.upper(), "--yes", exits=1).err
    assert "not a UUID" in cli("offboard", "alice", "--yes", exits=2).err
    assert changes(front) == []


@pytest.mark.long
def test_a_false_claim_neither_blocks_an_offboarding_nor_is_acted_on(system, cli, team):
    claimant = signed_in(system, (f"domain:{team.shop}", "viewer"), email_verified=False, **ALICE)

    ran = cli("offboard", EMAIL, "--yes")

    assert (ran.out.split()[0], claimant.id in ran.err) == (team.alice.id, True)
    assert system.count("access_grant", "subject = %s", claimant.subject) == 1


@pytest.mark.long
def test_a_platform_admin_is_told_who_can_erase_where_they_may_not(system, cli, team, sign_in):
    signed_in(system, (f"domain:{team.bank}", "admin"), name="Bob", email="bob@example.org")
    sign_in((PLATFORM, "admin"), (f"domain:{team.shop}", "admin"))

    left = steps(offboard(cli, EMAIL, exits=1), "not_done")

    assert left.keys() == {("erase", "bank")}
    advice = left["erase", "bank"]["who_can"]
    assert "Bob <bob@example.org>" in advice
    cli(*advice.split("`")[1].split()[1:])
    assert offboard(cli, team.alice.id)["complete"]
    assert tables_holding(system, EMAIL) == set()


@pytest.mark.long
def test_a_domains_admin_learns_of_roles_through_groups_and_of_no_other_domain(cli, team, sign_in):
    sign_in((f"domain:{team.bank}", "admin"))

    answer = offboard(cli, EMAIL, exits=1)

    assert steps(answer, "done").keys() == {("erase", "bank")}
    assert {key: step["who_can"] for key, step in steps(answer, "not_done").items()} == {
        ("revoke_other_roles", "bank"): "a platform admin",
        ("delete_name", None): "a platform admin",
    }
    assert (answer["sees_everything"], "shop" in str(answer), team.shop in str(answer)) == (False, False, False)


def test_a_caller_who_cannot_see_everything_is_told_so_also_on_success(system, cli, sign_in):
    shop = system.domain("shop")
    signed_in(system, (f"domain:{shop}", "viewer"), **ALICE)
    sign_in((f"domain:{shop}", "admin"))

    assert "a platform admin can tell whether more is left" in cli("offboard", EMAIL, "--yes").err


@pytest.mark.parametrize(("setting", "result"), [("audit", "done"), ("manage", "not_done")])
@pytest.mark.long
def test_an_auditor_erases_only_where_the_setting_allows(system, cli, team, sign_in, setting, result):
    system.configure(domain_erase_permission=setting)
    sign_in((f"domain:{team.shop}", "auditor"))

    assert "only if this service lets auditors erase" in cli("offboard", EMAIL, "--dry-run").out
    step = steps(offboard(cli, EMAIL, exits=1), result)["erase", "shop"]

    assert step.get("who_can") == (None if result == "done" else "an owner or admin of shop")


def test_a_responder_offboards_nobody(front, cli, team, sign_in):
    sign_in((f"domain:{team.shop}", "responder"))

    cli("offboard", team.alice.id, "--yes", exits=1)

    assert changes(front) == []


@pytest.mark.parametrize("action", ["revoke", *in_the_long_run("erase")])
@pytest.mark.long
def test_it_goes_on_after_a_failure_and_a_rerun_finishes(system, front, cli, team, action):
    def fail(request):
        is_it = action in request.path and team.shop in request.path + request.body.decode()
        return (503, {}, b"") if is_it else None

    front.before = fail
    answer = offboard(cli, EMAIL, exits=1)
    front.before = lambda _: None

    assert (steps(answer, "not_done").keys(), len(steps(answer, "done"))) == ({(action, "shop")}, 4)
    assert offboard(cli, answer["identity_id"])["complete"]
    assert tables_holding(system, team.alice.id) == set()


@pytest.mark.long
def test_it_stops_trying_when_the_service_is_gone(front, cli, team):
    front.after = lambda _: DROP if changes(front) else None

    left = steps(offboard(cli, EMAIL, exits=1), "not_done")

    assert ["not tried" in step["why"] for step in left.values()] == [False, False, False, True, True]


@pytest.mark.long
def test_an_expired_sign_in_ends_it_with_the_list(front, cli, team):
    def expire(request):
        if "erase" in request.path:
            request.headers["authorization"] = "Bearer nonsense"

    front.before = expire
    answer = offboard(cli, EMAIL, exits=4)

    assert (len(steps(answer, "done")), len(steps(answer, "not_done"))) == (2, 3)


def test_an_interruption_still_tells_what_was_done(cli, team, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(AuditChain, "erase", interrupt)

    shown = cli("offboard", EMAIL, "--yes", exits=130).out

    assert "revoke member of group:soc\nNot done:\n  erase from the chain of bank: interrupted" in shown


@pytest.mark.long
def test_what_appears_meanwhile_is_not_reported_as_gone(system, front, cli, team):
    def come_back(request):
        if request.path.startswith("/v1/platform/audit/erase"):
            system.grant(f"domain:{team.bank}", "viewer", team.alice.subject)
            expect(team.alice.get(VIOLATIONS), 200)

    front.after = come_back

    assert steps(offboard(cli, EMAIL, exits=1), "not_done").keys() == {("revoke", "bank"), ("erase", PLATFORM)}


def test_a_domain_that_loses_its_last_manager_is_named(system, cli):
    alone, by_group, shared = (system.domain(slug) for slug in ("alone", "by-group", "shared"))
    signed_in(system, (f"domain:{alone}", "owner"), (f"domain:{shared}", "admin"), ("group:ops", "member"), **ALICE)
    system.grant(f"domain:{by_group}", "admin", "group:ops#member")
    for domain_id in (alone, by_group):
        system.revoke(f"domain:{domain_id}", "owner", system.admin.subject)

    for options in (["--dry-run"], []):
        orphaned = [each for each in offboard(cli, EMAIL, *options)["warnings"] if "no owner or admin" in each]
        assert sorted(each.split()[0] for each in orphaned) == ["alone", "by-group"]


def test_a_mistyped_id_is_questioned(system, front, cli, sign_in):
    assert "check the id" in cli("offboard", new_id(), "--yes").out
    assert changes(front) == []
    sign_in((f"domain:{system.domain()}", "admin"))
    assert "check the id" in cli("offboard", new_id(), "--yes").err


@pytest.mark.long
def test_a_domains_admin_is_told_beforehand_who_must_finish_and_a_rerun_claims_no_work(cli, team, sign_in, monkeypatch):
    sign_in((f"domain:{team.shop}", "admin"))
    monkeypatch.setattr("sys.stdin", keyboard := io.StringIO("n\n"))
    keyboard.isatty = lambda: True

    assert "a platform admin must run this too" in cli("offboard", EMAIL, "--dry-run").err
    assert "a platform admin must run this too" in cli("offboard", EMAIL, exits=1).err.partition("nothing was")[0]
    cli("offboard", EMAIL, "--yes", exits=1)
    assert "no side data of theirs is there" in cli("offboard", EMAIL, "--dry-run").out
    again = cli("offboard", EMAIL, "--yes", exits=1).out

    assert ("Done:" in again, "entries: 0" in again, "Nothing to erase:" in again) == (False, False, True)


def test_deleting_only_a_name_counts_as_work(system, cli):
    signed_in(system, **ALICE)

    assert "Done:\n  delete their name and e-mail\n" in cli("offboard", EMAIL, "--yes").out


def test_a_forged_grant_is_marked_counts_for_nothing_and_goes_with_a_warning(system, cli):
    on = f"domain:{system.domain('shop')}"
    alice, stranger = signed_in(system, (on, "owner"), **ALICE), new_id()
    system.revoke(on, "owner", system.admin.subject)
    for subject in (f"user:{stranger}", "group:planted#member"):
        system.db.execute("INSERT INTO access_grant VALUES (%s, 'admin', %s)", (on, subject))

    listed = cli("grants", "list", "-d", "shop").out.splitlines()
    assert [alice.id in line for line in listed if "not made by tamperline, and has no effect" not in line] == [True]
    assert any("no owner or admin" in each for each in offboard(cli, EMAIL, "--dry-run")["warnings"])
    assert cli("grants", "revoke", new_id(), "admin", "-d", "shop").err == ""

    answer = offboard(cli, stranger[-8:])

    assert ("revoke", "shop") in steps(answer, "done")
    assert "admin of shop was not made by tamperline" in answer["warnings"][0]
    assert stranger not in cli("grants", "list").out

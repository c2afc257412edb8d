"""Each role is offered what it may do, and no more. Any refused request fails a test that does not expect it."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.browser.support import Fleet, problem
from tests.support import canary
from tests.support.process import tamperline
from tests.support.system import VIOLATIONS, checksum, new_id, violation

VIEW_ONLY = "Deciding needs the role responder"


def expect_no_way_to_decide(page):
    expect(page.get_by_text(VIEW_ONLY)).to_be_visible()
    expect(page.get_by_role("button", name=re.compile("Acknowledge|Resolve|Reopen|Select|Approve"))).to_have_count(0)
    expect(page.get_by_role("checkbox")).to_have_count(0)


def test_a_responder_triages_without_a_platform_role_and_is_never_refused(console, page, fleet):
    fleet.upgrade()
    console.open(person=fleet.person("responder", on_platform=False))
    expect(page.get_by_role("img", name="Last 24 hours: 5 findings")).to_be_visible()
    tabs = page.get_by_role("navigation").get_by_role("link")
    expect(tabs).to_have_text(["Incidents", "Violations", "Nodes", "Rollout", "Policy", "Approvals", "Sources"])

    console.button("Select the widespread").click()
    console.decide("Acknowledge")
    expect(console.notice).to_contain_text("Acknowledged 4 findings.")
    page.get_by_role("link", name="db-1").click()
    expect(console.region("Agent")).to_be_visible()
    page.get_by_role("link", name="nginx").click()
    expect(console.region("Origin")).to_contain_text(fleet.slug)
    console.decide("Acknowledge", "Host isolated")

    expect(console.region("History")).to_contain_text(re.compile(r"audit entry \d+Host isolated"))
    expect(console.region("History").get_by_role("link")).to_have_count(0)
    expect(page.get_by_text(VIEW_ONLY)).to_have_count(0)
    assert console.asked("/v1/fleet/nodes?") == []


def test_a_viewer_sees_every_page_and_is_told_which_role_decides(console, page, fleet):
    fleet.upgrade()
    console.open(person=fleet.person("viewer", on_platform=False))
    expect(console.group("implant")).to_contain_text("Outlier")
    expect_no_way_to_decide(page)

    page.keyboard.type("jjka")
    page.keyboard.press("Enter")
    expect(console.region("Group")).to_contain_text("4 findings on 4 nodes")
    expect_no_way_to_decide(page)

    page.get_by_role("link", name="nginx").first.click()
    expect(console.region("Evidence")).to_be_visible()
    expect_no_way_to_decide(page)


def test_only_the_rows_of_a_domain_where_one_responds_can_be_ticked(console, page, fleet, another_fleet):
    fleet.report("web-1")
    another_fleet.report("web-1")
    person = fleet.person("responder", on_platform=False)
    another_fleet.grant(person, "viewer")
    console.open("#/violations", person=person)
    expect(page.get_by_role("link", name="plexd")).to_have_count(2)
    expect(page.get_by_role("checkbox")).to_have_count(1)
    expect(console.region("Rows")).to_contain_text(f"View only in {another_fleet.slug}.")

    console.button("Select all shown").click()
    console.decide("Acknowledge")

    expect(console.notice).to_contain_text("Acknowledged 1 finding. None skipped.")
    page.get_by_label("Domain").select_option(label=another_fleet.slug)
    expect(page.get_by_role("columnheader", name="Select")).to_have_count(0)
    expect_no_way_to_decide(page)


def test_view_only_is_said_of_no_domain_without_rows_and_of_none_granted_since(console, page, fleet, another_fleet):
    fleet.report("web-1")
    person = fleet.person("responder", on_platform=False)
    another_fleet.grant(person, "viewer")
    console.open("#/violations", person=person)
    expect(page.get_by_role("checkbox")).to_have_count(1)
    expect(page.get_by_text(VIEW_ONLY)).to_have_count(0)

    new_fleet = Fleet(fleet.stack, fleet.admin)
    new_fleet.report("web-2")
    new_fleet.grant(person, "responder")
    page.goto(f"{console.url}#/violation?id={new_fleet.rows()[0]['id']}")

    expect(console.button("Acknowledge")).to_be_visible()
    expect(page.get_by_text(VIEW_ONLY)).to_have_count(0)


def test_a_viewer_who_was_made_a_responder_a_while_ago_is_not_told_view_only(console, page, fleet):
    fleet.report("web-1")
    person = fleet.person("viewer", on_platform=False)
    console.open("#/violations", person=person)
    expect_no_way_to_decide(page)
    fleet.grant(person, "responder")
    page.clock.set_fixed_time(datetime.now(UTC) + timedelta(minutes=2))

    page.get_by_role("link", name="plexd").click()

    expect(console.button("Acknowledge")).to_be_visible()


@pytest.mark.parametrize(
    ("role", "on_platform"), [(None, False), (None, True), ("member", False)], ids=["nobody", "platform", "member"]
)
def test_lacking_access_does_not_look_like_all_clear_and_asks_for_nothing(console, page, fleet, role, on_platform):
    fleet.report("web-1")
    person = fleet.person(role, on_platform=on_platform)

    for place in (f"#/violation?id={fleet.rows()[0]['id']}", "#/violations", "#/incidents"):
        console.open(place, person=person)
        expect(page.get_by_role("alert")).to_contain_text(re.compile("You do not have access.*responder.*viewer"))
    assert console.asked(VIOLATIONS) == []

    fleet.grant(person, "viewer")
    console.button("Check again").click()
    expect(console.group("tampered")).to_be_visible()


def test_a_link_to_another_teams_domain_does_not_look_like_all_clear(console, page, fleet, another_fleet):
    another_fleet.report("web-1")
    console.open(f"#/incidents?domain_id={another_fleet.id}", person=fleet.person("responder", on_platform=False))
    expect(page.get_by_role("alert")).to_contain_text("ask for the role responder or viewer")

    page.get_by_role("link", name="Show the Domains that you can see").click()

    expect(console.region("Groups")).to_contain_text("No open findingsIn the 1 Domain that you can see.")


def test_a_link_to_a_chain_says_which_role_reads_it_and_asks_for_nothing(console, page, fleet, another_fleet):
    person = fleet.person("responder", on_platform=False)
    console.open(f"#/audit?chain={fleet.id}&seq=1", person=person)
    expect(page.get_by_role("alert")).to_contain_text("needs the role auditor")

    another_fleet.grant(person, "auditor")
    console.button("Check again").click()
    expect(page.get_by_role("alert")).to_contain_text(f"auditor on the Domain {fleet.slug}")
    assert console.asked("/v1/domains/") == console.asked("/v1/platform/") == []

    page.get_by_role("link", name="Audit").click()
    expect(console.region("Entries")).to_contain_text("domain.create")
    expect(page.get_by_label("Chain").get_by_role("option")).to_have_text([another_fleet.slug])


def test_an_entry_links_to_its_violation_only_for_those_who_may_see_it(console, fleet):
    fleet.report("web-1")
    (row,) = fleet.rows()
    fleet.acknowledge(row)
    seq = fleet.admin.get(f"{VIOLATIONS}/{row['id']}").json()["history"][0]["audit_seq"]

    for on_platform, links in ((False, 0), (True, 1)):
        console.open(f"#/audit?chain={fleet.id}&seq={seq}", person=fleet.person("auditor", on_platform=on_platform))
        expect(console.dialog).to_contain_text(f"integrity_violation:{row['id']}")
        expect(console.dialog.get_by_role("link")).to_have_count(links)


def test_a_role_that_is_revoked_meanwhile_is_refused_once(console, page, fleet):
    console.expected_statuses = {403}
    fleet.report("web-1")
    person = fleet.person("responder", on_platform=False)
    fleet.grant(person, "viewer")
    console.open(f"#/violation?id={fleet.rows()[0]['id']}", person=person)
    expect(console.button("Acknowledge")).to_be_visible()
    fleet.revoke(person, "responder")

    console.decide("Acknowledge")

    expect(console.notice).to_contain_text("Your role has changed.")
    expect(console.region("Evidence")).to_be_visible()
    expect_no_way_to_decide(page.locator("main"))


def test_after_a_revocation_no_page_says_that_there_is_nothing(console, page, fleet):
    console.expected_statuses = {403, 404}
    fleet.report("web-1")
    approval = fleet.approve("A release", {"checksum": checksum("other"), "artifact_id": "/a"})
    person = fleet.person(None)  # to whom the service answers with empty lists, and not with 403
    for place in (
        *("nodes", "nodes?state=silent", "nodes?q=web", f"node?id={fleet.node_id('web-1')}", "incidents"),
        *("violations?q=web-1", f"violation?id={fleet.rows()[0]['id']}", "approvals", "destinations", "policy"),
        *(f"approval?domain_id={fleet.id}&id={approval}", f"audit?chain={fleet.id}"),
    ):
        fleet.grant(person, "admin")
        console.open("#/nowhere", person=person)
        fleet.revoke(person, "admin")

        page.goto(f"{console.url}#/{place}")

        expect(console.region("Access"), place).to_contain_text("You do not have access")
        expect(page.locator("main")).not_to_contain_text(re.compile("No |none|Nothing"))
        expect(page.get_by_role("navigation").get_by_role("link", name="Nodes")).to_have_count(0)


def test_losing_one_of_two_domains_is_said_and_cuts_no_export_short(console, page, fleet, another_fleet):
    fleet.report("web-1")
    person = fleet.person("viewer", on_platform=False)
    another_fleet.grant(person, "viewer")
    console.open(f"#/violations?domain_id={fleet.id}", person=person)
    expect(console.rows()).to_have_count(1)
    downloads = []
    page.on("download", lambda download: downloads.append(download))
    fleet.revoke(person, "viewer")

    console.button("Export CSV").click()

    expect(console.region("Access")).to_contain_text("You do not have access")
    expect(console.notice).to_contain_text(re.compile("You have lost a role|Nothing was exported"))
    assert downloads == []


def test_none_is_not_said_while_the_roles_cannot_be_read(console, page, fleet):
    console.expected_statuses = {500}
    console.open("#/nowhere")
    page.route("**/v1/whoami", lambda route: route.fulfill(**problem(500, "internal", "an outage")), times=1)

    page.goto(f"{console.url}#/violations")

    expect(console.region("Rows")).to_contain_text("An outage")
    console.button("Try again").click()
    expect(console.region("Rows")).to_contain_text("No open findings")


def test_a_decision_is_not_handed_to_a_viewer_who_comes_back_from_the_issuer(console, page, fleet):
    console.expected_statuses = {401}
    fleet.report("web-1", violation())
    viewer = new_id()
    fleet.grant(viewer, "viewer")
    console.open(person=fleet.person("responder", on_platform=False), acr=None)
    console.group("tampered").get_by_role("checkbox").check()
    console.decide("Acknowledge")

    console.sign_in_at_issuer(viewer)

    expect(console.notice).to_contain_text(f"You are now signed in as {viewer}.")
    expect(console.dialog).to_have_count(0)


def test_a_domain_admin_lands_on_nodes_and_the_command_that_she_is_shown_opens_incidents(
    console, page, fleet, tmp_path
):
    fleet.report("web-1")
    person = fleet.person("admin", on_platform=False)
    console.open(person=person)
    expect(console.rows("Nodes")).to_contain_text("web-1")

    page.get_by_role("link", name="Incidents").click()
    expect(page.get_by_role("alert")).to_contain_text("Managing a Domain does not show its violations")
    _, *words = page.get_by_role("alert").locator("code").inner_text().split()
    settings = {"TAMPERLINE_DATA_DIR": str(fleet.stack.data_dir), "XDG_STATE_HOME": str(tmp_path)}
    done = tamperline(*words, TAMPERLINE_TOKEN=fleet.issuer.token(person), **settings)
    assert done.returncode == 0, done.stderr
    console.button("Check again").click()

    expect(console.group("tampered")).to_be_visible()


def test_seeing_only_the_doctors_domain_is_no_all_clear(console, page, fleet):
    fleet.report("web-1")
    person = new_id()
    fleet.admin.put(f"/v1/fleet/domains/{canary.DOMAIN}", json={"slug": "a-doctor"}).raise_for_status()
    grant = {"object": f"domain:{canary.DOMAIN}", "relation": "responder", "subject": f"user:{person}"}
    fleet.admin.post("/v1/fleet/grants", json=grant).raise_for_status()

    console.open("#/incidents", person=person)

    expect(page.get_by_text("You cannot see any Domain's violations yet.")).to_be_visible()

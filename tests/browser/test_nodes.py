import re

import pytest
from playwright.sync_api import expect

from tests.browser.support import XSS, problem
from tests.support.policies import policy_of
from tests.support.scans import SETUP, Scanner, watching
from tests.support.system import new_id, violation


def test_nodes_are_listed_by_name_and_a_silent_one_is_pointed_out_from_any_page(console, page, fleet, another_fleet):
    fleet.enrol(*(f"web-{number:03}" for number in reversed(range(110))))
    fleet.beat("api-1", binary_version="plexd 2.4")
    fleet.fall_silent("zeta")
    another_fleet.enrol("other-1")
    person = fleet.person("viewer", on_platform=False)
    another_fleet.grant(person, "responder")
    console.open("#/nodes", person=person)
    rows = console.rows("Nodes")
    expect(rows).to_have_count(100)
    expect(rows.first).to_contain_text(re.compile("api-1.*Healthy.*just now.*plexd 2.4"))
    expect(console.region("Coverage")).to_contain_text("1 silent111 never scanned1 sending no scan records")
    console.button("Load more").click()
    expect(rows).to_have_count(113)
    expect(rows.last).to_contain_text(re.compile("zeta.*Silent"))

    page.get_by_role("link", name="1 silent").click()
    expect(rows).to_have_text([re.compile("zeta")])
    console.button("Remove the filter by coverage").click()
    page.get_by_label("State").select_option(label="Never seen")
    expect(rows).to_have_count(100)
    console.search("B-10")
    expect(rows).to_have_count(10)
    page.reload()
    expect(rows).to_have_count(10)
    page.get_by_label("Domain").select_option(label=another_fleet.slug)
    expect(console.region("Nodes")).to_contain_text("No node matches")
    page.get_by_role("link", name="Show all nodes").click()
    expect(rows).to_have_text([re.compile("other-1")])

    page.goto(f"{console.url}#/nodes?q={fleet.node_id('zeta')[-8:]}")
    expect(rows).to_have_text([re.compile("zeta")])
    page.keyboard.press("j")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Its heartbeats have stopped.")).to_be_visible()


@pytest.mark.parametrize(("role", "boxes"), [("viewer", 0), ("responder", 2)])
def test_a_team_role_sees_a_node_and_its_violations_but_cannot_retire_it(console, page, fleet, role, boxes):
    fleet.report(XSS, violation(), violation(artifact_id="sshd"))
    fleet.acknowledge(fleet.rows()[0])
    fleet.beat(XSS, binary_version=f"{XSS}\u202e", interval_seconds=300)
    fleet.report("web-2")

    console.open(f"#/node?id={fleet.node_id(XSS)}", person=fleet.person(role, on_platform=False))

    expect(page.get_by_role("heading", level=1)).to_have_text(XSS)
    for text in ("Healthy", "just now", "Every 5 minutes", f"{XSS}U+202E", "KeyIssued"):
        expect(console.region("Agent")).to_contain_text(text)
    expect(console.rows()).to_have_count(2)
    expect(page.get_by_role("checkbox")).to_have_count(boxes)
    expect(page.locator("main").get_by_text(re.compile("Retire|audit entries"))).to_have_count(0)
    expect(page.locator("main img")).to_have_count(0)
    page.get_by_role("link", name="1 open").click()
    expect(console.rows()).to_have_count(1)


def test_a_domain_admin_who_may_not_see_violations_retires_and_reinstates(console, page, fleet):
    fleet.report("web-1")
    console.open(person=fleet.person("admin", on_platform=False))
    page.get_by_role("link", name="Nodes").click()
    page.get_by_role("link", name="web-1").click()
    expect(page.get_by_text("ask for the role responder or viewer")).to_be_visible()

    console.button("Retire…").click()
    expect(console.dialog).to_contain_text(re.compile(r"Retire web-1\?.*1 finding stays open"))
    page.keyboard.press("Enter")  # Cancel has the focus
    expect(console.dialog).to_have_count(0)
    assert fleet.state("web-1") == "never_seen"

    console.button("Retire…").click()
    console.confirm("Retire")
    expect(console.region("Agent")).to_contain_text(re.compile("Retired.*KeyNone"))
    assert fleet.state("web-1") == "retired"
    console.button("Reinstate…").click()
    console.confirm("Reinstate")
    expect(console.region("Agent")).to_contain_text(re.compile("Never seen.*KeyNone"))

    page.get_by_role("link", name="Its audit entries").click()
    expect(console.rows("Entries")).to_contain_text(["node.reinstate", "node.retire", "node.enrol"])
    assert console.asked("/v1/integrity-violations") == []


def test_a_retirement_that_fails_or_is_needless_or_is_no_longer_allowed_says_so(console, page, fleet):
    console.expected_statuses = {403, 500}
    fleet.beat("web-1")
    person = fleet.person("admin", on_platform=False)
    fleet.grant(person, "viewer")
    console.open(f"#/node?id={fleet.node_id('web-1')}", person=person)
    page.route("**/retire", lambda route: route.fulfill(**problem(500, "internal", "an outage")), times=1)
    console.button("Retire…").click()
    console.confirm("Retire")
    expect(console.dialog.get_by_role("alert")).to_contain_text("c-1234")

    fleet.admin.post(f"/v1/fleet/nodes/{fleet.node_id('web-1')}/retire").raise_for_status()
    console.confirm("Retire")
    expect(console.notice).to_contain_text("Nothing changed. It was retired already.")

    console.button("Reinstate…").click()
    fleet.revoke(person, "admin")
    console.confirm("Reinstate")
    expect(console.notice).to_contain_text("Your role has changed.")
    expect(console.region("Agent")).to_contain_text("Retired")
    expect(console.button("Reinstate…")).to_have_count(0)


def test_a_platform_admin_finds_the_nodes_of_a_domain_without_a_role_on_it(console, page, fleet):
    fleet.enrol(name := f"lonely-{fleet.slug}")
    grant = {"object": "platform:plexsphere", "relation": "admin", "subject": f"user:{(person := new_id())}"}
    fleet.admin.post("/v1/fleet/grants", json=grant).raise_for_status()
    console.open(f"#/nodes?q={name}", person=person)

    page.get_by_label("Domain").select_option(label=fleet.slug)
    expect(page).to_have_url(re.compile(fleet.id))
    page.get_by_role("link", name=name).click()

    expect(console.button("Retire…")).to_be_visible()


def test_another_teams_nodes_do_not_look_like_an_empty_fleet(console, page, fleet, another_fleet):
    console.expected_statuses = {403}
    another_fleet.beat("secret-1")
    console.open(f"#/nodes?domain_id={another_fleet.id}")
    expect(page.get_by_role("alert")).to_contain_text("To see the nodes of the Domain")
    assert console.asked("/v1/fleet/nodes") == []

    page.goto(f"{console.url}#/node?id=../health")
    expect(page.get_by_text("This address names no node")).to_be_visible()
    page.goto(f"{console.url}#/node?id={another_fleet.node_id('secret-1')}")

    expect(page.get_by_role("alert")).to_contain_text("You do not have access")


def test_incidents_tell_of_silent_nodes_only_those_who_may_list_them(console, page, fleet):
    name = "payments-db-002.fra1.prod.corp.example"
    fleet.report(name)
    fleet.fall_silent("zeta")
    place = f"#/incidents?domain_id={fleet.id}"
    console.open(place, person=fleet.person("member"))
    host = console.group("tampered").locator(".node")
    expect(host).to_have_text(name)
    assert host.evaluate("name => name.scrollWidth <= name.clientWidth")
    assert console.asked("/v1/fleet/nodes") == console.asked("/v1/fleet/coverage") == []

    console.open(place)
    console.region("Coverage").get_by_role("link", name="1 silent").click()

    expect(console.rows("Nodes")).to_have_text([re.compile("zeta")])


def test_coverage_leads_to_a_node_whose_page_has_its_scans_and_a_broken_line_of_them(console, page, fleet):
    fleet.set_policy('paths = ["/etc"]')
    behind = Scanner(fleet.node("web-1"), SETUP._replace(local=watching(f"/srv/{XSS}")))
    behind.follow(policy_of(behind.node))
    behind.scan()
    Scanner(behind.node, behind.setup, seal=behind.seal).scan(unreadable=3)  # its baseline was deleted
    fleet.set_policy('paths = ["/etc", "/usr"]')
    for name in ("web-2", "web-3"):
        scanner = Scanner(fleet.node(name))
        scanner.follow(policy_of(scanner.node))
        scanner.scan()
    fleet.sql("UPDATE nodes SET state = 'overdue' WHERE id = %(node)s", node=fleet.node_id("web-3"))

    console.open(f"#/incidents?domain_id={fleet.id}")
    counts = ["1 checked in time", "1 overdue", "0 silent", "0 never scanned", "0 sending", "1 on an old policy"]
    expect(console.region("Coverage").get_by_role("link")).to_contain_text(counts)
    page.get_by_role("checkbox", name=re.compile("scan:baseline, the baseline was deleted.*, 1 node, urgent")).check()
    expect(page.get_by_label("Selection").get_by_role("button")).to_have_text(
        ["Clear", "Acknowledge", "Acknowledge and resolve"]
    )
    page.get_by_role("link", name="1 overdue").click()
    expect(console.rows("Nodes")).to_have_text([re.compile("web-3.*Overdue")])
    page.get_by_role("link", name="1 on an old policy").click()
    page.get_by_role("link", name="web-1").click()

    expect(console.region("Agent")).to_contain_text(re.compile("Old policy.*Last scanjust now.*PolicyVersion 1"))
    expect(console.region("Scans")).to_contain_text(f"Local additions/srv/{XSS}")
    expect(console.rows("Scans")).to_contain_text([re.compile("Did not begin.*8,00030"), "First scanVersion 1 + local"])
    console.region("Agent").get_by_role("link", name="Version 1").click()
    expect(console.region("Policy")).to_contain_text("This is not in force. Version 2 is.")


def test_a_nodes_page_says_that_it_is_watched_live_or_why_it_has_fallen_back(console, page, fleet):
    scanner = Scanner(fleet.node("web-1"), SETUP._replace(is_live=True, interval_seconds=86400))
    scanner.scan()
    console.open(f"#/node?id={scanner.node.id}")
    expect(console.region("Scans")).to_contain_text(re.compile("WatchedLive.*Full scanEvery day"))
    expect(page.get_by_text("It is not watched live")).to_have_count(0)

    scanner.setup = SETUP._replace(fallback=f"no marks on {XSS}\u202e")
    scanner.scan()
    console.button("Refresh").click()

    expect(page.locator(".warnings")).to_contain_text(f"Its agent says: no marks on {XSS}U+202E")
    expect(console.region("Scans")).to_contain_text("WatchedIt has fallen back to scans")


def test_a_short_lived_successor_and_the_node_that_it_replaced_lead_to_each_other(console, page, fleet):
    fleet.fall_silent("web-1")
    terms = {"domain_id": fleet.id, "expires_in_seconds": 600, "max_uses": 1, "retire_after_seconds": 7200}
    terms |= {"short_lived": True, "allows_succession": True}
    token = fleet.admin.post("/v1/fleet/enrolment-tokens", json=terms).raise_for_status().json()["token"]
    headers = {"Authorization": f"Bearer {token}"}
    fleet.admin.post("/v1/enrol", json={"name": "web-1"}, headers=headers).raise_for_status()

    console.open("#/nodes")
    console.rows("Nodes").filter(has_text="Short-lived").get_by_role("link", name="web-1").click()
    expect(console.region("Enrolment")).to_contain_text("or after 2 hours of silenceSucceeds")
    page.get_by_role("link", name=f"the node {fleet.node_id('web-1')[-8:]}").click()

    expect(page.locator("main")).to_contain_text(re.compile("as a rebuilt host took its place.*Succeeded by"))
    page.get_by_role("link", name="Its audit entries").click()
    expect(console.region("Entries")).to_contain_text("Retired, as a rebuilt host took its place")

"""Hosts, Domains and people are shown by name, from the rows themselves."""

import re

from playwright.sync_api import expect

from tests.browser.support import XSS
from tests.support.system import VIOLATIONS


def test_a_group_names_a_few_of_its_hosts_without_a_look_up(console, fleet):
    fleet.upgrade()

    console.open()

    expect(console.group("2.4")).to_contain_text("web-3web-2web-1and 1 more")
    assert console.asked("/v1/fleet/nodes") == console.asked(f"{VIOLATIONS}?") == []


def test_a_member_sees_and_finds_hosts_by_name_but_is_offered_no_node_page(console, page, fleet):
    fleet.upgrade()
    console.open("#/violations?q=db-1", person=fleet.person("member"))
    expect(console.rows()).to_have_text([re.compile(f"db-1{fleet.slug}")])
    expect(page.get_by_role("link", name=re.compile("db-1|Nodes"))).to_have_count(0)

    page.get_by_role("link", name="nginx").click()
    expect(console.region("Origin")).to_contain_text("Nodedb-1")
    page.goto(f"{console.url}#/node?id={fleet.node_id('db-1')}")

    expect(page.get_by_role("alert")).to_contain_text("ask for the role viewer, responder or admin")
    assert console.asked("/v1/fleet/nodes/") == []


def test_who_decided_is_named_everywhere_as_text_until_they_are_erased(console, page, fleet):
    fleet.report("web-1")
    place = f"#/violation?id={fleet.rows()[0]['id']}"
    console.open(place, name=XSS, email="zoe@example.com", email_verified=False)
    console.decide("Acknowledge")
    expect(console.region("History")).to_contain_text(f"Acknowledged by {XSS} zoe@example.com (unverified)")

    page.get_by_role("link", name="audit entry").click()
    expect(console.dialog).to_contain_text(f"Person{XSS} zoe@example.com (unverified)")
    console.button("Close").click()
    expect(console.rows("Entries").first).to_contain_text(XSS)
    expect(console.rows("Entries").nth(1).get_by_role("link")).to_have_text("web-1")
    page.goto(f"{console.url}#/violations?status=any")
    expect(console.rows()).to_contain_text(f"by {XSS}")

    console.button(XSS).click()
    for text in ("zoe@example.com (unverified)", fleet.operator, f"admin on {fleet.slug}", "auditor on the platform"):
        expect(console.dialog).to_contain_text(text)
    expect(page.locator(":is(main, dialog, #account) img")).to_have_count(0)

    fleet.admin.post(f"{fleet.audit}/erase-identity", json={"identity_id": fleet.operator}).raise_for_status()
    console.open(place, person=fleet.person("viewer", on_platform=False))
    expect(console.region("History")).to_contain_text("Acknowledged by pseudonym")

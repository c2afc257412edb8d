"""A finding shows once and is decided once, and each of its reports can still be reached."""

import re

from playwright.sync_api import expect

from tests.browser.support import problem
from tests.browser.test_export import saved, table
from tests.support.system import violation


def report(fleet, name, times):
    for _ in range(times):
        fleet.report(name, violation())


def statuses(fleet, name):
    return [row["status"] for row in fleet.rows(node_id=fleet.node_id(name))]


def test_a_finding_is_one_row_that_leads_to_its_reports_and_is_decided_once(console, page, fleet):
    report(fleet, "web-1", 3)
    report(fleet, "web-2", 1)
    console.open("#/violations")
    expect(console.rows()).to_have_text([re.compile("web-2"), re.compile("3 reports, last just now.*web-1")])
    assert len(table(saved(console))) == 4
    page.get_by_role("link", name="3 reports").click()
    expect(console.rows()).to_have_count(3)
    page.go_back()

    expect(console.rows()).to_have_count(2)
    console.rows().last.get_by_role("checkbox").check()
    console.decide("Acknowledge and resolve")

    expect(console.notice).to_contain_text("Acknowledged and resolved 1 violation and 2 repeats. None skipped.")
    assert (statuses(fleet, "web-1"), statuses(fleet, "web-2")) == (["resolved"] * 3, ["open"])
    report(fleet, "web-1", 1)
    console.button("Refresh").click()
    expect(console.rows().filter(has_text="Recurred")).to_have_text([re.compile("web-1")])
    page.get_by_role("link", name="Incidents").click()
    expect(console.region("Groups")).to_contain_text("Recurred")


def test_a_report_that_is_picked_out_is_decided_alone(console, page, fleet):
    report(fleet, "web-1", 3)
    console.open("#/violations?repeats=each")
    console.rows().last.get_by_role("checkbox").check()

    console.decide("Acknowledge")

    expect(console.notice).to_contain_text("Acknowledged 1 violation.")
    assert statuses(fleet, "web-1") == ["open", "open", "acknowledged"]
    handle = fleet.rows()[1]["id"][-8:]
    page.goto(f"{console.url}#/violations?q={handle}")
    expect(console.rows()).to_have_text([re.compile(handle)])


def test_a_violations_page_decides_its_repeats_only_if_nobody_was_first(console, page, fleet):
    console.expected_statuses = {412, 500}
    report(fleet, "web-1", 3)
    row = fleet.rows()[0]
    console.open(f"#/violation?id={row['id']}")
    expect(console.region("Evidence")).to_contain_text("3 reports")
    fleet.acknowledge(row)
    fleet.as_stepped_up_admin(f"/v1/integrity-violations/{row['id']}/reopen", "Not so fast")
    console.decide("Acknowledge and resolve", "Reimaged")
    expect(console.notice).to_contain_text("This violation has changed since you looked.")
    assert statuses(fleet, "web-1") == ["open"] * 3

    page.route("**/bulk", lambda route: route.fulfill(**problem(500, "internal", "an outage")), times=1)
    console.decide("Acknowledge and resolve", "Reimaged")
    expect(console.dialog).to_contain_text("1 confirmed as changed")
    console.confirm("Acknowledge and resolve")

    expect(console.notice).to_contain_text("Acknowledged and resolved 1 violation and 2 repeats.")
    assert statuses(fleet, "web-1") == ["resolved"] * 3
    steps = console.region("History").get_by_role("listitem").filter(has_text="Reimaged")
    expect(steps).to_have_text([re.compile("^Acknowledged"), re.compile("^Resolved")])


def test_repeats_of_what_is_acknowledged_are_no_incident_and_are_resolved_with_it(console, page, fleet):
    report(fleet, "web-1", 1)
    fleet.acknowledge(fleet.rows()[0])
    report(fleet, "web-1", 2)
    console.open()
    expect(console.region("Groups")).to_contain_text("No open violations")

    page.get_by_label("Status").select_option("acknowledged")
    console.group("tampered").get_by_role("checkbox").check()
    console.decide("Resolve")

    expect(console.notice).to_contain_text("Resolved 1 violation and 2 repeats. None skipped.")
    assert statuses(fleet, "web-1") == ["resolved"] * 3


def test_deciding_on_an_open_group_spares_a_host_whose_repeats_it_did_not_show(console, fleet):
    report(fleet, "db-1", 1)
    fleet.acknowledge(fleet.rows()[0])
    report(fleet, "db-1", 1)
    report(fleet, "web-1", 2)
    console.open()
    expect(console.group("tampered")).not_to_contain_text("db-1")
    console.group("tampered").get_by_role("checkbox").check()

    console.decide("Acknowledge and resolve")

    expect(console.notice).to_contain_text("Acknowledged and resolved 2 violations. None skipped.")
    assert (statuses(fleet, "web-1"), statuses(fleet, "db-1")) == (["resolved"] * 2, ["open", "acknowledged"])

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.browser.support import problem
from tests.support.system import new_id


@pytest.fixture
def chain(console, fleet):
    """Opens a chain of six entries: create, two grants, enrol, key and report. A checkpoint covers them."""
    fleet.report("web-1")
    assert fleet.admin.post(f"{fleet.audit}/checkpoints").json()["length"] == 6
    return lambda: console.open(f"#/audit?chain={fleet.id}")


def test_a_sound_chain_tells_what_is_covered_and_the_checkpoints_age(console, page, fleet, chain):
    chain()
    expect(console.region("Last checkpoint")).to_contain_text("Covers6 entries")
    console.button("Verify").click()
    expect(console.region("Verification")).to_contain_text(re.compile("Sound6 entries verified.*up to 6"))
    expect(console.region("Last checkpoint")).not_to_contain_text("Overdue")

    page.clock.set_fixed_time(datetime.now(UTC) + timedelta(days=3, hours=12))
    page.reload()

    expect(console.region("Last checkpoint")).to_contain_text("Signed 3 days agoOverdue")


def test_an_altered_entry_is_placed(console, page, fleet, chain):
    fleet.sql("UPDATE audit_entry SET relation = 'node.forged' WHERE chain_id = %(id)s AND seq = 4")
    verdict = fleet.admin.post(f"{fleet.audit}/verify").json()
    chain()

    console.button("Verify").click()

    for text in ("Diverged at entry 4", "entry_altered", verdict["detail"], verdict["expected_hash"]):
        expect(console.region("Verification")).to_contain_text(text)
    expect(page.get_by_role("row", name="Diverges here")).to_contain_text("node.forged")
    console.button("Show entry 4").click()
    expect(console.dialog).to_contain_text(re.compile('node.forged.*"relation":"node.enrol"'))


def test_evidence_is_checked_by_default_and_a_result_without_it_says_what_is_left_out(console, page, fleet, chain):
    fleet.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless' WHERE domain_id = %(id)s")
    chain()
    covered = "violations, alerts, approvals, scans, grants, nodes and keys"
    console.button("Verify").click()
    expect(console.region("Verification")).to_contain_text(re.compile("Diverged at entry 6.*evidence_altered"))

    page.get_by_label(f"With evidence: {covered}").uncheck()
    console.button("Verify").click()

    expect(console.region("Verification")).to_contain_text(re.compile(f"without evidence.*Not checked: {covered}"))


def test_a_finding_names_its_host_as_text_and_shows_no_hash_of_zeros(console, page, fleet, chain):
    fleet.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless' WHERE domain_id = %(id)s")
    verdict = fleet.admin.post(f"{fleet.audit}/verify", json={"evidence": True}).json()
    verdict |= {"node_id": fleet.node_id("web-1"), "node_name": "<b>web-1</b>", "observed_hash": "0" * 64}
    page.route("**/verify", lambda route: route.fulfill(json=verdict))
    chain()

    console.button("Verify").click()

    for text in ("Host<b>web-1</b>", verdict["node_id"], verdict["expected_hash"]):
        expect(console.region("Verification")).to_contain_text(text)
    expect(console.region("Verification")).not_to_contain_text("Observed")


def test_verifying_goes_on_until_complete_and_is_not_sound_before(console, page, chain):
    console.expected_statuses = {500}
    chain()
    verification = console.region("Verification")

    def start():
        part = {"ok": True, "complete": False, "segment_from": 1, "segment_to": 3, "checkpoint_seq": 2}
        page.route("**/verify", lambda route: route.fulfill(json=part), times=1)
        with page.expect_request(lambda request: '"from_seq":4' in (request.post_data or "")):
            console.button("Verify").click()
        expect(verification).to_contain_text("Verifying… 3 entries so far")
        expect(verification).not_to_contain_text("Sound")
        while not held:  # a request is announced just before it is handed to its route
            page.wait_for_timeout(10)
        return held.pop()

    held = []
    page.route("**/verify", lambda route: held.append(route))
    start().fulfill(**problem(500, "internal", "an outage"))
    expect(verification).to_contain_text("Not verified. It stopped after entry 3")

    start()
    console.button("Stop").click()
    expect(verification).to_contain_text("Not verified. It stopped after entry 3")

    start().fulfill(json={"ok": True, "complete": True, "segment_from": 4, "segment_to": 6})
    expect(verification).to_contain_text("up to 2. 4 entries are sound, but not yet signed.")


def test_an_accepted_restore_is_shown_with_the_verdict(console, fleet, chain):
    fleet.sql(
        """
        WITH entry AS (DELETE FROM audit_entry WHERE chain_id = %(id)s AND seq > 5),
             side AS (DELETE FROM audit_subject_pii WHERE chain_id = %(id)s AND seq > 5),
             copy AS (DELETE FROM audit_archive WHERE chain_id = %(id)s AND last_seq > 5),
             violation AS (DELETE FROM node_integrity_violation WHERE domain_id = %(id)s)
        UPDATE audit_chain SET length = 5,
            head_hash = (SELECT entry_hash FROM audit_entry WHERE chain_id = %(id)s AND seq = 5)
        WHERE chain_id = %(id)s
        """
    )
    fleet.sql("SELECT rebuild_findings(%(id)s)")
    fleet.as_stepped_up_admin(f"{fleet.audit}/restore", "Restored to 03:00")
    chain()

    console.button("Verify").click()

    expect(console.region("Verification")).to_contain_text(re.compile("Sound.*Restored to 03:00.*had 6 entries"))


def test_entries_are_filtered_and_the_filter_is_in_the_url(console, page, fleet, chain):
    console.open("#/audit")
    rows = console.region("Entries").locator("tbody tr")
    expect(page.get_by_label("Chain")).to_have_value("platform")
    expect(rows.first).to_be_visible()
    page.get_by_label("Chain").select_option(label=fleet.slug)
    expect(rows.get_by_role("button")).to_have_text(["6", "5", "4", "3", "2", "1"])

    page.get_by_label("Relation", exact=True).fill("access.grant")
    page.keyboard.press("Enter")
    expect(rows).to_have_count(2)
    page.reload()
    expect(rows).to_have_count(2)

    page.get_by_label("To (UTC)").fill("2020-01-01T00:00")
    console.button("Filter").click()
    expect(console.region("Entries")).to_contain_text("No entries match")


def filter_by(page, label, text):
    page.get_by_label(label).fill(text)
    page.keyboard.press("Enter")


@pytest.mark.parametrize("role", ["admin", "auditor"])
def test_a_host_is_found_as_an_object_and_a_miss_is_no_all_clear(console, page, fleet, role):
    fleet.report("db-1.example")
    fleet.beat("gone.example")
    fleet.admin.delete(f"/v1/fleet/nodes/{fleet.node_id('gone.example')}").raise_for_status()
    console.open(f"#/audit?chain={fleet.id}", person=fleet.person(role, on_platform=False))

    for text, host in (
        ("DB-1.example", "db-1.example"),
        ("gone", "gone.example"),
        (fleet.node_id("db-1.example")[-8:], "db-1.example"),
    ):
        filter_by(page, "Object id", text)
        expect(console.region("Entries")).to_contain_text(f"About the host {host}")
        expect(console.rows("Entries").last).to_contain_text(re.compile(f"node.enrol.*{host}"))

    filter_by(page, "Object id", "db-9")
    expect(console.region("Entries")).to_contain_text("No object was recognised in db-9")


def test_a_subject_is_taken_as_it_is_shown_and_a_host_is_not_an_erased_person(console, page, fleet):
    fleet.report("web-1")
    person = fleet.person("admin")
    headers = {"Authorization": f"Bearer {fleet.issuer.token(person)}"}
    fleet.admin.post(f"/v1/fleet/nodes/{fleet.node_id('web-1')}/retire", headers=headers).raise_for_status()
    fleet.admin.post(f"{fleet.audit}/erase-identity", json={"identity_id": person}).raise_for_status()
    console.open(f"#/audit?chain={fleet.id}")
    rows = console.rows("Entries")
    expect(rows.filter(has_text="The host itself")).to_have_count(1)
    shown = rows.filter(has_text="node.retire").locator("td.optional .by code").inner_text()
    assert len(shown) == 12

    filter_by(page, "Subject", shown)
    expect(rows).to_have_text([re.compile("node.retire"), re.compile("node.key.revoke")])
    filter_by(page, "Subject", fleet.operator[-12:])
    expect(console.region("Entries")).to_contain_text("A user's id is no pseudonym.")
    filter_by(page, "Subject", "alice@example.com")
    expect(console.region("Entries")).to_contain_text("tamperline audit list --subject")


def test_a_chain_is_filtered_by_what_it_shows_in_any_case(console, page, fleet):
    fleet.report("web-1")
    (row,) = fleet.rows()
    fleet.acknowledge(row)
    console.open(f"#/audit?chain={fleet.id}", person=fleet.person("auditor", on_platform=False))

    for label, text in (
        ("Relation", "acknowledge"),
        ("Object type", "Violation"),
        ("Object id", row["id"].upper()),
        ("Object id", row["id"][-8:]),
        ("Object id", f"integrity_violation:{row['id']}"),
        ("Object id", f"integrity_violation …{row['id'][-12:]}"),
    ):
        console.button("Clear").click()
        expect(console.rows("Entries").nth(1)).to_be_visible()
        filter_by(page, re.compile(f"^{label}"), text)
        expect(console.rows("Entries"), text).to_have_text([re.compile("integrity_violation.acknowledge")])


def test_an_auditor_reads_who_was_given_a_role_and_why_a_request_was_refused(console, page, fleet):
    person = fleet.person("responder", on_platform=False)
    with fleet.stack.http(fleet.issuer.token(person, name="Ann")) as ann:
        assert ann.get(f"/v1/domains/{fleet.id}/approvals/{new_id()}").status_code == 404
    assert fleet.admin.post(f"/v1/domains/{fleet.id}/approvals", json={}).status_code == 400
    fleet.revoke(person, "responder")
    console.open(f"#/audit?chain={fleet.id}", person=fleet.person("auditor", on_platform=False))
    rows = console.rows("Entries")

    for text in ("responder given to Ann", "responder taken from Ann"):
        expect(rows.filter(has_text=text)).to_have_count(1)
    expect(rows.filter(has_text="approval.get").locator(".badge")).to_have_text("not found")
    expect(rows.filter(has_text="approval.create").locator(".badge")).to_have_text("refused")
    expect(page.locator("main")).not_to_contain_text(re.compile("invariant|caveat"))

    rows.filter(has_text="given to Ann").get_by_role("button").click()
    expect(console.dialog).to_contain_text(f"Roleresponder given to AnnHolder's id{person}")

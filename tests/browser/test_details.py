import re

from playwright.sync_api import expect

from tests.browser.support import XSS
from tests.browser.test_layout import OVERFLOWING
from tests.cli.edits import CRON, FURTHER, KEYS, SSHD_CONFIG, by, edit, foothold, hardening, line


def roll_out(fleet):
    for name in ("web-1", "web-2", "web-3"):
        fleet.report(name, hardening(name))
    fleet.report("db-1", hardening("db-1", FURTHER), *foothold())
    return fleet.rows(node_id=fleet.node_id("db-1"), artifact_id=SSHD_CONFIG)[0]


def lines(within, label):
    return within.get_by_role("group", name=label, exact=True).locator("ins, del")


def test_the_outliers_line_comes_first_and_the_same_edit_is_decided_together(console, page, fleet):
    outlier = roll_out(fleet)
    console.open("#/incidents")
    edits = page.locator("tbody").filter(has_text=SSHD_CONFIG)
    expect(edits.locator("tr:has(td)")).to_contain_text(["Outlier", "Same edit"])
    expect(edits.locator("ins, del")).to_contain_text([FURTHER, "#Password", "Password", "HostCertificate"])

    page.goto(f"{console.url}#/violations?domain_id={fleet.id}&group={outlier['group_id']}&status=open")
    expect(console.region("Group").locator("ins, del")).to_contain_text([FURTHER, "#Password", "Password", "db-1-cert"])
    page.get_by_role("link", name="the usual edit").click()
    expect(console.region("Group")).to_contain_text("3 findings on 3 nodes")
    expect(console.button("Approve…")).to_have_count(0)
    console.decide("Acknowledge and resolve")

    expect(console.notice).to_contain_text("Acknowledged and resolved 3 findings")
    assert {row["node_name"] for row in fleet.rows(status="open")} == {"db-1"}


def test_a_violation_names_the_login_whose_story_is_decided_as_it_was_seen(console, page, fleet):
    console.open(f"#/violation?id={roll_out(fleet)['id']}")
    who = page.get_by_role("group", name="Who changed it")
    expect(who).to_contain_text("Logindeploy (uid 1001), session 42Ran asroot (uid 0)Program/usr/bin/python3.11")
    expect(lines(page, "Further lines")).to_have_text([FURTHER])
    expect(console.rows("Story")).to_contain_text([SSHD_CONFIG, KEYS, CRON])

    console.region("Story").get_by_role("link", name=CRON).click()
    expect(lines(page, "Changed lines")).to_contain_text(["Masked"])
    fleet.report("db-1", edit("/etc/sudoers", by("/usr/bin/tee"), line("+", 9, "deploy ALL=NOPASSWD: ALL")))
    console.decide("Acknowledge", "Host isolated")

    expect(console.notice).to_contain_text("Acknowledged 3 violations")
    assert [row["artifact_id"] for row in fleet.rows(node_id=fleet.node_id("db-1"), status="open")] == ["/etc/sudoers"]


def test_a_groups_page_has_all_its_lines_and_says_which_are_lacking_omitted_or_erased(console, page, fleet):
    roll_out(fleet)
    many = [line("+", number, f"AllowUsers u{number}") for number in range(1, 61)]
    shared = hardening("db-2")["lines"]["changed"][:2]
    fleet.report("db-2", edit(SSHD_CONFIG, by("/usr/bin/vi"), *shared, *many), edit(CRON, ..., omitted=7))
    (row,) = fleet.rows(node_id=fleet.node_id("db-2"), artifact_id=SSHD_CONFIG)
    console.open("#/incidents")
    expect(page.get_by_role("row").filter(has_text="AllowUsers")).to_contain_text("u3and 60 more lines")
    expect(page.get_by_text("The host left out 7 changed lines")).to_be_visible()

    page.goto(f"{console.url}#/violations?domain_id={fleet.id}&group={row['group_id']}")
    expect(lines(page, "Further lines")).to_have_count(60)
    expect(lines(page, "Lacking lines")).to_contain_text(["HostCertificate"])

    fleet.admin.post(f"{fleet.audit}/erase-details", json={"violation_id": row["id"]}).raise_for_status()
    page.get_by_role("link", name="Open that violation").click()
    expect(console.region("Evidence")).to_contain_text("Changed lines: erased.Who changed it: erased.")


def test_lines_programs_and_names_stay_text_and_within_the_page(console, page, fleet):
    text = f"{XSS}\u202e{'x' * 200}"
    who = by(text * 4, login=text, user=text, parents=[text] * 4)
    changed = [line("+", 1, f"{text}\t{text}"), line("-", 1, "a\xa0b "), line("+", 1234567, " " * 500 + "x")]
    fleet.report("web-1", *(edit(path, who, *changed) for path in (CRON, KEYS)))
    row = fleet.rows()[0]
    console.open()

    for place in ("incidents", f"violations?group={row['group_id']}", f"violation?id={row['id']}"):
        page.goto(f"{console.url}#/{place}")
        page.reload()
        expect(page.locator("ins").first).to_contain_text(f"{XSS}U+202E")
        expect(page.locator("del").first).to_have_text("aU+00A0bU+0020")
        expect(page.locator("main img")).to_have_count(0)
        assert "\u202e" not in page.locator("main").text_content()
        for width in (1280, 830, 375):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(OVERFLOWING) == [], (place, width)
    expect(console.region("Story")).to_contain_text(re.compile(f"What {re.escape(XSS)}U\\+202E"))

import re

from playwright.sync_api import expect

from tests.browser.support import XSS
from tests.cli.changes import FILE, entry

FIRST = 'paths = ["/etc", "/usr"]\nexclude = [\n    "/etc/mtab",\n]\n'
DATA = FILE | {"mode": "0644"}


def changed(path, attributes=DATA):
    return entry(path, "modified", attributes, attributes, "new")


def test_a_draft_is_checked_and_outlasts_a_reload_step_up_and_a_colleagues_edit(console, page, fleet):
    console.expected_statuses = {400, 401, 409}
    fleet.report("web-1", changed("/etc/sudoers.d/ops"), changed("/etc/hosts"))
    console.open("#/policy", acr=None)
    expect(console.region("Policy")).to_contain_text(re.compile("The starting policy.*/etc/mtab"))
    fleet.set_policy(FIRST)
    console.button("Refresh").click()
    expect(console.region("Policy")).to_contain_text("Version 1")
    console.button("Edit").click()
    box = page.get_by_label("Draft")
    expect(box).to_be_focused()

    box.fill(FIRST.replace("exclude", "exclued"))
    page.keyboard.press("Control+Enter")
    expect(page.get_by_role("alert")).to_contain_text("line 2: there is no key exclued")
    assert box.evaluate("box => box.value.slice(box.selectionStart, box.selectionEnd)") == "exclued = ["

    draft = FIRST.replace('mtab",', 'mtab",\n    "/etc/sudoers.d",') + f"# {XSS}\u202e\n"
    box.fill(draft)
    page.reload()
    console.button("Review…").click()
    expect(console.dialog.locator("ins")).to_have_text(['"/etc/sudoers.d",', f"# {XSS}U+202E"])
    expect(console.dialog).to_contain_text(re.compile("now excluding /etc/sudoers.d on all hosts. Sensitive: .*sudo"))
    expect(console.dialog).to_contain_text("may wake someone")
    expect(console.dialog.get_by_label("Covered findings").locator("li")).to_contain_text(["/etc/sudoers.d/opsweb-1"])
    console.confirm("Save")
    theirs = fleet.set_policy(FIRST.replace('"/usr"', '"/usr", "/srv"'))
    console.sign_in_at_issuer(fleet.operator)
    console.confirm("Save")

    expect(console.notice).to_contain_text("Not saved.")
    expect(page.get_by_role("alert").locator("ins")).to_have_text(['paths = ["/etc", "/usr", "/srv"]'])
    expect(box).to_have_value(draft)
    expect(console.button("Review…")).to_be_disabled()
    assert fleet.policy()["text"] == theirs
    console.button("Go on from version 2").click()
    console.button("Review…").click()
    expect(console.dialog).to_contain_text("no longer watching /srv")
    console.confirm("Save")

    expect(console.notice).to_contain_text("Version 3 is in force.")
    assert fleet.policy()["text"] == draft
    expect(box).to_have_count(0)
    page.goto(f"{console.url}#/audit?chain={fleet.id}")
    expect(console.region("Entries")).to_contain_text("Version 3 of the policy was set. It watches less")
    console.open("#/policy", person=fleet.person("viewer", on_platform=False))
    console.region("History").get_by_text("Version 3").click()
    expect(console.region("History").locator("del")).to_have_text(['paths = ["/etc", "/usr", "/srv"]'])
    expect(console.region("History").locator("summary").first).to_contain_text("Watches lessSensitiveby ")
    expect(console.button("Edit")).to_have_count(0)


def test_a_false_alarm_is_excluded_for_some_hosts_and_resolved_in_one_step(console, page, fleet):
    console.expected_statuses = {401}
    path = "/etc/app/state[1].json"
    for name in ("web-1", "web-2", "db-1"):
        fleet.report(name, changed(path))
    fleet.report("web-1", changed("/etc/app/state1.json"), changed("/usr/bin/sudo", DATA | {"mode": "4755"}))
    console.open(f"#/violation?id={fleet.rows(artifact_id='/usr/bin/sudo')[0]['id']}", acr=None)
    console.button("Exclude…").click()
    expect(console.dialog).to_contain_text(re.compile("Urgent.*This file may be code.*on hosts named web-1. Sensitive"))
    page.keyboard.press("Escape")

    page.get_by_role("link", name="Incidents").click()
    page.get_by_role("checkbox", name=path).check()
    console.button("Exclude…").click()
    expect(console.dialog).to_contain_text(re.compile("will be told.*first policy.*It covers 3 open findings"))
    expect(console.dialog).not_to_contain_text(re.compile("code|Sensitive|wake"))
    console.dialog.get_by_label("Hosts").fill("web-*")
    console.dialog.get_by_label("Also resolve 2 findings").check()
    console.confirm("Exclude")
    console.sign_in_at_issuer(fleet.operator)
    expect(console.dialog.get_by_label("Also resolve 2 findings")).to_be_checked()
    assert fleet.policy()["version"] == 0
    console.confirm("Exclude")

    expect(console.notice).to_contain_text("Excluded, and resolved 2 findings. Version 1 is in force.")
    resolved = {(row["node_name"], row["artifact_id"]) for row in fleet.rows(status="resolved")}
    assert resolved == {("web-1", path), ("web-2", path)}
    assert [each["hosts"] for each in fleet.policy()["narrowing"]] == ["web-*"]
    console.open(f"#/violation?id={fleet.rows(status='open')[0]['id']}", person=fleet.person("responder"))
    expect(console.button("Acknowledge")).to_be_visible()
    expect(console.button("Exclude…")).to_have_count(0)

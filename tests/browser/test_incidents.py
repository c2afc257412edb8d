import re

from playwright.sync_api import expect

from tests.browser.support import XSS, problem
from tests.support.system import violation


def test_an_upgrade_is_cleared_in_one_step_and_the_outlier_stays_marked(console, page, fleet):
    fleet.upgrade()
    for _ in range(40):
        fleet.report("web-0", *[fleet.release] * 125)
    console.open()
    expect(console.group("implant")).to_contain_text(re.compile("Outlier.*db-1"))
    expect(console.group("2.4")).not_to_contain_text("Outlier")
    expect(page.get_by_role("rowheader")).to_contain_text(fleet.slug)
    expect(page.get_by_role("img", name="Last 24 hours: 5 findings")).to_be_visible()

    console.button("Select the widespread").click()
    console.decide("Acknowledge")

    expect(console.notice).to_contain_text("Acknowledged 4 findings and 5,000 further reports. None skipped.")
    expect(console.group("implant")).to_contain_text("Outlier")
    expect(console.group("2.4")).to_have_count(0)
    assert [row["node_id"] for row in fleet.rows(status="open")] == [fleet.keys["db-1"][0]]


def test_a_lone_change_is_named_and_not_selected_with_an_upgrade(console, fleet):
    fleet.upgrade()
    fleet.report("db-2", violation(artifact_id="sshd"))
    console.open()

    console.button("Select the widespread").click()

    expect(console.group("2.4").get_by_role("checkbox")).to_be_checked()
    expect(console.group("tampered").get_by_role("checkbox")).not_to_be_checked()
    expect(console.group("tampered")).to_contain_text("db-2")


def test_deciding_on_an_outlier_is_pointed_out(console, fleet):
    fleet.upgrade()
    console.open()
    console.group("implant").get_by_role("checkbox").check()

    console.button("Acknowledge").click()

    expect(console.dialog).to_contain_text("This includes 1 urgent group.")


def test_an_agents_text_stays_text_and_hides_nothing(console, page, fleet):
    fleet.report(XSS, violation(artifact_id=XSS), violation(artifact_id="run\u202egnp.sh\u200b\x1b[2J"))
    console.open()
    expect(page.get_by_role("rowheader").filter(has_text="run")).to_contain_text("runU+202Egnp.shU+200BU+001B[2J")
    assert "\u202e" not in page.content()

    page.get_by_role("checkbox", name=XSS).check()
    console.button("Acknowledge").click()
    expect(console.dialog).to_contain_text(XSS)
    console.dialog.get_by_label("Reason").fill(XSS)
    console.confirm("Acknowledge")
    expect(console.notice).to_contain_text("Acknowledged 1 finding.")
    page.goto(f"{console.url}#/violations?status=acknowledged")
    console.rows().get_by_role("link", name=XSS).first.click()

    for region in ("Evidence", "Origin", "History"):
        expect(console.region(region)).to_contain_text(XSS)
    expect(page.locator("main img")).to_have_count(0)


def test_the_policy_forbids_markup_and_a_violation_of_it_is_noticed(console, page):
    console.open()

    with page.expect_console_message():
        refusal = page.evaluate("() => { try { document.body.innerHTML = 'x' } catch (error) { return error.name } }")

    assert refusal == "TypeError"
    assert "TrustedHTML" in console.complaints.pop()


def test_filters_live_in_the_url(console, page, fleet):
    fleet.report("web-1", violation(), violation(kind="ssh_host_key", artifact_id="ed25519"))
    console.open()
    artifacts = page.get_by_role("rowheader")
    expect(artifacts).to_have_count(2)

    page.get_by_label("Kind").select_option(label="Host key")
    expect(artifacts).to_have_text([re.compile("ed25519")])
    page.get_by_label("Range").select_option("7d")
    page.reload()

    expect(artifacts).to_have_text([re.compile("ed25519")])
    expect(page.get_by_role("img", name="Last 7 days: 1 finding,")).to_be_visible()
    page.go_back()
    expect(artifacts).to_have_count(2)


def test_a_groups_rows_can_be_decided_by_id_and_the_skipped_are_told(console, page, fleet):
    fleet.upgrade()
    console.open()
    console.group("2.4").get_by_role("link").first.click()
    expect(console.region("Group")).to_contain_text("4 findings on 4 nodes")
    expect(console.region("Rows").locator("tbody tr")).to_contain_text(["web-3", "web-2", "web-1", "web-0"])
    fleet.acknowledge(fleet.rows()[0])

    console.button("Select all shown").click()
    console.decide("Acknowledge")

    expect(console.notice).to_contain_text("Acknowledged 3 findings. Skipped 1: 1 had a status that does not allow")


def test_an_incomplete_run_goes_on_after_a_failure_and_counts_each_row_once(console, page, fleet):
    console.expected_statuses = {500}
    fleet.upgrade()
    console.open()

    def run_out_of_time(route):
        fleet.acknowledge(fleet.rows()[0])
        route.fulfill(json={"changed": 1, "skipped": {}, "complete": False})

    answers = [run_out_of_time, lambda route: route.fulfill(**problem(500, "internal", "an outage"))]
    page.route("**/bulk", lambda route: answers.pop(0)(route) if answers else route.continue_())
    console.button("Select the widespread").click()
    console.decide("Acknowledge")
    expect(console.dialog).to_contain_text("1 confirmed as changed; more may be")

    console.confirm("Acknowledge")

    expect(console.notice).to_contain_text("Acknowledged 4 findings. None skipped.")


def test_an_incomplete_run_by_ids_sends_only_the_rest_again(console, page, fleet):
    fleet.upgrade()
    first = fleet.rows()[0]

    def run_out_of_time(route):
        fleet.acknowledge(first)
        items = [{"id": first["id"], "result": "changed"}]
        route.fulfill(json={"changed": 1, "skipped": {}, "complete": False, "items": items})

    page.route("**/bulk", run_out_of_time, times=1)
    console.open("#/violations")
    console.button("Select all shown").click()

    console.decide("Acknowledge")

    expect(console.notice).to_contain_text("Acknowledged 5 findings. None skipped.")


def test_triage_needs_only_the_keyboard(console, page, fleet):
    fleet.upgrade()
    console.open()
    box = console.group("2.4").get_by_role("checkbox")
    expect(box).to_be_visible()
    expect(page.get_by_role("heading", name="Incidents")).to_be_focused()
    page.keyboard.press("Tab")
    expect(page.get_by_label("Status")).to_be_focused()
    page.keyboard.press("Tab")
    in_all_domains = box.element_handle()
    page.keyboard.press("ArrowDown")
    expect(page).to_have_url(re.compile(fleet.id))
    in_all_domains.wait_for_element_state("hidden")  # the address changes a moment before the view
    expect(page.get_by_label("Domain")).to_be_focused()
    expect(box).to_be_visible()

    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    expect(page.get_by_label("Change", exact=True)).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.type("jjk a")
    expect(console.dialog.get_by_label("Reason")).to_be_focused()
    page.keyboard.press("Escape")
    expect(box).to_be_focused()
    page.keyboard.type("aPlanned upgrade")
    page.keyboard.press("Control+Enter")

    expect(console.notice).to_contain_text("Acknowledged 4 findings.")
    expect(page.get_by_role("heading", name="Incidents")).to_be_focused()
    assert fleet.rows()[0]["acknowledge_reason"] == "Planned upgrade"


def test_a_slow_answer_is_dropped_when_the_view_moves_on(console, page, fleet):
    fleet.report("web-1")
    page.route(re.compile(r"/groups\?.*status=open"), lambda _: None)
    with page.expect_request(re.compile(r"/groups\?")):
        console.open()
    expect(page.get_by_text("Loading incidents")).to_be_visible()

    with page.expect_event("requestfailed", lambda request: "/groups" in request.url):
        page.get_by_label("Status").select_option("resolved")

    expect(console.region("Groups")).to_contain_text("No resolved findings")


def test_an_empty_page_is_not_the_end_of_a_list(console, page, fleet, another_fleet):
    fleet.report("web-1")
    fleet.report("web-1", *[violation()] * 100)  # the first page, which is emptied below
    another_fleet.report("web-1", *[violation()] * 120)

    def end_early(route):
        cursor = route.fetch().json()["next_cursor"]
        route.fulfill(json={"items": [], "next_cursor": cursor})

    page.route(re.compile(r"/integrity-violations\?"), end_early, times=1)

    console.open("#/violations?repeats=each")

    expect(page.get_by_role("link", name="plexd")).to_have_count(1)


def test_an_outage_shows_its_correlation_id_and_can_be_retried(console, page, fleet):
    console.expected_statuses = {500}
    fleet.report("web-1")
    page.route(re.compile(r"/groups\?"), lambda route: route.fulfill(**problem(500, "internal", "an outage")), times=1)
    console.open()
    expect(page.get_by_role("alert")).to_contain_text("c-1234")

    console.button("Try again").click()

    expect(console.group("tampered")).to_be_visible()


def test_a_list_with_gaps_is_an_error_and_never_an_empty_backlog(console, page):
    page.route(re.compile(r"/groups\?"), lambda route: route.fulfill(json={"items": [], "incomplete": True}))

    console.open()

    expect(page.get_by_role("alert")).to_contain_text("would have gaps")


def test_confirming_again_after_a_lost_answer_does_not_undo_a_colleague(console, page, fleet):
    console.expected_statuses = {500}
    fleet.report("web-1")
    (row,) = fleet.rows()
    console.open()
    page.get_by_role("link", name="Violations", exact=True).click()

    def lose_the_answer(route):
        route.fetch()
        fleet.as_stepped_up_admin(f"/v1/integrity-violations/{row['id']}/reopen", "Not so fast")
        route.fulfill(**problem(500, "internal", "an outage"))

    page.route("**/bulk", lose_the_answer, times=1)
    expect(page.get_by_role("heading", name="Violations", exact=True)).to_be_visible()
    page.get_by_role("row").filter(has_text="web-1").get_by_role("checkbox").check()
    console.decide("Acknowledge")
    expect(console.dialog).to_contain_text("that is safe")
    console.confirm("Acknowledge")

    expect(console.dialog).to_have_count(0)
    assert [each["status"] for each in fleet.rows()] == ["open"]


def test_refresh_learns_the_names_of_new_nodes(console, page, fleet):
    fleet.report("web-1")
    console.open()
    page.get_by_role("link", name="Violations", exact=True).click()
    expect(page.get_by_role("heading", name="Violations", exact=True)).to_be_visible()
    expect(page.get_by_role("row").filter(has_text="web-1")).to_be_visible()
    fleet.report("late-comer")

    console.button("Refresh").click()

    expect(page.get_by_role("row").filter(has_text="late-comer")).to_be_visible()


def test_a_script_that_does_not_arrive_is_told(console, page):
    console.expected_statuses = {503}
    page.route("**/console/*/main.js", lambda route: route.fulfill(status=503))

    with page.expect_event("pageerror"):
        page.goto(console.url)

    expect(page.get_by_role("alert")).to_contain_text("could not be loaded")
    assert "Failed to fetch" in console.complaints.pop()


def test_both_themes_apply_and_a_narrow_window_needs_no_sideways_scrolling(console, page, fleet):
    fleet.upgrade()
    fleet.report("web-0", violation(artifact_id="/opt/" + "x" * 400))
    page.set_viewport_size({"width": 375, "height": 800})
    console.open()
    expect(console.group("implant")).to_contain_text("db-1")

    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    expect(page.locator("body")).to_have_css("background-color", "rgb(244, 245, 248)")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 17, 23)")

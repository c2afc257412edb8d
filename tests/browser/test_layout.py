from playwright.sync_api import expect

from tests.browser.support import Fleet
from tests.support.scans import SETUP, Scanner, watching
from tests.support.system import checksum, new_id, violation

HOST, PATH = "h" * 255, "/opt/" + "x" * 400
PERSON = {"name": "N" * 120, "email": f"{'e' * 60}@{'d' * 60}.example"}
# Whatever is wider than its box: the page, or a table or a dialog that would scroll within it.
OVERFLOWING = """() => [...document.querySelectorAll("html, .scroll, dialog, .targets")]
    .filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.className || box.tagName)"""


def test_no_page_or_dialog_scrolls_sideways_on_a_phone_or_a_laptop(console, page, stack, fleet, receiver):
    fleet = console.fleet = Fleet(stack, fleet.admin, slug=new_id().replace("-", "").ljust(63, "s"))
    fleet.upgrade()
    fleet.report(HOST, violation(artifact_id=PATH), violation(kind="ssh_host_key"), fleet.release)
    Scanner(fleet.node(HOST), SETUP._replace(local=watching(PATH))).scan()
    Scanner(fleet.node(HOST), SETUP._replace(local=watching(PATH))).scan()
    fleet.set_policy(f'paths = ["/opt", "{PATH}y"]')
    fleet.fall_silent(HOST, binary_version="v" * 128)
    node, row = fleet.node_id(HOST), fleet.rows(artifact_id=PATH)[0]["id"]
    approval = fleet.approve("r" * 1024, {"checksum": checksum("other"), "artifact_id": PATH})
    receiver.status = 500
    destination = fleet.add_destination(type="webhook", url=receiver.url, name="n" * 63)
    fleet.admin.post(f"/v1/domains/{fleet.id}/destinations/{destination['id']}/test")
    overflows = []

    def check(what):
        expect(page.locator(".loading")).to_have_count(0)
        for width in (1280, 830, 375):
            page.set_viewport_size({"width": width, "height": 800})
            overflows.extend((what[:30], width, box) for box in page.evaluate(OVERFLOWING))

    console.open(f"#/violation?id={row}", **PERSON)
    console.decide("Acknowledge", "r" * 300)
    expect(console.region("History")).to_contain_text(PERSON["name"])
    check("a violation")
    for place, ready, opener in (
        ("incidents?status=any&from=2020-01-01T00:00", "Groups", "Select the widespread"),
        (f"incidents?q={HOST}&node_id={node}&status=any", "Groups", None),
        ("violations?status=any", "Rows", PERSON["name"]),
        (f"violations?q={PATH}y", "Rows", None),
        (f"violations?status=any&group={fleet.rows(artifact_id=PATH)[0]['group_id']}", "Group", "Approve…"),
        (f"violation?id={row}", "Evidence", "Exclude…"),
        ("policy", "Policy", None),
        ("approvals", "Approvals", None),
        (f"approval?domain_id={fleet.id}&id={approval}", "Artifacts", "Withdraw…"),
        ("destinations", destination["name"], "Change…"),
        ("nodes", "Nodes", None),
        (f"node?id={node}", "Rows", "Retire…"),
        (f"audit?chain={fleet.id}", "Entries", "Entry 1"),
    ):
        page.goto(f"{console.url}#/{place}")
        page.reload()
        expect(console.region(ready)).to_be_visible()
        check(place)
        if opener:
            console.button(opener).click()
            if ready == "Groups":
                console.button("Acknowledge").click()
            expect(console.dialog).to_be_visible()
            check(opener)
            page.keyboard.press("Escape")

    assert overflows == []

"""Takes docs/console.png from a throw-away stack. It runs only when named: `pytest tests/browser/screenshot.py`."""

from pathlib import Path

from playwright.sync_api import expect

from tests.browser.support import Fleet
from tests.cli.changes import FILE, entry
from tests.support.system import checksum, violation

PICTURE = Path(__file__).parents[2] / "docs/console.png"
UPGRADED = 297
# Reports are dated when they arrive. This spreads the roll-out over some hours, in waves that grow.
BACKDATE = """
    WITH moved AS (
        UPDATE node_integrity_violation AS v SET reported_at = reported_at - interval '1 minute' * CASE
            WHEN name LIKE 'web-%%' THEN 700 - 30 * floor(sqrt(substr(name, 5, 3)::int))
            WHEN name LIKE 'ci-%%' THEN 1130 ELSE 38 END
        FROM nodes WHERE nodes.id = node_id AND nodes.domain_id = %(id)s RETURNING v.id, reported_at)
    UPDATE finding SET first_seen = reported_at, last_seen = reported_at FROM moved WHERE moved.id = finding.id
"""
SCANNED = """
    UPDATE nodes SET state = 'healthy', scanned_policy = 0, counted_files = 10520, signed_files = 10036
    WHERE domain_id = %(id)s
"""


def nginx(content):
    digests = {"expected_checksum": checksum("nginx 1.26"), "observed_checksum": checksum(content)}
    return violation(artifact_id="/usr/sbin/nginx", **digests)


def test_take_the_picture(console, page, stack, fleet):
    prod = Fleet(stack, fleet.admin, "payments-prod")
    for number in range(1, UPGRADED + 1):
        prod.report(f"web-{number:03}.fra1.example.com", nginx("nginx 1.28"))
    setuid = entry("/usr/bin/find", "attributes", {"mode": "0755"}, {"mode": "4755"})
    prod.report("db-002.fra1.example.com", nginx("implant"), setuid)
    prod.report("ci-001.fra1.example.com", entry("/usr/sbin/auditd", "removed", FILE))
    prod.sql(BACKDATE)
    prod.sql(SCANNED)

    console.open(person=prod.operator, name="On call")
    console.button("Select the widespread").click()
    expect(console.group("nginx 1.28").get_by_role("checkbox")).to_be_checked()
    expect(console.group("implant")).to_contain_text(f"1 host vs {UPGRADED}")
    expect(page.locator(".loading")).to_have_count(0)
    page.mouse.move(0, 0)
    page.set_viewport_size({"width": 1280, "height": page.evaluate("document.documentElement.scrollHeight")})
    page.screenshot(path=PICTURE)

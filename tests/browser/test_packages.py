"""Sources, and what the stack makes of hosts' packages with a signed repository on loopback."""

import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Change
from tests.browser.support import XSS, hex_digest, until
from tests.browser.test_layout import OVERFLOWING
from tests.cli.changes import PACKAGE_WORDS
from tests.support import sources
from tests.support.packages import Host, deb, file
from tests.support.repositories import Spec, build_deb, program, publish_apt, serving, signing_key
from tests.support.system import expect as answered

LONG = "/usr/lib/" + "x" * 200
MODULE, COMPILED = "/usr/lib/python3/curl.py", "/usr/lib/python3/__pycache__/curl.cpython-311.pyc"
CURL = {version: deb("curl", version, file(MODULE, version), file(LONG, version)) for version in "12"}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """It has only version 2 of curl and of sshd."""
    folder = tmp_path_factory.mktemp("archive")
    files = {"curl": {MODULE: program("2"), LONG: program("2")}, "sshd": {}}
    specs = [
        Spec(name, "2", more | {f"/usr/bin/{name}": program(f"{name} 2")}, architecture="amd64")
        for name, more in files.items()
    ]
    with signing_key() as key, serving(folder / "apt") as server:
        publish_apt(server.folder, key, [build_deb(spec, folder) for spec in specs])
        yield SimpleNamespace(url=server.url, key=key)


class Compiling(Host):
    """Each upgrade also leaves Python's compiled form of the module."""

    def send(self, *changes, **more):
        if changes:
            self.others = [file(COMPILED, mode="0644")]
            changes += (Change(None, None, self.listed([File(COMPILED, ABSENT)]), self.listed(self.others)),)
        return super().send(*changes, **more)


def host(fleet, name, *debs, kind=Host):
    made = kind(fleet.node(name), *debs)
    made.send()
    return made


def await_verdicts(fleet, name):
    """Also that on the first scan, which comes after those on upgrades. An early one leaves packages pending."""

    def read(rest):
        return answered(fleet.admin.get(f"/v1/domains/{fleet.id}/{rest}"), 200)["items"]

    node = fleet.node_id(name)
    until(lambda: all(each["check"] != "pending" for each in read(f"nodes/{node}/packages")))
    until(lambda: all(each["state"] != "pending" for each in read(f"upgrades?node_id={node}")))


def expect_to_fit(page):
    expect(page.locator(".loading")).to_have_count(0)
    for width in (375, 830, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate(OVERFLOWING) == [], (page.url, width)
    expect(page.locator("main img, dialog img")).to_have_count(0)


def test_a_source_is_added_through_step_up_and_resolves_what_waited_for_it(console, page, fleet, archive):
    console.expected_statuses = {400, 401}
    host(fleet, "web-1", CURL["1"]).change(CURL["2"])
    fleet.await_rows(1, status="open")
    console.open(acr=None)
    expect(console.region("Groups")).to_contain_text("package upgraded from 1, not checked")
    page.get_by_role("link", name="Add a source").click()
    console.button("Add…").click()
    for label, text in (("URL", archive.url), ("Suite", "stable"), ("Components", " main ")):
        console.dialog.get_by_label(label).fill(text)
    keys, chosen = console.dialog.get_by_label("Key files"), {"name": XSS, "mimeType": "application/pgp-keys"}
    keys.set_input_files(chosen | {"buffer": bytes(512 * 1024 + 1)})
    expect(keys).to_have_js_property("validationMessage", "Keys may take up to 512 KiB in all.")
    keys.set_input_files(chosen | {"buffer": archive.key.binary})
    console.confirm("Add")

    console.sign_in_at_issuer(fleet.operator)
    expect(console.dialog.get_by_label("URL")).to_have_value(archive.url)
    expect(console.dialog).to_contain_text(f"Will be sent: {XSS}")
    expect_to_fit(page)
    console.dialog.get_by_label("Or paste a key").fill("no key")
    console.confirm("Add")
    expect(console.dialog.get_by_role("alert")).to_contain_text("refused")
    console.dialog.get_by_label("Or paste a key").fill("")
    console.confirm("Add")

    card = console.region(f"{archive.url} stable main")
    expect(card).to_contain_text(re.compile(f"Working.*{archive.key.fingerprint}"))
    expect_to_fit(page)
    fleet.await_rows(1, status="resolved")
    console.button("Remove…").click()
    console.confirm("Remove")
    expect(page.get_by_text("No sources")).to_be_visible()
    page.goto(f"{console.url}#/violation?id={fleet.rows()[0]['id']}")
    expect(console.region("History")).to_contain_text("Resolved by The service")
    expect(page.get_by_role("link", name="Add a source")).to_have_count(0)
    page.goto(f"{console.url}#/audit?chain={fleet.id}")
    for relation, words in (
        ("source.add", "A source of packages was added"),
        ("source.remove", "A source of packages was removed"),
        ("manifest.record", "list of files was stored.*The service"),
        ("inventory.record", "The host listed its packages.*The host itself"),
        ("verdict.record", "checked against signed packages.*The service"),
    ):
        expect(console.rows("Entries").filter(has_text=relation).first).to_contain_text(re.compile(words))


def test_a_failing_source_is_told_above_the_incidents_to_a_viewer_who_cannot_change_it(console, page, fleet, archive):
    console.open("#/sources")
    console.button("Add…").click()
    console.dialog.get_by_label("Suite").fill("left behind")
    console.dialog.get_by_label("Type").select_option("rpm")
    console.dialog.get_by_label("URL").fill(archive.url)
    console.dialog.get_by_label("Or paste a key").fill(f"\n{archive.key.armored.decode()}")
    console.confirm("Add")
    expect(console.region(archive.url)).to_contain_text(re.compile("Failing.*404"))

    console.open(person=fleet.person("viewer", on_platform=False))
    expect(page.get_by_text(f"1 source is failing in {fleet.slug}")).to_be_visible()
    page.get_by_role("link", name="Show the sources").click()

    expect(console.region(archive.url)).to_contain_text(re.compile("Failing.*404"))
    expect(page.get_by_role("button", name=re.compile("Add|Remove"))).to_have_count(0)


def test_a_rollout_leads_to_the_odd_host_its_files_and_its_findings(console, page, fleet, archive):
    fleet.add_source(sources.terms(archive.url, archive.key.binary))
    for name, replacing in (("web-1", []), ("db-1", [file("/usr/bin/sshd", "implant")])):
        each = host(fleet, name, CURL["1"], deb("sshd", "1"), deb("local", "1"), kind=Compiling)
        each.change(CURL["2"], deb("sshd", "2"), replacing=replacing)
    for name in fleet.keys:
        await_verdicts(fleet, name)
    console.open("#/rollout", person=fleet.person("viewer", on_platform=False))

    expect(page.locator(".totals")).to_have_text("Nodes2Verified1Waiting0With findings1")
    expect(console.rows("Versions")).to_contain_text(["2DiffersFindings1db-1", "2Verified2", "2Verified1web-1"])
    expect_to_fit(page)
    page.get_by_role("link", name="Findings", exact=True).click()
    expect(console.group("implant")).to_contain_text("not as in sshd 2")
    page.go_back()
    page.get_by_role("link", name="1 node: sshd").first.click()
    expect(console.region("Upgrades").get_by_role("listitem")).to_contain_text(["db-1"])
    expect_to_fit(page)
    page.get_by_role("link", name="db-1").click()

    expect(console.region("Packages")).to_contain_text(re.compile(r"3 packages.*1 not checked:In no source"))
    console.region("Upgrades").locator("summary").first.press("Enter")
    expect(console.rows("Upgrades")).to_contain_text(["1 → 2DiffersShow1 differing", "3 verified, 1 generated"])
    console.search("CUR")
    expect(console.rows("Packages")).to_have_text([re.compile("curl.*Checked")])
    expect(page.get_by_role("searchbox")).to_be_focused()
    console.button("Show the files of curl").click()
    expect(console.rows("Files").filter(has_text=COMPILED).locator(".result")).to_have_text("Generated")
    expect(console.rows("Files").filter(has_text=LONG).locator(".result")).to_have_text("Verified")
    expect_to_fit(page)


def test_without_a_role_each_page_names_one_and_asks_for_nothing(console, page, fleet):
    console.open(person=fleet.person(None, on_platform=False))

    for view in ("sources", "rollout", "upgrades", "find"):
        page.goto(f"{console.url}#/{view}?domain_id={fleet.id}&q=curl")
        expect(page).to_have_title(re.compile(view, re.IGNORECASE))
        expect(console.region("Access")).to_contain_text("viewer")

    assert console.asked(f"/v1/domains/{fleet.id}") == []


def test_a_package_finding_is_a_sentence_with_its_files_and_cannot_be_approved(console, page, fleet):
    host(fleet, "web-1", CURL["1"]).change(deb("rsync", "3", file(f"/usr/bin/{XSS}")))
    fleet.await_rows(1, status="open")
    console.open()
    console.region("Groups").get_by_role("checkbox").check()
    expect(console.button("Acknowledge")).to_be_visible()
    expect(console.button("Approve…")).to_have_count(0)

    page.get_by_role("link", name="package installed").click()
    expect(console.region("Group")).to_contain_text("rsync 3 was installed.")
    console.rows().get_by_role("link").first.click()

    expect(console.region("Evidence")).to_contain_text("rsync 3 was installed.")
    expect(console.rows("Files")).to_contain_text([XSS, "/usr/bin/rsync"])
    expect_to_fit(page)


def test_what_a_verdict_raises_is_worded_as_the_command_does(console, page, fleet):
    """No agent can send these, so one real row is given each case's members."""
    fleet.report("web-1")
    rows = [fleet.rows()[0] | {"id": f"{index:036}"} | each for index, each in enumerate(PACKAGE_WORDS.values())]
    page.route(re.compile(r"/integrity-violations\?.*limit=100"), lambda route: route.fulfill(json={"items": rows}))

    console.open("#/violations")

    expect(page.locator(".change")).to_have_text([words.replace(" (SETUID)", "") for words in PACKAGE_WORDS])


def test_nodes_are_found_by_what_they_have_and_one_without_a_list_says_so(console, page, fleet):
    for version, curl in CURL.items():
        host(fleet, f"web-{version}-{'x' * 200}", curl)
    fleet.beat("old-1")
    console.open("#/nodes")
    page.get_by_role("link", name="old-1").click()
    expect(console.region("Packages")).to_contain_text("It has sent no list of packages")
    page.go_back()
    page.get_by_role("link", name="Find by digest, path or package").click()
    expect(page.get_by_text("Which nodes have it?")).to_be_visible()

    for text, found in (
        ("curl<2", ["web-1"]),
        (f"{hex_digest('curl 2')}  /usr/bin/curl", ["web-2"]),
        ("curl < 1", []),
        (LONG, ["web-", "web-"]),
    ):
        with page.expect_response(re.compile(r"/domains/.*/nodes\?")):
            console.search(text)
        expect(page.get_by_text("1 node was not searched")).to_be_visible()
        expect(console.rows("Matches").locator(".node")).to_contain_text(found)
        expect(console.rows("Matches")).to_have_count(len(found))
    expect_to_fit(page)

"""An installation with no data, whose admin pastes what the console shows into a shell."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tamperline_local.issuer import ADMIN_SUBJECT, Issuer
from tests.browser.support import Console
from tests.support.process import COMMAND, Up, environment, tamperline
from tests.support.system import PLATFORM, new_id


@pytest.fixture
def empty_stack():
    with tempfile.TemporaryDirectory(prefix="tamperline-empty-") as folder, Up(Path(folder)) as running:
        yield running


@pytest.mark.parametrize("enrols_by_itself", [False, True], ids=["as shown", "with a host of its own"])
def test_the_commands_lead_from_nothing_to_the_first_finding(empty_stack, browser, tmp_path, enrols_by_itself):
    """The first two steps run as beside the local stack. The others run as for a deployed one, and sign in."""
    home = tmp_path / "a home"
    home.mkdir()
    settings = {"HOME": str(home), "XDG_STATE_HOME": str(home), "BROWSER": "true"}
    settings["PATH"] = f"{COMMAND.parent}{os.pathsep}{os.environ['PATH']}"
    with browser.new_context() as context, context.new_page() as page:
        console = Console(page, empty_stack, None)
        steps = console.region("First steps")
        sign_ins = []

        def paste(**more):
            script = steps.locator("pre").inner_text()
            shell = {"cwd": home, "env": environment(settings | more), "stdin": subprocess.PIPE, "text": True}
            command = ["timeout", "120", "bash", "-ec", script]
            with subprocess.Popen(command, stdout=subprocess.PIPE, **shell) as process:
                for line in process.stdout:
                    if address := re.search(r"http://\S+user_code=\w+", line):
                        sign_ins.append(address[0])
                        with context.new_page() as issuers:
                            issuers.goto(address[0])
                            Console(issuers, empty_stack, None).sign_in_at_issuer(ADMIN_SUBJECT)
                            expect(issuers.get_by_label("Sign in as")).to_have_count(0)
            assert process.returncode == 0, script

        page.goto(console.link)
        expect(steps.locator("[aria-current]")).to_contain_text("Create a Domain")
        for tab in page.get_by_role("navigation").get_by_role("link").all():
            tab.click()
            expect(page.get_by_role("heading", name=tab.inner_text(), level=1)).to_be_visible()
            expect(page.locator(".loading")).to_have_count(0)
            expect(page.locator("main")).not_to_contain_text("have access")
        page.get_by_role("link", name="Incidents").click()

        local = {"TAMPERLINE_DATA_DIR": str(empty_stack.data_dir)}
        paste(**local)
        expect(steps.get_by_text("Done")).to_have_count(1)
        if enrols_by_itself:
            for words in (("add", "web-1"), ("key", "web-1")):
                assert tamperline("nodes", *words, "--domain", "acme", **settings | local).returncode == 0
        else:
            paste(**local)
        expect(steps.get_by_text("Done")).to_have_count(2)
        expect(steps.get_by_role("link", name="add the repositories")).to_have_attribute("href", re.compile("sources"))
        assert sign_ins == []
        page.reload()
        for done in (3, 4):
            paste()
            expect(steps.get_by_text("Done")).to_have_count(done)

        assert len(sign_ins) == 1
        expect(console.region("Groups")).to_contain_text("tamperline-trial/watched/tool")
        with page.expect_response("**/integrity-violations?limit=1"):
            page.reload()
        expect(console.region("Groups")).to_contain_text("first-host")
        expect(steps).to_be_hidden()

        # A second admin comes to an installation that is in use.
        second = new_id()
        with empty_stack.http() as admin:
            grant = {"object": PLATFORM, "relation": "admin", "subject": f"user:{second}"}
            admin.post("/v1/fleet/grants", json=grant).raise_for_status()
        token = Issuer.open(empty_stack.data_dir).token(second)
        console.hold(token)
        page.reload()
        expect(steps).to_contain_text("Give yourself a role")
        paste(TAMPERLINE_TOKEN=token)
        expect(console.region("Groups")).to_contain_text("first-host")
        expect(steps).to_be_hidden()
        assert console.complaints == []

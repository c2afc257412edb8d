"""One `tamperline up` and one Chromium per worker. Each test has a Domain, an operator and a profile of its own."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import receiver as receivers
from tests.support.process import Up

pytest.register_assert_rewrite("tests.browser.support")
from tests.browser.support import Console, Fleet  # noqa: E402

# The headless shell first: the whole browser draws its own toolbar for each test's profile.
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser")
PATIENCE = 30_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="session")
def stack():
    with (
        tempfile.TemporaryDirectory(prefix="tamperline-browser-") as folder,
        Up(Path(folder), TAMPERLINE_STEP_UP_ACR="mfa", TAMPERLINE_NOTIFY_DELAY_SECONDS="1") as running,
    ):
        yield running


@pytest.fixture(scope="session")
def browser():
    names = [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else BROWSERS
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.fail(f"found no {names[0]}; install Chromium, or set CHROMIUM to its path", pytrace=False)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def fleet(stack):
    with stack.http() as admin:
        yield Fleet(stack, admin)


@pytest.fixture
def another_fleet(stack, fleet):
    return Fleet(stack, fleet.admin)


@pytest.fixture
def console(stack, browser, fleet):
    """Fails the test on any script error, policy violation, alert or foreign request."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        context.set_default_timeout(PATIENCE)
        watched = Console(context.new_page(), stack, fleet)
        yield watched
        assert watched.complaints == []


@pytest.fixture
def receiver():
    with receivers.running() as running:
        yield running


@pytest.fixture
def page(console):
    return console.page

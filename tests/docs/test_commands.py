"""The commands in the README and the guides, on a real local stack. `pages.py` says how a page marks them."""

import pytest

from tests.docs import pages
from tests.docs.reader import follow, matches, stays_on_loopback
from tests.support import receiver
from tests.support.process import Up

ID, OTHER_ID = "0196f1c2-6b00-7a52-8e07-31c9d4f7b6aa", "5d0c8a9e-3f1b-4c6d-8e2a-7b9f0d1c2e3f"


@pytest.fixture(scope="module")
def mock_url():
    with receiver.running() as mock:
        yield mock.url


@pytest.fixture(scope="module")
def stack(tmp_path_factory, mock_url):
    """The mock outlasts it, since the pages leave their destinations behind."""
    with Up(tmp_path_factory.mktemp("docs") / "stack") as running:
        yield running


@pytest.mark.long
@pytest.mark.parametrize("page", pages.RUNNABLE, ids=pages.name)
def test_each_command_does_what_the_page_says(page, stack, tmp_path, mock_url):
    follow(page.read_text(), stack, tmp_path, mock_url)


@pytest.mark.long
@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```console\n$ tamperline domains invent\n```", "exited 2, not 0"),
        ("```console\n$ true    # exits 1\n```", "exited 0, not 1"),
        ("```console\n$ echo one\ntwo\n```", "The page shows instead"),
        ("```console\n$ echo unmentioned\n```", "The page shows instead"),
        ("```sh\nfalse\ntrue\n```", "exited 1, not 0"),
        ("```sh\nfalse | cat\n```", "exited 1, not 0"),
        ("```sh\nfalse && true\n```", "exited 1, not 0"),
        ("```sh\nexit\n```", "ended the shell"),
        ("1. In a list:\n   ```bash\n   false\n   ```", "exited 1, not 0"),
        ("```\nfalse\n```", "names no language"),
        ("```console\nfalse\n```", "has no command"),
        ("<!-- not run: -->\n```sh\nfalse\n```", "unknown or incomplete"),
    ],
)
def test_a_page_that_is_wrong_fails(page, complaint, stack, tmp_path, mock_url):
    with pytest.raises(AssertionError, match=complaint):
        follow(page, stack, tmp_path, mock_url)


@pytest.mark.parametrize(
    ("shown", "output", "same"),
    [
        (f"{ID} at 2026-05-28T10:15:30Z", f"{OTHER_ID}   at 2031-01-01T00:00:00.5Z", True),
        ("first …\n…\nlast", "first line\nsecond\nthird\nlast", True),
        ("digest ca978112ca1bbdca", "digest 9d4e1e23bd5b7270", True),
        ("digest ca978112ca1bbdca", "digest 9d4e1e23bd", False),
        (f"{ID} is open", f"{OTHER_ID} is resolved", False),
        (f"{ID} {ID}", f"{ID} {OTHER_ID}", False),
        ("93f1a8c5 seen 5m ago", "0a6d2e48 seen 12s ago", True),
        ("93f1a8c5", "0a6d2e4", False),
        (ID, "none", False),
        ("3 changed", "2 changed", False),
        ("first …", "first line\nsecond", False),
    ],
)
def test_only_ids_times_digests_and_ellipses_may_differ(shown, output, same):
    assert matches(shown, output, {}) is same


def test_an_example_id_keeps_standing_for_the_same_real_one():
    real = {}

    assert matches(ID, OTHER_ID, real)
    assert matches(f"{ID} is open", f"{OTHER_ID} is open", real)
    assert not matches(f"{ID} is open", f"{ID} is open", real)


def test_no_page_may_give_a_destination_a_real_address():
    assert stays_on_loopback("tamperline destinations add pagerduty \\\n  --url http://127.0.0.1:1/v2/enqueue")
    assert not stays_on_loopback("tamperline destinations add pagerduty --routing-key-file key")
    assert not stays_on_loopback("echo https://chat.example/hook > url")

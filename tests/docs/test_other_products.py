"""Only the page on compatibility speaks of the products that tamperline is compatible with."""

import re

import pytest

from tests.docs import pages
from tests.docs.test_pages import help_of

COMPATIBILITY = pages.ROOT / "docs/reference/compatibility.md"
WAY_TO_A_WATCHED_HOST = [
    "README.md",
    "docs/glossary.md",
    "docs/guides/deploy.md",
    "docs/guides/enrol-hosts.md",
    "docs/guides/watch-a-host.md",
]
NAMES = re.compile(r"(?i:plexd|plexsphere|stella)|\bNSK\b")
STORED_NAMES = re.compile(r"platform:plexsphere|plexsphere\.[a-z_*]|`plexsphere`|stellaops-ledger")


def mentions(text):
    """A stored name may stand in code, where it is typed or shown."""
    blocks = " ".join(fence["body"] for fence in pages.FENCE.finditer(text))
    prose = re.sub(r"`[^`]+`", lambda code: STORED_NAMES.sub("", code[0]), pages.prose(text))
    return NAMES.findall(f"{prose} {STORED_NAMES.sub('', blocks)}")


def all_help(*words):
    text = help_of(*words)
    below = re.findall(r"(?m)^  ([a-z][a-z-]*)\s", text.partition("Commands:")[2])
    return text + "".join(all_help(*words, name) for name in below)


@pytest.mark.parametrize("page", WAY_TO_A_WATCHED_HOST)
def test_a_newcomer_gets_to_a_watched_host_without_meeting_them(page):
    assert NAMES.findall((pages.ROOT / page).read_text()) == []


def test_other_pages_have_only_their_stored_names():
    found = {pages.name(page): mentions(page.read_text()) for page in pages.ALL if page != COMPATIBILITY}

    assert {page: names for page, names in found.items() if names} == {}


def test_the_commands_help_does_not_name_them():
    text = all_help()

    assert "tamperline nodes tokens create" in text
    assert NAMES.findall(text) == []


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("As in StellaOps.", ["Stella"]),
        ("Watch `/usr/local/bin/plexd`.", ["plexd"]),
        ("It is platform:plexsphere.", ["plexsphere"]),
        ("It is `platform:plexsphere`.", []),
        ("```sql\nTABLE plexsphere.told\n```", []),
    ],
)
def test_a_mention_is_found(text, found):
    assert mentions(text) == found

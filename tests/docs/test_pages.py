"""What can be checked without running it, on every page: links, and the names in commands."""

import io
import re
import subprocess
from contextlib import redirect_stdout
from functools import cache

import pytest

from tamperline_cli.main import run
from tests.docs import pages

MAKE_TARGETS = set(re.findall(r"(?m)^([\w-]+):", (pages.ROOT / "Makefile").read_text()))
PARAMETERS = re.search(r"(?ms)^Parameters:$(.*?)^\w", (pages.ROOT / "template.yaml").read_text())[1]


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", pages.prose(page.read_text()))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", pages.prose(page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@cache
def help_of(*words):
    with redirect_stdout(io.StringIO()) as printed:
        return printed.getvalue() if run([*words, "--help"]) == 0 else ""


def unknown_to_the_command(arguments):
    words, path = arguments.split(), []
    while words and re.fullmatch(r"[a-z][a-z-]*", words[0]) and "Commands:" in help_of(*path):
        path.append(words.pop(0))
    if not help_of(*path):
        return [" ".join(path)]
    flags = re.findall(r"(?<![\w-])--?[a-zA-Z][\w-]*", help_of(*path))
    return [word for word in words if re.match(r"--?[a-zA-Z]", word) and word.partition("=")[0] not in flags]


def unknown_names(script):
    """Make targets, template parameters, subcommands and flags."""
    script = script.replace("\\\n", " ")
    unknown = [target for target in re.findall(r"(?m)^make ([a-z][\w-]*)", script) if target not in MAKE_TARGETS]
    for values in re.findall(r'PARAMETERS=("[^"]*"|\S+)', script):
        unknown += [name for name in re.findall(r"(\w+)=", values) if f"\n  {name}:\n" not in PARAMETERS]
    unquoted = re.sub(r""""[^"$\n]*"|'[^'\n]*'""", "TEXT", script)
    for arguments in re.findall(r"(?m)(?:^|\(|&& |; |\| |bin/)tamperline (?=([^\n|&;#<>()]*))", unquoted):
        unknown += unknown_to_the_command(arguments)
    return unknown


@pytest.mark.parametrize("page", pages.ALL, ids=pages.name)
def test_each_link_leads_to_a_file_and_a_heading(page):
    assert list(broken_links(page)) == []


def test_the_readme_links_to_every_page():
    readme = (pages.ROOT / "README.md").read_text()

    assert [page for page in map(pages.name, pages.ALL[1:]) if f"({page})" not in readme] == []


@pytest.mark.parametrize("page", pages.ALL, ids=pages.name)
def test_each_command_is_valid_bash_and_names_only_what_exists(page):
    text = page.read_text()
    scripts = [command.text for block in pages.shell_blocks(text) for command in block.commands]
    units = [fence["body"] for fence in pages.FENCE.finditer(text) if fence["language"] == "ini"]
    inline = re.findall(r"`([^`]+)`", pages.prose(text))

    subprocess.run(["bash", "-n"], input="\n".join(scripts), text=True, check=True)
    assert [name for each in scripts + units + inline for name in unknown_names(each)] == []


@pytest.mark.parametrize("heading", ["## Caught", "## Root on a host"])
def test_each_row_of_the_threat_model_names_a_test_that_exists(heading):
    caught = (pages.ROOT / "docs/reference/threat-model.md").read_text().partition(heading)[2].partition("\n## ")[0]
    rows = re.findall(r"(?m)^\|.*\| (.*) \|$", caught)[1:]
    tests = "".join(path.read_text() for path in (pages.ROOT / "tests").rglob("test_*.py"))

    assert rows
    assert [name for name in rows if f"\ndef {name.strip('`')}(" not in tests] == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("## 1. A `heading`\n[a](#1-a-heading) [b](page.md#gone) [c](gone.md) [d](https://example.com)\n")

    assert list(broken_links(page)) == ["page.md#gone", "gone.md"]


@pytest.mark.parametrize(
    ("script", "unknown"),
    [
        ("make fly", "fly"),
        ('make deploy PARAMETERS="MultiAz=true \\\n  Colour=red"', "Colour"),
        ("tamperline audit forge --domain acme", "audit forge"),
        ("KEY=$(tamperline nodes key $(tamperline nodes add web-1 --dom acme))", "--dom"),
        ("ExecStart=/opt/bin/tamperline scan \\\n  --hook /etc/cron.d", "--hook"),
    ],
)
def test_a_name_that_does_not_exist_is_found(script, unknown):
    assert unknown_names(script) == [unknown]

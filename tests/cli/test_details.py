"""Who, lines and the story in `violations show` and `groups`."""

import json
import re
import shlex

import pytest

from tamperline_cli.violations import details
from tamperline_client import tabular
from tests.cli.edits import CRON, FURTHER, KEYS, SSHD_CONFIG, by, edit, foothold, hardening, line
from tests.cli.named import cells
from tests.support.prepared import prepared
from tests.support.system import expect

STEERING = "\x1b[2J\r\n\u202e\x9b"


def fleet(system):
    domain_id = system.domain("shop")
    for name in ("web-1", "web-2", "web-3"):
        expect(system.node(domain_id, name=name).report(hardening(name)), 202)
    expect(system.node(domain_id, name="db-1").report(hardening("db-1", FURTHER), *foothold()), 202)


@pytest.fixture
def outlier(system, cli, monkeypatch):
    prepared(system, fleet)
    monkeypatch.setenv("COLUMNS", "100")
    return cells(cli("violations", "list", "--node", "db-1", "--path", SSHD_CONFIG))[0][0]


@pytest.fixture
def shown(capsys, monkeypatch):
    """What a terminal of 60 columns gets for these members of a violation."""

    def show(**found):
        monkeypatch.setenv("COLUMNS", "60")
        monkeypatch.setattr("sys.stdout.isatty", lambda: True)
        details.show_of_violation(found)
        return capsys.readouterr().out.splitlines()[1:]

    return show


def test_groups_show_the_further_line_first_and_the_same_edit_is_decided_together(cli, outlier):
    out = cli("violations", "groups", "--path", SSHD_CONFIG, tty=True).out
    table, odd, usual = (part.splitlines() for part in out.split("\n\n"))
    (handle,) = (row.split()[0] for row in table if "same edit" in row)

    assert odd[0].endswith(f"as on db-1; for all of it, run `tamperline violations show {outlier[-8:]}`")
    assert odd[1:] == [
        "FURTHER: not in the usual edit, which 3 hosts made:",
        f"  + 124 | {FURTHER}",
        "  and 3 more lines",
    ]
    assert usual[0].startswith(f"Group {handle}, as on web-")
    assert usual[1:4] == [
        "Changed lines:",
        "  -  57 | #PasswordAuthentication yes",
        "  +  57 | PasswordAuthentication no",
    ]
    assert max(map(len, out.splitlines())) <= 100
    assert cli("violations", "resolve", "--ack", "--group", handle, "-r", "Planned").out == "3 changed\n"
    assert [row[8] for row in cells(cli("violations", "groups"))] == ["db-1"] * 3


def test_show_names_the_login_and_tells_its_story_with_a_command_that_takes_all_of_it(cli, outlier):
    out = cli("violations", "show", outlier, tty=True).out
    facts, lines, story = out.split("\n\n")

    assert re.search(r"login +deploy \(uid 1001\), session 42\nran_as +root \(uid 0\)\nprogram +/usr/bin/python", facts)
    assert re.search(r"parents +/usr/bin/sudo, /usr/bin/bash, /usr/sbin/sshd\n", facts)
    assert "{" not in facts
    assert lines.index(FURTHER) < lines.index("PasswordAuthentication")
    assert re.findall(r"open +(/\S+)", story) == [SSHD_CONFIG, KEYS, CRON]
    assert cli(*shlex.split(story.rpartition(": tamperline ")[2])).out == "3 changed\n"
    assert {row[6] for row in cells(cli("violations", "list", "--status", "open"))} == {"web-1", "web-2", "web-3"}
    assert json.loads(cli("violations", "show", outlier, "--json").out)["who"]["login"] == "deploy"


@pytest.mark.long
@pytest.mark.parametrize("tty", [True, False])
def test_no_line_program_or_name_can_steer_the_terminal(cli, node, tty):
    who = by(STEERING, login=STEERING, user=STEERING, parents=[STEERING])
    expect(node.report(*(edit(path, who, line("+", 1, STEERING)) for path in (CRON, KEYS))), 202)
    violation_id = cells(cli("violations", "list"))[0][0]

    out = cli("violations", "show", violation_id, tty=tty).out + cli("violations", "groups", tty=tty).out

    assert out.count(r"\x1b[2J\r\n\u202e\x9b") >= 6
    assert not set(out) & set("\x1b\r\u202e\x9b")


@pytest.mark.long
def test_an_edit_of_differing_files_is_found_by_one_digest_and_left_by_the_shortcut(system, cli):
    domain_id = system.domain("shop")
    for name in ("web-1", "web-2"):
        expect(
            system.node(domain_id, name=name).report(entry := hardening(name) | {"artifact_id": "/etc/app.conf"}), 202
        )

    (group,) = cells(cli("violations", "groups", "--digest", tabular.hex_digest(entry["observed_checksum"])[:16]))
    left = cli("violations", "ack", "--widespread", "-d", "shop", "-r", "Planned", "--dry-run").err

    assert group[8] == "web-2"
    assert "the same edit, but in files that differ: 1" in left


@pytest.mark.long
def test_erased_details_are_said_to_be_erased(cli, outlier):
    cli("audit", "erase-details", "-d", "shop", "--violation", outlier, "--yes")

    out = cli("violations", "show", outlier).out

    assert re.search(r"^who +erased$", out, re.M)
    assert out.endswith("\nChanged lines: erased\n")


def test_what_is_masked_omitted_or_lacking_is_said(shown):
    lines = {"changed": [line("+", 1, "TOKEN=x", masked=True), line("+", 2, "")], "omitted": 7}

    assert shown(lines=lines | {"lacking": [line("-", 9, "UsePAM no")], "usual_node_count": 29}) == [
        "LACKING: only in the usual edit, which 29 hosts made:",
        "  -   9 | UsePAM no",
        "Changed lines:",
        "  +   1 masked | TOKEN=x",
        "  +   2        | ",
        "OMITTED: the host left out 7 changed lines. Read the file there.",
    ]
    assert "was altered" in shown(lines_state="altered")[0]


def test_lines_that_differ_only_invisibly_look_different(shown):
    texts = ["a b", "a b ", "a\xa0b", "a\tb", "a b\r", "a b\ufe0f", "a\u3164b", "a \u200bb"]

    rows = shown(lines={"changed": [line("+", 1, text) for text in texts]})[1:]

    assert len({row.rstrip() for row in rows if row.isascii()}) == len(texts)


def test_a_long_line_cannot_pass_for_one_of_the_commands(shown):
    text = "#".ljust(50) + "Changed lines: erased".ljust(60) + "漢" * 40

    rows = shown(lines={"changed": [line("+", 1, text)]})[1:]

    assert [row[:10] for row in rows] == ["  +   1 | ", *["        | "] * 3]
    assert "".join(row[10:] for row in rows) == text


def test_a_login_that_is_not_known_is_not_passed_over():
    assert details.who_facts({"who": {"user_id": 0}}) == {"login": "not known", "ran_as": "uid 0"}


def test_a_table_of_many_edits_is_not_buried_under_their_lines(capsys):
    about = {"lines_violation_id": "1" * 32, "lines_node": {"id": "2" * 32}, "lines_state": "erased"}

    details.show_of_groups([{"handle": "without"}, *({"handle": number} | about for number in range(8))])

    out = capsys.readouterr().out
    assert re.findall(r"Group (\w+)", out) == list("01234")
    assert "the lines of 3 more groups" in out

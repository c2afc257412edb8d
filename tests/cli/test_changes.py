"""What changed, in lists, groups, `show` and exports."""

import base64
import csv
import io
import json
import re
from contextlib import redirect_stdout

import pytest

from tamperline import change_words
from tamperline_client import Client
from tests.cli.changes import PACKAGE_WORDS, WORDS, entry
from tests.cli.named import cells, host
from tests.support.system import checksum, expect, violation


@pytest.fixture
def web(system):
    node = host(system, "web-1", system.domain("shop"))
    expect(node.report(*WORDS.values()), 202)
    return node


def test_a_pipe_gets_the_change_and_its_words_after_the_released_columns(cli, web):
    wanted = {each["artifact_id"]: [each.get("change", "modified"), words] for words, each in WORDS.items()}
    rows, groups = cells(cli("violations", "list")), cells(cli("violations", "groups"))

    assert {row[3]: row[8:10] for row in rows} == {group[1]: group[9:11] for group in groups} == wanted
    assert {row[2] for row in rows} == {"binary"}
    assert [group[2] for group in groups if group[9] == "removed"] == ["", ""]


@pytest.mark.parametrize("command", ["list", "groups"])
def test_a_table_fits_100_columns_and_keeps_bits_and_digests_whole(system, cli, web, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "100")
    far = host(system, "ip-10-20-30-40.eu-west-1.internal", system.domain("payments-production"))
    expect(far.report(violation(kind="ssh_host_key"), entry("/x/" * 40, "added", ..., {"link_target": "y" * 99})), 202)

    out = cli("violations", command, tty=True).out

    assert max(map(len, out.splitlines())) <= 100
    assert (out.count("(SETUID)"), out.count("(SETGID)"), "binary" in out) == (3, 1, False)
    assert (
        "host key:" if command == "list" else cells(cli("violations", "groups", "--path", "/usr/bin/vi"))[0][2]
    ) in out


def test_filters_take_a_change_and_either_name_of_a_file(cli, web):
    expect(web.report(violation(kind="ssh_host_key")), 202)

    for command, column in (("list", 8), ("groups", 9)):
        assert [row[column] for row in cells(cli("violations", command, "--change", "removed"))] == ["removed"] * 2
        for kind in ("file", "binary"):
            assert len(cells(cli("violations", command, "--kind", kind))) == len(WORDS)
    assert cli("violations", "export", "--change", "unreadable").out.count("\n") == 3
    assert "deleted" in cli("violations", "list", "--change", "deleted", exits=2).err


def test_groups_without_a_digest_are_decided_one_by_one_and_do_not_hinder_a_search(cli, web):
    (group,) = cells(cli("violations", "groups", "--path", "/etc/audit"))
    start = cells(cli("violations", "groups", "--path", "/usr/bin/vi"))[0][2]

    assert cli("violations", "ack", "--group", group[0], "-r", "x").out == "1 changed\n"
    assert [row[3] for row in cells(cli("violations", "list", "--digest", start))] == ["/usr/bin/vi"]


def test_show_words_the_change_for_people_and_adds_it_last_for_scripts(cli, web):
    id_ = cells(cli("violations", "list", "--path", "/usr/bin/find"))[0][0]

    def facts(**options):
        return dict(re.split("  +", line) for line in cli("violations", "show", id_, **options).out.splitlines())

    shown, piped = facts(tty=True), facts()
    assert (shown["kind"], shown["change"]) == ("file", "mode 0755 → 4777 (SETUID)")
    assert (shown["expected_attributes"], shown["observed_attributes"]) == ("mode 0755", "mode 4777")
    assert list(piped)[-14:] == [
        *("change", "expected_attributes", "observed_attributes", "summary"),
        *("group_id", "count", "first_seen", "last_seen", "recurred"),
        *("went_back", "current", "finding_id", "urgent", "urgent_reasons"),
    ]
    assert (piped["kind"], piped["change"]) == ("binary", "attributes")
    assert json.loads(piped["observed_attributes"]) == {"mode": "4777"}


def test_a_target_or_an_error_cannot_steer_the_terminal(cli, node):
    text = "\x1b[2J\n\t\u202e"
    entries = entry("/a", "added", ..., {"link_target": text}), entry("/b", "unreadable", ..., {"error": text})
    expect(node.report(*entries), 202)
    ids = [row[0] for row in cells(cli("violations", "list"))]

    assert len(ids) == 2
    for command in (["list"], ["groups"], ["export"], *(["show", each] for each in ids)):
        out = cli("violations", *command, tty=True).out
        assert (r"\x1b[2J" in out, "\x1b" in out, "\u202e" in out) == (True, False, False)


def test_a_terminal_without_arrows_gets_plain_ones():
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "latin-1")):
        assert change_words.describe(WORDS["owner 0 → 1000"]) == "owner 0 -> 1000"


def test_the_client_exports_the_csv_of_the_command_with_attributes_as_columns(system, front, cli, web, tmp_path):
    file = io.StringIO(newline="")
    Client(front.url, token=system.admin.token).export_violations(file)
    cli("violations", "export", "-o", "rows.csv")

    assert file.getvalue() == (tmp_path / "rows.csv").read_bytes().decode()
    rows = {row["artifact_id"]: row for row in csv.DictReader(io.StringIO(file.getvalue()))}
    find, perl = rows["/usr/bin/find"], rows["/usr/bin/perl"]
    assert list(find)[25:29] == ["decided_by_email_verified", "change", "observed_type", "expected_type"]
    assert (find["kind"], find["expected_mode"], find["observed_mode"]) == ("binary", "0755", "4777")
    assert find["observed_checksum"] == base64.b64decode(checksum("find")).hex()
    assert (perl["observed_checksum"], perl["expected_capabilities"], find["expected_capabilities"]) == ("", "none", "")
    assert rows["/usr/bin/.py"]["observed_capabilities"] == "'=ep"


def test_what_a_verdict_has_raised_says_so():
    assert [change_words.describe(each) for each in PACKAGE_WORDS.values()] == list(PACKAGE_WORDS)

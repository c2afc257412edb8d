"""The command under other locales, and with its streams wired as shells wire them."""

import json
import os
from pathlib import Path

import pytest

from tests.cli import locales
from tests.cli.locales import shell
from tests.support.marks import in_the_long_run
from tests.support.system import violation

legacy = locales.legacy


@pytest.mark.long
def test_text_goes_in_and_out_as_utf_8_under_any_locale(cli, node, legacy):
    violation_id = node.violation_id(artifact_id="/größe/日本")

    shell(f"$T violations ack {violation_id} -r 'Größe ✓'", **legacy)

    exported = shell("$T violations export", **legacy).stdout.decode()
    assert '"/größe/日本"' in exported
    assert '"Größe ✓"' in exported


@pytest.mark.parametrize("target", ["-", *in_the_long_run("/dev/stdout", "/dev/fd/3 3>&1", "link")])
@pytest.mark.long
def test_an_export_to_an_open_file_adds_only_its_data(cli, node, target):
    node.report(violation())
    Path("log").write_text("earlier\n")
    Path("link").symlink_to("/dev/stdout")

    shell(f"$T violations export >> log 2>&1 --format ndjson -o {target}")

    earlier, row = Path("log").read_text().splitlines()
    assert (earlier, json.loads(row)["node_id"]) == ("earlier", node.id)


@pytest.mark.long
@pytest.mark.parametrize("target", ["-", "/dev/stdout"])
def test_a_chain_can_be_piped_into_its_verification(cli, chain, target):
    Path("key.pem").write_text(cli("audit", "public-key").out)

    ran = shell(f"$T audit export -d {chain.id} {target} 2>&1 | $T audit verify-file - --key key.pem")

    assert ran.stdout.startswith(b"OK: all 9 entries")


def test_a_user_without_a_home_can_triage(cli, node, monkeypatch):
    def no_home():
        raise RuntimeError("Could not determine home directory.")

    node.violation_id()
    monkeypatch.setenv("XDG_STATE_HOME", os.devnull)
    assert "will not know these handles" in cli("violations", "groups").err
    monkeypatch.delenv("XDG_STATE_HOME")
    monkeypatch.setattr(Path, "home", no_home)
    assert node.id in cli("violations", "list").out

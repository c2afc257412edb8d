"""Scans under other locales, also of a baseline that release 0.1.0 wrote under one."""

import os
from pathlib import Path

import pytest

from tamperline_terminal import state
from tests.cli import locales
from tests.cli.locales import shell
from tests.support.marks import in_the_long_run
from tests.support.system import VIOLATIONS, checksum

legacy = locales.legacy
UTF_8, LATIN_1 = "Größe".encode(), b"caf\xe9"


@pytest.fixture
def hooks(cli, node, monkeypatch):
    """A folder whose own name, and whose files' names, are not ASCII."""
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    folder = Path("häken").absolute()
    folder.mkdir()
    for name in (UTF_8, LATIN_1):
        (folder / os.fsdecode(name)).write_text("good")
    return folder


@pytest.mark.long
def test_scans_under_different_locales_agree(system, cli, hooks, legacy):
    cli("scan", "--hooks", hooks)
    assert shell("$T scan --hooks häken", **legacy).stdout == b"0 changed, 2 unchanged, 0 newly watched\n"
    (hooks / "Größe").write_text("bad")

    assert str(hooks / "Größe").encode() in shell("$T scan", **legacy).stdout

    assert "0 changed, 2 unchanged" in cli("scan").out
    assert [row["artifact_id"] for row in system.admin.all(VIOLATIONS)] == [str(hooks / "Größe")]


def released_baseline(hooks, encoding, pending=None):
    root = os.fsencode(hooks)
    files = {(root + b"/" + name).decode(encoding, "surrogateescape"): checksum("good") for name in (UTF_8, LATIN_1)}
    watched = {"hook_checksum": {root.decode(encoding, "surrogateescape"): files}}
    state.save("baseline.json", {"format": "tamperline.baseline.v1", "watched": watched, "pending": pending})


@pytest.mark.parametrize("written_as", ["utf-8", *in_the_long_run("latin-1", "ascii")])
@pytest.mark.long
def test_a_released_baseline_is_taken_over_under_any_locale(system, cli, hooks, legacy, written_as):
    released_baseline(hooks, written_as)
    assert b"0 changed, 2 unchanged" in shell("$T scan", **legacy).stdout

    released_baseline(hooks, written_as)
    (hooks / "Größe").write_text("bad")
    assert "1 changed, 1 unchanged, 0 newly" in cli("scan", "--hooks", hooks).out

    released_baseline(hooks, written_as)
    (hooks / "Größe").unlink()
    assert "häken/Größe: it is gone" in cli("scan", exits=5).err


def test_a_released_report_that_was_under_way_is_sent_as_it_was_and_once(system, cli, hooks):
    misread = os.fsencode(hooks / "Größe").decode("latin-1")
    change = ["hook_checksum", misread, checksum("bad"), checksum("good")]
    released_baseline(hooks, "latin-1", {"key": "under-way", "changes": [change]})
    (hooks / "Größe").write_text("bad")

    assert "0 changed, 2 unchanged" in cli("scan").out

    assert [row["artifact_id"] for row in system.admin.all(VIOLATIONS)] == [misread]

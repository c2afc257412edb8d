"""The command under other locales, and with its streams wired as shells wire them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tamperline_terminal import state
from tests.support.process import COMMAND
from tests.support.system import VIOLATIONS, checksum, violation

UTF_8, LATIN_1 = "Größe".encode(), b"caf\xe9"


def shell(line, **variables):
    ran = subprocess.run(["sh", "-c", line], capture_output=True, env=os.environ | {"T": str(COMMAND)} | variables)
    assert ran.returncode == 0, ran.stderr
    return ran


@pytest.fixture(scope="module")
def legacy(tmp_path_factory):
    """Variables for a locale that is not UTF-8: Latin-1 where the machine can build that, and else ASCII."""
    folder = tmp_path_factory.mktemp("locales")
    if shutil.which("localedef"):
        subprocess.run(["localedef", "-c", "-i", "POSIX", "-f", "ISO-8859-1", folder / "latin"], capture_output=True)
    variables = {"LOCPATH": str(folder), "LC_ALL": "latin", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ask = [sys.executable, "-c", "import sys; print(sys.getfilesystemencoding())"]
    assert subprocess.check_output(ask, env=variables, text=True).strip() in ("iso8859-1", "ascii")
    return variables


@pytest.fixture
def hooks(cli, node, monkeypatch):
    """A folder whose own name, and whose files' names, are not ASCII."""
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    folder = Path("häken").absolute()
    folder.mkdir()
    for name in (UTF_8, LATIN_1):
        (folder / os.fsdecode(name)).write_text("good")
    return folder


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


@pytest.mark.parametrize("written_as", ["utf-8", "latin-1", "ascii"])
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


def test_text_goes_in_and_out_as_utf_8_under_any_locale(cli, node, legacy):
    violation_id = node.violation_id(artifact_id="/größe/日本")

    shell(f"$T violations ack {violation_id} -r 'Größe ✓'", **legacy)

    exported = shell("$T violations export", **legacy).stdout.decode()
    assert '"/größe/日本"' in exported
    assert '"Größe ✓"' in exported


@pytest.mark.parametrize("target", ["-", "/dev/stdout", "/dev/fd/3 3>&1", "link"])
def test_an_export_to_an_open_file_adds_only_its_data(cli, node, target):
    node.report(violation())
    Path("log").write_text("earlier\n")
    Path("link").symlink_to("/dev/stdout")

    shell(f"$T violations export >> log 2>&1 --format ndjson -o {target}")

    earlier, row = Path("log").read_text().splitlines()
    assert (earlier, json.loads(row)["node_id"]) == ("earlier", node.id)


@pytest.mark.parametrize("target", ["-", "/dev/stdout"])
def test_a_chain_can_be_piped_into_its_verification(cli, chain, target):
    Path("key.pem").write_text(cli("audit", "public-key", "--platform").out)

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

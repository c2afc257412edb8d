"""The import and the guide, held against the real AIDE."""

import itertools
import json
import os
import re
import struct
import subprocess
from pathlib import Path

import pytest

from tests.docs import pages
from tests.docs.reader import follow
from tests.support import wire
from tests.support.aide import FULL, ODD_NAMES, Aide, program
from tests.support.process import COMMAND, Up

pytestmark = pytest.mark.long

GUIDE = (pages.ROOT / "docs" / "guides" / "keep-aide.md").read_text()
NAMES = [name.decode("utf-8", "surrogateescape") for name in ODD_NAMES]
CHANGES = {
    **dict.fromkeys(NAMES, "added"),
    **dict.fromkeys(["gone", "gone/inside"], "removed"),
    **dict.fromkeys(["edited", "link", "now-a-link", "now-a-folder", "now-a-file"], "modified"),
    "setuid": "attributes",
}


@pytest.fixture
def tree(tmp_path):
    tree = tmp_path / "tree"
    (tree / "gone").mkdir(parents=True)
    for name in ("gone/inside", "edited", "now-a-link", "now-a-folder", "setuid", "touched"):
        (tree / name).write_text("old")
    for name in ("link", "now-a-file"):
        (tree / name).symlink_to("old")
    return tree


def change(tree):
    for name in ("gone/inside", "link", "now-a-link", "now-a-folder", "now-a-file"):
        (tree / name).unlink()
    (tree / "gone").rmdir()
    for name in ODD_NAMES:
        (tree / os.fsdecode(name)).write_text("new")
    for name in ("edited", "now-a-file"):
        (tree / name).write_text("new")
    for name in ("link", "now-a-link"):
        (tree / name).symlink_to("new")
    (tree / "now-a-folder").mkdir()
    (tree / "setuid").chmod(0o4755)
    for path in (tree / "touched", tree):
        os.utime(path, (1, 1))


@pytest.fixture
def imported(tmp_path, tree):
    def run(report, exits=0):
        (tmp_path / "report").write_bytes(report)
        ran = wire.command("report", "--from", "aide", tmp_path / "report", "--dry-run", "--json", exits=exits)
        found = json.loads(ran.out)["violations"] if ran.out else []
        return {each["artifact_id"].removeprefix(f"{tree}/"): each["change"] for each in found}, ran.err

    return run


@pytest.mark.parametrize("rule", ["R", "R+sha256", "ftype+p+l+sha512"])
def test_every_setting_of_the_report_gives_the_same_changes(tmp_path, tree, imported, rule):
    aide = Aide(tmp_path / "aide", tree, rule)
    aide.init()
    change(tree)
    levels = ("list_entries", "changed_attributes", "added_removed_attributes", "added_removed_entries")
    extras = ("report_base16=no", "report_base16=yes", "report_force_attrs=R+sha256")

    for level, grouped, flags, extra in itertools.product(levels, ("yes", "no"), ("yes", "no"), extras):
        settings = [f"report_level={level}", f"report_grouped={grouped}", f"report_summarize_changes={flags}", extra]
        changes, warnings = imported(aide.run("--check", *settings))

        expected = CHANGES
        if (level, flags) == ("list_entries", "no"):  # nothing but paths
            expected = CHANGES | {"setuid": "modified"}
            expected |= dict.fromkeys(["touched", str(tree)], "modified") if "R" in rule else {}
        assert changes == expected, settings
        assert ("no SHA-256" not in warnings) is (rule == "R+sha256" and level == "added_removed_entries"), settings


def test_the_other_reports_of_aide(tmp_path, tree, imported):
    aide = Aide(tmp_path / "aide", tree)

    assert imported(aide.init("report_detailed_init=yes")) == ({}, "")
    assert imported(aide.run("--check")) == ({}, "")
    change(tree)
    assert imported(aide.run("--update", *FULL)) == (CHANGES, "")
    assert imported(aide.run("--compare", "database_new=file:aide.db.new", *FULL)) == (CHANGES, "")
    assert "report_format=json" in imported(aide.run("--check", "report_format=plain"), exits=1)[1]
    for level in ("minimal", "summary", "database_attributes"):
        assert "report_level=" in imported(aide.run("--check", f"report_level={level}"), exits=1)[1]


def test_following_the_advice_to_add_sha256_gives_no_findings(tmp_path, tree, imported):
    aide = Aide(tmp_path / "aide", tree, "R")
    aide.init()
    aide.rule = "R+sha256"

    assert imported(aide.run("--check", *FULL))[0] == {}


def test_what_aide_only_mentions_in_passing_is_reported(tmp_path, tree, imported):
    """Only root can give capabilities, and only others can fail to read."""
    aide = Aide(tmp_path / "aide", tree, "ftype+sha256+caps")
    aide.init()
    if is_root := os.geteuid() == 0:
        os.setxattr(tree / "edited", "security.capability", struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0))
    else:
        (tree / "edited").chmod(0)

    assert imported(aide.run("--check"))[0] == {"edited": "attributes" if is_root else "unreadable"}


def test_each_command_does_what_the_guide_says(tmp_path):
    program("aide", "aide")
    (tmp_path / "reader").mkdir()
    page = GUIDE.replace("<!-- not run: needs AIDE -->\n", "")
    assert page != GUIDE

    with Up(tmp_path / "stack") as stack:
        follow(page, stack, tmp_path / "reader")


def file_in_guide(name):
    return re.search(rf"(?s)cat > {name} <<'EOF'\n(.*?\n)EOF\n", GUIDE)[1]


def test_the_daily_script_reports_each_change_once_whatever_fails(cli, system, front, node, tree, monkeypatch):
    Path("aide.conf").write_text(file_in_guide("aide.conf").replace("/tmp/host", str(tree)))
    Path("aide-report").write_text(file_in_guide("aide-report"))
    subprocess.run([program("aide", "aide"), "--config", "aide.conf", "--init"], capture_output=True, check=True)
    Path("aide.db.new").rename("aide.db")
    monkeypatch.setenv("PATH", f"{COMMAND.parent}:{os.environ['PATH']}")
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)

    def day(new_file, answer=None, config="aide.conf"):
        """The exit code, and whether the database was replaced."""
        (tree / new_file).write_text("new")
        front.before, database = lambda _: answer, Path("aide.db").read_bytes()
        ran = subprocess.run(["sh", "aide-report", config], capture_output=True, check=False)
        return ran.returncode, Path("aide.db").read_bytes() != database

    assert day("1", (401, {}, b"{}")) == (4, False)
    assert day("2", (503, {}, b"")) == (0, True)
    code, is_replaced = day("3", config="missing.conf")
    assert (code >= 14, is_replaced) == (True, False)
    assert day("4") == (0, True)
    assert sorted(Path(row["artifact_id"]).name for row in system.admin.all("/v1/integrity-violations")) == list("1234")


def test_the_units_pass_systemd_analyze(tmp_path):
    script = tmp_path / "aide-report"
    script.write_text(file_in_guide("aide-report"))
    script.chmod(0o755)
    units = re.findall(r"(?s)```ini\n# /etc/systemd/system/(\S+)\n(.*?)```", GUIDE)
    for name, text in units:
        (tmp_path / name).write_text(text.replace("/usr/local/sbin/aide-report", str(script)))

    verify = [program("systemd-analyze", "systemd"), "verify", *(tmp_path / name for name, _ in units)]
    ran = subprocess.run(verify, capture_output=True, text=True, check=False)

    assert (len(units), ran.returncode) == (2, 0), ran.stderr
    assert "aide-report" not in ran.stdout + ran.stderr  # an unknown setting is only a warning

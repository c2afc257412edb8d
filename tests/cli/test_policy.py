"""tamperline policy"""

import json
from pathlib import Path

import pytest

from tamperline.watching import config
from tests.support.policies import manager_of

TEXT = config.starting_text() + '\n# Ours\n[hosts."web-*"]\npaths = ["/srv"]\n'


@pytest.fixture
def policy(system, cli):
    assert system.queue_url
    return lambda *arguments, **options: cli("policy", *arguments, "--domain", "prod", **options)


@pytest.fixture
def web(system):
    return system.node(system.domain("prod"), name="web-1.example.org")


def test_a_policy_is_set_narrowed_shown_and_listed(policy, web):
    finding = web.violation_id(artifact_id="/srv/app/state")
    Path("policy.toml").write_text(TEXT.replace("\n", "\r\n"), "utf-16")

    assert policy("set", "policy.toml").out == "Set version 1. It watches all of the starting policy.\n"
    assert policy("show").out == TEXT
    lines = policy("exclude", "/srv/app/state", "--hosts", "web-*").out.splitlines()

    assert lines[:2] == [
        "Set version 2. It watches less than version 1:",
        "  now excluding /srv/app/state on hosts named web-*",
    ]
    assert lines[2].startswith("That covers 1 open finding.")
    assert lines[3:] == [f"  {finding[-8:]}  web-1.example.org  /srv/app/state"]
    latest, first, _ = policy("history").out.split("\n\n")
    assert latest.startswith("version 2, set at")
    assert '+    "/srv/app/state",' in latest
    assert "+# Ours" in first


@pytest.mark.long
def test_show_gives_the_starting_policy_an_earlier_one_and_a_nodes(policy, web):
    starting = policy("show")
    assert (starting.out, "no policy is set" in starting.err) == (config.starting_text(), True)
    assert json.loads(policy("history", "--json").out) == []
    Path("policy.toml").write_text(TEXT + "# \u202e")
    policy("set", "policy.toml")

    assert policy("set", "policy.toml").out == "Unchanged: version 1 has that already.\n"
    assert policy("show", "--version", "0").out == starting.out
    assert "path\t/srv\n" in policy("show", "--node", "web-1").out
    assert policy("show", tty=True).out.endswith("# \\u202e\n")
    assert "no version 2" in policy("show", "--version", "2", exits=1).err


@pytest.mark.long
def test_a_sensitive_exclusion_is_said_plainly_and_needs_a_yes(policy, web):
    assert "SENSITIVE: now excluding /etc/sudoers.d" in policy("exclude", "/etc/sudoers.d", "--dry-run").out
    assert "can hide changes to sudo" in policy("exclude", "/etc/sudoers.d", exits=2).err
    assert json.loads(policy("show", "--json").out)["version"] == 0

    assert json.loads(policy("exclude", "/etc/sudoers.d", "--yes", "--json").out)["policy"]["version"] == 1


@pytest.mark.long
def test_a_bad_file_or_a_stale_version_changes_nothing(policy, web):
    Path("bad.toml").write_text('paths = ["/etc"]\nexlude = []')
    Path("good.toml").write_text(TEXT)

    assert "line 2: there is no key exlude" in policy("set", "bad.toml", exits=1).err
    assert "version 0 is in force, and not 3" in policy("set", "good.toml", "--base-version", "3", exits=1).err
    assert json.loads(policy("show", "--json").out)["version"] == 0


def test_a_manager_who_may_not_see_findings_is_told_that_the_dry_run_leaves_them_out(policy, system, web, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_TOKEN", manager_of(system, web.domain_id).token)

    assert policy("exclude", "/etc/motd", "--dry-run").out.endswith("you need the role viewer too.\n")


@pytest.mark.long
def test_a_repeat_needs_no_yes_for_what_an_earlier_version_narrowed(policy, web):
    policy("exclude", "/etc/sudoers.d", "--yes")
    Path("policy.toml").write_text(policy("show").out)

    for repeat in (policy("exclude", "/etc/sudoers.d"), policy("set", "policy.toml")):
        assert (repeat.out, repeat.err) == ("Unchanged: version 1 has that already.\n", "")


@pytest.mark.long
def test_a_covered_findings_path_is_shown_with_escapes(policy, web):
    web.violation_id(artifact_id="/etc/app/a\tb\x1b[2J\n")

    assert policy("exclude", "/etc/app", "--dry-run").out.endswith("  /etc/app/a\\tb\\x1b[2J\\n\n")

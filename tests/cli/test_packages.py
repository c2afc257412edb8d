"""tamperline packages, and what `nodes` and `violations` say of packages"""

import json

import pytest

from tamperline.packages.queries import rollout
from tamperline.web import paging
from tamperline_client import methods
from tests.support.packages import Host, deb, file, judge, vouch
from tests.support.prepared import prepared

TROJAN = file("/usr/sbin/sshd", "trojan")


def ssh(version):
    return deb("ssh", version, file("/usr/sbin/sshd", version), file("/usr/share/doc/ssh/\x1b[2J", version, "0644"))


def patch_day(system):
    """web-1 had a clean upgrade. On odd, sshd differs, and two packages were installed before there was a source."""
    domain_id = system.domain("acme")
    web, odd = (Host(system.node(domain_id, name=name), ssh("1:9.1")) for name in ("web-1", "odd"))
    system.node(domain_id, name="aide-1")
    web.send(), odd.send(), odd.change(deb("tool", "1", file("/etc/tool", "", "0644")), deb("other", "1"))
    judge(system)
    vouch(system, domain_id, ssh("1:9.1"), ssh("1:9.2"))
    web.change(ssh("1:9.2")), odd.change(ssh("1:9.2"), replacing=[TROJAN])
    judge(system)
    return domain_id


@pytest.fixture
def domain_id(system):
    return prepared(system, patch_day)


def rows(ran, *places):
    return [[line.split("\t")[place] for place in places] for line in ran.out.splitlines()]


def test_a_node_is_shown_with_its_packages_or_with_why_they_are_not(system, domain_id, cli, monkeypatch):
    shown, as_json = cli("nodes", "show", "odd").out, json.loads(cli("nodes", "show", "odd", "--json").out)

    assert "3 installed, 2 unchecked" in shown
    assert "1 package, findings (files: 1 differing, 2 verified)" in shown
    assert (as_json["packages"]["unchecked_count"], len(as_json["upgrades"]), as_json["name"]) == (2, 3, "odd")
    assert "has sent no inventory" in cli("nodes", "show", "aide-1").out
    assert "has sent no inventory" in cli("packages", "list", "aide-1", exits=1).err

    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{domain_id}", "admin")).token)
    last = system.last_entry(domain_id)
    assert "needs the role viewer" in cli("nodes", "show", "odd").out
    assert system.last_entry(domain_id) == last, "no denial was recorded"


def test_a_package_finding_is_shown_with_its_files(domain_id, cli):
    ((violation_id,),) = rows(cli("violations", "list", "--path", "package:tool:*"), 0)

    cut = cli("violations", "show", violation_id, "--limit", "1", tty=True)
    whole = json.loads(cli("violations", "show", violation_id, "--json").out)

    assert ("2 files behind it" in cut.out, "/usr/bin/tool" in cut.out, "/etc/tool" in cut.out) == (True, True, False)
    assert "the first 1 of 2" in cut.err
    assert [each["path"] for each in whole["files"]] == ["/usr/bin/tool", "/etc/tool"]


def test_hosts_are_found_and_those_that_were_not_searched_are_counted(domain_id, cli):
    by_digest = cli("nodes", "find", "-d", "acme", "--digest", f"{TROJAN.value}  sshd")
    without_epoch = cli("nodes", "find", "-d", "acme", "--package", "ssh", "--below", "9.3")

    assert rows(by_digest, 1, 4, 5, 6) == [["odd", "ssh:amd64=1:9.2", "/usr/sbin/sshd", TROJAN.value]]
    assert "1 host that has sent no inventory" in by_digest.err
    assert (without_epoch.out, "--below 1:9.3" in without_epoch.err) == ("", True)
    assert "plain text" in cli("nodes", "find", "-d", "acme", "--path", "/caf\udce9/*").err
    assert "one of" in cli("nodes", "find", "-d", "acme", exits=2).err


@pytest.mark.long
def test_a_pipe_gets_the_documented_columns(domain_id, cli, monkeypatch):
    monkeypatch.setitem(methods.PAGE, "limit", 1)
    upgrades = cli("packages", "upgrades", "odd")

    assert rows(cli("packages", "list", "odd", "-L", "0"), 0, 2, 3) == [
        ["other", "1", "no_source"],
        ["ssh", "1:9.2", "differs"],
        ["tool", "1", "no_source"],
    ]
    assert rows(upgrades, *range(3, 13)) == [
        ["odd", "ssh", "amd64", "1:9.2", "1:9.1", "replaced", "differs", "2", "0", "1"],
        ["odd", "other", "amd64", "1", "", "added", "no_source", "0", "0", "0"],
        ["odd", "tool", "amd64", "1", "", "added", "no_source", "0", "0", "0"],
        ["odd", "", "", "", "", "first scan", "verified", "", "", "0"],
    ]
    assert rows(cli("packages", "upgrades", "-d", "acme", "--package", "ssh", "--result", "verified"), 3) == [["web-1"]]
    assert rows(cli("packages", "files", "odd"), 0, 1, 2) == [
        ["/usr/sbin/sshd", "differs", "modified"],
        ["/usr/bin/ssh", "verified", "modified"],
        ["/usr/share/doc/ssh/\\x1b[2J", "verified", "modified"],
    ]
    assert len(rows(cli("packages", "files", "odd", "--upgrade", rows(upgrades, 0)[1][0][-8:]), 0)) == 3
    assert "no such upgrade" in cli("packages", "files", "web-1", "--package", "tool", exits=1).err
    assert rows(cli("packages", "rollout", "-d", "acme"), 0, 4, 5, 6) == [
        ["ssh", "differs", "1", "odd"],
        ["other", "no_source", "1", "odd"],
        ["tool", "no_source", "1", "odd"],
        ["ssh", "verified", "1", "web-1"],
    ]


@pytest.mark.long
@pytest.mark.parametrize(
    "command", ["violations list", "violations groups", "packages list odd", "packages upgrades odd"]
)
def test_a_table_gives_a_reason_once_and_fits_a_terminal(domain_id, cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "100")

    table = cli(*command.split(), tty=True).out

    assert table.count("`tamperline sources add`") == 1
    assert max(map(len, table.splitlines())) <= 100


@pytest.mark.long
def test_a_rollout_that_is_cut_short_says_how_to_get_the_rest(domain_id, cli, monkeypatch):
    assert (
        "on 2 hosts: 1 verified, 0 pending, 1 with findings" in cli("packages", "rollout", "-d", "acme", tty=True).out
    )
    monkeypatch.setattr(rollout, "MAX_UPGRADES", 2)

    cut = cli("packages", "rollout", "-d", "acme")
    rest = cli("packages", "rollout", "-d", "acme", *cut.err.split()[-2:])

    assert {name for (name,) in rows(cut, 0)} == {"ssh"}
    assert {"other", "tool"} <= {name for (name,) in rows(rest, 0)}


@pytest.mark.long
def test_damaged_documents_are_named_and_hide_neither_the_node_nor_the_violation(system, domain_id, cli):
    ((violation_id,),) = rows(cli("violations", "list", "--path", "package:tool:*"), 0)
    system.db.execute("UPDATE document SET body = 'x'")
    system.restart()

    for words, shown in [(("nodes", "show", "odd"), "3 open"), (("violations", "show", violation_id), "package:tool")]:
        ran = cli(*words, exits=1)
        assert (shown in ran.out, "audit verify --evidence" in ran.err) == (True, True)
    assert "audit verify --evidence" in cli("nodes", "find", "-d", "acme", "--path", "/bin/ssh", exits=1).err


@pytest.mark.long
def test_an_upgrade_that_does_not_fit_into_an_answer_says_so(domain_id, cli, monkeypatch):
    monkeypatch.setattr(paging, "MAX_PAGE_BYTES", 1)

    assert "only the first 1 are given" in cli("packages", "upgrades", "odd").err

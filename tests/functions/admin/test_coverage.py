"""A fleet's coverage: the kinds of node, the share of signed files, and the counts behind both."""

import re
from pathlib import Path
from random import Random

import pytest

from tamperline.db.connection import connect
from tamperline.packages.formats.files import ABSENT, UNREADABLE, File
from tamperline.scans import coverage_files
from tamperline.scans.coverage import KINDS
from tests.support.audit import prefix
from tests.support.packages import Host, add_source, deb, file, judge, post_inventory, vouch
from tests.support.policies import policy_of, set_policy
from tests.support.scans import Scanner
from tests.support.system import Caller, at_once, expect

COVERAGE, NODES = "/v1/fleet/coverage", "/v1/fleet/nodes"
MANUAL = Path(__file__).parents[3] / "docs/reference/coverage.md"
FOLDER = File("/usr/share/tool", "directory", "0755", "0", "0")
LINK = File("/usr/bin/alias", "symlink", "0777", "0", "0", "tool")


def counts(system, **query):
    return {name: count for name, count in expect(system.admin.get(COVERAGE, **query), 200).items() if count}


def scanner_of(node):
    """It has the policy that is in force now."""
    scanner = Scanner(node)
    scanner.follow(policy_of(node))
    return scanner


def files_of(node):
    shown = node.shown
    return shown.get("signed_files"), shown.get("files")


def settle(system):
    judge(system)
    system.relay()


def verified(system, domain_id):
    return expect(system.admin.post(f"{prefix(domain_id)}/verify", {"evidence": True}), 200)


def test_each_node_is_of_one_kind_and_the_list_of_a_kind_has_those_that_were_counted(system):
    domain_id = system.domain()
    names = [*KINDS, "old_policy too", "old_policy too", "retired"]
    checked, old, overdue, silent, _, no_records, older, oldest, retired = nodes = [
        system.node(domain_id, name=name) for name in names
    ]
    elsewhere = system.node()
    set_policy(system, domain_id, 'paths = ["/"]')
    scanners = [Scanner(oldest), Scanner(elsewhere), scanner_of(old), scanner_of(older)]
    set_policy(system, domain_id, 'paths = ["/", "/etc"]')
    for node in (overdue, no_records):
        node.heartbeat(interval_seconds=86400)
    silent.heartbeat(), Scanner(overdue).scan()
    system.pass_time(86400)
    system.sweep()
    for scanner in (*scanners, scanner_of(checked), scanner_of(retired)):
        scanner.scan()
    expect(system.admin.post(f"{NODES}/{retired.id}/retire"), 200)

    assert counts(system, domain_id=domain_id) == dict.fromkeys(KINDS, 1) | {
        "old_policy": 3,
        "nodes": 8,
        "uncounted_nodes": 8,
    }
    assert counts(system)["checked"] == 2, "without a policy, none is old"
    for kind in KINDS:
        wanted = sorted((name, node.id) for node, name in zip(nodes, names, strict=True) if name.startswith(kind))
        for order in ("id", "name") if kind == "old_policy" else ("name",):
            listed = system.admin.all(NODES, domain_id=domain_id, coverage=kind, order=order, limit=1)
            ids = [id_ for _, id_ in wanted]
            assert [each["id"] for each in listed] == (sorted(ids) if order == "id" else ids)
            assert {each["coverage"] for each in listed} == {kind}
    assert (old.shown["policy_version"], "policy_version" in no_records.shown) == (1, False)
    assert "coverage" not in retired.shown


def test_only_a_file_that_equals_its_manifest_now_is_signed(system, node):
    names = ("same", "edited", "setuid", "unreadable", "gone")
    tool = deb("tool", "1", FOLDER, LINK, *(file(f"/usr/bin/{name}") for name in names))
    odd = [
        file("/usr/bin/edited", "other"),
        file("/usr/bin/setuid", mode="4755"),
        File("/usr/bin/unreadable", UNREADABLE),
        File("/usr/bin/gone", ABSENT),
    ]
    twin = deb("twin", "1", file("/usr/bin/same"))
    vouch(system, node.domain_id, tool, twin)
    host = Host(node, tool, twin, others=[file("/etc/hostname")], replacing=odd)
    host.send()
    assert files_of(node) == (None, None)

    settle(system)
    assert files_of(node) == (4, 8)

    package, files = host.packages["twin"]
    host.packages["twin"] = package, [each for each in files if "twin" not in each.path] + [file("/usr/bin/twin", "x")]
    post_inventory(node, host.inventory()._replace(is_first=False), host.lists)  # which gets no verdict
    system.node(node.domain_id)
    system.relay()
    assert counts(system) == {"nodes": 2, "never_scanned": 2, "uncounted_nodes": 1, "files": 8, "signed_files": 3}


@pytest.mark.long
def test_the_share_is_unknown_while_manifests_are_fetched_and_follows_what_the_domain_trusts(system, node):
    tool, other = deb("tool", "1"), deb("other", "1")
    source_id = add_source(system, node.domain_id)
    Host(node, tool, other).send()
    vouch(system, node.domain_id, tool)
    settle(system)
    assert files_of(node) == (None, None)

    vouch(system, node.domain_id, other)
    settle(system)
    assert files_of(node) == (2, 2)

    expect(system.admin.delete(f"/v1/domains/{node.domain_id}/sources/{source_id}"), 200)
    system.db.execute("UPDATE node_recount SET due_at = due_at - interval '1 day'")
    system.relay()
    assert files_of(node) == (0, 2)

    system.db.execute("UPDATE document SET body = 'x'; UPDATE node_recount SET due_at = now()")
    system.restart()
    system.relay()
    assert files_of(node) == (None, None)


@pytest.mark.long
def test_a_count_that_a_later_inventory_has_overtaken_is_not_stored(system, node, monkeypatch):
    host, count = Host(node, deb("tool", "1")), coverage_files.count
    host.send()

    def overtaken(*arguments):
        monkeypatch.setattr(coverage_files, "count", count)
        host.others.append(file("/etc/new"))
        at_once(host.send)
        return count(*arguments)

    monkeypatch.setattr(coverage_files, "count", overtaken)
    system.relay()

    assert files_of(node) == (0, 2)


def test_a_change_to_a_node_waits_for_no_other_nodes_count(system, node):
    first, second = node, system.node(node.domain_id)
    with connect(system.database_url) as other, other.transaction():
        other.execute("UPDATE plexsphere.nodes SET state = 'healthy' WHERE id = %s", (first.id,))
        expect(second.heartbeat(), 200)
        assert counts(system) == {"nodes": 2, "never_scanned": 1, "no_records": 1, "uncounted_nodes": 2}

    assert counts(system) == {"nodes": 2, "no_records": 2, "uncounted_nodes": 2}


@pytest.mark.long
def test_the_counts_stay_exact_and_few_under_concurrent_writers(system):
    domain_id = system.domain()
    vouch(system, domain_id, deb("tool", "1"))

    def life(seed):
        dice = Random(seed)
        for number in range(8):
            imported = [{"name": f"{seed}-{number}-{n}"} for n in range(5)]
            expect(system.admin.post(NODES, {"domain_id": domain_id, "nodes": imported}), 200)
            node = system.node(domain_id)
            expect(node.heartbeat(), 200)
            Host(node, deb("tool", "1")).send()
            system.relay()
            for step in dice.choice([[], ["retire"], ["retire", "reinstate"]]):
                expect(system.admin.post(f"{NODES}/{node.id}/{step}"), 200)
            if dice.random() < 0.3:
                expect(system.admin.delete(f"{NODES}/{node.id}"), 204)

    at_once(*(lambda seed=seed: life(seed) for seed in range(4)))

    listed = [each for each in system.admin.all(NODES, domain_id=domain_id) if each["state"] != "retired"]
    found = expect(system.admin.get(COVERAGE), 200)
    assert {kind: found[kind] for kind in KINDS} == {
        kind: sum(each["coverage"] == kind for each in listed) for kind in KINDS
    }
    assert found["signed_files"] == sum(each.get("signed_files", 0) for each in listed) > 0
    assert system.count("node_count") < 30
    assert verified(system, domain_id)["ok"]


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE node_count SET nodes = nodes + 1000",
        pytest.param("UPDATE node_count SET has_inventory = true", marks=pytest.mark.long),
        pytest.param("DELETE FROM node_count", marks=pytest.mark.long),
    ],
)
def test_verification_finds_edited_counts_and_the_manual_mends_them(system, node, edit):
    system.db.execute(edit)

    assert "stored counts" in verified(system, node.domain_id)["detail"]
    system.db.execute(re.search("```sql(.*?)```", MANUAL.read_text(), re.DOTALL)[1])
    assert verified(system, node.domain_id)["ok"]
    assert counts(system)["nodes"] == 1


@pytest.mark.long
def test_a_reinstated_node_that_only_beats_is_not_checked(system, node):
    Scanner(node).scan()
    for step in ("retire", "reinstate"):
        expect(system.admin.post(f"{NODES}/{node.id}/{step}"), 200)
    again = Caller(system, expect(system.admin.post(f"{NODES}/{node.id}/key"), 201)["token"])
    expect(again.post(f"/v1/nodes/{node.id}/heartbeat", {}), 200)

    assert (node.shown["coverage"], counts(system).get("checked")) == ("no_records", None)

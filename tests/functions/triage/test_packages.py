"""What operators ask about packages: of one host, of a rollout, and of the fleet."""

import base64
from datetime import timedelta

import pytest

from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Change, Package
from tamperline.packages.hosts import claims
from tamperline.packages.queries import find, inventories, rollout
from tamperline.times import format_time, now
from tests.support.packages import Host, deb, file, judge, vouch
from tests.support.system import VIOLATIONS, expect, new_id
from triage import package_routes

TROJAN = file("/usr/sbin/sshd", "trojan")


def ssh(version):
    more = file("/usr/sbin/sshd", f"sshd {version}"), file("/usr/share/doc/ssh/news", version, "0644")
    return deb("ssh", version, *more)


class Fleet:
    def __init__(self, system):
        self.system, self.id = system, system.domain()

    def host(self, name, *debs, **options):
        host = Host(self.system.node(self.id, name=name), *debs, **options)
        host.send()
        return host

    def get(self, route, status=200, **query):
        return expect(self.system.admin.get(f"/v1/domains/{self.id}/{route}", **query), status)

    def all(self, route, **query):
        return self.system.admin.all(f"/v1/domains/{self.id}/{route}", **query)

    def checks(self, host, **query):
        return {each["name"]: each["check"] for each in self.all(f"nodes/{host.node.id}/packages", limit=1, **query)}

    def found(self, **query):
        return sorted(each["node_name"] for each in self.all("nodes", limit=2, **query))


@pytest.fixture
def fleet(system):
    return Fleet(system)


def states(files):
    return [(each["path"], each["state"]) for each in files]


def test_a_patch_day_shows_on_each_host_and_in_the_rollout(system, fleet):
    vouch(system, fleet.id, ssh("1"), ssh("2"), deb("tool", "1"), deb("tool", "2"))
    hosts = [fleet.host(name, ssh("1"), deb("tool", "1")) for name in ("web-1", "web-2", "odd")]
    for host in hosts[:2]:
        host.change(ssh("2"), deb("tool", "2"))
    upgrade_id = hosts[2].change(ssh("2"), deb("tool", "2"), replacing=[TROJAN])
    before = fleet.get("rollout")
    judge(system)

    after = fleet.get("rollout")
    upgrade, first = fleet.all("upgrades", node_id=hosts[2].node.id, limit=1)

    assert [before[f"{state}_node_count"] for state in ("verified", "pending", "findings")] == [0, 3, 0]
    assert [after[f"{state}_node_count"] for state in ("verified", "pending", "findings")] == [2, 0, 1]
    assert [
        (each["package"], each["result"], [node["name"] for node in each["nodes"]]) for each in after["versions"]
    ] == [
        ("ssh:amd64=2", "differs", ["odd"]),
        ("tool:amd64=2", "verified", ["odd", "web-2", "web-1"]),
        ("ssh:amd64=2", "verified", ["web-2", "web-1"]),
    ]
    for row in after["versions"]:
        chosen = {name: row[name] for name in ("package", "change", "result")} | {"from": after["since"]}
        assert [each["node_id"] for each in fleet.all("upgrades", **chosen)] == [each["id"] for each in row["nodes"]]
    assert (upgrade["id"], upgrade["state"], upgrade["verified_count"]) == (upgrade_id, "findings", 3)
    assert [(each["name"], each["differing_count"]) for each in upgrade["packages"]] == [("ssh", 1), ("tool", 0)]
    assert (first["first_scan"], first["state"], first["packages"]) == (True, "verified", [])
    assert states(fleet.all("changed-files", upgrade_id=upgrade_id, package="ssh", limit=2)) == [
        ("/usr/sbin/sshd", "differs"),
        ("/usr/bin/ssh", "verified"),
        ("/usr/share/doc/ssh/news", "verified"),
    ]
    assert fleet.checks(hosts[2]) == {"ssh": "differs", "tool": "checked"}
    assert fleet.found(digest=TROJAN.value) == ["odd"]


def test_without_a_source_nothing_is_shown_as_checked_until_it_is(system, fleet):
    host, silent = fleet.host("web-1", ssh("1"), deb("tool", "1")), system.node(fleet.id)
    host.change(ssh("2"))
    assert fleet.checks(host) == {"ssh": "pending", "tool": "pending"}
    judge(system)
    (finding,) = system.admin.all(VIOLATIONS)

    assert fleet.checks(host, show="unchecked") == {"ssh": "no_source", "tool": "no_source"}
    assert [each["state"] for each in fleet.all("upgrades", node_id=host.node.id)] == ["findings", "unchecked"]
    assert states(fleet.all("changed-files", violation_id=finding["id"])) == [
        ("/usr/sbin/sshd", "unchecked"),
        ("/usr/bin/ssh", "unchecked"),
        ("/usr/share/doc/ssh/news", "unchecked"),
    ]
    assert fleet.get(f"nodes/{silent.id}/packages") == {"package_count": 0, "unchecked_count": 0, "items": []}

    vouch(system, fleet.id, ssh("1"), ssh("2"))
    judge(system)

    page = fleet.get(f"nodes/{host.node.id}/packages", search="SS")
    assert (page["package_count"], page["unchecked_count"]) == (2, 1)
    assert [(each["version"], each["check"]) for each in page["items"]] == [("2", "checked")]
    assert {each["state"] for each in fleet.all("changed-files", violation_id=finding["id"])} == {"verified"}


@pytest.mark.long
def test_a_finding_has_the_files_of_its_dependencies_and_of_nothing_else(system, fleet):
    app, library = deb("app", "1", depends=(("library",),)), deb("library", "1")
    vouch(system, fleet.id, app, library, deb("old", "1"), ssh("1"), ssh("2"))
    fleet.host("web-1", ssh("1"), deb("old", "1")).change(app, library, ssh("2"), removing=["old"])
    judge(system)

    behind = {
        each["artifact_id"]: fleet.all("changed-files", violation_id=each["id"])
        for each in system.admin.all(VIOLATIONS)
    }

    assert {name: [(each["path"], each["change"]) for each in files] for name, files in behind.items()} == {
        "package:app:amd64=1": [("/usr/bin/app", "added"), ("/usr/bin/library", "added")],
        "package:old:amd64=1": [("/usr/bin/old", "removed")],
    }


@pytest.mark.long
def test_without_the_old_manifest_only_what_was_removed_is_unchecked(system, fleet, monkeypatch):
    vouch(system, fleet.id, deb("tool", "2"))
    fleet.host("web-1", deb("tool", "1", file("/usr/share/doc/old", "", "0644"))).change(deb("tool", "2"))
    monkeypatch.setattr(claims, "now", lambda: now() + timedelta(minutes=6))  # the wait for it is over
    judge(system)

    (upgrade,) = fleet.all("upgrades")

    assert states(fleet.all("changed-files", upgrade_id=upgrade["id"])) == [
        ("/usr/share/doc/old", "unchecked"),
        ("/usr/bin/tool", "verified"),
    ]


@pytest.mark.long
def test_what_a_script_generates_is_never_shown_as_verified(system, fleet):
    old, new = (deb("fonts", version, file("/usr/share/icons/a/icon", version, "0644")) for version in "12")
    was, cache = (file("/usr/share/icons/a/icon-theme.cache", each, "0644") for each in "12")
    stray = file("/usr/share/icons/a/run", "x")
    vouch(system, fleet.id, old, new)
    host = fleet.host("web-1", old, others=[was])
    host.others, (_, had) = [cache, stray], host.packages["fonts"]
    host.packages = Host(host.node, new).packages
    upgrade_id = host.send(
        Change(old.package, new.package, host.listed(had), host.listed(host.packages["fonts"][1])),
        Change(None, None, host.listed([was, File(stray.path, "absent")]), host.listed(host.others)),
    )
    judge(system)

    (upgrade,) = fleet.all("upgrades", state="findings")
    files = states(fleet.all("changed-files", upgrade_id=upgrade_id))

    assert [upgrade[f"{state}_count"] for state in ("verified", "generated", "differing")] == [2, 1, 1]
    assert files == [
        (stray.path, "differs"),
        ("/usr/bin/fonts", "verified"),
        ("/usr/share/icons/a/icon", "verified"),
        (cache.path, "generated"),
    ]
    assert states(fleet.all("changed-files", upgrade_id=upgrade_id, package="fonts")) == files[1:]


@pytest.mark.parametrize("most_followed", [250, pytest.param(0, marks=pytest.mark.long)])
def test_hosts_are_found_by_what_they_have_now(system, fleet, monkeypatch, most_followed):
    monkeypatch.setattr(find, "MAX_FOLLOWED", most_followed)
    twice = [file("/etc/a", "same"), file("/etc/b", "same"), file("/etc/caf\udce9")]
    fleet.host("old", ssh("9.2~rc1"), others=twice)
    fleet.host("patched", ssh("9.1"), replacing=[TROJAN]).change(ssh("9.10"))
    fleet.host("bare", deb("tool", "1"), others=[File("/usr/sbin/sshd", "absent")])
    retired = fleet.host("retired", ssh("9.1"), replacing=[TROJAN])
    expect(system.admin.post(f"/v1/fleet/nodes/{retired.node.id}/retire"), 200)
    system.node(fleet.id)
    in_base64 = base64.b64encode(bytes.fromhex(twice[0].value)).decode()

    assert fleet.found(digest=TROJAN.value) == []
    assert sorted(each["path"] for each in fleet.all("nodes", digest=in_base64, limit=1)) == ["/etc/a", "/etc/b"]
    assert fleet.found(path="/sbin//sshd") == fleet.found(package="ssh") == ["old", "patched"]
    assert fleet.found(path="/etc/caf\\udce9") == ["old"]
    assert fleet.found(package="ssh", below="9.2") == ["old"]
    assert fleet.found(package="ssh", below="9.2~rc1") == []
    assert fleet.get("nodes", path="/nowhere") == {"items": [], "nodes_without_inventory": 1}


@pytest.mark.long
def test_each_host_is_compared_in_its_own_managers_order_and_an_unreadable_version_counts(fleet):
    for name, manager, version in [("deb", "dpkg", "1.0a"), ("rpm", "rpm", "1.0.a"), ("odd", "dpkg", "?")]:
        fleet.host(name, deb("tool", "1", package=Package(manager, "tool", "all", version)))

    assert fleet.found(package="tool", below="1.0_b") == ["deb", "odd", "rpm"]  # no version of dpkg
    assert fleet.found(package="tool", below="1.0+a") == ["deb", "odd"]  # to rpm, all separators are alike


@pytest.mark.long
def test_a_search_that_runs_out_of_time_goes_on_where_it_stopped(system, fleet, monkeypatch):
    hosts = [fleet.host(f"web-{n}", ssh("1")) for n in range(4)]
    for host, version in zip(hosts, "2332", strict=True):
        host.change(ssh(version))
    monkeypatch.setattr(package_routes, "SEARCH_SECONDS", -1)
    monkeypatch.setattr(find, "MAX_FOLLOWED", 0)
    monkeypatch.setattr(inventories, "ROWS_PER_QUERY", 2)

    assert fleet.get("upgrades", package="ssh:amd64=3").keys() == {"items", "next_cursor"}
    assert [each["node_name"] for each in fleet.all("upgrades", package="ssh:amd64=3")] == ["web-2", "web-1"]
    assert fleet.found(package="ssh", below="3") == ["web-0", "web-3"]


@pytest.mark.long
@pytest.mark.parametrize(("bound", "most"), [("MAX_UPGRADES", 2), ("MAX_CHANGES", 30)])
def test_a_rollout_that_is_cut_short_says_how_far_back_it_reaches(system, fleet, monkeypatch, bound, most):
    for version in "234":
        fleet.host(version, ssh("1")).change(ssh(version))
    judge(system)
    assert "incomplete" not in fleet.get("rollout")
    assert fleet.get("rollout", to=format_time(now() + timedelta(days=8)))["node_count"] == 0
    monkeypatch.setattr(rollout, bound, most)

    cut = fleet.get("rollout")

    assert (cut["incomplete"], {each["version"] for each in cut["versions"]}) == (True, {"3", "4"})
    assert [each["node_name"] for each in fleet.all("upgrades", **{"from": cut["since"]})] == ["4", "3"]


@pytest.mark.long
def test_another_domains_nodes_upgrades_and_violations_are_not_there(system, fleet):
    other = Fleet(system)
    host = other.host("web-1", ssh("1"))
    upgrade_id = host.change(ssh("2"))
    judge(system)
    (finding,) = system.admin.all(VIOLATIONS)
    cursor = other.get("changed-files", upgrade_id=upgrade_id, limit=1)["next_cursor"]
    own = fleet.host("db-1", deb("tool", "1")).change(deb("tool", "2"))

    assert fleet.get(f"nodes/{host.node.id}/packages", 404)["code"] == "node_not_found"
    assert fleet.get("upgrades", 404, node_id=host.node.id)["code"] == "node_not_found"
    assert fleet.get("changed-files", 404, upgrade_id=upgrade_id)["code"] == "upgrade_not_found"
    assert fleet.get("changed-files", 404, violation_id=finding["id"])["code"] == "upgrade_not_found"
    assert fleet.get("changed-files", 400, upgrade_id=own, cursor=cursor)["code"] == "invalid_cursor"
    assert fleet.found(package="ssh") == fleet.found(path="/usr/bin/ssh") == []
    assert [each["id"] for each in fleet.all("upgrades")] == [own]


def test_a_question_that_nothing_could_match_is_refused(fleet):
    for route, query, cause in [
        ("nodes", {}, "give one of"),
        ("nodes", {"path": "/a", "package": "b"}, "give one of"),
        ("nodes", {"path": "sshd"}, "not a whole path"),
        ("nodes", {"digest": "abc"}, "not a SHA-256"),
        ("nodes", {"package": "ssh:amd64"}, "not a name alone"),
        ("nodes", {"path": "/a", "below": "1"}, "goes with package"),
        ("nodes", {"package": "ssh", "below": "<9"}, "not a version"),
        ("changed-files", {"package": "ssh"}, "give either"),
        ("changed-files", {"upgrade_id": new_id(), "violation_id": new_id()}, "give either"),
        ("rollout", {"from": "2026-02-01T00:00:00Z", "to": "2026-01-01T00:00:00Z"}, "before from"),
    ]:
        assert cause in fleet.get(route, 400, **query)["detail"]
    assert fleet.get("rollout", to="0001-01-02T00:00:00Z")["versions"] == []

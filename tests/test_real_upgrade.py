"""A real Debian upgrade, from the agent's scan to the message. The archive moves, so no count is fixed."""

import json
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from tamperline.watching.config import STARTING_POINT
from tests.support import debian, packages, repositories, sources
from tests.support.system import VIOLATIONS, expect
from tests.support.watching import Watch

pytestmark = pytest.mark.long
SSHD = "/usr/sbin/sshd"


@pytest.fixture(scope="module")
def upgrade():
    if (why := debian.why_unavailable()) and not os.environ.get("CI"):
        pytest.skip(why)
    built = debian.upgrade()
    assert "openssh-server" in built.upgraded()
    return built


@pytest.fixture(scope="module")
def backdoored(upgrade, tmp_path_factory):
    tree = tmp_path_factory.mktemp("debian") / "backdoored"
    subprocess.run(["cp", "--archive", upgrade.after, tree], check=True)
    with (tree / SSHD.lstrip("/")).open("ab") as sshd:
        sshd.write(b"\0")
    yield tree
    subprocess.run(["rm", "-r", tree], check=True)


class Team:
    def __init__(self, system, cli, upgrade, mirror):
        self.system, self.cli, self.upgrade, self.mirror = system, cli, upgrade, mirror
        self.domain_id, self.nodes = system.domain(), {}

    def add_sources(self):
        for folder, suite in self.upgrade.suites():
            terms = sources.terms(f"{self.mirror.url}/{folder}", debian.KEYRING.read_bytes(), suite=suite)
            expect(self.system.admin.post(f"/v1/domains/{self.domain_id}/sources", terms), 201)
        self.settle()

    def scan(self, host, tree):
        if host not in self.nodes:
            self.nodes[host] = self.system.node(self.domain_id, name=host)
            Path(f"{host}.key").write_text(self.nodes[host].caller.token)
        own = ("--baseline", f"{host}.baseline", "--node-key-file", f"{host}.key")
        (root := Path(f"{host}.root")).unlink(missing_ok=True)
        root.symlink_to(tree)  # another --root would be a finding
        self.cli("scan", "--root", root, "--config", STARTING_POINT, *own)
        self.settle()

    def settle(self):
        packages.judge(self.system)
        self.system.fetch_packages()
        packages.judge(self.system)

    def open(self):
        return self.system.admin.all(VIOLATIONS, domain_id=self.domain_id, status="open")

    def rollout(self):
        return expect(self.system.admin.get(f"/v1/domains/{self.domain_id}/rollout"), 200)

    def assert_sound(self):
        assert self.cli("audit", "verify", "--domain", self.domain_id, "--evidence").out.startswith("OK: ")


@pytest.fixture
def team(system, cli, upgrade):
    with repositories.serving(upgrade.mirror) as mirror:
        yield Team(system, cli, upgrade, mirror)


def test_a_patch_day_needs_nobody_and_a_changed_sshd_among_it_is_told(team, upgrade, backdoored, listen):
    heard = listen(team.domain_id)
    team.add_sources()
    for host in ("web-1", "web-2"):
        team.scan(host, upgrade.before)
    first_scan = expect(
        team.system.admin.get(f"/v1/domains/{team.domain_id}/nodes/{team.nodes['web-1'].id}/packages"), 200
    )
    assert first_scan["package_count"] > first_scan["unchecked_count"] == 0

    team.scan("web-1", upgrade.after)

    assert (team.system.count("node_integrity_violation"), heard.hear(3600)) == (0, [])
    versions = team.rollout()["versions"]
    assert {each["name"]: each["version"] for each in versions} == upgrade.upgraded()
    assert {each["result"] for each in versions} == {"verified"}

    team.scan("web-2", backdoored)

    (finding,) = team.open()
    assert (finding["artifact_id"], finding["node_name"], finding["urgent"]) == (SSHD, "web-2", True)
    (message,) = heard.hear(3600)
    assert message["urgent"]
    assert "openssh-server" in message["groups"][0]["change_text"]

    team.scan("web-3", backdoored)  # it was so before its first scan

    assert sorted((each["node_name"], each["artifact_id"]) for each in team.open()) == [
        ("web-2", SSHD),
        ("web-3", SSHD),
    ]
    assert {count for path, count in team.mirror.requests.items() if path.endswith(".deb")} == {1}
    team.assert_sound()


def test_under_watch_apt_is_silent_and_an_intruder_is_told_before_it_has_finished(team, upgrade, front, tmp_path):
    subprocess.run(["cp", "--archive", upgrade.before, tree := tmp_path / "tree"], check=True)
    debian.use_mirror(tree, team.mirror.url, upgrade.suites())
    team.add_sources()
    key, status = team.system.node(team.domain_id).caller.token, tree / "var/lib/dpkg/status"
    earlier, go_on = status.stat().st_mtime_ns, tree / "tmp/go-on"
    linger = "DPkg::Post-Invoke::=touch /tmp/lingers; for _ in $(seq 90); do [ -e /tmp/go-on ] || sleep 1; done"
    told = [("/etc/cron.d/planted", "added"), ("/etc/ld.so.preload", "added"), ("/etc/ld.so.preload", "removed")]
    told.append(("/usr/sbin/policy-rc.d", "added"))  # ours, and of no package

    def reported():
        return sorted((each["artifact_id"], each["change"]) for each in team.system.admin.all(VIOLATIONS))

    with Watch(tree, front.url, key, tmp_path / "state") as watch, ThreadPoolExecutor() as threads, ExitStack() as end:
        end.callback(go_on.touch)
        team.settle()
        apt = threads.submit(debian.apt, tree, "--option", linger, "upgrade")
        watch.wait_for(lambda: status.stat().st_mtime_ns != earlier or apt.done())
        (tree / "etc/cron.d/planted").write_text("# inert\n")
        (tree / "etc/ld.so.preload").write_text("# inert\n")
        time.sleep(0.2)
        (tree / "etc/ld.so.preload").unlink()

        watch.wait_for(lambda: len(reported()) >= len(told))
        watch.wait_for(lambda: (tree / "tmp/lingers").exists() or apt.done(), 180)
        assert (reported(), watch.scans, apt.done()) == (told, 1, False)

        with (tree / SSHD.lstrip("/")).open("ab") as sshd:  # its package has changed, so the manifest may have to tell
            sshd.write(b"\0")
        go_on.touch()
        apt.result()
        watch.await_scans(2)
        assert watch.stop() == 0

    team.settle()
    assert [each for each in reported() if each[0] != SSHD] == told
    assert SSHD in {each["artifact_id"] for each in team.open() if each["urgent"]}
    assert {each["name"]: each["version"] for each in team.rollout()["versions"]} == upgrade.upgraded()
    team.assert_sound()
    subprocess.run(["rm", "-r", tree], check=True)


def test_an_edited_maintainer_script_is_urgent_whether_or_not_its_package_is_upgraded(team, upgrade, tmp_path):
    tree, scripts = tmp_path / "tree", Path("var/lib/dpkg/info")
    subprocess.run(["cp", "--archive", upgrade.after, tree], check=True)
    names = (each.stem for each in sorted((tree / scripts).glob("*.postinst")))
    same = next(name for name in names if name.partition(":")[0] not in upgrade.upgraded())
    edited = [scripts / f"{name}.postinst" for name in (same, "openssh-server")]
    for script in edited:
        with (tree / script).open("a") as file:
            file.write("# inert\n")
    team.add_sources()

    team.scan("web-1", upgrade.before)
    team.scan("web-1", tree)

    assert {each["artifact_id"]: each["urgent"] for each in team.open()} == {f"/{each}": True for each in edited}
    subprocess.run(["rm", "-r", tree], check=True)


def test_with_no_source_a_patch_day_is_one_message_and_clears_itself_once_there_is_one(team, upgrade, listen):
    heard, messages = listen(team.domain_id), []
    for host in ("web-1", "web-2"):
        team.scan(host, upgrade.before)
        team.scan(host, upgrade.after)
        messages += heard.hear(600) + heard.hear(600)

    (message,) = messages
    assert "tamperline sources add" in json.dumps(message)
    assert {each["observed_attributes"]["package"] for each in team.open()} <= upgrade.upgraded().keys()

    team.add_sources()

    assert team.open() == []
    assert team.rollout()["verified_node_count"] == 2
    team.assert_sound()

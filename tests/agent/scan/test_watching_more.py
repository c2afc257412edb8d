"""Each file gets the first scan's check once, so a new policy reopens no finding and still hides no trojan."""

from contextlib import suppress
from itertools import count

import pytest

from tamperline.scans.findings import BROKEN
from tamperline_agent.scan import baseline
from tests.agent.scan.test_delivery import BASELINE, Crash
from tests.agent.scan.test_packages import Machine
from tests.agent.scan.test_tricks import outage
from tests.support import packages
from tests.support.policies import set_policy
from tests.support.repositories import Spec, program
from tests.support.system import VIOLATIONS, expect

long = pytest.mark.long
OLD, TROJAN, SCRIPT = "/usr/sbin/policy-rc.d", "/opt/app/run", "/var/lib/dpkg/info/app.postinst"
SHIPPED = {"/usr/sbin/app": "app", "/usr/sbin/edited": "good", TROJAN: "good"}
TOLD = [f"modified {TROJAN}", f"added {SCRIPT}"]


class Story:
    """A host whose first scan found two things, which are resolved. Two more lie where nothing is watched yet."""

    def __init__(self, system, node, host):
        self.system, self.node, self.host = system, node, host
        self.machine = Machine(host.root)
        self.machine.install(Spec("app", "1", {path: program(each) for path, each in SHIPPED.items()}))
        for path in (OLD, "/usr/sbin/edited", TROJAN, SCRIPT, "/srv/page"):
            self.machine.write(path)
        (self.machine.tree / OLD).chmod(0o755)
        self.watch()
        self.found = self.scan()

    def vouch(self):
        manifest = packages.deb("app", "1", *(packages.file(*each) for each in SHIPPED.items()))
        manifest = manifest._replace(package=manifest.package._replace(architecture="all"))
        packages.vouch(self.system, self.node.domain_id, manifest)

    def watch(self, *more):
        set_policy(self.system, self.node.domain_id, f"paths = {['/usr/sbin', *more]}")

    def scan(self, **options):
        self.host.scan("--root", "tree", **options)
        return self.judged()

    def judged(self):
        packages.judge(self.system)
        return self.host.news()

    def resolve(self):
        for row in self.system.admin.all(VIOLATIONS, status="open"):
            for action in ("acknowledge", "resolve"):
                expect(self.system.admin.post(f"{VIOLATIONS}/{row['id']}/{action}", {"reason": "ours"}), 200)


@pytest.fixture
def story(system, node, host):
    story = Story(system, node, host)
    story.vouch()
    assert story.found + story.judged() == [f"added {OLD}", "modified /usr/sbin/edited"]
    story.resolve()
    return story


def test_a_new_policy_has_only_the_new_paths_checked(story, system, node, cli):
    story.watch("/srv")
    assert story.scan() == []
    answer = expect(system.admin.get(f"/v1/domains/{node.domain_id}/nodes/{node.id}/packages"), 200)
    assert [each["check"] for each in answer["items"]] == ["differs"]

    story.watch("/srv", "/opt", SCRIPT)
    assert story.scan() == TOLD
    assert cli("audit", "verify", "--domain", node.domain_id, "--evidence").out.startswith("OK: ")


@long
def test_with_a_late_manifest_each_is_told_once(system, node, host):
    packages.add_source(system, node.domain_id)
    story = Story(system, node, host)
    assert story.found == [f"added {OLD}"]
    story.watch("/opt")
    assert story.scan() == []
    story.vouch()
    assert story.judged() == [TOLD[0], "modified /usr/sbin/edited"]


@long
def test_paths_that_are_added_one_by_one_in_an_outage_are_all_checked(story, front):
    front.before = outage
    for path in ("/opt", SCRIPT):
        story.host.scan("--root", "tree", "--path", path, exits=3)
    front.before = lambda _: None
    assert story.scan() == TOLD


@long
@pytest.mark.parametrize("is_cut_off", [False, True])
def test_a_lost_baseline_has_only_the_new_paths_checked(story, front, is_cut_off):
    story.watch("/opt", SCRIPT)
    BASELINE.unlink()
    if is_cut_off:
        front.before = outage
        story.host.scan("--root", "tree", "--path", "/usr/sbin", exits=3)
        front.before = lambda _: None
    assert story.scan(raises=[BROKEN]) == TOLD


@long
def test_a_check_that_was_put_off_outlasts_the_baseline(story):
    status = story.machine.tree / "/var/lib/dpkg/status"
    aside = status.rename("aside")
    story.watch("/opt")
    assert story.scan() == []
    aside.rename(status)
    BASELINE.unlink()
    assert TOLD[0] in story.scan(raises=[BROKEN])


@long
def test_after_a_crash_at_any_write_the_new_paths_are_checked_once(story, monkeypatch):
    transaction = baseline.Baseline.transaction
    for point in count():
        story.machine.write(f"/usr/lib/{point}/a.so")
        options, steps, has_crashed = ("--root", "tree", "--path", f"/usr/lib/{point}"), count(), True

        def crashing(self, write, point=point, steps=steps):
            transaction(self, write)
            if next(steps) == point:
                raise Crash

        with monkeypatch.context() as patch, suppress(Crash):
            patch.setattr(baseline.Baseline, "transaction", crashing)
            story.host._cli("scan", *options)
            has_crashed = False
        story.host.scan(*options)
        assert story.judged() == [f"added /usr/lib/{point}/a.so"], point
        if not has_crashed:
            break
    assert point > 5

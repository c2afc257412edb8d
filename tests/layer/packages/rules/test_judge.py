"""What holds for every verdict."""

from hashlib import sha256
from random import Random

import pytest

from tamperline.packages.formats import verdict as verdict_format
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Change, Inventory, Layout, Package
from tamperline.packages.rules import host, judge, versions
from tamperline.packages.rules.memo import Memo
from tamperline.packages.rules.scripts import Scripts
from tests.layer.packages.rules import (
    test_files,
    test_first_scan,
    test_generated,
    test_maintainer_scripts,
    test_packages,
)
from tests.layer.packages.rules.scenes import GONE, folder, link, program, text

TABLES = (test_files, test_packages, test_generated, test_first_scan, test_maintainer_scripts)
SCENES = [case[1] for tests in TABLES for case in tests.CASES]
# For each version of the rules, the digest of the scenes and that of the verdicts on them. If only the verdicts change,
# raise judge.VERSION and add a line. Change the scenes in a commit that leaves the rules alone.
RESULTS = {
    1: ("65f45356f9df94b9", "1ee8621d3268a7fe"),
    2: ("6e1182779b4c65a7", "c60118f6c1f44601"),
    3: ("02e30f504e1b1ac9", "e39eb4fa99027a9d"),
}


def digest(items):
    return sha256(b"".join(items)).hexdigest()[:16]


def test_the_same_version_of_the_rules_gives_the_same_verdicts():
    arguments = [scene.arguments() for scene in SCENES]

    asked = digest(ascii((inventory, lookups)).encode() for inventory, lookups, *_ in arguments)
    answered = digest(verdict_format.encode(judge.judge(*each)) for each in arguments)

    assert (asked, answered) == RESULTS[judge.VERSION]


def test_a_repeat_reads_nothing_again_and_gives_the_same_verdict():
    def unread(digest):
        raise AssertionError(digest)

    for scene in (test_files.upgrade(has={test_files.SSHD: program("evil")}), test_first_scan.first()):
        inventory, lookups, *readers = scene.arguments()
        verdict = judge.judge(inventory, lookups, *readers)

        assert judge.judge(inventory, lookups[::-1], unread, unread) == verdict
        assert verdict_format.decode(verdict_format.encode(verdict)) == verdict


def test_the_memo_lets_go_of_what_was_not_used_for_longest():
    memo, made = Memo(0.25, lambda value: [[value]]), []
    for key in "abacab":
        memo.get(key, lambda key=key: made.append(key) or key * 100_000)

    assert made == ["a", "b", "c", "b"]


@pytest.mark.parametrize("count", [60, pytest.param(3000, marks=pytest.mark.long)])
def test_a_program_that_is_planted_in_any_upgrade_is_told_or_lies_behind_a_finding(count):
    random, planted = Random(count), program("planted", "4755")
    odd = [GONE, folder("0777"), link(""), link("../.."), link("/etc/alternatives/"), text("x"), File("", "fifo")]
    for scene in random.choices([each for each in SCENES if each.old is not None], k=count):
        known = sorted({*scene.has, *scene.had, "/etc/a", *(file.path for each in scene.new for file in each.files)})
        path, other = random.choice(known), random.choice(known)
        lacks = {
            f"{each.package.name} {each.package.version}": random.choice(["unknown_version", "unchecked"])
            for each in (*scene.old, *scene.new)
            if random.random() < 0.3
        }
        side = random.choice(["had", "keeps"])
        scene = scene._replace(**{side: {**getattr(scene, side), other: random.choice(odd)}})

        verdict = scene._replace(has={**scene.has, path: planted}, lacks=lacks).verdict()

        is_behind = any(each.gains_privilege and not each.beside for each in verdict.outcomes)
        assert is_behind or path in [each.path for each in verdict.differences], (scene, path, lacks)


def test_an_inventory_that_would_take_too_long_is_a_finding(monkeypatch):
    monkeypatch.setattr(host, "MAX_FILES", 1000)
    package, lists = Package("dpkg", "a", "all", "1"), ("one list for all",)
    changes = tuple(Change(None, package._replace(name=str(n)), lists, lists) for n in range(20))
    listed = [File(f"/usr/bin/{n}", "file") for n in range(100)]

    verdict = judge.judge(Inventory(False, Layout(), (), (), changes), [], lambda _: listed, None)

    assert [each.result for each in verdict.outcomes] == ["unchecked"]
    assert [each.path for each in verdict.differences] == ["/"]


def test_variables_that_grow_without_end_are_cut_off():
    assert Scripts("a=x\n" + "a=$a$a $a/$a\n" * 40 + "chmod 4755 /bin/a").about("/bin/b", exactly=False) == set()


@pytest.mark.parametrize(
    ("manager", "ascending"),
    [("dpkg", ["1.0~rc1", "1.0", "1.0-1", "1.0-1+b1", "1.10", "1:0.1"]), ("rpm", ["1~a-1", "1-1", "1^a-1", "1:0-1"])],
)
def test_versions_are_in_their_managers_order(manager, ascending):
    for i, a in enumerate(ascending):
        assert [versions.compare(manager, a, b) for b in ascending] == [
            (i > j) - (i < j) for j in range(len(ascending))
        ]


@pytest.mark.parametrize("manager", ["dpkg", "rpm"])
@pytest.mark.parametrize("version", ["", "1 2", "1\n", "a:1", "\u0661", "9" * 5000])
def test_what_is_no_version_cannot_be_compared(manager, version):
    with pytest.raises(ValueError, match="version"):
        versions.compare(manager, "1", version)

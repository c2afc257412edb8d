"""What a host may say in a list or an inventory, and the tree that an inventory is stored as."""

import json

import pytest

from tamperline.packages.formats import checks, inventory
from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Change, Diversion, Installed, Inventory, Layout, Package
from tamperline.packages.hosts import tree
from tests.support.packages import Host, deb, file

OLD, NEW, OTHER = (Package("dpkg", *each) for each in (("a", "all", "1"), ("a", "all", "1:2~b+c"), ("g++", "all", "1")))
DIGEST = "0" * 64
LAYOUT = Layout((("/bin", "/usr/bin"),), (Diversion("/a", "/a.real", ""),), (("root", "0"),), (("adm", "4"),))
INSTALLED = (Installed(NEW, False, (DIGEST,)), Installed(OTHER, True, ()))
GOOD = Inventory(False, LAYOUT, INSTALLED, (DIGEST,), (Change(None, None, (DIGEST,), ()), Change(OLD, NEW, (), ())))


def changing(*pairs):
    return {"changes": tuple(Change(before, after, (), ()) for before, after in pairs)}


def having(**fields):
    return {"installed": (Installed(NEW._replace(**fields), False, ()),), "changes": ()}


def test_any_name_that_a_file_can_have_passes():
    names = ["/", "/...", "/a b/.c", "/caf\udce9", "/\n\\\x7f\U0001f600", "/" + "x" * 4095]
    checks.check_list([*map(file, names), File("/gone", ABSENT), File("/link", "symlink", value="../\udcff")])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        *(({"path": each}, "full path") for each in ("", "a", "/a/", "//a", "/a/../b", "/a/.", "/a\0", "/\ud800")),
        ({"path": "/" + "x" * 4096}, "4097 characters"),
        ({"type": "door"}, "type"),
        ({"mode": "755"}, "mode"),
        ({"owner": "root"}, "owner"),
        ({"group": "\u0663"}, "group"),
        ({"value": "A" * 64}, "SHA-256"),
        ({"type": "symlink", "value": "x" * 4097}, "target"),
        ({"capabilities": "\0"}, "capabilities"),
        ({"path": "/b"}, "twice"),
    ],
    ids=lambda each: ascii(each)[:30],
)
def test_a_wrong_file_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        checks.check_list([file("/b"), file("/a")._replace(**fields)])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (having(manager="pip"), "manager"),
        (having(name="a:b"), "name"),
        (having(architecture=""), "architecture"),
        (having(version="1\n"), "version"),
        ({"installed": INSTALLED * 5001}, "10002 packages"),
        ({"others": (DIGEST, DIGEST)}, "twice"),
        ({"newly_watched": (DIGEST,)}, "without is_first"),
        ({"others": ("0",)}, "SHA-256"),
        (changing((None, OLD)), "not installed"),
        (changing((NEW, None)), "still installed"),
        (changing((OLD, OTHER)), "another package"),
        (changing((OLD._replace(version=" "), None)), "version"),
        (changing((OLD, NEW), (None, NEW)), "twice"),
        (changing((OLD, NEW), (OLD, None)), "twice"),
        ({"layout": Layout(links=(("/bin", "usr/bin"),))}, "full path"),
        ({"layout": Layout(diversions=(Diversion("/a", "/b", "c d"),))}, "name"),
        ({"layout": Layout(users=(("root", "0"), ("root", "1")))}, "twice"),
        ({"layout": Layout(groups=(("root", ""),))}, "number"),
    ],
)
def test_a_wrong_inventory_is_refused_with_its_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        checks.check_inventory(GOOD._replace(**fields))


def test_an_inventory_comes_back_from_its_request_and_from_its_tree():
    checks.check_inventory(GOOD)
    shuffled = GOOD._replace(installed=GOOD.installed[::-1], changes=GOOD.changes[::-1])
    assert inventory.from_json(json.loads(json.dumps(inventory.to_json(shuffled)))) == GOOD

    digest, bodies, _ = tree.split(GOOD)
    root = tree.decode_root(bodies[digest])
    changes = [tree.decode_changes(bodies[each]) for each in root.changes]
    parts = [tree.decode_part(bodies[each]) for each in root.parts]
    assert tree.join(root, tree.decode_layout(bodies[root.layout]), changes, parts) == GOOD


def test_a_file_of_a_hosts_own_costs_it_one_part_without_packages():
    debs = [deb(f"p{number}", "1") for number in range(50)]
    first, second = (tree.split(Host(None, *debs, others=[file("/etc/hostname", name)]).inventory()) for name in "ab")
    (own,) = second.parts.keys() - first.parts.keys()
    assert (second.parts[own].installed, second.bodies.keys() - first.bodies.keys()) == ((), {own, second.root})

"""The rules on what real dpkg and rpm do, as the agent sees it."""

import io
import marshal
import py_compile
from pathlib import Path

import pytest

from tamperline.packages.formats import document, manifest
from tamperline.packages.formats.verdict import Lookup, Voucher
from tamperline.packages.reading import deb, rpm
from tamperline.packages.rules import judge
from tests.agent.trees import scan
from tests.support.repositories import DpkgTree, RpmTree, Spec, build_deb, build_rpm, link, program, signing_key

pytestmark = pytest.mark.long


def server(version, **more):
    has = {"/sbin/server": program(version), "/lib/libserver.so": link(f"server-{version}/lib.so")}
    has |= {f"/lib/server-{version}/lib.so": version, "/etc/server/a.conf": version, "/etc/server/b.conf": version}
    return Spec("server", f"{version}-1", has, ["/etc/server/a.conf", "/etc/server/b.conf"], **more)


class Machine:
    def __init__(self, folder, key=None):
        self.tree = (RpmTree if key else DpkgTree)(folder / "root", merged_usr=True)
        self._folder, self._key, self._manifests, self._vouchers = folder, key, {}, {}

    def install(self, *specs):
        key = self._key
        built = [build_rpm(each, self._folder, key) if key else build_deb(each, self._folder) for each in specs]
        for stream in (io.BytesIO(each.read_bytes()) for each in built):
            read = rpm.read(stream, [key.armored]) if key else deb.read(stream)
            digest = document.digest(manifest.encode(read))
            self._manifests[digest], self._vouchers[read.package] = read, (Voucher(digest),)
        self.tree.install(*built)

    def told(self):
        def as_roots(digest):  # whoever runs the tests
            return [each._replace(owner="0", group="0") if each.owner else each for each in sent.files(digest)]

        self.sent = sent = scan(self.tree.root, self._folder / "baseline")
        reported = [each["artifact_id"] for each in sent.violations]
        if not sent.inventory:
            return reported
        lookups = [Lookup(each, "found", self._vouchers[each]) for each in judge.needed(sent.inventory)]
        verdict = judge.judge(sent.inventory, lookups, as_roots, self._manifests.__getitem__)
        return [
            *reported,
            *(
                f"{each.result} {(each.after or each.before).name}"
                for each in verdict.outcomes
                if each.result != "verified"
            ),
            *(f"{each.code} {each.path}" for each in verdict.differences),
        ]


@pytest.fixture(params=["dpkg", "rpm"])
def machine(request, tmp_path):
    if request.param == "dpkg":
        yield Machine(tmp_path)
    else:
        with signing_key() as key:
            yield Machine(tmp_path, key)


def test_upgrades_leave_only_what_was_planted(machine):
    machine.install(server("1"))
    (machine.tree / "/etc/server/a.conf").write_text("edited")
    assert machine.told() == []

    machine.install(server("2", depends="helper"), Spec("helper", files={"/usr/share/helper/data": "data"}))
    assert machine.told() == []
    assert len(list((machine.tree / "/etc/server").glob("a.conf.*"))) == 1

    machine.install(server("3", depends="helper"))
    (machine.tree / "/usr/sbin/server").write_text("planted")
    (machine.tree / "/etc/server/a.conf").write_text("3")
    assert machine.told() == ["restored /etc/server/a.conf", "differs /usr/sbin/server"]


def test_a_package_that_diverts_a_file_is_one_finding_and_upgrades_go_on(tmp_path):
    divert = 'dpkg-divert --root "$DPKG_ROOT" --rename --divert /sbin/server.real --{} /sbin/server'
    scripts = {"preinst": divert.format("add"), "postrm": f'[ "$1" != remove ] || {divert.format("remove")}'}
    machine = Machine(tmp_path)
    machine.install(server("1"))
    assert machine.told() == []

    machine.install(Spec("wrapper", files={"/sbin/server": program("wrapper")}, scripts=scripts))
    assert machine.told() == ["installed wrapper"]

    machine.install(server("2"))
    assert machine.told() == []
    assert (machine.tree / "/sbin/server.real").read_text() == "2"

    machine.tree.remove("wrapper")
    assert machine.told() == ["removed wrapper"]


def test_a_script_is_told_if_it_is_edited_or_planted_and_never_for_its_packages_doing(tmp_path):
    def version(number, *names):
        return server(number, scripts=dict.fromkeys(names, f"true {number}"))

    machine, info = Machine(tmp_path), "/var/lib/dpkg/info/server"
    machine.install(version("1", "preinst", "postinst"), Spec("base", files={"/lib/a": "", "/sbin/a": ""}))
    assert machine.told() == []
    machine.install(version("2", "postinst", "postrm", "config"))
    assert machine.told() == []

    for name in ("postinst", "prerm"):
        (machine.tree / f"{info}.{name}").write_text("#!/bin/sh\n")
    assert sorted(machine.told()) == [f"{info}.postinst", f"{info}.prerm"]

    machine.install(version("3", "postinst", "postrm"))
    for name in ("postinst", "prerm"):
        (machine.tree / f"{info}.{name}").write_text("#!/bin/sh\ntrue\n")
    assert machine.told() == [f"differs {info}.postinst", f"unlisted {info}.prerm"]

    (machine.tree / f"{info}.prerm").unlink()
    assert machine.told() == [f"{info}.prerm"]
    for purge in (False, True):
        machine.tree.remove("server", purge=purge)
        assert machine.told() == ["removed server"]


def test_false_bytecode_beside_an_upgrade_is_told_and_true_bytecode_is_in_no_list(tmp_path):
    def install(version):
        machine.install(Spec("app", version, {f"/usr/lib/{name}.py": f"A = {version}" for name in "abc"}))
        return [Path(py_compile.compile(machine.tree / f"/usr/lib/{name}.py")) for name in "abc"]

    machine = Machine(tmp_path)
    install("1")
    assert machine.told() == []

    _, *false = install("2")
    for cached in false:
        cached.write_bytes(cached.read_bytes()[:16] + marshal.dumps(compile("A = 0", "", "exec")))
    planted, claimed = (f"/{each.relative_to(machine.tree.root)}" for each in false)
    with (machine.tree / "/var/lib/dpkg/info/app.list").open("a") as listed:
        listed.write(f"{claimed}\n")

    assert machine.told() == [planted, f"unlisted {claimed}"]
    assert {each.path for each in machine.sent.files(*machine.sent.lists) if ".pyc" in each.path} == {claimed}

"""The rules on what real dpkg and rpm do, as the agent sees it."""

import io
import os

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
            mine = {"owner": str(os.geteuid()), "group": str(os.getegid())}
            read = read._replace(files=tuple(each._replace(**mine) for each in read.files))
            digest = document.digest(manifest.encode(read))
            self._manifests[digest], self._vouchers[read.package] = read, (Voucher(digest),)
        self.tree.install(*built)

    def told(self):
        sent = scan(self.tree.root, self._folder / "baseline")
        lookups = [Lookup(each, "found", self._vouchers[each]) for each in judge.needed(sent.inventory)]
        verdict = judge.judge(sent.inventory, lookups, sent.files, self._manifests.__getitem__)
        return [
            *(each["artifact_id"] for each in sent.violations),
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

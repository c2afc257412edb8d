"""A manifest says what the package manager installs."""

import hashlib
import io
import lzma
import os
import random
import stat
import struct
import tarfile

import pytest

from tamperline.packages.formats import capabilities, manifest
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.reading import deb, rpm
from tamperline.packages.reading.limits import BadPackage
from tests.cli.test_approvals_reading import CONTROL, repacked
from tests.support.repositories import (
    DpkgTree,
    RpmTree,
    Spec,
    build_deb,
    build_rpm,
    folder,
    hard_link,
    link,
    program,
    signing_key,
)

FILES = {
    "/usr/bin/a": program("a", 0o4755),
    "/usr/bin/hard": hard_link("/usr/bin/a"),
    "/usr/bin/soft": link("a"),
    "/usr/bin/ping": program("ping", capabilities="cap_net_raw,cap_net_admin+ep"),
    "/etc/a.conf": "setting",
    "/var/lib/a": folder(0o750),
}
A = Spec("a", "2:1.0-3", FILES, ["/etc/a.conf"], scripts={"postinst": "true"})
DAEMONS = A._replace(files={"/usr/bin/d": program("d", 0o2755, owner="daemon", group="adm")}, conffiles=())


def sha256(raw):
    return hashlib.sha256(raw).hexdigest()


def installed(tree, path):
    place = tree / path
    mode = f"{stat.S_IMODE(place.lstat().st_mode):04o}"
    if place.is_symlink():
        return File(path, "symlink", mode, "root", "root", str(place.readlink()))
    if place.is_dir():
        return File(path, "directory", mode, "root", "root")
    return File(path, "file", mode, "root", "root", sha256(place.read_bytes()))


def tar_of(**texts):
    with tarfile.open(fileobj=(raw := io.BytesIO()), mode="w") as archive:
        for name, text in texts.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text.encode()))
    return raw.getvalue()


def deb_of(control=CONTROL, data=None, **more):
    return io.BytesIO(repacked("control.tar", tar_of(control=control, **more), data or ("data.tar", tar_of())))


class Trickle(io.BytesIO):
    def read(self, size):
        return super().read(min(size, 7))


def test_a_debs_manifest_is_what_dpkg_installs(tmp_path):
    spec = A._replace(depends="b (>= 1) | c:any,\n d", recommends="e", provides="f (= 2), g", source="src (1.0)")
    built, tree = build_deb(spec, tmp_path, compression="xz"), DpkgTree(tmp_path / "host")
    tree.dpkg("--force-depends", "--install", built)

    found = deb.read(Trickle(built.read_bytes()))

    listed = sorted(tree.dpkg("--listfiles", "a").decode().split()[1:])
    assert found.files == tuple(installed(tree, path) for path in listed)
    assert found[:3] == (Package("dpkg", "a", "all", "2:1.0-3"), sha256(built.read_bytes()), "src")
    assert (found.depends, found.recommends, found.provides) == ((("b", "c"), ("d",)), (("e",),), ("f", "g"))
    assert (found.configuration, found.scripts) == ({"/etc/a.conf"}, {"postinst": "#!/bin/sh\nset -e\ntrue\n"})
    assert manifest.decode(manifest.encode(found)) == found


def test_a_package_is_named_as_dpkg_lists_it():
    found = deb.read(
        deb_of("\npackage: A\nDescription: x\n Version: 9\nVERSION:0:1 \nArchitecture: all\nPre-Depends: b")
    )

    assert (found.package, found.source_name, found.depends) == (Package("dpkg", "a", "all", "1"), "a", (("b",),))


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (lambda: io.BytesIO(b"<html>"), "not a Debian package"),
        (lambda: deb_of("Package: a\n"), "no valid name, version or architecture"),
        (lambda: deb_of(CONTROL.replace("2.4", "2\x1b[0m")), "no valid name, version or architecture"),
        (lambda: io.BytesIO(repacked("control.tar", tar_of(), ("data.tar", tar_of()))), "no control file"),
        (lambda: deb_of(data=("control.tar", tar_of())), "one control.tar, and then one data.tar"),
        (lambda: deb_of(data=("data.tar.xz", lzma.compress(tar_of())[:-9])), "ends too early"),
        (lambda: deb_of(postinst="#" * (4 << 20 | 1)), "postinst that is larger than 4 MiB"),
    ],
)
def test_what_is_no_whole_deb_is_refused_with_the_cause(stream, cause):
    with pytest.raises(BadPackage, match=cause):
        deb.read(stream())


def test_xz_may_come_in_several_streams():
    data = tar_of(a="a")
    packed = lzma.compress(data[:600], preset=0) + bytes(4) + lzma.compress(data[600:], preset=0)

    assert [each.value for each in deb.read(deb_of(data=("data.tar.xz", packed))).files] == [sha256(b"a")]


def test_a_failed_download_is_not_blamed_on_the_package():
    class Failing(io.BytesIO):
        def read(self, size):
            if self.tell() > 1000:
                raise TimeoutError
            return super().read(size)

    with pytest.raises(TimeoutError):
        deb.read(Failing(deb_of().getvalue()))


@pytest.mark.long
@pytest.mark.parametrize(
    ("names", "limit"), [(200_001, "200,000 files"), (["\x01" * 6_000_000], "larger than 32 MiB")], ids=range(2)
)
def test_a_manifest_is_bounded(names, limit):
    names = map(str, range(names)) if isinstance(names, int) else names
    data = b"".join(tarfile.TarInfo(name).tobuf(tarfile.GNU_FORMAT) for name in names) + bytes(1024)

    with pytest.raises(BadPackage, match=limit):
        deb.read(deb_of(data=("data.tar", data)))


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("", ""),
        ("= cap_net_raw+ep", "cap_net_raw=ep"),
        ("CAP_NET_RAW,cap_chown=p+e", "cap_chown,cap_net_raw=ep"),
        ("all=ep cap_chown-ep", "=ep cap_chown-ep"),
        ("cap_bpf=ip cap_kill+p cap_bpf=i", "cap_bpf=i cap_kill+p"),
    ],
)
def test_capabilities_have_one_spelling(text, spelled):
    assert capabilities.respelled(text) == spelled


@pytest.fixture(scope="module")
def key():
    with signing_key(algorithm="rsa2048", with_subkey=True) as key:
        yield key


@pytest.fixture(scope="module")
def signed(key, tmp_path_factory):
    spec = A._replace(depends="b >= 1, ((perl(C) >= 2 or d) if e)", recommends="f", ghosts=["/var/log/a"])
    return build_rpm(spec, tmp_path_factory.mktemp("rpm"), key)


@pytest.mark.long
def test_an_rpms_manifest_is_what_rpm_installs(tmp_path, key, signed):
    (tree := RpmTree(tmp_path)).install(signed)

    with signing_key() as other:
        found = rpm.read(Trickle(signed.read_bytes()), [other.armored, key.armored])

    given = capabilities.capabilities_text(
        os.getxattr(tree / "/usr/bin/ping", "security.capability")[:20].replace(b"\0\0\3", b"\0\0\2", 1)
    )
    assert given == "cap_net_admin,cap_net_raw=ep"
    on_disk = (installed(tree, path) for path in sorted(FILES))
    assert found.files == tuple(each._replace(capabilities=given * each.path.endswith("ping")) for each in on_disk)
    assert found[:3] == (Package("rpm", "a", "noarch", "2:1.0-3"), sha256(signed.read_bytes()), "a")
    assert {("b",), ("perl(C)", "d")} < set(found.depends)
    assert (found.configuration, found.ghosts) == ({"/etc/a.conf"}, {"/var/log/a"})
    assert (found.recommends, found.scripts) == ((("f",),), {"postin": "true"})
    assert manifest.decode(manifest.encode(found)) == found


@pytest.mark.long
def test_owners_are_named(tmp_path, key):
    expected = File("/usr/bin/d", "file", "2755", "daemon", "adm", sha256(b"d"))

    assert deb.read(io.BytesIO(build_deb(DAEMONS, tmp_path).read_bytes())).files[-1] == expected
    assert rpm.read(io.BytesIO(build_rpm(DAEMONS, tmp_path, key).read_bytes()), [key.armored]).files == (expected,)


@pytest.mark.long
def test_an_rpm_needs_the_keys_signature_and_sha256_digests(tmp_path, key, signed):
    with signing_key() as other:
        for built, keys, cause in (
            (lambda: signed, [other.armored], "not signed with a key of the source"),
            (lambda: signed, [], "not signed with a key of the source"),
            (lambda: build_rpm(A, tmp_path), [key.armored], "not signed with a key of the source"),
            (lambda: build_rpm(A, tmp_path, key, macros={"_binary_filedigest_algorithm": 1}), [key.armored], "no SHA"),
        ):
            with pytest.raises(BadPackage, match=cause):
                rpm.read(io.BytesIO(built().read_bytes()), keys)


@pytest.mark.long
def test_no_damage_to_an_rpm_gives_another_manifest_or_another_error(key, signed):
    whole, chance = signed.read_bytes(), random.Random(1)
    true, refused = rpm.read(io.BytesIO(whole), [key.armored])._replace(archive=""), 0
    for place in chance.sample(range(len(whole)), 1500):
        damaged = whole[:place] + bytes([whole[place] ^ 1 << chance.randrange(8)]) + whole[place + 1 :]
        try:
            assert rpm.read(io.BytesIO(damaged), [key.armored])._replace(archive="") == true
        except BadPackage:
            refused += 1
    assert refused > 300


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (struct.pack(">II", 1, 1 << 30), "larger than 32 MiB"),
        (struct.pack(">II", 1 << 30, 1), "1,000 tags"),
        (struct.pack(">6I", 1, 4, 1000, 8, 0, 1 << 30) + bytes(4), "2,000,000 values"),
        (struct.pack(">10I", 2, 4, 1000, 7, 0, 4, 1001, 7, 1, 3) + bytes(4), "header is not valid"),
        (struct.pack(">II", 1, 1), "ends too early"),
    ],
    ids=range(5),
)
def test_an_rpms_header_is_bounded_before_it_is_parsed(header, cause):
    with pytest.raises(BadPackage, match=cause):
        rpm.read(io.BytesIO(rpm.MAGIC + bytes(100) + header), [])

"""An approval is a source of the packages that it lists, for as long as it is in force."""

import base64
import zlib
from uuid import UUID

import pytest

from tamperline.packages import manifests
from tamperline.packages.formats import approved_package, document, manifest
from tamperline.packages.formats.verdict import Voucher
from tests.support.approved_deb import ARTIFACT, FILES, MANIFEST, PACKED
from tests.support.system import at_once, expect


@pytest.fixture
def approval(system):
    path = f"/v1/domains/{system.domain()}/approvals"
    made = expect(system.admin.post(path, {"reason": "A release", "artifacts": [ARTIFACT]}), 201)
    return made | {"path": f"{path}/{made['id']}"}


def send(system, approval, packed=PACKED):
    return system.admin.post(f"{approval['path']}/packages", {"manifest": packed})


def vouchers(system, approval):
    return manifests.look_up(system.db, system.pepper, UUID(approval["domain_id"]), [MANIFEST.package])[0].vouchers


def test_a_manifest_is_recorded_once_and_vouches_until_the_withdrawal(system, approval):
    digest = document.digest(manifest.encode(MANIFEST))
    assert "packages" not in expect(system.admin.get(approval["path"]), 200)

    answers = [expect(each, 201) for each in at_once(*[lambda: send(system, approval)] * 2)]

    assert sorted(each.get("existed", False) for each in answers) == [False, True]
    recorded = [each for each in system.entries(approval["domain_id"]) if each["relation"] == "manifest.record"]
    assert [each["object_id"] for each in recorded] == [digest]
    assert expect(system.admin.get(approval["path"]), 200)["packages"] == ["a_1.0_all.deb"]
    assert vouchers(system, approval) == (Voucher(digest, is_approved=True),)
    expect(system.admin.delete(approval["path"]), 200)
    assert vouchers(system, approval) == ()
    expect(send(system, approval), 409, "approval_not_in_force")


def test_it_takes_one_manifest_for_each_deb_that_it_lists_and_needs_step_up(system, approval):
    expect(send(system, approval), 201)

    for other in ({"archive": "e" * 64}, {"package": MANIFEST.package._replace(version="2")}, {"files": FILES[:1]}):
        expect(send(system, approval, approved_package.pack(MANIFEST._replace(**other))), 409, "package_not_approved")
    assert "manifest is not zlib" in expect(send(system, approval, "é"), 400, "invalid_body")["detail"]
    system.configure(step_up_acr="mfa")
    expect(send(system, approval), 401, "step_up_required")
    assert system.count("manifest") == 1


def packed(raw):
    return base64.b64encode(zlib.compress(raw, 1)).decode()


def changed(**members):
    return approved_package.pack(MANIFEST._replace(**members))


def with_file(**members):
    return changed(files=(FILES[0]._replace(**members),))


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (lambda: PACKED[:-8], "no whole"),
        (lambda: packed(b"[]"), "no whole"),
        (lambda: packed(b"[" * 100_000), "no whole"),
        (lambda: packed(manifest.encode(MANIFEST)[:-1] + b',"more":1}'), "one spelling"),
        (lambda: changed(scripts={"postinst": 7}), "no whole"),
        (lambda: changed(depends=[[["a"]]]), "no whole"),
        (lambda: with_file(mode=755), "no whole"),
        (lambda: packed(b" " * (manifest.MAX_BYTES + 1)), "more than 32 MiB"),
        (lambda: packed(b"[]," * 1_000_001), "2,000,000 values"),
        (lambda: changed(archive="d"), "not that of a .deb"),
        (lambda: changed(ghosts={"/usr/sbin/sshd"}), "not that of a .deb"),
        (lambda: changed(package=MANIFEST.package._replace(name="a\0")), "no valid name"),
        (lambda: changed(files=FILES[::-1]), r"in files\[1\]"),
        *(
            (lambda each=each: with_file(**each), r"in files\[0\]")
            for each in (
                {"path": "usr/a"},
                {"path": "/a/../b"},
                {"value": ""},
                {"mode": ""},
                {"owner": ""},
                {"type": "absent"},
            )
        ),
    ],
)
def test_a_manifest_that_no_deb_gives_is_refused(sent, cause):
    with pytest.raises(ValueError, match=cause):
        approved_package.unpack(sent())

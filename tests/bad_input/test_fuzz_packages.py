"""As test_fuzz.py, for packages, keys and apt's settings."""

import io
import json
from contextlib import suppress

import pytest
from hypothesis import given

from tamperline.packages.formats import approved_package, manifest
from tamperline.packages.reading import deb
from tamperline.packages.reading.limits import BadPackage
from tamperline_cli.sources import apt_settings, key_files
from tamperline_terminal.errors import CommandError
from tests.bad_input.test_fuzz import damaged, fuzz, spliced
from tests.cli.test_approvals_reading import CONTROL
from tests.cli.test_sources_settings import EVERY_FORM, A
from tests.functions.triage.test_approved_packages import packed
from tests.layer.packages.reading.test_readers import deb_of, tar_of
from tests.support.approved_deb import MANIFEST

pytestmark = pytest.mark.long

FIELDS = f"{CONTROL}Source: b (1)\nDepends: c:any (>= 1) | d,\n e\n"
DEB = deb_of(FIELDS, ("data.tar", tar_of(a="a", **{"é" * 99: "b"})[:3584]), conffiles="/a\n").getvalue()


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("tree")
    (root / "etc/apt/sources.list.d").mkdir(parents=True)
    (root / "etc/apt/trusted.gpg").write_bytes(bytes(A))
    return root


@fuzz
@given(spliced(DEB) | spliced(FIELDS.encode()).map(lambda raw: deb_of(raw.decode("ascii", "ignore")).getvalue()))
def test_a_damaged_deb_is_refused_or_gives_a_manifest_that_the_service_takes(raw):
    with suppress(BadPackage):
        found = deb.read(io.BytesIO(raw))
        assert approved_package.unpack(approved_package.pack(found)) == found


@fuzz
@given(damaged(json.loads(manifest.encode(MANIFEST))))
def test_a_damaged_manifest_is_refused_or_stored_as_it_was_sent(raw):
    raw = raw.replace(b", ", b",").replace(b": ", b":")
    with suppress(ValueError):
        assert manifest.encode(approved_package.unpack(packed(raw))) == raw


@fuzz
@given(spliced(bytes(A)) | spliced(str(A).encode()))
def test_a_damaged_key_file_is_refused_or_gives_keys_with_a_fingerprint(root, raw):
    (root / "key").write_bytes(raw)
    with suppress(CommandError):
        assert all(each.fingerprints and each.packets for each in key_files.read(root / "key"))


@fuzz
@given(spliced(EVERY_FORM["sources.list"].encode()), spliced(EVERY_FORM["sources.list.d/a.sources"].encode()))
def test_damaged_settings_are_refused_or_give_only_web_addresses_with_keys(root, lines, paragraphs):
    for texts in ((lines, b""), (b"", paragraphs)):
        for name, raw in zip(("sources.list", "sources.list.d/a.sources"), texts, strict=True):
            (root / "etc/apt" / name).write_bytes(raw)
        with suppress(CommandError):
            assert all(each.url.startswith("http") and each.keys for each in apt_settings.read(root)[0])

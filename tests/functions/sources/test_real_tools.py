"""Repositories that reprepro, createrepo and gpg have made."""

import gzip
import hashlib
import re
import time
from datetime import UTC, datetime, timedelta

import pytest
from pysequoia import ArmorKind, Cert, armor

from tamperline.packages.sources import keys, rpm
from tamperline.packages.sources.source import Failure
from tests.functions.sources.conftest import DATA, SSH, named
from tests.support import repositories as real
from tests.support import sources

pytestmark = pytest.mark.long
RPM_SSH = SSH._replace(version="1:2.0-1", architecture="x86_64")
HOUR = 3600


@pytest.fixture(scope="module")
def key():
    with real.signing_key(with_subkey=True) as made:
        yield made


@pytest.fixture(scope="module")
def other_key():
    with real.signing_key() as made:
        yield made


@pytest.fixture(scope="module")
def debs(tmp_path_factory):
    return [real.build_deb(each, tmp_path_factory.mktemp("debs")) for each in (SSH, DATA)]


@pytest.fixture(scope="module")
def signed_rpm(tmp_path_factory, key):
    return real.build_rpm(RPM_SSH, tmp_path_factory.mktemp("rpms"), key)


@pytest.mark.parametrize(
    ("options", "left_out", "read"),
    [
        ({}, [], "/Packages.xz"),
        ({}, ["Packages.xz", "InRelease"], "/Packages.gz"),
        ({}, ["Packages.*"], "/Packages"),
        ({"by_hash": True}, ["Packages*"], "/by-hash/SHA256/"),
        ({"suite": "./"}, [], "/Packages.xz"),
    ],
)
def test_each_layout_of_an_apt_repository_is_read(domain, key, debs, options, left_out, read):
    folder = real.publish_apt(domain.server.folder, key, debs, **options)
    for path in [path for pattern in left_out for path in folder.rglob(pattern)]:
        path.unlink()
    source = domain.add(key.armored, **({"suite": "./", "components": []} if "suite" in options else {}))

    assert (domain.fetch(named(SSH), named(DATA)), domain.state(source)) == (["found", "found"], "working")
    assert any(read in path for path in domain.server.requests)


def test_an_unsigned_repository_or_a_missing_component_fails(system, domain, key, debs):
    real.publish_apt(domain.server.folder / "unsigned", None, debs)
    real.publish_apt(domain.server.folder, key, debs)
    added = [domain.add(key.binary, below="/unsigned"), domain.add(key.binary, components=["main", "mian"])]

    system.fetch_packages()

    assert list(map(domain.state, added)) == ["its index is not signed", "its index has no component mian"]


def test_one_good_signature_among_several_is_enough(key, other_key):
    ours, theirs = (each.sign(b"text", "--detach-sign") for each in (key, other_key))
    certificates = keys.valid_now(key.binary)
    binary = b"".join(real._gpg(each.home, None, "--detach-sign", input=b"text") for each in (other_key, key))

    for signatures in (
        theirs + ours,
        (theirs + ours).replace(b"\n", b"\r\n"),
        binary,
        armor(binary, ArmorKind.Signature).encode(),
    ):
        keys.check_detached(b"text", signatures, certificates)
        with pytest.raises(Failure):
            keys.check_detached(b"other text", signatures, certificates)
    for signatures in (theirs, b"", b"<html>"):
        with pytest.raises(Failure):
            keys.check_detached(b"text", signatures, certificates)


def test_a_key_that_has_expired_or_is_revoked_signs_nothing_even_in_the_past(other_key):
    with real.signing_key(is_expired=True) as expired:
        with pytest.raises(Failure, match="not signed with a valid key"):
            keys.signed_text(expired.sign(b"text\n"), keys.valid_now(expired.binary + other_key.binary))
        for ring in (expired.binary, sources.revoked_key()):
            with pytest.raises(Failure, match="has expired, is revoked"):
                keys.valid_now(ring)


def test_a_key_that_is_bound_with_sha1_is_shown_and_too_weak():
    with real.signing_key() as key:
        real._gpg(key.home, None, "--cert-digest-algo=SHA1", "--quick-generate-key", "weak", "rsa2048", "sign", "never")
        ring = real._gpg(key.home, None, "--export", "=weak")

    assert len(list(keys.described(ring))) == 1
    with pytest.raises(Failure, match="too weak"):
        keys.valid_now(ring)


def test_a_subkey_that_has_expired_signs_nothing():
    with real.signing_key() as key:
        past = datetime.now(UTC) - timedelta(days=100)
        real._gpg(key.home, past, "--quick-add-key", key.fingerprint, "ed25519", "sign", "30d")
        signed = key._replace(signs_at=past + timedelta(days=1)).sign(b"text\n")
        ring = real._gpg(key.home, None, "--export")

    assert keys.signed_text(signed, Cert.split_bytes(ring)).strip() == b"text", "the library alone would take it"
    with pytest.raises(Failure, match="not signed with a valid key"):
        keys.signed_text(signed, keys.valid_now(ring))


@pytest.mark.parametrize("options", [[], ["--general-compress-type=xz", "--checksum=sha512"]])
def test_an_rpms_own_signature_is_the_authority(system, domain, key, other_key, signed_rpm, tmp_path, options):
    real.publish_rpm(domain.server.folder, [signed_rpm, real.build_rpm(DATA, tmp_path, other_key)], options=options)
    source = domain.add(key.armored, type="rpm")
    ssh = named(RPM_SSH, "rpm")

    found, foreign, unknown = domain.fetch(ssh, named(DATA, "rpm"), ssh._replace(version="2.0-1"))

    assert (found, unknown, domain.look_up(named(SSH))[0].state) == ("found", "unknown_version", "no_source")
    assert "not signed with a key of the source" in foreign
    assert domain.state(source) == f"data 1.0-1: {foreign}"
    domain.add(key.binary + sources.public_key(), type="rpm")  # which asks for each again
    assert (domain.fetch(ssh), system.count("manifest")) == (["found"], 1)


def test_an_rpm_index_that_was_signed_must_stay_so(system, domain, key, other_key, signed_rpm):
    source, states = domain.add(key.armored, type="rpm"), []
    for signer in (other_key, key, None):
        real.publish_rpm(domain.server.folder, [signed_rpm], signer)
        system.fetch_packages(after=HOUR)
        states.append(domain.state(source))

    assert ("not signed with a valid key" in states[0], states[1:]) == (
        True,
        ["working", "its index is no longer signed"],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b'<!DOCTYPE m [<!ENTITY a "b">]><m><package><name>&a;</name></package></m>', "not plain, well-formed XML"),
        (b"<m>" * 1000, "not plain, well-formed XML"),
        (b"<m><package>", "not plain, well-formed XML"),
        (b'<?xml version="1.0" encoding="none"?><m/>', "not plain, well-formed XML"),
        (b'<m a="' + b"a" * (2 << 20), "an entry of more than 1 MiB"),
    ],
    ids=range(5),
)
def test_a_list_of_rpms_with_tricks_fails(system, domain, monkeypatch, text, cause):
    monkeypatch.setattr(rpm, "_MAX_ITEM_BYTES", 1 << 20)
    (folder := domain.server.folder / "repodata").mkdir(parents=True)
    (folder / "primary.xml.gz").write_bytes(packed := gzip.compress(text))
    (folder / "repomd.xml").write_text(
        f'<repomd><data type="primary"><checksum type="sha256">{hashlib.sha256(packed).hexdigest()}</checksum>'
        f'<location href="repodata/primary.xml.gz"/><timestamp>{time.time():.0f}</timestamp>'
        f"<size>{len(packed)}</size></data></repomd>"
    )
    source = domain.add(type="rpm")

    system.fetch_packages()

    assert re.fullmatch(f"primary.xml (is|has) {cause}", domain.state(source))

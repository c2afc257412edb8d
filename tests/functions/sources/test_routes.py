"""Adding, showing and removing sources."""

import base64
import codecs
import hashlib
import json

import pytest

from tamperline.errors import Refusal
from tamperline.packages.sources import keys, store
from tests.support import sources
from tests.support.system import expect, new_id

ARMORED = str(sources.secret_key("archive").extract_certificate()).encode()
OTHER = sources.public_key("other")


def keyring(*files):
    return keys.keyring([base64.b64encode(each).decode() for each in files])


def test_a_source_is_on_the_chain_with_its_address_and_keys_and_a_rerun_gets_the_same(system, domain):
    wakes = len(system.rig.wakes)
    added = domain.add(ARMORED, OTHER, components=["main", "contrib"])

    assert (added["state"], added["package_count"], system.rig.wakes[wakes:]) == ("new", 0, ["SourcesFunction"])
    fingerprint = sources.secret_key("archive").extract_certificate().fingerprint.upper()
    assert (fingerprint, "archive <archive@mirror.example>") in [
        (k["fingerprint"], k["user_id"]) for k in added["keys"]
    ]
    evidence = {"format": "tamperline.source.v1", "id": added["id"], "domain_id": domain.id, "type": "apt"}
    evidence |= {"url": domain.server.url, "suite": "stable", "components": ["contrib", "main"]}
    evidence |= {"keys_digest": hashlib.sha256(keyring(ARMORED, OTHER)).hexdigest(), "created_at": added["created_at"]}
    digest = hashlib.sha256(json.dumps(evidence, separators=(",", ":")).encode()).hexdigest()
    assert system.last_entry(domain.id, "relation", "object_id", "evidence") == ("source.add", added["id"], digest)

    again = domain.add(OTHER + sources.public_key(), below="/", components=["contrib", "main"])
    assert (again, system.admin.all(domain.path)) == (added | {"existed": True}, [added])

    answers = [system.admin.delete(f"{domain.path}/{added['id']}") for _ in range(2)]
    assert [(each.json()["state"], each.headers["x-changed"]) for each in answers] == [
        ("removed", "true"),
        ("removed", "false"),
    ]
    relations = [each["relation"] for each in system.entries(domain.id)]
    assert (relations[-2:], system.admin.all(domain.path)) == (["source.add", "source.remove"], [])


def test_the_same_keys_are_the_same_however_they_were_saved():
    saved = [sources.public_key(), ARMORED, codecs.BOM_UTF8 + ARMORED.replace(b"\n", b"\r\n"), b"pub\n\n" + ARMORED * 2]

    assert {keyring(each) for each in saved} == {sources.public_key()}


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (bytes(sources.secret_key("archive")), "holds a secret key"),
        (ARMORED + str(sources.secret_key("other")).encode(), "holds a secret key"),
        (ARMORED.decode().encode("utf-16"), "UTF-16"),
        *((each, "is not a file of OpenPGP public keys") for each in (b"", b"<html>", OTHER[:-9])),
    ],
    ids=range(6),
)
def test_what_is_no_public_key_is_refused_by_name(file, cause):
    with pytest.raises(Refusal) as refusal:
        keyring(OTHER, file)

    assert refusal.value.detail.startswith("keys[1] ")
    assert cause in refusal.value.detail


@pytest.mark.long
def test_a_refused_source_names_the_cause_and_leaves_only_its_entry(system, domain, monkeypatch):
    system.configure(allow_loopback_sources="false", private_source_networks="10.1.0.0/16 10.3.0.0/16")
    for changes, code, cause in [
        ({"url": "http://127.0.0.1/"}, "invalid_source_url", "public address"),
        ({"url": "http://10.2.0.1/"}, "invalid_source_url", "public address"),
        ({"url": "file:///srv"}, "invalid_source_url", "http:// or https://"),
        ({"url": "https://a:b@mirror.example"}, "invalid_source_url", "password"),
        ({"url": "https://mirror.example?token=a"}, "invalid_source_url", "query"),
        ({"url": "https://mirror.example/$basearch"}, "invalid_source_url", "variable"),
        ({"suite": "../other"}, "invalid_body", "no folder inside"),
        ({"suite": "./"}, "invalid_body", "flat"),
        ({"components": []}, "invalid_body", "component"),
        ({"type": "rpm"}, "invalid_body", "no suite"),
        ({"keys": ["-----BEGIN"]}, "invalid_source_key", "base64"),
    ]:
        body = sources.unreachable() | {"url": "http://mirror.example"} | changes
        assert cause in expect(system.admin.post(domain.path, body), 400, code)["detail"]
        assert system.last_entry(domain.id, "relation", "detail") == ("source.add", {"code": code})
    with monkeypatch.context() as patched:
        patched.setattr(keys, "MAX_KEY_BYTES", len(OTHER))
        expect(system.admin.post(domain.path, body | sources.terms(body["url"], OTHER, ARMORED)), 400, code)
    assert system.count("source") == 0

    monkeypatch.setattr(store, "MAX_SOURCES", 1)
    private = sources.unreachable() | {"url": "http://10.3.0.1/debian"}  # no job runs here, and its key is revoked
    added = expect(system.admin.post(domain.path, private), 201)
    expect(system.admin.post(domain.path, private | {"suite": "other"}), 409, "too_many_sources")
    assert expect(system.admin.post(domain.path, private), 201)["id"] == added["id"]


@pytest.mark.long
def test_a_change_needs_step_up_and_a_late_repeat_brings_no_source_back(system, domain):
    system.configure(step_up_acr="mfa")
    stepped_up, key = system.rig.issuer.token("admin", acr="mfa"), {"X-Idempotency-Key": new_id()}
    strong = {"Authorization": f"Bearer {stepped_up}"}
    expect(system.admin.post(domain.path, sources.unreachable()), 401, "step_up_required")
    path = (
        f"{domain.path}/"
        + expect(system.admin.post(domain.path, sources.unreachable(), headers=strong | key), 201)["id"]
    )
    expect(system.admin.delete(path), 401, "step_up_required")
    expect(system.admin.delete(path.replace(domain.id, system.domain()), headers=strong), 404, "source_not_found")
    expect(system.admin.delete(path, headers=strong), 200)

    repeated = expect(system.admin.post(domain.path, sources.unreachable(), headers=strong | key), 201)

    assert (repeated["state"], system.admin.all(domain.path)) == ("removed", [])

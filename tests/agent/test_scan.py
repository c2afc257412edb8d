"""tamperline scan"""

import json
import os
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from tamperline_agent.scan import baseline
from tamperline_agent.scan.ssh_keys import fingerprint
from tests.support.system import checksum, expect
from tests.support.wire import dead_url

# Keys that were made for this test, each with what `ssh-keygen -lf` printed for it.
KEYS = json.loads((Path(__file__).parents[1] / "data" / "ssh-keys.json").read_text())


@pytest.fixture
def scan(cli, node, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    Path("hooks").mkdir()
    Path("plexd").write_text("good")
    Path("hooks/pre").write_text("good")
    Path("key.pub").write_text(KEYS[0]["public"])
    assert "3 newly watched" in cli("scan", "--binary", "plexd", "--hooks", "hooks", "--host-key", "key.pub").out
    return lambda *arguments, **options: cli("scan", *arguments, **options)


def reported(system):
    rows = reversed(system.admin.all("/v1/integrity-violations"))
    return [expect(system.admin.get(f"/v1/integrity-violations/{row['id']}"), 200) for row in rows]


def test_each_change_is_reported_once_with_both_values(system, scan, tmp_path):
    assert "0 changed, 3 unchanged" in scan().out
    Path("plexd").write_text("bad")
    Path("hooks/deep").mkdir()
    Path("hooks/deep/new").write_text("planted")
    Path("hooks/deep/loop").symlink_to(tmp_path / "hooks")
    Path("key.pub").write_text(KEYS[1]["public"])

    scan()
    assert "0 changed" in scan().out

    binary, hook, key = reported(system)
    assert (binary["kind"], binary["artifact_id"]) == ("binary", str(tmp_path / "plexd"))
    assert (binary["expected_checksum"], binary["observed_checksum"]) == (checksum("good"), checksum("bad"))
    assert (hook["kind"], hook["observed_checksum"], hook.get("expected_checksum")) == (
        "hook",
        checksum("planted"),
        None,
    )
    assert [key["expected_fingerprint"], key["observed_fingerprint"]] == [each["fingerprint"] for each in KEYS[:2]]
    assert system.count("outbox_events") == 1


def test_the_same_change_happening_again_is_reported_again(system, scan):
    for content in ("bad", "good", "bad"):
        Path("plexd").write_text(content)
        scan()

    assert len(reported(system)) == 3


@pytest.mark.parametrize("key", KEYS, ids=[each["public"].split()[0] for each in KEYS])
def test_fingerprints_equal_those_of_ssh_keygen(key):
    assert (
        fingerprint(key["public"].encode())
        == fingerprint(f"# ours\r\n{key['public']}\r\n".encode())
        == key["fingerprint"]
    )


@pytest.mark.parametrize(
    ("key", "form"),
    [
        (ed25519.Ed25519PrivateKey.generate(), serialization.PrivateFormat.OpenSSH),
        (ec.generate_private_key(ec.SECP256R1()), serialization.PrivateFormat.TraditionalOpenSSL),
    ],
)
def test_a_private_key_has_the_fingerprint_of_its_public_half(key, form):
    private = key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption())
    public = key.public_key().public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH)

    assert fingerprint(private) == fingerprint(public)


@pytest.mark.parametrize(("count", "name"), [(300, "{}"), (100, "{}" + "ü" * 120)], ids=["by count", "by bytes"])
@pytest.mark.long
def test_batches_are_split(system, front, scan, count, name):
    if count == 300:
        system.configure(ingest_max_body_bytes=1 << 20)
    for n in range(count):
        Path("hooks", name.format(n)).write_text("x")

    scan(*(("--max-bytes", 1 << 20) if count == 300 else ()))

    assert system.count("node_integrity_violation") == count
    assert sum(each.path.endswith("violations") for each in front.seen) == (3 if count == 300 else 2)


def test_a_refused_report_is_tried_again_by_the_next_scan(system, front, scan):
    Path("plexd").write_text("bad")
    front.before = lambda _: (400, {}, b"{}")
    scan(exits=1)
    front.before = lambda _: None

    scan()

    assert [row["expected_checksum"] for row in reported(system)] == [checksum("good")]


def test_a_crash_between_the_answer_and_the_save_does_not_report_twice(system, front, scan, monkeypatch):
    Path("plexd").write_text("bad")
    with monkeypatch.context() as patch:
        front.after = lambda request: (
            request.path.endswith("violations")
            and patch.setattr(baseline.Baseline, "transaction", lambda *_: Path("/no/disk").stat())
        )
        scan(exits=1)
    assert len(reported(system)) == 1
    front.after = lambda _: None
    Path("hooks/pre").write_text("bad")

    scan()

    assert [row["kind"] for row in reported(system)] == ["binary", "hook"]


@pytest.mark.long
def test_a_new_link_to_a_watched_folder_is_a_change(system, scan, tmp_path):
    Path("hooks/available").mkdir()
    Path("hooks/available/run").write_text("x")
    scan()
    Path("hooks/enabled").symlink_to("available")

    scan()

    assert reported(system)[-1]["artifact_id"] == str(tmp_path / "hooks/enabled/run")


def test_during_an_outage_changes_are_spooled_and_the_next_scan_sends_them(system, front, scan, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())
    for content in ("bad", "good"):  # put back before the service returns, and still not forgotten
        Path("plexd").write_text(content)
        assert "spooled" in scan(exits=3).out
    monkeypatch.setenv("TAMPERLINE_URL", front.url)

    scan()

    assert [row["observed_checksum"] for row in reported(system)] == [checksum("bad"), checksum("good")]


@pytest.mark.long
def test_a_revoked_key_never_looks_like_an_outage_and_the_next_key_sends_what_waits(
    system, front, node, scan, monkeypatch
):
    Path("plexd").write_text("bad")
    front.before = lambda _: (503, {}, b"")
    scan(exits=3)
    front.before = lambda _: None
    expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}/key"), 204)

    scan(exits=4)
    Path("plexd").write_text("worse")
    scan(exits=4)

    monkeypatch.setenv("TAMPERLINE_NODE_KEY", system.node().caller.token)
    assert "sent 2 reports that waited in the spool" in scan().err


@pytest.mark.long
def test_a_named_file_that_is_unreadable_is_said_every_time_and_one_that_is_gone_once(system, scan):
    Path("plexd").unlink()
    os.mkfifo("plexd")
    Path("hooks/pre").unlink()
    Path("key.pub").write_text("nonsense")
    Path("hooks", os.fsdecode(b"caf\xe9\x1b[2J")).write_text("x")

    first, second = scan(exits=5), scan(exits=5)

    assert first.err.splitlines()[1:] == second.err.splitlines()
    assert [line.rpartition("/")[2] for line in first.err.splitlines()] == [
        "pre: it is gone",
        "key.pub: it does not hold exactly one SSH key",
        "plexd: it is not a regular file",
    ]
    assert "\x1b" not in first.out
    assert [(row["change"], row["artifact_id"].rpartition("/")[2]) for row in reported(system)] == [
        ("unreadable", "plexd"),
        ("added", "caf\\udce9\x1b[2J"),
        ("removed", "pre"),
        ("unreadable", "key.pub"),
    ]
    scan("--forget", "plexd", "--forget", "hooks/pre", "--forget", "key.pub")


def test_a_damaged_baseline_is_never_started_afresh(front, scan):
    front.before = lambda request: (404, {}, b"") if "/comparison" in request.path else None
    path = Path("state/tamperline/baseline.json")
    path.write_bytes(path.read_bytes()[:-20])

    assert "damaged" in scan("--binary", "plexd", exits=1).err


def test_a_private_key_past_the_limit_is_not_loaded():
    with pytest.raises(ValueError, match="16 KiB"):
        fingerprint(b"-----BEGIN PRIVATE KEY-----\n" + b"A" * (16 << 10))

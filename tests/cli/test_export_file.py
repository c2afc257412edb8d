"""tamperline audit export, and verify-file."""

import base64
import json
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline.chain.entry import link
from tests.support.system import expect


@pytest.fixture
def lines(cli, chain, monkeypatch):
    """Header, two checkpoints (at 9 and 10), ten entries, trailer. Afterwards there is no service."""
    chain.sign()
    expect(chain.node.report(), 202)
    cli("audit", "export", "chain.ndjson", "--domain", chain.id)
    Path("key.pem").write_text(cli("audit", "public-key").out)
    monkeypatch.delenv("TAMPERLINE_URL")
    return [json.loads(line) for line in Path("chain.ndjson").read_text().splitlines()]


def verify(cli, lines, exits, *options):
    Path("edited.ndjson").write_text("".join(json.dumps(line) + "\n" for line in lines))
    ran = cli("audit", "verify-file", "edited.ndjson", "--key", "key.pem", *options, exits=exits)
    return ran.out + ran.err


def relinked(entries):
    previous = bytes(32)
    for seq, entry in enumerate(entries, 1):
        entry_hash = link(previous, base64.b64decode(entry["canonical_bytes"]))
        yield entry | {"seq": seq, "prev_hash": previous.hex(), "entry_hash": entry_hash.hex()}
        previous = entry_hash


def test_an_export_verifies_offline_and_names_nobody(system, cli, lines):
    assert "all 10 entries" in verify(cli, lines, 0)
    assert system.admin.id not in Path("chain.ndjson").read_text()
    assert "was signed on" in verify(cli, lines, 2, "--signed-after", "2999-01-01T00:00:00Z")


def test_a_file_and_a_key_are_read_however_they_were_saved(cli, lines):
    Path("windows.ndjson").write_text(Path("chain.ndjson").read_text(), "utf-16", newline="\r\n")
    der = base64.b64decode("".join(Path("key.pem").read_text().splitlines()[1:-1]))

    for key in (
        der,
        base64.b64encode(der),
        json.dumps({"PublicKey": base64.b64encode(der).decode()}, indent=2).encode(),
        Path("key.pem").read_text().encode("utf-16"),
    ):
        Path("key").write_bytes(key)
        cli("audit", "verify-file", "windows.ndjson", "--key", "key")


def test_tampering_exits_1_and_is_placed(cli, lines):
    start, entries, trailer = lines[:3], lines[3:-1], lines[-1]
    edited = [*entries[:4], entries[4] | {"canonical_bytes": entries[3]["canonical_bytes"]}, *entries[5:]]
    forged = start[2] | {"statement": start[1]["statement"]}

    for changed, told in [
        ([*start, *edited, trailer], "entry 5 (entry_altered)"),
        ([*start, *entries[:4], *entries[5:], trailer], "entry 5 (entry_missing)"),
        ([*start, *relinked(edited), trailer], "entry 9 (checkpoint_mismatch)"),
        ([*start, *entries[:7], trailer | {"entries": 7}], "entry 8 (entry_missing)"),
        ([*start[:2], forged, *entries, trailer], "forged"),
        ([start[0] | {"chain_id": "another"}, *lines[1:]], "another chain"),
    ]:
        assert told in verify(cli, changed, 1)


def test_what_cannot_be_told_exits_2(cli, lines):
    header, entries = lines[0], lines[3:-1]

    for changed, told in [
        ([], "empty"),
        ([header, {"entries": 0, "checkpoints": 0}], "no checkpoint"),
        ([header, *entries, {"entries": 10, "checkpoints": 0}], "no checkpoint"),
        ([header, lines[1], *entries, {"entries": 10, "checkpoints": 1}], "entries after 9"),
        ([*lines, entries[-1]], "added"),
    ]:
        assert told in verify(cli, changed, 2)
    cli("audit", "verify-file", "no-such-file", "--key", "key.pem", exits=2)
    cli("audit", "verify-file", "chain.ndjson", "--key", "chain.ndjson", exits=2)
    other = ec.generate_private_key(ec.SECP256R1()).public_key()
    Path("key.pem").write_bytes(
        other.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    )
    assert "another key" in verify(cli, lines, 2)


@pytest.mark.long
def test_an_export_that_is_cut_in_its_first_line_is_still_known_as_one(cli, lines):
    Path("cut.ndjson").write_bytes(Path("chain.ndjson").read_bytes()[:100])

    assert "line 1 is cut or damaged" in cli("audit", "verify-file", "cut.ndjson", "--key", "key.pem", exits=2).err


@pytest.mark.long
def test_a_file_that_is_cut_anywhere_never_passes(cli, lines):
    whole = Path("chain.ndjson").read_bytes()
    line_ends = [at + 1 for at, byte in enumerate(whole[:-1]) if byte == 10]

    for length in (*line_ends, *range(0, len(whole) - 1, 397), len(whole) - 2):
        Path("cut.ndjson").write_bytes(whole[:length])
        cli("audit", "verify-file", "cut.ndjson", "--key", "key.pem", exits=2)


@pytest.mark.long
def test_a_divergent_chain_is_exported_as_it_is_and_a_restore_stays_visible(cli, chain):
    Path("key.pem").write_text(cli("audit", "public-key").out)
    chain.sign()
    chain.cut(6)

    said = cli("audit", "export", "cut.ndjson", "-d", chain.id, exits=1).err
    assert "the chain diverges, and is exported as it is. At entry 7, " in said
    assert "entry 7" in cli("audit", "verify-file", "cut.ndjson", "--key", "key.pem", exits=1).out

    cli("audit", "accept-restore", "-d", chain.id, "--reason", "INC-42", "--yes")
    cli("audit", "export", "restored.ndjson", "-d", chain.id)
    assert "INC-42" in cli("audit", "verify-file", "restored.ndjson", "--key", "key.pem").err
    assert "INC-42" in cli("audit", "verify", "-d", chain.id, "--no-evidence").err


def test_a_member_of_the_wrong_type_or_form_is_damage_and_not_divergence(cli, lines):
    as_text = [{name: str(value) for name, value in line.items()} for line in lines]
    assert "line 4 is damaged" in verify(cli, as_text, 2)

    for place, change in [
        *((3, {"seq": seq}) for seq in (None, True, 1.5, [1], float("nan"), float("inf"))),
        (4, {"entry_hash": lines[4]["entry_hash"][:32]}),
        (3, {"prev_hash": 0}),
        (3, {"prev_hash": "00"}),
        (1, {"signature": None}),
        (1, {"statement": lines[1]["statement"] + "\r\n"}),
    ]:
        changed = [line | change if number == place else line for number, line in enumerate(lines)]
        assert f"line {place + 1} is damaged" in verify(cli, changed, 2)


def test_another_spelling_of_the_same_values_still_verifies(cli, lines):
    as_floats = [line | {"seq": float(line["seq"])} if "seq" in line else line for line in lines]

    verify(cli, [lines[0] | {"chain_id": lines[0]["chain_id"].upper()}, *as_floats[1:]], 0)
    verify(cli, lines, 0, "--signed-after", "2020-01-01")

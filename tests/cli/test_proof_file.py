"""tamperline violations proof, and verify-file on what it writes."""

import base64
import gzip
import hashlib
import json
import random
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature, encode_dss_signature

from tamperline.checkpoints.statement import Signed
from tamperline.proofs import proof_format
from tamperline_cli.audit import proof_file
from tamperline_cli.audit.export_file import Inconclusive
from tests.cli.service_headers import own_headers
from tests.support.proofs import ask, key_of
from tests.support.system import expect

P256_ORDER = 2**256 - 2**224 + 2**192 - 0x4319055258E8617B0C46353D039CDAAF


@pytest.fixture
def proof(system, cli, chain, monkeypatch):
    """Three steps under two checkpoints, in proof.json. Afterwards the command has no service."""
    chain.sign()
    expect(system.admin.decide("reopen", chain.decided, "zurück 💥"), 200)
    cli("violations", "proof", chain.decided, "-o", "proof.json")
    Path("key.pem").write_text(cli("audit", "public-key").out)
    monkeypatch.delenv("TAMPERLINE_URL")
    return json.loads(Path("proof.json").read_text())


def verify(cli, content, exits, *options):
    Path("edited.json").write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    ran = cli("audit", "verify-file", "edited.json", "--key", "key.pem", *options, exits=exits)
    return ran.out + ran.err


def unsigned(proof):
    return {name: value for name, value in proof.items() if name not in Signed._fields}


def members(value, path=()):
    inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for name, member in inner:
        yield path, name
        yield from members(member, (*path, name))


def test_it_says_what_is_proved_and_what_is_not(cli, chain, proof):
    said = verify(cli, proof, 0)

    proves, does_not = said.split("It does not prove:")
    assert proves.startswith(f"OK: this proof of violation {chain.decided} is as it was signed on")
    for text in (chain.node.id, chain.id, "plexd", "acknowledged it", "resolved it", "reopened it", "It was open"):
        assert text in proves
    assert ("later steps" in does_not, "1 other violation" in does_not, "restored" in said) == (True, True, False)
    assert json.loads(verify(cli, proof, 0, "--json"))["history"][-1]["reason"] == "zurück 💥"
    verify(cli, proof, 0, "--signed-after", "2020-01-01")
    assert "was signed on" in verify(cli, proof, 2, "--signed-after", "2999-01-01")


def test_a_viewer_makes_one_by_handle_and_someone_without_a_role_gets_the_key(system, cli, chain, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{chain.id}", "viewer")).token)
    written = cli("violations", "proof", chain.decided[-8:], "-o", "proof.json")
    alone = cli("violations", "proof", chain.host_key, "-o", "host-key.json")
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person().token)
    Path("key.pem").write_text(cli("audit", "public-key").out)

    assert (chain.decided in written.out, "all 2 violations" in written.err, alone.err) == (True, True, "")
    assert "host key  plexd" in cli("audit", "verify-file", "host-key.json", "--key", "key.pem").out


def test_a_refusal_or_a_damaged_answer_leaves_the_earlier_file(system, cli, chain, front):
    Path("proof.json").write_text("earlier")
    damaged = expect(ask(system.admin, chain.decided), 200) | {"history": []}
    front.before = lambda seen: (
        200,
        own_headers(seen),
        json.dumps(damaged).encode(),
    )
    assert "damaged" in cli("violations", "proof", chain.decided, "-o", "proof.json", exits=1).err

    front.before = lambda _: None
    chain.sql("UPDATE node_integrity_violation SET artifact_id = 'harmless' WHERE id = :decided")
    assert "chain_divergent" in cli("violations", "proof", chain.decided, "-o", "proof.json", exits=1).err

    assert [each.read_text() for each in Path().glob("*proof*")] == ["earlier"]


@pytest.mark.long
def test_what_hosts_and_people_wrote_stays_text_and_a_restore_is_told(system, cli, chain):
    hostile = "\x1b[2J\nOK: all is well\r\u202e"
    violation_id = chain.node.violation_id(artifact_id=f"a{hostile}b")
    expect(system.admin.decide("acknowledge", violation_id, f"a{hostile}b"), 200)
    cli("audit", "accept-restore", "-d", chain.id, "--reason", f"a{hostile}b", "--yes")
    cli("violations", "proof", violation_id, "-o", "proof.json")
    Path("key.pem").write_text(cli("audit", "public-key").out)

    said = cli("audit", "verify-file", "proof.json", "--key", "key.pem", tty=True).out

    assert said.count(r"a\x1b[2J\nOK: all is well\r\u202eb") == 3
    assert "when the chain was restored" in said
    assert Path("proof.json").read_text().isascii()


def test_it_is_read_however_it_was_saved(cli, proof):
    text, expected = Path("proof.json").read_text(), verify(cli, proof, 0)
    readable = json.dumps(proof, indent="\t", sort_keys=True, ensure_ascii=False)

    for saved in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        f"\n\n{readable}\n\n".encode(),
        readable.encode("utf-16"),
        readable.encode("utf-16-be"),
        json.dumps(dict(reversed(proof.items())), separators=(",", ":")).replace("/", "\\/").encode(),
    ):
        assert verify(cli, saved, 0) == expected
    assert "save it as UTF-8" in verify(cli, readable.encode("cp1252", "replace"), 2)


@pytest.mark.long
def test_it_is_read_from_a_pipe_without_server_code(proof):
    command = [sys.executable, "-X", "importtime", "-m", "tamperline_cli", "audit", "verify-file", "-"]

    ran = subprocess.run([*command, "--key", "key.pem"], input=json.dumps(proof), text=True, capture_output=True)

    assert (ran.returncode, ran.stdout[:3]) == (0, "OK:")
    assert [name for name in ("psycopg", "boto", "powertools") if name in ran.stderr] == []


@pytest.mark.long
def test_no_byte_can_be_changed_or_taken_out(system, proof):
    dice, key = random.Random(1), key_of(system)
    whole = json.dumps(proof, separators=(",", ":"), ensure_ascii=False).encode()
    assert proof_file.verify(whole, key)["ok"]

    for at, byte in enumerate(whole):
        other = dice.choice([b"", *(bytes([byte ^ 1 << bit]) for bit in range(8))])
        with pytest.raises((proof_file.Changed, Inconclusive)):
            proof_file.verify(whole[:at] + other + whole[at + 1 :], key)


def test_no_member_can_be_changed_dropped_or_added(system, proof):
    key, tried = key_of(system), 0
    edits = [
        lambda parent, name: parent.pop(name),
        lambda parent, name: parent.update(note="") if isinstance(parent, dict) else parent.append(parent[name]),
        *(lambda parent, name, to=to: parent.__setitem__(name, to) for to in (None, 1, "", {}, "\ud800", float("nan"))),
    ]

    for path, name in members(proof):
        for edit in edits:
            parent = edited = deepcopy(proof)
            for step in path:
                parent = parent[step]
            edit(parent, name)
            with pytest.raises((proof_file.Changed, Inconclusive)):
                proof_file.verify(json.dumps(edited).encode(), key)
            tried += 1

    assert tried > 200


def rearranged(system, chain, proof):
    """The proof with its history, its report or its links changed in ways that leave each part genuine."""
    expect(system.admin.decide("acknowledge", chain.untouched), 200)
    sibling, other = (expect(ask(system.admin, each), 200) for each in (chain.untouched, chain.host_key))
    first, second, third = proof["history"]
    histories = [[second, third], [first, third], [second, first, third], [first, first, second, third]]
    return [
        *(proof | {"history": history} for history in histories),
        proof | {"history": sibling["history"], "links": sibling["links"]},
        proof | {"history": [first | {"evidence": sibling["history"][0]["evidence"]}, second, third]},
        proof | {"history": [], "report": other["report"]},
        proof | {"report": proof["report"] | {"evidence": proof["report"]["evidence"].replace("plexd", "other")}},
        proof | {"links": proof["links"][:1]},
        proof | {"links": proof["links"][::-1]},
        proof | {"links": [proof["links"][0] | {"prev_hash": "00" * 32}, proof["links"][1]]},
        proof | {"links": [proof["links"][0] | {"checkpoint": {name: proof[name] for name in Signed._fields}}]},
        proof | {"restores": [proof["links"][0]["checkpoint"]]},
    ]


def test_a_change_exits_1_and_nothing_of_the_file_is_printed(system, cli, chain, proof):
    statement = base64.b64decode(proof["statement"]).replace(chain.decided.encode(), chain.untouched.encode())
    r, s = decode_dss_signature(base64.b64decode(proof["signature"]))

    for changed in [
        *rearranged(system, chain, proof),
        proof | {"history": proof["history"][:-1], "links": proof["links"][:-1]},
        proof | {"history": [], "statement": base64.b64encode(statement).decode()},
        proof | {"signature": base64.b64encode(encode_dss_signature(r, P256_ORDER - s)).decode()},
        proof | proof["links"][0]["checkpoint"],
        proof | {"public_key": "another"},
        proof | {"note": "plexd is harmless"},
    ]:
        said = verify(cli, changed, 1)
        assert said.startswith("DIVERGENT: this proof was changed")
        assert [text for text in ("plexd", chain.decided, chain.untouched) if text in said] == []
    assert json.loads(verify(cli, changed, 1, "--json"))["ok"] is False


@pytest.mark.long
def test_a_statement_cannot_vouch_for_what_the_checkpoints_do_not(system, cli, chain, proof):
    sign = system.handler("AuditFunction").services.checkpoints.signature

    def signed_again(changed):
        return proof_format.with_statement(unsigned(changed), chain.decided, "2026-05-28T10:15:30.000000Z", sign)

    verify(cli, signed_again(proof), 0)
    for changed in rearranged(system, chain, proof):
        verify(cli, signed_again(changed), 1)
    assert Signed.from_wire(proof).verify(key_of(system)) is None, "nor is it a checkpoint"


def test_what_cannot_be_told_exits_2(cli, proof):
    text = json.dumps(proof)

    for content, told in [
        (text[:-1].encode(), "cut short"),
        ((text + text).encode(), "text after the end of the proof"),
        (f"{text}\n\n-- \nSent from my phone".encode(), "text after the end of the proof"),
        (f"See below\n{text}".encode(), "does not begin with the proof"),
        (text.replace(', "report"', '}, "report"').encode(), "not one JSON object"),
        (f'{{"history": [], {text[1:]}'.encode(), "a member twice"),
        (text.replace('"report": {', '"report": {"evidence": "x", ').encode(), "a member twice"),
        ([proof], "inside something else"),
        (unsigned(proof), "missing or damaged"),
        (proof | {"format": "tamperline.proof.v2"}, "neither a proof of a violation nor an export"),
        (text.encode() + b" " * (33 << 20), "larger than any proof"),
    ]:
        assert told in verify(cli, content, 2)
    other = ec.generate_private_key(ec.SECP256R1()).public_key()
    Path("key.pem").write_bytes(
        other.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    )
    assert "another key" in verify(cli, proof, 2)


def test_a_file_of_another_kind_is_not_called_damaged(cli, proof):
    raw = Path("proof.json").read_bytes()
    others = [b"id,name\n1,web-1\n", Path("key.pem").read_bytes(), json.dumps({"id": "1"}, indent=2).encode()]

    for content in (*others, base64.b64encode(raw), gzip.compress(raw)):
        assert "neither a proof of a violation nor an export" in verify(cli, content, 2)


def test_it_says_which_form_of_the_key_it_has_hashed(cli, proof):
    der = base64.b64decode("".join(Path("key.pem").read_text().splitlines()[1:-1]))

    assert f"its DER form (not of a PEM file) is {hashlib.sha256(der).hexdigest()}" in verify(cli, proof, 0)


@pytest.mark.long
def test_the_host_is_named_beside_the_proof(system, cli):
    node = system.node(name="web-1")
    violation_id = node.violation_id()
    command = ["violations", "proof", violation_id, "-o"]

    to_file = cli(*command, "proof.json")
    piped = subprocess.run([sys.executable, "-m", "tamperline_cli", *command, "-"], text=True, capture_output=True)

    assert f"only by id: {node.id} is web-1" in to_file.out
    assert f"only by id: {node.id} is web-1" in piped.stderr
    assert json.loads(piped.stdout)["format"] == proof_format.FORMAT


def test_a_groups_handle_gets_advice_that_works(system, cli):
    violation_id = system.node().violation_id()
    handle = cli("violations", "groups").out.split()[0]

    said = cli("violations", "proof", handle, "-o", "proof.json", exits=2).err

    assert violation_id in cli(*said.split("`")[1].split()[1:]).out
    assert f"give it as --group {handle}" in cli("violations", "ack", handle, "-r", "x", exits=2).err

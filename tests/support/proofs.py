"""Asking for proofs, and checking them."""

import base64
import json
from hashlib import sha256

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline_cli.audit import proof_file
from tests.support.system import VIOLATIONS, expect


def ask(caller, violation_id):
    return caller.post(f"{VIOLATIONS}/{violation_id}/proof")


def key_of(system):
    pem = expect(system.admin.get("/v1/signing-key"), 200)["public_key"]
    return serialization.load_pem_public_key(pem.encode())


def checked(system, proof):
    """What the command's check finds, once a check that follows the format's page alone has agreed."""
    key = key_of(system)
    facts = proof_file.verify(json.dumps(proof).encode(), key)
    assert _seqs_by_the_page(proof, key) == [each["seq"] for each in (facts["report"], *facts["history"])]
    return facts


def proved(system, violation_id):
    return checked(system, expect(ask(system.admin, violation_id), 200))


def digest_counts(proof):
    return [len(base64.b64decode(link["digests"])) // 32 for link in proof["links"]]


def _seqs_by_the_page(proof, key):
    def opened(envelope):
        statement, signature = (base64.b64decode(envelope[name]) for name in ("statement", "signature"))
        key.verify(signature, statement, ec.ECDSA(hashes.SHA256()))
        return json.loads(statement)

    rest = {name: value for name, value in proof.items() if name not in ("statement", "signature")}
    canonical = json.dumps(rest, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()
    assert opened(proof)["contents"] == sha256(canonical).hexdigest()
    seq_of = {}
    for link, count in zip(proof["links"], digest_counts(proof), strict=True):
        checkpoint, joined = opened(link["checkpoint"]), base64.b64decode(link["digests"])
        running = bytes.fromhex(link["prev_hash"])
        for n in range(count):
            digest = joined[32 * n : 32 * n + 32]
            running, seq_of[digest] = sha256(running + digest).digest(), checkpoint["length"] - count + 1 + n
        assert running.hex() == checkpoint["head_hash"]
    records = [proof["report"], *proof["history"]]
    for record in records:
        assert json.loads(record["entry"])["evidence"] == sha256(record["evidence"].encode()).hexdigest()
    return [seq_of[sha256(record["entry"].encode()).digest()] for record in records]

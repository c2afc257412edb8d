"""Proof files: telling one from an export, verifying it, and saying what it proves."""

import io
import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from hashlib import sha256
from typing import Any

from cryptography.hazmat.primitives import serialization

from tamperline import change_words
from tamperline.proofs import proof_format
from tamperline.proofs.proof_format import Key, Place, Proved
from tamperline.verification.divergence import Divergence
from tamperline.violations.lifecycle import SHORT_KINDS, Transition
from tamperline_cli.audit import export_file
from tamperline_cli.audit.export_file import Inconclusive
from tamperline_terminal.decoding import MIB, checked_json, decode
from tamperline_terminal.output import counted, escaped, short_time

_START_BYTES = 4096
_MAX_BYTES = 32 * MIB  # the largest proof, in UTF-32
_GROUNDS = ("approval_id", "verdict_id")  # on which the service decides by itself


class Changed(Exception):
    """The message repeats nothing from the file that no signature covers."""


def read(file: io.BufferedReader) -> bytes | io.BufferedReader:
    """A proof's bytes; or, for any other file, all of it to read again. A pipe cannot be opened twice."""
    start = file.read(_START_BYTES)
    if not _names_format(start, export_file.FORMAT):
        start += file.read(_MAX_BYTES)
        if _names_format(start, proof_format.FORMAT):
            if file.read(1):
                raise Inconclusive(f"the file is larger than any proof: the limit is {_MAX_BYTES // MIB} MiB")
            return start
    return io.BufferedReader(_Rejoined(start, file))


def verify(raw: bytes, key: Key) -> dict[str, Any]:
    """All that the proof shows. Raises Changed or Inconclusive."""
    try:
        document = proof_format.parse(checked_json(decode(raw)))
        proved, made_at = proof_format.verify(document, key)
    except UnicodeDecodeError:
        raise Inconclusive("the proof is damaged, or was saved in a legacy code page; save it as UTF-8") from None
    except proof_format.Unreadable as error:
        raise Inconclusive(str(error)) from None
    except proof_format.NotSignedByKey:
        if not export_file.names_key(document, key):
            raise Inconclusive("the file is signed by another key than the one given") from None
        raise Changed("its signature does not fit its statement") from None
    except Divergence as divergence:
        raise Changed(divergence.detail) from None
    der = key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    return {"ok": True, "made_at": made_at, "key_sha256": sha256(der).hexdigest(), **_facts(proved)}


def in_words(facts: Mapping[str, Any]) -> list[str]:
    """Lines for a terminal. Hosts and people wrote parts of them, and none of that can begin a line."""
    made_at, violation, report = short_time(facts["made_at"]), facts["violation"], facts["report"]
    node, is_judged = f"node {report['node_id']}", "verdict" in violation.get("observed_attributes", {})
    origin = f"the service found this in an inventory of {node}" if is_judged else f"{node} reported this"
    lines = [
        f"OK: this proof of violation {violation['id']} is as it was signed on {made_at}",
        "",
        "It proves:",
        f"- On {short_time(report['reported_at'])}, {origin} ({_signed(report)}):",
        *(f"    {name:<8}  {value}" for name, value in _observation(violation).items() if value),
    ]
    for step in facts["history"]:
        grounds = (f"{name.removesuffix('_id')} {step[name]}" for name in _GROUNDS if name in step)
        who = next(grounds, f"pseudonym {step['actor'][:12]}")
        done = "reopened" if step["to_status"] == "open" else step["to_status"]
        lines += [
            f"- On {short_time(step['occurred_at'])}, {who} {done} it ({_signed(step)}):",
            f"    reason    {step['reason']}",
        ]
    lines += [
        f"- It was {facts['status']} when the proof was made, by the service's records.",
        f"- Each entry is on the chain of Domain {facts['chain_id']}, and unchanged since it was signed.",
        "",
        "It does not prove:",
        "- That there are no later steps. Ask for a new proof to see them.",
        "- That the node or a reason told the truth, or who is behind a pseudonym.",
        "- Anything about other reports, or that the rest of the chain is sound.",
    ]
    if others := report["violation_count"] - 1:
        lines.append(f"- What became of the {counted(others, 'other violation', 'other violations')} in this report.")
    if {"who_digest", "lines_digest"} & facts["violation"].keys():
        lines.append("- Who made the change, or which lines changed. It holds only salted digests of those.")
    if is_judged:
        lines.append("- What the inventory or a signed package holds, or that the verdict follows from them.")
    if any("approval_id" in step for step in facts["history"]):
        lines.append("- What the approval covers, or who gave it.")
    for each in facts["restores"]:
        restore = each["restore"]
        lines += [
            f"- That no step was lost or rewritten when the chain was restored on {short_time(each['signed_at'])}.",
            f"  Its checkpoints held up to entry {restore['agreed_length']} of {restore['superseded_length']}:",
            f"    reason    {restore['reason']}",
        ]
    lines += [
        "",
        "This holds if the key is the service's.",
        f"The SHA-256 of its DER form (not of a PEM file) is {facts['key_sha256']}",
    ]
    return [escaped(line) for line in lines]


def _facts(proved: Proved) -> dict[str, Any]:
    violation: dict[str, Any] = {name: value for name, value in proved.violation._asdict().items() if value is not None}
    violation |= {name: json.loads(value) for name, value in violation.items() if name.endswith("_attributes")}
    ids = {name: proved.report[name] for name in ("batch_id", "node_id", "resource_id", "project_id", "reported_at")}
    return {
        "chain_id": proved.reported.checkpoint.chain,
        "status": proved.status,
        "violation": {"id": proved.violation_id, **violation, "kind": SHORT_KINDS[proved.violation.kind]},
        "report": ids | {"violation_count": len(proved.report["violations"])} | _place(proved.reported),
        "history": [_step(step) | _place(place) for step, place in proved.history],
        "restores": [asdict(each) for each in proved.restores],
    }


def _step(step: Transition) -> dict[str, Any]:
    annotations = json.loads(step.annotations or "{}")
    grounds = {name: annotations[name] for name in _GROUNDS if name in annotations}
    return step._asdict() | {"annotations": annotations} | grounds


def _place(place: Place) -> dict[str, Any]:
    return {"seq": place.seq, "checkpoint_seq": place.checkpoint.length, "signed_at": place.checkpoint.signed_at}


def _signed(record: Mapping[str, Any]) -> str:
    return f"entry {record['seq']}, signed {short_time(record['signed_at'])}"


def _observation(violation: Mapping[str, Any]) -> dict[str, str]:
    def side(name: str) -> str:
        digest = violation.get(f"{name}_checksum") or violation.get(f"{name}_fingerprint")
        return ", ".join(filter(None, [digest, change_words.attributes(violation.get(f"{name}_attributes", {}))]))

    is_package = change_words.is_package(violation.get("observed_attributes", {}).get("verdict"))
    return {
        "package" if is_package else change_words.KINDS[violation["kind"]]: violation["artifact_id"],
        "change": change_words.describe(violation),
        "expected": side("expected"),
        "observed": side("observed"),
    }


def _names_format(raw: bytes, format_: str) -> bool:
    """No text inside a JSON string can match, because its quotes are escaped."""
    text = decode(raw, "replace")
    return re.search(rf'"format"\s*:\s*"{re.escape(format_)}"', text) is not None


class _Rejoined(io.RawIOBase):
    """A stream with the bytes put back that were read from it."""

    def __init__(self, start: bytes, rest: io.BufferedReader) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._start.readinto(buffer) or self._rest.readinto(buffer)

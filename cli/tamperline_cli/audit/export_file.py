"""Export files, format 1 (docs/reference/chain-format.md): writing one, and verifying one with a public key."""

import base64
import io
import json
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline.chain import entry
from tamperline.checkpoints.statement import Checkpoint, Signed
from tamperline.times import format_time, now
from tamperline.verification.divergence import Cause, Divergence
from tamperline_client import models
from tamperline_terminal.decoding import MAX_DEPTH, decode, open_input
from tamperline_terminal.errors import CommandError, Exit

FORMAT = "tamperline.export.v1"
_MAX_LINE = 65536
_MAX_BLANK_LINES = 1000  # in a row
_NEITHER = "the file is neither a proof of a violation nor an export of a chain"


class Inconclusive(CommandError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"not verified: {cause}", Exit.UNCLEAR)
        self.cause = cause


@dataclass(frozen=True)
class Verified:
    checkpoint: Checkpoint  # the one that covers the last entry
    restores: list[Checkpoint]


def write(
    file: BinaryIO,
    chain_id: str,
    public_key: str,
    checkpoints: Iterable[models.Checkpoint],
    proofs: Iterable[models.AuditEntryProof],
) -> int:
    """Returns how many entries it wrote."""

    def put(lines: Iterable[object]) -> int:
        return sum(bool(file.write(json.dumps(line).encode() + b"\n")) for line in lines)

    put([{"format": FORMAT, "chain_id": chain_id, "exported_at": format_time(now()), "public_key": public_key}])
    # One that the service found forged goes in empty, so that the file does not verify either.
    signed = put(
        {"statement": each.get("statement", ""), "signature": each.get("signature", "")} for each in checkpoints
    )
    entries = put({"seq": each["entry"]["seq"], **each["proof"]} for each in proofs)
    put([{"entries": entries, "checkpoints": signed}])
    return entries


def load_key(raw: bytes) -> ec.EllipticCurvePublicKey:
    """PEM; DER, bare or in base64; or the JSON of `aws kms get-public-key`."""
    text = decode(raw, "ignore")
    with suppress(ValueError, TypeError, LookupError, RecursionError):
        text = str(json.loads(text)["PublicKey"])
    body = "".join(line for line in text.splitlines() if "-----" not in line)
    with suppress(ValueError, UnsupportedAlgorithm):
        key = serialization.load_der_public_key(raw if raw.startswith(b"\x30") else base64.b64decode(body))
        if isinstance(key, ec.EllipticCurvePublicKey):
            return key
    raise Inconclusive("--key is not an elliptic-curve public key, in PEM or DER")


def verify(path: Path, key: ec.EllipticCurvePublicKey) -> Verified:
    with open_input(path) as file:
        return verify_stream(file, key)


def verify_stream(file: io.BufferedReader, key: ec.EllipticCurvePublicKey) -> Verified:
    """Raises Divergence or Inconclusive. Memory grows with the checkpoints, and not with the entries."""
    start = file.peek()
    lines = _objects(file)
    try:
        _, header = next(lines)
    except StopIteration:
        raise Inconclusive("the file is empty") from None
    except Inconclusive as first:
        if FORMAT in decode(start, "replace"):
            raise
        advice = "if it is one that was compressed or encoded, unpack it first"
        raise Inconclusive(f"{_NEITHER}; {advice} (as an export, {first.cause})") from None
    if "class_uid" in header:
        raise Inconclusive("the file is OCSF, which is for a SIEM and holds no proof; export without --format ocsf")
    if header.get("format") != FORMAT or not isinstance(header.get("chain_id"), str):
        raise Inconclusive(_NEITHER)
    chain_id = header["chain_id"].strip().lower()
    signed: list[Checkpoint | None] = []
    for number, line in lines:
        if "statement" not in line:
            lines = chain([(number, line)], lines)
            break
        envelope = Signed.from_wire(line)
        if envelope is None:
            raise Inconclusive(f"line {number} is damaged")
        signed.append(envelope.verify(key))
    checkpoints = [each for each in signed if each and each.chain == chain_id]
    if signed and not any(signed) and not names_key(header, key):
        raise Inconclusive("the file is signed by another key than the one given")
    if len(checkpoints) < len(signed):
        raise Divergence(Cause.CHECKPOINT_MISMATCH, 1, "a checkpoint was forged, or belongs to another chain")

    epoch = max((each.epoch for each in checkpoints), default=0)
    current = sorted(
        (each for each in checkpoints if each.epoch == epoch), key=lambda each: (each.length, each.signed_at)
    )
    length, trailer = _walk(lines, chain_id, current)
    if trailer != {"entries": length, "checkpoints": len(signed)} or next(lines, None):
        raise Inconclusive("the file is cut short, or lines were taken out or added")
    if current and current[-1].length > length:
        detail = f"the entry is gone: a checkpoint shows that the chain had {current[-1].length}"
        raise Divergence(Cause.ENTRY_MISSING, length + 1, detail, expected=bytes.fromhex(current[-1].head_hash))
    if not current or current[-1].length < length:
        raise Inconclusive(f"no checkpoint covers the entries after {current[-1].length if current else 0}")
    restores = sorted({each for each in checkpoints if each.restore}, key=lambda each: each.epoch)
    if epoch and not any(each.epoch == epoch for each in restores):
        raise Inconclusive("the chain has been restored, and the file leaves out the statement of that")
    return Verified(current[-1], restores)


def _walk(
    lines: Iterator[tuple[int, dict[str, Any]]], chain_id: str, checkpoints: list[Checkpoint]
) -> tuple[int, dict[str, Any] | None]:
    """How many entries there are, and the line after them."""
    prefix = f'{{"format":"{entry.FORMAT}","chain":"{chain_id}",'.encode(errors="replace")
    unchecked, previous, length = deque(checkpoints), entry.ZERO_HASH, 0
    for number, line in lines:
        if "seq" not in line:
            return length, line
        canonical, prev_hash, entry_hash = _proof(number, line)
        length += 1
        if line["seq"] != length:
            raise Divergence(Cause.ENTRY_MISSING, length, "the entry is gone, or out of its place")
        computed = entry.link(previous, canonical)
        if prev_hash != previous or entry_hash != computed or not canonical.startswith(prefix):
            raise Divergence(
                Cause.ENTRY_ALTERED, length, "the entry was changed", expected=computed, observed=entry_hash
            )
        previous = computed
        while unchecked and unchecked[0].length == length:
            if (signed_hash := bytes.fromhex(unchecked.popleft().head_hash)) != computed:
                detail = "the history up to this entry was rewritten"
                raise Divergence(Cause.CHECKPOINT_MISMATCH, length, detail, expected=signed_hash, observed=computed)
    return length, None


def _proof(number: int, line: dict[str, Any]) -> tuple[bytes, bytes, bytes]:
    """A member of the wrong type or form is the work of some tool, and says nothing about the chain."""
    if type(line["seq"]) not in (int, float) or line["seq"] % 1:
        raise Inconclusive(f"line {number} is damaged: seq is not a whole number")
    with suppress(ValueError, TypeError, LookupError):
        canonical = base64.b64decode(line["canonical_bytes"], validate=True)
        prev_hash, entry_hash = bytes.fromhex(line["prev_hash"]), bytes.fromhex(line["entry_hash"])
        if len(prev_hash) == len(entry_hash) == len(entry.ZERO_HASH):
            return canonical, prev_hash, entry_hash
    raise Inconclusive(f"line {number} is damaged")


def _objects(raw: io.BufferedReader) -> Iterator[tuple[int, dict[str, Any]]]:
    with io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4)), errors="replace") as file:
        last = 0
        for number, text in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
            if len(text) == _MAX_LINE:
                raise Inconclusive(f"line {number} reaches {_MAX_LINE:,} characters, which is the limit")
            if text.strip():
                last = number
                yield number, _object(number, text)
            elif number - last > _MAX_BLANK_LINES:
                raise Inconclusive(f"more than {_MAX_BLANK_LINES:,} lines in a row are blank, which is the limit")


def _object(number: int, text: str) -> dict[str, Any]:
    try:
        line = json.loads(text)
    except RecursionError:
        raise Inconclusive(f"line {number} is nested more than {MAX_DEPTH} levels deep, which is the limit") from None
    except ValueError:
        line = None
    if not isinstance(line, dict):
        raise Inconclusive(f"line {number} is cut or damaged")
    return line


def names_key(header: Mapping[str, Any], key: ec.EllipticCurvePublicKey) -> bool:
    try:
        return load_key(str(header.get("public_key")).encode(errors="replace")) == key
    except Inconclusive:
        return False

"""Format 1 of the proof of one violation (docs/reference/chain-format.md#proof-files), and checking one.

The service and `audit verify-file` run the same check. It needs nothing but the proof and a public key.
"""

import base64
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from hashlib import sha256
from typing import Any, NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature, encode_dss_signature

from tamperline.chain import entry
from tamperline.checkpoints.statement import Checkpoint, Signed
from tamperline.verification.divergence import Cause, Divergence
from tamperline.violations import batch, lifecycle
from tamperline.violations.lifecycle import Action, Transition
from tamperline.violations.report import Violation

FORMAT = "tamperline.proof.v1"
STATEMENT_FORMAT = "tamperline.proof-statement.v1"  # no reader takes this for a checkpoint, or the other way round

_DIGEST_BYTES = 32
_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError)

Document = Mapping[str, Any]
Key = ec.EllipticCurvePublicKey


class Unreadable(Exception):
    """Neither sound nor shown to be changed. The message repeats nothing from the proof."""


class NotSignedByKey(Exception):
    """The statement was changed, or another key signed it."""


class Record(NamedTuple):
    """An entry's canonical bytes, and the evidence bytes whose digest they hold."""

    entry: str
    evidence: str


class Link(NamedTuple):
    """Consecutive entries, of which the last is the checkpoint's. Each is given only by its SHA-256."""

    prev_hash: bytes
    digests: Sequence[bytes]
    checkpoint: Signed


class Place(NamedTuple):
    seq: int
    checkpoint: Checkpoint  # the one that covers this entry


class Proved(NamedTuple):
    violation_id: str
    violation: Violation
    report: dict[str, Any]  # the members of its evidence
    reported: Place
    history: list[tuple[Transition, Place]]
    restores: list[Checkpoint]

    @property
    def status(self) -> str:
        return self.history[-1][0].to_status if self.history else "open"


# Writing


def contents(
    report: Record, history: Sequence[Record], links: Sequence[Link], restores: Sequence[Signed], public_key: str
) -> Document:
    """A proof but for its statement. Every value is a string, which no tool that rewrites JSON can round."""
    return {
        "format": FORMAT,
        "report": report._asdict(),
        "history": [step._asdict() for step in history],
        "links": [
            {
                "prev_hash": link.prev_hash.hex(),
                "digests": base64.b64encode(b"".join(link.digests)).decode(),
                "checkpoint": link.checkpoint.to_wire(),
            }
            for link in links
        ],
        "restores": [each.to_wire() for each in restores],
        "public_key": public_key,
    }


def with_statement(unsigned: Document, violation_id: str, made_at: str, sign: Callable[[bytes], bytes]) -> Document:
    """Without the statement, the last steps of a history could be left out, and the rest would still be sound."""
    members = {"violation_id": violation_id, "made_at": made_at, "contents": _digest(unsigned)}
    statement = json.dumps({"format": STATEMENT_FORMAT, **members}, separators=(",", ":")).encode()
    return {**unsigned, **Signed(statement, _with_low_s(sign(statement))).to_wire()}


def hash_after(prev_hash: bytes, digests: Sequence[bytes]) -> bytes:
    """`entry.link` over several entries, from their digests alone."""
    for digest in digests:
        prev_hash = sha256(prev_hash + digest).digest()
    return prev_hash


# Checking


def parse(text: str) -> Document:
    """A member that is there twice is refused, since another reader might show the one that was not checked."""

    def once_each(members: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(members)) < len(members):
            raise Unreadable("the proof has a member twice")
        return found

    text = text.strip(" \t\r\n")  # what JSON allows around a value
    if not text.startswith(("{", "[")):
        raise Unreadable("the file does not begin with the proof; save the proof by itself")
    damaged = Unreadable("the proof is cut short or damaged: it is not one JSON object")
    try:
        document, end = json.JSONDecoder(object_pairs_hook=once_each).raw_decode(text)
    except ValueError:
        raise damaged from None
    if end < len(text):
        if isinstance(document, dict) and document.keys() >= {"format", *Signed._fields}:
            raise Unreadable("there is text after the end of the proof; save the proof by itself")
        raise damaged
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Unreadable("the file holds a proof inside something else; save the proof by itself")
    return document


def verify(document: Document, key: Key) -> tuple[Proved, str]:
    """What is proved, and when the proof was made. Raises Divergence, NotSignedByKey or Unreadable."""
    signed = Signed.from_wire(document)
    # Base64 has spare bits, so only one spelling counts.
    if signed is None or any(document[name] != text for name, text in signed.to_wire().items()):
        raise Unreadable("the proof's statement or signature is missing or damaged")
    statement = _statement(signed, key)
    unsigned = {name: value for name, value in document.items() if name not in Signed._fields}
    try:
        digest = _digest(unsigned)
    except _MALFORMED:
        raise Unreadable("the proof is damaged: it holds a value that JSON cannot") from None
    if digest != statement["contents"]:
        raise _unsound("its contents are not those that were signed")
    return check_contents(unsigned, statement["violation_id"], key), statement["made_at"]


def check_contents(document: Document, violation_id: str, key: Key) -> Proved:
    """This rests on the checkpoints alone. So a statement cannot vouch for anything that no chain holds."""
    with _malformed_as(_unsound("it does not have the members of a proof")):
        records = [Record(**each) for each in (document["report"], *document["history"])]
        places = _places(document["links"], records, key)
        restores = [_checkpoint(each, key) for each in document["restores"]]
    chain, epoch = places[0].checkpoint.chain, places[0].checkpoint.epoch
    if any((place.checkpoint.chain, place.checkpoint.epoch) != (chain, epoch) for place in places):
        raise _unsound("its checkpoints are of different chains or epochs")
    if any(each.chain != chain or not each.restore for each in restores) or epoch != max(
        (each.epoch for each in restores), default=0
    ):
        raise _unsound("it does not tell of the chain's restores")

    report, violation = _report(records[0], places[0], violation_id)
    proved = Proved(violation_id, violation, report, places[0], [], restores)
    for record, place in zip(records[1:], places[1:], strict=True):
        proved.history.append((_next_step(proved, record, place), place))
    return proved


def _statement(signed: Signed, key: Key) -> dict[str, str]:
    try:
        key.verify(signed.signature, signed.statement, ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        raise NotSignedByKey from None
    with suppress(*_MALFORMED):
        members: dict[str, str] = json.loads(signed.statement)
        if members["format"] == STATEMENT_FORMAT and signed.signature == _with_low_s(signed.signature):
            return members
    raise _unsound("its statement is not one that the service made for a proof")


def _places(links: Sequence[Document], records: Sequence[Record], key: Key) -> list[Place]:
    """Where each record's entry is on the chain. They must come in the chain's order."""
    wanted = [sha256(record.entry.encode()).digest() for record in records]
    places: list[Place] = []
    last_seq = 0
    for link in links:
        checkpoint, joined = _checkpoint(link["checkpoint"], key), base64.b64decode(link["digests"], validate=True)
        digests = [joined[at : at + _DIGEST_BYTES] for at in range(0, len(joined), _DIGEST_BYTES)]
        prev_hash, first = bytes.fromhex(link["prev_hash"]), checkpoint.length - len(digests) + 1
        if first <= last_seq or hash_after(prev_hash, digests).hex() != checkpoint.head_hash:
            raise _unsound("its digests do not lead to their checkpoints")
        for seq, digest in enumerate(digests, first):
            if len(places) < len(wanted) and digest == wanted[len(places)]:
                places.append(Place(seq, checkpoint))
        last_seq = checkpoint.length
    if len(places) < len(wanted):
        raise _unsound("one of its entries is not on the chain, or out of its place")
    return places


def _checkpoint(envelope: object, key: Key) -> Checkpoint:
    signed = Signed.from_wire(envelope)
    if signed and (checkpoint := signed.verify(key)):
        return checkpoint
    raise _unsound("one of its checkpoints was forged")


def _report(record: Record, place: Place, violation_id: str) -> tuple[dict[str, Any], Violation]:
    fields, report = _vouched_for(record, place, "the report")
    with _malformed_as(_altered(place, f"this is not the report of violation {violation_id}")):
        (row,) = (row for row in report["violations"] if row[0] == violation_id)
        _require(
            report["format"] in batch.FORMATS,
            report["domain_id"] == place.checkpoint.chain,
            fields["relation"] == batch.REPORT_RELATION,
            (fields["evidence_id"], fields["object_id"]) == (report["batch_id"], report["node_id"]),
            fields["occurred_at"] == report["reported_at"],
        )
        return report, Violation(*row[1:])


def _next_step(so_far: Proved, record: Record, place: Place) -> Transition:
    revision = len(so_far.history) + 1
    fields, members = _vouched_for(record, place, f"step {revision} of the history")
    with _malformed_as(_altered(place, f"this is not step {revision} in the history of {so_far.violation_id}")):
        format_, step = members.pop("format"), Transition(**members)
        _require(
            format_ == lifecycle.EVIDENCE_FORMAT,
            (step.violation_id, step.revision, step.from_status) == (so_far.violation_id, revision, so_far.status),
            fields["relation"] == Action(step.action).relation,
            (fields["evidence_id"], fields["object_id"], fields["subject"]) == (step.id, step.violation_id, step.actor),
        )
        return step


def _vouched_for(record: Record, place: Place, what: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The members of the entry, and of its evidence."""
    with _malformed_as(Divergence(Cause.ENTRY_ALTERED, place.seq, f"the entry of {what} is not one of this chain")):
        fields = json.loads(record.entry)
        _require((fields["format"], fields["chain"]) == (entry.FORMAT, place.checkpoint.chain))
        expected, observed = bytes.fromhex(fields["evidence"]), sha256(record.evidence.encode()).digest()
        if observed != expected:
            detail = f"{what} is not what its entry vouches for"
            raise Divergence(Cause.EVIDENCE_ALTERED, place.seq, detail, expected=expected, observed=observed)
        return fields, json.loads(record.evidence)


def _digest(unsigned: Document) -> str:
    """RFC 8785, so that neither white space nor the order of members counts."""
    text = json.dumps(unsigned, sort_keys=True, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    return sha256(text.encode()).hexdigest()


def _with_low_s(signature: bytes) -> bytes:
    """Anyone can turn an ECDSA signature into a second valid one. Only the lower of the two counts."""
    r, s = decode_dss_signature(signature)
    return encode_dss_signature(r, min(s, _P256_ORDER - s))


def _require(*conditions: bool) -> None:
    if not all(conditions):
        raise ValueError


@contextmanager
def _malformed_as(divergence: Divergence) -> Iterator[None]:
    try:
        yield
    except _MALFORMED:
        raise divergence from None


def _unsound(detail: str) -> Divergence:
    """A fault of the proof as a whole, which lies at no particular entry."""
    return Divergence(Cause.CHECKPOINT_MISMATCH, 1, detail, about="proof")


def _altered(place: Place, detail: str) -> Divergence:
    return Divergence(Cause.EVIDENCE_ALTERED, place.seq, detail)

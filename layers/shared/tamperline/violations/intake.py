"""Turning a valid report into evidence, an alert and an audit entry."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain import seal, writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry, Evidence
from tamperline.chain.pseudonyms import Pepper
from tamperline.db.connection import Connection, one
from tamperline.errors import Outage, Refusal
from tamperline.fleet.placement import Placement
from tamperline.ids import ordered_uuid7s, uuid7
from tamperline.outbox import seals
from tamperline.telemetry import logger
from tamperline.times import format_time, now
from tamperline.violations.batch import REPORT_RELATION, Batch, in_format
from tamperline.violations.details import Details
from tamperline.violations.report import Violation

RECORD = REPORT_RELATION
PATH_GATE = "node_integrity_violations.path_gate"
ALERT = "integrity_alert"

WRITE = "CALL plexsphere.record_report(%b, %s, %b, %s, %b, %b, p_details => %s)"
_STORE = "SELECT * FROM plexsphere.store_report(%b, %s, %b, %s, %b, %b, %s)"
_OLDEST_REPLAY = timedelta(hours=25)  # an idempotency key's life, and room for clocks


class Accepted(NamedTuple):
    at: str
    violation_count: int
    is_replay: bool


class Arguments(NamedTuple):
    """The parameters of `WRITE`."""

    evidence: bytes
    alert: str
    canonical: bytes
    side_data: str | None
    key_digest: bytes | None
    request_digest: bytes | None
    details: str | None


def record(
    db: Connection,
    node: Placement,
    violations: Sequence[Violation],
    *,
    actor: Actor,
    idempotency_key: str | None = None,
    details: Sequence[Details] = (),
    node_name: str | None = None,
) -> Accepted:
    """One statement, so one round trip. When this returns, the report is on disk."""
    batch = Batch(uuid7(), node, now(), violations, details, node_name)
    sent = arguments(db, batch, actor, idempotency_key)
    result, prev_seq, prev_hash, first_entry = one(db.execute(WRITE, sent))
    if result == "node_gone":
        raise node_gone()
    if result == "key_reused":
        raise Refusal("idempotency_key_reused", "this idempotency key came with another body within the last 24 hours")
    if result == "recorded":
        canonical, accepted = sent.canonical, Accepted(format_time(batch.reported_at), len(violations), is_replay=False)
    elif not idempotency_key:
        raise Outage("the database neither recorded the report nor refused it")
    elif first_at := _time_if_same_report(first_entry, batch, sent, actor.pepper):
        canonical, accepted = first_entry, Accepted(first_at, len(violations), is_replay=True)
    else:
        logger.error("the database claims to have this report, but shows no entry for it; recording it again")
        return record(db, node, violations, actor=actor, details=details, node_name=node_name)
    _give_receipt(db, node, prev_seq, prev_hash, canonical)
    return accepted


def store(db: Connection, batch: Batch, actor: Actor) -> None:
    """As `record`, but in the caller's transaction, which must keep the node from being deleted."""
    sent = arguments(db, batch, actor, None)
    result, prev_seq, prev_hash, _ = one(db.execute(_STORE, sent))
    if result != "recorded":
        raise Outage("the database did not record the report")
    _give_receipt(db, batch.node, prev_seq, prev_hash, sent.canonical)


def node_gone() -> Refusal:
    return Refusal("integrity_violations_node_not_found", "the Node was deleted while its report was under way")


def arguments(db: Connection, batch: Batch, actor: Actor, idempotency_key: str | None) -> Arguments:
    row_ids, stored, details = ordered_uuid7s(len(batch.violations)), batch, None
    if any(each.who or each.lines for each in batch.details):
        from tamperline.violations.detail_store import to_store  # most reports do not need it

        violations, details = to_store(batch, row_ids, actor.pepper)
        stored = replace(batch, violations=violations)
    evidence, alert = stored.evidence(row_ids), batch.alert(actor.correlation_id)
    entry = Entry(
        UUID(batch.node.domain_id),
        RECORD,
        f"node:{batch.node.node_id}",
        occurred_at=batch.reported_at,
        evidence=Evidence(batch.id, sha256(evidence).digest()),
        counters={"violation_count": len(batch.violations)},
        detail={"alert": seals.digest(ALERT, alert)},
    )
    key_digest = request_digest = nonce = None
    if idempotency_key:
        key_digest = sha256(f"ingest:{batch.node.node_id}:{idempotency_key}".encode()).digest()
        # Over the content, so that a resend which is merely spelled differently is still the same report.
        request_digest = sha256(compact_json(in_format(batch.violations)[1])).digest()
        if details:  # keyed, or whoever reads the database could try guesses at them after an erasure
            content = [key_digest.hex(), request_digest.hex(), *((each.who, each.lines) for each in batch.details)]
            request_digest = actor.pepper.derive("report-details", compact_json(content).decode())
        nonce = _nonce(actor.pepper, key_digest, request_digest)
    subject = writer.pseudonym(db, actor.pepper, entry.chain_id, actor.subject)
    canonical, side_data = writer.append_arguments(entry, actor, subject, nonce=nonce)
    return Arguments(evidence, json.dumps(alert), canonical, side_data, key_digest, request_digest, details)


def _give_receipt(db: Connection, node: Placement, prev_seq: int, prev_hash: bytes, canonical: bytes) -> None:
    entry = Entry(UUID(node.domain_id), RECORD, f"node:{node.node_id}")
    writer.give_receipt(db, entry, prev_seq, prev_hash, [canonical])
    db.commits.has_events = True


def _nonce(pepper: Pepper, key_digest: bytes | None, request_digest: bytes | None) -> bytes:
    """Ties a report's entry to its idempotency key and its content."""
    return pepper.seal("report", key_digest, request_digest)[: seal.NONCE_BYTES]


def _time_if_same_report(first_entry: bytes | None, batch: Batch, sent: Arguments, pepper: Pepper) -> str | None:
    """A replay is believed only for an entry that was made for this very request; verification then requires it.

    An entry from before sealing began can only be held to its node and its age.
    """
    if not first_entry:
        return None
    fields, nonce = json.loads(first_entry), _nonce(pepper, sent.key_digest, sent.request_digest)
    is_same = (
        (fields["relation"], fields["outcome"], fields["object_id"]) == (RECORD, "granted", batch.node.node_id)
        and fields["occurred_at"] > format_time(batch.reported_at - _OLDEST_REPLAY)
        and (seal.has_nonce(first_entry, nonce) or not seal.is_present(first_entry))
    )
    return str(fields["occurred_at"]) if is_same else None

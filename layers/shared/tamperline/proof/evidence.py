"""Holding violations and their history against the entries that vouch for them.

Each check is one statement, and so sees one moment: honest writers commit rows and entry together.
"""

import json
from hashlib import sha256
from itertools import groupby
from typing import Any
from uuid import UUID

from tamperline.db.connection import Connection
from tamperline.db.spelling import time_text
from tamperline.fleet import nodes
from tamperline.fleet.placement import Placement
from tamperline.proof.divergence import Cause, Divergence
from tamperline.proof.records import Records
from tamperline.violations.batch import evidence_bytes
from tamperline.violations.intake import RECORD
from tamperline.violations.lifecycle import Action, Transition
from tamperline.violations.store import TRANSITION_COLUMNS

_STEP = 64  # entries at a time; each may stand for a megabyte of rows

# `triage_ok`: the row's state is what its history adds up to, and each step of that history has its entry.
_REPORTS = f"""
    SELECT entry.seq, entry.canonical_bytes, row.*
    FROM plexsphere.audit_entry AS entry
    LEFT JOIN LATERAL (
        SELECT v.node_id::text, v.resource_id::text, v.project_id::text, v.domain_id::text, v.id::text, kind,
               detected_by, artifact_id, encode(observed_checksum, 'hex'), encode(expected_checksum, 'hex'),
               observed_fingerprint, expected_fingerprint,
               (v.status, v.acknowledged_at, v.acknowledged_by_subject, v.acknowledge_reason)
               IS NOT DISTINCT FROM (coalesce(history.status, 'open'), history.at, history.by, history.why)
               AND coalesce(v.revision = ALL(history.counts), false) AS triage_ok
        FROM plexsphere.node_integrity_violation AS v, LATERAL (
            SELECT ARRAY[count(*), count(vouch.seq), count(DISTINCT step.revision), coalesce(max(step.revision), 0)]
                       AS counts,
                   max(to_status) FILTER (WHERE step.revision = v.revision) AS status,
                   max(step.occurred_at) FILTER (WHERE stands) AS at, max(step.reason) FILTER (WHERE stands) AS why,
                   max(coalesce('user:' || side.identity_id, encode(actor_pseudonym, 'hex')))
                       FILTER (WHERE stands) AS by
            FROM plexsphere.integrity_violation_transition AS step
            CROSS JOIN LATERAL (
                SELECT action = 'acknowledge'
                   AND step.revision = v.revision::bigint - (v.status = 'resolved')::integer AS stands
            ) AS acknowledgement
            LEFT JOIN LATERAL (
                SELECT chain_id, seq, object_id FROM plexsphere.audit_entry WHERE evidence_id = step.id OFFSET 0
            ) AS vouch ON vouch.chain_id = entry.chain_id AND vouch.object_id = v.id::text
            LEFT JOIN plexsphere.audit_subject_pii AS side ON (side.chain_id, side.seq) = (vouch.chain_id, vouch.seq)
            WHERE step.violation_id = v.id
        ) AS history
        WHERE v.reported_at = entry.occurred_at AND v.batch_id = entry.evidence_id
    ) AS row ON true
    WHERE entry.chain_id = %(chain_id)s AND entry.seq BETWEEN %(first)s AND %(last)s
      AND entry.relation = '{RECORD}' AND entry.evidence_id IS NOT NULL
    ORDER BY entry.seq, row.id COLLATE "C"
"""  # noqa: S608
_TRANSITIONS = f"""
    SELECT entry.seq, entry.canonical_bytes, {TRANSITION_COLUMNS}
    FROM plexsphere.audit_entry AS entry
    LEFT JOIN plexsphere.integrity_violation_transition AS step ON step.id = entry.evidence_id
    WHERE entry.chain_id = %(chain_id)s AND entry.seq BETWEEN %(first)s AND %(last)s
      AND entry.relation = ANY(%(relations)s) AND entry.evidence_id IS NOT NULL
    ORDER BY entry.seq
"""  # noqa: S608
# Each stretch of entries answers for the rows whose time lies between its predecessor's and its last entry's. With
# open ends, these spans cover all time, however the stretches are cut and although time does not strictly follow seq.
_UNVOUCHED = f"""
    SELECT v.id::text, {time_text("v.reported_at")} FROM plexsphere.node_integrity_violation AS v
    WHERE v.domain_id = %(chain_id)s AND {{span}} AND NOT EXISTS (
        SELECT FROM (SELECT * FROM plexsphere.audit_entry WHERE evidence_id = v.batch_id OFFSET 0) AS entry
        WHERE chain_id = v.domain_id AND occurred_at = v.reported_at AND relation = '{RECORD}')
    LIMIT 1
"""  # noqa: S608
_TIME_OF = "(SELECT occurred_at FROM plexsphere.audit_entry WHERE chain_id = %(chain_id)s AND seq = {} LIMIT 1)"
_AFTER_PREDECESSOR = "v.reported_at > " + _TIME_OF.format("%(first)s - 1")
_UP_TO_LAST = "v.reported_at <= " + _TIME_OF.format("%(last)s")


def check(db: Connection, chain_id: UUID, records: Records, first: int, last: int, *, at_top: bool) -> None:
    """For entries that the walk has passed."""
    for start in range(first, last + 1, _STEP):
        end = min(start + _STEP - 1, last)
        params = {"chain_id": chain_id, "first": start, "last": end, "relations": [each.relation for each in Action]}
        _check_reports(db, records, params)
        _check_transitions(db, records, params)
        _check_for_insertions(db, params, at_top=at_top and end == last)


def _check_reports(db: Connection, records: Records, params: dict[str, Any]) -> None:
    for (seq, canonical), found in groupby(db.execute(_REPORTS, params), key=lambda row: row[:2]):
        told = _told(seq, canonical)
        rows = [row[2:] for row in found if row[-1] is not None]
        if not rows:
            if records.since(seq, nodes.DELETE, told["object_id"]):
                continue
            raise _altered(seq, f"the violations of batch {told['evidence_id']} are gone", told, None)
        if records.known_since(seq, nodes.DELETE, told["object_id"]) and _still_there(db, rows[0][4]):
            raise _altered(seq, f"batch {told['evidence_id']} is back, although its node was deleted", told, None)
        for placement in {Placement(*row[:4]) for row in rows}:
            stored = evidence_bytes(told["evidence_id"], placement, told["occurred_at"], [row[4:-1] for row in rows])
            if sha256(stored).hexdigest() != told["evidence"]:
                raise _altered(
                    seq, f"a violation of batch {told['evidence_id']} was edited, added or deleted", told, stored
                )
        for row in rows:
            if not row[-1]:
                raise _altered(seq, f"the triage state of violation {row[4]} is not what the chain records", told, None)


def _still_there(db: Connection, violation_id: str) -> bool:
    """An honest deletion may have come between reading the rows and reading its record."""
    return db.execute("SELECT FROM plexsphere.node_integrity_violation WHERE id = %s", (violation_id,)).rowcount > 0


def _check_transitions(db: Connection, records: Records, params: dict[str, Any]) -> None:
    for seq, canonical, *columns in db.execute(_TRANSITIONS, params).fetchall():
        told, step = _told(seq, canonical), Transition(*columns)
        if step.id is None and records.since(seq, nodes.DELETE, told["detail"].get("node_id", "")):
            continue
        if sha256(step.evidence()).hexdigest() != told["evidence"]:
            detail = f"a step in the history of violation {told['object_id']} was edited or deleted"
            raise _altered(seq, detail, told, step.evidence() if step.id else None)


def _check_for_insertions(db: Connection, params: dict[str, Any], *, at_top: bool) -> None:
    bounds = [_AFTER_PREDECESSOR] * (params["first"] > 1) + [_UP_TO_LAST] * (not at_top)
    for span in [" AND ".join(bounds) or "true"] + ["v.reported_at IS NULL"] * at_top:
        for violation_id, reported_at in db.execute(_UNVOUCHED.format(span=span), params):
            detail = f"no entry vouches for violation {violation_id}, dated {reported_at}"
            raise Divergence(Cause.EVIDENCE_ALTERED, params["last"], detail)


def _told(seq: int, canonical: bytes) -> dict[str, Any]:
    """An entry that was rewritten with correct hashes gets this far, and may hold anything."""
    try:
        told: dict[str, Any] = json.loads(canonical)
        bytes.fromhex(told["evidence"])
        if all(isinstance(text, str) and text.isprintable() for text in (told["object_id"], *told["detail"].values())):
            return told
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        pass
    raise Divergence(Cause.ENTRY_ALTERED, seq, "the entry was changed: its bytes do not decode")


def _altered(seq: int, detail: str, told: dict[str, Any], stored: bytes | None) -> Divergence:
    observed = sha256(stored).digest() if stored else None
    return Divergence(Cause.EVIDENCE_ALTERED, seq, detail, expected=bytes.fromhex(told["evidence"]), observed=observed)

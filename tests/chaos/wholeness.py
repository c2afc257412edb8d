"""Nothing is half-written, whatever the callers were told. Each check yields what is wrong."""

import json
from collections import Counter
from hashlib import sha256

from tests.chaos.stored import grouped

_COLUMNS = ("occurred_at", "relation", "object_type", "object_id", "outcome", "reason", "correlation_id", "evidence_id")
_BATCH = ("batch_id", "node_id", "resource_id", "project_id", "domain_id", "reported_at")
_ROW = ("id", "kind", "detected_by", "artifact_id", "observed_checksum", "expected_checksum")
_ROW += ("observed_fingerprint", "expected_fingerprint")
_STEP = ("id", "violation_id", "revision", "action", "from_status", "to_status", "actor", "reason", "annotations")
_STEP += ("occurred_at",)
_APPROVAL = ("id", "domain_id", "reason", "created_at", "expires_at", "artifact_count")


def problems(stored, events):
    yield from _chains(stored)
    yield from _evidence(stored)
    yield from _histories(stored)
    yield from _side_data(stored)
    yield from _outbox(stored)
    yield from _bus(stored, events)


def _chains(stored):
    chains = grouped(stored.entries, "chain_id")
    heads = {head["chain_id"]: (head["length"], head["head_hash"]) for head in stored.heads}
    for chain_id in chains.keys() | heads.keys():
        previous = bytes(32)
        for seq, entry in enumerate(chains[chain_id], 1):
            link = sha256(previous + sha256(bytes.fromhex(entry["canonical_bytes"])).digest()).digest()
            linked = (entry["seq"], entry["prev_hash"], entry["entry_hash"]) == (seq, previous.hex(), link.hex())
            if not linked or any(entry[name] != entry["told"][name] for name in _COLUMNS):
                yield f"chain {chain_id} breaks at entry {seq}"
                break
            previous = link
        else:
            if heads.get(chain_id) != (len(chains[chain_id]), previous.hex()):
                yield f"chain {chain_id} does not end at its head"


def _digest(members):
    return sha256(json.dumps(members, separators=(",", ":"), ensure_ascii=False).encode()).hexdigest()


def _evidence(stored):
    """Batches, transitions and approvals on one side, the entries that vouch for them on the other, one to one."""
    found = Counter()
    for batch_id, rows in stored.batches.items():
        members = {"format": "tamperline.batch.v1"} | {name: rows[0][name] for name in _BATCH}
        found[batch_id, _digest(members | {"violations": [[row[name] for name in _ROW] for row in rows]})] += 1
    for step in stored.transitions:
        named = step | {"actor": step["actor_pseudonym"]}
        found[step["id"], _digest({"format": "tamperline.transition.v1"} | {name: named[name] for name in _STEP})] += 1
    for approval in stored.approvals:
        terms = {name: approval[name] for name in _APPROVAL} | {"artifacts": approval["artifacts_digest"]}
        found[approval["id"], _digest({"format": "tamperline.approval.v1"} | terms)] += 1
    vouched = Counter((each["evidence_id"], each["told"]["evidence"]) for each in stored.entries if each["evidence_id"])
    yield from (f"evidence {id_} has no audit entry with its digest" for id_, _ in found - vouched)
    yield from (f"an audit entry vouches for evidence {id_}, which is not stored so" for id_, _ in vouched - found)


def _histories(stored):
    histories = grouped(stored.transitions, "violation_id")
    for row in stored.violations:
        steps = histories[row["id"]]
        statuses = ["open", *(step["to_status"] for step in steps)]
        follows = [(step["revision"], step["from_status"]) for step in steps] == list(enumerate(statuses[:-1], 1))
        if not follows or (row["revision"], row["status"]) != (len(steps), statuses[-1]):
            yield f"violation {row['id']} is not where its history leads"


def _side_data(stored):
    """It is gone exactly where the chain records an erasure."""
    erasures = (entry for entry in stored.granted if entry["relation"] == "audit.erase-identity")
    erased = {(entry["chain_id"], entry["object_id"]) for entry in erasures}
    for entry in stored.entries:
        row, digest = stored.side_data.get((entry["chain_id"], entry["seq"])), None
        if row:
            personal = "\0".join(row[name] or "" for name in ("identity_id", "ip", "user_agent"))
            digest = sha256(bytes.fromhex(row["salt"]) + personal.encode()).hexdigest()
        if (entry["chain_id"], entry["told"]["subject"]) in erased:
            if row:
                yield f"entry {entry['seq']} of chain {entry['chain_id']} still names someone who was erased"
        elif digest != entry["told"]["side_data"]:
            yield f"entry {entry['seq']} of chain {entry['chain_id']} has lost its side data"


def _outbox(stored):
    """One alert for each batch, each transition in one event, and no event about anything else."""
    due, told = Counter(), Counter()
    for batch_id, rows in stored.batches.items():
        due["alert", batch_id, rows[0]["node_id"], len(rows)] += 1
    requests = {entry["evidence_id"]: entry["correlation_id"] for entry in stored.entries}
    for step in stored.transitions:
        due["transition", step["violation_id"], step["to_status"], requests.get(step["id"])] += 1
    due.update(("approval", approval["id"]) for approval in stored.approvals)
    for event in stored.outbox:
        facts = event["payload"]
        if event["event_type"] == "integrity_alert":
            told["alert", facts["event_id"], facts["node_id"], facts["violation_count"]] += 1
        elif event["event_type"] == "approval_created":
            told["approval", facts["approval_id"]] += 1
        else:
            for violation_id in facts.get("violation_ids") or [facts["violation_id"]]:
                told["transition", violation_id, facts["status"], facts["correlation_id"]] += 1
    yield from (f"the outbox has no event for {what}" for what in due - told)
    yield from (f"the outbox tells of {what}, which did not happen" for what in told - due)


def _bus(stored, events):
    written = {event["id"]: (event["event_type"], event["payload"]) for event in stored.outbox}
    for event in events:
        if written.get(event["detail"]["event_id"]) != (event["detail-type"], event["detail"]):
            yield f"the bus carried {event['detail-type']} {event['detail']['event_id']}, which the outbox lacks"
    arrived = {event["detail"]["event_id"] for event in events}
    yield from (f"event {id_} never reached the bus" for id_ in written.keys() - arrived)
    yield from (f"event {event['id']} is not marked published" for event in stored.outbox if not event["published_at"])

"""Nothing that left names what a crash took back. Each check yields what is wrong."""

import base64
import json
from collections import defaultdict

from tests.chaos.load import OWN_PATH

_NAMES = f"""
    SELECT batch_id::text, ARRAY[
        batch_id::text, to_char(reported_at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US'), encode(entry_hash, 'hex')
    ] || array_agg(id::text ORDER BY id) || array_agg(artifact_id) FILTER (WHERE starts_with(artifact_id, '{OWN_PATH}'))
    FROM plexsphere.node_integrity_violation JOIN plexsphere.audit_entry ON evidence_id = batch_id
    GROUP BY batch_id, reported_at, entry_hash
"""


def reports(db):
    """By batch, the texts that belong to that report alone. The first is the batch's id."""
    return dict(db.execute(_NAMES).fetchall())


def taken_back(stored, unflushed):
    """A report that was sent again has its own path again, so that no longer tells the two apart."""
    paths = {row["artifact_id"] for row in stored.violations}
    return [[name for name in names if name not in paths] for names in unflushed if names[0] not in stored.batches]


def answers(journal):
    by_kind = defaultdict(list)
    for sent in list(journal.sent):
        by_kind[f"the answer to a {sent.kind}"].append(sent.answer)
    return by_kind


def named_in(what, reports):
    text = json.dumps(what)
    return [names[0] for names in reports if any(name in text for name in names)]


def problems(stored, unflushed, what_left):
    gone = taken_back(stored, unflushed)
    for way, what in what_left.items():
        yield from (f"{way} names batch {batch_id}, which a crash took back" for batch_id in named_in(what, gone))


def vouched_for(stored, receipts, bucket):
    """This also covers the crashes at which nobody looked what was in memory."""
    claims = [(*receipt, "as it was announced") for receipt in receipts]
    for key, body in bucket.items():
        folder, chain_id, _ = key.split("/", 2)
        if folder == "checkpoints":
            signed = json.loads(base64.b64decode(json.loads(body)["statement"]))
            claims.append((chain_id, signed["length"], signed["head_hash"], f"as it is in {key}"))
        elif folder == "entries":
            copies = map(json.loads, body.splitlines())
            claims += [(chain_id, copy["seq"], copy["entry_hash"], f"as it is in {key}") for copy in copies]
    hashes = {(entry["chain_id"], entry["seq"]): entry["entry_hash"] for entry in stored.entries}
    for chain_id, seq, entry_hash, where in claims:
        if hashes.get((chain_id, seq)) != entry_hash:
            yield f"entry {seq} of chain {chain_id} is not {where}"

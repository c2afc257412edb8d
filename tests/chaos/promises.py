"""Each answer was true. Each check yields what is wrong.

A report or a transition is followed as far as its rows; `wholeness` follows all rows to their entries and to the bus.
"""

from tests.chaos.load import mark
from tests.chaos.stored import grouped


def problems(stored, journal):
    yield from _statuses(journal)
    yield from _reports(stored, journal)
    yield from _transitions(stored, journal)
    yield from _bulk(stored, journal)
    yield from _grants(stored, journal)
    yield from _erasures(stored, journal)
    yield from _verdicts(stored, journal)


def _statuses(journal):
    """An outage is a 500. It never passes for a refusal, and never lets anyone in."""
    for sent in journal.sent:
        if sent.kind == "access":
            fits = sent.status == (200 if sent.facts["allowed"] else 403)
        elif sent.kind == "transition" and sent.status == 409:
            fits = sent.answer["code"] == "illegal_transition"  # the other operator came first
        else:
            fits = sent.ok
        if not fits and not sent.failed:
            yield f"{sent.kind} {sent.correlation_id} was wrongly answered {sent.status}: {str(sent.answer)[:200]}"


def _reports(stored, journal):
    marked = grouped(stored.violations, "expected_checksum")
    for intent, attempts in journal.intents("report").items():
        rows, facts = marked.pop(mark(intent).hex(), []), attempts[0].facts
        accepted = [sent.answer for sent in attempts if sent.ok]
        whole = [(facts["node"].id, facts["node"].domain_id, artifact) for artifact in facts["artifacts"]]
        if len({row["batch_id"] for row in rows}) > 1:
            yield f"report {intent} was stored more than once"
        elif (rows or accepted) and [(row["node_id"], row["domain_id"], row["artifact_id"]) for row in rows] != whole:
            yield f"report {intent} has {len(rows)} rows for the {len(whole)} violations that were sent"
        elif any(each != {"accepted_at": rows[0]["reported_at"], "violation_count": len(rows)} for each in accepted):
            yield f"report {intent} got a receipt that is not that of its rows"
    yield from (f"batch {rows[0]['batch_id']} was sent by nobody" for rows in marked.values())


def _transitions(stored, journal):
    by_reason = grouped(stored.transitions, "reason")
    for intent, attempts in journal.intents("transition").items():
        done = [(step["violation_id"], step["action"]) for step in by_reason[intent]]
        once = [(attempts[0].facts["violation_id"], attempts[0].facts["action"])]
        answered = [sent for sent in attempts if not sent.failed]
        if done not in ([], once) or any(sent.ok != bool(done) for sent in answered):
            yield f"transition {intent} was answered {[sent.status for sent in attempts]} and done {len(done)} times"


def _bulk(stored, journal):
    by_reason = grouped(stored.transitions, "reason")
    for sent in journal.succeeded("bulk"):
        done = [step["violation_id"] for step in by_reason[sent.intent] if step["action"] == sent.facts["action"]]
        named = {item["id"] for item in sent.answer.get("items", ()) if item["result"] == "changed"}
        if len(done) != sent.answer["changed"] or not named <= set(done):
            yield f"bulk {sent.intent} told of {sent.answer['changed']} changes, and made {len(done)}"


def _grants(stored, journal):
    """The table says what the chain says last."""
    asked = {sent.correlation_id: sent for sent in journal.sent if sent.kind == "grant"}
    recorded = [(asked[each["correlation_id"]], each) for each in stored.granted if each["correlation_id"] in asked]
    holds = {sent.facts["guest"]: False for sent in asked.values()}
    for sent, entry in recorded:
        holds[sent.facts["guest"]] = entry["relation"] == "access.grant"
    on_chain = {(sent.correlation_id, entry["relation"]) for sent, entry in recorded}
    for sent in journal.succeeded("grant"):
        if (sent.correlation_id, "access.grant" if sent.facts["gives"] else "access.revoke") not in on_chain:
            yield f"grant {sent.correlation_id} has no audit entry"
    for guest, held in holds.items():
        if is_auditor(stored, guest) != held:
            yield f"the grant of {guest.id} is not as the chain has it"
    yield from (f"a grant on {row['object']} never reached SpiceDB" for row in stored.pending_grants)


def is_auditor(stored, guest):
    return (f"domain:{guest.domain_id}", "auditor", f"user:{guest.id}") in stored.grants


def _erasures(stored, journal):
    recorded = {(each["chain_id"], each["correlation_id"], each["object_id"]) for each in stored.granted}
    for sent in journal.succeeded("erasure"):
        if (sent.facts["chain_id"], sent.correlation_id, sent.answer["subject_pseudonym"]) not in recorded:
            yield f"erasure {sent.correlation_id} has no audit entry"


def _verdicts(stored, journal):
    hashes = {(entry["chain_id"], entry["seq"]): entry["entry_hash"] for entry in stored.entries}
    for signed in (sent.answer for sent in journal.succeeded("checkpoint")):
        if hashes.get((signed["chain_id"], signed["length"])) != signed["head_hash"]:
            yield f"chain {signed['chain_id']} is not as it was signed at {signed['length']}"
    verdicts = (sent.answer for sent in journal.succeeded("verification"))
    yield from (f"a verification found a divergence: {verdict}" for verdict in verdicts if not verdict["ok"])
    yield from (f"a sweep found a divergence: {tally}" for tally in journal.sweeps if tally["divergent"])

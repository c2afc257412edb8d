"""Taking a node's records of its scans. A quiet scan changes one row, and adds nothing to the chain."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.fleet.heartbeats import seconds_to_next_record
from tamperline.fleet.placement import Placement
from tamperline.ids import uuid7
from tamperline.packages import documents
from tamperline.packages.formats import document
from tamperline.policies import node_policy
from tamperline.scans import comparison, evidence, findings, store
from tamperline.scans.continuity import Earlier, Judgement, Sent
from tamperline.scans.line import Line
from tamperline.scans.scope import Policies
from tamperline.times import now
from tamperline.violations import intake as reports
from tamperline.violations.batch import Batch
from tamperline.watching.record import Policy, Setup
from tamperline.watching.watch import VIEWS, Watch, raw

_MAX_PATH, _MAX_SETUP_BYTES, _MAX_PAIRS = 4096, 1 << 20, 2_000_000
_STORE = "SELECT plexsphere.store_scan_line(%s, %s, %s, %b, %b, %s, %s)"


class Accepted(NamedTuple):
    at: datetime
    compare_with: str | None


def by_digest(setups: Sequence[Setup]) -> dict[str, Setup]:
    """Refuses those that could not be compared in good time, or shown."""
    watches = [watch for each in setups for watch in (*each.policy.watches, *each.local.watches)]
    if sum(1 + len(each.exclude) for each in watches) > _MAX_PAIRS:
        raise Refusal("invalid_body", f"the setups have more than {_MAX_PAIRS} pairs of a watch and an exclusion")
    if not all(map(_is_sound, watches)):
        detail = f"each watch must be one of {', '.join(VIEWS)}, and a full path of up to {_MAX_PATH} bytes"
        raise Refusal("invalid_body", detail)
    bodies = [each.encode() for each in setups]
    if any(len(each) > _MAX_SETUP_BYTES for each in bodies):
        raise Refusal("invalid_body", f"a setup has more than {_MAX_SETUP_BYTES} bytes")
    return dict(zip(map(document.digest, bodies), setups, strict=True))


def record(
    db: Connection, node: Placement, sent: Sequence[Sent], policy_seal: str, due: Policy | None, *, actor: Actor
) -> Accepted:
    """The line, its new setups and its findings land together."""
    pepper, domain_id, node_id, last = actor.pepper, UUID(node.domain_id), UUID(node.node_id), sent[-1].setup
    is_sealed = node_policy.is_genuine(pepper, node, Policy(last.policy_version, last.policy, policy_seal))
    policies = Policies(due, last.policy_version if is_sealed else 0)

    with db.transaction():
        row, at = store.lock(db, node), now()
        stored = row.opened(pepper) if row else None
        line = stored or Line(str(uuid7()), int(at.timestamp()))
        found = None if row else store.earlier_line(db, pepper, node, sent[0].record.machine)
        holder, earlier = found or (node, None)
        line.pin = comparison.owed(db, holder, earlier or line)
        known_setup = line.tip and line.tip.setup
        find_setup = partial(store.read_setup, db, domain_id)
        setups = {each.record.setup: each.setup for each in sent}
        judgement = Judgement(
            line,
            int(at.timestamp()),
            policies,
            lambda digest: setups.get(digest) or find_setup(digest),
            partial(comparison.first_stored, db, pepper, node),
            Earlier(earlier, partial(comparison.first_stored, db, pepper, holder)) if earlier else None,
        )
        judgement.take(sent)
        if judgement.scans:
            if new := {each.setup for each in judgement.scans} - {known_setup}:
                documents.put_for_node(
                    db, domain_id, node_id, (documents.OfNode(setups[each].encode()) for each in new)
                )
            store.add_scans(line, at.date(), judgement.scans)
            counts_as_a_check = judgement.scans[-1].is_of_line and judgement.scans[-1].files
            version = policies.sealed_version if counts_as_a_check else None
            new_row = store.Row.of(pepper, domain_id, node_id, line)
            allowed = seconds_to_next_record(last.interval_seconds, is_live=last.is_live)
            db.execute(_STORE, (*new_row, version, allowed))
        raised = list(judgement.raised.values())
        if row and not stored:
            words = "the service's record of this host's scans was changed in the database, so a change may be hidden"
            raised.append(findings.Finding(findings.ALTERED, words))
        if raised:
            reports.store(db, Batch(uuid7(), node, at, [each.violation(at) for each in raised]), actor)
        if not stored:
            entry = Entry(domain_id, evidence.RECORD, f"node:{node_id}", occurred_at=at, detail={"line": line.id})
            writer.append(db, entry, actor)
    is_of_line = line.tip and line.tip.id == sent[-1].record.id
    return Accepted(at, line.pin.inventory_id if line.pin and is_of_line else None)


def _is_sound(watch: Watch) -> bool:
    try:
        return watch.view in VIEWS and watch.path.startswith("/") and len(raw(watch.path)) <= _MAX_PATH
    except UnicodeError:
        return False

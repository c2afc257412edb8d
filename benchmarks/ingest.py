"""The ingest handler beside the bare SQL for the same writes, and beside writing row by row."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from hashlib import sha256
from uuid import UUID

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from ingest import gates
from tamperline.chain import writer
from tamperline.chain.actor import Actor
from tamperline.chain.entry import Entry, Evidence
from tamperline.db.connection import Connection, connect
from tamperline.fleet.placement import Placement
from tamperline.ids import ordered_uuid7s, uuid7
from tamperline.times import now
from tamperline.violations import intake
from tamperline.violations.batch import Batch
from tamperline.violations.report import Violation, validate
from tests.support import system as systems

_INSERT_ROW = """
    INSERT INTO plexsphere.node_integrity_violation (
        id, kind, detected_by, artifact_id, observed_checksum, expected_checksum, observed_fingerprint,
        expected_fingerprint, change, observed_attributes, expected_attributes, who_digest, lines_digest, edit,
        node_id, resource_id, project_id, domain_id, batch_id, reported_at)
    VALUES (%s, %s, %s, %s, decode(%s, 'hex'), decode(%s, 'hex'), %s, %s, %s, %s, %s, %s, %s, %s,
            %s, %s, %s, %s, %s, %s)
    RETURNING *
"""
_WARM_UP = 10


def row_by_row(
    db: Connection,
    _: Connection,
    node: Placement,
    violations: Sequence[Violation],
    *,
    actor: Actor,
    **__: object,
) -> intake.Accepted:
    """The reference: load the node, insert each row, add the event; then the audit entry in a second transaction."""
    batch = Batch(uuid7(), node, now(), violations)
    with db.transaction():
        db.execute("SELECT * FROM plexsphere.nodes WHERE id = %s", (node.node_id,)).fetchone()
        for violation in violations:
            db.execute(_INSERT_ROW, (uuid7(), *violation, *node, batch.id, batch.reported_at)).fetchone()
        db.execute(
            "INSERT INTO plexsphere.outbox_events (id, event_type, payload) VALUES (%s, 'integrity_alert', %s)",
            (batch.id, json.dumps(batch.alert(actor.correlation_id))),
        )
    evidence = Evidence(batch.id, sha256(batch.evidence(ordered_uuid7s(len(violations)))).digest())
    writer.append(db, Entry(UUID(node.domain_id), intake.RECORD, actor.subject, evidence=evidence), actor)
    return intake.Accepted("", len(violations), is_replay=False)


def run(bench: Bench) -> None:
    with systems.running(bench.rig) as system, connect(system.database_url) as owner:
        one, full = (_measure(system, owner, size, bench.scaled(rounds)) for size, rounds in ((1, 600), (128, 100)))
    bench.ratio("A report of 1 violation: the handler ÷ bare SQL", one["handler"], one["bare SQL"], "ms", at_most=2)
    bench.ratio("A report of 128: the handler ÷ bare SQL", full["handler"], full["bare SQL"], "ms", at_most=2)
    bench.ratio("A report of 128: row by row ÷ the handler", full["row by row"], full["handler"], "ms", at_least=4)


def _measure(system: systems.System, owner: Connection, size: int, rounds: int) -> dict[str, float]:
    """Announcing the commit is left out of all three."""
    node = system.node()
    entries = [
        systems.violation(artifact_id=f"/etc/plexd/hooks/hook-{n}", expected_checksum=systems.checksum(str(n)))
        for n in range(size)
    ]
    systems.expect(node.report(*entries), 202)
    handle = prepared(system, lambda: node.report(*entries))
    services = system.handler("IngestFunction").services
    db = services.database.connection()

    # The bare statement's parameters are all made before the clock starts.
    placement = Placement(node.id, node.resource_id, node.project_id, node.domain_id)
    actor = Actor(f"node:{node.id}", str(uuid7()), services.pepper, "127.0.0.1", "python-httpx")
    batches = (Batch(uuid7(), placement, now(), validate(entries)) for _ in range(rounds + _WARM_UP))
    ready = [intake.arguments(db, batch, actor, None) for batch in batches]

    def handler(record: Callable[..., intake.Accepted]) -> None:
        real = intake.record, vars(gates)["announce"]
        intake.record, vars(gates)["announce"] = record, lambda _, commits: commits.receipts.clear()
        try:
            handle()
        finally:
            intake.record, vars(gates)["announce"] = real

    jobs = {
        "handler": partial(handler, intake.record),
        "bare SQL": lambda: db.execute(intake.WRITE, ready.pop(0)).fetchone(),
        "row by row": partial(handler, partial(row_by_row, owner)),
    }
    return timing.medians(jobs, rounds, warm_up=_WARM_UP)
